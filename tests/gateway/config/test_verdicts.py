"""Configured loops against their models."""

import math
import subprocess
import sys
from dataclasses import replace

import pytest

from controllers import Action, Fopid, Schedule, SmithPredictor, parse_model
from controllers.laws.elements import PvFilter
from gateway.config.soundness import findings
from gateway.config.verdicts import judge_loop
from gateway.workbench.starter.template import starter_config
from tests.support.banks import loop
from tests.support.papers import SPRAY, SUPERHEATER
from tests.support.virtual import load_text

FLOW, TEMPERATURE = Fopid(50, 10, 20, 0.9, 0.8), Fopid(30, 40, 10, 0.9, 0.5)


@pytest.mark.parametrize(
    ("law", "period", "stable"),
    [
        (FLOW, 0.1, False),
        (FLOW, 0.01, False),
        (replace(FLOW, tf=0.02), 0.001, True),
        (TEMPERATURE, 0.1, False),
        (TEMPERATURE, 0.01, True),
        (Fopid(1, 0.1, 1, 0.99, 0.99), 0.01, True),
    ],
)
def test_the_turbines_tunings(law, period, stable):
    assert judge_loop(loop(law, period=period), "1/s").stable is stable


def test_the_inner_spray_loop_at_half_load_fails_at_200_ms():
    inner = loop(Fopid(0.07), period=0.2, action=Action.DIRECT)
    verdict = judge_loop(inner, SPRAY[50])
    assert verdict.stable is False
    assert verdict.reason.startswith("the loop is unstable at a period of 200ms: ")
    assert verdict.margins.gain < 1
    assert judge_loop(replace(inner, period=0.1), SPRAY[50]).stable
    assert judge_loop(inner, SPRAY[70]).stable


def test_the_wrong_action_is_named():
    assert "check the action" in judge_loop(loop(Fopid(0.01, 0.001)), SPRAY[100]).reason


def test_the_starter_configuration_is_stable(tmp_path):
    loops = {each.name: each for each in load_text(tmp_path, starter_config()).loops}
    assert judge_loop(loops["FIC-101"], "1/s").stable
    assert judge_loop(loops["TIC-101"], "1/s").stable
    assert judge_loop(loops["TIC-201"], [f"{model}/100" for model in SPRAY.values()]).stable
    assert all(judge_loop(loops["TIC-202"], model).stable for model in SUPERHEATER.values())


def test_each_point_of_a_schedule_is_judged():
    # An integrator under kp is stable while kp·h < 2.
    scheduled = loop(Fopid(1), schedule=Schedule("load", [0, 50, 100], kp=[1, 21, 2]))
    assert "with load at 50:" in judge_loop(scheduled, "1/s").reason
    verdict = judge_loop(scheduled, ["1/s", "0.5/s", "1/s"])
    assert verdict.stable
    assert verdict.margins.gain == pytest.approx(20 / 10.5, rel=1e-4)
    with pytest.raises(ValueError, match="one for each point"):
        judge_loop(scheduled, ["1/s", "1/s"])


@pytest.mark.parametrize(
    ("model", "cause"), [("s+1", "improper"), ("1/(1e-12*s^2+1e-9*s+1)", "resonates")]
)
def test_what_cannot_be_decided_says_so(model, cause):
    verdict = judge_loop(loop(Fopid(0.1, 0.1)), model)
    assert verdict.stable is None
    assert "cannot be judged" in verdict.reason
    assert cause in verdict.reason


def test_the_elements_count():
    # An integrator under kp is stable while kp·h < 2, and with a filter of weight w while
    # kp·h < 4/w - 2.
    quick = loop(Fopid(25))
    assert judge_loop(quick, "1/s").stable is False
    verdict = judge_loop(quick, "1/s", [PvFilter(0.1 / math.log(2))])
    assert verdict.margins.gain == pytest.approx(6 / 2.5, rel=1e-4)


def test_a_warning_at_any_point_of_a_schedule_is_shown_and_is_no_error():
    pipe = "exp(-30*s)/(10*s+1)"
    smith = [SmithPredictor(parse_model(pipe))]
    schedule = Schedule("load", [0, 100], kp=[0.5, 4], ki=[0.05, 0.4])
    judged = {
        "calm": judge_loop(loop(Fopid(0.5, 0.05), period=1), pipe, smith),
        "bold": judge_loop(loop(Fopid(0.5, 0.05), period=1, schedule=schedule), pipe, smith),
    }
    (warning,) = findings(judged, {})
    assert not warning.is_unstable
    assert str(warning).startswith(
        "loops.bold.controller: the loop is stable on its model with load at 100, but an error"
    )


def test_the_scan_process_gets_no_heavy_library_by_it():
    script = "import sys, gateway.config.systems; print({'scipy', 'matplotlib'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
