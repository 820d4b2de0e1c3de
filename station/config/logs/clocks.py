"""Makes one steady clock in seconds from a log's test time, step time and dates."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from station.config.logs.headings import SIZES
from station.config.logs.log import MAX_LOG_STEPS, LogWarning
from station.config.logs.options import OFFERS, ChoiceNeeded, choice
from station.config.logs.spool import Array, Spool
from station.config.logs.values import DAY_S
from station.errors import StationError

_EXCEL_1970 = 25_569  # Excel counts days from 1900
_JITTER_S = 1.0
_ORDER_QUESTION = choice("date_order", "Does the day or the month come first?")


@dataclass
class Dates:
    """What is known about the spool's column `date`, which is in seconds since 1970."""

    resolution_s: float
    utc: bool
    sure: bool  # False where the day and the month may be swapped

    def started(self, spool: Spool, origin_s: float) -> datetime | None:
        """Return the date at which the clock showed `origin_s`."""
        offsets_s = spool.read("date", 0, 100) - spool.read("time", 0, 100)
        offsets_s = offsets_s[~np.isnan(offsets_s)]
        if not self.sure or not len(offsets_s) or not 0 < offsets_s[0] + origin_s < 1e10:
            return None
        when = datetime.fromtimestamp(0, UTC) + timedelta(seconds=round(offsets_s[0] + origin_s, 3))
        return when if self.utc else when.replace(tzinfo=None)


def settle_dates(
    spool: Spool, parts: int, zoned: bool, order: str | None, warnings: list[LogWarning]
) -> Dates | None:
    """Leave the spool with one column of dates, or with none if they cannot be read."""
    if "date" not in spool:
        return None
    only_clock = "time" not in spool and "step_time" not in spool
    if "date_month_first" in spool:
        dates = Dates({1: DAY_S, 2: 60, 3: 1}[parts], zoned, _settle_order(spool, order))
    else:
        spool.change("date", lambda values: np.where(np.isinf(values), np.nan, values))
        largest = spool.largest("date")
        dates = Dates(1, largest > 1e8, True)
        if 1e11 < largest < 1e13:
            spool.change("date", lambda ms: ms / 1000)
        elif _EXCEL_1970 < largest < 1e5 and not only_clock:
            dates.resolution_s = max(spool.resolution("date") * DAY_S, 1)
            spool.change("date", lambda days: (days - _EXCEL_1970) * DAY_S)
        elif not 1e8 < largest < 1e10:
            if only_clock:  # a "timestamp" that counts from the start is a time
                spool.rename("date", "time")
            spool.drop("date")
            return None
    for start, stop in spool.spans():
        if len(bad := np.flatnonzero(np.isinf(spool.read("date", start, stop)))):
            line = _line(spool, start + bad[0])
            if only_clock:
                raise StationError("This date cannot be read.", "Write all dates in one form.", key=line)
            warnings.append(LogWarning("date", f"The date in {line} cannot be read, so no date is used."))
            spool.drop("date")
            return None
    if not dates.sure:
        warnings.append(LogWarning("date", "The dates do not show whether the day or the month comes first."))
    return dates


def _settle_order(spool: Spool, order: str | None) -> bool:
    """Keep the order of day and month that the user chose or the dates allow. Return whether it is sure."""
    names = ("date", "date_month_first")
    bad, travel_s, differ = np.zeros(2), np.zeros(2), False
    for start, stop in spool.spans():
        both = np.array([spool.read(name, start - 1, stop) for name in names])
        bad += np.isinf(both).sum(axis=1)
        both[np.isinf(both)] = np.nan
        travel_s += np.nansum(np.abs(np.diff(both)), axis=1)
        differ |= bool((np.abs(both[0] - both[1]) > 0).any())
    sure, month_first = True, bad[1] < bad[0]
    if order:
        month_first = order == "month-first"
    elif differ and bad[0] == bad[1]:
        # Read in the wrong order, the dates leap by a month at each midnight.
        sure, month_first = abs(travel_s[0] - travel_s[1]) > 1, travel_s[1] < travel_s[0]
        if (
            sure
            and "time" not in spool
            and travel_s.min() > _longest_leap_s(spool, names[int(month_first)]) > DAY_S
        ):
            raise ChoiceNeeded("The dates do not show how much time passed.", [_ORDER_QUESTION])
    spool.drop(names[not month_first])
    if month_first:
        spool.rename("date_month_first", "date")
    return bool(sure)


