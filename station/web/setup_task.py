"""Carries out the set-up page's actions on its draft of a bench. They run in a worker process."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel, Field, ValidationError

from drivers.cyclers.model import CyclerModel
from drivers.registry import BrokenPlugin, find_model, model_names
from station.check.discovery import Found, discover, identify, visa_address
from station.check.first_bench import instrument_table, kind_of, likely_channels, outputs
from station.check.visits import exercise_all, identified, new_transcript
from station.config import parse_bench
from station.config.bench import Bench
from station.config.bench_keys import InstrumentKeys
from station.config.instruments import read_instruments
from station.config.keys import at, validate
from station.config.source import Source
from station.errors import StationError
from station.hardware.locks import hold_instruments
from station.text import plain
from station.web.launch import bench_file_of

Json = dict[str, Any]
_Table = dict[str, str | bool | int]
# The keys that the page may ask for, each with its label.
_ASKED = {
    "user": "User name",
    "password": "Password",
    "steps_folder": "Folder for step files, which its computer can read too",
    "max_current": "Highest current, such as 12 A",
    "max_voltage": "Highest voltage, such as 5 V",
    "min_voltage": "Lowest voltage of a discharge, such as 0.5 V",
    "min_temperature": "Lowest temperature, such as -20 °C",
    "max_temperature": "Highest temperature, such as 80 °C",
}
_HEADING = "# Set up in the dashboard. The manual's page on benches lists the other keys.\n\n"


class _Draft(BaseModel):
    """The bench as the page has it so far, and the instrument that is being added."""

    instruments: dict[str, _Table] = Field({}, max_length=500)
    channels: dict[str, _Table] = {}
    room: _Table = {}
    laboratory: _Table = {}
    new: _Table = {}


def models() -> list[Json]:
    """Each model that the page offers, with the keys that it must ask for."""
    found = []
    for name in model_names():
        if name.startswith(("generic-", "ideal-")):  # their commands can be given only in a file
            continue
        try:
            model = find_model(name)
        except BrokenPlugin:
            continue
        keys = list(model.required) if isinstance(model, CyclerModel) else []
        if isinstance(model, CyclerModel) and model.ratings_from == "bench":
            keys += ["max_current", "max_voltage", "min_voltage"]
        if "chamber" in model.roles and model.range_c is None:
            keys += ["min_temperature", "max_temperature"]
        found.append(
            {"name": name, "title": model.title, "keys": {key: _ASKED.get(key, key) for key in keys}}
        )
    return sorted(found, key=lambda it: it["title"])


def set_up(db: Path, action: str, given: Json) -> Json:
    draft = _read(given)
    if action == "exercise":
        return _exercise(_bench(draft))
    if action == "save":
        return _save(db, draft)
    known = {table["address"] for table in draft.instruments.values()}
    found = [it for it in discover() if it.address not in known] if action == "discover" else []
    keys = {key: value for key, value in draft.new.items() if value != ""}
    if action == "identify":
        found = [_identify(keys, known)]
    identities = {}
    for each in (it for it in found if it.model):
        name, table = instrument_table(each, draft.instruments)
        draft.instruments[name] = (keys if action == "identify" else {}) | table
        identities[name] = each.identity
    kinds = {name: kind_of(find_model(str(it["model"]))) for name, it in draft.instruments.items()}
    return {
        "instruments": draft.instruments,
        "identities": identities,
        "kinds": kinds,
        "unknown": [asdict(it) for it in found if not it.model],
        "sources": outputs(draft.instruments, "source"),
        "sinks": outputs(draft.instruments, "sink"),
        "channels": likely_channels(draft.instruments),
    }


def _read(given: Json) -> _Draft:
    try:
        draft = _Draft.model_validate(given)
    except ValidationError:
        raise StationError("This is no draft of a bench.", "Load the page again.") from None
    for table in (*draft.instruments.values(), draft.new):
        # A page must not make the station send one of its own secrets to an address of the page's choosing.
        if any(str(value).strip().lower().startswith("env:") for value in table.values()):
            raise StationError("A page cannot name a variable of the station's.", "Type the value itself.")
    with at("instruments"):
        read_instruments({name: validate(InstrumentKeys, it) for name, it in draft.instruments.items()})
    return draft


def _identify(keys: _Table, known: set[Any]) -> Found:
    address = visa_address(str(keys.get("address", "")))
    if address in known:
        raise StationError("That instrument is in the list already.", key="address")
    if "model" not in keys:
        found = identify(address)
    else:
        (instrument,) = read_instruments(
            {"new": validate(InstrumentKeys, keys | {"address": address})}
        ).values()
        found = identify(address, instrument.model.name, instrument.options)
    if not found.model:
        cause = " ".join(
            filter(None, [found.identity and f"It says that it is {found.identity}.", found.problem])
        )
        raise StationError(cause, "Check the address, and the model.", key="address")
    return found


def _text(draft: _Draft) -> str:
    def given(table: _Table) -> _Table:
        return {key: value for key, value in table.items() if value not in ("", False)}

    if not draft.channels:
        raise StationError("The bench has no channel yet.", "Add the instruments, and then a channel.")
    tables: Json = {"instruments": draft.instruments}
    tables["channels"] = {name: given(table) for name, table in draft.channels.items()}
    tables |= {name: given(table) for name in ("room", "laboratory") if given(table := getattr(draft, name))}
    return _HEADING + tomli_w.dumps(tables)


def _bench(draft: _Draft) -> Bench:
    return parse_bench(Source("", _text(draft)))


def _exercise(bench: Bench) -> Json:
    log = new_transcript()
    with hold_instruments(bench), identified(bench, log) as visits:
        exercise_all(visits)
    return {
        "findings": [asdict(it.finding) for it in visits],
        "transcript": "\n".join(map(plain, log)) + "\n",
    }


def _save(db: Path, draft: _Draft) -> Json:
    with hold_instruments(_bench(draft)):  # or the station could not start on it
        path = bench_file_of(db)
    partial = path.with_suffix(".partial")  # the station takes the file up as soon as it appears
    try:
        partial.touch(0o600)  # it may hold a password
        partial.write_text(_text(draft), encoding="utf-8")
        partial.replace(path)
    except OSError as error:
        raise StationError(
            f"The bench cannot be saved: {error.strerror}.", "Make room beside the database."
        ) from None
    return {"file": path.name}
