"""Bad portfolios and questions get a 422 that names the field and the remedy."""

import pytest

from tests.asking import EPD, RUIN, STD_DEV, TVAR, book, claims, discrete, gamma, normal

LOSS = {"loss": gamma(2, 1)}
CLAIMS = claims(5, gamma(2, 1))
GROUPS = {"g": {"family": "gamma", "variance": 0.1}}


def pareto(shape):
    return {"loss": {"family": "pareto", "shape": shape, "scale": 1}}


def scipy(name, **parameters):
    return {"loss": {"family": "scipy", "name": name, "parameters": parameters}}


@pytest.mark.parametrize(
    ("portfolio", "criterion", "field", "words"),
    [
        (book(CLAIMS | {"deductable": 1}), RUIN, "deductable", "deductible"),
        (book(CLAIMS | {"group": "casualty"}), RUIN, "group", "casualty"),
        (book(LOSS, mixing={"family": "three_point", "variance": 0.34}), RUIN, "variance", "1/3"),
        (book(LOSS | {"name": "x"}, LOSS | {"name": "x"}), RUIN, "name", "own name"),
        (book(LOSS | {"limit": 5}), RUIN, 0, "aggregate_limit"),
        (book(LOSS | CLAIMS), RUIN, 0, "exactly one"),
        (book({"loss_ratio": gamma(2, 1)}), RUIN, 0, "premium"),
        (book(claims(1, gamma(2, 1), -0.3)), RUIN, "contagion", "3 trials"),
        (book(claims(5, gamma(2, 1), -0.5)), RUIN, "mean", "2 trials"),
        (book(claims(9, gamma(2, 1), -0.1, group="g"), groups=GROUPS), RUIN, "group", "contagion"),
        (book(CLAIMS | {"deductible": 1e9, "limit": 1e-9}), RUIN, 0, "rounding"),
        (book({"loss": discrete([1, 2], [1])}), RUIN, "weights", "one for each"),
        (book({"loss": discrete([1, 2], [2, -1])}), RUIN, "weights", "0 or more"),
        (book({"loss": {"family": "gamma", "mean": 1, "shape": 2}}), RUIN, "loss", "`cv`"),
        (book(scipy("lognormal")), RUIN, "name", "lognorm"),
        (book(scipy("burr12", c=1)), RUIN, "parameters", "c, d"),
        (book(scipy("gamma", a=-1)), RUIN, "parameters", "ranges"),
        (book({"scenarios": [1, 2]}, {"scenarios": [1]}), RUIN, "scenarios", "equal lengths"),
        (book({"scenarios": [1], "copies": 2}, {"scenarios": [1]}), RUIN, "copies", "discrete"),
        (book(LOSS, scenario_weights=[1]), RUIN, "scenario_weights", "each row"),
        (book(LOSS | {"payment_pattern": [0.5, 1]}), RUIN, "payment_pattern", "cumulative"),
        (
            book(
                LOSS,
                CLAIMS | {"group": "g"},
                groups=GROUPS,
                copula={"family": "gumbel", "theta": 2},
            ),
            RUIN,
            "lines",
            "'b', which is in a group",
        ),
        (book(LOSS), {"measure": "ruin", "threshold": 0.99}, "threshold", "`level`"),
        (book(pareto(0.9)), EPD, "criterion", "mean loss is infinite"),
        (book(pareto(1.9)), STD_DEV, "criterion", "variance"),
        (book({"loss": normal(-5, 1)}), EPD, "measure", "not positive"),
        (
            book(pareto(1.9)),
            {"measure": "distortion", "family": "proportional_hazard", "parameter": 0.5},
            "parameter",
            "infinite",
        ),
        (
            book(LOSS),
            {"measure": "distortion", "family": "wang", "target_price": 1},
            "target_price",
            "its mean",
        ),
        (book({"scenarios": [0, 9]}, {"scenarios": [9, 0]}), TVAR, "allocation", "hedge"),
        (
            book(claims(0.001, gamma(2, 1))),
            RUIN,
            "allocation",
            "marginal capitals add up to -0.002",
        ),
    ],
)
def test_refusal(client, portfolio, criterion, field, words):
    response = client.post("/allocate", json={"portfolio": portfolio, "criterion": criterion})
    assert response.status_code == 422
    (refusal, *_) = response.json()["detail"]
    assert refusal["loc"][-1] == field
    assert words in refusal["msg"]


def test_the_transform_is_not_swapped_for_simulation_when_it_was_asked_for(client):
    portfolio = book(LOSS, LOSS, copula={"family": "student_t", "df": 3, "correlation": 0.5})
    body = {"portfolio": portfolio, "criteria": [RUIN], "numerics": {"method": "transform"}}
    (refusal,) = client.post("/capital", json=body).json()["detail"]
    assert refusal["loc"] == ["body", "numerics", "method"]


def test_a_candidates_fault_is_located_among_the_candidates(client):
    pricing = {"risk_free_rate": 0, "target_return": 0.1}
    candidates = [{"name": "fine", **LOSS}, {"name": "lost", **CLAIMS, "group": "nowhere"}]
    body = {
        "portfolio": book(LOSS),
        "criterion": RUIN,
        "pricing": pricing,
        "candidates": candidates,
    }
    (refusal,) = client.post("/quote", json=body).json()["detail"]
    assert refusal["loc"] == ["body", "candidates", 1, "group"]
