"""Treaty terms and cash flows on the user's own paths, against figures worked by hand."""

import numpy as np
import pytest
from pytest import approx

ONE_YEAR = {"premium": [[100]] * 4, "loss": [[20], [40], [80], [160]]}
MIDDLES = [0.125, 0.375, 0.625, 0.875]


def npvs(position):
    return [quantile["value"] for quantile in position["npv"]["quantiles"]]


def flows_one_by_one(premium, expenses, loss, terms):
    """The NPV of each scenario, by the formula for the flow at each time."""
    premium, expenses = (np.pad(table, [(0, 0), (0, 1)]) for table in (premium, expenses))
    loss = np.pad(loss, [(0, 0), (1, 0)])
    npv, before = 0.0, 0.0
    for t in range(loss.shape[1]):
        held = terms["capital_multiple"] * loss[:, t + 1 :].sum(axis=1).mean()
        profit = premium[:, t] - expenses[:, t] - loss[:, t] + terms["investment_return"] * before
        flow = (1 - terms["tax_rate"]) * profit + before - held
        npv, before = npv + flow / (1 + terms["discount_rate"]) ** t, held
    return np.sort(npv)


def test_npv_is_the_discounted_flow_of_each_time(study):
    premium, loss = np.random.default_rng(0).uniform(10, 90, (2, 4, 3))
    terms = {
        "expense_ratio": 0.1,
        "tax_rate": 0.3,
        "investment_return": 0.04,
        "discount_rate": 0.12,
        "capital_multiple": 0.5,
    }
    answer = study(
        [{"attachment": 100, "limit": 60, "share": 0.9, "premium": 30, "risk_load": 5}],
        paths={"premium": premium.tolist(), "loss": loss.tolist()},
        cash_flow=terms,
        probabilities=MIDDLES,
    )
    ceded = np.diff(0.9 * np.clip(loss.cumsum(axis=1) - 100, 0, 60), prepend=0)
    price = 30 * premium / premium.sum(axis=1, keepdims=True) + [5, 0, 0]
    program, expenses = answer["programs"][0], 0.1 * premium
    assert npvs(answer["gross"]) == approx(flows_one_by_one(premium, expenses, loss, terms))
    assert npvs(program["reinsurer"]) == approx(flows_one_by_one(price, 0 * price, ceded, terms))
    net = flows_one_by_one(premium - price, expenses, loss - ceded, terms)
    assert npvs(program["net"]) == approx(net)


def test_every_row_of_the_exhibit(study):
    paths = {"premium": [[100], [200]], "loss": [[50], [150]], "weights": [3, 1]}
    gross = study([], paths=paths, cash_flow={"discount_rate": 0.25})["gross"]
    spread = 100 * np.sqrt(3) / 4
    assert gross["expected_loss"] == approx(75)
    assert gross["loss_99"] == 150
    assert gross["present_value_loss"] == approx(
        {"mean": 60, "std_dev": 0.8 * spread, "cv": spread / 75}
    )
    assert gross["present_value_premium"]["std_dev"] == approx(spread)
    assert gross["expected_loss_ratio"] == approx(0.75 * 0.5 + 0.25 * 0.75)
    assert gross["discounted_loss_ratio"] == approx(0.8 * 0.5625)
    assert gross["assets"] == approx(150 - 0.05 * 75 / 0.25)
    assert gross["npv"]["mean"] == approx(65)
    assert gross["error"] is None


@pytest.mark.parametrize(
    ("treaty", "reinsurer"),
    [
        ({"share": 0.5, "ceding_commission": 0.2}, [30, 20, 0, -40]),
        ({"attachment": 30, "premium_rate": 0.4, "aggregate_limit": 70}, [40, 30, -10, -30]),
        (
            {"attachment": 30, "limit": 60, "aggregate_deductible": 20, "premium": 9},
            [9, 9, -21, -31],
        ),
        ({"attachment": 80, "premium": 20, "profit_share": {"rate": 0.2}}, [16, 16, 16, -60]),
        ({"profit_share": {"rate": 0.5, "below": 60}}, [60, 50, 20, -60]),
        (
            {"loss_corridor": {"from_loss_ratio": 0.7, "to_loss_ratio": 0.9, "share": 0.5}},
            [80, 60, 25, -50],
        ),
        (
            {
                "ceding_commission": 0.25,
                "sliding_scale": {"loss_ratios": [0.3, 0.7], "commissions": [0.4, 0.2]},
            },
            [40, 25, 0, -80],
        ),
    ],
)
def test_terms(study, treaty, reinsurer):
    answer = study([treaty], paths=ONE_YEAR, probabilities=MIDDLES)
    program = answer["programs"][0]
    assert npvs(program["reinsurer"]) == approx(sorted(reinsurer))
    assert npvs(program["net"]) == approx(sorted(np.subtract([80, 60, 20, -60], reinsurer)))


