"""Twins of Korad's load and supply. They have no error queue, and ignore a command that they cannot parse."""

import re
from math import inf

from sim.outputs import Load, Supply
from sim.scpi import NUMBER, Call, Rejected, Scpi, on_off, one_of
from sim.twin import Site, Twin


def with_unit(call: Call, unit: str, top: float) -> float:
    if not (found := re.fullmatch(f"({NUMBER}){unit}", call.arg())):
        raise Rejected(-104)
    return round(min(max(float(found[1]), 0.0), top), 4)


def shown(value: float, unit: str) -> str:
    """Five digits, wherever the point falls."""
    return f"{value:.{4 if value < 10 else 3 if value < 100 else 2}f}{unit}"


class Kel103(Scpi):
    """Korad KEL103 load. Its numbers carry units, and its battery mode is recalled from a memory slot."""

    identity = "KORAD-KEL103 V3.30 SN:{sn}"
    common = ("*IDN?",)
    SETTING_S = 0.05  # a message that comes sooner than this after a setting is lost

    def build(self) -> None:
        self.ready_s = -inf
        load = self.load = Load(self.site.name, "1", self.site.spare_circuit(), 30.0, 120.0)
        load.max_w, load.min_ohm = 300.0, 0.025
        self.outputs["1"] = load
        self.slots: dict[int, list[float]] = {}
        self.on("FUNCtion", self.set_function)
        self.on(
            "FUNCtion?", lambda _: "BATTERY" if load.battery else {"CURR": "CC", "VOLT": "CV"}[load.function]
        )
        self.on("CURRent", self.set_current)
        self.on("CURRent?", lambda _: shown(load.set_a, "A"))
        self.setting(
            "CURRent:UPPer", "range_a", lambda call: with_unit(call, "A", 30), lambda a: shown(a, "A")
        )
        self.on("VOLTage", self.set_voltage)
        self.on("VOLTage?", lambda _: shown(load.set_v, "V"))
        self.on("INPut", self.switch)
        self.on("INPut?", lambda _: on_off(load.now().on))
        self.on("MEASure:VOLTage?", lambda _: shown(max(self.noisy(load.measure_v(), 1e-4), 0.0), "V"))
        self.on("MEASure:CURRent?", lambda _: shown(abs(self.noisy(load.measure_a(), 1e-5)), "A"))
        self.setting("SYSTem:COMPensate", "remote_sense", Call.flag, on_off)
        self.on("BATTery", self.save_battery)
        self.on("RCL:BATTery", self.recall_battery)
        self.on("RCL:BATTery?", self.show_battery)
        self.on("BATTery:CAPacity?", lambda _: shown(load.now().passed_ah, "AH"))
        self.on("BATTery:TIMe?", lambda _: shown(load.now().on_s / 60, "M"))

    def connected(self) -> None:
        self.ready_s = -inf

    def answer(self, message: str) -> str | None:
        if (now_s := self.site.clock()) < self.ready_s - 1e-6:
            return None
        if "?" not in message:
            self.ready_s = now_s + self.SETTING_S * self.pace
        return super().answer(message)

    def holder(self, call: Call) -> Load:
        return self.load.edit()

    def choose(self, function: str) -> None:
        self.load.edit().function, self.load.battery = function, False

    def set_function(self, call: Call) -> None:
        self.choose("CURR" if one_of("CC", "CV")(call) == "CC" else "VOLT")

    def set_current(self, call: Call) -> None:
        self.load.edit().set_a = with_unit(call, "A", self.load.range_a)
        self.choose("CURR")

    def set_voltage(self, call: Call) -> None:
        self.load.edit().set_v = with_unit(call, "V", self.load.max_v)
        self.choose("VOLT")

    def switch(self, call: Call) -> None:
        self.load.edit().trip = None
        self.load.switch(call.flag())

    def save_battery(self, call: Call) -> None:
        fields = (("A", 30.0), ("A", 30.0), ("V", 120.0), ("AH", 1e5), ("M", 1e5))
        values = [with_unit(call.after(index), *field) for index, field in enumerate(fields, 1)]
        self.slots[int(call.number(1, 10))] = values

    def recall_battery(self, call: Call) -> None:
        if (slot := self.slots.get(int(call.number(1, 10)))) is None:
            raise Rejected(-221)
        load = self.load.edit()
        load.battery_range_a, level_a, load.stop_v, stop_ah, stop_minutes = slot
        load.battery_a = min(level_a, load.battery_range_a, load.range_a)
        load.stop_mah, load.stop_s = stop_ah * 1000, stop_minutes * 60
        load.battery = load.stop_v_on = load.stop_mah_on = load.stop_s_on = True

    def show_battery(self, _: Call) -> str:
        load = self.load
        values = (load.battery_range_a, load.battery_a, load.stop_v, load.stop_mah / 1000, load.stop_s / 60)
        return ", ".join(map(shown, values, ("A", "A", "V", "AH", "M")))


class Ka3005p(Twin):
    """Korad KA3005P supply. It has no terminators: a command is what arrives before the line goes quiet."""

    identity = "KORAD KA3005P V5.8 SN:{sn}"
    GAP_S = 0.05

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.supply = self.outputs["1"] = Supply(site.name, "1", site.spare_circuit(), 5.0, 30.0)
        self.ready_s = -inf

    def terminators(self, serial: bool) -> tuple[str, str]:
        return "", ""

    def connected(self) -> None:
        self.ready_s = -inf

    def answer(self, message: str) -> str | None:
        now_s = self.site.clock()
        if now_s < self.ready_s - 1e-6:
            return None
        self.ready_s = now_s + self.GAP_S * self.pace
        if message.endswith("?"):
            return self.query(message)
        self.obey(message)
        return None

    def query(self, message: str) -> str | None:
        supply = self.supply.now()
        match message:
            case "*IDN?":
                return self.identity + "\0"
            case "VSET1?":
                return f"{supply.set_v:05.2f}"
            case "ISET1?":
                return f"{supply.set_a:.3f}K"  # the sixth byte is left over from the identity
            case "VOUT1?":
                return f"{min(abs(supply.measure_v()), 99.99) if supply.on else 0:05.2f}"
            case "IOUT1?":
                return f"{supply.measure_a():.3f}"
            case "STATUS?":
                return chr(0x10 | 0x20 * supply.trips_in_cc | 0x40 * supply.on | (supply.mode != "CC"))
        return None

    def obey(self, message: str) -> None:
        supply = self.supply.edit()
        if found := re.fullmatch(r"VSET1:([0-9]{1,2}\.[0-9]{2})", message):
            supply.set_v = float(found[1]) if float(found[1]) <= 31 else supply.set_v
        elif found := re.fullmatch(r"ISET1:([0-9]\.[0-9]{3})", message):
            supply.set_a = float(found[1]) if float(found[1]) <= 5.1 else supply.set_a
        elif message in ("OUT0", "OUT1"):
            supply.trip = None
            supply.switch(message == "OUT1")
        elif message in ("OVP0", "OVP1"):
            supply.ovp_on = message == "OVP1"
        elif message in ("OCP0", "OCP1"):
            supply.trips_in_cc = message == "OCP1"
        supply.ovp_v = supply.set_v
