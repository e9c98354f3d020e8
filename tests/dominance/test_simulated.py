"""Books that only a simulation can evaluate, whose verdicts theory settles or leaves open."""

import pytest

from tests.asking import book, claims, gamma, lognormal

FEW = {"scenarios": 2**13}
HEAVY = {"loss": {"family": "pareto", "shape": 2.4, "scale": 70}}
CAPPED = {"loss": {"family": "generalized_pareto", "shape": -0.5, "scale": 20}}
LIGHT = {"loss": gamma(5, 8)}


def student(*lines, correlation=0.4):
    copula = {"family": "student_t", "df": 5, "correlation": correlation}
    return {"portfolio": book(*lines, copula=copula)}


ORDERS = {
    "a weaker copula": (student(HEAVY, HEAVY, correlation=0.38), student(HEAVY, HEAVY), "FTT"),
    "a smaller share": (student({**HEAVY, "share": 0.9999}, LIGHT), student(HEAVY, LIGHT), "TTT"),
    "a remote limit": (
        student({**LIGHT, "aggregate_limit": 250}, HEAVY),
        student(LIGHT, HEAVY),
        "TTT",
    ),
    "fewer claims": (
        student(claims(40, gamma(2, 1)), LIGHT),
        student(claims(40.1, gamma(2, 1)), LIGHT),
        "TTT",
    ),
    "a limit out of reach": (
        student({**CAPPED, "aggregate_limit": 99}, LIGHT),
        student(CAPPED, LIGHT),
        "FFF",
    ),
    "no bound against a sure loss": (student(LIGHT, LIGHT), [5000], "FFF"),
    "a bound below a sure loss": (student(*[{**LIGHT, "aggregate_limit": 300}] * 2), [600], "TTT"),
    "a bound above it": (student(*[{**LIGHT, "aggregate_limit": 301}] * 2), [600], "FFF"),
    "a heavier class": (student({"loss": lognormal(5, 0.1)}, LIGHT), student(LIGHT, LIGHT), "FFF"),
}


@pytest.mark.parametrize("case", ORDERS)
def test_theory_settles_what_no_sample_shows(rank, case):
    a, b, triple = ORDERS[case]
    answer = rank(a, b, outcome="loss", numerics=FEW)
    assert answer["matrix"] == [["FFF", triple], ["FFF", "FFF"]]
    assert answer["settled"]


def test_a_verdict_that_nothing_settles_says_so(client):
    gumbel = {"family": "gumbel", "theta": 1.35}
    options = [
        {"name": "t", **student(HEAVY, HEAVY)},
        {"name": "Gumbel", "portfolio": book(HEAVY, HEAVY, copula=gumbel)},
    ]
    body = {"outcome": "loss", "options": options, "numerics": {"scenarios": 1024}}
    answer = client.post("/dominance", json=body).json()
    assert not answer["settled"] and not answer["pairs"][0]["settled"]
    assert answer["pairs"][0]["sentence"].startswith("Not settled")
    report = client.post("/dominance", json=body, headers={"Accept": "text/html"}).text
    assert "Not settled" in report and "the evidence does not settle" in report


def test_one_copula_by_two_names_gives_no_order(rank):
    copulas = {"family": "gaussian", "correlation": 1}, {"family": "comonotonic"}
    options = [{"portfolio": book(HEAVY, LIGHT, copula=copula)} for copula in copulas]
    assert rank(*options, outcome="loss", numerics=FEW)["matrix"] == [["FFF"] * 2] * 2


def test_no_gain_makes_up_for_a_missing_bound(rank):
    answer = rank(student(LIGHT, LIGHT), [5000], outcome="loss", numerics=FEW, include=["shift"])
    assert answer["shift"] == [
        [[0, 0, 0], [None] * 3],
        [pytest.approx([5000, 4920, 4920]), [0] * 3],
    ]
