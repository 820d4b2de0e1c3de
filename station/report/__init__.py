"""Turns a stored run into reports, terminal summaries and data exports.

The large libraries are imported only when needed, so that other commands start quickly.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

from station.errors import StationError

if TYPE_CHECKING:
    from station.store.database import Database

Kind = Literal["html", "pdf"]
_KINDS: dict[str, Kind] = {".html": "html", ".htm": "html", ".pdf": "pdf"}


def render(database: "Database", run_id: int | None, kind: Kind) -> bytes:
    """Return the report of a run, or of the latest run if `run_id` is None."""
    from station.report.compose import compose

    if kind == "pdf":
        from station.report.pdf import to_pdf

        return to_pdf(compose(database, run_id))
    from station.report.html import to_html

    return to_html(compose(database, run_id))


def write_report(database: "Database", run_id: int | None, path: Path) -> None:
    """Write the report as HTML or PDF, according to the file's extension."""
    from station.report.files import whole_file

    if (kind := _KINDS.get(path.suffix.lower())) is None:
        raise StationError(
            "A report is HTML or PDF.", "End the file's name in .html or .pdf.", file=str(path)
        )
    with whole_file(path) as partial:
        partial.write_bytes(render(database, run_id, kind))
