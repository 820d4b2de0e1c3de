"""Normalises text as people type it, and quotes and lists it in messages."""

import unicodedata

from procedures.test import ProcedureError

LONGEST = 300
_SIGNS = str.maketrans(
    {
        **dict.fromkeys("−–—‐‑‒", "-"),
        **dict.fromkeys("\u200b\u200c\u200d\u2060\ufeff\u00ad", None),
        "º": "°",
        "˚": "°",
        "∆": "Δ",
    }
)


def tidy(text: str, what: str) -> str:
    """One line with single plain spaces and plain minus signs. `what` names the text in errors."""
    if len(text) > LONGEST:
        raise ProcedureError(f"This {what} is over {LONGEST} characters long.", "Shorten it.")
    # NFKC would turn 10² into 102, and 1½ into 11⁄2.
    if odd := next((sign for sign in text if unicodedata.category(sign) == "No"), None):
        raise ProcedureError(f"The {what} {quoted(text)} has the sign {odd}.", "Write it in plain digits.")
    return " ".join(unicodedata.normalize("NFKC", text.translate(_SIGNS)).translate(_SIGNS).split())


def quoted(text: str) -> str:
    """The user's text in quotes, shortened and with no control characters, for a message."""
    shown = "".join(sign if sign.isprintable() else " " for sign in text[:80])
    return f'"{shown}…"' if len(text) > 80 else f'"{shown}"'


def listed(words: list[str] | tuple[str, ...], joint: str = "or") -> str:
    """Join words as in a sentence: "A, B or C"."""
    return f"{', '.join(words[:-1])} {joint} {words[-1]}" if len(words) > 1 else "".join(words)
