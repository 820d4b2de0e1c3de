"""Single sampling at normal inspection, after IEC 60410."""

from bisect import bisect_left

from procedures.test import ProcedureError

# The largest lot of each band but the last, and each level's code letter for the bands.
_LOTS = (8, 15, 25, 50, 90, 150, 280, 500, 1200, 3200, 10_000, 35_000, 150_000, 500_000)
_LETTERS = {"II": "ABCDEFGHJKLMNPQ", "S-3": "AABBCCDDEEFFGGH"}
# By AQL: the sample size and acceptance number, for the letters whose arrows lead to them.
# fmt: off
_PLANS = {
    0.65: {"ABCDEFG": (20, 0), "HJ": (80, 1), "K": (125, 2), "L": (200, 3), "M": (315, 5), "N": (500, 7),
           "P": (800, 10), "Q": (1250, 14)},
    1.0: {"ABCDEF": (13, 0), "GH": (50, 1), "J": (80, 2), "K": (125, 3), "L": (200, 5), "M": (315, 7),
          "N": (500, 10), "P": (800, 14), "Q": (1250, 21)},
    4.0: {"ABC": (3, 0), "DE": (13, 1), "F": (20, 2), "G": (32, 3), "H": (50, 5), "J": (80, 7),
          "K": (125, 10), "L": (200, 14), "MNPQ": (315, 21)},
}
# fmt: on


def sampling_plan(lot_size: int, level: str, aql: float) -> tuple[str, int, int]:
    """The code letter, the sample size and the acceptance number. The sample may exceed a small lot."""
    if lot_size < 2:
        raise ProcedureError("A lot has at least 2 cells.", "Give the number delivered.", "lot_size")
    if level not in _LETTERS or aql not in _PLANS:
        raise ProcedureError(
            "The station has sampling plans for levels II and S-3, at an AQL of 0.65, 1 or 4 %.",
            "Use one of those, or give the number of samples and of defectives tolerated.",
            "changes",
        )
    letter = _LETTERS[level][bisect_left(_LOTS, lot_size)]
    return letter, *next(plan for letters, plan in _PLANS[aql].items() if letter in letters)
