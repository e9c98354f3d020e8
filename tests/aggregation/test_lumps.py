"""Books of two scales, and levels that fall on a step, against sums written out in full."""

from itertools import pairwise, product

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, optimize, stats

from engine.aggregation.evaluation import Figure, evaluate
from engine.aggregation.numerics import Numerics
from engine.aggregation.variants import Variants
from schemas.portfolio import Portfolio
from tests.asking import (
    RUIN,
    TVAR,
    allocated,
    ask,
    book,
    capital,
    claims,
    discrete,
    gamma,
    lognormal,
)

ROWS = (np.random.default_rng(5).lognormal(14, 1, 100).round(-2) + 1 / 3).tolist()
SECOND, WORST = sorted(ROWS)[-2:]
STEADY = stats.gamma(40_000, scale=50)
HUMPS = book({"loss": gamma(40_000, 50)}, {"loss": discrete([0, 3e7], [0.988, 0.012])})


def covered(result, exact, relative):
    return abs(result.assets - exact) <= result.error <= relative * exact


def test_a_narrow_hump_far_out_has_its_own_tail_mean():
    within = 0.01 / 0.012
    exact = 3e7 + STEADY.mean() * stats.gamma.sf(STEADY.isf(within), 40_001, scale=50) / within
    assert covered(capital(HUMPS, TVAR), exact, 1e-8)


def test_the_table_of_two_humps_is_their_mixture():
    point = 3.2e7
    answer = ask("/aggregate", portfolio=HUMPS, points=[point], probabilities=[0.995])
    low, high = STEADY.isf([1 - 1e-14, 1e-14])
    first, second = (
        0.012 * integrate.quad(lambda x, k=k: (x - 2e6) ** k * STEADY.pdf(x), 2e6, high)[0]
        for k in (1, 2)
    )
    assert low < 2e6
    assert answer.quantiles[0].value == approx(3e7 + STEADY.isf(0.005 / 0.012), rel=1e-9)
    assert answer.table[0].excess_mean == approx(first, rel=1e-6)
    assert answer.table[0].excess_std_dev == approx((second - first**2) ** 0.5, rel=1e-5)


@pytest.mark.parametrize("contagion", [0, 2.0])
def test_a_quantile_does_not_stick_on_a_claim_limit(contagion):
    """Just above the limit, a year passes x with one claim at the limit and the small line's help.

    Of n exponential claims, those below the limit and their sum are written out: one alone never
    passes x unaided, and two or more are a gamma, less the cases in which one is cut.
    """
    mean, limit, small = 6e7, 5e7, stats.gamma(3, scale=2000)
    counts = stats.nbinom(1 / contagion, 1 / (1 + 0.02 * contagion)) if contagion else None
    chances = (counts or stats.poisson(0.02)).pmf(np.arange(12))
    reached = np.exp(-limit / mean)

    def claims_pass(y):
        if y < limit:
            return chances[1:] @ stats.gamma.sf(y, np.arange(1, 12), scale=mean)
        n = np.arange(2, 12)
        one_cut = stats.gamma.cdf(y - limit, n - 1, scale=mean)
        uncut = stats.gamma.cdf(y, n, scale=mean)
        uncut = uncut - n * reached * stats.gamma.cdf(y - limit, n, scale=mean)
        return chances[2:] @ (1 - uncut - n * reached * one_cut)

    def passes(x):
        ends = [0, x - limit, 2e5]
        return sum(
            integrate.quad(lambda s: small.pdf(s) * claims_pass(x - s), a, b, epsabs=1e-15)[0]
            for a, b in pairwise(ends)
        )

    exact = optimize.brentq(lambda x: passes(x) - 0.005, limit + 1, limit + 1e5)
    storm = claims(0.02, {"family": "exponential", "mean": mean}, contagion, limit=limit)
    result = capital(book(storm, {"loss": gamma(3, 2000)}), {"measure": "var", "level": 0.995})
    assert exact > limit + 1000
    assert covered(result, exact, 1e-5)


