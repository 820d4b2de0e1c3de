"""Reads the alert URLs of a bench file. They hold passwords, so they are never stored or put in a message."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from station.config.keys import plain_key
from station.errors import StationError

WITHHELD = "withheld"
_FROM_ENVIRONMENT = re.compile(r"env:\s*([A-Za-z_][A-Za-z0-9_]*)", re.IGNORECASE)
_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*://\S.*", re.DOTALL)


def resolve(entries: list[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the alert URLs, and the entries that are withheld or name a variable that holds no URL."""
    urls, missing = [], []
    for number, entry in enumerate(entries, 1):
        variable = _FROM_ENVIRONMENT.fullmatch(entry)
        url = os.environ.get(variable[1], "").strip() if variable else entry
        if _URL.fullmatch(url):
            urls.append(url)
        elif variable or entry == WITHHELD:
            missing.append(entry)
        else:
            raise StationError(
                "This is not an alert address.",
                'Give an apprise URL, or "env:NAME" to read one from an environment variable.',
                key=f"alerts.urls[{number}]",
            )
    return tuple(urls), tuple(missing)


def resolve_heartbeat(entry: str) -> str | None:
    """Return the heartbeat's URL, or None if it is withheld or its variable is empty."""
    variable = _FROM_ENVIRONMENT.fullmatch(entry)
    url = os.environ.get(variable[1], "").strip() if variable else entry
    if url in ("", WITHHELD):
        return None
    if not re.fullmatch(r"https?://\S+", url, re.IGNORECASE):
        remedy = 'Give an http or https URL, or "env:NAME" to read one from an environment variable.'
        raise StationError("This is not the address of a monitor.", remedy, key="alerts.heartbeat")
    return url


def _shown(entry: str) -> str:
    return entry if _FROM_ENVIRONMENT.fullmatch(entry) else WITHHELD


def storable(text: str, data: dict[str, Any], entries: list[str], heartbeat: str | None) -> str:
    """Return the bench file's text to store.

    If it may hold a URL, it is rewritten without alert URLs or comments.
    """
    shown = list(map(_shown, entries))
    if shown == entries and not re.search(r":\\?/|\\[uUx]", text):
        return text
    import tomli_w

    kept = {key: value for key, value in data.items() if plain_key(key) != "alerts"}
    alerts = {"urls": shown} | ({"heartbeat": _shown(heartbeat)} if heartbeat else {})
    return tomli_w.dumps(kept | ({"alerts": alerts} if shown or heartbeat else {}))


@contextmanager
def discreet() -> Iterator[None]:
    """Remove URLs from any `StationError` raised in the block, whichever key they were written under."""
    try:
        yield
    except StationError as error:
        cause, remedy, key = (
            re.sub(r"[\w+.-]{0,40}://.*", "(a URL)", part) for part in (error.cause, error.remedy, error.key)
        )
        if key.startswith("alerts.") and not re.fullmatch(
            r"alerts\.([A-Za-z]{1,8}|heartbeat)(\[\d+\])?", key
        ):
            key = "alerts"
        raise StationError(cause, remedy, file=error.file, key=key) from None
