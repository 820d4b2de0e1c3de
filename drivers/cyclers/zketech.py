"""ZKETECH EBC-A05, A10H and A20 testers, which have one channel each.

A tester acknowledges nothing, and sends a report about every 2 s. It sends none while a test that was
started at its own panel runs, so whatever it does report was started by a computer on this cable.
"""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from math import ceil, floor
from operator import xor
from typing import Any, NamedTuple

from drivers.cyclers.action import Action, done, finish
from drivers.cyclers.base import Cycler
from drivers.cyclers.port import CyclerPort
from drivers.cyclers.roles import PortStatus, State
from drivers.link import NoReply
from drivers.model import Wire
from drivers.options import PortSettings
from drivers.roles import Identity, InstrumentError, Refused, Setting, WrongInstrument

FIRST, LAST = 0xFA, 0xF8
REPORT_SIZE = 19
REPORT_S = 2.0
_TWIN_ADDRESS = re.compile(r"::(127\.|localhost)", re.IGNORECASE)
CONNECT, DISCONNECT, STOP, DISCHARGE, ADJUST = 0x05, 0x06, 0x02, 0x01, 0x07
LONGEST_MINUTES = 999


class Variant(NamedTuple):
    """One of the three testers."""

    name: str
    step_a: float
    min_a: float
    charge_a: float
    discharge_a: float
    max_w: float
    charge_command: int  # for constant current up to a ceiling; on the others, the A20's is a NiMH program
    times_charge: bool


VARIANTS = {
    0x05: Variant("A05", 0.001, 0.1, 3, 5, 60, 0x71, times_charge=True),
    0x06: Variant("A10H", 0.01, 0.05, 5, 10, 150, 0x71, times_charge=True),
    0x09: Variant("A20", 0.01, 0.1, 5, 20, 85, 0x21, times_charge=False),
}


class Report(NamedTuple):
    """What a tester sends. The settings are None in a report that gives its firmware version instead."""

    running: bool
    finished: bool
    charging: bool
    current_steps: int
    voltage_v: float
    capacity_ah: float
    settings: tuple[int, ...] | None
    model: int


def command(code: int, *settings: int) -> bytes:
    pairs = (divmod(value, 240) for value in (*settings, 0, 0, 0)[:3])
    body = bytes([code, *(byte for pair in pairs for byte in pair)])
    return bytes([FIRST, *body, reduce(xor, body) % 240, LAST])


def read_report(frame: bytes) -> Report | None:
    """The report, or None if these bytes are not one."""
    if len(frame) != REPORT_SIZE or (frame[0], frame[-1]) != (FIRST, LAST):
        return None
    if reduce(xor, frame[1:-2]) % 240 != frame[-2] % 240 or max(frame[2:16]) >= 240:
        return None
    phase, mode = divmod(frame[1] % 100, 10)
    if phase > 2 or frame[1] >= 200:
        return None
    current, millivolts, count, _, *settings = (frame[at] * 240 + frame[at + 1] for at in range(2, 16, 2))
    milliamp_hours = (count - 0x80 * 240 - 2048) * 10 if frame[6] & 0x80 else count
    echoed = tuple(settings) if frame[1] < 100 else None
    readings = current, millivolts / 1000, milliamp_hours / 1000
    return Report(phase == 1, phase == 2, mode > 1, *readings, echoed, frame[16])


class EbcPort(CyclerPort["Ebc"]):
    """The tester's one channel."""

    def __init__(self, cycler: "Ebc", port: str) -> None:
        super().__init__(cycler, port)
        self.started = False  # a report has shown the present step running
        self._settings: tuple[int, ...] = ()

    def arming(self, setting: Setting) -> Action[None]:
        variant, charging = self.cycler.variant, setting.current_a > 0
        self._steps(setting.peak_a if charging else -setting.peak_a)
        minutes = ceil((setting.longest_s or 0) / 60)
        if minutes > LONGEST_MINUTES:
            minutes = 0  # none
        # The A20 takes an end current where the others take a timer. The least keeps it going longest.
        third = 1 if charging and not variant.times_charge else minutes
        # Rounded away from the step's own ending, which the station finds.
        hundredths = round(100 * min(setting.limit_v, 18.0), 6)
        self._settings = (self._steps(setting.current_a), (ceil if charging else floor)(hundredths), third)
        return done(None)

    def sending_on(self) -> Action[float]:
        self.started = self.cycler.finished = False
        code = self.cycler.variant.charge_command if self.current_a > 0 else DISCHARGE
        return done(self.cycler.send("start", code, *self._settings))

    def switching_on(self) -> Action[float]:
        sent_s = yield from super().switching_on()
        yield from self._confirming_settings()
        return sent_s

    def has_started(self, status: PortStatus) -> bool:
        # The first report of a test may show no current yet.
        return status.state is not State.IDLE and (
            status.state is not State.RUNNING or bool(status.current_a)
        )

    def sending_current(self, current_a: float) -> Action[float]:
        if current_a > 0:
            raise Refused("This tester cannot change the current of a charge.")
        self._settings = (self._steps(current_a), *self._settings[1:])
        sent_s = self.cycler.send("adjust", ADJUST, *self._settings)
        yield from self._confirming_settings()
        return sent_s

    def switching_off(self) -> Action[float]:
        if not self.switched_on:
            return (yield from super().switching_off())
        # Looking first would take up to 2 s, and the test is known to be ours.
        if not self._unconfirmed("off"):
            self._note("off", self.cycler.timer.now())
        self.send_off()
        if (yield from self.looking()).may_be_on and (yield from self.looking()).may_be_on:
            return (yield from super().switching_off())
        return self._confirm_off()

    def send_off(self) -> None:
        self.cycler.send("stop", STOP)

    def send_off_unheard(self) -> None:
        self.send_off()

    def _steps(self, current_a: float) -> int:
        variant = self.cycler.variant
        most_a = variant.charge_a if current_a > 0 else variant.discharge_a
        steps = round(abs(current_a) / variant.step_a)
        if not round(variant.min_a / variant.step_a) <= steps <= round(most_a / variant.step_a):
            raise Refused(f"It can pass {variant.min_a:g} A to {most_a:g} A, not {abs(current_a):.4g} A.")
        return steps

    def _confirming_settings(self) -> Action[None]:
        cycler = self.cycler

        def agree(_: object = None) -> bool:
            return cycler.report.settings == self._settings or not cycler.report.running

        if not agree() and not agree((yield from self.awaiting(agree))):
            found = cycler.report.settings
            yield from self.switching_off()
            raise Refused(f"Its settings were sent as {self._settings}, but read back as {found}.")