@pytest.mark.parametrize("method", ["auto", "simulation"])
@pytest.mark.parametrize(
    ("small", "exact"),
    [
        ({"loss": discrete([0, 300, 900])}, SECOND + 900),
        (claims(4, gamma(1, 500), aggregate_limit=2500), SECOND + 2500),
        (claims(0.7, gamma(1, 500)), WORST),
        (claims(0.7, discrete([500])), WORST),
    ],
    ids=["few values", "capped", "unbounded", "unbounded count"],
)
def test_a_level_on_a_step_is_settled_by_the_range_of_the_rest(small, exact, method):
    """99 rows reach 99% only once the second worst has had all that the small line can add."""
    result = capital(book({"scenarios": ROWS}, small), RUIN, method=method)
    assert result.assets == approx(exact, rel=1e-9)
    assert result.error < 1e-3 * exact


@pytest.mark.parametrize("method", ["auto", "simulation"])
def test_a_step_that_cannot_be_settled_has_an_error_as_wide_as_the_gap(method):
    """With a normal line the two rows' tails balance half way, where both are below 1e-300."""
    small = {"loss": {"family": "normal", "mean": 0, "std_dev": 100}}
    result = capital(book({"scenarios": ROWS}, small), RUIN, method=method)
    assert abs(result.assets - (SECOND + WORST) / 2) <= result.error


def test_claims_with_no_common_unit_are_listed_and_shared_exactly():
    sizes, rates = np.array([1234.567, 98765.4321]), np.array([0.3, 0.1])
    counts = np.array(list(product(range(16), repeat=2)))
    masses = stats.poisson.pmf(counts, rates).prod(axis=1)
    lumps, small = counts @ sizes, stats.gamma(2, scale=10)
    quantile = optimize.brentq(lambda x: masses @ small.sf(x - lumps) - 0.01, 0, 1e6, xtol=1e-9)
    of_lumps = masses * lumps @ small.sf(quantile - lumps) / 0.01 - sizes @ rates
    of_small = 20 * masses @ stats.gamma.sf(quantile - lumps, 3, scale=10) / 0.01 - 20
    lumpy = claims(0.4, discrete(sizes.tolist(), rates.tolist()))
    shared = allocated(book(lumpy, {"loss": gamma(2, 10)}), TVAR, "euler")
    assert shared == approx([of_lumps, of_small], rel=1e-6)


def test_percentile_layers_reach_a_blurred_top_atom():
    """All are at their worst in 2% of years, so that is the TVaR, and every layer is pierced."""
    line = {"loss": gamma(1, 1e3), "aggregate_limit": 500 * 2**0.5}
    lines = [line, line | {"aggregate_limit": 500 * np.pi}, line | {"aggregate_limit": 500 * np.e}]
    answer = ask(
        "/allocate",
        portfolio=book(*lines),
        criterion=TVAR,
        allocation="percentile_layer",
        numerics={"tolerance": 0.01},
    )
    exact = sum(n["aggregate_limit"] + 1e3 * np.expm1(-n["aggregate_limit"] / 1e3) for n in lines)
    assert abs(answer.required_capital - exact) <= answer.error
    assert answer.lines[0].share < answer.lines[2].share < answer.lines[1].share


def test_a_quantile_just_past_an_atom_leaves_it():
    """Given the large loss, the level lies 1% beyond the small line's chance of paying nothing."""
    small = stats.gamma(4, scale=1.5)
    level = 0.99 * 0.03 * small.sf(5)
    lines = (
        {"loss": gamma(4, 1.5), "aggregate_deductible": 5},
        {"loss": discrete([0, 200], [97, 3])},
    )
    result = capital(book(*lines), {"measure": "ruin", "threshold": level})
    assert covered(result, 200 + small.isf(level / 0.03) - 5, 1e-5)


def test_mixing_spreads_a_hump_that_is_narrower_than_its_cells():
    factor = stats.gamma(50, scale=0.02)
    points, weights = np.polynomial.laguerre.laggauss(40)

    def passes(x):
        return 0.03 * weights @ factor.sf(x / (1e6 + 500 * points))

    exact = optimize.brentq(lambda x: passes(x) - 0.002, 1e6, 3e6, xtol=1e-7)
    lines = {"loss": gamma(1, 500)}, {"loss": discrete([0, 1e6], [0.97, 0.03])}
    portfolio = book(*lines, mixing={"family": "gamma", "variance": 0.02})
    assert covered(capital(portfolio, {"measure": "ruin", "threshold": 0.002}), exact, 1e-5)


