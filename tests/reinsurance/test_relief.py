"""What a program buys, and its layer sheet."""

import numpy as np
import pytest
from scipy import stats

from tests.asking import TVAR, book, capital, claims, discrete, gamma

WORST_HALF = {"measure": "tvar", "level": 0.5}
PATHS = {"premium": [[100]] * 4, "loss": [[20], [40], [80], [180]]}


def test_relief_and_its_cost_on_paths(study):
    """The gross capital is 130 - 80. The stop loss pays 60 once, and leaves 100 - 65."""
    stop_loss = {"attachment": 100, "limit": 60, "premium": 21}
    scale = {"loss_ratios": [0.4, 0.8], "commissions": [0.3, 0.1]}
    sliding = {"share": 0.5, "premium": 55, "sliding_scale": scale, "risk_load": 2}
    dear, idle = stop_loss | {"premium": 30}, {"attachment": 500, "premium": 1}
    answer = study([stop_loss], [sliding], [dear], [idle], paths=PATHS, criterion=WORST_HALF)
    commission = 55 * np.interp(np.array([10, 20, 40, 90]) / 55, *scale.values()).mean()
    found = {key: [each[key] for each in answer["programs"]] for key in answer["programs"][0]}
    assert answer["gross"]["capital"] == pytest.approx(50)
    assert found["capital_relief"] == pytest.approx([15, 25, 15, 0])
    assert found["cost_of_relief"] == pytest.approx([0.4, (17 - commission) / 25, 1, None])
    assert found["efficient"] == [False, True, False, False]
    assert "'p3' is null: it frees no capital" in " ".join(answer["warnings"])


def test_a_layer_sheet_of_like_claims_follows_the_poisson_count(study):
    terms = {"attachment": 10, "limit": 20, "reinstatements": [1, 0.5], "share": 0.6, "premium": 5}
    portfolio = book(claims(1.5, discrete([40]), premium=80))
    answer = study(
        [{"basis": "occurrence"} | terms], portfolio=portfolio, numerics={"scenarios": 1024}
    )
    sheet, count = answer["programs"][0]["treaties"][0], stats.poisson(1.5)
    mean, square = (count.expect(lambda n, k=k: (12 * np.minimum(n, 3)) ** k) for k in (1, 2))
    assert sheet["simulated"] == []
    assert sheet["loss_std_dev"] == pytest.approx(np.sqrt(square - mean**2))
    assert sheet["exhaustion_probability"] == pytest.approx(count.sf(2))
    assert sheet["loss_on_line"] == pytest.approx(mean / 12)
    assert sheet["pure_premium"] == pytest.approx(mean / (1 + count.sf(0) + 0.5 * count.sf(1)))
    assert answer["gross"]["capital"] is answer["programs"][0]["cost_of_relief"] is None


def test_capital_is_what_the_capital_route_gives(study):
    portfolio, few = book(claims(5, gamma(2, 30), premium=400)), {"scenarios": 4096}
    layer = {"basis": "occurrence", "attachment": 80, "limit": 60, "premium": 25}
    programs = [layer], [layer | {"reinstatements": [1]}]
    answer = study(*programs, portfolio=portfolio, criterion=TVAR, numerics=few)
    positions = [answer["gross"], *(each["net"] for each in answer["programs"])]
    for position, treaties in zip(positions, [[], *programs], strict=True):
        own = capital(portfolio | {"treaties": treaties}, TVAR, **few)
        assert (position["capital"], position["error"]["capital"]) == (own.capital, own.error)
    assert ["capital" in position["simulated"] for position in positions] == [False, False, True]


@pytest.mark.parametrize(
    ("shape", "criterion", "reason"),
    [(0.9, TVAR, "mean"), (1.5, {"measure": "std_dev", "threshold": 2}, "variance")],
)
def test_a_capital_that_does_not_exist_is_null_with_its_reason(study, shape, criterion, reason):
    portfolio = book({"loss": {"family": "pareto", "shape": shape, "scale": 10}, "premium": 50})
    cover, few = {"attachment": 30, "premium": 9}, {"scenarios": 1024}
    answer = study([cover], portfolio=portfolio, criterion=criterion, numerics=few)
    (program,) = answer["programs"]
    assert answer["gross"]["capital"] is program["capital_relief"] is program["efficient"] is None
    assert program["net"]["capital"] > 0
    assert program["treaties"][0]["loss_std_dev"] is None
    said = [
        each for each in answer["warnings"] if "`capital` of the gross position is null" in each
    ]
    assert reason in said[0]


def test_a_target_price_is_met_on_the_gross_loss_and_then_kept(study):
    criterion = {"measure": "distortion", "family": "wang", "target_price": 100}
    answer = study([{"share": 0.25}], paths=PATHS, criterion=criterion)
    assert answer["gross"]["capital"] == pytest.approx(20)
    assert answer["programs"][0]["net"]["capital"] == pytest.approx(15)


def test_the_report_plots_the_programs_and_gives_their_terms(client):
    cover = {"attachment": 100, "limit": 60, "aggregate_limit": 50, "premium": 21}
    programs = [{"name": "<b>$a$", "treaties": [cover]}]
    body = {"paths": PATHS, "criterion": WORST_HALF, "programs": programs}
    page = client.post("/reinsurance", json=body, headers={"accept": "text/html"}).text
    chart = page.split('aria-label="Cost against capital relief"')[1].split("</svg>")[0]
    assert "&lt;b&gt;$a$" in chart
    assert "60 xs 100 a year, annual limit 50" in page
    assert "35.00%" in page
