"""Storing samples, beside QCoDeS's dataset. Each gets a sample a call, and commits within a second."""

import random
import time
from contextlib import redirect_stdout
from statistics import median

from benchmarks.common import show
from station.engine.clock import RealClock
from station.engine.journal import Journal
from station.store.database import Database
from station.store.samples import sample_row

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

    async def write(journal):
        began_s = committed_s = time.perf_counter()
        for test_id, *values in samples:
            journal.add_sample(sample_row(test_id, 7, *values))
            if time.perf_counter() - committed_s > 0.5:
                await journal.commit()
                committed_s = time.perf_counter()
        await journal.commit()
        journal.close()
        return time.perf_counter() - began_s

    with Database(path, create=True) as database:
        return clock.run(write(Journal(database, clock)))


def _qcodes(path, samples):
    from qcodes.dataset import Measurement, initialise_or_create_database_at, load_or_create_experiment

    initialise_or_create_database_at(path)
    experiment = load_or_create_experiment("bench", "cell")
    measurement = Measurement(experiment)
    names = ("channel", "time", "voltage", "current", "surface", "ambient")
    # With all but one as set points, it stores one row a sample, which is its best case.
    for name in names[:-1]:
        measurement.register_custom_parameter(name)
    measurement.register_custom_parameter(names[-1], setpoints=names[:-1])
    measurement.write_period = 1.0
    began_s = time.perf_counter()
    with redirect_stdout(None), measurement.run() as saver:
        for sample in samples:
            saver.add_result(*zip(names, sample, strict=True))
    wall_s = time.perf_counter() - began_s
    assert saver.dataset.number_of_results == len(samples)
    experiment.conn.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    experiment.conn.close()
    return wall_s


def measure(folder):
    rates, sizes = {_ours: [], _qcodes: []}, {}
    for attempt in range(3):
        for write, count in ((_ours, 1_000_000), (_qcodes, 50_000)):
            path = folder / f"{write.__name__}{attempt}.db"
            rates[write].append(count / write(path, _samples(count)))
            sizes[write] = path.stat().st_size / count
    ours, theirs = median(rates[_ours]), median(rates[_qcodes])
    show("samples a second: ours, QCoDeS's", f"{ours:.0f}, {theirs:.0f}: {ours / theirs:.1f} times")
    show("bytes a sample: ours, QCoDeS's", f"{sizes[_ours]:.1f}, {sizes[_qcodes]:.1f}")
