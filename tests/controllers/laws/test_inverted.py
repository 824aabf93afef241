import itertools

import numpy as np
import pytest

from controllers import InvertedDecoupling, ProcessMatrix, parse_model

COLUMN = [
    ["12.8*exp(-60*s)/(1002*s+1)", "-18.9*exp(-180*s)/(1260*s+1)"],
    ["6.6*exp(-420*s)/(654*s+1)", "-19.4*exp(-180*s)/(864*s+1)"],
]
AXIS = 1j * np.geomspace(1e-3, 1, 20)


def decoupling(rows, **options):
    return InvertedDecoupling(ProcessMatrix.parse(rows), **options)


def one_way(own, cross, **options):
    return decoupling([[own, cross], ["0", "1/(s+1)"]], **options)


def with_dead_times(times):
    gains = 0.1 + 0.9 * np.eye(len(times))
    rows = zip(gains, times, strict=True)
    return decoupling(
        [[f"{k}*exp(-{t}*s)/(9*s+1)" for k, t in zip(*row, strict=True)] for row in rows]
    )


def test_the_columns_elements_are_those_of_the_paper():
    realised = decoupling(COLUMN).realise(6)
    d12 = parse_model("1.4766*(1002*s+1)*exp(-120*s)/(1260*s+1)")
    d21 = parse_model("0.3402*(864*s+1)*exp(-240*s)/(654*s+1)")
    assert realised.elements[0, 1](AXIS) == pytest.approx(d12(AXIS), rel=1e-4)
    assert realised.elements[1, 0](AXIS) == pytest.approx(d21(AXIS), rel=1e-4)
    assert (realised.input_delays, realised.lag, realised.notes) == ((0, 0), None, [])
    assert decoupling(COLUMN).longest_delay(6) == 240


@pytest.mark.parametrize(
    ("own", "cross", "left"),
    [
        ("2/(s*(5*s+1))", "3/s", "-1.5*(5*s+1)/(0.5*s+1)"),
        ("2*(1-4*s)/((5*s+1)*(s+1))", "(1-4*s)/((5*s+1)*(2*s+1))", "-0.5*(s+1)/(2*s+1)"),
        ("1/(3*s+1)^3", "2/((3*s+1)^3*(s+1))", "-2/(s+1)"),
        ("1/(4*s-1)", "2/((4*s-1)*(s+1))", "-2/(s+1)"),
        ("2/(7*s^0.6+1)", "1/(14*s^0.6+2)", "-0.25"),
        ("2/s", "1/(5*s+1)", "-0.5*s/(5*s+1)"),
    ],
)
def test_common_factors_cancel(own, cross, left):
    element, wanted = one_way(own, cross).realise(0.1).elements[0, 1], parse_model(left)
    assert element(AXIS) == pytest.approx(wanted(AXIS), rel=1e-6)
    assert len(element.denominator) == len(wanted.denominator)


@pytest.mark.parametrize(
    ("own", "cross"),
    [
        ("2/(9*s+1)", "exp(-2.3*s)/(4*s+1)"),
        ("2/(9*s+1)", "exp(-0.4*s)/((4*s+1)*(0.01*s+1))"),
        ("2/(9*s+1)", "exp(-3*s)/(25*s^2+2*s+1)"),
        ("2/(9*s^0.7+1)", "exp(-1.5*s)/(4*s^1.3+1)"),
        ("(1-3*s)/(9*s^1.5+1)", "exp(-1.5*s)*(1-3*s)*(s^0.5+1)/(4*s^2.2+5*s+1)/(s+1)"),
    ],
)
def test_the_sampled_element_follows_the_quotient(own, cross):
    s = 1j * np.geomspace(1e-4, 0.5, 30)
    wanted = -parse_model(cross)(s) / parse_model(own)(s)
    assert one_way(own, cross).response(0.25, s)[:, 0, 1] == pytest.approx(wanted, rel=5e-3)


@pytest.mark.parametrize("seed", range(12))
def test_input_delays_leave_the_least_prediction_and_are_the_least_that_do(seed):
    times = np.random.default_rng(seed).uniform(0, 4, (3, 3)).round(1)
    ahead = times.diagonal()[:, None] - times

    def cost(delays):
        n = np.array(delays)
        return np.maximum(ahead + n[:, None] - n, 0).sum().round(6), n.sum()

    best = min(itertools.product(range(10), repeat=3), key=cost)
    realised = with_dead_times(times).realise(1)
    assert cost(realised.input_delays) == cost(best)
    assert any("before its input moves" in note for note in realised.notes) == (cost(best)[0] > 0)
    assert [x.dead_time for x in realised.channels] == pytest.approx(
        times.diagonal() + realised.input_delays
    )


def test_an_improper_element_gets_a_lag_out_of_its_dead_time():
    realised = one_way("1/((20*s+1)*(8*s+1))", "exp(-5*s)/(10*s+1)", lag=2).realise(1)
    wanted = parse_model("-(20*s+1)*(8*s+1)*exp(-3*s)/((10*s+1)*(2*s+1))")
    assert realised.elements[0, 1](AXIS) == pytest.approx(wanted(AXIS))
    assert realised.flaws == [
        "d12 = -g12/g11 is improper. It gets a lag of 2 s, and 2 s less dead time, so the "
        "decoupling is only approximate"
    ]


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ([["0", "1"], ["1", "1"]], 'g11 is "0"'),
        ([["1/(s+1)", "1/s"], ["0", "1/s"]], "d12 = -g12/g11 would integrate"),
        ([["1", "0"], ["1/(s+1)", "(1-2*s)/(s+1)^2"]], "d21 .* g22 has a zero at 0.5 rad/s"),
        ([["1/(s+1)", "1/(s-2)"], ["0", "1"]], "d12 .* g12 has a pole at 2 rad/s"),
        ([["1/(s+1)", "2/(s+1)"], ["1/(s+1)", "2/(s+1)"]], "1 and 2 .* have no solution"),
        ([["1/(s+1)", "2/(s+1)"], ["2/(s+1)", "1/(s+1)"]], "1 and 2 .* could latch"),
        ([["1", "exp(-20000*s)"], ["0", "1"]], "over 10,000 periods"),
    ],
)
def test_what_cannot_run_is_refused_by_name(rows, complaint):
    with pytest.raises(ValueError, match=complaint):
        decoupling(rows).realise(1)
