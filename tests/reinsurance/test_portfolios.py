"""Treaties on modelled portfolios, against closed forms and against the transform."""

import numpy as np
import pytest
from pytest import approx

FEW = {"scenarios": 2**15}
SEVERITY = {"family": "exponential", "mean": 10}
LAYER = {"basis": "occurrence", "attachment": 10, "limit": 20, "premium": 5}
PER_CLAIM = 10 * (np.exp(-1) - np.exp(-3))
SQUARED = 200 * np.exp(-1) * (1 - 3 * np.exp(-2))


def line(name="a", frequency=None, **more):
    frequency = frequency or {"mean": 50}
    return {"name": name, "premium": 700, "frequency": frequency, "severity": SEVERITY, **more}


def fixed(name, count, size, **more):
    frequency = {"family": "discrete", "values": [count]}
    return line(name, frequency, severity={"family": "discrete", "values": [size]}, **more)


def agrees(position, mean, std_dev):
    errors = position["error"]
    assert errors["expected_loss"] < 0.02 * std_dev
    assert position["expected_loss"] == approx(mean, abs=2 * errors["expected_loss"])
    assert position["loss_std_dev"] == approx(std_dev, abs=2 * errors["loss_std_dev"])


@pytest.mark.parametrize(
    ("frequency", "copies", "mean", "variance"),
    [
        ({"mean": 0.3}, 1, 0.3, 0.3),
        ({"mean": 80_000, "contagion": 1e-4}, 1, 8e4, 8e4 + 64e4),
        ({"mean": 30, "contagion": -0.025}, 1, 30, 7.5),
        ({"mean": 10, "contagion": 0.2}, 7, 70, 210),
        ({"family": "discrete", "values": [0, 200]}, 1, 100, 10_000),
    ],
)
def test_a_layer_has_the_compound_mean_and_variance(study, frequency, copies, mean, variance):
    portfolio = {"lines": [line("a", frequency, copies=copies)]}
    answer = study([LAYER], portfolio=portfolio, numerics={"scenarios": 2**17})
    spread = np.sqrt(mean * SQUARED + (variance - mean) * PER_CLAIM**2)
    agrees(answer["programs"][0]["reinsurer"], mean * PER_CLAIM, spread)
    agrees(answer["gross"], 10 * mean, 10 * np.sqrt(mean + variance))
    assert answer["method"] == "simulation"
    assert answer["programs"][0]["reinsurer"]["simulated"] == []


TIES = {
    "group": {
        "lines": [line(group="g"), line("b", group="g")],
        "groups": {"g": {"family": "gamma", "variance": 0.05}},
    },
    "mixing and a table": {
        "lines": [line(share=0.5), {"name": "b", "scenarios": [100, 400]}],
        "mixing": {"family": "inverse_gamma", "variance": 0.02},
    },
    "copula": {
        "lines": [line(copies=2), line("b", limit=30)],
        "copula": {"family": "gumbel", "theta": 2},
    },
}


@pytest.mark.parametrize("ties", TIES)
def test_drawing_claims_keeps_a_line_tied_to_the_others(client, study, ties):
    portfolio = TIES[ties]
    exact = client.post("/aggregate", json={"portfolio": portfolio, "probabilities": [0.99]}).json()
    answer = study([{**LAYER, "lines": ["a"]}], portfolio=portfolio, numerics=FEW)
    gross, program = answer["gross"], answer["programs"][0]
    agrees(gross, exact["mean"], exact["std_dev"])
    quantile = exact["quantiles"][0]["value"]
    assert gross["loss_99"] == approx(quantile, abs=2 * gross["error"]["loss_99"])
    for figure in ("expected_loss", "expected_premium"):
        assert program["reinsurer"][figure] + program["net"][figure] == approx(gross[figure])


def test_a_quota_share_is_the_same_on_either_basis(study):
    programs = [[{"basis": basis, "share": 0.4}] for basis in ("occurrence", "aggregate")]
    answer = study(*programs, portfolio={"lines": [line(frequency={"mean": 5000})]}, numerics=FEW)
    assert "same distribution" in answer["dominance"]["reinsurer"]["pairs"][0]["sentence"]


