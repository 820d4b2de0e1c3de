"""What a user asks of an import, and the reading of its files."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import tomli_w

from station.config import toml
from station.config.bench_keys import LaboratoryKeys
from station.config.files import Attachments, read_source
from station.config.keys import at, validate
from station.config.logs import ChoiceNeeded, Log, LogOptions, read_log
from station.config.source import Source
from station.errors import StationError

MAX_LOGS = 100  # each keeps a few temporary files open
_OTHER_TABLE = re.compile(r"(SIMULATED_)?run[0-9]+_(run|results|cycles|steps)\.(csv|parquet)")


@dataclass(frozen=True, kw_only=True)
class ImportRequest:
    """The files of one import, and all that the user has said about them."""

    files: Sequence[Path]  # one for each cell, or one that holds several
    plan: Path | Source | None = None  # as text it counts as uploaded, and cannot name a file or run code
    letterhead: Source | None = None  # a bench as it is stored, or what `read_letterhead` gives
    options: LogOptions = field(default_factory=LogOptions)
    stated: Sequence[str] = ()  # what the logs do not show, each as NAME=VALUE or CELL:NAME=VALUE
    first_step: int | None = None  # where the tests begin, counted from 1
    first_cycle: int | None = None  # the same, by the file's own numbers
    started: datetime | None = None  # for logs with no dates
    who: str = ""


def read_letterhead(path: Path) -> Source:
    """Take only the [laboratory] table of a bench file, which so needs no channel and leaves no password."""
    source = read_source(path)
    tables = {name.strip().lower(): table for name, table in toml.load(source).items()}
    with at("laboratory", file=source.name):
        keys = validate(LaboratoryKeys, tables.get("laboratory", {}))
        attachments = Attachments(source, path.parent)
        if keys.logo:
            attachments.get(keys.logo, "logo")
    return Source(source.name, tomli_w.dumps({"laboratory": tables.get("laboratory", {})}), attachments.files)


def read_logs(request: ImportRequest, stack: ExitStack) -> list[Log]:
    """Read a log for each cell. `stack` closes them."""
    # The other tables of the station's own export are read with its samples.
    files = [path for path in request.files if not _OTHER_TABLE.fullmatch(path.name)]
    if not files:
        raise StationError("There is no file with samples.", "Name a cycler's log, or an export's samples.")
    logs: list[Log] = []
    for path in files:
        for log in _cells_in(path, request.options):
            stack.enter_context(log)
            if twin := next((it for it in logs if (it.sha256, it.cell) == (log.sha256, log.cell)), None):
                cause = f"It is the same as {twin.name}, so it would count one cell twice."
                raise StationError(cause, "Give each cell's own log.", file=str(path))
            if len(logs) == MAX_LOGS:
                raise StationError(f"There are over {MAX_LOGS} logs.", "Import them as several runs.")
            if log.started is None:
                log.started = request.started
            logs.append(log)
    return logs


def _cells_in(path: Path, options: LogOptions) -> Iterator[Log]:
    try:
        yield read_log(path, options)
    except ChoiceNeeded as needed:
        if options.cell is not None or needed.choices[0].option != "cell":
            raise
        for cell in needed.choices[0].offers:
            yield read_log(path, replace(options, cell=cell))
