"""Many channels at 1 Hz over loopback TCP, with replies that take 5 ms and the dashboard open."""

import asyncio
import subprocess
import sys
import time
from array import array
from collections import defaultdict
from contextlib import ExitStack

import numpy as np
import psutil

from benchmarks.common import show
from station.config import read_bench, read_plan
from station.execution.step_monitor import SampleTaken
from station.service.process import run_station
from station.store.database import Database
from station.web.launch import dashboard
from tests.station.processes import STATION, steps_plan

FIRST_PORT = 21000
BROWSER = (
    "import sys, time, urllib.request as web\nwhile True: web.urlopen(sys.argv[1]).read(); time.sleep(1)"
)


def _bench(count):
    """A supply for three channels, a load for each, and a meter for ten that reads voltage and case."""
    models, channels = {}, []
    for index in range(count):
        psu, load, daq, port = (
            f"psu{index // 3 + 1}",
            f"load{index + 1}",
            f"daq{index // 10 + 1}",
            101 + 2 * (index % 10),
        )
        models |= {psu: "keysight-e36312a", load: "siglent-sdl1020x", daq: "keysight-daq970a"}
        wiring = f'source = "{psu}:{index % 3 + 1}"\nsink = "{load}"\n'
        wiring += f'voltage = "{daq}:{port}"\ntemperature = "{daq}:{port + 1}"'
        channels.append(f"[channels.ch{index + 1}]\n{wiring}\n")
    instruments = [
        f'[instruments.{name}]\nmodel = "{model}"\naddress = "TCPIP::127.0.0.1::{port}::SOCKET"\n'
        for port, (name, model) in enumerate(models.items(), FIRST_PORT)
    ]
    return "\n".join(instruments + channels)


def _maccors(count):
    """Maccors of 128 channels."""
    tables = []
    for number, first in enumerate(range(0, count, 128), 1):
        address = f"TCPIP::127.0.0.1::{FIRST_PORT + number}::SOCKET"
        tables += [
            f'[instruments.maccor{number}]\nmodel = "maccor-macnet"\naddress = "{address}"',
            "watchdog_s = 60",
            f'[channels.m{number}-]\ncycler = "maccor{number}:1..{min(count - first, 128)}"\n',
        ]
    return "\n".join(tables)


def _child(stack, *command, **options):
    process = subprocess.Popen(command, **options)
    stack.callback(process.wait)
    stack.callback(process.terminate)
    return process


def measure(folder, count, minutes, *, hung=False, on_maccors=False):
    half_s = round(30 * minutes)
    fault = '[[simulate.faults]]\nkind = "late_reply"\ninstrument = "load1"\n'
    fault += f'at = "{half_s + 30} s"\nfor = "{half_s // 2} s"'
    steps = (f"Charge at 0.2 It for {half_s} s", f"Discharge at 0.2 It for {half_s} s")
    (folder / "plan.toml").write_text(
        steps_plan(*steps, ids=[f"C{n}" for n in range(count)], more=fault if hung else "")
    )
    (folder / "bench.toml").write_text((_maccors if on_maccors else _bench)(count))
    plan, bench = read_plan(folder / "plan.toml"), read_bench(folder / "bench.toml")
    lateness_s, memory_mb = defaultdict(lambda: array("f")), []

    with ExitStack() as stack:
        simulate = ("simulate", "bench.toml", "--plan", "plan.toml", "--latency", "0.005")
        simulator = _child(stack, *STATION, *simulate, cwd=folder, stdout=subprocess.PIPE, text=True)
        assert any("ready" in line for line in simulator.stdout)
        database = stack.enter_context(Database(folder / "station.db", create=True))
        url = stack.enter_context(dashboard(database.path, bench.source, "127.0.0.1", 0, None))
        browser = _child(stack, sys.executable, "-c", BROWSER, url)

        def weigh():
            family = [psutil.Process(), *psutil.Process().children()]
            memory_mb.append(
                [
                    it.memory_full_info().pss / 2**20
                    for it in family
                    if it.pid not in (simulator.pid, browser.pid)
                ]
            )

        async def follow(station):
            while station.runs:
                await asyncio.sleep(min(30, half_s / 3))
                await asyncio.to_thread(weigh)
            station.tasks.end()

        async def start(station, troubles):
            assert not troubles, troubles
            station.events.subscribe(SampleTaken, lambda it: lateness_s[it.channel].append(it.late_s))
            await station.runs.begin(plan, "benchmark")
            station.tasks.spawn(follow(station))

        began_s, cpu_s = time.perf_counter(), time.process_time()
        station = run_station(bench, database, start, serving=True)
        share = (time.process_time() - cpu_s) / (time.perf_counter() - began_s)
        assert not station.tasks.failure, station.tasks.failure
        assert browser.poll() is None, "the dashboard failed"
        with database.read() as connection:
            rows = connection.exec_driver_sql("SELECT channel, duration_s, ended_by FROM steps").all()

    judged = [name for name in bench.channels if not (hung and name == "ch1")]
    # A reading from a poll that channels share may also be early.
    late_ms = 1000 * np.abs(np.concatenate([lateness_s[name] for name in judged]))
    lost = sum(max(2 * half_s - len(lateness_s[name]), 0) for name in judged)
    cut = sorted({channel for channel, _, ended_by in rows if ended_by != "time"})
    error_ms = 1000 * max(abs(duration_s - half_s) for channel, duration_s, _ in rows if channel in judged)
    show(f"{len(judged)} channels for {minutes:g} minutes: samples taken; lost", f"{len(late_ms)}; {lost}")
    within_ms = 250 if on_maccors else 100
    show(f"within {within_ms} ms of their time", f"{100 * np.mean(late_ms <= within_ms):.3f} %")
    show(
        "lateness: median, 99.9th percentile, worst",
        "{:.0f}, {:.0f}, {:.0f} ms".format(*np.percentile(late_ms, [50, 99.9, 100])),
    )
    show(
        "the worst error in a step's length; channels interrupted",
        f"{error_ms:.0f} ms; {', '.join(cut) or 'none'}",
    )
    show("the engine's share of one core", f"{100 * share:.0f} %")
    for when, sizes_mb in (("early", memory_mb[1]), ("late", memory_mb[-2])):
        show(
            f"memory {when}: the engine; with its guardian and dashboard",
            f"{sizes_mb[0]:.0f} MB; {sum(sizes_mb):.0f} MB",
        )
