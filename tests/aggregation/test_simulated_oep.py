"""The OEP where it is simulated, against plain reordering and the formulas for untied lines."""

from collections import namedtuple

import numpy as np
import pytest
from scipy import stats

from engine.aggregation.numerics import Numerics
from engine.arrays import floats
from engine.reinsurance.oep import oep_of
from schemas.portfolio import Portfolio
from tests.aggregation.test_return_periods import EXPONENTIAL, answered, pareto, quoted
from tests.asking import book, claims, discrete, gamma

PERIODS = [2, 10, 100]
FEW = {"scenarios": 2**14}
LOOSE = {"tolerance": 1e-2}
WEAK = {"family": "gumbel", "theta": 1.000001}
YEARS = 200_000
Row = namedtuple("Row", "return_period oep oep_tvar oep_error")


def estimates(sent, periods):
    """The OEP alone, since the total would take longer."""
    portfolio = Portfolio.model_validate(sent).resolve()
    return oep_of(portfolio, portfolio.copies, Numerics(**FEW)).losses(floats(periods))


def rows(sent, periods):
    losses, tvars = estimates(sent, periods)
    each = zip(periods, losses.value, tvars.value, np.maximum(losses[1], tvars[1]), strict=True)
    return [Row(*row) for row in each]


def plain_years(generator, mean, scale):
    """The totals and the largest of Poisson years of exponential claims."""
    years = np.repeat(np.arange(YEARS), generator.poisson(mean, YEARS))
    sizes, largest = generator.exponential(scale, len(years)), np.zeros(YEARS)
    np.maximum.at(largest, years, sizes)
    return np.bincount(years, sizes, YEARS), largest


def reordered(totals, largest, scores):
    return largest[np.argsort(totals)[np.argsort(np.argsort(scores))]]


def assert_near(found, largest):
    """The plain years have noise of their own, a third of the answer's or less."""
    falling = np.sort(largest)[::-1]
    for row in found:
        worst = falling[: round(YEARS / row.return_period)]
        truth = pytest.approx((worst[-1], worst.mean()), abs=1.3 * row.oep_error)
        assert (row.oep, row.oep_tvar) == truth
        assert row.oep_error < 0.15 * row.oep_tvar


def assert_same(found, exact):
    for row, truth in zip(found, exact, strict=True):
        assert truth.oep_error < 1e-4 * truth.oep_tvar
        assert row.oep == pytest.approx(truth.oep, abs=1.3 * row.oep_error + 1e-9)
        assert row.oep_tvar == pytest.approx(truth.oep_tvar, abs=1.3 * row.oep_error + 1e-9)
        assert row.oep_error < 0.3 * row.oep_tvar


@pytest.mark.parametrize("in_subtotal", [False, True], ids=["lines", "subtotal"])
def test_a_copula_ties_the_largest_claims_through_the_totals(in_subtotal):
    generator = np.random.default_rng(1)
    a, b, c = (plain_years(generator, mean, 100) for mean in (0.5, 0.5, 1))
    lines = [claims(mean, EXPONENTIAL) for mean in (0.5, 0.5, 1)]
    tied = {"copula": {"family": "comonotonic"}}
    if in_subtotal:
        tied["subtotals"] = [{"name": "part", "lines": ["a", "b"]}]
    parts = [(a[0] + b[0], np.maximum(a[1], b[1])), c] if in_subtotal else [a, b, c]
    largest = np.max([reordered(*part, np.arange(YEARS)) for part in parts], axis=0)
    found = rows(book(*lines, **tied), PERIODS)
    assert_near(found, largest)
    untied = rows(book(*lines), [10])[0].oep
    assert untied - found[1].oep > 2 * found[1].oep_error, "the tie must show"


STORMS = {"ids": [1, 2], "rates": [0.3, 0.05], "means": [100, 400], "std_devs": [50, 300]}
QUAKES = {"periods": [1, 1, 2, 5], "losses": [50, 400, 170, 900]}
STRUCK = [{"events": STORMS}, {"events": STORMS, "share": 0.5}, {"occurrences": QUAKES}]
IN_PARTS = [{"name": "wind", "lines": ["a", "b"]}, {"name": "quake", "lines": ["c"]}]
LAYER = {"basis": "occurrence", "attachment": 150, "limit": 200, "share": 0.8}


