"""The real clock, as the instruments see it: a slow scanner, a stray output, and `station off`."""

import sqlite3
import time
from contextlib import closing

from benchmarks.common import show
from sim.spec import CellSpec, Trace
from tests.station.processes import laboratory, station, steps_plan, until

CHANNELS = 40
KNEE = Trace((0, 25, 30, 35, 60), (1.3, 1.1, 1.0, 0.85, 0.8), ())


def _slow_scanner(folder, scanned):
    numbers = range(CHANNELS)
    models = {f"psu{n // 2}": "keysight-e36312a" for n in numbers} | {"daq": "keysight-daq970a"}
    models |= {f"load{n}": "siglent-sdl1020x" for n in numbers}
    lines = [
        f'ch{n} = {{ source = "psu{n // 2}:{n % 2 + 1}", sink = "load{n}", sense = true, '
        f'{scanned} = "daq:{101 + 100 * (n // 20) + n % 20}" }}'
        for n in numbers
    ]
    spec = CellSpec(initial_charge=0.5, discharge_trace=KNEE)
    steps = ("Charge at 0.2 It for 10 s", "Rest for 5 s", "Discharge at 0.5 It until 1.0 V")
    with laboratory(folder, spec=spec, models=models, channels="\n".join(["[channels]", *lines])) as lab:
        lab.rig.instruments["daq"].read_s = 0.1
        process = lab.run(steps_plan(*steps, ids=[f"A{n}" for n in numbers]))
        until(lambda: process.poll() is not None or "Question" in lab.output(process), 150)
        errors_s = [s - 10 for n in numbers for amps, _, s in lab.stretches(f"ch{n}") if amps > 0]
        lengths_s = [
            step.duration_s
            for test in lab.tests()
            for step in lab.steps(test.id)
            if step.ended_by == "voltage" and not step.void and not step.attempt
        ]
    worst_s = max(lengths_s, key=lambda it: abs(it - 30), default=float("nan"))
    what = f"{CHANNELS} channels with their {scanned} scanned at 0.1 s a read:"
    show(f"{what} the worst 10 s charge", f"{1000 * max(errors_s, key=abs):+.0f} ms")
    show(f"{what} valid 30 s discharges; the worst", f"{len(lengths_s)}; {worst_s:.2f} s")


def _strays(folder):
    with laboratory(folder) as lab:
        lab.serve()
        for number in range(10):
            time.sleep(0.37 * number)
            lab.inject("output_on", "psu")
            until(lambda: not lab.rig.live_outputs())
        longest_s = max(span.end_s - span.start_s for span in lab.rig.on_spans())
    show("a stray output is off, the worst of 10", f"{longest_s:.2f} s")


def _off(folder):
    def off_s(lab, *arguments):
        until(lab.rig.live_outputs)
        began_s = time.time()
        station(folder, "off", *arguments)
        return f"{lab.rig.on_spans()[-1].end_s - began_s:.2f} s"

    with laboratory(folder) as lab:
        lab.inject("output_on", "psu")
        show("`station off`, with no station and no database", off_s(lab, "--bench", "bench.toml"))
        lab.run(steps_plan("Charge at 0.2 It for 5 min"))
        until(lab.rig.live_outputs)
        with closing(sqlite3.connect(folder / "station.db", isolation_level=None, timeout=30)) as other:
            other.execute("BEGIN IMMEDIATE")
            show("the same, through a station whose database is locked", off_s(lab, "--bench", "bench.toml"))


def measure(folder):
    for name in ("temperature", "voltage", "strays", "off"):
        (folder / name).mkdir()
    _strays(folder / "strays")
    _off(folder / "off")
    _slow_scanner(folder / "temperature", "temperature")
    _slow_scanner(folder / "voltage", "voltage")
