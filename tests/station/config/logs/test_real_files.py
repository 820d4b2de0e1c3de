"""Real exports, against the figures that each cycler itself gives for its first discharge."""

import pytest

from station.config.logs import ChoiceNeeded, LogOptions, read_log

# The rows and steps; then the first discharge's step, seconds, ampere-hours and last voltage.
ANSWERS = {
    "nimh-charge.csv": (5117, 1, None),
    "nimh-discharge.csv": (4114, 1, (1, 4114, 1.134, 1)),
    "arbin-old.csv": (2142, 12, (3, 1200.007, 1.07236, 1.9997)),
    "arbin-new.csv": (13, 3, None),
    "maccor-seconds.078": (412, 4, (3, 3053.65, 3.98658, 3)),
    "maccor-milli.txt": (853, 7, (4, 3418.98, 0.850928, 1.3001)),
    "maccor-comma.txt": (100, 1, None),
    "maccor.csv": (15, 2, None),
    "neware-layers.csv": (898, 9, (4, 2510, 0.33067, 3.9)),
    "neware-flat.csv": (371, 5, (2, 10180, 0.00028183, 0.05)),
    "neware-cycle.ndax": (1464, 4, (3, 21600, 0.000625451, 1.4995)),
    "neware-short.ndax": (80, 5, (4, 15, 0.00416653, 3.5659)),
    "neware-v22.nda": (1380, 3, None),
    # Its step clock shows 39.824 s, but includes the rest before: 7.45 mAh at 0.9 A takes 29.8 s.
    "biologic.txt": (400, 2, (2, 29.8, 0.00744995, 3.4984)),
    "basytec.txt": (74, 2, None),
    "digatron.csv": (366, 4, (2, 2967.903, 2.47337, 2.7999)),
    "landt.csv": (2700, 1, (1, 26728.934, 0.0013, 0.1086)),
    "novonix.csv": (1553, 9, (2, 1038.83, 0.432812, 2.6994)),
    "cba.bt2": (2312, 1, (1, 2311, 0.320939153, 3.496)),
    "cba.csv": (1201, 1, (1, 1200, 0.25 * 1200 / 3600, 3.99)),
}


@pytest.mark.parametrize("name", ANSWERS)
def test_a_real_export_gives_its_cyclers_own_figures(shared, name):
    path, options = shared / "exports" / name, None
    if ".nda" in name:
        pytest.importorskip("fastnda")
    if name.startswith("nimh-"):
        with pytest.raises(ChoiceNeeded):
            read_log(path)
        columns = {"time_column": "1", "voltage_column": "2", "current_column": "3"}
        units = {"time_unit": "s", "voltage_unit": "mV", "current_unit": "mA"}
        options = LogOptions(**columns, **units, sign=path.stem.removeprefix("nimh-"))
    rows, steps, discharge = ANSWERS[name]
    with read_log(path, options) as log:
        assert (sum(map(len, log.samples())), len(log.steps)) == (rows, steps)
    first = next((step for step in log.steps if step.kind == "discharge"), None)
    if discharge is None:
        assert first is None
    else:
        assert first.index + 1 == discharge[0]
        assert first.duration_s == pytest.approx(discharge[1], abs=1 if name.startswith("nimh") else 0.13)
        assert first.capacity_ah == pytest.approx(discharge[2], rel=0.01)
        assert first.last_v == pytest.approx(discharge[3], abs=1e-4)
