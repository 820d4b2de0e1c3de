"""The value types that plan and bench keys share, and their validation with errors in plain words."""

import difflib
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from procedures.dates import parse_date
from procedures.quantity import ambiguous, format_quantity, parse_number, parse_quantity, parse_rate
from procedures.stored_format import is_format_1
from procedures.test import ProcedureError
from procedures.text_input import listed, quoted
from station.config.limits import Limits
from station.config.toml import THOUSANDS_POINT, ThousandOrDecimal
from station.errors import StationError

MAX_NAME = 100
MAX_TEXT = 1000

T = TypeVar("T")
K = TypeVar("K", bound="Keys")


def nearest(word: str, known: Iterable[str], what: str) -> str:
    """The remedy for an unknown word: the closest known one, or else a list of them."""
    names = {name.lower(): name for name in known}
    word = word[:MAX_NAME].lower()
    close = difflib.get_close_matches(word, names, 1) or [name for name in names if word and word in name]
    if close:
        return f"Did you mean {quoted(names[close[0]])}?"
    if not names:
        return f"There are no {what}."
    return f"The {what} are {listed(list(names.values())[:40], 'and')}."


def plain_key(key: str) -> str:
    """A key or a choice in lower case with underscores, so that case and spacing do not matter."""
    return "_".join(key.lower().replace("-", " ").split())


@contextmanager
def at(key: str = "", *, file: str = "") -> Iterator[None]:
    """Add this key and file to any error raised inside that does not yet name its own."""
    try:
        yield
    except ProcedureError as error:
        place = ".".join(part for part in (key, error.key) if part)
        raise StationError(error.cause, error.remedy, file=file, key=place) from None
    except StationError as error:
        raise StationError(error.cause, error.remedy, file=error.file or file, key=error.key or key) from None


class Keys(BaseModel):
    """The base of the models for a TOML table. It refuses unknown keys, and suggests the nearest."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @classmethod
    def names(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            raise ProcedureError("This must be a table of keys.", "Give it a [heading], with its keys below.")
        names, table = cls.names(), {}
        for written, value in data.items():
            key = plain_key(written)
            if key not in names and cls.model_config["extra"] == "forbid":
                raise ProcedureError("This key is not known.", nearest(key, names, "keys here"), written[:80])
            if key in table:
                raise ProcedureError("This key is given twice.", "Keep one.", written[:80])
            table[key] = value
        return table


def validate(keys: type[K], data: object) -> K:
    """Validate a table against a model. The first mistake is raised with its key."""
    try:
        return keys.model_validate(data)
    except ValidationError as errors:
        error = errors.errors()[0]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{str(part)[:80]}" for part in error["loc"])
    context = error.get("ctx", {})
    with at(key.lstrip(".").removesuffix(".[key]")):
        if isinstance(context.get("error"), ProcedureError):
            raise context["error"]
        if error["type"] == "missing":
            raise ProcedureError("This key is missing.", "Add it; `station init` writes an example.")
        if error["type"] == "too_long":
            raise ProcedureError(f"There are more than the limit of {context['max_length']}.", "Give fewer.")
        raise ProcedureError("This must be a table of keys.", "Give it a [heading], with its keys below.")


def text(value: object) -> str:
    if isinstance(value, int) and not isinstance(value, bool) and abs(value) < 1e30:
        return str(value)
    if not isinstance(value, str):
        raise ProcedureError("This must be text.", "Put it in quotes.")
    if len(value) > MAX_TEXT:
        raise ProcedureError(f"This is over the limit of {MAX_TEXT} characters.", "Shorten it.")
    return unicodedata.normalize("NFC", re.sub("[\u00a0\u202f]", " ", value)).strip()


def name(value: object) -> str:
    """A cell's id, or the name of a channel or an instrument: any printable text."""
    tidied = " ".join(re.sub("[\u200b\u2060\ufeff]", "", text(value)).split())
    if not tidied or len(tidied) > MAX_NAME or not tidied.isprintable():
        cause = f"{quoted(tidied)} cannot be a name."
        raise ProcedureError(cause, f"Use from 1 to {MAX_NAME} printable characters.")
    return tidied


