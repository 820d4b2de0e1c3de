"""Twins of instruments that a bench file describes. Each takes only the commands given there."""

import re
from collections.abc import Mapping

from sim.circuit import Circuit
from sim.outputs import Load, Output, Supply
from sim.scpi import NUMBER, digit
from sim.twin import Site, Twin
from sim.twins.chambers import Chamber

PLACEHOLDER = r"\{(current|voltage|temperature|port)(?::[^{}]*)?\}"
ERROR_DEPTH = 20
Fields = Mapping[str, str]


def matcher(template: str) -> re.Pattern[str]:
    pattern = ""
    for index, part in enumerate(re.split(PLACEHOLDER, template.strip())):
        if index % 2 == 0:
            pattern += re.escape(part.replace("{{", "{").replace("}}", "}"))
        elif f"(?P<{part}>" in pattern:
            pattern += f"(?P={part})"
        else:
            pattern += "(?P<port>[^ ,;]+?)" if part == "port" else f"(?P<{part}> *{NUMBER})"
    return re.compile(pattern, re.IGNORECASE)


class Generic(Twin):
    """Matches each message against the bench file's command templates."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.identity = f"{site.options.get('identity') or 'GENERIC'},SIMULATED,{self.serial},1"
        self.errors: list[str] = []
        commands = {"identify": "*IDN?", "clear": "*CLS", **site.options.get("commands", {})}
        # Set-up comes last, as it may repeat a command that does something.
        setup = [("setup", template) for template in commands.pop("setup", ())]
        self._matchers = [(key, matcher(template)) for key, template in (*commands.items(), *setup)]

    def answer(self, message: str) -> str | None:
        for key, pattern in self._matchers:
            if found := pattern.fullmatch(message.strip()):
                match key:
                    case "identify":
                        return self.identity
                    case "error":
                        return self.errors.pop(0) if self.errors else '0,"No error"'
                    case "clear":
                        self.errors.clear()
                        return None
                    case "setup":
                        return "1" if "?" in message else None
                return self.act(key, found.groupdict())
        self.report('-113,"Undefined header"')
        return None

    def restart(self) -> None:
        self.errors.clear()

    def report(self, error: str) -> None:
        self.errors = [*self.errors, error][:ERROR_DEPTH]

    def act(self, key: str, fields: Fields) -> str | None:
        raise NotImplementedError


class GenericOutputs(Generic):
    """A generic load or supply. It has whichever ports the bench file wires, and no limits of its own."""

    kind: type[Supply | Load]

    def output(self, port: str) -> Output:
        if port not in self.outputs:
            self.outputs[port] = self.kind(self.site.name, port, self.site.spare_circuit(), 1e4, 1e3)
        return self.outputs[port]

    def act(self, key: str, fields: Fields) -> str | None:
        output = self.output(fields.get("port") or next(iter(self.outputs), "1")).now()
        if output.remote_sense != output.circuit.sense_wired:  # as its set-up commands are taken to arrange
            output.edit().remote_sense = output.circuit.sense_wired
        numbers = {name: float(fields[name]) for name in ("current", "voltage") if name in fields}
        if any(not 0 <= value <= output.max_a for value in numbers.values()):
            self.report('-222,"Data out of range"')
            return None
        if numbers:
            output.edit().set_a = numbers.get("current", output.set_a)
            output.set_v = numbers.get("voltage", output.set_v)
            if isinstance(output, Load):
                output.von_v = output.set_v
        match key:
            case "on" | "off":
                output.edit().trip = None
                output.switch(key == "on")
            case "is_on":
                return digit(output.on)
            case "get_current":
                return f"{output.set_a:.6f}"
            case "get_voltage":
                return f"{output.set_v:.6f}"
            case "measure_voltage":
                return f"{self.noisy(output.measure_v(), 5e-5):.6f}"
            case "measure_current":
                return f"{abs(self.noisy(output.measure_a(), 1e-6)):.6f}"
        return None


class GenericLoad(GenericOutputs):
    """A load that the bench file describes."""

    kind = Load


class GenericSupply(GenericOutputs):
    """A supply that the bench file describes."""

    kind = Supply


class GenericChamber(Generic, Chamber):
    """A chamber that the bench file describes."""

    def act(self, key: str, fields: Fields) -> str | None:
        match key:
            case "set_temperature":
                starts_itself = "start" not in self.site.options["commands"]
                self.control(target_c=float(fields["temperature"]), running=self.running or starts_itself)
            case "start" | "stop":
                self.control(running=key == "start")
            case "get_temperature":
                return f"{self.target_c:.2f}"
            case "measure_temperature":
                return f"{self.measured_c():.2f}"
        return None


class GenericRelay(Generic):
    """A relay board that the bench file describes. Its contacts are open at power-on."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.contacts: dict[str, Circuit] = {}

    def wire_relay(self, port: str, circuit: Circuit) -> None:
        self.contacts[port] = circuit
        circuit.edit().relay_closed = False

    def act(self, key: str, fields: Fields) -> str | None:
        port = fields.get("port") or next(iter(self.contacts), "1")
        if port not in self.contacts:
            self.wire_relay(port, self.site.spare_circuit())
        if key == "is_closed":
            return digit(self.contacts[port].relay_closed)
        if key in ("close", "open"):
            self.contacts[port].edit().relay_closed = key == "close"
        return None
