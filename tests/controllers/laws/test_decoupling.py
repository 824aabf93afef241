import numpy as np
import pytest

from controllers import (
    Decoupler,
    Fopid,
    Mode,
    Output,
    relative_gain_array,
    state_feedback_decoupling,
    static_decoupling,
)
from tests.support.banks import PERCENT, Bench, loop

TURBINE_B = [[45.736, 28.07], [0.174, -0.085]]


def test_turbine_matrices_are_the_recomputed_ones():
    matrices = state_feedback_decoupling(-0.2 * np.eye(2), TURBINE_B, np.eye(2))
    f = np.array([[0.00969021, 3.20005], [0.0198364, -5.21402]])
    assert matrices.f == pytest.approx(f, rel=5e-6)
    assert matrices.k == pytest.approx(-0.2 * f, rel=5e-6)
    assert relative_gain_array(TURBINE_B)[0, 0] == pytest.approx(0.4432, abs=5e-5)


def test_state_feedback_leaves_a_chain_of_integrators_in_each_channel():
    random = np.random.default_rng(3)
    a, b, c = random.normal(size=(5, 5)), random.normal(size=(5, 3)), random.normal(size=(3, 5))
    c[1] -= c[1] @ b @ np.linalg.pinv(b)  # the inputs reach this output one derivative later
    matrices, s = state_feedback_decoupling(a, b, c), 0.3 + 0.7j

    closed = c @ np.linalg.solve(s * np.eye(5) - a + b @ matrices.k, b @ matrices.f)

    assert closed == pytest.approx(np.diag([1 / s, 1 / s**2, 1 / s]), abs=1e-9)


def test_units_alone_do_not_make_a_matrix_singular():
    gain = np.array([[1e9, 2e9], [3e-9, 1e-9]])
    assert static_decoupling(gain).f @ gain == pytest.approx(np.eye(2))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: static_decoupling([[1, 2], [2, 4]]), "singular"),
        (lambda: static_decoupling([[1, 2]]), "square"),
        (lambda: static_decoupling([[1, 2], [3]]), "one length"),
        (lambda: state_feedback_decoupling(np.eye(2), np.ones((2, 2)), np.eye(2)), "singular"),
        (lambda: state_feedback_decoupling(np.eye(2), [[1], [0]], [[0, 1]]), "no input moves"),
        (lambda: state_feedback_decoupling(np.eye(3), np.eye(2), np.eye(2)), "a must be 2 by 2"),
    ],
)
def test_a_plant_that_cannot_be_decoupled_is_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_static_decoupler_of_four_moves_one_measurement_alone():
    gain = np.eye(4) + np.random.default_rng(4).uniform(-0.6, 0.6, (4, 4))
    names, valves = list("ABCD"), [f"V{n}" for n in range(4)]
    loops = [loop(Fopid(0.2, 2), name, out=Output(), setpoint=0.0) for name in names]
    outputs = [Output(valve, PERCENT) for valve in valves]
    decoupler = Decoupler("D", static_decoupling(gain), names, outputs)
    bench = Bench(loops, dict.fromkeys(valves, 50.0), [decoupler])
    bench.bank.set_setpoint("B", 3.0)

    for _ in range(150):
        pvs = gain @ [bench.signals[valve] - 50 for valve in valves]
        bench.step({f"{name}.pv": pv for name, pv in zip(names, pvs, strict=True)})
        assert pvs[[0, 2, 3]] == pytest.approx(0, abs=1e-9)
    assert pvs[1] == pytest.approx(3)


def pair(matrices, states=(), on_fault=None, extra=(), second="V2"):
    loops = [loop(Fopid(1, 0.5), name, out=Output()) for name in "AB"]
    outputs = [Output("V1", PERCENT, on_fault=on_fault), Output(second, PERCENT)]
    signals = {"A.pv": 49, "B.pv": 52, "V1": 30, "V2": 60, "x": 0, "I.pv": 60, "I.out": 20}
    bench = Bench(
        [*loops, *extra], signals, [Decoupler("D", matrices, ["A", "B"], outputs, states)]
    )
    assert bench.step()["V1"] == 30
    return bench


