"""Systems whose verdict is known from the literature, or by hand."""

from dataclasses import replace

import numpy as np
import pytest

from controllers import (
    Action,
    Curve,
    Decoupler,
    Feedforward,
    Fopid,
    InvertedDecoupler,
    InvertedDecoupling,
    Limits,
    Output,
    Pulse,
    Ratio,
    Schedule,
    Selector,
    SmithPredictor,
    Split,
    Splitter,
    parse_model,
    state_feedback_decoupling,
    static_decoupling,
)
from controllers.analysis import is_system_stable, judge, judge_system
from controllers.laws.elements import Delay, PvFilter
from tests.support.coupled import (
    COLUMN,
    COLUMN_GAINS,
    MINIMUM_PHASE,
    NON_MINIMUM_PHASE,
    loop,
    loops,
    pi,
    process,
    tank_matrices,
    tank_model,
)

VALVES = [Output("u1"), Output("u2")]
# Sampled every second, 1/s is stable under a gain below 2.
TANK = [["1/s"]]


def static(gains):
    return [Decoupler("D", static_decoupling(gains), ["C1", "C2"], VALVES)]


def by_states(setting):
    matrices = state_feedback_decoupling(*tank_matrices(setting))
    return [Decoupler("D", matrices, ["C1", "C2"], VALVES, ["x1", "x2", "x3", "x4"])]


def test_the_column_under_blt():
    verdict = judge_system(loops([pi(0.375, 497.4), pi(-0.075, 1416)], 6), [process(COLUMN)])
    assert verdict.margins.ms == pytest.approx(2.14, abs=0.005)
    assert verdict.integrity == {"C1": True, "C2": True}
    assert not verdict.warnings


def test_the_column_behind_a_static_decoupler():
    def margins(*laws):
        return judge_system(loops(laws, 6, None), [process(COLUMN)], static(COLUMN_GAINS)).margins

    assert margins(pi(3.249, 1002), pi(1.044, 864)).ms == pytest.approx(1.99, abs=0.005)
    reckless = margins(pi(8.35, 480), pi(2.4, 864))
    assert reckless.ms == pytest.approx(26.3, abs=0.05)
    assert reckless.gain == pytest.approx(1.041, abs=0.0005)


def inverted(rows):
    return [InvertedDecoupler("D", InvertedDecoupling(process(rows).model), ["C1", "C2"])]


def test_the_column_behind_an_inverted_decoupler():
    laws = loops([pi(0.628, 1002), pi(-0.1231, 864)], 6)
    verdict = judge_system(laws, [process(COLUMN)], inverted(COLUMN))
    assert verdict.margins.ms == pytest.approx(1.60, abs=0.005)
    assert verdict.integrity == {"C1": True, "C2": True}
    for n, each in enumerate(laws):  # each loop sees its own element alone
        alone = judge(parse_model(COLUMN[n][n]), each.law, 6).margins
        assert verdict.loop_margins[each.name].gain == pytest.approx(alone.gain, rel=2e-3)


def test_an_inverted_decoupler_also_acts_on_a_valve_that_another_loop_has_taken():
    """C3 then sees g31 - g32·g21/g22, which is 1/s, and not the 3/s of its own valve alone."""
    rows = [["1/s", "0"], ["1/s", "1/s"], ["3/s", "2/s"]]
    three = [loop(1, Fopid(0.01), out="LS"), loop(2, Fopid(0.001)), loop(3, Fopid(0.01), out="LS")]
    junctions = [*inverted(rows[:2]), Selector("LS", Output("u1"))]
    margins = judge_system(three, [process(rows)], junctions).loop_margins["C3"]
    assert margins.crossover == pytest.approx(0.01, rel=0.01)


def test_an_input_delay_counts():
    rows = [["2*exp(-5*s)/(10*s+1)", "exp(-3*s)/(10*s+1)"], ["0", "4*exp(-s)/(6*s+1)"]]
    verdict = judge_system(loops([law := pi(0.2, 8)] * 2), [process(rows)], inverted(rows))
    late = judge(parse_model("4*exp(-3*s)/(6*s+1)"), law, 1).margins
    assert verdict.margins.gain == pytest.approx(late.gain, rel=1e-3)


