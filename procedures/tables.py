"""The types in which an edition gives its figures: by shape, and by columns such as "L LT LU"."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from procedures.designation import NINE_VOLT, Designation, rate_letters
from procedures.steps import MINUTE_S
from procedures.text_input import listed

T = TypeVar("T")

RECORDED = 0  # in a table of rates: the discharge is run, but has no limit
# The column that a class takes where a table omits it. JT takes J's column only in a table of figures,
# because a clause for J cells does not cover JT cells.
_TREATED_AS = {"JU": "JT", "XT": "X", "XU": "X"}


def columns_of(designation: Designation) -> list[str]:
    """The cell's column, such as MT; for a cell with no rate letter, each that it might have."""
    rates = designation.effective_rate or rate_letters(designation.chemistry, designation.shape)
    return [rate + "".join(designation.options & {"T", "U"}) for rate in rates]


def in_column(columns: dict[str, T], column: str) -> tuple[T, bool] | None:
    """The entry, and whether the table names that column itself. None if it has no such rate letter."""
    named = {name: entry for names, entry in columns.items() for name in names.split()}
    nearest = (name for name in (column, _TREATED_AS.get(column, column), column[0]) if name in named)
    return next(((named[name], name == column) for name in nearest), None)


@dataclass(frozen=True)
class Table(Generic[T]):
    """For each shape, one entry or an entry for each column."""

    cylindrical: T | dict[str, T] | None = None
    prismatic: T | dict[str, T] | None = None
    button: T | dict[str, T] | None = None
    battery: T | None = None

    def part_for(self, designation: Designation) -> T | dict[str, T]:
        part: T | dict[str, T] | None
        part = self.battery if designation.is_battery else getattr(self, designation.shape)
        assert part is not None, f"a clause covers {designation}, but its table does not"
        return part


@dataclass(frozen=True)
class Rate:
    """One row of a discharge table: the current, the final voltage and the least duration."""

    rate_it: float
    until_v: float
    minimum_s: float | None = None


Rates = tuple[Rate, ...]


def rates(*rows: tuple[float, float, float | None]) -> Rates:
    """Build a table's rates from rows of It, final voltage and minutes. None minutes means no test."""
    return tuple(
        Rate(rate_it, until_v, None if minutes == RECORDED else minutes * MINUTE_S)
        for rate_it, until_v, minutes in rows
        if minutes is not None
    )


def rate_columns(
    columns: tuple[str, ...], *rows: tuple[float, float, tuple[float | None, ...]]
) -> dict[str, Rates]:
    """As `rates`, for a table whose rows give the minutes for each of several columns."""
    return {
        column: rates(*((rate_it, until_v, minutes[index]) for rate_it, until_v, minutes in rows))
        for index, column in enumerate(columns)
    }


@dataclass(frozen=True, kw_only=True)
class Cover:
    """The cells that a clause is for. A shape is covered wholly, not at all, or in the columns named."""

    cylindrical: bool | str = False
    prismatic: bool = False
    button: bool | str = False
    battery: bool = False
    nine_volt: bool = False
    option: str = ""
    primary_size: bool | None = None

    def columns_for(self, designation: Designation) -> bool | str:
        if designation.is_battery:
            return self.battery or (self.nine_volt and designation.size == NINE_VOLT)
        columns: bool | str = getattr(self, designation.shape)
        return columns

    def includes(self, designation: Designation) -> bool | None:
        """None where it depends on a rate letter that the designation lacks."""
        if self.option and self.option not in designation.options:
            return False
        if self.primary_size not in (None, designation.is_primary_size):
            return False
        columns = self.columns_for(designation)
        if isinstance(columns, bool):
            return columns
        found = {_TREATED_AS.get(column, column) in columns.split() for column in columns_of(designation)}
        return found.pop() if len(found) == 1 else None

    def __str__(self) -> str:
        shapes = {"prismatic": self.prismatic, "button": self.button, "cylindrical": self.cylindrical}
        parts = [
            shape if columns is True else f"{shape} ({', '.join(columns.split())})"
            for shape, columns in shapes.items()
            if columns
        ]
        kinds = [f"{listed(parts, 'and')} cells"] if parts else []
        kinds += ["batteries"] * self.battery + ["the 006P battery"] * self.nine_volt
        option = f" with the option {self.option}" if self.option else ""
        size = {None: "", True: " of a primary size", False: " that are not of a primary size"}
        return listed(kinds, "and") + option + size[self.primary_size]


CELLS = Cover(cylindrical=True, prismatic=True, button=True)
CELLS_AND_BATTERIES = Cover(cylindrical=True, prismatic=True, button=True, battery=True)
