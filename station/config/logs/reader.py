"""Takes a log through each stage of reading, from its bytes to its steps."""

import hashlib
import os
from contextlib import ExitStack
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

from station.config.files import refuse_oversize
from station.config.logs import boundaries, clocks, exports, preamble, signs, units, zketech
from station.config.logs.columns import choose_columns
from station.config.logs.containers import open_table
from station.config.logs.formats import ZKETECH
from station.config.logs.headings import recognise
from station.config.logs.log import MAX_LOG_BYTES, Log
from station.config.logs.options import ChoiceNeeded, LogOptions
from station.config.logs.rows import RowReader
from station.config.logs.spool import Spool
from station.config.logs.steps import StepTable, drift_warnings
from station.config.logs.table import Table, damaged
from station.errors import StationError


def read(source: Path | str | IO[bytes], options: LogOptions, name: str, *, replay: bool = False) -> Log:
    """Read a log, and name the file in any error. For a `replay`, the current is neither needed nor read."""
    path = Path(source) if isinstance(source, str | Path) else None
    shown = name or str(path or "the log")
    spool = Spool()
    with ExitStack() as on_failure, ExitStack() as stack:
        on_failure.callback(spool.close)
        try:
            file = stack.enter_context(Path(source).open("rb")) if isinstance(source, str | Path) else source
            file, size_bytes, sha256 = _measured(file, stack)
            table = open_table(file, size_bytes, options.cell, stack)
            log = _interpret(table, spool, options, name or (path.name if path else ""), path, sha256, replay)
        except ChoiceNeeded as error:
            raise ChoiceNeeded(error.cause, error.choices, file=shown, key=error.key) from None
        except StationError as error:
            raise StationError(error.cause, error.remedy, file=shown, key=error.key) from None
        except FileNotFoundError:
            raise StationError("There is no such file.", "Check its name and folder.", file=shown) from None
        except OSError as error:
            remedy = "Name a file that you may read, and check that the folder for temporary files has room."
            raise StationError(f"It cannot be read: {error.strerror or error}.", remedy, file=shown) from None
        on_failure.pop_all()
    return log


def _measured(file: IO[bytes], stack: ExitStack) -> tuple[IO[bytes], int, str]:
    """Return a file that can be read again, its size and its SHA-256."""
    copy = None
    if file.seekable():
        refuse_oversize("", file.seek(0, os.SEEK_END), MAX_LOG_BYTES)
        file.seek(0)
    else:
        copy = stack.enter_context(TemporaryFile())  # noqa: SIM115
    digest, size_bytes = hashlib.sha256(), 0
    while data := file.read(1_000_000):
        size_bytes += len(data)
        refuse_oversize("", size_bytes, MAX_LOG_BYTES)
        digest.update(data)
        if copy:
            copy.write(data)
    return copy or file, size_bytes, digest.hexdigest()


def _interpret(
    table: Table, spool: Spool, options: LogOptions, name: str, path: Path | None, sha256: str, replay: bool
) -> Log:
    top = table.top
    above = "\n".join(" ".join(row) for row in top.above)
    layout = table.format or recognise(top.headings, above)
    columns = choose_columns(top, layout, options, replay=replay)
    rows = RowReader(table, layout, columns, options)
    warnings = rows.read(spool) + table.warnings
    if not spool.rows:
        raise damaged("There are no samples below the headings.")

    dates = clocks.settle_dates(spool, rows.parts.get("date", 1), rows.zoned, options.date_order, warnings)
    units.convert(spool, layout, columns, rows.parts, dates, options, warnings)
    restarts = clocks.make_steady(
        spool, dates, warnings, time_of_day=rows.parts.get("time") == 3, strict=replay
    )

    idle_a = boundaries.idle_current_a(spool)
    if layout is ZKETECH and not replay:
        warnings += zketech.mark_steps(spool, top.above, rows.labels, idle_a)
    sign_is_stated = signs.apply_sign(spool, layout, list(rows.labels), options.sign, idle_a)
    firsts = boundaries.first_rows(spool, restarts, idle_a)
    ours = exports.is_ours(table, layout) and not replay
    summary = StepTable(spool, firsts, restarts, dates, ours=ours)
    steps, step_warnings = summary.steps(list(rows.labels), idle_a)
    warnings += signs.check_sign(steps, layout, sign_is_stated, chosen=options.sign is not None)
    warnings += step_warnings + drift_warnings(spool, dates, steps)
    warnings += preamble.length_warnings(layout, above, steps[-1].start_s + steps[-1].duration_s)
    if dates:
        started = dates.started(spool, summary.origin_s)
    elif started := preamble.stated_start(layout, above, options.date_order, warnings):
        started += timedelta(seconds=summary.origin_s if abs(summary.origin_s) < 1e9 else 0)

    simulated = exports.is_simulated(table, ours, spool, name, options.origin)
    if ours:
        warnings += exports.add_exported_steps(steps, spool.at("step", firsts), table, path)
    spool.keep_only_samples()
    return Log(
        name=name,
        format=layout.name,
        sha256=sha256,
        started=started,
        simulated=simulated,
        cell=table.cell,
        rows=spool.rows,
        origin_s=summary.origin_s,
        steps=steps,
        warnings=warnings,
        exported_results=exports.rows_of_cell("results", table, path) if ours else [],
        _spool=spool,
        _first_rows=firsts,
    )
