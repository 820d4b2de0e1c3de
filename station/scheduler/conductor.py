"""Carrying out one run's campaign: each cell's tests in order, each with a seat on the floor."""

import asyncio
from collections.abc import Mapping
from typing import Protocol

from procedures.steps import Value
from procedures.test import Test, Verdict
from station.config.plan import Plan
from station.scheduler.allocator import Owner
from station.scheduler.campaign import Assignment, Campaign, Review
from station.scheduler.floor import Floor, Seat
from station.scheduler.needs import Needs


class Performer(Protocol):
    """What does the tests: the engine, or the forecast."""

    verdicts: dict[str, Verdict]
    answers: dict[str, Mapping[str, Value]]

    @property
    def is_owed(self) -> bool:
        """Whether to stay for an answer, once the work on the bench is done."""

    def has_work(self, assignment: Assignment) -> bool:
        """Whether its work on the bench is still to be done."""

    def begun_with(self, assignment: Assignment) -> str | None:
        """The cell that it was working on, if it had begun before."""

    async def take(self, review: Review) -> None: ...

    async def perform(self, assignment: Assignment, seat: Seat) -> None: ...

    def drop(self, key: str, reason: str) -> None: ...


class Conductor:
    def __init__(
        self, floor: Floor, run_id: int, plan: Plan, campaign: Campaign, performer: Performer
    ) -> None:
        self.owner = Owner(run_id, plan.priority, floor.clock.now())
        self.seats: dict[str, Seat] = {}
        self._floor, self._plan, self._campaign, self._performer = floor, plan, campaign, performer
        self._needs: dict[Test, Needs] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._lanes: dict[str, list[asyncio.Task[None]]] = {}  # by cell
        self._changed = asyncio.Event()
        self._failure: BaseException | None = None
        self._position = 0

    def changed(self) -> None:
        """A verdict or an answer has come."""
        self._changed.set()

    def review(self) -> Review:
        return self._campaign.review(self._performer.verdicts, self._performer.answers)

    def restore(self) -> None:
        """Give tests that had begun their channels back. Every run does so before any starts."""
        for assignment in self.review().assignments:
            if cell := self._performer.begun_with(assignment):
                self._seat(assignment).restore(cell)

    def cancel(self, key: str, reason: str) -> None:
        self._performer.drop(key, reason)
        if task := self._tasks.get(key):
            task.cancel()

    async def run(self) -> Review:
        try:
            while True:
                self._changed.clear()
                review = self.review()
                await self._performer.take(review)
                self._follow(review)
                idle = not self._tasks and not self._changed.is_set()
                if idle and (review.stop or not (review.more or self._performer.is_owed)):
                    return review
                # Where nothing more can follow, a long list is not gone through again after each test.
                enough = len(self._tasks) - (0 if review.more else len(review.assignments) // 50)
                await self._changed.wait()
                while self._tasks and len(self._tasks) > max(enough, 0) and not self._failure:
                    self._changed.clear()
                    await self._changed.wait()
                if self._failure:
                    raise self._failure
        finally:
            tasks = list(self._tasks.values())
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    def _seat(self, assignment: Assignment) -> Seat:
        if assignment.key not in self.seats:
            test, plan = assignment.test, self._plan
            if test not in self._needs:
                self._needs[test] = self._floor.needs(plan.cell, test, plan.today)
            self._position += 1
            seat = Seat(self._floor, self.owner, self._position, assignment.cells, self._needs[test])
            self.seats[assignment.key] = seat
        return self.seats[assignment.key]

    def _follow(self, review: Review) -> None:
        if self.owner.held != review.hold:
            self.owner.held = review.hold
            self._floor.allocator.reconsider()
        wanted = {assignment.key: assignment for assignment in review.assignments}
        for key in [key for key in self._tasks if review.stop or key not in wanted]:
            self.cancel(key, "It was no longer needed.")
        for key, assignment in wanted.items():
            if key in self._tasks or not self._performer.has_work(assignment):
                continue
            if review.stop:
                self._performer.drop(key, "It was no longer needed.")
                continue
            # All that are unfinished, since the last of them may be dropped while an earlier one runs.
            for cell in assignment.cells:
                self._lanes[cell] = [task for task in self._lanes.get(cell, ()) if not task.done()]
            before = [task for cell in assignment.cells for task in self._lanes[cell]]
            task = asyncio.create_task(self._lane(assignment, self._seat(assignment), before))
            task.add_done_callback(lambda task, key=key: self._ended(key, task))  # type: ignore[misc]
            self._tasks[key] = task
            for cell in assignment.cells:
                self._lanes[cell].append(task)

    async def _lane(self, assignment: Assignment, seat: Seat, before: list["asyncio.Task[None]"]) -> None:
        if before:
            await asyncio.wait(before)
        await self._performer.perform(assignment, seat)

    def _ended(self, key: str, task: "asyncio.Task[None]") -> None:
        del self._tasks[key]
        self.seats.pop(key).leave()
        if not task.cancelled() and task.exception():
            self._failure = task.exception()
        self._changed.set()
