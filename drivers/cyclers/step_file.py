"""Writes a program as a step file for Neware's BTS 8."""

from datetime import datetime
from math import isfinite
from uuid import uuid4
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from drivers.cyclers.roles import Program, Step

CHARGE, DISCHARGE, REST, END = 1, 2, 4, 6
MOST_STEPS = 250  # BTS takes 254, with the end

# The file's units in one of ours.
_PER_S, _PER_V, _PER_A, _PER_AH = 1000, 10_000, 1000, 3_600_000


def check(program: Program) -> None:
    """Raises ValueError, with the cause, for a program that could not run or could not end."""
    if not 0 < len(program.steps) <= MOST_STEPS:
        raise ValueError(f"it must have 1 to {MOST_STEPS} steps")
    optional = [value for value in (program.max_ah, program.record_v) if value is not None]
    sizes = (program.max_v - program.min_v, program.max_a, program.record_s, *optional)
    if not all(isfinite(size) and size > 0 for size in sizes):
        raise ValueError("its limits and its logging intervals must be above zero")
    for number, step in enumerate(program.steps, 1):
        # BTS reads a time of 0 as no limit.
        if not (isfinite(step.duration_s) and step.duration_s >= 0.1):
            raise ValueError(f"step {number} must last at least 0.1 s")
        if not abs(step.current_a) <= program.max_a:
            raise ValueError(f"the current of step {number} is beyond the safety limit")
        if step.until_v is not None and not (step.current_a and program.min_v < step.until_v < program.max_v):
            raise ValueError(f"step {number} cannot end at {step.until_v:g} V within the safety limits")


def step_file(program: Program, name: str) -> bytes:
    check(program)
    root = Element("root")
    config = SubElement(
        root,
        "config",
        type="Step File",
        version="17",
        client_version="BTS Client 8.0.0.478(2024.06.24)(R3)",
        date=f"{datetime.now().astimezone():%Y%m%d%H%M%S}",
        Guid=str(uuid4()),
    )
    head = SubElement(config, "Head_Info")
    for tag, value in (
        ("Operate", "66"),
        ("Scale", "1"),
        ("Start_Step", "1"),
        ("Creator", "Nickel Station"),
        ("Remark", name),
        ("RateType", "103"),
    ):
        SubElement(head, tag, Value=value)
    head[2].set("Hide_Ctrl_Step", "0")

    for path, figure, scale in (
        ("Protect/Main/Volt/Upper", program.max_v, _PER_V),
        ("Protect/Main/Volt/Lower", program.min_v, _PER_V),
        ("Protect/Main/Curr/Upper", program.max_a, _PER_A),
        ("Protect/Main/Curr/Lower", -program.max_a, _PER_A),
        ("Protect/Main/Cap/Upper", program.max_ah, _PER_AH),
        ("Record/Main/Time", program.record_s, _PER_S),
        ("Record/Main/Volt", program.record_v, _PER_V),
    ):
        _put(config, f"Whole_Prt/{path}", figure, scale)

    steps = SubElement(config, "Step_Info")
    for step in program.steps:
        _add_step(steps, step)
    _add(steps, END)
    steps.set("Num", str(len(steps)))
    _at(config, "SMBUS/SMBUS_Info").attrib = {"Num": "0", "AdjacentInterval": "0"}
    indent(root)
    written: bytes = tostring(root, encoding="utf-8", xml_declaration=True)
    return written


def _add_step(steps: Element, step: Step) -> None:
    element = _add(steps, CHARGE if step.current_a > 0 else DISCHARGE if step.current_a else REST)
    _put(element, "Limit/Main/Curr", abs(step.current_a) or None, _PER_A)
    _put(element, "Limit/Main/Time", step.duration_s, _PER_S)
    _put(element, "Limit/Main/Stop_Volt", step.until_v, _PER_V)


def _add(steps: Element, kind: int) -> Element:
    number = len(steps) + 1
    return SubElement(steps, f"Step{number}", Step_ID=str(number), Step_Type=str(kind))


def _put(parent: Element, path: str, figure: float | None, scale: int) -> None:
    if figure is not None:
        _at(parent, path).set("Value", f"{figure * scale:f}")


def _at(parent: Element, path: str) -> Element:
    """The element at this path, which is made if it is not there."""
    for tag in path.split("/"):
        child = parent.find(tag)
        parent = SubElement(parent, tag) if child is None else child
    return parent
