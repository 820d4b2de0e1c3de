import gzip
import hashlib
import io
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from station.errors import StationError
from tests.station.config.logs.layouts import (
    ARBIN,
    LAYOUTS,
    START,
    arbin_row,
    assert_is_the_test,
    read,
    table,
)

TEXTS = {name: text for name, text in LAYOUTS.items() if isinstance(text, str)}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_is_known_by_its_content_and_gives_the_same_test(name):
    log = read(LAYOUTS[name], "no-telling.dat")
    assert_is_the_test(log)
    assert (log.format, log.warnings, log.simulated) == (name.split(",")[0], [], False)


@pytest.mark.parametrize("name", ["Arbin", "Maccor", "Neware, in layers", "table, in German"])
@pytest.mark.parametrize(
    ("encoding", "ending"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\n"), ("cp1252", "\r")]
)
def test_encodings_and_line_endings(name, encoding, ending):
    assert_is_the_test(read(("Prüfung bei 20 °C\n" + LAYOUTS[name]).replace("\n", ending).encode(encoding)))


@pytest.mark.parametrize(("separator", "mark"), [(";", ","), ("\t", ","), ("|", "."), (";", ".")])
@pytest.mark.parametrize(
    "form",
    ["%d.%m.%Y %H:%M:%S", "%d/%m/%y %H:%M:%S", "%Y-%m-%dT%H:%M:%S", "%d-%b-%y %I:%M:%S %p", "%m/%d/%Y %X"],
)
def test_separators_decimal_marks_date_forms_and_column_order(separator, mark, form):
    def row(it):
        cells = [str(value).replace(".", mark) for value in arbin_row(it)]
        return reversed([*cells[:2], it.date.strftime(form), *cells[3:]])

    log = read(table(separator.join(reversed(ARBIN.split(","))), row, separator))
    assert_is_the_test(log)
    assert (log.started, log.warnings) == (START, [])


def test_an_archive_of_one_log_is_read_and_hashed_as_it_came():
    zipped = io.BytesIO()
    with zipfile.ZipFile(zipped, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("log.csv", LAYOUTS["Arbin"])
    for data in (zipped.getvalue(), gzip.compress(LAYOUTS["Arbin"].encode())):
        log = read(data)
        assert_is_the_test(log)
        assert log.sha256 == hashlib.sha256(data).hexdigest()


@pytest.mark.parametrize("name", ["Arbin", "Neware, in layers", "ZKETECH", "table, in German"])
def test_the_result_does_not_depend_on_where_the_blocks_end(name, monkeypatch):
    monkeypatch.setattr("station.config.logs.text.BLOCK_BYTES", 331)
    monkeypatch.setattr("station.config.logs.spool.CHUNK_ROWS", 16)
    log = read(LAYOUTS[name])
    assert_is_the_test(log)
    assert log.warnings == []


NOISE = st.one_of(st.binary(max_size=6), st.text('0123456789,.;:"\n\t-eE /', max_size=6).map(str.encode))


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    st.sampled_from(list(LAYOUTS)),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 40), NOISE), min_size=1, max_size=3),
    st.booleans(),
)
def test_a_damaged_log_gives_steps_or_our_error(name, edits, cut):
    data = bytearray(TEXTS[name].encode() if name in TEXTS else LAYOUTS[name])
    for where, length, noise in edits:
        start = int(where**2 * len(data))  # more often near the headings
        data[start : None if cut else start + length] = noise
    try:
        log = read(bytes(data))
    except StationError as error:
        assert error.file == "log.csv" and error.cause and error.remedy
    else:
        assert sum(step.rows for step in log.steps) == log.rows
        assert all(step.duration_s >= 0 and step.capacity_ah >= 0 for step in log.steps)
