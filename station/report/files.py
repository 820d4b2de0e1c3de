"""Files that appear whole, under names that are safe everywhere."""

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
    """A name to write to. It takes the final one only once the block has ended well."""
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
    """Letters, digits and single hyphens. Underscores are left out, as they part the fields of a name."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9]+", "-", letters)[:_LONGEST].strip("-")


def file_names(ids: Iterable[str]) -> dict[str, str]:
    """A part of a file's name for each id. They differ even where the file system ignores case."""
    slugs = {name: slug(name) for name in ids}
    uses = Counter(name.lower() for name, short in slugs.items() if name == short)
    return {
        name: short
        if name == short and uses[name.lower()] == 1
        else f"{short or 'cell'}--{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:10]}"
        for name, short in slugs.items()
    }
