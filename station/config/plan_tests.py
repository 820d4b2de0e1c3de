"""Turns one [[test]] table into the tests, the approval or the batch acceptance that it means."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

from procedures.approval import Approval, Changes, GroupChange, approval_for
from procedures.batch import Batch, InspectionChange, batch_for
from procedures.catalogue import scheme_of, select
from procedures.cell import Cell
from procedures.custom_test import own_test
from procedures.options import Bounds, Options
from procedures.outline import outline
from procedures.quantity import parse_rate
from procedures.sentences import parse_step
from procedures.steps import Charge, Discharge, Procedure, Rest, Short, Step
from procedures.stored_format import is_format_1, reading_as_format
from procedures.test import ProcedureError, Test
from procedures.text_input import listed
from station.config.files import Attachments
from station.config.keys import at
from station.config.own_code import failure, load_procedure
from station.config.plan_keys import OptionKeys, TestKeys

# The plan's key for each name that the procedures give in an error, where the two differ.
_KEYS = {
    "rates": "rate",
    "stop_at_requirement": "stop",
    "literal_count": "count_to",
    "minus_dv_v": "minus_dv",
    "dt_dt_k_per_min": "dt_dt",
    "final_v": "final_voltage",
    "storage_months": "storage",
    "minima_mm": "minima",
    "has_tabs": "tabs",
    "weight_g": "min_weight",
    "open_circuit_v": "min_open_circuit_voltage",
}
_ELSEWHERE = {"standard": "standard"} | {
    key: f"cell.{key}" for key in ("designation", "manufactured", "nominal_voltage", "rated_capacity")
}


@dataclass(frozen=True)
class TestReader:
    """Reads one [[test]] table, and gives each error the key that caused it."""

    __test__ = False  # not for pytest to collect

    standard: str
    cell: Cell
    today: date
    attachments: Attachments
    keys: TestKeys
    place: str  # such as test[2]

    def read(self) -> list[tuple[Test, ...]] | Approval | Batch:
        keys = self.keys
        kinds = [key for key in ("clause", "steps", "procedure") if getattr(keys, key) is not None]
        if len(kinds) != 1:
            cause = (
                f"This test has both {listed(kinds, 'and')}." if kinds else "This test says nothing to do."
            )
            with at(self.place):
                raise ProcedureError(cause, "Give it one of clause, steps or procedure.")
        if keys.steps is not None:
            return [(self._from_steps(keys.steps),)]
        if keys.procedure is not None:
            return [(self._from_code(keys.procedure),)]
        assert keys.clause is not None
        with self._placed("clause"):
            scheme = scheme_of(self.standard, keys.clause)
        if scheme:
            return self._approval() if scheme == "approval" else self._batch()
        with self._placed("clause"):
            self._allow("a clause's test", "clause", "name", *OptionKeys.names())
            tests = select(self.standard, self.cell, keys.clause, self._options(), self.today)
        if keys.name:
            return [
                tuple(replace(t, title=f"{keys.name}: {t.title}") for t in variants) for variants in tests
            ]
        return tests

    @contextmanager
    def _placed(self, default: str, changes: str = "") -> Iterator[None]:
        """Give an error from the procedures its plan key, which is `default` if it names none."""
        try:
            yield
        except ProcedureError as error:
            key = changes if error.key == "changes" else _KEYS.get(error.key, error.key) or default
            if getattr(self.keys, key, "") is None and key.startswith("min_"):
                key = key.replace("min_", "max_")
            with at(_ELSEWHERE.get(key, f"{self.place}.{key}")):
                raise ProcedureError(error.cause, error.remedy) from None

    def _allow(self, what: str, *allowed: str) -> None:
        for key in sorted(self.keys.model_fields_set - set(allowed)):
            raise ProcedureError(f"This has no effect on {what}.", "Leave it out.", key)

    def _steps(self, sentences: Iterable[str], key: str) -> list[Step]:
        steps = []
        for number, sentence in enumerate(sentences, 1):
            try:
                steps.append(parse_step(sentence, self.cell))
            except ProcedureError as error:
                raise ProcedureError(error.cause, error.remedy, f"{key}[{number}]") from None
        return steps

    def _from_steps(self, sentences: list[str]) -> Test:
        keys = self.keys
        with self._placed("steps"):
            self._allow("a test of your own steps", "name", "steps", "repeat", "minimum", "ambient")
            steps = self._steps(sentences, "steps")
            test = own_test(keys.name or "Own test", steps, keys.repeat, keys.minimum, keys.ambient)
        return replace(test, hazardous=any(map(_is_hazardous, steps)))

    def _from_code(self, written: str) -> Test:
        with self._placed("procedure"):
            self._allow("a procedure in Python", "name", "procedure")
            function = load_procedure(written, self.attachments, f"{self.place}.procedure")
            procedure = partial(function, self.cell)
            test = Test(
                self.keys.name or function.__name__,
                partial(_as_format_1, procedure) if is_format_1() else procedure,
            )
            try:
                found = outline(test, self.cell, self.today)
            except ProcedureError:
                raise
            except (Exception, SystemExit) as error:
                raise failure(written.rpartition(":")[0].strip(), error) from None
            if not found.steps:
                raise ProcedureError("The procedure yields no step.", "Yield a Charge, Discharge or Rest.")
        cells = 1 + max(cycle.member for cycle in found.cycles)
        return replace(test, hazardous=any(map(_is_hazardous, found.steps)), cells=cells)

    def _approval(self) -> Approval:
        keys = self.keys
        groups = {
            letter: GroupChange(g.samples, g.tolerated, None if g.clauses is None else tuple(g.clauses))
            for letter, g in keys.groups.items()
        }
        with self._placed("clause", changes="groups" if groups else "tolerated"):
            self._allow("a type approval", "clause", "deal_seed", "tolerated", "groups", *OptionKeys.names())
            changes = Changes(groups, keys.tolerated)
            return approval_for(self.standard, self.cell, self._options(), self.today, changes)

    def _batch(self) -> Batch:
        keys = self.keys
        changes = {
            name.lower(): InspectionChange(i.level, i.aql, i.samples, i.tolerated)
            for name, i in keys.inspections.items()
        }
        with self._placed("clause", changes="inspections"):
            self._allow("a batch acceptance", "clause", "lot_size", "inspections", *OptionKeys.names())
            if keys.lot_size is None:
                remedy = "Add the number of cells delivered, such as lot_size = 5000."
                raise ProcedureError("Batch acceptance needs the size of the lot.", remedy, "lot_size")
            return batch_for(self.standard, self.cell, keys.lot_size, self._options(), self.today, changes)

    def _options(self) -> Options:
        keys = self.keys
        for key in OptionKeys.names():
            if getattr(keys, key) == []:
                raise ProcedureError("This list is empty.", "Fill it, or leave it out.", key)
        try:
            rates = keys.rate and tuple(parse_rate(rate, self.cell.rated_ah) for rate in keys.rate)
        except ProcedureError as error:
            raise ProcedureError(error.cause, error.remedy, "rate") from None
        charge = []
        for step in self._steps(keys.charge or (), "charge"):
            if not isinstance(step, Charge | Rest):
                raise ProcedureError(
                    "The maker's charge has a discharge.", "Give charges and rests.", "charge"
                )
            charge.append(step)
        if charge and not any(isinstance(step, Charge) for step in charge):
            raise ProcedureError("The maker's charge has only rests.", "Add a charge.", "charge")
        return Options(
            rates=rates or None,
            discharge=keys.discharge,
            stop_at_requirement=keys.stop == "requirement",
            literal_count=keys.count_to == "last cycle run",
            conditioning=keys.conditioning,
            minus_dv_v=keys.minus_dv,
            dt_dt_k_per_min=keys.dt_dt,
            charge=tuple(charge) or None,
            final_v=keys.final_voltage,
            storage_months=tuple(keys.storage or ()) or None,
            stored=keys.stored,
            minima_mm=keys.minima,
            vented=keys.vented,
            has_tabs=keys.tabs,
            alternatives=tuple(keys.alternatives or ()) or None,
            weight_g=_bounds(keys.min_weight, keys.max_weight),
            open_circuit_v=_bounds(keys.min_open_circuit_voltage, keys.max_open_circuit_voltage),
        )


def _as_format_1(start: Callable[[], Procedure]) -> Procedure:
    """Run a laboratory's stored procedure by the rules of format 1, which let a check have any unit."""
    procedure, reply = start(), None
    while True:
        with reading_as_format(1):
            try:
                item = procedure.send(reply)
            except StopIteration:
                return
        reply = yield item


def _bounds(low: float | None, high: float | None) -> Bounds | None:
    return None if low is None and high is None else (low, high)


def _is_hazardous(step: Step) -> bool:
    reverses = isinstance(step, Discharge) and (
        step.forced or (step.until_v is not None and step.until_v <= 0)
    )
    return reverses or isinstance(step, Short)