def _longest_leap_s(spool: Spool, name: str) -> float:
    leaps = (np.diff(spool.read(name, start - 1, stop)) for start, stop in spool.spans())
    return max(float(np.fmax.reduce(it, initial=0)) for it in leaps)


def unit_by_dates(spool: Spool, name: str, dates: Dates | None) -> str | None:
    """Return the unit of a column of times, if the dates show it."""
    if dates is None:
        return None
    rows = np.unique(np.linspace(0, spool.rows - 1, 200).astype(int))
    times, dates_s = spool.at(name, rows), spool.at("date", rows)
    for lag in (1, len(rows) // 10 + 1, len(rows) // 3 + 1, max(len(rows) - 1, 1)):
        passed, passed_s = times[lag:] - times[:-lag], dates_s[lag:] - dates_s[:-lag]
        usable = (passed > 0) & (passed_s >= 5 * dates.resolution_s)
        if 2 * usable.sum() > len(usable):
            size_s = np.median(passed_s[usable] / passed[usable])
            return next((unit for unit in OFFERS["time_unit"] if 0.7 < size_s / SIZES[unit] < 1.4), None)
    return None


def make_steady(
    spool: Spool, dates: Dates | None, warnings: list[LogWarning], *, time_of_day: bool, strict: bool
) -> Array:
    """Make the column `time` never fall, and return the rows at which the test's clock started again.

    With no test time, it is added up from the step time, or taken from the dates. If `strict`, a
    time that falls is always refused, but for a time of day at midnight.
    """
    source = next(name for name in ("time", "step_time", "date") if name in spool)
    restarts: list[int] = []
    jitter_s, jittered = 0 if strict else _JITTER_S, None
    offset_s, before_s, latest_s = 0.0, np.nan, -np.inf
    first_s = spool.read(source, 0, 1)[0]
    for start, stop in spool.spans():
        times_s = np.insert(spool.read(source, start, stop), 0, before_s)
        passed_s, added_s = np.diff(times_s), np.zeros(stop - start)
        by_dates_s = np.diff(spool.read("date", start - 1, stop))
        new_step = np.abs(np.diff(spool.read("step", start - 1, stop))) > 0
        if source == "step_time":
            added_s = np.where((passed_s < 0) | (new_step & ~np.isnan(passed_s)), times_s[:-1], 0)
        else:
            for row in np.flatnonzero(passed_s < -jitter_s).tolist():
                was_s, now_s = times_s[row : row + 2]
                if time_of_day and was_s < DAY_S and now_s + DAY_S - was_s < 3600:  # midnight
                    added_s[row] = DAY_S
                    continue
                anew = source == "time" and now_s < was_s / 2 and now_s <= max(min(first_s, 600), 0) + 60
                if strict or not anew or len(restarts) > MAX_LOG_STEPS:
                    cause = f"The time runs backwards, by {was_s - now_s:g} s."
                    remedy = "Sort the rows by time, and keep one test to a file."
                    if source == "date":
                        remedy = "If the clocks were put back, export the file with the test's own time."
                    raise StationError(cause, remedy, key=_line(spool, start + row))
                known = dates is not None and dates.resolution_s < DAY_S and by_dates_s[row] >= 0
                added_s[row] = was_s - now_s + (by_dates_s[row] if known else max(now_s, 0))
                restarts.append(start + row)
        offsets_s = offset_s + np.cumsum(added_s)
        steady_s = np.maximum.accumulate(np.maximum(times_s[1:] + offsets_s, latest_s))
        behind_s = steady_s - times_s[1:] - offsets_s
        if behind_s.max() > _JITTER_S + 1e-3:
            key = _line(spool, start + int((behind_s > _JITTER_S).argmax()))
            raise StationError("The time runs backwards.", "Sort the rows by time.", key=key)
        if behind_s.max() > 1e-3 and not jittered:
            jittered = _line(spool, start + int(behind_s.argmax()))
            warnings.append(LogWarning("clock", f"The time falls by up to a second, as in {jittered}."))
        spool.write("time", start, steady_s)
        offset_s, before_s, latest_s = offsets_s[-1], times_s[-1], steady_s[-1]
    return np.array(restarts, dtype=int)


def _line(spool: Spool, row: int) -> str:
    return f"line {spool.read('line', row, row + 1)[0]:.0f}"
