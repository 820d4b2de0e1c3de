"""The figures in the evaluation's rules, and the default limits, each on both sides of its edge."""

import pytest

from procedures.cell import Cell
from procedures.designation import parse_designation
from procedures.steps import Discharge
from station.evaluation.contact import ContactSigns
from station.evaluation.excursions import note_excursion
from station.hardware.safety_limits import default_bounds
from station.store.records import StepRecord
from tests.station.rehearsal import BENCHES, CYCLE, HOUR, fault, run, said


@pytest.mark.parametrize(("duration_s", "is_sign"), [(170, True), (190, False)])
def test_at_a_high_rate_only_an_early_end_makes_a_rebound_a_sign_of_a_poor_contact(duration_s, is_sign):
    signs = ContactSigns(Discharge(5.0, until_v=0.8), 1, 1.4)
    assert bool(signs.sign(duration_s, 1.3, was_sudden=False)) == is_sign


@pytest.mark.parametrize(("marking", "floor_v"), [("HR6", 0.5), ("4HRM 15/51", 0.8)])
def test_a_battery_has_a_higher_floor_than_a_cell(marking, floor_v):
    cell = Cell(parse_designation(marking), 2.0)
    assert default_bounds(Discharge(0.2, duration_s=HOUR), cell).min_v == floor_v


def test_the_peak_of_several_excursions_is_the_one_furthest_from_the_target():
    record = StepRecord(
        test_id=1,
        seq=0,
        turn=0,
        attempt=0,
        position=0,
        asked="",
        kind="rest",
        text="",
        cell="1",
        start_s=0.0,
        ambient_c=20.0,
    )
    for peak_c in (27.0, 9.0, 26.0):
        note_excursion(record, 60.0, 60.0, peak_c)
    assert (record.peak_ambient_c, record.excursion_s, record.longest_excursion_s) == (9.0, 180.0, 60.0)


def test_a_current_just_outside_its_tolerance_is_reported_by_how_much():
    test = run(CYCLE, fault("wrong_current", 0, size=0.9885), bench=BENCHES["cuts off"]).test
    assert said(test, "of a charge was 0.5931 A, 1.15 % under the 0.6 A asked")
