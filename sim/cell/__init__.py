"""A simulated nickel cell. It knows physics and its own type, never the test that it is in."""

from sim.cell.cell import Cell
from sim.cell.short import ShortedString

__all__ = ["Cell", "ShortedString"]
