"""A Keysight N6700 frame with four N678xA source-measure modules, and its watchdog."""

from functools import partial
from math import copysign, inf

from sim.cyclers.twin import WatchedTwin
from sim.outputs import Output, crossing
from sim.scpi import Call, Parser, Rejected, Scpi, between, digit, one_of

TOP_V = 6.12
FLOOR_V = -0.01  # of a current source, in a module that is not bipolar
AMPS = {"N6785A": 8.16, "N6786A": 8.16}
number = "{:+.6E}".format


class Module(Output):
    """A module. `on` is whether it drives, and `programmed` what it was last told."""

    frame: "N6700"

    def reset(self) -> None:
        super().reset()
        self.programmed = self.starved = False
        self.emulation, self.function, self.off_mode = "PS2Q", "VOLT", "LOWZ"
        self.limit_v, self.ovp_v, self.coupled = TOP_V, 22.0, True
        self.high_a, self.low_a = self.max_a, -self.max_a

    def asked_a(self) -> float:
        if self.function == "CURR":
            return self.set_a
        return self.low_a if self.set_v < self.circuit.probed_v() else self.high_a

    def regulate(self) -> float:
        if not self.on:
            self.mode = "UR"
            return 0.0
        if self.function == "VOLT":
            low_a, high_a = self._driven_a(self.low_a), self.high_a
            current_a = crossing(self._seen_v, self.set_v, low_a, high_a)
            self.mode = "CC" if current_a in (low_a, high_a) else "CV"
            return current_a
        current_a = self._driven_a(self.set_a)
        volts, floor_v = self._seen_v(current_a), -self.limit_v if self.emulation == "PS4Q" else FLOOR_V
        if floor_v <= volts <= self.limit_v:
            return current_a
        self.mode = "CV"  # it clamps, even if that takes all the current that it has
        held_v, other_a = min(max(volts, floor_v), self.limit_v), copysign(self.max_a, floor_v - volts)
        return crossing(self._seen_v, held_v, *sorted((current_a, other_a)))

    def cuts_out(self) -> bool:
        if self._present_v() > self.ovp_v:
            self.trip = "OV"
        self.starved = self.circuit.time_s >= self.frame.starves_s() - 1e-6
        return self.starved or super().cuts_out()

    def undisturbed_s(self) -> float:
        return self.frame.starves_s() - self.circuit.time_s


