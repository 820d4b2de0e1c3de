import socket
import sys
import time

import pytest
import pyvisa

from sim.faults import Fault
from sim.rig import Rig
from sim.serve import CannotServe, Server

ANY_PORT = "TCPIP::127.0.0.1::0::SOCKET"
posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")


def rig_of(model):
    rig = Rig(time.monotonic)
    rig.add_instrument("it", model)
    return rig


def connect(server, end="\n", timeout=5000):
    return pyvisa.ResourceManager("@py").open_resource(
        server.addresses["it"], write_termination=end, read_termination=end, timeout=timeout
    )


def raw(server):
    return socket.create_connection(("127.0.0.1", int(server.addresses["it"].split("::")[2])), timeout=5)


def test_replies_are_delayed_and_keep_their_order():
    rig = rig_of("keysight-e36312a")
    with Server(rig, {"it": ANY_PORT}, latency_s=0.05) as server, connect(server) as link:
        link.write("OUTP ON,(@2);OUTP? (@2)")
        link.write("*IDN?")
        assert link.read() == "1"
        assert time.monotonic() - rig.switch_log[0].time_s >= 0.03
        assert "E36312A" in link.read()
        assert rig.live_outputs() == ["it:2"]


def now(rig, kind, lasts_s=None, **keys):
    rig.inject(Fault(kind, rig.elapsed_s, lasts_s, **keys))


def test_mishaps_injected_while_serving():
    rig = rig_of("keysight-e36312a")
    rig.add_channel("ch", source=("it", "1"))
    with Server(rig, {"it": ANY_PORT}) as server, connect(server) as link:
        now(rig, "output_on")
        assert link.query("OUTP? (@1)") == "1"
        now(rig, "lost_command", command="outp off")
        link.write("OUTP OFF,(@1)")
        assert link.query("OUTP? (@1)") == "1"
        now(rig, "lost_reply", command="OUTP OFF")
        link.write("OUTP OFF,(@1)")
        link.write("*IDN?")
        assert link.query("OUTP? (@1)") == "0"
        now(rig, "slow_replies", size=0.05)
        asked_s = time.monotonic()
        assert link.query("OUTP ON,(@1);*OPC?") == "1"
        assert time.monotonic() - asked_s >= 0.04
        now(rig, "restart", 1e-6)
        with connect(server) as again:
            assert again.query("OUTP? (@1)") == "0"
            now(rig, "deaf")
            again.timeout = 100
            with pytest.raises(pyvisa.VisaIOError, match="TMO"):
                again.query("OUTP ON,(@1);*OPC?")
        assert rig.live_outputs() == []


@posix
def test_two_serial_ports_swap(tmp_path):
    rig = rig_of("keysight-e36312a")
    second = rig.add_instrument("second", "keysight-e36312a")
    addresses = {name: f"ASRL{tmp_path / name}::INSTR" for name in rig.instruments}
    with Server(rig, addresses) as server, connect(server) as link:
        assert second.serial not in link.query("*IDN?")
        now(rig, "swapped_ports")
        assert second.serial in link.query("OUTP ON,(@1);*IDN?")
        assert rig.live_outputs() == ["second:1"]


def test_a_second_client_is_closed_and_the_first_may_come_back():
    with Server(rig_of("siglent-sdl1020x"), {"it": ANY_PORT}) as server:
        for _ in range(20):
            with connect(server) as link:
                assert link.query("*OPC?") == "1"
                with raw(server) as second:
                    assert second.recv(1) == b""


def test_a_disconnection_drops_a_silent_client():
    rig = rig_of("keysight-e36312a")
    with Server(rig, {"it": ANY_PORT}) as server, raw(server) as client:
        client.sendall(b"*OPC?\n")
        assert client.recv(2) == b"1\n"
        rig.inject(Fault("disconnect"))
        assert client.recv(1) == b""


def test_a_late_reply_comes_after_the_time_out():
    rig = rig_of("keysight-e36312a")
    rig.inject(Fault("late_reply", size=1.0))
    with Server(rig, {"it": ANY_PORT}) as server, connect(server, timeout=50) as link:
        with pytest.raises(pyvisa.VisaIOError):
            link.query("*OPC?")
        link.timeout = 5000
        assert link.read() == "1"


@pytest.mark.parametrize(
    "address", ["GPIB0::5::INSTR", "TCPIP::127.0.0.1::INSTR", "ASRL3::INSTR", "nonsense"]
)
def test_other_kinds_of_address_are_refused(address):
    with pytest.raises(CannotServe, match="loopback"), Server(rig_of("bk-8600"), {"it": address}):
        pass


def test_a_port_in_use_is_named():
    with (
        Server(rig_of("bk-8600"), {"it": ANY_PORT}) as first,
        pytest.raises(CannotServe, match="in use"),
        Server(rig_of("bk-8600"), first.addresses),
    ):
        pass


@posix
def test_a_serial_port_replaces_a_dangling_link_and_outlives_its_clients(tmp_path):
    path = tmp_path / "port"
    path.symlink_to(tmp_path / "gone")
    with Server(rig_of("keithley-2400"), {"it": f"ASRL{path}::INSTR"}) as server:
        for _ in range(2):
            with connect(server, "\r") as link:
                assert "MODEL 2400" in link.query("*IDN?")
    assert list(tmp_path.iterdir()) == []


@posix
@pytest.mark.parametrize("name", ["file", "link"])
def test_a_serial_port_never_replaces_a_file(tmp_path, name):
    (tmp_path / "file").write_text("mine")
    (tmp_path / "link").symlink_to(tmp_path / "file")
    with pytest.raises(CannotServe), Server(rig_of("bk-8600"), {"it": f"ASRL{tmp_path / name}::INSTR"}):
        pass
    assert (tmp_path / name).read_text() == "mine"
