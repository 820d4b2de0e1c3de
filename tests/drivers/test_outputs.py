"""The suites that every source, sink and source-measure unit must pass, against its twin."""

from dataclasses import replace

import pytest
from pytest import approx

from drivers.registry import find_model
from drivers.roles import CutOut, NoReading, Refused
from sim.faults import Fault
from tests.drivers.rigs import CHARGE, DISCHARGE, Desk, models

SOURCES, SINKS, SMUS = models("source"), models("sink"), models("source", "sink")
STEPS = [(name, CHARGE) for name in SOURCES] + [(name, DISCHARGE) for name in SINKS]
every_step = pytest.mark.parametrize(
    ("name", "setting"), STEPS, ids=[f"{name} {setting.current_a:+}" for name, setting in STEPS]
)


def rated(steps, having):
    return [step for step in steps if getattr(find_model(step[0]).outputs["1"], having)]


@every_step
def test_a_step_from_start_to_end(name, setting):
    desk = Desk(name)
    output = desk.driver.output("1")
    output.prepare(setting)
    assert desk.rig.switch_log == [] and not output.is_on()
    on_s = output.switch_on()
    desk.clock.block(60)
    voltage_v, current_a = output.measure()
    assert 1.15 < voltage_v < 1.5
    assert [current_a, output.measure_current(), desk.flow_a()] == approx([setting.current_a] * 3, abs=0.002)
    assert output.is_on() and output.trouble() is None
    off_s = output.switch_off()
    assert [switch.time_s for switch in desk.rig.switch_log] == [on_s, off_s]
    assert desk.rig.live_outputs() == [] and output.trouble() == "the output went off"


@every_step
def test_a_change_of_current_stays_on(name, setting):
    desk = Desk(name)
    output = desk.start(replace(setting, peak_a=1.0))
    output.change_current(2.5 * setting.current_a)
    assert desk.flow_a() == approx(2.5 * setting.current_a, abs=0.002)
    assert output.trouble() is None
    with pytest.raises(Refused):
        output.change_current(-setting.current_a)


@every_step
def test_each_step_is_set_afresh(name, setting):
    desk = Desk(name)
    for factor in (1, 0.05, 2.5, 1):
        current_a = factor * setting.current_a
        desk.start(replace(setting, current_a=current_a, peak_a=abs(current_a)))
        assert desk.flow_a() == approx(current_a, abs=0.002)


@every_step
def test_a_new_connection_disturbs_nothing_and_can_switch_off(name, setting):
    desk = Desk(name)
    desk.start(setting)
    desk.driver.close()
    desk.clock.block(1)
    guardian = desk.new_driver()
    guardian.open()
    assert desk.flow_a() == approx(setting.current_a, abs=0.002) and len(desk.rig.switch_log) == 1
    guardian.output("1").switch_off()
    assert desk.rig.live_outputs() == []


@every_step
def test_a_full_error_queue_does_not_keep_it_on(name, setting):
    desk = Desk(name)
    output = desk.start(setting)
    for _ in range(100):
        desk.driver.set("NONSENSE")
    desk.sent.clear()
    output.switch_off()
    assert desk.rig.live_outputs() == []
    assert not any("?" in command for command in desk.sent[: desk.sent.index(output.commands.off)])
    desk.start(setting)
    assert desk.flow_a() == approx(setting.current_a, abs=0.002)


@every_step
def test_a_trip_is_told_and_then_cleared(name, setting):
    desk = Desk(name)
    output = desk.start(setting)
    desk.rig.inject(Fault("instrument_trip", at_s=100, duration_s=10))
    desk.clock.block(200)
    assert output.trouble()
    output.prepare(setting)
    assert desk.rig.live_outputs() == []
    output.switch_on()
    assert desk.flow_a() == approx(setting.current_a, abs=0.002)


@every_step
def test_a_current_beyond_its_rating_is_refused(name, setting):
    desk = Desk(name)
    too_much_a = 1.5 * (desk.model.outputs["1"].max_a or 1e4)
    with pytest.raises(Refused):
        desk.start(replace(setting, current_a=too_much_a * setting.current_a / 0.4, peak_a=too_much_a))
    assert desk.rig.switch_log == []
    desk.start(setting)
    assert desk.flow_a() == approx(setting.current_a, abs=0.002)


@pytest.mark.parametrize(("name", "setting"), [step for step in STEPS if "generic" not in step[0]])
def test_each_port_takes_its_rated_current_and_voltage(name, setting):
    desk = Desk(name)
    for port, rating in desk.model.outputs.items():
        charging = setting.current_a > 0
        current_a = rating.max_a if charging else -rating.max_a
        desk.driver.output(port).prepare(replace(setting, current_a=current_a, peak_a=rating.max_a))
        limit_v = rating.max_v * (1 if charging else 0.5)
        desk.driver.output(port).prepare(replace(setting, limit_v=limit_v, ceiling_v=rating.max_v))
    assert desk.rig.switch_log == []


