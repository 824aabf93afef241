"""Finding out where a valve is, is no move of it: the other valves get no action for that."""

import numpy as np
import pytest

from controllers import Action, Curve, Fopid, Limits, Loop, Mode, Output, Selector
from tests.support.decoupled import (
    NEEDS_DELAY,
    PERCENT,
    QUICK,
    TURBINE,
    Rig,
    decoupler_for,
    loops_for,
)

each_plant = pytest.mark.parametrize(
    "plant", [QUICK, NEEDS_DELAY, TURBINE], ids=["quick", "needs a delay", "turbine"]
)
STRAIGHT = Curve([0, 100], [0, 100])


def loops_with(plant, out=None, mode=Mode.MANUAL):
    """L0 has no gain, so only the decoupler moves u0."""
    other = {"out": out or Output("u1", PERCENT), "mode": mode}
    return loops_for(plant, changes={0: {"law": Fopid(0)}, 1: other})


def rig_with(plant, *options, **named):
    rig = Rig(plant, loops_with(plant, *options, **named))
    rig.run(3)
    return rig


def static_action(plant, move):
    return -plant[0][1][0] / plant[0][0][0] * move


@each_plant
@pytest.mark.parametrize("mode", [Mode.MANUAL, Mode.OFF])
@pytest.mark.parametrize("curve", [None, STRAIGHT], ids=["plain", "curve"])
@pytest.mark.parametrize("bad", [{"u1"}, {"u0", "u1", "y0", "y1"}], ids=["read-back", "link"])
def test_a_move_made_out_of_sight_causes_no_action(plant, mode, curve, bad):
    rig = rig_with(plant, Output("u1", PERCENT, curve=curve), mode)
    rig.bad = bad
    rig.run(5, {"u1": 70})
    rig.bad = set()
    rig.run(15)
    assert rig.valves[-1, 1] == pytest.approx(70)
    assert rig.valves[:, 0] == pytest.approx(50)


@pytest.mark.parametrize(("missed", "counts"), [(0, True), (2, True), (3, False), (500, False)])
@pytest.mark.parametrize("how", ["skipped", "paused", "bad"])
def test_only_a_move_in_a_short_gap_counts_as_seen(how, missed, counts):
    rig, first = rig_with(TURBINE, mode=Mode.OFF), 3 + min(missed, 9 if how == "bad" else 500)
    for _ in range(3, first) if how == "bad" else ():
        rig.bank.step([np.nan if x == "u1" else rig.signals[x] for x in rig.bank.inputs])
    if how == "paused":
        rig.bank.interrupt()
    rig.signals["u1"] = 60
    for tick in range(first, first + 110):
        rig.signals["u0"] = rig.bank.step([rig.signals[x] for x in rig.bank.inputs], tick)[0]
    assert rig.signals["u0"] == pytest.approx(50 + static_action(TURBINE, 10) * counts)


@each_plant
def test_a_takeover_causes_no_action(plant):
    rig = rig_with(plant)
    rig.bank.stand_by(True)
    rig.bank.start_over()
    rig.bank.stand_by(False)
    rig.signals |= {"u0": 40, "u1": 70}
    rig.run(15)
    assert rig.valves[3:, 0] == pytest.approx(40)


def test_a_move_after_a_discovery_is_made_up_for():
    rig = rig_with(TURBINE)
    rig.bad = {"u1"}
    rig.run(5, {"u1": 70})
    rig.bad = set()
    rig.run(1)
    rig.bank.set_output("L1", 75)
    assert rig.run(2)["u0"] == pytest.approx(50 + static_action(TURBINE, 5))


def test_an_on_fault_that_never_arrived_leaves_no_action():
    rig = rig_with(TURBINE, Output("u1", PERCENT, on_fault=20), Mode.AUTO)
    rig.bad = {"u0", "u1", "y0", "y1"}
    rig.run(9, refuse=["u0", "u1"])
    rig.bad = set()
    rig.run(20)
    assert rig.valves == pytest.approx(50)


def test_what_an_input_delay_drops_in_an_outage_counts_once():
    rig = rig_with(NEEDS_DELAY, mode=Mode.AUTO)
    rig.bank.retune("L1", Fopid(0.3))
    rig.run(1)
    rig.bank.set_setpoint("L1", 10)
    rig.run(1)
    rig.bad = {"u0", "u1", "y0", "y1"}
    rig.run(9)
    rig.bad = set()
    u0, u1 = rig.run(200).values()
    assert u1 > 51
    assert u0 == pytest.approx(50 + static_action(NEEDS_DELAY, u1 - 50), abs=1e-3)


