"""A station: one bench, connected and made safe, and the runs that share it."""

import asyncio
import re
import secrets
from collections.abc import Callable, Coroutine, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from sqlalchemy import Connection as Sql

from station.check.assess import assess
from station.clock import Clock
from station.config.plan import Plan
from station.errors import StationError
from station.execution.context import StationServices, TestContext
from station.execution.prompts import Prompts
from station.execution.sampling import Sampler
from station.hardware.bench import Hardware
from station.hardware.session import InstrumentSession, LinkEvent
from station.scheduling.cell_placement import Move
from station.scheduling.resources import BenchResources
from station.service.alerts import Alerts
from station.service.answers import store_answer
from station.service.recovery import RecoveredRun, instrument_facts, moves_on, refusal_of, take_over
from station.service.run_controller import RunController
from station.service.stored_run import StoredRun
from station.store.database import Database, StoreError
from station.store.questions import withdraw_open
from station.store.records import Question, RunRecord
from station.store.runs import add_run
from station.store.writer import BatchWriter
from station.version import VERSION

T = TypeVar("T")
_AT_ONCE_S = 20.0
_TWIN = re.compile(r"SIM[0-9]{6}")  # the serial numbers of `station simulate`


class Station:
    def __init__(
        self,
        hardware: Hardware,
        database: Database,
        clock: Clock,
        sampler: Sampler,
        alerts: Alerts,
        token: str,
        *,
        stays: bool,
    ) -> None:
        """With `stays`, runs wait for the observations that are owed at their end."""
        self.hardware, self.bench, self.clock, self.token = hardware, hardware.bench, clock, token
        self.writer = BatchWriter(database, clock)
        self.services = StationServices(clock, self.writer, hardware, Prompts(self.writer), sampler)
        self.resources = BenchResources(self.bench, clock, self._ask_moves)
        self.runs: dict[int, RunController] = {}
        self.on_run: Callable[[RunController], None] = lambda controller: None
        self.on_alert: Callable[[str, str], None] = lambda title, text: None
        self.failure: BaseException | None = None
        self.left_on: list[str] = []  # what could not be confirmed off at the end
        self.stops_chambers = True
        self._alerts, self._stays = alerts, stays
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._spawned: set[asyncio.Task[Any]] = set()
        self._placed_by: dict[int, str] = {}
        self._ending = False
        self._knows_bench = False  # where the cells are, and when outputs went off
        self._changed = asyncio.Event()
        self.writer.on_failure = self.fail
        self.services.prompts.on_ask.append(self._announce)
        self.services.on_blind = self._blind
        self.resources.allocator.is_usable = lambda channel: hardware.channels[channel].is_safe
        self.resources.allocator.on_chamber_free = lambda name: self.spawn(self._to_room(name))
        for connection in hardware.sessions.values():
            connection.listener = self._news

    @property
    def simulated(self) -> bool:
        identities = (connection.identity for connection in self.hardware.sessions.values())
        return self.clock.virtual or any(it and _TWIN.search(it.text) for it in identities)

    @property
    def has_switched_on(self) -> bool:
        return any(channel.was_used for channel in self.hardware.channels.values())

    async def open(self) -> list[str]:
        """Connect, and switch everything off. Returns what is wrong."""
        unsafe = await self.hardware.make_safe(doubt=True)
        return list(dict.fromkeys(unsafe + await self.hardware.connect()))

    # Runs.

    async def begin(self, plan: Plan, placed_by: str | None = None) -> RunController:
        """Start a plan. If its first cells were `placed_by` somebody, it does not ask for them."""
        assessment = await self.aside(lambda: assess(plan, self.bench))
        assessment.raise_if_refused()
        run = RunRecord(
            started_unix_s=self.clock.now(),
            today=plan.today,
            dry=self.clock.virtual,
            simulated=self.simulated,
            version=VERSION,
            standard=plan.standard,
            designation=str(plan.cell.designation),
            rated_ah=plan.cell.rated_ah,
            series=plan.cell.series,
            manufactured=plan.cell.manufactured,
            title=plan.title,
            customer=plan.customer,
            report_number=plan.report_number,
            operator=plan.operator,
            lot=plan.lot,
            seed=plan.simulate.seed if self.clock.virtual else secrets.randbelow(10**6),
            assessment=assessment.to_json(),
            station=self.token,
        )
        await self.writer.call(lambda connection: add_run(connection, run, plan.source, self.bench.source))
        if placed_by:
            self._placed_by[run.id] = placed_by
        controller = self._hold(StoredRun(run, plan, {}, []))
        controller.dispatcher.owner.prewired = placed_by is not None
        self._note_instruments(controller, {})
        await controller.take(controller.dispatcher.review())
        self._tasks[run.id] = self.spawn(self._conduct(controller))
        return controller

    async def refusals(self, run_ids: Sequence[int]) -> dict[int, StationError]:
        """Those of these stored runs that cannot go on here."""
        refusal = partial(refusal_of, self.writer.database, bench=self.bench, sessions=self.hardware.sessions)
        return await self.aside(lambda: {it: error for it in run_ids if (error := refusal(it))})

    async def resume(self, run_ids: Sequence[int], who: str | None) -> None:
        """Carry on with stored runs. Where a person asks for it, paused and stopped ones go on too."""
        for refusal in (await self.refusals(run_ids)).values():
            raise refusal  # before anything is written

        def load(connection: Sql) -> list[RecoveredRun]:
            free = [it for it in run_ids if it not in self.runs]  # two people may ask at once
            return [take_over(connection, it, self.token, self.bench, self.clock.now(), who) for it in free]

        recovered_runs = await self.writer.call(load)
        if not self._knows_bench:
            self._knows_bench = True
            await self._recall(recovered_runs, run_ids)
        for recovered in recovered_runs:
            controller = self._hold(recovered.stored)
            controller.paused, controller.last_cells = recovered.paused, recovered.last_cells
            self._note_instruments(controller, recovered.instruments)
            controller.dispatcher.restore()
        for recovered in recovered_runs:
            controller = self.runs[recovered.stored.run.id]
            await controller.take(controller.dispatcher.review())
            self._tasks[controller.run.id] = self.spawn(self._conduct(controller))
            await controller.judge_those_asking()

    async def _recall(self, recovered_runs: list[RecoveredRun], run_ids: Sequence[int]) -> None:
        for recovered in recovered_runs:
            for name, off_s in recovered.switched_off.items():
                if (channel := self.hardware.channels.get(name)) and channel.flowed_until_s is None:
                    channel.flowed_until_s = off_s
        if self.clock.virtual:
            moves = [move for it in recovered_runs for move in it.stored.moves()]
        else:
            moves = await self.writer.call(lambda connection: moves_on(connection, self.bench))
        # Another run's cell may have taken a channel since. It has ousted ours, but need not be there now.
        # In a chamber it is taken to be, so that somebody is asked to look before that goes hot or cold.
        placement, channels = self.resources.placement, self.bench.channels
        placement.apply(move for _, move in sorted(moves, key=lambda move: move[0]))
        gone = [(name, it) for name, it in placement.wired.items() if it[0] not in (*run_ids, *self.runs)]
        placement.apply(
            Move(*it, None, name) for name, it in gone if not (name in channels and channels[name].chamber)
        )

    def _hold(self, stored: StoredRun) -> RunController:
        controller = self.runs[stored.run.id] = RunController(
            self.services, self.resources, stored, self.warn, stays=self._stays
        )
        self.on_run(controller)
        for connection in self.hardware.sessions.values():
            if connection.trouble:
                self._tell_lost(controller, connection)
        return controller

    async def _conduct(self, controller: RunController) -> None:
        run = controller.run
        with suppress(asyncio.CancelledError):
            await controller.dispatcher.run()
        if run.state == "stopped":
            for key in controller.keys_of(None):
                controller.drop(key, run.reason)
        await controller.tidy([])
        run.duration_s = controller.now_s()
        controller.stored.conclude(controller.dispatcher.review())
        if run.state == "finished":
            controller.event("finish", f"The run finished: {run.verdict}.")
        controller.alert(f"the run {_ENDINGS[run.state]}", f"{run.verdict}. {run.reason}".strip())
        self.writer.save_run(run)
        await self.writer.call(lambda connection: withdraw_open(connection, run.id, of_the_run=True))
        del self.runs[run.id], self._tasks[run.id]
        self._changed.set()

    async def stop(self, controller: RunController, who: str) -> None:
        controller.run.state, controller.run.reason = "stopped", f"{who} stopped it."
        controller.event("stop", f"{who} stopped the run.", who=who)
        task = self._tasks[controller.run.id]
        task.cancel()
        await asyncio.wait([task])

    # People.

    async def _ask_moves(self, run_id: int, text: str, moves: list[Move]) -> bool:
        controller, prompts = self.runs[run_id], self.services.prompts
        question = Question(
            run_id=run_id,
            key=f"place/{secrets.token_hex(8)}",
            topic="place",
            text=text,
            data={"moves": [list(move) for move in moves]},
            asked_s=controller.now_s(),
        )
        # That holds only at the start, and not where it would oust a cell that a run here still needs.
        who, wired = self._placed_by.pop(run_id, None), self.resources.placement.wired
        ousts = any(
            move.to is None or (move.to in wired and wired[move.to][0] in self.runs) for move in moves
        )
        if who and controller.now_s() < _AT_ONCE_S and not ousts:
            question = await prompts.pose(question, quietly=True)
            await self.answer(question.id, run_id, {}, who)
            return False
        question = await prompts.pose(question)
        try:
            await prompts.answer_to(question)
        except asyncio.CancelledError:
            if not self._ending:
                self.spawn(prompts.withdraw(question))
            raise
        return True

    async def answer(
        self, question_id: int, run_id: int, values: Mapping[str, Any], who: str, amend: bool = False
    ) -> None:
        controller = self.runs[run_id]
        at_s = controller.now_s()
        question = await self.writer.call(
            lambda sql: store_answer(sql, question_id, values, who, at_s, amend)
        )
        self.services.prompts.deliver(question)
        await controller.answered(question)

    def _announce(self, question: Question) -> None:
        about = f" about {question.cell}" if question.cell else ""
        self.runs[question.run_id].alert(f"question {question.id}{about}", question.text)

    def warn(self, title: str, text: str) -> None:
        title = f"SIMULATED: {title}" if self.simulated else title
        self._alerts.send(title, text)
        self.on_alert(title, text)

    def _blind(self, context: TestContext, cause: str) -> None:
        self.runs[context.run.id].alert(
            f"{context.lease.channel} is off until it can be read", f"On it, {cause}.", context.record
        )

    # Instruments.

    def _news(self, connection: InstrumentSession, news: LinkEvent, text: str) -> None:
        for controller in self.runs.values():
            if news == "lost":
                self._tell_lost(controller, connection)
            else:
                controller.event("hiccup", f"{text.rstrip('.')}.")
            if news == "back":
                self._note_instruments(controller, controller.instruments)
        self.resources.allocator.reconsider()

    def _tell_lost(self, controller: RunController, connection: InstrumentSession) -> None:
        controller.alert(
            f"{connection.name} is lost", f"{connection.trouble or 'It did not answer for a moment'}."
        )

    def _note_instruments(self, controller: RunController, known: Mapping[str, Mapping[str, Any]]) -> None:
        controller.instruments = dict(known)
        for name, connection in self.hardware.sessions.items():
            facts = instrument_facts(connection)
            if facts and facts != known.get(name):
                controller.instruments[name] = facts
                controller.event("instrument", f"{name} is {facts['identity']}.", data=facts)
        if self.simulated and not controller.run.simulated:
            controller.run.simulated = True
            self.writer.save_run(controller.run)

    async def replace(self, name: str, who: str) -> None:
        """Accept whichever instrument now answers under this name."""
        connection = self.hardware.sessions[name]
        before = connection.identity
        await connection.accept_replacement()
        for controller in self.runs.values():
            was = f", which was {before.text}" if before else ""
            controller.event("replace", f"{who} replaced {name}{was}.", who=who, data={"name": name})
            self._note_instruments(
                controller, {key: it for key, it in controller.instruments.items() if key != name}
            )

    async def _to_room(self, name: str) -> None:
        if not self._ending and name not in self.resources.allocator.chamber_groups:
            await self.hardware.rest_chamber(name)

    # Ending.

    async def aside(self, work: Callable[[], T]) -> T:
        """Do slow thinking on a thread, so that the channels go on being sampled."""
        return work() if self.clock.virtual else await asyncio.to_thread(work)

    def spawn(self, work: Coroutine[Any, Any, object]) -> "asyncio.Task[Any]":
        """Run a coroutine whose failure must bring the station down safely, and not pass unseen."""
        task = asyncio.create_task(work)
        self._spawned.add(task)
        task.add_done_callback(self._spawned_done)
        return task

    def _spawned_done(self, task: "asyncio.Task[Any]") -> None:
        self._spawned.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self.fail(error)

    def fail(self, error: BaseException) -> None:
        if self.failure is None:
            self.failure = error
            cause = error.cause if isinstance(error, StationError) else f"{type(error).__name__}: {error}"
            self.warn("The station is switching off", cause)
        self.end()

    def end(self) -> None:
        """Make `wait` return."""
        self._ending = True
        self._changed.set()

    def die(self) -> None:
        """End as a killed process would: with no more writes, commands or alerts. For rehearsing a crash."""
        self.writer.close()
        self.hardware.close()
        self._alerts, self.on_alert = Alerts(), lambda title, text: None
        self.end()

    async def wait(self, *, for_ever: bool = False) -> None:
        """Until the runs are over, or the station is told to end."""
        while not self._ending and (for_ever or self._tasks):
            self._changed.clear()
            await self._changed.wait()

    async def close(self) -> None:
        """Switch everything off and confirm it, whatever has gone wrong, and store how the runs stand."""
        self._ending = True
        try:
            spawned = list(self._spawned)
            for task in spawned:
                task.cancel()
            await self.resources.close()
            await asyncio.gather(*spawned, return_exceptions=True)
        finally:
            self.left_on = await self.hardware.make_safe(doubt=not self.clock.virtual)
            if self.stops_chambers:
                self.left_on += await self.hardware.stop_chambers()
        if self.left_on:
            self.warn("An output may still be on", " ".join(f"{it}." for it in self.left_on))
        with suppress(StoreError, asyncio.CancelledError):
            await self.writer.call(lambda connection: None)
        self.writer.close()


_ENDINGS = {
    "finished": "has finished",
    "asking": "waits for an observation",
    "stopped": "was stopped",
    "paused": "is left paused",
    "interrupted": "was interrupted",
}
