"""Twins of the temperature chambers. Each starts at the room's temperature."""

import re
from math import inf

from sim.air import FASTEST_K_PER_S, Air
from sim.scpi import NUMBER, Call, Rejected, Scpi, between, on_off, one_of
from sim.twin import Site, Twin

COLDEST_C, HOTTEST_C = -70.0, 180.0


class Chamber(Twin):
    """A chamber's set point, running state and sensors, whatever commands it takes."""

    air: Air

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.air = Air(site.clock, site.room.room_c, site.room.humidity_pct)
        self.target_c = site.room.room_c
        self._started = False
        self.k_per_s = FASTEST_K_PER_S

    @property
    def running(self) -> bool:
        """An alarm or a person can stop it, and then it stays so until it is started again."""
        return self._started and not self.air.standby

    def control(self, *, target_c: float | None = None, running: bool | None = None) -> None:
        self.target_c = self.target_c if target_c is None else target_c
        self._started = self.running if running is None else running and not self.air.alarm
        self.air.control(self.target_c if self._started else None, self.k_per_s)

    def measured_c(self) -> float:
        return self.noisy(self.air.now_c(), 0.02)

    def measured_pct(self) -> float:
        return self.noisy(self.air.humidity_pct, 0.1)


class WatlowF4t(Chamber, Scpi):
    """Watlow F4T. It starts in °F. If the bench file names a start event, it runs only while that is on.

    Its commands tell of no alarm but a failed sensor, so every alarm shows as that.
    """

    identity = "Watlow Electric,F4T1L1EAA2C1,{sn},04.07.0012"
    common = ("*IDN?",)

    def build(self) -> None:
        self.unit, self.ramp_action, self.ramp_scale, self.ramp_rate = "F", "OFF", "MINUTES", 1.0
        self.events_on: set[int | None] = set()
        self.loop = self.site.options.get("loop", 1)
        self.setting("UNIT:TEMPerature", "unit", one_of("C", "F"))
        for loop in ("SOURce:CLOop#", "SOURce:CASCade#"):
            self.on(loop + ":SPOint", self.set_point)
            self.on(loop + ":SPOint?", lambda _: self.shown(self.target_c))
        for node in ("CLOop#", "CASCade#:OUTer", "CASCade#:INNer"):
            self.on(f"SOURce:{node}:PVALue?", self.process_value)
            self.on(f"SOURce:{node}:ERRor?", lambda _: "ERROR" if self.air.alarm else "NONE")
        self.setting("SOURce:CLOop#:RACTion", "ramp_action", one_of("OFF", "SETPOINT", "STARTUP", "BOTH"))
        self.setting("SOURce:CLOop#:RSCAle", "ramp_scale", one_of("MINUTES", "HOURS"))
        self.setting("SOURce:CLOop#:RRATe", "ramp_rate", between(0.001, 99999))
        self.on("OUTPut#[:STATe]", self.set_event)
        self.on("OUTPut#[:STATe]?", lambda call: on_off(call.suffix in self.live_events()))

    def shown(self, celsius: float) -> str:
        return f"{celsius if self.unit == 'C' else celsius * 1.8 + 32:.2f}"

    def process_value(self, call: Call) -> str:
        if call.suffix not in (self.loop, self.site.options.get("humidity_loop", 2)):
            raise Rejected(-114)
        return self.shown(self.measured_c()) if call.suffix == self.loop else f"{self.measured_pct():.2f}"

    def set_point(self, call: Call) -> None:
        if call.suffix != self.loop:
            raise Rejected(-114)
        value, k_per_degree = call.number(-1e4, 1e4), 1.0 if self.unit == "C" else 1 / 1.8
        target_c = value if self.unit == "C" else (value - 32) * k_per_degree
        if not COLDEST_C <= target_c <= HOTTEST_C:
            raise Rejected(-222)
        self.k_per_s = FASTEST_K_PER_S
        if self.ramp_action in ("SETPOINT", "BOTH"):
            self.k_per_s = self.ramp_rate * k_per_degree / (60 if self.ramp_scale == "MINUTES" else 3600)
        self.control(target_c=target_c, running=self.started(self.live_events()))

    def set_event(self, call: Call) -> None:
        events = self.live_events()
        (events.add if call.flag() else events.discard)(call.suffix)
        self.control(running=self.started(events))

    def live_events(self) -> set[int | None]:
        """The event outputs that are on. Whatever stops the chamber switches its start event off."""
        if self.air.standby:
            self.events_on.discard(self.site.options.get("event_output"))
        return self.events_on

    def started(self, events: set[int | None]) -> bool:
        event = self.site.options.get("event_output")
        return not event or int(event) in events


