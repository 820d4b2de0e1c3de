import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from station.report import formatting
from station.report.files import file_names
from tests.station.report.records import check


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"value": 18_720}, "+4.0 %"),
        ({"value": 16_200}, "−10.0 %"),
        ({"value": 17_999.4}, "−1 s"),
        ({"value": 17_999.5}, "0.0 %"),
        ({"value": 14.51, "unit": "mm", "minimum": 13.8, "maximum": 14.5}, "−0.01 mm"),
        ({"value": 13.9, "unit": "mm", "minimum": 13.8, "maximum": 14.5}, "+0.1 mm"),
        ({"value": 40, "unit": "K", "minimum": None, "under": 45}, "+5 K"),
        ({"value": 550, "unit": "cycles", "minimum": 500}, "+50 cycles"),
        ({"minimum": None}, ""),
    ],
)
def test_a_margin_is_from_the_nearest_limit(changes, expected):
    assert formatting.margin_text(check(**changes)) == expected


def test_seconds_after_hours_cannot_be_taken_for_minutes():
    assert formatting.value_text(check(18_057)) == "5 h 0 min 57 s"


def test_runs_of_names_are_folded_only_where_none_is_missing():
    assert formatting.ranges(["A10", "A9", "A11", "A1", "A2", "B"]) == "A1, A2, A9 to A11, B"
    assert formatting.ranges(["008", "009", "010", "11"]) == "008 to 010, 11"


@settings(derandomize=True, max_examples=100)
@given(st.sets(st.text("aA-_./\\: é中1", min_size=1, max_size=4) | st.text(min_size=1), max_size=30))
def test_file_names_are_safe_and_distinct_in_any_case(ids):
    names = file_names(ids).values()
    assert len({name.lower() for name in names}) == len(ids)
    assert all(name.isascii() and name.replace("-", "").isalnum() and len(name) < 60 for name in names)
