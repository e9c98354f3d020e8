"""The transform against series of gamma distributions, Panjer's recursion and closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, optimize, special, stats

from tests.asking import RUIN, TVAR, ask, book, capital, claims, discrete, gamma, lognormal, normal


def gamma_series(counts, chances, shape, scale, tail):
    """The exact quantile and TVaR of a random number of gamma claims."""
    shapes, chances = shape * counts[counts > 0], chances[counts > 0]

    def sf(x):
        return chances @ special.gammaincc(shapes, x / scale)

    var = optimize.brentq(lambda x: sf(x) - tail, 0, 50 * (shapes.max() + 1) * scale, xtol=1e-300)
    return var, chances @ (shapes * scale * special.gammaincc(shapes + 1, var / scale)) / tail


def holds(result, exact, rel=1e-5):
    """Within the tolerance, and within its own stated error but for the reference's rounding."""
    assert result.error <= rel * abs(result.capital)
    assert abs(result.assets - exact) <= result.error + 2e-9 * abs(exact)


def poisson_inverse_gaussian(mean, contagion, most):
    mixing = stats.invgauss(contagion, scale=1 / contagion)
    counts = np.arange(most)
    return integrate.quad_vec(lambda a: stats.poisson.pmf(counts, mean * a) * mixing.pdf(a), 0, 60)[
        0
    ]


N = np.arange(400)
COUNTS = {
    "rare": ({"mean": 0.02}, stats.poisson.pmf(N, 0.02)),
    "poisson": ({"mean": 3}, stats.poisson.pmf(N, 3)),
    "negative binomial": ({"mean": 20, "contagion": 0.25}, stats.nbinom.pmf(N, 4, 1 / 6)),
    "binomial": ({"mean": 6, "contagion": -0.1}, stats.binom.pmf(N, 10, 0.6)),
    "certain": ({"mean": 200, "contagion": -0.005}, 1.0 * (N == 200)),
    "table": (
        {"family": "discrete", "values": [0, 2, 90], "weights": [5, 4, 1]},
        0.5 * (N == 0) + 0.4 * (N == 2) + 0.1 * (N == 90),
    ),
    "zero modified": (
        {"family": "zero_modified", "base": {"mean": 2}, "zero_probability": 0.6},
        0.4 * stats.poisson.pmf(N, 2) / (1 - np.exp(-2)),
    ),
    "inverse gaussian": (
        {"family": "poisson_inverse_gaussian", "mean": 4, "contagion": 0.5},
        poisson_inverse_gaussian(4, 0.5, 400),
    ),
}


@pytest.mark.parametrize("count", COUNTS)
@pytest.mark.parametrize(("shape", "scale"), [(0.3, 1e-6), (2, 50), (400, 1e9)])
def test_every_count_with_gamma_claims(count, shape, scale):
    frequency, chances = COUNTS[count]
    portfolio = book({"frequency": frequency, "severity": gamma(shape, scale)})
    answer = ask("/capital", portfolio=portfolio, criteria=[RUIN, TVAR])
    for result, exact in zip(
        answer.results, gamma_series(N, chances, shape, scale, 0.01), strict=True
    ):
        holds(result, exact)
    moments = ask("/aggregate", portfolio=portfolio, probabilities=[], points=[])
    raw = [chances @ special.poch(shape * N, k) for k in (1, 2, 3)]
    variance = raw[1] - raw[0] ** 2
    assert moments.std_dev == approx(variance**0.5 * scale, rel=1e-7)
    assert moments.skewness == approx(
        (raw[2] - 3 * raw[0] * variance - raw[0] ** 3) / variance**1.5, rel=1e-5
    )


def test_a_million_claims():
    counts = np.arange(990_000, 1_010_000)
    chances = stats.poisson.pmf(counts, 1e6)
    exact = gamma_series(counts, chances / chances.sum(), 0.5, 2000, 0.01)
    for criterion, assets in zip((RUIN, TVAR), exact, strict=True):
        holds(capital(book(claims(1e6, gamma(0.5, 2000))), criterion), assets)


@pytest.mark.parametrize("mean", [0.5, 800, 1e6])
def test_unit_claims_give_the_poisson_staircase(mean):
    p = [0.3, 0.9, 0.995]
    answer = ask("/aggregate", portfolio=book(claims(mean, discrete([0.1]))), probabilities=p)
    assert [q.value for q in answer.quantiles] == approx(stats.poisson.ppf(p, mean) / 10, rel=1e-12)


def test_nearly_equal_claims_leave_ripples_that_a_short_series_would_miss():
    counts = np.arange(600, 1000)
    exact, _ = gamma_series(counts, stats.poisson.pmf(counts, 800), 4e4, 1 / 4e4, 0.01)
    holds(capital(book(claims(800, gamma(4e4, 1 / 4e4))), RUIN), exact)


