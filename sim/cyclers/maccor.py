"""A Maccor's tester program, on MacNet's JSON port."""

import json
import struct
from array import array
from collections.abc import Callable
from datetime import UTC, datetime
from math import inf
from typing import Any

from sim.cyclers.channel import Channel, Ending
from sim.cyclers.twin import CyclerTwin, WatchedTwin
from sim.twin import Site

AVAILABLE, ACTIVE, SUSPENDED, PROBLEM = 0, 2, 3, 5
READY_S = 0.8  # until a new direct-mode test takes an output
PAUSE_S = 0.1
STATUS_S = 0.034  # to answer about one channel
EPOCH_S = 1_767_225_600  # what its computer's clock shows when the rig's shows 0
LIMITS = ("VSafeMax", "VSafeMin", "ISafeChg", "ISafeDis", "PBatSafeChg", "PBatSafeDis")

Fields = dict[str, Any]


class RpcError(Exception):
    """A request that MacNet answers with a JSON-RPC error."""


def single(value: float) -> float:
    """The value as it comes back from a single-precision float."""
    return float(struct.unpack("f", struct.pack("f", value))[0])


def _number(params: Fields, name: str) -> float:
    value = params[name]
    if type(value) not in (int, float) or not abs(value) < 1e30:
        raise RpcError("Illegal value")
    return single(value)


class MaccorChannel(Channel):
    """A channel, with the test that it holds."""

    twin: "Maccor"

    def reset(self) -> None:
        super().reset()
        self.stat, self.rf2 = AVAILABLE, 0
        self.direct = self.clamps = False  # whether it is in direct mode, and its voltage set point is in use
        self.started_s = self.stopped_s = self.fed_s = self.commanded_s = -inf
        self.mode_letter = "C"
        self.limits = self._widest_limits()

    def _widest_limits(self) -> dict[str, float]:
        return dict(zip(LIMITS, (self.max_v, 0.0, self.max_a, self.max_a, 50.0, 50.0), strict=True))

    def ranges_a(self) -> tuple[float, ...]:
        return 150e-6, 0.005, 0.15, self.max_a

    def test_s(self) -> float:
        return 0.0 if self.stat == AVAILABLE else min(self.now_s, self.stopped_s) - self.started_s

    def codes(self) -> Fields:
        active = {"C": 1, "D": 2, "R": 4}[self.mode_letter]
        rf1 = {AVAILABLE: 0, ACTIVE: active, SUSPENDED: 30}.get(self.stat, 29)
        return {"RF1": rf1, "RF2": self.rf2, "Stat": self.stat}

    def is_free(self) -> bool:
        return self.stat == AVAILABLE

    def begin(self, name: str, *, direct: bool) -> None:
        self.test_name, self.direct, self.stat, self.rf2 = name, direct, ACTIVE, 128
        self.started_s = self.fed_s = self.now_s
        self.stopped_s, self.passed_ah, self.passed_wh = inf, 0.0, 0.0
        self.low_clamp_v, self.high_clamp_v = -inf, inf

    def begin_other_test(self, name: str, current_a: float) -> None:
        self.begin(name, direct=False)
        self.mode_letter = "D" if current_a < 0 else "C"
        self.limits = self._widest_limits()
        self.apply_limits()
        self.drive(current_a)

    def clear(self) -> None:
        self.stat, self.rf2 = AVAILABLE, 0

    def resume_at_screen(self) -> None:
        if self.refresh() and self.stat == SUSPENDED:
            self.started_s += self.now_s - self.stopped_s
            self.stat, self.rf2, self.stopped_s, self.fed_s = ACTIVE, 128, inf, self.now_s
            self.drive(self.set_a)

    def apply_limits(self) -> None:
        self.edit().safe_min_v, self.safe_max_v = self.limits["VSafeMin"], self.limits["VSafeMax"]
        self.safe_a = self.limits["ISafeDis" if self.mode_letter == "D" else "ISafeChg"]

    def ended(self, ending: Ending) -> None:
        self.stat, self.rf2 = (PROBLEM, 253) if ending == "safety" else (SUSPENDED, 192)
        self.stopped_s = min(self.stopped_s, self.now_s, self.deadline_s())

    def deadline_s(self) -> float:
        return self.twin.watchdog_due_s(self.fed_s, self.twin.watchdog_s) if self.direct else inf

    def refresh(self) -> Channel:
        super().refresh()
        if self.stat == ACTIVE and not self.on and self.now_s >= self.deadline_s():
            self.ended("time")
        return self

    def set_output(self, params: Fields) -> None:
        current_a, volts = _number(params, "Current"), _number(params, "Voltage")
        if params["ChMode"] not in ("C", "D", "R") or params["CurrentRange"] not in (1, 2, 3, 4):
            raise RpcError("Illegal value")
        self.edit().fed_s = self.now_s
        if params["ChMode"] == "R":
            return  # through JSON it is accepted, and does nothing
        self.mode_letter, top_a = params["ChMode"], self.ranges_a()[int(params["CurrentRange"]) - 1]
        # A set point out of range is ignored, which for the current leaves only the range to limit it.
        if not 0 <= current_a <= single(top_a):
            current_a = top_a
        clamps = self.clamps and self.min_v <= volts <= self.max_v
        self.low_clamp_v, self.high_clamp_v = (volts, volts) if clamps else (-inf, inf)
        self.apply_limits()
        self.drive(-current_a if self.mode_letter == "D" else current_a)


