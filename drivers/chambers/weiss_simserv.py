"""A Weiss or Vötsch chamber, by SimServ: numbered commands whose fields are joined by the byte 0xB6."""

import re
from collections.abc import Callable
from typing import TypeVar

from drivers.chambers.chamber import STEP_C, BasicChamber
from drivers.instrument import printable
from drivers.model import Model
from drivers.options import PortSettings
from drivers.replies import number, register
from drivers.roles import ChamberState, Refused

T = TypeVar("T")

SEPARATOR = "\xb6"
NAME = "Weiss SimServ"
IS_ANSWER = re.compile(f"1{SEPARATOR}[0-9]+|-[0-9]+").fullmatch
STATUS, SET_POINT, GET_POINT, ACTUAL, MANUAL = "10012", "11001", "11002", "11004", "14001"
TEMPERATURE = "1"
RUNNING, ALARM = 2, 8
FAILURES = {-5: "unknown command", -6: "bad parameters", -8: "read failed"}


class SimServ(BasicChamber):
    """The driver for a chamber that speaks the SimServ protocol."""

    identity_pattern = NAME
    error_query = None
    network = serial = PortSettings(read_termination="\r\n", write_termination="\r")

    def request(self, parse: Callable[[str], T], command: str, *arguments: str) -> T:
        def answer(text: str) -> T:
            status, _, values = text.partition(SEPARATOR)
            if (code := int(status)) < 0:
                raise Refused(f"The chamber refuses command {command}: {FAILURES.get(code, code)}.")
            if code != 1:
                raise ValueError(text)
            return parse(values)

        return self.ask(self._message(command, *arguments), answer)

    def ask_identity(self) -> str:
        """SimServ has no identity query, so the form of the status reply identifies it."""
        return self.ask(self._message(STATUS), lambda text: NAME if IS_ANSWER(text) else printable(text))

    def _message(self, command: str, *arguments: str) -> str:
        return SEPARATOR.join((command, str(self.options.get("chamber_index", 1)), *arguments))

    def set_temperature(self, target_c: float) -> None:
        self.request(str, SET_POINT, TEMPERATURE, f"{target_c:.1f}")
        self.confirm("set point", self.request(number, GET_POINT, TEMPERATURE), target_c, STEP_C)
        if not self.request(register, STATUS) & RUNNING:
            self._run(True)

    def _run(self, running: bool) -> None:
        self.request(str, MANUAL, "1", str(int(running)))
        for _ in range(5):  # its status can lag behind
            if bool(self.request(register, STATUS) & RUNNING) == running:
                return
            self.link.hold(0.5)
        raise Refused(f"The chamber did not {'start' if running else 'stop'}.")

    def temperature(self) -> float:
        return self.request(number, ACTUAL, TEMPERATURE)

    def state(self) -> ChamberState:
        status = self.request(register, STATUS)
        return ChamberState(bool(status & RUNNING), "it has an alarm" if status & ALARM else None)

    def trouble(self) -> str | None:
        return self.state().trouble

    def stop(self) -> None:
        self._run(False)


MODEL = Model(
    "weiss-simserv",
    "Weiss or Vötsch chamber with SimServ",
    frozenset({"chamber"}),
    SimServ,
    options=frozenset({"chamber_index"}),
    unconfirmed=("the status bits of 10012", "the failure codes"),
    tells_serial=False,
)
