"""The verdict against methods that share no code with it, on seeded random loops."""

from collections import Counter

import numpy as np
import pytest
from scipy import linalg, signal

from controllers import Fopid, ProcessModel, TransferFunction
from controllers.analysis.stability import judge

pytestmark = pytest.mark.figure


def spread(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_plant(rng):
    """Lags, resonances, integrators, unstable poles, and zeros on either side."""
    den = [1.0]
    for _ in range(rng.integers(1, 4)):
        lag, damping = spread(rng, 0.02, 20), spread(rng, 0.003, 1)
        factors = ([lag, 1], [lag**2, 2 * damping * lag, 1], [1, 0], [lag + 1, -1])
        den = np.polymul(den, factors[rng.choice(4, p=[0.55, 0.2, 0.13, 0.12])])
    num = [rng.choice([1, 1, -1]) * spread(rng, 0.05, 5), 1] if rng.random() < 0.3 else [1]
    return np.multiply(num, spread(rng, 0.3, 3)), den


def random_pid(rng, least_tf=0.01):
    kp = spread(rng, 0.03, 5) * rng.choice([1, -1], p=[0.9, 0.1])
    ki, kd = (spread(rng, 0.01, 2) * abs(kp) * (rng.random() < 0.7) for _ in range(2))
    tf = least_tf * spread(rng, 1, 20)
    num, den = np.polyadd(np.multiply(kp, [tf, 1]), [kd, 0]), [tf, 1]
    if ki:
        num, den = np.polyadd(np.polymul(num, [1, 0]), np.multiply(ki, den)), [tf, 1, 0]
    return Fopid(kp, ki, kd, tf=tf), num, den


def agree(cases, count):
    """Each case gives our verdict, and how far right of the axis the oracle's worst pole lies."""
    tally = Counter()
    for seed in range(count):
        verdict, growth = cases(np.random.default_rng(seed))
        if abs(growth) > 1e-5:
            assert verdict is bool(growth < 0), seed
            tally[verdict] += 1
    print(f"{cases.__name__}: {tally[True]} stable and {tally[False]} unstable agree")
    assert tally.total() > 0.97 * count
    assert min(tally[True], tally[False]) > count / 5


def damping_lack(roots):
    return (roots.real / np.maximum(abs(roots), 1e-300)).max()


def roots_of_polynomials(rng):
    (num, den), (law, top, bottom) = random_plant(rng), random_pid(rng)
    roots = np.roots(np.polyadd(np.polymul(num, top), np.polymul(den, bottom)))
    return judge(ProcessModel.from_polynomials(num, den), law).stable, damping_lack(roots)


def matignon(rng):
    """With w = s^(1/10), stable means that no root in w lies within 9° of the positive axis."""

    def in_w(terms):
        coefficients = np.zeros(max(order for order, _ in terms) + 1)
        for order, value in terms:
            coefficients[-1 - order] += value
        return coefficients

    high = int(rng.integers(3, 28))
    den = [(high, spread(rng, 0.1, 10)), (int(rng.integers(1, high)), spread(rng, 0.1, 10))]
    den.append((0, rng.choice([1, 0, -0.3], p=[0.7, 0.15, 0.15])))
    lam, mu = (int(order) for order in rng.integers(2, 19, 2))
    kp, ki, kd = (spread(rng, 0.03, 10) * rng.choice([1, -1], p=[0.85, 0.15]) for _ in range(3))
    closed = np.polyadd(
        in_w([(order + lam, value) for order, value in den]),
        in_w([(lam, kp), (0, ki), (lam + mu, kd)]),
    )
    model = ProcessModel(((0.0, 1.0),), tuple((n / 10, value) for n, value in den if value))
    verdict = judge(model, Fopid(kp, ki, kd, lam / 10, mu / 10)).stable
    return verdict, np.pi / 20 - abs(np.angle(np.roots(closed))).min()


def delay_equation(rng):
    """The spectrum of x' = A·x(t) + B·x(t - L), by Chebyshev collocation of its history."""
    (num, den), (law, top, bottom) = random_plant(rng), random_pid(rng, 0.1)
    den, delay, nodes = np.polymul(den, [0.3, 1]), spread(rng, 0.03, 3), 24
    a, b, c, _ = signal.tf2ss(np.polymul(num, top), np.polymul(den, bottom))
    x = np.cos(np.pi * np.arange(nodes + 1) / nodes)
    weights = np.r_[2, np.ones(nodes - 1), 2] * (-1.0) ** np.arange(nodes + 1)
    slope = np.outer(weights, 1 / weights) / (x[:, None] - x + np.eye(nodes + 1))
    slope = (slope - np.diag(slope.sum(axis=1))) * 2 / delay
    # Only the output's history matters: the first node is the present, the last is L ago.
    matrix = np.block([[a, np.zeros((len(a), nodes - 1)), -b], [slope[1:, :1] @ c, slope[1:, 1:]]])
    verdict = judge(ProcessModel.from_polynomials(num, den, delay), law).stable
    return verdict, damping_lack(np.linalg.eigvals(matrix))


def sampled_state_space(rng):
    """Eigenvalues of the plant held by matrix exponentials, with scipy's Tustin rule."""
    period = spread(rng, 0.03, 2)
    (num, den), (law, top, bottom) = random_plant(rng), random_pid(rng, period / 2)
    if rng.random() < 0.3:
        speed = spread(rng, 0.1, 3) / period
        bottom = np.polymul(bottom, [speed**-2, rng.uniform(-0.1, 1) / speed, 1])
        law = TransferFunction(top, bottom) if speed * period < 1 else None
        if law is None:
            return sampled_state_space(rng)
    whole, part = int(rng.integers(0, 6)), rng.choice([0, rng.random()])
    a, b, c, d = signal.tf2ss(num, den)
    size = len(a)

    def hold(time):
        both = linalg.expm(np.block([[a, b], [np.zeros((1, size + 1))]]) * time)
        return both[:size, :size], both[:size, size:]

    (early, old), (later, new) = hold(part * period), hold((1 - part) * period)
    ca, cb, cc, cd, _ = signal.cont2discrete(signal.tf2ss(top, bottom), period, "bilinear")
    # The state is the plant's, the law's, and the last outputs from the newest back.
    state = np.eye(size + len(ca) + whole + 1)
    x, inner, past = np.split(state, [size, size + len(ca)])
    y = c @ x + d @ past[-1:]
    outputs = np.vstack([cc @ inner - cd @ y, past])
    moved = later @ (early @ x + old @ outputs[-1:]) + new @ outputs[-2:-1]
    radius = abs(np.linalg.eigvals(np.vstack([moved, ca @ inner - cb @ y, outputs[:-1]]))).max()
    model = ProcessModel.from_polynomials(num, den, (whole + part) * period)
    return judge(model, law, period).stable, 100 * np.log(radius)


@pytest.mark.parametrize(
    "oracle", [roots_of_polynomials, matignon, delay_equation, sampled_state_space]
)
def test_the_verdict_agrees(oracle):
    agree(oracle, 130)


@pytest.mark.slow
@pytest.mark.parametrize(
    "oracle", [roots_of_polynomials, matignon, delay_equation, sampled_state_space]
)
def test_the_verdict_agrees_on_many_more(oracle):
    agree(oracle, 500)
