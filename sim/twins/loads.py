"""Twins of the electronic loads that speak SCPI."""

from collections.abc import Callable
from math import inf

from sim.outputs import Load
from sim.scpi import Call, Rejected, Scpi, between, digit, one_of
from sim.twins.supplies import LEVEL

FUNCTIONS = ("CURRent", "VOLTage", "POWer", "RESistance")
whole = "{:.0f}".format


class ShortingLoad(Load):
    """A load with a short mode, in which it draws all that it can, whatever else is set."""

    def reset(self) -> None:
        super().reset()
        self.short = False

    def asked_a(self) -> float:
        return -self.max_a if self.short else super().asked_a()


class ScpiLoad(Scpi):
    """The commands that the SCPI loads have in common."""

    ranges_a: tuple[float, ...]
    max_v: float
    max_w: float
    min_ohm: float
    clamps = False  # a level above the range, rather than refusing it
    decimals = 4  # of a current setting
    number: Callable[[float], str] = "{:.6f}".format

    def build(self) -> None:
        site = self.site
        self.load = self.outputs["1"] = ShortingLoad(
            site.name, "1", site.spare_circuit(), self.ranges_a[-1], self.max_v
        )
        self.load.max_w, self.load.min_ohm = self.max_w, self.min_ohm
        self.parse_v = between(0, self.max_v, 3)
        self.on("MEASure[:SCALar]:VOLTage[:DC]?", self.measure_v)
        self.on("MEASure[:SCALar]:CURRent[:DC]?", self.measure_a)
        self.commands()

    def commands(self) -> None:
        raise NotImplementedError

    def holder(self, call: Call) -> Load:
        return self.load.edit()

    def measure_v(self, _: Call) -> str:
        return f"{self.noisy(self.load.measure_v(), 5e-5):.6f}"

    def measure_a(self, _: Call) -> str:
        return f"{abs(self.noisy(self.load.measure_a(), 5e-6)):.6f}"

    def switch(self, call: Call) -> None:
        """Switching on forgets an old trip."""
        if call.flag():
            self.load.edit().trip = None
        self.load.switch(call.flag())

    def input_commands(self) -> None:
        self.on("[SOURce]:INPut[:STATe]", self.switch)
        self.on("[SOURce]:INPut[:STATe]?", lambda _: digit(self.load.now().on))

    def level_commands(self, level: str, name: str, span: str, span_name: str) -> None:
        """A current and its range. A range too small for the level moves the level."""

        def parse_level(call: Call) -> float:
            return round(call.number(0, getattr(self.load, span_name), clamp=self.clamps), self.decimals)

        def parse_range(call: Call) -> float:
            range_a = call.range(self.ranges_a)
            setattr(self.load.edit(), name, min(getattr(self.load, name), range_a))
            return range_a

        self.setting(level, name, parse_level, self.number)
        self.setting(span, span_name, parse_range, "{:g}".format)

    def protection_commands(self) -> None:
        for node, name, level, top in (
            ("CURRent", "ocp_on", "ocp_a", 1.1 * self.load.max_a),
            ("POWer", "opp_on", "opp_w", self.max_w),
        ):
            self.setting(f"[SOURce]:{node}:PROTection:STATe", name, Call.flag, digit)
            self.setting(f"[SOURce]:{node}:PROTection[:LEVel]", level, between(0, top), self.number)
            self.keep(f"[SOURce]:{node}:PROTection:DELay", 0.0, between(0, 60), self.number)

    def trip_bits(self) -> int:
        trip = self.load.now().trip
        return 0 if trip is None else 1 << 13 | 1 << {"OC": 1, "OP": 3, "OV": 12}[trip]


