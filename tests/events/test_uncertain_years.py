"""Year-event tables with deviations, against sums of gammas and plain quadrature."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import integrate, optimize, special, stats

from engine.errors import ModelError
from engine.events import uncertain_years
from schemas.slips import slips
from tests.asking import ROUTES, TVAR, ask, book, capital, claims, gamma

PRICING = {"risk_free_rate": 0.03, "target_return": 0.1}
SCALE, PERIODS = 50.0, 40
FEW = {"method": "simulation", "scenarios": 2**14}


def gammas(periods, ids, shapes):
    """With one scale, and independent deviations, any sum of these is a gamma too."""
    means, std_devs = SCALE * np.array(shapes), SCALE * np.sqrt(shapes)
    rows = {"periods": periods, "ids": ids, "losses": means.tolist(), "std_devs": std_devs.tolist()}
    return {"occurrences": rows}


WIND = gammas(
    [1, 1, 2, 3, 4, 5, 6, 7, 8], [1, 2, 3, 4, 5, 6, 7, 8, 9], [4, 2, 9, 0.4, 1, 3, 2, 6, 1]
)
FLOOD = gammas([1, 3, 3, 9], [2, 4, 10, 11], [3, 1.5, 5, 0.7])
MARINA = gammas([2], [3], [1.2]) | {"name": "marina"}


def shapes_of(*lines):
    """Each year's occurrences, as [years, ids]."""
    shapes = np.zeros((PERIODS, 12))
    for own in (line["occurrences"] for line in lines):
        np.add.at(shapes, (own["periods"], own["ids"]), np.array(own["losses"]) / SCALE)
    return shapes


def passing(shapes, x):
    return special.gammaincc(np.maximum(shapes, 1e-300), x / SCALE)


def figures(sf, period):
    loss = optimize.brentq(lambda x: sf(x) - 1 / period, 1e-6, 1e4, xtol=1e-10)
    return loss, loss + period * integrate.quad(sf, loss, 1e4, points=[2 * loss], epsabs=1e-10)[0]


def curves(period, *lines):
    """The AEP and its TVaR, then the OEP and its."""
    shapes = shapes_of(*lines)
    return (
        *figures(lambda x: passing(shapes.sum(axis=1), x).mean(), period),
        *figures(lambda x: 1 - (1 - passing(shapes, x)).prod(axis=1).mean(), period),
    )


def tvar_capital(*lines):
    return curves(100, *lines)[1] - SCALE * shapes_of(*lines).sum() / PERIODS


def years(*lines, **ties):
    return book(*lines, periods=PERIODS, **ties)


def test_return_periods():
    answer = ask("/aggregate", portfolio=years(WIND, FLOOD), return_periods=[8, 40])
    assert (answer.method, answer.warnings) == ("transform", [])
    totals = SCALE * shapes_of(WIND, FLOOD).sum(axis=1)
    assert answer.std_dev == pytest.approx(np.sqrt(totals.var() + SCALE * totals.mean()), rel=1e-12)
    for row in answer.return_periods:
        found = [row.aep, row.aep_tvar, row.oep, row.oep_tvar]
        assert found == pytest.approx(curves(row.return_period, WIND, FLOOD), abs=row.error)
        assert row.error < 1e-5 * row.aep_tvar


def test_a_quote_that_touches_one_year():
    request = {"criterion": TVAR, "pricing": PRICING, "return_periods": [25]}
    request["numerics"] = {"tolerance": 1e-3}
    answer = ask("/quote", portfolio=years(WIND, FLOOD), candidates=[MARINA], **request)
    (quote,), both = answer.candidates, (WIND, FLOOD, MARINA)
    expected = tvar_capital(*both) - tvar_capital(WIND, FLOOD)
    assert abs(quote.marginal_capital - expected) <= quote.error < 1e-3 * expected
    (row,), added = quote.return_periods, np.subtract(curves(25, *both), curves(25, WIND, FLOOD))
    assert [row.marginal_aep, row.marginal_oep] == pytest.approx(added[::2], abs=row.error)


@pytest.mark.parametrize("numerics", [{"tolerance": 1e-3}, FEW], ids=["exact", "simulated"])
def test_allocations(numerics):
    """A line's part of a year's gamma is in proportion to its shape, on average."""
    request = {"portfolio": years(WIND, FLOOD), "criterion": TVAR, "numerics": numerics}
    each = np.array([shapes_of(line).sum(axis=1) for line in (WIND, FLOOD)])
    worst = passing(each.sum(axis=0) + 1, curves(100, WIND, FLOOD)[0])
    euler = SCALE * (100 * each @ worst - each.sum(axis=1)) / PERIODS
    covariances = np.cov(each, ddof=0).sum(axis=1) + each.mean(axis=1)
    marginals = euler.sum() - np.array([tvar_capital(FLOOD), tvar_capital(WIND)])
    for name, own in {"euler": euler, "covariance": covariances, "marginal": marginals}.items():
        answer = ask("/allocate", allocation=name, **request)
        for line, share in zip(answer.lines, euler.sum() * own / own.sum(), strict=True):
            assert abs(line.allocated - share) <= line.error * (2 if numerics is FEW else 1)
            assert numerics is FEW or line.error < 1e-3 * share


