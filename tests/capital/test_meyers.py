"""The tables of Meyers' Underwriting Risk, and of his discussion of Wang."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from tests.asking import RUIN, STD_DEV, ask, book, capital, claims, example, gamma

EPD = {"measure": "epd", "threshold": 0.001}


def uncertain(b):
    return {"mixing": {"family": "three_point", "variance": b}}


def deficit_capital(shape, b):
    """The paper's own equations 3.4 and 3.6, solved fully: its EPD entries are a cent off."""
    scales, weights = 100 * (1 + np.sqrt(3 * b) * np.array([-1, 0, 1])), np.array([1, 4, 1]) / 6

    def deficit(x):
        above = shape * scales * stats.gamma.sf(x / scales, shape + 1)
        return weights @ (above - x * stats.gamma.sf(x / scales, shape)) - 0.1 * shape

    return optimize.brentq(deficit, 0, 1e6) - 100 * shape


def test_table_2_1():
    terms = [1, 2, 3, 4, 5, 6]
    rows = ask(
        "/risk-load", claim_probability=0.1, terms=terms, risk_free_force=0.06, target_force=0.1
    ).results
    assert [r.pv_with_claim for r in rows] == approx(
        [0.003, 0.006, 0.008, 0.011, 0.013, 0.015], abs=5e-4
    )
    assert [r.pv_without_claim for r in rows] == approx(
        [0.866, 0.835, 0.807, 0.781, 0.758, 0.738], abs=5e-4
    )
    assert [r.risk_load for r in rows] == approx(
        [0.031, 0.060, 0.085, 0.108, 0.129, 0.148], abs=5e-4
    )


@pytest.mark.parametrize(
    ("b", "printed"),
    [(0, [2472, 2763, 2091, 2382, 2330, 2580]), (0.02, [4443, 4895, 4129, 4557, 4049, 4484])],
)
def test_tables_3_1_and_3_2(b, printed):
    body = example("gamma-insurer-capital")
    body["portfolio"] |= uncertain(b)
    assert [r.capital for r in ask("/capital", **body).results] == approx(printed, abs=0.5)


@pytest.mark.parametrize(
    ("criterion", "b", "capitals", "marginals"),
    [
        (RUIN, 0, [1790.34, 2472.26, 3436.22], [16.55, 11.67, 8.24]),
        (RUIN, 0.02, [2665.43, 4443.25, 7693.44], [37.50, 34.13, 31.35]),
        (EPD, 0, [1634.55, 2091.11, 2684.89], [11.52, 7.53, 4.84]),
        (EPD, 0.02, [2609.60, 4129.19, 6915.78], [32.22, 29.15, 27.00]),
        (STD_DEV, 0, [1647.56, 2330.00, 3295.12], [16.56, 11.68, 8.25]),
        (STD_DEV, 0.02, [2341.62, 4049.11, 7382.83], [35.04, 33.66, 33.16]),
    ],
)
def test_table_4_1(criterion, b, capitals, marginals):
    for size, whole, marginal in zip((50, 100, 200), capitals, marginals, strict=True):
        portfolio = book({"loss": gamma(1, 100), "copies": size}, **uncertain(b))
        answer = ask("/allocate", portfolio=portfolio, criterion=criterion)
        last_digit = 0.015 if criterion is EPD else 0.005
        assert answer.required_capital == approx(whole, abs=last_digit)
        assert answer.lines[0].marginal_capital == approx(marginal, abs=last_digit)
        if criterion is EPD:
            exact = deficit_capital(size, b)
            assert answer.required_capital == approx(exact, rel=1e-9)
            assert answer.lines[0].marginal_capital == approx(exact - deficit_capital(size - 1, b))


def test_table_4_2_with_the_parameter_variance_that_the_paper_leaves_out():
    for size, correlation in ((50, 0.097), (100, 0.113), (200, 0.124)):
        portfolio = book({"loss": gamma(1, 100)}, {"loss": gamma(size - 1, 100)}, **uncertain(0.02))
        answer = ask("/aggregate", portfolio=portfolio, include=["matrices"])
        assert answer.correlation[0][1] == approx(correlation, abs=5e-4)


@pytest.mark.parametrize(
    ("criterion", "marginals", "total"),
    [
        (RUIN, [34.13, 68.31, 102.53, 136.80], 3417.68),
        (EPD, [29.15, 58.33, 87.55, 116.81], 2918.35),
        (STD_DEV, [33.66, 67.33, 101.01, 134.71], 3367.10),
    ],
)
def test_table_5_1(criterion, marginals, total):
    portfolio = book(
        *({"loss": gamma(a, 100), "copies": 10} for a in (1, 2, 3, 4)), **uncertain(0.02)
    )
    answer = ask("/allocate", portfolio=portfolio, criterion=criterion)
    assert [line.marginal_capital for line in answer.lines] == approx(marginals, abs=0.01)
    assert answer.total_marginal_capital == approx(total, abs=40 * 0.005)


