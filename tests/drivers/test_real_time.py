"""Every model through pyvisa-py on the real clock: over loopback TCP, or a pseudo-terminal."""

import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Thread

import pytest
import pyvisa
from pytest import approx

from drivers.link import NoConnection, NoReply
from drivers.model import Wire
from drivers.registry import find_model
from drivers.roles import LinkError
from sim.serve import Server
from station.clock import RealClock
from tests.drivers.rigs import CHARGE, DISCHARGE, OPTIONS, SERIAL_MODELS, models, use, wired_rig

ANY_PORT = "TCPIP::127.0.0.1::0::SOCKET"
CASES = [(name, "tcp") for name in models()] + [(name, "serial") for name in SERIAL_MODELS]


def driver_at(name, address, **options):
    wire = Wire(pyvisa.ResourceManager("@py"), address, RealClock(), OPTIONS.get(name, {}) | options)
    return find_model(name).driver(wire)


def drive(name, address):
    model, rig = find_model(name), wired_rig(name, time.monotonic)
    with Server(rig, {"it": address}) as server:
        driver = driver_at(name, server.addresses["it"])
        try:
            assert driver.open() == driver.open()
            use(driver, model)
            for role, setting in (("source", CHARGE), ("sink", DISCHARGE)):
                if role in model.roles:
                    output = driver.output("1")
                    output.prepare(setting)
                    output.switch_on()
                    assert output.measure() == (approx(1.3, abs=0.15), approx(setting.current_a, abs=0.002))
                    assert rig.live_outputs() == ["it:1"] and output.trouble() is None
                    output.switch_off()
            if "chamber" in model.roles:
                driver.chamber().set_temperature(-18)
                assert rig.instruments["it"].target_c == approx(-18)
            assert rig.live_outputs() == []
        finally:
            driver.close()


@pytest.fixture(scope="module")
def driven(tmp_path_factory):
    """Several at once, since they spend their time in pauses."""
    folder = tmp_path_factory.mktemp("ports")
    pyvisa.ResourceManager("@py")
    with ThreadPoolExecutor(8) as pool:
        yield {
            (name, link): pool.submit(
                drive, name, ANY_PORT if link == "tcp" else f"ASRL{folder / name}::INSTR"
            )
            for name, link in CASES
            if link == "tcp" or sys.platform != "win32"
        }


@pytest.mark.parametrize("case", CASES, ids=" ".join)
def test_a_model_on_the_real_clock(driven, case):
    if case not in driven:
        pytest.skip("Windows has no pseudo-terminals")
    driven[case].result()


@pytest.fixture
def listener():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield bound, f"TCPIP::127.0.0.1::{bound.getsockname()[1]}::SOCKET"


def test_a_refused_connection_is_no_connection(listener):
    with pytest.raises(NoConnection):
        driver_at("rigol-dp832", listener[1]).open()


def test_silence_times_out_and_releases_the_socket(listener):
    bound, address = listener
    bound.listen()
    with pytest.raises(NoReply):
        driver_at("rigol-dp832", address, timeout_s=0.05).open()
    with bound.accept()[0] as peer:
        assert [peer.recv(99), peer.recv(99)] == [b"*IDN?\n", b""]


def test_a_close_by_the_peer_is_not_taken_for_silence(listener):
    bound, address = listener
    bound.listen()

    def hang_up():
        with bound.accept()[0] as peer:
            peer.recv(99)

    Thread(target=hang_up).start()
    with pytest.raises(LinkError, match="closed the connection"):
        driver_at("rigol-dp832", address).open()


def test_a_socket_has_no_delay_and_is_kept_alive(listener):
    listener[0].listen()
    driver = driver_at("rigol-dp832", listener[1])
    driver.link.open()
    (resource,) = (
        each
        for each in driver.link.wire.manager.list_opened_resources()
        if each.session == driver.link._session
    )
    attributes = (pyvisa.constants.VI_ATTR_TCPIP_NODELAY, pyvisa.constants.VI_ATTR_TCPIP_KEEPALIVE)
    assert all(resource.get_visa_attribute(attribute) for attribute in attributes)
    driver.close()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
def test_port_settings_reach_the_port_and_old_replies_are_dropped(tmp_path):
    import termios

    port = tmp_path / "port"
    with Server(wired_rig("bk-8600", time.monotonic), {"it": f"ASRL{port}::INSTR"}) as server:
        driver = driver_at("bk-8600", server.addresses["it"], baud_rate=38400, stop_bits=2)
        identity = driver.open()
        with port.open("rb", buffering=0) as terminal:
            _, _, control, _, speed, _, _ = termios.tcgetattr(terminal)
        assert speed == termios.B38400 and control & termios.CSTOPB
        driver.link.send("MEAS:VOLT?")
        assert driver.open() == identity
        driver.close()
