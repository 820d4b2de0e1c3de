"""Exports a run's samples and summaries to files. Samples are read in chunks, to limit the memory used."""

from collections.abc import Callable
from pathlib import Path

from procedures.text_input import listed, quoted
from station.errors import StationError
from station.store.database import Database

FORMATS = ("bdf", "csv", "xlsx", "parquet")


def export(
    database: Database,
    run_id: int | None,
    format: str,
    folder: Path,
    progress: Callable[[int, int], None] | None = None,
) -> list[Path]:
    """Write the files and return their paths. `progress` is called with the samples done and their total."""
    from station.report.export import delimited, excel, parquet
    from station.report.export.dataset import Dataset

    if format not in FORMATS:
        raise StationError(f"There is no format {quoted(format)}.", f"Use {listed(FORMATS)}.")
    write = {"bdf": delimited.bdf, "csv": delimited.plain_csv, "xlsx": excel.write, "parquet": parquet.write}
    with database.read() as connection:
        return list(write[format](Dataset(connection, run_id, progress), Path(folder)))