class EspecP300(Chamber):
    """Espec P-300. It answers every command, and refuses one that comes too soon after the last."""

    identity = "P3ARCCN 30.00STD {sn}"
    AFTER_QUERY_S, AFTER_SETTING_S = 0.2, 0.5

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.high_c, self.low_c = HOTTEST_C, COLDEST_C
        self.ready_s = -inf

    def terminators(self, serial: bool) -> tuple[str, str]:
        return "\r\n", "\r\n"

    def expects_reply(self, message: str) -> bool:
        return True

    def connected(self) -> None:
        self.ready_s = -inf

    def answer(self, message: str) -> str:
        message = re.sub(r"^[0-9]+, ?", "", message)  # an RS-485 address
        command, now_s = message.replace(" ", "").upper(), self.site.clock()
        if now_s < self.ready_s - 1e-6:
            return "NA:CHB NOT READY"
        if command.endswith("?"):
            self.ready_s = now_s + self.AFTER_QUERY_S * self.pace
            return self.query(command)
        self.ready_s = now_s + self.AFTER_SETTING_S * self.pace
        refusal = self.obey(command)
        return f"NA:{refusal}" if refusal else f"OK:{message}"

    def query(self, command: str) -> str:
        mode = "CONSTANT" if self.running else "STANDBY"
        match command:
            case "ROM?":
                return self.identity
            case "TYPE?":
                return f"T,T,P-300,{HOTTEST_C:.1f}"
            case "TEMP?":
                return f"{self.measured_c():.1f},{self.target_c:.1f},{self.high_c:.1f},{self.low_c:.1f}"
            case "MON?":
                return f"{self.measured_c():.1f},{self.measured_pct():.0f},{mode},{int(bool(self.air.alarm))}"
            case "MODE?":
                return mode
            case "ALARM?":
                return "1,8" if self.air.alarm else "0"
        return "NA:CMD ERR"

    def obey(self, command: str) -> str | None:
        """The reason, if it is refused."""
        name, _, parameter = command.partition(",")
        if name == "MODE" and parameter in ("CONSTANT", "STANDBY", "OFF"):
            self.control(running=parameter == "CONSTANT")
        elif name == "TEMP" and re.fullmatch(f"[SHL]{NUMBER}", parameter):
            values = {"L": self.low_c, "S": self.target_c, "H": self.high_c}
            values[parameter[0]] = round(float(parameter[1:]), 1)
            if not COLDEST_C <= values["L"] <= values["S"] <= values["H"] <= HOTTEST_C:
                return "DATA OUT OF RANGE"
            self.low_c, self.high_c = values["L"], values["H"]
            self.control(target_c=values["S"])
        elif command != "HUMI,SOFF":
            return "PARA ERR" if name in ("MODE", "TEMP", "HUMI") else "CMD ERR"
        return None


class WeissSimServ(Chamber):
    """A Weiss chamber that speaks the SimServ protocol."""

    identity = "SIMSERV {sn}"
    SEPARATOR = "\xb6"

    def terminators(self, serial: bool) -> tuple[str, str]:
        return "\r", "\r\n"

    def expects_reply(self, message: str) -> bool:
        return True

    def answer(self, message: str) -> str:
        fields = message.strip().split(self.SEPARATOR)
        index = "ours" if fields[1:2] == [str(self.site.options.get("chamber_index", 1))] else "other"
        match [fields[0], index, *fields[2:]]:
            case ["11004", "ours", "1"]:
                values = [f"{self.measured_c():.4f}"]
            case ["11004", "ours", "2"]:
                values = [f"{self.measured_pct():.4f}"]
            case ["11002", "ours", "1"]:
                values = [f"{self.target_c:.4f}"]
            case ["11001", "ours", "1", text] if (
                re.fullmatch(NUMBER, text) and COLDEST_C <= float(text) <= HOTTEST_C
            ):
                self.control(target_c=float(text))
                values = []
            case ["14001", "ours", "1", "0" | "1" as state]:
                self.control(running=state == "1")
                values = []
            case ["10012", "ours"]:
                values = [str((3 if self.running else 1) + (8 if self.air.alarm else 0))]
            case ["99997", "ours", "1" | "2" | "3"]:  # the chamber's type, year and serial number
                values = [self.identity]
            case ["11001" | "11002" | "11004" | "14001" | "10012" | "99997", *_]:
                return "-6"
            case _:
                return "-5"
        return self.SEPARATOR.join(["1", *values])