STATIC = static_decoupling([[1, 0.5], [0.5, -1]])
FEEDBACK = state_feedback_decoupling(-np.eye(2), [[1, 0.5], [0.5, -1]], np.eye(2))


@pytest.mark.parametrize(("bad", "role"), [("A.pv", "pv"), ("x", "state"), ("V2", "read-back")])
def test_one_bad_measurement_stops_all_of_a_state_feedback_decoupler(bad, role):
    bench = pair(FEEDBACK, states=["x", "B.pv"])
    bench.run(5)
    good = bench.signals[bad]

    assert bench.step({bad: np.nan}) == {}
    assert bench.state("A") == bench.state("B") == (Mode.FAULT, f"{role} {bad} is bad")
    assert bench.step({bad: good, "V1": 10, "V2": 20}) == {"V1": 10, "V2": 20}
    assert bench.state("A") == bench.state("B") == (Mode.AUTO, None)


def test_decoupler_outputs_go_to_on_fault_or_hold():
    bench = pair(FEEDBACK, states=["A.pv", "B.pv"], on_fault=5)
    assert bench.step({"B.pv": np.nan}) == {"V1": 5}


@pytest.mark.parametrize(
    ("matrices", "states", "mode"),
    [
        (FEEDBACK, ["x", "B.pv"], Mode.MANUAL),
        (FEEDBACK, ["x", "B.pv"], Mode.OFF),
        (STATIC, [], Mode.OFF),
    ],
)
def test_an_open_loop_stops_its_partners_and_they_say_so(matrices, states, mode):
    bench = pair(matrices, states, on_fault=5)
    bench.bank.set_mode("A", mode)

    assert bench.step() == {}
    assert bench.state("A") == (mode, None)
    assert bench.state("B") == (Mode.TRACKING, f"A, on the same decoupler, is in mode {mode}")
    assert bench.step({"B.pv": np.nan}) == {}


@pytest.mark.parametrize("why", ["manual", "bad"])
def test_static_decoupler_holds_one_channel_and_runs_the_other(why):
    bench = pair(STATIC)
    before = bench.run(5)
    if why == "manual":
        bench.bank.set_mode("A", Mode.MANUAL)
    after = bench.run(10, {"A.pv": np.nan} if why == "bad" else {})

    moved = np.array([[1, 0.5], [0.5, -1]]) @ [after[v] - before[v] for v in ("V1", "V2")]
    assert moved == pytest.approx([0, 0.5 * -2 * 1.0])
    assert bench.state("B") == (Mode.AUTO, None)


def test_one_refused_valve_stops_the_other_until_it_takes_writes_again():
    bench = pair(STATIC)
    bench.step(refuse=["V1"])

    assert bench.run(3, refuse=["V1"]) == {"V1": 30}
    assert bench.state("B") == (Mode.FAULT, "the write to V1 failed")
    held = bench.signals["V2"]
    assert bench.run(2) == {"V1": 30, "V2": held}
    assert bench.state("B") == (Mode.AUTO, None)


def test_a_decoupler_may_drive_the_setpoint_of_a_loop():
    inner = loop(Fopid(1), "I", mode=Mode.CASCADE, setpoint=None)
    bench = pair(STATIC, extra=[inner], second="I")

    moved = np.linalg.solve([[1, 0.5], [0.5, -1]], [0.5 * 1, 0.5 * -2])
    assert bench.run(10) == pytest.approx({"V1": 30 + moved[0], "I.out": 20 + moved[1]})
    bench.bank.set_mode("I", Mode.MANUAL)
    assert bench.step().keys() == {"I.out"}
    assert bench.state("A") == (Mode.TRACKING, "I is not in cascade")
