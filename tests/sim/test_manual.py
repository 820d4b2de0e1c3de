"""The simulator's page names every kind of fault, and every key of a fault or a cell."""

import re
from pathlib import Path

from sim.faults import KINDS
from station.config.simulate import FaultKeys, SimulatedCellKeys

PAGE = (Path(__file__).parents[2] / "docs" / "simulator.md").read_text("utf-8")


def test_nothing_is_left_out():
    wanted = {*KINDS, *FaultKeys.names(), *SimulatedCellKeys.names()} - {"answers"}
    assert wanted - set(re.findall(r"`([a-z_]+)[` ]", PAGE)) == set()
