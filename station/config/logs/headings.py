"""Works out from a table's headings which format it is, what each column holds, and in which unit."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from station.config.logs.formats import (
    BDF,
    BDF_HEADINGS,
    COMMON_NAMES,
    FORMATS,
    TABLE,
    WHOLE_HEADINGS,
    Format,
)

# For each kind of quantity: each unit, its size in s, V, A or Ah, and the ways that it is spelled.
# In 12:30 the unit is that of the last part.
_UNITS = {
    "time": {
        "s": (1.0, "s sec secs second seconds sek sekunde sekunden seconde secondes"),
        "min": (60.0, "min mins minute minutes minuten"),
        "h": (3600.0, "h hr hrs hour hours std stunde stunden heure heures"),
        "ms": (1e-3, "ms msec millisecond milliseconds"),
        "d": (86400.0, "d day days tag tage jour jours"),
        "m:s": (1.0, "m:s mm:ss min:s min:sec m:ss"),
        "h:m": (60.0, "h:m hh:mm h:mm h:min"),
    },
    "voltage": {"V": (1.0, "v volt volts vdc"), "mV": (1e-3, "mv millivolt millivolts")},
    "current": {
        "A": (1.0, "a amp amps ampere amperes adc"),
        "mA": (1e-3, "ma milliamp milliamps milliampere milliamperes"),
        "uA": (1e-6, "ua μa microampere"),
    },
    "counter": {"Ah": (1.0, "ah amperehour"), "mAh": (1e-3, "mah"), "uAh": (1e-6, "uah μah")},
    "temperature": {"C": (1.0, "c degc celsius"), "F": (1.0, "f degf fahrenheit"), "K": (1.0, "k kelvin")},
}
SIZES = {unit: size for units in _UNITS.values() for unit, (size, _) in units.items()}
_KINDS = {
    "step_time": "time",
    "charge_counter": "counter",
    "discharge_counter": "counter",
    "ambient": "temperature",
}
_SPELLINGS = {
    kind: {word: unit for unit, (_, words) in units.items() for word in words.split()}
    for kind, units in _UNITS.items()
}
REQUIRED = ("time", "voltage", "current")


@dataclass
class Column:
    """A column that holds a known quantity."""

    place: int  # counted from 0
    heading: str
    unit: str | None


def plain(text: str) -> str:
    """Return the text in lower case, without accents."""
    return "".join(c for c in unicodedata.normalize("NFKD", text).casefold() if not unicodedata.combining(c))


def name_of(text: str) -> str:
    return re.sub(r"[\W_]+", "", plain(text))


def unit_of(quantity: str, written: str) -> str | None:
    """Return the unit that the text spells, if it is one of that quantity's."""
    kind, text = _KINDS.get(quantity, quantity), re.sub(r"[\s.·*_()\[\]-]", "", plain(written))
    if kind == "temperature":  # the degree sign seldom survives a change of encoding
        text = re.sub(r"[^a-z]|^[ao](?=.*[cf]$)", "", text) or "c" * bool(text)
    return _SPELLINGS.get(kind, {}).get(text)


@lru_cache(maxsize=4096)
def _splits(heading: str) -> tuple[tuple[str, str, bool], ...]:
    """Return each way to part a heading: its name, its unit, and whether that is surely meant as a unit."""
    heading = unicodedata.normalize("NFKC", heading[:200]).strip()  # Chinese software has wide brackets
    splits = [(name_of(heading), "", False)]
    if match := re.fullmatch(r"(.+?)\s*[(\[]([^(\[]*)[)\]]|([^/]+)/([^/]+)", heading):
        splits.append((name_of(match[1] or match[3]), match[2] or match[4] or "", True))
    for pattern in (r"(.+)[\s_,-]+(\S+)", r"(.+)[\s_](?:in|en)[\s_](\S+)", r"(?i)(.+)_(ampere_hour)"):
        if match := re.fullmatch(pattern, heading):
            splits.append((name_of(match[1]), match[2], False))
    if match := re.fullmatch(r"(.{3,}?[a-z])([mu]?[AV]|[mu]?Ah|S|Sec|Min|C)", heading):
        splits.append((name_of(match[1]), match[2], False))
    return tuple(splits)


def recognise(headings: Sequence[str], above: str = "") -> Format:
    """Return the format that has these headings, or the text `above` them."""
    names = {name for heading in headings for name, _, _ in _splits(heading)}
    for known in FORMATS:
        if any(names >= set(mark.split()) for mark in known.marks):
            return known
    if any(required <= set(headings) for required in BDF_HEADINGS):
        return BDF
    return next((it for it in FORMATS if it.banner and re.search(it.banner, above)), TABLE)


def written_unit(quantity: str, heading: str, below: str) -> str | None:
    """Return the unit given in a heading, or in the row of units `below` it."""
    whole = WHOLE_HEADINGS.get(name_of(heading), ("", ""))[1]
    written = (below, *(unit for _, unit, _ in _splits(heading)), whole)
    return next(filter(None, (unit_of(quantity, text) for text in written)), None)


def match_columns(layout: Format, headings: Sequence[str], units: Sequence[str]) -> dict[str, list[Column]]:
    """Return the column that best fits each quantity, or several where they fit equally well."""
    own = [(quantity, name) for quantity, names in layout.names.items() for name in names.split()]
    ranked = own + [(quantity, name) for quantity, names in COMMON_NAMES.items() for name in names.split()]
    meanings: dict[str, list[tuple[int, str]]] = {}
    for rank, (quantity, name) in enumerate(ranked):
        meanings.setdefault(name, []).append((rank, quantity))
    fits: dict[str, list[tuple[int, Column]]] = {}
    for place, heading in enumerate(headings):
        below = units[place] if place < len(units) else ""
        if meaning := _meaning(heading, below, meanings):
            rank, quantity = meaning
            unit = written_unit(quantity, heading, below)
            if not (below or any(sure for _, _, sure in _splits(heading))):
                unit = unit or layout.units.get(quantity)
            fits.setdefault(quantity, []).append((rank, Column(place, heading, unit)))
    return {
        quantity: [column for rank, column in found if rank == min(rank for rank, _ in found)]
        for quantity, found in fits.items()
    }


def _meaning(heading: str, below: str, meanings: dict[str, list[tuple[int, str]]]) -> tuple[int, str] | None:
    """Return a heading's rank and quantity. Its unit tells `T (s)` from `T (°C)`."""
    if whole := WHOLE_HEADINGS.get(name_of(heading)):
        return 10_000, whole[0]
    doubtful = None
    for name, unit, sure in _splits(heading):
        for rank, quantity in meanings.get(name, ()):
            written, has_units = unit or below, _KINDS.get(quantity, quantity) in _UNITS
            if quantity == "date" and unit_of("time", written):  # as in unix_time_s
                return rank, quantity
            if not written or unit_of(quantity, written) or not (has_units or (unit and not sure)):
                return rank, quantity
            if (sure or not unit) and quantity in (*REQUIRED, "step_time"):
                doubtful = doubtful or (rank + 1000, quantity)  # the right name, in a unit to be asked for
    return doubtful
