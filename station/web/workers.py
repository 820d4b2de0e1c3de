"""Runs the dashboard's slow tasks in worker processes, with limits on their number, time and memory."""

import threading
import time
from contextlib import suppress
from typing import Any

import psutil

from procedures.quantity import format_duration
from station.web.child_processes import Child, read_reply, spawn, stop_child
from station.web.launch import reply_error
from station.web.security import SEE_DETAILS, HttpError


class Pool:
    """Runs one kind of task, each in a new process that is killed if it exceeds its time or memory limit."""

    def __init__(self, what: str, slots: int, max_s: float, max_mb: int, remedy: str) -> None:
        self._what, self._max_s, self._max_mb, self._remedy = what, max_s, max_mb, remedy
        self._slots = threading.Semaphore(slots)

    def run(self, task: str, *arguments: object) -> Any:
        """Call the named function of `station.web.tasks` in a worker process, and return its result."""
        if not self._slots.acquire(timeout=1):
            raise HttpError(503, f"The station is busy with another {self._what}.", "Try again shortly.")
        try:
            return self._run(task, arguments)
        finally:
            self._slots.release()

    def _run(self, task: str, arguments: tuple[object, ...]) -> Any:
        child = spawn("station.web.tasks", (task, arguments))
        done, excess = threading.Event(), list[str]()
        threading.Thread(target=self._enforce_limits, args=(child, done, excess), daemon=True).start()
        try:
            reply = read_reply(child)
        finally:
            done.set()
            stop_child(child)
        if reply is None and excess:
            raise HttpError(422, f"This {self._what} needs more than {excess[0]}.", self._remedy)
        if reply is None:
            raise HttpError(500, f"The {self._what} failed. {SEE_DETAILS}", self._remedy)
        if "error" in reply:
            raise reply_error(reply["error"])
        return reply["value"]

    def _enforce_limits(self, child: Child, done: threading.Event, excess: list[str]) -> None:
        deadline_s = time.monotonic() + self._max_s
        with suppress(psutil.Error):
            process = psutil.Process(child.pid)
            while not done.wait(0.1):
                # On Windows, a virtual environment's python only starts the real one.
                family = [*(process.children() if psutil.WINDOWS else ()), process]
                if time.monotonic() > deadline_s:
                    excess.append(format_duration(self._max_s))
                elif sum(each.memory_info().rss for each in family) > self._max_mb * 1e6:
                    excess.append(f"{self._max_mb} MB of memory")
                if excess:
                    for each in family:
                        each.kill()
                    return


class Workers:
    """Holds a worker pool for each kind of task, so that one kind cannot hold up another."""

    def __init__(self) -> None:
        self.plans = Pool("plan", 2, 120, 500, "Use `station check` or `station submit`.")
        self.files = Pool("file", 2, 1800, 1000, "Use `station report` or `station export`.")
        self.rehearsals = Pool("rehearsal", 1, 600, 1000, "Download the plan, and use `station run --sim`.")
        self.imports = Pool("import", 1, 1800, 1500, "Use `station import`.")
        self.setups = Pool("step of the set-up", 1, 1800, 500, "Use `station instruments`.")
        self.forecasts = Pool("forecast", 1, 120, 500, "Use `station status`.")
