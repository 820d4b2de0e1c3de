"""Which of a channel's inputs are read by a scanner, and how often in each kind of step."""

from procedures.steps import Charge, Discharge, Short, Step
from station.config.bench import Bench, Channel, Port
from station.config.instruments import SCAN_FAST_S, SCAN_FLOWING_S, SCAN_IDLE_S, SHORT_STEP_S


def scanned_ports(bench: Bench, channel: Channel) -> list[Port]:
    """The channel's inputs that are read through a relay."""
    ports = (channel.voltage, channel.temperature, channel.shunt)
    return [port for port in ports if port and bench.instruments[port.instrument].model.relay_operations]


def scan_interval_s(bench: Bench, channel: Channel, step: Step, expected_s: float) -> float:
    """How often a channel's inputs are scanned in a step that is expected to last so long."""
    scanned = scanned_ports(bench, channel)
    flowing = isinstance(step, Charge | Discharge)
    on_voltage = isinstance(step, Charge | Discharge) and step.until_v is not None
    on_heat = isinstance(step, Short)
    if isinstance(step, Charge):
        on_voltage |= step.minus_dv_v is not None
        on_heat |= step.dt_dt_k_per_min is not None
    ends_on_one = (on_voltage and channel.voltage in scanned) or (on_heat and channel.temperature in scanned)
    if ends_on_one or expected_s < SHORT_STEP_S:
        return SCAN_FAST_S
    return SCAN_FLOWING_S if flowing else SCAN_IDLE_S
