import math
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sim.cell import Cell, ShortedString
from sim.spec import CellSpec
from tests.sim.cell.bench import DAY_S, HOUR_S, bench, recording

TYPES = {
    "chemistry": st.sampled_from(["NiMH", "NiCd"]),
    "shape": st.sampled_from(["cylindrical", "prismatic", "button"]),
    "rate": st.sampled_from([None, *"LMJHX"]),
    "options": st.frozensets(st.sampled_from("TURSFI")),
    "series": st.integers(1, 10),
    "rated_ah": st.floats(0.02, 20),
    "initial_charge": st.floats(0, 1),
}
WEAKNESSES = [
    "resistance",
    "cold_loss",
    "self_discharge",
    "charge_acceptance",
    "overcharge_wear",
    "storage_wear",
]
quick = settings(derandomize=True, max_examples=60, deadline=None)


@quick
@given(st.fixed_dictionaries({**TYPES, "capacity": st.floats(0.2, 1.4), "resistance": st.floats(0.5, 3)}))
def test_capacity_is_what_a_fresh_cell_gives(spec):
    assert bench(**spec).charged().discharge() == pytest.approx(spec["capacity"] * 5 * HOUR_S, rel=0.003)


def test_five_tries_do_not_improve_a_weak_cell():
    rig = bench(capacity=0.93)
    assert all(16600 < rig.charged().discharge() < 16750 for _ in range(5))


@pytest.mark.parametrize(
    ("charge", "ambient_c", "discharge"),
    [
        ((0.1, 16), 20, (0.2, 1.0)),
        ((1.0, 1.2), 20, (1.0, 0.9)),
        ((0.5, 2.2), 20, (5.0, 0.8)),
        ((0.05, 24), 40, (0.2, 1.0)),
        ((0.1, 16), 0, (1.0, 0.9)),
    ],
)
def test_it_hardly_matters_how_time_is_cut_up(charge, ambient_c, discharge):
    def duration_s(step_s):
        rig = bench(ambient_c, step_s, rate="H", initial_charge=0.0)
        return rig.hold(charge[0], charge[1] * HOUR_S).hold(0, HOUR_S).discharge(*discharge)

    assert duration_s(math.inf) == pytest.approx(duration_s(1.0), rel=0.001)


def test_long_steps_take_few_sub_steps():
    rig = bench()
    rig.hold(0.05, 91 * DAY_S).hold(0, 180 * DAY_S).discharge()
    assert rig.sub_steps < 70


def test_no_sub_step_jumps_far_past_a_cut_off():
    for rate_it, until_v in ((0.2, 1.0), (1.0, 0.9), (10.0, 0.7)):
        rig = bench(rate="X").charged()
        rig.discharge(rate_it, until_v)
        assert until_v - 0.1 < rig.volts(-rate_it) <= until_v


def test_the_curve_fits_a_real_aa_cell(shared):
    trace = recording(shared, "nimh-aa-discharge")
    for rated_ah in (1.84, 2.0):
        rig = bench(rated_ah=rated_ah, capacity=1.84 / rated_ah).charged()
        squares = [
            (rig.hold(-0.5 / rated_ah, now_s - last_s).cell.voltage_v(-0.5) - volts) ** 2
            for (last_s, now_s), volts in zip(pairwise(trace.time_s), trace.voltage_v[1:], strict=True)
        ]
        rms_v = math.sqrt(sum(squares) / len(squares))
        print(f"rated {rated_ah} Ah: {1000 * rms_v:.1f} mV RMS")
        assert rms_v < 0.030


def test_open_circuit_voltages():
    rig = bench().charged()
    assert 1.42 < rig.volts() < 1.48
    rig.discharge()
    assert 1.1 < rig.hold(0, 60).volts() < rig.hold(0, HOUR_S).volts() < 1.19
    assert rig.hold(0, 548 * DAY_S).volts() > 1.1
    assert rig.volts(-0.2) > 0.95


@pytest.mark.parametrize("rate_it", [0.3, 0.5, 1.0])
def test_overcharge_warms_the_cell_and_lowers_its_voltage(rate_it):
    falls_v = {}
    for chemistry in ("NiMH", "NiCd"):
        rig = bench(chemistry=chemistry, initial_charge=0.0)
        minutes = range(round(1.3 * 60 / rate_it))
        volts, case_c = zip(
            *((rig.hold(rate_it, 60).volts(rate_it), rig.cell.temperature_c) for _ in minutes), strict=True
        )
        assert 1.08 < volts.index(max(volts)) * rate_it / 60 < 1.2
        assert 0.2 < max(after - before for before, after in pairwise(case_c)) < 2.5
        falls_v[chemistry] = max(volts) - volts[-1]
    assert 0.010 < falls_v["NiMH"] < falls_v["NiCd"]


