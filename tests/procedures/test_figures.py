"""Each table's figures, written out apart from the product's. Times are in minutes."""

import pytest

from procedures.steps import Discharge
from tests.procedures.script import OLD, chosen, drive, run

ROOM = {"L LT LU": "", "M MT MU": "1>0.9:42", "J": "1>0.9:48", "JT JU": "1>0.9:43"}
ROOM |= {"H HT HU": "1>0.9:48 5>0.8:6", "X XT XU": "1>0.9:54 5>0.8:9 10>0.7:4"}
ROOM = {letters: f"0.2>1:300 {rest}".strip() for letters, rest in ROOM.items()}
COLD_NIMH = {
    "L LT LU LS": "0.2>1:120",
    "M MT MU MS J JT": "0.2>1:240 1>0.9:36",
    "H HT HU": "0.2>1:240 1>0.9:42 2>0.8:15",
    "X": "0.2>1:270 1>0.9:48 2>0.8:21 3>0.8:12",
}
COLD_NICD = {
    "L LT": "0.2>1:120",
    "M": "0.2>1:180 1>0.9:15",
    "MT": "0.2>1:120 1>0.9:10",
    "H": "0.2>1:180 1>0.9:30 2>0.8:9",
    "HT": "0.2>1:120 1>0.9:20 2>0.8:6",
    "X": "0.2>1:240 1>0.9:36 2>0.8:13 3>0.8:7",
}
RATES = [
    *((form, "7.3.2", None, ROOM) for form in ("HR{} 15/51", "HF{} 18/07/49", "KR{} 15/51")),
    ("KF{} 18/07/49", "7.3.2", None, {k: v for k, v in ROOM.items() if "J" not in k}),
    ("KF{} 18/07/49", "7.3.2", None, {"J JT": "0.2>1:300 1>0.9:42"}),
    ("HB{} 116/054", "7.3.2", None, {"F": "0.2>1:300 1>0.9:35"}),
    (
        "KB{} 116/055",
        "7.3.2",
        None,
        {"L": "0.2>1:300", "M": "0.2>1:300 1>1:48", "H": "0.2>1:300 1>1:51 5>0.8:6"},
    ),
    ("4HR{} 23/43", "7.3.2", None, {"X": "0.2>1:300"}),
    ("KR{} 15/51", "4.2.1", OLD, {"L LT": "0.2>1:300", "M MT": "0.2>1:300 1>1:42"}),
    (
        "KR{} 15/51",
        "4.2.1",
        OLD,
        {"H HT": "0.2>1:300 1>1:48 5>0.8:6", "X": "0.2>1:300 1>1:54 5>0.8:9 10>0.7:4"},
    ),
    *((form, "7.3.3", None, COLD_NIMH) for form in ("HR{} 15/51", "HF{} 18/07/49")),
    ("HB{} 116/054", "7.3.3", None, {"I": "0.2>1:240 1>0.9:27"}),
    ("KR{} 15/51", "7.3.3", None, COLD_NICD | {"J": COLD_NICD["M"], "JT JU": "0.2>1:0 1>0.9:0"}),
    ("KR{} 15/51", "4.2.2", OLD, COLD_NICD),
    ("KF{} 18/07/49", "7.3.3", None, {"L M X": "0.2>1:180 1>0.9:15"}),
    ("KB{} 116/055", "7.3.3", None, {"M": "0.2>1:165 1>0.9:12", "H": "0.2>1:180 1>0.9:30 2>0.8:9"}),
]


@pytest.mark.parametrize(("form", "clause", "standard", "table"), RATES)
def test_rates(form, clause, standard, table):
    for letters, expected in table.items():
        for letter in letters.split():
            done = run(form.format(letter), clause, standard)
            steps = [c.steps[-1] for c in done.cycles if isinstance(c.steps[-1], Discharge)]
            pairs = zip(steps, done.checks, strict=True)
            found = " ".join(f"{s.rate_it:g}>{s.until_v:g}:{(c.minimum or 0) / 60:g}" for s, c in pairs)
            assert found == expected, letter


