"""Says whether the text being read is new input, or was stored with a run by an earlier release.

New input is held to today's rules. Stored text must keep the meaning that it had, or its run could neither
resume nor open. So each rule that format 1 did not have asks `is_format_1()` first.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_FORMAT: ContextVar[int | None] = ContextVar("stored_format", default=None)


@contextmanager
def reading_as_format(number: int | None) -> Iterator[None]:
    """Inside this, read plans, benches and their files as the release that wrote this format read them.

    None means today's rules.
    """
    token = _FORMAT.set(number)
    try:
        yield
    finally:
        _FORMAT.reset(token)


def is_format_1() -> bool:
    """Whether the text being read was stored in the database's first format."""
    return _FORMAT.get() == 1
