"""Losses by return period, against closed forms, sorting and plain simulation."""

from itertools import pairwise

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import integrate, optimize, stats

from tests.asking import TVAR, ask, book, claims, discrete, gamma, lognormal, normal

PERIODS = [1.5, 10, 250.5, 1e5]
PRICING = {"risk_free_rate": 0.02, "target_return": 0.1}
EXPONENTIAL = {"family": "exponential", "mean": 100}
SIMULATED = {"method": "simulation", "scenarios": 2**14}


def answered(portfolio, periods=PERIODS, **rest):
    sent = {"portfolio": portfolio, "return_periods": periods, "probabilities": [], "points": []}
    return ask("/aggregate", **sent, **rest)


def rows(portfolio, periods=PERIODS, **rest):
    return answered(portfolio, periods, **rest).return_periods


def quoted(portfolio, candidates, periods, **rest):
    named = [{"name": f"new {k}", **line} for k, line in enumerate(candidates)]
    sent = {"criterion": TVAR, "pricing": PRICING, "candidates": named, "return_periods": periods}
    return ask("/quote", portfolio=portfolio, **sent, **rest)


def pareto(shape):
    return {"family": "pareto", "shape": shape, "scale": 50}


def solved(sf, period):
    """The T-year loss of a continuous tail, and its TVaR."""
    x = 0.0
    if sf(0.0) > 1 / period:
        x = np.exp(optimize.brentq(lambda u: sf(np.exp(u)) - 1 / period, -40, 60, xtol=1e-14))
    edges = x + np.append(0, np.geomspace(1, 1e40, 41))
    pieces = pairwise(edges)
    areas = (integrate.quad(sf, a, b, epsabs=1e-14, epsrel=1e-11)[0] for a, b in pieces)
    return x, x + period * sum(areas)


def assert_oep(found, sf, within=1e-6):
    for row in found:
        truth = solved(sf, row.return_period)
        assert (row.oep, row.oep_tvar) == pytest.approx(truth, abs=row.oep_error + 1e-9)
        assert row.oep_error <= min(within * row.oep_tvar, row.error)


def passing(x):
    return np.exp(-x / 100)


@pytest.mark.parametrize(
    ("frequency", "some"),
    [
        ({"mean": 3}, lambda s: -np.expm1(-3 * s)),
        ({"mean": 0.2, "contagion": 2}, lambda s: -np.expm1(-np.log1p(0.4 * s) / 2)),
        ({"mean": 2, "contagion": -0.25}, lambda s: -np.expm1(4 * np.log1p(-s / 2))),
        ({"family": "discrete", "values": [1, 2]}, lambda s: 1.5 * s - s * s / 2),
    ],
    ids=["poisson", "negative binomial", "binomial", "discrete"],
)
def test_the_largest_claim_is_the_generating_function_at_the_cdf(frequency, some):
    line = {"frequency": frequency, "severity": EXPONENTIAL}
    assert_oep(rows(book(line)), lambda x: some(passing(x)))


def test_copies_deductibles_and_shares_count_but_annual_terms_do_not():
    line = claims(0.5, EXPONENTIAL, copies=3, deductible=40, share=0.25, aggregate_limit=10)
    assert_oep(rows(book(line), [3, 50]), lambda x: -np.expm1(-1.5 * passing(40 + 4 * x)))


def test_a_gamma_factor_on_poisson_counts_makes_one_negative_binomial():
    lines = [claims(mean, EXPONENTIAL, group="g") for mean in (1, 2)]
    found = rows(book(*lines, groups={"g": {"family": "gamma", "variance": 2}}))
    assert_oep(found, lambda x: -np.expm1(-np.log1p(6 * passing(x)) / 2))


