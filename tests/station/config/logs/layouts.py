"""One made-up test, written in each maker's layout: a rest, a charge, a rest and a discharge."""

import io
from collections import namedtuple
from datetime import datetime, timedelta

import pytest
import xlsxwriter

from station.config.logs import LogOptions, read_log

START = datetime(2024, 3, 25, 23, 30)  # noqa: DTZ001
# Each step's kind, seconds, amperes, and first and last volts.
STEPS = (
    ("rest", 120, 0.0, 1.2, 1.2),
    ("charge", 1800, 0.5, 1.3, 1.45),
    ("rest", 600, 0.0, 1.42, 1.38),
    ("discharge", 1500, -0.4, 1.32, 1.0),
)
Sample = namedtuple("Sample", "n step kind s step_s v a ah date")


def samples(steps=STEPS, every_s=30):
    rows, start_s = [], 0
    for step, (kind, duration_s, current_a, first_v, last_v) in enumerate(steps, 1):
        for step_s in range(every_s, duration_s + 1, every_s):
            volts = round(first_v + (last_v - first_v) * step_s / duration_s, 4)
            counted_ah, time_s = round(abs(current_a) * step_s / 3600, 6), start_s + step_s
            date = START + timedelta(seconds=time_s)
            rows.append(Sample(len(rows) + 1, step, kind, time_s, step_s, volts, current_a, counted_ah, date))
        start_s += duration_s
    return rows


def hms(seconds):
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def word(sample, words):
    return words.split("|")[("rest", "charge", "discharge").index(sample.kind)]


def table(top, row, separator=",", rows=None):
    lines = (separator.join(map(str, row(it))) for it in rows or samples())
    return "\n".join([top, *lines, ""])


ARBIN = "Data_Point,Test_Time(s),Date_Time,Step_Time(s),Step_Index,Cycle_Index,Current(A),Voltage(V),"
ARBIN += "Charge_Capacity(Ah),Discharge_Capacity(Ah)"


def arbin_row(it):
    counters = it.ah * (it.a > 0), it.ah * (it.a < 0)
    return it.n, it.s, f"{it.date:%m/%d/%Y %H:%M:%S}", it.step_s, it.step, 1, it.a, it.v, *counters


def arbin_workbook(first_headings=ARBIN):
    data, rows = io.BytesIO(), samples()
    with xlsxwriter.Workbook(data, {"default_date_format": "m/d/yyyy h:mm:ss"}) as book:
        book.add_worksheet("Info").write(0, 0, "TEST REPORT")
        for title, part in (("Channel_1-008", rows[:50]), ("Channel_1-008_1", rows[50:])):
            sheet = book.add_worksheet(title)
            sheet.write_row(0, 0, (ARBIN if title.endswith("_1") else first_headings).split(","))
            for line, it in enumerate(part, 1):
                sheet.write_row(line, 0, (*arbin_row(it)[:2], it.date, *arbin_row(it)[3:]))
    return data.getvalue()


def neware_layers():
    lines = [
        "Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah)",
        ",Step Index,Step Type,Step Time",
        ",,DataPoint,Time,Total Time,Current(mA),Voltage(V),Capacity(mAh)",
    ]
    for it in samples():
        if it.step_s == 30:
            lines.append(f"{'1,0.25,0.17' if it.n == 1 else ''},{it.step},{word(it, NEWARE_MODES)},0:02:00")
        lines.append(f",,{it.n},{hms(it.step_s)},{hms(it.s)},{it.a * 1000},{it.v},{it.ah * 1000:.3f}")
    return "\n".join([*lines, ""])


def zketech():
    top = "EB Tester\n*Step,Mode,Capacity,Energy\n*1-1,Wait,0,0\n*1-2,C-CV,0.250,0.34\n*1-3,Wait,0,0\n"
    top += "*1-4,D-CC,0.167,0.19\nTitle:\nEB Tester\nTime(S),Cur(A),Vol(V)"
    return table(top, lambda it: (it.s, abs(it.a), it.v))


