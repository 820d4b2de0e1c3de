"""The campaign of a plan that lists its tests: every cell does every one."""

from collections.abc import Mapping

from procedures.steps import Value
from procedures.test import Verdict, first_of
from station.config.plan import Plan
from station.scheduler.campaign import Assignment, Review


class Listed:
    def __init__(self, plan: Plan) -> None:
        by_test: list[tuple[int, Assignment]] = []
        for number, variants in enumerate(plan.tests):
            size = variants[0].cells
            for share, first in enumerate(range(0, len(plan.ids), size)):
                cells = plan.ids[first : first + size]
                cells += tuple(f"{cells[0]} extra {extra + 1}" for extra in range(size - len(cells)))
                test = variants[share % len(variants)]
                by_test.append((first, Assignment(f"{number}/{cells[0]}", cells, test)))
        # Cell by cell, so that each stays wired for all its tests, unless a test joins cells.
        if all(variants[0].cells == 1 for variants in plan.tests):
            by_test.sort(key=lambda item: item[0])
        self._assignments = tuple(assignment for _, assignment in by_test)

    def review(self, verdicts: Mapping[str, Verdict], answers: Mapping[str, Mapping[str, Value]]) -> Review:
        verdict = first_of(verdicts.get(item.key, "incomplete") for item in self._assignments)
        return Review(self._assignments, verdict)
