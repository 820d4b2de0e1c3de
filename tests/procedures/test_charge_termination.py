import math
import random
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from procedures.charge_termination import MinusDeltaV, TemperatureRise
from tests.sim.cell.bench import bench, recording

# Cells, the minute of the peak, and whether a 5 mV rule must end it (None: it falls too late to say).
CHARGES = {
    "subc-4cell-charge": (4, 230.5, True),
    "nicd-4cell-charge": (4, 70.8, True),
    "nimh-4cell-charge-dips": (4, 56.2, True),
    "nimh-4cell-charge-hot": (4, 153.8, None),
    "nimh-aa-charge": (1, 123.0, False),
}


def ending(detector, read, last_s, sparse=False, first_s=0.0):
    """When the detector ends the charge, or None; and how many samples it took."""
    time_s, samples = first_s, 0
    while time_s <= last_s:
        samples += 1
        if detector.add(time_s, *read(time_s)):
            return time_s, samples
        time_s += detector.next_interval_s if sparse else 1.0
    return None, samples


def minus_dv_s(volts, last_s=7200, sparse=False, current_ok=lambda time_s: True):
    return ending(MinusDeltaV(0.005), lambda t: (volts(t), current_ok(t)), last_s, sparse)[0]


def peaked_v(time_s):
    """Peaks at 60 min, and is 5 mV down 5 min later."""
    return 1.5 - abs(time_s - 3600) * 0.001 / 60


def check_recording(shared, name, sparse, phases_s):
    cells, peak_min, must_end = CHARGES[name]
    trace = recording(shared, name)
    times_s, volts = np.array(trace.time_s), np.array(trace.voltage_v)
    last_s = times_s[-1] + (1800 if must_end is False else 0)
    for step_v in (0.0001, 0.001):

        def read(time_s, step_v=step_v):
            return round(float(np.interp(time_s, times_s, volts)) / step_v) * step_v / cells, True

        for phase_s in phases_s:
            end_s, _ = ending(MinusDeltaV(0.005), read, last_s, sparse, phase_s)
            assert end_s is None or end_s > peak_min * 60, (step_v, phase_s)
            assert must_end is None or (end_s is not None) == must_end, (step_v, phase_s)


@pytest.mark.parametrize("name", CHARGES)
def test_recordings_sampled_each_second(shared, name):
    check_recording(shared, name, False, (0.0, 0.5))


@pytest.mark.parametrize("name", CHARGES)
def test_recordings_sampled_sparsely(shared, name):
    check_recording(shared, name, True, [9.7 * n for n in range(40)])


@pytest.mark.sweep
@pytest.mark.parametrize("name", CHARGES)
def test_recordings_sampled_sparsely_at_every_phase(shared, name):
    check_recording(shared, name, True, [0.3 * n for n in range(2000)])


@pytest.mark.parametrize("sparse", [False, True])
def test_a_false_peak_at_the_start_ends_nothing(sparse):
    def volts(time_s):
        return peaked_v(time_s) + 0.08 * math.exp(-(((time_s - 120) / 180) ** 2))

    assert 3900 < minus_dv_s(volts, sparse=sparse) < (4600 if sparse else 4000)


def test_it_ends_half_a_minute_after_the_fall():
    assert minus_dv_s(peaked_v) == pytest.approx(3945, abs=10)


def test_a_fall_of_exactly_the_drop_counts_and_a_smaller_does_not():
    assert minus_dv_s(lambda t: 1.505 if t < 2000 else 1.5) == 2030
    assert minus_dv_s(lambda t: 1.505 if t < 2000 else 1.5001) is None


def test_a_deep_fall_that_lasts_ends_it():
    assert minus_dv_s(lambda t: 1.5 if t < 2000 else 1.4) == pytest.approx(2180, abs=5)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(
    st.integers(0, 3400),
    st.one_of(
        st.tuples(st.integers(1, 20), st.sampled_from([0.01, 5.0, -0.01, math.nan, math.inf])),
        st.tuples(st.integers(1, 150), st.sampled_from([-0.05, -0.2, -1.4])),
    ),
    st.booleans(),
)
def test_a_spike_or_dip_does_not_end_it_early(start_s, upset, sparse):
    length_s, offset_v = upset
    end_s = minus_dv_s(lambda t: peaked_v(t) + (offset_v if 0 <= t - start_s < length_s else 0), 7200, sparse)
    assert 3900 < end_s < 4600


@pytest.mark.parametrize("seed", range(5))
def test_noise_as_large_as_the_drop_does_not_end_it_early(seed):
    noise = random.Random(seed)
    assert 3600 < minus_dv_s(lambda t: peaked_v(t) + noise.gauss(0, 0.005)) < 4800


