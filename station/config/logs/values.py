"""Turns a column of text into numbers, durations or dates, quickly and in any country's style.

Each function returns floats, with NaN for an empty value and infinity for one that cannot be read.
"""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from station.config.logs.headings import plain
from station.config.logs.spool import Array
from station.config.tables import GROUPED_NUMBER, NO_NUMBER, decimal_mark

UNREADABLE = np.inf
DAY_S = 86_400
_NUMBER = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?$"
_LARGEST = 1e15
_MONTHS = "ja f mar|mr ap ma[iy] jun|juin jul|juil au|ao s o n d"  # how they begin in English, German, French
_DATE = re.compile(
    r"(?:[a-z]{2,9}[.,]* )??([0-9]{1,4}|[a-z]{3,9})([-./ ]) ?([0-9]{1,2}|[a-z]{3,9})[-./, ]+([0-9]{1,4})"
    r"(?:[t ,_]+([0-9]{1,2}))?"
)


def is_text(cells: Any) -> bool:
    return bool(pa.types.is_string(cells.type))


def trimmed(cells: Any) -> Any:
    """Return the cells without the blanks and marks that spreadsheets put around values."""
    if not is_text(cells):
        return cells
    return pc.utf8_trim(cells.fill_null(""), " \t\u00a0\u200b\ufeff=\"'")


def flags(array: Any) -> Array:
    return np.asarray(array.to_numpy(zero_copy_only=False), dtype=bool)


def by_distinct(cells: Any, function: Callable[[str], Any]) -> Array:
    """Call a function once for each different text, and return its result for each cell."""
    coded = cells.fill_null("").dictionary_encode()
    results = np.array([function(text) for text in coded.dictionary.to_pylist()], dtype=float)
    return np.asarray(results[coded.indices.to_numpy()])


def find_mark(cells: Any) -> str | None:
    """Return the decimal mark of a column, if any of its numbers shows it beyond doubt."""
    marked = cells.filter(pc.or_(pc.match_substring(cells, ","), pc.match_substring(cells, ".")))
    return decimal_mark(marked[:20].to_pylist()) or decimal_mark(marked.unique().to_pylist())


def doubtful_number(cells: Any) -> str | None:
    """Return a value whose comma or point could as well part thousands, in a column with no clear mark."""
    texts = cells.unique().to_pylist()
    grouped = [text for text in texts if GROUPED_NUMBER.fullmatch(text)]
    hundreds = any(re.fullmatch(r"[+-]?[0-9]{3}", text) for text in texts)
    return next((text for text in grouped if "," in text or hundreds), None)


def numbers(cells: Any, mark: str = ".") -> Array:
    """Read numbers whose decimal mark is `mark`. The other mark may part thousands."""
    if not is_text(cells):
        return _floats(cells)
    empty = pc.equal(cells, "")
    cells = pc.if_else(empty, None, cells) if empty.true_count else cells
    if mark == "." or not pc.match_substring(cells, ".").true_count:
        with suppress(pa.ArrowInvalid):
            return _floats(cells if mark == "." else pc.replace_substring(cells, ",", "."))
    cells = pc.replace_substring(pc.replace_substring_regex(cells, "[ '’\u00a0\u202f]", ""), "−", "-")
    other = "," if mark == "." else "."
    grouped = pc.match_substring_regex(
        cells, rf"^[+-]?[1-9][0-9]{{0,2}}(\{other}[0-9]{{3}})+(\{mark}[0-9]*)?$"
    )
    # Elsewhere the other mark can only be a decimal one, as in a file that was edited by hand.
    cells = pc.replace_substring(pc.if_else(grouped, pc.replace_substring(cells, other, ""), cells), ",", ".")
    good = pc.match_substring_regex(cells, _NUMBER).fill_null(False)
    values = _floats(pc.if_else(good, cells, None))
    blank = pc.is_in(pc.utf8_lower(cells.fill_null("")), pa.array(NO_NUMBER))
    values[~flags(good) & ~flags(blank)] = UNREADABLE
    return values