@every_step
def test_the_voltage_at_rest(name, setting):
    desk = Desk(name)
    output = desk.driver.output("1")
    if not desk.model.outputs["1"].reads_idle:
        with pytest.raises(NoReading):
            output.measure_voltage()
        return
    true_v = desk.rig.channels["ch"].meter_v()
    assert [output.measure_voltage(), output.measure_voltage()] == approx([true_v] * 2, abs=0.003)
    assert desk.rig.live_outputs() == []
    output.prepare(setting)
    output.measure_voltage()
    output.switch_on()
    assert output.measure()[1] == approx(setting.current_a, abs=0.002)


@pytest.mark.parametrize(("name", "setting"), rated(STEPS, "senses"))
def test_four_wires_leave_out_the_leads(name, setting):
    desk = Desk(name, sense=True)
    assert desk.start(setting).measure()[0] == approx(desk.rig.channels["ch"].meter_v(), abs=0.0015)


@pytest.mark.parametrize("name", SINKS)
def test_left_alone_a_discharge_stops_at_its_cut_off(name):
    desk = Desk(name, cell={"initial_charge": 0.1})
    output = desk.start(replace(DISCHARGE, longest_s=None))
    held_v = []
    for _ in range(720):
        desk.clock.block(5)
        if desk.flow_a() < -0.399:
            held_v.append(desk.rig.channels["ch"].meter_v())
    assert min(held_v) < 1.0
    assert desk.rig.channels["ch"].meter_v() > 0.94 and desk.flow_a() > -0.1
    assert output.measure_current() > -0.1


@pytest.mark.parametrize("name", [name for name in SINKS if name not in [*SMUS, "generic-load"]])
def test_left_alone_a_load_stops_on_time(name):
    desk = Desk(name)
    desk.start(replace(DISCHARGE, longest_s=120))
    desk.clock.block(110)
    assert desk.rig.live_outputs()
    desk.clock.block(20)
    assert not desk.rig.live_outputs()
    desk.start(replace(DISCHARGE, current_a=-0.02, longest_s=200_000))  # beyond most timers
    desk.clock.block(100_000)
    assert desk.rig.live_outputs()


@pytest.mark.parametrize("name", SOURCES)
def test_left_alone_a_charge_stops_at_its_ceiling(name):
    desk = Desk(name)
    output = desk.start(replace(CHARGE, limit_v=1.4, longest_s=None))
    desk.clock.block(6 * 3600)
    assert desk.rig.channels["ch"].meter_v() < 1.401 and desk.flow_a() < 0.35
    assert name == "generic-supply" or output.trouble() == "it is in constant voltage"


@pytest.mark.parametrize("name", sorted({*SOURCES, *SINKS} - {*SMUS}))
def test_the_wrong_direction_is_refused(name):
    with pytest.raises(Refused, match="cannot"):
        Desk(name).start(DISCHARGE if name in SOURCES else CHARGE)


@pytest.mark.parametrize("name", SMUS)
def test_an_smu_that_is_off_does_not_drain_the_cell(name):
    desk = Desk(name)
    assert desk.flow_a() == 0
    desk.twin.answer("*RST")  # as a restart would
    assert desk.flow_a() < 0
    desk.start(CHARGE).switch_off()
    assert desk.flow_a() == 0


@pytest.mark.parametrize("name", SMUS)
def test_an_smu_reverses_a_cell(name):
    desk = Desk(name, cell={"initial_charge": 0.02})
    output = desk.start(replace(DISCHARGE, limit_v=-3.0))
    desk.clock.block(1800)
    voltage_v, current_a = output.measure()
    assert voltage_v < 0 and current_a == approx(-0.4, abs=0.001)


@pytest.mark.parametrize("name", SMUS)
def test_an_smu_never_passes_more_than_its_setting_whatever_the_cell(name):
    desk = Desk(name, cell={"series": 4})
    desk.start(CHARGE)
    assert abs(desk.flow_a()) <= 0.401


@pytest.mark.parametrize("name", ["keysight-e36312a", "rigol-dp832", "rs-hmp4040", "generic-supply"])
def test_outputs_of_one_supply_leave_each_other_alone(name):
    desk = Desk(name)
    first = desk.start(CHARGE)
    second = desk.start(replace(CHARGE, current_a=0.1), port="2")
    assert (first.measure_current(), second.measure_current()) == approx((0.4, 0), abs=0.002)
    second.switch_off()
    assert desk.rig.live_outputs() == ["it:1"]


@pytest.mark.parametrize("name", SMUS)
def test_an_overflow_is_no_reading(name):
    desk = Desk(name)
    desk.rig.inject(Fault("overflow"))
    with pytest.raises(NoReading):
        desk.driver.output("1").measure_voltage()
    assert desk.rig.live_outputs() == []


@pytest.mark.parametrize("name", ["korad-kel103", "rigol-dl3021", "siglent-sdl1020x"])
def test_a_cut_off_that_acts_at_once_is_told_from_a_refusal(name):
    desk = Desk(name, cell={"resistance": 200})
    with pytest.raises(CutOut):
        desk.start(DISCHARGE)
    assert desk.rig.live_outputs() == []


def test_the_2380_can_keep_to_confirmed_commands():
    desk = Desk("keithley-2380", {"basic_commands": True})
    desk.start(DISCHARGE)
    assert desk.flow_a() == approx(-0.4)
    assert {each.split()[0].rstrip("?") for each in desk.sent} == {
        *("*IDN", "SYST:ERR", "SYST:REM", "INP", "FUNC", "CURR")
    }
