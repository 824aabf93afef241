import numpy as np
import pytest

from controllers import (
    Action,
    Decoupler,
    Fopid,
    Limits,
    Mode,
    Output,
    state_feedback_decoupling,
    static_decoupling,
)
from tests.support.decoupled import PERCENT, Rig, loops_for

GAINS = np.array([[1, 0.4], [0.3, -0.8]])
PLANT = [[(gain, 10, 0) for gain in row] for row in GAINS]
KINDS = {
    "static": (static_decoupling(GAINS), [], Fopid(1, 0.1)),
    "state feedback": (
        state_feedback_decoupling(-np.eye(2) / 10, GAINS / 10, np.eye(2)),
        ["y0", "y1"],
        Fopid(0.2, 0.01),
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_stuck_valve_keeps_the_loops_in_tracking_and_winds_nothing_up(kind):
    matrices, states, law = KINDS[kind]
    keys = {"out": Output(limits=Limits(-15, 15)), "law": law, "action": Action.REVERSE}
    outs = [Output(f"u{i}", PERCENT, echo_tolerance=2, echo_delay=5) for i in (0, 1)]
    decoupler = Decoupler("D", matrices, ["L0", "L1"], outs, states)
    rig = Rig(PLANT, loops_for(PLANT, changes={0: keys, 1: keys}), [decoupler])
    rig.step()
    rig.bank.set_setpoint("L0", 10)
    rig.run(10, ignore=["u0"])
    for _ in range(150):
        rig.step(ignore=["u0"])
        assert rig.state("L0") == (Mode.TRACKING, "u0 does not read back what is written to it")
    rig.run(150)
    assert rig.state("L0") == (Mode.AUTO, None)
    assert rig.pvs[-1] == pytest.approx([10, 0], abs=0.01)