@pytest.mark.parametrize(
    ("lines", "rest"),
    [
        (
            [claims(2, pareto(3), copies=2, share=0.5), claims(1, EXPONENTIAL, aggregate_limit=9)],
            {},
        ),
        ([*STRUCK, claims(1, EXPONENTIAL)], {"subtotals": IN_PARTS, "periods": 23}),
        (
            [*STRUCK, claims(1, EXPONENTIAL)],
            {"subtotals": IN_PARTS, "periods": 23, "treaties": [LAYER]},
        ),
        ([claims(1, EXPONENTIAL, share=0), claims(1, EXPONENTIAL)], {}),
    ],
    ids=["claims", "events", "net", "no cost"],
)
def test_a_weak_copula_leaves_the_exact_oep(lines, rest):
    found = rows(book(*lines, copula=WEAK, **rest), PERIODS)
    assert_same(found, rows(book(*lines, **rest), PERIODS))


def test_the_error_covers_the_bias_of_matching_ranks_in_a_pool():
    """It is at its worst among many comonotonic copies, and in ordinary years."""
    generator = np.random.default_rng(3)
    each = [reordered(*plain_years(generator, 1, 100), np.arange(YEARS)) for _ in range(8)]
    tied = book(claims(1, EXPONENTIAL, copies=8), copula={"family": "comonotonic"})
    ((loss,), (error,)), _ = estimates(tied, [2])
    assert loss == pytest.approx(np.median(np.max(each, axis=0)), abs=error)


def test_the_error_covers_a_largest_claim_that_is_not_drawn_singly():
    lines = [{"frequency": {"mean": 200, "contagion": 4}, "severity": EXPONENTIAL}] * 2
    found = rows(book(*lines, copula=WEAK), [1.1])
    assert_same(found, rows(book(*lines), [1.1]))


def test_mixing_comes_before_an_occurrence_layer():
    generator = np.random.default_rng(2)
    events = np.where(generator.integers(10, size=YEARS) == 0, 300.0, 0.0)
    gross = np.maximum(plain_years(generator, 2, 100)[1], events)
    gross *= stats.gamma.rvs(10, scale=0.1, size=YEARS, random_state=generator)
    lines = claims(2, EXPONENTIAL), {"occurrences": {"periods": [1], "losses": [300]}}
    mixing = {"family": "gamma", "variance": 0.1}
    portfolio = book(*lines, periods=10, mixing=mixing, treaties=[LAYER])
    assert_near(rows(portfolio, PERIODS), gross - 0.8 * (gross - 150).clip(0, 200))


def test_marginals_share_their_years_with_the_book():
    storms = {"events": {key: STORMS[key] for key in ("ids", "rates", "means")}}
    lines, rest = [storms, storms, claims(1, EXPONENTIAL)], {"subtotals": IN_PARTS[:1]}
    added = [claims(0.5, EXPONENTIAL), storms, claims(1, discrete([1])), {"loss": gamma(2, 1)}]
    found = quoted(book(*lines, copula=WEAK, **rest), added, [5], numerics=FEW | LOOSE).candidates
    exact = quoted(book(*lines, **rest), added[:3], [5], numerics=FEW | LOOSE).candidates
    *found, annual = (each.return_periods[0] for each in found)
    for row, truth in zip(found, exact, strict=True):
        added = truth.return_periods[0].marginal_oep
        assert row.marginal_oep == pytest.approx(added, abs=1.3 * row.oep_error)
        assert row.oep_error < 10
    assert found[2].marginal_oep == 0 and found[2].oep_error < 1
    assert annual.marginal_oep is None


def test_a_simulated_oep_gives_its_seed_and_stops_where_its_years_do():
    lines = [claims(3, EXPONENTIAL)] * 2
    portfolio = book(*lines, copula={"family": "gaussian", "correlation": 0.3})
    numerics = {"scenarios": 4096, "seed": 7} | LOOSE
    answer = answered(portfolio, [10, 1000], numerics=numerics, include=["ep_curves"])
    assert (answer.method, answer.seed, answer.scenario_count) == ("transform", 7, 4096)
    near, far = answer.return_periods
    assert near.aep_error < near.oep_error == near.error
    assert (far.oep, far.oep_tvar, far.oep_error, answer.ep_curves[-1].oep) == (None,) * 4
    assert "null beyond 256 years" in " ".join(answer.warnings)


def test_a_copula_on_one_line_leaves_the_oep_exact():
    lines = [claims(1, EXPONENTIAL)] * 2
    answer = answered(book(*lines, copula=WEAK | {"lines": ["a"]}), [10])
    assert answer.return_periods[0].oep == pytest.approx(-100 * np.log(-np.log(0.9) / 2))
    assert answer.seed is None