def test_an_inverted_decoupler_cancels_the_zero_of_the_tank_too():
    for setting, stable in (MINIMUM_PHASE, True), (NON_MINIMUM_PHASE, False):
        rows = tank_model(setting)
        verdict = judge_system(loops([pi(1, 70)] * 2), [process(rows)], inverted(rows))
        assert verdict.stable is stable
    assert "decoupler D is unstable inside" in verdict.reason
    assert is_system_stable(loops([pi(1, 70)] * 2), [], inverted(rows)) is False


def test_a_negative_niederlinski_index_is_named():
    crossed = [["1/(10*s+1)", "2/(10*s+1)"], ["2/(10*s+1)", "1/(10*s+1)"]]
    verdict = judge_system(loops([Fopid(1, 0.1)] * 2), [process(crossed)])
    assert (verdict.stable, verdict.margins) == (False, None)
    assert "Niederlinski index is negative" in verdict.reason


def test_a_wrong_action_is_laid_to_its_own_loop():
    verdict = judge_system(loops([pi(0.375, 497.4), pi(0.075, 1416)], 6), [process(COLUMN)])
    assert "C2 is unstable with the others in manual too; check the action of C2" in verdict.reason
    both = judge_system(loops([pi(-0.375, 497.4), pi(0.075, 1416)], 6), [process(COLUMN)])
    assert "check the action of C1 and C2" in both.reason


def test_a_cascade_through_a_setpoint_tag_is_judged():
    stages = [process([["exp(-s)/(10*s+1)"], ["exp(-s)/((10*s+1)*(5*s+1))"]])]
    for outer, stable in (Fopid(5, 2), False), (Fopid(0.5, 0.05), True):
        pair = [loop(1, Fopid(1, 0.1), 0.1, setpoint="u2"), loop(2, outer, 0.1)]
        assert is_system_stable(pair, stages) is stable


def test_errors_of_opposite_sign_can_make_it_fragile():
    """An ill-conditioned column behind its inverse, whose two loops have different gains."""
    gains = np.array([[87.8, -86.4], [108.2, -109.6]])
    laws, plant = np.diag([1.0, 0.2]), [process([[f"{x}/s" for x in row] for row in gains])]

    def holds(errors):
        loop_gain = gains @ np.diag(errors) @ np.linalg.inv(gains) @ laws
        return (abs(1 - np.linalg.eigvals(loop_gain)) < 1).all()

    assert [*map(holds, [(1.1, 1.1), (0.9, 0.9), (1.1, 0.9)])] == [True, True, False]
    verdict = judge_system(loops([Fopid(1), Fopid(0.2)], 1, None), plant, static(gains))
    assert (verdict.stable, verdict.is_fragile) == (True, True)


@pytest.mark.parametrize("periods", [(0.1, 0.1), (0.1, 1), (0.2, 0.3), (0.01, 2), (0.5, 0.1)])
@pytest.mark.parametrize(("outer", "stable"), [(Fopid(5, 2), False), (Fopid(0.5, 0.05), True)])
def test_a_cascade_from_its_stages(periods, outer, stable):
    stages = [
        process([["exp(-s)/(10*s+1)"]], ["u1"], ["y1"]),
        process([["1/(5*s+1)"]], ["y1"], ["y2"]),
    ]
    cascade = [loop(1, Fopid(1, 0.1), periods[0]), loop(2, outer, periods[1], "C1")]
    verdict = judge_system(cascade, stages)
    assert verdict.stable is stable
    assert stable or "2 poles that do not decay" in verdict.reason


def test_a_slow_loop_gets_no_margin_from_the_image_of_its_integrator():
    stages = [process(COLUMN, ["y3", "u2"]), process([["1/(2*s+1)"]], ["u3"], ["y3"])]

    def verdict(factor):
        pair = loop(1, pi(0.52 * factor, 985), 5, "C3"), loop(2, pi(-0.121, 862), 5)
        three = [*pair, loop(3, Fopid(0.5, 0.2), 1)]
        return judge_system(three, stages, inverted(COLUMN), integrity=False, margins=factor == 1)

    edge = verdict(1).loop_margins["C1"].gain
    assert [verdict(edge * share).stable for share in (0.999, 1.001)] == [True, False]


