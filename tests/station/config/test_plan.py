import shutil
from dataclasses import fields
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from procedures.outline import outline
from procedures.steps import Charge, Discharge
from sim.faults import Fault
from sim.spec import CellSpec
from station.config import parse_plan, read_plan
from station.config.examples import examples_dir
from station.config.limits import Limits
from station.config.plan import Outage
from station.config.plan_keys import CellKeys, PlanKeys, TestKeys
from station.config.simulate import SimulatedCellKeys, SimulateKeys
from station.config.source import Source
from station.errors import StationError

TODAY = date(2026, 12, 1)
CLEAN = """title = "Prüfung"
[cell]
designation = "HR6"
rated_capacity = "2000 mAh"
manufactured = 2026-11-20
ids = ["007", "A2"]
[[test]]
clause = "7.3.2"
rate = 0.2
"""
IDS, CLAUSE = 'ids = ["007", "A2"]', 'clause = "7.3.2"\nrate = 0.2'


def parse(text, **how):
    return parse_plan(Source("plan.toml", text), today=TODAY, **how)


def changed(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


def steps_of(plan):
    return [outline(test, plan.cell, TODAY).steps for test in plan.all_tests()]


def meaning(plan):
    return plan.title, plan.standard, plan.cell, plan.ids, steps_of(plan), plan.simulate


def test_a_clean_plan():
    plan = parse(CLEAN)
    assert (plan.title, plan.standard, plan.ids) == ("Prüfung", "IEC 61951-2", ("007", "A2"))
    assert (plan.cell.rated_ah, plan.cell.manufactured) == (2, date(2026, 11, 20))
    assert {step.rate_it for step in steps_of(plan)[0] if isinstance(step, Discharge)} == {0.2}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "plan.toml").write_text(CLEAN, encoding, newline="\r\n")
    assert meaning(read_plan(tmp_path / "plan.toml", today=TODAY)) == meaning(parse(CLEAN))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *(('"2000 mAh"', new) for new in ('"2,0 Ah"', '"2 000 mAh"', '"2\u00a0000\u00a0mAh"', "2000 mAh")),
        *(('"7.3.2"', new) for new in ('"7,3,2"', "7.3.2", "“7.3.2”", '" 7.3.2 "')),
        *(("0.2", new) for new in ('"C/5"', '"0,2"', "0,2  # It", '"400 mA"', '["0.2 It"]')),
        *(
            ("2026-11-20", new)
            for new in ('"20.11.2026"', "20/11/2026", '"20 Nov 2026"', "2026-11-20T00:00:00")
        ),
        ('"HR6"', '"hr 6"'),
        ("[cell]\ndesignation = ", "[Cell]\n\u00a0DESIGNATION\u00a0=\u00a0"),
        ("rated_capacity", "Rated-Capacity"),
        ("[[test]]", "[test]"),
        ('"A2"', '" A2\u00a0"'),
    ],
)
def test_as_people_type_it(old, new):
    assert meaning(parse(changed(old, new))) == meaning(parse(CLEAN))


def test_ids_are_any_text_or_counted():
    assert parse(changed(IDS, 'ids = ["<b>x", "=1+1", "../a", 7]')).ids == ("<b>x", "=1+1", "../a", "7")
    assert parse(changed(IDS, "count = 10")).ids[::9] == ("1", "10")


def test_only_a_dry_run_assumes_the_date():
    undated = changed("manufactured = 2026-11-20", "").replace(CLAUSE, 'clause = "7.10"')
    assert parse(undated, dry=True).cell.manufactured == TODAY
    with pytest.raises(StationError, match=r"cell\.manufactured"):
        parse(undated)


def test_a_battery_takes_its_makers_charge_and_final_voltage():
    options = '\ncharge = ["Charge at 600 mA for 5 h", "Rest for 1 h"]\nfinal_voltage = "3.6 V"'
    (steps,) = steps_of(parse(changed("HR6", "4HR6").replace(CLAUSE, CLAUSE + options)))
    assert [(s.rate_it, s.duration_s) for s in steps if isinstance(s, Charge)] == [(0.3, 18000)]
    assert {s.until_v for s in steps if isinstance(s, Discharge) and s.measured} == {0.9}


def test_approval_and_batch_work_out_their_cells():
    approval = (
        changed("HR6", "HRM 15/51").replace(IDS, "").replace(CLAUSE, 'clause = "10.2"\ndeal_seed = 5\n')
    )
    plan = parse(approval)
    assert (len(plan.ids), plan.deal_seed, plan.tests) == (46, 5, ())
    assert {"7.3.2", "7.3.3", "7.8", "7.10.1"} < {test.clause for test in plan.all_tests()}
    agreed = parse(approval + "tolerated = 2\ngroups.d = { samples = 3 }")
    assert (len(agreed.ids), agreed.approval.tolerated, len(agreed.approval.changes)) == (44, 2, 2)

    batch = 'clause = "10.3"\nlot_size = "5 000"\nmax_weight = "29 g"\ninspections.capacity.samples = 20'
    plan = parse(changed(IDS, "").replace(CLAUSE, batch))
    inspections = {each.key: each for each in plan.batch.inspections}
    assert (len(plan.ids), len(plan.all_tests()), inspections["capacity"].n) == (200, 2, 20)
    assert inspections["weight"].columns[0].maximum == 29