def test_discrete_claims_agree_with_panjers_recursion():
    sizes, weights, mean = np.array([1, 4, 25]), np.array([0.7, 0.25, 0.05]), 6
    pmf = np.zeros(400)
    pmf[0] = np.exp(-mean)
    for n in range(1, 400):
        pmf[n] = mean / n * (sizes * weights * pmf[n - sizes] * (sizes <= n)).sum()
    points = [0, 3, 24.5, 25, 80]
    line = claims(mean, discrete((sizes * 250).tolist(), weights.tolist()))
    table = ask("/aggregate", portfolio=book(line), points=[250 * x for x in points]).table
    for row, x in zip(table, points, strict=True):
        limited = np.minimum(np.arange(400), x) * 250.0
        assert row.cdf == approx(pmf[: int(x) + 1].sum(), abs=1e-9)
        assert row.limited_mean == approx(pmf @ limited, abs=1e-6)
        assert row.limited_std_dev == approx(
            (pmf @ (limited - pmf @ limited) ** 2) ** 0.5, abs=1e-4
        )


def test_a_limit_is_an_atom_and_the_quantile_sits_on_it():
    line = claims(0.05, {"family": "exponential", "mean": 1e6}, limit=1_234_567.89)
    at_most_limit = np.exp(-0.05) * (1 + 0.05)
    answer = ask(
        "/capital", portfolio=book(line), criteria=[RUIN], assets=[1_234_567.89, 1_234_567]
    )
    assert answer.results[0].assets == approx(1_234_567.89, rel=1e-13)
    on, below = (row.ruin_probability for row in answer.adequacy)
    assert below - on == approx(np.exp(-0.05) * 0.05 * np.exp(-1.23456789), rel=1e-4)
    assert on < 1 - at_most_limit


def test_atoms_with_no_common_unit_are_blurred_and_the_error_says_so():
    portfolio = book(claims(0.3, discrete([np.pi])), claims(0.2, discrete([np.e**2])))
    counts = np.arange(12)
    totals = np.add.outer(counts * np.pi, counts * np.e**2).ravel()
    chances = np.outer(stats.poisson.pmf(counts, 0.3), stats.poisson.pmf(counts, 0.2)).ravel()
    exact = min(x for x in totals if chances[totals > x].sum() <= 0.01)
    answer = ask(
        "/capital",
        portfolio=portfolio,
        criteria=[RUIN],
        assets=[np.pi],
        numerics={"tolerance": 1e-3},
    )
    assert abs(answer.results[0].assets - exact) <= answer.results[0].error < 1e-3 * exact
    row = answer.adequacy[0]
    assert abs(row.ruin_probability - chances[totals > np.pi].sum()) <= row.error


def test_shevchenkos_heavy_tailed_benchmark():
    """Shevchenko (2010): Poisson 100 with lognormal(0, 2) claims has 5853.1 at 99.9%."""
    line = claims(100, {"family": "lognormal", "mu": 0, "sigma": 2})
    assert capital(book(line), {"measure": "var", "level": 0.999}).assets == approx(
        5853.1, abs=0.05
    )


def test_a_sum_of_levy_losses_is_levy_though_it_has_no_mean():
    line = {"loss": {"family": "scipy", "name": "levy"}, "copies": 3}
    p = [0.1, 0.5, 0.99, 0.9999]
    answer = ask("/aggregate", portfolio=book(line), probabilities=p)
    assert [q.value for q in answer.quantiles] == approx(stats.levy.ppf(p, scale=9), rel=1e-6)
    assert answer.mean is answer.quantiles[0].tvar is None
    assert "infinite" in answer.warnings[0]


@pytest.mark.parametrize(("mean", "variance"), [(3, 0.3), (50_000, 0.02)])
def test_a_gamma_group_makes_poisson_lines_one_negative_binomial(mean, variance):
    counts = np.arange(60 + 4 * mean)
    chances = stats.nbinom.pmf(counts, 1 / variance, 1 / (1 + variance * mean))
    lines = [claims(mean * share, gamma(2, 7), group="g") for share in (0.25, 0.75)]
    portfolio = book(*lines, groups={"g": {"family": "gamma", "variance": variance}})
    answer = ask("/capital", portfolio=portfolio, criteria=[RUIN, TVAR])
    for result, exact in zip(
        answer.results, gamma_series(counts, chances, 2, 7, 0.01), strict=True
    ):
        holds(result, exact)
    skewness = ask("/aggregate", portfolio=portfolio, probabilities=[], points=[]).skewness
    alone = ask("/aggregate", portfolio=book(claims(mean, gamma(2, 7), variance))).skewness
    assert skewness == approx(alone, rel=1e-9)


FACTORS = {
    "gamma": stats.gamma(20, scale=0.05),
    "inverse_gamma": stats.invgamma(22, scale=21),
    "lognormal": stats.lognorm(np.log(1.05) ** 0.5, scale=1.05**-0.5),
}


