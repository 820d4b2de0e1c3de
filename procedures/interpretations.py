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
    "starts when the air reaches its band. A cycle that misses a window is void.",
    10: "Months are calendar months. IEC 61951 storage ends one day before the cell reaches the planned age, "
    "whose row sets the limit; a cell that comes back late keeps that limit, with a deviation. A time that "
    "the cell has outgrown is refused, or in a type approval gives its cells to the next time, with a "
    "deviation. The charge after storage is followed by a rest of 1 to 4 h.",
    11: "Cycle numbers run on from block to block, and the repeat of a 50th cycle gets none. A repeat that "
    "reaches 3 h lets the next block begin. In IEC 61951, a short 49th cycle is confirmed by the 50th.",
    12: "Endurance that ends on short 50th cycles counts to the last 50th cycle that reached 3 h, itself or "
    "in its repeat. If another rule ends it, it counts to its last good cycle. A repeat adds nothing to "
    "the count; a void cycle that was run in full adds one. The standard can also be read as counting "
    "the last cycle run, which would pass a dead cell where 50 are required. The report gives that "
    "cycle's number, says when it would turn a fail into a pass, and is judged by it only as an agreed "
    "change. Where only successful cycles count (NiCd buttons, and JT permanent charge), the count is "
    "the cycles run less the measured ones that fell short, and a void cycle counts only towards a "
    "later good measurement.",
    13: "Endurance goes on until the cell is worn out. If the plan stops it at the required count, "
    'the result is given as "at least" that count.',
    14: "A timed discharge with no final voltage runs for its whole time. If the station's safety floor or "
    "the channel's limits cut it short, that is a deviation.",
    15: "Away from room temperature, a test needs a measured ambient. The air is sampled at least once a "
    "minute, and two samples in a row outside its band are an excursion, which is always reported with "
    "its length and peak. A cycle is void, and is repeated where the test allows, if a step's mean is "
    "outside the band, or an excursion lasts 10 minutes or 5 % of the step, whichever is shorter but at "
    "least a minute. In endurance this applies only to the 50th cycles, and in permanent charge only to "
    "the judged discharges. Their other excursions are deviations, but make the test invalid once one "
    "goes 10 K past the band, or together they reach 1 % of the time run or of the time to the "
    "requirement, whichever is longer. Any excursion from 20 ± 10 °C makes storage invalid. In "
    "retention, over 24 h on end outside 20 ± 2 °C is a deviation. The settled mean current of each "
    "stretch is judged, even if the stretch was cut short. Missing its setting by more than the "
    "tolerance is a deviation, and by more than the tolerance plus the instruments' known errors voids "
    "the cycle. So does a miss beyond the tolerance in a judged discharge whose duration, scaled to the "
    "current asked for, would get the other verdict.",
    16: "Each of these is a deviation: a case more than 2 °C above the test's ceiling for more than 10 "
    "minutes; humidity outside its band; instruments that miss the standard's accuracy, or whose accuracy "
    "is unknown; a room temperature, "
    "humidity or case temperature that has a limit but no sensor; and in IEC 61951, a cell over 2 months "
    "old when testing starts.",
    17: "A requirement that a cell missed in valid conditions stays missed, whatever happens to the test "
    'afterwards. An endurance count that was validly reached stands too, and is given as "at least" '
    "that count, with a deviation.",
    18: "If a test stops on something that the cell may have caused (it takes or gives no current, is dead, "
    "open or shorted, overheats, vents or bursts), the operator sees the evidence, says whether the "
    "cell or the bench was at fault, and answers the test's usual closing questions. A fault of the "
    "cell is a fail and a defective, unless the requirement was already met; in pressure relief only a "
    "burst fails. Only a fault of the bench allows a repeat or the spare. Until the answer the test is "
    "invalid, and an approval or a batch neither passes nor uses its spare.",
    19: "A cell may return from storage at any voltage, even zero. It is charged and tested once the "
    "operator has confirmed the wiring.",
}
ENDURANCE_READING = 11  # only endurance tests rely on it
