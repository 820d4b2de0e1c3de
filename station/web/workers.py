"""Heavy work goes to child processes, bounded in number, time and memory."""

import threading
import time
from contextlib import suppress
from typing import Any

import psutil

from procedures.quantity import format_duration
from station.web.child_processes import Child, end, hear, spawn
from station.web.launch import reply_error
from station.web.security import Refusal


class Lane:
    def __init__(self, what: str, slots: int, most_s: float, most_mb: int, instead: str) -> None:
        self._what, self._most_s, self._most_mb, self._instead = what, most_s, most_mb, instead
        self._slots = threading.Semaphore(slots)

    def run(self, task: str, *arguments: object) -> Any:
        """Call that function of `station.web.tasks` in a child."""
        if not self._slots.acquire(timeout=1):
            raise Refusal(503, f"The station is busy with another {self._what}.", "Try again shortly.")
        try:
            return self._run(task, arguments)
        finally:
            self._slots.release()

    def _run(self, task: str, arguments: tuple[object, ...]) -> Any:
        child = spawn("station.web.tasks", (task, arguments))
        done, excess = threading.Event(), list[str]()
        threading.Thread(target=self._watch, args=(child, done, excess), daemon=True).start()
        try:
            reply = hear(child)
        finally:
            done.set()
            end(child)
        if reply is None and excess:
            raise Refusal(422, f"This {self._what} needs more than {excess[0]}.", self._instead)
        if reply is None:
            raise Refusal(500, f"The {self._what} failed. The station's terminal says why.", self._instead)
        if "error" in reply:
            raise reply_error(reply["error"])
        return reply["value"]

    def _watch(self, child: Child, done: threading.Event, excess: list[str]) -> None:
        deadline_s = time.monotonic() + self._most_s
        with suppress(psutil.Error):
            process = psutil.Process(child.pid)
            while not done.wait(0.1):
                # On Windows, a virtual environment's python only starts the real one.
                family = [*(process.children() if psutil.WINDOWS else ()), process]
                if time.monotonic() > deadline_s:
                    excess.append(format_duration(self._most_s))
                elif sum(each.memory_info().rss for each in family) > self._most_mb * 1e6:
                    excess.append(f"{self._most_mb} MB of memory")
                if excess:
                    for each in family:
                        each.kill()
                    return


class Workers:
    def __init__(self) -> None:
        self.plans = Lane("plan", 2, 120, 500, "Use `station check` or `station submit`.")
        self.files = Lane("file", 2, 1800, 1000, "Use `station report` or `station export`.")
        self.rehearsals = Lane("rehearsal", 1, 600, 1000, "Download the plan, and use `station run --sim`.")
        self.forecasts = Lane("forecast", 1, 120, 500, "Use `station status`.")
