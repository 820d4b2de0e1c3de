"""Shortens long lists of channel or instrument names for messages."""

import re
from collections.abc import Sequence

_MOST_SHOWN = 4


def abridged(names: Sequence[str]) -> str:
    """Return the names with consecutive numbers folded into ranges, such as "ch1–ch12, ch16"."""
    runs: list[list[str]] = []
    for name in names:
        if runs and _follows(runs[-1][-1], name):
            runs[-1].append(name)
        else:
            runs.append([name])
    shown = ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 2 else ", ".join(run) for run in runs[:_MOST_SHOWN])
    left = sum(map(len, runs[_MOST_SHOWN:]))
    return f"{shown} and {left} more" if left else shown


def _follows(before: str, after: str) -> bool:
    first, second = (re.fullmatch(r"(.*?)([0-9]+)", name) for name in (before, after))
    return bool(first and second and first[1] == second[1] and int(first[2]) + 1 == int(second[2]))
