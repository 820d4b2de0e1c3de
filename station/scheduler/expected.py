"""What an operator would enter for good cells: the forecast's answers, and the simulated operator's."""

from collections.abc import Mapping

from procedures.steps import Value
from station.config.plan import Plan
from station.scheduler.batch import sheet_cells, sheet_key


def expected_sheet(plan: Plan, unless: Mapping[str, Mapping[str, Value]]) -> dict[str, Value]:
    """`unless` holds other entries, by cell and column."""
    return {
        sheet_key(cell, column.name): unless.get(cell, {}).get(column.name, column.expected)
        for cell, columns in sheet_cells(plan).items()
        for column in columns
    }