@pytest.mark.parametrize(
    ("terms", "loss", "premium"),
    [
        ({}, 75, 5),
        ({"reinstatements": []}, 20, 5),
        ({"reinstatements": [0, 1]}, 60, 10),
        ({"reinstatements": [1, 1, 1, 0.5], "share": 0.5}, 37.5, 5 + 15 + 2.5 * 0.75),
        ({"reinstatements": [1, 2], "aggregate_deductible": 45}, 30, 5 + 5 + 5),
        ({"aggregate_deductible": 10, "aggregate_limit": 50}, 50, 5),
    ],
)
def test_annual_terms_and_reinstatements(study, terms, loss, premium):
    portfolio = {"lines": [fixed("a", 5, 25)]}
    answer = study([{**LAYER, **terms}], portfolio=portfolio, numerics={"scenarios": 64})
    reinsurer = answer["programs"][0]["reinsurer"]
    assert (reinsurer["expected_loss"], reinsurer["expected_premium"]) == approx((loss, premium))


def test_aggregate_covers_see_the_loss_net_of_occurrence_ones(study):
    treaties = [
        {"attachment": 50, "lines": ["a"], "premium": 1},
        {**LAYER, "aggregate_limit": 50},
        {**LAYER, "aggregate_deductible": 90},
    ]
    portfolio = {"lines": [fixed("a", 5, 25), fixed("b", 5, 15)]}
    answer = study(treaties, portfolio=portfolio, numerics={"scenarios": 64})
    parts = [part["expected_loss"] for part in answer["programs"][0]["treaties"]]
    assert parts == approx([125 - 0.75 * 60 - 50, 50, 10])


def test_a_scenario_table_is_exact_and_lines_keep_their_own_timing(study):
    lines = [
        {"name": "a", "scenarios": [10, 100], "premium": 90, "lag": 1},
        {"name": "b", "scenarios": [20, 40]},
    ]
    flow = {"payment_pattern": [0.5, 0, 0.5], "premium_pattern": [0.5, 0.5], "discount_rate": 0.1}
    treaty = [{"attachment": 60, "limit": 70, "premium": 9}]
    table = study(treaty, portfolio={"lines": lines, "scenario_weights": [3, 1]}, cash_flow=flow)
    paths = {"premium": [[45, 45]] * 2, "loss": [[10, 10, 10], [20, 100, 20]], "weights": [3, 1]}
    given = study(treaty, paths=paths, cash_flow={"discount_rate": 0.1})
    assert table["method"] == "scenarios"
    for side in ("reinsurer", "net"):
        ours, theirs = (answer["programs"][0][side]["npv"] for answer in (table, given))
        assert (ours["mean"], ours["std_dev"]) == approx((theirs["mean"], theirs["std_dev"]))


def test_moments_that_the_model_lacks_are_null(study):
    heavy = line(frequency={"mean": 2}, severity={"family": "pareto", "shape": 0.9, "scale": 1})
    unlimited = {"basis": "occurrence", "attachment": 10, "premium": 5}
    answer = study([LAYER], [unlimited], portfolio={"lines": [heavy]}, numerics={"scenarios": 4096})
    known = [
        [program[side]["npv"]["mean"] is not None for side in ("reinsurer", "net")]
        for program in answer["programs"]
    ]
    assert known == [[True, False], [False, True]]
    assert answer["gross"]["expected_loss"] is None


@pytest.mark.parametrize(
    ("lines", "treaties", "words"),
    [
        ([{"name": "a", "loss": SEVERITY}], [LAYER], "line 'a' has no claims model"),
        ([line(aggregate_limit=600)], [LAYER], "annual terms"),
        ([line()], [LAYER, {**LAYER, "attachment": 25}], "treaties 0 and 1 overlap"),
        ([line(), line("b", {"mean": 1})], [{"lines": ["a"]}, {}], "more than the loss"),
        ([line()], [{"lines": ["A"]}], "Unknown line"),
    ],
)
def test_refusals_name_the_treaty(study, lines, treaties, words):
    refusal = study(treaties, status=422, portfolio={"lines": lines}, numerics={"scenarios": 64})
    assert words in refusal["msg"]
    assert refusal["loc"][:4] == ["body", "programs", 0, "treaties"]


def test_few_scenarios_keep_the_variance_within_a_year(study):
    portfolio = {"lines": [line(frequency={"family": "discrete", "values": [6]})]}
    runs = [
        study([LAYER], portfolio=portfolio, numerics={"scenarios": 64, "seed": k}) for k in range(8)
    ]
    assert np.mean([run["gross"]["loss_std_dev"] ** 2 for run in runs]) == approx(600, rel=0.2)


def test_a_seldom_hit_layer_is_called_rough(study):
    remote = {**LAYER, "attachment": 130, "reinstatements": [1]}
    answer = study([remote], portfolio={"lines": [line()]}, numerics=FEW)
    assert any("Treaty 0 of program 'p0' is hit in" in line for line in answer["warnings"])