def test_many_lines_each_with_its_own_limit():
    means, limits = np.linspace(20, 90, 30), np.linspace(150, 700, 30)
    lines = [
        claims(0.1, gamma(1, mean), 0.5, limit=limit)
        for mean, limit in zip(means, limits, strict=True)
    ]

    def sf(x):
        return -np.expm1(-2 * np.log1p(0.05 * np.exp(-x / means) * (x < limits)).sum())

    for row in rows(book(*lines), [2, 40, 1000], numerics={"tolerance": 1e-3}):
        x = optimize.bisect(lambda x, q=1 / row.return_period: sf(x) - q, 0, 700, xtol=1e-11)
        area = integrate.quad(sf, x, 700, points=limits[limits > x + 1e-6], limit=200)[0]
        truth = x, x + area * row.return_period
        assert (row.oep, row.oep_tvar) == pytest.approx(truth, abs=row.oep_error + 1e-9)


def test_an_oep_on_a_limit_is_that_limit_exactly():
    (row,) = rows(book(claims(2, lognormal(100, 2), deductible=7, limit=333.3, share=0.3)), [100])
    assert row.oep == row.oep_tvar == 333.3 * 0.3


@pytest.mark.parametrize("family", ["three_point", "lognormal"])
def test_mixing_multiplies_the_largest_claim(family):
    sigma = np.sqrt(np.log(1.03))
    scores, weights = np.polynomial.hermite_e.hermegauss(3 if family == "three_point" else 40)
    scales = 1 + 0.03**0.5 * scores
    scales = scales if family == "three_point" else np.exp(sigma * scores - sigma**2 / 2)
    found = rows(book(claims(3, EXPONENTIAL), mixing={"family": family, "variance": 0.03}))
    assert_oep(found, lambda x: -weights @ np.expm1(-3 * passing(x / scales)) / weights.sum(), 1e-5)


def test_smooth_mixing_of_certain_events():
    events = {"ids": [1, 2], "rates": [0.3, 0.02], "means": [10, 200]}
    found = rows(book({"events": events}, mixing={"family": "gamma", "variance": 0.1}), [5, 200])
    large, factor = -np.expm1(-0.02), stats.gamma(10, scale=0.1)
    small = -np.expm1(-0.32) - large
    assert_oep(found, lambda x: large * factor.sf(x / 200) + small * factor.sf(x / 10))


def test_a_heavy_tail_keeps_its_tvar_until_it_has_no_mean():
    assert_oep(
        rows(book(claims(2, pareto(1.4))), [10, 1000]),
        lambda x: -np.expm1(-2 * (1 + x / 50) ** -1.4),
    )
    (row,) = rows(book(claims(2, pareto(0.9))), [100])
    assert row.oep == pytest.approx(50 * ((-np.log(0.99) / 2) ** (-1 / 0.9) - 1), abs=row.oep_error)
    assert row.oep_tvar is None and row.aep_tvar is None


def test_the_aep_of_gamma_claims_is_a_poisson_mixture_of_gammas():
    counts = np.arange(1, 60)
    masses = stats.poisson.pmf(counts, 3)
    for row in rows(book(claims(3, gamma(0.8, 100))), [2, 100, 1e4]):
        truth = solved(
            lambda x: masses @ stats.gamma.sf(x, 0.8 * counts, scale=100), row.return_period
        )
        assert (row.aep, row.aep_tvar) == pytest.approx(truth, abs=row.error)


def test_the_oep_stays_exact_when_the_total_is_simulated():
    found = rows(book(claims(3, EXPONENTIAL)), [10, 100], numerics=SIMULATED)
    assert_oep(found, lambda x: -np.expm1(-3 * passing(x)))
    for row, exact in zip(found, rows(book(claims(3, EXPONENTIAL)), [10, 100]), strict=True):
        assert row.aep == pytest.approx(exact.aep, abs=2 * row.error)


TEN_YEARS = {"scenarios": [0, 10, 20, 30, 40, 50, 60, 70, 500, 2000]}
ONE_CLAIM = {"mean": 0.2, "contagion": -1}
GAP = {"family": "piecewise_linear", "values": [0, 1, 7, 9], "probabilities": [0, 0.8, 0.8, 1]}