def test_beside_a_line_of_claims():
    counts, shapes = np.arange(30)[:, None], shapes_of(WIND).sum(axis=1)
    weights = stats.poisson.pmf(counts, 1.5) / PERIODS
    tvar = figures(lambda x: (weights * passing(shapes + 2 * counts, x)).sum(), 100)[1]
    found = capital(years(WIND, claims(1.5, gamma(2, SCALE))), TVAR)
    assert abs(found.assets - tvar) <= found.error < 1e-5 * tvar


@pytest.mark.parametrize(("a", "b"), [(0.1, 3.0), (0.5, 0.4), (400.0, 900.0)])
def test_a_beta_beside_a_certain_loss(a, b):
    loss = stats.beta(a, b, scale=1000)
    rows = {"periods": [1, 1], "losses": [loss.mean(), 70], "std_devs": [loss.std(), 0]}
    portfolio = book({"occurrences": rows | {"exposures": [1000, 70]}}, periods=2)
    (row,) = ask("/aggregate", portfolio=portfolio, return_periods=[8]).return_periods
    assert abs(row.aep - 70 - loss.isf(1 / 4)) <= row.error < 1e-3 * row.aep
    assert row.oep == pytest.approx(max(loss.isf(1 / 4), 70), abs=row.oep_error)


def test_a_limit_is_an_atom():
    portfolio = years(gammas([1, 2, 2], [1, 2, 3], [9, 0.1, 0.1]) | {"limit": 123.4})
    (row,) = ask("/aggregate", portfolio=portfolio, return_periods=[39.9 * 1.5]).return_periods
    assert (row.aep, row.oep) == (123.4, 123.4)


def test_an_occurrence_treaty_is_a_deductible_on_the_whole_occurrence():
    treaty = {"basis": "occurrence", "attachment": 200}
    net = ask("/capital", portfolio=years(WIND, treaties=[treaty]), criteria=[TVAR])
    limited = capital(years(WIND | {"limit": 200}), TVAR)
    assert net.method == "transform"
    assert net.results[0].capital == pytest.approx(limited.capital, abs=net.results[0].error)


def test_annual_terms_on_a_lone_line():
    shapes, cover = shapes_of(WIND).sum(axis=1), WIND | {"aggregate_deductible": 150}
    mean = integrate.quad(lambda x: passing(shapes, x).mean(), 150, 1e4, points=[600])[0]
    found = capital(years(cover), TVAR)
    assert abs(found.capital - (curves(100, WIND)[1] - 150 - mean)) <= found.error < 1e-2


def test_annual_terms_beside_another_line():
    """In one year the lines share a gamma, and the capped one has a second. In the other it has
    one alone. Each is integrated by a midpoint rule in its probability's normal score."""
    cover = gammas([1, 1, 2], [1, 2, 3], [3, 2, 4]) | {"aggregate_deductible": 150}
    portfolio = book(cover | {"aggregate_limit": 200}, gammas([1], [1], [1]), periods=2)
    scores = np.linspace(-7, 7, 1001)
    shared, second = (SCALE * special.gammaincinv(a, special.ndtr(scores)) for a in (4, 2))
    chances = stats.norm.pdf(scores) * (scores[1] - scores[0])
    chances = np.append(np.outer(chances, chances), chances) / 2
    capped = (np.append(0.75 * shared[:, None] + second, shared) - 150).clip(0, 200)
    each = np.array([capped, np.append(shared.repeat(len(second)) / 4, 0 * shared)])
    order = np.argsort(-each.sum(axis=0))
    is_worst = order[np.cumsum(chances[order]) <= 0.1]
    euler = np.average(each[:, is_worst], 1, chances[is_worst]) - each @ chances
    covariances = np.cov(each, aweights=chances, ddof=0).sum(axis=1)
    request = {"criterion": {"measure": "tvar", "level": 0.9}, "numerics": {"tolerance": 1e-2}}
    for name, own in {"euler": euler, "covariance": covariances}.items():
        answer = ask("/allocate", portfolio=portfolio, allocation=name, **request)
        assert answer.method == "transform"
        for line, share in zip(answer.lines, euler.sum() * own / own.sum(), strict=True):
            assert abs(line.allocated - share) <= line.error < 5e-3 * share


