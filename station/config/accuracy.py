"""Looks up how far an instrument's setting or reading can be off. None means that no figure is known."""

from drivers.model import Accuracy, Figure
from station.config.bench import Bench, Channel, Port


def accuracy_at(
    bench: Bench, port: Port, figure: Figure, peak: float, sinking: bool = False
) -> Accuracy | None:
    """The figure for the smallest range that holds `peak`. An output may have others for a discharge."""
    model = bench.instruments[port.instrument].model
    rating = model.outputs.get(port.name)
    ranges = (rating.accuracy.get(figure) if rating else None) or model.accuracy.get(figure, ())
    sinking = sinking and any(accuracy.sinking for accuracy in ranges)
    return next((it for it in ranges if it.sinking == sinking and abs(peak) <= it.up_to), None)


def error_of(
    bench: Bench, port: Port, figure: Figure, value: float, peak: float = 0.0, sinking: bool = False
) -> float | None:
    accuracy = accuracy_at(bench, port, figure, max(abs(value), peak), sinking)
    return accuracy.fraction * abs(value) + accuracy.offset if accuracy else None


def current_error_a(bench: Bench, channel: Channel, current_a: float, peak_a: float = 0.0) -> float | None:
    """The error of the measured current. Charging is positive; a larger `peak_a` sets the range."""
    if channel.shunt and channel.shunt_ohm:
        error_v = error_of(bench, channel.shunt, "voltage_reading", current_a * channel.shunt_ohm)
        if error_v is None:
            return None
        return error_v / channel.shunt_ohm + abs(current_a) * channel.shunt_tolerance
    output = channel.source if current_a > 0 else channel.sink
    return error_of(bench, output, "current_reading", current_a, peak_a, current_a < 0) if output else None


def setting_error_a(bench: Bench, channel: Channel, current_a: float) -> float | None:
    """How far the current that flows can be from the one that is set."""
    output = channel.source if current_a > 0 else channel.sink
    return error_of(bench, output, "current_setting", current_a, sinking=current_a < 0) if output else None


def known_error_a(bench: Bench, channel: Channel, current_a: float) -> float:
    """The errors of setting and of measuring a current together, as far as they are known."""
    return sum(it(bench, channel, current_a) or 0.0 for it in (current_error_a, setting_error_a))