def test_simulate_and_limits():
    plan = parse(
        CLEAN
        + """
        [limits]
        min_voltage = "0.8 V"
        max_charge = "170 %"
        [simulate]
        capacity = "104 %"
        room_humidity = "57 %"
        answers.leak = false
        cells.007 = { resistance = "300 %", leaks = true, answers = { height = 51 } }
        faults = [
          { kind = "chamber drift", at = "1 h", for = "5 min", instrument = "oven", size = "5 K" },
          { kind = "power_cut", at = "3 h", for = "1 h" },
          { kind = "crash", at = "2 h" },
          { kind = "disk_full", at = "4 h" },
        ]
        """
    )
    simulate = plan.simulate
    assert plan.limits == Limits(min_v=0.8, max_charge=1.7)
    assert (simulate.default, simulate.humidity_pct) == (CellSpec(capacity=1.04), 57)
    assert simulate.cells == {"007": CellSpec(capacity=1.04, resistance=3, leaks=True)}
    assert simulate.answers == {"007": {"leak": False, "height": 51}, "A2": {"leak": False}}
    assert simulate.faults == (Fault("chamber_drift", 3600, 300, "oven", 5),)
    assert simulate.outages == (Outage(7200, 60), Outage(10800, 3600, outputs_stay_on=True))
    assert simulate.disk_full_at_s == 14400


def test_every_weakness_of_the_simulated_cell_has_a_key():
    of_the_type = {"chemistry", "shape", "rate", "options", "series", "rated_ah"}
    assert {field.name for field in fields(CellSpec)} - of_the_type <= set(SimulatedCellKeys.names())


FILES = {
    "cell.list": changed(IDS, 'list = "cells.csv"'),
    "test[1].procedure": changed(CLAUSE, 'procedure = "pulses.py:pulses"'),
    "simulate.charge_trace": CLEAN + '[simulate]\ncharge_trace = "real.csv"',
}


@pytest.mark.parametrize("key", FILES)
def test_named_files_are_stored_and_refused_in_an_upload(tmp_path, key):
    (tmp_path / "cells.csv").write_text("id\n01\n")
    (tmp_path / "real.csv").write_text("time_s,voltage_v\n0,1.2\n9,1.4\n")
    shutil.copy(examples_dir() / "plans" / "pulses.py", tmp_path)
    (tmp_path / "plan.toml").write_text(FILES[key], "utf-8")
    plan = read_plan(tmp_path / "plan.toml", today=TODAY)
    shutil.rmtree(tmp_path)
    assert meaning(parse_plan(plan.source, today=TODAY)) == meaning(plan) != meaning(parse(CLEAN))
    with pytest.raises(StationError, match="uploaded") as refusal:
        parse_plan(plan.source, today=TODAY, trusted=False)
    assert refusal.value.key == key


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("def run(cell:\n", "line 1\n.*SyntaxError"),
        ("def run(cell):\n    yield 1 / 0\n", "line 2\n.*ZeroDivisionError"),
        ("raise SystemExit\n", "SystemExit"),
        ("def ran(cell):\n    yield\n", 'mean "ran"'),
        ("def run(cell):\n    yield 'rest'\n", "yielded a str"),
    ],
)
def test_a_broken_procedure_is_our_error(code, words):
    source = Source("plan.toml", changed(CLAUSE, 'procedure = "own.py:run"'), {"own.py": code.encode()})
    with pytest.raises(StationError, match=words):
        parse_plan(source, today=TODAY)


def test_a_procedure_that_reverses_a_cell_is_hazardous():
    code = b"from procedures.steps import *\ndef run(cell):\n    yield Discharge(1, 60, forced=True)\n"
    source = Source("plan.toml", changed(CLAUSE, 'procedure = "own.py:run"'), {"own.py": code})
    assert parse_plan(source, today=TODAY).all_tests()[0].hazardous


REST = '"Rest for 1 h"'


