"""B&K Precision 8600, which is also the ITECH IT8800, and the Keithley 2380."""

from collections.abc import Mapping
from typing import Any

from drivers.instrument import Instrument
from drivers.model import Model, Rating, Safeguards
from drivers.output import BasicLoad, Commands, cut_off_v, named_bits, peak_a, timer_s
from drivers.replies import register
from drivers.roles import Output, Refused, Setting

# Below Von it stops until the cell recovers, so it holds that voltage.
SAFEGUARDS = Safeguards(timer_s=60000, floor="hold")
TRIPS = {
    1: "over-current trip",
    3: "over-power trip",
    4: "over-temperature trip",
    12: "over-voltage trip",
    13: "protective shutdown",
}


class PlainInput(BasicLoad):
    """The load's input, driven only by commands from Keithley's examples. It arms no cut-off or timer."""

    commands = Commands(
        on="INP ON",
        off="INP OFF",
        is_on="INP?",
        set_current="CURR {current}",
        get_current="CURR?",
        measure_voltage="MEAS:VOLT?",
        measure_current="MEAS:CURR?",
    )

    def arm(self, setting: Setting) -> None:
        if self.sense:
            raise Refused("Remote sense cannot be chosen with basic_commands = true.")
        self.instrument.set_twice("FUNC CURR")
        self.set_current(setting.current_a)


class Input(PlainInput):
    """The load's input, with its range, remote sense, cut-off voltage and timer."""

    sense_command = "REM:SENS"

    def arm(self, setting: Setting) -> None:
        load = self.instrument
        load.set_twice("CURR 0")  # or a smaller range would move the level to its top
        if self.diagnose():
            load.set_twice("PROT:CLE")  # this can put the input back on
            self.switch_off()
        # With the latch on, which is the reset state, it would sink below Von.
        load.keep("mode", "FUNC:MODE FIX", "VOLT:LATC OFF")
        load.set_twice("FUNC CURR", "INP:SHOR OFF")  # somebody may have left it in short mode
        self.choose_sense()
        load.keep("range", f"CURR:RANG {peak_a(setting):.4f}")
        self.set_current(setting.current_a)
        load.set(f"VOLT:ON {cut_off_v(setting):.3f}")
        self.confirm("cut-off", "VOLT:ON?", cut_off_v(setting), 0.01)
        if seconds := timer_s(setting.longest_s, SAFEGUARDS.timer_s):
            load.keep("timer", f"INP:TIM:DEL {seconds}", "INP:TIM 1")
        else:
            load.keep("timer", "INP:TIM 0")

    def diagnose(self) -> str | None:
        return named_bits(self.instrument.ask("STAT:QUES:COND?", register), TRIPS)


class Bk8600(Instrument):
    """The driver for the B&K 8600 and ITECH IT8800."""

    identity_pattern = r",\s*(86[0-9]{2}B?|IT88[0-9]{2}\w*)\s*,"

    def set_up(self) -> None:
        self.set_twice("SYST:REM")

    def output(self, port: str, sense: bool = False) -> Output:
        return (PlainInput if self.options.get("basic_commands") else Input)(self, port, sense)


class Keithley2380(Bk8600):
    """The driver for the Keithley 2380, which takes the 8600's commands."""

    identity_pattern = r"KEITHLEY[^,]*,[^,]*2380"


def _safeguards_for(options: Mapping[str, Any]) -> Safeguards:
    return Safeguards() if options.get("basic_commands") else SAFEGUARDS


BK_8600 = Model(
    "bk-8600",
    "B&K Precision 8600 electronic load",
    frozenset({"sink"}),
    Bk8600,
    outputs={"1": Rating(30, 120, 150, min_a=0.001, min_ohm=0.04, senses=True, safeguards=SAFEGUARDS)},
    resolution_a=0.001,
    unconfirmed=("VOLT:LATC OFF", "PROT:CLE", "INP:TIM", "INP:SHOR"),
)

KEITHLEY_2380 = Model(
    "keithley-2380",
    "Keithley 2380-120-60 electronic load",
    frozenset({"sink"}),
    Keithley2380,
    outputs={"1": Rating(60, 120, 250, min_a=0.001, min_ohm=0.03, senses=True, safeguards=SAFEGUARDS)},
    resolution_a=0.001,
    safeguards_for=_safeguards_for,
    options=frozenset({"basic_commands", "identity"}),
    unconfirmed=(
        "the reply to *IDN?",
        "CURR:RANG",
        "REM:SENS",
        "VOLT:ON",
        "VOLT:LATC OFF",
        "PROT:CLE",
        "INP:TIM",
        "INP:SHOR",
        "STAT:QUES:COND?",
        "SYST:ERR?",
    ),
)
