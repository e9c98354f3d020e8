"""Long tables of weighted values keep their digits, in plain doubles."""

import math

import numpy as np
import pytest

from engine.arrays import EPSILON, running_sums
from engine.distributions.discrete import Discrete

ROWS = 500_000


@pytest.mark.parametrize("kind", ["equal", "rising", "falling", "uneven"])
def test_running_sums_are_the_exact_ones_rounded(kind):
    size = ROWS // 5
    terms = {
        "equal": np.full(size, 0.1),
        "rising": np.logspace(-300, 0, size),
        "falling": np.logspace(0, -30, size),
        "uneven": np.random.default_rng(1).lognormal(0, 4, size),
    }[kind]
    sums, counts = running_sums(terms), [1, 2, 77, size // 3, size]
    exact = [math.fsum(terms[:count].tolist()) for count in counts]
    assert sums[np.subtract(counts, 1)] == pytest.approx(exact, rel=2 * EPSILON, abs=0)
    assert (np.diff(sums) >= 0).all()


def test_equal_weights_give_the_quantiles_that_no_weights_do():
    """Plain sums of these drift by 1e-11, and so take the next row at 932 of the 999 steps."""
    values, tails = np.arange(ROWS), np.arange(1, 1000) / 1000
    expected = ROWS - 1 - ROWS // 1000 * np.arange(1, 1000)
    assert np.array_equal(Discrete(values, np.ones(ROWS)).isf(tails), expected)