def test_annual_terms_that_bind_on_three_lines_are_simulated():
    cover = gammas([1, 1], [1, 2], [3, 2]) | {"aggregate_deductible": 150}
    few = {"scenarios": 2**12}
    answer = ask("/capital", portfolio=years(cover, cover, cover), criteria=[TVAR], numerics=few)
    assert answer.method == "simulation"


@pytest.mark.parametrize(("periods", "count"), [(3, 400), (320, 40)], ids=["crowded", "long"])
def test_years_of_many_losses(periods, count):
    rng = np.random.default_rng(0)
    shapes, scales = rng.lognormal(0, 0.5, (periods, count)), rng.lognormal(0, 0.3, (periods, 1))
    rows = {"losses": shapes * scales, "std_devs": np.sqrt(shapes) * scales}
    rows = {name: own.ravel().tolist() for name, own in rows.items()}
    rows["periods"] = np.arange(periods).repeat(count).tolist()
    portfolio = book({"occurrences": rows}, periods=periods)
    answer = ask(
        "/aggregate", portfolio=portfolio, return_periods=[20], numerics={"tolerance": 1e-3}
    )
    (row,), totals = answer.return_periods, shapes.sum(axis=1, keepdims=True)
    aep = figures(lambda x: special.gammaincc(totals, x / scales).mean(), 20)
    oep = figures(lambda x: 1 - special.gammainc(shapes, x / scales).prod(axis=1).mean(), 20)
    assert answer.method == "transform"
    assert [row.aep, row.aep_tvar] == pytest.approx(aep, abs=row.aep_error)
    assert [row.oep, row.oep_tvar] == pytest.approx(oep, abs=row.oep_error)
    assert row.error < 1e-3 * row.aep


def test_deviations_of_zero_leave_a_table():
    rows = {"periods": [1, 2], "losses": [5, 9], "std_devs": [0, 0], "exposures": [9, 9]}
    answer = ask("/aggregate", portfolio=years({"occurrences": rows}), return_periods=[40])
    assert (answer.method, answer.return_periods[0].aep) == ("scenarios", 9)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"exposures": [9, 8]}, "loss of event 12 in period 2, 9, is above its exposure"),
        ({"std_devs": [1, -1]}, "std dev of event 12 in period 2, -1, is negative"),
        ({"std_devs": [1]}, "`periods` has 2 items and `std_devs` has 1"),
        ({"std_devs": [1, 0], "losses": [5, -9]}, "Row 1 of line 'a' is a gain"),
    ],
)
def test_bad_rows_are_named(columns, message):
    rows = {"periods": [1, 2], "ids": [11, 12], "losses": [5, 9]} | columns
    with pytest.raises((ModelError, ValidationError), match=message):
        ask("/aggregate", portfolio=years({"occurrences": rows}))


@pytest.mark.parametrize("deviation", [0, 50])
def test_only_a_certain_table_is_said_to_end_at_its_worst_year(deviation):
    rows = {"periods": [1, 2], "losses": [100, 30], "std_devs": [deviation, 0]}
    body = {"portfolio": book({"occurrences": rows}, periods=10), "probabilities": [0.99]}
    answer = ask("/aggregate", **body, return_periods=[100])
    warnings = {*answer.warnings, *slips(ROUTES["/aggregate"].request.model_validate(body))}
    assert (answer.return_periods[0].aep > 100) == bool(deviation)
    assert sum("the deviations of" in each for each in warnings) == (2 if deviation else 0)
    ends = "largest possible", "worst there is"
    assert any(end in each for end in ends for each in warnings) != bool(deviation)


def test_the_estimate_grows_with_a_long_table():
    def seconds(count):
        rows = {"periods": [*range(count)], "losses": [9] * count, "std_devs": [4] * count}
        body = {"portfolio": book({"occurrences": rows}, periods=count)}
        return ROUTES["/aggregate"].request.model_validate(body).workload().seconds

    assert seconds(400_000) == pytest.approx(10 * seconds(40_000), rel=0.01)


def test_lattices_too_long_to_work_give_way_to_simulation(monkeypatch):
    monkeypatch.setattr(uncertain_years, "_A_CELL", 1e3)
    rows = {"periods": [1, 1], "losses": [100, 30], "std_devs": [50, 5]}
    body = {"portfolio": book({"occurrences": rows}, periods=2), "criteria": [TVAR]}
    assert ask("/capital", **body, numerics={"scenarios": 4096}).method == "simulation"
    with pytest.raises(ModelError, match="too many to sum"):
        ask("/capital", **body, numerics={"method": "transform"})
