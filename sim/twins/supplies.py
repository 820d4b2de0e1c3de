"""Twins of the power supplies that speak SCPI, apart from the DP832."""

from collections.abc import Callable

from sim.outputs import Supply
from sim.scpi import Call, Rejected, Scpi, between, digit, one_of

LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"
CONDITION = "STATus:QUEStionable:INSTrument:ISUMmary#:CONDition?"


class DelayedSupply(Supply):
    """An output whose trip in constant current comes only after a delay, which a new setting restarts."""

    def reset(self) -> None:
        super().reset()
        self.guarded, self.delay_s = False, 0.0
        self._counted_from = (0.0, 0.0, 0.0)  # its time on when the count began, and the settings then

    def _left_s(self) -> float:
        if self._counted_from[1:] != (self.set_v, self.set_a) or self.on_s < self._counted_from[0]:
            self._counted_from = (self.on_s, self.set_v, self.set_a)
        return self._counted_from[0] + self.delay_s - self.on_s

    def undisturbed_s(self) -> float:
        return self._left_s() if self.guarded and self.mode == "CC" else super().undisturbed_s()

    def cuts_out(self) -> bool:
        self.trips_in_cc = self.guarded and self._left_s() <= 1e-6
        return super().cuts_out()


class ScpiSupply(Scpi):
    """The commands that the SCPI supplies have in common."""

    ratings: tuple[tuple[float, float], ...]  # each output's volts and amps
    min_a = 0.0
    kind = Supply
    volts: Callable[[float], str]
    amps: Callable[[float], str]

    def build(self) -> None:
        self.supplies = [
            self.kind(self.site.name, str(number), self.site.spare_circuit(), max_a, max_v)
            for number, (max_v, max_a) in enumerate(self.ratings, 1)
        ]
        self.outputs.update((supply.port, supply) for supply in self.supplies)
        self.accept("SYSTem:REMote", "SYSTem:LOCal")
        self.on("INSTrument:NSELect", lambda call: self.select(int(call.number(1, len(self.supplies)))))
        self.on("INSTrument:NSELect?", lambda _: str(self.selected))
        self.setting("[SOURce#]:VOLTage" + LEVEL, "set_v", self.parse_v, self.volts)
        self.setting("[SOURce#]:CURRent" + LEVEL, "set_a", self.parse_a, self.amps)
        self.on("OUTPut[:STATe]", lambda call: self.switch(self.supply(call), call.flag()))
        self.on("OUTPut[:STATe]?", lambda call: digit(self.supply(call).now().on))
        self.on("MEASure[:SCALar]:VOLTage[:DC]?", self.measure_v)
        self.on("MEASure[:SCALar]:CURRent[:DC]?", self.measure_a)

    def reset(self) -> None:
        super().reset()
        self.selected = 1

    def select(self, number: int) -> None:
        self.selected = number

    def number(self, call: Call) -> int:
        """The output that a command is for."""
        return self.selected

    def supply(self, call: Call) -> Supply:
        number = self.number(call)
        if not 1 <= number <= len(self.supplies):
            raise Rejected(-222)
        return self.supplies[number - 1]

    def holder(self, call: Call) -> Supply:
        return self.supply(call).edit()

    def parse_v(self, call: Call) -> float:
        return round(call.number(0, self.supply(call).max_v), 3)

    def parse_a(self, call: Call) -> float:
        return round(call.number(self.min_a, self.supply(call).max_a), 4)

    def switch(self, supply: Supply, on: bool) -> None:
        supply.switch(on and supply.now().trip is None)

    def measure_v(self, call: Call) -> str:
        return self.volts(round(self.noisy(self.supply(call).measure_v(), 1e-4), 4))

    def measure_a(self, call: Call) -> str:
        return self.amps(round(self.noisy(self.supply(call).measure_a(), 4e-6), 5))

    def condition(self, call: Call) -> str:
        supply = self.supply(call).now()
        return str({"UR": 0, "CC": 1, "CV": 2}[supply.mode])

    def trip_commands(
        self, kind: str, tripped: str, clear: str, show: Callable[[object], str] = digit
    ) -> None:
        self.on(tripped, lambda call: show(self.supply(call).now().trip == kind))
        self.on(clear, lambda call: self.clear_trip(self.holder(call), kind))

    def clear_trip(self, supply: Supply, kind: str) -> None:
        if supply.trip == kind:
            supply.trip = None


