"""Simulated net books, against the exact paths and against years drawn claim by claim here."""

import numpy as np
import pytest

from tests.asking import TVAR, ask, book, claims, gamma, lognormal

FEW = {"method": "simulation", "scenarios": 2**15}
LAYER = {"basis": "occurrence", "attachment": 20, "limit": 30, "premium": 8}
NEVER_USED_UP = LAYER | {"aggregate_limit": 1e6}
"""As good as `LAYER`, but its claims have to be drawn."""
STOP_LOSS = {"attachment": 90, "limit": 40, "share": 0.5}
LINES = [claims(3, lognormal(10, 1.5)), claims(1, gamma(2, 10), copies=2)]
PRICING = {"risk_free_rate": 0.02, "target_return": 0.1}


@pytest.mark.parametrize("name", ["marginal", "euler", "covariance"])
def test_claims_drawn_one_by_one_agree_with_the_transform(name):
    exact, drawn = (
        ask(
            "/allocate",
            portfolio=book(*LINES, treaties=[layer, STOP_LOSS]),
            criterion=TVAR,
            allocation=name,
            numerics=numerics,
            include=["net_lines"],
        )
        for layer, numerics in ((LAYER, {}), (NEVER_USED_UP, FEW))
    )
    assert (exact.method, drawn.method) == ("transform", "simulation")
    assert abs(drawn.required_capital - exact.required_capital) < 2 * drawn.error < 10
    assert abs(drawn.expected_loss - exact.expected_loss) < 2 * drawn.expected_loss_error < 0.3
    for ours, theirs in zip(drawn.lines, exact.lines, strict=True):
        assert abs(ours.allocated - theirs.allocated) < 2 * ours.error < 25
        gap = abs(ours.net_expected_loss - theirs.net_expected_loss)
        assert gap < 2 * ours.net_expected_loss_error < 0.4


def test_reinstatements_under_mixing_agree_with_a_plain_simulation():
    random, years = np.random.default_rng(1), 10**6
    year = np.repeat(np.arange(years), random.poisson(4, years))
    sizes = random.gamma(2, 10, len(year)) * random.gamma(10, 0.1, years)[year]
    in_layer = np.bincount(year, np.clip(sizes - 20, 0, 30), years)
    left = np.bincount(year, sizes, years) - np.minimum(in_layer, 60)
    net = left - 0.5 * np.clip(left - 90, 0, 40) + 8 * np.minimum(in_layer, 30) / 30
    portfolio = book(
        claims(4, gamma(2, 10)),
        mixing={"family": "gamma", "variance": 0.1},
        treaties=[LAYER | {"reinstatements": [1]}, STOP_LOSS],
    )
    answer = ask("/aggregate", portfolio=portfolio, probabilities=[0.99], numerics=FEW)
    (tail,) = answer.quantiles
    assert answer.mean == pytest.approx(net.mean(), abs=2 * answer.mean_error + 0.12)
    assert answer.std_dev == pytest.approx(net.std(), abs=2 * answer.std_dev_error + 0.15)
    assert tail.tvar == pytest.approx(
        np.sort(net)[-(10**4) :].mean(), abs=2 * tail.tvar_error + 1.5
    )


@pytest.mark.parametrize(("rate", "precision"), [(1e-6, 0.15), (0.4, 0.7)])
def test_a_small_contract_has_a_marginal_though_no_scenario_may_show_it(rate, precision):
    def quoted(numerics):
        return ask(
            "/quote",
            portfolio=book(*LINES, treaties=[STOP_LOSS]),
            criterion=TVAR,
            pricing=PRICING,
            candidates=[{"name": "home", **claims(rate, gamma(3, 1 if rate > 0.1 else 30))}],
            numerics=numerics,
        ).candidates[0]

    exact, drawn = quoted({}), quoted(FEW)
    assert abs(drawn.marginal_capital - exact.marginal_capital) < 2 * drawn.error
    assert drawn.error < precision * exact.marginal_capital
    assert drawn.net_expected_loss == pytest.approx(exact.net_expected_loss, rel=0.01)


def test_a_heavy_tail_keeps_only_the_moments_that_the_treaties_leave():
    line = claims(2, {"family": "pareto", "shape": 1.5, "scale": 10})
    limited, unlimited = (
        ask("/aggregate", portfolio=book(line, treaties=[layer]), numerics=FEW)
        for layer in (NEVER_USED_UP, LAYER | {"limit": None, "aggregate_deductible": 1e-9})
    )
    retained = 40 * (1 - 3**-0.5)
    assert limited.std_dev is None
    assert limited.mean == pytest.approx(retained + 40 * 6**-0.5, rel=1e-4)
    assert unlimited.std_dev > 0
    assert unlimited.mean == pytest.approx(retained, rel=1e-4)


def test_a_subtotal_is_joined_by_its_gross_total():
    """Comonotonic gross totals stay so under a quota share, whose quantiles then add."""
    ties = {
        "subtotals": [{"name": "own", "lines": ["a", "b"]}],
        "copula": {"family": "comonotonic"},
    }
    other, sent = (
        {"loss": gamma(4, 10)},
        [{"basis": "occurrence", "share": 0.4, "lines": ["a", "b"]}],
    )

    def tail(portfolio, **numerics):
        return ask(
            "/aggregate", portfolio=portfolio, probabilities=[0.95], numerics=numerics
        ).quantiles[0]

    found = tail(book(*LINES, other, treaties=sent, **ties), **FEW)
    expected = 0.6 * tail(book(*LINES)).value + tail(book(other)).value
    assert abs(found.value - expected) < 2 * found.error < 0.03 * expected


def test_a_quota_share_in_a_joined_subtotal_is_not_taken_for_a_share():
    """The copula ranks the subtotal's years by their gross total in only one of the books."""
    ties = {
        "subtotals": [{"name": "own", "lines": ["a", "b"]}],
        "copula": {"family": "comonotonic"},
    }
    wide, narrow = {"loss": gamma(1, 50)}, {"loss": gamma(2, 5)}
    ceded = book(wide, narrow, narrow, treaties=[{"share": 0.9, "lines": ["a"]}], **ties)
    shared = book(wide | {"share": 0.1}, narrow, narrow, **ties)
    options = [{"name": "ceded", "portfolio": ceded}, {"name": "shared", "portfolio": shared}]
    (pair,) = ask("/dominance", outcome="loss", options=options, numerics=FEW).pairs
    assert pair.preferred == "ceded" or not pair.settled