def test_state_feedback_hides_the_zero_of_the_tank():
    laws = loops([Fopid(0.1, 0.0025)] * 2, 1, None)
    assert judge_system(laws, [], by_states(MINIMUM_PHASE)).stable
    assert judge_system(laws, [process(tank_model(MINIMUM_PHASE))], by_states(MINIMUM_PHASE)).stable
    for known in [], [process(tank_model(NON_MINIMUM_PHASE))]:
        verdict = judge_system(laws, known, by_states(NON_MINIMUM_PHASE))
        assert verdict.stable is False
        assert "cancels a zero at +0.0128/s" in verdict.reason


def test_the_crossed_tank_needs_both_loops():
    """A pairing on a negative relative gain is stable only if one loop acts the wrong way."""
    model = [process(tank_model(NON_MINIMUM_PHASE))]
    verdict = judge_system(loops([pi(1.5, 110), pi(-0.12, 220)]), model)
    assert verdict.stable
    assert verdict.integrity == {"C1": False, "C2": True}
    assert verdict.warnings == [
        "with C1 in manual or in fault, or its valve at a limit, the other loops are unstable"
    ]


@pytest.mark.parametrize(
    ("rows", "stable"),
    [
        ([["1/s", "0.5/s"], ["0.2/(s+1)", "1/(s+1)"]], True),  # one level, two valves
        ([["1/s", "0.5/s"], ["0.2/s", "1/s"]], True),
        ([["1/(s+1)", "2/(s+1)"], ["0.5/(2*s+1)", "1/(2*s+1)"]], False),  # singular
        ([["1/(s+1)", "0"], ["0", "s/(s+1)^2"]], False),
        ([["1/(s-0.05)", "0.5/(s-0.05)"], ["0", "1/(s+1)"]], True),  # one unstable pole
        ([["1/(s+1)", "0.1/(s-0.05)"], ["0", "1/(s+1)"]], False),  # which no loop can move
        ([["(s-1)/((s-1)*(s+1))", "0"], ["0", "1/(s+1)"]], False),
        ([["1/s^0.5", "0.2/s^0.5"], ["0.1/(s^0.7+1)", "1/(s^1.3+1)"]], True),
    ],
)
def test_shared_and_hidden_poles(rows, stable):
    assert is_system_stable(loops([Fopid(0.5, 0.02)] * 2, 0.1), [process(rows)]) is stable


def test_an_undamped_plant_has_margins():
    law, model = Fopid(1, 0.1, 2, tf=0.05), "1/(s^2+1)"
    verdict = judge_system(loops([law] * 2, 0.02), [process([[model, "0"], ["0", model]])])
    assert verdict.margins.ms == pytest.approx(
        judge(parse_model(model), law, 0.02).margins.ms, 1e-4
    )


def test_an_unstable_output_that_no_loop_reads_counts():
    one = [loop(1, Fopid(0.5, 0.02))]
    assert is_system_stable(one, [process([["1/(s+1)"], ["1/(9*s-1)"]])]) is False
    assert is_system_stable(one, [process([["1/(s+1)"], ["1/s"]])])  # a total, say


@pytest.mark.parametrize(
    ("model", "law", "period", "more", "elements"),
    [
        ("66.16*exp(-1.93*s)/(12.72*s^0.5+1)", Fopid(-0.003, 0.01, 0.05, 0.9, 0.5), 0.1, {}, []),
        ("exp(-0.2*s)/(5*s-1)", Fopid(4, 1, 0.5), 0.05, {"pv_filter": 0.2}, [PvFilter(0.2)]),
        ("exp(-30.5*s)/(10*s+1)", Fopid(2, 0.2), 1.0, None, None),
    ],
)
def test_a_single_loop_gets_the_margins_that_it_gets_alone(model, law, period, more, elements):
    if more is None:
        elements = [SmithPredictor(parse_model(model))]
        more = {"predictor": elements[0]}
    alone = judge(parse_model(model), law, period, elements=elements).margins
    verdict = judge_system([loop(1, law, period, **more)], [process([[model]])])
    own = verdict.loop_margins["C1"]
    for field in "gain", "gain_low", "phase_deg", "ms", "mt", "crossover", "phase_crossover":
        expected = getattr(alone, field)
        assert getattr(own, field) == (expected and pytest.approx(expected, rel=1e-3)), field
    assert (verdict.margins.ms, verdict.margins.gain) == pytest.approx((own.ms, own.gain))


