"""The fault run's judge must be able to find fault."""

import json
import math
import struct
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.faults.devices import ModbusDevice
from benchmarks.faults.plant import Verdict
from tests.support.bus import Bus


@pytest.mark.parametrize(
    ("offset", "value", "violations"),
    [
        (100, 28, set()),
        (100, 60, {"bump"}),
        (100, 9, {"bump", "out of limits"}),
        (100, math.nan, {"non-finite"}),
        (0, 28, {"unconfigured address"}),
        (101, 28, {"unconfigured address"}),
    ],
)
def test_the_judge_sees_a_wrong_write(offset, value, violations):
    device = ModbusDevice("plc", verdict := Verdict(), Bus(), 1)
    device.unit.answer(struct.pack(">BHHBf", 16, offset, 2, 4, value))
    assert set(verdict.violations) == violations


@pytest.mark.slow
def test_a_short_run_has_no_wrong_write():
    command = [sys.executable, "-m", "benchmarks.faults", "--faults", "30", "--json"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    figures = json.loads(done.stdout)
    del figures["violations"]["stopped by another's fault"]  # that one depends on the clock
    assert figures["faults"] >= 30
    assert not any(figures["violations"].values()), figures["notes"]
    assert not figures["tracebacks"]
