import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest

from controllers import (
    Action,
    Bank,
    Curve,
    Feedforward,
    Fopid,
    Handshake,
    InvertedDecoupler,
    InvertedDecoupling,
    Limits,
    Loop,
    Mode,
    Output,
    ProcessMatrix,
    Pulse,
    Selector,
    SmithPredictor,
)
from controllers.blocks.inverted.same_tick import SameTick
from tests.support.banks import Bench
from tests.support.decoupled import (
    COLUMN,
    NEEDS_DELAY,
    PERCENT,
    QUICK,
    TURBINE,
    Rig,
    decoupler_for,
    loops_for,
    matrix_of,
)

PLANTS = {"quick": QUICK, "needs a delay": NEEDS_DELAY, "turbine": TURBINE}
each_plant = pytest.mark.parametrize("plant", PLANTS.values(), ids=PLANTS)


def rig_with(plant, changes, **options):
    rig = Rig(plant, loops_for(plant, changes=changes), **options)
    rig.run(3)
    return rig


def leak(rig, plant, moved):
    """The other PV's largest error, as a share of what that valve would do to it alone."""
    other, travel = 1 - moved, abs(rig.valves[:, moved] - 50).max()
    assert travel > 1
    return abs(rig.pvs[:, other]).max() / abs(plant[other][moved][0] * travel)


def step_setpoint(rig, plant, number, valve_travel):
    rig.bank.set_setpoint(f"L{number}", plant[number][number][0] * valve_travel)


@pytest.mark.parametrize(("stepped", "iae"), [(0, 2.218), (1, 6.539)])
def test_the_column_has_the_published_iae(stepped, iae):
    laws = {0: {"law": Fopid(0.628, 0.628 / 1002)}, 1: {"law": Fopid(0.1231, 0.1231 / 864)}}
    rig = Rig(COLUMN, loops_for(COLUMN, 6, laws), period=6)
    rig.step()
    rig.bank.set_setpoint(f"L{stepped}", 1)
    rig.run(1500)
    errors = np.trapezoid(abs(rig.pvs[1:] - np.eye(2)[stepped]), dx=0.1, axis=0)
    assert errors[stepped] == pytest.approx(iae, rel=0.01)
    assert errors[1 - stepped] < 1e-4


def test_the_response_is_what_the_block_computes():
    process = ProcessMatrix.parse(
        [
            ["2*exp(-2.5*s)/(4*s+1)", "0.5*exp(-0.7*s)/(3*s+1)", "0.4*exp(-2.6*s)/(4*s^2+s+1)"],
            ["0.6*exp(-4.2*s)/(2*s+1)", "-3/((2*s+1)*(s+1))", "0"],
            ["0.3*exp(-s)/(3*s^1.2+1)", "1/(2*s+1)^2", "2*exp(-0.2*s)/(2*s^0.8+1)"],
        ]
    )
    decoupling, period, size = InvertedDecoupling(process), 0.5, 400
    loops = [
        Loop(f"L{i}", period, Fopid(1), Action.REVERSE, f"y{i}", Output(f"u{i}"), 0.0, Mode.AUTO)
        for i in range(3)
    ]
    signals = {f"{kind}{i}": 0.0 for kind in "uy" for i in range(3)}
    bench = Bench(loops, signals, [InvertedDecoupler("D", decoupling, ["L0", "L1", "L2"])])
    bench.step()
    v = np.random.default_rng(1).normal(size=(size, 3))
    writes = [bench.step({f"y{i}": -x for i, x in enumerate(row)}) for row in v]
    u = np.array([[each[f"u{i}"] for i in range(3)] for each in writes])
    # Far enough to the right, the z-transform of so many samples is that of all.
    s = 0.2 + 1j * np.linspace(0, np.pi / period, 9)
    powers = np.exp(-np.outer(s, np.arange(size)) * period)
    delays = decoupling.realise(period).input_delays
    w = powers @ u * np.exp(np.outer(s, delays))
    assert any(delays)
    assert decoupling.realise(period).same_tick.any()
    fed_back = np.einsum("sij,sj->si", decoupling.response(period, s), w)
    assert w - fed_back == pytest.approx(powers @ v, abs=1e-9)


