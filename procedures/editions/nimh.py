"""IEC 61951-2, edition 4.1: nickel-metal hydride. Tables of rates give It, volts and minutes."""

from dataclasses import replace
from functools import partial

from procedures.clauses import (
    charging,
    discharge,
    endurance,
    hazardous,
    inspection,
    overcharge,
    permanent,
    resistance,
    storage,
)
from procedures.designation import Designation
from procedures.edition import ApprovalTable, Clause, Edition, GroupRow, Request
from procedures.steps import HOUR_S, MINUTE_S
from procedures.tables import CELLS, CELLS_AND_BATTERIES, Cover, Rate, Rates, Table, rate_columns, rates

# fmt: off
TABLE_6 = rate_columns(
    (           "L LT LU", "M MT MU", "J", "JT", "H HT HU", "X"),
    (0.2,  1.0, (300,      300,       300, 300,  300,       300)),
    (1.0,  0.9, (None,     42,        48,  43,   48,        54)),
    (5.0,  0.8, (None,     None,      None, None, 6,        9)),
    (10.0, 0.7, (None,     None,      None, None, None,     4)),
)
TABLE_7 = rates((0.2, 1.0, 300), (1.0, 0.9, 35))
TABLE_8 = rates((0.2, 1.0, 300))
TABLE_10 = rate_columns(
    (          "L LT LU", "M MT MU J", "H HT HU", "X"),
    (0.2, 1.0, (120,      240,         240,       270)),
    (1.0, 0.9, (None,     36,          42,        48)),
    (2.0, 0.8, (None,     None,        15,        21)),
    (3.0, 0.8, (None,     None,        None,      12)),
)
TABLE_11 = rates((0.2, 1.0, 240), (1.0, 0.9, 27))
TABLE_21 = {2: 300 * MINUTE_S, 6: 270 * MINUTE_S, 12: 240 * MINUTE_S, 18: 210 * MINUTE_S}
TABLE_22 = {2: 300 * MINUTE_S, 6: 285 * MINUTE_S, 12: 270 * MINUTE_S, 18: 255 * MINUTE_S}
TABLE_25 = {"L LT LU": (0.2, 2.0), "M MT MU J JT H HT HU": (0.5, 5.0), "X": (1.0, 10.0)}
# fmt: on

AT_ROOM: Table[Rates] = Table(cylindrical=TABLE_6, prismatic=TABLE_6, button=TABLE_7, battery=TABLE_8)
IN_COLD: Table[Rates] = Table(cylindrical=TABLE_10, prismatic=TABLE_10, button=TABLE_11)
RETENTION_S: Table[float] = Table(cylindrical=3 * HOUR_S, prismatic=3 * HOUR_S, button=225 * MINUTE_S)
CYCLES: Table[int] = Table(
    cylindrical={"LT LU MT MU JT HT HU": 50, "L M J H X": 500}, prismatic=400, button=500
)
FIVE_HOURS: Table[float] = Table(cylindrical=5 * HOUR_S, prismatic=5 * HOUR_S, button=5 * HOUR_S)
DC_CURRENTS: Table[resistance.Currents] = Table(cylindrical=TABLE_25, prismatic=TABLE_25)
PERMANENT_CHARGE: Table[tuple[float, float]] = Table(cylindrical=(0.05, 25.0))  # It, and the case's ceiling
_CELL_MARKS = "chemistry capacity voltage polarity date maker recycling"
MARKS = {
    "cylindrical": _CELL_MARKS,
    "prismatic": _CELL_MARKS,
    "button": "designation polarity date maker",
    "battery": "symbol capacity voltage date",
}

T_CELLS = Cover(cylindrical="LT MT HT")
T_AND_U_CELLS = Cover(cylindrical="LT LU MT MU HT HU")
JT_CELLS = Cover(cylindrical="JT")
NOT_BUTTONS = Cover(cylindrical=True, prismatic=True)


def _primary_size_cycles(request: Request) -> int:
    high_capacity_from_ah = {"03": 0.8, "6": 2.1}.get(request.designation.size)
    is_high = high_capacity_from_ah is not None and round(request.cell.rated_ah, 9) >= high_capacity_from_ah
    return 100 if is_high else 200


def _is_rapid(designation: Designation) -> bool:
    return "R" in designation.options and designation.shape == "cylindrical" and not designation.is_battery


