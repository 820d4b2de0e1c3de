"""Dry-running a plan as `station run --sim` does, and looking at what happened."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

from station.config import parse_bench, parse_plan
from station.config.examples import examples_dir
from station.config.source import Source
from station.report.document import results_json
from station.simulation.dry_run import DryRun
from station.simulation.fit import fit_bench
from station.store.database import Database
from station.store.steps import get_events

TODAY = date(2027, 1, 4)


def plan_text(tests, designation="HR6", capacity="2000 mAh", count=1, top="", more=""):
    """`tests` is the body of one [[test]], or a list of them. `more` holds further tables."""
    bodies = [tests] if isinstance(tests, str) else tests
    cell = f'[cell]\ndesignation = "{designation}"\nrated_capacity = "{capacity}"\n'
    cell += f"count = {count}\n" if count else ""
    return "\n".join([top, cell, *(f"[[test]]\n{body}\n" for body in bodies), more])


def example(name):
    """The text of an example, such as "benches/laboratory"."""
    return (examples_dir() / f"{name}.toml").read_text(encoding="utf-8")


@dataclass
class Outcome:
    dry: DryRun

    @cached_property
    def json(self):
        with Database(self.dry.database.path) as database:
            return results_json(database, self.dry.run_id, steps=True)

    @property
    def tests(self):
        return self.json["tests"]

    @property
    def verdicts(self):
        return [test["verdict"] for test in self.tests]

    @property
    def rig(self):
        return self.dry.world.rig

    def events(self, *kinds):
        with Database(self.dry.database.path) as database, database.read() as connection:
            return get_events(connection, self.dry.run_id, *kinds)


def dry(folder, plan, bench=None, *, attachments=None, safe=True, **options):
    """Dry-run TOML text. Unless told that it cannot be `safe`, insist that the station left it so.

    With None, the caller judges everything itself.
    """
    parsed = parse_plan(Source("plan.toml", plan, attachments or {}), today=TODAY, dry=True)
    if isinstance(bench, str):
        bench = parse_bench(Source("bench.toml", bench))
    with Database(folder / "station.db", create=True, durable=False) as database:
        run = DryRun(parsed, bench or fit_bench(parsed), database, **options)
        run.run()
    if safe:
        if run.station.tasks.failure:
            raise run.station.tasks.failure
        assert run.world.rig.live_outputs() == []
    assert safe is None or not [span for span in run.world.rig.overlap_spans() if not span.by_fault]
    return Outcome(run)