@pytest.mark.parametrize("family", FACTORS)
@pytest.mark.parametrize(
    ("line", "sf"),
    [
        ({"loss": gamma(3, 10), "copies": 2}, stats.gamma(6, scale=10).sf),
        ({"loss": normal(-5, 20), "copies": 4}, stats.norm(-20, 40).sf),
        ({"loss": normal(1e6, 100)}, None),
        ({"scenarios": [1e6, 1e6]}, None),
    ],
)
def test_smooth_mixing_is_an_integral_over_the_factor(family, line, sf):
    factor, portfolio = FACTORS[family], book(line, mixing={"family": family, "variance": 0.05})
    result = capital(portfolio, RUIN)
    if sf is None:
        assert result.assets == approx(1e6 * factor.isf(0.01), rel=2e-7)
    else:

        def ruin(x):
            return integrate.quad(
                lambda b: sf(x / b) * factor.pdf(b), 0, 9, points=[1], epsabs=1e-13
            )[0]

        holds(result, optimize.brentq(lambda x: ruin(x) - 0.01, 1, 1e3))


def test_a_table_beside_a_modelled_line():
    rows, weights = np.array([-3.3, 10.1, 77.7]), np.array([0.5, 0.48, 0.02])
    portfolio = book(
        {"scenarios": rows.tolist()}, {"loss": gamma(2, 5)}, scenario_weights=weights.tolist()
    )
    exact = optimize.brentq(lambda x: weights @ stats.gamma.sf(x - rows, 2, scale=5) - 0.01, 0, 200)
    holds(capital(portfolio, RUIN), exact)


def test_annual_terms_apply_to_each_copy_in_order():
    terms = {"aggregate_deductible": 30, "aggregate_limit": 50, "share": 0.4}
    chances = stats.poisson.pmf(N[1:], 4)

    def raw(k):
        return integrate.quad(
            lambda y: k * y ** (k - 1) * (chances @ stats.gamma.sf(30 + y, 2 * N[1:], scale=5)),
            0,
            50,
        )[0]

    answer = ask(
        "/aggregate",
        portfolio=book(claims(4, gamma(2, 5), copies=3, **terms)),
        probabilities=[0.99999],
    )
    assert answer.mean == approx(3 * 0.4 * raw(1), rel=1e-8)
    assert answer.std_dev == approx(0.4 * (3 * (raw(2) - raw(1) ** 2)) ** 0.5, rel=1e-8)
    assert answer.quantiles[-1].value == approx(60)


def test_an_equicorrelated_gaussian_copula_of_normals_is_normal():
    portfolio = book(
        {"loss": normal(10, 2), "copies": 50}, copula={"family": "gaussian", "correlation": 0.3}
    )
    answer = ask(
        "/capital", portfolio=portfolio, criteria=[RUIN, {"measure": "std_dev", "threshold": 1}]
    )
    spread = 2 * (50 + 50 * 49 * 0.3) ** 0.5
    assert answer.method == "transform"
    holds(answer.results[0], stats.norm.isf(0.01, 500, spread))
    holds(answer.results[1], 500 + spread)


def test_a_clayton_sum_of_paretos_matches_arbenz_embrechts_and_puccetti():
    lines = [{"loss": {"family": "pareto", "shape": a, "scale": 1}} for a in (0.9, 1.8)]
    portfolio = book(*lines, copula={"family": "clayton", "theta": 1.2})
    table = ask("/aggregate", portfolio=portfolio, points=[1, 100], probabilities=[]).table
    assert [row.cdf for row in table] == approx([0.315835041, 0.983690399], abs=1e-8)


def test_quantiles_twelve_decades_apart_are_each_read_at_their_own_scale():
    portfolio = book({"loss": gamma(2, 1e-3)}, claims(0.001, gamma(2, 1e9)))
    median, remote = ask("/aggregate", portfolio=portfolio, probabilities=[0.5, 0.9999]).quantiles
    assert median.value == approx(stats.gamma.ppf(0.5 * np.exp(0.001), 2, scale=1e-3), rel=1e-6)
    assert remote.value == approx(gamma_series(N, stats.poisson.pmf(N, 0.001), 2, 1e9, 1e-4)[0])


def test_a_slight_mixing_adds_its_variance_to_a_narrow_loss():
    portfolio = book({"loss": normal(1e6, 1e3)}, mixing={"family": "gamma", "variance": 1e-8})
    assert capital(portfolio, RUIN).capital == approx(stats.norm.isf(0.01) * 1.01e6**0.5, rel=1e-4)


def test_a_tolerance_out_of_reach_is_reported():
    portfolio = book(claims(5, lognormal(1, 2)))
    answer = ask(
        "/capital",
        portfolio=portfolio,
        criteria=[{"measure": "ruin", "threshold": 1e-9}],
        numerics={"tolerance": 1e-12},
    )
    assert "out of reach" in answer.warnings[0]


@pytest.mark.parametrize(
    "line",
    [claims(0, gamma(1, 1)), claims(5, gamma(1, 1), limit=0), {"loss": gamma(1, 1), "share": 0}],
)
def test_a_book_with_no_loss_needs_no_capital(line):
    answer = ask("/capital", portfolio=book(line, line), criteria=[RUIN, TVAR])
    assert [result.assets for result in answer.results] == [0, 0]
