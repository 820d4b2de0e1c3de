"""Reads users' files in any usual encoding, within size limits, with the files that they name."""

import codecs
import re
from pathlib import Path

from procedures.stored_format import is_format_1
from procedures.text_input import quoted
from station.config.source import Source
from station.errors import StationError

MAX_TOML_BYTES = 1_000_000
MAX_ATTACHMENT_BYTES = 10_000_000
MAX_ATTACHED_BYTES = 50_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Signs of another alphabet's code page, among bytes that are not UTF-8. Western text never has four accented
# letters on end. Nor has it words of accented letters alone, or one as the whole prefix of a number, which is
# what Windows-1251 makes of Яч1 and Б-2. Ø14 and ×2 are let through.
_LONG_RUN = re.compile("(?:[\udc80-\udc9f\udca1-\udcff][^\0-\x7f]?){4}")
_LETTER = "[\udcc0-\udcff]"
_FOREIGN_WORD = re.compile(
    rf"(?<![^\W\d_])(?<!{_LETTER})"
    rf"(?:{_LETTER}{{2,}}+(?![^\W\d_])|(?![\udcd7\udcd8]){_LETTER}[-_]?[0-9])"
)


def decode(data: bytes, name: str = "") -> str:
    """Decode by byte-order mark, else as UTF-8, else as Windows-1252. Line ends become line feeds."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2] and data[:2] != b"\0\0":  # UTF-16 that has lost its mark
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if encoding:
        text = data.decode(encoding, errors="replace")
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text = _from_windows(data, name)
    return re.sub(r"\r\r?\n?", "\n", text).lstrip("\ufeff").rstrip("\0\x1a")


def _from_windows(data: bytes, name: str) -> str:
    """Decode as Windows-1252 only the bytes that are not UTF-8, since an old editor may have added them."""
    text = data.decode("utf-8", errors="surrogateescape")
    if run := _LONG_RUN.search(text) or (None if is_format_1() else _FOREIGN_WORD.search(text)):
        line = text.count("\n", 0, run.start()) + 1
        cause = "This text is neither Unicode nor Windows-1252, so its letters would be misread."
        raise StationError(cause, "Save the file as UTF-8.", file=name, key=f"line {line}")
    return text.translate(
        {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    )


def refuse_oversize(name: str, size_bytes: int, most_bytes: int) -> None:
    if size_bytes > most_bytes:
        raise StationError(
            f"This is over the limit of {most_bytes / 1e6:g} MB.",
            "Check that it is the right file, or make it smaller.",
            file=name,
        )


def read_bytes(path: Path, most_bytes: int = MAX_ATTACHMENT_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except FileNotFoundError:
        raise StationError("There is no such file.", "Check its name and folder.", file=str(path)) from None
    except (OSError, ValueError) as error:
        cause = f"It cannot be read: {getattr(error, 'strerror', None) or error}."
        remedy = "Name a file that you may read, and close it in other programs."
        raise StationError(cause, remedy, file=str(path)) from None
    refuse_oversize(str(path), len(data), most_bytes)
    return data


def read_source(path: Path) -> Source:
    return Source(str(path), decode(read_bytes(path, MAX_TOML_BYTES), str(path)))


class Attachments:
    """The files that a plan or bench names.

    They are read from `folder`, or if that is None, from the copies stored with the run.
    """

    def __init__(self, source: Source, folder: Path | None = None, *, trusted: bool = True) -> None:
        self.files = dict(source.attachments) if trusted else {}
        self._folder = folder
        self._trusted = trusted

    def get(self, written: str, key: str) -> bytes:
        if not self._trusted:
            raise StationError(
                "An uploaded plan cannot name a file or run code.",
                "Leave this key out, or give the plan to `station submit` on the station's computer.",
                key=key,
            )
        if written not in self.files:
            if self._folder is None:
                raise StationError(f"{quoted(written)} was not stored.", "Start from the files.", key=key)
            try:
                self.files[written] = read_bytes(self._folder / written.replace("\\", "/"))
                refuse_oversize("the files in all", sum(map(len, self.files.values())), MAX_ATTACHED_BYTES)
            except StationError as error:
                raise StationError(f"{error.file}: {error.cause}", error.remedy, key=key) from None
        return self.files[written]
