"""Everything around the station in a dry run: the bench, the cells, and the hands that move them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from math import inf
from typing import TYPE_CHECKING

from procedures.outline import outline
from procedures.steps import Short, Value
from sim.cell import Cell
from sim.faults import NOT_THE_BENCH, Fault
from sim.foresight import seconds_until_moved
from sim.visa import resource_manager
from station.clock import Clock
from station.config.bench import Bench
from station.config.plan import Plan, Simulate
from station.evaluation.breakdown import BENCH, CELL, FAULT, RETRY
from station.programs.batch import expected_sheet
from station.simulation.build import build_rig
from station.simulation.cyclers import for_dry_run
from station.simulation.sampling import SparseSampler
from station.store.records import Question, StepRecord

if TYPE_CHECKING:
    from pyvisa import ResourceManager

_NOT_TO_MEND = NOT_THE_BENCH | {"reading_noise", "slow_replies", "no_serial_number"}
_MOST_RETRIES = 3  # for one test, before the operator gives it up


class World:
    """The simulated bench and cells of a dry run, and the operator who moves and inspects them."""

    def __init__(self, bench: Bench, simulate: Simulate, clock: Clock, longest_s: float = inf) -> None:
        """Faults are timed from now. No channel goes unsampled for longer than `longest_s`."""
        self.bench = bench = for_dry_run(bench, self)
        self.rig = build_rig(bench, simulate, clock.now, clock.block)
        self._room_c = simulate.room_c
        self._faults, self._retries = simulate.faults, Counter[int | None]()
        self._plans: dict[int, Plan] = {}
        self._names: dict[tuple[int, str], str] = {}
        spans = [(it.at_s, it.duration_s) for it in simulate.faults]
        spans += [(it.at_s, it.duration_s) for it in simulate.outages]
        moments_s = [at_s for at_s, _ in spans] + [at_s + length_s for at_s, length_s in spans if length_s]
        moments_s += [] if simulate.disk_full_at_s is None else [simulate.disk_full_at_s]
        self.sampler = SparseSampler(self._foresee_s, [clock.now() + at_s for at_s in moments_s], longest_s)

    def manager(self) -> "ResourceManager":
        return resource_manager(self.rig, {name: it.address for name, it in self.bench.instruments.items()})

    def _foresee_s(self, channel: str, change_v: float, within_s: float) -> float:
        return seconds_until_moved(self.rig.channels[channel], change_v, within_s)

    def add_plan(self, run_id: int, plan: Plan) -> None:
        self._plans.setdefault(run_id, plan)

    def _name(self, run_id: int, cell: str) -> str:
        """A cell's name in the rig, which seeds its noise, and so must not depend on the run's number."""
        if (run_id, cell) not in self._names:
            name = self._names[run_id, cell] = f"{list(self._plans).index(run_id)}/{cell}"
            simulate = self._plans[run_id].simulate
            self.rig.add_cell(name, simulate.cells.get(cell, simulate.default))
        return self._names[run_id, cell]

    def cell(self, run_id: int, cell: str) -> Cell:
        return self.rig.cell(self._name(run_id, cell))

    def warm_up(self, steps: Iterable[StepRecord]) -> None:
        """Send each chamber towards the temperature at which its record leaves it."""
        for step in sorted(steps, key=lambda it: it.start_s):
            channel = self.bench.channels.get(step.channel or "")
            if channel and channel.chamber and step.ambient_c is not None:
                self.rig.channels[channel.name].air.control(step.ambient_c)

    def relive(self, run_id: int, steps: Iterable[StepRecord], now_s: float) -> None:
        """Put cells through what their record holds, so that a dry run can resume in another process."""
        lives: dict[str, list[StepRecord]] = {}
        for step in sorted(steps, key=lambda it: it.start_s):
            if step.channel or step.kind == "rest":
                lives.setdefault(step.cell, []).append(step)
        for name, life in lives.items():
            cell = self.cell(run_id, name)
            for step, next_s in zip(life, [*(it.start_s for it in life[1:]), now_s], strict=True):
                airs_c = (step.mean_ambient_c, step.ambient_c, self._room_c)
                ambient_c = next(it for it in airs_c if it is not None)
                for current_a, left_s in (
                    (step.current_a or 0.0, step.duration_s),
                    (0.0, next_s - step.end_s),
                ):
                    while left_s > 1e-6:
                        left_s -= cell.advance(current_a, left_s, ambient_c)

    def place(self, run_id: int, cell: str, channel: str | None) -> None:
        self.rig.place(self._name(run_id, cell), channel)

    def carry_out(self, question: Question) -> None:
        """Make true what an answer says was done."""
        data = question.data or {}
        for run_id, cell, to, off in data.get("moves", ()):
            wired = self.rig.channels[off].specimen if off else None
            if to or (wired and wired.cell is self.cell(run_id, cell)):
                self.place(run_id, cell, to)
        if question.topic == "wire_string":
            self._short(question.run_id, data["cells"], data["channel"])

    def _short(self, run_id: int, cells: Sequence[str], channel: str) -> None:
        plan = self._plans[run_id]
        steps = (step for test in plan.all_tests() for step in outline(test, plan.cell, plan.today).steps)
        ohm = next(step.ohm for step in steps if isinstance(step, Short))
        self.rig.short_string([self._name(run_id, cell) for cell in cells], channel, ohm)

    def _begun(self) -> list[Fault]:
        return [it for it in self._faults if it.at_s <= self.rig.elapsed_s and it.kind not in _NOT_TO_MEND]

    def _is_mended(self) -> bool:
        """Whether the bench has had a fault, and has none now."""
        begun = self._begun()
        return bool(begun) and all(it.passes for it in begun)

    def mending_s(self, question: Question) -> float:
        """How long the operator needs for a question. One about a fault takes until that has passed."""
        if question.topic not in (FAULT, "contact"):
            return 0.0
        ends_s = [it.at_s + it.duration_s + 1 for it in self._begun() if it.duration_s]
        return max([0.0, *(end_s - self.rig.elapsed_s for end_s in ends_s)])

    def observe(self, question: Question, cells: Sequence[str]) -> dict[str, Value]:
        """What an operator who looked at these cells would enter."""
        plan = self._plans[question.run_id]
        if question.topic == "sheet":
            return expected_sheet(plan, plan.simulate.answers)
        values: dict[str, Value] = {field["name"]: field["expected"] for field in question.fields}
        specimens = [self.cell(question.run_id, cell) for cell in cells]
        seen: dict[str, Value] = {
            "leak": any(cell.leaked for cell in specimens),
            "burst": any(cell.burst for cell in specimens),
            "fire": any(cell.burst for cell in specimens),
            "resistance": round(1000 * specimens[0].ac_ohm, 3) if specimens else 0.0,
        }
        if question.topic == FAULT:
            is_cell = any(self.rig.is_cell_at_fault(self._name(question.run_id, cell)) for cell in cells)
            seen[FAULT] = CELL if is_cell else RETRY if self._is_mended() else BENCH
        elif question.topic in ("flat", "contact") and question.data:
            channel = question.data["channel"]
            seen |= dict.fromkeys(values, not (channel and self.rig.has_wiring_fault(channel)))
        given = {name: value for cell in cells for name, value in plan.simulate.answers.get(cell, {}).items()}
        values = {name: (seen | given).get(name, value) for name, value in values.items()}
        if values.get(FAULT) == RETRY:
            self._retries[question.test_id] += 1
            if self._retries[question.test_id] > _MOST_RETRIES or RETRY not in question.fields[0]["choices"]:
                values[FAULT] = BENCH
        return values
