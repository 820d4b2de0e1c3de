"""Runs written straight into a database, for records that a dry run cannot be made to leave."""

import html
import io
import re
from datetime import date

import pypdf

from station.config.source import Source
from station.report import render
from station.store.records import RunRecord, StepRecord, TestRecord
from station.store.runs import add_run, add_test
from station.store.samples import add_samples, sample_row
from station.store.steps import save_steps, step_row

START_UNIX_S = 1_798_761_600.0  # 2027-01-01


def write_run(connection, bench=None, **changes):
    usual = {"started_unix_s": START_UNIX_S, "today": date(2027, 1, 1), "dry": False, "simulated": False}
    usual |= {"version": "0.1.0", "standard": "IEC 61951-2", "designation": "HR6", "rated_ah": 2.0}
    usual |= {"series": 1, "state": "finished", "verdict": "pass", "duration_s": 90_000.0}
    run = RunRecord(**usual | changes)
    add_run(
        connection, run, Source("plan.toml", "[not a plan"), bench or Source("bench.toml", "[nor a bench")
    )
    return run


def check(value=18_720.0, **changes):
    usual = {"name": "discharge at 0.2 It", "value": value, "unit": "s", "minimum": 18_000, "maximum": None}
    usual |= {"under": None, "verdict": "pass" if value >= 18_000 else "fail", "at_least": False, "cycle": 1}
    return usual | {"capacity_ah": value * 0.4 / 3600, "uncertainty": 200.0, "marginal": False} | changes


def write_test(connection, run, cell, **changes):
    usual = {
        "key": cell,
        "title": "Discharge at 20 °C",
        "clause": "7.3.2",
        "state": "done",
        "verdict": "pass",
    }
    test = TestRecord(run_id=run.id, cell=cell, **usual | {"checks": [check()]} | changes)
    add_test(connection, test)
    return test


def write_step(connection, test, seq, start_s, duration_s, current_a, *, samples=5, **changes):
    """With a sample at rest before it and, unless it was cut, after it."""
    kind = "rest" if not current_a else "charge" if current_a > 0 else "discharge"
    usual = {"turn": 0, "attempt": 0, "position": seq, "asked": "", "kind": kind, "text": kind.capitalize()}
    usual |= {"cycle": 1, "cell": test.cell, "ended_by": "time", "measured": current_a < 0}
    usual |= {"capacity_ah": abs(current_a) * duration_s / 3600, "current_a": current_a}
    step = StepRecord(test_id=test.id, seq=seq, start_s=start_s, duration_s=duration_s, **usual | changes)
    save_steps(connection, [step_row(step)])
    points = [(start_s + 0.2 + (duration_s - 0.2) * n / (samples - 1), current_a) for n in range(samples)]
    points += [(start_s - 0.1, 0.0)] + [(step.end_s + 0.1, 0.0)] * (step.ended_by != "interrupted")
    rows = [
        sample_row(test.id, seq, t, 1.3 - (t - start_s) / duration_s / 4, a, 21.0, 20.0) for t, a in points
    ]
    add_samples(connection, rows)
    return step


def pdf_pages(database, run_id=None):
    reader = pypdf.PdfReader(io.BytesIO(render(database, run_id, "pdf")))
    return [" ".join(page.extract_text().split()) for page in reader.pages]


def html_text(database, run_id=None):
    body = render(database, run_id, "html").decode().partition("<body>")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())
