"""A cycler's driver and its twin, with cells on its first channels."""

from drivers.cyclers.action import finish
from drivers.model import Wire
from drivers.registry import find_model
from sim.faults import Fault
from sim.rig import Rig
from sim.spec import CellSpec
from sim.visa import resource_manager
from tests.drivers.rigs import SERIAL, SOCKET, Clock

MACCOR, NEWARE, ARBIN, ZKETECH, N6700 = (
    "maccor-macnet",
    "neware-bts",
    "arbin-cti",
    "zketech-ebc",
    "keysight-n6700",
)
SHARED = [MACCOR, NEWARE, ARBIN]
ALL = [*SHARED, ZKETECH, N6700]
PASSWORD = "correct-horse"


def ports_of(name, count):
    return [f"21-1-{n}" if name == NEWARE else str(n) for n in range(1, 2 if name == ZKETECH else count + 1)]


def options_for(name, folder):
    options = {"user": "lab", "password": PASSWORD} if name in SHARED else {}
    return options | ({"steps_folder": str(folder)} if name == NEWARE else {})


def wired_rig(name, now, options, count=2):
    """The cycler is "it", and its channels and their cells are "ch1" and so on."""
    rig = Rig(now)
    rig.add_instrument("it", name, options)
    for number, port in enumerate(ports_of(name, count), 1):
        probe = ("it", f"{port}.T1") if name in SHARED else None
        rig.add_channel(f"ch{number}", source=("it", port), sink=("it", port), sense=True, temperature=probe)
        rig.add_cell(f"ch{number}", CellSpec(initial_charge=0.5))
        rig.place(f"ch{number}", f"ch{number}")
    return rig


class Desk:
    def __init__(self, name, folder, count=2, **options):
        self.name, self.clock, self.traffic = name, Clock(), []
        self.options, self.ports = options_for(name, folder) | options, ports_of(name, count)
        self.rig = wired_rig(name, self.clock.now, self.options, count)
        self.twin = self.rig.instruments["it"]
        self.channel = self.twin.output(self.ports[0])
        self.address = SERIAL if name == ZKETECH else SOCKET
        self.driver = self.connect()
        self.port = self.driver.output(self.ports[0], True)

    def connect(self, **options):
        """A driver that knows nothing yet, as in another process."""
        manager = resource_manager(self.rig, {"it": self.address})
        wire = Wire(
            manager, self.address, self.clock, self.options | options, lambda *it: self.traffic.append(it)
        )
        driver = find_model(self.name).driver(wire)
        driver.open()
        return driver

    def start(self, setting):
        self.port.prepare(setting)
        return self.port.switch_on()

    def do(self, action):
        return finish(action, self.clock)

    def inject(self, kind, target="ch1", **more):
        self.rig.inject(Fault(kind, self.rig.elapsed_s, target=target, **more))

    def flow_a(self):
        return self.channel.now().flow_a

    def requests(self):
        return sum(direction == ">" for direction, _ in self.traffic)
