"""Other people's clients, which have been used on real cyclers, talk to our twins on loopback."""

import socket
import time
from contextlib import contextmanager
from xml.etree.ElementTree import fromstring

import pytest

from drivers.cyclers import cti
from drivers.cyclers.roles import Program, Step
from drivers.cyclers.step_file import step_file
from sim.serve import Server
from tests.drivers.cyclers.desk import ARBIN, MACCOR, NEWARE, PASSWORD, wired_rig

# They leave their sockets for the collector to close.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")


class Skipping:
    """The real clock, which a test can put forward in place of waiting."""

    ahead_s = 0.0

    def now(self):
        return time.monotonic() + self.ahead_s


@contextmanager
def served(name, **options):
    clock = Skipping()
    rig = wired_rig(name, clock.now, options)
    with Server(rig, {"it": "TCPIP::127.0.0.1::0::SOCKET"}) as server:
        yield rig, clock, int(server.addresses["it"].split("::")[2])


def unicycler_file():
    unicycler = pytest.importorskip("aurora_unicycler")
    protocol = unicycler.CyclingProtocol(
        record=unicycler.RecordParams(time_s=10, voltage_V=0.005),
        safety=unicycler.SafetyParams(
            max_voltage_V=1.9,
            min_voltage_V=0.4,
            max_current_mA=500,
            min_current_mA=-500,
            max_capacity_mAh=3500,
        ),
        method=[
            unicycler.ConstantCurrent(current_mA=200, until_time_s=600),
            unicycler.OpenCircuitVoltage(until_time_s=60),
            unicycler.ConstantCurrent(current_mA=-400, until_time_s=36000, until_voltage_V=1.0),
        ],
    )
    return protocol.to_neware_xml(sample_name="NICKEL-0123456789ab")


def test_our_step_file_is_aurora_unicyclers():
    def outline(text):
        root = fromstring(text)
        for attribute in ("date", "Guid"):
            del root[0].attrib[attribute]
        root.find("config/Head_Info/Creator").clear()
        return [(it.tag, it.attrib, len(it)) for it in root.iter()]

    steps = (Step(0.2, 600), Step(0, 60), Step(-0.4, 36000, 1.0))
    program = Program(steps, min_v=0.4, max_v=1.9, max_a=0.5, max_ah=3.5, record_s=10, record_v=0.005)
    assert outline(step_file(program, "NICKEL-0123456789ab")) == outline(unicycler_file())


def test_aurora_neware_runs_a_file_and_downloads_its_log(tmp_path):
    neware = pytest.importorskip("aurora_neware")
    (path := tmp_path / "steps.xml").write_text(unicycler_file())
    with served(NEWARE) as (rig, clock, port), neware.NewareAPI("127.0.0.1", port) as client:
        client.neware_socket.settimeout(10)
        assert client.start("21-1-2", "cell 7", path, tmp_path)[0]["start"] == "ok"
        clock.ahead_s = 700
        live = client.inquire("21-1-2")["21-1-2"]
        assert (live["workstatus"], live["barcode"], live["step_type"]) == ("working", "cell 7", "dc")
        assert live["current"] == -0.4 and rig.live_outputs() == ["it:21-1-2"]
        log = client.download("21-1-2", last_n_points=0)
        assert max(log["cap"]) == pytest.approx(0.2 / 6) and max(log["testtime"]) == 600_000
        assert client.stop("21-1-2")[0]["stop"] == "ok"
        clock.ahead_s += 10
        assert client.getchlstatus("21-1-2")["21-1-2"]["status"] == "stop" and rig.live_outputs() == []


def test_pymacnet_steers_a_channel():
    pymacnet = pytest.importorskip("pymacnet")
    # It insists on a binary port too, which it uses only for a rest.
    with served(MACCOR) as (rig, clock, port), socket.create_server(("127.0.0.1", 0)) as unused:
        client = pymacnet.ChannelInterface(
            {
                "server_ip": "127.0.0.1",
                "json_msg_port": port,
                "bin_msg_port": unused.getsockname()[1],
                "msg_buffer_size_bytes": 4096,
                "channel": 2,
                "test_name": "cell 7",
                "test_procedure": "",
                "c_rate_ah": 1,
                "v_max_v": 1.8,
                "v_min_v": 0.9,
                "v_max_safety_limit_v": 2.0,
                "v_min_safety_limit_v": 0.5,
                "i_max_safety_limit_a": 1.0,
                "i_min_safety_limit_a": 1.0,
                "power_safety_limit_chg_w": 5,
                "power_safety_limit_dsg_w": 5,
                "data_record_time_s": 1,
                "data_record_voltage_delta_vbys": 0,
                "data_record_current_delta_abys": 0,
            }
        )
        assert client.start_test_with_direct_control()
        clock.ahead_s = 2
        assert client.set_direct_mode_output(-0.4)
        status = client.read_channel_status()
        assert (status["Stat"], status["RF1"], status["Current"]) == (2, 2, pytest.approx(0.4))
        assert status["Voltage"] == pytest.approx(rig.cell("ch2").voltage_v(-0.4), abs=0.003)
        assert [it["Stat"] for it in client.read_all_channel_statuses()][:2] == [0, 2]
        assert client.read_aux() == [pytest.approx(20, abs=0.2)]
        assert client.reset_channel() and rig.live_outputs() == []


def test_pycti_starts_the_schedule_and_sets_its_variable(tmp_path, monkeypatch):
    pycti = pytest.importorskip("pyctiarbin")
    monkeypatch.setenv("ARBIN_CTI_USERNAME", "lab")
    monkeypatch.setenv("ARBIN_CTI_PASSWORD", PASSWORD)
    with served(ARBIN, user="lab", password=PASSWORD) as (rig, clock, port):
        config = {"channel": 2, "test_name": "cell 7", "schedule_name": "nickel-station.sdx"}
        client = pycti.ChannelInterface(config | {"ip_address": "127.0.0.1", "port": port}, tmp_path / "none")
        assert client.get_num_channels() == 8 and client.start_test()
        clock.ahead_s = 2
        assert all(client.set_meta_variable(*it) for it in enumerate((-0.4, 2.0, 0.9, 600.0), 1))
        with rig.lock:
            rig.instruments["it"].output("2").resume_at_screen()  # it has no jump
        status = client.read_channel_status()
        assert (status["testname"], status["status"]) == ("cell 7", "Discharge")
        assert status["current_a"] == pytest.approx(-0.4)
        assert status["voltage_v"] == pytest.approx(rig.cell("ch2").voltage_v(-0.4), abs=0.003)
        assert client.stop_test() and rig.live_outputs() == []


def test_our_arbin_requests_are_pyctis():
    messages = pytest.importorskip("pyctiarbin").Msg
    assert cti.log_in("lab", "pw") == messages.Login.Client.pack({"username": "lab", "password": "pw"})
    theirs = messages.AssignSchedule.Client.pack({"channel": 3, "schedule": "a.sdx"})
    assert cti.assign(3, "a.sdx")[:425] == theirs[:425]  # the rest are figures that MITS ignores
    assert cti.start(3, "T") == messages.StartSchedule.Client.pack({"channel": 3, "test_name": "T"})
    variable = {"channel": 3, "mv_meta_code": 53, "mv_data": 1.5}
    assert cti.set_variable(3, 2, 1.5) == messages.SetMetaVariable.Client.pack(variable)
