"""What a reader does where a file is unclear, disagrees with itself or is damaged."""

import gzip
from datetime import timedelta

import pytest

from station.config.logs import MAX_LOG_BYTES, ChoiceNeeded, read_log
from station.errors import StationError
from tests.station.config.logs.layouts import (
    ARBIN,
    LAYOUTS,
    STEPS,
    arbin_row,
    arbin_workbook,
    assert_is_the_test,
    read,
    samples,
    table,
)


def asked(content, **options):
    with pytest.raises(ChoiceNeeded) as question:
        read(content, **options)
    return {choice.option for choice in question.value.choices}


def arbin(change):
    return table(ARBIN, lambda it: arbin_row(change(it)))


def test_a_file_with_no_headings_asks_for_everything_at_once():
    text = table("", lambda it: (it.s, round(it.v * 1000, 1), it.a * 1000), ";")
    options = {"time_column": "1", "voltage_column": "2", "current_column": "3", "sign": "charge-positive"}
    options |= {"time_unit": "s", "voltage_unit": "mV", "current_unit": "mA"}
    assert asked(text) == set(options)
    assert_is_the_test(read(text, **options))


@pytest.mark.parametrize(
    ("headings", "row", "answer"),
    [
        ("Time,Voltage (V),Current (A)", lambda it: (it.s / 60, it.v, it.a), {"time_unit": "min"}),
        ("Time (s),Voltage (V),Current", lambda it: (it.s, it.v, it.a * 1000), {"current_unit": "mA"}),
        ("Time (s),Voltage (V),Current (A)", lambda it: (it.s, it.v * 1000, it.a), {"voltage_unit": "mV"}),
        ("t (s),U (V),I (A)", lambda it: (it.s, it.v, 0 - it.a), {"sign": "discharge-positive"}),
        ("t (s),U (V),U (V),I (A)", lambda it: (it.s, 12, it.v, it.a), {"voltage_column": "3"}),
    ],
)
def test_what_cannot_be_known_is_asked(headings, row, answer):
    assert asked(table(headings, row)) == set(answer)
    assert_is_the_test(read(table(headings, row), **answer))


def test_a_current_with_no_sign_is_not_taken_for_a_charge():
    assert asked(table("t (s),U (V),I (A)", lambda it: (it.s, it.v, abs(it.a)))) == {"sign"}


def test_maccors_millivolts_under_volts_are_read_and_reported():
    headings = "Rec#,Cyc#,Step,Test (Sec),Amps,Volts"
    log = read(table(headings, lambda it: (it.n, 0, it.step, it.s, it.a, it.v * 1000)))
    assert_is_the_test(log)
    assert [warning.kind for warning in log.warnings] == ["unit"]


@pytest.mark.parametrize(
    ("change", "kind", "words"),
    [
        (lambda it: it._replace(ah=it.ah * 1.05), "counter", "counts 0.175 Ah, but its current adds up to"),
        (lambda it: it._replace(step_s=30 + (it.step_s - 30) * 2), "clock", "2970 s by the step clock"),
        (lambda it: it._replace(date=it.date + timedelta(hours=it.s > 3000)), "clock", "jump 1 h ahead"),
    ],
)
def test_a_counter_or_clock_that_disagrees_is_reported_and_not_believed(change, kind, words):
    log = read(arbin(lambda it: change(it) if it.step == 4 else it))
    assert_is_the_test(log)
    assert [(it.kind, it.steps) for it in log.warnings] == [(kind, (3,))]
    assert words in log.warnings[0].text


def test_a_clock_that_restarts_is_carried_on_by_the_dates():
    log = read(arbin(lambda it: it._replace(s=it.step_s) if it.step == 4 else it))
    assert_is_the_test(log)
    assert (log.steps[3].start_s, log.steps[3].restarted) == (2520, True)


def test_rows_that_are_missing_are_reported():
    log = read(table(ARBIN, arbin_row, rows=[it for it in samples() if not 3000 < it.s < 3600]))
    assert [it.text for it in log.warnings] == ["Step 4: there is no sample for 10 min."]


def test_steps_are_found_from_a_noisy_current_and_from_its_levels():
    rows = samples((*STEPS, ("discharge", 600, -0.1, 1.1, 1.0)))
    log = read(table("t (s),U (V),I (A)", lambda it: (it.s, it.v, it.a + 0.001 * (-1) ** it.n), rows=rows))
    assert [step.duration_s for step in log.steps[1:]] == [1800, 600, 1500, 600]


@pytest.mark.parametrize(
    ("content", "place", "words"),
    [
        (LAYOUTS["Arbin"][:-25], "line 135", "cut off"),
        (LAYOUTS["Arbin"].replace("\n60,", "\n\0\0\0"), "line 61", "zero bytes"),
        (arbin(lambda it: it._replace(v="1.2x") if it.n == 9 else it), "line 10, Voltage(V)", "not a number"),
        (arbin(lambda it: it._replace(s=2000) if it.n == 99 else it), "line 100", "backwards"),
        (LAYOUTS["Arbin, Excel"][:-200], "", "cut off or damaged"),
        (LAYOUTS["West Mountain CBA, its own file"][:-9], "line 136", "cut off or damaged"),
        (gzip.compress(LAYOUTS["Arbin"].encode())[:-50], "", "cut off or damaged"),
        (arbin_workbook(ARBIN.replace("Current", "Strom2")), "", "other headings"),
        (b"BIO-LOGIC MODULAR FILE\x1a", "", "Export as Text"),
        (ARBIN + "\n", "", "no samples"),
        ("Dear Sir,\nhere is the log.\n", "", "No table"),
        ("", "", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_a_damaged_file_is_refused_with_the_place(content, place, words):
    with pytest.raises(StationError, match=words) as refusal:
        read(content)
    assert (refusal.value.file, refusal.value.key) == ("log.csv", place)


def test_a_file_or_an_archive_beyond_the_limit_is_refused(tmp_path, monkeypatch):
    with pytest.raises(StationError, match="unpacks to over 50 MB"):
        read(gzip.compress(bytes(51_000_000)))
    monkeypatch.setattr("station.config.logs.reader.MAX_LOG_BYTES", MAX_LOG_BYTES // 1000)
    path = tmp_path / "large.csv"
    path.write_bytes(bytes(MAX_LOG_BYTES // 1000 + 1))
    with pytest.raises(StationError, match="4 MB"):
        read_log(path)
