"""The bench's channels, chambers and shelf, as all runs share them; and one test's seat there."""

import asyncio
from collections.abc import Callable, Sequence
from datetime import date

from procedures.cell import Cell
from procedures.outline import expected_s
from procedures.steps import DAY_S, HOUR_S, Ask, Charge, Discharge, MeasureAc, Step
from procedures.test import Test
from station.config.bench import Bench
from station.engine.clock import Clock
from station.engine.windows import is_shelved
from station.scheduler.allocator import Allocator, Claim, Owner
from station.scheduler.cohort import Cohort
from station.scheduler.moves import Asker, Move, Mover
from station.scheduler.needs import Needs, fetch_s, needs_of

_GATHER_S = 3 * HOUR_S  # how long a chamber waits for cells that are finishing their test before
_REMINDER_S = 7 * DAY_S


class Floor:
    def __init__(self, bench: Bench, clock: Clock, ask: Asker) -> None:
        self.bench, self.clock = bench, clock
        self.allocator = Allocator(bench, clock)
        self.allocator.on_cohort = self._gather
        self.mover = Mover(clock, ask)
        self._tasks: set[asyncio.Task[None]] = set()

    def needs(self, cell: Cell, test: Test, today: date) -> Needs:
        return needs_of(self.bench, cell, test, today)

    def _gather(self, chamber: str, cohort: Cohort, first: Claim) -> None:
        task = asyncio.create_task(self._start(chamber, cohort, first))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _start(self, chamber: str, cohort: Cohort, first: Claim) -> None:
        """Fill a chamber as far as a short wait allows, and clear it of cells that are not on the journey."""
        allocator, inside = self.allocator, self.allocator.inside[chamber]
        until_s = self.clock.now() + _GATHER_S
        await self.clock.sleep_until(self.clock.now() + 0.01)
        while (
            cohort
            and self.clock.now() < until_s
            and allocator.coming[first.needs]
            and any(
                channel in first.needs.channels and channel not in allocator.holders for channel in inside
            )
        ):
            await self.clock.sleep_until(self.clock.now() + 60)
        cohort.is_open = False
        idle = [name for name in inside if name in self.mover.wired and name not in allocator.holders]
        if idle and cohort:
            await self.mover.move(first.owner.id, [Move(*self.mover.wired[it], None, it) for it in idle])
        cohort.start()

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, *self.mover.close(), return_exceptions=True)


