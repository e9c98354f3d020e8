import numpy as np
import pytest
from scipy import stats

from tests.asking import ask

GAMMA = {"family": "gamma", "shape": 2, "scale": 10}
STUDY = {
    "total_mean": 1000,
    "portfolio_cvs": [0.3],
    "correlations": [0.2],
    "contract_means": [100],
    "measure": "ruin",
    "standards": [0.1],
}


def effect(client, portfolio, measure, standards, **more):
    body = {"portfolio": portfolio, "measure": measure, "standards": standards, **more}
    reply = client.post("/portfolio-effect", json=body)
    assert reply.status_code == 200, reply.text
    return reply.json()


def test_independent_gammas_add_to_a_gamma(client):
    lines = [{"name": "a", "copies": 4, "loss": GAMMA}, {"name": "b", "loss": GAMMA | {"shape": 5}}]
    answer = effect(client, {"lines": lines}, "ruin", [0.2], target=0.005)
    total = stats.gamma(13, scale=10)

    def pooled(standard):
        return 10 * (4 * stats.gamma.isf(standard, 2) + stats.gamma.isf(standard, 5))

    (result,) = answer["results"]
    assert result["assets"] == pytest.approx(pooled(0.2), rel=1e-9)
    assert result["ruin_probability"] == pytest.approx(total.sf(pooled(0.2)), rel=1e-5)
    assert total.sf(pooled(answer["required_standard"])) == pytest.approx(0.005, rel=1e-4)


def test_comonotonic_contracts_have_no_portfolio_effect(client):
    lines = [
        {"name": "a", "copies": 3, "loss": GAMMA},
        {"name": "b", "frequency": {"mean": 20}, "severity": GAMMA},
    ]
    book = {"lines": lines, "copula": {"family": "comonotonic"}}
    answer = effect(client, book, "ruin", [0.1], target=0.01)
    assert answer["results"][0]["ruin_probability"] == pytest.approx(0.1, abs=1e-4)
    assert answer["required_standard"] == pytest.approx(0.01, abs=1e-4)


def test_a_contract_alone_keeps_its_group_and_mixing(client):
    line = {"name": "a", "frequency": {"mean": 30}, "severity": GAMMA, "group": "g"}
    factor = {"family": "gamma", "variance": 0.04}
    book = {"lines": [line], "groups": {"g": factor}, "mixing": factor}
    answer = effect(client, book, "epd", [0.05], target=0.01)
    assert answer["results"][0]["epd_ratio"] == pytest.approx(0.05, rel=1e-4)
    assert answer["required_standard"] == pytest.approx(0.01, rel=1e-4)


def test_a_table_by_hand(client):
    """At 25% each line holds its third value; the totals are 0.5, 0.4, 0.7 and 0.4."""
    columns = {"a": [0.1, 0.2, 0.4, 0.3], "b": [0.4, 0.2, 0.3, 0.1]}
    lines = [{"name": name, "scenarios": values} for name, values in columns.items()]
    answer = effect(client, {"lines": lines}, "ruin", [0.25, 0.5], target=0.3)
    found = [(r["assets"], r["ruin_probability"], r["epd_ratio"]) for r in answer["results"]]
    np.testing.assert_allclose(found, [(0.6, 0.25, 0.05), (0.4, 0.5, 0.2)])
    assert 0.4999 < answer["required_standard"] < 0.5


@pytest.mark.parametrize("family", ["gumbel", "clayton", "frank", "joe"])
def test_conditioning_agrees_with_simulation(client, family):
    exact, sampled = (
        client.post(
            "/portfolio-effect/study",
            json=STUDY | {"copula_family": family, "numerics": {"method": method}},
        ).json()["cells"][0]
        for method in ("transform", "simulation")
    )
    assert abs(exact["ruin_probability"] - sampled["ruin_probability"]) < 2 * sampled["error"]
    assert abs(exact["epd_ratio"] - sampled["epd_ratio"]) < 2 * sampled["epd_error"]


@pytest.mark.parametrize(
    ("change", "field", "word"),
    [
        ({"standards": [0.99]}, "standards", "0.01"),
        ({"contract_means": [5000]}, "contract_means", "0 contracts"),
        ({"df": 4}, "df", "student_t"),
    ],
)
def test_refusals(client, change, field, word):
    reply = client.post("/portfolio-effect/study", json=STUDY | change)
    assert reply.status_code == 422
    (fault,) = reply.json()["detail"]
    assert field in fault["loc"]
    assert word in fault["msg"]


def test_a_standard_beyond_the_scenarios_is_flagged(client):
    body = STUDY | {"standards": [1e-6], "numerics": {"method": "simulation", "scenarios": 4096}}
    warnings = client.post("/portfolio-effect/study", json=body).json()["warnings"]
    assert any("numerics.scenarios" in warning for warning in warnings)


def test_a_copy_of_a_listed_line_is_held_to_the_standard_on_its_own():
    lines = [
        {"name": "pair", "loss": {"family": "discrete", "values": [0, 80]}, "copies": 2},
        {"name": "table", "scenarios": [5, 30]},
    ]
    answer = ask("/portfolio-effect", portfolio={"lines": lines}, measure="ruin", standards=[0.3])
    assert answer.results[0].assets == 2 * 80 + 30
