"""Lumpy books on a grid: within the tolerance, and within their errors even on the coarsest."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.books import kind_of
from benchmarks.hunt import judge
from benchmarks.questions import questions
from benchmarks.references import figures
from engine.aggregation import evaluation
from engine.aggregation.fourier.ladder import LEAST_TERMS, Resolution
from engine.aggregation.grid.book import Grids
from engine.aggregation.grid.dispersal import Curve
from engine.aggregation.transform import Series, TransformBook
from engine.distributions.families import Gamma
from engine.distributions.quadrature import gauss, refined
from tests.asking import TVAR, WANG, ask, book, capital, claims, discrete, gamma

SURETY = claims(2.2, discrete([18_351.27, 140_903.61, 611_045.09]))
BONDS = claims(1.4, discrete([33_018.44, 270_667.13]))
PLANT = {"loss": discrete([0, 2_400_000], [0.98, 0.02])}
LUMPY = book(SURETY, BONDS, PLANT)


def outcomes():
    """Each line's loss in every year that matters, as [lines, years], and the years' chances.

    The claims of each amount are a Poisson count of their own.
    """
    losses, chances = np.array([[0, 0], [0, 0], [0, 2_400_000.0]]), np.array([0.98, 0.02])
    for index, line in enumerate((SURETY, BONDS)):
        values = line["severity"]["values"]
        for value in values:
            counts = np.arange(17)
            losses = np.repeat(losses, len(counts), axis=1)
            losses[index] += np.tile(counts * value, len(chances))
            mean = line["frequency"]["mean"] / len(values)
            chances = np.outer(chances, stats.poisson.pmf(counts, mean)).ravel()
            losses, chances = losses[:, chances > 1e-15], chances[chances > 1e-15]
    return losses, chances / chances.sum()


def ranked(totals, chances):
    order = np.argsort(totals, kind="stable")
    return order, np.cumsum(chances[order][::-1])[::-1].clip(max=1)


def plain_capital(totals, chances, criterion):
    order, from_each = ranked(totals, chances)
    bent = {
        "var": lambda s: s > 1 - criterion["level"],
        "tvar": lambda s: np.minimum(s / (1 - criterion["level"]), 1),
        "distortion": lambda s: special.ndtr(special.ndtri(s) + criterion["parameter"]),
    }[criterion["measure"]](from_each)
    return np.diff(totals[order], prepend=0) @ bent - totals @ chances


@pytest.fixture(scope="module")
def years():
    return outcomes()


@pytest.fixture
def coarsest_grid(monkeypatch):
    def on_a_grid(portfolio, held, leading, numerics, question):
        grids = Grids(TransformBook(Series(portfolio, held, Resolution(), 1, leading)))
        return evaluation.asked_of(grids.book(LEAST_TERMS), "transform", question)

    monkeypatch.setattr(evaluation, "_transformed", on_a_grid)


@pytest.mark.parametrize(
    "criterion", [{"measure": "var", "level": 0.995}, TVAR, WANG], ids=["var", "tvar", "wang"]
)
def test_shapley_values_of_atoms_with_no_common_unit(years, criterion):
    losses, chances = years
    exact = np.zeros(3)
    capitals = {
        members: plain_capital(losses[list(members)].sum(axis=0), chances, criterion)
        for size in range(4)
        for members in itertools.combinations(range(3), size)
    }
    for order in itertools.permutations(range(3)):
        joined = [capitals[tuple(sorted(order[:size]))] for size in range(4)]
        exact[list(order)] += np.diff(joined) / 6
    answer = ask("/allocate", portfolio=LUMPY, criterion=criterion, allocation="shapley")
    assert not answer.warnings
    assert abs(answer.required_capital - exact.sum()) <= answer.error <= 1e-5 * exact.sum()
    for line, value in zip(answer.lines, exact, strict=True):
        assert abs(line.allocated - value) <= line.error <= 2e-4 * value


@pytest.mark.usefixtures("coarsest_grid")
def test_a_shapley_error_keeps_its_margin_over_one_rough_coalition():
    """Alone, the storm has its quantile on its limit. In company the total is smooth there."""
    storm = claims(0.09, {"family": "exponential", "mean": 7e5}, limit=1e6)
    portfolio = book(storm, *({"loss": gamma(4 + n, 2e4)} for n in range(4)))
    answer = ask("/allocate", portfolio=portfolio, criterion=TVAR, allocation="shapley")
    exact = figures.shapley(portfolio, TVAR, figures.capital(portfolio, TVAR))
    for line, figure in zip(answer.lines, exact, strict=True):
        assert 2 * abs(line.allocated - figure.value) <= line.error < 1e-3 * figure.value


@pytest.mark.usefixtures("coarsest_grid")
def test_percentile_layers_are_within_their_errors_on_the_coarsest_grid(years):
    losses, chances = years
    totals = losses.sum(axis=0)
    assets = plain_capital(totals, chances, TVAR) + totals @ chances
    order, from_each = ranked(totals, chances)
    layers = np.cumsum(np.diff(np.minimum(totals[order], assets), prepend=0) / from_each)
    exact = losses[:, order] @ (chances[order] * layers / np.maximum(totals[order], 1))
    answer = ask("/allocate", portfolio=LUMPY, criterion=TVAR, allocation="percentile_layer")
    for line, value in zip(answer.lines, exact - losses @ chances, strict=True):
        assert abs(line.allocated - value) <= line.error <= 1e-3 * value


@pytest.mark.usefixtures("coarsest_grid")
@pytest.mark.parametrize(
    "seed", [74010, 74021, 74171, 74235, 74242, 74297], ids=lambda seed: f"{seed}-{kind_of(seed)}"
)
def test_the_coarsest_grid_is_within_its_errors(seed):
    """These have assets on an atom, a level on a step, and claims smaller than a span."""
    outcomes = [judge(seed, question) for question in questions(seed)[:2]]
    assert [miss for outcome in outcomes for miss in outcome.misses] == []


def test_a_distortions_error_covers_a_stair_that_a_grids_rounding_hides():
    assert judge(91425, questions(91425)[0]).misses == []


def test_cell_means_are_those_of_the_survival_function():
    edges = np.arange(201) * 0.37
    limited = 6 * stats.gamma.cdf(edges, 4, scale=2) + edges * stats.gamma.sf(edges, 3, scale=2)
    found = Curve.survival(Gamma(3, 2)).cell_means(0.37, 200)
    assert found == pytest.approx(np.diff(limited) / 0.37, abs=1e-11)


def test_a_cliff_between_a_panels_end_and_its_first_node_is_found():
    def falling(x):
        return special.ndtr((0.002 - x) / 1e-4)

    knots = refined(falling, np.array([0.0, 1.0]), 1e-12)
    nodes, weights = gauss(knots[:-1], knots[1:])
    assert (falling(nodes) * weights).sum() == pytest.approx(0.002, rel=1e-8)


def test_a_short_series_counts_the_terms_that_it_leaves_out():
    sums = claims(0.3, discrete([4e7, 1.6e8], [0.32, 0.11]))
    asked = book(sums, claims(27, gamma(2, 2.7e6), 0.009)), {"measure": "var", "level": 0.999}
    found = capital(*asked)
    assert abs(found.capital - figures.capital(*asked).value) <= found.error <= 1e-7 * found.capital


@pytest.mark.parametrize("most_outcomes", [2**13, 1], ids=["listed", "blurred"])
def test_annual_terms_on_claims_with_no_common_unit(years, most_outcomes, monkeypatch):
    monkeypatch.setattr("engine.aggregation.structure._MOST_OUTCOMES", most_outcomes)
    (surety, bonds, _), chances = years
    totals = np.maximum(surety - 1e5, 0) + bonds
    portfolio = book(SURETY | {"aggregate_deductible": 1e5}, BONDS)
    criteria = [{"measure": "var", "level": level} for level in np.linspace(0.3, 0.95, 14).tolist()]
    answer = ask("/capital", portfolio=portfolio, criteria=criteria, numerics={"tolerance": 1e-2})
    for found, criterion in zip(answer.results, criteria, strict=True):
        assert abs(found.capital - plain_capital(totals, chances, criterion)) <= found.error


def test_small_limited_means_keep_their_digits_though_a_grid_has_the_far_quantile():
    """Below its least claim, the surety line adds either nothing or the whole limit."""
    small, point = stats.gamma(3, scale=200), 700.0
    portfolio = book(SURETY, BONDS, {"loss": gamma(3, 200)}, claims(0.5, gamma(2, 4e5), limit=9e5))
    alone = 600 * stats.gamma.cdf(point, 4, scale=200) + point * small.sf(point)
    exact = point - np.exp(-4.1) * (point - alone)
    answer = ask("/aggregate", portfolio=portfolio, points=[point], probabilities=[0.99])
    assert answer.table[0].limited_mean == pytest.approx(exact, rel=1e-7)