@each_plant
@pytest.mark.parametrize("moved", [0, 1])
@pytest.mark.parametrize("limits", [PERCENT, Limits(0, 53), Limits(0, 100, 0.2)], ids=str)
def test_a_valve_at_a_limit_leaves_the_other_loop_decoupled(plant, moved, limits):
    rig = rig_with(plant, {moved: {"out": Output(f"u{moved}", limits)}})
    step_setpoint(rig, plant, moved, 15)
    rig.run(150)
    assert leak(rig, plant, moved) < 1e-3
    assert rig.valves[:, moved].max() <= limits.high
    assert abs(np.diff(rig.valves[:, moved])).max() <= limits.rate + 1e-9


@pytest.mark.slow
@each_plant
@pytest.mark.parametrize("moved", [0, 1])
def test_the_time_at_a_limit_makes_no_difference(plant, moved):
    def recovery(ticks):
        rig = rig_with(plant, {moved: {"out": Output(f"u{moved}", Limits(0, 53))}})
        step_setpoint(rig, plant, moved, 15)
        rig.run(ticks)
        step_setpoint(rig, plant, moved, 0)
        rig.run(30)
        return rig.valves[-30:]

    assert (short := recovery(200))[-1, moved] < 52
    assert recovery(400) == pytest.approx(short, abs=0.01)


@pytest.mark.parametrize("plant", [QUICK, TURBINE], ids=["quick", "turbine"])
@pytest.mark.parametrize("how", ["manual", "on_fault", "off", "not granted", "fault"])
def test_whoever_moves_one_valve_the_other_loop_does_not_see_it(plant, how):
    out = Output("u0", PERCENT, handshake=Handshake(granted="grant"))
    out = replace(out, on_fault=60) if how == "on_fault" else out
    rig = rig_with(plant, {0: {"out": out}}, signals={"grant": 1})
    if how in ("manual", "off"):
        rig.bank.set_mode("L0", Mode(how))
    if how == "manual":
        rig.bank.set_output("L0", 60)
    rig.bad = {"y0"} if "fault" in how else set()
    moved_by_others = {} if how in ("manual", "on_fault") else {"u0": 60}
    rig.run(80, moved_by_others | {"grant": how != "not granted"})
    assert set(rig.valves[3:, 0]) == {60}
    assert rig.state("L1") == (Mode.AUTO, None)
    assert leak(rig, plant, 0) < 1e-3


@each_plant
def test_with_one_loop_in_manual_the_other_sees_its_own_element(plant):
    rigs = [rig_with(plant, {0: {"mode": Mode.MANUAL}}, junctions=x) for x in (None, [])]
    for rig in rigs:
        step_setpoint(rig, plant, 1, 5)
    delay = round(decoupler_for(plant).decoupling.realise(1).input_delays[1])
    late = np.array(plant, dtype=float)
    late[1, 1, 2] += delay
    rigs[1].plant = late
    for rig in rigs:
        rig.run(60)
    assert rigs[0].pvs[:, 1] == pytest.approx(rigs[1].pvs[:, 1])
    assert set(rigs[0].valves[:, 0]) == {50}


def test_a_limit_that_only_the_laws_own_move_would_reach_has_no_effect():
    # The law kicks by 10 · 5/12 · 1.1, of which the algebraic loop leaves 1/2.256.
    rigs = [rig_with(TURBINE, {0: {"out": Output("u0", Limits(0, 100, x))}}) for x in (99, 3)]
    for rig in rigs:
        step_setpoint(rig, TURBINE, 0, 10)
        rig.run(10)
    assert rigs[0].valves[3, 0] == pytest.approx(50 + 10 * 5 / 12 * 1.1 / 2.256, abs=0.01)
    assert rigs[1].valves == pytest.approx(rigs[0].valves)


