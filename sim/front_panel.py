"""Faults that change an instrument's output behind the station's back, each at its exact time."""

from functools import partial

from sim.cyclers.channel import Channel
from sim.faults import Fault
from sim.outputs import Load, Output
from sim.timeline import Window

CURRENT_TURNED = 0.91
VOLTAGE_TURNED = 0.7
OTHER_TEST_A = 0.05


def schedule(window: Window, output: Output) -> None:
    """Arrange for a fault of an output, or a restart, to strike this output."""
    output.circuit.schedule(window.start_s, partial(_begin, window.fault, output))
    if window.fault.kind == "ignores_off":
        output.circuit.schedule(window.end_s, partial(output.ignores_off.remove, window.fault))
    elif window.fault.kind == "other_test" and isinstance(output, Channel):
        output.circuit.schedule(window.end_s, output.end_other_test)


def _begin(fault: Fault, output: Output) -> None:
    circuit = output.edit().circuit
    circuit.by_fault = True
    match fault.kind:
        case "output_on" if isinstance(output, Channel):
            output.resume_at_screen()
        case "output_off" if isinstance(output, Channel):
            output.stop_at_screen()
        case "other_test" if isinstance(output, Channel):
            output.start_other_test(fault.size_or(OTHER_TEST_A))
        case "restart" if isinstance(output, Channel):
            output.lose_power()
        case "output_on":
            output.trip = None
            output.switch(True)
        case "output_off":
            output.on = False
        case "ignores_off":
            output.ignores_off.append(fault)
        case "current_knob":
            factor = fault.size_or(CURRENT_TURNED)
            output.set_a = _turned(output.set_a, factor, output.max_a)
            if isinstance(output, Load):
                output.battery_a = _turned(output.battery_a, factor, output.max_a)
        case "voltage_knob":
            output.set_v = _turned(output.set_v, fault.size_or(VOLTAGE_TURNED), output.max_v)
        case "sense_off":
            output.remote_sense = False
        case "restart":
            output.reset()
    circuit.sync().by_fault = False


def _turned(setting: float, factor: float, most: float) -> float:
    return round(min(max(setting * abs(factor), -most), most), 4)
