"""Loads, supplies, chambers and relays whose commands are given in the bench file."""

import re
from collections.abc import Mapping
from typing import Any

from drivers.chambers.chamber import ROOM_C, STEP_C, BasicChamber
from drivers.instrument import Instrument
from drivers.model import Model, Rating, Wire
from drivers.options import check_values
from drivers.output import BasicOutput, Commands
from drivers.replies import flag, number_with_unit
from drivers.roles import Output, Refused, Relay, Setting

_SWITCHED = ("set_current", "get_current", "on", "off", "is_on", "measure_voltage", "measure_current")
# The commands that each model must have, then those that it may have.
_KEYS = {
    "generic-load": (_SWITCHED, ("setup", "set_voltage", "get_voltage", "error")),
    "generic-supply": ((*_SWITCHED, "set_voltage", "get_voltage"), ("setup", "error")),
    "generic-chamber": (
        ("set_temperature", "get_temperature", "measure_temperature"),
        ("setup", "start", "stop", "error"),
    ),
    "generic-relay": (("close", "open", "is_closed"), ("setup", "error")),
}
_QUERIES = {
    *("get_current", "get_voltage", "get_temperature", "is_on", "is_closed", "error"),
    *("measure_current", "measure_voltage", "measure_temperature"),
}
_VALUES = {"set_current": "{current}", "set_voltage": "{voltage}", "set_temperature": "{temperature}"}
# SCPI's command, execution and query errors tell of some client's mistake, and not of the instrument's state.
_BAD_COMMAND = re.compile(r"-[124][0-9]{2}\b").match


def check_options(model: Model | str, options: Mapping[str, Any]) -> None:
    """For any model: raises ValueError(key, cause) for the first option that its driver could not use."""
    check_values(options)
    name = model if isinstance(model, str) else model.name
    if name not in _KEYS:
        return
    required, optional = _KEYS[name]
    if "identity" not in options:
        raise ValueError("identity", "This is missing: some text from the instrument's reply to *IDN?.")
    commands = options.get("commands")
    if not isinstance(commands, Mapping):
        raise ValueError("commands", f"This must be a table with {', '.join(required)}.")
    for key, value in commands.items():
        if key not in required + optional:
            raise ValueError(f"commands.{key}", f"A {name} has only {', '.join(required + optional)}.")
        if key == "setup" and not isinstance(value, list | tuple):
            raise ValueError("commands.setup", "This must be a list of commands.")
        for template in value if key == "setup" else [value]:
            _check_template(key, template, has_ports=name != "generic-chamber" and key != "error")
    for key in required:
        if key not in commands:
            raise ValueError(f"commands.{key}", f"This is missing, and a {name} needs it.")
    for key, partner in (("get_voltage", "set_voltage"), ("stop", "start")):
        if key in commands and partner not in commands:
            raise ValueError(f"commands.{partner}", f"This is missing, and goes with {key}.")


def _check_template(key: str, template: object, has_ports: bool) -> None:
    place = f"commands.{key}"
    if not (isinstance(template, str) and template.strip() and template.isascii() and template.isprintable()):
        raise ValueError(place, "A command must be one line of plain ASCII text.")
    if "?" in template and key not in _QUERIES:
        raise ValueError(place, "This must not be a query, as its reply would be taken for the next one's.")
    value = _VALUES.get(key)
    if value and value not in template:
        raise ValueError(place, f"This command must hold {value}.")
    allowed = [*([value] if value else []), *(["{port}"] if has_ports else [])]
    for placeholder in re.findall(r"\{[^{}]*\}|[{}]", template):
        if placeholder not in allowed:
            raise ValueError(
                place, f"It cannot hold {placeholder}. It may hold {' and '.join(allowed) or 'none'}."
            )


class Described(Instrument):
    """An instrument whose commands come from the `commands` table of the bench file."""

    def __init__(self, wire: Wire) -> None:
        super().__init__(wire)
        self.table: Mapping[str, Any] = wire.options["commands"]
        self.error_query = self.table.get("error")

    def send_setup(self, port: str) -> None:
        """Send the `setup` commands. Connecting does not, since they could disturb a running output."""
        for template in self.table.get("setup", ()):
            command = template.replace("{port}", port)
            self.keep(command, command)  # once, even where ports share it


