"""The base classes for the outputs of supplies, loads and source-measure units."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass
from functools import partial
from math import ceil
from typing import Literal

from drivers.instrument import TRIES, Instrument, agrees
from drivers.replies import flag, number
from drivers.roles import CutOut, Refused, Setting, Switching

IN_CONSTANT_VOLTAGE = "it is in constant voltage"


@dataclass(frozen=True)
class Commands:
    """An output's basic commands. `{port}` stands for its name, and `{current}` for amps without a sign."""

    on: str
    off: str
    is_on: str
    set_current: str
    get_current: str
    measure_voltage: str
    measure_current: str


class BasicOutput(ABC):
    """An output that reads back each setting and switching. A subclass gives `commands` and `arm`."""

    commands: Commands
    sign = 1  # -1 for a load
    step_a = 0.001  # the resolution of the current setting
    current_format = ".4f"
    sense_command: str | None = None  # switches remote sense, and with "?" reads it back

    def __init__(self, instrument: Instrument, port: str, sense: bool) -> None:
        self.instrument, self.port, self.sense = instrument, port, sense
        self.commands = Commands(*(text.replace("{port}", port) for text in astuple(self.commands)))
        self.setting: Setting | None = None  # the one that it was last prepared for
        instrument.last_words[port] = self._send_off

    @property
    def switching(self) -> Switching | None:
        return self.instrument.switchings.get(self.port)

    def _send_off(self) -> None:
        self.select()
        self._send("off", self.commands.off)

    def _send(self, to: Literal["on", "off"] | float, command: str) -> float:
        sent_s, earlier = self.instrument.link.send_timed(command), self._unconfirmed(to)
        first_s = earlier.first_sent_s if earlier else sent_s
        self.instrument.switchings[self.port] = Switching(to, first_s, sent_s)
        return sent_s

    def _unconfirmed(self, to: Literal["on", "off"] | float) -> Switching | None:
        last = self.switching
        return last if last and last.to == to and last.confirmed_s is None else None

    def _note(self, to: Literal["on", "off"] | float, obeyed: bool) -> bool:
        """Settle a command that awaits its confirmation. One that was not obeyed is forgotten."""
        if sent := self._unconfirmed(to):
            switchings = self.instrument.switchings
            if obeyed:
                switchings[self.port] = sent._replace(confirmed_s=self.instrument.link.now())
            else:
                del switchings[self.port]
        return obeyed

    def _obeyed_earlier(self, to: Literal["on", "off"] | float, obeyed: Callable[[], bool]) -> float | None:
        """When this command was last sent, if its confirmation was lost and it turns out to be obeyed."""
        sent = self._unconfirmed(to)
        return sent.last_sent_s if sent and self._note(to, obeyed()) else None

    def command(
        self, to: Literal["on", "off"] | float, command: str, obeyed: Callable[[], bool]
    ) -> float | None:
        """Send a command once. Returns the time at which it left, or None if it was not obeyed."""
        sent_s = self._send(to, command)
        self.instrument.settle()
        return sent_s if self._note(to, obeyed()) else None

    @abstractmethod
    def arm(self, setting: Setting) -> None:
        """With the output off: clear old trips, set ranges, the current and the backstops, and read back."""

    def diagnose(self) -> str | None:
        """A trip or a loss of regulation that the instrument itself reports."""
        return None

    def uncouple(self) -> None:  # noqa: B027
        """Undo or refuse any mode in which this output would switch or move another."""

    def select(self) -> None:  # noqa: B027
        """Point the instrument at this output, where commands do not name it."""

    def ask_number(self, query: str) -> float:
        return self.instrument.ask(query, number)

    def ask_on(self) -> bool:
        return self.instrument.ask(self.commands.is_on, flag)

    def set_current(self, current_a: float) -> float:
        sent_s = self.instrument.set_timed(self.current_command(current_a))
        self.confirm("current", self.commands.get_current, abs(current_a), self.step_a)
        return sent_s

    def current_command(self, current_a: float) -> str:
        return self.commands.set_current.replace("{current}", format(abs(current_a), self.current_format))

    def is_set_to(self, current_a: float) -> bool:
        return agrees(self.ask_number(self.commands.get_current), abs(current_a), self.step_a)

    def confirm(self, what: str, query: str, wanted: float, step: float) -> None:
        self.instrument.confirm(what, self.ask_number(query), wanted, step)

    def check_direction(self, current_a: float) -> None:
        if current_a * self.sign < 0:
            raise Refused(f"This output cannot {'charge' if current_a > 0 else 'discharge'} a cell.")

    def prepare(self, setting: Setting) -> None:
        self.setting = None
        try:
            self.uncouple()
        finally:
            if self.instrument.link.is_open:
                self.switch_off()
        self.check_direction(setting.current_a)
        self.instrument.carry_out(lambda: self.arm(setting))
        self.setting = setting

    def came_on(self) -> bool:
        """Whether the output obeyed ON. A subclass also starts here whatever has to follow it."""
        return self.ask_on()

    def switch_on(self) -> float:
        try:
            return self._switch_on()
        except Refused:
            self.switch_off()  # or clearing a trip could bring it on later
            raise

    def _switch_on(self) -> float:
        self.select()
        interrupted = self._unconfirmed("on")
        if (sent_s := self._obeyed_earlier("on", self.came_on)) is not None:
            return sent_s
        if interrupted and self.setting:
            self.prepare(self.setting)  # the instrument may have restarted meanwhile
        for _ in range(TRIES):
            if (sent_s := self.command("on", self.commands.on, self.came_on)) is not None:
                return sent_s
            if cause := self.diagnose():
                break
            cause = "; ".join(self.instrument.read_errors())
        if not cause and self.sign < 0:
            raise CutOut("The load did not stay on: the cell may fall below its cut-off at once.")
        raise self.instrument.refusal(f"The output did not come on: {cause or 'it gives no reason'}.")

    def change_current(self, current_a: float) -> float:
        self.check_direction(current_a)
        self.select()
        taken = partial(self.is_set_to, current_a)
        if (sent_s := self._obeyed_earlier(current_a, taken)) is not None:
            return sent_s
        for _ in range(TRIES):
            if (sent_s := self.command(current_a, self.current_command(current_a), taken)) is not None:
                return sent_s
        self.instrument.check_errors()
        raise self.instrument.refusal(f"The current could not be set to {abs(current_a):g} A.")

    def switch_off(self) -> float:
        self.select()
        if (sent_s := self._obeyed_earlier("off", self._ask_off)) is not None:
            self.instrument.set(self.commands.off)  # it may be off only by a trip, which can be cleared
            return sent_s
        for _ in range(TRIES):
            if (sent_s := self.command("off", self.commands.off, self._ask_off)) is not None:
                return sent_s
        raise self.instrument.refusal("The output is still on after being switched off.")

    def _ask_off(self) -> bool:
        return not self.ask_on()

    def is_on(self) -> bool:
        self.select()
        on = self.ask_on()
        if on:
            self._note("off", obeyed=False)
        return on

    def measure(self) -> tuple[float, float]:
        self.select()
        commands = self.commands
        return self.ask_number(commands.measure_voltage), self.signed(
            self.ask_number(commands.measure_current)
        )

    def measure_current(self) -> float:
        self.select()
        return self.signed(self.ask_number(self.commands.measure_current))

    def measure_voltage(self) -> float:
        self.select()
        return self.ask_number(self.commands.measure_voltage)

    def signed(self, current_a: float) -> float:
        return current_a if self.sign > 0 else -abs(current_a)

    def has_lost_sense(self) -> bool:
        if not (self.sense and self.sense_command) or self.instrument.ask(f"{self.sense_command}?", flag):
            return False
        self.instrument.known.clear()  # so that the next step sets everything again
        return True

    def trouble(self) -> str | None:
        on = self.is_on()
        return self.diagnose() or (None if on else "the output went off")


