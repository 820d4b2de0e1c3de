"""What each model declares that its instrument enforces by itself, and its limits, against its twin."""

from dataclasses import replace

import pytest
from pytest import approx

from drivers.model import Rating, Safeguards
from drivers.registry import find_model
from drivers.roles import NoReading, Refused
from sim.faults import Fault
from tests.drivers.rigs import CHARGE, DISCHARGE, Desk, models
from tests.drivers.test_mishaps import again, strike, with_each_setting_lost
from tests.drivers.test_outputs import SINKS, every_step

PULSED = [name for name in SINKS if find_model(name).outputs["1"].safeguards.pulse]
BEFORE_PULSE = replace(DISCHARGE, current_a=-0.1, peak_a=1.0)


def safeguards(name, **options):
    return find_model(name).with_options(options).outputs["1"].safeguards


@every_step
def test_an_output_has_a_timer_just_if_it_says_so(name, setting):
    def on_s(longest_s):
        desk = Desk(name, cell={"rated_ah": 100})
        desk.start(replace(setting, current_a=setting.current_a / 10, peak_a=0, longest_s=longest_s))
        desk.clock.block(longest_s + 100)
        first, *rest = desk.rig.switch_log
        return rest[0].time_s - first.time_s if rest else None

    if timer_s := safeguards(name).timer_s:
        assert [on_s(120), on_s(timer_s)] == approx([120, timer_s], abs=0.3)
    else:
        assert on_s(120) is None


@pytest.mark.parametrize("name", [name for name in SINKS if safeguards(name).floor])
def test_a_floor_does_what_is_declared(name):
    desk = Desk(name, cell={"initial_charge": 0.05})
    desk.start(replace(DISCHARGE, longest_s=None))
    desk.clock.block(3600)
    assert desk.rig.channels["ch"].meter_v() > 0.94
    assert bool(desk.rig.live_outputs()) == (safeguards(name).floor == "hold")


def test_options_change_what_is_declared():
    assert (
        safeguards("keithley-2380").timer_s
        and safeguards("keithley-2380", basic_commands=True) == Safeguards()
    )
    assert safeguards("keysight-e36312a") == Safeguards() == Rating(1, 1, 1).safeguards


@pytest.mark.parametrize(("exact_s", "on_s"), [(57_600, 57_600), (9.2, 10), (100_000, None)])
def test_the_dp832_ends_a_timed_charge_itself(exact_s, on_s):
    desk = Desk("rigol-dp832", cell={"rated_ah": 10})
    output = desk.start(replace(CHARGE, exact_s=exact_s, longest_s=1.02 * exact_s + 90))
    desk.start(replace(CHARGE, exact_s=1), port="2")
    desk.clock.block(1.1 * exact_s + 100)
    assert [it.time_s for it in desk.rig.switch_log if it.port == "1"] == ([0, on_s] if on_s else [0])
    assert output.is_on() == (on_s is None)


def test_the_dp832s_timer_does_not_outlive_its_step():
    desk = Desk("rigol-dp832")
    output = desk.start(replace(CHARGE, exact_s=100))
    with pytest.raises(Refused, match="timer"):
        output.change_current(0.2)
    desk.clock.block(50)
    desk.start(replace(CHARGE, current_a=0.1, longest_s=None))
    desk.clock.block(200)
    assert desk.flow_a() == approx(0.1)


def test_the_dp832s_timer_starts_whatever_is_lost():
    def work(desk):
        output = desk.driver.output("1")
        output.prepare(replace(CHARGE, exact_s=100))
        strike(desk, "lost_reply", output.commands.on)
        again(desk, output.switch_on)
        desk.clock.block(110)
        return desk.rig.live_outputs()

    wanted, results = with_each_setting_lost(lambda: Desk("rigol-dp832"), work)
    assert wanted == [] and results == dict.fromkeys(results, wanted)


def test_the_dp832s_third_output_charges_three_cells():
    desk = Desk("rigol-dp832")
    desk.start(replace(CHARGE, limit_v=4.9, ceiling_v=5.0), port="3")
    assert desk.rig.live_outputs() == ["it:3"]


def test_the_e36312as_watchdog_ends_a_charge_that_nobody_reads():
    desk = Desk("keysight-e36312a", {"watchdog_s": 60})
    assert safeguards("keysight-e36312a", watchdog_s=60).watchdog_s == 60
    output = desk.start(CHARGE)
    for _ in range(20):
        desk.clock.block(50)
        assert output.measure_current() == approx(0.4, abs=0.001)
    desk.clock.block(500)
    assert desk.rig.switch_log[-1].time_s == approx(1060) and output.trouble() == "its watchdog ran out"
    desk.start(CHARGE)
    desk.clock.block(50)
    assert desk.flow_a() == approx(0.4)


def pulse(desk):
    output = desk.start(BEFORE_PULSE)
    desk.clock.block(10)
    return output, output.start_pulse(-1.0, 3.0)


