"""Subtotals against closed forms for normals, and against a plain reordering of samples."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from engine.aggregation.numerics import Numerics
from engine.dominance.linewise import linewise
from engine.errors import ModelError
from schemas.portfolio import Portfolio
from tests.asking import TVAR, ask, book, capital, claims, gamma, lognormal, normal

QUICK = {"scenarios": 2**14}
COMONOTONIC = {"family": "comonotonic"}
TVAR_OF_NORMAL = stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
PRICING = {"risk_free_rate": 0.03, "target_return": 0.1}


def gaussian(correlation, lines=None):
    return {"family": "gaussian", "correlation": correlation, "lines": lines}


def subtotal(name, lines, copula=None):
    return {"name": name, "lines": list(lines), "copula": copula}


def normals(*std_devs, **ties):
    return book(*({"loss": normal(100, each), "premium": 130} for each in std_devs), **ties)


def joined(covariance, parts, correlation):
    """Given its total, each part's normal lines move with that total by regression."""
    covariance = covariance.copy()
    loadings = [
        covariance[np.ix_(x, x)].sum(1) / covariance[np.ix_(x, x)].sum() ** 0.5 for x in parts
    ]
    for first, ours in zip(parts, loadings, strict=True):
        for second, theirs in zip(parts, loadings, strict=True):
            if first is not second:
                covariance[np.ix_(first, second)] = correlation * np.outer(ours, theirs)
    return covariance


STD_DEVS = [12.0, 20.0, 7.0, 16.0, 9.0, 5.0]
NEST = normals(
    *STD_DEVS,
    subtotals=[
        subtotal("outer", ["inner", "c"], gaussian(-0.4)),
        subtotal("inner", "ab", gaussian(0.5)),
        subtotal("other", "de"),
    ],
    copula=gaussian(0.6, ["outer", "other"]),
)
NEST_COVARIANCE = joined(np.diag(np.square(STD_DEVS)), [[0], [1]], 0.5)
NEST_COVARIANCE = joined(NEST_COVARIANCE, [[0, 1], [2]], -0.4)
NEST_COVARIANCE = joined(NEST_COVARIANCE, [[0, 1, 2], [3, 4]], 0.6)


def test_subtotals_that_no_copula_joins_change_nothing():
    lines = claims(5, gamma(2, 3)), {"scenarios": [1, 5, 20]}, {"loss": gamma(3, 2)}
    parts = [subtotal("x", "ab"), subtotal("y", ["x", "c"])]
    assert capital(book(*lines, subtotals=parts), TVAR) == capital(book(*lines), TVAR)


def test_equal_copulas_in_separate_subtotals_stay_exact_and_independent():
    parts = [subtotal("x", "ab", gaussian(0.3)), subtotal("y", "cd", gaussian(0.3))]
    answer = ask("/capital", portfolio=normals(3, 4, 5, 6, subtotals=parts), criteria=[TVAR])
    variance = 9 + 16 + 25 + 36 + 2 * 0.3 * (12 + 30)
    assert answer.method == "transform"
    assert answer.results[0].capital == pytest.approx(TVAR_OF_NORMAL * variance**0.5, rel=1e-6)


def test_a_one_factor_copula_over_exact_subtotals_is_exact_for_the_total():
    parts = [subtotal("x", "ab"), subtotal("y", "cd")]
    portfolio = normals(3, 4, 5, 12, subtotals=parts, copula=gaussian(0.4))
    answer = ask("/aggregate", portfolio=portfolio, probabilities=[0.99], points=[])
    std_dev = (25 + 169 + 2 * 0.4 * 5 * 13) ** 0.5
    assert answer.method == "transform"
    assert answer.quantiles[0].tvar - 400 == pytest.approx(TVAR_OF_NORMAL * std_dev, rel=1e-6)
    assert [line.std_dev for line in answer.lines] == pytest.approx([3, 4, 5, 12])


def test_nested_normals_have_the_covariances_of_regression():
    found = ask("/aggregate", portfolio=NEST, include=["matrices"], numerics=QUICK).covariance
    assert np.abs((found - NEST_COVARIANCE) / np.outer(STD_DEVS, STD_DEVS)).max() < 0.02
    assert np.abs([found[3][4], *found[5][:5]]).max() < 1e-9  # no copula lies between these


