"""An Arbin's MITS Pro console, on CTI's control port, holding the schedule that the manual describes."""

import struct
from collections.abc import Callable
from math import inf

from sim.cyclers.channel import Channel, Ending
from sim.cyclers.twin import LONGEST_REQUEST, CyclerTwin
from sim.twin import Site

PREFIX = b"\xdd" * 7 + b"\x11"
IDLE, TRANSITION, CHARGE, DISCHARGE, REST, UNSAFE = 0, 1, 2, 3, 4, 8
LOG_IN, CHANNELS = 0xEEAB0001, 0xEEAB0003
ASSIGN, START, STOP, JUMP, SET_VARIABLE = 0xBB210001, 0xBB320004, 0xBB310001, 0xBB320005, 0xBB150001
NO_CHANNEL, WINDOW_OPEN = 0x10, 0x11
VARIABLE_CODES = (*range(52, 56), *range(105, 117))
POLL_S = 0.1
START_S = 1.5  # while the schedule is downloaded
# Where each command has its channel, and in what form.
_CHANNEL_AT = {
    ASSIGN: ("<i", 20),
    START: ("<H", 168),
    STOP: ("<I", 20),
    JUMP: ("<i", 24),
    SET_VARIABLE: ("<I", 20),
}


def _wide(data: bytes) -> str:
    return data.decode("utf-16-le", "replace").partition("\0")[0]


def _reply(request_code: int, arguments: bytes) -> bytes:
    # A reply's code is its request's, with the two digits of the second byte swapped.
    code = request_code & 0xFF00FFFF | (request_code & 0xF0000) << 4 | (request_code & 0xF00000) >> 4
    body = PREFIX + struct.pack("<III", len(arguments) + 22, code, 0) + arguments
    return body + struct.pack("<H", sum(body) & 0xFFFF)


class ArbinChannel(Channel):
    """A channel that rests in step 0, and in step 1 passes MV_UD1 within the limits of the next three."""

    def reset(self) -> None:
        super().reset()
        self.schedule, self.exit_condition = "", "N/A"
        self.step: int | None = None  # None: no test runs
        self.unsafe = self.no_contact = False
        self.started_s = self.step_started_s = self.ready_s = 0.0
        self.variables = dict.fromkeys(VARIABLE_CODES, 0.0)
        self.fixed_a: float | None = None  # the current of a schedule that does not use MV_UD1
        self._totals_ah = [0.0, 0.0]

    def status(self) -> int:
        if self.step is None:
            return UNSAFE if self.unsafe else IDLE
        if self.now_s < self.ready_s:
            return TRANSITION
        return REST if self.step == 0 else DISCHARGE if self.set_a < 0 else CHARGE

    def totals_ah(self) -> list[float]:
        """The charge and the discharge since the test began."""
        totals_ah = list(self._totals_ah)
        totals_ah[self.set_a < 0] += self.counted_ah()
        return totals_ah

    def is_free(self) -> bool:
        return self.step is None and not self.unsafe

    def begin(self, name: str, delay_s: float) -> None:
        self.test_name, self.step, self.exit_condition = name, 0, "N/A"
        self.started_s = self.step_started_s = self.now_s
        self.ready_s, self.passed_ah, self._totals_ah = self.now_s + delay_s, 0.0, [0.0, 0.0]
        self.safe_a, self.safe_min_v, self.safe_max_v = self.max_a, -0.1, self.max_v - 0.01

    def begin_other_test(self, name: str, current_a: float) -> None:
        self.schedule = "formation.sdx"
        self.begin(name, 0.0)
        self.variables |= {52: current_a, 53: inf, 54: -inf, 55: inf}
        self.go_to(1)

    def go_to(self, step: int) -> None:
        self.end("time")
        self.step = step
        if step:
            self.follow_variables()

    def follow_variables(self) -> None:
        current_a, high_v, low_v, duration_s = (self.variables[code] for code in VARIABLE_CODES[:4])
        self.edit().high_end_v, self.low_end_v, self.ends_s = high_v, low_v, self.step_started_s + duration_s
        self.drive(current_a if self.fixed_a is None else self.fixed_a)

    def ended(self, ending: Ending) -> None:
        self._totals_ah, self.passed_ah, self.step_started_s = self.totals_ah(), 0.0, self.now_s
        self.step = 0 if ending in ("time", "voltage") else None
        if ending == "safety":
            self.unsafe, self.exit_condition = True, "Safety limit"

    def clear(self) -> None:
        self.unsafe = False

    def resume_at_screen(self) -> None:
        if self.refresh() and self.step == 0:
            self.go_to(1)

    def stop(self) -> None:
        self.end("screen")
        self.clear()


