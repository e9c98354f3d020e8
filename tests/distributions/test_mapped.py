"""A loss seen through a polyline, against a plain sum over its quantiles."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from engine.distributions.families import GeneralizedPareto, Normal
from engine.distributions.mapped import Mapped, Pieces, Polyline

KINKS = np.array([-2.0, 1.0, 4.0])
LOSSES = stats.norm.ppf((np.arange(400_000) + 0.5) / 400_000, 2, 3)


def plainly(slopes, x):
    hinges = np.maximum(x[:, None] - KINKS, 0) - np.maximum(-KINKS, 0)
    return slopes[0] * x + hinges @ np.diff(slopes)


@pytest.mark.parametrize("slopes", [(0, 1, 0, 0.5), (1, 0, 2, 0), (0.3, 1, 0.2, 1)])
def test_a_rising_function_of_a_loss(slopes):
    loss, amounts = (
        Mapped(Normal(2, 3), Polyline(KINKS, np.array(slopes, float))),
        plainly(slopes, LOSSES),
    )
    points = np.array([-5, -2, -0.5, 0, 1, 3.3, 6, 9])
    assert loss.sf(points) == approx((amounts[:, None] > points + 1e-12).mean(axis=0), abs=1e-5)
    limited = np.minimum(amounts[:, None], points).mean(axis=0)
    assert loss.limited_mean(points) == approx(limited, abs=1e-4)
    assert loss.moments[:2] == approx((amounts.mean(), amounts.var()), rel=1e-4)
    for value, mass in zip(*loss.atoms(), strict=True):
        assert mass == approx(np.isclose(amounts, value, 0, 1e-12).mean(), abs=1e-5)


def test_moments_need_no_rise_and_keep_a_heavy_tail():
    slopes = (1.0, -1.0, 0.5, -2.0)
    amounts, function = plainly(slopes, LOSSES), Polyline(KINKS, np.array(slopes))
    found = Pieces(Normal(2, 3), KINKS).moments(function)
    assert found[:2] == approx((amounts.mean(), amounts.var()), rel=1e-4)
    excess = Polyline(np.array([9.0]), np.array([0.0, 1.0]))
    mean, variance, _ = Pieces(GeneralizedPareto.pareto(2.1, 1), excess.kinks).moments(excess)
    assert (mean, variance + mean**2) == approx(
        (10**-1.1 / 1.1, 2 * 10**-0.1 / 1.1 / 0.1), rel=1e-9
    )
