"""The hunt's references agree with closed forms and with each other, and its judge can fail."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats

from benchmarks.hunt import Comparison, Offer, Outcome, judge, summary
from benchmarks.questions import Expected, Question
from benchmarks.references import figures
from benchmarks.references.counts import Count, enumerated, panjer
from benchmarks.references.families import Lognormal, Normal, Pareto, gamma
from benchmarks.references.figures import Figure
from benchmarks.references.laws import Atoms, at
from benchmarks.references.portfolio import claim_by_claim, compound, total
from benchmarks.references.quadrature import Convolution
from tests.asking import EPD, RUIN, STD_DEV, TVAR, WANG, book, discrete

HAZARD = {"measure": "distortion", "family": "proportional_hazard", "parameter": 0.7}
DUAL = {"measure": "distortion", "family": "dual", "parameter": 3}
CRITERIA = [RUIN, TVAR, EPD, STD_DEV, WANG, HAZARD, DUAL]


def assert_holds(figure, right, within=1e-7):
    """It covers the right value, and not by being vague."""
    assert abs(figure.value - right) <= figure.uncertainty <= within * abs(right)


def assert_same(first, second, criteria=CRITERIA):
    for criterion in criteria:
        one, other = figures.assets(first, criterion), figures.assets(second, criterion)
        assert_holds(one + Figure(0, other.uncertainty), other.value)


def annual(family, mean, cv):
    return {"loss": {"family": family, "mean": mean, "cv": cv}}


def test_the_references_load_nothing_of_the_product():
    loaded = "import sys, benchmarks.questions; print(*(m.split('.')[0] for m in sys.modules))"
    root = Path(__file__).parents[2]
    packages = subprocess.check_output([sys.executable, "-c", loaded], cwd=root, text=True).split()
    assert "benchmarks" in packages
    assert not {"engine", "schemas", "service"} & set(packages)


@pytest.mark.parametrize(
    ("count", "known"),
    [
        (Count(40), stats.poisson(40)),
        (Count(40, 0.25), stats.nbinom(4, 1 / 11)),
        (Count(40, -1 / 50), stats.binom(50, 0.8)),
    ],
)
def test_counts(count, known):
    atoms = count.atoms()
    assert atoms.weights == pytest.approx(known.pmf(atoms.values), rel=1e-11, abs=0)


def test_panjer_is_enumeration():
    count, claim = Count(1.5, 0.2), Atoms([20, 50, 110], [5, 3, 1])
    assert_same(panjer(count, claim, 10), enumerated(count, claim))


@pytest.mark.parametrize("count", [Count(0.05), Count(3)])
def test_convolution_claim_by_claim_is_the_gamma_series(count):
    assert_same(claim_by_claim(count, gamma(2, 7)), compound(count, gamma(2, 7), 0, math.inf))


def test_convolution_of_a_density_with_a_pole_and_of_scales_far_apart():
    assert_same(Convolution(gamma(0.5, 3), gamma(2.25, 3)), gamma(2.75, 3))
    assert_same(
        Convolution(Normal(1e8, 1e7), Normal(1e3, 1e2)), Normal(1e8 + 1e3, math.hypot(1e7, 1e2))
    )


def test_limited_claims_lie_between_lattices_rounded_down_and_up():
    count, claim, edges = Count(0.2), Pareto(1.3, 60), np.arange(401.0)
    law, slices = compound(count, claim, 0, 400), -np.diff(claim.sf(edges))
    weights = np.append(slices, at(claim.sf, 400))
    up = panjer(count, Atoms(np.minimum(edges + 1, 400), weights), 1)
    down = panjer(count.scaled(1 - slices[0]), Atoms(edges[1:], weights[1:]), 1)
    x = np.array([0.5, 77.5, 399.5, 400.5, 799.5, 800.5, 1500.5])
    assert np.all((down.sf(x) < law.sf(x)) & (law.sf(x) < up.sf(x)))
    assert law.sf(x) == pytest.approx((down.sf(x) + up.sf(x)) / 2, rel=2e-3)


def test_distortions_of_heavy_tails():
    assert_holds(figures.assets(Pareto(1.5, 10), HAZARD), 10 / (1.5 * 0.7 - 1), within=1e-5)
    assert_holds(figures.assets(Lognormal(10, 2), WANG), 10 * math.exp(2 * 0.5))
    square = Convolution(Pareto(1.2, 1), Pareto(1.2, 1))
    assert_holds(figures.assets(square, WANG | {"parameter": 0}), 10)


@pytest.mark.parametrize(
    ("fees", "quantile"),
    [
        ({"loss": discrete([0, 3])}, 993),
        ({"frequency": {"mean": 0.3}, "severity": {"family": "exponential", "mean": 0.1}}, 1000),
        ({"frequency": {"mean": 0.3}, "severity": discrete([0.1])}, 1000),
    ],
)
def test_99_rows_of_100_reach_the_level_only_beside_a_bounded_line(fees, quantile):
    law = total(book({"scenarios": list(range(10, 1001, 10))}, fees))
    assert_holds(figures.assets(law, {"measure": "var", "level": 0.99}), quantile)


def test_a_step_is_not_mistaken_where_a_probability_is_too_small_to_see():
    """A limit that is all but out of reach still bounds a line, and a rare count has no bound."""
    rows, level = {"scenarios": [0, 1000]}, {"measure": "var", "level": 0.5}
    remote = {"loss": {"family": "exponential", "mean": 1}, "aggregate_limit": 50}
    remote |= {"aggregate_deductible": 1}
    assert_holds(figures.assets(total(book(rows, remote)), level), 50, within=20)
    rare = {"frequency": {"mean": 2e-5}, "severity": discrete([1])}
    assert_holds(figures.assets(total(book(rows, rare)), level), 1000)


def test_a_level_between_two_like_humps_is_halfway():
    law = total(book({"scenarios": [0, 1000, 5000, 9000]}, annual("normal", 10, 0.1)))
    assert_holds(figures.assets(law, {"measure": "var", "level": 0.5}), 3010)


def test_equicorrelated_atoms_have_the_orthant_probabilities_of_normals():
    """Of n normals with correlation 1/2, all are positive with probability 1 / (n + 1)."""
    copula = {"family": "gaussian", "correlation": 0.5, "lines": ["a", "b", "c"]}
    coin = {"loss": discrete([0, 100])}
    law = total(book(annual("normal", 10, 0.1), coin, coin, copula=copula))
    assert_holds(figures.ruin_probability(law, 210), 1 / 4)
    assert_holds(figures.ruin_probability(total(book(coin, coin, copula=copula)), 100), 1 / 3)


def test_the_closed_form_of_a_cycle_is_quadrature_over_its_factor():
    def law(severity):
        motor = {"frequency": {"mean": 80}, "severity": severity, "group": "g"}
        storm = {"frequency": {"mean": 0.05}, "severity": discrete([500]), "group": "g"}
        return total(book(motor, storm, groups={"g": {"family": "gamma", "variance": 0.04}}))

    closed = law({"family": "exponential", "mean": 2})
    assert_same(closed, law({"family": "gamma", "shape": 1, "scale": 2}))


def test_lognormal_mixing_of_a_lognormal_is_lognormal():
    law = total(book(annual("lognormal", 9, 0.5), mixing={"family": "lognormal", "variance": 0.04}))
    assert_same(law, Lognormal(9, math.sqrt(math.log(1.25 * 1.04))))


def test_comonotonic_lines_of_one_shape_add_their_scales():
    copula = {"family": "comonotonic", "lines": ["a", "b"]}
    law = total(book(annual("gamma", 4, 0.5), annual("gamma", 8, 0.5), copula=copula))
    assert_same(law, gamma(4, 3))


@pytest.mark.parametrize(
    ("family", "cdf"),
    [
        ("clayton", lambda u, v: (u**-2 + v**-2 - 1) ** -0.5),
        ("gumbel", lambda u, v: np.exp(-np.hypot(np.log(u), np.log(v)))),
        ("frank", lambda u, v: -np.log1p(np.expm1(-2 * u) * np.expm1(-2 * v) / np.expm1(-2)) / 2),
        ("joe", lambda u, v: 1 - np.sqrt((1 - u) ** 2 + (1 - v) ** 2 - ((1 - u) * (1 - v)) ** 2)),
    ],
)
def test_a_pair_is_the_copula_summed_over_thin_strips(family, cdf):
    lines = annual("lognormal", 5, 0.8), annual("lognormal", 3, 0.4)
    first, second = (total(book(line)) for line in lines)
    law = total(book(*lines, copula={"family": family, "theta": 2, "lines": ["a", "b"]}))
    edges = np.linspace(0.01, 19.9, 200_001)
    middles = (edges[1:] + edges[:-1]) / 2
    u, v = special.ndtr(first.score(edges)), special.ndtr(second.score(20 - middles))
    assert at(law.sf, 20) == pytest.approx(1 - np.sum(cdf(u[1:], v) - cdf(u[:-1], v)), rel=1e-7)


@pytest.mark.parametrize("order", [1, -1])
def test_a_wide_line_tied_to_a_narrow_one_far_in_the_tail(order):
    """E[(A + B - x)+] is the integral over t of P(A > t, B > x - t), here under Joe's copula."""
    lines = annual("lognormal", 5, 1.4), annual("lognormal", 4, 0.1)
    wide, narrow = (total(book(line)) for line in lines)

    def both_pass(t):
        less, more = sorted((at(wide.sf, t), at(narrow.sf, 120 - t)))
        return less - more * math.expm1(math.log1p((less / more) ** 3 * (1 - more**3)) / 3)

    inside, _ = integrate.quad(both_pass, 100, 120, points=[113, 114, 115], epsabs=0, epsrel=1e-13)
    law = total(book(*lines[::order], copula={"family": "joe", "theta": 3, "lines": ["a", "b"]}))
    assert_holds(figures.deficit(law, 120), inside + at(wide.excess, 120))