class Maccor(CyclerTwin[MaccorChannel], WatchedTwin):
    """The option `watchdog_s` stands for MacNetDirectModeWD. With `user`, it demands a log-in."""

    channel_class = MaccorChannel
    default_v = 10.0

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.identity = self.serial
        self.watchdog_s: float = site.options.get("watchdog_s", 0)
        self.system_type = 0
        self.indent: int | None = None  # the maker's manual shows replies spread over many lines
        self._names: set[str] = set()
        self._of_system: dict[tuple[int, int], Callable[[Fields], Fields]] = {
            (0, 0): lambda params: params,
            (1, 1): lambda _: {"APIVersion": 1, "MacTest32EXEversionMajor": 3},
            (1, 2): self._system,
            (4, 1): lambda params: self._each(params, "Status", lambda it: [each.codes() for each in it]),
            (4, 2): lambda params: self._each(params, "Voltage", _singles(Channel.reading_v)),
            (4, 3): lambda params: self._each(params, "Current", _singles(lambda it: abs(it.reading_a()))),
            (4, 9): lambda params: self._each(params, "TestTimes", _singles(MaccorChannel.test_s)),
            (8, 1): self._log_in,
        }
        self._of_channel: dict[tuple[int, int], Callable[[MaccorChannel, Fields], Fields | str]] = {
            (3, 1): self._specification,
            (4, 4): lambda it, _: _listed("AuxValues", [*map(single, self.temperatures_c(it.port))]),
            (4, 5): lambda it, _: _listed("AuxUnit", ["C"] * len(self.temperatures_c(it.port))),
            (4, 6): lambda it, _: {"TestName": it.test_name, "ProcName": "" if it.direct else "Formation"},
            (4, 7): self._status,
            (6, 3): self._suspend,
            (6, 5): self._reset,
            (6, 7): self._start_direct,
            (6, 8): self._set_output,
            (6, 10): self._set_safety,
        }

    def added(self, channel: MaccorChannel) -> None:
        super().added(channel)
        channel.twin = self

    def terminators(self, serial: bool) -> tuple[str, str]:
        return "", "\r\n"

    def request_size(self, unread: str) -> int:
        start = len(unread) - len(unread.lstrip())
        try:
            return json.JSONDecoder().raw_decode(unread, start)[1]
        except (ValueError, RecursionError):
            is_cut_off = unread[start : start + 1] in ("{", "") and unread.count("{") > unread.count("}")
            return 0 if is_cut_off or start == len(unread) else len(unread)

    def answer(self, message: str) -> str:
        request: Any = None
        try:
            try:
                request = json.loads(message)
            except (ValueError, RecursionError):
                raise RpcError("Parse error") from None
            reply = {"result": self._result(request)}
        except RpcError as error:
            reply = {"error": {"code": -32600, "message": str(error)}}
        number = request.get("id") if isinstance(request, dict) else None
        text = json.dumps({"jsonrpc": "2.0", **reply, "id": number}, indent=self.indent)
        return text.replace("\n", "\r\n")

    def _result(self, request: Any) -> Fields:
        if not (isinstance(request, dict) and request.get("method") == "MacNet" and "id" in request):
            raise RpcError("Method MacNet, jsonrpc 2.0 or id not found")
        params = request.get("params")
        if not (isinstance(params, dict) and type(params.get("FClass")) is type(params.get("FNum")) is int):
            raise RpcError("Invalid params")
        key, head = (params["FClass"], params["FNum"]), {name: params[name] for name in ("FClass", "FNum")}
        if "user" in self.site.options and key != (8, 1) and not (self.client and self.client.logged_in):
            raise RpcError("MacNet error")
        try:
            if key in self._of_system:
                return head | self._of_system[key](params)
            if key not in self._of_channel:
                raise RpcError("Invalid FNum")
            result = self._of_channel[key](self.numbered(params["Chan"]), params)
        except KeyError:
            raise RpcError("Missing object") from None
        except IndexError:
            raise RpcError("Illegal value") from None
        return head | {"Chan": params["Chan"]} | ({"Result": result} if isinstance(result, str) else result)

    def _system(self, _: Fields) -> Fields:
        sizes = {"TestChannels": self.count, "AuxChannels": len(self.probes)}
        return {"SystemID": self.identity, "SystemType": self.system_type, **sizes}

    def _log_in(self, params: Fields) -> Fields:
        assert self.client
        self.client.logged_in = self.accepts(params["UserID"], params["Password"])
        return {"Result": "PASSED" if self.client.logged_in else "FAILED"}

    def _each(self, params: Fields, name: str, read: Callable[[list[MaccorChannel]], list[Any]]) -> Fields:
        first, count = params["Chan"], params["Len"]
        if not (type(first) is type(count) is int and 0 < count <= 128):
            raise IndexError(count)
        first = max(first, 0)  # pymacnet asks for all from -1
        channels = [self.numbered(index) for index in range(first, first + count)]
        return {"Chan": params["Chan"]} | _listed(name, read(channels))

    def _specification(self, channel: MaccorChannel, _: Fields) -> Fields:
        ranges_a = enumerate(channel.ranges_a(), 1)
        ranges = {f"IR{index}{way}": single(top_a) for index, top_a in ranges_a for way in ("Chg", "Dis")}
        return {"Vmax": channel.max_v, "Vmin": channel.min_v, **ranges, **channel.limits}

    def _status(self, channel: MaccorChannel, _: Fields) -> Fields:
        self.takes(STATUS_S)
        test_s = single(channel.test_s())
        return channel.codes() | {
            "LastRecNum": 0,
            "Cycle": 0,
            "Step": int(channel.stat != AVAILABLE),
            "TestTime": test_s,
            "StepTime": test_s,
            "Capacity": single(channel.counted_ah()),
            "Energy": single(channel.passed_wh),
            "Current": single(abs(channel.reading_a())),
            "Voltage": single(channel.reading_v()),
            "TesterTime": datetime.fromtimestamp(EPOCH_S + channel.now_s // 1, UTC).isoformat()[:19],
        }

    def _suspend(self, channel: MaccorChannel, _: Fields) -> str:
        if channel.stat != ACTIVE or channel.ignores_off:
            return "The channel cannot be suspended"
        channel.end("screen")
        return "OK"

    def _reset(self, channel: MaccorChannel, _: Fields) -> str:
        if channel.stat == ACTIVE and channel.ignores_off:
            return "The channel cannot be reset"
        channel.end("screen")
        channel.clear()
        return "OK"

    def _start_direct(self, channel: MaccorChannel, params: Fields) -> str:
        name = params["TestName"]
        if name == "Random":
            name = f"Random {len(self._names)}"
        if self.system_type:
            return "Illegal system type"
        if not channel.is_free():
            return "The channel is not available"
        if not (isinstance(name, str) and name.isascii() and 0 < len(name) <= 25) or name in self._names:
            return "Failed creating the pseudo test procedure"
        channel.clamps = channel.min_v <= _number(params, "Voltage") <= channel.max_v
        channel.begin(name, direct=True)
        try:
            channel.set_output(params)
        except (RpcError, KeyError):
            channel.stat = AVAILABLE
            raise
        self._names.add(name)
        return "OK"

    def _set_output(self, channel: MaccorChannel, params: Fields) -> str:
        if channel.stat != ACTIVE:
            return "The channel is not active"
        if not channel.direct:
            return "Direct mode is not active"
        if channel.now_s < channel.started_s + READY_S * self.pace:
            return "Direct mode is not ready yet"
        if channel.now_s < channel.commanded_s + PAUSE_S * self.pace:
            return "Command sent too fast"
        channel.commanded_s = channel.now_s
        channel.set_output(params)
        return "OK"

    def _set_safety(self, channel: MaccorChannel, params: Fields) -> Fields:
        tops = (channel.max_v, channel.max_v, channel.max_a, channel.max_a, inf, inf)
        channel.limits = {
            name: min(_number(params, name), top) for name, top in zip(LIMITS, tops, strict=True)
        }
        channel.apply_limits()
        return channel.limits


def _listed(name: str, values: list[Any]) -> Fields:
    return {"Len": len(values), name: values}


def _singles(read: Callable[[MaccorChannel], float]) -> Callable[[list[MaccorChannel]], list[float]]:
    return lambda channels: array("f", map(read, channels)).tolist()
