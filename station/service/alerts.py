"""Tells people who are not there. An alert is kept until it has arrived, and never holds up a run."""

import hashlib
import json
import logging
import secrets
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from station.config.bench import Bench
from station.errors import StationError
from station.store.results import iso_time
from station.text import plain

if TYPE_CHECKING:
    import apprise

_MOST_IN_ONE = 50
_LONGEST_WAIT_S = 300.0
_LATE_S = 60.0  # an alert that arrives later than this says when it was raised


@dataclass
class _Message:
    title: str
    text: str
    raised_unix_s: float
    name: str
    delivered: list[str] = field(default_factory=list)  # digests of addresses, which are secrets themselves
    has_failed: bool = False


def outbox_of(db: Path) -> Path:
    """A folder beside the database, and not a table, as a locked or broken database is worth an alert."""
    return db.with_name(f"{db.name}-alerts")


def _stored(outbox: Path) -> list[_Message]:
    messages = []
    for path in outbox.glob("*.json"):
        with suppress(OSError, ValueError, TypeError):  # half written, or sent meanwhile
            messages.append(_Message(**json.loads(path.read_text(encoding="utf-8"))))
    return sorted(messages, key=lambda it: it.raised_unix_s)


def undelivered(db: Path) -> list[dict[str, str]]:
    """The alerts that have been tried, and have yet to reach every address."""
    waiting = (it for it in _stored(outbox_of(db)) if it.has_failed)
    return [{"title": it.title, "raised": iso_time(it.raised_unix_s)} for it in waiting]


class Alerts:
    """Sends alerts to the addresses in the bench file, from a thread of its own."""

    def __init__(self, urls: Sequence[str] = (), outbox: Path | None = None) -> None:
        """It also sends what an earlier process left in the `outbox`."""
        self._urls, self._outbox = list(urls), outbox
        self._waiting = _stored(outbox) if outbox and urls else []
        self._woken, self._closing = threading.Event(), False
        self._thread = threading.Thread(target=self._work, name="alerts", daemon=True)
        if urls:
            self._thread.start()

    def send(self, title: str, text: str) -> None:
        if self._urls:
            message = _Message(plain(title), plain(text), time.time(), secrets.token_hex(8))
            self._store(message)
            self._waiting.append(message)
            self._woken.set()

    def _store(self, message: _Message) -> None:
        if self._outbox:
            with suppress(OSError):  # on a full disk, it is still sent from memory
                self._outbox.mkdir(exist_ok=True)
                partial = self._outbox / f"{message.name}.partial"
                partial.write_text(json.dumps(asdict(message)), encoding="utf-8")
                partial.replace(partial.with_suffix(".json"))

    def _work(self) -> None:
        services = {hashlib.sha256(url.encode()).hexdigest()[:8]: service_for(url) for url in self._urls}
        wait_s = 1.0
        while True:
            self._woken.clear()
            is_last = self._closing
            time.sleep(0 if is_last else 0.2)  # what befalls many cells at once goes in one message
            tried = self._waiting[:]
            for digest, service in services.items():
                self._deliver(digest, service, [it for it in tried if digest not in it.delivered])
            for message in tried:
                self._settle(message, is_delivered=services.keys() <= set(message.delivered))
            if is_last:
                return
            wait_s = min(2 * wait_s, _LONGEST_WAIT_S) if self._waiting else 1.0
            self._woken.wait(wait_s if self._waiting else None)

    def _deliver(self, digest: str, service: "apprise.Apprise", messages: list[_Message]) -> None:
        for first in range(0, len(messages), _MOST_IN_ONE):
            batch = messages[first : first + _MOST_IN_ONE]
            title = batch[0].title + (f", and {len(batch) - 1} more" if len(batch) > 1 else "")
            lines = (
                f"{it.title}: " * (len(batch) > 1)
                + it.text
                + f" (at {iso_time(it.raised_unix_s)})" * (time.time() - it.raised_unix_s > _LATE_S)
                for it in batch
            )
            if not notify(service, title, "\n".join(lines)):
                return
            for message in batch:
                message.delivered.append(digest)

    def _settle(self, message: _Message, *, is_delivered: bool) -> None:
        if not is_delivered:
            if not message.has_failed:
                logging.getLogger(__name__).warning("An alert did not arrive, and is kept: %s", message.title)
            message.has_failed = True
            self._store(message)
            return
        self._waiting.remove(message)
        if self._outbox:
            with suppress(OSError):
                (self._outbox / f"{message.name}.json").unlink()

    def close(self, wait_s: float = 5.0) -> None:
        """Give what is waiting one more try."""
        if self._urls:
            self._closing = True
            self._woken.set()
            self._thread.join(wait_s)


def service_for(url: str) -> "apprise.Apprise":
    """The sender for one address. It is empty if the address is not understood."""
    import apprise

    # Its messages quote the addresses, and those hold the secrets.
    for name in ("apprise", "urllib3"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    service = apprise.Apprise()
    with suppress(Exception):  # a plug-in's fault, whose text may hold a secret
        service.add(url)
    return service


def notify(service: "apprise.Apprise", title: str, body: str) -> bool:
    try:
        return bool(service.notify(title=title, body=body, body_format="text"))
    except Exception:  # as above
        return False


def refuse_bad_addresses(bench: Bench) -> None:
    for number, url in enumerate(bench.alert_urls, 1):
        if not len(service_for(url)):
            raise StationError(
                "No alert can go to this address, as its service is unknown or a part of it is wrong.",
                "Compare it with apprise's list of services, and try it with `station alerts`.",
                file=bench.source.name,
                key=f"alerts.urls[{number}]",
            )
