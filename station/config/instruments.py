"""Reads the instruments of a bench file: each one's model, address, options, ratings and accuracy."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

from drivers.cyclers.model import CyclerModel
from drivers.generic import check_options
from drivers.model import Accuracy, Figure, Model, Rating
from drivers.options import PORT_OPTIONS
from drivers.registry import BrokenPlugin, find_model, model_names
from procedures.quantity import parse_quantity
from procedures.test import ProcedureError
from procedures.text_input import quoted, tidy
from station.config import cyclers
from station.config.bench import Instrument
from station.config.bench_keys import AccuracyKeys, InstrumentKeys
from station.config.keys import at, nearest, plain_key

# How often the station reads each input of a scanner. Every reading works a relay, which wears out.
SCAN_FAST_S = 1.0  # in a step that ends on a scanned quantity, or is shorter than SHORT_STEP_S
SCAN_FLOWING_S = 10.0  # while any other current flows
SCAN_IDLE_S = 60.0  # at all other times
SHORT_STEP_S = 600.0

_RATINGS = {
    "max_current": "max_a",
    "max_voltage": "max_v",
    "max_power": "max_w",
    "min_current": "min_a",
    "min_resistance": "min_ohm",
}
_DIMENSIONS = {
    "voltage_reading": "voltage",
    "temperature": "temperature_difference",
    "resistance": "resistance",
}
_ADDRESSES = 'Write a VISA address, such as "TCPIP::192.168.0.20::5025::SOCKET" or "ASRL3::INSTR".'


def read_instruments(table: Mapping[str, InstrumentKeys]) -> dict[str, Instrument]:
    instruments: dict[str, Instrument] = {}
    holders: dict[str, str] = {}
    for name, keys in table.items():
        with at(f"instruments.{name}"):
            model = _model(keys.model)
            options = _options(model, keys)
            model = model.with_options(options)
            model = _with_accuracy(_with_range(_with_ratings(model, keys), keys), keys.accuracy)
            address, place = read_address(keys.address)
            if holders.setdefault(place, name) != name:
                remedy = "Describe an instrument once, and name its outputs in the channels: psu:1, psu:2."
                raise ProcedureError(f"{holders[place]} has the same address.", remedy, "address")
            instruments[name] = Instrument(name, model, address, options, keys.calibration_due)
    return instruments


def _model(written: str) -> Model:
    for name in (written, plain_key(written).replace("_", "-")):
        try:
            return find_model(name)
        except BrokenPlugin as error:
            raise ProcedureError(str(error), "Install that package again.", "model") from None
        except KeyError:
            continue
    remedy = nearest(written, model_names(), "models")
    raise ProcedureError(f"The model {quoted(written)} is not known.", remedy, "model")


def read_address(written: str) -> tuple[str, str]:
    """The address, and a form of it that is the same however it is spelt."""
    from pyvisa import rname

    address = re.sub(r" ?:: ?", "::", " ".join(written.split()))
    if serial := re.fullmatch(r"(?:ASRL)?(?:COM([0-9]+)|(/dev/[^:]+))(?:::INSTR)?", address, re.IGNORECASE):
        address = f"ASRL{serial[1] or serial[2]}::INSTR"
    address = re.sub(
        r"^(?:tcpip|asrl|usb|gpib)|::(?:socket|instr)$", lambda m: m[0].upper(), address, flags=re.I
    )
    if re.fullmatch(r"[A-Za-z][\w-]*", address) and not address.startswith("ASRL"):  # a vendor VISA's alias
        return address, address.lower()
    try:
        parsed = rname.parse_resource_name(address)
        if not 0 < int(getattr(parsed, "port", 1)) < 65536:
            raise ValueError(address)
    except (ValueError, IndexError):
        raise ProcedureError(f"{quoted(written)} is not an address.", _ADDRESSES, "address") from None
    return address, str(parsed).lower().replace("::localhost::", "::127.0.0.1::")


def _options(model: Model, keys: InstrumentKeys) -> dict[str, Any]:
    options = dict(keys.model_extra or {})
    known = PORT_OPTIONS | model.options
    for key in options:
        if key not in known:
            remedy = nearest(key, [*InstrumentKeys.names(), *sorted(known)], "keys here")
            raise ProcedureError(f"This key is not known for a {model.name}.", remedy, key[:80])
    try:
        check_options(model, options)
        if isinstance(model, CyclerModel):
            model.check_options(options)
    except ValueError as error:
        key, cause = error.args
        raise ProcedureError(
            cause[:300], "Correct it; the manual's page on instruments has examples.", key
        ) from None
    return options


def _with_ratings(model: Model, keys: InstrumentKeys) -> Model:
    if isinstance(model, CyclerModel) and model.ratings_from != "model" and not keys.outputs:
        return cyclers.rated(model, keys)
    if keys.min_voltage is not None:
        raise ProcedureError(f"A {model.name} has no such rating.", "Leave this out.", "min_voltage")
    given = {key: value for key in _RATINGS if (value := getattr(keys, key)) is not None}
    unrated = any(rating.max_a == 0 for rating in model.outputs.values())
    if keys.outputs and not unrated:
        raise ProcedureError(f"A {model.name} has its own outputs.", "Leave this out.", "outputs")
    if given and not model.outputs:
        raise ProcedureError(f"A {model.name} has no such rating.", "Leave this out.", next(iter(given)))
    if unrated:
        for key in ("max_current", "max_voltage", "max_power"):
            if not given.get(key):
                raise ProcedureError(
                    f"A {model.name} needs this rating.", "Add it, from the data sheet.", key
                )
        rating = Rating(**{_RATINGS[key]: value for key, value in given.items()})
        return replace(model, outputs={str(port + 1): rating for port in range(keys.outputs or 1)})

    def narrowed(rating: Rating) -> Rating:
        changes = {_RATINGS[key]: value for key, value in given.items()}
        return replace(
            rating,
            **{f: min(v, getattr(rating, f)) if f.startswith("max") else v for f, v in changes.items()},
        )

    for key, value in given.items():
        if key.startswith("max") and all(value > getattr(r, _RATINGS[key]) for r in model.outputs.values()):
            raise ProcedureError(f"This is more than a {model.name} can do.", "It can only be lowered.", key)
    return replace(model, outputs={port: narrowed(rating) for port, rating in model.outputs.items()})


def _with_range(model: Model, keys: InstrumentKeys) -> Model:
    low_c, high_c = keys.min_temperature, keys.max_temperature
    if low_c is None and high_c is None:
        return model
    key = "max_temperature" if low_c is None else "min_temperature"
    if "chamber" not in model.roles:
        raise ProcedureError(f"A {model.name} is not a chamber.", "Leave this out.", key)
    if low_c is None or high_c is None or low_c >= high_c:
        remedy = "Give both min_temperature and max_temperature."
        raise ProcedureError("A chamber's range needs a lower and a higher end.", remedy, key)
    return replace(model, range_c=(low_c, high_c))


def _with_accuracy(model: Model, keys: AccuracyKeys | None) -> Model:
    given: dict[Figure, tuple[Accuracy, ...]] = {}
    for figure in get_args(Figure):
        if written := getattr(keys, figure, None):
            try:
                ranges = [_accuracy(text, _DIMENSIONS.get(figure, "current")) for text in written]
            except ProcedureError as error:
                remedy = f'{error.remedy} An accuracy reads "0.05 % + 2 mA", perhaps with "up to 1 A".'
                raise ProcedureError(error.cause, remedy.strip(), f"accuracy.{figure}") from None
            given[figure] = tuple(sorted(ranges, key=lambda accuracy: accuracy.up_to))
    outputs = {port: replace(r, accuracy={**r.accuracy, **given}) for port, r in model.outputs.items()}
    return replace(model, accuracy={**model.accuracy, **given}, outputs=outputs) if given else model


def _accuracy(text: str, dimension: str) -> Accuracy:
    terms, bounded, top = re.sub(r"±|\+/-|[()]", "", tidy(text, "accuracy")).partition("up to")
    up_to = parse_quantity(top, dimension) if bounded else math.inf
    fraction = offset = 0.0
    for term in terms.strip(" ,").split("+"):
        if of_range := re.fullmatch(r"(.*%) ?(?:FS|of range) ?", term, re.IGNORECASE):
            if not bounded:
                raise ProcedureError("A share of full scale needs the range.")
            offset += (value := parse_quantity(of_range[1], "fraction")) * up_to
        elif re.search("%|ppm", term):
            fraction += (value := parse_quantity(term, "fraction"))
        else:
            offset += (value := parse_quantity(term, dimension))
        if value < 0 or up_to <= 0:
            raise ProcedureError(f"{quoted(text)} has a negative part.")
    return Accuracy(fraction, offset, up_to)