def test_an_input_delay_holds_up_the_law_but_not_an_operator_or_on_fault():
    rig = rig_with(NEEDS_DELAY, {1: {"out": Output("u1", PERCENT, on_fault=20)}})
    step_setpoint(rig, NEEDS_DELAY, 1, 5)
    assert [rig.step()["u1"] == 50 for _ in range(5)] == [True] * 4 + [False]
    held = rig.valves[-1, 1]
    rig.bank.set_mode("L1", Mode.MANUAL)
    assert [rig.step()["u1"] for _ in range(2)] == [held, held]
    rig.bank.set_output("L1", 40)
    assert rig.step()["u1"] == 40
    rig.bank.set_mode("L1", Mode.AUTO)
    assert [rig.step()["u1"] for _ in range(5)] == [40] * 5
    rig.bad = {"y1"}
    assert rig.step()["u1"] == 20


@pytest.mark.slow
def test_a_delayed_loop_whose_pv_fails_every_other_tick_gets_there():
    rig = rig_with(NEEDS_DELAY, {})
    rig.bank.set_setpoint("L1", 6)
    for tick in range(700):
        rig.bad = {"y1"} if tick % 2 else set()
        rig.step()
    assert rig.pvs[-1] == pytest.approx([0, 6], abs=0.05)


def test_the_queue_is_not_written_as_a_step_after_a_long_fault():
    rig = rig_with(NEEDS_DELAY, {})
    step_setpoint(rig, NEEDS_DELAY, 1, 10)
    rig.run(2)
    rig.bad = {"y1"}
    rig.run(40)
    rig.bad = set()
    rig.run(10)
    kick = 15 / 3 / 18 * 30
    assert 0 < abs(np.diff(rig.valves[:, 1])).max() < kick / 8


EVENTS = {
    "manual and back": lambda rig, x: [(rig.bank.set_mode(x, m), rig.run(3)) for m in MANUAL_AUTO],
    "off and back": lambda rig, x: [(rig.bank.set_mode(x, m), rig.run(3)) for m in OFF_AUTO],
    "retune": lambda rig, x: rig.bank.retune(x, rig.bank.graph[x].loop.law),
    "bad read-back": lambda rig, x: (rig.bad.add(f"u{x[1]}"), rig.run(9), rig.bad.clear()),
    "failed writes": lambda rig, x: rig.run(9, refuse=[f"u{x[1]}"]),
    "interruption": lambda rig, x: rig.bank.interrupt(),
    "start over": lambda rig, x: rig.bank.start_over(),
    "new model": lambda rig, x: rig.reload(
        loops_for(rig.plant), [decoupler_for(rig.plant * [[[1], [0.7]], [[1], [1]]])]
    ),
    "no decoupler": lambda rig, x: rig.reload(loops_for(rig.plant), []),
}
MANUAL_AUTO, OFF_AUTO = (Mode.MANUAL, Mode.AUTO), (Mode.OFF, Mode.AUTO)


@pytest.fixture(scope="module", params=[NEEDS_DELAY, TURBINE], ids=["needs a delay", "turbine"])
def settled(request):
    rig = rig_with(plant := request.param, {})
    step_setpoint(rig, plant, 0, 8)
    step_setpoint(rig, plant, 1, -5)
    rig.run(260)
    return pickle.dumps(rig)


@pytest.mark.parametrize("event", EVENTS)
def test_nothing_bumps_away_from_where_the_decoupler_started(settled, event):
    rig = pickle.loads(settled)
    for name in "L1", "L0":
        EVENTS[event](rig, name)
        rig.run(15)
    assert abs(rig.valves[-1] - 50).min() > 0.5
    assert np.ptp(rig.valves[260:], axis=0) == pytest.approx([0, 0], abs=2e-3)


def test_the_offset_of_a_position_is_no_move():
    out = Output("u0", PERCENT, readback="z0")
    rig = rig_with(TURBINE, {0: {"out": out}}, signals={"z0": 50})
    rig.run(3, {"z0": 51.5})
    for mode in Mode.OFF, Mode.MANUAL, Mode.OFF:
        rig.bank.set_mode("L0", mode)
        rig.bank.observe([rig.signals[name] for name in rig.bank.inputs])
        rig.bank.recall([50])
        rig.bank.compute()
        assert rig.run(3)["u1"] == pytest.approx(50)
    assert rig.step({"z0": 56.5})["u1"] == pytest.approx(50 + 5 * 0.87 / 0.425)


