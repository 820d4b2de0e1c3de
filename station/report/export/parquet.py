"""Writes a Parquet file for each table."""

from collections.abc import Iterator
from pathlib import Path

from station.report.export.dataset import SCHEMAS, Dataset
from station.report.files import whole_file


def write(data: Dataset, folder: Path) -> Iterator[Path]:
    from pyarrow.parquet import ParquetWriter

    about = {"run": str(data.run.id), "simulated": str(data.run.simulated).lower()}
    for name, batches in (("samples", data.all_samples()), *data.summaries()):
        path, schema = folder / f"{data.stem}_{name}.parquet", SCHEMAS[name].with_metadata(about)
        with (
            whole_file(path) as partial,
            partial.open("wb") as file,
            ParquetWriter(file, schema, compression="zstd") as writer,
        ):
            for batch in batches:
                writer.write_batch(batch)
        yield path