@pytest.mark.parametrize("name", PULSED)
@pytest.mark.parametrize("late_s", [0, 60])
def test_a_pulse_keeps_its_time_however_late_the_computer_is(name, late_s):
    plain = Desk(name, sense=True)
    output = plain.start(BEFORE_PULSE)
    plain.clock.block(10)
    output.change_current(-1.0)
    plain.clock.block(3)

    desk = Desk(name, sense=True)
    pulsed, started_s = pulse(desk)
    assert pulsed.is_on() and pulsed.trouble() is None
    with pytest.raises(NoReading):
        pulsed.measure()
    desk.clock.block(late_s)
    assert pulsed.finish_pulse() == approx(output.measure(), abs=0.0015)
    assert [(it.time_s, it.current_a) for it in desk.rig.switch_log] == [(0, -0.1), (started_s, -1), (13, 0)]
    assert pulsed.measure_voltage() > 1.2
    desk.start(CHARGE).measure()
    assert desk.flow_a() == approx(0.4) and desk.clock.now() < 14 + late_s


@pytest.mark.parametrize("name", PULSED)
def test_a_pulse_that_is_cut_short_gives_no_reading(name):
    desk = Desk(name)
    output, _ = pulse(desk)
    desk.clock.block(1)
    assert output.switch_off() == desk.rig.switch_log[-1].time_s == 11
    with pytest.raises(NoReading):
        output.finish_pulse()
    desk.start(DISCHARGE)
    desk.clock.block(10)
    assert desk.flow_a() == approx(-0.4)


@pytest.mark.parametrize("name", PULSED)
@pytest.mark.parametrize("kind", ["output_off", "restart"])
def test_a_pulse_that_something_else_ended_gives_no_reading(name, kind):
    desk = Desk(name)
    desk.rig.inject(Fault(kind, at_s=11))
    output, _ = pulse(desk)
    desk.clock.block(20)
    with pytest.raises(NoReading):
        again(desk, output.finish_pulse)
    assert desk.rig.live_outputs() == []


@pytest.mark.parametrize("name", ["keithley-2400", "keithley-2450"])
def test_a_pulse_is_right_or_gives_no_reading_whatever_is_lost(name):
    def work(desk):
        output, _ = pulse(desk)
        try:
            output.finish_pulse()
        except NoReading:
            return None if desk.rig.live_outputs() == [] else "left on"
        return [(it.time_s, it.current_a) for it in desk.rig.switch_log]

    wanted, results = with_each_setting_lost(lambda: Desk(name), work)
    # A 2400 cannot be asked whether its pulse has begun.
    spoilt = [result for result in results.values() if result != wanted]
    assert wanted[-1] == (13, 0) and spoilt == ([None] if name == "keithley-2400" else [])


@pytest.mark.parametrize(("ceiling_v", "most_a"), [(7, 7), (10, 5.25), (12, 4.2)])
def test_the_2460_passes_less_on_its_higher_ranges(ceiling_v, most_a):
    desk = Desk("keithley-2460")
    assert desk.model.outputs["1"].max_a_at(ceiling_v) == most_a
    output = desk.driver.output("1")
    output.prepare(replace(CHARGE, current_a=7, peak_a=7))
    output.prepare(replace(CHARGE, current_a=most_a, ceiling_v=ceiling_v))
    with pytest.raises(Refused, match=f"only {most_a:g} A"):
        output.prepare(replace(CHARGE, peak_a=most_a + 0.1, ceiling_v=ceiling_v))


def test_the_hmp4040s_outputs_share_384_w():
    desk, large = Desk("rs-hmp4040"), replace(CHARGE, current_a=8, limit_v=18, ceiling_v=20)
    first, _ = desk.start(large, "2"), desk.start(large, "3")
    with pytest.raises(Refused, match="432 W"):
        desk.start(large, "4")
    first.switch_off()
    desk.start(large, "4")


@pytest.mark.parametrize(("current_a", "range_a"), [(3, 3), (3.1, 30)])
def test_the_kel103_uses_its_small_range(current_a, range_a):
    desk = Desk("korad-kel103")
    desk.driver.output("1").prepare(replace(DISCHARGE, current_a=-current_a))
    assert desk.twin.load.battery_range_a == range_a


@pytest.mark.parametrize("identity", ["KORAD KD3005P V2.0", "TENMA 72-2710 V2.5", "S-LS-31 V2.0"])
def test_the_ka3005ps_relatives(identity):
    desk = Desk("korad-ka3005p")
    desk.twin.identity = identity
    assert (desk.driver.open().text, desk.driver.open().serial) == (identity, "")


@pytest.mark.parametrize("name", models("meter", without="chamber"))
def test_a_scanner_says_how_long_its_relays_last(name):
    assert find_model(name).relay_operations == 10_000_000