def test_a_valve_that_is_first_seen_late_does_not_bump_the_other():
    rig = Rig(TURBINE)
    rig.bad = {"u0"}
    rig.run(5)
    rig.bad = set()
    rig.run(5)
    assert set(rig.valves.ravel()) == {50}


def test_a_stuck_valve_is_taken_for_where_it_is():
    out = Output("u0", PERCENT, echo_tolerance=2, echo_delay=3)
    rig = rig_with(TURBINE, {0: {"out": out}})
    step_setpoint(rig, TURBINE, 0, 10)
    rig.run(200, ignore=["u0"])
    assert rig.state("L0")[0] is Mode.TRACKING
    assert rig.valves[-50:, 1] == pytest.approx(50, abs=1e-3)
    rig.run(150)
    assert rig.state("L0") == (Mode.AUTO, None)
    # Its first move is unforeseen, for one tick.
    assert abs(rig.pvs[200:, 1]).max() < 0.87 * (rig.valves[203, 0] - 50) * 0.2


@each_plant
def test_a_reload_of_the_gains_keeps_what_is_on_its_way(plant):
    rig = rig_with(plant, {0: {"mode": Mode.MANUAL}})
    rig.bank.set_output("L0", 60)
    rig.run(1)
    rig.reload(loops_for(plant, changes={0: {"law": Fopid(1, 1)}})[::-1], [decoupler_for(plant)])
    rig.bank = pickle.loads(pickle.dumps(rig.bank))
    rig.run(80)
    assert leak(rig, plant, 0) < (0.12 if plant is NEEDS_DELAY else 1e-3)


def test_a_smith_predictor_does_not_see_the_decouplers_action():
    smith = {1: {"predictor": SmithPredictor(matrix_of(QUICK)[1, 1])}}
    rig = rig_with(QUICK, smith)
    step_setpoint(rig, QUICK, 0, 10)
    rig.run(100)
    assert leak(rig, QUICK, 0) < 1e-3


def test_a_loops_feedforward_is_decoupled_too():
    rig = rig_with(TURBINE, {0: {"feedforward": Feedforward("d", 2, 3, 6)}}, signals={"d": 0})
    rig.run(40, {"d": 5})
    assert leak(rig, TURBINE, 0) < 1e-9


@pytest.mark.parametrize("mode", [Mode.AUTO, Mode.MANUAL])
def test_the_rate_limit_of_a_valve_behind_a_curve_counts(mode):
    out = Output("u0", Limits(0, 100, 0.5), curve=Curve([0, 100], [0, 100]))
    rig = rig_with(TURBINE, {0: {"out": out, "mode": mode}})
    step_setpoint(rig, TURBINE, 0, 20)
    if mode is Mode.MANUAL:
        rig.bank.set_output("L0", 60)
    rig.run(100)
    assert leak(rig, TURBINE, 0) < 1e-3


def test_a_valve_that_another_loop_overrides_is_decoupled():
    guard = Loop("G", 1.0, Fopid(0.1, 0.02), Action.REVERSE, "p", Output("S"), 0.0, Mode.AUTO)
    loops = [*loops_for(QUICK, changes={0: {"out": Output("S")}}), guard]
    junctions = [decoupler_for(QUICK), Selector("S", Output("u0", PERCENT))]
    rig = Rig(QUICK, loops, junctions, signals={"p": -20})
    rig.run(5)
    rig.run(60, {"p": 10})
    assert rig.bank.status("L0").reason
    assert leak(rig, QUICK, 0) < 1e-3


def flow_rig(high=100):
    """Loop 0 drives a loop that holds the valve's own position within a tick."""
    law, valve = Fopid(0.5, 1), Output("u0", Limits(0, high))
    flow = Loop("F", 1.0, law, Action.REVERSE, "u0", valve, mode=Mode.CASCADE)
    rig = Rig(QUICK, [*loops_for(QUICK, changes={0: {"out": Output("F", PERCENT)}}), flow])
    rig.run(3)
    return rig


