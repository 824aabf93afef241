"""The verdict on seeded random loops with further elements, against their eigenvalues."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import linalg, signal

from controllers import Fopid, ProcessModel, SmithPredictor
from controllers.analysis import is_stable, judge
from controllers.laws.elements import Delay, PvFilter

pytestmark = pytest.mark.figure


def spread(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def held(system, time):
    a, b = system[:2]
    both = linalg.expm(np.block([[a, b], [np.zeros((1, len(a) + 1))]]) * time)
    return both[:-1, :-1], both[:-1, -1:]


@dataclass(frozen=True)
class Case:
    """Times are in periods of 1 s. The plant is the model, but for its gain, lag and dead time."""

    num: np.ndarray
    den: np.ndarray
    model_delay: float
    law: Fopid
    predicts: bool
    pv_filter: float
    extra_delay: float
    gain: float
    slowness: float
    dead_time: float

    @classmethod
    def random(cls, rng):
        lag, den = spread(rng, 0.3, 30), np.ones(1)
        for _ in range(rng.choice(4, p=[0.08, 0.42, 0.35, 0.15])):
            time = lag * spread(rng, 0.05, 1)
            ringing = [time**2, 2 * spread(rng, 0.05, 1) * time, 1]
            den = np.polymul(den, ringing if rng.random() < 0.25 else [time, 1])
        has_zero = len(den) > 1 and rng.random() < 0.3
        num = np.array([rng.uniform(-0.5, 0.5) * lag, 1] if has_zero else [1.0])
        delay = spread(rng, 0.5, 40)
        delay = math.ceil(delay) if rng.random() < 0.3 else delay
        kp = spread(rng, 0.1, 6) * rng.choice([1, -1], p=[0.95, 0.05])
        ki = kp / (lag * spread(rng, 0.5, 4)) * (rng.random() < 0.9)
        kd = kp * lag * spread(rng, 0.03, 0.3) * (rng.random() < 0.3)
        wrong = rng.random() < 0.5
        return cls(
            num,
            den,
            delay,
            Fopid(kp, ki, kd, tf=spread(rng, 0.6, 5)),
            predicts=rng.random() < 0.85,
            pv_filter=spread(rng, 0.2, 10) * (rng.random() < 0.4),
            extra_delay=spread(rng, 0.1, 4) * (rng.random() < 0.25),
            gain=spread(rng, 0.7, 1.4) if wrong else 1.0,
            slowness=spread(rng, 0.8, 1.25) if wrong else 1.0,
            dead_time=delay * spread(rng, 0.75, 1.3) if wrong else delay,
        )

    @property
    def plant(self):
        return self.gain * self.num, self.den * self.slowness ** np.arange(len(self.den))[::-1]

    def verdict(self):
        model = ProcessModel.from_polynomials(self.num, self.den, self.model_delay)
        elements = [Delay(self.extra_delay), SmithPredictor(model), PvFilter(self.pv_filter)]
        plant = ProcessModel.from_polynomials(*self.plant, self.dead_time)
        return judge(plant, self.law, 1.0, elements=elements[:: 1 if self.predicts else 2])

    def matrices(self):
        """x ← A·x + B·(what the valve gets), and the law's output C·x: the loop cut open."""
        plant, model = signal.tf2ss(*self.plant), signal.tf2ss(self.num, self.den)
        law = self.law
        top, bottom = np.polyadd([law.kp * law.tf, law.kp], [law.kd, 0]), [law.tf, 1]
        if law.ki:
            top = np.polyadd(np.append(top, 0), np.multiply(law.ki, bottom))
            bottom = [*bottom, 0]
        ca, cb, cc, cd, _ = signal.cont2discrete(signal.tf2ss(top, bottom), 1, "bilinear")
        whole, part = divmod(self.dead_time + self.extra_delay, 1)
        back, share = divmod(self.model_delay, 1)
        sizes = [len(plant[0]), len(model[0]), len(ca), 1, 1, int(whole) + 1, int(back) + 1, 1]
        pieces = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        x, copy, inner, filtered, last_output, valves, fasts, valve = pieces
        fasts = np.vstack([model[2] @ copy + model[3] @ last_output, fasts])
        correction = fasts[:1] - (1 - share) * fasts[-2:-1] - share * fasts[-1:]
        pv = plant[2] @ x + plant[3] @ valves[-1:] + self.predicts * correction
        keep = math.exp(-1 / self.pv_filter) if self.pv_filter else 0
        seen = keep * filtered + (1 - keep) * pv
        output, valves = cc @ inner - cd @ seen, np.vstack([valve, valves])
        (early, old), (later, new) = held(plant, part), held(plant, 1 - part)
        decay, drive = held(model, 1)
        rows = np.vstack(
            [
                later @ (early @ x + old @ valves[-1:]) + new @ valves[-2:-1],
                decay @ copy + drive @ output,
                ca @ inner - cb @ seen,
                seen,
                output,
                valves[:-1],
                fasts[:-1],
            ]
        )
        return rows[:, :-1], rows[:, -1:], output[:, :-1]

    def growth(self):
        """Of the closed loop's worst mode, in a period."""
        a, b, c = self.matrices()
        poles = np.linalg.eigvals(a + b @ c)
        if len(self.den) == 1:  # scipy gives a bare gain an idle state, in the plant and the model
            poles = np.delete(poles, abs(poles - 1).argsort()[:2])
        return math.log(max(abs(poles).max(), 1e-9))


