"""Tries a bench's real instruments with no cell: which of them answer, and whether they take our commands."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, cast

from pyvisa import ResourceManager

from drivers.cyclers.base import Cycler
from drivers.cyclers.model import CyclerModel
from drivers.link import Garbled, NoConnection, NoReply
from drivers.model import Wire
from drivers.registry import BrokenPlugin, find_model, model_names
from drivers.roles import (
    CutOut,
    Input,
    InstrumentError,
    LinkError,
    NoReading,
    Output,
    PulsedOutput,
    Quantity,
    Refused,
    Setting,
    Timer,
    WrongInstrument,
    chamber_state,
)
from station.check.cycler_exercise import CyclerExercise
from station.config.bench import Bench, Instrument, Port

GENTLE_A = 0.01
CELL_PRESENT_V = 0.5
PULSE_S = 0.2

Call = tuple[str, Callable[[], object]]


@dataclass(frozen=True)
class Trial:
    """One call made to an instrument, and how it went."""

    action: str
    ok: bool
    outcome: str


@dataclass
class Finding:
    """What was found out about one instrument: its identity or the problem, and each trial."""

    name: str
    model: str
    address: str
    identity: str | None = None
    serial: str | None = None
    problem: str | None = None
    remedy: str | None = None
    trials: list[Trial] = field(default_factory=list)


class Visit:
    """Connects to one instrument, identifies it and exercises it, and collects the results in `finding`."""

    def __init__(
        self, bench: Bench, instrument: Instrument, manager: ResourceManager, timer: Timer, log: list[str]
    ) -> None:
        self.finding = Finding(instrument.name, instrument.model.name, instrument.address)
        self._bench, self._instrument, self._timer, self._log = bench, instrument, timer, log
        self._started_s = timer.now()
        self.driver = instrument.model.driver(
            Wire(manager, instrument.address, timer, instrument.options, self._trace)
        )
        model = instrument.model
        is_shared = isinstance(self.driver, Cycler) and isinstance(model, CyclerModel)
        self._cycler = (
            CyclerExercise(cast(Cycler[Any], self.driver), cast(CyclerModel, model)) if is_shared else None
        )

    def identify(self) -> None:
        self._note(f"# {self._instrument.model.name} at {self._instrument.address}")
        try:
            identity = self.driver.open()
            self.finding.identity, self.finding.serial = identity.text, identity.serial
        except InstrumentError as error:
            self.finding.problem, self.finding.remedy = str(error), self._remedy(error)
            self._note(f"# FAILED: {error}")

    def close(self) -> None:
        self.driver.close()

    def cell_seen(self) -> str | None:
        """Why a cell may be connected, or None. Only loads are asked, as a source's open terminals float."""
        if "source" not in self._instrument.model.roles:
            for port, _ in self._outputs():
                try:
                    if abs(voltage_v := self.driver.output(port).measure_voltage()) > CELL_PRESENT_V:
                        return f"{self._instrument.name} sees {voltage_v:.2f} V at its terminals."
                except InstrumentError as error:
                    return f"{self._instrument.name} cannot show that no cell is connected: {error}"
        return None

    def exercise(self) -> None:
        try:
            for action, call in self._calls():
                self._try(action, call)
        finally:
            self._make_safe()

    def _make_safe(self) -> None:
        # On a new connection, as an interruption may have left a reply on its way.
        self._try("connect again", lambda: self.driver.open().text)
        for port, sense in self._outputs():
            self._try(f"output {port}: leave off", _quiet(self.driver.output(port, sense).switch_off))
        if self._cycler and (worked := self._cycler.port):
            self._try(f"channel {worked.port}: leave off, and free", _quiet(worked.switch_off))
        for port in self._relays():
            self._try(f"relay {port}: leave open", partial(self.driver.relay(port).set_closed, False))
        if "chamber" in self._instrument.model.roles:
            self._try("stop the chamber", self.driver.chamber().stop)

    def _try(self, action: str, call: Callable[[], object]) -> None:
        self._note(f"# {action}")
        lost = False
        try:
            result = call()
            trial = Trial(action, True, "" if result is None else str(result))
        except (NoReading, CutOut) as error:  # as it should be, with no cell
            trial = Trial(action, True, str(error))
        except InstrumentError as error:
            trial, lost = Trial(action, False, str(error)), isinstance(error, LinkError)
        self.finding.trials.append(trial)
        self._note(f"# {'ok' if trial.ok else 'FAILED'} {trial.outcome}".rstrip())
        if lost:
            try:
                self.driver.open()
            except InstrumentError as error:
                self._note(f"# {error}")

    def _calls(self) -> Iterator[Call]:
        driver, model = self.driver, self._instrument.model
        if self._cycler:
            yield from self._cycler.calls()
        for port, sense in self._outputs():
            for action, call in self._output_calls(driver.output(port, sense), port):
                yield f"output {port}: {action}", call
        if inputs := self._inputs():
            yield "set up the inputs", partial(driver.meter().configure, inputs)
            for each in inputs:
                yield f"read {each.quantity} on {each.port}", partial(self._read, each.port)
            if len(inputs) > 1:
                yield "read them in one scan", partial(driver.meter().read, [each.port for each in inputs])
        if "chamber" in model.roles:
            low_c, high_c = model.range_c or (20, 20)
            target_c = min(max(20, low_c), high_c)
            yield f"set {target_c:g} °C", partial(driver.chamber().set_temperature, target_c)
            yield "read the temperature", driver.chamber().temperature
            yield "ask for its state", partial(chamber_state, driver.chamber())
        if "resistance" in model.roles:
            yield "measure resistance", partial(driver.resistance_meter().measure_resistance, 2.0)
        for port in self._relays():
            for closed, verb in ((True, "close"), (False, "open")):
                yield f"relay {port}: {verb}", partial(driver.relay(port).set_closed, closed)

    def _output_calls(self, output: Output, port: str) -> Iterator[Call]:
        model = self._instrument.model
        rating = model.outputs[port]
        yield "switch off", _quiet(output.switch_off)
        idle_v = 0.0

        def read_idle() -> float:
            nonlocal idle_v
            return (idle_v := output.measure_voltage())

        if rating.reads_idle:
            yield "read the voltage", read_idle
        if {"source", "sink"} <= model.roles and idle_v > CELL_PRESENT_V:
            # An output that can sink would pull a cell down to its limit, at whatever current that takes.
            cause = f"it reads {idle_v:.2f} V, so a cell may be connected"
            self.finding.trials.append(Trial(f"output {port}: not switched on", False, cause))
            return
        current_a = max(GENTLE_A, rating.min_a)
        for role, verb, sign, limit_v in (("source", "charge", 1, 1.0), ("sink", "discharge", -1, 0.0)):
            if role not in model.roles:
                continue
            setting = Setting(sign * current_a, limit_v, 2.0, current_a, longest_s=60)
            yield f"prepare a timed {verb}", partial(output.prepare, setting)
            if rating.safeguards.exact_timer and self.finding.trials[-1].ok:
                yield "switch on, and start its timer", _quiet(output.switch_on)
            pulsed = replace(setting, peak_a=2 * current_a, longest_s=None)
            yield f"prepare a pulsed {verb}", partial(output.prepare, pulsed)
            if not self.finding.trials[-1].ok:
                continue  # whatever is set now, it is not what was asked
            yield "switch on", _quiet(output.switch_on)
            yield "read volts and amps", output.measure
            yield "change the current", _quiet(partial(output.change_current, 2 * setting.current_a))
            yield "ask what is wrong", output.trouble
            if rating.safeguards.pulse:
                pulsing = cast(PulsedOutput, output)
                yield "start a pulse", _quiet(partial(pulsing.start_pulse, setting.current_a, PULSE_S))
                yield "read the end of the pulse", pulsing.finish_pulse
            yield "switch off", _quiet(output.switch_off)

    def _read(self, port: str) -> object:
        (value,) = self.driver.meter().read([port])
        return "open, or out of range" if value is None else value

    def _outputs(self) -> list[tuple[str, bool]]:
        """Only the ports that channels use: the others may power something else."""
        name, channels = self._instrument.name, self._bench.channels.values()
        ports = ((port, channel.sense) for channel in channels for port in (channel.source, channel.sink))
        return [
            (port.name, sense and self._instrument.model.outputs[port.name].senses)
            for port, sense in dict(ports).items()
            if port and port.instrument == name and not self._cycler
        ]

    def _relays(self) -> list[str]:
        relays = (port for it in self._bench.channels.values() for port in (it.relay, it.source_relay))
        return [port.name for port in relays if port and port.instrument == self._instrument.name]

    def _inputs(self) -> list[Input]:
        bench = self._bench
        wired: dict[Port | None, Quantity] = {
            bench.room_temperature: "temperature",
            bench.room_humidity: "humidity",
        }
        for channel in bench.channels.values():
            wired |= {
                channel.voltage: "voltage",
                channel.shunt: "voltage",
                channel.temperature: "temperature",
            }
        if "meter" not in self._instrument.model.roles:
            return []
        return [
            Input(port.name, quantity)
            for port, quantity in wired.items()
            if port and port.instrument == self._instrument.name
        ]

    def _remedy(self, error: InstrumentError) -> str:
        serial = self._instrument.address.upper().startswith("ASRL")
        settings = "baud_rate, data_bits, parity, stop_bits, flow_control and the terminations"
        if isinstance(error, WrongInstrument):
            if other := model_answering(str(error)):
                return f'If you mean that one, write model = "{other}". If not, correct the address.'
            return "Correct the address or the model. `station instruments` lists the models."
        if isinstance(error, Refused) and self._cycler:
            return "It is connected, but not ready. The manual's page on cyclers tells what to set up."
        if isinstance(error, Refused):
            return "It is connected, but not ready. Put that right on its front panel."
        if isinstance(error, NoConnection):
            if serial:
                return "Check the port's name and its adapter, and that no other program has it open."
            if self._instrument.address.upper().startswith("USB"):
                return (
                    "Check that it is switched on and plugged in. On Linux, a udev rule must allow its use; "
                    "on Windows, it needs the WinUSB driver, or the maker's VISA with PYVISA_LIBRARY=@ivi."
                )
            return "Check that it is switched on and plugged in, and that it shows this address and port."
        if serial:
            return f"Check the model and the cable (straight or crossed), and that {settings} match its own."
        if isinstance(error, NoReply | Garbled):
            return "Something is there that does not speak like this model. Check the model and the port."
        return "Some instruments serve one program at a time. Close any other that is connected to it."

    def _trace(self, direction: str, data: bytes) -> None:
        self._note(f"{direction} {repr(data)[2:-1]}")

    def _note(self, text: str) -> None:
        self._log.append(f"{self._timer.now() - self._started_s:9.3f} {self._instrument.name} {text}")


def _quiet(call: Callable[[], float]) -> Callable[[], None]:
    """Wraps a switching call so that the time which it returns is not shown as its outcome."""

    def quietly() -> None:
        call()

    return quietly


def model_answering(reply: str) -> str | None:
    """The name of the model that gives this identity, if one does."""
    for name in model_names():
        try:
            pattern = getattr(find_model(name).driver, "identity_pattern", "")
        except BrokenPlugin:
            continue
        if pattern and re.search(pattern, reply, re.IGNORECASE):
            return name
    return None
