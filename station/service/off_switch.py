"""Asks a running station to switch everything off, through files, as its database may be locked or gone."""

import json
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from station.hardware.locks import lock_folder

_NOTICE_S = 3.0  # a station that has not taken the request by then is stuck
_REPLY_S = 30.0  # an instrument that is out of reach takes some timeouts


def _folder(token: str) -> Path:
    return lock_folder() / f"off-{token}"


@contextmanager
def listening(token: str) -> Iterator[None]:
    """Let anybody on this computer ask this station to switch off."""
    _folder(token).mkdir(exist_ok=True)
    _folder(token).chmod(0o777)
    try:
        yield
    finally:
        # A reply that has yet to be read is left to its reader.
        if not any(_folder(token).glob("*.reply")):
            shutil.rmtree(_folder(token), ignore_errors=True)


def _write(path: Path, content: object) -> None:
    partial = path.with_suffix(".partial")
    partial.write_text(json.dumps(content), encoding="utf-8")
    partial.chmod(0o644)
    partial.replace(path)


def take_requests(token: str) -> Iterator[tuple[Path, str]]:
    """Each request that has come: where its reply goes, and who asks."""
    for path in _folder(token).glob("*.request"):
        who = "somebody"
        with suppress(OSError, ValueError):
            who = str(json.loads(path.read_text(encoding="utf-8")))
        with suppress(OSError):
            path.unlink()
            yield path.with_suffix(".reply"), who


def send_reply(path: Path, left_on: list[str]) -> None:
    with suppress(OSError):
        _write(path, left_on)


def ask_off(token: str, who: str) -> list[str] | None:
    """Returns what could not be confirmed off, or None if the station does not reply."""
    request = _folder(token) / f"{secrets.token_hex(6)}.request"
    reply, began_s = request.with_suffix(".reply"), time.monotonic()
    with suppress(OSError, ValueError):
        _write(request, who)
        while time.monotonic() - began_s < (_NOTICE_S if request.exists() else _REPLY_S):
            if reply.exists():
                left_on: list[str] = json.loads(reply.read_text(encoding="utf-8"))
                reply.unlink()
                return left_on
            if not request.parent.exists():
                break
            time.sleep(0.02)
        request.unlink()
    return None
