"""Telling people who are not there. Sending is on a thread of its own, so a failure never holds up a run."""

import logging
import queue
import threading
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

from station.text import plain

if TYPE_CHECKING:
    import apprise

_TRIES = 4
_MOST_IN_ONE = 50


class Alerts:
    """Sends alerts to the addresses in the bench file."""

    def __init__(self, urls: Sequence[str] = ()) -> None:
        self.failures = 0
        self._urls = list(urls)
        self._queue: queue.SimpleQueue[tuple[str, str] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="alerts", daemon=True)
        if urls:
            self._thread.start()

    def send(self, title: str, text: str) -> None:
        if self._urls:
            self._queue.put((plain(title), plain(text)))

    def _work(self) -> None:
        import apprise

        # Its messages quote the addresses, and those hold the secrets.
        for name in ("apprise", "urllib3"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        services = [apprise.Apprise(url) for url in self._urls]
        closing = False
        while not closing and (first := self._queue.get()):
            time.sleep(0.2)  # what befalls many cells at once goes in one message
            batch = [first]
            while len(batch) < _MOST_IN_ONE and not self._queue.empty() and not closing:
                closing = (item := self._queue.get()) is None
                batch += [item] if item else []
            title = first[0] + (f", and {len(batch) - 1} more" if len(batch) > 1 else "")
            body = "\n".join(f"{heading}: {text}" if len(batch) > 1 else text for heading, text in batch)
            unsent = services
            for attempt in range(_TRIES):
                unsent = [service for service in unsent if not _notify(service, title, body)]
                if not unsent or closing:
                    break
                time.sleep(4**attempt if attempt + 1 < _TRIES else 0)
            self.failures += len(unsent)

    def close(self, wait_s: float = 5.0) -> None:
        """Give what is queued a moment to leave."""
        if self._urls:
            self._queue.put(None)
            self._thread.join(wait_s)


def _notify(service: "apprise.Apprise", title: str, body: str) -> bool:
    try:
        return bool(service.notify(title=title, body=body, body_format="text"))
    except Exception:  # a plug-in's fault, whose text may hold a secret
        return False
