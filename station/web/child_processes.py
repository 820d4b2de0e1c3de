"""Child processes that take their orders through a pipe, and end when their parent does."""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from typing import IO, Any

Child = subprocess.Popen[bytes]


def spawn(module: str, orders: object) -> Child:
    """Start `module`, out of reach of the terminal's Ctrl+C: its parent decides when it ends."""
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    assert child.stdin
    with suppress(OSError):  # it died at once, which `hear` will show
        pickle.dump(orders, child.stdin)
        child.stdin.flush()
    return child


def hear(child: Child) -> Any:
    """The child's next reply, or None if it ended without one."""
    assert child.stdout
    try:
        return pickle.load(child.stdout)
    except (EOFError, OSError, ValueError, pickle.UnpicklingError):
        return None


def end(child: Child) -> None:
    assert child.stdin and child.stdout
    with suppress(OSError):
        child.stdin.close()
    try:
        child.wait(2)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()
    child.stdout.close()


class Parent:
    """The child's view. The system closes the pipe however the parent dies, and that ends the child."""

    def __init__(self) -> None:
        # Off the standard handles: on Windows, a waiting read of standard input hangs the loading of a DLL.
        incoming = os.fdopen(os.dup(0), "rb")
        self._outgoing = os.fdopen(os.dup(1), "wb")
        nothing = os.open(os.devnull, os.O_RDWR)
        os.dup2(nothing, 0)
        os.dup2(nothing, 1)
        os.close(nothing)
        self.orders = pickle.load(incoming)
        threading.Thread(target=self._watch, args=(incoming,), daemon=True).start()

    @staticmethod
    def _watch(incoming: IO[bytes]) -> None:
        with suppress(OSError):
            os.read(incoming.fileno(), 1)
        os._exit(0)

    def tell(self, reply: object) -> None:
        pickle.dump(reply, self._outgoing)
        self._outgoing.flush()
