"""What the operator looks at and measures: leaks, marking and dimensions."""

from collections.abc import Mapping
from dataclasses import replace

from procedures.edition import Request
from procedures.sizes import Dimension, dimensions_of
from procedures.steps import ANY_ROOM, Ask, Check, Field, Finding, Note, Procedure
from procedures.test import ProcedureError
from procedures.text_input import listed, quoted

LEAK = Field("leak", "Liquid electrolyte is visible", False)

# What a marking can be asked to show. Each edition names its items from these.
MARKS = {
    "chemistry": "Sealed, rechargeable and the chemistry, or Ni-MH or Ni-Cd",
    "chemistry_words": "Sealed, rechargeable and nickel-cadmium, in words",
    "symbol": "The chemistry symbol of IEC 62902",
    "designation": "The designation",
    "capacity": "The rated capacity",
    "voltage": "The nominal voltage",
    "polarity": "The polarity",
    "date": "The date of manufacture, coded or not",
    "quarter": "The year and quarter of manufacture",
    "maker": "The maker or supplier",
    "recycling": "The recycling mark, or there is no recycling scheme",
    "charge": "The recommended charge rate and time",
    "permanent_current": "The permanent charge current",
    "primary_size": "The designation of the primary cell that it replaces",
    "durable": "The marking is durable",
}


def look_for_leaks() -> Procedure:
    seen = yield Ask("leak", "Look at the cell for leaks.", (LEAK,), closing=True, ambient=ANY_ROOM)
    yield Finding("no leak", not seen.answers["leak"])


def has_tabs(request: Request) -> bool | None:
    """Whether the cell has tabs, from its terminal letters or the plan; None if neither says."""
    given: bool | None = request.option("has_tabs")
    terminals = request.designation.terminals
    if terminals and given == (terminals == "CF"):
        raise ProcedureError(
            f"This contradicts the terminal letters {terminals}.", "Leave it out.", "has_tabs"
        )
    return terminals != "CF" if terminals else given


def marking(request: Request, items: Mapping[str, str], primary_size: bool = True) -> Procedure:
    """Ask the operator to confirm each required mark. `items` lists them for each shape and for a battery."""
    designation = request.designation
    if not designation.is_battery and has_tabs(request):
        request.rule("Cells supplied with tabs need no marking.")
        yield Note("Cells supplied with tabs need no marking.")
        return
    names = items["battery" if designation.is_battery else designation.shape].split()
    if "charge" in names and "T" in designation.options:
        names[names.index("charge")] = "permanent_current"
    if primary_size and designation.is_primary_size and not designation.is_battery:
        names.append("primary_size")
    fields = tuple(Field(name, MARKS[name], True) for name in (*names, "durable"))
    text = "Read the marking, and confirm each item that it shows."
    if designation.is_battery:
        text += " A battery of unlabelled cells must carry their information too."
    seen = yield Ask("marking", text, fields, closing=True, ambient=ANY_ROOM)
    for field in fields:
        name = f"marking: {field.label[0].lower()}{field.label[1:]}"
        yield Finding(name, bool(seen.answers[field.name]), decisive=True)


def bounds(request: Request) -> tuple[Dimension, ...]:
    """The size's limits, with the minima that the plan supplies where ours are not known."""
    found = {item.name: item for item in dimensions_of(request.designation, request.edition.older_sizes)}
    missing = [name for name, item in found.items() if item.minimum_unknown]
    for name, minimum_mm in (request.option("minima_mm") or {}).items():
        # Format 1 took minima for more sizes, and has already checked them.
        if name not in missing and not request.format_1:
            remedy = f"Give only {listed(missing, 'and')}." if missing else "Leave it out."
            cause = f"{request.designation} lacks no minimum for {quoted(name)}."
            raise ProcedureError(cause, remedy, "minima_mm")
        if not 0 < minimum_mm <= (found[name].maximum_mm or 0) and not request.format_1:
            cause = (
                f"The minimum {name} must be above 0 and at most its maximum, {found[name].maximum_mm} mm."
            )
            raise ProcedureError(cause, "Check it against the standard.", "minima_mm")
        found[name] = replace(found[name], minimum_mm=minimum_mm, minimum_unknown=False)
    return tuple(found.values())


def dimensions(request: Request) -> Procedure:
    wanted = bounds(request)
    fields = tuple(item.field for item in wanted)
    text = "Measure to 0.1 mm or better, leaving out any tabs."
    seen = yield Ask("dimensions", text, fields, closing=True, ambient=ANY_ROOM)
    for item in wanted:
        value_mm = float(seen.answers[item.name])
        yield Check(item.name, value_mm, "mm", minimum=item.minimum_mm, maximum=item.maximum_mm)
    for item in wanted:
        if item.minimum_unknown:
            request.rule(f"{item.label}: minimum not checked, unless the plan supplies it.")
            yield Note(item.unchecked)
