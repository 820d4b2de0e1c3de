"""The twin of the Rigol DP832 power supply, with its timer and its tied outputs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from sim.outputs import Supply
from sim.scpi import Call, Rejected, on_off, one_of
from sim.twins.supplies import ScpiSupply


@dataclass
class Timer:
    """The timer of one output of a DP832, as far as its first group."""

    volts: float = 1.0
    amps: float = 1.0
    seconds: int = 1
    groups: int = 1
    cycles: str = "N,1"
    end_state: str = "OFF"
    on: bool = False
    run: object = None  # stands for the count that is under way


class Dp832(ScpiSupply):
    """Rigol DP832. Its over-voltage protection acts as early as its data sheet allows."""

    identity = "RIGOL TECHNOLOGIES,DP832,{sn},00.01.14"
    ratings = ((32.0, 3.2), (32.0, 3.2), (5.3, 3.2))
    OVP_EARLY_V = 0.5
    volts = "{:.3f}".format
    amps = "{:.4f}".format

    def terminators(self, serial: bool) -> tuple[str, str]:
        return "\r\n" if serial else "\n", "\n"

    def build(self) -> None:
        super().build()
        self.on("APPLy", self.apply)
        self.on("OUTPut[:STATe]", lambda call: self.switch(self.supply(call), self.value(call).flag()))
        self.on("OUTPut[:STATe]?", lambda call: on_off(self.supply(call).now().on))
        self.on("MEASure:ALL[:DC]?", self.measure_all)
        for query in ("OUTPut:CVCC?", "OUTPut:MODE?"):
            self.on(query, lambda call: self.supply(call).now().mode)
        self.setting("OUTPut:OVP:VALue", "ovp_v", self.parse_ovp, lambda v: self.volts(v + self.OVP_EARLY_V))
        self.on("OUTPut:TRACk", self.track)
        self.on("OUTPut:TRACk?", lambda call: on_off(self.number(call) in self.tracking))
        self.on("SYSTem:ONOFFSync", lambda call: setattr(self, "in_sync", call.flag()))
        self.on("SYSTem:ONOFFSync?", lambda _: on_off(self.in_sync))
        self.keep("DELAY[:STATe]", False, Call.flag, on_off)
        self.timer_commands()
        self.setting("OUTPut:OCP:VALue", "ocp_a", lambda call: self.value(call).number(0.001, 3.3), self.amps)
        for kind in ("OV", "OC"):
            node = f"OUTPut:{kind}P"
            self.setting(
                node + "[:STATe]", f"{kind.lower()}p_on", lambda call: self.value(call).flag(), on_off
            )
            self.trip_commands(kind, node + ":QUES?", node + ":CLEAR", lambda yes: "YES" if yes else "NO")

    def reset(self) -> None:
        super().reset()
        for supply in self.supplies:
            supply.set_a = 3.0
        self.tracking: set[int] = set()
        self.in_sync = False
        self.timers = {supply: Timer() for supply in self.supplies}

    def track(self, call: Call) -> None:
        if self.number(call) == 3:
            raise Rejected(-221)
        (self.tracking.add if self.value(call).flag() else self.tracking.discard)(self.number(call))

    def switch(self, supply: Supply, on: bool) -> None:
        pair = self.supplies[:2]
        for each in pair if supply in pair and (self.tracking or self.in_sync) else [supply]:
            super().switch(each, on)
            self.run_timer(each)

    def timer_commands(self) -> None:
        def option(pattern: str, name: str, parse: Callable[[Call], object]) -> None:
            self.on(pattern, lambda call: setattr(self.idle_timer(), name, parse(call)))
            self.on(pattern + "?", lambda _: str(getattr(self.timer(), name)))

        option("TIMEr:GROUPs", "groups", lambda call: int(call.number(1, 2048)))
        option("TIMEr:CYCLEs", "cycles", lambda call: ",".join((call.word("N", "I"), *call.args[1:])))
        option("TIMEr:ENDState", "end_state", one_of("OFF", "LAST"))
        self.on("TIMEr:PARAmeter", self.set_group)
        self.on("TIMEr:PARAmeter?", self.show_group)
        self.on("TIMEr[:STATe]", self.switch_timer)
        self.on("TIMEr[:STATe]?", lambda _: on_off(self.timer().on))

    def timer(self) -> Timer:
        return self.timers[self.supplies[self.selected - 1].now()]

    def idle_timer(self) -> Timer:
        if (timer := self.timer()).on:
            raise Rejected(-221)
        return timer

    def set_group(self, call: Call) -> None:
        call.number(0, 0)
        values = self.parse_v(call.after(1)), self.parse_a(call.after(2)), int(call.after(3).number(1, 99999))
        timer = self.idle_timer()
        timer.volts, timer.amps, timer.seconds = values

    def show_group(self, _: Call) -> str:
        timer = self.timer()
        text = f"0,{timer.volts:.3f},{timer.amps:.4f},{timer.seconds};"
        return f"#9{len(text):09d}{text}"

    def switch_timer(self, call: Call) -> None:
        self.timer().on = call.flag()
        self.run_timer(self.supplies[self.selected - 1])

    def run_timer(self, supply: Supply) -> None:
        """The timer counts only while both it and its output are on."""
        timer = self.timers[supply]
        if not (timer.on and supply.now().on):
            timer.run = None
        elif timer.run is None:
            timer.run = object()
            supply.edit().set_v, supply.set_a = timer.volts, timer.amps
            if (timer.groups, timer.cycles) == (1, "N,1"):  # any other program is taken to run for ever
                end_s = self.site.clock() + timer.seconds
                supply.circuit.schedule(end_s, partial(self.end_timer, supply, timer.run))

    def end_timer(self, supply: Supply, run: object) -> None:
        timer = self.timers[supply]
        if timer.run is run:
            timer.on, timer.run = False, None
            if timer.end_state == "OFF":
                supply.switch(False)

    def number(self, call: Call) -> int:
        if call.channels:
            raise Rejected(-108)
        if call.args and call.args[0].startswith("CH"):
            return int(call.word("CH1", "CH2", "CH3")[2])
        return call.suffix or self.selected

    def value(self, call: Call) -> Call:
        return call.after(1) if call.arg().startswith("CH") else call

    def parse_ovp(self, call: Call) -> float:
        return self.value(call).number(0.01, 5.5 if self.number(call) == 3 else 33.0) - self.OVP_EARLY_V

    def apply(self, call: Call) -> None:
        self.select(self.number(call))
        volts = self.value(call)
        supply = self.holder(volts)
        supply.set_v, supply.set_a = self.parse_v(volts), self.parse_a(volts.after(1))

    def measure_v(self, call: Call) -> str:
        return f"{self.noisy(self.supply(call).measure_v(), 1e-4):.4f}"

    def measure_all(self, call: Call) -> str:
        volts, amps = self.measure_v(call), self.measure_a(call)
        return f"{volts},{amps},{float(volts) * float(amps):.3f}"
