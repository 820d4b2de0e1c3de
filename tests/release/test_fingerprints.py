"""What each clause asks of each class of cell is part of the stored format: a run resumes by matching it.

A difference here means that an unfinished run of the release could not resume. Keep the old steps for plans
that the release stored. `python -m tests.release.test_fingerprints` prints the lines that the code gives now.
"""

from hashlib import sha256
from itertools import groupby
from pathlib import Path

from procedures.outline import walk, walk_worn
from procedures.steps import Cycle
from station.evaluation.cursor import fingerprint
from tests.station.verdicts.classes import Case, every_case

PINNED = Path(__file__).with_name("fingerprints-0001.tsv")


def requests(items):
    """Each cycle that a procedure asks for, in order, with its redo steps."""
    for cycle in (item for item in items if isinstance(item, Cycle)):
        redo = "none" if cycle.redo is None else ", ".join(map(fingerprint, cycle.redo))
        yield f"{', '.join(map(fingerprint, cycle.steps))} (cell {cycle.member}; redo: {redo})"


def line(case):
    """The case, a digest of every request to a good cell and to a worn one, and the distinct steps."""
    walks = [list(how(test, case.cell)) for test in case.variants for how in (walk, walk_worn)]
    order = [(text, len(list(same))) for items in walks for text, same in groupby(requests(items))]
    steps = (step for items in walks for it in items if isinstance(it, Cycle) for step in it.steps)
    distinct = "; ".join(dict.fromkeys(map(fingerprint, steps)))
    digest = sha256(repr(order).encode()).hexdigest()[:12]
    return "\t".join(
        [case.standard, case.marking, case.clause, case.choice, str(case.rated_ah), digest, distinct]
    )


def test_every_clause_asks_for_the_steps_that_the_release_stored():
    pinned = PINNED.read_text(encoding="utf-8").splitlines()
    assert len(pinned) > 400
    for old in pinned:
        standard, marking, clause, choice, rated_ah, *_ = old.split("\t")
        assert line(Case(standard, marking, clause, choice, float(rated_ah))) == old


if __name__ == "__main__":
    print(*map(line, every_case()), sep="\n")
