"""Net books that need no simulation, against closed forms, a plain FFT and equivalent books."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, stats

from engine.errors import ModelError
from tests.asking import EPD, RUIN, STD_DEV, TVAR, WANG, ask, book, claims, gamma, lognormal

LAYER = {"basis": "occurrence", "attachment": 20, "limit": 30}
STOP_LOSS = {"attachment": 60, "limit": 50, "share": 0.7}
FIRE, MOTOR = claims(3, lognormal(10, 2)), claims(2, gamma(2, 10), copies=2)
SHAPES = [1.5, 2.0, 0.5]
GAMMAS = [{"loss": gamma(shape, 12)} for shape in SHAPES]


def pareto(shape):
    return {"family": "pareto", "shape": shape, "scale": 10}


def left(total):
    return total - 0.7 * np.clip(total - 60, 0, 50)


def mean_of(function, shape, low=0.0):
    """Of a function of a gamma total, over the totals above `low`."""
    edges = np.unique(np.maximum([0, 60, 110, 900], low))
    law = stats.gamma(shape, scale=12)
    parts = pairwise(edges)
    return sum(
        integrate.fixed_quad(lambda s: function(s) * law.pdf(s), *x, n=400)[0] for x in parts
    )


def tvar_capital(shape):
    beyond = mean_of(left, shape, stats.gamma(shape, scale=12).isf(0.01))
    return beyond / 0.01 - mean_of(left, shape)


def allocation(portfolio, name, criterion=TVAR, **rest):
    answer = ask("/allocate", portfolio=portfolio, criterion=criterion, allocation=name, **rest)
    assert answer.method == "transform"
    return answer


@pytest.mark.parametrize("name", ["marginal", "euler", "shapley", "percentile_layer"])
def test_a_quota_share_is_a_share_and_an_unlimited_layer_a_limit(name):
    sent = [
        {"share": 0.4, "lines": ["a"]},
        {"basis": "occurrence", "attachment": 25, "lines": ["b"]},
    ]
    net = allocation(book(FIRE, MOTOR, treaties=sent), name)
    plain = allocation(book(FIRE | {"share": 0.6}, MOTOR | {"limit": 25}), name)
    assert [n.allocated for n in net.lines] == pytest.approx([n.allocated for n in plain.lines])
    assert [n.expected_loss for n in net.lines] == pytest.approx([30, 80])


def test_a_stop_loss_on_gammas():
    """Given their total, independent gammas of one scale share it in proportion to their shapes."""
    portfolio = book(*GAMMAS, treaties=[STOP_LOSS])
    marginals = [tvar_capital(4) - tvar_capital(4 - shape) for shape in SHAPES]
    answer = allocation(portfolio, "marginal", include=["net_lines"])
    assert answer.required_capital == pytest.approx(tvar_capital(4), rel=1e-6)
    assert [n.marginal_capital for n in answer.lines] == pytest.approx(marginals, rel=1e-5)
    means = [shape / 4 * mean_of(left, 4) for shape in SHAPES]
    assert [n.net_expected_loss for n in answer.lines] == pytest.approx(means, rel=1e-6)

    def variance(shape):
        return mean_of(lambda s: left(s) ** 2, shape) - mean_of(left, shape) ** 2

    changes = np.array([variance(4) - variance(4 - shape) for shape in SHAPES])
    shares = [n.share for n in allocation(portfolio, "marginal_variance").lines]
    assert shares == pytest.approx(changes / changes.sum(), rel=1e-5)
    skew = mean_of(lambda s: (left(s) - mean_of(left, 4)) ** 3, 4) / variance(4) ** 1.5
    assert ask("/aggregate", portfolio=portfolio).skewness == pytest.approx(skew, rel=1e-6)


@pytest.mark.parametrize("criterion", [RUIN, TVAR, EPD, STD_DEV, WANG], ids=lambda c: c["measure"])
def test_euler_shares_under_a_stop_loss_are_pro_rata(criterion):
    answer = allocation(book(*GAMMAS, treaties=[STOP_LOSS]), "euler", criterion)
    for line, shape in zip(answer.lines, SHAPES, strict=True):
        expected = answer.required_capital * shape / 4
        assert abs(line.allocated - expected) <= line.error < 1e-3 * expected


def lattice_capital(*compounds, then=lambda total: total):
    """TVaR less the mean, by a plain FFT of Poisson sums: each a rate, a law and what is kept."""
    step, size, edges, logs = 0.02, 2**17, np.linspace(0, 600, 60_001), 0
    for rate, law, kept in compounds:
        place, part = np.divmod(kept((edges[1:] + edges[:-1]) / 2) / step, 1)
        place, chances = place.astype(int), np.diff(law.cdf(edges))
        masses = np.bincount(place, chances * (1 - part), size)
        logs = logs + rate * (
            np.fft.rfft(masses + np.bincount(place + 1, chances * part, size)) - 1
        )
    masses, values = np.fft.irfft(np.exp(logs)), then(step * np.arange(size))
    quantile = values[np.cumsum(masses).searchsorted(0.99)]
    return quantile + masses @ (values - quantile).clip(0) / 0.01 - masses @ values


def layered(claim):
    return claim - np.clip(claim - 20, 0, 30)


def test_layers_in_order_and_then_a_stop_loss():
    severity = {"family": "mixed_exponential", "weights": [1], "means": [15]}
    sent = [{"share": 0.25, "inuring": 0}, LAYER, STOP_LOSS]
    portfolio = book(claims(3, severity, deductible=2, limit=90), treaties=sent)
    (result,) = ask("/capital", portfolio=portfolio, criteria=[TVAR]).results
    own = (3, stats.expon(scale=15), lambda z: layered(0.75 * np.clip(z - 2, 0, 90)))
    assert result.capital == pytest.approx(lattice_capital(own, then=left), rel=1e-4)


def test_a_cover_on_some_uncertain_events():
    """Event 2 is one gamma of mean 60 and deviation 30, two thirds of which is under the layer."""
    first = {"ids": [1, 2], "rates": [0.5, 0.2], "means": [25, 40], "correlated_std_devs": [0, 20]}
    second = {"ids": [2], "rates": [0.2], "means": [20], "correlated_std_devs": [10]}
    portfolio = book({"events": first}, {"events": second}, treaties=[LAYER | {"lines": ["a"]}])
    certain, shared = (0.5, stats.uniform(), lambda z: 0 * z + 20), stats.gamma(4, scale=15)
    whole = lattice_capital(certain, (0.2, shared, lambda z: layered(2 * z / 3) + z / 3))
    without = lattice_capital(certain, (0.2, stats.gamma(4, scale=10), layered))
    answer = allocation(portfolio, "marginal")
    assert answer.required_capital == pytest.approx(whole, rel=1e-4)
    assert answer.lines[1].marginal_capital == pytest.approx(whole - without, rel=1e-3)
    (row,) = ask(
        "/aggregate", portfolio=portfolio, return_periods=[100], numerics={"scenarios": 512}
    ).return_periods
    loss = shared.isf(-np.log(0.99) / 0.2)
    assert row.oep == pytest.approx(layered(2 * loss / 3) + loss / 3, rel=1e-5)


def test_a_per_risk_cover_before_a_catastrophe_one_on_an_uncertain_event():
    """One gamma of mean 60 and deviation 30, two thirds of which meets the first layer."""
    rows = {"ids": [1], "rates": [0.2]}
    lines = [{"events": rows | {"means": [m], "correlated_std_devs": [m / 2]}} for m in (40, 20)]
    portfolio = book(*lines, treaties=[LAYER | {"inuring": 2}, LAYER | {"lines": ["a"]}])
    answer = ask("/capital", portfolio=portfolio, criteria=[TVAR])
    event = (0.2, stats.gamma(4, scale=15), lambda z: layered(layered(2 * z / 3) + z / 3))
    assert answer.method == "transform"
    assert answer.results[0].capital == pytest.approx(lattice_capital(event), rel=1e-4)


def test_a_layer_sees_a_certain_event_whole():
    rows = {"ids": [1, 2], "rates": [0.5, 0.2]}
    lines = [{"events": rows | {"means": means}} for means in ([10, 40], [20, 20])]
    parts = [{"events": rows | {"means": means}} for means in ([20 / 3, 20], [40 / 3, 10])]
    net, plain = (
        allocation(book(*lines, treaties=[LAYER]), "euler"),
        allocation(book(*parts), "euler"),
    )
    assert [n.allocated for n in net.lines] == pytest.approx([n.allocated for n in plain.lines])


@pytest.mark.parametrize("covered", [["a"], ["a", "b"]], ids=len)
def test_a_cover_on_an_independent_part_is_an_aggregate_limit_on_its_sum(covered):
    portfolio = book(*GAMMAS, treaties=[{"attachment": 45, "lines": covered}])
    answer = allocation(portfolio, "marginal")

    def capital(inside, outside):
        lines = [{"loss": gamma(inside, 12), "aggregate_limit": 45}] * bool(inside)
        return allocation(book(*lines, {"loss": gamma(outside, 12)}), "marginal").required_capital

    inside = sum(SHAPES[: len(covered)])
    whole, without = capital(inside, 4 - inside), capital(inside - 1.5, 4 - inside)
    assert answer.required_capital == pytest.approx(whole, rel=1e-5)
    assert answer.lines[0].marginal_capital == pytest.approx(whole - without, rel=1e-4)


@pytest.mark.parametrize("shape", [0.8, 1.5, 2.5])
@pytest.mark.parametrize("limit", [None, 1e3, 1e30])
def test_a_heavy_tail_has_the_moments_that_the_treaty_leaves_it(shape, limit):
    portfolio = book({"loss": pareto(shape)}, treaties=[{"attachment": 90, "limit": limit}])
    answer = ask("/aggregate", portfolio=portfolio, numerics={"scenarios": 512})
    mean = 10 * (1 - 10 ** (1 - shape)) / (shape - 1)
    if limit is None:
        assert answer.std_dev is not None
    else:
        mean = mean + 10 * (10 + limit / 10) ** (1 - shape) / (shape - 1) if shape > 1 else None
        assert (answer.std_dev is None) == (shape < 2)
    assert answer.mean == (mean and pytest.approx(mean, rel=1e-7))


def test_the_gross_result_is_null_where_only_the_net_loss_has_a_mean():
    portfolio = book(claims(2, pareto(0.8)), treaties=[{"basis": "occurrence", "attachment": 50}])
    answer = ask("/capital", portfolio=portfolio, criteria=[TVAR, RUIN])
    assert answer.results[0].capital > 0
    assert answer.gross_results[0] is None
    assert answer.gross_results[1].assets > answer.results[1].assets
    assert allocation(portfolio, "marginal").lines[0].expected_loss is None


@pytest.mark.parametrize(
    ("treaty", "expected"),
    [(STOP_LOSS, "TTT"), (LAYER, "TTT"), ({"attachment": 1e6, "limit": 1}, "FFF")],
    ids=["stop loss", "layer", "out of reach"],
)
def test_a_net_book_dominates_its_gross_unless_nothing_is_ever_ceded(treaty, expected):
    line = claims(3, gamma(2, 10), -0.2, limit=100)
    books = {"net": book(line, treaties=[treaty]), "gross": book(line)}
    options = [{"name": name, "portfolio": each} for name, each in books.items()]
    answer = ask("/dominance", outcome="loss", options=options)
    assert (answer.matrix[0][1], answer.matrix[1][0], answer.settled) == (expected, "FFF", True)


def test_the_tail_that_a_limited_cover_leaves_is_not_passed_over():
    """The lognormal is the lighter for as far as any table reaches, and the heavier in the end."""
    cover = {"attachment": 5, "limit": 1e9}
    books = [book({"loss": lognormal(10, 1)}, treaties=[cover]), book({"loss": gamma(2, 10)})]
    options = [{"name": str(k), "portfolio": each} for k, each in enumerate(books)]
    assert ask("/dominance", outcome="loss", options=options).matrix[0][1] == "FFF"


@pytest.mark.parametrize(
    ("treaty", "place", "words"),
    [
        (LAYER, ("treaties", 0, "basis"), "'new' has no claims model"),
        (STOP_LOSS | {"lines": ["new"]}, ("treaties", 0, "lines"), "new"),
    ],
    ids=["no claims", "named"],
)
def test_a_treaty_that_cannot_meet_a_candidate_is_refused(treaty, place, words):
    with pytest.raises(ModelError, match=words) as refusal:
        ask(
            "/quote",
            portfolio=book(FIRE, treaties=[treaty]),
            criterion=TVAR,
            pricing={"risk_free_rate": 0.02, "target_return": 0.1},
            candidates=[{"name": "new", "loss": gamma(2, 3)}],
        )
    assert refusal.value.location[:4] == ("portfolio", *place)
