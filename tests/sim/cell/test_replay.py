import pytest

from sim.spec import Trace
from tests.sim.cell.bench import HOUR_S, bench, recording

FALLING = Trace((0.0, 100.0, 200.0), (1.3, 1.2, 1.1), (None, None, None))
RISING = Trace((50.0, 3650.0), (1.3, 1.5), (28.0, 38.0))


@pytest.mark.parametrize(
    ("name", "duration_s"),
    [("subc-4cell-discharge", 11137), ("nimh-4cell-discharge", 7038), ("nicd-4cell-discharge", 3281)],
)
def test_each_discharge_after_a_charge_lasts_as_recorded(shared, name, duration_s):
    rig = bench(series=4, rated_ah=2.5, discharge_trace=recording(shared, name))
    for _ in range(2):
        rig.step_s = float("inf")
        rig.charged().step_s = 1.0
        assert rig.discharge() == pytest.approx(duration_s, abs=1.5)


def test_the_first_empty_is_the_models():
    assert bench(discharge_trace=FALLING).discharge() == pytest.approx(bench().discharge())


@pytest.mark.parametrize("rate_it", [0.2, 5.0])
def test_a_replay_goes_by_time_under_current(rate_it):
    rig = bench(discharge_trace=FALLING).charged()
    assert rig.volts(-rate_it) == 1.3
    assert rig.hold(-rate_it, 50).hold(0, 5).hold(-rate_it, 100).volts(-rate_it) == pytest.approx(1.15)
    assert rig.volts(0) > 1.2
    assert rig.cell.noise_v() == 0


@pytest.mark.parametrize("rest_s", [1, HOUR_S])
def test_the_last_value_holds_but_the_next_empty_ends(rest_s):
    rig = bench(discharge_trace=FALLING, bursts=True).charged()
    assert rig.hold(-1.0, 3 * HOUR_S).volts(-1.0) == 1.1
    assert rig.hold(0, rest_s).discharge() < HOUR_S
    assert not rig.cell.burst


def test_each_charge_replays_from_the_start():
    rig = bench(charge_trace=RISING)
    for between in ((-0.2, 10), (0.0, 60), (0.0, 60)):
        assert rig.volts(0.5) == 1.3
        assert rig.hold(0.5, 1800).volts(0.5) == pytest.approx(1.4)
        rig.hold(*between)


def test_the_temperature_joins_the_recordings_gently():
    rig = bench(charge_trace=RISING)
    assert rig.hold(0.5, 60).cell.temperature_c < 20.4
    assert rig.hold(0.5, 3540).cell.temperature_c == pytest.approx(38.0)
    assert 36 < rig.hold(0, 30).cell.temperature_c < 38
