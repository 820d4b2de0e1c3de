"""Every model, by name. Importing one connects to nothing, and does not import pyvisa."""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

from drivers.model import Model

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

ENTRY_POINT_GROUP = "nickel_station.drivers"

_BUILT_IN = {
    "arbin-cti": "cyclers.models:ARBIN",
    "bk-8600": "loads.bk_8600:BK_8600",
    "espec-p300": "chambers.espec_p300:MODEL",
    "generic-chamber": "generic:CHAMBER",
    "generic-load": "generic:LOAD",
    "generic-relay": "generic:RELAY",
    "generic-supply": "generic:SUPPLY",
    "hioki-bt3562": "meters.hioki_bt3562:MODEL",
    "ideal-smu": "smus.keithley_2450:IDEAL",
    "keithley-2380": "loads.bk_8600:KEITHLEY_2380",
    "keithley-2400": "smus.keithley_2400:MODEL",
    "keithley-2450": "smus.keithley_2450:KEITHLEY_2450",
    "keithley-2460": "smus.keithley_2450:KEITHLEY_2460",
    "keithley-daq6510": "meters.keithley_daq6510:MODEL",
    "keysight-34970a": "meters.keysight_daq:KEYSIGHT_34970A",
    "keysight-daq970a": "meters.keysight_daq:KEYSIGHT_DAQ970A",
    "keysight-e36312a": "supplies.keysight_e36312a:MODEL",
    "keysight-e36313a": "supplies.keysight_e36312a:E36313A",
    "keysight-n6700": "cyclers.n6700:MODEL",
    "korad-ka3005p": "supplies.korad_ka3005p:MODEL",
    "korad-kel103": "loads.korad_kel103:MODEL",
    "maccor-macnet": "cyclers.models:MACCOR",
    "neware-bts": "cyclers.models:NEWARE",
    "rigol-dl3021": "loads.rigol_dl3021:MODEL",
    "rigol-dp832": "supplies.rigol_dp832:MODEL",
    "rs-hmp4040": "supplies.rs_hmp4040:MODEL",
    "siglent-sdl1020x": "loads.siglent_sdl1020x:MODEL",
    "watlow-f4t": "chambers.watlow_f4t:MODEL",
    "weiss-simserv": "chambers.weiss_simserv:MODEL",
    "zketech-ebc": "cyclers.models:ZKETECH",
}


class BrokenPlugin(KeyError):
    """Another package offers this model, but it cannot be loaded. `str()` says why."""

    def __str__(self) -> str:
        return str(self.args[0])


def model_names() -> list[str]:
    return sorted({*_BUILT_IN, *_plugins()})


def find_model(name: str) -> Model:
    """Raises KeyError for an unknown name. Another package cannot replace a built-in model."""
    if name in _BUILT_IN:
        return _built_in(name)
    entry = _plugins()[name]
    try:
        model = entry.load()
    except Exception as error:
        raise BrokenPlugin(
            f"The driver for {name} ({entry.value}) cannot be loaded: {type(error).__name__}: {error}"
        ) from error
    if not isinstance(model, Model) or model.name != name:
        raise BrokenPlugin(
            f"The driver for {name} ({entry.value}) is not a drivers.model.Model of that name."
        )
    return model


@cache
def _built_in(name: str) -> Model:
    module, attribute = _BUILT_IN[name].split(":")
    model: Model = getattr(import_module(f"drivers.{module}"), attribute)
    return model


def _plugins() -> "dict[str, EntryPoint]":
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}
