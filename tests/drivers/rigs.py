"""One driver and its twin, with a cell wired to it."""

from dataclasses import dataclass, field

from drivers.cyclers.model import CyclerModel
from drivers.model import Wire
from drivers.registry import find_model, model_names
from drivers.roles import Input, Setting
from sim.rig import Rig
from sim.spec import CellSpec
from sim.visa import resource_manager

SOCKET, SERIAL = "TCPIP::127.0.0.1::5025::SOCKET", "ASRL1::INSTR"
CHARGE = Setting(0.4, limit_v=1.8, ceiling_v=2.0, peak_a=0.4, longest_s=3600)
DISCHARGE = Setting(-0.4, limit_v=0.95, ceiling_v=2.0, peak_a=0.4, longest_s=3600)

_OUTPUT = {
    "setup": ["MODE CC,{port}"],
    "set_current": "AMPS {current},{port}",
    "get_current": "AMPS? {port}",
    "set_voltage": "VOLTS {voltage},{port}",
    "get_voltage": "VOLTS? {port}",
    "on": "START {port}",
    "off": "STOP {port}",
    "is_on": "RUNNING? {port}",
    "measure_voltage": "MV? {port}",
    "measure_current": "MI? {port}",
    "error": "ERR?",
}
_CHAMBER = {
    "set_temperature": "SET {temperature}",
    "get_temperature": "SET?",
    "measure_temperature": "TEMP?",
    "start": "RUN",
    "stop": "HALT",
    "error": "ERR?",
}
_RELAY = {"close": "CLOS (@{port})", "open": "OPEN (@{port})", "is_closed": "CLOS? (@{port})"}
OPTIONS = {
    f"generic-{kind}": {"identity": "ACME", "commands": commands}
    for kind, commands in (("load", _OUTPUT), ("supply", _OUTPUT), ("chamber", _CHAMBER), ("relay", _RELAY))
}
# Cyclers have tests of their own.
BENCH_MODELS = [name for name in model_names() if not isinstance(find_model(name), CyclerModel)]
SERIAL_MODELS = [
    "bk-8600",
    "espec-p300",
    "hioki-bt3562",
    "keithley-2400",
    "keysight-34970a",
    "korad-ka3005p",
    "korad-kel103",
    "rigol-dl3021",
    "rigol-dp832",
    "rs-hmp4040",
]


def models(*roles, without=None):
    found = ((name, find_model(name).roles) for name in BENCH_MODELS)
    return [name for name, has in found if has >= set(roles) and without not in has]


class Clock:
    time_s = 0.0

    def now(self):
        return self.time_s

    def block(self, duration_s):
        self.time_s += duration_s


def wired_rig(name, now, options=None, sense=False, **cell):
    """The instrument is named "it". The channel has whatever that model can give it."""
    roles, rig, one = find_model(name).roles, Rig(now), ("it", "1")
    rig.add_instrument("it", name, OPTIONS.get(name, {}) | (options or {}))
    scans = "meter" in roles and "chamber" not in roles
    rig.add_channel(
        "ch",
        source=one if "source" in roles else None,
        sink=one if "sink" in roles else None,
        sense=sense,
        voltage=("it", "101") if scans else None,
        temperature=("it", "102") if scans else None,
        chamber="it" if "chamber" in roles else None,
        resistance=one if "resistance" in roles else None,
        relay=one if "relay" in roles else None,
    )
    if scans:
        rig.add_room_sensors(humidity=("it", "103"))
    rig.add_cell("cell", CellSpec(**{"initial_charge": 0.5} | cell))
    rig.place("cell", "ch")
    return rig


@dataclass
class Desk:
    name: str
    options: dict = field(default_factory=dict)
    sense: bool = False
    cell: dict = field(default_factory=dict)

    def __post_init__(self):
        self.model, self.clock, self.sent = find_model(self.name), Clock(), []
        self.rig = wired_rig(self.name, self.clock.now, self.options, self.sense, **self.cell)
        self.rig.block = self.clock.block
        self.twin = self.rig.instruments["it"]
        self.address = SERIAL if self.name in SERIAL_MODELS else SOCKET
        self.manager = resource_manager(self.rig, {"it": self.address})
        self.driver = self.new_driver()
        self.identity = self.driver.open()

    def new_driver(self):
        options = OPTIONS.get(self.name, {}) | self.options
        return self.model.driver(Wire(self.manager, self.address, self.clock, options, self._trace))

    def _trace(self, direction, data):
        if direction == ">":
            self.sent.append(data.decode("latin-1").strip())

    def start(self, setting, port="1"):
        output = self.driver.output(port, self.sense)
        output.prepare(setting)
        output.switch_on()
        return output

    def flow_a(self):
        return self.twin.outputs["1"].measure_a()


def use(driver, model):
    """One call of the model's first role that needs a reply, and changes nothing."""
    if model.outputs:
        return driver.output("1").is_on()
    if "chamber" in model.roles:
        return driver.chamber().temperature()
    if "meter" in model.roles:
        driver.meter().configure([Input("101", "voltage")])
        return driver.meter().read(["101"])
    if "relay" in model.roles:
        return driver.relay("1").set_closed(False)
    return driver.resistance_meter().measure_resistance(2.0)
