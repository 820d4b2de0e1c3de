"""Calendar months, and dates as people write them."""

import calendar
import re
from datetime import date, timedelta

from procedures.steps import Store
from procedures.test import ProcedureError
from procedures.text_input import quoted, tidy

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_REMEDY = "Write it as year-month-day, such as 2026-11-20."


def add_months(day: date, months: int) -> date:
    """The same day of a later month, or that month's last day if it is shorter."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    if not date.min.year <= year <= date.max.year:
        raise ProcedureError(f"{months} months from {day} is outside the calendar.", "Check the date.")
    return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


def storage_end(step: Store, manufactured: date | None, start: date) -> date:
    """The day on which a storage that begins on `start` is over."""
    if step.by_age:
        return add_months(manufactured or start, step.months) - timedelta(days=1)
    return add_months(start, step.months)


def parse_date(text: str) -> date:
    """Read 2026-11-20, 20.11.2026, 20 Nov 2026, 11/20/2026 and the like, but not 03/04/2026."""
    line = tidy(text, "date").lower()
    line = re.sub(r"[t ]00:00(?::00)?$", "", line)  # a spreadsheet's midnight
    line = re.sub(r"(?<=[0-9])(?:st|nd|rd|th)\b", "", line)
    line = re.sub(r"^([0-9]{4})([0-9]{2})([0-9]{2})$", r"\1-\2-\3", line)
    parts = re.findall(r"[0-9]+|[^0-9 ,./-]+", line)
    numbers = [part for part in parts if part.isascii() and part.isdigit()]
    named = [n for part in parts for n, name in enumerate(_MONTHS, 1) if part[2:] and name.startswith(part)]
    years = [number for number in numbers if len(number) == 4]
    others = [int(number) for number in numbers if len(number) <= 2]
    if len(parts) != 3 or len(years) != 1 or len(named) + len(others) != 2 or not others:
        raise ProcedureError(f"{quoted(text)} is not a date with a day, a month and a full year.", _REMEDY)
    if named:
        month, day = named[0], others[0]
    elif parts[0] == years[0]:
        month, day = others
    elif parts[2] != years[0]:
        raise ProcedureError(f"{quoted(text)} has its year in the middle.", _REMEDY)
    elif "." in line or others[0] > 12 or others[0] == others[1]:  # with dots, the day is always first
        day, month = others
    elif others[1] > 12:
        month, day = others
    else:
        raise ProcedureError(f"{quoted(text)} is ambiguous: the day or the month could be first.", _REMEDY)
    try:
        return date(int(years[0]), month, day)
    except ValueError:
        raise ProcedureError(f"{quoted(text)} is not a day in the calendar.", _REMEDY) from None
