"""Visits every instrument of a bench, to identify them and, with no cell connected, to exercise them."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime

from pyvisa import ResourceManager

from drivers.roles import LinkError
from drivers.visa import real_manager
from station.check.exercise import Visit
from station.clock import RealClock
from station.config.bench import Bench
from station.errors import StationError
from station.version import VERSION

TRANSCRIPT_TITLE = "# Nickel Station transcript"
WARNING = """\
The exercise switches each output on for a moment, at up to 20 mA and 1 V. It works each relay,
and starts each chamber at 20 °C and stops it. No cell may be connected or in a chamber.
A Maccor, Neware, Arbin or ZKETECH is the exception: it works one free channel, and if that has a spare nickel
cell on it, passes up to 100 mA through it for a short while. It leaves their running tests alone."""


def new_transcript() -> list[str]:
    return [f"{TRANSCRIPT_TITLE}, version {VERSION}, {datetime.now(UTC):%Y-%m-%d %H:%M} UTC"]


def visa_manager() -> ResourceManager:
    try:
        return real_manager()
    except LinkError as error:
        raise StationError(str(error), "Install it, or unset PYVISA_LIBRARY.") from None


@contextmanager
def identified(bench: Bench, log: list[str]) -> Iterator[list[Visit]]:
    """Connect to each instrument. `log` collects the traffic."""
    manager, clock = visa_manager(), RealClock()
    visits = [Visit(bench, instrument, manager, clock, log) for instrument in bench.instruments.values()]
    with ExitStack() as leaving:
        for visit in visits:
            leaving.callback(visit.close)
            visit.identify()
        yield visits


def exercise_all(visits: list[Visit], announce: Callable[[str], None] = lambda name: None) -> None:
    """Exercise those that answer, unless one of them sees a cell."""
    answering = [visit for visit in visits if not visit.finding.problem]
    for visit in answering:
        if seen := visit.cell_seen():
            raise StationError(seen, "Nothing was switched on. Disconnect every cell, and try again.")
    for visit in answering:
        announce(visit.finding.name)
        visit.exercise()
