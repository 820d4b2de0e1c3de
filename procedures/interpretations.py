"""How we interpret the standards where they are unclear. A report names those that it relied on."""

READINGS: dict[int, str] = {
    1: "With no rate letter, a cell of a primary size such as HR6 counts as M, in NiCd as well as NiMH. "
    "Any other cell needs its letter for every test that depends on it.",
    2: "The designation in the plan decides whether a cell is of a primary size. "
    "If a cell is marked both ways, the plan gives the primary size.",
    3: "A class that a table omits takes a neighbour's column: JU that of JT, JT that of J, and XT and "
    "XU that of X. In the NiCd cold test, JT and JU cells run the rates of J with no limit. Options R, S, "
    "F and I do not affect the column. A prismatic NiMH cell's resistance currents follow its rate letter.",
    4: "Each cell has one overcharge test, chosen by T or U first, then J, then R, and otherwise the plain "
    "one. A plan can name another that covers the cell.",
    5: "R cells, like all others, get the standard charge in 7.3.2 and 7.3.3. Clause 7.3.4 is an extra test "
    "for them, judged by the usual tables for their shape, as the tables that it cites are out of date.",
    6: "Every rate has its own cycle, from the lowest up. Discharge A is used unless the plan asks for B, "
    "which L cells do not have. A conditioning cycle runs only if the plan asks for it.",
    7: "A cylindrical I cell is tested for retention twice: over 28 days, and then over 6 months.",
    8: "If the plan does not give a battery maker's charge, the standard charge is used. "
    "That is a deviation.",
    9: "A rest or soak with a window is aimed 1 % past its shortest time, and what remains is slack. A soak "
    "starts when the air reaches its band. A test that misses a window is invalid.",
    10: "Months are calendar months. IEC 61951 storage ends one day before the cell reaches the planned age, "
    "whose row sets the limit; a cell that comes back late keeps that limit, with a deviation. A time that "
    "the cell has outgrown is refused, or in a type approval gives its cells to the next time, with a "
    "deviation. The charge after storage is followed by a rest of 1 to 4 h.",
    11: "Cycle numbers run on from block to block, and the repeat of a 50th cycle gets none. A repeat that "
    "reaches 3 h lets the next block begin. In IEC 61951, a short 49th cycle is confirmed by the 50th.",
    12: "The count is the number of the last numbered cycle, even if that cycle was short. The report "
    "therefore also names the last 50th cycle that reached 3 h, and says when a pass needed the short one. "
    "Where 50 cycles are enough, cycle 50 or its repeat must reach 3 h. Where only successful cycles count "
    "(NiCd buttons, and JT permanent charge), measured cycles that fell short are left out.",
    13: "Endurance goes on until the cell is worn out. If the plan stops it at the required count, "
    'the result is given as "at least" that count.',
    14: "A timed discharge with no final voltage runs for its whole time. If the station's safety floor or "
    "the channel's limits cut it short, that is a deviation.",
    15: "Away from room temperature, a test needs a measured ambient. It is invalid if the air leaves its "
    "band for more than 10 minutes at a stretch, or if a step's mean current misses its setting by more than "
    "the standard's tolerance and the instruments' error together.",
    16: "Each of these is a deviation: a case more than 2 °C above the test's ceiling for more than 10 "
    "minutes; humidity outside its band; instruments that miss the standard's accuracy; a room temperature, "
    "humidity or case temperature that has a limit but no sensor; and in IEC 61951, a cell over 2 months "
    "old when testing starts.",
}
