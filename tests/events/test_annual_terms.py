"""Annual terms on lines that share events, against plain enumeration and quadrature."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from engine.errors import ModelError
from engine.events import capped, crowded
from tests.asking import RUIN, TVAR, ask, book, discrete
from tests.events.plain_events import (
    Annual,
    Outcomes,
    annual_terms,
    by_count,
    enumerated,
    table,
    without_one_copy,
)

PRICING = {"risk_free_rate": 0.03, "target_return": 0.1}
COVER = {"aggregate_deductible": 111.1, "aggregate_limit": 1234.5}
WEST = table([1, 2, 3], [0.2, 0.05, 0.1], [301.23, 1045.678, 150.9])
EAST = table([2, 3, 4], [0.05, 0.1, 0.3], [812.3456, 600.01, 70.7])
SOUTH = table([1, 4], [0.2, 0.3], [95.55, 410.101])
BOOKS = {
    "one": [WEST | COVER, EAST],
    "unlimited": [WEST | {"aggregate_deductible": 400, "share": 0.6, "copies": 2}, EAST, SOUTH],
    "all": [WEST | COVER, EAST | {"aggregate_limit": 900, "deductible": 50}, SOUTH | COVER],
}


def plain(lines):
    return Outcomes(*enumerated(lines))


def assert_within(found, error, expected, loosest):
    assert abs(found - expected) <= error + 1e-9 * abs(expected)
    assert error <= loosest * abs(expected)


@pytest.mark.parametrize("name", BOOKS)
def test_a_few_certain_events_are_listed(name):
    lines, expected = BOOKS[name], plain(BOOKS[name])
    answer = ask("/aggregate", portfolio=book(*lines), return_periods=[20, 250])
    assert (answer.method, answer.warnings) == ("transform", [])
    for row in answer.return_periods:
        level = 1 - 1 / row.return_period
        assert row.aep == pytest.approx(expected.quantile(level), rel=1e-12)
        assert_within(
            row.aep_tvar, row.error, expected.tvar_capital(level) + sum(expected.means), 1e-6
        )


@pytest.mark.parametrize("name", BOOKS)
def test_allocations_of_listed_years(name):
    lines, expected = BOOKS[name], plain(BOOKS[name])
    capital, covariances = expected.tvar_capital(), expected.covariance.sum(axis=1)
    shares = {"euler": expected.euler(), "covariance": capital * covariances / covariances.sum()}
    for allocation, own in shares.items():
        answer = ask("/allocate", portfolio=book(*lines), criterion=TVAR, allocation=allocation)
        assert [line.allocated for line in answer.lines] == pytest.approx(own, rel=1e-7)
    answer = ask("/allocate", portfolio=book(*lines), criterion=TVAR)
    less = [plain(without_one_copy(lines, index)).tvar_capital() for index in range(len(lines))]
    marginals = [line.marginal_capital for line in answer.lines]
    assert marginals == pytest.approx(capital - np.array(less), rel=1e-6)


def test_a_cover_is_quoted_against_a_book_with_another_kind_of_line():
    fire = {"name": "fire", "loss": discrete([0, 333.3], [0.9, 0.1])}

    def with_fire(*lines):
        losses, masses = enumerated(lines)
        both = np.vstack([np.tile(losses, 2), np.repeat([0, 333.3], len(masses))])
        return Outcomes(both, np.kron([0.9, 0.1], masses)).tvar_capital()

    candidates = [WEST | COVER | {"name": "cover"}, WEST | {"name": "whole"}]
    request = {"criterion": TVAR, "pricing": PRICING, "candidates": candidates}
    answer = ask("/quote", portfolio=book(EAST, SOUTH, fire), **request)
    assert answer.method == "transform"
    for quote, line in zip(answer.candidates, candidates, strict=True):
        expected = with_fire(EAST, SOUTH, line) - with_fire(EAST, SOUTH)
        assert_within(quote.marginal_capital, quote.error, expected, 1e-3)


@pytest.mark.parametrize("name", ["one", "unlimited"])
def test_the_years_that_are_too_many_to_list_go_on_lattices(name, monkeypatch):
    monkeypatch.setattr(capped, "_MOST_PAIRS", 25)  # years of at most two occurrences
    lines, expected = BOOKS[name], plain(BOOKS[name])
    request = {"portfolio": book(*lines), "numerics": {"tolerance": 1e-2}}
    answer = ask("/allocate", criterion=TVAR, allocation="euler", **request)
    assert_within(answer.required_capital, answer.error, expected.tvar_capital(), 2e-3)
    for line, share in zip(answer.lines, expected.euler(), strict=True):
        assert_within(line.allocated, line.error, share, 5e-2)


def test_gamma_events_against_quadrature():
    """One event, shared 1 to 3. Given its count the year is a gamma, with which all rises."""
    rate, shape, scale, counts = 0.4, 2.5, 160.0, np.arange(1, 25)
    cover = table([1], [rate], [100], correlated_std_devs=[shape**0.5 * scale / 4])
    lines = [cover | {"aggregate_deductible": 60, "aggregate_limit": 300}]
    lines.append(table([1], [rate], [300], correlated_std_devs=[3 * shape**0.5 * scale / 4]))

    def sf(x):
        return stats.poisson.pmf(counts, rate) @ special.gammaincc(shape * counts, x / scale)

    def excess(low, high=np.inf):
        return integrate.quad(sf, low, high)[0]

    year = optimize.brentq(lambda x: sf(x) - 0.01, 1, 1e4)
    means = np.array([excess(240, 1440) / 4, 300 * rate])
    at = np.array([annual_terms(lines[0], year / 4), 3 * year / 4])
    worst = at + 100 * np.array([excess(min(year, 1440), 1440) / 4, 3 * excess(year) / 4])
    request = {"portfolio": book(*lines), "numerics": {"tolerance": 1e-3}}
    (ruin,) = ask("/capital", criteria=[RUIN], **request).results
    assert_within(ruin.capital, ruin.error, sum(at - means), 1e-3)
    answer = ask("/allocate", criterion=TVAR, allocation="euler", **request)
    assert answer.method == "transform"
    assert_within(answer.required_capital, answer.error, sum(worst - means), 1e-4)
    for line, share in zip(answer.lines, worst - means, strict=True):
        assert_within(line.allocated, line.error, share, 1e-3)


def test_a_year_that_exhausts_the_cover_and_strikes_nothing_else_is_an_atom():
    cover = table([1, 2], [0.2, 1e-4], [900, 5], std_devs=[500, 1]) | {"aggregate_limit": 700}
    portfolio = book(cover, table([2], [1e-4], [10]))
    answer = ask(
        "/aggregate", portfolio=portfolio, probabilities=[0.95], numerics={"tolerance": 1e-2}
    )
    assert answer.quantiles[0].value == 700


def uncertain(line):
    return line | {
        "events": line["events"] | {"std_devs": [m / 2 for m in line["events"]["means"]]}
    }


NORTH = table([5, 6], [0.15, 0.02], [220, 900]) | {"aggregate_limit": 500}
SEVERAL = {
    "two": [uncertain(WEST | COVER), EAST | {"aggregate_deductible": 300, "share": 0.5}],
    "two and the rest": [uncertain(WEST | COVER), EAST | {"aggregate_limit": 900}, SOUTH],
    "unlinked": [
        uncertain(WEST | COVER),
        uncertain(NORTH),
        table([1, 5, 7], [0.2, 0.15, 0.1], [50, 130, 75], std_devs=[40, 60, 30]),
    ],
}


@pytest.mark.parametrize("name", SEVERAL)
def test_several_covers_on_uncertain_events(name, monkeypatch):
    """The reference is good to about 1e-4 of the capital, and 1e-3 in a line's share."""
    monkeypatch.setattr(crowded, "CELLS_AN_AXIS", {1: 480, 2: 120, 3: 48})  # half, for speed
    monkeypatch.setattr(capped, "_MOST_POINTS", 2**11)
    expected = Outcomes(*by_count(SEVERAL[name], 18))
    numerics, capital = {"method": "transform", "tolerance": 0.1}, expected.tvar_capital()
    request = {"portfolio": book(*SEVERAL[name]), "numerics": numerics}
    answer = ask("/allocate", criterion=TVAR, allocation="euler", **request)
    assert answer.required_capital == pytest.approx(capital, rel=1e-3)
    shares = [line.allocated for line in answer.lines]
    assert shares == pytest.approx(expected.euler(), abs=2e-3 * capital)
    answer = ask("/aggregate", include=["matrices"], probabilities=[0.99], **request)
    assert answer.quantiles[0].value == pytest.approx(expected.quantile(0.99), rel=2e-3)
    assert np.array(answer.covariance) == pytest.approx(expected.covariance, rel=3e-3, abs=20)


