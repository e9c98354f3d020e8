"""Figures and verdicts that belong to the model, and that its scenarios would get wrong."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from benchmarks.hunt_verdicts import FAULTS, KINDS, drawn, findings
from tests.asking import book, claims, discrete, gamma, lognormal

FEW = {"scenarios": 2**12}
EXPONENTIAL = {"loss": {"family": "exponential", "mean": 50}}
CEDED = 50 * np.exp(-2)


def pareto(shape):
    return {"family": "pareto", "shape": shape, "scale": 10}


BESIDE = {
    "nothing": book(EXPONENTIAL),
    "a heavier line": book(EXPONENTIAL, {"loss": pareto(1.5)}),
    "a tied line": book(
        EXPONENTIAL, {"loss": lognormal(80, 2)}, copula={"family": "clayton", "theta": 1}
    ),
}


@pytest.mark.parametrize("beside", BESIDE)
def test_a_stop_loss_dominates_a_dearer_quota_share_of_the_same_mean(study, beside):
    stop_loss = {"attachment": 100, "premium": 0.999 * CEDED, "lines": ["a"]}
    quota_share = {"share": CEDED / 50, "premium": CEDED, "lines": ["a"]}
    answer = study([stop_loss], [quota_share], portfolio=BESIDE[beside], numerics=FEW)
    insurer = answer["dominance"]["insurer"]
    assert insurer["matrix"] == [["FFF"] * 3, ["FTT", "FFF", "FTT"], ["FTT", "FFF", "FFF"]]
    assert insurer["settled"]


def test_more_cover_at_one_price_dominates_at_first_order(study):
    wide = {"basis": "occurrence", "attachment": 40, "premium": 9}
    narrow = {**wide, "limit": 30, "reinstatements": [0.5]}
    answer = study([wide], [narrow], portfolio=book(claims(2, gamma(3, 10))), numerics=FEW)
    insurer, reinsurer = answer["dominance"].values()
    assert insurer["matrix"][1][2] == reinsurer["matrix"][1][0] == "TTT"
    assert insurer["pairs"][2]["settled"] and reinsurer["settled"]


def test_a_profit_share_costs_the_reinsurer_at_first_order_however_heavy_the_tail(study):
    plain = {"share": 0.137, "premium": 3}
    sharing = {**plain, "profit_share": {"rate": 0.3}}
    answer = study([plain], [sharing], portfolio=book({"loss": pareto(1.4)}), numerics=FEW)
    insurer, reinsurer = answer["dominance"].values()
    assert insurer["matrix"][2][1] == reinsurer["matrix"][0][1] == "TTT"


def test_covers_that_no_scenario_hits_leave_a_verdict_open(study):
    """The cheaper is better in the sample and in the far tail, and worse after two claims of 10."""
    low = {"basis": "occurrence", "attachment": 6, "limit": 4, "aggregate_deductible": 4}
    high = {"basis": "occurrence", "attachment": 10, "limit": 8, "aggregate_deductible": 8}
    portfolio = book(claims(0.01, discrete([10, 20], [3, 1])))
    answer = study(
        [{**low, "premium": 0.01}], [{**high, "premium": 0}], portfolio=portfolio, numerics=FEW
    )
    insurer = answer["dominance"]["insurer"]
    assert insurer["matrix"][2][1] != "TTT" or not insurer["pairs"][2]["settled"]


def test_risk_loads_end_where_the_functions_say(study):
    covers = [{"attachment": 100, "premium": 7}], [{"attachment": 100, "limit": 900, "premium": 7}]
    answer = study(*covers, portfolio=book(EXPONENTIAL), numerics=FEW)
    unlimited, limited = (program["risk_loads"]["insurer"] for program in answer["programs"])
    assert unlimited["first"] == {"low": approx(-7), "high": None}
    assert unlimited["third"] == {"low": approx(CEDED - 7), "high": None}
    assert limited["second"] == {"low": approx(CEDED - 7, abs=1e-6), "high": approx(893)}
    assert any("`high`" in line and "null" in line for line in answer["warnings"])


def test_a_remote_layer_is_worth_its_price_in_a_year_that_no_scenario_has(study):
    """The cover costs more than it cedes on average, and recovers far more in the worst years."""
    layer = {"basis": "occurrence", "attachment": 1e5, "limit": 1e4, "reinstatements": [1]}
    answer = study([{**layer, "premium": 1}], portfolio=book(claims(3, pareto(2))), numerics=FEW)
    assert answer["dominance"]["insurer"]["matrix"] == [["FFF"] * 2] * 2
    assert answer["dominance"]["insurer"]["settled"]
    (treaty,) = answer["programs"][0]["treaties"]
    assert treaty["hit_probability"] == approx(3 * (10 / 100_010) ** 2, rel=1e-4)
    assert treaty["expected_loss"] == approx(300 * (1 / 100_010 - 1 / 110_010), rel=1e-4)


def test_a_heavy_tail_has_its_exact_deviation_and_a_sampled_one_its_true_error(study):
    layer = {"basis": "occurrence", "attachment": 0, "limit": 1e-9, "aggregate_limit": 1e-9}
    answer = study([{**layer, "premium": 0}], portfolio=book(claims(4, pareto(2.1))), numerics=FEW)
    deviation, net = np.sqrt(4 * 200 / 1.1 / 0.1), answer["programs"][0]["net"]
    assert answer["gross"]["loss_std_dev"] == approx(deviation, rel=1e-9)
    assert "loss_std_dev" in net["simulated"] and "expected_loss" not in net["simulated"]
    assert net["loss_std_dev"] == approx(deviation, rel=1e-6)


def test_a_loss_ratio_on_a_varying_premium_keeps_a_heavy_tail(study):
    """Any year with a recovery has the whole premium, since the profit share ends at once."""
    cover = {"attachment": 100, "premium": 80, "profit_share": {"rate": 0.5, "below": 1e-6}}
    answer = study([cover], portfolio=book({"loss": pareto(1.1)}), numerics=FEW)
    ratio = answer["programs"][0]["reinsurer"]["expected_loss_ratio"]
    assert ratio == approx(100 * 11**-0.1 / 80, rel=1e-6)


def test_a_cover_on_capped_claims_has_a_mean_though_the_line_has_none(study):
    capped = [{"basis": "occurrence", "attachment": 10, "premium": 1}, {"share": 0.5, "premium": 1}]
    answer = study(capped, portfolio=book(claims(2, pareto(0.5))), numerics=FEW)
    means = [treaty["expected_loss"] for treaty in answer["programs"][0]["treaties"]]
    assert means == [None, approx(20 * (np.sqrt(2) - 1))]
    gross, net = answer["dominance"]["insurer"]["options"]
    assert (gross["mean"], gross["std_dev"], net["mean"]) == (None, None, approx(-2 - means[1]))


def test_every_term_of_a_treaty_is_in_its_formula(study):
    """The same cover on a fine table of the loss, which is worked scenario by scenario."""
    treaty = {
        "attachment": 30, "limit": 150, "aggregate_deductible": 5, "share": 0.8, "premium": 25,
        "ceding_commission": 0.2, "profit_share": {"rate": 0.4},
        "sliding_scale": {"loss_ratios": [0.4, 1.1, 3], "commissions": [0.3, 0.2, 0.1]},
        "loss_corridor": {"from_loss_ratio": 0.9, "to_loss_ratio": 1.6, "share": 0.7},
    }  # fmt: skip
    flow = {"payment_pattern": [0.3, 0, 0.7], "discount_rate": 0.08, "capital_multiple": 0.4}
    rows = stats.gamma.ppf((np.arange(20_000) + 0.5) / 20_000, 3, scale=20).tolist()
    model, table = (
        study([treaty], portfolio=book(line), cash_flow=flow, numerics=FEW)["programs"][0][
            "reinsurer"
        ]
        for line in ({"loss": gamma(3, 20)}, {"scenarios": rows})
    )
    for name in (
        "expected_loss",
        "loss_std_dev",
        "expected_premium",
        "present_value_expense",
        "assets",
    ):
        assert model[name] == approx(table[name], rel=1e-5)
    for name in ("mean", "std_dev"):
        assert model["npv"][name] == approx(table["npv"][name], abs=1e-5 * treaty["premium"])
    assert model["simulated"] == ["loss_ratio"]


ROUNDED = {
    "lines": (
        book({"scenarios": [0.7, 2]}, {"scenarios": [0.1, 2]}, {"scenarios": [0.4, 0]}),
        [{"attachment": 1.2}],
        0.5,
    ),
    "a gain that cancels": (
        book({"scenarios": [1e6 + 0.3, 2]}, {"scenarios": [-1e6, 0]}),
        [{"attachment": 0.3}],
        0.5,
    ),
    "a deductible": (
        book({"scenarios": [0.8, 2]}),
        [{"attachment": 0.1, "aggregate_deductible": 0.7}],
        0.5,
    ),
    "claims": (book(claims(3, discrete([0.1]))), [{"attachment": 0.3}], stats.poisson.sf(3, 3)),
    "a share of a claim": (
        book(claims(50, discrete([3]), share=0.1)),
        [{"basis": "occurrence", "attachment": 0.3}],
        0,
    ),
    "what a layer leaves": (
        book(claims(1, discrete([1e7 + 0.7]))),
        [{"basis": "occurrence", "attachment": 0.1, "aggregate_limit": 1e9}, {"attachment": 0.1}],
        stats.poisson.sf(1, 1),
    ),
}


@pytest.mark.parametrize("case", ROUNDED)
def test_rounding_is_no_hit(study, case):
    portfolio, treaties, chance = ROUNDED[case]
    answer = study(treaties, portfolio=portfolio, numerics=FEW)
    last = answer["programs"][0]["treaties"][-1]
    within = last["error"]["hit_probability"] if last["error"] else 0
    assert last["hit_probability"] == approx(chance, abs=within + 1e-12) and within < 0.01


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_a_hunted_book_has_no_fault(seed):
    outcomes = list(findings(drawn(seed, 2**13)))
    assert outcomes and [line for outcome, line in outcomes if outcome in FAULTS] == []
