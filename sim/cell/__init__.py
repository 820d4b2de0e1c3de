"""A simulated nickel cell. Its behaviour depends on its type and its history, never on the test."""

from sim.cell.cell import Cell
from sim.cell.short import ShortedString

__all__ = ["Cell", "ShortedString"]
