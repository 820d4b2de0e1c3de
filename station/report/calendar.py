"""The days on which cells come back from the shelf, as a calendar file."""

from datetime import UTC, datetime, timedelta

from icalendar import Alarm, Calendar, Event

from station.store.database import Database
from station.store.runs import find_runs, get_tests
from station.store.steps import get_events
from station.text import plain


def calendar_ics(database: Database) -> bytes:
    calendar = Calendar()
    calendar.add("prodid", "-//Nickel Station//EN")
    calendar.add("version", "2.0")
    with database.read() as connection:
        for run in find_runs(connection, unfinished=True):
            cells = {test.id: test.cell for test in get_tests(connection, run.id) if test.state == "running"}
            latest = {it.test_id: it.data for it in get_events(connection, run.id, "shelf") if it.data}
            visits: dict[int, list[tuple[str, float]]] = {}
            for test_id, cell in cells.items():
                if (data := latest.get(test_id)) and data["due_unix_s"] > run.started_unix_s + run.duration_s:
                    visits.setdefault(int(data["fetch_unix_s"]), []).append((plain(cell), data["due_unix_s"]))
            for fetch_s, fetched in sorted(visits.items()):
                names, due_s = [name for name, _ in fetched], min(due_s for _, due_s in fetched)
                start, due = (datetime.fromtimestamp(time_s, UTC) for time_s in (fetch_s, due_s))
                mark = "SIMULATED: " if run.simulated else ""
                summary = f"{mark}Run {run.id}: fetch {', '.join(names)} from the shelf"
                event, alarm = Event(), Alarm()
                event.add("uid", f"{run.id}-{run.started_unix_s:.0f}-{fetch_s}@nickel-station")
                event.add("dtstamp", datetime.now(UTC))
                event.add("dtstart", start)
                event.add("duration", timedelta(minutes=30))
                event.add("summary", summary)
                event.add(
                    "description",
                    f"{plain(run.title)}\nThey must be wired by {due:%Y-%m-%d %H:%M} UTC.".strip(),
                )
                alarm.add("action", "DISPLAY")
                alarm.add("description", summary)
                alarm.add("trigger", timedelta(days=-1))
                event.add_component(alarm)
                calendar.add_component(event)
    return bytes(calendar.to_ical())
