"""Stores other cyclers' logs as a run, and judges them by a plan. `import_files` is the one way in."""

from station.importing.request import ImportRequest
from station.importing.run import import_files

__all__ = ["ImportRequest", "import_files"]
