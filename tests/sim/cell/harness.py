"""Runs the real procedures straight against the model, with perfect instruments and no engine."""

import math
from datetime import date, timedelta

from procedures.catalogue import Options, select
from procedures.cell import Cell
from procedures.dates import storage_end
from procedures.designation import parse_designation
from procedures.endings import MinusDeltaV
from procedures.steps import (
    Ask,
    Charge,
    Check,
    Conclusion,
    Cycle,
    Discharge,
    MeasureAc,
    Rest,
    Result,
    Short,
    Store,
)
from procedures.test import first_of, verdict_of
from sim.cell import ShortedString
from tests.sim.cell.bench import DAY_S, HOUR_S, bench

TODAY = date(2026, 11, 20)
FLOOR_V = 0.5


class Run:
    """One cell's way through its tests. `troubles` holds whatever a good cell should never show."""

    def __init__(self, standard, marking, rated_ah=2.0, **weaknesses):
        designation = parse_designation(marking)
        self.standard = standard
        self.cell = Cell(designation, rated_ah, TODAY)
        self.spec = {
            **{name: getattr(designation, name) for name in ("chemistry", "shape", "options", "series")},
            "rate": designation.effective_rate,
            "rated_ah": rated_ah,
            **weaknesses,
        }
        self.rigs = [bench(**self.spec) for _ in range(4)]
        self.checks = []
        self.troubles = set()

    def verdict(self, clause, **options):
        entries = select(self.standard, self.cell, clause, Options(**options), TODAY)
        verdicts = []
        for variants in entries:
            for test in variants:
                if len(variants) > 1:
                    self.rigs = [bench(**self.spec)]
                verdicts.append(verdict_of(self._conclusions(test)))
        return first_of(verdicts)

    def _conclusions(self, test):
        procedure, reply, self._elapsed_s = test.procedure(), None, 0.0
        while True:
            try:
                item = procedure.send(reply)
            except StopIteration:
                return
            if isinstance(item, Conclusion):
                reply = None
                self.checks += [item] if isinstance(item, Check) else []
                yield item
            elif isinstance(item, Cycle):
                reply = tuple(self._step(step, self.rigs[item.member]) for step in item.steps)
            else:
                reply = self._step(item, self.rigs[0])

    def _step(self, step, rig):
        rig.ambient_c = step.ambient.target_c
        match step:
            case Charge():
                result = self._charge(step, rig)
            case Discharge():
                result = self._discharge(step, rig)
            case Rest() | Store():
                today = TODAY + timedelta(seconds=self._elapsed_s)
                resting = isinstance(step, Rest)
                seconds = step.aim_s if resting else (storage_end(step, TODAY, today) - today).days * DAY_S
                rig.hold(0.0, seconds)
                result = Result(seconds, "time")
            case MeasureAc():
                result = Result(1.0, "measured", ohm=rig.cell.ac_ohm)
            case Short():
                result = self._short(step)
            case Ask():
                cells = [rig.cell for rig in self.rigs]
                seen = {"leak": any(c.leaked for c in cells), "burst": any(c.burst for c in cells)}
                answers = {field.name: seen.get(field.name, field.expected) for field in step.fields}
                result = Result(0.0, "answer", answers=answers)
        self._elapsed_s += result.duration_s
        return result

    def _charge(self, step, rig):
        fall = MinusDeltaV(step.minus_dv_v) if step.minus_dv_v else None
        longest_s = step.duration_s or 2 * HOUR_S / step.rate_it
        time_s, hot_s, ending = 0.0, 0.0, "time"
        while time_s < longest_s and ending == "time":
            wait_s = (
                fall.next_interval_s if fall else max(120 / step.rate_it, time_s - 2 * HOUR_S / step.rate_it)
            )
            wait_s, before_c = min(wait_s, longest_s - time_s), rig.cell.temperature_c
            volts, case_c = rig.hold(step.rate_it, wait_s).volts(step.rate_it), rig.cell.temperature_c
            time_s += wait_s
            hot_s += wait_s if case_c > (step.case_max_c or math.inf) + 2 else 0
            self._note(step, "voltage", volts >= 1.75)
            self._note(step, "rise", case_c - max(before_c, rig.ambient_c) >= 2.5 * wait_s / 60)
            self._note(step, "case", case_c > max(55, rig.ambient_c + 10))
            if fall and fall.add(time_s, volts + rig.cell.noise_v(), True):
                ending = "minus_dv"
        self._note(step, "ceiling", hot_s > 600)
        self._note(step, "no ending", ending == "time" and step.duration_s is None)
        return self._result(step, time_s, ending, volts)

    def _discharge(self, step, rig):
        floor_v = -1.8 if step.forced else FLOOR_V
        longest_s = step.duration_s or DAY_S
        seconds = rig.discharge(step.rate_it, floor_v if step.until_v is None else step.until_v, longest_s)
        ending = "time" if seconds > longest_s - 1e-6 else "floor" if step.until_v is None else "voltage"
        self._note(step, "floor", ending == "floor")
        self._note(step, "case", rig.cell.temperature_c > max(55, rig.ambient_c + 10))
        self._note(step, "ceiling", rig.cell.temperature_c > (step.case_max_c or math.inf) + 2)
        return self._result(step, seconds, ending, rig.volts(-step.rate_it))

    def _short(self, step):
        string = ShortedString([rig.cell for rig in self.rigs], step.ohm)
        start_c, time_s, rise_k = string.temperature_c, 0.0, 0.0
        while time_s < step.duration_s and string.temperature_c - start_c >= (1 - step.fall) * rise_k:
            time_s += string.advance(0.0, step.duration_s - time_s, 20.0)
            rise_k = max(rise_k, string.temperature_c - start_c)
        return Result(time_s, "cooled", rise_k=rise_k)

    def _result(self, step, seconds, ending, volts):
        amps = self.cell.amps(step.rate_it)
        return Result(seconds, ending, amps * seconds / HOUR_S, volts, amps)

    def _note(self, step, trouble, seen):
        if seen:
            self.troubles.add(f"{trouble} in a {step.kind} at {step.rate_it} It")
