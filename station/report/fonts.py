"""Finds matplotlib's font for charts and PDFs, and replaces the characters that it lacks."""

import unicodedata
from functools import cache
from pathlib import Path

from station.text import plain


def font_path(*, bold: bool = False) -> Path:
    import matplotlib

    return Path(matplotlib.get_data_path(), "fonts", "ttf", f"DejaVuSans{'-Bold' if bold else ''}.ttf")


@cache
def _covered() -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    regular, bold = (FT2Font(str(font_path(bold=bold))).get_charmap() for bold in (False, True))
    return frozenset(code for code in regular.keys() & bold.keys() if code <= 0xFFFF)


def has_glyph(char: str) -> bool:
    """Say whether the font can draw a character.

    Right-to-left scripts count as missing, as they would be drawn backwards.
    """
    return ord(char) in _covered() and unicodedata.bidirectional(char) not in ("R", "AL")


def code_of(char: str) -> str:
    """Write a character as its code point, so that two ids with missing characters still look different."""
    return f"[U+{ord(char):04X}]"


def drawable(text: str) -> str:
    return "".join(char if has_glyph(char) else code_of(char) for char in plain(text))
