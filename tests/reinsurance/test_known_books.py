"""Whole answers on books whose every year can be listed, against the plain method."""

import numpy as np
import pytest
from scipy import stats

from tests.asking import ask, book, claims, discrete, lognormal, normal
from tests.reinsurance import enumerated as known

FEW = {"scenarios": 4096}
SCENARIOS = [5.0, 60.0]


def layer(attachment, limit, inuring, **terms):
    terms = {"basis": "occurrence", "premium": 6.0} | terms
    return {"attachment": attachment, "limit": limit, "inuring": inuring} | terms


def stop_loss(attachment, limit, inuring, **terms):
    return layer(attachment, limit, inuring, basis="aggregate", **terms)


def quota_share(share, inuring):
    return {"share": share, "inuring": inuring, "premium": 14.0}


PER_RISK = layer(15, 20, 1, lines=["a"], reinstatements=[1.0], aggregate_deductible=4)
PROGRAMS = [
    [quota_share(0.4, 1), layer(20, 30, 2, reinstatements=[0.5]), layer(50, 10, 2)],
    [PER_RISK, layer(25, 40, 2, share=0.8, reinstatements=[])],
    [stop_loss(60, 50, 3), quota_share(0.25, 4), stop_loss(50, 40, 5)],
    [stop_loss(30, 40, 3, lines=["b"]), stop_loss(70, 60, 4)],
]


def studied(portfolio, programs, **rest):
    named = [{"name": f"p{k}", "treaties": own} for k, own in enumerate(programs)]
    return ask("/reinsurance", portfolio=portfolio, programs=named, **{"numerics": FEW} | rest)


def faults(portfolio, programs, years):
    answer = studied(portfolio, programs, criterion=known.CRITERION)
    names = [line["name"] for line in portfolio["lines"]]
    return answer, known.faults(answer, programs, years, names, portfolio.get("treaties", ()))


def test_claims_in_every_order():
    years = known.together(known.claims_years("a"), known.claims_years("b"))
    answer, found = faults(book(known.claims_line("a"), known.claims_line("b")), PROGRAMS, years)
    assert found == []
    computed = [[not part.simulated for part in each.treaties] for each in answer.programs]
    assert computed == [[True] * 3, [True, False], [True] * 3, [True, False]]


def test_a_year_event_table_is_worked_exactly():
    portfolio = book(known.table_line("a"), known.table_line("b"), periods=5)
    answer, found = faults(portfolio, PROGRAMS, known.table_years())
    assert (found, answer.method, answer.gross.error) == ([], "scenarios", None)


def test_a_year_event_table_beside_scenarios_is_worked_exactly():
    portfolio = book({"scenarios": SCENARIOS, "name": "c"}, *map(known.table_line, "ab"), periods=5)
    years = known.together(known.table_years(), [([{"c": x}], 0.5) for x in SCENARIOS])
    programs = [[layer(20, 30, 1, lines=["a", "b"]), stop_loss(60, 50, 2)]]
    answer, found = faults(portfolio, programs, years)
    assert (found, answer.method) == ([], "scenarios")


def test_a_year_event_table_beside_claims_keeps_its_treaties_formulas():
    portfolio = book(*map(known.table_line, "ab"), known.claims_line("c"), periods=5)
    years = known.together(known.table_years(), known.claims_years("c"))
    answer, found = faults(portfolio, PROGRAMS[:2], years)
    assert found == []
    assert not any(part.simulated for part in answer.programs[0].treaties)
    assert "expected_loss" not in answer.programs[0].net.simulated


@pytest.mark.parametrize("programs", [PROGRAMS[::2], PROGRAMS[:2]], ids=["whole", "in part"])
def test_shared_events(programs):
    answer, found = faults(book(*map(known.events_line, "ab")), programs, known.events_years())
    assert found == []
    assert not any(part.simulated for part in answer.programs[0].treaties)


@pytest.mark.parametrize("kind", ["events", "occurrences"])
def test_an_event_is_seen_with_its_copies_after_each_lines_terms_and_the_mixing(kind):
    table = {"ids": [1], "rates": [0.01], "means": [50]}
    table = table if kind == "events" else {"periods": [1], "losses": [50], "ids": [1]}
    lines = {kind: table, "copies": 3, "deductible": 10, "share": 0.5}, {kind: table, "limit": 30}
    mixing = {"family": "three_point", "variance": 0.03}
    part = studied(book(*lines, periods=100, mixing=mixing), [[layer(80, 30, 1)]])
    sizes = 90 * (1 + np.array([-0.3, 0, 0.3]))
    mean = 0.01 * np.clip(sizes - 80, 0, 30) @ [1 / 6, 2 / 3, 1 / 6]
    assert part.programs[0].treaties[0].expected_loss == pytest.approx(mean, rel=1e-6)


