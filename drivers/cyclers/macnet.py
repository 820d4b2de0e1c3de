"""Maccor's MacNet protocol in its JSON form: requests, replies, and the meaning of their codes."""

import json
from typing import Any, NamedTuple

from drivers.cyclers.base import displayable
from drivers.cyclers.link import FrameLink
from drivers.roles import Refused

LONGEST_REPLY = 1 << 16
MOST_CHANNELS = 128  # in one request
LIMITS = ("VSafeMax", "VSafeMin", "ISafeChg", "ISafeDis", "PBatSafeChg", "PBatSafeDis")


class Function(NamedTuple):
    """A request's class and number, and its name in error messages."""

    group: int
    number: int
    name: str


SYSTEM = Function(1, 2, "system information")
SPECIFICATION = Function(3, 1, "channel specification")
STATES = Function(4, 1, "states")
VOLTAGES = Function(4, 2, "voltages")
CURRENTS = Function(4, 3, "currents")
AUX_VALUES = Function(4, 4, "auxiliary readings")
AUX_UNITS = Function(4, 5, "auxiliary units")
TEST_NAME = Function(4, 6, "test name")
CHANNEL = Function(4, 7, "channel status")
TEST_TIMES = Function(4, 9, "test times")
SUSPEND = Function(6, 3, "suspend")
RESET = Function(6, 5, "reset")
START_DIRECT = Function(6, 7, "start direct mode")
SET_OUTPUT = Function(6, 8, "set output")
SET_SAFETY = Function(6, 10, "set safety limits")
LOG_IN = Function(8, 1, "log in")

# The values of Stat.
AVAILABLE, SELECTED, ACTIVE, SUSPENDED, COMPLETED, PROBLEM = range(6)
PASSING = (7, 8, 12)  # a test is being reset or started
STATS = {
    1: "selected at the cycler's screen",
    6: "not available",
    9: "in a power failure",
    10: "without its controller",
    11: "shut down",
    13: "blocked",
    14: "waiting",
    16: "under remote maintenance",
}
# The values of RF1 and RF2.
DISCHARGING = (2, 9)
PROBLEMS = {
    194: "a time-out",
    195: "a time-out",
    196: "its overcharge limit",
    197: "a voltage below its peak",
    198: "an error of its controller",
    252: "a loss of current control",
    253: "its voltage safety limit",
    254: "a loss of current control",
    255: "a full buffer",
}


def number(value: object) -> float:
    if type(value) not in (int, float):
        raise TypeError(value)
    return float(value)  # type: ignore[arg-type]


def whole(value: object) -> int:
    if type(value) is not int or not 0 <= value <= 0xFFFF:
        raise ValueError(value)
    return value


def text(value: object) -> str:
    if not isinstance(value, str):
        raise TypeError(value)
    return displayable(value)


class MacNet:
    """Exchanges requests and replies over a link."""

    def __init__(self, link: FrameLink) -> None:
        self._link = link
        self._id = 0
        self._reply: Any = None
        self.sent_s = 0.0  # when the last request left

    def send(self, function: Function, **fields: object) -> None:
        self._id = self._id % 30_000 + 1
        params = {"FClass": function.group, "FNum": function.number, **fields}
        request = {"jsonrpc": "2.0", "method": "MacNet", "params": params, "id": self._id}
        self.sent_s = self._link.send_frame(function.name, json.dumps(request).encode())

    def ask(self, function: Function, **fields: object) -> dict[str, Any]:
        """The reply's result, once it is known to answer this request. Raises Refused for an error reply."""
        link = self._link
        self.send(function, **fields)
        data = link.read_until(self._is_whole, LONGEST_REPLY)
        with link.parsing(data):
            reply = self._reply
            if "error" in reply:
                cause = text(reply["error"]["message"])
                raise Refused(f"It refused the request '{function.name}': {cause}.")
            result: dict[str, Any] = reply["result"]
            echoed = (reply["id"], result["FClass"], result["FNum"], "Chan" in fields and result["Chan"])
            if echoed != (self._id, function.group, function.number, fields.get("Chan", False)):
                raise ValueError(echoed)
        return result

    def order(self, function: Function, **fields: object) -> float:
        """Send a command that must be answered OK, and return the time at which it left."""
        reply = self.ask(function, **fields)
        with self._link.parsing(reply):
            result = text(reply["Result"])
        if result != "OK":
            raise Refused(f"It refused the request '{function.name}': {result}.")
        return self.sent_s

    def _is_whole(self, data: bytearray) -> bool:
        """A reply may be spread over many lines, so it is whole only when it parses."""
        # Names typed at the cycler come in its computer's code page, and Latin-1 takes any byte.
        reply = data.decode("latin-1").strip()
        with self._link.parsing(reply):
            if reply[:1] not in ("", "{"):
                raise ValueError(reply)
            if not reply.endswith("}"):
                return False
            try:
                self._reply = json.loads(reply)
            except json.JSONDecodeError as error:
                if error.pos < len(reply):
                    raise
                return False
        return True
