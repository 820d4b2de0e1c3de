"""Serves the status of the bench at `/metrics`, for Prometheus."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from fastapi import APIRouter, Response
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from station.text import plain
from station.web.site import Json, SiteDep

router = APIRouter()
_CHANNEL = {
    "voltage_v": ("channel_voltage_volts", "The whole battery's voltage."),
    "current_a": ("channel_current_amperes", "The current; charging is positive."),
    "temperature_c": ("channel_temperature_celsius", "The case's temperature."),
    "capacity_ah": ("channel_step_charge_ampere_hours", "The charge passed in this step."),
    "left_s": ("channel_step_left_seconds", "The time expected to be left in this step."),
}
_CHAMBER = {
    "temperature_c": ("chamber_temperature_celsius", "The chamber's temperature."),
    "target_c": ("chamber_target_celsius", "The chamber's set point."),
}
_ROOM = {
    "temperature_c": ("room_temperature_celsius", "The room's temperature."),
    "humidity_pct": ("room_humidity_percent", "The room's relative humidity."),
}
_Sample = tuple[str, str, float | None, Json]


def _station(station: Json) -> Iterator[_Sample]:
    bench = {"bench": station["bench"]}
    yield "data_age_seconds", "The time since the station last wrote.", station["age_s"], bench
    yield "simulated", "1 where the instruments are simulated.", station["simulated"], bench
    if station["stale"]:  # repeating old values would draw a flat line that was never measured
        return
    yield "instruments_lost", "Instruments that do not answer.", len(station["instruments"]), bench
    yield "cells_waiting", "Cells that wait for their turn.", len(station["waiting"]), bench
    yield "cells_on_shelf", "Cells in storage.", len(station["shelf"]), bench
    for key, about in _ROOM.items():
        yield *about, (station["room"] or {}).get(key), bench
    for chamber in station["chambers"]:
        labels = bench | {"chamber": chamber["chamber"]}
        yield "chamber_trouble", "1 while the chamber is in trouble.", bool(chamber["trouble"]), labels
        for key, about in _CHAMBER.items():
            yield *about, chamber[key], labels
    for channel in station["channels"]:
        labels = bench | {"channel": channel["channel"]}
        doing = {key: channel.get(key) for key in ("state", "run", "cell", "kind")}
        yield "channel_info", "What the channel is doing.", 1, labels | doing
        for key, about in _CHANNEL.items():
            yield *about, channel.get(key), labels


def _samples(status: Json) -> Iterator[_Sample]:
    fresh = any(not station["stale"] for station in status["stations"])
    yield "up", "1 while a station is running and its data is fresh.", fresh, {}
    yield "questions_open", "Questions that wait for a person.", len(status["questions"]), {}
    states = Counter(run["state"] for run in status["runs"])
    for state in ("running", "paused", "interrupted", "asking"):
        yield "runs", "Unfinished runs.", states[state], {"state": state}
    for station in status["stations"]:
        yield from _station(station)


@dataclass(eq=False)
class _Snapshot(Collector):
    status: Json

    def collect(self) -> Iterator[GaugeMetricFamily]:
        families: dict[str, GaugeMetricFamily] = {}
        for name, about, value, labels in _samples(self.status):
            if value is not None:
                if name not in families:
                    families[name] = GaugeMetricFamily(f"station_{name}", about, labels=list(labels))
                families[name].add_metric([plain(str(it or "")) for it in labels.values()], float(value))
        yield from families.values()


@router.get("/metrics", include_in_schema=False)
def metrics(site: SiteDep) -> Response:
    registry = CollectorRegistry()
    registry.register(_Snapshot(site.status()))
    return Response(generate_latest(registry), media_type="text/plain; version=0.0.4")
