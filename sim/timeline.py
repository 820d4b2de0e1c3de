"""Keeps track of which faults are in force on one part of the bench."""

from collections.abc import Callable, Container
from math import inf
from typing import NamedTuple

from sim.faults import Fault

Clock = Callable[[], float]


class Window(NamedTuple):
    """The span of the rig's clock in which a fault is in force."""

    start_s: float
    end_s: float
    fault: Fault

    @classmethod
    def of(cls, fault: Fault, origin_s: float) -> "Window":
        start_s = origin_s + fault.at_s
        return cls(start_s, inf if fault.duration_s is None else start_s + fault.duration_s, fault)


class Timeline:
    """The faults of one channel, instrument or space.

    `active` holds those in force, by kind. It is valid until `next_s`, when the owner must call `reach`.
    """

    def __init__(self) -> None:
        self.active: dict[str, Fault] = {}
        self.next_s = inf
        self.scheduled = False  # any fault at all, past or to come
        self.updates = 0  # counts the calls of `reach`, so that an owner can tell that nothing has changed
        self._windows: list[Window] = []

    def add(self, fault: Fault, origin_s: float, now_s: float) -> None:
        self._windows.append(Window.of(fault, origin_s))
        self.scheduled = True
        self.reach(now_s)

    def reach(self, time_s: float) -> None:
        self.updates += 1
        self.active = {w.fault.kind: w.fault for w in self._windows if w.start_s <= time_s < w.end_s}
        self.next_s = min((edge_s for edge_s in self.edges() if edge_s > time_s), default=inf)

    def edges(self, *kinds: str) -> list[float]:
        """The times at which faults of these kinds, or of any kind, start and end."""
        chosen = (w for w in self._windows if not kinds or w.fault.kind in kinds)
        return [edge_s for w in chosen for edge_s in (w.start_s, w.end_s)]

    def during(self, from_s: float, to_s: float, but: Container[str] = ()) -> list[Window]:
        """The faults that are in force at some time in this span, whatever `active` holds."""
        return [
            w for w in self._windows if w.start_s <= to_s and w.end_s > from_s and w.fault.kind not in but
        ]

    def size(self, kind: str, default: float) -> float:
        """The size of a fault that is active."""
        return self.active[kind].size_or(default)

    def spend(self, kind: str, now_s: float, message: str = "") -> Fault | None:
        """End and return a fault that strikes only once, if one is in force and waits for such a message."""
        for index, window in enumerate(self._windows):
            fault = window.fault
            due = fault.kind == kind and window.start_s <= now_s < window.end_s
            if due and (fault.command or "").upper() in message.upper():
                self._windows[index] = window._replace(end_s=now_s)
                self.reach(now_s)
                return fault
        return None
