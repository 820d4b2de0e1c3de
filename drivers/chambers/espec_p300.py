"""An Espec chamber with a P-300 or SCP-220 controller. Not SCPI: every command is answered."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from drivers.chambers.chamber import STEP_C, BasicChamber
from drivers.instrument import printable
from drivers.model import Model
from drivers.options import PortSettings
from drivers.replies import number, register
from drivers.roles import ChamberState, Identity, NoReading, Refused, WrongInstrument

T = TypeVar("T")

AFTER_QUERY_S, AFTER_SETTING_S = 0.2, 0.5
STOPPED = ("OFF", "STANDBY")
ADVICE = {
    "PROTECT ON": " Remote changes are locked on its panel.",
    "DATA OUT OF RANGE": " Check the high and low limits on its panel.",
}


class Summary(NamedTuple):
    """The fields of the reply to MON?. `alarms` is the number of active alarms."""

    temperature_c: float
    humidity: float | None
    mode: str
    alarms: int


def summary(text: str) -> Summary:
    temperature, *humidity, mode, alarms = (field.strip() for field in printable(text).split(","))
    if len(humidity) > 1 or not mode[:1].isalpha():
        raise ValueError(text)
    return Summary(
        number(temperature), number(humidity[0]) if any(humidity) else None, mode, register(alarms)
    )


def measured_and_set(text: str) -> tuple[float, float]:
    measured, set_point, _high, _low = text.split(",")
    return number(measured), number(set_point)


def accepted(text: str) -> None:
    if not text.startswith("OK:"):
        raise ValueError(text)


class P300(BasicChamber):
    """The driver for the P-300 and SCP-220 controllers."""

    error_query = None
    network = PortSettings(read_termination="\r\n", write_termination="\r\n")
    serial = PortSettings(baud_rate=19200, read_termination="\r\n", write_termination="\r\n")

    def ask(self, query: str, parse: Callable[[str], T]) -> T:
        def answer(text: str) -> T:
            if text.startswith("NA:"):
                reason = printable(text[3:].strip())
                raise Refused(f"The chamber refuses {query!r}: {reason}.{ADVICE.get(reason, '')}")
            return parse(text)

        address = self.options.get("rs485_address")
        try:
            return self.link.ask(f"{address},{query}" if address else query, answer)
        finally:
            self.link.hold(AFTER_QUERY_S if query.endswith("?") else AFTER_SETTING_S)

    def set(self, command: str) -> None:
        self.ask(command, accepted)

    def identify(self) -> Identity:
        """The version text has no fixed form, so the form of the reply to TYPE? identifies it."""
        version, kind = self.ask("ROM?", printable), self.ask("TYPE?", printable)
        text = f"{version}; {kind}"
        if (
            kind.count(",") < 2
            or kind == version
            or self.options.get("identity", "").upper() not in text.upper()
        ):
            raise WrongInstrument(f"Another instrument answers: {text}")
        return Identity(text, "")

    def set_temperature(self, target_c: float) -> None:
        self.set(f"TEMP, S{target_c:.1f}")
        self.confirm("set point", self.ask("TEMP?", measured_and_set)[1], target_c, STEP_C)
        state = self.ask("MON?", summary)
        if state.humidity is not None and not self.options.get("keep_humidity"):
            self.set("HUMI, SOFF")
        if state.mode != "CONSTANT":
            self._enter("CONSTANT")

    def _enter(self, mode: str) -> None:
        self.set(f"MODE, {mode}")
        if (found := self.ask("MODE?", printable)) != mode:
            raise Refused(f"The chamber is in {found} mode, not {mode}.")

    def temperature(self) -> float:
        return self.ask("TEMP?", measured_and_set)[0]

    def humidity(self) -> float:
        if (humidity := self.ask("MON?", summary).humidity) is None:
            raise NoReading("This chamber does not measure humidity.")
        return humidity

    def state(self) -> ChamberState:
        found = self.ask("MON?", summary)
        # A program of its own would take it away from our set point.
        alarm = None if found.mode in ("CONSTANT", *STOPPED) else f"it is in {found.mode} mode"
        if found.alarms:
            alarm = f"it has an alarm ({self.ask('ALARM?', printable)})"
        return ChamberState(found.mode not in STOPPED, alarm)

    def trouble(self) -> str | None:
        return self.state().trouble

    def stop(self) -> None:
        self._enter("STANDBY")


MODEL = Model(
    "espec-p300",
    "Espec chamber with a P-300 or SCP-220 controller",
    frozenset({"chamber", "meter"}),
    P300,
    input_pattern="temperature|humidity",
    options=frozenset({"identity", "keep_humidity", "rs485_address"}),
    unconfirmed=("TCP port 57732", "the fields of ALARM?"),
    tells_serial=False,
)
