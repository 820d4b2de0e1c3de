"""`station serve`."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.common import DEFAULT_DB, UNDECIDED, Db, Trace, Yes, say

Port = Annotated[int, typer.Option(metavar="N", help="The dashboard's port; 0 picks a free one.")]


def serve(
    bench: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The bench file. With none, set it up in the browser.")
    ] = None,
    port: Port = 8000,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to listen. Any but loopback needs a token.")
    ] = "127.0.0.1",
    token: Annotated[
        str | None, typer.Option(envvar="STATION_TOKEN", metavar="SECRET", help="What browsers must give.")
    ] = None,
    db: Db = DEFAULT_DB,
    trace: Trace = None,
    yes: Yes = False,
) -> None:
    """Run the long-lived station and its dashboard. It resumes what was interrupted."""
    import asyncio
    from contextlib import ExitStack

    from station.cli.exit_status import show_ending
    from station.cli.progress import Progress
    from station.config import read_bench
    from station.errors import StationError
    from station.execution.event_log import Alert
    from station.service.process import run_station
    from station.service.recovery import resumable
    from station.service.station import Station
    from station.store.database import Database
    from station.web.launch import dashboard

    if bench is None:
        bench, port = _set_up_in_browser(db, host, port, token)
    equipment = read_bench(bench)
    with ExitStack() as stack:
        database = stack.enter_context(Database(db, create=True))
        progress = stack.enter_context(Progress(aside=False))
        run_ids = [run.id for run in resumable(database, equipment)]

        async def start(station: Station, troubles: list[str]) -> None:
            # Only now, so that a port in use cannot keep the outputs from being made safe.
            try:
                url = await asyncio.to_thread(
                    stack.enter_context, dashboard(db, equipment.source, host, port, token)
                )
                shown = f"The dashboard is at {url}"
            except StationError as error:
                if not run_ids:
                    raise
                shown = f"There is no dashboard: {' '.join(str(error).splitlines())}"
                station.events.publish(Alert("The dashboard cannot start", f"{shown} The runs go on."))
            progress.follow(station)
            for trouble in () if run_ids else troubles:  # a resumed run tells of them itself
                station.events.publish(
                    Alert("An instrument is lost", f"{trouble}. The station keeps trying.")
                )
            # One run that this bench can no longer do must not keep the others waiting.
            for run_id, refusal in (await station.runs.refusals(run_ids)).items():
                run_ids.remove(run_id)
                station.events.publish(
                    Alert(f"Run {run_id} cannot be resumed", " ".join(str(refusal).splitlines()))
                )
            await station.runs.resume(run_ids, None)
            await station.writer.commit()
            resumed = f" It has resumed run {', '.join(map(str, run_ids))}." if run_ids else ""
            progress.say(f"{'SIMULATED: ' if station.runs.simulated else ''}{shown}{resumed}")

        station = run_station(equipment, database, start, resuming=run_ids, serving=True, trace=trace)
    if show_ending(station):
        raise typer.Exit(UNDECIDED)


def _set_up_in_browser(db: Path, host: str, port: int, token: str | None) -> tuple[Path, int]:
    """Return the bench file that the browser has saved, and the port at which it awaits the dashboard."""
    import time
    from urllib.parse import urlsplit

    from station.config.source import Source
    from station.web.launch import bench_file_of, dashboard

    path = bench_file_of(db)
    if not path.exists():
        with dashboard(db, Source("", ""), host, port, token) as url:
            say(f"There is no bench yet. Set it up in the browser: the dashboard is at {url}")
            while not path.exists():
                time.sleep(0.2)
            time.sleep(1.0)  # for the page to hear that it was saved
        port = urlsplit(url).port or port
    say(f"The bench is {path}.")
    return path, port
