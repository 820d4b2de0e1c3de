"""Formats the result of `station check` for the terminal."""

import textwrap
from collections.abc import Sequence

from procedures.quantity import format_quantity
from station.check.assess import Assessment
from station.check.names import abridged
from station.check.protection import Protection
from station.check.relay_wear import Wear
from station.config.budget import Row

_WIDTH = 110
_QUANTITIES = ("current", "capacity", "voltage", "time", "temperature")
_STATUS = {"within": "ok", "outside": "TOO LARGE", "unknown": ""}


def lines(assessment: Assessment, wears: Sequence[Wear] = ()) -> list[str]:
    result = [f"Can it? {'No' if assessment.refusals else 'Yes'}.", *_bullets(assessment.refusals)]
    if assessment.budget:
        result += ["", "How well? The worst case of each quantity; --json lists every step."]
        result += _table(_worst_cases(assessment.budget))
    if fates := _fates(assessment.protections):
        result += ["", "If the computer dies", *_bullets(fates)]
    if wears:
        result += ["", "The scanners' relays", *_bullets([wear.text for wear in wears])]
    if assessment.warnings:
        result += ["", "Warnings", *_bullets(assessment.warnings)]
    return result


def _fates(protections: Sequence[Protection]) -> list[str]:
    alike: dict[str, list[str]] = {}
    for it in protections:
        alike.setdefault(" ".join(fate.text for fate in it.fates.values()), []).append(it.channel)
    return [f"{abridged(names)}: {text}" for text, names in alike.items() if text]


def _bullets(texts: list[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH, "  - ", "    ", break_on_hyphens=False, break_long_words=False)
    # Keep a number and its percent sign on one line.
    wrapped = (line for text in texts for line in wrapper.wrap(text.replace(" %", "\0%")))
    return [line.replace("\0", " ") for line in wrapped]


def _worst_cases(rows: list[Row]) -> list[Row]:
    worst: dict[object, Row] = {}
    for row in sorted(rows, key=lambda row: -(row.error or 0) / row.tolerance):
        worst.setdefault((row.quantity, row.instrument, row.channels, row.error is None), row)
    return sorted(worst.values(), key=lambda row: (_QUANTITIES.index(row.quantity), row.instrument))


def _table(rows: list[Row]) -> list[str]:
    table = [("Quantity", "Step", "Instrument", "Error", "Allowed", "", "Channels")]
    for row in rows:
        at = f" at {format_quantity(row.value, row.unit)}" if row.quantity == "voltage" else ""
        table.append(
            (
                row.quantity + at,
                row.step.removeprefix("the ").partition(" (")[0],
                row.instrument,
                row.amount(row.error) + ("" if row.confirmed else "*"),
                row.amount(row.tolerance),
                _STATUS[row.status],
                abridged(row.channels),
            )
        )
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    result = [("  " + "  ".join(map(str.ljust, cells, widths))).rstrip() for cells in table]
    if not all(row.confirmed for row in rows):
        result.append("  * From a figure that the maker's documents do not confirm.")
    return result
