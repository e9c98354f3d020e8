"""The figures of the stochastic dominance paper, from the percentiles in its exhibits."""

import json
from pathlib import Path

from pytest import approx

EXAMPLES = Path(__file__).parents[2] / "examples"


def answer_to(client, name):
    return client.post("/dominance", json=json.loads((EXAMPLES / name).read_text())).json()


def test_figure_4_the_high_layers_dominate_gross(client):
    matrix = answer_to(client, "paper-insurer-dominance.json")["matrix"]
    assert [row[0] for row in matrix] == ["FFF", "FFF", "FFF", "FTT", "FTT", "FTT"]
    assert matrix[0] == matrix[1] == ["FFF"] * 6


def test_figures_5_and_7_the_widest_layer_is_underpriced(client):
    answer = answer_to(client, "paper-reinsurer-dominance.json")
    assert [row[3] for row in answer["matrix"]] == ["FFT", "FFT", "TTT", "FFF", "TTT"]
    assert answer["shift"][3][4] == approx([175_000] * 3)
    loads = [-row[3][2] for row in answer["shift"][:3]]
    assert loads == approx([68_572, 198_694, 133_431], abs=1)
