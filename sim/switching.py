"""What the log of switches shows: how long each output was on, and when source and sink were on together."""

from collections.abc import Iterable
from typing import NamedTuple

from sim.circuit import Switch


class OnSpan(NamedTuple):
    """A time for which one output was on. If it still is, `end_s` is the present time."""

    start_s: float
    end_s: float
    output: str  # as `instrument:port`
    channel: str | None
    by_fault: bool  # a fault switched it on, and not a command


class Overlap(NamedTuple):
    """A time for which a channel's source and sink were both on."""

    start_s: float
    end_s: float
    channel: str
    by_fault: bool  # a fault switched the second on; otherwise the station did, without looking


def on_spans(log: Iterable[Switch], now_s: float) -> list[OnSpan]:
    """In the order in which they began."""
    spans: list[OnSpan] = []
    still_on: dict[str, int] = {}
    for switch in log:
        output = f"{switch.instrument}:{switch.port}"
        if not switch.on:
            index = still_on.pop(output)
            spans[index] = spans[index]._replace(end_s=switch.time_s)
        elif output not in still_on:
            still_on[output] = len(spans)
            spans.append(OnSpan(switch.time_s, now_s, output, switch.channel, switch.by_fault))
    return spans


def overlaps(log: Iterable[Switch], now_s: float) -> list[Overlap]:
    """In the order in which they began. Even one that lasted no time counts."""
    found: list[Overlap] = []
    live: dict[str, set[tuple[str, str]]] = {}
    going_on: dict[str, int] = {}
    for switch in log:
        if switch.channel is None:
            continue
        outputs = live.setdefault(switch.channel, set())
        (outputs.add if switch.on else outputs.discard)((switch.instrument, switch.port))
        if len(outputs) > 1 and switch.channel not in going_on:
            going_on[switch.channel] = len(found)
            found.append(Overlap(switch.time_s, now_s, switch.channel, switch.by_fault))
        elif len(outputs) < 2 and (index := going_on.pop(switch.channel, None)) is not None:
            found[index] = found[index]._replace(end_s=switch.time_s)
    return found