# fmt: off
CLAUSES = (
    Clause("5.3", "marking", "Marking", CELLS_AND_BATTERIES, partial(inspection.marking, items=MARKS)),
    Clause("6", "dimensions", "Dimensions", replace(CELLS, nine_volt=True), inspection.dimensions),
    Clause("7.2.1", "charge", "Standard charge", CELLS, charging.charge_only),
    Clause("7.2.2", "charge", "Charge of a battery", Cover(battery=True), charging.charge_only),
    Clause("7.3.2", "room", "Discharge at 20 °C", CELLS_AND_BATTERIES,
           partial(discharge.room_discharge, table=AT_ROOM)),
    Clause("7.3.3", "cold", "Discharge at 0 °C", CELLS,
           partial(discharge.cold_discharge, table=IN_COLD, cold_c=0.0)),
    Clause("7.3.4", "rapid", "Discharge after rapid charge", replace(CELLS, option="R"),
           partial(discharge.after_rapid_charge, room=AT_ROOM, cold=IN_COLD, cold_c=0.0)),
    Clause("7.4", "retention", "Charge retention", CELLS,
           partial(discharge.retention, minimum_s=RETENTION_S, six_months_s=225 * MINUTE_S)),
    Clause("7.5.1.2", "cycles", "Endurance in cycles", replace(CELLS, primary_size=False),
           partial(endurance.endurance, table=endurance.ordinary, required=CYCLES)),
    Clause("7.5.1.3.2", "cycles", "Faster endurance at 1.0 It", Cover(cylindrical="H X", primary_size=False),
           partial(endurance.endurance, table=endurance.AT_1_IT, required=Table(500)), optional=True),
    Clause("7.5.1.3.3", "cycles", "Faster endurance at 5.0 It", Cover(cylindrical="X", primary_size=False),
           partial(endurance.endurance, table=endurance.AT_5_IT, required=Table(500)), optional=True),
    Clause("7.5.1.3.4", "cycles", "Faster endurance with rapid charge",
           Cover(cylindrical="H X", option="R", primary_size=False),
           partial(endurance.endurance, table=endurance.rapid, required=Table(500)), optional=True),
    Clause("7.5.1.4", "cycles", "Endurance in cycles", Cover(cylindrical=True, primary_size=True),
           partial(endurance.endurance, table=partial(endurance.primary_size, any_short_s=72 * MINUTE_S),
                   required=_primary_size_cycles)),
    Clause("7.5.2.2", "permanent", "Permanent charge endurance", Cover(cylindrical="L M J H X"),
           partial(permanent.at_room_for_a_year, charge=PERMANENT_CHARGE)),
    Clause("7.5.2.3", "permanent", "Permanent charge endurance at 40 and 70 °C", T_CELLS,
           partial(permanent.warm_cycles, rows=permanent.nine_cycles(40.0, ageing_days=60), endurance=True)),
    Clause("7.5.2.4", "permanent", "Permanent charge endurance at 55 °C", JT_CELLS,
           permanent.jt_permanent_charge),
    Clause("7.5.2.5", "permanent", "Permanent charge endurance at 50 and 70 °C",
           Cover(cylindrical="LU MU HU"),
           partial(permanent.warm_cycles, rows=permanent.nine_cycles(50.0, ageing_days=120), endurance=True)),
    Clause("7.7.1", "overcharge", "Overcharge", replace(CELLS, cylindrical="L M H X"),
           partial(overcharge.at_room, charge_s=48 * HOUR_S, minimum_s=FIVE_HOURS)),
    Clause("7.7.2", "overcharge", "Overcharge at 0 °C", T_AND_U_CELLS,
           partial(overcharge.at_0_c, limits=IN_COLD), rank=2),
    Clause("7.7.3", "overcharge", "Overcharge at 5 °C", Cover(cylindrical="J"),
           partial(overcharge.at_5_c, charge_it=0.1, charge_s=48 * HOUR_S,
                   discharge=Rate(0.2, 1.0, 5 * HOUR_S)), rank=2),
    Clause("7.7.4", "overcharge", "Overcharge at 5 °C", JT_CELLS,
           partial(overcharge.at_5_c, charge_it=0.05, charge_s=96 * HOUR_S,
                   discharge=Rate(1.0, 1.1, 37 * MINUTE_S)), rank=2),
    Clause("7.7.5", "overcharge", "Overcharge after rapid charge", Cover(cylindrical=True, option="R"),
           partial(overcharge.after_rapid_charge, charge_s=48 * HOUR_S), rank=1),
    Clause("7.8", "relief", "Pressure relief", CELLS, hazardous.pressure_relief),
    Clause("7.9", "surface", "Surface temperature limit", replace(CELLS, option="S"),
           hazardous.surface_temperature),
    Clause("7.10.1", "storage", "Storage", CELLS_AND_BATTERIES,
           partial(storage.storage, minimum_s=TABLE_21, is_rapid=_is_rapid),
           variants=partial(storage.storage_times, states=("charged",))),
    Clause("7.10.2", "storage", "High recovery storage", replace(CELLS_AND_BATTERIES, option="F"),
           partial(storage.storage, minimum_s=TABLE_22, is_rapid=_is_rapid),
           variants=partial(storage.storage_times, states=("charged", "empty")), rank=1),
    Clause("7.11", "acceptance", "Charge acceptance at 55 °C", T_CELLS,
           partial(permanent.warm_cycles, rows=permanent.three_cycles(55.0))),
    Clause("7.12", "trickle", "Trickle charge acceptance", JT_CELLS, permanent.trickle_acceptance),
    Clause("7.13", "resistance", "Internal resistance, AC and DC", NOT_BUTTONS,
           partial(resistance.resistance, ac=True, dc=DC_CURRENTS)),
    Clause("7.13.2", "resistance", "Internal resistance, AC", NOT_BUTTONS,
           partial(resistance.resistance, ac=True, dc=None), optional=True),
    Clause("7.13.3", "resistance", "Internal resistance, DC", NOT_BUTTONS,
           partial(resistance.resistance, ac=False, dc=DC_CURRENTS), optional=True),
)
# fmt: on

