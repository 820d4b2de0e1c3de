"""Calls an outside monitor at a steady beat, so that it notices when this computer or the station dies."""

import asyncio
import logging
import threading
import urllib.request

PERIOD_S = 60.0


def call_monitor(url: str) -> bool:
    try:
        with urllib.request.urlopen(url, timeout=10):
            return True
    except Exception:  # whose text may hold the address, which is a secret
        return False


class Heartbeat:
    """Beats from the station's own loop, so that it stops if that does."""

    def __init__(self, url: str) -> None:
        self.is_failing = False
        self._url = url

    def _call(self) -> None:
        was_failing, self.is_failing = self.is_failing, not call_monitor(self._url)
        if self.is_failing and not was_failing:
            logging.getLogger(__name__).warning("The heartbeat's monitor does not answer.")

    async def run(self) -> None:
        while True:
            threading.Thread(target=self._call, name="heartbeat", daemon=True).start()
            await asyncio.sleep(PERIOD_S)
