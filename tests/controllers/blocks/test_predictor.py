import math
from collections import deque

import numpy as np
import pytest

from controllers import Feedforward, Fopid, Limits, Mode, Output, SmithPredictor, parse_model
from tests.support.banks import PERIOD, Bench, loop

DELAY, LAG, PI = 30, 2.0, Fopid(1.5, 0.75)
SMITH = SmithPredictor(parse_model(f"0.8*exp(-{DELAY * PERIOD:g}*s)/({LAG}*s+1)"))


class Rig:
    """A first-order plant, at rest at 50 under an output of 40."""

    def __init__(self, delay, **changes):
        signals = {"L.pv": 50.0, "L.out": 40.0, "load": 0.0}
        self.bench, self.pipe = Bench([loop(PI, **changes)], signals), deque([40.0] * delay)
        self.bank, self.pv = self.bench.bank, 50.0
        self.run(3)

    def run(self, ticks, **changes):
        signals, outputs = self.bench.signals, []
        for _ in range(ticks):
            self.bench.step({"L.pv": self.pv} | changes)
            self.pipe.append(signals["L.out"] + signals["load"])
            rest = 50 + 0.8 * (self.pipe.popleft() - 40)
            self.pv += -math.expm1(-PERIOD / LAG) * (rest - self.pv)
            outputs.append(signals["L.out"])
        return outputs


@pytest.mark.parametrize(
    "changes", [{}, {"pv_filter": 0.5}, {"out": Output("L.out", Limits(0, 55, rate=10))}]
)
def test_on_its_model_it_acts_as_a_loop_without_dead_time(changes):
    rigs = Rig(DELAY, predictor=SMITH, **changes), Rig(0, **changes)
    for setpoint in 60, 90, 45:
        for rig in rigs:
            rig.bank.set_setpoint("L", setpoint)
        assert rigs[0].run(150) == pytest.approx(rigs[1].run(150), abs=1e-7)


def test_also_when_it_is_closed_while_a_manual_move_is_on_its_way():
    rigs = Rig(DELAY, predictor=SMITH, mode=Mode.MANUAL), Rig(0, mode=Mode.MANUAL)
    for rig in rigs:
        rig.bank.set_output("L", 60)
        rig.run(10)
        rig.bank.set_mode("L", Mode.AUTO)
    assert rigs[0].run(150) == pytest.approx(rigs[1].run(150), abs=1e-7)


def test_and_after_a_bad_pv():
    rigs = Rig(DELAY, predictor=SMITH), Rig(0)
    for rig in rigs:
        rig.bank.set_setpoint("L", 60)
        rig.run(10)
        rig.run(7, **{"L.pv": np.nan})
    assert rigs[0].run(150) == pytest.approx(rigs[1].run(150), abs=1e-7)


def test_a_load_leaves_no_offset():
    rig = Rig(DELAY, predictor=SMITH)
    assert rig.run(500, load=10)[-1] == pytest.approx(30, abs=1e-3)


def test_it_does_not_undo_a_perfect_feedforward():
    rig = Rig(DELAY, predictor=SMITH, feedforward=Feedforward("load", -1))
    assert rig.run(100, load=10) == pytest.approx([30] * 100)


def test_the_model_goes_on_through_skipped_ticks():
    banks = [Rig(DELAY, predictor=SMITH, mode=Mode.MANUAL).bank for _ in range(2)]
    for bank, ticks in zip(banks, [range(3, 46), [3, 4, 20, 45]], strict=True):
        bank.set_output("L", 60)
        for tick in ticks:
            bank.step([50, 40 if tick == 3 else 60], tick)
    in_transit = 0.8 * 20 * (math.exp(-(42 - DELAY) * PERIOD / LAG) - math.exp(-42 * PERIOD / LAG))
    for bank in banks:
        assert bank.indications.signals()["predicted_pv"][0] == pytest.approx(
            50 + in_transit, abs=0.01
        )
