"""Rewords the station's sentences for a page, whose reader thinks in milliamps and edits no file."""

import re

from procedures.quantity import format_quantity

_RATE = re.compile(r"([0-9]+(?:\.[0-9]+)?) It\b(?! \()")
_KEY = re.compile(
    r"\b(accuracy|room|limits|alerts|cell)\.([a-z_]{5,})\b|\b(?:min|max)_[a-z]+\b|\b[a-z_]+_s\b"
)
_ASIDE = re.compile(r" \((?:the key \w+|\w+ = true|[a-z]+_[a-z_, ]+)\)")
_WORDS = {
    "room.temperature": "a sensor for the room's temperature",
    "room.humidity": "a sensor for the humidity",
    "watchdog_s": "its time in the bench's file",
}


def with_milliamps(text: str, rated_ah: float | None) -> str:
    """Follow each rate, such as "0.2 It", with its current."""
    if not rated_ah:
        return text
    return _RATE.sub(lambda it: f"{it[0]} ({format_quantity(float(it[1]) * rated_ah, 'A')})", text)


def without_keys(text: str) -> str:
    """Put plain words in place of the names of a file's keys."""

    def words(found: re.Match[str]) -> str:
        if found[0] in _WORDS or found[0].endswith("_s"):
            return _WORDS.get(found[0], found[0])
        if not found[1]:
            return found[0].replace("min_", "lowest ").replace("max_", "highest ")
        name = found[2].replace("_", " ")
        return f"the accuracy of its {name}" if found[1] == "accuracy" else f"the {name}"

    text = re.sub(
        "say so with `station replace .*?`", "say on the bench page that you have replaced it", text
    )
    return (
        _KEY.sub(words, _ASIDE.sub("", text))
        .replace("sheet, give", "sheet, put in the bench's file")
        .replace("Add temperature.", "Add a thermocouple.")
    )
