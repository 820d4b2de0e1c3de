from itertools import product

import pytest

from procedures.catalogue import survey
from procedures.describe import describe, fold
from procedures.editions import EDITIONS
from procedures.outline import outline, walk, walk_worn
from procedures.steps import DAY_S, Conclusion
from procedures.test import verdict_of
from tests.procedures.script import TODAY, cell_of, chosen

FORMS = ("HR{} 15/51", "HR{}6", "HF{} 18/07/49", "KR{} 15/51", "KR{}6", "KF{} 18/07/49", "2HR{}6", "2KR{}6")
LETTERS = ["".join(parts) for parts in product(("", *"LMJHX"), ("", "T", "U"), ("", "R"))]
OTHERS = ("HB 116/054", "HBFI 116/054", "KB 116/055", "KBL 116/055", "KBH 116/055", "006P", "HRMSFI 15/51")


def verdict(items):
    return verdict_of(item for item in items if isinstance(item, Conclusion))


@pytest.mark.parametrize("marking", [*OTHERS, "KRMT 15/51", "KR 15/51", "HRXR 23/43", "HRJT6"])
def test_a_good_cell_never_fails_and_a_worn_one_misses_every_limit_on_time(marking):
    cell = cell_of(marking)
    for edition in (edition for edition in EDITIONS if not edition.objection(cell.designation)):
        for clause in (it.number for it, why in survey(edition.name, cell, TODAY) if why is None):
            ((test, *_),) = chosen(marking, clause, edition.name)
            found = outline(test, cell, TODAY)
            assert verdict(walk(test, cell)) != "fail" and found.expected_s <= found.longest_s
            if any(check.minimum and check.unit in ("s", "cycles") for check in found.checks):
                assert verdict(walk_worn(test, cell)) == "fail"
            assert fold(test, cell) and all(describe(step, cell) for step in found.steps)


@pytest.mark.sweep
@pytest.mark.parametrize("form", FORMS)
def test_every_class(form):
    for letters in LETTERS:
        test_a_good_cell_never_fails_and_a_worn_one_misses_every_limit_on_time(form.format(letters))


def test_outline_of_a_chamber_test():
    ((test,),) = chosen("HRMT 15/51", "7.5.2")
    found = outline(test, cell_of("HRMT 15/51"), TODAY)
    assert found.ambients_c == (20, 40, 70, 40, 20)
    assert 190 < found.expected_s / DAY_S < 193
