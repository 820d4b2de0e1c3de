"""Keysight N6700 and N6705 frames, whose N678xA modules are source-measure units.

A charge sources its current, under a voltage limit. A current source has no floor, so a discharge sources
its cut-off voltage instead, with the step's current as the negative limit.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from drivers.cyclers.model import CyclerModel, matching
from drivers.instrument import Instrument, printable
from drivers.model import Accuracy, Rating, Safeguards, Wire
from drivers.output import IN_CONSTANT_VOLTAGE, BasicOutput, Commands, named_bits, peak_a
from drivers.replies import flag, register
from drivers.roles import Output, Refused, Setting

WATCHDOG_S = 60
TOP_V = 6.12  # of the range that carries the full current
LEAST_A = 0.001  # the most that a discharge may put into a cell that is under its cut-off
DEFAULT_MODULE = "N6781A"
MODULES = {"N6781A": 3.06, "N6782A": 3.06, "N6784A": 3.06, "N6785A": 8.16, "N6786A": 8.16}  # amps
BIPOLAR = "N6784A"
_TRIPS = {
    0: "its over-voltage protection tripped",
    1: "its over-current protection tripped",
    2: "its mains failed",
    3: "it reached its power limit",
    4: "it is too hot",
    5: "it reached its power limit",
    6: "its negative over-voltage protection tripped",
    9: "it is inhibited",
    11: "its watchdog or another output's protection disabled it",
    12: "it oscillated",
}


class Module(BasicOutput):
    """One module. It reads a cell at rest by sourcing 0 A for a moment."""

    instrument: "N6700"
    step_a = 1e-5
    commands = Commands(
        on="OUTP ON,(@{port})",
        off="OUTP OFF,(@{port})",
        is_on="OUTP? (@{port})",
        set_current="CURR {current},(@{port})",
        get_current="CURR? (@{port})",
        measure_voltage="MEAS:VOLT? (@{port})",
        measure_current="MEAS:CURR? (@{port})",
    )

    def __init__(self, instrument: "N6700", port: str, sense: bool) -> None:
        super().__init__(instrument, port, sense)
        self._list = f"(@{port})"
        self._sinking = self._armed = False

    def check_direction(self, current_a: float) -> None:
        if self.setting and current_a * self.setting.current_a < 0:
            raise Refused("The current cannot change its direction while the output is on.")

    def current_command(self, current_a: float) -> str:
        return f"{self._current_header()} {current_a:.6f},{self._list}"

    def is_set_to(self, current_a: float) -> bool:
        return abs(self.ask_number(f"{self._current_header()}? {self._list}") - current_a) <= self.step_a

    def _current_header(self) -> str:
        return "CURR:LIM:NEG" if self._sinking else "CURR"

    def arm(self, setting: Setting) -> None:
        module = self.instrument.ask(f"SYST:CHAN:MOD? {self._list}", printable).strip('"')
        if module not in MODULES:
            raise Refused(f"Channel {self.port} holds an {module[:20]}, which is no source-measure module.")
        if peak_a(setting) > MODULES[module] or (setting.limit_v < 0 and module != BIPOLAR):
            raise Refused(f"Channel {self.port} holds an {module}, which cannot carry this step out.")
        self._sinking = setting.current_a < 0
        self._choose("EMUL", "PS4Q" if setting.limit_v < 0 else "PS2Q")
        self._choose("FUNC", "VOLT" if self._sinking else "CURR")
        # Low impedance would short the cell before the relays open, and a restart may select it.
        self._choose("OUTP:TMOD", "HIGHZ")
        self._choose("VOLT:SENS:SOUR", "EXT" if self.sense else "INT")
        self._send_setting("OUTP:PROT:CLE")  # with the output off, or this would restore its current
        self._send_setting("SENS:CURR:RANG:AUTO ON,")
        self._set_number("VOLT:PROT:REM", min(setting.ceiling_v + 0.5, TOP_V))
        if self._sinking:
            self._send_setting("VOLT:RANG 6,")
            self._send_setting("CURR:LIM:COUP OFF,")
            self._set_number("VOLT", setting.limit_v)
            self._set_number("CURR:LIM", LEAST_A)
        else:
            self._send_setting(f"CURR:RANG {int(MODULES[module]) if setting.peak_a else 1},")
            self._set_number("VOLT:LIM", min(setting.limit_v, TOP_V))
        self._set_number(self._current_header(), setting.current_a)
        self._armed = bool(setting.current_a)

    def _send_setting(self, start: str) -> None:
        self.instrument.set_twice(f"{start}{'' if start.endswith(',') else ' '}{self._list}")

    def _choose(self, header: str, word: str) -> None:
        if self.instrument.ask(f"{header}? {self._list}", printable) != word:
            self.instrument.set(f"{header} {word},{self._list}")
            if self.instrument.ask(f"{header}? {self._list}", printable) != word:
                raise self.instrument.refusal(f"The instrument did not take '{header} {word}'.")

    def _set_number(self, header: str, value: float) -> None:
        self.instrument.set(f"{header} {value:.6f},{self._list}")
        self.confirm(f"setting {header}", f"{header}? {self._list}", value, self.step_a)

    def switch_on(self) -> float:
        if self.setting and not self._armed:
            self.prepare(self.setting)  # a reading at rest came in between
        self.instrument.arm_watchdog()
        return super().switch_on()

    def came_on(self) -> bool:
        return self.ask_on() and not self._trips()

    def switch_off(self) -> float:
        off_s = super().switch_off()
        self.instrument.disarm_watchdog()
        return off_s

    def signed(self, current_a: float) -> float:
        return current_a

    def measure_voltage(self) -> float:
        if self.ask_on():
            return super().measure_voltage()
        prepared = self.setting
        self.prepare(Setting(0.0, TOP_V, TOP_V, 0.0))
        self.setting = prepared
        try:
            self._switch_on()
            return super().measure_voltage()
        finally:
            if self.instrument.link.is_open:
                self.switch_off()

    def _trips(self) -> str | None:
        return named_bits(self.instrument.ask(f"STAT:QUES:COND? {self._list}", register), _TRIPS)

    def diagnose(self) -> str | None:
        if trips := self._trips():
            return trips
        in_cv = self.instrument.ask(f"STAT:OPER:COND? {self._list}", register) & 1
        return IN_CONSTANT_VOLTAGE if in_cv else None


class N6700(Instrument):
    """The frame. Its watchdog disables every output, so it is armed only while one of ours is on."""

    identity_pattern = r"N670[0-5]"

    def __init__(self, wire: Wire) -> None:
        super().__init__(wire)
        self._modules: dict[str, Module] = {}

    def output(self, port: str, sense: bool = False) -> Output:
        self._modules[port] = Module(self, port, sense)
        return self._modules[port]

    def arm_watchdog(self) -> None:
        def arm() -> None:
            self.set(f"OUTP:PROT:WDOG:DEL {delay_s}")
            self.confirm("watchdog's delay", self.ask("OUTP:PROT:WDOG:DEL?", register), delay_s, 0)
            self.set_flag("OUTP:PROT:WDOG", True)

        delay_s = round(self.options.get("watchdog_s", WATCHDOG_S))
        self.carry_out(arm)

    def disarm_watchdog(self) -> None:
        if self.ask("OUTP:PROT:WDOG?", flag) and not any(it.ask_on() for it in self._modules.values()):
            self.set_twice("OUTP:PROT:WDOG OFF")


def _with_module(model: CyclerModel, options: Mapping[str, Any]) -> CyclerModel:
    module = options.get("module", DEFAULT_MODULE)
    safeguards = Safeguards(floor="hold", watchdog_s=options.get("watchdog_s", WATCHDOG_S))
    max_a = MODULES[module]
    rating = Rating(max_a, TOP_V, max_a * TOP_V, 0.001, senses=True, idle_wears=True, safeguards=safeguards)
    return replace(model, outputs={"1": replace(rating, reverses=module == BIPOLAR)})


MODEL = _with_module(
    CyclerModel(
        "keysight-n6700",
        "Keysight N6700 or N6705 with N678xA modules",
        frozenset({"source", "sink"}),
        N6700,
        accuracy={
            "current_setting": (Accuracy(0.0004, 0.0003, confirmed=False),),
            "current_reading": (Accuracy(0.0003, 0.00025, confirmed=False),),
            "voltage_reading": (Accuracy(0.00025, 0.0012, confirmed=False),),
        },
        options=frozenset({"module", "watchdog_s"}),
        unconfirmed=("that a voltage source with a negative current limit holds a discharge at its floor",),
        conversion_s=0.05,
        resolution_v=0.0001,
        resolution_a=0.0001,
        port_pattern="[1-4]",
        ratings_from="model",
        cautions=("If the computer dies, its watchdog disables every output of the frame, ours or not.",),
        keys={"module": matching("|".join(MODULES), "one of " + ", ".join(f'"{it}"' for it in MODULES))},
        adapt=_with_module,
    ),
    {},
)
