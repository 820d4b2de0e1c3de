"""The base classes for the outputs of supplies, loads and source-measure units."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import astuple, dataclass

from drivers.instrument import Instrument
from drivers.replies import flag, number
from drivers.roles import CutOut, Refused, Setting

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

    def __init__(self, instrument: Instrument, port: str, sense: bool) -> None:
        self.instrument, self.port, self.sense = instrument, port, sense
        self.commands = Commands(*(text.replace("{port}", port) for text in astuple(self.commands)))
        instrument.last_words[port] = self._send_off

    def _send_off(self) -> None:
        self.select()
        self.instrument.link.send(self.commands.off)

    @abstractmethod
    def arm(self, setting: Setting) -> None:
        """With the output off: clear old trips, set ranges, the current and the backstops, and read back."""

    def diagnose(self) -> str | None:
        """A trip or a loss of regulation that the instrument itself reports."""
        return None

    def select(self) -> None:  # noqa: B027
        """Point the instrument at this output, where commands do not name it."""

    def ask_number(self, query: str) -> float:
        return self.instrument.ask(query, number)

    def ask_on(self) -> bool:
        return self.instrument.ask(self.commands.is_on, flag)

    def set_current(self, current_a: float) -> float:
        sent_s = self.instrument.set_timed(
            self.commands.set_current.replace("{current}", format(abs(current_a), self.current_format))
        )
        self.confirm("current", self.commands.get_current, abs(current_a), self.step_a)
        return sent_s

    def confirm(self, what: str, query: str, wanted: float, step: float) -> None:
        self.instrument.confirm(what, self.ask_number(query), wanted, step)

    def check_direction(self, current_a: float) -> None:
        if current_a * self.sign < 0:
            raise Refused(f"This output cannot {'charge' if current_a > 0 else 'discharge'} a cell.")

    def prepare(self, setting: Setting) -> None:
        self.switch_off()
        self.check_direction(setting.current_a)
        self.arm(setting)
        self.instrument.check_errors()

    def switch_on(self) -> float:
        self.select()
        sent_s = self.instrument.set_timed(self.commands.on)
        if not self.ask_on():
            cause = self.diagnose() or "; ".join(self.instrument.read_errors())
            self.switch_off()  # or clearing a trip could bring it on later
            if not cause and self.sign < 0:
                raise CutOut("The load did not stay on: the cell may fall below its cut-off at once.")
            raise self.instrument.refusal(f"The output did not come on: {cause or 'it gives no reason'}.")
        return sent_s

    def change_current(self, current_a: float) -> float:
        self.check_direction(current_a)
        self.select()
        sent_s = self.set_current(current_a)
        self.instrument.check_errors()
        return sent_s

    def switch_off(self) -> float:
        for _ in range(3):  # some instruments silently drop a command
            self.select()
            sent_s = self.instrument.set_timed(self.commands.off)
            if not self.ask_on():
                return sent_s
        raise self.instrument.refusal("The output is still on after being switched off.")

    def is_on(self) -> bool:
        self.select()
        return self.ask_on()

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

    def trouble(self) -> str | None:
        self.select()
        on = self.ask_on()
        return self.diagnose() or (None if on else "the output went off")


class BasicLoad(BasicOutput):
    """The input of an electronic load, with or without remote sense."""

    sign = -1
    sense_command: str | None = None

    def choose_sense(self) -> None:
        if self.sense_command:
            self.instrument.keep("sense", f"{self.sense_command} {'ON' if self.sense else 'OFF'}")

    def measure_voltage(self) -> float:
        self.choose_sense()  # left on with no sense leads, it would read nothing
        return super().measure_voltage()


def cut_off_v(setting: Setting) -> float:
    """The cut-off voltage for a load, which cannot work below 0 V."""
    return max(setting.limit_v, 0.0)


def over_voltage_v(setting: Setting, max_v: float) -> float:
    """A protection level that only a fault reaches, such as a sense lead coming off."""
    return min(1.1 * max(setting.limit_v, setting.ceiling_v) + 1.5, max_v)


def smallest_range(ranges: tuple[float, ...], value: float) -> float:
    return next((top for top in ranges if abs(value) <= top), ranges[-1])


def peak_a(setting: Setting) -> float:
    return max(abs(setting.peak_a), abs(setting.current_a))


def named_bits(status: int, names: Mapping[int, str]) -> str | None:
    return " and ".join(name for bit, name in names.items() if status >> bit & 1) or None