class Arbin(CyclerTwin[ArbinChannel]):
    """It holds the option `schedule`. The fault ignores_off stands for an open monitor window."""

    channel_class = ArbinChannel
    default_a = 60.0

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.identity = self.serial
        self.schedules = {site.options.get("schedule", "nickel-station.sdx")}
        self.may_control = self.answers_jump = True
        self.one_frame = False  # whether all channels come in one frame, or in a frame each
        self._commands: dict[int, Callable[[ArbinChannel, bytes], int]] = {
            ASSIGN: self._assign,
            START: self._start,
            STOP: self._stop,
            JUMP: self._jump,
            SET_VARIABLE: self._set_variable,
        }

    def request_size(self, unread: str) -> int:
        if len(unread) < 12:
            return 0
        size = int.from_bytes(unread[8:12].encode("latin-1"), "little") + 12
        if not unread.startswith("\xdd" * 7) or size > LONGEST_REQUEST:
            return len(unread)
        return size if len(unread) >= size else 0

    def answer(self, message: str) -> str | None:
        request = message.encode("latin-1")
        if request[:8] != PREFIX or sum(request[:-2]) & 0xFFFF != int.from_bytes(request[-2:], "little"):
            return None
        try:
            reply = self._answer(struct.unpack_from("<I", request, 12)[0], request)
        except struct.error:
            return None
        return reply.decode("latin-1") or None

    def _answer(self, code: int, request: bytes) -> bytes:
        assert self.client
        if code == LOG_IN:
            return _reply(code, self._log_in(request))
        if code == CHANNELS and self.client.logged_in:
            return self._channels(request)
        if (
            code not in self._commands
            or not self.client.logged_in
            or (code == JUMP and not self.answers_jump)
        ):
            return b""
        form, offset = _CHANNEL_AT[code]
        (index,) = struct.unpack_from(form, request, offset)
        if not 0 <= index < self.count:
            return _reply(code, struct.pack("<iB101x", -1, NO_CHANNEL))
        channel = self.numbered(index)
        result = WINDOW_OPEN if channel.ignores_off else self._commands[code](channel, request)
        return _reply(code, struct.pack("<iB101x", index, result))

    def _log_in(self, request: bytes) -> bytes:
        assert self.client
        user, password = (
            text.rstrip(b"\0").decode("latin-1") for text in struct.unpack_from("32s32s", request, 20)
        )
        self.client.logged_in = self.accepts(user, password)
        result = 1 if self.client.logged_in else 2
        return struct.pack(
            "<I4x16s8612xIII8x", result, self.identity.encode(), 1, self.may_control, self.count
        )

    def _channels(self, request: bytes) -> bytes:
        index, _, extras = struct.unpack_from("<hhI", request, 20)
        self.takes(POLL_S)
        indexes = [each for each in range(self.count) if index in (each, -1)]
        entries = [self._entry(each, bool(extras & 0x400)) for each in indexes]
        groups = [entries] if self.one_frame and entries else [[entry] for entry in entries]
        return b"".join(_reply(CHANNELS, struct.pack("<I", len(group)) + b"".join(group)) for group in groups)

    def _entry(self, index: int, with_auxiliaries: bool) -> bytes:
        it = self.numbered(index)
        running = it.step is not None
        step_text = ("[1] 1: Step_A, Rest", "[1] 2: Step_B, Current(A)")[it.step or 0] if running else ""
        wide = (text.encode("utf-16-le") for text in (it.schedule, it.test_name))
        texts = struct.pack("400s144s100s64s944x", *wide, it.exit_condition.encode(), step_text.encode())
        times_s = (it.now_s - it.started_s, it.now_s - it.step_started_s) if running else (0.0, 0.0)
        volts, amps = it.reading_v(), it.reading_a()
        numbers = struct.pack("<H2d5f28x", index, *times_s, volts, amps, 0.0, *it.totals_ah())
        temperatures_c = self.temperatures_c(it.port) if with_auxiliaries else []
        auxiliaries = struct.pack("<2H24x", 0, len(temperatures_c))
        auxiliaries += b"".join(struct.pack("<2f", value_c, 0.0) for value_c in temperatures_c)
        return struct.pack("<IhB", index, it.status(), it.no_contact) + texts + numbers + auxiliaries

    def _assign(self, channel: ArbinChannel, request: bytes) -> int:
        schedule = _wide(request[25:425])
        if schedule not in self.schedules:
            return 0x13 if schedule else 0x12
        if channel.step is not None:
            return 0x14
        channel.schedule = schedule
        return 0

    def _start(self, channel: ArbinChannel, request: bytes) -> int:
        name = _wide(request[20:164])
        refusals = (
            (not channel.is_free(), 0x12),
            (channel.no_contact, 0x13),
            (not channel.schedule, 0x15),
            (not name, 0x23),
        )
        result = next((code for applies, code in refusals if applies), 0)
        if not result:
            channel.begin(name, START_S * self.pace)
        return result

    def _stop(self, channel: ArbinChannel, request: bytes) -> int:
        (everything,) = struct.unpack_from("B", request, 24)
        for each in self.channels.values() if everything else [channel]:
            if not each.no_contact:
                each.stop()
        return 0

    def _jump(self, channel: ArbinChannel, request: bytes) -> int:
        (step,) = struct.unpack_from("<i", request, 20)
        if channel.step is None or channel.no_contact:
            return 0x13 if channel.no_contact else 0x12
        if channel.status() == TRANSITION:
            return 0x21
        if step in (0, 1):
            channel.go_to(step)
        else:
            channel.stop()
        return 0

    def _set_variable(self, channel: ArbinChannel, request: bytes) -> int:
        code, value = struct.unpack_from("<i20xf", request, 28)
        if code not in VARIABLE_CODES or channel.step is None:
            return 0x12 if code in VARIABLE_CODES else 0x11
        if not abs(value) < inf:
            return 0x10
        channel.variables[code] = value
        if channel.step:
            channel.follow_variables()
        return 0
