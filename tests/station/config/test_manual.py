"""The pages on plans and benches say what the code does."""

import re
from datetime import date
from pathlib import Path

import pytest

from drivers.options import PORT_OPTIONS
from sim.faults import KINDS
from station.config import (
    bench_keys,
    files,
    keys,
    parse_bench,
    parse_plan,
    plan_keys,
    simulate,
    tables,
    workbooks,
)
from station.config.source import Source

DOCS = Path(__file__).parents[3] / "docs"
PLAN, BENCH = ((DOCS / name).read_text("utf-8") for name in ("plan.md", "bench.md"))


def keys_in(*modules):
    tables = [item for module in modules for item in vars(module).values() if isinstance(item, type)]
    return {name for table in tables if issubclass(table, keys.Keys) for name in table.names()}


def first_columns(page):
    section = re.search(r"\n## Keys\n(.*?)\n## ", page, re.DOTALL)[1]
    return {
        key for cell in re.findall(r"^\| (`.*?) \|", section, re.M) for key in re.findall("`(.*?)`", cell)
    }


def test_the_plan_page_lists_every_key_and_no_other():
    nested = {"samples", "clauses", "level", "aql"}
    assert first_columns(PLAN) | nested == keys_in(plan_keys, simulate)
    assert all(f"`{word}`" in PLAN for word in nested)
    faults = PLAN + (DOCS / "simulator.md").read_text("utf-8")
    assert [kind for kind in KINDS if f"`{kind}`" not in faults] == []


def test_the_bench_page_lists_every_key_and_no_other():
    limits = set(keys.LimitKeys.names())  # on the plan's page
    assert first_columns(BENCH) | limits == keys_in(bench_keys) | PORT_OPTIONS


def test_the_stated_limits():
    for limit in (
        f"{files.MAX_TOML_BYTES // 10**6} MB, nested",
        f"{files.MAX_ATTACHMENT_BYTES // 10**6} MB each, and {files.MAX_ATTACHED_BYTES // 10**6} MB",
        f"{tables.MAX_ROWS} rows; a sheet, {workbooks.MAX_SHEET_CELLS} cells",
        f"cells | {plan_keys.MAX_CELLS} ",
        f"tables | {plan_keys.MAX_TESTS} ",
        f"tests | {plan_keys.MAX_CELL_TESTS} ",
        f"test | {plan_keys.MAX_STEPS} ",
        f"repeats | {plan_keys.MAX_REPEATS} ",
        f"faults | {simulate.MAX_FAULTS} ",
    ):
        assert limit in PLAN
    assert f"{bench_keys.MAX_CHANNELS} channels and\n{bench_keys.MAX_INSTRUMENTS} instruments" in BENCH


@pytest.mark.parametrize("text", re.findall("```toml\n(.*?)```", PLAN, re.DOTALL), ids=lambda _: "")
def test_the_plan_examples(text):
    assert parse_plan(Source("plan.md", text), today=date(2027, 1, 1), dry=True).all_tests()


@pytest.mark.parametrize("text", re.findall("```toml\n(.*?)```", BENCH, re.DOTALL), ids=lambda _: "")
def test_the_bench_examples(text):
    assert parse_bench(Source("bench.md", text)).channels
