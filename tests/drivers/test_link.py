"""How every model meets a bad connection, and replies that are nonsense."""

import math
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers import replies
from drivers.roles import InstrumentError, LinkError, NoReading, WrongInstrument
from sim.faults import Fault
from tests.drivers.rigs import CHARGE, DISCHARGE, Desk, models, use

every_model = pytest.mark.parametrize("name", models())
PIECES = [*'0123456789+-.,;eE "\xb6\0\r\n_', "nan", "inf", "1e999", "9.9E37", "ON", "OK:", "NA:", "V", "٣"]
nonsense = st.lists(st.sampled_from(PIECES), max_size=8).map("".join) | st.text(max_size=20)


@every_model
@pytest.mark.parametrize("kind", ["late_reply", "garbled_reply", "disconnect"])
def test_a_bad_link_closes_until_it_is_opened_again(name, kind):
    desk = Desk(name)
    before = use(desk.driver, desk.model)
    desk.rig.inject(Fault(kind, at_s=100, duration_s=100))
    desk.clock.block(120)
    with pytest.raises(LinkError):
        # Any byte could be the KA3005P's status.
        desk.driver.output("1").measure() if name == "korad-ka3005p" else use(desk.driver, desk.model)
    assert desk.twin.clients == []
    with pytest.raises(LinkError):
        desk.driver.open()
    desk.clock.block(120)
    with pytest.raises(LinkError, match="closed"):
        use(desk.driver, desk.model)
    assert desk.driver.open() == desk.identity
    assert use(desk.driver, desk.model) == (before and pytest.approx(before, rel=0.02))


@every_model
def test_another_instrument_is_noticed_and_left_alone(name):
    desk = Desk(name)
    desk.rig.inject(Fault("wrong_instrument", at_s=100))
    desk.clock.block(120)
    desk.sent.clear()
    with pytest.raises(WrongInstrument, match="OTHER MAKER"):
        desk.driver.open()
    assert desk.twin.clients == []
    assert all("?" in command or command.startswith("10012") for command in desk.sent)


@every_model
def test_closing_twice_does_no_harm(name):
    desk = Desk(name)
    desk.driver.close()
    desk.manager.close()
    desk.driver.close()
    assert desk.twin.clients == []


@settings(derandomize=True, max_examples=300, deadline=None)
@given(nonsense)
def test_a_number_is_finite_or_an_error(text):
    for parse in (replies.number, replies.number_with_unit, replies.register):
        with suppress(ValueError, NoReading):
            assert math.isfinite(parse(text)) and text.strip().isascii() and "_" not in text


@every_model
@settings(derandomize=True, max_examples=20, deadline=None)
@given(reply=nonsense, after=st.integers(0, 25), once=st.booleans())
def test_any_reply_at_any_point_gives_a_value_or_our_own_error(name, reply, after, once):
    desk = Desk(name)
    answer, count = desk.twin.answer, iter(range(10**6))

    def spoiled(message):
        true = answer(message)
        if true is None:
            return None
        index = next(count)
        return reply if index == after or (index > after and not once) else true

    desk.twin.answer = spoiled
    try:
        desk.driver.open()
        use(desk.driver, desk.model)
        if desk.model.outputs:
            output = desk.start(CHARGE if "source" in desk.model.roles else DISCHARGE)
            assert all(map(math.isfinite, output.measure()))
            output.trouble()
        elif "chamber" in desk.model.roles:
            desk.driver.chamber().set_temperature(0)
            desk.driver.chamber().trouble()
    except InstrumentError as error:
        assert not isinstance(error, LinkError) or desk.twin.clients == []
