"""The names that people type for counts and measures, and the hints when they are wrong."""

import numpy as np
import pytest
from scipy import stats

from tests.asking import ask, book, discrete, gamma
from tests.service.harness import problem

BOOK = book({"scenarios": [10, 40, 20, 90, 30]})


def counting(frequency):
    return book({"frequency": frequency, "severity": discrete([1])})


@pytest.mark.parametrize(
    ("frequency", "reference"),
    [
        ({"family": "poisson", "mean": 6}, stats.poisson(6)),
        ({"family": "Poisson", "lambda": 6}, stats.poisson(6)),
        ({"family": "binomial", "n": 15, "p": 0.3}, stats.binom(15, 0.3)),
        ({"family": "binomial", "trials": 15, "mean": 4.5}, stats.binom(15, 0.3)),
        ({"family": "binom", "size": 1, "prob": 0.3}, stats.binom(1, 0.3)),
        *(
            ({"family": family, **parameters}, stats.nbinom(2.5, 0.2))
            for family, parameters in [
                ("negative_binomial", {"n": 2.5, "p": 0.2}),
                ("negative_binomial", {"r": 2.5, "beta": 4}),
                ("negative_binomial", {"mean": 10, "contagion": 0.4}),
                ("Negative Binomial", {"mean": 10, "variance": 50}),
                ("negbin", {"mean": 10, "std_dev": 50**0.5}),
                ("nbinom", {"mu": 10, "size": 2.5}),
            ]
        ),
    ],
)
def test_a_named_count_is_scipys(frequency, reference):
    points = [0.5, 2.5, 7.5, 20.5]
    answer = ask("/aggregate", portfolio=counting(frequency), points=points)
    assert (answer.mean, answer.std_dev) == pytest.approx((reference.mean(), reference.std()))
    np.testing.assert_allclose([row.cdf for row in answer.table], reference.cdf(points), atol=1e-7)


@pytest.mark.parametrize(
    ("frequency", "field", "words"),
    [
        ({"family": "Poisson"}, "mean", "'mean' is missing"),
        ({"family": "poisson", "mean": 2, "lambda": 3}, "lambda", "Send it once"),
        ({"family": "poisson", "mean": 2, "contagion": 0.1}, "contagion", "'negative_binomial'"),
        ({"family": "poison", "mean": 2}, "frequency", "nearest is 'poisson';"),
        ({"family": "geometric", "mean": 2}, "frequency", "unknown. Send one of"),
        ({"family": "binomial", "n": 4, "mean": 5}, "mean", "raise `n`"),
        ({"family": "binomial", "n": 4, "p": 30}, "p", "30% is 0.3"),
        ({"family": "binomial", "n": 4.0, "p": 0.3}, "n", "no decimal point"),
        ({"family": "binomial", "n": 4}, "frequency", "`p` and `mean`"),
        ({"family": "nb", "mean": 5}, "frequency", "one of `variance`"),
        ({"family": "nb", "mean": 5, "n": 2, "p": 0.5}, "frequency", "one of `variance`"),
        ({"family": "nb", "mean": 5, "variance": 4}, "variance", "'binomial'"),
        ({"family": "nb", "mean": 0, "variance": 4}, "mean", "cannot vary"),
        ({"family": "nb", "mean": 1e-200, "variance": 4}, "frequency", "smaller variance"),
        ({"family": "nb", "n": 5, "p": 1e-20}, "frequency", "claims a year"),
    ],
)
def test_a_bad_count_is_refused_at_its_field(client, frequency, field, words):
    refusal = problem(client.post("/aggregate", json={"portfolio": counting(frequency)}))
    assert refusal["loc"][-1] == field
    assert words in refusal["msg"]


@pytest.mark.parametrize("name", ["ES", "es", "CVaR", "cte", "TVaR", "Expected Shortfall"])
def test_other_names_for_tvar(client, name):
    criterion = {"measure": name, "level": 0.6}
    assert ask("/allocate", portfolio=BOOK, criterion=criterion).required_capital == pytest.approx(
        27
    )
    table = "Fire\n10\n40\n20\n90\n30\n"
    (result,) = client.post("/capital", params=criterion, content=table).json()["results"]
    assert result["criterion"] == {"measure": "tvar", "level": 0.6}
    assert result["assets"] == pytest.approx(65)


@pytest.mark.parametrize(
    ("criterion", "field", "words"),
    [
        ({"measure": "ES"}, "level", "'level' is missing"),
        ({"measure": "ES", "level": 99}, "level", "99% is 0.99"),
        ({"measure": "ES", "levle": 0.9}, "levle", "'level'"),
        ({"measure": "ES", "threshold": 0.9}, "threshold", "known one is 'level'"),
        ({"measure": "CVaRR", "level": 0.9}, "measure", "nearest is 'tvar'"),
        ({"measure": "expected shortfal", "level": 0.9}, "measure", "nearest is 'tvar'"),
        ({"measure": "PML", "level": 0.9}, "measure", "unknown. Send one of"),
    ],
)
def test_a_bad_criterion_is_refused_at_its_field(client, criterion, field, words):
    refusal = problem(client.post("/capital", json={"portfolio": BOOK, "criteria": [criterion]}))
    assert refusal["loc"] == ["body", "criteria", 0, field]
    assert words in refusal["msg"]


def test_a_route_without_tvar_does_not_pass_epd_off_as_it(client):
    sent = {"portfolio": book({"loss": gamma(2, 5)}), "standards": [0.1]}
    refusal = problem(client.post("/portfolio-effect", json=sent | {"measure": "ES"}))
    assert "'tvar' is not offered here" in refusal["msg"]
    assert ask("/portfolio-effect", measure="EPD", **sent).measure == "epd"
