"""Korad KA3005P and KD3005P, also sold under other names. No terminators; early commands are dropped."""

from drivers.instrument import Instrument
from drivers.model import Accuracy, Model, Rating, Wire
from drivers.options import PortSettings
from drivers.output import IN_CONSTANT_VOLTAGE, BasicOutput, Commands
from drivers.replies import number
from drivers.roles import NoReading, Output, Setting

MAX_V = 30.0
OUTPUT_ON, CONSTANT_VOLTAGE = 0x40, 0x01
NUMBER_LENGTH = 5


class Channel(BasicOutput):
    """The supply's one output. Its replies have a fixed length and no terminator."""

    commands = Commands(
        on="OUT1",
        off="OUT0",
        is_on="STATUS?",
        set_current="ISET1:{current}",
        get_current="ISET1?",
        measure_voltage="VOUT1?",
        measure_current="IOUT1?",
    )
    current_format = "05.3f"

    def reply(self, query: str, length: int) -> bytes:
        link = self.instrument.link
        link.send(query)
        data = link.read(length)
        # ISET1? may bring a sixth byte, and the models that want a terminator also send one.
        if query == self.commands.get_current or link.port.write_termination:
            link.read_until_quiet()
        if len(data) != length:
            raise link.garbled(data)
        return data

    def ask_number(self, query: str) -> float:
        data = self.reply(query, NUMBER_LENGTH)
        # The point's place shows whether the reply is in step with the queries.
        point = 2 if query.startswith("V") else 1
        if data[point : point + 1] != b"." or not (data[:point] + data[point + 1 :]).isdigit():
            raise self.instrument.link.garbled(data)
        return number(data.decode())

    def status(self) -> int:
        return self.reply(self.commands.is_on, 1)[0]

    def ask_on(self) -> bool:
        return bool(self.status() & OUTPUT_ON)

    def arm(self, setting: Setting) -> None:
        supply, limit_v = self.instrument, min(setting.limit_v, MAX_V)
        # Each would trip at the very setting that a charge holds.
        supply.keep("protection", "OCP0", "OVP0")
        supply.set(f"VSET1:{limit_v:05.2f}")
        self.confirm("voltage", "VSET1?", limit_v, 0.01)
        self.set_current(setting.current_a)

    def measure_voltage(self) -> float:
        raise NoReading("This supply reads 0 V while its output is off.")

    def diagnose(self) -> str | None:
        status = self.status()
        return IN_CONSTANT_VOLTAGE if status & OUTPUT_ON and status & CONSTANT_VOLTAGE else None


class Ka3005p(Instrument):
    """The driver for the KA3005P. It pauses between commands, since the supply ignores early ones."""

    identity_pattern = r"K[AD]3005P|72-2540|72-2710|PS3005D|S-LS-31"
    error_query = None
    network = serial = PortSettings(read_termination="", write_termination="")

    def __init__(self, wire: Wire) -> None:
        super().__init__(wire)
        self.link.pace_s = wire.options.get("pace_s", 0.08)

    def ask_identity(self) -> str:
        link = self.link
        link.hold(link.pace_s)  # another program may have spoken just now
        link.send("*IDN?")
        data = link.read(1) + link.read_until_quiet()
        # It may end in NULs or a stray byte.
        text = "".join(chr(byte) for byte in data.partition(b"\0")[0] if 32 <= byte < 127).strip()
        if "PS3005DV1.3" in text.replace(" ", ""):
            link.pace_s = self.options.get("pace_s", 0.55)
        link.hold(link.pace_s)
        return text

    def output(self, port: str, sense: bool = False) -> Output:
        return Channel(self, port, sense)


MODEL = Model(
    "korad-ka3005p",
    "Korad KA3005P power supply",
    frozenset({"source"}),
    Ka3005p,
    outputs={"1": Rating(5, MAX_V, 150, min_a=0.001, reads_idle=False)},
    accuracy={"current_setting": (Accuracy(0.005, 0.01, confirmed=False),)},
    options=frozenset({"identity", "pace_s"}),
    unconfirmed=("OCP0", "OVP0"),
    resolution_a=0.001,
    tells_serial=False,
)
