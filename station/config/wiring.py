"""Resolves the ports that a bench file's channels name, and refuses wiring that cannot work."""

import re
from collections.abc import Mapping

from drivers.cyclers.model import CyclerModel
from drivers.model import Role
from procedures.text_input import listed, quoted
from station.config import cyclers
from station.config.bench import Channel, Correction, Instrument, Port
from station.config.bench_keys import ChannelKeys
from station.config.keys import at, nearest
from station.errors import StationError

_ROLES: dict[Role, str] = {
    "source": "a supply",
    "sink": "a load",
    "meter": "a scanning meter",
    "chamber": "a chamber",
    "resistance": "a resistance meter",
    "relay": "a relay",
}


class Wiring:
    """Builds a bench's channels one by one, and remembers which ports are already in use."""

    def __init__(self, instruments: Mapping[str, Instrument]) -> None:
        self._instruments = instruments
        self._folded = {name.casefold(): instrument for name, instrument in instruments.items()}
        self._used: dict[Port, str] = {}  # the key that took each port

    def channel(self, name: str, keys: ChannelKeys) -> Channel:
        here = f"channels.{name}"
        source = self.port(keys.source, "source", f"{here}.{'cycler' if keys.cycler else 'source'}")
        sink = self.port(keys.sink, "sink", f"{here}.sink", also=source)
        # A source-measure unit is both, so naming it once is enough.
        if source and not sink and "sink" in self._instruments[source.instrument].model.roles:
            sink = source
        if sink and not source and "source" in self._instruments[sink.instrument].model.roles:
            source = sink
        chamber = self.port(keys.chamber, "chamber", f"{here}.chamber")
        channel = Channel(
            name,
            source=source,
            sink=sink,
            sense=keys.sense,
            voltage=self.port(keys.voltage, "meter", f"{here}.voltage"),
            temperature=self.port(keys.temperature, "meter", f"{here}.temperature"),
            chamber=chamber.instrument if chamber else None,
            enclosed=keys.enclosed,
            resistance=self.port(keys.resistance, "resistance", f"{here}.resistance"),
            relay=self.port(keys.relay, "relay", f"{here}.relay"),
            source_relay=self.port(keys.source_relay, "relay", f"{here}.source_relay"),
            diode_v=keys.diode_drop,
            shunt=self.port(keys.shunt, "meter", f"{here}.shunt"),
            shunt_ohm=keys.shunt_resistance,
            shunt_tolerance=keys.shunt_tolerance,
            lead_ohm=keys.lead_resistance,
            voltage_correction=Correction(keys.voltage_gain, keys.voltage_offset),
            current_correction=Correction(keys.current_gain, keys.current_offset),
            temperature_correction=Correction(keys.temperature_gain, keys.temperature_offset),
        )
        self._refuse_unworkable(channel, here)
        return channel

    def _refuse_unworkable(self, channel: Channel, here: str) -> None:
        ports = [port for port in (channel.source, channel.sink) if port]
        models = [(self._instruments[port.instrument].model, port.name) for port in ports]
        ratings = [it.rating if isinstance(it, CyclerModel) else it.outputs[port] for it, port in models]
        with at(here):
            cyclers.refuse_unworkable(channel, self._instruments)
        if not ratings:
            raise StationError("This channel has no source and no sink.", "Name at least one.", key=here)
        if channel.sense and not any(rating.senses for rating in ratings):
            raise StationError(
                "No instrument of this channel has sense terminals.",
                "Leave this out, and measure at the cell with a meter: the key voltage.",
                key=f"{here}.sense",
            )
        for key, given in (("source_relay", channel.source_relay), ("diode_drop", channel.diode_v)):
            if given and channel.source in (None, channel.sink):
                cause = "This keeps a supply from draining the cell, and the channel has no separate supply."
                raise StationError(cause, "Leave it out.", key=f"{here}.{key}")
        # A supply behind a diode or an open relay does not see the cell.
        seeing = ratings[1:] if channel.source_relay or channel.diode_v else ratings
        if not channel.voltage and not any(rating.reads_idle for rating in seeing):
            raise StationError(
                "Nothing on this channel can measure the cell while no current flows.",
                'Give it a load, or a meter\'s input, such as voltage = "daq:101".',
                key=here,
            )
        if (channel.shunt is None) != (channel.shunt_ohm is None):
            absent = "shunt" if channel.shunt is None else "shunt_resistance"
            cause = "A shunt needs both its meter input and its resistance."
            raise StationError(cause, "Add this key.", key=f"{here}.{absent}")

    def port(self, written: str | None, role: Role, key: str, also: Port | None = None) -> Port | None:
        """Find the port that a key names, and mark it as used. Only the port `also` may be used twice."""
        if written is None:
            return None
        with at(key):
            port = self._find(written, role, key.rpartition(".")[2])
        if role != "chamber" and port != also and (other := self._used.setdefault(port, key)) != key:
            cause = f"{quoted(written)} is already wired to {other}."
            raise StationError(cause, "A port serves one purpose: choose another.", key=key)
        return port

    def _find(self, written: str, role: Role, purpose: str) -> Port:
        name, port = written, ""
        if ":" in written and written.casefold() not in self._folded:
            name, port = (part.strip() for part in written.rsplit(":", 1))
        instrument = self._instruments.get(name) or self._folded.get(name.casefold())
        if instrument is None:
            remedy = nearest(name, self._instruments, "instruments")
            raise StationError(f"There is no instrument called {quoted(name)}.", remedy)
        name, model = instrument.name, instrument.model
        if role not in model.roles:
            able = [other.name for other in self._instruments.values() if role in other.model.roles]
            remedy = f"Use {listed(able[:6])}." if able else f"Add {_ROLES[role]} to the instruments."
            raise StationError(f"{name} ({model.name}) is not {_ROLES[role]}.", remedy)
        if role == "meter" and "chamber" in model.roles:  # its inputs are named for what they measure
            if not re.fullmatch(model.input_pattern, purpose):
                raise StationError(f"{name} ({model.name}) cannot measure this.", "Use a scanning meter.")
            choices = [purpose]
            if port.lower() in ("", purpose):
                return Port(name, purpose)
        elif role in ("meter", "relay") and model.input_pattern:
            if re.fullmatch(model.input_pattern, port or "1"):
                return Port(name, port or "1")
            choices = [p for p in ("101", "1", "1.T1", "21-1-1.T1") if re.fullmatch(model.input_pattern, p)][
                :1
            ]
        elif isinstance(model, CyclerModel):
            if re.fullmatch(model.port_pattern, port or "1") and (port or model.port_pattern == "1"):
                return Port(name, port or "1")
            choices = [p for p in ("1", "21-1-1") if re.fullmatch(model.port_pattern, p)]
        else:
            choices = list(model.outputs) or ["1"]
            if port in choices or (not port and len(choices) == 1):
                return Port(name, port or choices[0])
        cause = f"has no port {quoted(port)}" if port else "has several ports"
        examples = listed([quoted(f"{name}:{choice}") for choice in choices]) or "its manual lists"
        raise StationError(f"{name} ({model.name}) {cause}.", f"Name one such as {examples}.")
