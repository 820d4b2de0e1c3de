"""Reads the log of any cycler: its samples in SI units, its steps, and whatever in it does not add up.

    with read_log(path) as log:
        for step in log.steps: ...
        for chunk in log.samples(): ...

`read_log` checks the whole file before it returns, so a caller that stores the log never meets an error
halfway. It raises `ChoiceNeeded` where the user must say how to read the file; pass the answers back as
`LogOptions`. Importing this package is quick: numpy and pyarrow load only when a file is read.
"""

from pathlib import Path
from typing import BinaryIO

from station.config.logs.log import MAX_LOG_BYTES, Log, LogStep, LogWarning
from station.config.logs.options import Choice, ChoiceNeeded, LogOptions

__all__ = [
    "MAX_LOG_BYTES",
    "Choice",
    "ChoiceNeeded",
    "Log",
    "LogOptions",
    "LogStep",
    "LogWarning",
    "read_log",
]


def read_log(source: Path | str | BinaryIO, options: LogOptions | None = None, *, name: str = "") -> Log:
    """Read a file, given by its path or as a binary stream, which is left open.

    Give a stream's file name as `name`: errors quote it, and it may mark an export as SIMULATED.
    """
    from station.config.logs.reader import read

    return read(source, options or LogOptions(), name)