def number(value: object) -> float:
    if isinstance(value, str):
        return parse_number(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= 1e15:
        raise ProcedureError("This must be a number.", "Write one such as 2 or 1.5.")
    return float(value)


def flag(value: object) -> bool:
    word = plain_key(str(value)) if isinstance(value, str | bool) else ""
    if word not in ("true", "yes", "false", "no"):
        raise ProcedureError("This must be true or false.", "Write one of those two.")
    return word in ("true", "yes")


def _day(value: object) -> date:
    if isinstance(value, datetime):
        value = value.date()
    day = value if isinstance(value, date) else parse_date(text(value))
    if not 1971 <= day.year <= 2200:
        raise ProcedureError(f"The year {day.year} cannot be right.", "Write a date such as 2026-11-20.")
    return day


def measure(value: object, dimension: str) -> float:
    """Read a number with its unit. A bare number is refused."""
    return parse_quantity(f"{number(value):g}" if isinstance(value, float) else text(value), dimension)


def _within(
    read: Callable[[object], float], low: float, high: float, show: Callable[[float], str]
) -> BeforeValidator:
    def check(value: object) -> float:
        if not low <= (result := read(value)) <= high:
            bounds = f"from {show(low)} to {show(high)}" if high < math.inf else f"of at least {show(low)}"
            raise ProcedureError(f"{show(result)} is out of range.", f"Give a value {bounds}.")
        return result

    return BeforeValidator(check)


def quantity(dimension: str, unit: str, low: float, high: float = math.inf) -> BeforeValidator:
    scale = 100 if unit == "%" else 1
    return _within(lambda v: measure(v, dimension), low, high, lambda v: format_quantity(v * scale, unit))


def ratio(low: float, high: float) -> BeforeValidator:
    """A bare factor, or a percentage."""

    def read(value: object) -> float:
        return parse_quantity(value, "fraction") if isinstance(value, str) and "%" in value else number(value)

    return _within(read, low, high, "{:g}".format)


def whole(low: int, high: int) -> BeforeValidator:
    def read(value: object) -> int:
        written = f"{value:.3f}" if isinstance(value, ThousandOrDecimal) else value
        if isinstance(written, str) and THOUSANDS_POINT.fullmatch(written.strip()) and not is_format_1():
            raise ambiguous(written.strip())
        if not (result := number(value)).is_integer():
            raise ProcedureError(f"{result:g} is not a whole number.", "Write one such as 4.")
        return int(result)

    return _within(read, low, high, str)


def choice(*choices: str) -> BeforeValidator:
    def read(value: object) -> str:
        for option in choices:
            if plain_key(option) == plain_key(text(value)):
                return option
        raise ProcedureError(
            f"{quoted(text(value))} is not one of the choices.", nearest(text(value), choices, "choices")
        )

    return BeforeValidator(read)


def split_values(value: object) -> object:
    """Values typed as one text, such as "2 months, 6 months". A comma between digits is a decimal comma."""
    if not isinstance(value, str):
        return value
    return [part.strip() for part in re.split(r";|(?<![0-9]),|,(?![0-9])", value) if part.strip()] or value


def _distinct_names(table: object) -> object:
    if isinstance(table, dict) and len({name(key) for key in table}) < len(table):
        raise ProcedureError("Two names here differ only in their spaces.", "Rename one.")
    return table


Text = Annotated[str, BeforeValidator(text)]
Name = Annotated[str, BeforeValidator(name)]
Flag = Annotated[bool, BeforeValidator(flag)]
Day = Annotated[date, BeforeValidator(_day)]
Seed = Annotated[int, whole(0, 10**15)]
Duration = Annotated[float, quantity("time", "s", 0.001, 1e9)]
Volts = Annotated[float, quantity("voltage", "V", 0.001, 2000)]
Celsius = Annotated[float, quantity("temperature", "°C", -100, 300)]
# One item may stand without its brackets.
Several = Annotated[
    list[T], Field(fail_fast=True), BeforeValidator(lambda v: v if isinstance(v, list) else [v])
]
Named = Annotated[dict[Name, T], BeforeValidator(_distinct_names)]


def _multiple_of_it(value: object) -> float:
    if re.search(r"[0-9 ][muµ]?a$", text(value).lower()):
        raise ProcedureError("This limit is a multiple of It, not amperes.", 'Write it as "2 It".')
    return parse_rate(text(value), 1.0)


class LimitKeys(Keys):
    """The keys of a [limits] table, which change the safety limits."""

    max_voltage: Annotated[float, quantity("voltage", "V", 0.5, 10)] | None = None
    min_voltage: Annotated[float, quantity("voltage", "V", -10, 1.5)] | None = None
    max_current: Annotated[float, BeforeValidator(_multiple_of_it)] | None = None
    max_temperature: Celsius | None = None
    max_temperature_rise: Annotated[float, quantity("temperature_rate", "K/min", 0.01)] | None = None
    max_charge: Annotated[float, quantity("fraction", "%", 0.001)] | None = None
    max_step_time: Duration | None = None

    def limits(self) -> Limits:
        if self.min_voltage is not None and self.max_voltage and self.min_voltage >= self.max_voltage:
            raise StationError("It is not below max_voltage.", "Change one.", key="limits.min_voltage")
        return Limits(
            max_v=self.max_voltage,
            min_v=self.min_voltage,
            max_it=self.max_current,
            max_c=self.max_temperature,
            max_k_per_min=self.max_temperature_rise,
            max_charge=self.max_charge,
            max_step_s=self.max_step_time,
        )
