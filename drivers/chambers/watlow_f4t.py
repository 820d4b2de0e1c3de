"""A chamber with a Watlow F4T controller. It has no error queue, and may speak °F."""

from drivers.chambers.chamber import ROOM_C, STEP_C, BasicChamber
from drivers.instrument import printable
from drivers.model import Model, Wire
from drivers.replies import flag, number
from drivers.roles import ChamberState, NoReading, Refused

PAUSE_S = 0.2


def sensor_failed(text: str) -> bool:
    if text not in ("ERROR", "NONE"):
        raise ValueError(text)
    return text == "ERROR"


class F4t(BasicChamber):
    """The driver for the F4T controller, with a plain or a cascade control loop."""

    identity_pattern = r"WATLOW|F4T"
    error_query = None

    def __init__(self, wire: Wire) -> None:
        super().__init__(wire)
        self._cascade = wire.options.get("cascade", False)
        self._loop = f":SOURCE:{'CASCADE' if self._cascade else 'CLOOP'}{wire.options.get('loop', 1)}"
        self._sensor = self._loop + (":OUTER" if self._cascade else "")
        self._event = wire.options.get("event_output")

    def settle(self) -> None:
        self.link.hold(self.options.get("pace_s", PAUSE_S))

    def set_up(self) -> None:
        self.set(":UNIT:TEMPERATURE C")
        if self.ask(":UNIT:TEMPERATURE?", printable) != "C":
            raise Refused("The controller stays in °F. Update its firmware to 04:05:0007 or later.")

    def set_temperature(self, target_c: float) -> None:
        self.carry_out(lambda: self._aim(target_c))
        self.carry_out(lambda: self._run(True))

    def _aim(self, target_c: float) -> None:
        if not self._cascade:
            # On a ramp, the set point would read back on its way.
            self.set_twice(f"{self._loop}:RACTION OFF")
        self.set(f"{self._loop}:SPOINT {target_c:.1f}")
        self.confirm("set point", self.ask(f"{self._loop}:SPOINT?", number), target_c, STEP_C)

    def _run(self, running: bool) -> None:
        if self._event:
            self.set(f":OUTPUT{self._event}:STATE {'ON' if running else 'OFF'}")
            if self._running() != running:
                raise Refused(f"Event output {self._event} did not switch.")

    def _running(self) -> bool | None:
        return self.ask(f":OUTPUT{self._event}:STATE?", flag) if self._event else None

    def temperature(self) -> float:
        return self._process_value(self._sensor)

    def humidity(self) -> float:
        return self._process_value(f":SOURCE:CLOOP{self.options.get('humidity_loop', 2)}")

    def _process_value(self, loop: str) -> float:
        if self.ask(f"{loop}:ERROR?", sensor_failed):
            raise NoReading("The chamber's sensor has failed.")
        return self.ask(f"{loop}:PVALUE?", number)

    def state(self) -> ChamberState:
        failed = self.ask(f"{self._sensor}:ERROR?", sensor_failed)
        return ChamberState(self._running(), "its sensor has failed" if failed else None)

    def trouble(self) -> str | None:
        return self.state().trouble

    def stop(self) -> None:
        self.carry_out(lambda: self._run(False))
        self.carry_out(lambda: self._aim(ROOM_C))


MODEL = Model(
    "watlow-f4t",
    "Chamber with a Watlow F4T controller",
    frozenset({"chamber", "meter"}),
    F4t,
    input_pattern="temperature|humidity",
    options=frozenset({"cascade", "event_output", "humidity_loop", "identity", "loop", "pace_s"}),
    unconfirmed=(
        "the reply to *IDN?",
        "which :OUTPUT<n>:STATE starts the chamber",
        ":SOURCE:CASCADE<n>:SPOINT?",
        ":SOURCE:CASCADE<n>:OUTER:ERROR?",
    ),
)
