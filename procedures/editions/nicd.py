"""IEC 61951-1, edition 4.1: nickel-cadmium. Where it agrees with the NiMH part, it takes that clause."""

from dataclasses import replace
from functools import partial

from procedures.clauses import discharge, endurance, inspection, overcharge, permanent, resistance, storage
from procedures.designation import Designation
from procedures.edition import ApprovalTable, Clause, Edition
from procedures.editions import nimh
from procedures.steps import DAY_S, HOUR_S, MINUTE_S
from procedures.tables import CELLS, RECORDED, Cover, Rates, Table, rate_columns, rates

# fmt: off
TABLE_5 = rate_columns(
    (           "L LT LU", "M MT MU J JT", "H HT HU", "X"),
    (0.2,  1.0, (300,      300,            300,       300)),
    (1.0,  0.9, (None,     42,             48,        54)),
    (5.0,  0.8, (None,     None,           6,         9)),
    (10.0, 0.7, (None,     None,           None,      4)),
)
TABLE_6 = rate_columns(
    (          "L",   "M",  "H"),
    (0.2, 1.0, (300,  300,  300)),
    (1.0, 1.0, (None, 48,   51)),
    (5.0, 0.8, (None, None, 6)),
)
TABLE_9 = rates((0.2, 1.0, 180), (1.0, 0.9, 15))
TABLE_10 = rate_columns(  # the standard has no JT column: we run J's rates with no limit
    (          "L LT LU", "M",  "MT MU", "J",  "JT",     "H",  "HT HU", "X"),
    (0.2, 1.0, (120,      180,  120,     180,  RECORDED, 180,  120,     240)),
    (1.0, 0.9, (None,     15,   10,      15,   RECORDED, 30,   20,      36)),
    (2.0, 0.8, (None,     None, None,    None, None,     9,    6,       13)),
    (3.0, 0.8, (None,     None, None,    None, None,     None, None,    7)),
)
TABLE_11 = rate_columns(
    (          "L",   "M",  "H"),
    (0.2, 1.0, (None, 165,  180)),
    (1.0, 0.9, (None, 12,   30)),
    (2.0, 0.8, (None, None, 9)),
)
TABLE_22 = rates((0.2, 1.0, 255), (1.0, 1.0, 36))
# fmt: on

AT_ROOM: Table[Rates] = Table(nimh.TABLE_6, prismatic=TABLE_5, button=TABLE_6, battery=nimh.TABLE_8)
IN_COLD: Table[Rates] = Table(cylindrical=TABLE_10, prismatic=TABLE_9, button=TABLE_11)
RETENTION_S: Table[float] = Table(
    cylindrical=195 * MINUTE_S, prismatic=3 * HOUR_S, button={"L M": 225 * MINUTE_S, "H": 195 * MINUTE_S}
)
BUTTON_CYCLES: Table[int] = Table(button={"L": 300, "M H": 400})
PERMANENT_CHARGE = replace(nimh.PERMANENT_CHARGE, button={"L M": (0.01, 30.0), "H": (0.05, 30.0)})
OVERCHARGE_S: Table[float] = Table(cylindrical=5 * HOUR_S, button=255 * MINUTE_S)
DC_CURRENTS = replace(nimh.DC_CURRENTS, prismatic=(0.2, 2.0))
MARKS = {**nimh.MARKS, "battery": "chemistry symbol capacity voltage date"}

_NIMH = {clause.number: clause for clause in nimh.CLAUSES}


def _is_rapid(designation: Designation) -> bool:
    return "R" in designation.options and designation.shape == "cylindrical"


