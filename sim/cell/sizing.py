"""How much the electrodes must hold for a cell to give the capacity that was asked of it."""

from dataclasses import replace
from functools import lru_cache

from sim.cell.physics import Physics
from sim.cell.traits import Traits


@lru_cache(maxsize=1024)
def holds_it_h(traits: Traits, capacity: float) -> float:
    """The electrodes' charge, found by discharging a trial cell so that it suits any equations."""
    # Poor charge acceptance and fast wear are meant to show as lost capacity, not to be made up for.
    sound = replace(
        traits,
        efficiency=max(traits.efficiency, 0.96),
        overcharge_wear=min(traits.overcharge_wear, 1.0),
        storage_wear=min(traits.storage_wear, 1.0),
        cycle_life=max(traits.cycle_life, 1000.0),
    )
    holds = capacity * 1.04
    for _ in range(3):
        given = _rated_discharge_it_h(Physics(sound, holds, capacity, 0.0, 20.0))
        holds = min(holds * capacity / max(given, 1e-9), 1.5 * capacity)
    return holds


def _rated_discharge_it_h(cell: Physics) -> float:
    """The definition of a nickel cell's capacity: 0.2 It to 1.0 V, an hour after 16 h at 0.1 It."""
    for rate_it, left_s in ((0.1, 16 * 3600.0), (0.0, 3600.0)):
        while left_s > 0.0:
            left_s -= cell.advance(rate_it, left_s, 20.0)
    total_s = 0.0
    volts = cell.voltage_v(-0.2)
    while volts > 1.0:
        seconds = cell.advance(-0.2, 3600.0, 20.0)
        before_v, volts = volts, cell.voltage_v(-0.2)
        total_s += seconds * min((before_v - 1.0) / (before_v - volts), 1.0) if volts < 1.0 else seconds
    return 0.2 * total_s / 3600.0