@pytest.mark.parametrize("numerics", [{}, SIMULATED], ids=["exact", "simulated"])
@pytest.mark.parametrize(
    ("lines", "loss"),
    [
        ([TEN_YEARS], 500),
        ([TEN_YEARS, claims(1, gamma(2, 1))], 500),
        ([TEN_YEARS, claims(0.5, discrete([1, 2]))], 500),
        ([TEN_YEARS, {"loss": GAP}], 500),
        ([{"loss": GAP}], 7),
        ([{"loss": discrete([3, 8], [4, 1])}], 8),
        ([{"frequency": ONE_CLAIM, "severity": discrete([40])}], 40),
    ],
    ids=["table", "claims", "lumps", "bounded", "gap", "discrete", "atom"],
)
def test_a_period_on_a_step_takes_the_far_side_of_it(lines, loss, numerics):
    (row,) = rows(book(*lines), [5], numerics=numerics)
    assert row.aep == pytest.approx(loss, abs=row.error)
    assert numerics or row.error < 1e-4 * loss
    assert row.oep in (None, pytest.approx(loss, abs=row.oep_error))


def test_a_gap_that_a_series_cannot_resolve_shows_in_the_error():
    severity = {"family": "single_pareto", "shape": 3, "minimum": 6}
    (row,) = rows(book({"frequency": ONE_CLAIM, "severity": severity}), [5])
    assert row.aep == pytest.approx(6, abs=row.error)
    assert row.oep == pytest.approx(6, abs=min(row.oep_error, 1e-6))


@pytest.mark.parametrize("beside", [lognormal(1, 0.2), normal(0, 1)], ids=["lognormal", "normal"])
def test_a_step_that_only_remote_tails_decide_is_within_the_error(beside):
    (row,) = rows(book(TEN_YEARS, {"loss": beside}), [5])
    own = stats.norm() if beside["family"] == "normal" else stats.lognorm(0.198042, scale=0.980581)
    truth = optimize.brentq(
        lambda x: own.logsf(x - 70) - own.logcdf(x - 500), 71 + 429.0001 * (own.mean() > 0), 501
    )
    assert row.aep == pytest.approx(truth, abs=row.error)


def test_one_year_gives_the_least_loss_and_the_mean():
    table, counted = {"scenarios": [4, 9, 20]}, claims(3, EXPONENTIAL)
    for line, least, mean in ((table, 4, 11), (counted, 0, 300)):
        (row,) = rows(book(line), [1])
        assert (row.aep, row.aep_tvar) == pytest.approx((least, mean))
    answer = answered(book({"loss": normal(5, 1)}), [1])
    assert answer.return_periods[0].aep is None and "Ask for 1.01" in " ".join(answer.warnings)


@pytest.mark.parametrize(("period", "remedy"), [(0.005, "such as 200"), (1e9, "Send at most")])
def test_a_period_out_of_range_is_refused(period, remedy):
    with pytest.raises(ValidationError, match=remedy):
        rows(book(TEN_YEARS), [period])


@pytest.mark.parametrize(
    ("portfolio", "reason"),
    [
        (book(claims(1, EXPONENTIAL), TEN_YEARS), "annual loss is known of 'b'"),
        (
            book(
                *[claims(1, EXPONENTIAL, aggregate_limit=300)] * 2,
                subtotals=[{"name": "part", "lines": ["a"]}],
                copula={"family": "comonotonic"},
            ),
            "a copula joins a subtotal that holds 'a'",
        ),
    ],
    ids=["annual", "annual terms"],
)
def test_an_oep_that_is_not_known_is_null_with_its_reason(portfolio, reason):
    answer = answered(portfolio, [10], numerics=SIMULATED)
    assert answer.return_periods[0].oep is None and answer.return_periods[0].aep > 0
    assert reason in " ".join(answer.warnings)


YEARS = 200