def _floats(cells: Any) -> Array:
    values = np.array(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
    values[np.abs(values) > _LARGEST] = UNREADABLE
    return values


def _parts(cells: Any) -> tuple[list[Any], Array]:
    """Split at the first two colons. Return the three parts, and how many of them each value has."""
    lists = pc.split_pattern(cells, ":", max_splits=2)
    offsets = lists.offsets.to_numpy()
    counts = np.diff(offsets)
    return [lists.values.take(pa.array(offsets[:-1] + n, mask=counts <= n)) for n in range(3)], counts


def _sixtieths(cells: Any) -> Array:
    values = numbers(pc.replace_substring(cells, ",", "."))
    return np.where((values < 0) | (values > 60), UNREADABLE, values)


def _hours(text: str) -> float:
    match = re.fullmatch(r"(?:([0-9]{1,5})(?: ?(?:d|days?|t|j),? *|[-. ]))?([0-9]{1,7})", text.lower())
    return 24 * int(match[1] or 0) + int(match[2]) if match else UNREADABLE


def durations(cells: Any, parts: int) -> Array:
    """Read times of three parts such as `1d 02:03:04.5` in seconds, or of two in the unit of the last."""
    (first, second, third), counts = _parts(cells)
    values = by_distinct(first, _hours) * 60 + _sixtieths(second)
    if parts == 3:
        values = values * 60 + _sixtieths(third)
    values[(counts != parts) | np.isnan(values)] = UNREADABLE
    values[flags(pc.is_in(pc.utf8_lower(cells), pa.array(NO_NUMBER)))] = np.nan
    return np.asarray(values)


def looks_like_date(text: str) -> bool:
    return bool(np.isfinite(_day_and_hour(text.partition(":")[0])[:2]).any())


def _day_and_hour(text: str) -> tuple[float, float, float]:
    """Return the days since 1970 if the day comes first, the same if the month does, and the hour."""
    if not (match := _DATE.fullmatch(plain(text[:60]))):
        return (np.nan if text.lower() in NO_NUMBER else UNREADABLE,) * 3
    first, sign, second, third, hour = match.groups()
    if first.isdigit() and len(first) == 4:
        orders = [(first, second, third)] * 2
    elif first.isalpha():
        orders = [(third, first, second)] * 2
    elif second.isalpha() or sign == ".":
        orders = [(third, second, first)] * 2
    else:
        orders = [(third, second, first), (third, first, second)]
    return _days(*orders[0]), _days(*orders[1]), int(hour or 0)


def _days(year: str, month: str, day: str) -> float:
    named = (n for n, start in enumerate(_MONTHS.split(), 1) if re.match(start, month))
    try:
        full_year = int(year) + (0 if len(year) > 2 else 2000 if int(year) < 70 else 1900)
        when = date(full_year, int(month) if month.isdigit() else next(named, 0), int(day))
    except ValueError:
        return UNREADABLE
    return (when - date(1970, 1, 1)).days if 1971 <= full_year <= 2200 else UNREADABLE


def zone_s(text: str) -> float:
    """Return how far ahead of UTC a date says that it is, or NaN if it does not say."""
    match = re.search(r":[0-9.,]+ ?(?:Z|UTC|GMT|([+-])([0-9]{2}):?([0-9]{2})?)$", text)
    if not match:
        return np.nan
    return (-1 if match[1] == "-" else 1) * (int(match[2] or 0) * 3600 + int(match[3] or 0) * 60)


def dates(cells: Any, zoned: bool) -> tuple[Array, Array]:
    """Read dates as seconds since 1970: once with the day before the month, and once with it after."""
    ahead_s: Array | float = 0.0
    if zoned:
        ends = pc.replace_substring_regex(cells, r"^.*:[0-9.,]+( ?(Z|UTC|GMT|[+-][0-9:]+))$", r":0\1")
        ahead_s = np.nan_to_num(by_distinct(ends, zone_s))
        cells = pc.replace_substring_regex(cells, r" ?(Z|UTC|GMT|[+-][0-9:]+)$", "")
    cells = pc.ascii_upper(cells)
    morning, afternoon = flags(pc.ends_with(cells, "AM")), flags(pc.ends_with(cells, "PM"))
    (start, minutes, seconds), _ = _parts(pc.utf8_rtrim(cells, "APM \u202f"))
    day_first, month_first, hour = by_distinct(start, _day_and_hour).reshape(-1, 3).T
    hour = np.where((morning | afternoon) & (hour == 12), 0, hour) + 12 * afternoon
    time_s = 3600 * hour - ahead_s
    for part, size_s in ((minutes, 60), (seconds, 1)):
        values = _sixtieths(part)
        time_s += np.where(np.isnan(values), 0, values) * size_s
    return day_first * DAY_S + time_s, month_first * DAY_S + time_s


def most_are(texts: Iterable[str], test: Callable[[str], object]) -> bool:
    """Tell whether over half of the texts that are not empty pass a test."""
    results = [bool(test(text)) for text in texts if text.lower() not in NO_NUMBER]
    return 2 * sum(results) > len(results)
