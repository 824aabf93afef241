"""The robust search, from the command to the simulated superheater."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from controllers import Action, Bank, Fopid, Limits, Loop, Mode, Output, parse_model, tuning
from controllers.analysis import ClosedLoop, judge, step_figures
from gateway.cli import app
from gateway.config.controller_tables import law_of
from sim_plants import Superheater
from tests.support.papers import SUPERHEATER, sopdt

INNER_PERIOD = 0.05  # the thesis's inner loop is unstable at half load from 0.17 s


def simulate(law, steps):
    """The outlet's response to each (load, step), as a share of the step, once a second."""
    plants, loops = [Superheater(load) for load, _ in steps], []
    for n in range(len(plants)):
        valve, inner = Output(f"{n}:spray_valve", Limits(0, 100)), Output(f"inner{n}")
        loops += [
            Loop(
                f"outer{n}",
                1.0,
                law,
                Action.REVERSE,
                f"{n}:outlet_temperature",
                inner,
                540.0,
                Mode.AUTO,
            ),
            Loop(
                f"inner{n}",
                INNER_PERIOD,
                Fopid(7),
                Action.DIRECT,
                f"{n}:inlet_temperature",
                valve,
                None,
                Mode.CASCADE,
            ),
        ]
    bank, outlets = Bank(loops), []
    reads, writes = (
        [(plants[int(name[0])], name[2:]) for name in names]
        for names in (bank.inputs, bank.outputs)
    )
    for tick in range(-40, 16_000):
        if tick == 0:
            for n, (_, size) in enumerate(steps):
                bank.set_setpoint(f"outer{n}", 540 + size)
        if tick >= 0 and tick % 20 == 0:
            outlets.append([plant.values["outlet_temperature"] - 540 for plant in plants])
        outputs = bank.step([plant.values[name] for plant, name in reads])
        for (plant, name), value in zip(writes, outputs, strict=True):
            plant.write(name, float(value))
        for plant in plants:
            plant.advance(INNER_PERIOD)
    return np.transpose(outlets) / np.array(steps)[:, 1:]


@pytest.mark.figure
@pytest.mark.slow
def test_one_pid_settles_the_superheater_within_450_s_at_every_load():
    models = [word for text in SUPERHEATER.values() for word in ("--model", text)]
    limits = ["--ms", "2", "--overshoot", "2", "--hf-gain", "10"]
    result = CliRunner().invoke(
        app, ["tune", "robust", *models, *limits, "--period", "1s", "--json"]
    )
    assert result.exit_code == 0
    found = json.loads(result.stdout)
    law = law_of(found["controller"])

    s = 1j * np.geomspace(1e-4, 3, 5000)
    feedback = law.kp + law.ki / s + law.kd * s / (law.tf * s + 1)
    assert law.kp + law.kd / law.tf <= 10
    for text in SUPERHEATER.values():
        assert abs(1 / (1 + feedback * parse_model(text)(s) * np.exp(-s / 2))).max() <= 2

    # Downward, since at half load the valve is nearly shut.
    responses = simulate(law, [(load, -1) for load in SUPERHEATER])
    settling = [int(np.flatnonzero(abs(each - 1) > 0.02)[-1] + 1) for each in responses]
    overshoot = 100 * (responses.max(axis=1) - 1)
    print(found["toml"], settling, overshoot.round(2))
    assert max(settling) <= 450
    assert overshoot.max() <= 2
    assert settling == pytest.approx(
        [each["step"]["settling_time"] for each in found["models"]], abs=3
    )


def test_the_search_is_seeded():
    first, again = (tuning.robust([sopdt], period=0.5, seed=3) for _ in range(2))
    assert first == again


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("-0.1*exp(-2*s)/s", {}),
        ("exp(-0.2*s)/(s-1)", {}),
        ("1/s^2", {"period": 0.1}),
        ("exp(-s)", {"period": 0.1, "ms": 1.5, "overshoot": 0.5}),
        ("66.16*exp(-1.93*s)/(12.72*s^0.5+1)", {"fractional": True, "ms": 1.4}),
    ],
)
def test_the_limits_hold_on_other_kinds_of_model(text, options):
    model, period = parse_model(text), options.get("period")
    result = tuning.robust([model], **options)
    assert not result.shortfall
    assert result.details["hf_gain"] <= result.details["hf_gain_limit"]
    assert judge(model, result.law, period, result.action).margins.ms <= options.get("ms", 2)
    step = step_figures(ClosedLoop(model, result.law, period, result.action))
    assert step.overshoot_percent <= options.get("overshoot", 2)


@pytest.mark.slow
@pytest.mark.figure
def test_free_orders_do_no_worse_on_the_superheater():
    models = [parse_model(text) for text in SUPERHEATER.values()]
    settling = []
    for fractional in (False, True):
        law = tuning.robust(models, period=1, fractional=fractional).law
        settling.append(max(step_figures(ClosedLoop(m, law, 1)).settling_time for m in models))
        print(law, settling[-1])
    assert settling[1] <= 1.02 * settling[0]
