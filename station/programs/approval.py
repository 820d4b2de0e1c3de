"""Runs a type approval: shares the cells among its groups, counts defectives, and uses the spare."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from hashlib import sha256
from itertools import islice
from typing import Any

from procedures.approval import Approval, Group
from procedures.outline import outline
from procedures.steps import ANY_ROOM, Ask, Field, Value
from procedures.test import Test, Verdict, first_of
from station.config.plan import Plan
from station.evaluation.time_windows import is_shelved
from station.programs.program import Review
from station.programs.retests import RetestHistory, cells_named, follow

GO_ON = "go_on"
_GO_ON_FIELD = Field(GO_ON, "Go on with the remaining tests", False)


@dataclass
class _Sample:
    """One place in a group: the cell allotted to it, and then the spare if that takes over."""

    group: Group
    cell: str
    tests: tuple[Test, ...]
    histories: list[RetestHistory]
    excused: bool = False  # it dropped out of group A, and the spare makes up the number

    def follow(self, cell: str, verdicts: Mapping[str, Verdict]) -> RetestHistory:
        letter = self.group.letter
        steps = [(f"{letter}{number}", test) for number, test in enumerate(self.tests, 1)]
        return follow(cell, steps, verdicts, group=letter, sample=None if cell == self.cell else self.cell)

    def defective(self, position: int | None = None) -> str | None:
        """The cell that failed that test, or any test."""
        for history in self.histories:
            if history.failed if position is None else history.results.get(position) == "fail":
                return history.cell
        return None

    @property
    def lost(self) -> Test | None:
        """The invalid test that leaves this place without a result that the approval needs."""
        last, group = self.histories[-1], self.group
        if last.lost is None or self.excused:
            return None
        # A defective cannot count twice, so only a test with a tolerance of its own can still matter.
        strict = (n for n, test in enumerate(self.tests) if group.tolerated_in(test) < group.tolerated)
        if self.defective() and all(any(n in history.results for history in self.histories) for n in strict):
            return None
        return last.lost

    @property
    def waiting(self) -> bool:
        return any(history.waiting for history in self.histories)

    @property
    def stopped(self) -> bool:
        return self.histories[-1].stopped

    @property
    def done(self) -> int:
        if self.waiting or self.stopped or self.lost:
            return len(self.histories[-1].results)
        return len(self.tests)


class TypeApproval:
    """Says which tests an approval asks for next, and whether the type is approved."""

    def __init__(self, plan: Plan, approval: Approval, seed: int) -> None:
        self._approval, self._ids, self._seed = approval, plan.ids, seed
        self._deal = deal(approval, plan.ids, seed)

        def urgency(group: Group) -> tuple[bool, ...]:
            """Storage has fixed dates, chambers are scarce, and retention soon gives its channels back."""
            steps = [step for tests in group.tests for step in outline(tests[0], plan.cell, plan.today).steps]
            at_room = all(step.ambient.is_room for step in steps)
            return (not group.is_storage, at_room, not any(map(is_shelved, steps)))

        self._dealt = sorted(approval.groups[1:], key=urgency)

    def review(self, verdicts: Mapping[str, Verdict], answers: Mapping[str, Mapping[str, Value]]) -> Review:
        samples, replaced = self._samples(verdicts)
        everyone = [sample for group in samples.values() for sample in group]
        defectives = _defectives(everyone)
        failure = self._failure(samples, len(defectives))
        waiting = [letter for letter, group in samples.items() if any(sample.waiting for sample in group)]
        verdict, reason, provisional = self._verdict(everyone, failure, waiting, len(defectives))
        choice = answers.get(GO_ON, {}).get(GO_ON)
        asking = bool(failure) and (bool(waiting) or choice is not None)
        text = f"{reason} Do you want to go on with the remaining tests?"
        approval = self._approval
        return Review(
            tuple(
                item for sample in everyone for history in sample.histories for item in history.assignments
            ),
            verdict,
            reason,
            more=bool(waiting),
            hold=asking and choice is None,
            stop=asking and choice is not None and not choice,
            questions={GO_ON: Ask(GO_ON, text, (_GO_ON_FIELD,), ambient=ANY_ROOM)} if asking else {},
            summary={
                "kind": "approval",
                "clause": approval.clause,
                "table": approval.table,
                "seed": self._seed,
                "provisional": provisional,
                "spare": self._deal.spare if len(samples) > 1 else None,
                "spare_replaces": replaced,
                "defectives": len(defectives),
                "tolerated": approval.tolerated,
                "changes": list(approval.changes),
                "deviations": list(approval.deviations),
                "groups": [_row(group, samples.get(group.letter, [])) for group in approval.groups],
            },
        )

    def _samples(self, verdicts: Mapping[str, Verdict]) -> tuple[dict[str, list[_Sample]], str | None]:
        """The groups that have begun, in their order of service, and the cell that the spare replaces."""
        spare = self._deal.spare
        first = _places(self._approval.groups[0], self._ids)
        for sample in first:
            sample.histories.append(sample.follow(sample.cell, verdicts))
        samples = {"A": first}
        dropped = [sample for sample in first if sample.lost]
        if len(dropped) > 1:
            return samples, None
        replaced = None
        for sample in dropped:
            sample.excused, replaced = True, sample.cell
        if any(sample.waiting or sample.stopped for sample in first):
            return samples, None
        dealt: list[_Sample] = []
        for group in self._dealt:
            samples[group.letter] = _places(group, self._deal.groups[group.letter])
            dealt += samples[group.letter]
        for sample in dealt:
            sample.histories.append(
                sample.follow(spare if sample.cell == replaced else sample.cell, verdicts)
            )
        if replaced is None:
            replaced = self._use_spare(dealt, verdicts)
        return samples, replaced

    def _use_spare(self, dealt: Sequence[_Sample], verdicts: Mapping[str, Verdict]) -> str | None:
        claims = [(s, s.follow(self._deal.spare, verdicts)) for s in dealt if s.histories[0].lost]
        # The spare stays where it has been used. Verdicts do not show a test that is still running, so
        # between rivals it goes to neither: a move would test a worn cell, and not save the approval.
        used = [claim for claim in claims if any(item.key in verdicts for item in claim[1].assignments)]
        needed = [claim for claim in claims if claim[0].lost]
        if not used and len(needed) != 1:
            return None
        sample, history = (used or needed)[0]
        sample.histories.append(history)
        return sample.cell

    def _failure(self, samples: Mapping[str, list[_Sample]], in_all: int) -> str:
        """Why approval can no longer be reached, or nothing."""
        for group in self._approval.groups:
            if excess := _excess(group, samples.get(group.letter, [])):
                return excess
        tolerated = self._approval.tolerated
        return _too_many("The groups together have", in_all, "", tolerated) if in_all > tolerated else ""

    def _verdict(
        self, samples: Sequence[_Sample], failure: str, waiting: Sequence[str], defectives: int
    ) -> tuple[Verdict, str, bool]:
        """The verdict, its reason, and whether it is provisional."""
        if failure:
            return "fail", f"Approval can no longer be reached. {failure}", False
        if lost := [sample for sample in samples if sample.lost]:
            cells = cells_named([sample.histories[-1].cell for sample in lost])
            tests = "; ".join(dict.fromkeys(test.title for sample in lost if (test := sample.lost)))
            reason = f"An invalid test of {cells} ({tests}) cannot be repeated, and one spare is not enough."
            return "invalid", f"{reason} Approval needs a new run.", False
        if stopped := [sample.histories[-1].cell for sample in samples if sample.stopped]:
            return "incomplete", f"Testing was stopped for {cells_named(stopped)}.", False
        count = f"Defectives: {defectives}, with {self._approval.tolerated} tolerated in all."
        if not waiting:
            return "pass", f"Approved. {count}", False
        if set(waiting) <= {group.letter for group in self._dealt if group.is_storage}:
            return "incomplete", f"Provisionally approved: only storage is outstanding. {count}", True
        groups = f"group{'s' * (len(waiting) > 1)} {', '.join(sorted(waiting))}"
        return "incomplete", f"Tests are outstanding in {groups}.", False


def _places(group: Group, cells: Sequence[str]) -> list[_Sample]:
    return [
        _Sample(group, cell, tuple(variants[share % len(variants)] for variants in group.tests), [])
        for share, cell in enumerate(cells)
    ]


def _defectives(samples: Sequence[_Sample], position: int | None = None) -> list[str]:
    found = (sample.defective(position) for sample in samples)
    return list(dict.fromkeys(cell for cell in found if cell is not None))


def _too_many(subject: str, count: int, detail: str, tolerated: int) -> str:
    return f"{subject} {count} defective{'s' * (count > 1)}{detail}, with {tolerated or 'none'} tolerated."


def _excess(group: Group, samples: Sequence[_Sample]) -> str:
    limits: list[tuple[int | None, str, int]] = [(None, "", group.tolerated)]
    for position, (test, *_) in enumerate(group.tests):
        if (tolerated := group.tolerated_in(test)) < group.tolerated:
            limits.append((position, f" in {test.title.lower()}", tolerated))
    for where, name, tolerated in limits:
        if len(cells := _defectives(samples, where)) > tolerated:
            detail = f"{name} ({cells_named(cells)})"
            return _too_many(f"Group {group.letter} has", len(cells), detail, tolerated)
    return ""


def _group_verdict(group: Group, samples: Sequence[_Sample]) -> Verdict:
    if _excess(group, samples):
        return "fail"
    if any(sample.lost for sample in samples):
        return "invalid"
    if not samples or any(sample.waiting or sample.stopped for sample in samples):
        return "incomplete"
    results = (result for sample in samples for it in sample.histories for result in it.results.values())
    return first_of("pass" if result == "fail" else result for result in results)


def _row(group: Group, samples: Sequence[_Sample]) -> dict[str, Any]:
    return {
        "group": group.letter,
        "tests": list(dict.fromkeys(test.title for variants in group.tests for test in variants)),
        "cells": [history.cell for sample in samples for history in sample.histories],
        "samples": group.samples,
        "tolerated": group.tolerated,
        "tolerated_in": {
            test.title: group.tolerated_in(test)
            for test, *_ in group.tests
            if group.tolerated_in(test) < group.tolerated
        },
        "defectives": _defectives(samples),
        "done": sum(sample.done for sample in samples),
        "total": group.samples * len(group.tests),
        "verdict": _group_verdict(group, samples),
    }


@dataclass(frozen=True)
class Deal:
    """The random allotment of an approval's cells to its groups."""

    groups: Mapping[str, tuple[str, ...]]  # by letter, without group A, in the order dealt
    spare: str


def deal(approval: Approval, ids: Iterable[str], seed: int) -> Deal:
    """Never change this order: a resumed run deals again. It is a hash, as `random` may change."""
    pack = iter(sorted(ids, key=lambda cell: sha256(f"{seed}:{cell}".encode()).digest()))
    groups = {group.letter: tuple(islice(pack, group.samples)) for group in approval.groups[1:]}
    return Deal(groups, next(pack))
