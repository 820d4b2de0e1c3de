"""Writes output files atomically, and makes file names that are valid on every system."""

import hashlib
import re
import secrets
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from station.errors import StationError

_LONGEST = 40


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, and rename it to `path` if the block ends without an error."""
    partial = path.parent / f".{secrets.token_hex(6)}.partial"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.touch()
        yield partial
        partial.replace(path)
    except OSError as error:
        raise StationError(
            f"This file cannot be written: {error.strerror or error}.",
            "Close any program that has it open, and check that its folder can be written and has room.",
            file=str(path),
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def slug(text: str) -> str:
    """Reduce text to letters, digits and single hyphens.

    Underscores are kept for separating a name's fields.
    """
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9]+", "-", letters)[:_LONGEST].strip("-")


def file_names(ids: Iterable[str]) -> dict[str, str]:
    """Map each cell id to a part of a file name that is unique even where the file system ignores case."""
    slugs = {name: slug(name) for name in ids}
    uses = Counter(name.lower() for name, short in slugs.items() if name == short)
    return {
        name: short
        if name == short and uses[name.lower()] == 1
        else f"{short or 'cell'}--{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:10]}"
        for name, short in slugs.items()
    }
