"""IEC 60285, edition 3.2: the forerunner of IEC 61951-1, for single cylindrical cells."""

from dataclasses import replace
from functools import partial

from procedures.clauses import discharge, endurance, inspection, permanent, storage
from procedures.designation import Designation
from procedures.edition import ApprovalTable, Clause, Edition, GroupRow
from procedures.editions import nicd, nimh
from procedures.sizes import OlderSizes
from procedures.steps import HOUR_S, MINUTE_S
from procedures.tables import Cover, Rates, Table, rate_columns
from procedures.test import Tolerances

# fmt: off
TABLE_3: Table[Rates] = Table(rate_columns(
    (           "L LT", "M MT", "H HT", "X"),
    (0.2,  1.0, (300,   300,    300,    300)),
    (1.0,  1.0, (None,  42,     48,     54)),
    (5.0,  0.8, (None,  None,   6,      9)),
    (10.0, 0.7, (None,  None,   None,   4)),
))
# fmt: on
CYCLES: Table[int] = Table({"L M J H X": 400, "LT MT HT": 50})
SIZES = OlderSizes(
    "11/45 12/30 15/18 15/30 15/51 17/18 17/29 17/43 17/50 23/27 23/34 23/43 26/31 26/50 "
    "33/44 33/62 33/91 44/91",
    same_minima="11/45",
    widest_tolerance_mm=2.5,
)
MARKS = {"cylindrical": "chemistry_words designation capacity voltage polarity quarter maker charge"}

_ALL = Cover(cylindrical=True)
# This edition has no J. Naming it admits a cell with no rate letter, whose limits here are the same.
_NOT_T = Cover(cylindrical="L M J H X")
_NOW = {clause.number: clause for clause in nicd.CLAUSES}


def _objection(designation: Designation) -> str | None:
    if designation.family != "KR" or designation.is_battery:
        return "is for single cylindrical NiCd cells"
    if designation.rate == "J":
        return "has no rate letter J"
    if designation.options - {"T"} or (designation.rate == "X" and designation.options):
        return "has only the option T, and that not after X"
    return None


# fmt: off
CLAUSES: tuple[Clause, ...] = (
    Clause("2.3", "marking", "Marking", _ALL, partial(inspection.marking, items=MARKS, primary_size=False)),
    Clause("3", "dimensions", "Dimensions", _ALL, inspection.dimensions),
    replace(_NOW["7.2.1"], number="4.1", cover=_ALL),
    Clause("4.2.1", "room", "Discharge at 20 °C", _ALL, partial(discharge.room_discharge, table=TABLE_3)),
    replace(_NOW["7.3.3"], number="4.2.2", cover=_ALL),
    replace(_NOW["7.4"], number="4.3", cover=_ALL),
    Clause("4.4.1", "cycles", "Endurance in cycles", _ALL,
           partial(endurance.endurance, table=partial(endurance.ordinary, floor_v=None), required=CYCLES)),
    Clause("4.4.1 Table 5a", "cycles", "Faster endurance at 1.0 It", Cover(cylindrical="H X"),
           partial(endurance.endurance, required=Table(400),
                   table=partial(endurance.AT_1_IT.by_time, discharge_and_rest_s=90 * MINUTE_S)),
           optional=True),
    Clause("4.4.1 Table 5b", "cycles", "Faster endurance at 5.0 It", Cover(cylindrical="X"),
           partial(endurance.endurance, required=Table(400),
                   table=partial(endurance.AT_5_IT.by_time, discharge_and_rest_s=42 * MINUTE_S)),
           optional=True),
    replace(_NOW["7.5.2.2"], number="4.4.2.1", cover=_NOT_T),
    replace(_NOW["7.5.2.3"], number="4.4.2.2"),
    replace(_NOW["7.7.2"], number="4.6.1", cover=_NOT_T),
    replace(_NOW["7.7.3"], number="4.6.2", cover=nimh.T_CELLS),
    replace(_NOW["7.8"], number="4.7", title="Safety device", cover=_ALL),
    Clause("4.8", "storage", "Storage for 12 months", _ALL,
           partial(storage.storage_for_a_year, table=TABLE_3)),
    Clause("4.9", "efficiency", "Charge efficiency at 40 °C", nimh.T_CELLS,
           partial(permanent.warm_cycles, rows=permanent.nine_cycles(40.0, ageing_days=60)[:3])),
    replace(_NOW["7.12"], number="4.10", cover=_ALL),
    replace(_NOW["7.12.2"], number="4.10.1", cover=_ALL),
    replace(_NOW["7.12.3"], number="4.10.2", cover=_ALL),
    Clause("5.1", "bump", "Bump", _ALL, partial(discharge.bump, minimum_s=5 * HOUR_S),
           variants=discharge.bump_axes),
)
# fmt: on

_GROUPS = (
    *nimh.GROUPS_B_TO_D,
    GroupRow("E", 5, 1, ("permanent", "relief")),
    GroupRow("F", 6, 1, ("retention", "efficiency", "bump")),
    GroupRow("G", 5, 1, ("storage",)),
)

EDITION = Edition(
    name="IEC 60285",
    title="IEC 60285:1993+A1:1995+A2:1998 (edition 3.2)",
    spellings=r"(60)?285(1993|1999)?(A(MD)?11995)?(A(MD)?21998)?(CSV)?(ED(ITION)?32)?",
    objection=_objection,
    clauses=CLAUSES,
    no_test={"4.5": "the standard sets none for charging at constant voltage"},
    tolerances=Tolerances(voltage=0.005, current=0.005, time=0.001, temperature_k=0.5),
    approval_clause="6.1",
    approval_tables=(ApprovalTable("Table 11", _ALL, _GROUPS, 3),),
    approval_negotiable=False,
    batch_clause="6.2",
    batch_high_rate_it={"H": 5.0, "X": 10.0},
    batch_weight="as in the maker's type list",
    older_sizes=SIZES,
)
