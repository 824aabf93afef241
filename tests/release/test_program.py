"""A program as a user of release 0.1.0 wrote it. It must not be adapted to a later release.

The expected values come from the equations in that release's manual.
"""

import math

import numpy as np
import pytest

from controllers import (
    Action,
    Bank,
    Decoupler,
    Fopid,
    Handshake,
    LeadLag,
    Limits,
    Localization,
    Loop,
    Mode,
    Output,
    TransferFunction,
    analysis,
    parse_model,
    static_decoupling,
    tuning,
)
from sim_plants import PLANTS


def flow_loop(law, out, period=0.5):
    return Loop("FIC", period, law, Action.REVERSE, "FT", out, 50.0, Mode.AUTO)


def step(bank, **signals):
    """Gives what is written."""
    writes = bank.step([signals[name] for name in bank.inputs])
    return {name: x for name, x in zip(bank.outputs, writes, strict=True) if not math.isnan(x)}


def test_tune_judge_and_close_a_loop():
    model = parse_model("0.5*exp(-s)/(10*s^2+7*s+1)")
    found = tuning.simc(model, "pi")
    # The half rule shares the lag of 2 s between that of 5 s and the dead time.
    lag, dead_time = 5 + 1, 1 + 1
    kp = lag / (0.5 * 2 * dead_time)
    assert (found.law.kp, found.law.ki) == pytest.approx((kp, kp / lag))
    assert found.action is Action.REVERSE

    s = 1j * np.geomspace(0.01, 10, 20_000)
    open_loop = kp * (1 + 1 / (lag * s)) * 0.5 * np.exp(-s) / (10 * s**2 + 7 * s + 1)
    verdict = analysis.judge(model, found.law, action=found.action)
    assert verdict.stable
    assert verdict.margins.ms == pytest.approx(max(abs(1 / (1 + open_loop))), rel=1e-3)
    assert not analysis.is_stable(model, Fopid(kp=10 * kp, ki=10 * kp / lag), period=0.1)

    plant, valve = PLANTS["sopdt"](), Output("valve", Limits(0, 100))
    bank = Bank([Loop("LIC", 0.2, found.law, found.action, "level", valve, 55.0, Mode.AUTO)])
    for _ in range(600):
        plant.write("valve", step(bank, **plant.values)["valve"])
        plant.advance(bank.period)
    assert plant.values["level"] == pytest.approx(55, abs=0.01)
    assert plant.values["valve"] == pytest.approx(50 + 5 / 0.5, abs=0.02)


@pytest.mark.parametrize(
    ("law", "response"),
    [
        (Fopid(2, 0.5), lambda t: 2 + 0.5 * t),
        (Fopid(2, 0.5, lambda_=0.7), lambda t: 2 + 0.5 * t**0.7 / math.gamma(1.7)),
        (Fopid(kp=2, kd=3, tf=1.5), lambda t: 2 + 3 / 1.5 * math.exp(-t / 1.5)),
        (LeadLag(k=2, lead=5, lag=2), lambda t: 2 + 2 * (5 / 2 - 1) * math.exp(-t / 2)),
        (TransferFunction([3], [4, 1]), lambda t: 3 * (1 - math.exp(-t / 4))),
        # 2·(s + 0.5)²/(s·(s + 1)) is 2 + 0.5/s - 0.5/(s + 1).
        (Localization(c=0.5, k=2, t=1), lambda t: 1.5 + 0.5 * t + 0.5 * math.exp(-t)),
    ],
)
def test_each_law_answers_a_step_of_the_pv(law, response):
    period = 0.02
    bank = Bank([flow_loop(law, Output("FV"), period)])
    valve = step(bank, FT=50, FV=30)["FV"]
    for tick in range(150):
        valve = step(bank, FT=49, FV=valve)["FV"]
        # By Tustin's rule the step lies halfway between two samples.
        if tick >= 10:
            assert valve - 30 == pytest.approx(response((tick + 0.5) * period), abs=0.005)


def test_operate_a_loop():
    handshake = Handshake(granted="granted", ready="ready")
    out = Output("FV", Limits(0, 100, rate=20), on_fault=5.0, handshake=handshake)
    bank = Bank([flow_loop(Fopid(kp=2, ki=0.5), out)])
    assert step(bank, FT=46, FV=30, granted=0) == {"ready": 1}
    assert bank.status("FIC").mode is Mode.TRACKING
    assert step(bank, FT=46, FV=30, granted=1) == {"FV": 30, "ready": 1}
    assert step(bank, FT=46, FV=30, granted=1)["FV"] == pytest.approx(30 + 0.5 * 4 * 0.5)
    assert bank.status("FIC").reason is None

    bank.set_setpoint("FIC", 48)
    assert step(bank, FT=46, FV=31, granted=1)["FV"] == pytest.approx(31 - 2 * 2 + 0.5 * 3 * 0.5)
    assert bank.parts()[:, 0] == pytest.approx([2 * 2, 27.75 - 2 * 2, 0])
    bank.retune("FIC", Fopid(kp=1, ki=2))
    assert step(bank, FT=46, FV=27.75, granted=1)["FV"] == pytest.approx(27.75)
    assert step(bank, FT=46, FV=27.75, granted=1)["FV"] == pytest.approx(27.75 + 2 * 2 * 0.5)

    assert step(bank, FT=math.nan, FV=29.75, granted=1) == {"FV": 29.75 - 20 * 0.5, "ready": 0}
    assert (bank.status("FIC").mode, bank.target("FIC")) == (Mode.FAULT, Mode.AUTO)
    assert "FT" in str(bank.status("FIC").reason)

    with pytest.raises(ValueError, match="manual"):
        bank.set_output("FIC", 25)
    bank.set_mode("FIC", Mode.MANUAL)
    bank.set_output("FIC", 25)
    assert step(bank, FT=46, FV=19.75, granted=1) == {"FV": 25, "ready": 1}
    assert dict(zip(bank.outputs, bank.farewell(), strict=True))["ready"] == 0


def test_a_cascade_passes_its_output_inward():
    outer = Loop("TIC", 0.5, Fopid(kp=3), Action.DIRECT, "TT", Output("FIC"), 80.0, Mode.AUTO)
    inner = Loop("FIC", 0.5, Fopid(kp=2), Action.REVERSE, "FT", Output("FV"), mode=Mode.CASCADE)
    bank = Bank([outer, inner])
    for _ in range(3):
        assert step(bank, TT=80, FT=10, FV=30) == {"FV": 30}
    assert step(bank, TT=81, FT=10, FV=30) == {"FV": pytest.approx(30 + 3 * 2)}


def test_a_decoupler_moves_one_measurement_alone():
    gain = np.array([[0.6, -0.4], [0.2, 0.2]])
    loops = [
        Loop(name, 1.0, Fopid(kp=2), Action.REVERSE, f"{name}T", setpoint=50.0, mode=Mode.AUTO)
        for name in "TF"
    ]
    blend = Decoupler("blend", static_decoupling(gain), ["T", "F"], [Output("A"), Output("B")])
    bank = Bank(loops, [blend])
    assert step(bank, TT=50, FT=50, A=30, B=40) == {"A": 30, "B": 40}
    moved = step(bank, TT=49, FT=50, A=30, B=40)
    assert gain @ [moved["A"] - 30, moved["B"] - 40] == pytest.approx([2, 0])