class Sdl1020x(ScpiLoad):
    """Siglent SDL1020X. It serves one client, and garbles a setting that follows another too soon."""

    identity = "Siglent Technologies,SDL1020X,{sn},1.1.1.23R4"
    one_client = True
    no_error = "+0, No error"
    separator = ""
    ranges_a, max_v, max_w, min_ohm = (5.0, 30.0), 150.0, 200.0, 0.025
    clamps = True
    decimals = 3
    number = "{:.3f}".format
    SETTING_S = 0.03

    def commands(self) -> None:
        self.busy_until_s = -inf
        self.input_commands()
        self.protection_commands()
        self.setting("[SOURce]:SHORt[:STATe]", "short", Call.flag, digit)
        self.on("[SOURce]:FUNCtion", self.set_function)
        names = {function[:3]: function.upper() for function in FUNCTIONS}
        self.on("[SOURce]:FUNCtion?", lambda _: names[self.load.function[:3]])
        self.level_commands(
            "[SOURce]:CURRent[:LEVel][:IMMediate]", "set_a", "[SOURce]:CURRent:IRANGe", "range_a"
        )
        self.setting("SYSTem:SENSe[:STATe]", "remote_sense", Call.flag, digit)
        self.setting("[SOURce]:VOLTage[:LEVel]:ON", "von_v", self.parse_v, self.number)
        self.setting("[SOURce]:VOLTage:LATCh[:STATe]", "von_latch", Call.flag, digit)

        battery = "[SOURce]:BATTery"
        for node in ("[SOURce]:CURRent", battery):
            self.keep(node + ":VRANGe", 150, lambda call: call.range((36, 150)), whole)
        self.on(battery + ":FUNC", self.enter_battery)
        self.on(battery + ":FUNC?", lambda _: digit(self.load.battery))
        self.keep(battery + ":MODE", "CURR", one_of("CURRent"), lambda mode: names[mode[:3]])
        self.level_commands(battery + ":LEVel", "battery_a", battery + ":IRANGe", "battery_range_a")
        for node, name, parse, show in (
            (":VOLTage", "stop_v", self.parse_v, self.number),
            (":CAPability", "stop_mah", between(0, 999999, 0, clamp=True), whole),
            (":TIMer", "stop_s", between(0, 86400, 0, clamp=True), whole),
        ):
            self.setting(battery + node, name, parse, show)
            self.setting(battery + node + ":STATe", name + "_on", Call.flag, digit)
        self.on(battery + ":DISCHArg:CAPability?", lambda _: str(int(self.load.now().passed_ah * 1000)))
        self.on(battery + ":DISCHArg:TIMer?", lambda _: str(int(self.load.now().on_s)))

    def set_function(self, call: Call) -> None:
        function, load = call.word(*FUNCTIONS), self.load.edit()
        load.function, load.battery = function, False
        load.switch(False)

    def enter_battery(self, call: Call) -> None:
        if call.args:
            raise Rejected(-108)
        self.load.switch(False)
        self.load.edit().battery = True

    def connected(self) -> None:
        self.busy_until_s = -inf

    def answer(self, message: str) -> str | None:
        if "?" in message:
            self.busy_until_s = -inf  # the reply comes only when the last setting is done
        elif (now_s := self.site.clock()) < self.busy_until_s:
            self.report(Rejected(-113), message[2:])
            return None
        else:
            self.busy_until_s = now_s + self.SETTING_S * self.pace
        return super().answer(message)

    def error_text(self, error: Rejected, message: str) -> str:
        return f"{error.code},{error.text},{message.strip()}\n"


