"""Scenario tables, worked exactly."""

from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from tests.asking import ask, book, claims, discrete

rows = st.lists(
    st.tuples(st.integers(-9, 30), st.integers(0, 30), st.integers(1, 5)), min_size=1, max_size=12
)


@given(rows, st.integers(1, 19))
def test_quantile_and_tvar_match_exact_fractions(rows, twentieths):
    a, b, weights = map(list, zip(*rows, strict=True))
    totals = sorted(x + y for x, y, w in rows for _ in range(20 * w))
    cut = int(Fraction(twentieths, 20) * len(totals))
    portfolio = book(
        {"scenarios": [x / 10 for x in a]},
        {"scenarios": [y / 10 for y in b]},
        scenario_weights=weights,
    )
    answer = ask(
        "/aggregate", portfolio=portfolio, probabilities=[twentieths / 20], include=["matrices"]
    )
    assert answer.method == "scenarios"
    assert answer.quantiles[0].value == approx(totals[cut - 1] / 10, abs=1e-14)
    assert answer.quantiles[0].tvar == approx(np.mean(totals[cut:]) / 10, abs=1e-13)
    assert np.array(answer.covariance) == approx(
        np.cov([a, b], fweights=weights, ddof=0) / 100, abs=1e-13
    )


def test_discrete_claims_beside_a_table_of_any_amounts_are_exact():
    portfolio = book({"scenarios": [np.e, np.pi]}, claims(2, discrete([10])))
    (quantile,) = ask("/aggregate", portfolio=portfolio, probabilities=[0.9]).quantiles
    assert quantile.value == approx(40 + np.e, rel=1e-14)


def test_rounding_in_a_sum_is_not_ruin():
    portfolio = book({"scenarios": [0.1, 0]}, {"scenarios": [0.2, 0]})
    assert ask("/capital", portfolio=portfolio, assets=[0.3]).adequacy[0].ruin_probability == 0


def test_copies_of_a_lone_scenario_line_are_drawn_separately():
    for line in ({"scenarios": [0, 10]}, {"loss": discrete([0, 10])}):
        table = ask("/aggregate", portfolio=book(line | {"copies": 3}), points=[0, 10, 20]).table
        assert [row.cdf for row in table] == approx([1 / 8, 4 / 8, 7 / 8])