class N6700(Scpi, WatchedTwin):
    """The option `module` names the model of all four modules, which is the N6781A by default."""

    identity = "Keysight Technologies,N6705C,{sn},E.02.07"
    no_error = '+0,"No error"'

    def build(self) -> None:
        site = self.site
        self.module: str = site.options.get("module", "N6781A")
        top_a, lowest_v = AMPS.get(self.module, 3.06), -TOP_V if self.module == "N6784A" else 0.0
        self.modules = [Module(site.name, str(n), site.spare_circuit(), top_a, TOP_V) for n in (1, 2, 3, 4)]
        for module in self.modules:
            module.frame, self.outputs[module.port] = self, module
        self.fed_s = site.clock()
        self.on("SYSTem:CHANnel[:COUNt]?", lambda _: "+4")
        self.on("SYSTem:CHANnel:MODel?", lambda call: self.holder(call).frame.module)
        self.setting("[SOURce]:EMULation", "emulation", one_of("PS2Q"))
        self.on("[SOURce]:EMULation", self._emulate)
        self.setting("[SOURce]:FUNCtion", "function", one_of("CURRent", "VOLTage"))
        self.setting("OUTPut[:STATe]:TMODe", "off_mode", one_of("HIGHZ", "LOWZ"))
        self.setting("[SOURce]:CURRent[:LEVel]", "set_a", between(-top_a, top_a), number)
        self.setting("[SOURce]:VOLTage[:LEVel]", "set_v", between(lowest_v, TOP_V), number)
        self.setting("[SOURce]:VOLTage:LIMit[:POSitive]", "limit_v", between(0, TOP_V), number)
        self.setting("[SOURce]:VOLTage:PROTection:REMote[:POSitive]", "ovp_v", between(0, 22), number)
        self.setting("[SOURce]:CURRent:LIMit:COUPle", "coupled", Call.flag, digit)
        for node, name, parse in (
            ("[:POSitive]", "high_a", between(0, top_a)),
            (":NEGative", "low_a", between(-top_a, 0)),
        ):
            self.setting("[SOURce]:CURRent:LIMit" + node, name, parse, number)
            self.on("[SOURce]:CURRent:LIMit" + node, partial(self._limit, name, parse))
        self.setting(
            "[SOURce]:VOLTage:SENSe:SOURce",
            "remote_sense",
            lambda call: call.word("INTernal", "EXTernal") == "EXT",
            lambda remote: "EXT" if remote else "INT",
        )
        self.keep("[SOURce]:CURRent:RANGe", top_a, between(0, top_a), number)
        self.keep("[SOURce]:VOLTage:RANGe", TOP_V, between(0, 20.4), number)
        self.keep("SENSe:CURRent[:DC]:RANGe:AUTO", False, Call.flag, digit)
        self.on("OUTPut[:STATe]", self._switch)
        self.on("OUTPut[:STATe]?", lambda call: digit(self._is_programmed(self.holder(call).now())))
        self.on("OUTPut:PROTection:CLEar", self._clear_trip)
        self.on("OUTPut:PROTection:WDOG[:STATe]", lambda call: setattr(self, "watching", call.flag()))
        self.on("OUTPut:PROTection:WDOG[:STATe]?", lambda _: digit(self.watching))
        self.on("OUTPut:PROTection:WDOG:DELay", lambda call: setattr(self, "delay_s", call.number(1, 3600)))
        self.on("OUTPut:PROTection:WDOG:DELay?", lambda _: number(self.delay_s))
        self.on("MEASure:VOLTage[:DC]?", self._measure_v)
        self.on("MEASure:CURRent[:DC]?", lambda call: number(self.noisy(self.holder(call).measure_a(), 2e-6)))
        self.on(
            "STATus:OPERation:CONDition?",
            lambda call: {"CV": "+1", "CC": "+2", "UR": "+4"}[self.holder(call).now().mode],
        )
        self.on("STATus:QUEStionable:CONDition?", self._questionable)

    def reset(self) -> None:
        self.watching, self.delay_s = False, 60.0
        super().reset()

    def answer(self, message: str) -> str | None:
        if self.watching:
            for module in self.modules:
                module.now()  # a watchdog that is already due must not be saved by this message
        self.fed_s = self.site.clock()
        return super().answer(message)

    def starves_s(self) -> float:
        return self.watchdog_due_s(self.fed_s, self.delay_s) if self.watching else inf

    def holder(self, call: Call) -> Module:
        if len(call.channels) != 1 or not 1 <= call.channels[0] <= 4:
            raise Rejected(-222 if call.channels else -109)
        return self.modules[call.channels[0] - 1].edit()

    def _emulate(self, call: Call) -> None:
        emulation = call.word("PS2Q", "PS4Q") if self.module == "N6784A" else call.word("PS2Q")
        module = self.holder(call)
        module.reset()
        module.emulation = emulation

    def _limit(self, name: str, parse: Parser, call: Call) -> None:
        module, limit_a = self.holder(call), parse(call)
        if module.coupled:
            module.low_a, module.high_a = -abs(limit_a), abs(limit_a)
        setattr(module, name, limit_a)

    def _is_programmed(self, module: Module) -> bool:
        return module.on or (module.programmed and (module.starved or module.trip is not None))

    def _switch(self, call: Call) -> None:
        module = self.holder(call)
        module.programmed = call.flag()
        if module.on and not module.programmed and module.off_mode == "LOWZ":
            # It drives the output to 0 V before its relays open.
            settings, module.function, module.set_v = (module.function, module.set_v), "VOLT", 0.0
            limit_a, module.low_a = module.low_a, -module.max_a
            module.now().edit()
            (module.function, module.set_v), module.low_a = settings, limit_a
        module.switch(module.programmed and not module.starved and module.trip is None)

    def _clear_trip(self, call: Call) -> None:
        module = self.holder(call)
        restores, module.trip, module.starved = self._is_programmed(module), None, False
        module.switch(restores)

    def _measure_v(self, call: Call) -> str:
        module = self.holder(call).now()
        return number(self.noisy(module.measure_v() if module.on else 0.0, 2e-5))

    def _questionable(self, call: Call) -> str:
        module = self.holder(call).now()
        return f"{(module.trip is not None) + 2048 * module.starved:+d}"
