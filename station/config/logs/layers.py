"""Flattens Neware's layered export, in which rows for cycles, steps and samples are interleaved."""

from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from station.config.logs.headings import name_of
from station.config.logs.spool import Array
from station.config.logs.table import Block, Top
from station.config.logs.values import flags, trimmed


class Layers:
    """Gives each sample the cycle and step above it. Their rows start in columns 1 and 2."""

    def __init__(self, cycle_width: int, mode_place: int) -> None:
        # The first cycle's row goes on with the values of its first step.
        self.places = (0, 1, mode_place, cycle_width + mode_place - 1)
        self._steps = 0
        self._above = {"cycle": "", "mode": ""}

    @classmethod
    def find(cls, top: Top) -> Self | None:
        above = [row for row in top.above if any(row)][-2:]
        if len(above) < 2 or any(top.headings[:2]) or above[1][0]:
            return None
        modes = (n for n, heading in enumerate(above[1]) if name_of(heading) in ("steptype", "stepname"))
        return cls(max(n for n, heading in enumerate(above[0], 1) if heading), next(modes, 1))

    def samples(self, block: Block) -> tuple[Array, dict[str, Any]]:
        """Return which rows are samples, and the cycle, step and mode of every row."""
        cycle, step, mode, first_mode = (trimmed(block.cells[place]) for place in self.places)
        is_cycle = flags(pc.not_equal(cycle, ""))
        is_sample = ~is_cycle & flags(pc.equal(step, ""))
        steps = self._steps + np.cumsum(~is_sample)
        self._steps = int(steps[-1])
        cells = {"step": pa.array(steps)}
        mode = pc.if_else(is_cycle, first_mode, mode)
        for name, column, given in (("cycle", cycle, is_cycle), ("mode", mode, ~is_sample)):
            cells[name] = pc.fill_null_forward(pc.if_else(given, column, None)).fill_null(self._above[name])
            self._above[name] = cells[name][-1].as_py()
        return is_sample, cells
