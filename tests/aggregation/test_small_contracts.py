"""Small candidates beside one normal line, against sums over their numbers of claims."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from tests.asking import ask, book, capital, claims, discrete, gamma, normal

PRICING = {"risk_free_rate": 0.03, "target_return": 0.1}


def quoted(portfolio, criterion, candidate):
    offers = [candidate | {"name": "offer"}]
    answer = ask(
        "/quote", portfolio=portfolio, criterion=criterion, pricing=PRICING, candidates=offers
    )
    return answer.candidates[0]


@pytest.mark.parametrize("measure", ["var", "tvar"])
@pytest.mark.parametrize(("mean", "shape", "scale"), [(0.02, 0.5, 300), (2, 3, 40), (1e-4, 1, 9e3)])
def test_a_small_contract_with_continuous_claims_has_its_cornish_fisher_marginal(
    measure, mean, shape, scale
):
    """Two tied normals add up to a normal. The first term left out is below 1e-6 of the figure."""
    lines = {"loss": normal(5e7, 3e6)}, {"loss": normal(2e7, 2e6)}
    copula = {"family": "gaussian", "correlation": 0.25, "lines": ["a", "b"]}
    portfolio = book(*lines, copula=copula)
    spread, z = 4e6, stats.norm.isf(0.01)
    k2, k3, k4 = (mean * special.poch(shape, k) * (scale / spread) ** k for k in (2, 3, 4))
    terms = [z, z * z - 1, z**3 - 3 * z]
    if measure == "tvar":
        terms = stats.norm.pdf(z) / 0.01 * np.array([1, z, z * z - 1])
    exact = spread * np.dot([k2 / 2, k3 / 6, k4 / 24], terms)
    criterion = {"measure": measure, "level": 0.99}
    found = quoted(portfolio, criterion, claims(mean, gamma(shape, scale)))
    assert abs(found.marginal_capital - exact) <= found.error <= 1e-12 * 7e7


@pytest.mark.parametrize("contagion", [0, 0.5])
def test_the_far_tail_of_a_few_fixed_claims_settles_a_level_on_a_step(contagion):
    counts = np.arange(400)
    law = stats.nbinom(2, 1 / 1.15) if contagion else stats.poisson(0.3)

    def excess(x):
        left = x - 900 * counts
        over = special.logsumexp(law.logpmf(counts) + stats.norm.logsf(left, 5000, 200))
        under = special.logsumexp(law.logpmf(counts) + stats.norm.logcdf(left - 6e4, 5000, 200))
        return np.log(0.98 / 0.02) + over - under

    lines = {"loss": normal(5000, 200)}, {"loss": discrete([0, 6e4], [0.98, 0.02])}
    portfolio = book(*lines, claims(0.3, discrete([900]), contagion))
    found = capital(portfolio, {"measure": "var", "level": 0.98})
    exact = optimize.brentq(excess, 5000, 65000, xtol=1e-9)
    assert abs(found.assets - exact) <= found.error <= 1e-7 * exact


def test_a_small_candidate_beside_a_group_with_a_rare_storm_is_exact():
    """Given the factor and the storms, the book is gamma claims in Poisson number. Over a gamma
    factor the two counts are a negative binomial and, given it, another."""
    storms, counts = np.arange(6)[:, None], np.arange(1, 30_000)
    masses = stats.nbinom.pmf(storms, 25, 25 / 25.01)
    masses = masses * stats.nbinom.pmf(counts, 25 + storms, 25.01 / 5025.01)

    def quantile(chance):
        def excess(x):
            without, hit = (
                special.gammaincc(counts, (x - 2e4 * storms - k).clip(0)) for k in (0, 9)
            )
            return (masses * (without + chance * (hit - without))).sum() - 0.05

        return optimize.newton(excess, 6800, x1=6900, tol=1e-9)

    exact = quantile(0.001) - quantile(0) - 0.009
    lines = claims(5000, gamma(1, 1), group="g"), claims(0.01, discrete([2e4]), group="g")
    portfolio = book(*lines, groups={"g": {"family": "gamma", "variance": 0.04}})
    offer = {"loss": discrete([0, 9], [0.999, 0.001])}
    found = quoted(portfolio, {"measure": "var", "level": 0.95}, offer)
    assert abs(found.marginal_capital - exact) <= found.error <= 5e-4 * exact


def test_a_small_contract_at_the_start_of_a_pareto_is_not_taken_for_a_few_nodes():
    """The quantile lies a few of its claims past the total loss, where the density jumps."""
    pareto, counts = stats.lomax(2.5, scale=300), np.arange(1, 15)

    def excess(x, mean):
        def passing(y):
            return 0.98 * pareto.sf(x - y) + 0.02 * pareto.sf(x - y - 5000)

        def with_claims(y):
            return passing(y) * (stats.poisson.pmf(counts, mean) @ stats.gamma.pdf(y, counts))

        some = integrate.quad(with_claims, 0, 60, points=[x - 5000], epsabs=1e-15)[0] if mean else 0
        return np.exp(-mean) * passing(0) + some - 0.02

    without, joined = (optimize.brentq(excess, 5001, 5010, (mean,)) for mean in (0, 0.2))
    lines = (
        {"loss": {"family": "pareto", "shape": 2.5, "scale": 300}},
        {"loss": discrete([0, 5000], [0.98, 0.02])},
    )
    found = quoted(book(*lines), {"measure": "var", "level": 0.98}, claims(0.2, gamma(1, 1)))
    exact = joined - without - 0.2
    assert abs(found.marginal_capital - exact) <= found.error <= 1e-3 * abs(exact)
