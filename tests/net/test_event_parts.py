"""Lines' net parts of uncertain events under occurrence layers, against a plain fine grid."""

import numpy as np
import pytest
from scipy import stats

from engine.errors import ModelError
from engine.reinsurance.net import event_parts
from tests.asking import TVAR, allocated, ask, book
from tests.events.plain_events import Annual, net_of, payments, table

RATES = [1, 2, 3], [0.2, 0.05, 0.1]
LINES = [
    table(*RATES, [40, 200, 70], std_devs=[30, 150, 20], exposures=[300, 900, 100]),
    table(*RATES, [20, 100, 170], correlated_std_devs=[10, 50, 90], exposures=[300, 900, 1000]),
    table([2, 4], [0.05, 0.3], [60, 95], exposures=[200, 200]) | {"copies": 2, "share": 0.8},
]
LINES[0]["deductible"], LINES[1]["limit"] = 15, 180
CAT = {"basis": "occurrence", "attachment": 80, "limit": 150}
PROGRAMS = {
    "one": [CAT],
    "nested": [CAT | {"lines": ["a", "b"], "attachment": 30, "share": 0.7}, CAT | {"inuring": 2}],
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_shares_need_no_simulation(name):
    portfolio, plain = book(*LINES, treaties=PROGRAMS[name]), Annual(LINES, 6000, PROGRAMS[name])
    for allocation, expected in plain.shares().items():
        found = allocated(portfolio, TVAR, allocation, numerics={"method": "transform"})
        assert found == pytest.approx(expected, rel=2e-4)


def test_net_means_and_covariances():
    portfolio, plain = book(*LINES, treaties=[CAT]), Annual(LINES, 6000, [CAT])
    answer = ask("/aggregate", portfolio=portfolio, include=["matrices"])
    assert answer.warnings == []
    assert [line.net_mean for line in answer.lines] == pytest.approx(plain.means, rel=1e-6)
    assert np.array(answer.covariance) == pytest.approx(plain.covariance, rel=1e-6)


def test_a_quantile_of_a_rare_event_is_shared_as_that_one_loss_is():
    """Two occurrences are too rare to matter, so the quantile is one loss of the gamma."""
    rate, lines = 1e-6, []
    for mean, terms in ((100, {"deductible": 60}), (300, {"limit": 700})):
        lines.append(table([1], [rate], [mean], correlated_std_devs=[mean / 2]) | terms)
    loss = stats.gamma(4, scale=100).isf([0.3])
    parts = net_of([CAT], payments(lines, [(0, 1 / 4), (1, 3 / 4)], loss))[:, 0]
    criterion = {"measure": "ruin", "threshold": 0.3 * rate}
    found = allocated(book(*lines, treaties=[CAT]), criterion, "euler")
    assert found == pytest.approx(parts, rel=1e-4)


def test_too_many_pieces_are_left_to_simulation(monkeypatch):
    monkeypatch.setattr(event_parts, "_MOST_PIECES", 10)
    with pytest.raises(ModelError, match="net parts need simulation"):
        allocated(book(*LINES, treaties=[CAT]), TVAR, "euler", numerics={"method": "transform"})
