"""The loss distribution: all that criteria and dominance know of a loss.

Whatever has no closed form follows from the survival function S by standard identities. For any
amount c, integration by parts gives

    E[(X - c)^k]  = integral of k (t - c)^(k-1) (S(t) - 1[t < c]) dt
    E[min(X, x)]  = min(x, c) + integral up to x of (S(t) - 1[t < c]) dt
    E[(X - x)+]   = E[X] - E[min(X, x)].

The integrals are Gauss-Legendre sums on panels between knots, which are amounts that each loss
places so that S is smooth between them. An atom is an amount with a probability of its own.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from engine.arrays import Complexes, Floats, floats
from engine.caching import cached_property
from engine.distributions.moments import Amount, Moments
from engine.distributions.quadrature import doublings, gauss, integral_to
from engine.roots import first_reaching

NARROW = 0.5
"""A hump narrower than this share of its position leaves ripples in a sum of claims."""
_FARTHEST = 1e100
"""No knot lies beyond this amount, whose cube is still finite."""
_SLIGHT = 1e-8
"""Below this quantile a panel needs no care: its probability times its width is negligible."""
_SF_ROUNDING = 1e-14
"""A tail probability is raised by this share, lest rounding carry it off a level stretch."""
_ON_A_KNOT = 1e-12
"""A root this near a knot, relatively, is the knot, so that an atom is returned exactly."""
_NEAREST_END = 1e-15
"""Knots come no nearer to an end than this share of it, or of the spread: a few roundings."""
_QUARTILES = 0.25, 0.75
"""Their distance is a spread that every loss has, whatever its moments."""


class Atoms(NamedTuple):
    """The amounts that have a probability of their own, in rising order."""

    values: Floats
    masses: Floats


class Peak(NamedTuple):
    """A narrow hump of continuous probability."""

    mass: float
    centre: float
    width: float


class Panels(NamedTuple):
    """A survival function at the Gauss nodes between knots; arrays are [panels, 8]."""

    knots: Floats
    nodes: Floats
    weights: Floats
    sf: Floats


class LogTails(NamedTuple):
    """The logarithms of P(X <= x), of P(X > x) and of the density."""

    cdf: Floats
    sf: Floats
    density: Floats


NO_ATOMS = Atoms(np.empty(0), np.empty(0))
"""Those of a continuous loss."""


class Distribution(ABC):
    """The distribution of one loss. Methods take a number or an array, as in `scipy.stats`.

    A family supplies its survival function and knots; everything else has a numerical fallback,
    which it overrides where there is a closed form. A distribution that stands for several
    losses at once keeps them along the last axis.
    """

    is_sampled = False
    """Whether it comes from simulated scenarios, and so is a staircase with a ragged far tail."""

    is_doubted = False
    """Whether it is a deliberately worse estimate, made only to measure the error of the best one.
    A criterion should then work roughly too, so that its own error is counted."""

    has_fine_knots = False
    """Whether its knots resolve it wholly, so that cutting between them would show nothing more."""

    @abstractmethod
    def sf(self, x: ArrayLike) -> Floats:
        """P(X > x)."""

    @abstractmethod
    def knots(self, low: float = -np.inf, high: float = np.inf) -> Floats:
        """Rising points between which `sf` is smooth enough for the eight-point Gauss rule.

        They span all but a negligible part of the probability, or at least that between `low`
        and `high`, and include every atom there.
        """

    def central_range(self) -> float:
        """The width of the middle 99.8%: a scale for tolerances that exists whatever the tail."""
        return float(np.ptp(self.isf(floats([0.001, 0.999]))))

    def remembered(self, key: Hashable, find: Callable[[], Floats]) -> Floats:
        """A costly figure of it. A loss that will be asked for it again keeps it under the key."""
        return find()

    def integrable(self) -> "Distribution":
        """The loss in the form that is best integrated over its whole range."""
        return self

    def landmarks(self) -> Floats:
        """Rising amounts across its range, between which the probability falls by little."""
        return self.knots()

    def distorted_area(self, bend: Callable[[Floats], Floats], end: Floats) -> float | None:
        """The integral of g(sf) from the first landmark to `end`, if it has a rule of its own."""
        return None

    def span(self, high: float) -> tuple[float, float]:
        """Amounts outside which no probability matters; the second may stop once past `high`."""
        knots = self.knots()
        return float(knots[0]), float(knots[-1])

    @property
    def support(self) -> tuple[float, float]:
        """Bounds that the loss never passes."""
        return 0.0, np.inf

    @property
    def tail_index(self) -> Amount:
        """The power at which `sf` falls far out: moments of this order and above are infinite."""
        return np.inf

    @property
    def lower_tail_index(self) -> float:
        """The same for large gains."""
        return np.inf

    @property
    def is_discrete(self) -> bool:
        """Whether the atoms hold all the probability."""
        return False

    def atoms(self, low: float = -np.inf, high: float = np.inf) -> Atoms:
        """The atoms, or at least those between `low` and `high`."""
        return NO_ATOMS

    def has_atoms(self, least: int) -> bool:
        """Whether it has at least so many."""
        return len(self.atoms().values) >= least

    @property
    def peaks(self) -> tuple[Peak, ...]:
        """Its narrow humps, which a transform must resolve. By default the whole loss, or none."""
        mean, std_dev = float(self.moments.mean), float(self.moments.std_dev)
        narrow = std_dev < NARROW * mean and not self.is_discrete
        return (Peak(1.0, mean, std_dev),) if narrow else ()

    def noise(self, x: Floats) -> Floats:
        """The level below which `sf` at these points is rounding and not probability."""
        return np.zeros_like(x)

    @property
    def excess_error(self) -> float:
        """The least error of an excess mean that comes from a few remote scenarios."""
        return 0.0

    def far_tail(self, x: Floats) -> Floats:
        """What formulas give for `sf` at some remote points, where it may be lost in `noise`.

        For a sum it is the chance that one term alone passes x: a lower bound, which a heavy
        tail approaches. Several losses are each read at every point, along a new last axis.
        """
        return self.sf(x)

    def log_tails(self, x: Floats) -> LogTails | None:
        """If it has no atom and no upper bound, and formulas that hold however remote x is."""
        return None

    def cdf(self, x: ArrayLike) -> Floats:
        """P(X <= x)."""
        return 1.0 - self.sf(x)

    def isf(self, q: ArrayLike) -> Floats:
        """The least x with P(X > x) <= q."""
        q, knots = floats(q) * (1 + _SF_ROUNDING), self.panels.knots
        falling = np.minimum.accumulate(self.sf(knots))
        above = np.minimum(np.searchsorted(-falling, -q), len(knots) - 1)
        low, high = knots[np.maximum(above - 1, 0)], knots[above]
        x = first_reaching(lambda x: self.sf(x) - q, low, high)
        return np.where(high - x <= _ON_A_KNOT * np.abs(high), high, x)

    def quantile(self, p: ArrayLike) -> Floats:
        """The least x with P(X <= x) >= p."""
        return self.isf(1.0 - floats(p))

    def value_at_risk(self, ruin: float) -> Floats:
        """`isf`, by the estimate that serves a difference of two such figures best."""
        return self.isf(ruin)

    def tail_start(self, worst: ArrayLike) -> Floats:
        """`isf`, by the estimate at which the loss's own `sf` is most nearly this probability."""
        return self.isf(worst)

    def tail_mean(self, worst: ArrayLike) -> Floats:
        """q + E[(X - q)+] / worst at the quantile q. An error in q cancels to first order."""
        quantile = self.tail_start(worst)
        return floats(quantile + self.excess_mean(quantile) / floats(worst))

    def at_score(self, z: Floats) -> Floats:
        """The quantile at a standard normal score, which is how simulation draws a loss."""
        return np.where(z < 0, self.quantile(ndtr(-np.abs(z))), self.isf(ndtr(-np.abs(z))))

    @property
    def has_quick_scores(self) -> bool:
        """Whether `at_score` is faster than reading a table of it."""
        return False

    def limited_mean(self, x: ArrayLike) -> Floats:
        """E[min(X, x)], as a central knot c plus the integral of `sf` - 1[t < c] up to x."""
        x, knots, centre = floats(x), self.panels.knots, self._centre
        signed = integral_to(lambda t: np.where(t > centre, self.sf(t), -self.cdf(t)), knots, x)
        return np.minimum(x, centre) + signed

    def excess_mean(self, x: ArrayLike) -> Floats:
        """E[(X - x)+], as the exact mean less the limited mean, which a heavy tail cannot upset."""
        return np.maximum(self.moments.mean - self.limited_mean(x), 0.0)

    def split_variances(self, x: Floats) -> tuple[Floats, Floats]:
        """Var[min(X, x)] and Var[(X - x)+], at each of a few points."""
        limited = [self.clipped_moments(-np.inf, point).variance for point in x.flat]
        excess = [self.clipped_moments(point, np.inf).variance for point in x.flat]
        return floats(limited).reshape(x.shape), floats(excess).reshape(x.shape)

    @cached_property
    def moments(self) -> Moments:
        return self._integrated_moments(self.panels, open_below=True, open_above=True)

    def clipped_moments(self, low: float, high: float, less: float = 0.0) -> Moments:
        """The moments of the loss held between two amounts, either of which may be infinite.

        `less` is taken off the mean before it is rounded, so that a remote layer keeps its digits.
        """
        panels = self._panels_on(self.clipped_knots(low, high))
        return self._integrated_moments(panels, low == -np.inf, high == np.inf, less)

    def clipped_knots(self, low: float, high: float) -> Floats:
        """The knots of the loss held between two amounts."""
        knots = np.minimum(np.maximum(self.knots(low, high), low), high)
        if knots[-1] < high < np.inf and self.tail_index < np.inf:
            knots = np.concatenate([knots, doublings(knots[-1], high), [high]])
        first, last = knots.searchsorted(knots[0], "right") - 1, knots.searchsorted(knots[-1])
        knots = knots[min(first, last) : last + 1]
        return knots if np.all(knots[1:] > knots[:-1]) else np.unique(knots)

    has_closed_layers = False
    """Whether a layer's moments and transform need no quadrature."""

    def layer_transform(self, s: Complexes, deductible: float, limit: float) -> Complexes | None:
        """E[exp(-s Y)] - 1 for Y = min((X - deductible)+, limit), if it has a closed form."""
        return None

    @cached_property
    def panels(self) -> Panels:
        return self._panels_on(self.knots())

    def _panels_on(self, knots: Floats) -> Panels:
        nodes, weights = gauss(knots[:-1], knots[1:])
        return Panels(knots, nodes, weights, self.sf(nodes))

    @property
    def _centre(self) -> float:
        return float(self.panels.knots[np.count_nonzero(self.panels.sf[:, 0] > 0.5)])

    def _integrated_moments(
        self, panels: Panels, open_below: bool, open_above: bool, less: float = 0.0
    ) -> Moments:
        """E[(X - c)^k] as the integral of k (t - c)^(k-1) (sf(t) - 1[t < c]), c near the median.

        Past an open end a power tail of index a adds k y^k P / (a - k), where y is the end's
        distance from c and P the probability beyond it.
        """
        knots, nodes, weights, sf = panels
        middle = np.count_nonzero(sf[:, 0] > 0.5)
        centre = float(knots[middle])
        term, distance = sf * weights, nodes - centre
        if open_below and self.lower_tail_index < np.inf:
            term[:middle] = -self.cdf(nodes[:middle]) * weights[:middle]
        else:
            term[:middle] -= weights[:middle]
        with np.errstate(over="ignore", invalid="ignore"):
            raw = [term.sum(), 2 * np.vdot(term, distance), 3 * np.vdot(term * distance, distance)]
            for is_open, index, end, beyond in (
                (open_above, float(self.tail_index), knots[-1], self.sf),
                (open_below, self.lower_tail_index, knots[0], self.cdf),
            ):
                for k in (1, 2, 3) if is_open and index < np.inf else ():
                    finite = k * beyond(end) / (index - k) if k < index else np.inf
                    raw[k - 1] += finite * (end - centre if end != centre else 1.0) ** k
        return Moments.about(centre - less, *raw)


