"""Reads what a user states about things that a log cannot show: leaks, the air, the cycler's accuracy."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from procedures.outline import outline
from procedures.steps import Ask, Field, MeasureAc, Value
from procedures.text_input import listed, quoted
from station.config.logs import Log
from station.config.plan import Plan
from station.errors import StationError
from station.evaluation.questions import READ_METER, field_json
from station.service.answers import read_value

# What a "yes" vouches for, as the report words it.
CONDITIONS = {
    "ambient": "the air was measured and in its band, where the log does not show it",
    "humidity": "the humidity was in its band",
    "accuracy": "the cycler has the accuracy that the standard asks for",
}
# The observations in the station's own export, by the field that gave them.
_EXPORTED = {"no leak": "leak", "no burst": "burst", "no explosion": "burst", "no fire": "fire"}


@dataclass(frozen=True)
class Statements:
    """What has been stated about one test of one cell, by name."""

    values: Mapping[str, Value]

    def vouch_for(self, name: str) -> bool:
        return self.values.get(name) is True

    def answer(self, fields: Sequence[Mapping[str, Any]]) -> dict[str, Value] | None:
        """The answer to a question with these fields, if every one of them was stated."""
        names = [field["name"] for field in fields]
        return {name: self.values[name] for name in names} if set(names) <= set(self.values) else None


def read_statements(stated: Sequence[str], plan: Plan, cells: Sequence[str]) -> dict[str, dict[str, Value]]:
    """Read lines of NAME=VALUE or CELL:NAME=VALUE into each cell's values. A cell's own line prevails."""
    fields = {field.name: field_json(field) for field in _fields(plan)}
    found: dict[str, dict[str, Value]] = {cell: {} for cell in ("", *cells)}
    for line in filter(None, map(str.strip, stated)):
        left, equals, text = line.rpartition("=")
        cell, _, name = (part.strip() for part in left.rpartition(":"))
        if not equals or name.lower() not in fields:
            remedy = f"Write NAME=VALUE or CELL:NAME=VALUE, where NAME is {listed(sorted(fields), 'or')}."
            raise StationError(f"{quoted(line)} states nothing that this plan asks about.", remedy)
        if cell not in found:
            raise StationError(f"{quoted(line)} is about no cell of the plan.", "Check the cell's id.")
        value = read_value(fields[name.lower()], text)
        if found[cell].setdefault(name.lower(), value) != value:
            raise StationError(f"{quoted(line)} contradicts an earlier statement.", "Give only one of them.")
    return {cell: found[""] | found[cell] for cell in cells}


def _fields(plan: Plan) -> Iterator[Field]:
    yield from (Field(name, f"is it so that {text}?", True) for name, text in CONDITIONS.items())
    yield Field("leak", "Liquid electrolyte is visible", False)
    for step in (step for test in plan.all_tests() for step in outline(test, plan.cell, plan.today).steps):
        if isinstance(step, MeasureAc):
            yield from READ_METER.fields
        elif isinstance(step, Ask):
            yield from step.fields or [Field(step.topic, step.text, True)]


def exported_values(log: Log, title: str) -> dict[str, Value]:
    """What the operator saw in a test, if the log is the station's own export and has its results."""
    values: dict[str, Value] = {}
    for row in (row for row in log.exported_results if row.get("name") == title):
        check, verdict = row.get("check", ""), row.get("check_verdict")
        if (name := _EXPORTED.get(check)) and verdict in ("pass", "fail"):
            values[name] = bool(values.get(name)) or verdict == "fail"
        elif check == "AC resistance":
            values["resistance"] = (
                float(read_value(field_json(READ_METER.fields[0]), row.get("value"))) * 1000
            )
    return values | ({"vented": True} if "burst" in values else {})