@pytest.mark.parametrize("rate", [2e-5, 3e-6, 1e-7])
def test_a_rare_contract_beside_a_table_keeps_its_second_claim(rate):
    """The quantile stays on the worst outcome, 1000.001, and any claim passes it."""
    rows, size = [100.0, 300.0, 400.0, 1000.0], 5000.0
    portfolio = book({"scenarios": rows}, {"loss": discrete([0, 0.001])})
    exact = (rate * size + np.expm1(-rate) * (1000.0005 - np.mean(rows))) / 0.1 - rate * size
    quote = ask(
        "/quote",
        portfolio=portfolio,
        criterion={"measure": "tvar", "level": 0.9},
        pricing={"risk_free_rate": 0.02, "target_return": 0.12},
        candidates=[{"name": "new", **claims(rate, discrete([size]))}],
    ).candidates[0]
    assert quote.marginal_capital == pytest.approx(exact, rel=1e-7, abs=1e-10)


@pytest.mark.parametrize(
    "numerics", [{"method": "transform"}, {"method": "simulation"}, {"tolerance": 0.01}], ids=str
)
def test_euler_shares_in_a_gap_do_not_claim_to_know_its_far_tails(numerics):
    """The two worst rows pass and miss the quantile equally often, at scores of z and -z.

    Their densities there are as 1 / y, so the small line's mean is the harmonic one of its two y.
    """
    median, sigma, gap = 10.0, 0.15, 30.0
    fees = {"loss": lognormal(median * np.exp(sigma**2 / 2), np.expm1(sigma**2) ** 0.5)}
    exact = median / np.cosh(np.arcsinh(gap / 2 / median)) - median * np.exp(sigma**2 / 2)
    rows = [*range(0, 1800, 100), 5000.0, 5000.0 + gap]
    line = ask(
        "/allocate",
        portfolio=book({"scenarios": rows}, fees),
        criterion={"measure": "var", "level": 0.95},
        allocation="euler",
        numerics=numerics,
    ).lines[1]
    assert abs(line.allocated - exact) <= line.error < 2 * median


def test_a_marginal_on_a_step_has_the_error_of_both_its_quantiles():
    """In the gap, the chance that `a` falls short above it equals that of its crossing below."""
    a = stats.lognorm(np.log1p(0.0057**2) ** 0.5, scale=5.74 / (1 + 0.0057**2) ** 0.5)
    alone, beside = (
        optimize.brentq(lambda x, w=w, c=c: a.logcdf(x - 95) - a.logsf(x - c) - np.log(w), 95.1, 99)
        for w, c in ((49, 0), (1, 28))
    )
    portfolio = book({"loss": lognormal(5.74, 0.0057)}, {"loss": discrete([0, 95], [98, 2])})
    (quote,) = ask(
        "/quote",
        portfolio=portfolio,
        criterion={"measure": "var", "level": 0.98},
        pricing={"risk_free_rate": 0.03, "target_return": 0.15},
        candidates=[{"name": "c", "loss": discrete([0, 28], [98, 2])}],
    ).candidates
    assert abs(quote.marginal_capital - (beside - alone - 0.56)) <= quote.error


def test_a_step_under_a_copula_is_within_the_error():
    """Some year of claims passes any amount, so 2% ruin needs all of the 2% loss."""
    lines = claims(5.6, gamma(1, 41)), {"loss": discrete([0, 36_000], [98, 2])}
    tied = {"copula": {"family": "gaussian", "correlation": 0.23}}
    candidate = {"name": "c", "loss": discrete([0, 65_000], [989, 11])}
    portfolio = Portfolio.model_validate(book(*lines, candidate, **tied)).resolve()
    variants = Variants.stepping(portfolio.copies, -np.ones(3))

    def question(evaluated):
        return {"assets": Figure(evaluated.measure(variants, lambda total: total.isf(0.02)))}

    answer = evaluate(portfolio, Numerics(), question, variants)
    assert abs(answer.values["assets"][3] - 36_000) <= answer.errors["assets"][3]


@pytest.mark.parametrize(
    ("terms", "exact"),
    [({"aggregate_limit": 9e3}, 9e3 * (1 + 0.03**0.5)), ({}, 6e5 * (1 - 0.03**0.5))],
)
def test_a_level_on_a_step_under_three_point_mixing_is_at_an_end_of_its_gap(terms, exact):
    lines = claims(2, gamma(1, 2000), **terms), {"loss": discrete([0, 6e5], [0.99, 0.01])}
    portfolio = book(*lines, mixing={"family": "three_point", "variance": 0.01})
    assert covered(capital(portfolio, RUIN), exact, 1e-7)