class Ebc(Cycler[EbcPort]):
    """A tester on a serial cable."""

    obey_s = 4 * REPORT_S
    network = PortSettings(parity="even", timeout_s=5.0, read_termination="", write_termination="")

    def __init__(self, wire: Wire) -> None:
        super().__init__(wire)
        self.variant, self._address = VARIANTS[0x06], wire.address
        self.report = Report(False, False, False, 0, 0.0, 0.0, None, 0)
        self.finished = False  # it may say so in one report only
        self._report_s = 0.0
        self._unread = self._noise = b""

    def new_port(self, port: str) -> EbcPort:
        return EbcPort(self, port)

    def send(self, name: str, code: int, *settings: int) -> float:
        return self.link.send_frame(name, command(code, *settings))

    def identify(self) -> Identity:
        self._unread = b""
        self.send("connect", CONNECT)
        finish(self._awaiting_report(), self.timer)
        if self.report.model not in VARIANTS:
            raise WrongInstrument(f"Another tester answers, with the model byte {self.report.model:#04x}")
        self.variant = VARIANTS[self.report.model]
        if self.options.get("variant", self.variant.name) != self.variant.name:
            raise WrongInstrument(f"An EBC-{self.variant.name} answers, not an EBC-{self.options['variant']}")
        self.port_names = {"1": None}
        # Its frames have no room for its twin to say what it is, so the address must.
        is_twin = _TWIN_ADDRESS.search(self._address) or "/pts/" in os.path.realpath(
            self._address[4:].split("::")[0]
        )
        return Identity(f"ZKETECH EBC-{self.variant.name}" + " SIM000000" * bool(is_twin), "")

    def close(self) -> None:
        # This gives the panel back. What it does to a running test is not known, so one is left connected.
        seen, output = self.latest.get("1"), self.ports.get("1")
        if self.link.is_open and seen and seen.state is State.IDLE and not (output and output.switched_on):
            with suppress(InstrumentError):
                self.send("disconnect", DISCONNECT)
        super().close()

    def describe(self, ports: Sequence[str]) -> dict[str, Any]:
        return {"variant": self.variant.name}

    def polling(self, ports: Sequence[str]) -> Action[list[PortStatus]]:
        self.link.check_open()
        self._listen()  # reports that have waited in the port's buffer are of no known age
        yield from self._awaiting_report()
        return self.poll(ports)

    def ask_statuses(self, ports: Sequence[str]) -> dict[str, PortStatus]:
        return {"1": self._status()}

    def _listen(self) -> bool:
        """Take in whatever has arrived, and say whether it held a report."""
        data, heard, at = self._unread + self.link.read_until_quiet(), False, 0
        while (at := data.find(FIRST, at)) >= 0 and len(data) - at >= REPORT_SIZE:
            if report := read_report(data[at : at + REPORT_SIZE]):
                self.report, self._report_s, heard = report, self.timer.now(), True
                self.finished = report.finished or (self.finished and not report.running)
                if report.running and "1" in self.ports:
                    self.ports["1"].started = True
            at += REPORT_SIZE if report else 1
        self._unread = data[at:] if at >= 0 else b""
        self._noise = data if data and not heard else self._noise
        return heard

    def _awaiting_report(self) -> Action[None]:
        self._noise, asked_s = b"", self.timer.now()
        while True:
            yield self.timer.now() + self.retry_s
            self.link.check_open()
            if self._listen() or self._report_s > asked_s:  # another action may have taken the report in
                return
            if self.timer.now() >= asked_s + self.link.port.timeout_s:
                if self._noise:
                    raise self.link.garbled(self._noise)
                self.link.close()
                raise NoReply(
                    f"No report came within {self.link.port.timeout_s:g} s. "
                    "The tester sends none while a menu is open, or a test started at its panel runs."
                )

    def _status(self) -> PortStatus:
        report, output = self.report, self.ports.get("1")
        state, cause = State.RUNNING if report.running else State.IDLE, ""
        if output and output.switched_on and not report.running:
            if self.finished:
                state, cause = State.FINISHED, "the tester ended the step at its voltage or time limit"
            elif output.started:
                state, cause = State.STOPPED, "it was stopped at the tester's panel"
        current_a = report.current_steps * self.variant.step_a * (1 if report.charging else -1)
        readings = report.voltage_v, current_a if report.running else 0.0
        return PortStatus(state, True, "", *readings, self._report_s, cause)
