"""Keeps in a run's event log which instruments it used, and what befell their links."""

from collections.abc import Mapping
from typing import Any

from station.execution.event_log import EventLog
from station.hardware.session import InstrumentSession, LinkEvent
from station.store.database import Transaction
from station.store.steps import get_events

Facts = dict[str, dict[str, Any]]  # by the instrument's name


def known_instruments(connection: Transaction, run_id: int) -> Facts:
    """Return the instruments that a run has been using, less those that an operator says were replaced."""
    known: Facts = {}
    for event in get_events(connection, run_id, "instrument", "replace"):
        assert event.data is not None
        known.pop(event.data["name"], None)
        if event.kind == "instrument":
            known[event.data["name"]] = event.data
    return known


class InstrumentRecord:
    """Logs each instrument's identity when it first answers, and whenever that changes."""

    def __init__(self, log: EventLog, sessions: Mapping[str, InstrumentSession], known: Facts) -> None:
        self._log, self._known = log, dict(known)
        for session in sessions.values():
            if session.trouble:
                self.note_link(LinkEvent(session, "offline", session.trouble))
        for session in sessions.values():
            self._note_identity(session)

    def note_link(self, event: LinkEvent) -> None:
        if event.kind == "offline":
            self._log.alert(f"{event.session.name} is lost", f"{event.text}.")
        else:
            self._log.add("hiccup", f"{event.text.rstrip('.')}.")
            self._note_identity(event.session)

    def note_replaced(self, session: InstrumentSession, was: str | None, who: str) -> None:
        text = f"{who} replaced {session.name}{f', which was {was}' if was else ''}."
        self._log.add("replace", text, who=who, data={"name": session.name})
        self._known.pop(session.name, None)
        self._note_identity(session)

    def _note_identity(self, session: InstrumentSession) -> None:
        instrument, identity = session.instrument, session.identity
        if identity is None or session.trouble:
            return
        facts = {
            "name": instrument.name,
            "model": instrument.model.name,
            "address": instrument.address,
            "identity": identity.text,
            "serial": identity.serial,
            "calibration_due": instrument.calibration_due and instrument.calibration_due.isoformat(),
        }
        if facts != self._known.get(session.name):
            self._known[session.name] = facts
            self._log.add("instrument", f"{session.name} is {identity.text}.", data=facts)
