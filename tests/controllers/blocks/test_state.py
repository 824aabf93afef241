"""Every block declares all of its state."""

import pickle

import numpy as np
import pytest

from controllers import (
    Bank,
    Curve,
    Decoupler,
    Feedforward,
    Fopid,
    InvertedDecoupler,
    InvertedDecoupling,
    Limits,
    Mode,
    Output,
    ProcessMatrix,
    Pulse,
    Ratio,
    Selector,
    SmithPredictor,
    Split,
    Splitter,
    parse_model,
    static_decoupling,
)
from controllers.blocks import BLOCKS
from tests.support.banks import PERCENT, loop

LAW = Fopid(1, 0.5, 0.2, 0.8, 0.6)


def plant(dead_time=0.7, name=""):
    """One chain with every kind of block."""
    smith = SmithPredictor(parse_model(f"exp(-{dead_time}*s)/(2*s+1)"))
    ahead = Feedforward("load", 0.2, 0.5, 1.0, dead_time)
    loops = [
        loop(LAW, f"{name}A", out=Output(), predictor=smith, pv_filter=0.4, feedforward=ahead),
        loop(LAW, f"{name}B", out=Output(f"{name}S"), setpoint=1.0, ratio=Ratio("load"), gap=0.3),
        loop(LAW, f"{name}C", out=Output(f"{name}S"), setpoint=None, mode=Mode.CASCADE),
        loop(LAW, f"{name}E", pv="B.pv", out=Output(f"{name}W", Limits(0, 100, 9))),
    ]
    lagged = [f"0.4*exp(-{dead_time}*s)/(s^2+s+1)", f"exp(-{dead_time / 2}*s)/(3*s+1)"]
    process = ProcessMatrix.parse([["exp(-0.2*s)/(s+1)", "0.3/(2*s+1)"], lagged])
    valve = Output(f"{name}V", Limits(0, 100, 30), curve=Curve([0, 50, 100], [0, 20, 100]))
    coil = Output(f"{name}coil", pulse=Pulse(2, 0.2), echo_tolerance=2, echo_delay=1)
    splits = [Split(valve, (0, 60), (100, 0)), Split(coil, (10, 100), (0, 100))]
    outs = [Output(f"{name}C", PERCENT)]
    return loops, [
        Decoupler(f"{name}D", static_decoupling([[2]]), [f"{name}A"], outs),
        InvertedDecoupler(f"{name}I", InvertedDecoupling(process), [f"{name}C", f"{name}E"]),
        Selector(f"{name}S", Output(f"{name}R")),
        Splitter(f"{name}R", splits),
    ]


def writes(successor):
    draw, bank, written = np.random.default_rng(3), Bank(*plant()), []
    names = [*bank.graph.index]
    signals = {"V": 30.0, "coil": 0.0, "xV": 30.0, "xcoil": 0.0}
    for tick in range(200):
        for number, name in enumerate(("A.pv", "B.pv", "C.pv", "load")):
            signals[name] = 50 + 3 * np.sin(tick / (9 + 4 * number)) + draw.normal(0, 0.2)
            if 0 <= tick - 40 * (number + 1) < 6:
                signals[name] = np.nan
        outputs = bank.step([signals.get(name, 50.0) for name in bank.inputs])
        named = dict(zip(bank.outputs, outputs.tolist(), strict=True))
        signals |= {name: value for name, value in named.items() if value == value}
        written.append([named["V"], named["coil"], named["W"]])
        bank = successor(bank, names, tick)
    return np.array(written)


def test_the_chain_has_every_kind():
    outlets = Bank(*plant()).graph.outlets
    assert [kind for kind in BLOCKS if not any(map(kind.serves, outlets))] == []


def reloaded(old, names, tick):
    """Every other time beside a neighbour, which shifts the columns and lengthens the tables."""
    if tick % 3:
        return old
    both = [a + b for a, b in zip(plant(2.3, "x"), plant(), strict=True)]
    new = Bank(*(both if tick % 2 else plant()))
    new.take_over(old, names)
    return new


def pickled(old, names, tick):
    return old if tick % 5 else pickle.loads(pickle.dumps(old))


@pytest.mark.parametrize("successor", [reloaded, pickled])
@pytest.mark.slow
def test_a_successor_goes_on_exactly(successor):
    undisturbed = writes(lambda bank, *_: bank)
    assert len(np.unique(undisturbed[:, 0])) > 100
    assert np.nanmax(undisturbed[:, 1]) == 1
    np.testing.assert_allclose(writes(successor), undisturbed, rtol=0, atol=1e-9)
