"""What every driver rides out: lost messages, other people's errors, and modes left on at the panel."""

import gc
import socket
from dataclasses import replace

import pytest
import pyvisa
from pytest import approx

from drivers.model import Wire
from drivers.registry import find_model
from drivers.roles import ChamberState, Input, LinkError, Refused, chamber_state
from sim.faults import Fault
from tests.drivers.rigs import CHARGE, DISCHARGE, Clock, Desk, models
from tests.drivers.test_outputs import every_step

INPUTS = [Input("101", "voltage", 2.0), Input("102", "temperature"), Input("103", "humidity")]


def strike(desk, kind, command=None):
    desk.rig.inject(Fault(kind, at_s=desk.rig.elapsed_s, command=command))


def again(desk, call):
    """As the station does: once more, on a new connection."""
    try:
        return call()
    except LinkError:
        desk.driver.open()
        return call()


def with_each_setting_lost(make_desk, work):
    """The results of some work with no message lost, and then with each of its settings lost in turn."""

    def run(lost):
        desk, sent = make_desk(), []
        answer = desk.twin.answer

        def lossy(message):
            if not desk.twin.expects_reply(message):
                sent.append(message)
                if len(sent) == lost:
                    return None
            return answer(message)

        desk.twin.answer = lossy
        desk.driver.open()
        return work(desk), sent

    wanted, sent = run(None)
    return wanted, {f"{number}: {sent[number - 1]}": run(number)[0] for number in range(1, len(sent) + 1)}


def settings_of(output):
    kinds = (bool, str, dict, float, int)
    passing = ("on_s", "passed_ah", "passed_wh", "flow_a")
    found = vars(output.now()).items()
    return {key: it for key, it in found if isinstance(it, kinds) and key[0] != "_" and key not in passing}


@every_step
def test_any_one_setting_can_be_lost(name, setting):
    def work(desk):
        output = desk.start(replace(setting, current_a=setting.current_a / 2, longest_s=60))
        output.change_current(setting.current_a)
        output.switch_off()
        if desk.model.outputs["1"].reads_idle:
            assert output.measure_voltage() == approx(desk.rig.channels["ch"].meter_v(), abs=0.003)
        desk.start(setting)
        return [settings_of(each) for each in desk.twin.outputs.values()]

    senses = find_model(name).outputs["1"].senses
    wanted, results = with_each_setting_lost(lambda: Desk(name, sense=senses), work)
    assert wanted[0]["on"] and results == dict.fromkeys(results, wanted)


@pytest.mark.parametrize("name", models("meter", without="chamber"))
def test_a_scanner_can_lose_any_one_setting(name):
    def work(desk):
        meter = desk.driver.meter()
        meter.configure(INPUTS)
        values = meter.read(["101", "102"]) + meter.read(["102", "103"])
        return [round(value, 1) for value in values], desk.twin.inputs

    wanted, results = with_each_setting_lost(lambda: Desk(name), work)
    assert results == dict.fromkeys(results, wanted)


@pytest.mark.parametrize(("name", "options"), [("watlow-f4t", {"event_output": 1}), ("generic-chamber", {})])
def test_a_chamber_can_lose_any_one_setting(name, options):
    def work(desk):
        desk.driver.chamber().set_temperature(40)
        started = desk.twin.running, desk.twin.target_c
        desk.driver.chamber().stop()
        return started, desk.twin.running

    wanted, results = with_each_setting_lost(lambda: Desk(name, options), work)
    assert wanted == ((True, 40), False) and results == dict.fromkeys(results, wanted)


def test_a_relay_and_the_resistance_meter_can_lose_any_one_setting():
    def close(desk):
        desk.driver.relay("1").set_closed(True)
        return desk.rig.channels["ch"].relay_closed

    assert set(with_each_setting_lost(lambda: Desk("generic-relay"), close)[1].values()) == {True}
    wanted, results = with_each_setting_lost(
        lambda: Desk("hioki-bt3562"), lambda desk: desk.driver.resistance_meter().measure_resistance(2.0)
    )
    assert results == dict.fromkeys(results, approx(wanted, rel=0.01))


@every_step
def test_a_lost_on_or_off_is_timed_from_the_one_that_was_obeyed(name, setting):
    desk = Desk(name)
    output = desk.driver.output("1")
    output.prepare(setting)
    strike(desk, "lost_command", output.commands.on)
    on_s = output.switch_on()
    desk.clock.block(6)
    strike(desk, "lost_command", output.commands.off)
    off_s = output.switch_off()
    assert [switch.time_s for switch in desk.rig.switch_log] == [on_s, off_s]
    assert output.switching[:3] == ("off", off_s, off_s)