@pytest.mark.parametrize("case", ["cascade", "saturated", "local setpoint", "manual"])
def test_an_inner_loop_stands_for_the_valve(case):
    rig = flow_rig(54 if case == "saturated" else 100)
    step_setpoint(rig, QUICK, 0, 15)
    if case == "local setpoint":
        rig.bank.set_mode("F", Mode.AUTO)
        rig.bank.set_setpoint("F", 60)
    if case == "manual":
        rig.bank.set_mode("F", Mode.MANUAL)
        rig.bank.set_output("F", 60)
    rig.run(120)
    # In manual its PV is the evidence, and shows the move a tick late.
    assert leak(rig, QUICK, 0) < (1 - np.exp(-1 / 12) if case == "manual" else 0) + 1e-3


def test_a_pulse_that_goes_off_in_a_fault_is_a_move_to_zero():
    rig = rig_with(TURBINE, {0: {"out": Output("bit", pulse=Pulse(10))}}, signals={"bit": 0})
    rig.bank.set_mode("L0", Mode.MANUAL)
    rig.bank.set_output("L0", 10)
    rig.bank.set_mode("L1", Mode.AUTO)
    rig.bank.retune("L1", Fopid(0))
    rig.run(5)
    rig.bank.set_mode("L0", Mode.AUTO)
    before = rig.step()["u1"]
    rig.bad = {"y0"}
    assert rig.run(3)["u1"] == pytest.approx(before - 10 * 0.87 / 0.425)


def test_decouplers_of_different_sizes_do_not_feel_each_other():
    rng = np.random.default_rng(3)
    large = np.dstack(
        [rng.uniform(-0.2, 0.2, (8, 8)) + 2 * np.eye(8), *rng.uniform(1, 9, (2, 8, 8))]
    )
    parts, alone = [], []
    for letter, plant in zip("abc", (large, TURBINE, NEEDS_DELAY), strict=True):
        loops = [
            replace(x, name=letter + x.name, out=Output(letter + x.out.to, Limits(45, 55, 1)))
            for x in loops_for(plant)
        ]
        parts.append(
            (loops, replace(decoupler_for(plant), name=letter, loops=[x.name for x in loops]))
        )
    every = [loop for loops, _ in parts for loop in loops]
    signals = {x.out.to: 50.0 for x in every} | {x.pv: 0.0 for x in every}
    alone = [Bench(loops, signals, [decoupler]) for loops, decoupler in parts]
    together = Bench(sorted(every, key=lambda x: x.pv), signals, [each for _, each in parts])
    for _ in range(40):
        pvs = {f"y{i}": rng.normal() if rng.random() > 0.05 else np.nan for i in range(8)}
        wanted = {name: x for bench in alone for name, x in bench.step(pvs).items()}
        assert together.step(pvs) == pytest.approx(wanted)


@pytest.mark.parametrize("seed", range(5))
def test_the_same_tick_loop_is_solved_with_its_limits(seed):
    rng = np.random.default_rng(seed)
    skew = rng.normal(size=(8, 8)) * 2
    matrix = skew - skew.T  # I - matrix is positive definite, and far from a contraction
    solver = SameTick([(np.arange(8), matrix)])
    for fixed, _ in itertools.product((0, 3), range(10)):
        wanted, most = rng.normal(size=8) * 5, rng.uniform(0, 2, 8) * (np.arange(8) >= fixed)
        moves, _ = solver.solve(wanted, -most, most, None)
        assert moves == pytest.approx(np.clip(wanted + matrix @ moves, -most, most), abs=1e-9)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({0: {"out": Output("L1")}}, "one loop of D drives the setpoint of another"),
        ({0: {"out": Output()}}, "needs an output of its own"),
        ({1: {"bias": 3}}, "cannot have a bias"),
    ],
)
def test_a_bank_refuses_what_cannot_be_decoupled(changes, complaint):
    with pytest.raises(ValueError, match=complaint):
        Bank(loops_for(QUICK, changes=changes), [decoupler_for(QUICK)])
