"""The paper's four layers on our loss model, against the normal's closed form and Exhibit 1."""

import json
from pathlib import Path

from pytest import approx
from scipy import stats

EXAMPLE = Path(__file__).parents[2] / "examples" / "four-layers-reinsurance.json"


def excess(amount):
    z = (amount - 6_450_000) / 1_800_000
    return 1_800_000 * (stats.norm.pdf(z) - z * stats.norm.sf(z))


def test_four_layers(client):
    request = json.loads(EXAMPLE.read_text())
    answer = client.post("/reinsurance", json={**request, "numerics": {"scenarios": 2**16}}).json()
    printed = [1_261_194, 999_204, 286_341, 307_354]
    for sent, program, paper in zip(request["programs"], answer["programs"], printed, strict=True):
        (layer,), ceded = sent["treaties"], program["reinsurer"]["expected_loss"]
        bottom, top = layer["attachment"], layer["attachment"] + layer["limit"]
        assert ceded == approx(layer["share"] * (excess(bottom) - excess(top)), rel=1e-4)
        assert ceded == approx(paper, rel=0.04)
    widest = [row[3] for row in answer["dominance"]["reinsurer"]["matrix"]]
    assert widest == ["FFF", "FFT", "TTT", "FFF"]