@every_step
def test_a_lost_reply_does_not_move_the_time_of_a_switching(name, setting):
    desk = Desk(name)
    output = desk.driver.output("1")
    output.prepare(replace(setting, peak_a=1.0))
    times_s = []
    for command, call in (
        (output.commands.on, output.switch_on),
        (output.current_command(0.8), lambda: output.change_current(2 * setting.current_a)),
        (output.commands.off, output.switch_off),
    ):
        strike(desk, "lost_reply", command)
        times_s.append(again(desk, call))
        assert output.switching.confirmed_s > times_s[-1] + 2.9
        assert output.switching.first_sent_s == times_s[-1]
        desk.clock.block(6)
    assert [switch.time_s for switch in desk.rig.switch_log] == times_s


@every_step
def test_an_off_that_a_deaf_instrument_missed_is_not_taken_for_the_end(name, setting):
    desk = Desk(name)
    output = desk.start(setting)
    desk.rig.inject(Fault("deaf", at_s=desk.rig.elapsed_s, duration_s=30))
    with pytest.raises(LinkError):
        output.switch_off()
    desk.driver.switch_off_unheard()
    assert output.switching.confirmed_s is None
    desk.clock.block(40)
    desk.driver.open()
    off_s = output.switch_off()
    assert off_s == desk.rig.switch_log[-1].time_s == output.switching.first_sent_s >= 40


@every_step
def test_an_on_that_met_a_restart_is_prepared_again(name, setting):
    desk = Desk(name)
    output = desk.driver.output("1")
    output.prepare(setting)
    strike(desk, "lost_reply", output.commands.on)
    with pytest.raises(LinkError):
        output.switch_on()
    desk.rig.inject(Fault("restart", at_s=desk.rig.elapsed_s + 1))
    desk.clock.block(20)
    desk.driver.open()
    assert output.switch_on() > 20
    assert desk.flow_a() == approx(setting.current_a, abs=0.002)


@every_step
def test_somebody_elses_error_fails_nothing(name, setting):
    desk = Desk(name)
    output = desk.driver.output("1")
    for call in (
        desk.driver.open,
        lambda: output.prepare(replace(setting, peak_a=1.0)),
        output.switch_on,
        lambda: output.change_current(2 * setting.current_a),
    ):
        strike(desk, "stale_error")
        call()
    assert desk.flow_a() == approx(2 * setting.current_a, abs=0.002) and output.trouble() is None


@every_step
def test_the_real_state_costs_one_query(name, setting):
    desk = Desk(name)
    output = desk.driver.output("1")
    output.prepare(setting)
    for kind, on in (("output_on", True), ("output_off", False)):
        strike(desk, kind)
        desk.sent.clear()
        assert output.is_on() is on
        assert sum("?" in command for command in desk.sent) == 1


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("espec-p300", {}),
        ("weiss-simserv", {}),
        ("watlow-f4t", {"event_output": 1}),
        ("watlow-f4t", {"event_output": 1, "cascade": True}),
    ],
)
def test_a_chamber_tells_of_standby_and_alarms(name, options):
    desk = Desk(name, options)
    chamber = desk.driver.chamber()
    assert chamber_state(chamber) == ChamberState(running=False)
    chamber.set_temperature(20)
    assert chamber_state(chamber) == ChamberState(running=True)
    desk.rig.inject(Fault("chamber_standby", at_s=100))
    desk.rig.inject(Fault("chamber_alarm", at_s=300, duration_s=100))
    desk.clock.block(200)
    assert chamber_state(chamber) == ChamberState(running=False) and chamber.trouble() == "it is not running"
    chamber.set_temperature(20)
    assert chamber.trouble() is None
    desk.clock.block(150)
    state = chamber_state(chamber)
    assert state.running is False and state.alarm and chamber.trouble() == state.alarm
    desk.clock.block(100)
    assert chamber_state(chamber) == ChamberState(running=False)
    chamber.set_temperature(20)
    assert chamber_state(chamber) == ChamberState(running=True)


