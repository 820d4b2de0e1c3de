"""Builds the simulated rig that stands in for a bench."""

from collections.abc import Callable

from sim.circuit import Miscalibration
from sim.rig import Rig
from sim.twins import ENTRY_POINT_GROUP
from sim.twins.meters import USUAL_READ_S, Scanner
from station.config.bench import Bench
from station.config.plan import Simulate
from station.errors import StationError
from station.simulation.cyclers import twin_options


def build_rig(
    bench: Bench, simulate: Simulate, now: Callable[[], float], block: Callable[[float], None] | None = None
) -> Rig:
    """Make a rig with the bench's instruments and wiring and the plan's faults, but no cells yet.

    On a virtual clock, give its `block` too, so that slow and lost replies take time.
    """
    rig = Rig(now, simulate.seed, simulate.room_c, simulate.humidity_pct)
    rig.block = block or rig.block
    file = bench.source.name
    for name, instrument in bench.instruments.items():
        try:
            twin = rig.add_instrument(name, instrument.model.name, twin_options(instrument))
        except LookupError as error:
            remedy = (
                "Name a built-in model here for the simulation, or install a package that registers "
                f"a twin under the entry point group {ENTRY_POINT_GROUP}."
            )
            raise StationError(str(error), remedy, file=file, key=f"instruments.{name}.model") from None
        if isinstance(twin, Scanner):
            # A dry run has one thread, so there a slow scan would hold up every other instrument too.
            usual_s = 0.0 if block else USUAL_READ_S
            twin.read_s = usual_s if simulate.scanner_read_s is None else simulate.scanner_read_s
    for name, channel in bench.channels.items():
        try:
            rig.add_channel(
                name,
                source=channel.source,
                sink=channel.sink,
                sense=channel.sense,
                voltage=channel.voltage,
                temperature=channel.temperature,
                chamber=channel.chamber,
                resistance=channel.resistance,
                relay=channel.relay,
                shunt=channel.shunt,
                shunt_ohm=channel.shunt_ohm or 0.0,
                lead_ohm=channel.lead_ohm,
                source_relay=channel.source_relay,
                diode_v=channel.diode_v,
            )
        except ValueError as error:
            cause = f"This channel cannot be simulated: {error}."
            raise StationError(cause, "Correct its wiring.", file=file, key=f"channels.{name}") from None
        # Each sensor is off by just what the bench's calibration corrects.
        circuit = rig.channels[name]
        circuit.voltage_error, circuit.current_error, circuit.temperature_error = (
            Miscalibration(it.gain, it.offset)
            for it in (channel.voltage_correction, channel.current_correction, channel.temperature_correction)
        )
    rig.add_room_sensors(bench.room_temperature, bench.room_humidity)
    for outage in simulate.outages:
        rig.note_outage(outage.at_s, outage.duration_s)
    rig.planned_cell_faults += (it for it in simulate.faults if it.cell is not None)
    for fault in (it for it in simulate.faults if it.cell is None):
        try:
            rig.inject(fault)
        except ValueError as error:
            remedy = "In the plan, give the fault a target that the bench has, or take the fault out."
            raise StationError(str(error), remedy, key="simulate.faults") from None
    return rig