# fmt: off
CLAUSES: tuple[Clause, ...] = (
    replace(_NIMH["5.3"], procedure=partial(inspection.marking, items=MARKS)),
    replace(_NIMH["6"], cover=CELLS),
    _NIMH["7.2.1"],
    _NIMH["7.2.2"],
    replace(_NIMH["7.3.2"], procedure=partial(discharge.room_discharge, table=AT_ROOM)),
    Clause("7.3.3", "cold", "Discharge at −18 °C", replace(CELLS, button="M H"),
           partial(discharge.cold_discharge, table=IN_COLD, cold_c=-18.0)),
    replace(_NIMH["7.3.4"], cover=replace(nimh.NOT_BUTTONS, option="R"),
            procedure=partial(discharge.after_rapid_charge, room=AT_ROOM, cold=IN_COLD, cold_c=-18.0)),
    replace(_NIMH["7.4"], procedure=partial(discharge.retention, minimum_s=RETENTION_S)),
    replace(_NIMH["7.5.1.2"], cover=replace(nimh.NOT_BUTTONS, primary_size=False)),
    replace(_NIMH["7.5.1.4"], number="7.5.1.3",
            procedure=partial(endurance.endurance, table=endurance.primary_size, required=Table(200))),
    replace(_NIMH["7.5.1.3.2"], number="7.5.1.4.2"),
    replace(_NIMH["7.5.1.3.3"], number="7.5.1.4.3"),
    replace(_NIMH["7.5.1.3.4"], number="7.5.1.4.4"),
    Clause("7.5.1.5", "cycles", "Endurance in cycles", Cover(button=True),
           partial(endurance.endurance, table=endurance.button, required=BUTTON_CYCLES)),
    replace(_NIMH["7.5.2.2"], cover=Cover(cylindrical="L M J H X", button=True),
            procedure=partial(permanent.at_room_for_a_year, charge=PERMANENT_CHARGE)),
    _NIMH["7.5.2.3"],
    _NIMH["7.5.2.4"],
    _NIMH["7.5.2.5"],
    replace(_NIMH["7.7.1"], cover=Cover(prismatic=True)),
    Clause("7.7.2", "overcharge", "Overcharge", Cover(cylindrical="L M H X", button=True),
           partial(overcharge.at_room, charge_s=28 * DAY_S, minimum_s=OVERCHARGE_S)),
    replace(_NIMH["7.7.2"], number="7.7.3", procedure=partial(overcharge.at_0_c, limits=Table(TABLE_22))),
    replace(_NIMH["7.7.3"], number="7.7.4"),
    replace(_NIMH["7.7.4"], number="7.7.5"),
    replace(_NIMH["7.7.5"], number="7.7.6",
            procedure=partial(overcharge.after_rapid_charge, charge_s=28 * DAY_S)),
    _NIMH["7.8"],
    replace(_NIMH["7.10.1"], number="7.9",
            procedure=partial(storage.storage, minimum_s=nimh.TABLE_21, is_rapid=_is_rapid),
            variants=partial(storage.storage_times, states=("empty",))),
    replace(_NIMH["7.11"], number="7.10"),
    replace(_NIMH["7.12"], number="7.11"),
    replace(_NIMH["7.13"], number="7.12", procedure=partial(resistance.resistance, ac=True, dc=DC_CURRENTS)),
    replace(_NIMH["7.13.2"], number="7.12.2"),
    replace(_NIMH["7.13.3"], number="7.12.3",
            procedure=partial(resistance.resistance, ac=False, dc=DC_CURRENTS)),
)
# fmt: on

EDITION: Edition = replace(
    nimh.EDITION,
    name="IEC 61951-1",
    title="IEC 61951-1 (edition 4.1)",
    spellings=r"619511(2017)?(A(MD)?1(2023)?)?(CSV)?(ED(ITION)?41)?",
    objection=lambda designation: None if designation.chemistry == "NiCd" else "is for NiCd cells",
    clauses=CLAUSES,
    approval_tables=(
        ApprovalTable("Table 27", Cover(prismatic=True), nimh.small_groups(20), 3),
        ApprovalTable("Table 28", Cover(cylindrical=True), nimh.cylindrical_groups(20), 3, {"J": (0.2,)}),
        ApprovalTable("Table 29", Cover(button=True), nimh.cylindrical_groups(20, ("permanent",)), 3),
        ApprovalTable("Table 30", Cover(battery=True), nimh.battery_groups(20), 1),
    ),
)
