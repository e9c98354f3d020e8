"""Events as one compound Poisson line: its claim is the mixture of their payments, by rate.

Independent Poisson counts add. So with R the sum of the rates r, the count is Poisson with mean R,
and the claim has P(Y > y) = sum over events of (r / R) P(payment > y).
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from engine.arrays import Flags, Floats, floats
from engine.caching import cached_property
from engine.distributions.base import NARROW, NO_ATOMS, Atoms, Distribution, Peak
from engine.distributions.discrete import Discrete, merged
from engine.distributions.moments import Moments
from engine.events.density import RateTable, Weights
from engine.events.payments import Payments
from engine.workers import recalled

_MANY = 2000
"""Pieces of events. A table of more takes tens of milliseconds, and is worth keeping."""
_PEAKS_A_DOUBLING = 2
"""Narrow events this near in size are reported as one hump, as narrow as the narrowest."""


class Weighting(NamedTuple):
    """For `Payments` whose rates are tilted within each piece."""

    weights: Weights
    powers: Floats
    """`Payments.powers`, with the tilt."""

    def take(self, is_kept: Flags) -> "Weighting":
        kept = np.flatnonzero(is_kept)
        return Weighting(lambda pieces, t: self.weights(kept[pieces], t), self.powers[:, kept])


class PaidEvents(NamedTuple):
    """The annual rate of the occurrences that cost something, and what one of them costs."""

    rate: float
    claim: Distribution

    @classmethod
    def of(cls, payments: Payments, weighting: Weighting | None = None) -> "PaidEvents":
        """Certain and level pieces are atoms. The claim is a plain list unless some piece
        slopes."""
        losses = payments.losses
        is_atom = losses.is_certain | (payments.slope == 0)
        level = payments.take(is_atom)
        values, rates = level.at(level.losses.means), level.partial_rates(0)[0]
        tops = np.minimum(payments.high, losses.farthest)
        is_sloped = ~is_atom & (tops > payments.low) & (losses.rates != 0)
        atoms = merged([values[values > 0]], [rates[values > 0]])
        sloped = payments.take(is_sloped), weighting and weighting.take(is_sloped)
        if is_sloped.any() and (mixture := EventMixture(atoms, *sloped)).rate > 0:
            return cls(mixture.rate, mixture)
        return cls.certain(*atoms)

    @classmethod
    def certain(cls, costs: Floats, rates: Floats) -> "PaidEvents":
        rates = rates * (costs > 0)
        return cls(float(rates.sum()), Discrete(costs, rates)) if rates.any() else NO_EVENTS


NO_EVENTS = PaidEvents(0.0, Discrete([0.0]))
"""Stands for lines on which no event pays anything."""


class EventMixture(Distribution):
    """Certain payments with their rates, and uncertain ones. Moments come from formulas, and the
    table behind `sf` is made only once it is read."""

    def __init__(
        self, certain: Atoms, uncertain: Payments, weighting: Weighting | None = None
    ) -> None:
        self._uncertain, self._weighting = uncertain, weighting
        sums = weighting.powers.sum(axis=1) if weighting else uncertain.cumulants()
        sums += [certain.masses @ certain.values**k for k in range(4)]
        self.rate, self._sums = float(sums[0]), sums[1:]
        self._atoms = Atoms(certain.values, certain.masses / (self.rate or 1.0))
        self._certain = Discrete(*certain) if len(certain.values) else None

    @cached_property
    def moments(self) -> Moments:
        return Moments.about(0.0, *self._sums / self.rate)

    @cached_property
    def _table(self) -> RateTable:
        if self._weighting:
            return RateTable(self._uncertain, self._weighting.weights)
        make = partial(RateTable, self._uncertain)
        return recalled(make, self._uncertain) if len(self._uncertain.low) > _MANY else make()

    def sf(self, x: ArrayLike) -> Floats:
        x = floats(x)
        sf = self._table(x) / self.rate
        if self._certain is not None:
            sf += self._certain.sf(x) * self._atoms.masses.sum()
        return np.where(x > 0, np.minimum(sf, 1.0), 1.0)

    def knots(self, low: float = -np.inf, high: float = np.inf) -> Floats:
        return self._knots

    @cached_property
    def _knots(self) -> Floats:
        return np.unique(np.concatenate([[0.0], self._table.knots(), self._atoms.values]))

    def atoms(self, low: float = -np.inf, high: float = np.inf) -> Atoms:
        return NO_ATOMS if self._certain is None else self._atoms

    @cached_property
    def support(self) -> tuple[float, float]:
        own = self._uncertain
        tops = own.at(np.minimum(own.high, own.losses.exposures))
        return 0.0, float(max(tops.max(), self._atoms.values.max(initial=0.0)))

    @cached_property
    def peaks(self) -> tuple[Peak, ...]:
        """The humps of narrow events, which a series must resolve."""
        own = self._uncertain
        losses = own.losses
        centres, widths = own.at(losses.means), own.slope * losses.means * losses.cvs
        is_narrow = (
            (widths < NARROW * centres) & (own.low < losses.means) & (losses.means <= own.high)
        )
        rates, centres, widths = (x[is_narrow] for x in (losses.rates.clip(0), centres, widths))
        sizes = np.rint(_PEAKS_A_DOUBLING * np.log2(centres))
        return tuple(
            Peak(float(rates[near].sum()) / self.rate, centres[near].max(), widths[near].min())
            for near in sizes == np.unique(sizes)[:, None]
        )
