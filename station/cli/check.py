"""`station check`."""

from collections.abc import Iterator, Mapping
from typing import Any

import typer

from station.cli.common import DEFAULT_DB, REFUSED, Db, Json, MaybeBenchFile, PlanFile, emit_json, say

_MOST_TASKS = 3


def check(
    plan_file: PlanFile, bench: MaybeBenchFile = None, as_json: Json = False, db: Db = DEFAULT_DB
) -> None:
    """Can this bench run this plan, how accurately, and in how long? Connects to nothing."""
    from station.check.assess import assess
    from station.check.forecast import forecast
    from station.check.render import lines
    from station.config import read_bench, read_plan
    from station.simulation.fit import fit_bench

    plan = read_plan(plan_file, dry=bench is None)
    equipment = read_bench(bench) if bench else fit_bench(plan)
    assessment = assess(plan, equipment)
    ahead = None if assessment.refusals else forecast(plan, equipment).to_json()
    if as_json:
        emit_json(assessment.to_json() | {"simulated": bench is None, "forecast": ahead})
    else:
        heading = [] if bench else ["SIMULATED: no bench was named, so this is for one made to fit.", ""]
        say("\n".join([*heading, *lines(assessment), *(_forecast_lines(ahead) if ahead else ())]))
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
        ("Chambers away from room", ahead["chambers_busy"]),
    ):
        alike: dict[str, list[str]] = {}
        for name, share in shares.items():
            alike.setdefault(f"{100 * share:.0f} %", []).append(name)
        if alike:
            yield f"  {title}: {'; '.join(f'{abridged(names)} {share}' for share, names in alike.items())}"
    yield ""
    yield f"A person is needed {len(ahead['visits'])} time{'' if len(ahead['visits']) == 1 else 's'}."
    for visit in ahead["visits"]:
        more = len(visit["tasks"]) - _MOST_TASKS
        tasks = [*visit["tasks"][:_MOST_TASKS], *([f"And {more} more."] if more > 0 else [])]
        yield f"  {local(visit['at'])}  {' '.join(tasks)}"
