"""Turning Ctrl-C and the system's requests into an orderly end."""

import asyncio
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


@contextmanager
def on_signals(end: Callable[[bool], None]) -> Iterator[None]:
    """Calls `end` in the running loop, with whether a person asked. A second Ctrl-C cuts nothing short."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    loop = asyncio.get_running_loop()
    numbers = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
    # Under nohup, a closed terminal is meant to change nothing.
    numbers = [it for it in numbers if it.name != "SIGHUP" or signal.getsignal(it) != signal.SIG_IGN]
    before = {
        it: signal.signal(it, lambda number, frame: loop.call_soon_threadsafe(end, number == signal.SIGINT))
        for it in numbers
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