def test_a_chamber_that_cannot_tell_whether_it_runs():
    assert chamber_state(Desk("watlow-f4t").driver.chamber()) == ChamberState(running=None)
    desk = Desk("generic-chamber")
    strike(desk, "stale_error")
    assert chamber_state(desk.driver.chamber()) == ChamberState(running=None)
    desk.twin.report('201,"Compressor"')
    assert chamber_state(desk.driver.chamber()) == ChamberState(None, '201,"Compressor"')


@pytest.mark.parametrize("name", models("meter", without="chamber"))
def test_a_long_scan_is_one_query_and_outlasts_the_usual_time_out(name):
    desk = Desk(name)
    desk.twin.read_s = 0.1
    inputs = [Input(str(port), "voltage") for port in range(101, 141)]
    ports, meter = [each.port for each in inputs], desk.driver.meter()
    meter.configure(inputs)
    meter.read(ports)
    desk.sent.clear()
    started_s = desk.clock.now()
    assert meter.read(ports)[0] == approx(1.3, abs=0.1)
    assert len(desk.sent) == 1 and desk.clock.now() - started_s == approx(4.0)


@pytest.mark.parametrize(
    ("name", "port", "tie"),
    [
        ("rigol-dp832", "2", ":OUTP:TRAC CH1,ON"),
        ("rigol-dp832", "2", ":SYST:ONOFFS ON"),
        ("keysight-e36312a", "2", "OUTP:COUP:CHAN CH1,CH2"),
        ("keysight-e36312a", "3", "OUTP:COUP:CHAN ALL"),
        ("keysight-e36312a", "3", "OUTP:TRAC ON"),
    ],
)
def test_outputs_that_somebody_tied_together_are_parted(name, port, tie):
    desk = Desk(name)
    desk.start(CHARGE)
    desk.twin.answer(tie)
    assert not desk.twin.errors
    other = desk.start(CHARGE, port)
    assert desk.rig.live_outputs() == ["it:1", f"it:{port}"]
    other.switch_off()
    assert desk.rig.live_outputs() == ["it:1"]


def test_outputs_in_parallel_are_refused():
    desk = Desk("keysight-e36312a")
    desk.twin.answer("OUTP:PAIR PAR")
    with pytest.raises(Refused, match="series or parallel"):
        desk.start(CHARGE, "2")
    desk.start(CHARGE)
    assert desk.rig.live_outputs() == ["it:1"]


@pytest.mark.parametrize(
    ("name", "short"),
    [("bk-8600", "INP:SHOR ON"), ("keithley-2380", "INP:SHOR ON"), ("siglent-sdl1020x", ":SHOR ON")],
)
def test_a_short_mode_that_was_left_on_is_ended(name, short):
    desk = Desk(name)
    desk.start(DISCHARGE).switch_off()
    desk.twin.answer(short)
    assert desk.twin.load.asked_a() < -10
    desk.clock.block(1)
    desk.start(DISCHARGE)
    assert desk.flow_a() == approx(-0.4)


@pytest.mark.parametrize("name", [it for it in models("source") + models("sink") if "generic" not in it])
def test_remote_sense_that_somebody_switched_off_is_back_for_the_next_step(name):
    senses = find_model(name).outputs["1"].senses
    desk, setting = Desk(name, sense=senses), CHARGE if name in models("source") else DISCHARGE
    desk.start(setting)
    strike(desk, "sense_off")
    desk.start(setting)
    assert desk.twin.outputs["1"].remote_sense == senses


@pytest.fixture
def real_manager():
    manager = pyvisa.ResourceManager("@py")
    yield manager
    manager.close()


def test_failed_connections_leave_nothing_behind(real_manager):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"TCPIP::127.0.0.1::{unheard.getsockname()[1]}::SOCKET"
        driver = find_model("keysight-e36312a").driver(Wire(real_manager, address, Clock()))

        def held_after(tries):
            for _ in range(tries):
                with pytest.raises(LinkError):
                    driver.open()
            gc.collect()
            return [len(it) for it in vars(real_manager.visalib).values() if isinstance(it, dict)]

        assert held_after(2) == held_after(5)


def test_a_socket_option_that_the_system_refuses_is_done_without(real_manager, monkeypatch):
    monkeypatch.setattr(socket, "TCP_KEEPIDLE", 9999, raising=False)
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"TCPIP::127.0.0.1::{server.getsockname()[1]}::SOCKET"
        link = find_model("keysight-e36312a").driver(Wire(real_manager, address, Clock())).link
        link.open()
        link.send("*CLS")
        with server.accept()[0] as peer:
            assert peer.recv(16) == b"*CLS\n"
        link.close()
