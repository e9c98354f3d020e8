"""Risk loads and quotes."""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

from tests.asking import (
    EPD,
    RUIN,
    TVAR,
    ask,
    book,
    capital,
    claims,
    discrete,
    example,
    gamma,
    normal,
)

PRICING = {"risk_free_rate": 0.06, "target_return": 0.15, "expense_ratio": 0.2}
INSURER = example("underwriting-risk-allocate")["portfolio"]


def quotes(portfolio, *candidates, criterion=RUIN, **rest):
    named = [{"name": f"new {i}", **line} for i, line in enumerate(candidates)]
    return ask(
        "/quote",
        portfolio=portfolio,
        criterion=criterion,
        pricing=PRICING,
        candidates=named,
        **rest,
    )


def test_the_risk_load_and_releases_earn_the_target_return():
    line = {"loss": normal(100, 10), "segment": "all"}
    portfolio = book(
        line | {"payment_pattern": [0.5, 0.3, 0.2]},
        line | {"lag": 1},
        line | {"lag": 5, "prior": True},
    )
    (segment,) = ask(
        "/allocate", portfolio=portfolio, criterion=RUIN, capital=300, pricing=PRICING
    ).segments
    assert segment.allocated == approx(300)
    assert segment.capital_schedule == approx([200, 150, 20])
    assert segment.releases == approx([62, 139, 21.2])
    assert segment.risk_load == approx(200 - 62 / 1.15 - 139 / 1.15**2 - 21.2 / 1.15**3)
    assert segment.technical_premium == approx((200 + segment.risk_load) / 0.8)


@pytest.mark.parametrize("target", [0, 1e-13, 1e-4, 0.003, 0.2, -0.01])
def test_the_closed_form_is_stable_near_a_zero_rate(target):
    (row,) = ask(
        "/risk-load", claim_probability=0.3, terms=[4], risk_free_force=0.05, target_force=target
    ).results
    interest = integrate.quad(lambda t: 0.05 * np.exp(-target * t) * (1 - t / 4), 0, 4)[0]
    assert row.pv_with_claim == approx(0.3 * interest, rel=1e-12)
    assert row.premium == approx(1 - row.pv_with_claim - row.pv_without_claim, rel=1e-12)


@pytest.mark.parametrize("criterion", [RUIN, TVAR])
def test_a_contract_one_millionth_of_the_book(criterion):
    """Against the exact gamma: adding a gamma of the same scale adds to the shape."""
    (quote,) = quotes(
        book({"loss": gamma(10, 5), "copies": 40}), {"loss": gamma(4e-4, 5)}, criterion=criterion
    ).candidates

    def exact(shape):
        var = stats.gamma.isf(0.01, shape)
        return 5 * (
            (var if criterion is RUIN else shape * stats.gamma.sf(var, shape + 1) / 0.01) - shape
        )

    assert quote.marginal_capital == approx((exact(400.5) - exact(399.5)) * 4e-4, rel=1e-4)
    assert quote.error < 1e-3 * quote.marginal_capital


def test_marginal_capital_is_in_proportion_however_small_the_contract():
    severity = INSURER["lines"][1]["severity"]
    small = [claims(mean, severity, limit=1e6, group="liability") for mean in (1, 1e-2, 1e-4)]
    marginals = [quote.marginal_capital for quote in quotes(INSURER, *small).candidates]
    assert marginals[1:] == approx([marginals[0] * 1e-2, marginals[0] * 1e-4], rel=1e-3)


def test_the_same_risk_costs_more_where_the_book_is_concentrated():
    groups = {name: {"family": "gamma", "variance": 0.04} for name in ("coast", "inland")}
    portfolio = book(
        claims(900, gamma(2, 5), group="coast"),
        claims(100, gamma(2, 5), group="inland"),
        groups=groups,
    )
    risk = claims(1, gamma(2, 5))
    coast, inland, apart = quotes(
        portfolio, risk | {"group": "coast"}, risk | {"group": "inland"}, risk
    ).candidates
    assert coast.risk_load > 3 * inland.risk_load > 3 * apart.risk_load > 0


@pytest.mark.parametrize("ties", [{}, {"copula": {"family": "gaussian", "correlation": 0.3}}])
def test_each_candidate_is_priced_as_the_one_addition(ties):
    lines = [{"loss": gamma(20, 5)}, {"loss": normal(80, 9), "copies": 2}]
    candidates = [
        {"loss": gamma(2, 8), "copies": 3},
        {"loss": gamma(4, 90), "aggregate_limit": 700},
    ]
    answer = quotes(book(*lines, **ties), *candidates)
    own = ask("/allocate", portfolio=book(*lines, **ties), criterion=RUIN)
    for quote, candidate in zip(answer.candidates, candidates, strict=True):
        added = capital(book(*lines, candidate, **ties), RUIN).capital - own.required_capital
        assert quote.marginal_capital == approx(added, rel=1e-5)
        assert quote.allocated == approx(
            added * own.required_capital / own.total_marginal_capital, rel=1e-5
        )


@pytest.mark.parametrize("criterion", [RUIN, TVAR, EPD])
def test_a_small_modelled_contract_beside_a_table(criterion):
    """Against the same contract listed as outcomes, with which the sum is itself a table."""
    table = book({"scenarios": np.random.default_rng(4).lognormal(15, 1, 333).tolist()})
    counts = np.arange(20)
    listed = {"loss": discrete((3e4 * counts).tolist(), stats.poisson.pmf(counts, 0.8).tolist())}
    (exact,) = quotes(table, listed, criterion=criterion).candidates
    modelled, tiny = quotes(
        table, claims(0.8, discrete([3e4])), {"loss": gamma(2, 3)}, criterion=criterion
    ).candidates
    assert modelled.marginal_capital == approx(exact.marginal_capital, rel=1e-6, abs=1e-3)
    if criterion is RUIN:
        assert tiny.marginal_capital == approx(stats.gamma.isf(0.33, 2, scale=3) - 6, abs=1e-4)


def test_the_technical_premium_earns_the_target_and_decides_acceptance():
    portfolio, risk = (
        book({"loss": normal(500, 50)}),
        {"loss": normal(20, 15), "payment_pattern": [0.2, 0.8]},
    )
    (unpriced,) = quotes(portfolio, risk).candidates
    assert unpriced.accept is unpriced.return_on_capital is None
    offers = [risk | {"premium": unpriced.technical_premium * k} for k in (1 + 1e-9, 0.99, 5)]
    fair, cheap, dear = quotes(portfolio, *offers).candidates
    assert (fair.accept, cheap.accept, dear.accept) == (True, False, True)
    assert cheap.return_on_capital < fair.return_on_capital == approx(0.15)
    assert dear.return_on_capital is None