class BasicLoad(BasicOutput):
    """The input of an electronic load, with or without remote sense."""

    sign = -1

    def choose_sense(self) -> None:
        if self.sense_command:
            self.instrument.set_flag(self.sense_command, self.sense)
            self.instrument.known["sense"] = str(self.sense)

    def measure_voltage(self) -> float:
        if self.instrument.known.get("sense") != str(self.sense):
            self.instrument.carry_out(self.choose_sense)  # left on with no sense leads, it would read nothing
        return super().measure_voltage()


def cut_off_v(setting: Setting) -> float:
    """The cut-off voltage for a load, which cannot work below 0 V."""
    return max(setting.limit_v, 0.0)


def timer_s(duration_s: float | None, longest_s: float) -> int | None:
    """A time in whole seconds, for a timer that runs to `longest_s`. None if it does not fit."""
    if duration_s is None or duration_s > longest_s:
        return None
    return max(ceil(round(duration_s, 6)), 1)


def over_voltage_v(setting: Setting, max_v: float) -> float:
    """A protection level that only a fault reaches, such as a sense lead coming off."""
    return min(1.1 * max(setting.limit_v, setting.ceiling_v) + 1.5, max_v)


def smallest_range(ranges: tuple[float, ...], value: float) -> float:
    return next((top for top in ranges if abs(value) <= top), ranges[-1])


def peak_a(setting: Setting) -> float:
    return max(abs(setting.peak_a), abs(setting.current_a))


def named_bits(status: int, names: Mapping[int, str]) -> str | None:
    return " and ".join(name for bit, name in names.items() if status >> bit & 1) or None
