"""One channel of a Maccor, steered in MacNet's direct mode.

Each step is one direct-mode test. A step is ended by suspending its test: no current flows, no watchdog
needs feeding, and the channel stays reserved for us.
"""

from abc import abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from math import inf
from typing import Any, NamedTuple

from drivers.cyclers import macnet
from drivers.cyclers.action import Action, done
from drivers.cyclers.base import CyclerWithProbes
from drivers.cyclers.macnet import LIMITS, MacNet, number
from drivers.cyclers.port import CyclerPort
from drivers.cyclers.roles import PortStatus
from drivers.output import peak_a
from drivers.roles import Refused, Setting

START_S = 1.0  # until a new direct-mode test takes an output
PAUSE_S = 0.11  # between two outputs sent to one channel
IGNORED = 65536  # a set point out of range is not used
MARGIN_V = 0.1  # between a voltage clamp and the safety limit behind it
MARGIN = 1.25  # between the current and its safety limit
RECORD_S = 60  # for the cycler's own data file, which the station does not read


class Specification(NamedTuple):
    """A channel's ratings, and the safety limits that it had when they were read."""

    min_v: float
    max_v: float
    charge_ranges_a: list[float]
    discharge_ranges_a: list[float]
    limits: dict[str, float]


class MaccorCycler(CyclerWithProbes["MaccorPort"]):
    """What a port needs of its Maccor."""

    macnet: MacNet

    @abstractmethod
    def specification(self, port: str) -> Specification: ...

    @abstractmethod
    def forget_test(self, port: str) -> None: ...

    @abstractmethod
    def is_active(self, port: str) -> bool: ...


