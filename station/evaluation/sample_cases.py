"""The table of what one sample of a charge or a discharge can mean."""

from enum import Enum, auto

from station.evaluation.cutoff import Cutoff

_PLUNGE_V = 0.7  # more than a cell loses from one sample to the next, even on its way to zero


class SampleCase(Enum):
    """In order: the first that fits is the sample's case."""

    CUT_OFF = auto()  # the current went just after the final voltage was seen: the instrument's cut-off acted
    NO_CURRENT = auto()  # the current is over 10 % from its setting
    PLUNGE = auto()  # a forced discharge dropped to zero at once, as an open lead does
    FINAL_VOLTAGE = auto()  # at or beyond the step's final voltage
    WRONG_CURRENT = auto()  # the current is outside its tolerance
    NORMAL = auto()


def classify(
    voltage_v: float | None,
    current_a: float,
    set_a: float,
    allowed_a: float,
    cutoff: Cutoff | None,
    series: int,
) -> SampleCase:
    """An overflow, which is NaN, fits only the last case, and is left to the safety limits."""
    off_a = abs(current_a - set_a)
    if off_a > 0.1 * abs(set_a) + allowed_a:
        pending = cutoff and cutoff.time_s is not None and not cutoff.is_sudden
        return SampleCase.CUT_OFF if pending else SampleCase.NO_CURRENT
    if cutoff and voltage_v is not None and off_a >= 0:
        if (
            cutoff.forced
            and cutoff.before
            and cutoff.before[1] - cutoff.headroom_v(voltage_v) > _PLUNGE_V * series
        ):
            return SampleCase.PLUNGE
        if cutoff.headroom_v(voltage_v) <= 0:
            return SampleCase.FINAL_VOLTAGE
    return SampleCase.WRONG_CURRENT if off_a > allowed_a else SampleCase.NORMAL
