"""The cells that share a chamber. It has one temperature, and moves only when every one of them is ready."""

import asyncio
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from procedures.steps import HOUR_S, ROOM, Charge, Discharge, Step
from station.evaluation.errors import CycleVoided
from station.scheduling.requirements import signature

_PATIENCE_S = 1800.0  # the others wait this long for a cell that is held up, and then go on without it
_MOST_LAG_S = 4 * HOUR_S  # half of what a charged cell may wait for its soak
_RALLY_S = 30.0  # cells that were held up together come back within this


@dataclass(frozen=True)
class _Wish:
    target_c: float
    begins_cycle: bool
    is_empty: bool  # so waiting does it no harm
    travels: bool  # its cycle has more than one temperature
    turn: int
    steps_left: int
    signature: Hashable
    granted: "asyncio.Future[None]"


@dataclass
class _Member:
    wish: _Wish | None = None
    travels: bool = False  # it is inside a cycle with more than one temperature
    moves: int | None = None  # the chamber's count when its last step began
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
            member.leaving = loop.call_later(0.0 if member.moves is None else _PATIENCE_S, give_up)

    async def gate(self, who: object, steps: Sequence[Step], index: int, turn: int, *, begun: bool) -> None:
        """Return once the chamber may be at this step's temperature, for as long as the step lasts."""
        member, step = self._members[who], steps[index]
        was_away = member.away_s is not None
        is_empty = can_wait(steps, index) and not begun
        if was_away:
            self._come_back(member, in_cycle=index > 0)
        target_c = step.ambient.target_c
        travels = len({it.ambient.target_c for it in steps}) > 1
        if index == 0:
            member.travels, member.lag_s = False, 0.0
            # It must not start a cycle that another's would have to wait for.
            free = not travels and not any(other.travels for other in self._members.values())
        else:
            # Discharges differ in length, so cells that travel together meet again before they charge.
            free = not (travels and is_empty and isinstance(step, Charge))
        if self.is_open or not free or target_c != self.target_c:
            if was_away and any(other.absent for other in self._members.values()):
                await asyncio.sleep(_RALLY_S)
            granted = asyncio.get_running_loop().create_future()
            left = len(steps) - index
            member.wish = _Wish(
                target_c, index == 0, is_empty, travels, turn, left, signature(steps), granted
            )
            try:
                self._decide()
                await granted
            finally:
                member.wish = None
        member.travels, member.moves = travels, self._moves
        member.lag_s = 0.0 if is_empty else member.lag_s

    def _come_back(self, member: _Member, *, in_cycle: bool) -> None:
        """A cell that has lost its place repeats its cycle, rather than spoil those of the others."""
        now_s = asyncio.get_running_loop().time()
        if member.leaving:
            member.leaving.cancel()
        member.lag_s = member.lag_at(now_s)
        member.leaving, member.away_s, member.absent = None, None, False
        if in_cycle and member.moves not in (None, self._moves):
            raise CycleVoided("The chamber changed its temperature while the cell was held up")
        ahead = (it for it in self._members.values() if it.travels)
        if in_cycle and any(member.lag_s - it.lag_at(now_s) > _MOST_LAG_S for it in ahead):
            raise CycleVoided("The cell fell behind the others in its chamber")

    def _decide(self) -> None:
        present = [member for member in self._members.values() if not member.absent]
        wishes = [member.wish for member in present if member.wish and not member.wish.granted.done()]
        if self.is_open or not wishes or len(wishes) < len(present):
            return

        def urgency(wish: _Wish) -> tuple[float, ...]:
            """Those inside a cycle, the hindmost first; then those that need no move."""
            behind = 0 if wish.begins_cycle else wish.steps_left
            return (-behind, wish.is_empty, wish.target_c != self.target_c, wish.travels, wish.turn)

        first = min(wishes, key=urgency)
        self._moves += self.target_c not in (None, first.target_c)
        self.target_c = first.target_c
        for wish in wishes:
            if not first.travels:
                together = not wish.travels
            elif first.begins_cycle:
                together = wish.begins_cycle and wish.signature == first.signature
            else:
                # One that is further on may go on, unless it would then be charged too soon.
                together = not wish.begins_cycle and (
                    wish.steps_left == first.steps_left or not wish.is_empty
                )
            if together and wish.target_c == first.target_c:
                wish.granted.set_result(None)
