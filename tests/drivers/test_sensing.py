"""The suites for chambers, meters, resistance meters and relays, against their twins."""

import pytest
from pytest import approx

from drivers.roles import Input, NoReading, Refused
from sim.faults import Fault
from tests.drivers.rigs import Desk, models

CHAMBERS = [(name, {}) for name in models("chamber")] + [
    ("watlow-f4t", {"event_output": 1}),
    ("watlow-f4t", {"cascade": True}),
    ("espec-p300", {"rs485_address": 1}),
]
every_chamber = pytest.mark.parametrize(("name", "options"), CHAMBERS)
every_meter = pytest.mark.parametrize("name", models("meter", without="chamber"))
INPUTS = [Input("101", "voltage", 2.0), Input("102", "temperature"), Input("103", "humidity")]


@every_chamber
def test_a_chamber_goes_where_it_is_sent_and_stops(name, options):
    desk = Desk(name, options)
    chamber = desk.driver.chamber()
    for target_c in (-18, 55):
        chamber.set_temperature(target_c)
        desk.clock.block(6 * 3600)
        assert [chamber.temperature(), desk.twin.air.now_c()] == approx([target_c] * 2, abs=0.5)
        assert chamber.trouble() is None
    desk.driver.open()
    desk.clock.block(3600)
    assert chamber.temperature() == approx(55, abs=0.5)
    chamber.stop()
    desk.clock.block(48 * 3600)
    assert chamber.temperature() == approx(20, abs=1)


@pytest.mark.parametrize("name", [name for name in models("chamber") if name != "generic-chamber"])
def test_a_set_point_out_of_range_is_refused(name):
    with pytest.raises(Refused):
        Desk(name).driver.chamber().set_temperature(900)


@pytest.mark.parametrize(
    ("name", "options"), [("espec-p300", {}), ("weiss-simserv", {}), ("watlow-f4t", {"event_output": 1})]
)
def test_a_chamber_that_stands_still_says_so(name, options):
    chamber = Desk(name, options).driver.chamber()
    chamber.set_temperature(0)
    chamber.stop()
    assert chamber.trouble()


@pytest.mark.parametrize("name", models("chamber", "meter"))
def test_a_chamber_as_a_meter(name):
    desk = Desk(name)
    meter = desk.driver.meter()
    meter.configure([Input("humidity", "humidity"), Input("temperature", "temperature")])
    assert meter.read(["humidity", "temperature"]) == approx([60, 20], abs=1)
    with pytest.raises(Refused):
        meter.configure([Input("humidity", "voltage")])


@every_meter
@pytest.mark.parametrize("options", [{}, {"humidity_full_scale_v": 5.0, "thermocouple": "T"}])
def test_a_meter_answers_in_the_order_asked(name, options):
    desk = Desk(name, options)
    meter, true_v = desk.driver.meter(), desk.rig.channels["ch"].meter_v()
    meter.configure(INPUTS)
    assert meter.read(["103", "101", "102", "101"]) == approx([60, true_v, 20, true_v], rel=0.02)
    assert meter.read(["101"]) == approx([true_v], abs=0.001)
    assert meter.read([]) == []
    desk.sent.clear()
    meter.read(["101"])
    assert len(desk.sent) == 1


@every_meter
def test_an_open_thermocouple_is_none_and_spoils_no_other_reading(name):
    desk = Desk(name)
    desk.driver.meter().configure(INPUTS)
    desk.rig.inject(Fault("open_thermocouple"))
    assert desk.driver.meter().read(["101", "102"]) == [approx(1.3, abs=0.1), None]


@every_meter
def test_a_meter_that_restarted_is_set_up_again(name):
    desk = Desk(name)
    meter = desk.driver.meter()
    meter.configure(INPUTS)
    meter.read(["102"])
    desk.twin.answer("*RST")
    desk.driver.open()
    assert meter.read(["102"]) == approx([20], abs=0.5)


@every_meter
def test_inputs_that_are_not_there_are_refused(name):
    meter = Desk(name).driver.meter()
    with pytest.raises(Refused):
        meter.configure([Input("999", "voltage")])
    meter.configure(INPUTS[:1])
    with pytest.raises(Refused, match="102"):
        meter.read(["102"])


@pytest.mark.parametrize("name", models("resistance"))
def test_resistance_over_all_ranges(name):
    def measured_ohm(series, **cell):
        desk = Desk(name, cell={"series": series, **cell})
        return desk.driver.resistance_meter().measure_resistance(2.0 * series)

    one_ohm = measured_ohm(1)
    assert 0.005 < one_ohm < 0.1
    assert measured_ohm(10) == approx(10 * one_ohm, rel=0.01)
    assert measured_ohm(1, rated_ah=0.05) > 5 * one_ohm


@pytest.mark.parametrize("name", models("resistance"))
def test_no_contact_is_no_reading(name):
    desk = Desk(name)
    desk.rig.place("cell", None)
    with pytest.raises(NoReading, match="contact"):
        desk.driver.resistance_meter().measure_resistance(2.0)


@pytest.mark.parametrize("name", models("relay"))
def test_a_relay(name, monkeypatch):
    desk = Desk(name)
    for closed in (True, False):
        desk.driver.relay("1").set_closed(closed)
        assert desk.rig.channels["ch"].relay_closed == closed
    monkeypatch.setattr(desk.twin, "act", lambda key, _: "0" if key == "is_closed" else None)
    with pytest.raises(Refused, match="did not close"):
        desk.driver.relay("1").set_closed(True)
