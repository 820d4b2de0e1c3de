"""Keeps the cells that share a chamber in step: its temperature changes only when all of them are ready."""

import asyncio
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from procedures.steps import HOUR_S, ROOM, Charge, Discharge, Step
from station.evaluation.errors import CycleVoided
from station.scheduling.requirements import signature

_LONGEST_WAIT_S = 1800.0  # the others wait this long for a cell that is held up, and then go on without it
_MOST_LAG_S = 4 * HOUR_S  # half of what a charged cell may wait for its soak
_REGROUP_S = 30.0  # cells that were held up together come back within this


@dataclass(frozen=True)
class _NextStep:
    target_c: float
    begins_cycle: bool
    is_empty: bool  # so waiting does it no harm
    has_ramp: bool  # its cycle has more than one temperature
    turn: int
    steps_left: int
    signature: Hashable
    granted: "asyncio.Future[None]"


@dataclass
class _Member:
    next: _NextStep | None = None
    has_ramp: bool = False  # it is inside a cycle with more than one temperature
    moves: int | None = None  # how often the setpoint had changed when its last step began
    lag_s: float = 0.0  # lost in this cycle
    away_s: float | None = None  # since when it is held up
    absent: bool = False
    leaving: asyncio.TimerHandle | None = None

    def lag_at(self, now_s: float) -> float:
        return self.lag_s + (0.0 if self.away_s is None else now_s - self.away_s)


def can_wait(steps: Sequence[Step], index: int) -> bool:
    """Whether a cell that has yet to begin this step takes no harm from waiting."""
    return index == 0 or (isinstance(steps[index - 1], Discharge) and not isinstance(steps[index], Discharge))


class ChamberGroup:
    """The tests that are in one chamber together. It decides the setpoint, and whose step may begin."""

    def __init__(self, programme: Hashable, *, started: bool) -> None:
        self.programme = programme
        self.is_open = not started  # to newcomers
        self.target_c: float | None = None if started else ROOM.target_c  # unknown after a restart
        self._moves = 0
        self._members: dict[object, _Member] = {}
        self._former: dict[object, _Member] = {}

    def __len__(self) -> int:
        return len(self._members)

    def admits(self, who: object) -> bool:
        """Once it has started, only a cell that changes its channel may come in."""
        return self.is_open or who in self._former

    def join(self, who: object) -> None:
        self._members[who] = self._former.pop(who, _Member())

    def leave(self, who: object) -> None:
        self._former[who] = self._members.pop(who)
        self._decide()

    def start(self) -> None:
        self.is_open = False
        self._decide()

    def step_away(self, who: object) -> None:
        member, loop = self._members[who], asyncio.get_running_loop()

        def give_up() -> None:
            member.absent = True
            self._decide()

        if member.away_s is None:
            member.away_s = loop.time()
            member.leaving = loop.call_later(0.0 if member.moves is None else _LONGEST_WAIT_S, give_up)

    async def wait_for_step(
        self, who: object, steps: Sequence[Step], index: int, turn: int, *, begun: bool
    ) -> None:
        """Return once the chamber may be at this step's temperature, for as long as the step lasts."""
        member, step = self._members[who], steps[index]
        was_away = member.away_s is not None
        is_empty = can_wait(steps, index) and not begun
        if was_away:
            self._come_back(member, in_cycle=index > 0)
        target_c = step.ambient.target_c
        has_ramp = len({it.ambient.target_c for it in steps}) > 1
        if index == 0:
            member.has_ramp, member.lag_s = False, 0.0
            # A new cycle may start at once only if neither it nor a cycle in progress changes the setpoint.
            free = not has_ramp and not any(other.has_ramp for other in self._members.values())
        else:
            # Discharges differ in length, so cells that share a ramp wait for each other before a charge.
            free = not (has_ramp and is_empty and isinstance(step, Charge))
        if self.is_open or not free or target_c != self.target_c:
            if was_away and any(other.absent for other in self._members.values()):
                await asyncio.sleep(_REGROUP_S)
            granted = asyncio.get_running_loop().create_future()
            left = len(steps) - index
            member.next = _NextStep(
                target_c, index == 0, is_empty, has_ramp, turn, left, signature(steps), granted
            )
            try:
                self._decide()
                await granted
            finally:
                member.next = None
        member.has_ramp, member.moves = has_ramp, self._moves
        member.lag_s = 0.0 if is_empty else member.lag_s

    def _come_back(self, member: _Member, *, in_cycle: bool) -> None:
        """Void the cycle of a cell that has fallen out of step, so that the other cells keep theirs."""
        now_s = asyncio.get_running_loop().time()
        if member.leaving:
            member.leaving.cancel()
        member.lag_s = member.lag_at(now_s)
        member.leaving, member.away_s, member.absent = None, None, False
        if in_cycle and member.moves not in (None, self._moves):
            raise CycleVoided("The chamber changed its temperature while the cell was held up")
        ahead = (it for it in self._members.values() if it.has_ramp)
        if in_cycle and any(member.lag_s - it.lag_at(now_s) > _MOST_LAG_S for it in ahead):
            raise CycleVoided("The cell fell behind the others in its chamber")

    def _decide(self) -> None:
        present = [member for member in self._members.values() if not member.absent]
        waiting = [member.next for member in present if member.next and not member.next.granted.done()]
        if self.is_open or not waiting or len(waiting) < len(present):
            return

        def urgency(step: _NextStep) -> tuple[float, ...]:
            """Cells in mid-cycle go first, the furthest behind leading; then those at this setpoint."""
            behind = 0 if step.begins_cycle else step.steps_left
            return (-behind, step.is_empty, step.target_c != self.target_c, step.has_ramp, step.turn)

        first = min(waiting, key=urgency)
        self._moves += self.target_c not in (None, first.target_c)
        self.target_c = first.target_c
        for step in waiting:
            if not first.has_ramp:
                together = not step.has_ramp
            elif first.begins_cycle:
                together = step.begins_cycle and step.signature == first.signature
            else:
                # One that is further on may go on, unless it would then be charged too soon.
                together = not step.begins_cycle and (
                    step.steps_left == first.steps_left or not step.is_empty
                )
            if together and step.target_c == first.target_c:
                step.granted.set_result(None)
