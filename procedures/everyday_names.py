"""Turns the name by which a cell is known at the bench, such as "NiMH AA", into its marking."""

import re

from procedures.test import ProcedureError
from procedures.text_input import listed, quoted

NINE_VOLT_NAME = "9 V"
# Each cylindrical size as a marking writes it. A stored plan is read again, so no entry may ever change.
SIZES = {
    "AAA": "03",
    "AA": "6",
    "Sub-C": "23/43",
    "C": "14",
    "D": "20",
    "F": "33/91",
    "A": "17/50",
    "N": "12/30",
    "2/3 AAA": "11/30",
    "1/3 AA": "15/18",
    "2/3 AA": "15/30",
    "4/5 AA": "15/43",
    "2/3 A": "17/29",
    "4/5 A": "17/43",
    "4/3 A": "17/67",
    "4/5 Sub-C": "23/34",
    "1/2 D": "33/36",
}
RATE_WORDS = {"very high": "X", "medium-high": "J", "low": "L", "medium": "M", "high": "H"}

_CHEMISTRIES = {
    "H": r"NI[- ]?MH|NICKEL[- ]METAL[- ]HYDRIDE",
    "K": r"NI[- ]?CA?D|NICKEL[- ]CADMIUM",
}
_VOLTAGE = r"(?<![0-9/.])([0-9]{1,4}(?:[.,][0-9]{1,2})?)[- ]?V(?:OLTS?)?\b"
_COUNT = r"(?<![0-9/.])([0-9]{1,3}) ?(?:[X×]|-?CELLS?\b|S\b)|[X×] ?([0-9]{1,3})\b(?!/)"
_RATE = rf"\b({'|'.join(RATE_WORDS).upper()})[- ]RATE\b"
_FILLERS = r"\b(?:SIZE|CELLS?|BATTERY|PACK|BLOCK|RECHARGEABLE|OF)\b|[-,() ]"
_BY_LETTERS = {re.sub("[- ]", "", name.upper()): size for name, size in SIZES.items()}
_BY_LETTERS |= {"SC": SIZES["Sub-C"], "4/5SC": SIZES["4/5 Sub-C"], "7/5A": SIZES["4/3 A"]}
_NINE_VOLT_WORDS = ("PP3", "E", "006P")
_CELL_V = 1.2


def marking_for(name: str) -> tuple[str, float | None] | None:
    """The marking, and the voltage if the name gives one. None means that the text is no everyday name."""
    rest, letters = name.upper(), []
    for letter, pattern in _CHEMISTRIES.items():
        rest, found = re.subn(pattern, " ", rest)
        letters += [letter] * bool(found)
    rest, capacities = re.subn(r"[0-9][0-9.,]* ?M?AH\b", " ", rest)
    volts = [float(number.replace(",", ".")) for number in re.findall(_VOLTAGE, rest)]
    rest = re.sub(_VOLTAGE, " ", rest)
    counts = [int(before or after) for before, after in re.findall(_COUNT, rest)]
    rates = [RATE_WORDS[words.lower()] for words in re.findall(_RATE, rest)]
    size = re.sub(_FILLERS, "", re.sub(f"{_COUNT}|{_RATE}", " ", rest))
    is_nine_volt = size in _NINE_VOLT_WORDS or (not size and 9.0 in volts)
    if not (letters or is_nine_volt or size in _BY_LETTERS):
        return None

    if len(letters) != 1:
        raise ProcedureError(
            f"Is {quoted(name)} NiMH or NiCd? Each has its own standard and limits.",
            'Name the one on its label, as in "NiMH AA" or "NiCd AA".',
        )
    if capacities:
        raise ProcedureError(f"{quoted(name)} includes a capacity.", "Give the rated capacity on its own.")
    if is_nine_volt:
        volts = [each for each in volts if each != 9.0]
    elif size not in _BY_LETTERS:
        raise ProcedureError(
            f"{quoted(name)} names no size that is known.",
            f"Use {listed([*SIZES, NINE_VOLT_NAME])}; or give the marking alone, such as HR6 or KRH 23/43.",
        )
    if max(len(set(each)) for each in (volts, counts, rates)) > 1:
        raise ProcedureError(f"{quoted(name)} contradicts itself.", "Give each figure once.")
    series = _series(name, volts, counts)
    nominal_v = None if series is None else round(series * _CELL_V, 6)
    if is_nine_volt and letters == ["K"]:
        raise ProcedureError(
            "The standards have no 9 V size in NiCd.",
            "Give the marking of its cells, with their number in front, such as 7KB 252/064.",
        )
    if is_nine_volt:
        return "006P", nominal_v
    return f"{series or ''}{letters[0]}R{''.join(rates[:1])} {_BY_LETTERS[size]}", nominal_v


def _series(name: str, volts: list[float], counts: list[int]) -> int | None:
    if not volts:
        if counts and not counts[0]:
            raise ProcedureError(f"{quoted(name)} has no cells.", "Give 1 or more.")
        return counts[0] if counts else None
    series = round(volts[0] / _CELL_V)
    if not series or abs(volts[0] - series * _CELL_V) > 0.01 or counts[:1] not in ([], [series]):
        raise ProcedureError(
            f"In {quoted(name)}, {volts[0]:g} V is not the voltage of its cells in series.",
            "Each nickel cell counts as 1.2 V, so six make 7.2 V.",
        )
    return series
