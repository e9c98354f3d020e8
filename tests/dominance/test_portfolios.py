"""Portfolios as options, against orderings that are known in closed form."""

import pytest
from pytest import approx


def annual(family, copies=1, terms=None, **parameters):
    line = {"name": "x", "loss": {"family": family, **parameters}, "copies": copies}
    return {"portfolio": {"lines": [{**line, **(terms or {})}]}}


def claims(mean, contagion=0, severity=None, **terms):
    line = {
        "name": "x",
        "frequency": {"mean": mean, "contagion": contagion},
        "severity": severity or {"family": "lognormal", "mean": 10, "cv": 1.5},
    }
    return {"portfolio": {"lines": [{**line, **terms}]}}


def tied(theta, scale=1):
    loss = {"family": "lognormal", "mean": 100 * scale, "cv": 0.4}
    lines = [{"name": name, "loss": loss} for name in "xyz"]
    return {"portfolio": {"lines": lines, "copula": {"family": "gumbel", "theta": theta}}}


def normal(mean, std_dev):
    return annual("normal", mean=mean, std_dev=std_dev)


def pareto(shape, scale):
    return annual("pareto", shape=shape, scale=scale)


def lognormal(mu, sigma):
    return annual("lognormal", mu=mu, sigma=sigma)


def gamma(shape, scale, **more):
    return annual("gamma", shape=shape, scale=scale, **more)


UNIT = {"family": "discrete", "values": [1]}

LOSSES = {
    "shifted normal": (normal(100, 10), normal(100.01, 10), "TTT", []),
    "normal, equal means": (normal(100, 10), normal(100, 10.01), "FTT", ["within_error"]),
    "normal, cheaper but wider": (normal(100, 11), normal(101, 10), "FFF", []),
    "normals crossing far out": (normal(100, 11), normal(200, 10), "FFF", ["far_tail"]),
    "normals crossing in gains": (normal(100, 10), normal(200, 11), "FTT", ["far_tail"]),
    "scaled lognormal": (lognormal(0, 2), lognormal(0.01, 2), "TTT", []),
    "lognormals crossing far out": (lognormal(0, 0.21), lognormal(1, 0.2), "FFF", ["far_tail"]),
    "lognormals crossing near 0": (lognormal(0, 0.2), lognormal(1, 0.21), "FTT", ["far_tail"]),
    "gamma, equal means": (gamma(4, 25), gamma(2, 50), "FTT", ["within_error"]),
    "gamma, more shape": (gamma(0.2, 5), gamma(0.3, 5), "TTT", []),
    "gamma as a sum": (gamma(1, 5, copies=3), gamma(3, 5), "FFF", ["too_close"]),
    "itself": (claims(5), claims(5), "FFF", []),
    "equal mean and variance": (
        normal(100, 20),
        annual("gamma", mean=100, std_dev=20),
        "FFT",
        ["within_error"],
    ),
    "infinite means": (pareto(0.8, 1), pareto(0.8, 2), "TTT", []),
    "infinite means crossing": (pareto(0.9, 5), pareto(0.6, 1), "FFF", ["no_means"]),
    "one infinite mean": (pareto(3, 50), pareto(0.9, 1), "FTT", []),
    "heavy, equal means": (pareto(1.5, 0.5), pareto(1.1, 0.1), "FTT", ["within_error"]),
    "heavier tail": (pareto(8, 1), gamma(50, 10), "FFF", ["far_tail"]),
    "a limit": (gamma(2, 5, terms={"aggregate_limit": 20}), gamma(2, 5), "TTT", None),
    "a limit that is never seen": (
        gamma(2, 5, terms={"aggregate_limit": 300}),
        gamma(2, 5),
        "TTT",
        [],
    ),
    "more claims": (claims(10), claims(10.5), "TTT", None),
    "rare claims": (claims(0.02, limit=50), claims(0.03, limit=50), "TTT", None),
    "many claims": (claims(1e5, limit=50), claims(1e5, limit=51), "TTT", None),
    "contagion": (claims(10), claims(10, 0.1), "FTT", None),
    "counts": (claims(3, 0, UNIT), claims(3.1, 0, UNIT), "TTT", None),
    "binomial counts": (claims(3, -0.1, UNIT), claims(3, 0, UNIT), "FTT", ["within_error"]),
    "its own mean": ([100], claims(10), "FTT", ["within_error"]),
    "a remote bound": (normal(0, 1), [50], "FFF", ["far_tail"]),
    "a finite table": (annual("discrete", values=[1, 3], copies=2), [2, 6], "FTT", []),
    "a lognormal outlasts a gamma": (lognormal(3, 0.01), gamma(4000, 0.02), "FFF", ["far_tail"]),
    "and a thin Weibull": (lognormal(0, 0.01), annual("weibull", shape=40, scale=9), "FFF", None),
    "by name in SciPy": (
        annual("scipy", name="lognorm", parameters={"s": 0.01}),
        annual("scipy", name="invgauss", parameters={"mu": 1e-4, "scale": 5e4}),
        "FFF",
        ["far_tail"],
    ),
    "gammas crossing near 0": (gamma(3000, 1), gamma(2900, 2), "FTT", ["far_tail"]),
    "no claims is rarer": (claims(900, limit=1), claims(800, limit=50), "FTT", ["far_tail"]),
    "a larger limit wins far out": (claims(300, limit=41), claims(900, limit=40), "FFF", None),
    "so does any contagion": (claims(300, 1e-4, UNIT), claims(900, 0, UNIT), "FFF", None),
    "dependence": (tied(1.2), tied(2), "FTT", ["within_error"]),
}


@pytest.mark.parametrize("case", LOSSES)
def test_known_orderings(rank, case):
    a, b, triple, caveats = LOSSES[case]
    answer = rank(a, b, outcome="loss", include=["shift", "crossings", "curves"])
    assert answer["matrix"] == [["FFF", triple], ["FFF", "FFF"]]
    assert answer["settled"] == answer["pairs"][0]["settled"] == (caveats != ["too_close"])
    if caveats is not None:
        assert answer["pairs"][0]["caveats"] == caveats
        assert any("were compared out to" in line for line in answer["warnings"]) == bool(caveats)


def test_simulated_verdicts_say_so_and_ignore_chance_crossings(rank):
    numerics = {"method": "simulation", "scenarios": 2**15}
    answer = rank(tied(1.2), tied(2), tied(2, 1.1), outcome="loss", numerics=numerics)
    assert [answer["matrix"][0][1], answer["matrix"][1][2]] == ["FTT", "TTT"]
    assert all("simulation" in pair["sentence"] for pair in answer["pairs"])
    assert answer["scenario_count"] == 2**15


def test_a_portfolio_as_wealth_is_read_as_it_stands_with_a_warning(rank):
    answer = rank(lognormal(0.1, 1), lognormal(0, 1))
    assert answer["matrix"][0][1] == "TTT"
    assert "read as a gain" in answer["warnings"][0]


def test_infinite_moments_are_null(rank):
    answer = rank(pareto(0.9, 1), pareto(1.5, 1), outcome="loss")
    assert [option["mean"] for option in answer["options"]] == [None, approx(2)]
    assert [option["std_dev"] for option in answer["options"]] == [None, None]


def test_shifts_between_normals(rank):
    shift = rank(normal(100, 10), normal(90, 10), normal(95, 20), outcome="loss", include=["shift"])
    assert shift["shift"][0][1] == approx([10, 10, 10], abs=1e-3)
    assert shift["shift"][0][2] == [None, approx(5, abs=1e-3), approx(5, abs=1e-3)]
    assert shift["shift"][2][0] == [None, None, None]
