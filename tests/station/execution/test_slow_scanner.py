"""A scanner that takes a tenth of a second a reading, on the virtual clock and sampled each second."""

import pytest

from station.execution.sampling import SteadySampler
from tests.station.campaign import BRIEF
from tests.station.rehearsal import bench, fault, run, steps

SLOW = '[simulate]\ninitial_charge = "10 %"\nscanner_read_time = "{} s"'
TWO_WIRES = bench(meter=True, channels=1).replace("voltage =", 'lead_resistance = "0.05 ohm", voltage =')


def measured(read_s, *mishaps):
    options = {"sampler": SteadySampler(1.0)}
    return run(BRIEF.format(1), SLOW.format(read_s), *mishaps, bench=TWO_WIRES, options=options).test


def test_the_load_stands_in_between_scans_and_the_result_is_the_same():
    quick, slow = measured(0), measured(0.1)
    assert not steps(slow, void=True)
    assert slow["checks"][0]["value"] == pytest.approx(quick["checks"][0]["value"], rel=0.003)


def test_it_is_the_scanner_that_is_believed_where_the_two_differ():
    offset = fault("voltage_offset", 0, instrument="load1", size="-40 mV")
    assert measured(0.1, offset)["checks"][0]["value"] == pytest.approx(
        measured(0)["checks"][0]["value"], rel=0.003
    )
