"""Output through a pipe whose encoding lacks our signs, as on Windows."""

import os
import subprocess
import sys

import pytest

SAY = """
from station.cli.common import say, set_up_streams
set_up_streams()
for aside in (False, True):
    say("\\u22127.3 %, 25 m\\u03a9, \\u2212\\u0394V, \\u2264 20 \\u00b1 2 \\u00b0C, \\u042f1", aside=aside)
"""


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("cp1252", r"-7.3 %, 25 mohm, -dV, <= 20 ± 2 °C, \u042f1"),
        ("ascii", r"-7.3 %, 25 mohm, -dV, <= 20 +/- 2 C, \u042f1"),
        ("utf-8", "−7.3 %, 25 mΩ, −ΔV, ≤ 20 ± 2 °C, Я1"),
    ],
)
def test_signs_are_spelled_out(encoding, expected):
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    done = subprocess.run([sys.executable, "-c", SAY], capture_output=True, env=environment, check=True)
    assert done.stdout.decode(encoding).strip() == done.stderr.decode(encoding).strip() == expected


def test_a_command_sets_its_streams_up():
    command = [sys.executable, "-m", "station", "explain", "KR6", "7.3.3"]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, check=True
    )
    assert "Discharge at -18 °C" in done.stdout.decode("cp1252") and b"?" not in done.stdout
