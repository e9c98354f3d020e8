"""Quotes against a book of many lines, which is evaluated apart from its candidates."""

import numpy as np
import pytest
from pytest import approx

from benchmarks.references import figures
from engine.aggregation.condensed import Condensed
from engine.aggregation.fourier.blocks import Independent
from engine.aggregation.fourier.bulk import Bulk
from engine.aggregation.fourier.ripple import finest_spacing, ripple
from engine.aggregation.fourier.spectrum import Spectrum, Structure
from engine.aggregation.fourier.summands import Compound
from engine.aggregation.variants import Variants
from engine.distributions.counts import Contagious
from engine.distributions.discrete import Discrete
from engine.distributions.families import Gamma
from tests.asking import (
    EPD,
    RUIN,
    STD_DEV,
    TVAR,
    WANG,
    ask,
    book,
    capital,
    claims,
    gamma,
    lognormal,
)

PRICING = {"risk_free_rate": 0.03, "target_return": 0.1}
GROUPS = {
    "g": {"family": "gamma", "variance": 0.02},
    "h": {"family": "three_point", "variance": 0.03},
}


@pytest.fixture
def condensed(monkeypatch):
    """The portfolios that were evaluated with their lines in bulk."""
    found, evaluate = [], Condensed.evaluate
    monkeypatch.setattr(
        Condensed, "evaluate", lambda *args: found.append(args[1]) or evaluate(*args)
    )
    return found


def quoted(portfolio, criterion, *offers, **fields):
    candidates = [{"name": f"new {i}", **offer} for i, offer in enumerate(offers)]
    asked = {"criterion": criterion, "pricing": PRICING, "candidates": candidates}
    return ask("/quote", portfolio=portfolio, **asked, **fields)


def joined(portfolio, offer):
    return portfolio | {"lines": [*portfolio["lines"], {"name": "new", **offer}]}


@pytest.mark.parametrize("criterion", [TVAR, RUIN, EPD, STD_DEV, WANG], ids=lambda c: c["measure"])
@pytest.mark.parametrize("group", [None, "h"])
def test_marginals_are_those_of_a_gamma_series(criterion, group, condensed):
    tie = {"group": group} if group else {}
    lines = [claims(2 + i, gamma(1 + i % 2, 10), **tie) for i in range(18)]
    portfolio = book(*lines, groups={"h": {"family": "three_point", "variance": 0.03}})
    offers = [claims(0.01, gamma(1, 10), **tie), claims(900, gamma(2, 10))]
    answer, whole = quoted(portfolio, criterion, *offers), figures.capital(portfolio, criterion)
    assert [len(each.lines) for each in condensed] == [3]
    assert abs(answer.required_capital - whole.value) <= answer.error + whole.uncertainty
    for offer, quote in zip(offers, answer.candidates, strict=True):
        right = figures.capital(joined(portfolio, offer), criterion) - whole
        assert abs(quote.marginal_capital - right.value) <= quote.error + right.uncertainty
        assert quote.error < 1e-3 * right.value


@pytest.mark.parametrize("mixing", [None, {"family": "three_point", "variance": 0.01}], ids=bool)
def test_lines_outside_the_bulk_stay_as_they_are(mixing, condensed):
    lines = [claims(9, lognormal(5 + i / 9, 1), 0.02, limit=60, group="g") for i in range(70)]
    lines += [claims(40, gamma(2, 9), copies=3), {"loss": lognormal(300, 0.3)}]
    lines += [claims(8, gamma(2, 9), aggregate_limit=150), {"scenarios": [0, 10, 90]}]
    portfolio = book(*lines, groups=GROUPS, mixing=mixing)
    offers = [
        claims(4, gamma(2, 20), group="g", copies=2),
        claims(4, gamma(2, 20), group="h"),
        {"scenarios": [0, 5, 200]},
    ]
    answer, whole = quoted(portfolio, TVAR, *offers), capital(portfolio, TVAR)
    assert [len(each.lines) for each in condensed] == [7]
    assert [quote.expected_loss for quote in answer.candidates] == approx([320, 160, 205 / 3])
    for offer, quote in zip(offers, answer.candidates, strict=True):
        both = capital(joined(portfolio, offer), TVAR)
        gap = quote.marginal_capital - (both.capital - whole.capital)
        assert abs(gap) <= quote.error + both.error + whole.error < 1e-2 * quote.marginal_capital


def test_a_bulk_hides_none_of_its_lines_steps():
    lines = [Compound(Contagious(40.0 + i), Discrete([100.0, 300.0])) for i in range(5)]
    lines.append(Compound(Contagious(9.0), Gamma(1.0, 1.0)))
    block, copies = Independent(np.arange(6), lines), np.arange(1.0, 7.0)
    apart = Spectrum(Structure(lines, [block]), Variants.only(copies))
    bulk = Spectrum(Structure.of(Bulk(lines, copies, block)), Variants.only(np.ones(1)))
    assert ripple(bulk, 1e-3, 0.0, 0.0) == approx(ripple(apart, 1e-3, 0.0, 0.0))
    assert ripple(bulk, 1e-3, 0.0, 0.0) > 1
    assert (finest_spacing(bulk), bulk.unit, bulk.is_discrete) == (100, 100, False)


def test_a_simulated_book_says_so_and_is_within_its_error():
    portfolio = book(
        *({"loss": {"family": "normal", "mean": 100, "std_dev": 10}} for _ in range(18))
    )
    offer = {"loss": {"family": "normal", "mean": 50, "std_dev": 30}}
    numerics = {"method": "simulation", "scenarios": 2**14}
    answer = quoted(portfolio, TVAR, offer, numerics=numerics)
    (quote,), tvar = answer.candidates, 2.665214220345808
    assert (answer.method, answer.scenario_count) == ("simulation", 2**14)
    assert abs(quote.marginal_capital - tvar * (2700**0.5 - 1800**0.5)) <= 2 * quote.error
