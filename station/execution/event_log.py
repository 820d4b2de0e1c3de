"""Writes a run's event log, and raises its alerts."""

import logging
from dataclasses import dataclass
from typing import Any

from station.clock import Clock
from station.events import EventBus
from station.store.records import Event, RunRecord, TestRecord
from station.store.writer import BatchWriter


@dataclass(frozen=True)
class Alert:
    """Something that a person should be told, wherever they are."""

    title: str
    text: str

    def marked(self, simulated: bool) -> str:
        """Return the title as it is shown or sent."""
        return f"SIMULATED: {self.title}" if simulated else self.title


class EventLog:
    """One run's event log."""

    def __init__(self, run: RunRecord, clock: Clock, writer: BatchWriter, events: EventBus) -> None:
        self.run, self.writer, self.events, self._clock = run, writer, events, clock

    def now_s(self) -> float:
        """Return the time since the start of the run."""
        return self._clock.now() - self.run.started_unix_s

    def add(
        self,
        kind: str,
        text: str,
        test: TestRecord | None = None,
        who: str | None = None,
        data: dict[str, Any] | None = None,
    ) -> None:
        logging.getLogger(__name__).info(
            "Run %d%s: %s", self.run.id, f", cell {test.cell}" if test else "", text
        )
        test_id, at_s = test.id if test else None, self.now_s()
        self.writer.add_event(
            Event(run_id=self.run.id, test_id=test_id, at_s=at_s, kind=kind, text=text, who=who, data=data)
        )

    def alert(self, title: str, text: str, test: TestRecord | None = None) -> None:
        self.add("alert", f"{title}: {text}", test)
        self.events.publish(Alert(f"Run {self.run.id}: {title}", text))