@pytest.mark.parametrize("allocation", ["marginal", "euler"])
def test_allocation_reaches_the_lines_of_nested_normals(allocation):
    answer = ask("/allocate", portfolio=NEST, criterion=TVAR, allocation=allocation, numerics=QUICK)
    whole, own = NEST_COVARIANCE.sum(), NEST_COVARIANCE.sum(axis=1)
    if allocation == "marginal":
        own = whole**0.5 - (whole - 2 * own + np.diag(NEST_COVARIANCE)) ** 0.5
    required = TVAR_OF_NORMAL * whole**0.5
    assert abs(answer.required_capital - required) < 2 * answer.error < 0.05 * required
    for line, share in zip(answer.lines, own / own.sum(), strict=True):
        assert abs(line.allocated - share * required) < min(2 * line.error, 0.02 * required)


def test_rows_with_equal_totals_say_nothing_of_the_rest():
    portfolio = book(
        {"scenarios": [0.3, 0.1, 0.0, 2.0]},
        {"scenarios": [0.0, 0.2, 0.3, 1.0]},
        {"loss": normal(0, 1)},
        scenario_weights=[1, 2, 1, 4],
        subtotals=[subtotal("table", "ab")],
        copula=COMONOTONIC,
    )
    a, b, c = map(np.array, ask("/simulate", portfolio=portfolio).scenarios.values())
    assert np.array_equal(a + b > 1, c > 0)
    for row, share in ((0.3, 1 / 8), (0.1, 2 / 8), (0.0, 1 / 8)):
        assert np.mean(a == row) == pytest.approx(share, abs=0.015)
        assert c[a == row].mean() == pytest.approx(-((2 / np.pi) ** 0.5), abs=0.07)


def reordered(generator, correlation, *parts):
    """The rows of each part [columns, years], put in the order of correlated normals. A part's
    total is its first row."""
    size = parts[0].shape[1]
    scores = generator.normal(size=(len(parts), size)) * (1 - correlation) ** 0.5
    scores += generator.normal(size=size) * correlation**0.5
    ranks = scores.argsort(axis=1).argsort(axis=1)
    return [x[:, x[0].argsort(kind="stable")[own]] for x, own in zip(parts, ranks, strict=True)]


def compound(generator, means, draw, *paid):
    years = np.repeat(np.arange(len(means)), generator.poisson(means))
    sizes = draw(len(years))
    return [np.bincount(years, each(sizes), len(means)) for each in (lambda x: x, *paid)]


