"""Seeded draws of benches and of the plans that share them."""

from random import Random

import pytest

from station.check.assess import assess
from tests.station.scheduling.benches import (
    COLD,
    DAY,
    HOUR,
    OFFICE,
    RETENTION,
    ROOM,
    STORAGE,
    bench_of,
    plan_of,
    play,
    resting,
)

CYCLING = 'steps = ["Charge at 0.5 It for 1 h", "Discharge at 0.5 It until 1.0 V"]\nrepeat = 12'
# A designation, a standard, and the tests to draw from.
FAMILIES = [
    ("HR6", "", [ROOM, COLD, RETENTION, STORAGE, 'clause = "7.8"', 'clause = "7.13"', CYCLING]),
    ("HR6", "", [ROOM, COLD, RETENTION, 'clause = "marking"', resting(300), resting(30, 45)]),
    ("KRH 15/51", "IEC 60285", ['clause = "4.2.2"', 'clause = "5.1"', 'clause = "4.10"', 'clause = "4.3"']),
    ("HRMT 15/51", "", ['clause = "7.11"', 'clause = "7.7"', COLD, ROOM]),
    ("HRMS 15/51", "", ['clause = "7.9"', ROOM, 'clause = "7.5.1"\nstop = "requirement"']),
]
HOURS = [None, None, OFFICE, OFFICE | {"days": ["Mon", "Thu"], "to": "12:00"}]


def draw_bench(random):
    channels = random.randint(1, 12)
    enclosed = int(random.random() < 0.6)
    chambers = []
    for _ in range(random.randint(0, 2)):
        if left := channels - enclosed - sum(chambers):
            chambers.append(random.randint(1, min(left, 4)))
    room = channels - enclosed - sum(chambers)
    return bench_of(room, chambers, enclosed, random.choice(HOURS), meter=random.random() < 0.3)


def draw_plan(random, at):
    designation, standard, tests = random.choice(FAMILIES)
    tests = random.sample(tests, random.randint(1, 3))
    count = random.randint(1, 5)
    if any("7.5.1" in test for test in tests):
        tests, count = [test.replace("7.5.1", "7.5.1.2") for test in tests], 1
    tests.sort(key=lambda test: "7.8" in test or "7.9" in test)  # these destroy the cell
    top = f"priority = {random.choice([0, 0, 1, 5])}\n" + (f'standard = "{standard}"' if standard else "")
    more = f"[simulate]\nseed = {random.randrange(1000)}\n"
    for cell in range(1, count + 1):
        more += f'[simulate.cells.{cell}]\ncapacity = "{random.choice([90, 103, 108, 120])} %"\n'
        more += f'initial_charge = "{random.randrange(5, 100)} %"\ncycle_life = 60\n'
    return plan_of(tests, at, designation=designation, capacity="600 mAh", count=count, top=top, more=more)


def draw(seed):
    random = Random(seed)
    bench, plans, at, wanted = draw_bench(random), [], 0.0, random.randint(1, 4)
    while len(plans) < wanted:
        if not assess(plan := draw_plan(random, at), bench).refusals:
            plans.append((at, plan))
            at += random.choice([60, 5 * HOUR, 2 * DAY, 26 * DAY]) * random.uniform(1, 1.3)
    return bench, plans


def avoidably_late(result):
    """A date of storage is fixed, so it may find every channel given away before, or taken by other such."""

    def excused(test, channel):
        back_s = next(
            step.end_s for step in result.steps_of(test) if step.kind == "rest" and not step.channel
        )
        there = {it.test_id for it in result.steps if it.channel == channel and it.start_s < back_s}
        return any(
            (other.start_s <= test.start_s or other.clause == test.clause) and other.end_s > back_s - 15 * DAY
            for other in result.tests
            if other.id in there and other is not test
        )

    return [
        f"{test.key} of run {test.run_id}: {test.incidents}"
        for test in result.late()
        if not all(excused(test, channel) for channel in result.dry.bench.channels)
    ]


def swept(seed):
    reason = "On one overloaded channel, the tests that come before a cell's storage outlast its date."
    return pytest.param(
        seed, marks=[pytest.mark.sweep, pytest.mark.xfail(seed == 198, reason=reason, strict=True)]
    )


@pytest.mark.parametrize("seed", [*range(4), *(swept(seed) for seed in range(4, 300))])
def test_any_mix_of_plans_on_any_bench_finishes_in_its_conditions(tmp_path, seed):
    bench, plans = draw(seed)
    result = play(tmp_path, bench, plans[0][1], *plans[1:])
    assert len(result.runs) == len(plans)
    assert result.faults() + avoidably_late(result) == []