NO_TEST = {
    "7.1": "it gives general conditions, which are part of the other tests",
    "7.5.2.1": "it says that some shapes have no permanent charge test",
    "7.6": "the standard advises against charging at constant voltage",
    "8": "it points to the mechanical tests of IEC 61959, which the station does not run",
    "9": "it points to the safety tests of IEC 62133-1, which the station does not run",
}

GROUPS_B_TO_D = (
    GroupRow("B", 5, 1, ("cold",)),
    GroupRow("C", 5, 0, ("overcharge", "relief")),
    GroupRow("D", 5, 1, ("cycles",)),
)


def small_groups(stored: int) -> tuple[GroupRow, ...]:
    return (*GROUPS_B_TO_D, GroupRow("E", 5, 1, ("retention",)), GroupRow("F", stored, 1, ("storage",)))


def cylindrical_groups(
    stored: int, group_e: tuple[str, ...] = ("permanent", "relief")
) -> tuple[GroupRow, ...]:
    return (
        *GROUPS_B_TO_D,
        GroupRow("E", 5, 1, group_e),
        GroupRow("F", 5, 1, ("retention",)),
        GroupRow("G", stored, 1, ("storage",)),
    )


def battery_groups(stored: int) -> tuple[GroupRow, ...]:
    return (GroupRow("B", stored, 1, ("storage",)),)


EDITION = Edition(
    name="IEC 61951-2",
    title="IEC 61951-2:2017+A1:2022 (edition 4.1)",
    spellings=r"619512(2017)?(A(MD)?1(2022)?)?(CSV)?(ED(ITION)?41)?",
    objection=lambda designation: None if designation.chemistry == "NiMH" else "is for NiMH cells",
    clauses=CLAUSES,
    no_test=NO_TEST,
    charge_humidity_pct=(45.0, 85.0),
    max_age_months=2,
    approval_clause="10.2",
    approval_tables=(
        ApprovalTable("Table 27", Cover(prismatic=True, option="F"), small_groups(40), 3),
        ApprovalTable("Table 26", Cover(prismatic=True), small_groups(20), 3),
        ApprovalTable("Table 29", Cover(button=True, option="F"), small_groups(40), 3),
        ApprovalTable("Table 28", Cover(button=True), small_groups(20), 3),
        ApprovalTable("Table 31", Cover(cylindrical=True, option="F"), cylindrical_groups(40), 3),
        ApprovalTable("Table 30", Cover(cylindrical=True), cylindrical_groups(20), 3),
        # The tolerances of these two are those of the NiCd table for batteries.
        ApprovalTable("Table 33", Cover(battery=True, option="F"), battery_groups(40), 1),
        ApprovalTable("Table 32", Cover(battery=True), battery_groups(20), 1),
    ),
    batch_clause="10.3",
)