def year_lines(seed, count):
    """Lines of occurrences that share some, and each one's payments as [years, events]."""
    random, lines, paid = np.random.default_rng(seed), [], []
    for k in range(count):
        losses = random.gamma(0.5, 100, (YEARS, 5)) * (random.random((YEARS, 5)) < 0.15)
        losses *= -0.1 if k == 4 else 1
        years, events = np.nonzero(losses)
        table = {
            "periods": years.tolist(),
            "ids": events.tolist(),
            "losses": losses[years, events].tolist(),
        }
        terms = (
            [
                {},
                {"deductible": 20, "limit": 150, "copies": 2},
                {"share": 0.5, "aggregate_limit": 90},
            ][k % 3]
            if k < 4
            else {}
        )
        if "limit" in terms:
            losses = 2 * np.clip(losses - 20, 0, 150)
        lines.append({"occurrences": table, **terms})
        annual = np.minimum(losses.sum(axis=1), terms.get("aggregate_limit", np.inf))
        paid.append(terms.get("share", 1) * np.column_stack([annual, losses]))
    return lines, np.array(paid)


def ranked(paid):
    """The years' totals and largest occurrences, worst first."""
    whole = paid.sum(axis=0)
    return -np.sort(-whole[:, 0]), -np.sort(-whole[:, 1:].max(axis=1).clip(min=0))


def test_a_year_event_table_is_sorted():
    lines, paid = year_lines(1, 3)
    found = rows(book(*lines, periods=YEARS), [1, 2, 40, 30, 200])
    for curve, worst in zip(("aep", "oep"), ranked(paid), strict=True):
        for row, rank in zip(found, [200, 100, 5, 7, 1], strict=True):
            share = np.clip(YEARS / row.return_period - np.arange(YEARS), 0, 1)
            assert getattr(row, curve) == pytest.approx(worst[rank - 1], rel=1e-12)
            assert getattr(row, f"{curve}_tvar") == pytest.approx(np.average(worst, weights=share))


def test_a_table_says_that_it_shows_nothing_beyond_its_years():
    portfolio = book(*year_lines(1, 1)[0], periods=YEARS)
    assert "span 200 years" in answered(portfolio, [500]).warnings[0]
    assert rows(portfolio, [], include=["ept"])[-1].return_period == YEARS


def test_candidates_of_a_year_event_table_are_sorted_with_it():
    lines, paid = year_lines(2, 5)
    answer = quoted(book(*lines[:2], periods=YEARS), lines[2:], [10, 100])
    for k, candidate in enumerate(answer.candidates, 2):
        added = np.subtract(ranked(paid[[0, 1, k]]), ranked(paid[:2]))[:, [19, 1]]
        found = [(row.marginal_aep, row.marginal_oep) for row in candidate.return_periods]
        assert np.transpose(found) == pytest.approx(added, abs=1e-9)


RATES = np.array([0.4, 0.1, 0.03, 0.008])
MEANS = np.array([[10, 60, 200, 900], [0, 30, 500, 300], [4, 0, 0, 250]])


def event_line(k, **terms):
    own = np.flatnonzero(MEANS[k])
    table = {
        "ids": own,
        "rates": RATES[own],
        "means": MEANS[k, own],
        "correlated_std_devs": MEANS[k, own] / 2,
    }
    return {"events": {name: column.tolist() for name, column in table.items()}, **terms}


def largest_event(weights):
    """Wholly correlated deviations of half the mean: each event is a gamma of shape 4."""
    scales = (weights @ MEANS).clip(min=1e-300) / 4
    return lambda x: -np.expm1(-RATES @ stats.gamma.sf(min(x, 1e6), 4, scale=scales))


def test_shared_events_add_over_lines_and_copies_even_under_annual_terms():
    lines = event_line(0, copies=2), event_line(1, share=0.5, aggregate_limit=100)
    found = rows(book(*lines), [5, 250], numerics=SIMULATED)
    assert_oep(found, largest_event(np.array([2, 0.5, 0])))


def test_a_candidate_changes_the_events_that_it_shares():
    answer = quoted(book(event_line(0)), [event_line(1), event_line(2, share=0.1)], [20, 250])
    for candidate, weights in zip(answer.candidates, ([1, 1, 0], [1, 0, 0.1]), strict=True):
        for row in candidate.return_periods:
            tails = largest_event(np.array(weights)), largest_event(np.array([1, 0, 0]))
            after, before = (solved(sf, row.return_period)[0] for sf in tails)
            assert row.marginal_oep == pytest.approx(after - before, abs=row.oep_error)


