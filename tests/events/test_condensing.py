"""Events of one shape as a few, against SciPy's distribution of each."""

import numpy as np
import pytest
from scipy import stats

from engine.events.condensing import condensed
from engine.events.density import RateTable
from engine.events.payments import Payments
from engine.events.uncertainty import Betas


def whole(rates, means, cv, reach):
    ones = np.ones(len(means))
    losses = Betas.matching(rates, means, cv * means, reach * means)
    return Payments(losses, 0 * ones, np.inf * ones, ones, 0 * ones)


@pytest.mark.parametrize(
    ("cv", "reach"), [(0.8, 10), (0.9, 9.5), (0.1, 2), (3.0, 200), (0.5, np.inf), (4.0, np.inf)]
)
def test_the_rate_above_every_amount_is_kept(cv, reach):
    generator = np.random.default_rng(5)
    rates, means = generator.lognormal(-8, 3, 1500), generator.lognormal(9, 0.3, 1500)
    means[:300] = 20_000.0
    payments = whole(rates, means, cv, reach)
    assert len(condensed(payments).low) < 600
    size = (reach - 1) / cv**2 - 1
    loss = stats.gamma(cv**-2, scale=cv**2)
    if reach < np.inf:
        loss = stats.beta(size / reach, size * (1 - 1 / reach), scale=reach)
    x = np.geomspace(1, means.max() * loss.isf(1e-9), 40)
    assert RateTable(payments)(x) == pytest.approx(
        loss.sf(x[:, None] / means) @ rates, rel=1e-8, abs=0
    )


def test_events_that_end_sharply_stay_as_they_are():
    payments = whole(np.ones(99), np.linspace(100, 101, 99), 0.8, 3)
    assert condensed(payments) is payments
