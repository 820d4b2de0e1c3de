"""The constants of one cell: those of a good cell of its type, times its weaknesses.

Currents are in It and charges in It·h, so that one set of figures serves every rated capacity.
"""

from dataclasses import dataclass

from sim.spec import CellSpec

GOOD_CAPACITY = 1.08
# Just short of a block of 50, so that a good cell is not cycled on for long once it is worn out.
GOOD_CYCLE_LIFE = 646.0

_DAY_S = 86400.0

# By rate letter: the ohmic drop at 1 It, and the share of the charge that 1 It leaves out of reach.
_ELECTRODES = {
    "L": (0.090, 0.140),
    "M": (0.050, 0.080),
    "J": (0.040, 0.065),
    "H": (0.033, 0.055),
    "X": (0.022, 0.040),
}


@dataclass(frozen=True, slots=True)
class Traits:
    """The constants in one cell's equations."""

    drop_v_per_it: float
    lag_per_it: float
    cold_per_k: float  # the cold's severity for each kelvin under 20 °C; 1 at the type's lowest temperature
    self_discharge_per_s: float  # at 20 °C
    efficiency: float  # of charging, while far from full
    oxygen_onset_c: float  # the higher, the better it takes a slow charge in the heat
    heat_proof_c: float  # the higher, the longer it bears overcharge in the heat
    sag_per_it: float  # how far recombining oxygen pulls the voltage of a full cell down
    cycle_life: float
    overcharge_wear: float
    storage_wear: float


def traits_of(spec: CellSpec) -> Traits:
    nicd = spec.chemistry == "NiCd"
    drop_v, lag = _ELECTRODES[spec.rate or ("L" if spec.shape == "button" else "M")]
    oxygen_onset_c, heat_proof_c = _heat_ratings_c(spec)
    cycle_life = GOOD_CYCLE_LIFE if spec.cycle_life is None else max(spec.cycle_life, 0.01)
    # A cell that outlives a good one must also outlast the overcharge and rests of all those cycles.
    ageing = min(1.0, GOOD_CYCLE_LIFE / cycle_life)
    return Traits(
        drop_v_per_it=drop_v * spec.resistance,
        lag_per_it=lag * spec.resistance,
        cold_per_k=spec.cold_loss / (38.0 if nicd else 20.0),
        self_discharge_per_s=spec.self_discharge * (0.0009 if "I" in spec.options else 0.007) / _DAY_S,
        efficiency=min(1.0, 0.96 * spec.charge_acceptance),
        oxygen_onset_c=oxygen_onset_c,
        heat_proof_c=heat_proof_c,
        sag_per_it=0.5 if nicd else 0.33,
        cycle_life=cycle_life,
        overcharge_wear=spec.overcharge_wear * ageing,
        storage_wear=spec.storage_wear * ageing * (1.0 if nicd or "F" in spec.options else 1.5),
    )


def _heat_ratings_c(spec: CellSpec) -> tuple[float, float]:
    if not spec.options & {"T", "U"}:
        return 20.0, 45.0
    if spec.rate == "J":  # built for emergency lighting: it trickle-charges well when hot, but not for long
        return 35.0, 34.5
    return (40.0, 67.0) if "U" in spec.options else (30.0, 55.0)
