"""The air in the room or in a chamber.

Its temperature is a formula of time, so no work is done until somebody asks for it.
"""

from collections.abc import Callable
from math import copysign, exp, inf, log
from typing import NamedTuple

from sim.faults import Fault
from sim.timeline import Clock, Timeline

FASTEST_K_PER_S = 3 / 60
COASTING_K_PER_S = 1 / 60
SETTLING_S = 60.0  # the time constant of the final approach
SETTLED_K = 0.005
MOVING_STEP_S = 20.0  # for so long, a moving temperature may be taken as constant
DRIFT_K = 10.0
RUNAWAY_K = 130.0
ALARM = "refrigerator fault"


class Leg(NamedTuple):
    """One change of the air temperature: a straight ramp, and then an exponential approach."""

    start_s: float
    from_c: float
    to_c: float
    k_per_s: float
    ramp_s: float
    settled_s: float

    @classmethod
    def towards(cls, start_s: float, from_c: float, to_c: float, k_per_s: float) -> "Leg":
        gap_k = abs(to_c - from_c)
        last_k = min(gap_k, k_per_s * SETTLING_S)
        ramp_s = (gap_k - last_k) / k_per_s
        approach_s = SETTLING_S * log(max(last_k / SETTLED_K, 1.0))
        k_per_s = copysign(k_per_s, to_c - from_c)
        return cls(start_s, from_c, to_c, k_per_s, ramp_s, start_s + ramp_s + approach_s)

    def celsius(self, time_s: float) -> float:
        if time_s >= self.settled_s:
            return self.to_c
        ramped_s = min(time_s - self.start_s, self.ramp_s)
        left_k = self.to_c - self.from_c - self.k_per_s * ramped_s
        return self.to_c - left_k * exp((self.start_s + ramped_s - time_s) / SETTLING_S)


class Air:
    """The temperature and humidity of one space, which follow its set point and its faults."""

    def __init__(self, clock: Clock, room_c: float, humidity_pct: float) -> None:
        self.humidity_pct = humidity_pct
        # Called before the air's course changes, so that each circuit in it first catches up to now.
        self.occupants: list[Callable[[], object]] = []
        self.faults = Timeline()
        self.room_c = room_c
        self._clock = clock
        self._target_c: float | None = None
        self._controlled_s = -inf
        self._k_per_s = FASTEST_K_PER_S
        self._past: list[Leg] = []
        self._legs = [Leg.towards(clock(), room_c, room_c, COASTING_K_PER_S)]

    def now_c(self) -> float:
        return self.at(self._clock())[0]

    @property
    def alarm(self) -> str | None:
        """What the chamber's controller is in alarm about, if anything."""
        now_s = self._clock()
        return (
            ALARM if any(w.fault.kind == "chamber_alarm" for w in self.faults.during(now_s, now_s)) else None
        )

    @property
    def standby(self) -> bool:
        """Whether an alarm or a person has stopped the chamber. It runs again after the next `control`."""
        return self._is_stopped(self._clock())

    def _is_stopped(self, time_s: float) -> bool:
        return any(
            w.fault.kind == "chamber_alarm"
            or (w.fault.kind == "chamber_standby" and w.start_s > self._controlled_s)
            for w in self.faults.during(self._controlled_s, time_s)
        )

    def at(self, time_s: float) -> tuple[float, float]:
        """The temperature, and for how many seconds it may be taken as constant."""
        leg, until_s = self._legs[0], inf
        if time_s >= leg.settled_s and len(self._legs) == 1:
            return leg.to_c, inf
        for later in self._legs[1:]:
            if later.start_s > time_s:
                until_s = later.start_s
                break
            leg = later
        if time_s >= leg.settled_s:
            return leg.to_c, until_s - time_s
        return leg.celsius(time_s), min(MOVING_STEP_S, until_s - time_s)

    def range_c(self, from_s: float, to_s: float) -> tuple[float, float]:
        """The lowest and highest true temperature in any span since the air was made."""
        legs = self._past + self._legs
        found = [
            leg.celsius(time_s)
            for leg, end_s in zip(legs, [*(it.start_s for it in legs[1:]), inf], strict=True)
            if leg.start_s <= to_s and end_s >= from_s
            for time_s in (max(leg.start_s, from_s), min(end_s, to_s))  # a leg only ever goes one way
        ]
        return min(found), max(found)

    def control(self, target_c: float | None, k_per_s: float = FASTEST_K_PER_S) -> None:
        """Head for a set point. With None, drift back to the room's temperature."""
        self._target_c, self._k_per_s = target_c, min(k_per_s, FASTEST_K_PER_S)
        self._controlled_s = self._clock()
        self._plan()

    def inject(self, fault: Fault, origin_s: float) -> None:
        self.faults.add(fault, origin_s, self._clock())
        self._plan()

    def _plan(self) -> None:
        for catch_up in self.occupants:
            catch_up()
        start_s = self._clock()
        from_c = self.at(start_s)[0]
        self._past += (leg for leg in self._legs if leg.start_s < start_s)
        self._legs = []
        while start_s < inf:
            if self._legs:
                from_c = self._legs[-1].celsius(start_s)
            self.faults.reach(start_s)
            self._legs.append(Leg.towards(start_s, from_c, *self._aim(start_s, from_c)))
            start_s = self.faults.next_s

    def _aim(self, time_s: float, from_c: float) -> tuple[float, float]:
        active = self.faults.active
        to_c, k_per_s = self.room_c, COASTING_K_PER_S
        if self._is_stopped(time_s):
            return to_c, k_per_s
        if self._target_c is not None:
            to_c, k_per_s = self._target_c, self._k_per_s
        if "chamber_runaway" in active:
            return to_c + self.faults.size("chamber_runaway", RUNAWAY_K), FASTEST_K_PER_S
        if "chamber_stuck" in active:
            return from_c, k_per_s
        drifts = active.keys() & {"chamber_drift", "room_drift"}
        return to_c + sum(self.faults.size(kind, DRIFT_K) for kind in drifts), k_per_s