NEWARE_MODES = "Rest|CC Chg|CC DChg"
LAYOUTS = {
    "Arbin": table(ARBIN, arbin_row),
    "Arbin, Excel": arbin_workbook(),
    "Maccor": table(
        "Today's Date 03/26/2024\nRec#\tCyc#\tStep\tTest (Sec)\tStep (Sec)\tAmp-hr\tAmps\tVolts\tState",
        lambda it: (it.n, 0, it.step, it.s, it.step_s, it.ah, it.a, it.v, word(it, "R|C|D")),
        "\t",
    ),
    "Maccor, with unsigned current and minutes that only the dates show": table(
        "Rec\tCycle C\tStep\tTestTime\tStepTime\tCurrent [A]\tVoltage [V]\tMd\tDPt Time",
        lambda it: (
            *(it.n, 0, it.step),
            *(str(value).replace(".", ",") for value in (it.s / 60, it.step_s / 60, abs(it.a), it.v)),
            word(it, "R|C|D"),
            f"{it.date:%d/%m/%Y %H:%M:%S}",
        ),
        "\t",
    ),
    "Neware": table(
        "DataPoint,Cycle Index,Step Index,Step Type,Time,Cumulative Time,Current(A),Voltage(V),Capacity(Ah)",
        lambda it: (it.n, 1, it.step, word(it, NEWARE_MODES), hms(it.step_s), hms(it.s), it.a, it.v, it.ah),
    ),
    "Neware, in layers": neware_layers(),
    "BioLogic": table(
        "EC-Lab ASCII FILE\nNb header lines : 4\n\nmode\tNs\ttime/s\tEwe/V\t<I>/mA\t",
        lambda it: (1, it.step - 1, f"{it.s:.6E}", f"{it.v:.6E}", f"{it.a * 1000:.6E}"),
        "\t",
    ),
    "BaSyTec": table(
        "~Resultfile from Basytec Battery Test System\n~\n~Time[h]\tDataSet\tLine\tCommand\tU[V]\tI[A]",
        lambda it: (round(it.s / 3600, 9), it.n, it.step, word(it, "Pause|Charge|Discharge"), it.v, it.a),
        "\t",
    ),
    "Digatron": table(
        "Measurement ID,1\n\0\nStep,Status,Prog Time,Step Time,Voltage,Current,\n,,,,[V],[A],",
        lambda it: (it.step, word(it, "PAU|CHA|DCH"), hms(it.s + 9000), hms(it.step_s), it.v, it.a, ""),
    ),
    "Landt": table(
        "cell model:,\nchannel_index,step_index,test_time_s,step_time_s,current_A,voltage_V,step_name",
        lambda it: (it.n, it.step, it.s, it.step_s, it.a, it.v, word(it, "rest|charge CC|discharge CC"), ""),
    ),
    "Novonix": table(
        "[Summary]\nNovonix HPC data file\n[End Summary]\n[Data]\n"
        "Step Number,Run Time (h),Step Time (h),Current (A),Potential (V)",
        lambda it: (word(it, "0|1|2"), round(it.s / 3600, 9), round(it.step_s / 3600, 9), it.a, it.v),
    ),
    "ZKETECH": zketech(),
    "West Mountain CBA": table(
        "Test Name,Tested Capacity\nAA,0.17 Ah\n\nTest,Time,Voltage,Current",
        lambda it: ("AA", it.s, it.v, 0 - it.a),
    ),
    "West Mountain CBA, its own file": table(
        '<?xml version="1.0"?><CBATest><Tests><Test Name="AA"><Samples>',
        lambda it: (f'<S T="{it.s}" V="{it.v}" C="{0 - it.a}" Tp="999"/>',),
    )
    + "</Samples></Test></Tests></CBATest>",
    "Battery Data Format": table("Test Time / s,Voltage / V,Current / A", lambda it: (it.s, it.v, it.a)),
    "table, in German": table(
        "Zeit;Spannung;Strom\nmin;mV;mA",
        lambda it: (
            str(value).replace(".", ",") for value in (it.s / 60, round(it.v * 1000, 1), it.a * 1000)
        ),
        ";",
    ),
    "table, with wide brackets": table("Time（s）,Voltage（V）,Current（A）", lambda it: (it.s, it.v, it.a)),
    "table, in French, with only dates": table(
        "Horodatage;Courant (A);Tension (V)", lambda it: (f"{it.date:%d/%m/%Y %H:%M:%S}", it.a, it.v), ";"
    ),
    "table, with the time of day and a positive discharge": table(
        "Time,U [V],I [A],Mode", lambda it: (f"{it.date:%H:%M:%S}", it.v, 0 - it.a, it.kind)
    ),
}


def read(content, name="log.csv", **options):
    data = content.encode() if isinstance(content, str) else content
    with read_log(io.BytesIO(data), LogOptions(**options), name=name) as log:
        return log


def assert_is_the_test(log):
    assert [step.kind for step in log.steps] == [kind for kind, *_ in STEPS]
    for step, (_, duration_s, current_a, _, last_v) in list(zip(log.steps, STEPS, strict=True))[1:]:
        assert step.duration_s == pytest.approx(duration_s, abs=0.01)
        assert (step.current_a, step.last_v) == pytest.approx((current_a, last_v))
        assert step.capacity_ah == pytest.approx(abs(current_a) * duration_s / 3600, rel=1e-4)