def test_the_balanced_peak_does_not_depend_on_units():
    def margins(unit):
        rows = [[f"{unit}*{each}" for each in COLUMN[0]], COLUMN[1]]
        laws = [pi(0.375 / unit, 497.4), pi(-0.075, 1416)]
        return judge_system(loops(laws, 6), [process(rows)]).margins

    plain, scaled = margins(1), margins(1000)
    assert scaled.ms > 100 * plain.ms
    assert scaled.ms_balanced == pytest.approx(plain.ms_balanced, rel=1e-3)
    assert scaled.gain == pytest.approx(plain.gain)


def test_each_loop_of_a_selector_is_judged_while_it_is_selected():
    def verdict(gain):
        pair = [loop(1, Fopid(0.5), out="LS"), loop(2, Fopid(gain), out="LS")]
        return judge_system(pair, [process([["1/s"], ["0.5/s"]])], [Selector("LS", Output("u1"))])

    assert verdict(3.2).margins.gain == pytest.approx(1.25)
    assert verdict(4.1).reason.startswith("with C2 selected, ")


def test_each_part_of_a_split_range_counts_with_its_slope():
    def verdict(gain):
        splits = Split(VALVES[0], (0, 50), (100, 0)), Split(VALVES[1], (50, 100), (0, 100))
        plant = [process([["-0.1/s", "0.5/s"]])]
        return judge_system([loop(1, Fopid(gain), out="SR")], plant, [Splitter("SR", splits)])

    assert verdict(1).margins.gain == pytest.approx(2)
    assert verdict(2.1).reason.startswith("with SR between 50 and 100, ")


def test_a_curve_counts_with_its_slope_where_the_model_holds():
    def verdict(gain, **at):
        out = Output("u1", Limits(0, 100), curve=Curve([0, 50, 100], [0, 20, 100]))
        return judge_system([loop(1, Fopid(gain), out=out)], [process(TANK, at=at)])

    assert verdict(1).margins.gain == pytest.approx(2 / 1.6)
    assert [verdict(gain).stable for gain in (1, 2, 6)] == [True, None, False]
    assert "a slope of 1.6 in the curve of C1" in verdict(2).reason
    assert verdict(2, u1=10).margins.gain == pytest.approx(2.5)
    assert verdict(2, u1=60).stable is False


def test_a_schedule_is_judged_at_the_points_of_the_processes_or_else_at_all():
    scheduled = [loop(1, Fopid(1), schedule=Schedule("load", [50, 100], gain=[1, 4]))]
    assert judge_system(scheduled, [process(TANK)]).reason.startswith("with load at 75, ")
    points = [process(TANK, at={"load": 50}), process([["0.4/s"]], at={"load": 100})]
    assert judge_system(scheduled, points).margins.gain == pytest.approx(1.25)


def test_a_pulse_is_late_by_half_its_cycle_and_in_percent():
    pulsed = loop(1, law := Fopid(2, 0.05), out=Output("u1", pulse=Pulse(20)))
    alone = judge(parse_model("1/(60*s+1)"), law, 1, elements=[Delay(10)]).margins
    margins = judge_system([pulsed], [process([["100/(60*s+1)"]])]).margins
    assert margins.gain == pytest.approx(alone.gain, rel=1e-4)


def test_feedforward_from_another_loop_closes_a_circle():
    """Each reads the other's valve a period later, so the product of the gains must be below 1."""

    def verdict(gain):
        pair = [loop(n, Fopid(0), feedforward=Feedforward(f"u{3 - n}", gain)) for n in (1, 2)]
        return is_system_stable(pair, [process([["1/(s+1)", "0"], ["0", "1/(s+1)"]])])

    assert (verdict(0.99), verdict(1.01)) == (True, False)