def check_ranges(case, tolerance):
    """Stable all through each range, and unstable just outside it. Counts the edges, and those."""
    found = Counter()
    for name, (low, high), unit, slack in (
        ("dead_time", tolerance.dead_time, 1, 0.15),
        ("gain", tolerance.gain, case.gain, 0.002),
    ):
        top = high or 3 * getattr(case, name) / unit
        for value in np.linspace(low * 1.001 + 1e-3, top * 0.999 - 1e-3, 7) if top > low else []:
            assert replace(case, **{name: value * unit}).growth() < 1e-9, (name, value)
        for edge, direction in ((low, -1), (high, 1)):
            if edge:
                beyond = edge + direction * (slack + 0.002 * edge) * np.array([0.03, 0.2, 0.5, 1])
                worst = max(replace(case, **{name: max(v, 0) * unit}).growth() for v in beyond)
                found.update(edges=1, tight=int(worst > 0))
    return found


def agree(seeds, every):
    tally = Counter()
    for seed in seeds:
        case = Case.random(np.random.default_rng(seed))
        verdict, growth = case.verdict(), case.growth()
        if abs(growth) > 1e-7:
            assert verdict.stable is (growth < 0), seed
            tally.update(["stable" if verdict.stable else "unstable"])
        if verdict.tolerance and seed % every == 0:
            tally += check_ranges(case, verdict.tolerance)
    print(dict(tally))
    assert min(tally["stable"], tally["unstable"]) > len(seeds) / 5
    assert tally["tight"] >= 0.98 * tally["edges"] > 0


@pytest.mark.slow
def test_the_verdict_agrees_with_the_eigenvalues():
    agree(range(20), every=3)


@pytest.mark.slow
def test_the_verdict_agrees_on_many_more():
    agree(range(20, 500), every=4)


def test_the_peak_is_that_of_the_loop_broken_at_the_valve():
    cases = [Case.random(np.random.default_rng(seed)) for seed in range(12)]
    stable = [(case, case.verdict()) for case in cases if case.growth() < 0]
    assert len(stable) > 3
    for case, verdict in stable:
        a, b, c = case.matrices()
        # The valve's response to a pulse that is added to it is that of 1/(1 + L).
        closed, state, pulse = a + b @ c, b[:, 0], [1.0]
        for _ in range(2**13):
            pulse.append(c[0] @ state)
            state = closed @ state
        assert verdict.margins.ms == pytest.approx(abs(np.fft.rfft(pulse, 2**17)).max(), rel=5e-3)


@pytest.mark.slow
def test_on_its_exact_model_any_law_is_as_stable_as_without_the_dead_time():
    tally = Counter()
    for seed in range(100):
        rng = np.random.default_rng(seed)
        case, delay = Case.random(rng), round(spread(rng, 50, 3000))
        law = replace(case.law, lambda_=rng.uniform(0.5, 1.6), mu=rng.uniform(0.5, 1.3))
        prompt, model = (ProcessModel.from_polynomials(case.num, case.den, d) for d in (0, delay))
        found = is_stable(model, law, 1.0, elements=[SmithPredictor(model)])
        assert found is is_stable(prompt, law, 1.0), seed
        tally[found] += 1
    print(dict(tally))
    assert min(tally[True], tally[False]) > 20