def test_limits_that_are_all_used_up_make_an_atom():
    lines = [uncertain(WEST) | {"aggregate_limit": 333.3}, EAST | {"aggregate_limit": 444.4}]
    numerics = {"method": "transform", "tolerance": 1e-2}
    answer = ask("/aggregate", portfolio=book(*lines), probabilities=[0.99], numerics=numerics)
    assert answer.quantiles[0].value == pytest.approx(777.7, rel=1e-12)


def test_terms_that_are_never_reached_change_nothing():
    """The first line never pays, and the second is as if it had no limit."""
    lines = [uncertain(WEST) | {"aggregate_deductible": 1e9}, EAST | {"aggregate_limit": 1e12}]
    request = {"criterion": TVAR, "allocation": "euler", "numerics": {"tolerance": 1e-2}}
    answer = ask("/allocate", portfolio=book(*lines), **request)
    expected = Annual([lines[0] | {"share": 0}, EAST], 2.0**14).euler()
    assert [line.allocated for line in answer.lines] == pytest.approx(expected, abs=0.2)


def test_four_linked_sums_of_uncertain_events_are_refused_by_the_transform():
    lines = [uncertain(WEST | COVER), EAST | COVER, SOUTH | COVER, WEST]
    with pytest.raises(ModelError, match="too many have annual terms"):
        portfolio, numerics = book(*lines), {"method": "transform"}
        ask("/capital", portfolio=portfolio, criteria=[TVAR], numerics=numerics)


