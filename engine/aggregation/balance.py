"""The quantile of a list T plus an independent loss Y, at a level that is exactly a step of T.

If the outcomes above some t have just the probability q, then with masses m and Y's tails S and F

    P(T + Y > x) - q = sum of m S(x - t) over the lower outcomes - sum of m F(x - t) over the upper.

The quantile is where the two sums balance. In a wide gap both lie far below the rounding of q, and
often below the least double, so their logarithms are compared. The method is our own.
"""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from engine.aggregation.lumps import FixedClaims
from engine.aggregation.steps import ON_A_STEP
from engine.arrays import EPSILON, Flags, Floats, floats
from engine.distributions.base import Distribution
from engine.distributions.discrete import Discrete
from engine.roots import first_reaching

_LEAST_MASS = 1e-9
"""A rarer outcome could be taken for the rounding of a step, and so be put on its wrong side."""
_OVERLAP = 1e-4
"""Where neighbouring humps overlap by more, the plain sum of probabilities has digits enough."""
_PAST_THE_GAP = 64
"""Claims beyond those that bridge the gap. The last must be as rounding beside the first."""
_MOST_OUTCOMES = 2**15
"""Of a table and its sums of claims. Each is read some dozens of times."""
_ENDLESS = 1e300
"""Stands for the infinite logarithm of a side with no probability, which the solver cannot take."""


class Balance(NamedTuple):
    """The distinct outcomes of T, which of them lie below the step, and Y."""

    values: Floats
    log_masses: Floats
    is_lower: Flags
    added: Distribution

    @classmethod
    def at(cls, table: Discrete, added: Distribution, q: float) -> Self | None:
        """None unless the level is on a step before a wide gap, and Y's far tails are known. The
        table must hold every outcome, since even the rarest may tip the balance."""
        values, masses = table.atoms()
        own, following = table.isf(q * floats([1 + ON_A_STEP, 1 - ON_A_STEP]) - [0, 2 * EPSILON])
        if own == following or masses.min() < _LEAST_MASS or added.log_tails(values[:0]) is None:
            return None
        if following - own < np.ptp(added.isf(floats([_OVERLAP, 1 - _OVERLAP]))):
            return None
        return cls(values, np.log(masses), values < (own + following) / 2, added)

    def quantile_beside(self, lines: Iterable[FixedClaims]) -> Floats | None:
        """With some sums of claims added, whose rarest outcomes may tip the balance. Each outcome
        keeps the side of its row. None if they are too many, or move the quantile out of the gap.
        """
        own, following = self.values[self.is_lower][-1], self.values[~self.is_lower][0]
        values, logs, is_lower, _ = self
        for line in lines:
            across = int((following - values[0]) / line.amount) + 1
            most = across + _PAST_THE_GAP
            if most * len(values) > _MOST_OUTCOMES:
                return None
            more = line.log_masses(most)
            if more[-1] - more[across] > np.log(EPSILON):
                return None
            values = np.add.outer(values, line.amount * np.arange(most + 1)).ravel()
            logs, is_lower = np.add.outer(logs, more).ravel(), is_lower.repeat(most + 1)
        whole = Balance(values, logs, is_lower, self.added)
        low, high = self.added.isf(0.5) + floats([own, following])
        return whole.quantile(low, high) if whole._excess(low) > 0 > whole._excess(high) else None

    def _logs(self, x: Floats) -> tuple[Floats, Floats]:
        """For each outcome, of its term in the sums and of its part in the total's density."""
        logs = self.added.log_tails(x - self.values)
        assert logs is not None
        beyond = np.where(self.is_lower, logs.sf, logs.cdf)
        return self.log_masses + beyond, self.log_masses + logs.density

    def _sums(self, terms: Floats) -> Floats:
        return floats([np.logaddexp.reduce(terms[x]) for x in (self.is_lower, ~self.is_lower)])

    def quantile(self, low: Floats, high: Floats) -> Floats:
        """Between two amounts that are known to hold it."""
        return first_reaching(self._excess, low, high)

    def _excess(self, x: Floats) -> Floats:
        lower, upper = self._sums(self._logs(x)[0])
        return floats(np.arcsinh(min(lower - upper, _ENDLESS)))

    def chances(self, quantile: Floats) -> Floats:
        """P(T = t | T + Y = the quantile), which goes as m f(x - t).

        Each side is divided by its sum. Those are equal, but the last digit of x can move them.
        """
        terms, densities = self._logs(quantile)
        logs = densities - np.where(self.is_lower, *self._sums(terms))
        return floats(np.exp(logs - np.logaddexp.reduce(logs)))
