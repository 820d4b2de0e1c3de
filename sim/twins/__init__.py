"""Simulated instruments, called twins: one for each model, which takes the real one's commands.

Another package adds a twin through the entry point group below.
"""

from collections.abc import Callable
from importlib import import_module
from typing import cast

from sim.twin import Site, Twin

ENTRY_POINT_GROUP = "nickel_station.twins"

TWINS = {
    "bk-8600": "loads:Bk8600",
    "espec-p300": "chambers:EspecP300",
    "generic-chamber": "generic:GenericChamber",
    "generic-load": "generic:GenericLoad",
    "generic-relay": "generic:GenericRelay",
    "generic-supply": "generic:GenericSupply",
    "hioki-bt3562": "hioki:Bt3562",
    "ideal-smu": "smus:IdealSmu",
    "keithley-2380": "loads:Keithley2380",
    "keithley-2400": "keithley_2400:Keithley2400",
    "keithley-2450": "smus:Keithley2450",
    "keithley-2460": "smus:Keithley2460",
    "keithley-daq6510": "meters:Daq6510",
    "keysight-34970a": "meters:Keysight34970a",
    "keysight-daq970a": "meters:Daq970a",
    "keysight-e36312a": "supplies:E36312a",
    "keysight-e36313a": "supplies:E36313a",
    "korad-ka3005p": "korad:Ka3005p",
    "korad-kel103": "korad:Kel103",
    "rigol-dl3021": "loads:Dl3021",
    "rigol-dp832": "dp832:Dp832",
    "rs-hmp4040": "supplies:Hmp4040",
    "siglent-sdl1020x": "loads:Sdl1020x",
    "watlow-f4t": "chambers:WatlowF4t",
    "weiss-simserv": "chambers:WeissSimServ",
}
CYCLERS = {
    "arbin-cti": "arbin:Arbin",
    "keysight-n6700": "n6700:N6700",
    "maccor-macnet": "maccor:Maccor",
    "neware-bts": "neware:Neware",
    "zketech-ebc": "zketech:Ebc",
}


def find_twin(model: str) -> Callable[[Site], Twin]:
    """Raises LookupError if the model has none."""
    if model in TWINS:
        module, name = TWINS[model].split(":")
        twin = getattr(import_module(f"{__name__}.{module}"), name)
    elif model in CYCLERS:
        module, name = CYCLERS[model].split(":")
        twin = getattr(import_module(f"sim.cyclers.{module}"), name)
    else:
        from importlib.metadata import entry_points

        entries = list(entry_points(group=ENTRY_POINT_GROUP, name=model))
        if not entries:
            raise LookupError(f"The model {model} has no simulated twin.")
        twin = entries[0].load()
    return cast(Callable[[Site], Twin], twin)
