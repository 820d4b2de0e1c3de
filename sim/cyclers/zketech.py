"""A ZKETECH EBC-A05, A10H or A20, which reports unasked and acknowledges nothing."""

from functools import reduce
from math import floor, inf
from operator import xor

from sim.cyclers.channel import Channel, Ending
from sim.cyclers.twin import CyclerTwin, FramedConnection
from sim.twin import Site, Twin

REPORT_S = 2.0
GREETING_S = 15.0  # for this long after a connect or a start, every other report gives the firmware version
# The model byte, the unit of current, the largest charge and discharge, and the command for a CC-CV charge.
VARIANTS = {"A05": (5, 0.001, 3, 5, 0x71), "A10H": (6, 0.01, 5, 10, 0x71), "A20": (9, 0.01, 5, 20, 0x21)}


class EbcChannel(Channel):
    """The tester's one channel."""

    def reset(self) -> None:
        super().reset()
        self.at_panel = self.just_finished = False
        self.end_a = 0.0

    def is_free(self) -> bool:
        return not self.on

    def begin_other_test(self, name: str, current_a: float) -> None:
        self.at_panel, self.low_end_v, self.high_clamp_v, self.ends_s, self.end_a = True, -inf, inf, inf, 0.0
        self.test_name = name
        self.drive(current_a)

    def ended(self, ending: Ending) -> None:
        self.at_panel, self.just_finished = False, ending in ("time", "voltage")

    def _ending(self) -> Ending | None:
        tapered = self.mode == "CV" and self.set_a > 0 and self.flow_a <= self.end_a
        return super()._ending() or ("voltage" if tapered else None)


class EbcConnection(FramedConnection):
    """A cable, down which the tester also sends unasked."""

    def __init__(self, twin: Twin, serial: bool) -> None:
        super().__init__(twin, serial)
        assert isinstance(twin, Ebc)
        self._tester = twin

    def unasked(self) -> bytes:
        self._tester.catch_up()
        report, faults = self._tester.due_report(), self._tester.active_faults()
        if not self.alive() or faults.keys() & {"late_reply", "wrong_instrument"}:
            return b""
        return bytes(byte ^ 0x55 for byte in report) if "garbled_reply" in faults else report


class Ebc(CyclerTwin[EbcChannel]):
    """The option `variant` chooses the model, which is an A10H by default."""

    channel_class = EbcChannel
    default_a, default_v = 20.0, 18.0

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.identity = self.serial
        variant = VARIANTS[site.options.get("variant", "A10H")]
        self.model_byte, self._unit_a, self._charge_a, self._discharge_a, self._charge_command = variant
        self.channel = self.output("1")
        self.reporting = False
        self._mode, self._settings = 0, (0, 0, 0)
        self._greets_until_s = self._reported_s = -inf
        self._reports = 0
        self._just_started = False

    def new_connection(self, serial: bool) -> EbcConnection:
        return EbcConnection(self, serial)

    def restart(self) -> None:
        self.reporting = False

    def is_port(self, port: str) -> bool:
        return port == "1"

    def expects_reply(self, message: str) -> bool:
        return False

    def request_size(self, unread: str) -> int:
        if unread[0] != "\xfa":
            return 1
        return 10 if len(unread) >= 10 else 0

    def answer(self, message: str) -> None:
        frame, channel = message.encode("latin-1"), self.channel
        if len(frame) != 10 or frame[-1] != 0xF8 or reduce(xor, frame[1:8]) % 240 != frame[8]:
            return
        channel.refresh()
        if channel.at_panel:
            return
        code, settings = (
            frame[1],
            (frame[2] * 240 + frame[3], frame[4] * 240 + frame[5], frame[6] * 240 + frame[7]),
        )
        if code in (0x05, 0x06):
            self.reporting, self._greets_until_s = code == 0x05, channel.now_s + GREETING_S
        elif not self.reporting:
            return
        elif code == 0x02 and not channel.ignores_off:
            channel.end("screen")
        elif code in (0x01, self._charge_command) and not channel.on and channel.reading_v() > 0.05:
            self._mode, self._just_started, channel.test_name = code >> 4, True, ""
            self._greets_until_s, channel.just_finished = channel.now_s + GREETING_S, False
            self._run(settings, channel.now_s)
        elif code == 0x07 and channel.on and channel.set_a < 0:
            self._run(settings, channel.now_s - channel.on_s)

    def _run(self, settings: tuple[int, int, int], started_s: float) -> None:
        self._settings, channel = settings, self.channel.edit()
        current_a, limit_v, third = settings[0] * self._unit_a, settings[1] / 100, settings[2]
        charging = self._mode > 0
        untimed = charging and self._charge_command == 0x21
        channel.end_a = third * self._unit_a if untimed else 0.0
        channel.ends_s = started_s + 60 * third if third and not untimed else inf
        channel.low_end_v, channel.high_clamp_v = (-inf, limit_v) if charging else (limit_v, inf)
        channel.drive(min(current_a, self._charge_a) if charging else -min(current_a, self._discharge_a))

    def due_report(self) -> bytes:
        """The report that has fallen due, if any. Those that nobody was there to read are left out."""
        period_s, channel = REPORT_S * self.pace, self.channel
        due_s = floor(self.site.clock() / period_s) * period_s
        if due_s <= self._reported_s or not self.reporting:
            return b""
        self._reported_s, self._reports = due_s, self._reports + 1
        channel.refresh()
        if channel.at_panel:
            self.reporting = False
            return b""
        state, settings = self._mode + (10 if channel.on else 0), self._settings
        if channel.just_finished:
            state, channel.just_finished = self._mode + 20, False
        elif channel.now_s < self._greets_until_s and self._reports % 2:
            state, settings = state + 100, (302, 2900, 2000)
        current = 0 if self._just_started else round(abs(channel.reading_a()) / self._unit_a)
        self._just_started = False
        milliamp_hours = floor(channel.counted_ah() * 1000)
        count = milliamp_hours if milliamp_hours < 10_000 else milliamp_hours // 10 + 2048 + 0x80 * 240
        numbers = (current, round(channel.reading_v() * 1000), count, 0, *settings)
        pairs = (divmod(min(max(number, 0), 240 * 240 - 1), 240) for number in numbers)
        body = bytes([state, *(byte for pair in pairs for byte in pair), self.model_byte])
        return b"\xfa" + body + bytes([reduce(xor, body) % 240, 0xF8])