class Continuous(Distribution):
    """A family with a density and a quantile function of its own, which places its knots."""

    _SCORES = np.arange(-8.5, 13.0)
    """The knots' normal scores: from a probability of 1e-17 to a tail of 4e-36. The upper tail
    goes farther because the third moment magnifies it."""

    @abstractmethod
    def isf(self, q: ArrayLike) -> Floats:
        """The x with P(X > x) = q."""

    def knots(self, low: float = -np.inf, high: float = np.inf) -> Floats:
        return self._knots

    def column_knots(self, highest: Floats) -> Floats:
        """Knots as [rows, knots], in any order, if the parameters are columns [rows, 1] and the
        loss has a lower end and no upper. A row's need not go on once past its `highest`.

        They are quantiles a normal score apart, and doublings of the distance from that end.
        """
        with np.errstate(over="ignore"):
            quantiles = np.minimum(self.at_score(self._SCORES), _FARTHEST)
        lower, least = np.split(self.quantile(floats([0, _SLIGHT])), 2, axis=1)
        near = np.maximum(least - lower, _NEAREST_END * np.maximum(self._spread, lower))
        far = np.where(highest < np.inf, highest, quantiles[:, -1:])
        count = np.log2(np.maximum(far / near, 1.0).max()) + 2
        graded = np.minimum(near * np.exp2(np.arange(count)), 2 * far)
        return np.concatenate([lower, quantiles, lower + graded], axis=1)

    @property
    def _spread(self) -> Amount:
        """A size of which `_NEAREST_END` is a negligible distance from an end."""
        return np.diff(self.quantile(_QUARTILES))

    @cached_property
    def _knots(self) -> Floats:
        """Quantiles a normal score apart, and doublings of the distance from each finite end."""
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            quantiles = self.at_score(self._SCORES)
        median = float(np.nanmedian(quantiles[np.abs(self._SCORES) < 1]))
        quantiles = np.clip(quantiles[~np.isnan(quantiles)], -_FARTHEST, _FARTHEST)
        first, last = float(quantiles[0]), float(quantiles[-1])
        lower, upper = self.support
        spread = floats(self._spread).item()
        if lower > -np.inf:
            near = max(first - lower, _NEAREST_END * max(spread, abs(lower)))
            graded = lower + doublings(near, last - lower)
            quantiles = quantiles[quantiles - lower >= near]
            first = lower if near > first - lower else first
        else:
            distances = doublings(spread, max(last - median, median - first))
            graded = np.concatenate([median - distances, median + distances])
        if upper < np.inf:
            near = max(upper - last, _NEAREST_END * max(spread, abs(upper)))
            graded = np.concatenate([graded, upper - doublings(near, upper - first)])
        return np.unique(np.clip(np.concatenate([[first, last], quantiles, graded]), first, last))
