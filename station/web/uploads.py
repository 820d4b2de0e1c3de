"""Keeps the files that were dropped on the dashboard in temporary folders, until they are imported."""

import re
import secrets
import shutil
import threading
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir

from procedures.steps import DAY_S
from station.config.files import refuse_oversize
from station.config.logs import MAX_LOG_BYTES
from station.errors import StationError
from station.report.formatting import natural
from station.web.security import HttpError

_PREFIX = "station-upload-"
_MOST_UPLOADS, _MOST_FILES = 4, 200
_UNFIT_NAME = re.compile(r'[<>:"|?*]|^[. ]*$|^(con|prn|aux|nul|com[0-9]|lpt[0-9])(\.|$)', re.IGNORECASE)


class Uploads:
    """A log can be larger than a request may be, so it arrives in pieces. A fifth upload ends the oldest."""

    def __init__(self) -> None:
        self._folders: dict[str, TemporaryDirectory[str]] = {}
        self._lock = threading.Lock()

    def begin(self) -> str:
        _remove_abandoned()
        upload = secrets.token_hex(16)
        with self._lock:
            self._folders[upload] = TemporaryDirectory(prefix=_PREFIX, ignore_cleanup_errors=True)
            old = list(self._folders)[:-_MOST_UPLOADS]
        for each in old:
            self.end(each)
        return upload

    def files(self, upload: str) -> list[Path]:
        """Its files, in the order of their names."""
        return sorted(self._folder(upload).iterdir(), key=lambda path: natural(path.name))

    def add(self, upload: str, name: str, offset: int, piece: bytes) -> None:
        if _UNFIT_NAME.search(name):
            raise StationError("A file cannot have this name on every computer.", "Rename it.", file=name)
        path, files = self._folder(upload) / name, self.files(upload)
        try:
            refuse_oversize(name, sum(it.stat().st_size for it in files) + len(piece), MAX_LOG_BYTES)
            if offset != (path.stat().st_size if path in files else 0) or len(files) > _MOST_FILES:
                cause = f"Two files have this name, or there are over {_MOST_FILES} files."
                raise StationError(cause, "Choose the files again.", file=name)
            with path.open("ab") as file:
                file.write(piece)
        except OSError as error:
            remedy = "Check its name, and that the station's folder for temporary files has room."
            raise StationError(f"It cannot be kept: {error.strerror}.", remedy, file=name) from None

    def end(self, upload: str) -> None:
        with self._lock:
            folder = self._folders.pop(upload, None)
        if folder:
            folder.cleanup()

    def _folder(self, upload: str) -> Path:
        if not (folder := self._folders.get(upload)):
            raise HttpError(404, "These files are no longer here.", "Drop them on the page again.")
        return Path(folder.name)


def _remove_abandoned() -> None:
    """A dashboard that is stopped leaves its uploads behind."""
    for folder in Path(gettempdir()).glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > DAY_S:
                shutil.rmtree(folder)
