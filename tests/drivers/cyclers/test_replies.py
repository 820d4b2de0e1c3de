"""Frames that were captured from real cyclers, and replies that are malformed, huge or cut off."""

import random
import re
import struct
from datetime import datetime
from xml.etree.ElementTree import fromstring

import pytest

from drivers.cyclers import bts, cti, zketech
from drivers.cyclers.roles import LogRow, State
from drivers.roles import InstrumentError, LinkError
from tests.drivers.cyclers.desk import ARBIN, MACCOR, NEWARE, SHARED, ZKETECH, Desk
from tests.drivers.rigs import CHARGE

PREFIX = "DD DD DD DD DD DD DD 11 "


def test_captured_zketech_frames():
    a10h = zketech.read_report(bytes.fromhex("FA 0A 00 0A 35 AF 00 00 00 00 00 0A 04 BE 00 01 06 2D F8"))
    assert a10h == (True, False, False, 10, 12.895, 0.0, (10, 1150, 1), 0x06)
    a20 = zketech.read_report(bytes.fromhex("FA 0C 00 00 02 1E 00 00 00 00 00 0A 01 3C 00 0A 09 24 F8"))
    assert a20 == (True, False, True, 0, 0.51, 0.0, (10, 300, 10), 0x09)
    assert zketech.command(zketech.CONNECT).hex(" ") == "fa 05 00 00 00 00 00 00 05 f8"
    assert zketech.command(zketech.DISCHARGE, 40, 100).hex(" ") == "fa 01 00 28 00 64 00 00 4d f8"


def test_captured_arbin_frames():
    request = bytes.fromhex(PREFIX + "74 00 00 00 01 00 31 BB 00 00 00 00 0D" + " 00" * 105 + " 8A 07")
    reply = bytes.fromhex(PREFIX + "80 00 00 00 01 00 13 BB 00 00 00 00 0D" + " 00" * 105 + " 78 07")
    assert cti.stop(13) == request
    assert cti.read_result(cti.arguments_of(cti.STOP, reply), 13) == 0


def test_captured_neware_replies(tmp_path):
    row = (
        '<data seqid="219576" stepid="24" cycleid="29" steptype="dc" testtime="36070000" '
        'atime="2025-12-28 22:29:05" volt="3.67807" curr="-0.000295051" cap="0.00295628" eng="0.0135611"/>'
    )
    logged = datetime.fromisoformat("2025-12-28T22:29:05")
    assert bts.log_row(fromstring(row).attrib) == LogRow(
        219576, 23, 36070, 3.67807, -0.000295051, 0.00295628, logged
    )
    desk = Desk(NEWARE, tmp_path)
    desk.twin.answer = lambda message: (
        '<?xml version="1.0" encoding="UTF-8"?>\r\n<bts version="1.0">\r\n  <cmd>inquire_resp</cmd>\r\n'
        '<list count="1"><inquire dev="27-21-1-2-0" cycle_id="44" step_id="4" step_type="dc" '
        'workstatus="working" barcode="\xb5\xe7\xb3\xd8#2" current="-0.0003" voltage="4.6947" '
        'capacity="0.001" '
        'energy="0.0047" totaltime="3189199.3" relativetime="12319" open_or_close="0" log_code="102000" />'
        "</list>\r\n</bts>"
    )
    (status,) = desk.driver.poll(["21-1-2"])
    assert (status.state, status.voltage_v, status.current_a) == (State.BUSY, 4.6947, -0.0003)


def test_the_maccor_manuals_reply_over_many_lines(tmp_path):
    desk = Desk(MACCOR, tmp_path)
    desk.twin.indent = 1
    fields = ("RF1", "RF2", "Stat", "LastRecNum", "Cycle", "Step", "TestTime", "StepTime", "Capacity")
    values = dict(zip(fields, (31, 193, 4, 18, 0, 2, 15, 10, 0), strict=True))
    result = desk.twin._result
    desk.twin._result = lambda request: result(request) | values | {"Current": 0, "Voltage": 0.00626}
    status = desk.port.look()
    assert (status.state, status.voltage_v, status.current_a) == (State.BUSY, 0.00626, 0)


def spoil(desk, change):
    if desk.name == ZKETECH:
        report = desk.twin.due_report
        desk.twin.due_report = lambda: (it := report()) and change(it.decode("latin-1")).encode("latin-1")
    else:
        answer = desk.twin.answer
        desk.twin.answer = lambda message: change(answer(message))


SPOILERS = {
    "nothing": lambda reply: "",
    "cut off": lambda reply: reply[: len(reply) // 2],
    "one byte short": lambda reply: reply[:-1],
    "no start": lambda reply: reply[3:],
    "huge": lambda reply: reply[:12] + "9" * (3_000_000 if len(reply) > 19 else 50_000),
    "huge length": lambda reply: reply[:8] + "\xff\xff\xff>" + reply[12:],
    "nested": lambda reply: '{"a":' * 9000 + "1" + "}" * 9000,
    "entities": lambda reply: '<!DOCTYPE b [<!ENTITY a "aa">]><bts><cmd>inquire_resp</cmd>&a;</bts>',
    "a web server": lambda reply: "HTTP/1.1 400 Bad Request\r\n\r\n",
    "a list": lambda reply: "[1, 2]",
}


@pytest.mark.parametrize("name", [*SHARED, ZKETECH])
@pytest.mark.parametrize("spoiler", SPOILERS)
def test_a_bad_reply_is_a_link_error(name, spoiler, tmp_path):
    desk = Desk(name, tmp_path)
    spoil(desk, SPOILERS[spoiler])
    with pytest.raises(LinkError) as caught:
        desk.port.measure()
    assert len(str(caught.value)) < 500 and not desk.driver.link.is_open


@pytest.mark.parametrize("name", [MACCOR, NEWARE])
@pytest.mark.parametrize("text", ["NaN", "1e999", "null", '"1.2"', "[]", "true", "9" * 5000, "1,2"])
def test_what_is_no_number_is_no_reading(name, text, tmp_path):
    desk = Desk(name, tmp_path)
    spoil(desk, lambda reply: re.sub(r'(?i)(voltage(?:": |="))[0-9.]+', rf"\g<1>{text}", reply))
    with pytest.raises(InstrumentError):
        desk.port.measure()


@pytest.mark.parametrize("name", [*SHARED, ZKETECH])
def test_no_damage_to_a_reply_crashes_the_driver(name, tmp_path):
    desk, chance, failures = Desk(name, tmp_path), random.Random(14), 0

    def damage(reply):
        if not reply or chance.random() < 0.85:
            return reply
        at = chance.randrange(len(reply))
        new = reply[:at] + chance.choice('0-"e{<\xff\0') + reply[at + 1 :]
        # An Arbin's checksum is put right, so that the damage reaches what lies behind it.
        return (
            new[:-2] + struct.pack("<H", sum(map(ord, new[:-2])) & 0xFFFF).decode("latin-1")
            if name == ARBIN
            else new
        )

    spoil(desk, damage)
    for _ in range(60):
        try:
            desk.driver.open()
            desk.start(CHARGE)
            desk.driver.poll(desk.ports)
            desk.port.switch_off()
        except InstrumentError:
            failures += 1
    assert failures
