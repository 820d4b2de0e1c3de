"""Siglent SDL1020X and SDL1030X. Discharges run in battery mode, since Von only pauses them."""

from drivers.instrument import Instrument
from drivers.model import Accuracy, Model, Rating, Safeguards
from drivers.output import BasicLoad, Commands, cut_off_v, peak_a, smallest_range, timer_s
from drivers.replies import flag
from drivers.roles import Output, Setting

SAFEGUARDS = Safeguards(timer_s=86400, floor="off")


class Input(BasicLoad):
    """The load's input, in battery mode, which has a cut-off and a timer."""

    commands = Commands(
        on=":INP ON",
        off=":INP OFF",
        is_on=":INP?",
        set_current=":BATT:LEV {current}",
        get_current=":BATT:LEV?",
        measure_voltage="MEAS:VOLT?",
        measure_current="MEAS:CURR?",
    )
    sense_command = "SYST:SENS"

    def arm(self, setting: Setting) -> None:
        load = self.instrument
        if not load.ask(":BATT:FUNC?", flag):
            load.known.clear()
            load.set(":BATT:FUNC")
            if not load.ask(":BATT:FUNC?", flag):
                raise load.refusal("The load did not enter battery mode.")
        # Any Von could block the current before the voltage stop acts, and leave the input on.
        load.keep("mode", ":BATT:MODE CURR", ":VOLT:LEV:ON 0", ":BATT:CAP:STAT OFF", ":BATT:VOLT:STAT ON")
        load.set_twice(":SHOR OFF")  # somebody may have left it in short mode
        self.choose_sense()
        load.keep("amps", f":BATT:IRANG {smallest_range((5, 30), peak_a(setting))}")
        load.keep("volts", f":BATT:VRANG {smallest_range((36, 150), setting.ceiling_v)}")
        self.set_current(setting.current_a)
        load.set(f":BATT:VOLT {cut_off_v(setting):.3f}")
        self.confirm("cut-off", ":BATT:VOLT?", cut_off_v(setting), 0.001)
        if seconds := timer_s(setting.longest_s, SAFEGUARDS.timer_s):
            load.keep("timer", f":BATT:TIM {seconds}", ":BATT:TIM:STAT ON")
        else:
            load.keep("timer", ":BATT:TIM:STAT OFF")


class Sdl1020x(Instrument):
    """The driver for the SDL1020X and SDL1030X."""

    identity_pattern = r"SDL10[23]0X"

    def settle(self) -> None:
        self.ask("*OPC?", flag)  # a burst of settings gets garbled

    def output(self, port: str, sense: bool = False) -> Output:
        return Input(self, port, sense)


_CURRENT = (Accuracy(0.0005, 0.0025, 5, confirmed=False), Accuracy(0.0005, 0.015, 30, confirmed=False))

MODEL = Model(
    "siglent-sdl1020x",
    "Siglent SDL1020X electronic load",
    frozenset({"sink"}),
    Sdl1020x,
    outputs={"1": Rating(30, 150, 200, min_a=0.001, min_ohm=0.03, senses=True, safeguards=SAFEGUARDS)},
    resolution_v=0.001,
    resolution_a=0.001,
    accuracy={
        "current_setting": _CURRENT,
        "current_reading": _CURRENT,
        "voltage_reading": (
            Accuracy(0.0005, 0.0072, 36, confirmed=False),
            Accuracy(0.0005, 0.03, 150, confirmed=False),
        ),
    },
    unconfirmed=(":SHOR", ":BATT:FUNC?", ":BATT:LEV while the input is on", "*OPC? after each setting"),
)
