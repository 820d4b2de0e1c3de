"""Measures the current that each supply draws from a spare cell while its output is off."""

from collections.abc import Callable, Mapping
from statistics import fmean

from drivers.model import Driver
from drivers.roles import Input, InstrumentError, NoReading
from procedures.quantity import format_quantity
from station.check.exercise import CELL_PRESENT_V, Trial
from station.config.accuracy import error_of
from station.config.bench import Bench, Channel, Port

HARMLESS_A = 1e-4  # 2.4 mAh a day
_READINGS = 5
_UNKNOWN_ERROR_V = 1e-4

# Asks for the amps that a hand meter shows on the named channel. None means that there is no answer.
HandMeter = Callable[[str], float | None]


def measure_drain(bench: Bench, channel: Channel, drivers: Mapping[str, Driver], ask: HandMeter) -> Trial:
    """Measure with the channel wired as in a discharge, but with no output on. It is left isolated."""
    action = f"{channel.name}: drain while off"
    ports = (
        channel.source,
        channel.sink,
        channel.voltage,
        channel.shunt,
        channel.relay,
        channel.source_relay,
    )
    if absent := [port.instrument for port in ports if port and port.instrument not in drivers]:
        return Trial(action, False, f"It was not measured, as {absent[0]} is not connected.")
    try:
        for port in (channel.source, channel.sink):
            if port:
                drivers[port.instrument].output(port.name).switch_off()
        _set_relay(drivers, channel.source_relay, closed=False)
        try:
            _set_relay(drivers, channel.relay, closed=True)
            return Trial(action, *_judged(bench, channel, drivers, ask))
        finally:
            _set_relay(drivers, channel.relay, closed=False)
    except InstrumentError as error:
        return Trial(action, False, str(error))


def _judged(
    bench: Bench, channel: Channel, drivers: Mapping[str, Driver], ask: HandMeter
) -> tuple[bool, str]:
    if _cell_v(bench, channel, drivers) < CELL_PRESENT_V:
        return False, "It was not measured, as no charged cell is connected."
    error_a, drain_a = 0.0, None
    if channel.shunt and channel.shunt_ohm:
        drain_a = _mean_v(drivers, channel.shunt, 0.1) / channel.shunt_ohm
        error_v = error_of(bench, channel.shunt, "voltage_reading", 0.0) or _UNKNOWN_ERROR_V
        error_a = error_v / channel.shunt_ohm
    elif (drain_a := ask(channel.name)) is None:
        return (
            False,
            "It was not measured. The channel has no shunt, so it takes a hand meter, and a terminal.",
        )
    drain_a = round(abs(drain_a), 5)  # whichever way round the meter is wired
    found = format_quantity(drain_a, "A") + (f" ± {format_quantity(error_a, 'A')}" if error_a else "")
    if drain_a <= HARMLESS_A + error_a:
        return True, found
    advice = (
        "Check its diode or relay." if channel.diode_v or channel.source_relay else "Fit a diode or a relay."
    )
    return False, f"{found}, which takes {format_quantity(24 * drain_a, 'Ah')} a day from the cell. {advice}"


def _cell_v(bench: Bench, channel: Channel, drivers: Mapping[str, Driver]) -> float:
    if channel.voltage:
        return _mean_v(drivers, channel.voltage, 100.0)
    port = next(it for it in (channel.sink, channel.source) if it and bench.rating(it).reads_idle)
    return drivers[port.instrument].output(port.name).measure_voltage()


def _mean_v(drivers: Mapping[str, Driver], port: Port, largest_v: float) -> float:
    meter = drivers[port.instrument].meter()
    meter.configure([Input(port.name, "voltage", largest_v)])
    values = [meter.read([port.name])[0] for _ in range(_READINGS)]
    if None in values:
        raise NoReading(f"Input {port.name} of {port.instrument} is out of range.")
    return fmean(value for value in values if value is not None)


def _set_relay(drivers: Mapping[str, Driver], port: Port | None, *, closed: bool) -> None:
    if port:
        drivers[port.instrument].relay(port.name).set_closed(closed)