def test_a_ratio_couples_its_loop_to_the_other_flow():
    """y2 follows ratio·y1, and u2 moves y1, with a loop gain of ratio/2 at rest."""

    def verdict(ratio):
        pair = [loop(1, Fopid(0)), loop(2, Fopid(0.1, 0.1), setpoint=ratio, ratio=Ratio("y1"))]
        return is_system_stable(pair, [process([["1/(s+1)", "0.5/(s+1)"], ["0", "1/(s+1)"]])])

    assert (verdict(1.9), verdict(2.1)) == (True, False)


def test_a_loop_that_trims_a_ratio_needs_the_flow():
    trim = [loop(1, Fopid(1, 1), 0.1, ratio=Ratio("fuel")), loop(2, Fopid(0.1), 0.1, "C1")]
    rows = [["1/(s+1)"], ["1/(s*(s+1))"]]
    assert "depends on fuel" in judge_system(trim, [process(rows)]).reason
    low, high = (judge_system(trim, [process(rows, at={"fuel": x})]) for x in (1, 4))
    assert low.loop_margins["C2"].gain == pytest.approx(4 * high.loop_margins["C2"].gain, rel=1e-3)


def test_what_no_process_covers_is_named_and_gets_no_margin():
    pair = loops([Fopid(0.5)] * 2)
    for rows, missing in (
        ([["1/s", "1/s"]], "to y2"),
        ([["1/s"], ["1/s"]], "what u2 does"),
        ([["1/s"]], "what u2 does"),
    ):
        verdict = judge_system(pair, [process(rows)])
        assert (verdict.stable, verdict.margins, verdict.integrity) == (None, None, {})
        assert missing in verdict.reason


def test_the_part_that_is_covered_must_be_stable_all_the_same():
    cascade = [loop(1, Fopid(2.1)), loop(2, Fopid(1), out="C1")]
    assert is_system_stable(cascade, [process(TANK)]) is False


def test_a_model_from_the_position_serves_for_the_valve():
    one = [loop(1, Fopid(1), out=Output("u1", readback="position"))]
    assert judge_system(one, [process(TANK, ["position"])]).margins.gain == pytest.approx(2)


def test_direct_action_turns_the_sign():
    one = [loop(1, Fopid(1), action=Action.DIRECT)]
    assert [is_system_stable(one, [process([[x]])]) for x in ("-1/s", "1/s")] == [True, False]


@pytest.mark.parametrize(
    ("periods", "rows", "why"),
    [
        ((0.001, 60), None, "too far apart"),
        ((1, 1.001), None, "too far apart"),
        ((1, 1), [["s", "0"], ["0", "1"]], "improper"),
        ((0.01, 0.01), [["exp(-1e5*s)", "0"], ["0", "1"]], "too many periods"),
    ],
)
def test_what_cannot_be_computed_says_why(periods, rows, why):
    pair = [loop(n + 1, Fopid(0.9), period) for n, period in enumerate(periods)]
    verdict = judge_system(pair, [process(rows or [["1/(99*s+1)"] * 2] * 2)])
    assert verdict.stable is None
    assert why in verdict.reason


def test_eight_by_eight_against_its_eigenvalues():
    """Under equal laws, K·g(s) falls apart into single loops with the eigenvalues of K as gains."""
    gains = np.eye(8) + 0.1 * np.cos(np.add.outer(range(8), range(8)))
    shape, law = "exp(-2.5*s)/(10*s^0.8+1)", Fopid(1, 0.1)
    rows = [[f"{each}*{shape}" for each in row] for row in gains]
    modes = [judge(parse_model(shape) * each, law, 1).margins for each in np.linalg.eigvalsh(gains)]
    margins = judge_system(loops([law] * 8), [process(rows)], integrity=False).margins
    assert margins.ms == pytest.approx(max(each.ms for each in modes), rel=1e-4)
    assert margins.gain == pytest.approx(min(each.gain for each in modes), rel=1e-4)


def test_two_equal_loops_just_past_the_edge_are_not_taken_for_stable():
    """Their phases jump together, by a whole turn."""
    model, law = "exp(-3*s)/(10*s+1)", Fopid(1, 0.1)
    edge = judge(parse_model(model), law, 1).margins.gain
    for share in 0.999, 1.001:
        pair = loops([replace(law, kp=edge * share, ki=0.1 * edge * share)] * 2)
        assert is_system_stable(pair, [process([[model, "0"], ["0", model]])]) is (share < 1)