class MaccorPort(CyclerPort[MaccorCycler]):
    """Sets a channel's safety limits, starts a direct-mode test on it, and sets that test's output."""

    def __init__(self, cycler: MaccorCycler, port: str) -> None:
        super().__init__(cycler, port)
        self.fed_s = -inf
        self._channel = int(port) - 1
        self._test_name = ""  # of the test that this driver last started here
        self._output: dict[str, Any] = {}  # as last sent
        self._limits_found: dict[str, float] | None = None
        self._range = 4
        self._clamp_v = self._top_a = 0.0

    def runs_prepared_test(self, name: str) -> bool:
        return self.setting is not None and name.startswith(self._test_name)

    def looking(self) -> Action[PortStatus]:
        # A command may follow, so the test's name is asked for, and not inferred from its clock.
        self.cycler.forget_test(self.port)
        return super().looking()

    def arming(self, setting: Setting) -> Action[None]:
        cycler, charging = self.cycler, setting.current_a > 0
        found = cycler.specification(self.port)
        ranges_a = found.charge_ranges_a if charging else found.discharge_ranges_a
        # The cycler ignores a set point that is out of range, and would then have no such limit at all.
        self._top_a = ranges_a[-1]
        self._check_current(peak_a(setting))
        self._range = next(index for index, top_a in enumerate(ranges_a, 1) if peak_a(setting) <= top_a)
        self._top_a = min(MARGIN * peak_a(setting), ranges_a[self._range - 1])
        self._clamp_v = min(max(setting.limit_v, found.min_v), found.max_v)
        if cycler.latest[self.port].ours:
            cycler.macnet.order(macnet.RESET, Chan=self._channel)
        elif self._limits_found is None:
            self._limits_found = found.limits

        highest_v = min(max(setting.ceiling_v, self._clamp_v + MARGIN_V), found.max_v)
        lowest_v = found.min_v if charging else max(self._clamp_v - MARGIN_V, found.min_v)
        most_a = min(MARGIN * peak_a(setting) + 0.002 * ranges_a[self._range - 1], ranges_a[-1])
        limits = highest_v, lowest_v, most_a, most_a, most_a * highest_v, most_a * highest_v
        self._set_limits(dict(zip(LIMITS, limits, strict=True)))

        # A set point that is not in range here stays unused for the whole test.
        self._output, self._test_name = self._fields(0.0) | {"Voltage": highest_v}, cycler.new_name()
        logging = {"DataTime": RECORD_S, "DataV": 0, "DataI": 0}
        self.fed_s = cycler.macnet.order(
            macnet.START_DIRECT, TestName=self._test_name, **logging, **self._output
        )
        self.ready_s = self.fed_s + START_S
        return done(None)

    def sending_on(self) -> Action[float]:
        return self.sending_current(self.current_a)

    def sending_current(self, current_a: float) -> Action[float]:
        self._check_current(current_a)
        fields, now = self._fields(current_a), self.cycler.timer.now
        # The words for "too soon" and "not ready yet" are unpublished, so any refusal is tried again.
        for _ in range(4):
            self._require_prepared_test()
            with suppress(Refused):
                return self._set_output(fields)
            yield now() + 2 * PAUSE_S
            yield from self.looking()
        self._require_prepared_test()
        return self._set_output(fields)

    def feed(self) -> None:
        """Send the output again, if the last poll found our test running. Its status tells of any refusal."""
        with suppress(Refused):
            self._require_prepared_test()
            self._set_output(self._output)
        self.fed_s = self.cycler.timer.now()

    def must_stop(self, status: PortStatus) -> bool:
        # A test that is prepared, at 0 A, is suspended too.
        return status.may_be_on or (status.ours and self.cycler.is_active(self.port))

    def send_off(self) -> None:
        self.setting = None
        try:
            self.cycler.macnet.order(macnet.SUSPEND, Chan=self._channel)
        except Refused:
            if not self.must_stop(self.look()):
                raise
            self.cycler.macnet.order(macnet.RESET, Chan=self._channel)

    def send_off_unheard(self) -> None:
        self.cycler.macnet.send(macnet.SUSPEND, Chan=self._channel)

    def handing_back(self) -> Action[None]:
        status = self.cycler.latest[self.port]
        # No current flows by now, so a refusal must not pass for a failure to stop.
        with suppress(Refused):
            if status.ours and status.is_available:
                self.cycler.macnet.order(macnet.RESET, Chan=self._channel)
            # Limits that suit a nickel cell would trip the next user's test.
            if self._limits_found and status.is_available:
                self._set_limits(self._limits_found)
                self._limits_found = None
        return done(None)

    def _require_prepared_test(self) -> None:
        status = self.require_available(self.cycler.latest[self.port])
        if not (self.runs_prepared_test(status.test_name) and self.cycler.is_active(self.port)):
            raise Refused(f"The test on channel {self.port} has ended: {status.cause or 'it was reset'}.")

    def _fields(self, current_a: float) -> dict[str, Any]:
        return {
            "Chan": self._channel,
            "Current": abs(current_a),
            "Voltage": self._clamp_v,
            "Power": IGNORED,
            "Resistance": 0,
            "CurrentRange": self._range,
            "ChMode": "D" if current_a < 0 else "C",
        }

    def _check_current(self, current_a: float) -> None:
        if abs(current_a) > self._top_a:
            raise Refused(f"Channel {self.port} can pass {self._top_a:.4g} A, not {abs(current_a):.4g} A.")

    def _set_output(self, fields: dict[str, Any]) -> float:
        # Noted first: if the reply is lost, feeding the old output would undo the new one.
        before, self._output = self._output, fields
        try:
            self.fed_s = self.cycler.macnet.order(macnet.SET_OUTPUT, **fields)
        except Refused:
            self._output = before
            raise
        return self.fed_s

    def _set_limits(self, limits: Mapping[str, float]) -> None:
        reply = self.cycler.macnet.ask(macnet.SET_SAFETY, Chan=self._channel, **limits)
        with self.cycler.link.parsing(reply):
            stored = {name: number(reply[name]) for name in LIMITS}
        for name, wanted in limits.items():
            if not abs(stored[name] - wanted) <= 0.001 * (1 + abs(wanted)):
                raise Refused(f"The limit {name} was set to {wanted:g}, but reads back as {stored[name]:g}.")
