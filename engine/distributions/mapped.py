"""Piecewise linear functions, and a loss seen through one: what treaties make of a loss.

For a continuous f that never falls, the standard change of variable gives

    P(f(X) > y)        = P(X > the greatest x with f(x) <= y)
    a quantile of f(X) = f(that quantile of X),

so nothing is approximated. `Pieces` gives the moments, for which f need not rise.
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from engine.arrays import EPSILON, Floats, floats
from engine.caching import cached_property
from engine.distributions.base import Atoms, Distribution, Peak
from engine.distributions.discrete import SAME_AMOUNT, Discrete, merged, nudged
from engine.distributions.layer import Terms
from engine.distributions.moments import Moments
from engine.distributions.quadrature import gauss

_ROUNDINGS = 16
"""A rise of no more than so many roundings of its two heights is none: the stretch is level."""
_SAME_SLOPE = 1e-10
"""Slopes that agree to this share are one slope, so that shares of 0.7 and 0.3 leave nothing."""


@dataclass(frozen=True, eq=False)
class Polyline:
    """A continuous function that is `intercept` at 0, with `slopes[k]` just below `kinks[k]`."""

    kinks: Floats
    slopes: Floats
    intercept: float = 0.0

    @classmethod
    def straight(cls, slope: float, intercept: float = 0.0) -> "Polyline":
        return cls(np.empty(0), floats([slope]), intercept)

    @classmethod
    def through(cls, x: Floats, y: Floats, sizes: Floats) -> "Polyline":
        """Through rising points and straight on past both ends, but 0 at 0. Each height carries
        the rounding of an amount as large as its size."""
        rises = np.diff(y)
        rises[np.abs(rises) <= _ROUNDINGS * EPSILON * (sizes[1:] + sizes[:-1])] = 0.0
        return cls(x[1:-1], rises / np.diff(x))._tidied()

    def __call__(self, x: ArrayLike) -> Floats:
        x, (corners, heights) = floats(x), self._corners
        y = floats(np.interp(x, corners, heights))
        if self.slopes[0]:
            y = y + self.slopes[0] * np.minimum(x - corners[0], 0.0)
        if self.slopes[-1]:
            y = y + self.slopes[-1] * np.maximum(x - corners[-1], 0.0)
        return y

    def __add__(self, other: "Polyline") -> "Polyline":
        kinks = distinct(np.concatenate([self.kinks, other.kinks]))
        ours, theirs = self.slopes_between(kinks), other.slopes_between(kinks)
        slopes = np.where(np.abs(ours + theirs) > _SAME_SLOPE * np.abs(ours), ours + theirs, 0.0)
        return Polyline(kinks, slopes, self.intercept + other.intercept)._tidied()

    def __mul__(self, factor: float) -> "Polyline":
        return Polyline(self.kinks, self.slopes * factor, self.intercept * factor)._tidied()

    def __sub__(self, other: "Polyline") -> "Polyline":
        return self + other * -1.0

    def slopes_between(self, kinks: Floats) -> Floats:
        """The slope before, between and after rising points that include its own kinks."""
        passed = self.kinks.searchsorted(kinks + 2 * SAME_AMOUNT * np.abs(kinks), "right")
        return np.concatenate([self.slopes[:1], self.slopes[passed]])

    @property
    def is_straight(self) -> bool:
        return not len(self.kinks)

    @property
    def is_rising(self) -> bool:
        """Whether it never falls."""
        return bool(self.slopes.min() >= 0)

    def range_on(self, low: float, high: float) -> tuple[float, float]:
        """Its least and greatest value between two amounts, either of which may be infinite."""
        heights = self([low, high, *(x for x in self.kinks.tolist() if low < x < high)]).tolist()
        return min(heights), max(heights)

    def last_within(self, y: ArrayLike) -> Floats:
        """The greatest x at which a rising function is at most y; infinite if there is none."""
        y, (corners, heights) = floats(y), self._corners
        passed = np.searchsorted(heights, y + SAME_AMOUNT * np.abs(y), "right")
        start, slope = np.maximum(passed - 1, 0), self._corner_slopes[passed]
        with np.errstate(divide="ignore", invalid="ignore"):
            x = corners[start] + (y - heights[start]) / slope
        return np.where(slope > 0, x, np.where(passed > 0, np.inf, -np.inf))

    @cached_property
    def _corners(self) -> tuple[Floats, Floats]:
        """The kinks and 0, with the height at each, summed outwards from 0."""
        corners = self._kinks_and_zero
        rises = (self._corner_slopes[1:-1] * (corners[1:] - corners[:-1])).tolist()
        zero = corners.searchsorted(0)
        below = [-height for height in accumulate(rises[:zero][::-1])]
        return corners, self.intercept + floats([*below[::-1], 0.0, *accumulate(rises[zero:])])

    @cached_property
    def _kinks_and_zero(self) -> Floats:
        return floats(sorted({0.0, *self.kinks.tolist()}))

    @cached_property
    def _corner_slopes(self) -> Floats:
        return self.slopes_between(self._kinks_and_zero)

    def _tidied(self) -> "Polyline":
        bends = np.abs(np.diff(self.slopes)) > _SAME_SLOPE * np.abs(self.slopes[1:])
        return Polyline(self.kinks[bends], self.slopes[np.append(True, bends)], self.intercept)


def distinct(points: Floats) -> Floats:
    """The points in rising order, less any that differs from the one before by rounding alone."""
    points = np.unique(points)
    return points[np.diff(points, prepend=-np.inf) > SAME_AMOUNT * np.abs(points)]


class Pieces:
    """A loss's moments between some kinks, which give those of any polyline that bends there.

    About a central amount c, E[(f(X) - f(c))^k] is the integral of k (f(t) - f(c))^(k-1) f'(t)
    times P(X > t) above c, and times -P(X <= t) below it. The two unbounded pieces come from the
    loss's own clipped moments, so a heavy tail is never cut off.
    """

    def __init__(self, loss: Distribution, kinks: Floats) -> None:
        self.loss, self.kinks = loss, kinks
        self._outer: dict[int, Moments] = {}

    def moments(self, function: Polyline) -> Moments:
        """Of f(X), whether or not f rises."""
        if function.is_straight:
            slope = float(function.slopes[0])
            own = self.loss.moments.scaled(slope) if slope else Moments(0.0, 0.0, 0.0)
            return own._replace(mean=own.mean + function.intercept)
        if isinstance(self.loss, Discrete):
            return Moments.of_values(function(self.loss.values), floats(self.loss.masses))
        centre, nodes, areas = self._inner
        level = float(function(centre))
        terms = areas * function.slopes[function.kinks.searchsorted(nodes)]
        raw = floats([k * terms @ (function(nodes) - level) ** (k - 1) for k in (1, 2, 3)])
        for end in (0, -1):
            if slope := float(function.slopes[end]):
                m1, m2, m3 = self._beyond(end).scaled(slope).around(0.0)
                gap = float(function(self.kinks[end])) - level
                parts = floats([m1, m2 + 2 * gap * m1, m3 + 3 * gap * (m2 + gap * m1)])
                raw += np.where(np.isnan(parts), np.inf, parts)
        return Moments.about(level, *raw.tolist())

    @cached_property
    def _inner(self) -> tuple[float, Floats, Floats]:
        """The centre, and nodes between the kinks with their weights times those probabilities."""
        loss, (first, last) = self.loss, self.kinks[[0, -1]].tolist()
        knots = np.union1d(loss.clipped_knots(first, last), self.kinks)
        centre = float(knots[np.count_nonzero(loss.sf(knots[:-1]) > 0.5)])
        nodes, weights = map(np.ravel, gauss(knots[:-1], knots[1:]))
        below, above = nodes[nodes < centre], nodes[nodes >= centre]
        chances = [
            -loss.cdf(below) if len(below) else below,
            loss.sf(above) if len(above) else above,
        ]
        return centre, nodes, np.concatenate(chances) * weights

    def _beyond(self, end: int) -> Moments:
        """Of the distance by which the loss passes the first kink (0) or the last (-1)."""
        if end not in self._outer:
            kink = float(self.kinks[end])
            low, high = (kink, np.inf) if end else (-np.inf, kink)
            is_reached = self.loss.support[0] < high and self.loss.support[1] > low
            found = self.loss.clipped_moments(low, high, kink) if is_reached else None
            self._outer[end] = found or Moments(0.0, 0.0, 0.0)
        return self._outer[end]


def mapped(loss: Distribution, function: Polyline) -> Distribution:
    """The distribution of a rising function of the loss, in the plainest form that holds it. An
    amount that passes a kink by rounding alone is on it."""
    if isinstance(loss, Discrete):
        kinks = np.append(-np.inf, function.kinks)
        below = kinks[kinks.searchsorted(loss.values) - 1]
        return Discrete(
            function(np.where(loss.values > nudged(below), loss.values, below)), loss.masses
        )
    if function.is_straight and not function.intercept:
        return Terms(share=float(function.slopes[0])).applied_to(loss)
    return Mapped(loss, function)


class Mapped(Distribution):
    """f(X), for a rising polyline f. Each level stretch of f is an atom."""

    def __init__(self, whole: Distribution, function: Polyline) -> None:
        self.whole, self.function = whole, function

    def sf(self, x: ArrayLike) -> Floats:
        source, held = self._source(x)
        return np.where(np.isinf(source), source < 0, self.whole.sf(held))

    def cdf(self, x: ArrayLike) -> Floats:
        source, held = self._source(x)
        return np.where(np.isinf(source), source > 0, self.whole.cdf(held))

    def noise(self, x: Floats) -> Floats:
        return self.whole.noise(self._source(x)[1])

    def _source(self, x: ArrayLike) -> tuple[Floats, Floats]:
        """The greatest loss that gives at most x, and the same with 0 for an infinite one."""
        source = self.function.last_within(x)
        return source, np.where(np.isinf(source), 0.0, nudged(source))

    def isf(self, q: ArrayLike) -> Floats:
        return self.function(self.whole.isf(q))

    def quantile(self, p: ArrayLike) -> Floats:
        return self.function(self.whole.quantile(p))

    def at_score(self, z: Floats) -> Floats:
        return self.function(self.whole.at_score(z))

    @property
    def has_quick_scores(self) -> bool:
        return self.whole.has_quick_scores

    def limited_mean(self, x: ArrayLike) -> Floats:
        """f(X) is a straight line in X plus a multiple of min(X, k) for each kink k."""
        function, (source, held) = self.function, self._source(x)
        bends = -np.diff(function.slopes)
        at_kinks = self.whole.limited_mean(function.kinks) - np.minimum(function.kinks, 0.0)
        passed = function.kinks.searchsorted(held, "right")
        below = np.append(0.0, np.cumsum(bends * at_kinks))[passed]
        above = np.append(np.cumsum((bends * np.minimum(function.kinks, 0))[::-1])[::-1], 0.0)
        limited = below - above[passed] + function.slopes[passed] * self.whole.limited_mean(held)
        beyond = np.where(source > 0, self.moments.mean, x)
        return np.where(np.isinf(source), beyond, function.intercept + limited)

    def knots(self, low: float = -np.inf, high: float = np.inf) -> Floats:
        return self._knots

    @cached_property
    def _knots(self) -> Floats:
        kinks, slopes = self.function.kinks, self.function.slopes
        low = kinks[0] if len(kinks) and not slopes[0] else -np.inf
        high = kinks[-1] if len(kinks) and not slopes[-1] else np.inf
        knots = self.whole.clipped_knots(low, high)
        return distinct(self.function(np.append(knots, np.clip(kinks, knots[0], knots[-1]))))

    def atoms(self, low: float = -np.inf, high: float = np.inf) -> Atoms:
        return self._atoms

    @cached_property
    def _atoms(self) -> Atoms:
        """Each level stretch with all the probability on it, and the loss's own atoms elsewhere."""
        function, (values, masses) = self.function, self.whole.atoms()
        if function.is_straight:
            return Atoms(function(values), masses)
        kinks, is_level = function.kinks, function.slopes == 0
        tails = np.concatenate([[1.0], self.whole.sf(kinks), [0.0]])
        pieces, heights = tails[:-1] - tails[1:], function(np.concatenate([kinks, kinks[-1:]]))
        nearest = np.searchsorted(kinks, values - SAME_AMOUNT * np.abs(values))
        own = ~is_level[nearest]
        return merged([heights[is_level], function(values[own])], [pieces[is_level], masses[own]])

    @property
    def peaks(self) -> tuple[Peak, ...]:
        function, found = self.function, []
        for mass, centre, width in self.whole.peaks:
            if slope := float(function.slopes[function.kinks.searchsorted(centre)]):
                found.append(Peak(mass, float(function(centre)), slope * width))
        return tuple(found)

    @property
    def is_discrete(self) -> bool:
        return self.whole.is_discrete or self.support[0] == self.support[1]

    @cached_property
    def support(self) -> tuple[float, float]:
        return self.function.range_on(*self.whole.support)

    @property
    def tail_index(self) -> float:
        return float(self.whole.tail_index) if self.function.slopes[-1] else np.inf

    @property
    def lower_tail_index(self) -> float:
        return self.whole.lower_tail_index if self.function.slopes[0] else np.inf

    @cached_property
    def moments(self) -> Moments:
        return Pieces(self.whole, self.function.kinks).moments(self.function)