E, SOAK, END = "D0.2>1", "R960-1440", "R60-240 D0.2>1"
SEQUENCES = [
    ("HRL 15/51", "7.3.3", f"{E} C0.1x960 {SOAK}@0 {E}@0", [120]),
    ("KRL 15/51", "7.3.3", f"{E} C0.1x960 {SOAK}@-18 {E}@-18", [120]),
    ("HRLR 15/51", "7.3.4", f"{E} C1x72 C0.1x120 {END} {E} C1x72 C0.1x120 {SOAK}@0 {E}@0", [300, 120]),
    *((m, "7.4", f"{E} C0.1x960 R40320 {E}", [180]) for m in ("HR6", "HFM 18/07/49", "KFM 18/07/49")),
    *((m, "7.4", f"{E} C0.1x960 R40320 {E}", [195]) for m in ("KR6", "KBH 116/055")),
    *((m, "7.4", f"{E} C0.1x960 R40320 {E}", [225]) for m in ("HBI 116/054", "KBL 116/055", "KBM 116/055")),
    ("HRI6", "7.4", f"{E} C0.1x960 R40320 {E} {E} C0.1x960 {E}", [180, 225]),
    *((m, "7.5.2", E + f" C0.05x131040 {E}" * 4, [180]) for m in ("HRJ 15/51", "KRXT 15/51", "KBH 116/055")),
    ("KBM 116/055", "7.5.2", E + f" C0.01x131040 {E}" * 4, [180]),
    *((m, "7.7", f"{E} C0.1x2880 {END}", [300]) for m in ("HR6", "HB 116/054", "KFLT 18/07/49")),
    ("KR6", "7.7", f"{E} C0.1x40320 {END}", [300]),
    ("KBL 116/055", "7.7", f"{E} C0.1x40320 {END}", [255]),
    ("HRLTR 15/51", "7.7", f"{E} {SOAK}@0 C0.05x40320@0 {E}@0", [120]),
    ("KRHU 15/51", "7.7", f"{E} {SOAK}@0 C0.05x40320@0 {E}@0", [255]),
    ("KRJR 15/51", "7.7", f"{E} {SOAK}@5 C0.1x2880@5 {SOAK} {E}", [300]),
    ("HRJU 15/51", "7.7", f"{E} {SOAK}@5 C0.05x5760@5 {SOAK} D1>1.1", [37]),
    ("HRXTR 15/51", "7.7", f"{E} C1x72 C0.1x2880 {END}", [300]),
    ("KRHR 15/51", "7.7", f"{E} C1x72 C0.1x40320 {END}", [300]),
    ("HR6", "7.8", "D0.2>0 D1x60", []),
    ("HRMT 15/51", "7.11", f"{E} {SOAK}@55 C0.05x2880@55 {E}@55" + f" C0.05x1440@55 {E}@55" * 2, [0, 0]),
    (
        "KRJT 15/51",
        "7.11",
        " ".join(f"{E} {SOAK}@{t} C{c}@{t} D1>1.1@{t}" for c in ("0.033x2880", "0.04x1440") for t in (45, 5)),
        [37, 37, 25, 25],
    ),
]


@pytest.mark.parametrize(("marking", "clause", "steps", "minutes"), SEQUENCES)
def test_sequences(marking, clause, steps, minutes):
    done = run(marking, clause)
    assert done.text() == steps
    assert [(check.minimum or 0) / 60 for check in done.checks] == minutes


@pytest.mark.parametrize(
    ("marking", "step", "minutes"), [("HRHT 15/51", "D1>0.9@0", 42), ("KRMT6", "D1>1@0", 36)]
)
def test_overcharge_b(marking, step, minutes):
    done = run(marking, "7.7", discharge="B")
    assert (done.text().split()[-1], done.checks[0].minimum) == (step, minutes * 60)


@pytest.mark.parametrize(("marking", "warm", "days"), [("HRMT 15/51", 40, 60), ("KRHU 15/51", 50, 120)])
@pytest.mark.parametrize(("choice", "step", "new", "aged"), [("A", E, 225, 150), ("B", "D1>1", 42, 24)])
def test_nine_cycles(marking, warm, days, choice, step, new, aged):
    done = run(marking, "7.5.2", discharge=choice)
    three = f"{SOAK}@{warm}" + "".join(f" C0.05x{m}@{warm} {step}@{warm}" for m in (2880, 1440, 1440))
    assert done.text() == f"{E} {three} {SOAK}@70" + f" C0.05x{days * 1440}@70 {step}@70" * 3 + f" {three}"
    limits = {check.cycle: (check.minimum or 0) / 60 for check in done.checks}
    assert limits == {2: new, 3: new, 4: 0, 5: 0, 6: 0, 8: aged, 9: aged}


