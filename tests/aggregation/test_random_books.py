"""Random books of every kind: the stated error covers a tighter answer and a simulation."""

import pytest

from benchmarks.hunt import comparisons

CHECKS = {
    "tighter": ({"tolerance": 1e-7}, 1.0),
    "simulated": ({"method": "simulation", "scenarios": 2**16, "seed": 1}, 2.5),
}
QUICK_SEEDS = [8, 11, 12, 17, 18, 19, 20, 22, 24, 25, 26, 28, 29, 30, 33, 34]


@pytest.mark.parametrize("seed", QUICK_SEEDS)
def test_the_error_covers_the_difference(seed):
    found = list(comparisons(seed, CHECKS))
    assert found
    assert [comparison for comparison in found if comparison.is_miss] == []
