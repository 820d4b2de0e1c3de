"""`station check`: whether a bench can run a plan, how accurately, and in how long."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import typer

from station.cli.common import DEFAULT_DB, REFUSED, Db, Json, MaybeBenchFile, PlanFile, emit_json, say
from station.errors import StationError

_MOST_VISITS = 60
_WIDTH = 110


def check(
    plan_file: PlanFile, bench: MaybeBenchFile = None, as_json: Json = False, db: Db = DEFAULT_DB
) -> None:
    """Can this bench run this plan, how accurately, and in how long? Connects to nothing."""
    from station.check.assess import assess
    from station.check.forecast import forecast
    from station.check.protection import wiring_warnings
    from station.check.relay_wear import relay_wear, wear_warnings
    from station.check.render import lines
    from station.config import read_bench, read_plan
    from station.service.alerts import refuse_bad_addresses
    from station.service.eta import busy_bench_warnings
    from station.simulation.fit import fit_bench

    plan = read_plan(plan_file, dry=True)
    equipment = read_bench(bench) if bench else fit_bench(plan)
    refuse_bad_addresses(equipment)
    assessment = assess(plan, equipment)
    try:
        read_plan(plan_file)
    except StationError as error:  # such as a date of manufacture, which is not known until the cells come
        assessment.warnings.append(f"Before a real run, correct {error.key}. {error.cause} {error.remedy}")
    if bench:
        assessment.warnings.extend(wiring_warnings(equipment))
    ahead, wears = None, []
    if not assessment.refusals:
        played = forecast(plan, equipment)
        ahead = played.to_json()
        wears = relay_wear(equipment, plan, assessment.able, played.busy_s, played.duration_s)
        assessment.warnings.extend(wear_warnings(wears))
        if bench:
            assessment.warnings.extend(busy_bench_warnings(db, plan, equipment, played))
    if as_json:
        scanners = [wear.to_json() for wear in wears]
        emit_json(
            assessment.to_json() | {"simulated": bench is None, "forecast": ahead, "scanners": scanners}
        )
    else:
        heading = [] if bench else ["SIMULATED: no bench was named, so this is for one made to fit.", ""]
        say("\n".join([*heading, *lines(assessment, wears), *(_forecast_lines(ahead) if ahead else ())]))
    if assessment.refusals:
        raise typer.Exit(REFUSED)


def _forecast_lines(ahead: Mapping[str, Any]) -> Iterator[str]:
    from datetime import datetime

    from procedures.quantity import format_duration
    from station.check.names import abridged
    from station.cli.bench_view import table

    def local(moment: str) -> str:
        return f"{datetime.fromisoformat(moment).astimezone():%a %Y-%m-%d %H:%M}"

    yield ""
    length = format_duration(ahead["duration_s"])
    yield f"How long? {length} with good cells: from now, until {local(ahead['end'])}."
    rows = [
        (it["group"], local(it["start"]), local(it["end"]), format_duration(it["end_s"] - it["start_s"]))
        for it in ahead["groups"]
    ]
    yield from (f"  {line}" for line in table([("Part", "Starts", "Ends", "Takes"), *rows], left=3))
    for title, shares in (
        ("Channels in use", ahead["channels_busy"]),
        ("Chambers in use", ahead["chambers_busy"]),
    ):
        alike: dict[str, list[str]] = {}
        for name, share in shares.items():
            alike.setdefault(f"{100 * share:.0f} %", []).append(name)
        if alike:
            yield f"  {title}: {'; '.join(f'{abridged(names)} {share}' for share, names in alike.items())}"
    for warning in ahead["warnings"]:
        yield from _wrapped("  ", warning)
    visits = ahead["visits"]
    yield ""
    yield f"A person is needed {len(visits)} time{'' if len(visits) == 1 else 's'}."
    for visit in visits[:_MOST_VISITS]:
        yield from _wrapped(f"  {local(visit['at'])}  ", " ".join(visit["tasks"]))
    if len(visits) > _MOST_VISITS:
        yield f"  And {len(visits) - _MOST_VISITS} more, which --json lists."


def _wrapped(margin: str, text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent=margin, subsequent_indent=" " * len(margin))