@pytest.mark.parametrize("mode", [Mode.CASCADE, Mode.MANUAL])
def test_an_inner_pv_that_comes_back_elsewhere_causes_no_action(mode):
    flow = Loop("F", 1.0, Fopid(0), Action.REVERSE, "f", Output("u1", PERCENT), mode=mode)
    rig = Rig(QUICK, [*loops_with(QUICK, Output("F", PERCENT)), flow], signals={"f": 50})
    rig.run(3)
    rig.bad = {"f"}
    rig.run(5, {"f": 70, "u1": 70})
    rig.bad = set()
    rig.run(15)
    assert rig.valves[:, 0] == pytest.approx(50)


EDITS = {
    "another curve": Output("u1", PERCENT, curve=Curve([0, 50, 100], [0, 70, 100])),
    "no curve": Output("u1", PERCENT),
    "a selector": Output("S"),
    "another read-back": Output("u1", Limits(0, 200), readback="z"),
}


@each_plant
@pytest.mark.parametrize("mode", [Mode.AUTO, Mode.MANUAL, Mode.OFF])
@pytest.mark.parametrize("edit", EDITS)
def test_a_reload_that_gives_a_valve_another_value_causes_no_action(plant, mode, edit):
    rig = rig_with(plant, Output("u1", PERCENT, curve=Curve([0, 50, 100], [0, 30, 100])), mode)
    loops, junctions = loops_with(plant, EDITS[edit], mode), [decoupler_for(plant)]
    if edit == "a selector":
        loops.append(Loop("G", 1.0, Fopid(1), Action.REVERSE, "p", Output("S"), 9.0, Mode.AUTO))
        junctions.append(Selector("S", Output("u1", PERCENT)))
    rig.signals |= {"z": 51, "p": 0}
    rig.reload(loops, junctions)
    rig.run(15)
    assert rig.valves == pytest.approx(50)


def stuck_rig(plant, mode, curve=None):
    rig = rig_with(plant, Output("u1", PERCENT, echo_tolerance=2, echo_delay=5, curve=curve), mode)
    rig.bank.retune("L1", Fopid(0, 0.1))
    return rig


@pytest.mark.parametrize("curve", [None, STRAIGHT], ids=["plain", "curve"])
def test_a_move_that_a_stuck_valve_drops_does_not_step_the_other(curve):
    rig = stuck_rig(TURBINE, Mode.MANUAL, curve)
    for _ in range(2):  # the second time it is known to be stuck
        rig.bank.set_output("L1", 80)
        rig.run(8, ignore=["u1"])
        assert rig.bank.output("L1") == pytest.approx(50)
    assert rig.valves[3:, 0] == pytest.approx(50 + static_action(TURBINE, 30))


def test_a_move_that_is_found_false_within_an_elements_dead_time_is_never_made_up_for():
    rig = stuck_rig([[(2, 20, 0), (1, 20, 12)], [(1, 20, 0), (3, 20, 0)]], Mode.MANUAL)
    rig.bank.set_output("L1", 80)
    rig.run(20, ignore=["u1"])
    assert rig.valves == pytest.approx(50)


@pytest.mark.parametrize("curve", [None, STRAIGHT], ids=["plain", "curve"])
def test_a_valve_that_stays_stuck_neither_steps_the_other_nor_drags_it_along(curve):
    plant = [[(2, 20, 0), (1, 20, 0)], [(0, 20, 0), (3, 20, 0)]]
    rig = stuck_rig(plant, Mode.AUTO, curve)
    rig.bank.set_setpoint("L1", 10)  # 1 % a tick, of which u0 gets half
    rig.run(12, ignore=["u1"])
    assert rig.state("L1")[0] is Mode.TRACKING
    rig.run(60, ignore=["u1"])
    assert abs(np.diff(rig.valves[:, 0])).max() <= 0.5 + 1e-9
    assert rig.valves[15:, 0] == pytest.approx(rig.valves[14, 0])


@pytest.mark.parametrize("curve", [None, STRAIGHT], ids=["plain", "curve"])
def test_a_stuck_valve_behind_an_input_delay_stays_found_and_steps_no_other(curve):
    rig = stuck_rig([[(2, 20, 9), (1, 20, 0)], [(0, 20, 0), (3, 20, 0)]], Mode.AUTO, curve)
    rig.bank.set_setpoint("L1", 10)
    modes = [(rig.step(ignore=["u1"]), rig.state("L1")[0])[1] for _ in range(70)]
    found = modes.index(Mode.TRACKING)
    assert set(modes[found:]) == {Mode.TRACKING}
    assert rig.valves[found + 3 :, 0] == pytest.approx(rig.valves[found + 2, 0])
    rig.run(30)
    assert rig.state("L1") == (Mode.AUTO, None)
    rig.run(12)
    u0, u1 = np.diff(rig.valves, axis=0).T
    assert u0[-12:-9] == pytest.approx(-0.5 * u1[-3:])
    # Its first move once it is free is unforeseen, and is made up for with the second.
    assert abs(u0[:-9]).max() <= 0.5 * (1 + 1)
