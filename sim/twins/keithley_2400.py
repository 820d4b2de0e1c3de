"""The twin of the Keithley 2400 source-measure unit."""

from functools import partial

from sim.scpi import Call, Rejected, between, digit, one_of
from sim.twins.smus import FUNCTIONS, OFF_STATES, Smu, number


class Keithley2400(Smu):
    """Keithley 2400. It refuses to take a reading while its output is off."""

    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,{sn},C32"
    error_depth = 10
    ELEMENTS = ("VOLT", "CURR", "RES", "TIME", "STAT")
    NOT_MEASURED = 9.91e37

    def terminators(self, serial: bool) -> tuple[str, str]:
        return ("\r", "\r") if serial else ("\n", "\n")

    def build(self) -> None:
        super().build()
        self.unit.off_limit = 0.005
        self.setting(
            "OUTPut#:SMODe",
            "off_states",
            lambda call: dict.fromkeys(("CURR", "VOLT"), OFF_STATES(call)),
            lambda states: str(states["CURR"]),
        )
        for node in FUNCTIONS:
            self.keep(f"SOURce#:{node}:MODE", "FIX", one_of("FIXed"))
        self.setting("[SENSe#]:VOLTage[:DC]:PROTection[:LEVel]", "limit_v", self.parse_limit_v, number)
        self.setting("[SENSe#]:CURRent[:DC]:PROTection[:LEVel]", "limit_a", self.parse_limit_a, number)
        self.on("[SENSe#]:FUNCtion[:ON]", self.add_functions)
        self.on(
            "[SENSe#]:FUNCtion[:ON]?", lambda _: ",".join(f'"{f}:DC"' for f in sorted(self.functions)[::-1])
        )
        self.setting("SYSTem:RSENse", "remote_sense", Call.flag, digit)
        self.on("FORMat:ELEMents[:SENSe#]", self.set_elements)
        self.on("FORMat:ELEMents[:SENSe#]?", lambda _: ",".join(self.elements))
        self.keep("TRIGger[:SEQuence#]:COUNt", 1, between(1, 1), "{:.0f}".format)
        self.on("SOURce#:CLEar:AUTO", lambda call: setattr(self, "auto_off", call.flag()))
        self.on("SOURce#:CLEar:AUTO?", lambda _: digit(self.auto_off))
        self.keep("SOURce#:CLEar:AUTO:MODE", "ALW", one_of("ALWays", "TCOunt"))
        self.on("SOURce#:DELay", lambda call: setattr(self, "delay_s", call.number(0, 9999.999)))
        self.on("SOURce#:DELay:AUTO", lambda call: setattr(self, "delay_s", self.delay_s * (not call.flag())))
        self.on("READ?", self.read)
        self.on("INITiate[:IMMediate]", self.initiate)
        self.on("FETCh?", self.fetch)

    def answer(self, message: str) -> str | None:
        """It answers nothing while it is measuring, so a query then goes unanswered."""
        return None if self.run and "?" in message and self.is_running() else super().answer(message)

    def reset(self) -> None:
        super().reset()
        self.delay_s = 0.0
        self.latest: str | None = None
        self.functions = {"CURR"}
        self.elements = list(self.ELEMENTS)
        self.auto_off = False
        self.started_s = self.site.clock()

    def add_functions(self, call: Call) -> None:
        self.functions |= {call.after(i).quoted(*FUNCTIONS) for i in range(len(call.args) or 1)}

    def set_elements(self, call: Call) -> None:
        names = (*FUNCTIONS, "RESistance", "TIME", "STATus")
        asked = {call.after(i).word(*names) for i in range(len(call.args) or 1)}
        self.elements = [element for element in self.ELEMENTS if element in asked]

    def begin(self) -> None:
        if self.auto_off:
            self.unit.switch(True)
        elif not self.unit.now().on:
            raise Rejected(803, "Not permitted with OUTPUT off")

    def end(self, auto_off: bool) -> None:
        self.latest = ",".join(f"{self.element(name):+.6E}" for name in self.elements)
        if auto_off:
            self.unit.switch(False)

    def read(self, call: Call) -> str:
        self.begin()
        self.end(self.auto_off)
        self.reply_delay_s += self.delay_s
        return self.fetch(call)

    def initiate(self, _: Call) -> None:
        self.begin()
        self.after(self.delay_s, partial(self.end, self.auto_off))

    def fetch(self, _: Call) -> str:
        if self.latest is None:
            raise Rejected(-230)
        return self.latest

    def element(self, name: str) -> float:
        if name in self.functions:
            return self.reading(name)
        if name == self.unit.function:
            return self.unit.set_a if name == "CURR" else self.unit.set_v
        if name == "STAT":
            return 8.0 * self.limited()
        return self.site.clock() - self.started_s if name == "TIME" else self.NOT_MEASURED
