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
    play_forewarned,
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


def draw_storage(seed):
    """A small bench, on which most plans end in storage after other tests."""
    random = Random(seed)
    bench = bench_of(random.randint(1, 3), random.choice([[], [1], [2]]), hours=random.choice(HOURS))
    plans, at = [], 0.0
    while len(plans) < 3:
        pool = [ROOM, COLD, RETENTION, resting(200), resting(900), resting(900, 40)]
        tests = random.sample(pool, random.randint(1, 2)) + [STORAGE] * (random.random() < 0.6)
        count = random.randint(1, 3)
        more = f'[simulate.cells.{count}]\ncapacity = "{random.choice([75, 108])} %"\n'
        top = f"priority = {random.choice([0, 5])}"
        plan = plan_of(tests, at, capacity="600 mAh", count=count, top=top, more=more)
        if not assess(plan, bench).refusals:
            plans.append((at, plan))
            at += random.choice([60, 5 * HOUR, 2 * DAY, 26 * DAY]) * random.uniform(1, 1.3)
    return bench, plans


def seeds(quick, count):
    return [it if it in quick else pytest.param(it, marks=pytest.mark.sweep) for it in range(count)]


def assert_as_foretold(folder, bench, plans):
    result, warned = play_forewarned(folder, bench, plans[0][1], *plans[1:])
    assert len(result.runs) == len(plans)
    assert result.faults(warned) == []
    return result, warned


@pytest.mark.parametrize("seed", seeds([0, 1, 2, 3, 198], 300))
def test_any_mix_of_plans_on_any_bench_finishes_in_its_conditions(tmp_path, seed):
    result, warned = assert_as_foretold(tmp_path, *draw(seed))
    assert {cell for cell, outcome in warned.items() if outcome != "at_risk"} <= result.missed()


@pytest.mark.parametrize("seed", seeds([0], 60))
def test_on_a_crowded_bench_no_storage_date_is_missed_without_a_warning(tmp_path, seed):
    assert_as_foretold(tmp_path, *draw_storage(seed))
