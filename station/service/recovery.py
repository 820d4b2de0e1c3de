"""What a station must know to carry on with a run that another left."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

from sqlalchemy import Connection as Sql

from station.check.assess import assess
from station.config.bench import Bench
from station.errors import StationError
from station.hardware.bench import Hardware
from station.hardware.session import InstrumentSession
from station.scheduling.cell_placement import Move
from station.service.run_controller import EVERY_CELL
from station.service.stored_run import StoredRun, moves_in, plan_of
from station.store.database import Database
from station.store.questions import get_questions, withdraw_open
from station.store.records import Event, RunRecord
from station.store.runs import add_source, find_runs, get_run, get_source, save_run, save_test
from station.store.stations import is_alive
from station.store.steps import add_events, get_events, last_step
from station.version import VERSION


@dataclass(frozen=True)
class RecoveredRun:
    stored: StoredRun
    instruments: dict[str, dict[str, Any]]
    switched_off: dict[str, float]  # when a channel was last found on, and switched off
    paused: set[str]
    last_cells: dict[str, str]


def instrument_facts(connection: InstrumentSession) -> dict[str, Any] | None:
    instrument, identity = connection.instrument, connection.identity
    if identity is None or connection.trouble:
        return None
    return {
        "name": instrument.name,
        "model": instrument.model.name,
        "address": instrument.address,
        "identity": identity.text,
        "serial": identity.serial,
        "calibration_due": instrument.calibration_due and instrument.calibration_due.isoformat(),
    }


def known_instruments(sql: Sql, run_id: int) -> dict[str, dict[str, Any]]:
    """The instruments that a run has been using, less those that an operator says were replaced."""
    known: dict[str, dict[str, Any]] = {}
    for event in get_events(sql, run_id, "instrument", "replace"):
        assert event.data is not None
        known.pop(event.data["name"], None)
        if event.kind == "instrument":
            known[event.data["name"]] = event.data
    return known


def expect_instruments(hardware: Hardware, database: Database, run_ids: Sequence[int]) -> None:
    with database.read() as connection:
        for run_id in run_ids:
            for name, facts in known_instruments(connection, run_id).items():
                if name in hardware.sessions:
                    hardware.sessions[name].expected_serial = facts["serial"]


def _is_on(sql: Sql, run: RunRecord, bench: Bench) -> bool:
    """By its file's name or any address, as either may have been changed."""
    addresses = {event.data["address"] for event in get_events(sql, run.id, "instrument") if event.data}
    shared = any(instrument.address in addresses for instrument in bench.instruments.values())
    return shared or get_source(sql, run.id, "bench").name == bench.source.name


def resumable(database: Database, bench: Bench | None, *, dry_too: bool = False) -> list[RunRecord]:
    """The runs with work left that no station holds, oldest first: on this bench, or on any."""
    with database.read() as sql:
        return [
            run
            for run in reversed(find_runs(sql, unfinished=True))
            if run.state != "asking"
            and (dry_too or not run.dry)
            and not is_alive(database, run.station)
            and (bench is None or _is_on(sql, run, bench))
        ]


def moves_on(sql: Sql, bench: Bench) -> list[tuple[float, Move]]:
    """The moves of cells on a real bench, by any run that lasted into the time of those unfinished."""
    runs = [run for run in find_runs(sql) if not run.dry]
    since_s = min((run.started_unix_s for run in runs if run.state != "finished"), default=inf)
    recent = [run for run in runs if run.started_unix_s + run.duration_s >= since_s]
    return [
        move for it in recent if _is_on(sql, it, bench) for move in moves_in(it, get_questions(sql, it.id))
    ]


def refusal_of(
    database: Database, run_id: int, bench: Bench, sessions: Mapping[str, InstrumentSession]
) -> StationError | None:
    """Why a run cannot go on with these instruments, if it cannot."""
    try:
        with database.read() as sql:
            plan, known = plan_of(sql, get_run(sql, run_id)), known_instruments(sql, run_id)
        assess(plan, bench).raise_if_refused()
    except StationError as error:
        return error
    for name, facts in known.items():
        if name in sessions and sessions[name].expected_serial not in (None, facts["serial"]):
            return StationError(
                f"{name} is not the instrument that run {run_id} was using.",
                f"If that is meant, say so with `station replace {name}`.",
            )
    return None


def take_over(
    sql: Sql, run_id: int, token: str, bench: Bench, now_unix_s: float, who: str | None
) -> RecoveredRun:
    withdraw_open(sql, run_id, of_the_run=True)
    stored = StoredRun.load(sql, run_id)
    run = stored.run
    at_s = now_unix_s - run.started_unix_s
    text = f"{who or 'The station'} resumed the run, with version {VERSION}."
    events = [Event(run_id=run.id, at_s=at_s, kind="resume", text=text, who=who, data={"version": VERSION})]
    if get_source(sql, run.id, "bench").text != bench.source.text:
        add_source(sql, run.id, "bench", bench.source)
        events.append(
            Event(run_id=run.id, at_s=at_s, kind="bench", text="The bench file was changed.", who=who)
        )

    pauses = get_events(sql, run.id, "pause", "continue", last=1)
    paused = set(pauses[0].data["paused"]) if pauses and pauses[0].data else set()
    if who and paused:
        paused, text = set(), f"{who} let the run continue."
        events.append(
            Event(run_id=run.id, at_s=at_s, kind="continue", text=text, who=who, data={"paused": []})
        )
    for record in stored.tests.values() if run.state == "stopped" else ():
        if record.verdict == "incomplete" and record.reason.endswith(" stopped it."):
            record.state, record.reason, record.end_s = (
                "waiting" if record.start_s is None else "running",
                "",
                None,
            )
            save_test(sql, record)
    lasts = {
        key: last_step(sql, record.id) for key, record in stored.tests.items() if record.state == "running"
    }
    run.duration_s = max([run.duration_s, *(step.end_s for step in lasts.values() if step)])
    run.state, run.reason, run.station = "paused" if EVERY_CELL in paused else "running", "", token
    save_run(sql, run)
    add_events(sql, events)
    return RecoveredRun(
        stored,
        known_instruments(sql, run.id),
        {name: off_s for it in get_events(sql, run.id, "off") for name, off_s in (it.data or {}).items()},
        paused,
        {key: step.cell for key, step in lasts.items() if step},
    )
