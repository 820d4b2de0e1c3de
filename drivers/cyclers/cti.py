"""Arbin's CTI protocol: building requests, and taking replies apart. Nothing here does any I/O."""

import struct
from typing import NamedTuple

PREFIX = b"\xdd" * 7 + b"\x11"
HEAD = 12  # the prefix and the length
SHORTEST, LONGEST = 22, 1 << 22


class Command(NamedTuple):
    """A request's code, the code of its reply, and the meaning of that reply's refusals."""

    name: str
    code: int
    reply_code: int
    refusals: tuple[tuple[int, str], ...] = ()

    def refusal(self, result: int) -> str:
        return (_REFUSALS | dict(self.refusals)).get(result, f"code {result:#x}")


_REFUSALS = {
    0x10: "there is no such channel",
    0x11: "someone has a window of the MITS monitor open",
    0x21: "the schedule is still being downloaded",
    0x26: "the schedule's safety check failed",
}
_NO_CONTACT = (0x13, "the channel is not connected")
LOG_IN = Command("log in", 0xEEAB0001, 0xEEBA0001)
CHANNELS = Command("channel information", 0xEEAB0003, 0xEEBA0003)
ASSIGN = Command(
    "assign schedule",
    0xBB210001,
    0xBB120001,
    (
        (0x13, "MITS has no schedule of that name"),
        (0x14, "the channel is running"),
        (0x15, "another schedule is being downloaded"),
        (0x16, "a batch file is open"),
    ),
)
START = Command(
    "start",
    0xBB320004,
    0xBB230004,
    (
        (0x12, "the channel is running or unsafe"),
        _NO_CONTACT,
        (0x14, "the schedule does not suit this cycler"),
        (0x15, "no schedule is assigned"),
        (0x16, "the schedule is from another version of MITS"),
        (0x22, "MITS cannot reach its database"),
    ),
)
STOP = Command("stop", 0xBB310001, 0xBB130001)
JUMP = Command("jump", 0xBB320005, 0xBB230005, ((0x12, "the channel is not running"), _NO_CONTACT))
_NOT_SET = "the channel is not running, or has no such variable"  # sources disagree on which code is which
SET_VARIABLE = Command(
    "set variable", 0xBB150001, 0xBB510001, ((0x10, "it failed"), (0x11, _NOT_SET), (0x12, _NOT_SET))
)

ALL_CHANNELS = -1
_WITH_AUXILIARIES = 0x400
_FIRST_VARIABLE = 52  # MV_UD1; the next three follow it
_CHANNEL = struct.Struct("<IhB400s144s100s64s944x2x2d2f40x14H")


class LogIn(NamedTuple):
    """The reply to a log-in."""

    accepted: bool
    serial: str
    may_control: bool
    channels: int


class Channel(NamedTuple):
    """One channel's entry in a reply."""

    number: int  # from 0
    status: int
    no_contact: bool
    schedule: str
    test_name: str
    exit_condition: str
    step_text: str
    test_s: float
    step_s: float
    voltage_v: float
    current_a: float
    temperatures_c: tuple[float, ...]


def frame(command: Command, arguments: bytes) -> bytes:
    body = PREFIX + struct.pack("<III", len(arguments) + 10, command.code, 0) + arguments
    return body + struct.pack("<H", sum(body) & 0xFFFF)


def log_in(user: str, password: str) -> bytes:
    return frame(LOG_IN, struct.pack("32s32s", user.encode(), password.encode()))


def channels(index: int) -> bytes:
    return frame(CHANNELS, struct.pack("<hhI32x", index, 1, _WITH_AUXILIARIES))


def assign(index: int, schedule: str) -> bytes:
    return frame(ASSIGN, struct.pack("<ix400s244x", index, schedule.encode("utf-16-le")))


def start(index: int, test_name: str) -> bytes:
    return frame(START, struct.pack("<144sIH", test_name.encode("utf-16-le"), 1, index))


def stop(index: int) -> bytes:
    return frame(STOP, struct.pack("<I102x", index))


def jump(index: int, step: int) -> bytes:
    return frame(JUMP, struct.pack("<ii101x", step, index))


def set_variable(index: int, number: int, value: float) -> bytes:
    """Set one of MV_UD1 to MV_UD4."""
    return frame(SET_VARIABLE, struct.pack("<Iii16xif16x", index, 1, _FIRST_VARIABLE + number - 1, 1, value))


# Each of these raises ValueError for a reply that is malformed.


def reply_size(head: bytes) -> int:
    """The size of the whole reply that begins with these bytes."""
    size = int.from_bytes(head[8:HEAD], "little")
    if head[:7] != PREFIX[:7] or not SHORTEST <= size <= LONGEST:
        raise ValueError(head)
    return size


def arguments_of(command: Command, reply: bytes) -> bytes:
    checksum, code = int.from_bytes(reply[-2:], "little"), int.from_bytes(reply[12:16], "little")
    if len(reply) != reply_size(reply) or sum(reply[:-2]) & 0xFFFF != checksum or code != command.reply_code:
        raise ValueError(command.name)
    return reply[20:-2]


def read_result(arguments: bytes, index: int) -> int:
    """The result of a command to one channel. 0 is success."""
    if len(arguments) < 5 or struct.unpack_from("<i", arguments)[0] not in (index, -1):
        raise ValueError(arguments)
    return arguments[4]


def read_log_in(arguments: bytes) -> LogIn:
    if len(arguments) < 8656:
        raise ValueError(len(arguments))
    result, serial = struct.unpack_from("<I4x16s", arguments)
    may_control, count = struct.unpack_from("<II", arguments, 8640)
    return LogIn(result in (1, 3), _narrow(serial), bool(may_control), count)


def read_channels(arguments: bytes) -> list[Channel]:
    found, at = [], 4
    try:
        for _ in range(struct.unpack_from("<I", arguments)[0]):
            index, status, lost, schedule, name, ending, step, *numbers = _CHANNEL.unpack_from(arguments, at)
            test_s, step_s, voltage_v, current_a, *counts = numbers
            at += _CHANNEL.size
            # Each auxiliary input has a value and a rate. The voltages come first, and then the temperatures.
            auxiliaries = struct.unpack_from(f"<{2 * sum(counts[:12])}f", arguments, at)[::2]
            at += 8 * len(auxiliaries)
            texts = _wide(schedule), _wide(name), _narrow(ending), _narrow(step)
            readings = test_s, step_s, voltage_v, current_a
            temperatures_c = auxiliaries[counts[0] : counts[0] + counts[1]]
            found.append(Channel(index, status, bool(lost), *texts, *readings, temperatures_c))
    except struct.error as error:
        raise ValueError(error) from error
    if not found:
        raise ValueError("no channel")
    return found


def _wide(data: bytes) -> str:
    return data.decode("utf-16-le", "replace").partition("\0")[0]


def _narrow(data: bytes) -> str:
    return data.decode("latin-1").partition("\0")[0]
