from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from station.config.hours import WorkingHours

WEEKDAYS = frozenset(range(5))
OFFICE = WorkingHours(WEEKDAYS, time(8), time(17), "Europe/Berlin")


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZoneInfo("Europe/Berlin")).timestamp()


def test_the_default_is_always_open():
    hours = WorkingHours()
    assert hours.always and not OFFICE.always
    assert (hours.next_open(5.0), hours.last_open(5.0, 3600), hours.longest_closed_s) == (5, 5, 0)


@pytest.mark.parametrize(
    ("now", "following", "latest"),
    [
        ("2027-03-24 10:00", "2027-03-24 10:00", "2027-03-24 10:00"),
        ("2027-03-24 16:30", "2027-03-24 16:30", "2027-03-24 16:00"),
        ("2027-03-24 07:59", "2027-03-24 08:00", "2027-03-23 16:00"),
        ("2027-03-27 12:00", "2027-03-29 08:00", "2027-03-26 16:00"),  # summer time starts on the 28th
        ("2027-10-31 12:00", "2027-11-01 08:00", "2027-10-29 16:00"),  # and ends on the 31st
    ],
)
def test_next_and_last_open(now, following, latest):
    assert OFFICE.next_open(at(now)) == at(following)
    assert OFFICE.last_open(at(now), 3600) == at(latest)


def test_a_margin_longer_than_the_day_gives_its_opening():
    assert OFFICE.last_open(at("2027-03-24 20:00"), 86400) == at("2027-03-24 08:00")


def test_the_longest_closure_counts_summer_time_and_holidays():
    assert OFFICE.longest_closed_s == 64 * 3600
    holidays = frozenset({date(2029, 3, 30), date(2029, 4, 2)})
    easter = WorkingHours(WEEKDAYS, time(8), time(17), "Europe/Berlin", holidays)
    assert easter.longest_closed_s == (63 + 48) * 3600
    assert easter.next_open(at("2029-03-29 18:00")) == at("2029-04-03 08:00")


def test_night_shifts_and_whole_days():
    nights = WorkingHours(WEEKDAYS, time(22), time(6), "Europe/Berlin")
    assert nights.next_open(at("2027-03-20 03:00")) == at("2027-03-20 03:00")
    assert nights.next_open(at("2027-03-20 07:00")) == at("2027-03-22 22:00")
    whole = WorkingHours(WEEKDAYS, time_zone="Europe/Berlin")
    assert whole.last_open(at("2027-03-17 23:30"), 3600) == at("2027-03-17 23:30")
    assert whole.last_open(at("2027-03-21 12:00"), 3600) == at("2027-03-19 23:00")


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.sets(st.integers(0, 6), min_size=1), st.integers(0, 23), st.integers(0, 23), st.integers(0, 10**8))
def test_both_answers_are_open_and_on_their_side(days, opens, closes, offset_s):
    hours = WorkingHours(frozenset(days), time(opens), time(closes), "America/New_York")
    now = 1.8e9 + offset_s
    before, after = hours.last_open(now), hours.next_open(now)
    assert before <= now <= after <= before + hours.longest_closed_s
    assert (hours.next_open(before), hours.next_open(after)) == (before, after)
