"""Driver calls that have to wait, written so that the wait need not hold the connection.

A cycler may take seconds to obey, and a hundred other channels share its one connection. So such a call is
a generator, which yields each time until which it has nothing to do. The station serves other channels
meanwhile, and a script just waits, with `finish`. It is safe to abandon an action at any yield.
"""

from collections.abc import Generator
from typing import TypeVar

from drivers.roles import Timer

T = TypeVar("T")

Action = Generator[float, None, T]
AT_ONCE = 0.0  # yielded between requests, only to let others have the connection


def finish(action: Action[T], timer: Timer) -> T:
    """Carry an action out, and block through its waits."""
    while True:
        try:
            wait_s = next(action) - timer.now()
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]
        if wait_s > 0:
            timer.block(wait_s)


def done(result: T) -> Action[T]:
    """An action that has no waiting to do."""
    yield from ()
    return result
