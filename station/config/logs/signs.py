"""Makes charging current positive, and holds that against what the voltage did."""

import re
from collections.abc import Sequence

import numpy as np

from station.config.logs.columns import SIGN_QUESTION
from station.config.logs.formats import CHARGE_WORDS, DISCHARGE_WORDS, REST_WORDS, Format
from station.config.logs.headings import plain
from station.config.logs.log import LogStep, LogWarning
from station.config.logs.options import ChoiceNeeded
from station.config.logs.spool import Array, Spool, filled


def direction(label: str) -> float:
    """Return 1 if a mode's name means a charge, -1 for a discharge, 0 for a rest, and else NaN."""
    words = re.findall(r"[a-z]+", plain(re.sub(r"^(CC|CV|CCCV|CP|CR)(?=[CD][a-z])", "", label)))
    for value, pattern in ((-1, DISCHARGE_WORDS), (1, CHARGE_WORDS), (0, REST_WORDS)):
        if any(re.fullmatch(pattern, word) for word in words):
            return value
    return np.nan


def apply_sign(
    spool: Spool, layout: Format, labels: Sequence[str], chosen: str | None, idle_a: float
) -> bool:
    """Give the current its sign. Return whether the file itself says which way the current flowed."""
    directions = np.array([*map(direction, labels), np.nan])

    def stated(start: int, stop: int) -> Array:
        """The direction of each row by the mode column, or else by which counter rises."""
        if "mode" in spool and not np.isnan(directions).all():
            return np.asarray(directions[np.nan_to_num(spool.read("mode", start, stop), nan=-1).astype(int)])
        charged, discharged = (
            np.diff(np.abs(spool.read(name, start - 1, stop + 1))) > 0
            for name in ("charge_counter", "discharge_counter")
        )
        by_counter = np.where(charged != discharged, np.where(charged, 1.0, -1.0), np.nan)
        # A step's first row may come before its counter has moved, so then look at the row after it.
        return filled(np.where(np.isnan(by_counter[:-1]), by_counter[1:], by_counter[:-1]))

    positive = negative = agree = disagree = unstated = 0
    for start, stop in spool.spans():
        current_a = spool.read("current", start, stop)
        flow = np.where(np.abs(current_a) > idle_a, np.sign(current_a), 0)
        said = stated(start, stop)
        positive, negative = positive + (flow > 0).sum(), negative + (flow < 0).sum()
        agree, disagree = agree + (flow * said > 0).sum(), disagree + (flow * said < 0).sum()
        unstated += ((flow != 0) & np.isnan(said)).sum()

    if chosen in ("charge", "discharge"):
        if min(positive, negative) > 0.05 * max(positive, negative):
            raise ChoiceNeeded(
                f"The current has both signs, so the file is not one {chosen}.", [SIGN_QUESTION]
            )
        spool.change("current", lambda values: np.abs(values) * (1 if chosen == "charge" else -1))
        return False
    is_stated = not chosen and agree + disagree > 10 * unstated
    if is_stated and disagree > 0.001 * agree and negative <= 0.001 * positive:  # the current has no sign
        for start, stop in spool.spans():
            current_a = spool.read("current", start, stop)
            spool.write("current", start, np.where(stated(start, stop) < 0, -np.abs(current_a), current_a))
    elif (disagree > agree) if is_stated else (chosen or layout.sign) == "discharge-positive":
        spool.change("current", lambda values: 0 - values)
    return bool(is_stated)


def check_sign(steps: Sequence[LogStep], layout: Format, is_stated: bool, chosen: bool) -> list[LogWarning]:
    """Ask for the sign where the voltage speaks against it, or where nothing speaks for it.

    Where the user or the file has stated it, a disagreement is only a warning.
    """
    flowing = [step for step in steps if step.kind != "rest"]
    votes = {step.index: _vote(step, steps[step.index - 1] if step.index else None) for step in flowing}
    against = tuple(index for index, vote in votes.items() if vote < 0)
    in_favour = sum(vote > 0 for vote in votes.values())
    one_sign = len({step.kind for step in flowing}) == 1
    if against and (one_sign or len(against) >= in_favour):
        step = steps[against[0]]
        cause = f"Step {step.index + 1} reads as a {step.kind}, but its voltage goes the other way."
        if chosen or is_stated:
            return [LogWarning("sign", cause, against)]
        if one_sign and in_favour:
            cause += " If the current has no sign, add a column `Mode` that says charge or discharge."
        raise ChoiceNeeded(cause, [SIGN_QUESTION])
    if flowing and not (in_favour or chosen or is_stated or layout.sign):
        raise ChoiceNeeded(
            "The file does not show whether its current charges or discharges.", [SIGN_QUESTION]
        )
    return []


def _vote(step: LogStep, before: LogStep | None) -> int:
    """Return 1 if the voltage clearly bears out a step's direction, -1 if it clearly does not, and else 0."""
    if not step.first_v or not step.last_v or min(step.first_v, step.last_v) < 0:
        return 0
    per_v = (1 if step.kind == "charge" else -1) / max(step.first_v, step.last_v)
    trend = (step.last_v - step.first_v) * per_v
    jump = (step.first_v - before.last_v) * per_v if before and before.kind == "rest" and before.last_v else 0
    # A full nickel cell's voltage does sink on charge, but by well under 12 %.
    if (
        trend < -0.12
        or (jump < -0.002 and trend <= 0)
        or (jump + trend < -0.05 and before and before.kind == "rest")
    ):
        return -1
    return int(trend > 0.02 or (jump > 0.001 and trend > -0.02))
