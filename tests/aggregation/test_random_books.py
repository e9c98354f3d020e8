"""Random books of every kind: the stated error covers an independent reference."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.books import kind_of
from benchmarks.hunt import hunt, judge
from benchmarks.questions import questions
from benchmarks.references import figures
from engine.aggregation.fourier.ladder import Resolution
from engine.aggregation.structure import Marginals
from schemas.portfolio import Portfolio
from tests.asking import RUIN, ask, book, capital, claims, discrete, gamma

QUICK_BOOKS = 21


@pytest.mark.parametrize("seed", range(QUICK_BOOKS), ids=lambda seed: f"{seed}-{kind_of(seed)}")
def test_no_figure_misses_its_reference(seed):
    outcomes, _ = hunt(seed)
    assert outcomes
    assert [miss for outcome in outcomes for miss in outcome.misses] == []


def test_euler_shares_resolve_a_small_hump_beside_a_limited_catastrophe():
    outcomes, _ = hunt(30750)
    assert [miss for outcome in outcomes for miss in outcome.misses] == []


def stairs(small, storms, size, variance, power):
    lines = small | {"group": "g"}, claims(storms, discrete([size]), group="g")
    portfolio = book(*lines, groups={"g": {"family": "gamma", "variance": variance}})
    return portfolio, {"measure": "distortion", "family": "proportional_hazard", "parameter": power}


def test_a_distortion_reads_on_past_the_ringing_beside_a_stair():
    asked = stairs(claims(31, gamma(0.5, 1.4)), 0.032, 1200, 0.01, 0.7)
    found, exact = capital(*asked), figures.capital(*asked).value
    assert abs(found.capital - exact) <= found.error <= 1e-3 * exact


def test_a_distortions_error_covers_a_stair_just_below_the_rounding():
    """Given k storms the small claims are a binomial number of exponentials, of 50 + k trials."""
    x, odds = np.linspace(0, 2e9, 4001), 18_000 / 50.011
    sf = np.zeros(len(x))
    for k in range(9):
        n = np.arange(51 + k)[:, None]
        masses = stats.binom.pmf(n, 50 + k, odds / (1 + odds))
        tails = stats.gamma.sf(x - 2.4e8 * k, np.maximum(n, 1), scale=2200 * (1 + odds))
        sf += stats.nbinom.pmf(k, 50, 50 / 50.011) * (masses * tails).sum(axis=0)
    found = capital(*stairs(claims(18_000, gamma(1, 2200)), 0.011, 2.4e8, 0.02, 0.68))
    assert abs(found.assets - np.trapezoid(sf**0.68, x)) <= found.error <= 1e-4 * found.capital


@pytest.mark.parametrize("group", [None, "g"])
def test_a_layer_under_a_wide_factor_needs_few_nodes(group):
    """A worse reading differs from node to node, so it takes no more than the book did.

    The limit is reached in more than 1% of years, so it is the quantile.
    """
    severity = {"family": "mbbefd", "c": 2.86, "maximum": 0.004}
    line = claims(155, severity, 0.27, aggregate_limit=0.2, group="g")
    rare = claims(
        0.087, {"family": "pareto", "shape": 2, "scale": 0.0016}, limit=0.0109, group=group
    )
    portfolio = book(line, rare, groups={"g": {"family": "lognormal", "variance": 0.26}})
    answer = ask("/capital", portfolio=portfolio, criteria=[RUIN])
    assert answer.method == "transform"
    assert answer.results[0].assets == pytest.approx(0.2)


def test_a_line_kept_at_every_node_is_right_without_its_large_lattice():
    """With claims of exactly 1 the limited loss is that of a negative binomial count."""
    layer = claims(200_000, discrete([1]), 0.25, aggregate_limit=150_000)
    line = Portfolio.model_validate(book(layer)).resolve().lines[0]
    loss = Marginals(Resolution()).frugal().one_copy(line)
    exact = stats.nbinom.sf(np.arange(150_000), 4, 1 / 50_001).sum()
    assert not loss.is_discrete
    assert loss.moments.mean == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(
    "seed",
    [90502, 90917, 91423, 92933, 110597, 130838],
    ids=[
        "an atom at the end of a band",
        "one line's noise in the sum",
        "a limited candidate",
        "a table's ripple",
        "a quantile sought as far as a distant hump",
        "a gap in the middle of a wide band",
    ],
)
def test_a_simulated_lines_error_covers_its_bias(seed):
    outcome = judge(seed, questions(seed)[-1])
    assert outcome.is_simulated
    assert max(each.errors_off for each in outcome.comparisons) < 1.5


@pytest.mark.parametrize(
    "seed",
    [96051, 96167, 96452, 98616, 99408, 111998],
    ids=[
        "a deficit's rounding",
        "a narrow hump's own share",
        "an unseen loss across a gap",
        "a distortion's panels",
        "many copies",
        "a coalition of two columns",
    ],
)
def test_an_error_covers_what_no_rival_shows(seed):
    outcomes, _ = hunt(seed)
    assert max(each.errors_off for outcome in outcomes for each in outcome.comparisons) < 1.5


def test_shares_fall_with_the_quantile_at_which_they_were_read():
    """A short series puts this quantile on the storm's limit. It lies just past the total loss."""
    storm = claims(0.0063, {"family": "pareto", "shape": 2.2, "scale": 1.4e7}, 0.2, limit=2e7)
    portfolio = book(
        storm, claims(37, gamma(2, 1800)), {"loss": discrete([0, 3.3e7], [0.98, 0.02])}
    )
    criterion = {"measure": "ruin", "threshold": 0.02}
    plant = ask("/allocate", portfolio=portfolio, criterion=criterion, allocation="euler").lines[2]
    assert plant.allocated == pytest.approx(0.98 * 3.3e7, rel=0.15)


def test_euler_shares_of_a_quantile_just_below_the_worst_outcome():
    """The storm reaches its limit in 0.25% of years, so it has that loss at the 0.1% point."""
    storm = claims(0.018, {"family": "exponential", "mean": 5.1e8}, -1, limit=1e9)
    layer = claims(4.4, gamma(1, 49_000), aggregate_deductible=1.1e5, aggregate_limit=2.7e5)
    question = {"criterion": {"measure": "ruin", "threshold": 0.001}, "allocation": "euler"}
    line = ask("/allocate", portfolio=book(storm, layer), **question).lines[0]
    assert abs(line.allocated + line.expected_loss - 1e9) <= line.error < 1e4
