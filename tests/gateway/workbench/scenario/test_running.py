"""Events and expectations, on plants whose answers are known in closed form."""

import math

import numpy as np
import pytest

from gateway.workbench.scenario.loops import MODES
from tests.support.simulators import simulated

# With the loop off, u is the input of a bare lag or oscillator.
OPEN = """
plant.model = "{model}"
duration = {duration}
[loops.L]
period = "50ms"
pv = "y"
out = "u"
setpoint = 50
action = "reverse"
mode = "off"
controller = {{ kind = "pid", kp = 1 }}
[[events]]
at = 1
set = {{ u = 60, y_setpoint = 60 }}
"""
SOPDT = 'plant = "sopdt"\nduration = 20\n'


def found(result):
    return {verdict.measure: verdict.value for verdict in result.verdicts}


def modes(trace, *times):
    return [MODES[int(trace["LIC-601.mode"][round(time * 10)])] for time in times]


def test_the_measures_of_a_lag(tmp_path):
    text = OPEN.format(model="1/(2*s+1)", duration=21)
    text += """
        [[expect]]
        tag = "y"
        from = 1
        settling_time = 8
        overshoot = 0
        iae = 19
        max_error = 10
        travel = 10
        band = [50, 59]
    """
    result = simulated(tmp_path, text)
    rise = 10 * (1 - math.exp(-10))
    assert found(result) == {
        "settling_time": math.ceil(2 * math.log(50) / 0.05) / 20,
        "overshoot": 0,
        "iae": pytest.approx(2 * rise, rel=1e-4),
        "max_error": 10,
        "travel": pytest.approx(rise),
        "band": pytest.approx((50, 50 + rise)),
    }
    assert [each.measure for each in result.verdicts if not each.passed] == ["iae", "band"]
    assert not result.passed


@pytest.mark.parametrize("end", [60, 40])
def test_overshoot_in_either_direction(tmp_path, end):
    text = OPEN.format(model="1/(s^2+s+1)", duration=8).replace("60", str(end))
    result = simulated(tmp_path, text + '[[expect]]\ntag = "y"\nfrom = 1\novershoot = 20')
    assert found(result)["overshoot"] == pytest.approx(100 * math.exp(-math.pi / 3**0.5), abs=0.01)


@pytest.mark.parametrize(
    ("model", "keys", "remark"),
    [
        ("1/(20*s+1)", "from = 1\nsettling_time = 100", "does not settle"),
        ("1/(s+1)", "settling_time = 100", "no step at `from`"),
        ("1/(s+1)", "overshoot = 100", "no step at `from`"),
        ("1/(0.001*s-1)", "travel = 1e20", "not a number"),
        ("1/(0.01*s-1)", "iae = 1e20", "ran away"),
    ],
)
def test_what_cannot_be_measured_fails(tmp_path, model, keys, remark):
    text = OPEN.format(model=model, duration=3) + f'[[expect]]\ntag = "y"\n{keys}'
    (verdict,) = simulated(tmp_path, text).verdicts
    assert (verdict.passed, verdict.measured) == (False, remark)


def test_a_window_ends_before_what_happens_at_its_end(tmp_path):
    text = OPEN.format(model="1/(s+1)", duration=2)
    text += '[[expect]]\ntag = "y"\nuntil = 1\nmax_error = 0\n'
    text += '[[expect]]\ntag = "u"\nfrom = 1\ntravel = 10'
    assert found(simulated(tmp_path, text)) == {"max_error": 0, "travel": 10}


def test_a_ramp_and_an_event_that_cuts_it_short(tmp_path):
    events = "{ at = 2, set.gain = 3, over = 10 }, { at = 8, set.gain = 1, over = 0.25 }"
    trace = simulated(tmp_path, f"{SOPDT}events = [{events}]").trial.trace()
    assert trace["gain"][[20, 45, 79, 83, 200]] == pytest.approx([1, 1.5, 2.18, 1, 1])


def test_mode_output_and_setpoint_of_a_loop(tmp_path):
    text = f"""{SOPDT}
        loops.LIC-601.setpoint = 50
        events = [
            {{ at = 1, loop = "LIC-601", mode = "Manual", output = 52 }},
            {{ at = 10, loop = "LIC-601", mode = "auto", setpoint = 51 }},
        ]
    """
    trace = simulated(tmp_path, text).trial.trace()
    assert modes(trace, 0.9, 1, 10) == ["auto", "manual", "auto"]
    assert list(trace["valve"][[9, 10, 100]]) == [50, 52, 52]
    assert list(trace["LIC-601.setpoint"][[99, 100]]) == [50, 51]


