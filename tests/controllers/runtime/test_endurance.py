import gc
import sys

import numpy as np
import pytest

from controllers import Bank, Fopid, LeadLag, Localization, Output
from tests.support.banks import PERIOD, Bench, loop

STEPS, CYCLE = 1_000_000, 50


def blocks_in_use():
    gc.collect()
    return sys.getallocatedblocks()


def ladder_step_response(time):
    """Of 1/s times Oustaloup's s^0.3, in continuous time, from its residues."""
    low, odd = 1e-6 / PERIOD, 2 * np.arange(1, 14) - 1
    zeros, poles = low * 4e6 ** ((odd - 0.3) / 26), low * 4e6 ** ((odd + 0.3) / 26)
    total = time * np.prod(zeros / poles)
    for pole in poles:
        residue = np.prod(zeros - pole) / np.prod(poles[poles != pole] - pole) / -pole
        total += residue / pole * -np.expm1(-pole * time)
    return (4 / PERIOD) ** 0.3 * total


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_million_steps_leave_no_drift_and_no_growth_in_memory():
    laws = {
        "swinging PID": Fopid(2, 0.5, 0.4),
        "swinging lead": LeadLag(2, 5, 0.5, 0.6),
        "swinging localization": Localization(0.5, 2, 0.6),
        "at rest": Fopid(2, 0.5, 0.4, 1.3, 0.5),
        "standing error": Fopid(2, 0.5),
        "standing fractional": Fopid(2, 0.5, lambda_=0.7),
    }
    bank = Bank([loop(law, x, out=Output(f"{x}.out"), setpoint=512.0) for x, law in laws.items()])
    swing = np.sin(2 * np.pi * np.arange(CYCLE // 2) / CYCLE).round(3) * 4
    cycle = [
        np.array([[512 - error, 40] for error in (each, each, each, 0, 1, 1)]).ravel()
        for each in np.round(np.r_[swing, -swing] * 1024) / 1024  # its mean is exactly zero
    ]

    def run(steps):
        for _ in range(steps // CYCLE):
            for inputs in cycle:
                output = bank.step(inputs)
        return output

    bank.step(cycle[-1])
    early, blocks = run(5000), blocks_in_use()
    late = run(STEPS - 5000)

    assert blocks_in_use() - blocks < 1000
    assert late[:3] == pytest.approx(early[:3], abs=1e-9)
    assert late[3] == 40
    assert late[4] == pytest.approx(40 + 0.5 * STEPS * PERIOD, rel=1e-9)
    assert late[5] - 40 == pytest.approx(0.5 * ladder_step_response(STEPS * PERIOD), rel=1e-9)


@pytest.mark.slow
def test_modes_that_keep_changing_leave_no_growth_in_memory():
    bench = Bench([loop(Fopid(2, 0.5, 0.4, 0.7, 0.5))], {"L.pv": 45, "L.out": 40})

    def flap(times):
        for _ in range(times):
            bench.step({"L.pv": np.nan})
            bench.step({"L.pv": 45}, refuse=["L.out"])
        return blocks_in_use()

    before = flap(50)
    assert flap(2000) - before < 1000
