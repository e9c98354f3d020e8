"""Exact bounds on a quantile, which settle a level that falls on a step of a table.

With 100 rows, 99% is exactly the probability of all but the worst. Beside a small modelled line the
total's cdf is then flat at 99%, to every digit, across the gap between the two worst rows. No
estimate of a probability can say where in that gap the quantile lies, but the line's range can.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from engine.aggregation.lumps import Lumps
from engine.aggregation.portfolio import Claims, Line, Portfolio, Scenarios
from engine.arrays import Floats, floats
from engine.caching import cached_property
from engine.distributions.discrete import Discrete

Bounds = Callable[[Floats], tuple[Floats, Floats]]
"""The least and the most that the amount passed with each probability can be."""
UNBOUNDED = floats(-np.inf), floats(np.inf)

_ON_A_STEP = 1e-11
"""A probability this close to a step's, relatively, is on it: 1 - 0.99 is not quite 1 / 100."""


def quantile_bounds(
    table: Discrete, floor: float, ceiling: float, q: Floats
) -> tuple[Floats, Floats]:
    """Bounds on the amount that T + Y passes with probability q, for Y between two amounts.

    They are the table's own amount plus each end of Y. Where q is exactly the probability of the
    rows above that one, the total passes x more often than q for as long as those rows all pass
    it and that one still may.
    """
    own, following = table.isf(q), table.isf(q * (1 - _ON_A_STEP) - 4e-16)
    return floats(np.minimum(following + floor, own + ceiling)), floats(own + ceiling)


class Steps:
    """A portfolio's bounds before mixing. Nothing is worked out until a quantile is asked for."""

    def __init__(self, portfolio: Portfolio, held: Floats) -> None:
        self._portfolio, self._held = portfolio, held

    @cached_property
    def _lumps(self) -> Lumps:
        return Lumps(self._portfolio, self._held, is_whole=True)

    @cached_property
    def _supports(self) -> Floats:
        return floats([_support(line) for line in self._portfolio.lines])

    def of(self, copies: Floats) -> Bounds:
        return partial(self._bounds, copies)

    def _bounds(self, copies: Floats, q: Floats) -> tuple[Floats, Floats]:
        if not self._lumps.lines:
            return UNBOUNDED
        rest = copies * self._lumps.has_rest
        floor, ceiling = rest[rest > 0] @ self._supports[rest > 0]
        least, most = quantile_bounds(self._lumps.total(copies), floor, ceiling, q)
        if self._portfolio.copula_of_copies and ceiling < np.inf:
            least = floats(-np.inf)  # tied lines need not reach their ceilings together
        return least, most


class Listed(Discrete):
    """A list of outcomes that leaves out the very rare ones, whose effect its bounds restore."""

    def __init__(self, values: Floats, weights: Floats | None, bounds: Bounds) -> None:
        super().__init__(values, weights)
        self._bounds = bounds

    def isf(self, q: ArrayLike) -> Floats:
        return floats(np.maximum(super().isf(q), self._bounds(floats(q))[0]))


def _support(line: Line) -> Floats:
    """Of one copy."""
    if isinstance(line.loss, Scenarios):
        ends = line.loss.values.min(), line.loss.values.max()
    elif isinstance(line.loss, Claims):
        count, largest = line.loss.count, line.loss.payment.support[1]
        ends = 0.0, count.most * largest if largest and count.factorial_cumulants[0] else 0.0
    else:
        ends = line.loss.support
    return line.annual.paid(floats(ends)) if line.annual.share else np.zeros(2)
