"""The two tests that abuse a cell on purpose, in a protective enclosure."""

from procedures.clauses.charging import standard_charge
from procedures.clauses.inspection import LEAK
from procedures.edition import NothingToRun, Request
from procedures.steps import (
    ANY_ROOM,
    HOUR_S,
    MINUTE_S,
    Ask,
    Check,
    Cycle,
    Discharge,
    Field,
    Finding,
    Note,
    Procedure,
    Short,
)

STRING = 4


def pressure_relief(request: Request) -> Procedure:
    """Force the cell to 0 V and on into reversal. It may leak or swell, but must not burst."""
    vented = request.option("vented") if request.designation.shape == "button" else True
    if vented is None:
        field = Field("vented", "The cell has a vent", True)
        text = "Does this button cell have a vent? One without must not be reversed."
        reply = yield Ask("vent", text, (field,), ambient=ANY_ROOM)
        if not reply.answers["vented"]:
            yield Note("The cell has no vent, so this test does not apply and was not run.")
            return
    elif not vented:
        raise NothingToRun(
            "The pressure relief test is not for button cells without a vent.", "Leave it out.", "vented"
        )
    to_zero = Discharge(0.2, until_v=0.0, measured=False, forced=True)
    reverse = Discharge(1.0, 60 * MINUTE_S, measured=False, forced=True)
    yield Cycle((to_zero, reverse), number=1)
    yield from look_for_burst()


def look_for_burst() -> Procedure:
    """The question that closes the pressure relief test."""
    seen = yield Ask(
        "burst",
        "Let the cell cool before opening the enclosure: it can still burst with the current off. "
        "Then look at it. Leaks and deformation are allowed.",
        (Field("burst", "The cell burst or came apart", False),),
        closing=True,
        ambient=ANY_ROOM,
    )
    yield Finding("no burst", not seen.answers["burst"], decisive=True)


def surface_temperature(request: Request) -> Procedure:
    """Short a string of four charged cells, one of them reversed, and watch the case."""
    for member in range(STRING):
        yield Cycle(standard_charge(request), redo=(), member=member)
    wire = Ask(
        "wire_string",
        "In the enclosure, connect the four cells in series with one of them reversed. "
        "Keep the temperature sensor on a case, and short the string through 80 ± 20 mΩ.",
        ambient=ANY_ROOM,
    )
    # The cell charged last is still on the channel, so nobody is asked to move one once the short is on.
    _, short = yield Cycle((wire, Short(0.080, 24 * HOUR_S, fall=0.2)), number=1, member=STRING - 1)
    if short.rise_k is None:
        yield Note("Nothing measured the case, so its rise is not known.", deviation=True)
    else:
        yield Check("temperature rise", short.rise_k, "K", under=45.0)
    yield from look_after_short()


def look_after_short() -> Procedure:
    """The questions that close the surface temperature test."""
    fields = (LEAK, Field("burst", "A cell exploded", False), Field("fire", "There was fire", False))
    text = "Remove the short, let the cells cool, and look at all four."
    seen = yield Ask("leak", text, fields, closing=True, ambient=ANY_ROOM)
    for field, name in (("fire", "no fire"), ("burst", "no explosion"), ("leak", "no leak")):
        yield Finding(name, not seen.answers[field])