def test_settlements_fall_at_the_end(study):
    treaty = {
        "ceding_commission": 0.1,
        "sliding_scale": {"loss_ratios": [0, 1], "commissions": [0.4, 0.2]},
        "profit_share": {"rate": 0.5, "below": 70},
    }
    flow = {"discount_rate": 1.0, "payment_pattern": [0.4, 0.6]}
    answer = study([treaty], paths={"premium": [[100]], "loss": [[50]]}, cash_flow=flow)
    assert answer["programs"][0]["reinsurer"]["npv"]["mean"] == approx(90 - 20 / 2 - 60 / 4)


def test_a_layer_never_reached_gives_zeros(study):
    answer = study([{"attachment": 1e6, "premium": 0}], paths=ONE_YEAR)
    reinsurer = answer["programs"][0]["reinsurer"]
    assert reinsurer["expected_loss_ratio"] == reinsurer["assets"] == reinsurer["loss_99"] == 0
    assert answer["dominance"]["insurer"]["matrix"][1][0] == "FFF"
    assert [line.split(":")[0] for line in answer["warnings"]] == ["`cv` is null"]


def test_a_tower_equals_the_one_layer_despite_rounding(study):
    loss = np.random.default_rng(1).gamma(2, 0.2, (500, 3)).tolist()
    tower = [
        {"attachment": 0.1, "limit": 0.2, "premium": 0.1},
        {"attachment": 0.3, "limit": 0.9, "premium": 0.7},
    ]
    answer = study(
        tower,
        [{"attachment": 0.1, "limit": 1.1, "premium": 0.8}],
        paths={"premium": [[0.7, 0.4]] * 500, "loss": loss},
        cash_flow={"discount_rate": 0.07, "capital_multiple": 0.3},
    )
    for side in answer["dominance"].values():
        assert "same distribution" in side["pairs"][-1]["sentence"]


def test_cover_at_its_expected_cost_dominates_at_second_order(study):
    loss = np.random.default_rng(2).lognormal(4, 1, 5000)
    fair = {"attachment": 90, "premium": np.maximum(loss - 90, 0).mean()}
    answer = study([fair], paths={"premium": [[100]] * 5000, "loss": loss[:, None].tolist()})
    assert answer["dominance"]["insurer"]["matrix"][1][0] == "FTT"


@pytest.mark.parametrize("side", ["insurer", "reinsurer"])
@pytest.mark.parametrize("order", range(3))
def test_verdicts_turn_at_the_ends_of_the_range_of_risk_loads(study, side, order):
    def at(load):
        return study(
            [{"attachment": 70, "premium": 20, "risk_load": load}],
            [{"attachment": 30, "limit": 40, "premium": 25}],
            paths=ONE_YEAR,
            cash_flow={"tax_rate": 0.35, "discount_rate": 0.1},
        )

    loads = at(3)["programs"][0]["risk_loads"]
    against = loads["insurer"] if side == "insurer" else loads["reinsurer"][0]
    low, high = against[["first", "second", "third"][order]].values()
    verdicts = []
    for load in (low - 1e-7, low + 1e-7, high - 1e-7, high + 1e-7):
        matrix = at(load)["dominance"][side]["matrix"]
        verdicts.append(matrix[1][0][order] + matrix[0][1][order])
    assert verdicts == ["TF", "FF", "FF", "FT"]
    assert loads["equivalent"] == loads["reinsurer"][0]["third"]


@pytest.mark.parametrize(
    ("treaties", "change", "where", "words"),
    [
        ([{"limit": 100}, {"attachment": 50}], {}, ["treaties", 1], "'p0', treaties 0 and 1"),
        ([{"basis": "occurrence"}], {}, [0, "basis"], "Treaty 0 of program 'p0'"),
        ([{"lines": ["a"]}], {}, [0, "lines"], "no lines"),
        ([{"limit": 5, "reinstatements": [1]}], {}, [0, "reinstatements"], "used once"),
        ([], {"cash_flow": {"payment_pattern": [0.5, 0.4]}}, ["payment_pattern"], "sums to 0.9"),
        ([], {"paths": {"premium": [[1], [1]], "loss": [[1], [1, 2]]}}, ["loss"], "ragged"),
        ([], {"paths": {"premium": [[1]], "loss": [[1], [2]]}}, ["premium"], "ragged"),
        ([], {"paths": {"premium": [[1]], "loss": [["1"]]}}, ["loss"], "Item 0"),
        ([], {"paths": {"premium": [1], "loss": [[1]]}}, ["premium"], "list of scenarios"),
    ],
)
def test_refusals(study, treaties, change, where, words):
    refusal = study(treaties, status=422, **{"paths": ONE_YEAR, **change})
    assert refusal["loc"][-len(where) :] == where
    assert words in refusal["msg"]


def test_one_source_of_scenarios_is_needed(study):
    assert "exactly one" in study([], status=422)["msg"]
