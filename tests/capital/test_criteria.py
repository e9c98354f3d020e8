"""Criteria against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tests.asking import ask, book, capital, claims, discrete, gamma, lognormal, normal

EXPONENTIAL = {"family": "exponential", "mean": 10}
PARETO = {"family": "pareto", "shape": 3, "scale": 10}
UNIFORM = {"family": "piecewise_linear", "values": [0, 1], "probabilities": [0, 1]}


def distortion(family, parameter):
    return {"measure": "distortion", "family": family, "parameter": parameter}


@pytest.mark.parametrize(
    ("line", "criterion", "assets"),
    [
        ({"loss": normal(5, 2), "copies": 4}, distortion("wang", 0.7), 20 + 0.7 * 4),
        ({"loss": {"family": "lognormal", "mu": 0, "sigma": 2}}, distortion("wang", 1), np.exp(4)),
        ({"loss": EXPONENTIAL}, distortion("proportional_hazard", 0.2), 50),
        ({"loss": PARETO}, distortion("proportional_hazard", 0.4), 10 / 0.2),
        ({"loss": UNIFORM}, distortion("proportional_hazard", 0.3), 1 / 1.3),
        ({"loss": EXPONENTIAL}, distortion("dual", 3), 10 * (1 + 1 / 2 + 1 / 3)),
        (claims(4, EXPONENTIAL, 1), distortion("proportional_hazard", 0.6), 0.8**0.6 * 50 / 0.6),
        (claims(1, PARETO, -1), distortion("proportional_hazard", 0.8), 10 / 1.4),
        ({"scenarios": [0, 0, 0, 16]}, distortion("proportional_hazard", 0.5), 8),
        ({"loss": EXPONENTIAL}, {"measure": "epd", "threshold": 0.001}, 10 * np.log(1000)),
        ({"loss": PARETO | {"shape": 1.2}}, {"measure": "epd", "threshold": 0.01}, 1e11 - 10),
        ({"loss": PARETO}, {"measure": "tvar", "level": 0.999}, 140),
        ({"loss": discrete([0, 100], [1, 99])}, {"measure": "epd", "threshold": 0.05}, 95),
    ],
)
def test_closed_forms(line, criterion, assets):
    result = capital(book(line), criterion)
    assert result.assets == approx(assets, rel=1e-5)
    assert abs(result.assets - assets) <= result.error + 1e-10 * assets


@pytest.mark.parametrize("family", ["wang", "proportional_hazard", "dual"])
def test_a_target_price_gives_the_parameter_that_reproduces_it(family):
    portfolio = book(claims(20, lognormal(5, 1), limit=40))
    solved = capital(portfolio, {"measure": "distortion", "family": family, "target_price": 120})
    assert capital(portfolio, distortion(family, solved.criterion.parameter)).assets == approx(120)


def test_the_reverse_question():
    answer = ask("/capital", portfolio=book({"loss": gamma(1, 10), "copies": 2}), assets=[-5, 40])
    assert [row.ruin_probability for row in answer.adequacy] == approx([1, stats.gamma.sf(4, 2)])
    assert [row.epd_ratio for row in answer.adequacy] == approx([25 / 20, 3 * np.exp(-4)])


def test_an_infinite_mean_has_a_quantile_but_no_capital():
    result = capital(
        book({"loss": PARETO | {"shape": 0.5}}), {"measure": "ruin", "threshold": 0.01}
    )
    assert (result.assets, result.capital) == (approx(99_990), None)
