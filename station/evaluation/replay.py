"""Steps through a procedure, and replays it against a stored record to find where that ends."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import groupby
from typing import cast

from procedures.steps import (
    Ask,
    Conclusion,
    Cycle,
    Discharge,
    Ending,
    Result,
    Short,
    Step,
    Value,
)
from procedures.test import Test
from station.evaluation.errors import TestInvalid
from station.store.records import INTERRUPTED, StepRecord

# Stored in every record: a name may be added only if steps of earlier releases have it as None.
_IDENTIFYING = (
    *("rate_it", "duration_s", "longest_s", "months", "until_v", "minus_dv_v", "dt_dt_k_per_min"),
    *("ohm", "topic"),
)


@lru_cache(maxsize=1024)
def fingerprint(step: Step) -> str:
    """What a step asks for, without its wording, which a later release may improve."""
    values = [(name, getattr(step, name, None)) for name in _IDENTIFYING] + [("at_c", step.ambient.target_c)]
    words = [f"{name}={it if isinstance(it, str) else f'{it:.6g}'}" for name, it in values if it is not None]
    return " ".join([step.kind, *words])


class ProcedureCursor:
    """A procedure, stopped at the next cycle that it asks for."""

    def __init__(self, test: Test) -> None:
        self.conclusions: list[Conclusion] = []
        self.cycle: Cycle | None = None  # None at the end
        self._bare = False  # the request is a lone step, which `cycle` wraps
        self.turn = -1
        self.last_cycle: Cycle | None = None
        self.cell_destroyed = False  # an earlier request reversed or shorted the cell
        self._generator = test.procedure()
        self._advance(None)

    def _advance(self, reply: object) -> None:
        self.turn += 1
        try:
            item = self._generator.send(reply)
            while isinstance(item, Conclusion):
                self.conclusions.append(item)
                item = next(self._generator)
        except StopIteration:
            self.cycle = None
            return
        except Exception as error:  # a laboratory's own code, which must not bring the station down
            raise TestInvalid(f"The procedure raised {type(error).__name__}: {error}") from error
        self._bare = not isinstance(item, Cycle)
        self.cycle = item if isinstance(item, Cycle) else Cycle((item,))
        if not self.cycle.steps or not all(isinstance(step, Step) for step in self.cycle.steps):
            raise TestInvalid(f"The procedure yielded {item!r}, which is not a step")

    def feed(self, results: Sequence[Result]) -> None:
        assert self.cycle is not None
        self.last_cycle = self.cycle
        self.cell_destroyed = self.cell_destroyed or any(map(destroys_cell, self.cycle.steps))
        self._advance(results[0] if self._bare else tuple(results))

    @property
    def closing(self) -> Ask | None:
        """The request, if it is one of the questions that end a test."""
        step = self.cycle.steps[0] if self.cycle and len(self.cycle.steps) == 1 else None
        return step if isinstance(step, Ask) and step.closing else None


def destroys_cell(step: Step) -> bool:
    """Whether it may leave a good cell with no voltage."""
    return isinstance(step, Short) or (isinstance(step, Discharge) and step.forced)


def steps_of(cycle: Cycle, attempt: int) -> tuple[Step, ...]:
    return (cycle.redo or ()) + cycle.steps if attempt else cycle.steps


def has_ended(parts: Sequence[StepRecord]) -> bool:
    return bool(parts) and parts[-1].ended_by not in (None, INTERRUPTED)


def result_of(parts: Sequence[StepRecord], series: int, answers: Mapping[int, Mapping[str, Value]]) -> Result:
    """A step's result, from its records. A running test gets its results this way too, so replay agrees."""
    last = parts[-1]
    values = answers.get(last.question_id, {}) if last.question_id else {}
    return Result(
        duration_s=sum(part.duration_s for part in parts),
        ended_by=cast(Ending, last.ended_by),
        capacity_ah=sum(part.capacity_ah for part in parts),
        end_v=None if last.end_v is None else last.end_v / series,
        end_a=None if last.end_a is None else abs(last.end_a),
        rise_k=last.rise_k,
        ohm=float(values["resistance"]) / 1000 if last.kind == "resistance" and values else last.ohm,
        answers=values,
    )


def replay(
    test: Test, records: Sequence[StepRecord], series: int, answers: Mapping[int, Mapping[str, Value]]
) -> tuple[ProcedureCursor, list[StepRecord]]:
    """The procedure at its first unfinished request, and the records of the last attempt at that."""
    cursor = ProcedureCursor(test)
    for turn, group in groupby((it for it in records if it.position is not None), lambda it: it.turn):
        rows = list(group)
        if cursor.cycle is None or cursor.turn != turn:
            raise TestInvalid(f'The record holds "{rows[0].text}", which the procedure no longer asks for')
        rows = [row for row in rows if row.attempt == rows[-1].attempt]
        steps = steps_of(cursor.cycle, rows[-1].attempt)
        parts: list[list[StepRecord]] = [[] for _ in steps]
        for row in rows:
            assert row.position is not None
            asked = fingerprint(steps[row.position]) if row.position < len(steps) else "nothing"
            if asked != row.asked:
                raise TestInvalid(
                    f'The record holds "{row.asked}", where the procedure now asks for "{asked}"'
                )
            parts[row.position].append(row)
        if rows[-1].void or not has_ended(parts[-1]):
            return cursor, rows
        cursor.feed([result_of(it, series, answers) for it in parts[-len(cursor.cycle.steps) :]])
    return cursor, []
