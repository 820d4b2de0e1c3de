"""Tests that differ only in their cell, which a report tells together."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

from procedures.test import Verdict, first_of
from station.report import formatting
from station.report.formatting import CheckJson
from station.report.model import Entry
from station.store.records import INTERRUPTED, StepRecord, TestRecord


@dataclass
class Alike:
    group: str
    clause: str
    title: str
    tests: list[TestRecord] = field(default_factory=list)

    @property
    def name(self) -> str:
        return f"{self.clause} {self.title}".strip()

    @property
    def verdict(self) -> Verdict:
        return first_of(test.verdict for test in self.tests)

    @cached_property
    def _turns(self) -> dict[str, list[int]]:
        turns: dict[str, list[int]] = {}
        for test in self.tests:
            turns.setdefault(test.cell, []).append(test.id)
        return turns

    def label(self, test: TestRecord) -> str:
        """The cell, and which of its turns this is where it had several."""
        turns = self._turns[test.cell]
        return test.cell if len(turns) == 1 else f"{test.cell} (turn {turns.index(test.id) + 1})"

    def requirements(self) -> list[dict[int, CheckJson]]:
        """For each thing that was measured, its checks by test."""
        found: dict[tuple[str, str, int], dict[int, CheckJson]] = {}
        for test in self.tests:
            seen: dict[str, int] = {}
            for check in test.checks:
                seen[check["name"]] = turn = seen.get(check["name"], 0) + 1
                found.setdefault((check["name"], formatting.limit_text(check), turn), {})[test.id] = check
        return list(found.values())


def gather(tests: Iterable[TestRecord]) -> list[Alike]:
    found: dict[tuple[str, str, str], Alike] = {}
    for test in tests:
        key = (test.group or "", formatting.clause_text(test.clause, test.current_clause), test.title)
        if test.verdict == "invalid":
            checks, observations = formatting.unjudged(test.checks), formatting.unjudged(test.observations)
            test = replace(test, checks=checks, observations=observations)
        found.setdefault(key, Alike(*key)).tests.append(test)
    for alike in found.values():
        alike.tests.sort(key=lambda test: formatting.natural(test.cell))
    clauses = [alike.clause for alike in found.values()]  # the variants of a test stay together
    return sorted(found.values(), key=lambda alike: (alike.group, clauses.index(alike.clause)))


def outcome(test: TestRecord, *, with_checks: bool = False) -> Entry:
    """The verdict, with what was missed where the figures beside it do not show that."""
    missed = [it["name"] for it in test.checks * with_checks + test.observations if it["verdict"] == "fail"]
    text = formatting.verdict_text(
        "not started" if test.state == "waiting" else test.verdict, test.deviations
    )
    return Entry(text, test.verdict, f"(not met: {'; '.join(missed)})" if missed else "")


def counts(step: StepRecord) -> bool:
    """Whether a step ran to its end, in a cycle that stands."""
    return not step.void and step.ended_by not in (None, INTERRUPTED)