class Dl3021(ScpiLoad):
    """Rigol DL3021. It sends a stray line after each measurement, as one real unit does."""

    identity = "RIGOL TECHNOLOGIES,DL3021,{sn},00.01.05.00.01"
    ranges_a, max_v, max_w, min_ohm = (4.0, 40.0), 150.0, 200.0, 0.025

    def terminators(self, serial: bool) -> tuple[str, str]:
        return "\r\n" if serial else "\n", "\n"

    def commands(self) -> None:
        self.input_commands()
        names = {"CURR": "CC", "VOLT": "CV", "POW": "CP", "RES": "CR"}
        self.setting("[SOURce]:FUNCtion", "function", one_of(*FUNCTIONS), names.__getitem__)
        self.setting(
            "[SOURce]:FUNCtion:MODE",
            "battery",
            lambda call: call.word("FIXed", "BATTery") == "BATT",
            lambda battery: "BATT" if battery else "FIX",
        )
        current, battery = "[SOURce]:CURRent", "[SOURce]:BATTary"
        self.level_commands(current + "[:LEVel][:IMMediate]", "set_a", current + ":RANGe", "range_a")
        self.level_commands(
            battery + "[:LEVel][:IMMediate]", "battery_a", battery + ":RANGe", "battery_range_a"
        )
        self.setting("[SOURce]:SENSe", "remote_sense", Call.flag, digit)
        self.setting(current + ":VON", "von_v", self.parse_v, self.number)
        self.setting(current + ":VLIMt", "ceiling_v", between(0, 155), self.number)
        self.setting(current + ":ILIMt", "ocp_a", between(0, 70), self.number)
        self.setting(battery + ":VON", "battery_von_v", self.parse_v, self.number)
        for node, enable, name, parse in (
            (":VSTop", ":VENabstop", "stop_v", self.parse_v),
            (":CSTop", ":CENabstop", "stop_mah", between(0, 999999)),
            (":TIMestop", ":TENabstop", "stop_s", between(0, 999999)),
        ):
            self.setting(battery + node, name, parse, self.number)
            self.setting(battery + enable, name + "_on", Call.flag, digit)
        self.on("MEASure:CAPability?", lambda _: self.number(self.load.now().passed_ah * 1000))
        self.on("MEASure:WATThours?", lambda _: self.number(self.load.now().passed_wh))
        self.on("STATus:QUEStionable:CONDition?", lambda _: str(self.trip_bits()))

    def reset(self) -> None:
        super().reset()
        self.load.ocp_on, self.load.ocp_a, self.load.battery_von_v = True, 70.0, 0.0

    def measure_v(self, call: Call) -> str:
        return super().measure_v(call) + "\n0"

    def measure_a(self, call: Call) -> str:
        return super().measure_a(call) + "\n0"

    def error_text(self, error: Rejected, message: str) -> str:
        detail = "; keyword cannot be found" if error.code == -113 else ""
        return f'{error.code},"{error.text}{detail}"'


class Bk8600(ScpiLoad):
    """B&K Precision 8600. Clearing a trip can switch the input back on."""

    identity = "B&K Precision, 8600, {sn}, 1.36-1.41"
    no_error = "0, No Error"
    error_depth = 10
    ranges_a, max_v, max_w, min_ohm = (3.0, 30.0), 120.0, 150.0, 0.00625

    def commands(self) -> None:
        self.input_commands()
        self.protection_commands()
        self.accept("SYSTem:REMote", "SYSTem:LOCal")
        self.setting("[SOURce]:INPut:SHORt[:STATe]", "short", Call.flag, digit)
        self.keep("[SOURce]:FUNCtion:MODE", "FIX", one_of("FIXed"))
        self.setting("[SOURce]:FUNCtion", "function", one_of(*FUNCTIONS))
        self.level_commands("[SOURce]:CURRent" + LEVEL, "set_a", "[SOURce]:CURRent:RANGe", "range_a")
        self.on("FETCh:VOLTage[:DC]?", self.measure_v)
        self.on("FETCh:CURRent[:DC]?", self.measure_a)
        self.setting("[SOURce]:REMote:SENSe[:STATe]", "remote_sense", Call.flag, digit)
        self.setting("[SOURce]:VOLTage[:LEVel]:ON", "von_v", self.parse_v, self.number)
        self.setting("[SOURce]:VOLTage:LATCh[:STATe]", "von_latch", Call.flag, digit)
        self.setting("[SOURce]:INPut:TIMer[:STATe]", "timer_on", Call.flag, digit)
        self.setting("[SOURce]:INPut:TIMer:DELay", "timer_s", between(1, 60000), self.number)
        self.on("[SOURce]:PROTection:CLEar", self.clear_trip)
        self.on("STATus:QUEStionable:CONDition?", self.condition)

    def reset(self) -> None:
        super().reset()
        self.load.von_latch = True
        self.wanted_on = False

    def switch(self, call: Call) -> None:
        if call.flag() and self.load.now().trip:
            raise Rejected(-221)
        self.wanted_on = call.flag()
        self.load.switch(self.wanted_on)

    def clear_trip(self, _: Call) -> None:
        if self.load.edit().trip:
            self.load.trip = None
            self.load.switch(self.wanted_on)

    def condition(self, _: Call) -> str:
        above_von = self.load.now().circuit.far_v() > self.load.von_v + 1e-5
        return str(self.trip_bits() | above_von << 14)

    def error_text(self, error: Rejected, message: str) -> str:
        return f"{error.code}, {error.text}"


class Keithley2380(Bk8600):
    """Keithley 2380, taken to have the 8600's commands."""

    identity = "Keithley Instruments, 2380-120-60, {sn}, 1.00-1.00"
    ranges_a, max_w = (6.0, 60.0), 250.0
