"""Reads and validates plan and bench files, and defines the `Plan` and `Bench` that result."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from procedures.stored_format import is_format_1, reading_as_format

if TYPE_CHECKING:
    from station.config.bench_file import parse_bench, read_bench
    from station.config.plan_file import parse_plan, read_plan

__all__ = ["is_format_1", "parse_bench", "parse_plan", "read_bench", "read_plan", "reading_as_format"]


def __getattr__(name: str) -> Any:
    """Load the readers on first use, so that commands which read no file do not wait for pydantic."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{name.partition('_')[2]}_file"), name)
