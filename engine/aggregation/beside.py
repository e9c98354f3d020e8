"""Modelled candidates beside a book that is a scenario table.

A small contract moves such a book by far less than the gap between its rows, which no series
could resolve. So the sum is taken directly: P(T + M > x) is the mean of P(M > x - T).
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from engine.aggregation.book import Measure
from engine.aggregation.fourier.blocks import OutOfReach
from engine.aggregation.transform import TransformBook
from engine.aggregation.variants import Variants
from engine.arrays import Floats, floats
from engine.caching import cached_property
from engine.distributions.base import Distribution
from engine.distributions.discrete import Discrete
from engine.distributions.moments import Moments
from engine.roots import first_reaching
from engine.workers import checkpoint

_MOST_PAIRS = 2**23
_TOO_LONG = "The table is too long for this criterion. Use the method 'simulation'."


class Beside(Distribution):
    """A table's total plus an independent loss."""

    def __init__(self, table: Discrete, added: Distribution) -> None:
        self.table, self.added = table, added
        knots = added.knots()
        self._least, self._most = float(knots[0]), float(knots[-1])

    def _summed(self, x: ArrayLike, figure: Callable[[Floats], Floats]) -> Floats:
        """The sum of mass times figure(x - value), over the rows that the loss can carry past x."""
        values, masses, points = self.table.values, self.table.masses, floats(x).ravel()
        starts, ends = (
            values.searchsorted(points - end, "right") for end in (self._most, self._least)
        )
        counts = ends - starts
        if counts.sum() > _MOST_PAIRS:
            raise OutOfReach(_TOO_LONG)
        checkpoint()
        point = np.repeat(np.arange(len(points)), counts)
        row = np.arange(len(point)) - np.repeat(np.cumsum(counts) - ends, counts)
        terms = masses[row] * figure(points[point] - values[row])
        return floats(np.bincount(point, terms, len(points)).reshape(np.shape(x)))

    def _certain(self, x: ArrayLike) -> Floats:
        """The probability of the rows that pass x whatever is added."""
        return self.table.beyond(self.table.values.searchsorted(floats(x) - self._least, "right"))

    def sf(self, x: ArrayLike) -> Floats:
        return np.minimum(self._certain(x) + self._summed(x, self.added.sf), 1.0)

    def excess_mean(self, x: ArrayLike) -> Floats:
        above = self.table.excess_mean(floats(x) - self._least)
        above = above + (self.added.moments.mean - self._least) * self._certain(x)
        beyond_knots = self.added.excess_mean(self._most) * self.table.cdf(floats(x) - self._most)
        return floats(above + self._summed(x, self.added.excess_mean) + beyond_knots)

    def limited_mean(self, x: ArrayLike) -> Floats:
        return floats(self.moments.mean - self.excess_mean(x))

    def isf(self, q: ArrayLike) -> Floats:
        q = floats(q) * (1 + 1e-12)
        own = self.table.isf(q)
        high = np.minimum(own + self._most, self.table.isf(q / 2) + self.added.isf(q / 2))
        return first_reaching(lambda x: self.sf(x) - q, own + self._least, high)

    def knots(self, low: float = -np.inf, high: float = np.inf) -> Floats:
        values, offsets = self.table.knots(), self.added.knots()
        if len(values) * len(offsets) > _MOST_PAIRS // 64:
            raise OutOfReach(_TOO_LONG)
        return np.unique(np.add.outer(values, offsets))

    def noise(self, x: Floats) -> Floats:
        return np.full_like(x, 1e-15)

    @property
    def support(self) -> tuple[float, float]:
        (a, b), (c, d) = self.table.support, self.added.support
        return a + c, b + d

    @property
    def tail_index(self) -> float:
        return float(self.added.tail_index)

    @cached_property
    def moments(self) -> Moments:
        return Moments(*floats(self.table.moments) + floats(self.added.moments))


class TableWithCandidates(TransformBook):
    """Holds only scenario lines, and no mixing. Each variant adds at most one modelled line."""

    @cached_property
    def unmixed_total(self) -> Discrete:
        return self._table(self.held)

    def _table(self, copies: Floats) -> Discrete:
        totals = sum(copies[line] * column for line, column in self.portfolio.table.items())
        return Discrete(totals, self.portfolio.row_masses)

    def measure(self, variants: Variants, measure: Measure) -> Floats:
        values = np.empty(len(variants))
        for row in range(len(variants)):
            checkpoint()
            copies = variants.copies(row)
            added = [line for line in np.flatnonzero(copies) if line not in self.portfolio.table]
            if added:
                loss = self.alone(int(added[0]))
                values[row] = measure(Beside(self.unmixed_total, loss))
            else:
                values[row] = measure(self._table(copies))
        return values
