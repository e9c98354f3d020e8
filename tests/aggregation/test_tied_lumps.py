"""Large lumps that a Gaussian copula ties to a small line, against quadrature over its factor."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from scipy.special import ndtr, ndtri

from tests.asking import TVAR, ask, book, claims, discrete, gamma

RHO, PLANT, CHANCE = 0.35, 7_300_000.0, 0.02
COPULA = {"family": "gaussian", "correlation": RHO}
SMALL = stats.gamma(4, scale=5000)
Z, WEIGHTS = np.polynomial.hermite_e.hermegauss(80)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def given(sf):
    """A probability of passing some amount, at each node of the factor."""
    return ndtr((ndtri(sf) + RHO**0.5 * Z) / (1 - RHO) ** 0.5)


def holds(result, assets):
    assert abs(result.assets - assets) <= result.error <= 1e-5 * result.capital


def small_excess(x):
    """E[(small - x)+] at each node."""
    return integrate.quad_vec(lambda y: given(SMALL.sf(y)), x, 4e5, epsabs=1e-9)[0]


def test_a_total_loss_beside_a_small_line():
    plant = {"loss": discrete([0, PLANT], [1 - CHANCE, CHANCE])}
    portfolio, burnt = book({"loss": gamma(4, 5000)}, plant, copula=COPULA), given(CHANCE) * WEIGHTS
    small = optimize.brentq(lambda y: burnt @ given(SMALL.sf(y)) - 0.01, 1, 1e6, xtol=1e-9)
    small_part = small + burnt @ small_excess(small) / 0.01
    criteria = [{"measure": "var", "level": 0.99}, TVAR]
    answer = ask("/capital", portfolio=portfolio, criteria=criteria)
    holds(answer.results[0], PLANT + small)
    holds(answer.results[1], PLANT + small_part)
    shared = ask("/allocate", portfolio=portfolio, criterion=TVAR, allocation="euler")
    exact = small_part - SMALL.mean(), PLANT * (1 - CHANCE)
    for line, part in zip(shared.lines, exact, strict=True):
        assert abs(line.allocated - part) <= line.error <= 1e-4 * part


def test_a_quantile_just_past_the_limit_of_a_catastrophe():
    """The storm is one exponential claim in a tenth of years, of which 1 in 7 reaches the limit."""
    limit, mean = 4e7, 2e7
    storm = claims(0.1, {"family": "exponential", "mean": mean}, -1, limit=limit)
    portfolio = book({"loss": gamma(4, 5000)}, storm, copula=COPULA)

    def sf(x):
        """Given the factor the small line is its quantile at a normal score of its own."""

        def at(score):
            left = x - SMALL.isf(ndtr(-(RHO**0.5 * Z + (1 - RHO) ** 0.5 * score)))
            return given(0.1 * np.exp(-np.minimum(left, limit) / mean)) * stats.norm.pdf(score)

        first = (-ndtri(SMALL.sf(x - limit)) - RHO**0.5 * Z) / (1 - RHO) ** 0.5
        points, shares = np.polynomial.legendre.leggauss(64)
        low = np.clip(first, -9, 9)
        scores = low + np.outer(points + 1, (9 - low) / 2)
        return shares @ at(scores) * (9 - low) / 2 @ WEIGHTS

    answer = ask("/capital", portfolio=portfolio, criteria=[{"measure": "var", "level": 0.995}])
    assert answer.method == "transform" and not answer.warnings
    holds(answer.results[0], optimize.brentq(lambda x: sf(x) - 0.005, limit + 1e3, limit + 2e5))


@pytest.mark.parametrize("copula", [COPULA, {"family": "gumbel", "theta": 1.4}])
def test_a_level_on_a_step_is_settled_by_the_range_of_the_rest(copula):
    """The claims have no upper bound, so some year without the plant passes any less than it."""
    plant = {"loss": discrete([0, PLANT], [1 - CHANCE, CHANCE])}
    portfolio = book(claims(3, gamma(1, 4000)), plant, copula=copula)
    ruin = {"measure": "ruin", "threshold": CHANCE}
    answer = ask("/allocate", portfolio=portfolio, criterion=ruin, allocation="marginal")
    assert answer.method == "transform" and not answer.warnings
    assert answer.required_capital == pytest.approx(PLANT * (1 - CHANCE) - 12_000, rel=1e-9)
