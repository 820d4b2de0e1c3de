"""What a station does at a steady beat: publishing its status, taking commands, and retrying switch-offs."""

import asyncio
import time
from contextlib import suppress
from pathlib import Path

from station.clock import RealClock
from station.errors import StationError
from station.service.command_handlers import carry_out
from station.service.station import Station
from station.service.status import snapshot
from station.store.database import StoreError, Transaction
from station.store.stations import Request, StationRecord, pending, reply, save_station


def boot_id() -> str:
    """Differs after each restart of the computer, where the system tells; else empty."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii").strip()
    return ""


class Housekeeper:
    """Exchanges status and commands with other processes, through the database."""

    def __init__(self, station: Station, *, serving: bool, period_s: float = 0.5) -> None:
        self._station, self._serving, self._period_s = station, serving, period_s
        self._boot_id = boot_id()
        self._taken: set[int] = set()
        self._retries: dict[str, asyncio.Task[None]] = {}

    async def run(self) -> None:
        clock, beat = self._station.clock, 0
        self._station.tasks.spawn(self._station.writer.commit_periodically(2 * self._period_s))
        while True:
            await self.beat(publish=beat % 2 == 0 or bool(self._taken))
            beat += 1
            await clock.sleep_until(clock.now() + self._period_s)

    async def beat(self, *, publish: bool = True) -> None:
        station = self._station
        record = await self._publish() if publish else None

        if record:
            await station.writer.call(lambda connection: save_station(connection, record))

        def poll() -> list[Request]:
            with station.writer.database.read() as connection:
                return pending(connection, station.token)

        # One that is answered while the poll is under way must not be taken again.
        taken = set(self._taken)
        for request in await station.clock.compute(poll):
            if request.id not in taken:
                self._taken.add(request.id)
                station.tasks.spawn(self._serve(request))

    async def _publish(self) -> StationRecord:
        station, hardware, clock = self._station, self._station.hardware, self._station.clock
        for sensor in (
            hardware.room_c,
            hardware.humidity_pct,
            *(it.sensor for it in hardware.chambers.values()),
        ):
            if sensor:
                await sensor.latest(patient=False)
        for name, channel in hardware.channels.items():
            if not channel.is_safe and (name not in self._retries or self._retries[name].done()):
                self._retries[name] = station.tasks.spawn(station.retry_switch_off(name))
        for controller in station.runs.values():
            controller.run.duration_s = controller.log.now_s()
            station.writer.save_progress(controller.run)
        return StationRecord(
            token=station.token,
            serving=self._serving,
            boot_id=self._boot_id,
            boot_unix_s=clock.boot_s if isinstance(clock, RealClock) else None,
            now_unix_s=clock.now(),
            wall_unix_s=time.time(),
            live=snapshot(station),
        )

    async def _serve(self, request: Request) -> None:
        try:
            outcome = await carry_out(self._station, request.action, request.data)
        except StoreError:
            raise
        except StationError as error:
            outcome = {"error": error.to_json()}
        record = await self._publish()

        def write(connection: Transaction) -> None:
            save_station(connection, record)
            reply(connection, request.id, outcome)

        await self._station.writer.call(write)
        self._taken.discard(request.id)
        if request.action == "off" and not self._serving:
            self._station.tasks.end()