class DescribedOutput(BasicOutput):
    """One output of a generic load or supply."""

    instrument: Described

    def __init__(self, instrument: Described, port: str, sign: int) -> None:
        self.commands = Commands(**{key: instrument.table[key] for key in _SWITCHED})
        self.sign = sign
        super().__init__(instrument, port, False)

    def ask_number(self, query: str) -> float:
        return self.instrument.ask(query, number_with_unit)

    def arm(self, setting: Setting) -> None:
        table, limit_v = self.instrument.table, max(setting.limit_v, 0.0)
        self.instrument.send_setup(self.port)
        if "set_voltage" in table:
            command = table["set_voltage"].replace("{port}", self.port)
            self.instrument.set_twice(command.replace("{voltage}", f"{limit_v:.3f}"))
        if "get_voltage" in table:
            self.confirm("voltage", table["get_voltage"].replace("{port}", self.port), limit_v, 0.01)
        self.set_current(setting.current_a)


class GenericLoad(Described):
    """The driver for a load that the bench file describes."""

    def output(self, port: str, sense: bool = False) -> Output:
        return DescribedOutput(self, port, -1)


class GenericSupply(Described):
    """The driver for a supply that the bench file describes."""

    def output(self, port: str, sense: bool = False) -> Output:
        return DescribedOutput(self, port, 1)


class GenericChamber(Described, BasicChamber):
    """The driver for a chamber that the bench file describes."""

    def set_temperature(self, target_c: float) -> None:
        self.carry_out(lambda: self._start(target_c))

    def _start(self, target_c: float) -> None:
        self.send_setup("1")
        self.set(self.table["set_temperature"].replace("{temperature}", f"{target_c:.1f}"))
        self.confirm("set point", self.ask(self.table["get_temperature"], number_with_unit), target_c, STEP_C)
        if "start" in self.table:
            self.set_twice(self.table["start"])

    def temperature(self) -> float:
        self.send_setup("1")  # which may choose the unit
        return self.ask(self.table["measure_temperature"], number_with_unit)

    def trouble(self) -> str | None:
        return "; ".join(it for it in self.read_errors() if not _BAD_COMMAND(it)) or None

    def stop(self) -> None:
        if "stop" in self.table:
            self.carry_out(lambda: self.set_twice(self.table["stop"]))
        else:
            self.set_temperature(ROOM_C)


class Contact:
    """One contact of a generic relay board."""

    def __init__(self, board: Described, port: str) -> None:
        self._board, self._port = board, port

    def set_closed(self, closed: bool) -> None:
        self._board.carry_out(lambda: self._switch(closed))

    def _switch(self, closed: bool) -> None:
        board, port = self._board, self._port
        board.send_setup(port)
        board.set(board.table["close" if closed else "open"].replace("{port}", port))
        if board.ask(board.table["is_closed"].replace("{port}", port), flag) != closed:
            board.check_errors()
            raise Refused(f"Relay {port} did not {'close' if closed else 'open'}.")


class GenericRelay(Described):
    """The driver for a relay board that the bench file describes."""

    def relay(self, port: str) -> Relay:
        return Contact(self, port)


_OPTIONS = frozenset({"commands", "identity"})
# Nothing is known until the bench file gives the ratings.
_UNRATED = {"1": Rating(0, 0, 0)}

LOAD = Model("generic-load", "Any SCPI load", frozenset({"sink"}), GenericLoad, _UNRATED, options=_OPTIONS)
SUPPLY = Model(
    "generic-supply", "Any SCPI supply", frozenset({"source"}), GenericSupply, _UNRATED, options=_OPTIONS
)
CHAMBER = Model(
    "generic-chamber", "Any SCPI chamber", frozenset({"chamber"}), GenericChamber, options=_OPTIONS
)
RELAY = Model(
    "generic-relay",
    "Any SCPI relay board",
    frozenset({"relay"}),
    GenericRelay,
    input_pattern="[A-Za-z0-9_]{1,16}",
    options=_OPTIONS,
)
