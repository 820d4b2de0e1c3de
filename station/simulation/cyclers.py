"""Fits a bench's cyclers to a simulation, which must need no password and touch no real folder."""

import shutil
import tempfile
import weakref
from dataclasses import replace
from typing import Any

from drivers.cyclers.model import CyclerModel
from station.config.bench import Bench, Instrument


def twin_options(instrument: Instrument) -> dict[str, Any]:
    """The bench file's options, and for a cycler the ratings with which its twin is to be built."""
    model = instrument.model
    if not (isinstance(model, CyclerModel) and model.outputs and model.ratings_from != "model"):
        return dict(instrument.options)
    return {
        **instrument.options,
        "max_a": model.rating.max_a,
        "max_v": model.rating.max_v,
        "min_v": model.min_v,
    }


def for_dry_run(bench: Bench, owner: object) -> Bench:
    """The bench with made-up passwords, and with steps folders that last for as long as `owner` does."""
    instruments = dict(bench.instruments)
    for name, instrument in bench.instruments.items():
        if isinstance(instrument.model, CyclerModel):
            options = {key: it for key, it in instrument.options.items() if key != "steps_folder_on_cycler"}
            if "password" in options:
                options["password"] = "simulated"
            if "steps_folder" in options:
                options["steps_folder"] = tempfile.mkdtemp(prefix="station-steps-")
                weakref.finalize(owner, shutil.rmtree, options["steps_folder"], ignore_errors=True)
            instruments[name] = replace(instrument, options=options)
    return replace(bench, instruments=instruments)
