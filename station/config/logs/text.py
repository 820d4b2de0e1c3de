"""Reads a text file as a table, a block at a time, in any encoding and with any separator."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from station.config.logs.log import LogWarning
from station.config.logs.table import (
    HEADINGS_WITHIN_LINES,
    Block,
    Table,
    Top,
    count_values,
    damaged,
    named_top,
    no_table,
    unnamed_top,
)

BLOCK_BYTES = 1_000_000
_MAX_LINE_BYTES = 100_000
_SEPARATORS = "\t;,| "
_WIDE_ENCODINGS = (
    (rb"\xff\xfe\0\0|\0\0\xfe\xff", "utf-32"),
    (rb"\xff\xfe|\xfe\xff", "utf-16"),
    (rb"([^\0]\0){2}", "utf-16-le"),
    (rb"(\0[^\0]){2}", "utf-16-be"),
)


def text_table(file: IO[bytes], size_bytes: int) -> Table:
    """Find the headings and the separator in the first lines of a file."""
    head = b""
    for piece in _pieces(file, size_bytes):
        head += piece
        if len(head) > 500_000:
            break
    lines = head.decode().replace("\0", "").split("\n")[:HEADINGS_WITHIN_LINES]
    separator, top = _find_top(lines)

    def blocks(places: Sequence[int]) -> Iterator[Block]:
        widths = Counter(map(len, top.first_rows)).most_common(1)
        width, line = widths[0][0] if widths else len(top.headings), 1
        before = b""
        for piece in _pieces(file, size_bytes):
            if line <= top.length:
                *skipped, piece = piece.split(b"\n", top.length + 1 - line)
                line += len(skipped)
            if line <= top.length or not piece:
                continue
            if not piece.endswith(b"\n"):
                table.warnings += _check_last_line(before, piece, separator, places, line)
                piece += b"\n"
            yield _parse(piece, line, separator, width, places, len(top.headings))
            line, before = line + piece.count(b"\n"), piece

    table = Table(top, blocks)
    return table


def _find_top(lines: list[str]) -> tuple[str, Top]:
    # Most files have their headings in the first lines, so look there before splitting thousands.
    for find, count in ((named_top, 200), (named_top, len(lines)), (unnamed_top, len(lines))):
        found: list[tuple[str, Top]] = []
        for separator in _SEPARATORS:
            if not (separator == " " and found) and any(separator in line for line in lines[:count]):
                top = find([_split(line, separator) for line in lines[:count]])
                if top and (count >= len(lines) or top.length < count - 60):
                    found.append((separator, top))
        if found:
            return max(found, key=lambda it: sum(map(count_values, it[1].first_rows[:5])))
    raise no_table()


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.strip()
    cells = line.split(separator)
    if '"' in line or separator == " ":
        cells = next(csv.reader([line[:_MAX_LINE_BYTES]], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip().strip("\u200b\ufeff") for cell in cells]


def _pieces(file: IO[bytes], size_bytes: int) -> Iterator[bytes]:
    """Yield the text as whole lines of UTF-8, each ended by a line feed. A last line with no end is alone."""
    file.seek(0)
    start = file.read(4)
    encoding = next((name for mark, name in _WIDE_ENCODINGS if re.match(mark, start)), None)
    decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
    file.seek(3 if start.startswith(codecs.BOM_UTF8) else 0)
    rest = b""
    # A cycler may still be adding to the file, so stop at the size that was hashed.
    while data := file.read(min(BLOCK_BYTES, size_bytes - file.tell())):
        last = file.tell() >= size_bytes
        data = rest + (decoder.decode(data, last).encode() if decoder else data)
        whole = data.rstrip(b"\x1a") if last else data.rstrip(b"\r")  # a line feed may follow
        held = b"" if last else data[len(whole) :]
        if b"\r" in whole:
            whole = whole.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = whole.rfind(b"\n") + 1
        rest = whole[end:] + held
        if len(rest) > _MAX_LINE_BYTES:
            raise damaged(f"A line is over {_MAX_LINE_BYTES} characters long, so this is not a log.")
        if end:
            yield _as_utf8(whole[:end])
    if rest:
        yield _as_utf8(rest)


def _as_utf8(data: bytes) -> bytes:
    """Windows-1252 will do for any older code page, since no free text is taken from a log."""
    try:
        data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace").encode()
    return data


def _check_last_line(
    before: bytes, last: bytes, separator: str, places: Sequence[int], line: int
) -> list[LogWarning]:
    """Tell a line that was cut off from one that only lacks its line end, by the lines before it."""
    earlier = [_split(text.decode(), separator) for text in before.rsplit(b"\n", 21)[-21:-1] if text.strip()]
    earlier = [row for row in earlier if count_values(row) >= 2]
    row = _split(last.decode(), separator)
    if not earlier or not (count_values(row) or count_values(row[:1]) < count_values(earlier[-1][:1]) == 0):
        return []
    cut = len(row) < min(map(len, earlier)) or last.count(b'"') % 2 == 1
    if not cut and len(row) - 1 in places and len(row) == len(earlier[-1]):
        decimals = [len(re.sub(r"^[^.,]*", "", it[-1])) for it in (*earlier, row)]
        cut = len(earlier) >= 5 and len(set(decimals[:-1])) == 1 and decimals[-1] < decimals[0]
        if not cut and len(row[-1]) < min(len(it[-1]) for it in earlier):
            return [
                LogWarning("cut", f"Line {line}, the last, has no line end, and may have been cut short.")
            ]
    if cut:
        raise damaged("The file is cut off in the middle of this line.", line)
    return []


def _parse(data: bytes, line: int, separator: str, width: int, places: Sequence[int], headings: int) -> Block:
    """Split whole lines. Arrow takes those of the usual `width`, and the few others are split here."""
    if (zero := data.find(b"\0")) >= 0:
        raise damaged("The file is damaged: this line holds zero bytes.", line + data.count(b"\n", 0, zero))
    if separator == " ":
        data = re.sub(rb"(?m)^ +| +$| +(?= )", b"", data)
    elif separator.encode() + b' "' in data:
        data = data.replace(separator.encode() + b' "', separator.encode() + b'"')
    odd: dict[int, list[str]] = {}

    def keep_odd(row: Any) -> str:
        odd[row.number - 1] = _split(row.text.replace("\n", " "), separator)
        return "skip"

    names = [str(place) for place in range(width)]
    wanted = [names[place] for place in sorted({0, *places, *range(headings, width)}) if place < width]
    count = data.count(b"\n")
    try:
        usual = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            pyarrow.csv.ParseOptions(
                delimiter=separator, ignore_empty_lines=False, invalid_row_handler=keep_odd
            ),
            pyarrow.csv.ConvertOptions(
                include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
            ),
        )
    except pa.ArrowInvalid:
        usual = None
    if usual is None or len(usual) + len(odd) != count:
        unclosed = next((n for n, text in enumerate(data.split(b"\n")) if text.count(b'"') % 2), 0)
        raise damaged("A quote is not closed on this line.", line + unclosed)

    # A row counts as wider than the headings only if it has something in its further columns.
    widths = np.full(len(usual), min(width, headings))
    for name in names[headings:]:
        widths[pc.utf8_length(pc.utf8_trim_whitespace(usual[name])).to_numpy() > 0] = width
    odd_widths = [len(row) if any(row[headings:]) else min(len(row), headings) for row in odd.values()]
    order = np.argsort(np.concatenate([np.delete(np.arange(count), list(odd)), list(odd)]), kind="stable")
    cells = {}
    for place in places:
        column = usual[names[place]].combine_chunks() if place < width else pa.repeat("", len(usual))
        if odd:
            others = pa.array([row[place] if place < len(row) else "" for row in odd.values()], pa.string())
            column = pa.concat_arrays([column, others]).take(order)
        cells[place] = column
    return Block(line + np.arange(count), cells, np.concatenate([widths, odd_widths])[order])
