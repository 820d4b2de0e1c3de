"""What a user can say about a log that the file does not show, and the error that asks for it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

from procedures.text_input import listed, quoted
from station.errors import StationError

# The values that an option can take, each with the words to show for it.
OFFERS = {
    "time_unit": {"s": "seconds", "min": "minutes", "h": "hours", "ms": "milliseconds", "d": "days"},
    "voltage_unit": {"V": "volts", "mV": "millivolts"},
    "current_unit": {"A": "amperes", "mA": "milliamperes", "uA": "microamperes"},
    "sign": {
        "charge-positive": "charging current is positive, and discharging current negative",
        "discharge-positive": "discharging current is positive, and charging current negative",
        "charge": "the current has no sign, and the whole file is a charge",
        "discharge": "the current has no sign, and the whole file is a discharge",
    },
    "decimal": {"point": "1.250 is one and a quarter", "comma": "1,250 is one and a quarter"},
    "date_order": {"day-first": "06/05 is 6 May", "month-first": "06/05 is 5 June"},
    "origin": {"measured": "a real cell was measured", "simulated": "it comes from a dry run"},
}


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """How to read a log. Each option is text, as typed or chosen; None leaves it to the file.

    A column is named by its heading, or by its number counted from 1. `OFFERS` lists the other values.
    """

    time_column: str | None = None
    voltage_column: str | None = None
    current_column: str | None = None
    step_column: str | None = None
    mode_column: str | None = None  # says charge, discharge or rest
    temperature_column: str | None = None  # of the cell's case
    ambient_column: str | None = None
    time_unit: str | None = None
    voltage_unit: str | None = None
    current_unit: str | None = None
    sign: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    cell: str | None = None  # which cell or channel, where the file holds several
    origin: str | None = None  # for a renamed export of our own; it cannot undo a mark of SIMULATED

    def __post_init__(self) -> None:
        for field in fields(self):
            value, offers = getattr(self, field.name), OFFERS.get(field.name)
            if offers and value is not None and value not in offers:
                cause = f"There is no {field.name.replace('_', ' ')} {quoted(value)}."
                raise StationError(cause, f"Use {listed(list(offers))}.", key=field.name)


@dataclass(frozen=True)
class Choice:
    """One question about a log."""

    option: str  # the field of `LogOptions` that takes the answer
    question: str
    offers: dict[str, str]  # each possible answer, with the words to show for it


def choice(option: str, question: str) -> Choice:
    """Return a question that offers all of an option's fixed values."""
    return Choice(option, question, OFFERS[option])


class ChoiceNeeded(StationError):
    """The file cannot be read until the user has answered `choices`. The answers may lead to more."""

    def __init__(self, cause: str, choices: Sequence[Choice], *, file: str = "", key: str = "") -> None:
        self.choices = tuple(choices)
        asked = (f"{it.question} ({it.option}: {listed(list(it.offers)[:20])})" for it in self.choices)
        super().__init__(cause, "\n".join(asked), file=file, key=key)
