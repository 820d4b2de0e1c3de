"""Holds the air, the humidity and the case's temperature to a step's conditions, as they are measured."""

from procedures.steps import Ambient, Step
from station.evaluation.errors import TestInvalid
from station.execution.context import TestContext
from station.hardware.chamber import Sensor
from station.hardware.errors import InstrumentOffline
from station.store.records import StepRecord

GRACE_S = 600.0  # less than this out of a band is an opened door
_CASE_MARGIN_K = 2.0


def in_band(ambient: Ambient, measured_c: float | None) -> bool:
    return measured_c is not None and abs(measured_c - ambient.target_c) <= (ambient.tolerance_c or 5.0)


class _Timer:
    """Times how long a condition has held without a break."""

    def __init__(self) -> None:
        self.since_s: float | None = None

    def is_too_long(self, now_s: float, is_so: bool) -> bool:
        if not is_so:
            self.since_s = None
        elif self.since_s is None:
            self.since_s = now_s
        return self.since_s is not None and now_s - self.since_s > GRACE_S


class AmbientMonitor:
    """Watches one test's conditions. Time out of band can run on from one step into the next."""

    def __init__(self, context: TestContext, seen_s: float) -> None:
        """A resumed step's mean so far stands for the time up to `seen_s`."""
        self._context = context
        self._hardware = context.services.hardware
        self._off_band, self._hot = _Timer(), _Timer()
        self._seen_s = seen_s

    @property
    def in_doubt(self) -> bool:
        """Whether something is out of its band, and needs watching closely."""
        return self._off_band.since_s is not None or self._hot.since_s is not None

    def break_off(self) -> None:
        """Reset the out-of-band timers, since nothing was sampled during the gap."""
        self._off_band.since_s = self._hot.since_s = None

    def _sensor(self) -> Sensor | None:
        chamber = self._hardware.chamber_of(self._context.channel)
        return chamber.sensor if chamber else self._hardware.room_c

    async def read_c(self) -> float | None:
        """The latest ambient. Stops the test if its chamber has run away, or been silent for too long."""
        chamber = self._hardware.chamber_of(self._context.channel)
        if chamber is None:
            return await self._read_room(self._hardware.room_c)
        ambient_c = await chamber.sensor.latest()
        await chamber.stop_if_runaway()
        now_s, since_s = self._context.clock.now(), chamber.sensor.failing_since_s
        if since_s is not None and now_s - since_s > GRACE_S:
            raise InstrumentOffline(chamber.sensor.trouble or f"{chamber.name} gives no reading", now_s + 10)
        return ambient_c

    async def _read_room(self, sensor: Sensor | None) -> float | None:
        return (
            await sensor.latest(self._context.services.sampler.room_fresh_s(self._context.clock.now()))
            if sensor
            else None
        )

    async def observe(self, step: Step, record: StepRecord, case_c: float | None) -> float | None:
        """Judge this moment of a step, and return the ambient."""
        context, ambient = self._context, step.ambient
        ambient_c = await self.read_c()
        now_s = context.recorder.now_s()
        if ambient_c is None:
            if ambient.tolerance_c is not None:
                self._note_unmeasured(self._sensor(), "The room temperature")
        else:
            mean_c, elapsed_s = record.mean_ambient_c, now_s - record.start_s
            share = min((now_s - self._seen_s) / elapsed_s, 1.0) if elapsed_s > 0 else 1.0
            record.mean_ambient_c = ambient_c if mean_c is None else mean_c + share * (ambient_c - mean_c)
            outside = ambient.tolerance_c is not None and not in_band(ambient, ambient_c)
            if self._off_band.is_too_long(now_s, outside):
                chamber = self._hardware.chamber_of(self._context.channel)
                raise TestInvalid(
                    f"The ambient was outside {ambient.target_c:g} ± {ambient.tolerance_c:g} °C for over "
                    f"10 minutes, and read {ambient_c:.1f} °C"
                    + (f" ({chamber.name}: {chamber.alarm})" if chamber and chamber.alarm else "")
                )
        self._seen_s = now_s
        if ambient.humidity_pct:
            await self._observe_humidity(*ambient.humidity_pct)
        if step.case_max_c is None:
            self._hot.since_s = None
        elif case_c is None:
            context.recorder.deviation("The case temperature was not measured.", 16)
        elif self._hot.is_too_long(now_s, case_c > step.case_max_c + _CASE_MARGIN_K):
            context.recorder.deviation(
                f"The case was more than 2 °C over {step.case_max_c:g} °C for over 10 minutes.", 16
            )
            self._hot.since_s = None
        return ambient_c

    async def _observe_humidity(self, low_pct: float, high_pct: float) -> None:
        sensor = self._hardware.humidity_pct
        humidity_pct = await self._read_room(sensor)
        if humidity_pct is None:
            self._note_unmeasured(sensor, "The humidity")
        elif not low_pct <= humidity_pct <= high_pct:
            self._context.recorder.deviation(f"The humidity was outside {low_pct:g} to {high_pct:g} %.", 16)

    def _note_unmeasured(self, sensor: Sensor | None, what: str) -> None:
        if sensor is None:
            self._context.recorder.deviation(f"{what} was not measured.", 16)
        elif sensor.failing_since_s and self._context.clock.now() - sensor.failing_since_s > GRACE_S:
            self._context.recorder.deviation(f"{what} was not measured for over 10 minutes.", 16)

    def judge_mean(self, step: Step, record: StepRecord) -> None:
        ambient, mean_c = step.ambient, record.mean_ambient_c
        if (
            ambient.mean_tolerance_c
            and mean_c is not None
            and abs(mean_c - ambient.target_c) > ambient.mean_tolerance_c
        ):
            raise TestInvalid(
                f"The mean ambient was {mean_c:.1f} °C, outside "
                f"{ambient.target_c:g} ± {ambient.mean_tolerance_c:g} °C"
            )
