"""Reads what some formats say above their headings: when the test started, and how long it lasted."""

import re
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pyarrow as pa

from station.config.logs import values
from station.config.logs.formats import Format
from station.config.logs.log import LogWarning


def stated_start(
    layout: Format, above: str, order: str | None, warnings: list[LogWarning]
) -> datetime | None:
    """Return the start of the test, if it is stated and its day can be told from its month."""
    if not (layout.start and (match := re.search(layout.start, above))):
        return None
    text = match[1].strip()
    ahead_s = values.zone_s(text)
    day_first, month_first = (it[0] for it in values.dates(pa.array([text]), not np.isnan(ahead_s)))
    possible = {"day-first": day_first, "month-first": month_first}
    moments_s = {it for name, it in possible.items() if order in (None, name) and np.isfinite(it)}
    if len(moments_s) > 1:
        warnings.append(
            LogWarning("date", "The start date does not show whether the day or the month comes first.")
        )
    if len(moments_s) != 1:
        return None
    when = datetime.fromtimestamp(moments_s.pop(), UTC)
    return (
        when.astimezone(timezone(timedelta(seconds=ahead_s)))
        if abs(ahead_s) < values.DAY_S
        else when.replace(tzinfo=None)
    )


def length_warnings(layout: Format, above: str, logged_s: float) -> list[LogWarning]:
    """Warn if the samples end well before the test is said to have ended."""
    if not (layout.length and (match := re.search(layout.length, above))):
        return []
    stated_s = sum(int(part) * 60**power for power, part in enumerate(reversed(match[1].split(":"))))
    if logged_s + 60 >= 0.99 * stated_s:
        return []
    return [
        LogWarning(
            "cut", f"The test is said to have lasted {stated_s} s, but its samples end at {logged_s:g} s."
        )
    ]
