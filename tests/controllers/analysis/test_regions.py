from dataclasses import replace

import numpy as np
import pytest

from controllers import Action, Fopid, parse_model
from controllers.analysis import DPartition, is_stable
from tests.support.papers import heater, sludge, sopdt


@pytest.mark.parametrize(
    ("law", "printed"),
    [
        (Fopid(0), [(-0.0031698, 0.0000585), (-0.0031590, 0.0057018), (-0.0031588, 0.5701754)]),
        (
            Fopid(0, lambda_=0.7),
            [(-0.0034676, 0.0001309), (-0.0060642, 0.0063993), (-0.0322107, 0.3207212)],
        ),
        (
            Fopid(0, 0, 0.01, 0.7, 0.1),
            [(-0.0119462, 0.0004092), (-0.0167382, 0.0081550), (-0.0456484, 0.3317989)],
        ),
    ],
)
def test_the_sludge_tanks_boundary(law, printed):
    # The printed model has too few digits for the table. At rest the substrate is 200/13.
    exact = replace(sludge, numerator=((2, 2280 / 13), (1, 273.6 / 13), (0, 1.824 / 13)))
    found = np.transpose(DPartition(exact, law).boundary([0.1, 1, 10]))
    assert found == pytest.approx(np.array(printed), abs=5e-8)


@pytest.mark.parametrize(
    ("gains", "stable"),
    [
        ((0.01, 0.01, 0, 1), True),
        ((-0.002, 0.01, 0, 1), True),
        ((-0.005, 0.01, 0, 0.7), True),
        ((-0.02, 0.01, 0.02, 0.7, 0.1), True),
        ((-0.005, 0.01, 0, 1), False),
        ((0.01, -0.001, 0, 1), False),
        ((-0.02, 0.1, 0, 0.7), False),
        ((-0.05, 0.01, 0.02, 0.7, 0.1), False),
    ],
)
def test_the_sludge_tanks_points_and_their_cells(gains, stable):
    law = Fopid(*gains)
    assert is_stable(sludge, law) is stable
    region = DPartition(sludge, law).region(((-0.06, 0.02), (-0.01, 0.11)))
    assert (
        region.stable[abs(region.ki - law.ki).argmin(), abs(region.kp - law.kp).argmin()] == stable
    )


def test_the_region_of_three_lags_is_rouths():
    plane = DPartition(parse_model("-1/(s+1)^3"), Fopid(1, 0.5), action=Action.DIRECT)
    region = plane.region()
    kp, ki = np.meshgrid(region.kp, region.ki)
    routh = (ki > 0) & (9 * ki < (8 - kp) * (1 + kp))
    assert 0.3 < routh.mean() < 0.7, "the window should frame the region"
    assert (region.stable != routh).mean() < 0.005
    assert plane.kp_range() == pytest.approx(np.sort(np.roots([1, -7, -3.5])))
    assert DPartition(parse_model("1/(s+1)^3"), Fopid(1)).kp_range() == pytest.approx((-1, 8))


@pytest.mark.parametrize(
    ("model", "law", "period"),
    [
        (sopdt, Fopid(3, 0.5, 4, 1.2, 0.8), None),
        (heater, Fopid(0.01, 0.01, 0.05, 0.9, 0.5), 0.5),
        (parse_model("1/(s+1)"), Fopid(1, 1), 0.5),
        (parse_model("(s+2)*exp(-s)/(s+1)"), Fopid(0.2, 0.2), None),
        (parse_model("exp(-0.2*s)/(s-1)"), Fopid(3, 1), None),
    ],
)
def test_the_verdict_turns_at_the_ends_of_the_ranges_and_holds_within_cells(model, law, period):
    plane = DPartition(model, law, period)
    for name, (low, high) in (("kp", plane.kp_range()), ("ki", plane.ki_range())):
        tries = low + (high - low) * np.array([-0.01, 0.01, 0.99, 1.01])
        verdicts = [is_stable(model, replace(law, **{name: gain}), period) for gain in tries]
        assert verdicts == [False, True, True, False]
    region = plane.region()
    for row, column in np.random.default_rng(0).integers(2, len(region.kp) - 2, (25, 2)):
        if len(around := np.unique(region.stable[row - 2 : row + 3, column - 2 : column + 3])) == 1:
            there = replace(law, kp=region.kp[column], ki=region.ki[row])
            assert is_stable(model, there, period) == around[0]