class Seat:
    """The engine's `Host`."""

    def __init__(self, floor: Floor, owner: Owner, position: int, cells: Sequence[str], needs: Needs) -> None:
        self._floor, self._run, self._cell = floor, owner.id, cells[0]
        self.claim = Claim(owner, position, " + ".join(cells), needs, self._wired_to)
        self.due_s: float | None = None  # while it rests on the shelf
        self.on_seated: Callable[[str], None] = lambda channel: None
        self.on_shelved: Callable[[float], None] = lambda due_s: None
        self.on_reminder: Callable[[float], None] = lambda due_s: None
        self._waits_for: str | None = None
        self._seated = False
        self._attended = True
        self._is_coming = True
        floor.allocator.coming[needs] += 1

    @property
    def channel(self) -> str | None:
        return self.claim.channel if self._seated else None

    @property
    def waits_for(self) -> str | None:
        """Why the cell is waiting, if the scheduler is the reason."""
        return self._floor.allocator.reason_for(self.claim) if self.claim.granted else self._waits_for

    def _wired_to(self) -> str | None:
        return self._floor.mover.channel_of(self._run, self._cell)

    def _has_come(self) -> None:
        self._floor.allocator.coming[self.claim.needs] -= self._is_coming
        self._is_coming = False

    def restore(self, cell: str) -> None:
        """Go on with a test that had begun: on its cell's channel, if that will still do."""
        allocator, self._cell = self._floor.allocator, cell
        self._has_come()
        self.claim.returning = True
        channel = self._wired_to()
        if channel and channel in self.claim.needs.channels and channel not in allocator.holders:
            allocator.restore(self.claim, channel)
            self._seated = True

    async def seat(self, cell: str) -> None:
        if self._seated and cell == self._cell:
            return
        self._cell, claim = cell, self.claim
        if claim.channel is None:
            await self._floor.allocator.acquire(claim)
        self._has_come()
        assert claim.channel is not None
        if self._wired_to() != claim.channel:
            self._seated = False
            self._attended = await self._move(claim.channel)
        self._seated = True
        self.on_seated(claim.channel)

    async def seat_again(self, cell: str, complaint: str) -> bool:
        if self._attended:
            await self._move(self.claim.channel, f"{cell} on {self.claim.channel}: {complaint}.")
        return self._attended

    async def _move(self, to: str | None, complaint: str = "") -> bool:
        self._waits_for = f"the operator is to put it on {to or 'the shelf'}"
        try:
            return await self._floor.mover.move(
                self._run, [Move(self._run, self._cell, to, self._wired_to())], complaint
            )
        finally:
            self._waits_for = None

    async def gate(self, steps: Sequence[Step], index: int, turn: int) -> None:
        clock = self._floor.clock
        try:
            if (start_s := self._start_for_a_person(steps, index)) > clock.now():
                self._waits_for = "it starts later, so that the operator's part falls in working hours"
                await clock.sleep_until(start_s)
            if self.claim.cohort is not None:
                self._waits_for = "it waits for the other cells in its chamber"
                await self.claim.cohort.gate(self.claim, steps, index, turn)
        finally:
            self._waits_for = None

    def _start_for_a_person(self, steps: Sequence[Step], index: int) -> float:
        """An empty cell can wait before its charge, so that a person is there when the cycle needs one."""
        floor = self._floor
        hours = floor.bench.hours
        if (
            hours.always
            or not isinstance(steps[index], Charge)
            or (index and not isinstance(steps[index - 1], Discharge))
        ):
            return 0.0
        by_hand = floor.bench.channels[self.claim.channel or ""].resistance is None
        lead_s = 0.0
        for step in steps[index:]:
            if isinstance(step, Ask) or (isinstance(step, MeasureAc) and by_hand):
                at_s = floor.clock.now() + lead_s
                if hours.last_open(at_s, HOUR_S) == at_s:
                    return 0.0
                return hours.next_open(at_s if hours.next_open(at_s) > at_s else at_s + HOUR_S + 1) - lead_s
            if is_shelved(step):
                break
            lead_s += expected_s(step, self.claim.needs.cell, date.min)
        return 0.0

    async def shelve(self, cell: str, due_s: float) -> None:
        floor, claim, self._cell = self._floor, self.claim, cell
        back_s = fetch_s(floor.bench.hours, due_s)
        floor.allocator.book_return(claim, due_s)
        claim.returning, self.due_s = True, due_s
        self.on_shelved(due_s)
        try:
            if self._seated and floor.clock.now() < back_s:
                leaving = asyncio.create_task(self._move(None))
                try:
                    # If nobody ever comes, the cell simply rests where it is.
                    await asyncio.wait([leaving], timeout=back_s - floor.clock.now())
                finally:
                    leaving.cancel()
                if self._wired_to() != claim.channel:
                    self._seated = False
                    floor.allocator.release(claim, keep_booking=True)
            if not self._seated:
                if floor.clock.now() < due_s - _REMINDER_S:
                    await floor.clock.sleep_until(min(due_s - _REMINDER_S, back_s))
                    self.on_reminder(due_s)
                await floor.clock.sleep_until(back_s)
                await self.seat(cell)
            floor.allocator.came_back(claim)
        finally:
            self.due_s = None

    def step_away(self) -> None:
        if self.claim.cohort is not None:
            self.claim.cohort.step_away(self.claim)

    async def move_to(self, channel: str | None) -> None:
        """Leave this channel for the one named, or for any other."""
        self._seated = False
        self._floor.allocator.release(self.claim, keep_booking=True)
        self.claim.returning, self.claim.only = True, channel
        await self.seat(self._cell)

    def leave(self) -> None:
        self._has_come()
        self._seated = False
        self._floor.allocator.release(self.claim)
