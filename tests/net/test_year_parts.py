"""Lines' net parts of uncertain years under occurrence layers, against a plain fine grid."""

import numpy as np
import pytest

from engine.errors import ModelError
from engine.reinsurance.net import year_parts
from tests.asking import TVAR, allocated, ask, book, discrete
from tests.events.plain_events import Yearly, table

PERIODS, STRUCK = 20, ([1, 2, 3, 5], [1, 1, 2, 4])
LINES = [
    table(*STRUCK, [40, 200, 70, 90], std_devs=[30, 150, 20, 9], exposures=[300, 900, 100, 200]),
    table(*STRUCK, [20, 100, 170, 5], correlated_std_devs=[10, 50, 90, 2], exposures=[999] * 4),
    table([2, 4, 6], [1, 2, 7], [60, 95, 130], exposures=[200] * 3) | {"copies": 2, "share": 0.8},
]
LINES[0]["deductible"], LINES[1]["limit"] = 15, 180
CAT = {"basis": "occurrence", "attachment": 80, "limit": 150}
PROGRAMS = {
    "one": [CAT],
    "nested": [CAT | {"lines": ["a", "b"], "attachment": 30, "share": 0.7}, CAT | {"inuring": 2}],
}


def years(treaties):
    lines = [dict(line) for line in LINES]
    for line in lines:
        own = line["occurrences"] = dict(line.pop("events"))
        own["periods"], own["losses"] = own.pop("rates"), own.pop("means")
    return book(*lines, periods=PERIODS, treaties=treaties)


@pytest.mark.parametrize("name", PROGRAMS)
def test_shares_need_no_simulation(name):
    plain = Yearly(LINES, 3000, PERIODS, PROGRAMS[name])
    for allocation, expected in plain.shares().items():
        found = allocated(years(PROGRAMS[name]), TVAR, allocation, numerics={"method": "transform"})
        assert found == pytest.approx(expected, rel=2e-4)


def test_beside_a_line_that_only_shifts_the_total():
    portfolio = years([CAT | {"lines": ["a", "b", "c"]}])
    portfolio["lines"].append({"name": "d", "loss": discrete([7])})
    found = allocated(portfolio, TVAR, "euler", numerics={"method": "transform", "tolerance": 0.01})
    expected = [*Yearly(LINES, 3000, PERIODS, [CAT]).euler(), 0]
    assert found == pytest.approx(expected, rel=2e-4, abs=1e-3)


def test_net_means_and_covariances():
    plain = Yearly(LINES, 3000, PERIODS, [CAT])
    answer = ask("/aggregate", portfolio=years([CAT]), include=["matrices"])
    assert answer.warnings == []
    assert [line.net_mean for line in answer.lines] == pytest.approx(plain.means, rel=1e-6)
    assert np.array(answer.covariance) == pytest.approx(plain.covariance, rel=1e-6)


def test_slow_lattices_are_left_to_simulation(monkeypatch):
    monkeypatch.setattr(year_parts, "_MOST_SECONDS", 0.0)
    with pytest.raises(ModelError, match="net parts need simulation"):
        allocated(years([CAT]), TVAR, "euler", numerics={"method": "transform"})
