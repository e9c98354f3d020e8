"""The examples against the figures that Isaacs, and Mango and Sandor, print."""

import json
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
BELOW_DIAGONAL = np.tril_indices(8, -1)
TABLE_5_8 = "48  34 17  48 48 18  0 0 1 1  7 4 19 4 0  1 1 3 1 13 3  8 4 19 4 2 19 13"
TABLE_2 = """
    6.04 2.78 0.73 0.17 0.06   6.02 2.68 0.67 0.28 0.04   6.59 2.75 0.73 0.25 0.05
    6.98 3.30 0.81 0.35 0.08   7.96 3.73 1.33 0.51 0.11   9.14 4.37 1.54 0.75 0.16
    10.11 5.15 1.98 0.85 0.35
"""
TABLE_5 = """
    4.22 2.60 1.44 0.30 0.14   3.94 2.46 1.20 0.54 0.12   4.20 2.32 1.20 0.42 0.10
    4.68 3.06 1.22 0.56 0.12   5.00 2.92 1.82 0.74 0.18   6.00 3.22 1.98 0.98 0.22
    6.18 4.02 2.62 0.94 0.46
"""


def percents(printed):
    return np.array(printed.split(), dtype=float) / 100


def run(client, paper, route, **changes):
    body = json.loads((EXAMPLES / f"{paper}{route.replace('/', '-')}.json").read_text())
    reply = client.post(route, json=body | changes)
    assert reply.status_code == 200, reply.text
    return reply.json()


def test_isaacs_section_5(client):
    fit = run(client, "isaacs", "/dependence/fit")
    thetas = [fit["gumbel_theta"][2][column] for column in (0, 3, 4, 5, 7)]
    assert thetas == pytest.approx([0.78, 0.58, 0.67, 1.12, 2.25], abs=0.0051)
    selected = [pair["selected_spearman"] for pair in fit["pairs"] if "CTP" in pair["lines"]]
    assert selected == pytest.approx(percents("34 29 29 4 19 4 19"), abs=0.005)
    described = run(client, "isaacs", "/dependence/describe")
    for spearman in (fit["tree_spearman"], described["spearman"]):
        assert np.array(spearman)[BELOW_DIAGONAL] == pytest.approx(percents(TABLE_5_8), abs=0.01)


def test_isaacs_section_6(client):
    results = run(client, "isaacs", "/solvency", numerics={})["results"]
    failures = [result["probability_of_failure"] for result in results]
    assert failures == pytest.approx(percents("1.8 1.0 0.2 1.5 2.0"), rel=0.08)


def test_mango_and_sandor_section_4(client):
    (result,) = run(client, "mango-sandor", "/portfolio-effect")["results"]
    assert result["assets"] == pytest.approx(1.62e9, abs=0.005e9)
    assert result["epd_ratio"] == pytest.approx(0.0067, abs=0.001)


@pytest.mark.parametrize(
    ("measure", "field", "standards", "printed"),
    [
        ("epd", "epd_ratio", "20 15 10 7.5 5", TABLE_2),
        ("ruin", "ruin_probability", "15 12.5 10 7.5 5", TABLE_5),
    ],
)
def test_mango_and_sandor_within_the_noise_of_5000_draws(
    client, measure, field, standards, printed
):
    """The variance of an indicator of ruin is under its mean, and so is that of these deficits."""
    changes = {"portfolio_cvs": [0.321], "correlations": [0.2], "measure": measure}
    changes["standards"] = percents(standards).tolist()
    cells = run(client, "mango-sandor", "/portfolio-effect/study", **changes)["cells"]
    ours = np.array([cell[field] for cell in cells])
    assert np.all(np.abs(ours - percents(printed)) < 2.5 * np.sqrt(ours / 5000))
