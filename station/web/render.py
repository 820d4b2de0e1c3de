"""Renders the dashboard's templates, and formats their numbers and times."""

from datetime import UTC, datetime
from pathlib import Path

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from procedures.quantity import format_duration, format_quantity
from station.report import formatting
from station.text import plain
from station.version import VERSION

_NONE = "–"


def _reading(value: float | None, digits: int, unit: str = "") -> str:
    if value is None:
        return _NONE
    return f"{round(value, digits) + 0.0:.{digits}f}\u00a0{unit}".replace("-", "−").rstrip()


def _when(unix_s: float | None, seconds: bool = False) -> str:
    """Format a time in this computer's time zone, which is the laboratory's."""
    if unix_s is None:
        return _NONE
    moment = datetime.fromtimestamp(unix_s, UTC).astimezone()
    return f"{moment.day} {moment:%b %Y, %H:%M}" + (f":{moment:%S}" if seconds else "")


def _duration(seconds: float | None) -> str:
    return _NONE if seconds is None else format_duration(round(max(seconds, 0)))


def _text(value: object) -> object:
    """Replace control characters in template values, so users' text cannot reverse the text direction."""
    if type(value) is str and not value.isprintable():
        return "\n".join(map(plain, value.split("\n")))
    return "" if value is None else value


_templates = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
    finalize=_text,
)
_templates.filters.update(
    reading=_reading, when=_when, duration=_duration, quantity=format_quantity, counted=formatting.counted
)
_templates.globals.update(formatting=formatting, version=VERSION)


def compile_templates() -> None:
    """Compile every template now, so that the first request does not wait for it."""
    for name in _templates.list_templates():
        _templates.get_template(name)


def page(request: Request, template: str, code: int = 200, /, **context: object) -> HTMLResponse:
    return HTMLResponse(_templates.get_template(template).render(request=request, **context), code)
