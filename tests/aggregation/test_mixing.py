"""Smooth mixing of lumpy totals, against sums over their listed outcomes."""

from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, optimize, stats

from tests.asking import TVAR, WANG, ask, book, claims, discrete

SUMS, RATES = np.array([31_415.93, 271_828.18, 1_414_213.56]), np.array([0.7, 0.2, 0.05])
COUNTS = np.array(list(product(range(16), range(12), range(9))))
LOSSES, CHANCES = COUNTS * SUMS, stats.poisson.pmf(COUNTS, RATES).prod(axis=1)
LINES = [claims(rate, discrete([amount])) for rate, amount in zip(RATES, SUMS, strict=True)]


class GammaMixed:
    """Outcomes [outcomes, lines] times a gamma factor, whose size-biased law is a gamma too."""

    def __init__(self, losses, chances, variance):
        self.losses, self.chances, self.totals = losses, chances, losses.sum(axis=1)
        self.plain, self.biased = (stats.gamma(1 / variance + k, scale=variance) for k in (0, 1))
        self.mean = chances @ self.totals

    def passing(self, factor, x):
        with np.errstate(divide="ignore"):
            ratio = x / self.totals
        return self.chances * np.where(self.totals < 0, factor.cdf(ratio), factor.sf(ratio))

    def sf(self, x):
        return self.passing(self.plain, x).sum()

    def quantile(self, tail):
        return optimize.brentq(lambda x: self.sf(x) - tail, -1e9, 1e9, xtol=1e-9)

    def tail_means(self, tail):
        return self.passing(self.biased, self.quantile(tail)) @ self.losses / tail


def mixing(variance):
    return {"family": "gamma", "variance": variance}


@pytest.mark.parametrize("variance", [1e-4, 0.004, 0.5])
def test_amounts_with_no_common_unit_need_no_long_series(variance):
    law, portfolio = GammaMixed(LOSSES, CHANCES, variance), book(*LINES, mixing=mixing(variance))
    criteria = [{"measure": "ruin", "threshold": 0.01}, TVAR]
    answer = ask("/capital", portfolio=portfolio, criteria=criteria)
    assert not answer.warnings
    exact = law.quantile(0.01), law.tail_means(0.01).sum()
    for result, assets in zip(answer.results, exact, strict=True):
        assert abs(result.assets - assets) <= result.error < 1e-6 * assets
    shared = ask("/allocate", portfolio=portfolio, criterion=TVAR, allocation="euler")
    for line, part in zip(shared.lines, law.tail_means(0.01) - RATES * SUMS, strict=True):
        assert abs(line.allocated - part) <= line.error < 1e-6 * shared.required_capital


def test_a_distortion_of_a_mixed_staircase():
    law, portfolio = GammaMixed(LOSSES, CHANCES, 0.02), book(*LINES, mixing=mixing(0.02))
    logs = np.linspace(np.log(3e3), np.log(3e7), 401)
    bent = stats.norm.cdf(stats.norm.ppf([law.sf(x) for x in np.exp(logs)]) + WANG["parameter"])
    exact = 3e3 * bent[0] + integrate.simpson(bent * np.exp(logs), x=logs)
    answer = ask("/capital", portfolio=portfolio, criteria=[WANG])
    assert not answer.warnings
    assert abs(answer.results[0].assets - exact) <= answer.results[0].error


@pytest.mark.parametrize("variance", [0.03, 5e-7])
@pytest.mark.parametrize("level", [0.2, 0.95])
def test_a_mixed_table_with_gains(level, variance):
    rows = np.random.default_rng(3).normal(10, 100, (5000, 2))
    law = GammaMixed(rows, np.full(len(rows), 1 / len(rows)), variance)
    portfolio = book(
        *({"scenarios": column.tolist()} for column in rows.T), mixing=mixing(variance)
    )
    criterion = {"measure": "tvar", "level": level}
    answer = ask("/allocate", portfolio=portfolio, criterion=criterion, allocation="euler")
    exact = law.tail_means(1 - level) - rows.mean(axis=0)
    assert [line.allocated for line in answer.lines] == approx(exact, rel=1e-9)
    assert answer.required_capital == approx(exact.sum(), rel=1e-9)