class E36312a(ScpiSupply):
    """Keysight E36312A. Clearing a trip can switch the output back on."""

    identity = "Keysight Technologies,E36312A,{sn},2.1.0-1.0.4-1.12"
    no_error = '+0,"No error"'
    ratings = ((6.18, 5.15), (25.75, 1.03), (25.75, 1.03))
    min_a = 0.001
    kind = DelayedSupply
    volts = amps = "{:+.8E}".format

    def build(self) -> None:
        super().build()
        self.on(CONDITION, self.condition)
        self.setting(
            "[SOURce]:VOLTage:SENSe[:SOURce]",
            "remote_sense",
            lambda call: call.word("INTernal", "EXTernal") == "EXT",
            lambda remote: "EXT" if remote else "INT",
        )
        self.setting("[SOURce]:VOLTage:PROTection[:LEVel]", "ovp_v", self.parse_ovp, self.volts)
        self.setting("[SOURce]:CURRent:PROTection:STATe", "guarded", Call.flag, digit)
        self.setting("[SOURce]:CURRent:PROTection:DELay[:TIME]", "delay_s", between(0, 3600), self.volts)
        self.keep("[SOURce]:CURRent:PROTection:DELay:STARt", "SCH", one_of("SCHange"))
        self.on("OUTPut[:STATe]:COUPle:CHANnel", self.couple)
        self.on("OUTPut[:STATe]:COUPle:CHANnel?", lambda _: ",".join(self.coupled) or "NONE")
        self.on("OUTPut:PAIR", lambda call: setattr(self, "pair", call.word("OFF", "PARallel", "SERies")))
        self.on("OUTPut:PAIR?", lambda _: self.pair)
        self.on("OUTPut:TRACk[:STATe]", lambda call: setattr(self, "tracks", call.flag()))
        self.on("OUTPut:TRACk[:STATe]?", lambda _: digit(self.tracks))
        for kind, node in (("OV", "[SOURce]:VOLTage:PROTection"), ("OC", "[SOURce]:CURRent:PROTection")):
            self.trip_commands(kind, node + ":TRIPped?", node + ":CLEar")

    def reset(self) -> None:
        super().reset()
        self.wanted_on: set[Supply] = set()
        self.coupled: tuple[str, ...] = ()
        self.pair, self.tracks = "OFF", False
        for supply, set_a in zip(self.supplies, (5.0, 1.0, 1.0), strict=True):
            supply.set_a, supply.ovp_on = set_a, True

    def number(self, call: Call) -> int:
        if len(call.channels) > 1:
            raise Rejected(-108)
        return call.channels[0] if call.channels else call.suffix or self.selected

    def couple(self, call: Call) -> None:
        every = ("CH1", "CH2", "CH3")
        names = [call.after(index).word("NONE", "ALL", *every) for index in range(len(call.args) or 1)]
        self.coupled = tuple(name for name in every if name in names or "ALL" in names)

    def tied(self, supply: Supply) -> list[Supply]:
        """This output, and those that switch with it."""
        groups = [self.coupled, ("CH2", "CH3") if self.pair != "OFF" or self.tracks else ()]
        names = {name for group in groups if f"CH{supply.port}" in group for name in group}
        return [each for each in self.supplies if each is supply or f"CH{each.port}" in names]

    def parse_ovp(self, call: Call) -> float:
        return call.number(0.5 if self.number(call) == 1 else 1.5, 1.1 * self.supply(call).max_v)

    def switch(self, supply: Supply, on: bool) -> None:
        if on and supply.now().trip:
            raise Rejected(729, "Not allowed to enable output")
        for each in self.tied(supply):
            (self.wanted_on.add if on else self.wanted_on.discard)(each)
            each.switch(on)

    def clear_trip(self, supply: Supply, kind: str) -> None:
        if supply.trip == kind:
            supply.trip = None
            supply.switch(supply in self.wanted_on)


class E36313a(E36312a):
    """Keysight E36313A."""

    identity = "Keysight Technologies,E36313A,{sn},2.1.0-1.0.4-1.12"
    ratings = ((6.18, 10.3), (25.75, 2.06), (25.75, 2.06))


class Hmp4040(ScpiSupply):
    """Rohde & Schwarz HMP4040. Every command is for the selected output, whichever client selected it."""

    identity = "ROHDE&SCHWARZ,HMP4040,{sn},HW50020003/SW2.62"
    ratings = ((32.05, 10.01),) * 4
    TOTAL_W = 384.0
    min_a = 0.001
    volts = "{:.3f}".format
    amps = "{:.4f}".format

    def build(self) -> None:
        super().build()
        names = one_of(*(f"OUT{p}{number}" for number in range(1, 5) for p in ("", "P", "PUT")))
        self.on("INSTrument[:SELect]", lambda call: self.select(int(names(call)[-1])))
        self.on("INSTrument[:SELect]?", lambda _: f"OUTP{self.selected}")
        self.on("OUTPut:SELect", lambda call: self.arm(self.supply(call), call.flag()))
        self.on("OUTPut:SELect?", lambda call: digit(self.supply(call) in self.armed))
        self.on("OUTPut:GENeral", lambda call: self.switch_armed(call.flag()))
        self.on("OUTPut:GENeral?", lambda _: digit(self.general))
        self.on(CONDITION, self.condition)
        node = "[SOURce]:VOLTage:PROTection"
        self.setting(node + "[:LEVel]", "ovp_v", between(0.1, 32.5, 2), self.volts)
        self.trip_commands("OV", node + ":TRIPped?", node + ":CLEar")
        self.setting("FUSE[:STATe]", "trips_in_cc", Call.flag, digit)
        self.on("FUSE:TRIPped?", lambda call: digit(self.supply(call).now().trip == "OC"))

    def reset(self) -> None:
        super().reset()
        self.armed: list[Supply] = []
        self.general = False
        for supply in self.supplies:
            supply.set_v, supply.set_a, supply.ovp_on, supply.ovp_v = 1.0, 1.0, True, 32.5

    def number(self, call: Call) -> int:
        if call.channels:
            raise Rejected(-108)
        return call.suffix or self.selected

    def arm(self, supply: Supply, armed: bool) -> None:
        self.armed = [each for each in self.armed if each is not supply] + [supply] * armed
        if armed:
            self.clear_trip(supply.edit(), "OC")  # the fuse has no command that clears it
        super().switch(supply, armed and self.general)

    def switch_armed(self, on: bool) -> None:
        self.general = on
        for supply in self.armed:
            super().switch(supply, on)

    def switch(self, supply: Supply, on: bool) -> None:
        if on and sum(it.set_v * it.set_a for it in self.supplies if it.on or it is supply) > self.TOTAL_W:
            raise Rejected(-221)
        self.arm(supply, on)
        self.switch_armed(bool(self.armed) and (on or self.general))