def tvar(totals):
    return np.sort(totals)[-len(totals) // 100 :].mean() - totals.mean()


def test_occurrence_layers_follow_their_years_through_the_reordering():
    generator, size = np.random.default_rng(1), 200_000
    draw = partial(generator.exponential, 10)
    first, second = (
        compound(generator, np.full(size, n), draw, lambda x: np.clip(x - 15, 0, 40))
        for n in (3.0, 2.0)
    )
    beside = generator.normal(20, 10, size)
    x, y = reordered(generator, 1.0, np.array([first[0] + beside, first[1]]), np.array(second))
    portfolio = book(
        claims(3, gamma(1, 10)),
        {"loss": normal(20, 10)},
        claims(2, gamma(1, 10)),
        subtotals=[subtotal("x", "ab"), subtotal("y", "c")],
        copula=COMONOTONIC,
    )
    treaty = {
        "basis": "occurrence",
        "attachment": 15,
        "limit": 40,
        "lines": ["a", "c"],
        "premium": 9,
    }
    programs = [{"name": "layer", "treaties": [treaty]}]
    (program,) = ask(
        "/reinsurance", portfolio=portfolio, programs=programs, numerics=QUICK
    ).programs
    ceded = x[1] + y[1]
    assert program.reinsurer.npv.std_dev == pytest.approx(ceded.std(), rel=0.03)
    assert program.net.npv.std_dev == pytest.approx((x[0] + y[0] - ceded).std(), rel=0.02)


def test_a_net_book_is_joined_by_its_gross_totals():
    """A quota share takes most of one line, which still counts in full in its subtotal's rank."""
    generator, size = np.random.default_rng(3), 400_000
    draw = partial(generator.exponential, 10)
    gross, net = compound(generator, np.full(size, 3.0), draw, lambda x: np.minimum(x, 15))
    ceded, rows = generator.normal(50, 25, size), generator.choice([0.0, 10, 20, 60], size)
    x, y = reordered(generator, 0.8, np.array([gross + ceded, net, 0.2 * ceded]), rows[None])
    portfolio = book(
        claims(3, gamma(1, 10)),
        {"loss": normal(50, 25)},
        {"scenarios": [0, 10, 20, 60]},
        subtotals=[subtotal("x", "ab"), subtotal("y", "c")],
        copula=gaussian(0.8),
        treaties=[
            {"basis": "occurrence", "attachment": 15, "lines": ["a"]},
            {"basis": "aggregate", "share": 0.8, "lines": ["b"], "inuring": 1},
            {"basis": "aggregate", "attachment": 120, "share": 0.5},
        ],
    )

    def required(*lines):
        return tvar(sum(lines) - 0.5 * np.maximum(sum(lines) - 120, 0))

    answer = ask("/allocate", portfolio=portfolio, criterion=TVAR, numerics={"scenarios": 2**16})
    lines = [x[1], x[2], y[0]]
    whole = required(*lines)
    assert answer.required_capital == pytest.approx(whole, rel=0.01)
    marginals = [whole - required(*lines[:k], *lines[k + 1 :]) for k in range(3)]
    assert [line.marginal_capital for line in answer.lines] == pytest.approx(marginals, abs=0.6)


def test_shared_events_and_a_table_of_years_are_joined_with_a_candidate_in_each():
    generator, size = np.random.default_rng(2), 400_000
    rates, ids = np.array([0.5, 0.1, 0.02]), [1, 2, 3]
    struck = (
        np.array([[5.0, 20, 90], [2, 30, 40], [1, 0, 60]]) @ generator.poisson(rates, (size, 3)).T
    )
    columns = np.array([[0.0, 10, 80, 30, 0], [0, 5, 10, 60, 0], [9, 0, 0, 25, 0]])
    years = columns[:, generator.integers(5, size=size)]
    x, y = reordered(generator, 0.7, *(np.array([a + b, c]) for a, b, c in (struck, years)))
    events = [
        {"events": {"ids": ids, "rates": rates.tolist(), "means": means}}
        for means in ([5, 20, 90], [2, 30, 40], [1, 0, 60])
    ]
    rows = [{"occurrences": {"periods": [1, 2, 3, 4], "losses": x[:4].tolist()}} for x in columns]
    portfolio = book(
        *events[:2],
        *rows[:2],
        periods=5,
        subtotals=[subtotal("wind", "ab"), subtotal("flood", "cd")],
        copula=gaussian(0.7),
    )
    candidates = [{"name": "x", **events[2]}, {"name": "y", **rows[2]}]
    answer = ask(
        "/quote",
        portfolio=portfolio,
        criterion=TVAR,
        pricing=PRICING,
        candidates=candidates,
        numerics={"scenarios": 2**16},
    )
    total = x[0] + y[0]
    for candidate, added in zip(answer.candidates, (x[1], y[1]), strict=True):
        assert candidate.marginal_capital == pytest.approx(
            tvar(total + added) - tvar(total), rel=0.05
        )
    assert capital(portfolio, TVAR).capital == pytest.approx(tvar(total), rel=0.015)


def test_a_large_candidate_leaves_the_books_own_law_alone():
    """Were it counted in its subtotal, it would reverse the order of the table's rows."""
    portfolio = book(
        {"scenarios": [0, 10]},
        {"loss": {"family": "discrete", "values": [0, 10]}},
        subtotals=[subtotal("table", "a")],
        copula=COMONOTONIC,
    )
    criterion, candidates = (
        {"measure": "tvar", "level": 0.6},
        [{"name": "x", "scenarios": [100, 0]}],
    )
    answer = ask(
        "/quote",
        portfolio=portfolio,
        criterion=criterion,
        pricing=PRICING,
        candidates=candidates,
        numerics=QUICK,
    )
    assert answer.required_capital == pytest.approx(10)
    assert answer.candidates[0].marginal_capital == pytest.approx(40 - 10)


def test_solvency_weighs_lines_without_reordering_them_and_keeps_inner_copulas():
    portfolio = normals(
        10, 30, 20, subtotals=[subtotal("x", "ab", gaussian(-0.2))], copula=gaussian(0.8)
    )
    del portfolio["lines"][0]["premium"]
    alternatives = [
        {"name": "top", "copula": gaussian(-0.5)},
        {"name": "shifted", "shift": 0.1},
        {"name": "none", "stress": "independent"},
    ]
    company = {"opening_capital": 60, "minimum_capital": 0, "earned_share": 0.25}
    answer = ask(
        "/solvency", portfolio=portfolio, company=company, alternatives=alternatives, numerics=QUICK
    )
    weights = np.array([1, 0.25, 0.25])
    for result, (inner, top) in zip(
        answer.results, [(-0.2, 0.8), (-0.2, -0.5), (-0.1, 0.9), (0, 0)], strict=True
    ):
        covariance = joined(
            joined(np.diag([100.0, 900, 400]), [[0], [1]], inner), [[0, 1], [2]], top
        )
        expected = stats.norm.sf(20 / (weights @ covariance @ weights) ** 0.5)
        assert abs(result.probability_of_failure - expected) < 2 * result.error < 0.01


def test_dominance_tells_apart_books_whose_subtotals_share_only_their_names():
    def option(name, members, correlation):
        parts = [subtotal("x", members[:2]), subtotal("y", members[2:])]
        copula = {"family": "student_t", "df": 5, "correlation": correlation}
        lines = ({"loss": gamma(4, scale)} for scale in (10, 10, 1, 1))
        return {"name": name, "portfolio": book(*lines, subtotals=parts, copula=copula)}

    options = [
        option("apart", "acbd", 0.7),
        option("together", "abcd", 0.8),
        option("weak", "acbd", 0.69),
    ]
    matrix = ask("/dominance", outcome="loss", options=options, numerics=QUICK).matrix
    assert (matrix[0][1], matrix[1][0], matrix[2][0]) == ("FFF", "FTT", "FTT")


def test_a_weaker_copula_within_proves_nothing_under_a_negative_one():
    """The steadier subtotal hedges less, so the book with the stronger copula is the safer."""

    def resolved(within, above):
        parts = [subtotal("x", "ab", gaussian(within))]
        sent = normals(5, 5, 30, subtotals=parts, copula=gaussian(above))
        return Portfolio.model_validate(sent).resolve()

    def second_order(first, second):
        return linewise(first, second, Numerics(), -1)[0][1]

    assert second_order(resolved(0.1, -0.9), resolved(0.8, -0.9)) == np.inf
    assert second_order(resolved(0.1, 0.9), resolved(0.8, 0.9)) == 0
    assert second_order(resolved(-0.5, -0.9), resolved(-0.5, 0.2)) == 0


def test_a_stronger_copula_is_no_sure_loss_where_a_quota_share_turns_a_subtotal_round():
    """What is kept of the table falls as its gross total rises, so it hedges the other line."""

    def option(correlation):
        lines = {"scenarios": [0, 100]}, {"scenarios": [20, 0]}, {"loss": gamma(4, 5)}
        ties = {"subtotals": [subtotal("x", "ab")], "copula": gaussian(correlation)}
        treaties = [{"basis": "aggregate", "share": 0.99, "lines": ["a"]}]
        return {"name": str(correlation), "portfolio": book(*lines, **ties, treaties=treaties)}

    weak, strong = option(0.1), option(0.9)
    books = (Portfolio.model_validate(each["portfolio"]).resolve() for each in (weak, strong))
    gross = [each.treaties.as_function(each)[0] for each in books]
    assert np.isinf(linewise(*gross, Numerics(), -1)).all()
    matrix = ask("/dominance", outcome="loss", options=[weak, strong], numerics=QUICK).matrix
    assert matrix[0][1] == "FFF"


def test_a_chain_deeper_than_the_stack_is_resolved():
    lines = [{"name": f"n{k}", "loss": normal(0, 1)} for k in range(1101)]
    parts = [
        subtotal(f"s{k}", [f"n{k + 1}", f"s{k - 1}" if k else "n0"], COMONOTONIC)
        for k in range(1100)
    ]
    levels = Portfolio.model_validate({"lines": lines, "subtotals": parts}).resolve().levels
    assert [level.name for level in levels] == [*(f"s{k}" for k in range(1099)), None]


GROUPED = claims(2, lognormal(5, 1), group="g")
EVENTS = {"events": {"ids": [1], "rates": [0.1], "means": [5]}}
YEARS = {"occurrences": {"periods": [1], "losses": [5]}}
PLAIN = {"loss": gamma(2, 2)}


@pytest.mark.parametrize(
    ("line", "ties", "location", "words"),
    [
        (
            PLAIN,
            {"subtotals": [subtotal("x", "ay"), subtotal("y", "bx")]},
            (1, "lines"),
            "cycle through 'x', 'y'",
        ),
        (PLAIN, {"subtotals": [subtotal("x", "x")]}, (0, "lines"), "contains itself"),
        (
            PLAIN,
            {"subtotals": [subtotal("x", "ab"), subtotal("y", "b")]},
            (1, "lines", 0),
            "already in 'x'",
        ),
        (PLAIN, {"subtotals": [subtotal("x", ["a", "bb"])]}, (0, "lines", 1), "Did you mean 'b'"),
        (PLAIN, {"subtotals": [subtotal("a", "b")]}, (0, "name"), "a line and a subtotal"),
        (
            PLAIN,
            {"subtotals": [subtotal("x", "a"), subtotal("x", "b")]},
            (1, "name"),
            "two subtotals",
        ),
        (
            PLAIN,
            {"subtotals": [subtotal("x", "a", gaussian(0.5, ["a", "b"]))]},
            (0, "copula", "lines"),
            "'b', which is in no subtotal",
        ),
        (
            GROUPED,
            {"subtotals": [subtotal("x", "ab", gaussian(0.5))]},
            (0, "copula", "lines"),
            "`subtotals`",
        ),
        (
            GROUPED,
            {"subtotals": [subtotal("x", "a")]},
            (0, "lines"),
            "'a', 'b' share the group 'g'",
        ),
        (
            {"scenarios": [1, 2]},
            {"subtotals": [subtotal("x", "a"), subtotal("y", "bx")]},
            (0, "lines"),
            "table of scenarios",
        ),
        (
            EVENTS,
            {"subtotals": [subtotal("x", "a"), subtotal("y", "b")]},
            (0, "lines"),
            "'a', 'b' share events",
        ),
        (
            YEARS,
            {"subtotals": [subtotal("x", "b")], "periods": 3},
            (0, "lines"),
            "table of occurrences",
        ),
    ],
)
def test_refusals_name_the_place_and_the_lines(line, ties, location, words):
    portfolio = book(line, line, groups={"g": {"family": "gamma", "variance": 0.1}}, **ties)
    with pytest.raises(ModelError, match=words) as refusal:
        capital(portfolio, TVAR)
    assert refusal.value.location == ("portfolio", "subtotals", *location)


def test_a_candidate_cannot_share_events_with_two_joined_subtotals():
    def events(*ids):
        return {"events": {"ids": list(ids), "rates": [0.1] * len(ids), "means": [5] * len(ids)}}

    parts = [subtotal("x", "a"), subtotal("y", "b")]
    portfolio = book(events(1), events(2), subtotals=parts, copula=gaussian(0.5))
    with pytest.raises(ModelError, match="same subtotal") as refusal:
        ask(
            "/quote",
            portfolio=portfolio,
            criterion=TVAR,
            pricing=PRICING,
            candidates=[{"name": "z", **events(1, 2)}],
        )
    assert refusal.value.location == ("candidates", 0)