def test_a_gaussian_pair_has_the_covariance_of_lognormals():
    copula = {"family": "gaussian", "correlation": 0.8, "lines": ["a", "b"]}
    law = total(book(annual("lognormal", 5, 1.5), annual("lognormal", 3, 0.1), copula=copula))
    covariance = 15 * math.expm1(0.8 * math.sqrt(math.log(3.25) * math.log(1.01)))
    assert_holds(figures.std_dev(law), math.sqrt(7.5**2 + 0.3**2 + 2 * covariance))


def test_allocations_of_normal_lines():
    copula = {"family": "gaussian", "correlation": [[1, 0.5], [0.5, 1]], "lines": ["a", "b"]}
    portfolio = book(annual("normal", 30, 0.1), annual("normal", 50, 0.1), copula=copula)
    z, whole = -special.ndtri(0.01), figures.capital(portfolio, RUIN)
    assert_holds(whole, 7 * z)
    assert_holds(figures.euler(portfolio, RUIN, whole)[0], z * (9 + 7.5) / 7, within=1e-6)
    assert_holds(figures.marginals(portfolio, RUIN, whole)[0], z * (7 - 5))
    assert_holds(figures.shapley(portfolio, RUIN, whole)[0], z * (3 + 7 - 5) / 2)


def test_inverse_gamma_mixing_of_a_layer_by_plain_quadrature():
    line = {"loss": {"family": "exponential", "mean": 4}, "aggregate_limit": 9}
    law = total(book(line, mixing={"family": "inverse_gamma", "variance": 0.05}))
    density = stats.invgamma(22, scale=21).pdf
    right, _ = integrate.quad(lambda m: math.exp(-2.5 / m) * density(m), 10 / 9, 20, epsabs=1e-14)
    assert_holds(figures.ruin_probability(law, 10), right)


def test_the_judge_fails_a_wrong_figure_and_a_refusal():
    body = {"portfolio": book({"scenarios": [1, 2, 3, 10]}), "criteria": [RUIN]}

    def passes(body, assets):
        expected = [Expected("ruin", ("results", 0), "assets", Figure(assets))]
        return summary([judge(0, Question("/capital", body, expected))])[1]

    assert passes(body, 10)
    assert not passes(body, 10.001)
    assert not passes(body | {"criteria": []}, 10)


@pytest.mark.parametrize(
    ("gaps", "accepted", "passes"),
    [
        ([0.9] * 93 + [2.4] * 7, [(101, True), (99, False)], True),
        ([0.9] * 92 + [1.1] * 8, [], False),
        ([0.9] * 99 + [2.6], [], False),
        ([0.9], [(99, True)], False),
    ],
)
def test_what_the_judge_allows_a_simulation(gaps, accepted, passes):
    found = [Comparison("capital", 100 + gap, 1, 100, 0) for gap in gaps]
    offers = [Offer(True, is_sure, premium, Figure(100)) for premium, is_sure in accepted]
    outcome = Outcome(0, Question("/quote", {}, []), "simulation", comparisons=found, offers=offers)
    assert summary([outcome])[1] == passes