def test_hundreds_of_events_a_year_are_left_to_simulation():
    cover = table([1], [300], [3], std_devs=[2]) | {"aggregate_deductible": 900}
    with pytest.raises(ModelError, match="too many events for a lattice"):
        portfolio, numerics = book(cover, table([1], [300], [1])), {"method": "transform"}
        ask("/capital", portfolio=portfolio, criteria=[TVAR], numerics=numerics)


@pytest.mark.parametrize("name", ["one", "unlimited"])
def test_listed_years_have_no_last_outcome_for_dominance(name):
    """A book never loses less than one of its lines, however far out its list stops."""
    options = [
        {"name": "whole", "portfolio": book(*BOOKS[name])},
        {"name": "part", "portfolio": book(EAST)},
    ]
    matrix = ask("/dominance", outcome="loss", options=options).matrix
    assert (matrix[0][1], matrix[1][0]) == ("FFF", "TTT")


@pytest.mark.parametrize("allocation", ["euler", "percentile_layer"])
@pytest.mark.parametrize("level", [0.87, 0.95])
def test_a_simulated_quantile_among_lumps_can_be_allocated(allocation, level):
    lines = [WEST | {"aggregate_limit": 400}, EAST | {"aggregate_limit": 700}]
    asked = {"criterion": {"measure": "var", "level": level}, "allocation": allocation}
    numerics = {"method": "simulation", "scenarios": 4096}
    exact = ask("/allocate", portfolio=book(*lines), **asked)
    drawn = ask("/allocate", portfolio=book(*lines), numerics=numerics, **asked)
    for found, expected in zip(drawn.lines, exact.lines, strict=True):
        assert abs(found.allocated - expected.allocated) <= 2 * found.error