@pytest.mark.parametrize(
    ("criterion", "required", "first_gl_and_auto", "risk_loads"),
    [
        (STD_DEV, 119_164_734, [16_070_791, 15_358_640], [390_083, 5_096_397, 3_327_431]),
        (RUIN, 120_538_640, [15_292_833, 13_753_638], [644_128, 5_106_530, 3_076_466]),
        (
            EPD | {"threshold": 0.0005},
            116_871_140,
            [13_899_936, 11_964_669],
            [849_037, 5_021_880, 2_979_979],
        ),
    ],
)
def test_tables_6_2_to_6_4(criterion, required, first_gl_and_auto, risk_loads):
    """The paper's severities are piecewise-linear stand-ins, and its 6.3b has one wrong entry."""
    answer = ask("/allocate", **example("underwriting-risk-allocate") | {"criterion": criterion})
    assert answer.expected_loss == approx(348_737_619, abs=50)
    assert answer.required_capital == approx(required, rel=0.0015)
    assert [answer.lines[i].marginal_capital for i in (1, 7)] == approx(
        first_gl_and_auto, rel=0.0025
    )
    assert [segment.risk_load for segment in answer.segments] == approx(risk_loads, rel=0.016)


def test_the_thirteen_lines_without_their_group():
    lines = example("underwriting-risk-allocate")["portfolio"]["lines"]
    portfolio = {"lines": [line | {"group": None} for line in lines]}
    assert capital(portfolio, RUIN).capital == approx(59_369_175, abs=1)


def test_appendix_a():
    """The paper's piecewise-linear severities have slightly other variances."""
    portfolio = example("underwriting-risk-allocate")["portfolio"]
    answer = ask(
        "/aggregate",
        portfolio=portfolio,
        probabilities=[0.2, 0.5, 0.9, 0.99],
        points=[347_593_543],
        include=["matrices"],
    )
    assert [q.value for q in answer.quantiles] == approx(
        [313_985_816, 347_593_543, 421_069_012, 469_276_259], rel=3e-4
    )
    assert answer.table[0].limited_mean == approx(328_908_037, rel=1e-4)
    assert answer.table[0].limited_std_dev == approx(29_655_678, rel=1e-3)
    assert answer.correlation[1][2:4] == approx([0.3511, 0.3245], abs=1e-3)


@pytest.mark.parametrize(
    ("deductible", "counts", "losses"),
    [(0, 0.90909, [0.57819, 0.18826, 0.17271]), (1e5, 0.43740, [0.38533, 0.12445, 0.11282])],
)
def test_discussion_table_3_2(deductible, counts, losses):
    kinds = [
        ("GL", 0, [35, 50, 10, 5], [1e3, 1e4, 1e5, 5e5]),
        ("AL", 0.01, [36, 50, 12, 2], [1e3, 2500, 1e4, 5e5]),
    ]
    lines = [
        claims(
            1000,
            {"family": "mixed_exponential", "weights": weights, "means": means},
            contagion,
            group=group,
            deductible=deductible,
            limit=top - deductible,
        )
        for group, contagion, weights, means in kinds
        for top in (1e6, 5e6)
    ]
    groups = {
        name: {"family": "three_point", "variance": g} for name, g in (("GL", 0.01), ("AL", 0.02))
    }
    portfolio = book(*lines, groups=groups, mixing={"family": "inverse_gamma", "variance": 0.01})
    answer = ask(
        "/aggregate", portfolio=portfolio, probabilities=[], points=[], include=["matrices"]
    )
    assert answer.count_correlation[0][1] == approx(counts, abs=1e-5)
    assert answer.correlation[0][1:] == approx(losses, abs=0.0015)


def test_discussion_tables_5_1_and_5_2():
    body = example("correlated-lines-aggregate")
    answer = ask("/aggregate", **body)
    assert answer.mean == approx(1_004_422_886, rel=1e-6)
    assert [line.count_std_dev for line in answer.lines[:3]] == approx(
        [8005.00, 42.61, 163.27], abs=0.01
    )
    assert [row.cdf for row in answer.table[1:10]] == approx(
        [0.00070, 0.01617, 0.08782, 0.25528, 0.51146, 0.74683, 0.89181, 0.96115, 0.98831],
        abs=1.2e-4,
    )
    assert [row.limited_ratio for row in answer.table[4:7]] == approx(
        [0.87477, 0.93653, 0.97282], abs=2e-5
    )
    assert np.sum(answer.covariance) == approx(answer.std_dev**2, rel=1e-12)
    apart = {"lines": [line | {"group": None} for line in body["portfolio"]["lines"]]}
    table = ask("/aggregate", portfolio=apart, points=[9e8, 1e9, 1.1e9]).table
    assert [row.cdf for row in table] == approx([0.01954, 0.47643, 0.96097], abs=1.2e-4)
