"""Storing samples, beside QCoDeS's dataset. Each gets a sample a call, and commits within a second."""

import random
import time
from contextlib import redirect_stdout
from functools import partial
from itertools import product
from statistics import median

from benchmarks.common import show
from station.clock import RealClock
from station.store.database import Database
from station.store.samples import sample_row
from station.store.writer import BatchWriter

CHANNELS = 256


def _samples(count):
    draw = random.Random(1).random
    return [
        (
            n % CHANNELS + 1,
            n // CHANNELS + draw() / 10,
            1.2 + draw() / 5,
            -0.4 + draw() / 1e3,
            20 + draw(),
            20 + draw(),
        )
        for n in range(count)
    ]


def _ours(path, samples):
    clock = RealClock()

    async def write(writer):
        began_s = committed_s = time.perf_counter()
        for test_id, *values in samples:
            writer.add_sample(sample_row(test_id, 7, *values))
            if time.perf_counter() - committed_s > 0.5:
                await writer.commit()
                committed_s = time.perf_counter()
        await writer.commit()
        writer.close()
        return time.perf_counter() - began_s

    with Database(path, create=True) as database:
        return clock.run(write(BatchWriter(database, clock)))


def _qcodes(path, samples, set_points):
    from qcodes.dataset import Measurement, initialise_or_create_database_at, load_or_create_experiment

    initialise_or_create_database_at(path)
    experiment = load_or_create_experiment("bench", "cell")
    measurement = Measurement(experiment)
    names = ("channel", "time", "voltage", "current", "surface", "ambient")
    for name in names[:set_points]:
        measurement.register_custom_parameter(name)
    for name in names[set_points:]:
        measurement.register_custom_parameter(name, setpoints=names[:set_points])
    measurement.write_period = 1.0
    began_s = time.perf_counter()
    with redirect_stdout(None), measurement.run() as saver:
        for sample in samples:
            saver.add_result(*zip(names, sample, strict=True))
    wall_s = time.perf_counter() - began_s
    assert saver.dataset.number_of_results == len(samples) * len(names[set_points:])
    experiment.conn.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    experiment.conn.close()
    return wall_s


def measure(folder):
    # QCoDeS stores a row for each measured value, so it does best if all but one pose as set points.
    writers = {
        "ours": (_ours, 500_000),
        "QCoDeS, as four values against channel and time": (partial(_qcodes, set_points=2), 20_000),
        "QCoDeS, as one row a sample": (partial(_qcodes, set_points=5), 20_000),
    }
    rates, sizes = {name: [] for name in writers}, {}
    for attempt, (number, (name, (write, count))) in product(range(3), enumerate(writers.items())):
        path = folder / f"{number}-{attempt}.db"
        rates[name].append(count / write(path, _samples(count)))
        sizes[name] = path.stat().st_size / count
    for name in writers:
        show(name, f"{median(rates[name]):.0f} samples a second, {sizes[name]:.1f} bytes a sample")
