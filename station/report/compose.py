"""Builds the content of a report from a stored run. `html` and `pdf` then lay it out."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress

from procedures.catalogue import edition_of
from procedures.quantity import format_duration, format_quantity
from procedures.test import ProcedureError
from station.check.earlier_verdicts import tests_with_remarks
from station.evaluation.attempt import joined
from station.report import equipment, formatting, record, schemes
from station.report.conditions import conditions
from station.report.curves import charts
from station.report.grouping import Section, group_into_sections, outcome
from station.report.laboratory import letterhead, small_png
from station.report.model import (
    Block,
    Chart,
    Document,
    Entry,
    Facts,
    Heading,
    Paragraph,
    Signatures,
    Table,
    table,
)
from station.report.results import results
from station.store.cells import cells_of, channels_of, last_step_s
from station.store.database import Database, Transaction
from station.store.questions import get_questions
from station.store.records import RunRecord, TestRecord
from station.store.runs import get_run
from station.store.stations import state_of
from station.store.steps import get_events, get_steps
from station.version import VERSION

_KINDS = {"approval": "Type approval report", "batch": "Batch acceptance report"}
_PAST_TENSE = {"pass": "passed", "fail": "failed"}
_SCOPE = (
    "The results hold only for the samples tested and the tests named here. "
    "This report makes no claim of conformity with the whole of any standard."
)


def compose(database: Database, run_id: int | None) -> Document:
    with database.read() as connection:
        run = get_run(connection, run_id)
        run.duration_s = max(run.duration_s, last_step_s(connection, run.id))  # the stored one lags in a run
        sections = group_into_sections(tests_with_remarks(connection, run))
        numbers = record.deviation_numbers(run, sections)
        laboratory = letterhead(connection, run.id)
        body = _non_empty(_body(connection, run, sections, numbers))
    # The first page of a single test has room for its main chart.
    chart = [block for block in body if isinstance(block, Chart)][: len(sections) == 1 and not run.summary]
    return Document(
        laboratory=laboratory.name,
        address=laboratory.address,
        logo_png=small_png(laboratory.logo),
        kind=_KINDS[run.summary["kind"]] if run.summary else "Test report",
        number=run.report_number or f"Run {run.id}",
        title=run.title or f"Tests of {run.designation}",
        marks=_marks(run, state_of(database, run)),
        verdict=Entry(formatting.capital(formatting.verdict_text(run.verdict, numbers)), run.verdict),
        reason=run.reason or _tally(sections),
        footer=f"Nickel Station {run.version} · run {run.id}",
        front=_non_empty([*_first_page(run, sections, len(numbers)), *chart, Paragraph(_SCOPE, quiet=True)]),
        body=[block for block in body if block not in chart],
    )


def _non_empty(blocks: Iterable[Block]) -> list[Block]:
    return [block for block in blocks if not isinstance(block, Table) or block.rows]


def _marks(run: RunRecord, state: str) -> dict[str, str]:
    marks = {}
    if run.simulated:
        marks["SIMULATED"] = "No real cell was tested. These results come from a model."
    if state not in ("finished", "stopped") or run.verdict == "incomplete":
        how = {"asking": "waits for an answer", "stopped": "was stopped before its end"}
        how |= {"interrupted": "was interrupted", "paused": "is paused"}
        marks["INTERIM"] = f"The run {how.get(state, 'is not complete')}. These results are not final."
    return marks


def _tally(sections: Sequence[Section]) -> str:
    verdicts = Counter(test.verdict for section in sections for test in section.tests)
    if not (total := verdicts.total()):
        return "No test has begun."
    if len(verdicts) == 1:
        (verdict,) = verdicts
        verb = "" if verdict in ("pass", "fail") else "is " if total == 1 else "are "
        subject = {1: "The test", 2: "Both tests"}.get(total, f"All {total} tests")
        return f"{subject} {verb}{_PAST_TENSE.get(verdict, verdict)}."
    return (
        f"Of {total} tests: "
        + ", ".join(f"{n} {_PAST_TENSE.get(it, it)}" for it, n in verdicts.most_common())
        + "."
    )


def _standard(run: RunRecord, sections: Sequence[Section]) -> str:
    if (
        sections
        and not run.summary
        and not any(test.clause or test.readings for a in sections for test in a.tests)
    ):
        return "None: the laboratory's own method"
    try:
        title = edition_of(run.standard)
    except ProcedureError:
        title = run.standard
    if not run.summary:
        return title
    return ", ".join(filter(None, [title, f"clause {run.summary['clause']}", run.summary.get("table")]))


def _first_page(run: RunRecord, sections: Sequence[Section], deviations: int) -> Iterator[Block]:
    summary = run.summary or {}
    cells = {test.cell for section in sections for test in section.tests}
    samples = formatting.ranges(cells)
    if summary.get("kind") == "batch":
        samples = f"{max(row['n'] for row in summary['inspections'])} from a lot of {summary['lot_size']}"
    elif cells:
        count = len({cell for name in cells for cell in name.split(" + ")})
        names = "named with the results" if len(samples) > 160 else f"id{'s' * (count > 1)} {samples}"
        samples = f"{count} ({names})"
    battery = f", {run.series} cells in series" if run.series > 1 else ""
    rating = format_quantity(run.rated_ah, "Ah")
    facts = {
        "Customer": run.customer,
        "Item tested": f"{run.designation}{battery}, rated {rating}" if run.rated_ah else "",
        "Samples": samples,
        "Lot": run.lot,
        "Manufactured": str(run.manufactured or ""),
        "Standard": _standard(run, sections),
        "Tested": f"{record.period(run, [0, run.duration_s])} UTC ({format_duration(run.duration_s)})",
        "Imported": "From another cycler's logs, which are listed after the results" if run.imported else "",
        "Operator": run.operator,
        "Deviations": f"{deviations}, listed after the results" if deviations else "None",
    }
    yield Facts([(name, text) for name, text in facts.items() if text])
    yield Heading("Summary", 1)
    yield schemes.overview(summary) if summary else _overview(sections)
    yield from map(Paragraph, schemes.remarks(summary) if summary else ())
    if marginal := {
        test.cell for a in sections for test in a.tests if any(c.get("marginal") for c in test.checks)
    }:
        whose = formatting.named(formatting.ranges(marginal))
        yield Paragraph(f"Marginal, as a result lies within its uncertainty of the limit: {whose}.")


def _overview(sections: Sequence[Section]) -> Table:
    rows: list[list[str | Entry]] = []
    continued = set()
    for section in sections:
        same: dict[Entry, list[TestRecord]] = {}
        requirements = section.requirements()
        sole = requirements[0] if len(requirements) == 1 else {}
        for test in section.tests:
            same.setdefault(outcome(test, with_checks=not sole), []).append(test)
        for index, (verdict, tests) in enumerate(same.items()):
            if index:
                continued.add(len(rows))
            names = ["", ""] if index else [section.clause, section.title]
            checks = [sole[test.id] for test in tests if test.id in sole]
            result = [formatting.span_text(checks), formatting.limit_text(checks[0])] if checks else ["", ""]
            rows.append([*names, formatting.ranges(map(section.label, tests)), *result, verdict])
    head = ["Clause", "Test", "Cells", "Result", "Limit", "Verdict"]
    return table(head, rows, continued=frozenset(continued))


def _body(
    connection: Transaction, run: RunRecord, sections: Sequence[Section], numbers: dict[str, str]
) -> Iterator[Block]:
    if run.summary:
        yield from _scheme(run.summary)
    on_bench = {test_id for ids in cells_of(connection, run.id).values() for test_id in ids}
    begun = [
        any(test.id in on_bench or test.checks or test.verdict != "incomplete" for test in section.tests)
        for section in sections
    ]
    if any(begun):
        yield Heading("Tests and results", 1)
        it = format_quantity(run.rated_ah, "A")
        yield Paragraph(
            f"Currents are multiples of It, the rated capacity divided by one hour: {it}. "
            * bool(run.rated_ah)
            + "A margin is how far a result lies inside its nearest limit. Times are UTC.",
            quiet=True,
        )
    for section in compress(sections, begun):
        yield from _section_blocks(connection, run, section, numbers)
    if others := [section for section, has in zip(sections, begun, strict=True) if not has]:
        yield Heading("Tests with no result", 1)
        rows = [
            [section.group, section.name, formatting.ranges(cells), reason or "It has not begun."]
            for section in others
            for reason, cells in formatting.grouped((it.reason, it.cell) for it in section.tests).items()
        ]
        yield table(["Group", "Test", "Cells", "Why"], rows)
    events = get_events(connection, run.id, "instrument", *record.LOGGED_KINDS)
    yield from record.deviations(numbers, sections)
    yield from record.event_log(run, events, sections)
    yield from record.answers(run, get_questions(connection, run.id))
    yield from record.interpretations(list(compress(sections, begun)))
    if run.imported:
        yield from equipment.imported_files(connection, run)
    else:
        channels = channels_of(connection, run.id)
        yield from equipment.instruments(run, events, equipment.idle(connection, run, events, channels))
        yield from equipment.error_budget(run, channels)
    yield Heading("Authorisation", 1)
    writer = "" if run.version == VERSION else f" Release {VERSION} wrote this report."
    did = "judged these tests from imported logs" if run.imported else "ran and judged these tests"
    yield Paragraph(f"Nickel Station {run.version} {did}.{writer} {_SCOPE}", quiet=True)
    yield Signatures([("Tested by", run.operator), ("Approved by", "")])


def _scheme(summary: schemes.Summary) -> Iterator[Block]:
    if summary["kind"] == "approval":
        yield Heading("Groups", 1)
        text = f"Every sample takes group A, then another chosen at random (seed {summary['seed']})."
        yield Paragraph(f"{text} A sample that fails any part of its group is one defective.", quiet=True)
        yield schemes.group_members(summary)
        return
    yield Heading("Sampling and defectives", 1)
    yield Paragraph(
        "Single sampling, at normal inspection. The lot is accepted with up to Ac defectives in each "
        "inspection, and rejected with Re. A cell with several faults counts once, under the lowest AQL.",
        quiet=True,
    )
    faults = schemes.faults(summary)
    yield faults if faults.rows else Paragraph("No defective was found.")


def _section_blocks(
    connection: Transaction, run: RunRecord, section: Section, numbers: dict[str, str]
) -> Iterator[Block]:
    steps_of = {test.id: joined(get_steps(connection, test.id)) for test in section.tests}
    steps = [step for test_steps in steps_of.values() for step in test_steps]
    deviations = [numbers[text] for test in section.tests for text in test.deviations]
    void = {(step.test_id, step.turn, step.attempt) for step in steps if step.void}
    aside = [
        f"Group {section.group}" if section.group else "",
        formatting.counted(len({step.cell for step in steps}), "sample") if steps else "No step has begun",
        record.period(run, [it for step in steps for it in (step.start_s, step.end_s)]) if steps else "",
        formatting.ranges(step.channel for step in steps if step.channel),
        f"{formatting.counted(len(void), 'void cycle')}, left out" if void else "",
        f"Deviations: {formatting.ranges(deviations)}" if deviations else "",
    ]
    yield Heading(section.name, 2, " · ".join(filter(None, aside)), _badge(section, bool(deviations)))
    if any(step.kind != "operator" for step in steps):
        yield conditions(list(steps_of.values()))
    yield from results(section)
    yield from charts(connection, section, steps_of, run.rated_ah)


def _badge(section: Section, deviations: bool) -> Entry:
    """Return a section's verdict, with a count if its cells differ, as some failures may be tolerated."""
    count = sum(test.verdict == section.verdict for test in section.tests)
    if count == len(section.tests):
        return Entry(formatting.verdict_text(section.verdict, deviations), section.verdict)
    word = _PAST_TENSE.get(section.verdict, section.verdict)
    return Entry(f"{count} of {len(section.tests)} {word}", section.verdict)