def test_the_slow_recovery_from_a_long_pause_is_no_fall():
    def volts(time_s):
        return peaked_v(time_s) - (0.03 * math.exp(-max(time_s - 2400, 0) / 90) if time_s >= 1800 else 0)

    assert minus_dv_s(volts, current_ok=lambda t: not 1800 <= t < 2400) > 3900


def test_short_pauses_do_not_hide_the_fall():
    end_s = minus_dv_s(lambda t: peaked_v(t) if t % 20 > 2 else 1.3, current_ok=lambda t: t % 20 > 2)
    assert 3900 < end_s < 4000


def model_charge(detector, rate_it, sparse, step_v=0.001, **spec):
    rig = bench(**spec)
    rig.discharge()
    rig.hold(0.0, 1800)
    now_s = 0.0

    def read(time_s):
        nonlocal now_s
        rig.hold(rate_it, time_s - now_s)
        now_s = time_s
        if isinstance(detector, TemperatureRise):
            return (round(rig.cell.temperature_c, 1),)
        return round((rig.volts(rate_it) + rig.cell.noise_v()) / step_v) * step_v, True

    return ending(detector, read, 1.5 * 3600 / rate_it, sparse)


@pytest.mark.parametrize("chemistry", ["NiMH", "NiCd"])
@pytest.mark.parametrize("capacity", [0.6, 0.83, 1.08])
@pytest.mark.parametrize("rate_it", [0.5, 1.0])
def test_few_samples_end_the_model_cells_charge_when_many_do(chemistry, capacity, rate_it):
    spec = {"chemistry": chemistry, "capacity": capacity}
    dense_s, _ = model_charge(MinusDeltaV(0.005), rate_it, False, **spec)
    for step_v in (0.0001, 0.001):
        sparse_s, samples = model_charge(MinusDeltaV(0.005), rate_it, True, step_v, **spec)
        assert sparse_s == pytest.approx(dense_s, abs=60)
        assert samples <= 50


@pytest.mark.parametrize("capacity", [0.6, 0.7, 0.83, 0.95, 1.08])
def test_temperature_ends_the_model_cells_charge_however_sampled(capacity):
    dense_s, _ = model_charge(TemperatureRise(1.0), 1.0, False, capacity=capacity)
    sparse_s, samples = model_charge(TemperatureRise(1.0), 1.0, True, capacity=capacity)
    assert dense_s > capacity * 3600
    assert sparse_s == pytest.approx(dense_s, abs=90)
    assert samples <= 50


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize(
    ("name", "ends"),
    [("nimh-4cell-charge-hot", True), ("nimh-aa-charge", False), ("nicd-4cell-charge", False)],
)
def test_only_the_hot_recording_warms_by_a_kelvin_a_minute(shared, name, ends, sparse):
    trace = recording(shared, name)
    times_s, case_c = np.array(trace.time_s), np.array(trace.temperature_c)
    end_s, _ = ending(TemperatureRise(1.0), lambda t: (np.interp(t, times_s, case_c),), times_s[-1], sparse)
    assert (end_s is not None) == ends
    assert end_s is None or end_s > 148 * 60


@pytest.mark.parametrize(("step_k", "error"), [(0.1, 0.15), (1.0, 0.6)])
@pytest.mark.parametrize("k_per_min", [-1.0, 0.5, 2.0, 10.0])
def test_the_rate_of_a_ramp(k_per_min, step_k, error):
    noise = random.Random(1)
    rise = TemperatureRise(1.0)
    for time_s in range(600):
        rise.add(time_s, round((20 + k_per_min * time_s / 60 + noise.gauss(0, 0.05)) / step_k) * step_k)
        if time_s >= 120:
            assert rise.rate_k_per_min == pytest.approx(k_per_min, abs=error)


@pytest.mark.parametrize("spacing_s", [1, 15, 60, 3600])
@pytest.mark.parametrize("wild_c", [9.9e37, 80.0, -200.0, math.nan])
def test_one_wild_temperature_shows_no_rise(wild_c, spacing_s):
    for wild in range(0, 32):
        rise = TemperatureRise(0.1)
        assert not any(rise.add(n * spacing_s, wild_c if n == wild else 20.0) for n in range(150))


def test_one_step_of_a_coarse_thermometer_is_no_rise():
    for step_s in range(0, 300, 7):
        assert ending(TemperatureRise(0.7), lambda t, at=step_s: (20.0 + (t >= at),), 500)[0] is None


def test_a_runaway_is_seen_within_two_minutes():
    for start_s in (0, 500):
        end_s, _ = ending(TemperatureRise(3.0), lambda t, at=start_s: (20 + max(t - at, 0) / 12,), 900)
        assert start_s < end_s <= start_s + 120


def test_memory_does_not_grow():
    fall, rise = MinusDeltaV(0.005), TemperatureRise(1.0)
    tracemalloc.start()
    for time_s in range(0, 50_000, 5):
        fall.add(time_s, 1.4, True)
        rise.add(time_s, 20.0)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 30_000
