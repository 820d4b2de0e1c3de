"""The steps that really run, against figures written out here, and as the instruments saw them."""

import pytest

from tests.station.harness import dry, plan_text

MIN, H, DAY = 60, 3600, 86400


# For a cell of 1 Ah: the kind, amps, the final voltage or the time, and the ambient.
def charge(amps, seconds, celsius=20):
    return ("charge", amps, seconds, celsius)


def discharge(amps, volts, celsius=20):
    return ("discharge", -amps, volts, celsius)


def rest(seconds, celsius=20):
    return ("rest", 0, seconds, celsius)


def soak(celsius):
    return rest(16.16 * H, celsius)


EMPTY, WINDOW = discharge(0.2, 1.0), rest(1.01 * H)
STANDARD = [EMPTY, charge(0.1, 16 * H)]
RAPID = [EMPTY, charge(1.0, 72 * MIN), charge(0.1, 2 * H)]


def warm(celsius, *times_s):
    pairs = [[charge(0.05, time_s, celsius), discharge(1.0, 1.0, celsius)] for time_s in times_s]
    return [[soak(celsius), *pairs[0]], *pairs[1:]]


def trickle(amps, hours, celsius):
    return [EMPTY, soak(celsius), charge(amps, hours * H, celsius), discharge(1.0, 1.1, celsius)]


NINE = [*warm(50, 48 * H, 24 * H, 24 * H), *warm(70, *[120 * DAY] * 3), *warm(50, 48 * H, 24 * H, 24 * H)]
X_AT_ROOM = ((0.2, 1.0), (1.0, 0.9), (5.0, 0.8), (10.0, 0.7))
X_IN_COLD = ((0.2, 1.0), (1.0, 0.9), (2.0, 0.8), (3.0, 0.8))
# The standard, the cell, the plan's test, its cycles, and the limits in minutes.
AUDIT = [
    (
        "IEC 61951-1",
        "KRXR 23/43",
        '"7.3.4"',
        [[*RAPID, WINDOW, discharge(*rate)] for rate in X_AT_ROOM]
        + [[*RAPID, soak(-18), discharge(*rate, -18)] for rate in X_IN_COLD],
        [300, 54, 9, 4, 240, 36, 13, 7],
    ),
    (
        "IEC 60285",
        "KRH 23/43",
        '"4.2.1"',
        [[*STANDARD, WINDOW, discharge(*rate)] for rate in ((0.2, 1.0), (1.0, 1.0), (5.0, 0.8))],
        [300, 48, 6],
    ),
    (
        "IEC 61951-2",
        "HRMI 15/51",
        '"7.4"',
        [[*STANDARD, rest(28 * DAY), EMPTY], [*STANDARD, rest(181 * DAY), EMPTY]],  # February to August
        [180, 225],
    ),
    (
        "IEC 61951-1/AMD1:2005",
        "KRMU 23/43",
        '"7.4.2.4"\ndischarge = "B"',
        [[EMPTY, *NINE[0]], *NINE[1:]],
        [42, 42, None, None, None, 24, 24],
    ),
    (
        "IEC 61951-2",
        "HRHT 23/43",
        '"7.7"\ndischarge = "B"',
        [[EMPTY, soak(0), charge(0.05, 28 * DAY, 0), discharge(1.0, 0.9, 0)]],
        [42],
    ),
    (
        "IEC 61951-2",
        "HRJU 23/43",
        '"7.7"',
        [[EMPTY, soak(5), charge(0.05, 96 * H, 5), soak(20), discharge(1.0, 1.1)]],
        [37],
    ),
    (
        "IEC 61951-1",
        "KRJT 23/43",
        '"7.11"',
        [trickle(0.033, 48, 45), trickle(0.033, 48, 5), trickle(0.04, 24, 45), trickle(0.04, 24, 5)],
        [37, 37, 25, 25],
    ),
    (
        "IEC 61951-2",
        "HRX 23/43",
        '"7.13.3"',
        [[*STANDARD, WINDOW, ("discharge", -1.0, 10, 20), ("discharge", -10.0, 3, 20)]],
        [None] * 3,
    ),
]


def check_steps(outcome, cycles):
    steps = [it for it in outcome.tests[0]["steps"] if it["kind"] in ("charge", "discharge", "rest")]
    wanted = [(number, *step) for number, cycle in cycles for step in cycle]
    assert len(steps) == len(wanted)
    for step, (number, kind, amps, end, celsius) in zip(steps, wanted, strict=True):
        assert (step["cycle"], step["kind"], step["ambient_c"]) == (number, kind, celsius)
        ended = step["until_v"] if step["ended_by"] == "voltage" else step["duration_s"]
        assert (step["current_a"], ended) == pytest.approx((amps, end), rel=0.001)
    # The instruments switched on just those currents, in that order.
    flowed = [round(it.current_a, 4) for it in outcome.rig.switch_log if it.on and abs(it.current_a) > 1e-3]
    assert flowed == [amps for _, _, amps, _, _ in wanted if amps]


@pytest.mark.parametrize(("standard", "marking", "clause", "cycles", "minutes"), AUDIT, ids=lambda it: "")
def test_a_clause(tmp_path, standard, marking, clause, cycles, minutes):
    outcome = dry(tmp_path, plan_text(f"clause = {clause}", marking, "1 Ah", top=f'standard = "{standard}"'))
    check_steps(outcome, enumerate(cycles, 1))
    assert [it["minimum"] and it["minimum"] / MIN for it in outcome.tests[0]["checks"]] == minutes


def test_a_block_of_fifty(tmp_path):
    outcome = dry(tmp_path, plan_text('clause = "7.5.1"\nstop = "requirement"', "HRMT 15/51", "1 Ah"))
    timed, quick = ("discharge", -0.25, 140 * MIN, 20), charge(0.25, 190 * MIN)
    block = [
        [charge(0.1, 16 * H), timed],
        *[[quick, timed]] * 47,
        [quick, discharge(0.25, 1.0)],
        [charge(0.1, 16 * H), WINDOW, EMPTY],
    ]
    check_steps(outcome, [(None, [EMPTY]), *enumerate(block, 1)])


def test_a_batterys_voltages_are_the_whole_batterys(tmp_path):
    test = 'clause = "7.3.2"\nfinal_voltage = "4.2 V"\ncharge = ["Charge at 0.2 It for 7 h"]'
    outcome = dry(tmp_path, plan_text(test, "4HRM 23/43", "1 Ah"))
    check_steps(outcome, [(1, [discharge(0.2, 4.2), charge(0.2, 7 * H), WINDOW, discharge(0.2, 4.2)])])