def test_a_lines_part_of_an_uncertain_event_is_that_of_the_whole_books_loss():
    a, b = (
        {"ids": [1], "rates": [0.2], "means": [m], "std_devs": [s]} for m, s in [(30, 6), (70, 40)]
    )
    answer = studied(book({"events": a}, {"events": b}), [[layer(35, 20, 1, lines=["a"])]])
    variance = 6**2 + 40**2
    own = stats.gamma(100**2 / variance, scale=0.3 * variance / 100)
    mean = 0.2 * own.expect(lambda x: min(x - 35, 20), lb=35)
    assert answer.programs[0].treaties[0].expected_loss == pytest.approx(mean, rel=1e-5)


def test_a_cover_after_annual_terms_on_many_claims_has_the_plain_mean():
    """Most claims are drawn only as sums of size ranges here."""
    treaties = [layer(10, 30, 1, aggregate_limit=250), layer(20, 60, 2)]
    answer = studied(book(claims(60, lognormal(10, 1.5))), [treaties])
    random, sigma = np.random.default_rng(0), np.sqrt(np.log1p(1.5**2))
    year = np.repeat(np.arange(40_000), random.poisson(60, 40_000))
    sizes = 10 * random.lognormal(-(sigma**2) / 2, sigma, len(year))
    first = np.clip(sizes - 10, 0, 30)
    net = sizes - first * (250 / np.maximum(np.bincount(year, first), 250))[year]
    second, part = np.bincount(year, np.clip(net - 20, 0, 60)), answer.programs[0].treaties[1]
    noise = 3 * second.std() / np.sqrt(len(second))
    assert part.expected_loss == pytest.approx(second.mean(), abs=part.error.expected_loss + noise)


def test_a_stop_loss_on_what_an_annual_deductible_leaves_is_not_taken_for_nothing():
    first = {"basis": "occurrence", "aggregate_deductible": 30}
    answer = studied(book(claims(2, discrete([40]))), [[first, {"attachment": 10}]])
    part = answer.programs[0].treaties[1]
    assert part.expected_loss == pytest.approx(20 * -np.expm1(-2), abs=part.error.expected_loss)


def test_a_quota_share_after_a_stop_loss_takes_its_share_of_gains():
    treaties = [{"attachment": 10, "inuring": 1}, quota_share(0.5, 2)]
    part = studied(book({"loss": normal(10, 20)}), [treaties]).programs[0].treaties[1]
    assert part.expected_loss == pytest.approx(0.5 * (10 - 20 * stats.norm.pdf(0)))


def test_too_many_claims_after_annual_terms_are_refused(study):
    treaties = [layer(1, 5, 1, aggregate_limit=9000), layer(2, 5, 2)]
    refusal = study(treaties, portfolio=book(claims(5000, lognormal(10, 1))), status=422)
    assert refusal["loc"][-3:] == ["treaties", 1, "inuring"]


@pytest.mark.parametrize("kind", ["claims", "table"])
def test_programs_come_after_the_portfolios_own_treaties(kind):
    lines, years = map(known.table_line, "ab"), known.table_years()
    if kind == "claims":
        lines = map(known.claims_line, "ab")
        years = known.together(known.claims_years("a"), known.claims_years("b"))
    portfolio = book(*lines, treaties=[PER_RISK], **{"periods": 5} if kind == "table" else {})
    programs = [[layer(25, 40, 2)], [stop_loss(60, 50, 2)]]
    answer, found = faults(portfolio, programs, years)
    assert found == []
    numbered_first = studied(
        portfolio, [[layer(25, 40, 0)], programs[1]], criterion=known.CRITERION
    )
    assert numbered_first.programs == answer.programs


def test_an_occurrence_treaty_cannot_follow_the_portfolios_stop_loss_on_its_lines(study):
    own = [{"attachment": 50, "lines": ["a"], "premium": 1}]
    portfolio = book(*map(known.table_line, "ab"), periods=5, treaties=own)
    refusal = study([layer(20, 30, 1)], portfolio=portfolio, status=422)
    assert "the portfolio's aggregate treaty 0" in refusal["msg"]
    apart = study([layer(20, 30, 1, lines=["b"])], portfolio=portfolio)["programs"][0]
    assert apart["treaties"][0]["expected_loss"] == pytest.approx((5 + 30 + 2 * 30) / 5)


def test_rounding_refutes_no_order_between_positions_that_do_not_vary():
    """All is ceded already, so a program only costs its premium."""
    own = [layer(15, None, 1, lines=["b"], aggregate_deductible=55), quota_share(1, 2)]
    portfolio = book(known.claims_line("a"), known.claims_line("b"), treaties=own)
    programs = [[layer(0, 7, 3, premium=price)] for price in (3.1, 14.0, 22.0, 43.0)]
    assert studied(portfolio, programs).dominance.insurer.matrix[0][1:] == ["TTT"] * 4
