"""The files that an imported run was read from, and the writing and removal of such a run.

`get_imported_files` gives reports and pages each file's name and SHA-256.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, select

from station.store import schema
from station.store.samples import FIELDS, SCALES

if TYPE_CHECKING:
    from station.store.samples import Samples

_MOST_SHIFT_MS = 50


@dataclass(frozen=True)
class ImportedFile:
    """One cell's log. A file that holds several cells is listed once for each."""

    name: str
    sha256: str
    cell: str
    format: str  # such as "Maccor", or "table" for a file of no known maker
    rows: int
    dated: bool  # if not, the run's dates are those of its import
    options: dict[str, str]  # what the user said about how to read it

    def to_json(self) -> dict[str, Any]:
        return dict(vars(self))


def add_imported_files(connection: Connection, run_id: int, files: Sequence[ImportedFile]) -> None:
    for position, file in enumerate(files):
        facts = file.to_json()
        row = {
            "run_id": run_id,
            "position": position,
            "name": facts.pop("name"),
            "sha256": facts.pop("sha256"),
        }
        connection.execute(schema.imported_files.insert(), row | {"facts": facts})


def get_imported_files(connection: Connection, run_id: int) -> list[ImportedFile]:
    """A run's files, in the order of its cells. A run that was not imported has none."""
    file = schema.imported_files.c
    query = select(schema.imported_files).where(file.run_id == run_id).order_by(file.position)
    return [ImportedFile(row.name, row.sha256, **row.facts) for row in connection.execute(query)]


def runs_with_file(connection: Connection, sha256: str) -> list[int]:
    file = schema.imported_files.c
    query = select(file.run_id).where(file.sha256 == sha256).distinct().order_by(file.run_id)
    return list(connection.execute(query).scalars())


def sample_rows(test_id: int, samples: "Samples", after_ms: int) -> list[Any]:
    """Rows for `add_samples`, which is keyed by the millisecond.

    So that none replaces another, samples that are closer move apart, by up to 50 ms. `after_ms` is the time
    of the row before these.
    """
    import numpy as np

    columns = [np.round(samples[name] * scale) for name, scale in zip(FIELDS, SCALES, strict=True)]
    counts = np.arange(1, len(samples) + 1)
    apart_ms = np.maximum.accumulate(np.maximum(columns[0] - counts, after_ms)) + counts
    columns[0] = np.minimum(apart_ms, columns[0] + _MOST_SHIFT_MS)
    whole = []
    for column in columns:
        values = np.nan_to_num(column).clip(-(2**62), 2**62).astype(np.int64)
        unknown = np.isnan(column)
        whole.append((np.where(unknown, np.array(None), values) if unknown.any() else values).tolist())
    return list(zip(repeat(test_id), *whole))


def remove_import(connection: Connection, run_id: int) -> None:
    """Delete a run whose import could not be finished."""
    tests = select(schema.tests.c.id).where(schema.tests.c.run_id == run_id)
    sources = select(schema.sources.c.id).where(schema.sources.c.run_id == run_id)
    for table in (schema.samples, schema.steps):
        connection.execute(table.delete().where(table.c.test_id.in_(tests)))
    connection.execute(schema.attachments.delete().where(schema.attachments.c.source_id.in_(sources)))
    questions = select(schema.questions.c.id).where(schema.questions.c.run_id == run_id)
    connection.execute(schema.answers.delete().where(schema.answers.c.question_id.in_(questions)))
    for table in (schema.questions, schema.events, schema.tests, schema.sources, schema.imported_files):
        connection.execute(table.delete().where(table.c.run_id == run_id))
    connection.execute(schema.runs.delete().where(schema.runs.c.id == run_id))
