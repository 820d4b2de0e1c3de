"""Reads a number that an operator enters, at a question or in an inspection sheet."""

import re

from procedures.quantity import ambiguous, dimension_of, parse_number, parse_quantity
from procedures.steps import Field
from procedures.test import ProcedureError
from procedures.text_input import tidy

_THOUSAND_OR_DECIMAL = re.compile(r"([+-]?[1-9][0-9]{0,2}[.,][0-9]{3})(?![0-9.,eE]) ?(.*)")


def read_entry(field: Field, written: str) -> float:
    """The number in the field's unit, which the text may repeat or replace with another of its kind.

    A number that no cell could give is refused. So is one such as 1,312, if a cell could give 1312.
    """
    text = tidy(written, "entry")
    if field.at_most is not None and (doubtful := _THOUSAND_OR_DECIMAL.fullmatch(text)):
        digits, unit = doubtful.groups()
        if field.is_possible(_in_unit(re.sub("[.,]", "", digits) + unit, field.unit)):
            raise ambiguous(digits)
        text = f"{digits.replace(',', '.')}0{unit}"  # a fourth decimal leaves no doubt
    value = _in_unit(text, field.unit)
    if not field.is_possible(value):
        good = f"{float(field.expected):g} {field.unit}".strip()
        cause = f"{f'{value:g} {field.unit}'.strip()} is not possible: a good cell gives about {good}."
        unit_too = f", and that the number is in {field.unit}" if field.unit else ""
        raise ProcedureError(cause, f"Check the sign and the decimal mark{unit_too}.")
    return value


def _in_unit(text: str, unit: str) -> float:
    unit = tidy(unit, "unit")
    dimension = dimension_of(unit)
    if dimension is None:
        return parse_number(text.removesuffix(unit))
    if not re.search(r"[^\W\d]|%", text[-1:]):
        parse_number(text)  # for its plainer error
        text += f" {unit}"
    return float(f"{parse_quantity(text, dimension) / parse_quantity(f'1 {unit}', dimension):.12g}")