@pytest.mark.parametrize(
    ("old", "new", "key", "words"),
    [
        ("2000 mAh", "2,000 mAh", "cell.rated_capacity", "ambiguous"),
        ('"2000 mAh"', "2000", "cell.rated_capacity", "no unit"),
        ("2000 mAh", "2000 Ah", "cell.rated_capacity", "out of range"),
        ("2026-11-20", '"03/04/2026"', "cell.manufactured", "ambiguous"),
        ("2026-11-20", "2027-11-20", "cell.manufactured", "future"),
        ('"7.3.2"', "7.10", "test[1].clause", "7.1"),
        ("7.3.2", "7.99", "test[1].clause", "no test"),
        ("rated_capacity", "rated_capacty", "cell.rated_capacty", 'mean "rated_capacity"'),
        ('designation = "HR6"', "", "cell.designation", "missing"),
        ("HR6", "HQ6", "cell.designation", "shape"),
        ("HR6", "006P", "cell.nominal_voltage", "7.2 V"),
        ("title", "standard", "standard", "not known"),
        ('"A2"', '"007"', "cell.ids[2]", "also at"),
        ('"A2"', "1.10", "cell.ids[2]", "quotes"),
        ('"A2"', '"\\u001b[2J"', "cell.ids[2]", "printable"),
        (IDS, "", "cell.ids", "no cell"),
        (IDS, IDS + "\ncount = 2", "cell", "both"),
        (IDS, 'list = "none.csv"', "cell.list", "not stored"),
        ("0.2", "5", "test[1].rate", "no discharge"),
        ("0.2", "[]", "test[1].rate", "empty"),
        ("rate = 0.2", 'stop = "requirement"', "test[1].stop", "no effect"),
        ("rate = 0.2", "repeat = 2", "test[1].repeat", "no effect"),
        (CLAUSE, f'steps = [{REST}, "Dance"]', "test[1].steps[2]", "Dance"),
        (CLAUSE, 'clause = "10.2"', "cell.ids", "46"),
        (CLAUSE, 'clause = "10.2"\ngroups.Z.samples = 1', "test[1].groups", "no group"),
        (CLAUSE, 'clause = "10.3"', "test[1].lot_size", "size"),
        (CLAUSE, CLAUSE + '\n[[test]]\nclause = "10.2"', "test[2].clause", "own"),
        ("0.2", "0.2\n[simulate.cells.A3]", "simulate.cells.A3", 'mean "A2"|cells are'),
        ("0.2", '0.2\n[[simulate.faults]]\nkind = "crush"', "simulate.faults[1].kind", 'mean "crash"'),
        (
            "0.2",
            '0.2\n[[simulate.faults]]\nkind = "crash"\nchannel = "a"',
            "simulate.faults[1].channel",
            "computer",
        ),
        ("[cell]", "[cell", "line 2, column 6", "TOML"),
        # Past the stated limits.
        (IDS, "count = 10001", "cell.count", "10000"),
        (IDS, "count = 0x" + "f" * 5000, "cell.count", "number"),
        (IDS, f"ids = {list(range(10001))}", "cell.ids", "10000"),
        (CLAUSE, f"steps = [{REST}]\nrepeat = 10001", "test[1].repeat", "10000"),
        (CLAUSE, f"steps = [{', '.join([REST] * 201)}]", "test[1].steps", "200"),
        (CLAUSE, CLAUSE + f"\n[[test]]\n{CLAUSE}" * 100, "test", "100"),
        ("0.2", "[" * 5000, "", "nested"),
        ("rate =", "a." * 5000 + "b =", "", "nested"),
        ("0.2", "0.2 #" + "x" * 1_000_000, "", "1 MB"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_key(old, new, key, words):
    with pytest.raises(StationError, match=words) as refusal:
        parse(changed(old, new))
    assert (refusal.value.file, refusal.value.key) == ("plan.toml", key)
    assert refusal.value.remedy


def test_a_missing_file_or_a_folder(tmp_path):
    for path in (tmp_path / "none.toml", tmp_path):
        with pytest.raises(StationError) as refusal:
            read_plan(path)
        assert refusal.value.file == str(path)


VALUES = [
    "1",
    "-1",
    "0.5",
    "nan",
    "true",
    '""',
    '"1 h"',
    '"5 %"',
    '"1e999 V"',
    "[]",
    "[[1]]",
    "{}",
    "{a = 1}",
]
VALUES += ["08:00:00", "0001-01-01", '["7.4"]', '"10.2"', "{a = {b = []}}"]
PLACES = [("[cell]", PlanKeys), ("[[test]]", CellKeys), ("[simulate]", TestKeys), ("#end", SimulateKeys)]


@settings(derandomize=True, max_examples=400, deadline=None)
@given(st.data())
def test_any_value_for_any_key_gives_a_plan_or_our_error(data):
    before, keys = data.draw(st.sampled_from(PLACES))
    key, value = data.draw(st.sampled_from(keys.names())), data.draw(st.sampled_from(VALUES))
    lines = [line for line in (CLEAN + "[simulate]\n#end").splitlines() if not line.startswith(f"{key} =")]
    lines.insert(lines.index(before), f"{key} = {value}")
    try:
        plan = parse("\n".join(lines))
    except StationError as error:
        assert error.file == "plan.toml" and error.key and error.remedy
    else:
        assert plan.ids and plan.all_tests()