@pytest.mark.parametrize(
    "fault",
    [
        *(f'fault = "{kind}", tag = "level"' for kind in ("nan", "bad", "missing")),
        *(f'fault = "{kind}"' for kind in ("dropped", "silent", "slow")),
    ],
)
def test_the_loop_holds_through_a_fault_and_resumes(tmp_path, fault):
    events = f"{{ at = 1, set.level_setpoint = 52 }}, {{ at = 2, for = 3, {fault} }}"
    trace = simulated(tmp_path, f"{SOPDT}events = [{events}]").trial.trace()
    assert modes(trace, 1.9, 2, 4.9, 5) == ["auto", "fault", "fault", "auto"]
    assert np.ptp(trace["valve"][19:51]) == 0


def test_a_slow_link_that_answers_in_time_costs_ticks(tmp_path):
    events = '{ at = 1, set.level_setpoint = 52 }, { at = 1, fault = "slow", delay = 0.25 }'
    trace = simulated(tmp_path, f"{SOPDT}events = [{events}]").trial.trace()
    assert list(np.flatnonzero(np.diff(trace["valve"]))[:3] + 1) == [13, 18, 23]
    assert modes(trace, 10) == ["auto"]


def test_a_fault_of_the_other_link_goes_unnoticed(tmp_path):
    text = SOPDT + 'events = [{ at = 1, fault = "dropped", link = "opcua" }]'
    assert modes(simulated(tmp_path, text).trial.trace(), 10) == ["auto"]


def test_a_stuck_sensor_is_judged_by_the_truth(tmp_path):
    text = f"""{SOPDT}
        events = [{{ at = 1, fault = "stuck", tag = "level" }}, {{ at = 2, set.valve_disturbance = 9 }}]
        expect = [{{ tag = "level", max_error = 1 }}, {{ tag = "level.reading", travel = 0 }}]
    """
    assert [each.passed for each in simulated(tmp_path, text).verdicts] == [False, True]


def test_the_checks_of_a_tag_run_in_plant_time(tmp_path):
    tag = 'device = "sim", type = "float32", range = [0, 100]'
    text = f"""{SOPDT}
        instruments.level.noise = 0.01
        loops.LIC-601.pv = {{ {tag}, address = "30501", frozen_after = "2s" }}
        loops.LIC-601.out = {{ {tag}, address = "40501", deadband = 3 }}
        events = [{{ at = 1, set.level_setpoint = 52 }}, {{ at = 9, fault = "stuck", tag = "level" }}]
    """
    trace = simulated(tmp_path, text).trial.trace()
    assert modes(trace, 10.9, 11.2) == ["auto", "fault"]
    moves = abs(np.diff(trace["valve"][:90]))
    assert moves[moves > 0].min() > 3


def test_an_own_plant_of_two_loops_from_matrices(tmp_path):
    (tmp_path / "tanks.toml").write_text("""
        a = [[-1, 0], [1, -0.5]]
        b = [[2, 0], [0, 1]]
        c = [[1, 0], [0, 1]]
        d = [[0, 0.25], [0, 0]]
        dead_time = "150ms"
        inputs.pump = { range = [0, 10], initial = 2 }
        inputs.drain = {}
        outputs.upper = { unit = "m", initial = 1 }
        outputs.lower = { initial = 3 }
    """)
    loop = 'action = "reverse", mode = "auto", controller = { kind = "pid", kp = 0.2, ki = 0.2 }'
    text = f"""
        plant = "tanks.toml"
        duration = 60
        loops.A = {{ period = 0.2, pv = "upper", out = "pump", setpoint = 2, {loop} }}
        loops.B = {{ period = 0.3, pv = "lower", out = "drain", setpoint = 3, {loop} }}
    """
    result = simulated(tmp_path, text)
    trace = result.trial.trace()
    pump, drain = np.linalg.solve([[2, 0.25], [4, 2]], [1, 0])
    assert result.trial.period == 0.1
    assert (trace["pump"][-1], trace["drain"][-1]) == pytest.approx(
        (2 + pump, 50 + drain), abs=1e-3
    )