FIFTIETH = f"C0.1x960 {END}"
BLOCKS = [
    ("HRM 15/51", "7.5.1", None, "C0.1x960 D0.25x140>1|C0.25x190 D0.25x140>1|C0.25x190 D0.25>1|" + FIFTIETH),
    ("KRM 15/51", "4.4.1", OLD, "C0.1x960 D0.25x140|C0.25x190 D0.25x140|C0.25x190 D0.25>1|" + FIFTIETH),
    ("HR6", "7.5.1", None, "C0.5x132 R20-30 D0.5>1 R10-90|" * 3 + FIFTIETH),
    (
        "KBL 116/055",
        "7.5.1",
        None,
        f"C0.1x960 R300 D0.2x180|C0.1x480 R60 D0.2x180|C0.1x480 R60 {E}|C0.1x960 R60 {E}",
    ),
    *(
        (m, clause, None, f"C0.1x960 R30 {d} R30-90|{c} R30 {d} R30-90|{c} R1440 {d} R30-90|{FIFTIETH}")
        for m, clause, c, d in (
            ("HRH 15/51", "7.5.1.3.2", "C0.3x240", "D1>1"),
            ("KRX 15/51", "7.5.1.4.3", "C1x60", "D5>0.8"),
        )
    ),
]


@pytest.mark.parametrize(("marking", "clause", "standard", "rows"), BLOCKS)
def test_endurance_tables(marking, clause, standard, rows):
    done = run(marking, clause, standard, stop_at_requirement=True)
    for numbers in ((1, 2, 49, 50), (51, 98, 99, 100)):
        assert "|".join(done.text(number) for number in numbers) == rows


def test_cycles_required():
    required = {
        "HFM 18/07/49": 400,
        "KFLT 18/07/49": 400,
        "HB 116/054": 500,
        "HRJ 15/51": 500,
        "KRXT 15/51": 500,
    }
    required |= {f"HR{c} 15/51": 50 for c in ("LT", "LU", "MT", "MU", "JT", "JU", "HT", "HU")}
    required |= {
        "KBL 116/055": 300,
        "KBM 116/055": 400,
        "KBH 116/055": 400,
        "KR6": 200,
        "HR14": 200,
        "HR20": 200,
    }
    assert {m: run(m, "7.5.1", lasts=lambda c: 1).checks[-1].minimum for m in required} == required
    for marking, ah, cycles in (
        ("HR03", 0.799, 200),
        ("HR03", 0.8, 100),
        ("HR6", 2.099, 200),
        ("HR6", 2.1, 100),
    ):
        assert run(marking, "7.5.1", ah=ah, lasts=lambda c: 1).checks[-1].minimum == cycles
    assert [run(m, "4.4.1", OLD, lasts=lambda c: 1).checks[-1].minimum for m in ("KR6", "KRHT 15/51")] == [
        400,
        50,
    ]


def test_storage_limits():
    for marking, clause, minutes in (
        ("HR6", "7.10", [300, 270, 240, 210]),
        ("KR6", "7.9", [300, 270, 240, 210]),
        ("HRF6", "7.10", [300, 300, 285, 285, 270, 270, 255, 255]),
    ):
        assert [drive(test).checks[0].minimum / 60 for test in chosen(marking, clause)[0]] == minutes
    assert run("KR6", "7.9").text() == f"{E} {E} {FIFTIETH}"
    assert run("HR6", "7.10").text() == f"{E} C0.1x960 {E} {FIFTIETH}"
    assert "C1x72" in run("2KRHR 15/51", "7.9").text() and "C1x72" not in run("2HRHR 15/51", "7.10").text()


def test_dc_resistance():
    for marking, rates in {
        "HRLT 15/51": (0.2, 2),
        "HFJ 18/07/49": (0.5, 5),
        "KRX6": (1, 10),
        "KFX 18/07/49": (0.2, 2),
    }.items():
        done = run(marking, "7.13" if marking[0] == "H" else "7.12")
        low, high = done.cycles[0].steps[-2:]
        assert (low.rate_it, high.rate_it, low.duration_s, high.duration_s, high.straight_on) == (
            *rates,
            10,
            3,
            True,
        )
        assert [check.value for check in done.checks[:2]] == pytest.approx([0.025, 0.025])


def test_rapid_endurance_table():
    done = run("KRHR 15/51", "7.5.1.4.4", minus_dv_v=0.01, stop_at_requirement=True)
    rows = ["C1 R20-30 D1>1 R10-30"] * 2 + ["C1 R1440 D1>1 R10-30", f"C1 C0.1x120 {END}"]
    assert [done.text(number) for number in (1, 48, 49, 50)] == rows
    assert (done.cycles[1].steps[0].minus_dv_v, done.checks[0].minimum) == (0.01, 500)
