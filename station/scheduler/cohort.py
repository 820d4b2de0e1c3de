"""The cells that share a chamber. It has one temperature, and moves only when every one of them is ready."""

import asyncio
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from procedures.steps import Charge, Discharge, Step
from station.scheduler.needs import signature

# The others wait this long for a cell that is held up, and then go on without it.
_PATIENCE_S = 1800.0


@dataclass(frozen=True)
class _Wish:
    target_c: float
    begins_cycle: bool
    is_empty: bool  # so waiting does it no harm
    travels: bool  # its cycle has more than one temperature
    turn: int
    signature: Hashable
    granted: "asyncio.Future[None]"


@dataclass
class _Member:
    wish: _Wish | None = None
    travels: bool = False  # it is inside a cycle with more than one temperature
    absent: bool = False
    leaving: asyncio.TimerHandle | None = None


class Cohort:
    def __init__(self, programme: Hashable, *, started: bool) -> None:
        self.programme = programme
        self.is_open = not started  # to newcomers
        self.started = started
        self._target_c: float | None = None
        self._members: dict[object, _Member] = {}

    def __len__(self) -> int:
        return len(self._members)

    def join(self, who: object) -> None:
        self._members[who] = _Member()

    def leave(self, who: object) -> None:
        member = self._members.pop(who)
        if member.leaving:
            member.leaving.cancel()
        self._decide()

    def start(self) -> None:
        self.is_open, self.started = False, True
        self._decide()

    def step_away(self, who: object) -> None:
        member = self._members[who]

        def give_up() -> None:
            member.absent = True
            self._decide()

        member.leaving = member.leaving or asyncio.get_running_loop().call_later(_PATIENCE_S, give_up)

    async def gate(self, who: object, steps: Sequence[Step], index: int, turn: int) -> None:
        """Return once the chamber may be at this step's temperature, for as long as the step lasts."""
        member, step = self._members[who], steps[index]
        if member.leaving:
            member.leaving.cancel()
        member.leaving, member.absent = None, False
        target_c = step.ambient.target_c
        travels = len({it.ambient.target_c for it in steps}) > 1
        is_empty = index == 0 or isinstance(steps[index - 1], Discharge)
        if index == 0:
            member.travels = False
            # It must not start a cycle that another's would have to wait for.
            free = not travels and not any(other.travels for other in self._members.values())
        else:
            # Discharges differ in length, so cells that travel together meet again before they charge.
            free = not (travels and is_empty and isinstance(step, Charge))
        if not (free and self.started and target_c == self._target_c):
            granted = asyncio.get_running_loop().create_future()
            member.wish = _Wish(target_c, index == 0, is_empty, travels, turn, signature(steps), granted)
            try:
                self._decide()
                await granted
            finally:
                member.wish = None
        member.travels = travels

    def _decide(self) -> None:
        present = [member for member in self._members.values() if not member.absent]
        wishes = [member.wish for member in present if member.wish and not member.wish.granted.done()]
        if not self.started or not wishes or len(wishes) < len(present):
            return
        # Those that waiting would harm, then those inside a cycle, then those that need no move.
        first = min(
            wishes,
            key=lambda it: (it.is_empty, it.begins_cycle, it.target_c != self._target_c, it.travels, it.turn),
        )
        self._target_c = first.target_c
        for wish in wishes:
            if first.travels:
                together = (wish.begins_cycle, wish.is_empty) == (first.begins_cycle, first.is_empty) and (
                    not first.begins_cycle or wish.signature == first.signature
                )
            else:
                together = not wish.travels
            if together and wish.target_c == first.target_c:
                wish.granted.set_result(None)