def test_a_month_leaves_four_fifths():
    assert bench(capacity=1.0).charged().hold(0, 30 * DAY_S).discharge() / 18000 == pytest.approx(
        0.8, abs=0.02
    )


def test_resistance_scales_with_the_rated_capacity_and_the_cells():
    assert 0.01 < bench().cell.ac_ohm < 0.03
    assert bench(rated_ah=0.2, series=3, resistance=2).cell.ac_ohm == pytest.approx(60 * bench().cell.ac_ohm)


@pytest.mark.parametrize("bursts", [False, True])
def test_reversal(bursts):
    rig = bench(bursts=bursts).charged()
    rig.discharge(0.2, 0.0)
    assert not rig.cell.burst
    volts = [rig.hold(-1.0, 60).volts(-1.0) for _ in range(60)]
    assert all(-1.8 < value < -0.2 for value in volts)
    assert volts[0] > -0.4
    assert volts[-1] < -1.4
    assert rig.cell.burst == rig.cell.leaked == bursts
    assert rig.charged().discharge() < 17000


def test_a_leak_is_not_a_burst():
    cell = bench(leaks=True).cell
    assert cell.leaked
    assert not cell.burst


def test_extra_heat_goes_on_until_it_is_taken_away():
    rig = bench()
    rig.cell.heat(8.0)
    assert rig.hold(0, 60).cell.temperature_c == pytest.approx(25.7, abs=0.1)
    rig.cell.heat(0.0)
    assert rig.hold(0, 2 * HOUR_S).cell.temperature_c == pytest.approx(20.0, abs=0.01)


def test_noise_is_small_and_follows_the_seed():
    def noise_v(seed):
        cell = Cell(CellSpec(), seed, 20.0)
        return [cell.noise_v() for _ in range(200)]

    assert noise_v(1) == noise_v(1) != noise_v(2)
    assert 0.00005 < max(map(abs, noise_v(1))) < 0.0005


@quick
@given(
    st.fixed_dictionaries(
        TYPES,
        optional={
            "capacity": st.floats(0, 5),
            "cycle_life": st.floats(0, 1e6),
            **{name: st.floats(0, 1000) for name in WEAKNESSES},
        },
    ),
    st.lists(st.tuples(st.floats(-20, 20), st.floats(0, 1e7), st.floats(-40, 100)), max_size=12),
)
def test_any_cell_in_any_use_has_a_voltage_that_rises_with_the_current(spec, uses):
    rig = bench(**spec)
    for rate_it, longest_s, rig.ambient_c in uses:
        for _ in range(20):
            seconds = rig.sub_step(rate_it, longest_s)
            assert 0 < seconds <= longest_s or seconds == longest_s == 0
        volts = [rig.volts(probe_it) for probe_it in (-10, -1, -0.2, -0.001, 0, 0.001, 0.1, 1, 10)]
        assert all(map(math.isfinite, [*volts, rig.cell.temperature_c]))
        assert volts == sorted(volts)


def shorted(rated_ah, **spec):
    """The string's greatest rise, its rise after a day, and its cells."""
    spec = {"rate": "L", "options": frozenset("S"), "rated_ah": rated_ah, **spec}
    cells = [bench(**spec).charged().cell for _ in range(4)]
    string = ShortedString(cells, 0.08)
    assert string.voltage_v(0.0) > 0
    left_s, hottest_c = DAY_S, 20.0
    while left_s > 0:
        left_s -= string.advance(0.0, left_s, 20.0)
        hottest_c = max(hottest_c, string.temperature_c)
    return hottest_c - 20, string.temperature_c - 20, cells


@pytest.mark.parametrize("rated_ah", [0.02, 2.0, 20.0])
def test_a_shorted_string_warms_and_cools(rated_ah):
    rise_k, left_k, cells = shorted(rated_ah)
    assert 15 < rise_k < 30
    assert left_k < 1
    assert not any(cell.burst or cell.leaked for cell in cells)
    assert shorted(rated_ah, short_heating=2.0)[0] > 45


def test_a_string_without_a_limiter_runs_hot_and_a_poor_cell_bursts():
    assert shorted(2.0, options=frozenset())[0] > 45
    assert all(cell.burst for cell in shorted(2.0, bursts=True)[2])
