"""Settles which of a table's columns to read, from its headings and the user's options, or asks."""

from procedures.text_input import listed, quoted
from station.config.logs.formats import Format
from station.config.logs.headings import REQUIRED, Column, match_columns, name_of, written_unit
from station.config.logs.options import Choice, ChoiceNeeded, LogOptions, choice
from station.config.logs.table import Top, count_values
from station.config.logs.values import looks_like_date, most_are

_CHOSEN = (*REQUIRED, "step", "mode", "temperature", "ambient")
SIGN_QUESTION = choice("sign", "Which way does the current flow?")


def unit_question(quantity: str) -> Choice:
    return choice(f"{quantity}_unit", f"What is the unit of the {quantity}?")


def first_values(top: Top, column: Column) -> list[str]:
    return [row[column.place].strip("=\"'") for row in top.first_rows if column.place < len(row)]


def choose_columns(top: Top, layout: Format, options: LogOptions, *, replay: bool) -> dict[str, Column]:
    """Return the column of each quantity. For a `replay`, the time, voltage and temperature are enough."""
    found = match_columns(layout, top.headings, top.units)
    for quantity in _CHOSEN:
        if (named := getattr(options, f"{quantity}_column")) is not None:
            column = _named(top, quantity, named)
            column.unit = column.unit or layout.units.get(quantity)
            found = {other: [it for it in found[other] if it.place != column.place] for other in found}
            found[quantity] = [column]
    columns = {
        quantity: fitting[0]
        for quantity, fitting in found.items()
        if len(fitting) == 1 or (fitting and quantity not in REQUIRED)
    }
    # Some headings say less than their values do: a time may be a date, and a step may be a word.
    if "time" in columns and most_are(first_values(top, columns["time"]), looks_like_date):
        columns["date"] = columns.pop("time")
    if "step" in columns and most_are(first_values(top, columns["step"]), lambda it: not count_values([it])):
        columns.setdefault("mode", columns["step"])

    has_clock = "time" in columns or (
        len(found.get("time", ())) < 2 and columns.keys() & {"step_time", "date"}
    )
    lacking = [it for it in REQUIRED if it not in columns and not (it == "time" and has_clock)]
    if replay:
        lacking = [it for it in lacking if it != "current"]
        kept = ("time", "date", "step_time", "step", "voltage", "temperature")
        columns = {quantity: column for quantity, column in columns.items() if quantity in kept}
    if lacking:
        choices = [_column_question(top, quantity) for quantity in lacking]
        if not any(top.headings):  # then the rest is unknown too, so ask it all at once
            choices += [unit_question(it) for it in REQUIRED if getattr(options, f"{it}_unit") is None]
            choices += [SIGN_QUESTION] * (options.sign is None)
        subject = "The headings do" if any(top.headings) else "The file has no headings, so it does"
        raise ChoiceNeeded(f"{subject} not show which column holds the {listed(lacking)}.", choices)
    return columns


def _named(top: Top, quantity: str, named: str) -> Column:
    places = [n for n, heading in enumerate(top.headings) if heading and heading == named]
    places = places or [n for n, it in enumerate(top.headings) if it and name_of(it) == name_of(named)]
    if named in map(str, range(1, len(top.headings) + 1)):
        places = [int(named) - 1]
    if len(places) != 1:
        cause = f"There is {'more than one' if places else 'no'} column {quoted(named)}."
        raise ChoiceNeeded(cause, [_column_question(top, quantity)])
    heading = top.headings[places[0]]
    unit = written_unit(quantity, heading, "".join(top.units[places[0] : places[0] + 1]))
    return Column(places[0], heading or f"column {named}", unit)


def _column_question(top: Top, quantity: str) -> Choice:
    offers = {}
    for place, heading in enumerate(top.headings):
        values = ", ".join(value[:24] for value in first_values(top, Column(place, heading, None))[:3])
        offers[str(place + 1)] = f"{heading[:60] or f'column {place + 1}'}: {values}"
    return Choice(f"{quantity}_column", f"Which column holds the {quantity}?", offers)
