"""Builds the report's list of instruments and its error budget."""

from collections.abc import Iterable, Iterator
from dataclasses import fields

from station.config.bench_file import parse_bench
from station.config.budget import Row
from station.errors import StationError
from station.report import formatting
from station.report.model import Block, Entry, Heading, Paragraph, table
from station.report.record import moment
from station.store.database import Transaction
from station.store.imports import get_imported_files
from station.store.records import Event, RunRecord
from station.store.runs import get_source


def idle(connection: Transaction, run: RunRecord, events: Iterable[Event], used: set[str]) -> set[str]:
    """Return the names of the bench's instruments that certainly took no part in the run."""
    if not used or any(event.kind == "bench" for event in events):
        return set()
    try:
        bench = parse_bench(get_source(connection, run.id, "bench"))
    except StationError:
        return set()
    channels = [channel for name, channel in bench.channels.items() if name in used]
    ports = [bench.room_temperature, bench.room_humidity]
    for it in channels:
        ports += [it.source, it.sink, it.voltage, it.temperature, it.resistance, it.relay, it.shunt]
    return (
        set(bench.instruments) - {port.instrument for port in ports if port} - {it.chamber for it in channels}
    )


def instruments(run: RunRecord, events: Iterable[Event], unused: set[str]) -> Iterator[Block]:
    yield Heading("Instruments", 1)
    seen: dict[tuple[str, ...], float] = {}
    for event in events:
        if event.kind == "instrument" and event.data and event.data.get("name") not in unused:
            keys = ("name", "model", "serial", "identity", "calibration_due")
            seen.setdefault(tuple(str(event.data.get(key) or "") for key in keys), event.at_s)
    if not seen:
        yield Paragraph("No instrument was identified in this run.")
    last_day = moment(run, run.duration_s)[:10]
    rows: list[list[str | Entry]] = []
    for (name, model, serial, _, due), at_s in sorted(
        seen.items(), key=lambda it: formatting.natural(it[0][0])
    ):
        uses = [other_s for other, other_s in seen.items() if other[0] == name]
        until = min((moment(run, it)[:10] for it in uses if it > at_s), default=last_day)
        lapsed = Entry(due, "warning", "(lapsed in use)") if due and due < until else due or "not given"
        rows.append(
            [name, model, serial or "not reported", lapsed, moment(run, at_s) if len(uses) > 1 else ""]
        )
    yield table(["Name", "Model", "Serial number", "Calibration due", "In use from"], rows)


def imported_files(connection: Transaction, run: RunRecord) -> Iterator[Block]:
    yield Heading("Imported files", 1)
    yield Paragraph("The station did not run these tests, and knows their instruments only by these logs.")
    files = get_imported_files(connection, run.id)
    yield table(
        ["Cell", "File", "Format", "SHA-256"], [[it.cell, it.name, it.format, it.sha256] for it in files]
    )


def error_budget(run: RunRecord, used: set[str]) -> Iterator[Block]:
    yield Heading("Error budget", 1)
    names = {field.name for field in fields(Row)}
    stored = (run.assessment or {}).get("budget", ())
    worst: dict[tuple[str, str, bool], Row] = {}
    budget = [Row(**{key: value for key, value in row.items() if key in names}) for row in stored]
    if used <= {channel for row in budget for channel in row.channels}:
        budget = [row for row in budget if used.intersection(row.channels)] or budget
    for row in sorted(budget, key=lambda row: -(row.error or 0) / (row.tolerance or 1)):
        worst.setdefault((row.quantity, row.instrument, row.error is None), row)
    if not worst:
        yield Paragraph("None was stored with this run.")
        return
    yield Paragraph(
        "The worst case of each quantity on each model, from its stated accuracy. "
        "Errors are added, not summed in quadrature.",
        quiet=True,
    )
    rows: list[list[str | Entry]] = [
        [
            formatting.capital(row.quantity),
            row.instrument,
            formatting.capital(row.step.removeprefix("the ")),
            row.amount(row.error) + ("" if row.confirmed else " *"),
            row.amount(row.tolerance),
            Entry(row.status, "pass" if row.status == "within" else "warning"),
        ]
        for _, row in sorted(worst.items())
    ]
    yield table(["Quantity", "Instrument", "Worst case", "Error", "Allowed", "Status"], rows)
    if not all(row.confirmed for row in worst.values()):
        yield Paragraph("* From a figure that is not confirmed by the maker's documents.", quiet=True)
