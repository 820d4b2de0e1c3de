"""Reads TOML, and corrects typing mistakes that can mean only one thing, such as curly quotes."""

import json
import re
import tomllib
from typing import Any

from station.config.files import MAX_TOML_BYTES, refuse_oversize
from station.config.source import Source
from station.errors import StationError

MAX_NESTING = 20
THOUSANDS_POINT = re.compile(r"[+-]?[1-9][0-9]{0,2}\.[0-9]{3}")

# An unclosed string or comment runs to its end, so that no text is scanned twice.
_QUOTED = (
    r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'''[\s\S]*?(?:'{3,5}|\Z)"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*'?"
    r"|#.*"
)
_ODD_SPACE = "\u00a0\u2000-\u200b\u202f\u3000\ufeff"
_TYPOS = re.compile(
    rf"""{_QUOTED}
    |(?P<space>[{_ODD_SPACE}])
    |[“„”](?P<curly>[^“„”"\n]*+)[“”"]
    |[‘’](?P<single>[^‘’\n]*+)[‘’]""".replace("\n    |", "|")
)
_BARE = re.compile(
    rf"{_QUOTED}|^(?P<key>[ \t]*+[\w.-]++[ \t]*+=[ \t]*+)(?P<value>[^\"'\[{{#\n][^\"#\n]*+)", re.M
)
_REMEDIES = {
    "overwrite": "Each key may be given only once.",
    "twice": "Each heading may stand only once; a test's is written [[test]].",
    "Unescaped": "Write a path with / in place of each backslash.",
    "hex value": "Write a path with / in place of each backslash.",
    "Unclosed array": 'Put commas between the items, and text in quotes: ["007", "008"].',
}


class ThousandOrDecimal(float):
    """A number written like 5.000, which TOML reads as five, and much of the world as five thousand."""


def _float(written: str) -> float:
    return (ThousandOrDecimal if THOUSANDS_POINT.fullmatch(written) else float)(written)


def load(source: Source) -> dict[str, Any]:
    refuse_oversize(source.name, len(source.text), MAX_TOML_BYTES)
    if "\0" in source.text:
        raise StationError("This is not a text file.", "Save it as plain text.", file=source.name)
    _refuse_depth(source.name, source.text)
    try:
        return tomllib.loads(source.text, parse_float=_float)
    except ValueError:
        unfenced = re.sub(r"(?m)^```\w*$", "", source.text)  # pasted from the manual
        corrected = _BARE.sub(_quote_bare, _TYPOS.sub(_correct_typo, unfenced))
    _refuse_depth(source.name, corrected)
    try:
        return tomllib.loads(corrected, parse_float=_float)
    except ValueError as error:
        cause, _, place = str(error).partition(" (at ")
        usual = 'Write each line as key = "value", under a [heading], and start a remark with #.'
        remedy = next((text for sign, text in _REMEDIES.items() if sign in cause), usual)
        cause = cause.split(" (")[0][:100]  # the rest quotes the file, which may hold secrets
        raise StationError(
            f"This is not valid TOML: {cause}.", remedy, file=source.name, key=place.rstrip(")")
        ) from None


def _refuse_depth(name: str, text: str) -> None:
    """tomllib recurses on brackets, and takes quadratic time over a long dotted key."""
    depth = dots = 0
    for sign in re.findall(r"[\[\]{}.,=\n]", re.sub(_QUOTED, "", text)):
        depth = max(0, depth + (sign in "[{") - (sign in "]}"))
        dots = dots + 1 if sign == "." else 0
        if max(depth, dots) > MAX_NESTING:
            cause = f"Lists or tables are nested over {MAX_NESTING} deep."
            raise StationError(cause, "Close each bracket that you open.", file=name)


def _correct_typo(match: re.Match[str]) -> str:
    """Replace a non-breaking space or a word processor's quotes, outside strings."""
    if match.lastgroup is None:
        return match[0]
    return " " if match["space"] else json.dumps(match[match.lastgroup], ensure_ascii=False)


def _quote_bare(match: re.Match[str]) -> str:
    """Take a value typed with no quotes, such as 0,2 or 20.11.2026, as text."""
    if match["key"]:
        try:
            tomllib.loads(f"key = {match['value']}")
        except ValueError:
            return match["key"] + json.dumps(match["value"].strip(), ensure_ascii=False)
    return match[0]
