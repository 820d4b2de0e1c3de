"""One instrument and one cell on a virtual clock, spoken to in raw commands through pyvisa."""

from sim.rig import Rig
from sim.spec import CellSpec
from sim.visa import resource_manager

ADDRESS = "TCPIP::127.0.0.1::5025::SOCKET"
SERIAL = "ASRL1::INSTR"
SOURCE = {"source": ("it", "1")}
SINK = {"sink": ("it", "1")}
METER = {"voltage": ("it", "101"), "temperature": ("it", "102")}
CHARGE = "VOLT 1.8,(@1);CURR 0.2,(@1);OUTP ON,(@1)"


class Desk:
    def __init__(
        self, model, *, address=ADDRESS, ends=("\n", "\n"), options=None, spec=None, others=(), **wiring
    ):
        self.time_s = 0.0
        self.rig = Rig(lambda: self.time_s)
        self.rig.block = self.wait
        self.addresses, self.ends = {"it": address}, ends
        self.rig.add_instrument("it", model, options)
        for name, *other in others:
            self.rig.add_instrument(name, *other)
            self.addresses[name] = f"TCPIP::127.0.0.1::{6000 + len(self.addresses)}::SOCKET"
        self.rig.add_channel("ch", **wiring)
        self.rig.add_cell("A", spec or CellSpec(initial_charge=0.8))
        self.rig.place("A", "ch")
        self.manager = resource_manager(self.rig, self.addresses)
        self.link = self.open()

    def open(self, name="it"):
        write, read = self.ends
        return self.manager.open_resource(
            self.addresses[name], write_termination=write, read_termination=read, encoding="latin-1"
        )

    def send(self, *commands, pause_s=0.0):
        for command in commands:
            self.link.write(command)
            self.time_s += pause_s

    def ask(self, query):
        return self.link.query(query)

    def number(self, query):
        return float(self.ask(query))

    def wait(self, duration_s):
        self.time_s += duration_s