def test_a_book_of_every_kind_and_its_candidates_against_a_plain_simulation():
    random, size = np.random.default_rng(5), 200_000
    factor = random.gamma(4, 0.25, size)

    def drawn(rate, draw):
        years = np.repeat(np.arange(size), random.poisson(rate, size))
        losses, largest = draw(len(years)), np.zeros(size)
        np.maximum.at(largest, years, losses)
        return np.bincount(years, losses, size), largest

    def event(count):
        return random.gamma(4, random.choice(MEANS[0], count, p=RATES / RATES.sum()) / 4)

    (line,), (paid,) = year_lines(3, 1)
    picked = paid[random.integers(YEARS, size=size)]
    parts = [
        (picked[:, 0], picked[:, 1:].max(axis=1)),
        drawn(RATES.sum(), event),
        drawn(2 * factor, lambda count: random.exponential(100, count)),
    ]
    added = [drawn(mean, lambda count: random.gamma(2, 150, count)) for mean in (factor, 1.0)]
    groups = {"g": {"family": "gamma", "variance": 0.25}}
    portfolio = book(
        line, event_line(0), claims(2, EXPONENTIAL, group="g"), periods=YEARS, groups=groups
    )

    def assert_passed_once_in_20(aep, oep, parts):
        totals, largest = np.sum(parts, axis=0)[0], np.max(parts, axis=0)[1]
        chances = np.mean(totals >= aep), np.mean(largest >= oep)
        assert chances == pytest.approx([0.05, 0.05], abs=4 * (0.05 / size) ** 0.5)

    (row,) = rows(portfolio, [20])
    assert_passed_once_in_20(row.aep, row.oep, parts)
    candidates = [claims(1, gamma(2, 150), group="g"), claims(1, gamma(2, 150))]
    for candidate, part in zip(quoted(portfolio, candidates, [20]).candidates, added, strict=True):
        (own,) = candidate.return_periods
        assert_passed_once_in_20(
            row.aep + own.marginal_aep, row.oep + own.marginal_oep, [*parts, part]
        )


@pytest.mark.parametrize("numerics", [{}, SIMULATED], ids=["exact", "simulated"])
def test_a_marginal_aep_is_the_difference_of_two_gammas(numerics):
    lines = [{"loss": gamma(shape, 10)} for shape in (20, 30, 0.01, 2)]
    answer = quoted(book(*lines[:2]), lines[2:], [10, 200], numerics=numerics)
    for candidate, shape in zip(answer.candidates, (0.01, 2), strict=True):
        for row in candidate.return_periods:
            after, before = stats.gamma.isf(1 / row.return_period, [50 + shape, 50], scale=10)
            assert row.marginal_aep == pytest.approx(after - before, abs=2 * row.error)
            assert row.error < (1 if numerics else 1e-3) * row.marginal_aep
            assert row.marginal_oep is None


def test_a_candidate_beside_a_table_moves_the_year_on_the_step():
    candidates = [{"loss": discrete([3, 4])}, claims(0.1, EXPONENTIAL)]
    sure, rare = (n.return_periods[0] for n in quoted(book(TEN_YEARS), candidates, [5]).candidates)
    assert (sure.marginal_aep, rare.marginal_aep) == pytest.approx((3, 0), abs=1e-6)


def test_under_a_treaty_neither_curve_is_gross():
    line = {"occurrences": {"periods": [1, 1, 2], "losses": [50, 40, 70]}}
    portfolio = book(line, periods=10, treaties=[{"basis": "occurrence", "attachment": 30}])
    (row,) = rows(portfolio, [10])
    assert row.aep == 60 and row.oep in (None, 30)
    added = {"occurrences": {"periods": [1], "losses": [45]}}
    (own,) = quoted(portfolio, [added], [10]).candidates[0].return_periods
    assert own.marginal_aep == 30 and own.marginal_oep in (None, 0)
