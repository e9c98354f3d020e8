"""A total multiplied by an independent factor: F(x) = E[F0(x / factor)]."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from engine.arrays import Floats, floats
from engine.caching import cached_property
from engine.distributions.base import NO_ATOMS, Atoms, Distribution
from engine.distributions.discrete import Discrete, merged
from engine.distributions.factors import Factor
from engine.distributions.moments import Amount, Moments
from engine.errors import ModelError
from engine.roots import first_reaching
from engine.workers import checkpoint

_FARTHEST = floats([-7.5, 7.5])
_SLIGHT = 2e-5
"""A variance below which cells would be too many, and the factor's own nodes serve."""
_MOST_ATOMS = 4096
_VALUES_AT_ONCE = 2**21
_FLAT = 1e-10
"""A relative change in a tail probability that the sums over a factor cannot be trusted to see."""
_UNEVEN = 8.0
"""Two cells that differ by this share of their sum, over `cells`, hold a hump or an edge."""
_HEAVY, _TRACE = 1e-3, 1e-8
"""Unless they hold less than the first of the tail from them on, or the second in all."""
_MOST_HALVINGS, _MOST_GROWTH = 7, 2
"""Seven leave a 16,000th of the variance that was lost. They may at most double the cells."""


def mixed(
    total: Distribution, factor: Factor | None, cells: float, doubt: float = 0.0
) -> Distribution:
    """The total times the factor. `cells` is how many span one deviation of a smooth factor.

    With a `doubt`, a quantile on a flat stretch is taken at its upper (1) or lower (-1) end.
    """
    if factor is None:
        return total
    if not factor.is_discrete:
        if factor.variance < _SLIGHT and not isinstance(total, Discrete):
            return Mixed(total, factor, 4 / cells, doubt)
        return SmoothlyMixed(total, factor, cells, doubt)
    if isinstance(total, Discrete):
        values, masses = factor.rule(0)
        return Discrete(
            np.outer(values, total.values).ravel(), np.outer(masses, total.masses).ravel()
        )
    return Mixed(total, factor, doubt=doubt)


def split_variances_given(
    loss: Distribution, points: Floats, weights: Floats, scales: Amount = 1.0, shifts: Amount = 0.0
) -> tuple[Floats, Floats]:
    """`split_variances` of shift + scale * loss, for a random shift and scale on the first axis.

    `points` are the amounts on the loss's own scale. It is the law of total variance, so that no
    small variance is taken from a square.
    """
    mean_of = partial(np.tensordot, weights, axes=1)
    means = shifts + scales * loss.limited_mean(points), scales * loss.excess_mean(points)
    with np.errstate(invalid="ignore"):
        limited, excess = (
            floats(mean_of(scales**2 * variance + (mean - mean_of(mean)) ** 2))
            for mean, variance in zip(means, loss.split_variances(points), strict=True)
        )
    return limited, excess


class Mixed(Distribution):
    """Mixing by a factor with a few values, each of which rescales the unmixed distribution."""

    def __init__(
        self, unmixed: Distribution, factor: Factor, step: float = 1 / 16, doubt: float = 0.0
    ) -> None:
        self.unmixed, self.factor, self._doubt = unmixed, factor, doubt
        self.is_doubted = bool(doubt)
        self._rows = np.shape(unmixed.moments.mean)
        self._scales, self._weights = factor.rule(step)

    def _unscaled(self, x: ArrayLike) -> tuple[Floats, Floats]:
        """The factor's nodes, and x over each of them, along a new first axis."""
        x = floats(x) + np.zeros(self._rows)
        scales = self._scales.reshape(-1, *[1] * x.ndim)
        return scales, x / np.where(scales > 0, scales, np.inf)

    def _mean(self, values: Floats) -> Floats:
        return floats(np.tensordot(self._weights, values, 1))

    def sf(self, x: ArrayLike) -> Floats:
        scales, unscaled = self._unscaled(x)
        return self._mean(np.where(scales > 0, self.unmixed.sf(unscaled), floats(x) < 0))

    def noise(self, x: Floats) -> Floats:
        return self.unmixed.noise(x / self._scales[-1]) + self.unmixed.noise(x)

    def far_tail(self, x: Floats) -> Floats:
        scales, weights = self.factor.rule(1.0)
        tails = self.unmixed.far_tail(np.multiply.outer(1 / scales[scales > 0], x))
        return floats(np.tensordot(weights[scales > 0], tails, 1))

    def limited_mean(self, x: ArrayLike) -> Floats:
        scales, unscaled = self._unscaled(x)
        limited = scales * self.unmixed.limited_mean(unscaled)
        return self._mean(np.where(scales > 0, limited, np.minimum(x, 0)))

    def split_variances(self, x: Floats) -> tuple[Floats, Floats]:
        scales, unscaled = self._unscaled(x)
        return split_variances_given(self.unmixed, unscaled, self._weights, scales=scales)

    def isf(self, q: ArrayLike) -> Floats:
        """Widen a bracket about the unmixed quantile, solve within it, and settle on any atom."""
        q = floats(q) * (1 + 1e-12 - _FLAT * self._doubt)
        start = self.unmixed.isf(q)
        lean = np.sign(start) * -ndtri(q).clip(-7, 7) * self.factor.variance**0.5
        step = np.abs(start) * (np.abs(lean) + 0.1 * self.factor.variance**0.5).clip(max=0.5)
        step = np.where(step > 0, step, 1e-3 * self._size)
        ends = []
        for side in (-1, 1):
            end, stride = start, step
            for _ in range(200):
                short = (self.sf(end) > q) == (side > 0)
                if not (short := short & ((side > 0) | (end > self.support[0]))).any():
                    break
                end, stride = np.where(short, end + side * stride, end), 2 * stride
                end = np.maximum(end, self.support[0])
            else:
                raise ModelError(f"A tail probability of {q.min():.3g} is out of reach here.")
            ends.append(end)
        return self._settled(first_reaching(lambda x: self.sf(x) - q, *ends), q, ends[1] - ends[0])

    def _settled(self, x: Floats, q: Floats, width: Floats) -> Floats:
        """The solver stops a hair above an atom, so try the round amount there."""
        x = np.where(np.abs(x) < 1e-12 * width, 0.0, x)
        if not self.factor.is_discrete:
            return x
        rounded = floats([float(f"{amount:.12g}") for amount in x.flat]).reshape(x.shape)
        return np.where(
            (np.abs(rounded - x) < 4e-13 * np.abs(x)) & (self.sf(rounded) <= q), rounded, x
        )

    @cached_property
    def _size(self) -> float:
        """The scale of the unmixed loss."""
        mean, variance, _ = self.unmixed.moments
        size = float(np.max(np.abs(mean) + 5 * np.sqrt(variance)))
        if not size < 1e3 * np.max(np.abs(mean)):
            size = float(np.abs(self.unmixed.isf(1e-3)).max()) or np.nan_to_num(size, posinf=1.0)
        return size or 1.0

    def knots(self, low: float = -np.inf, high: float = np.inf) -> Floats:
        return np.unique(
            np.outer(self._scales[:: len(self._scales) // 4 + 1], self.unmixed.knots())
        )

    def atoms(self, low: float = -np.inf, high: float = np.inf) -> Atoms:
        values, masses = self.unmixed.atoms()
        scales, weights = self._scales[self._scales > 0], self._weights[self._scales > 0]
        return merged(
            [np.outer(scales, values).ravel(), np.zeros(1)],
            [
                np.outer(weights, masses).ravel(),
                self._weights[self._scales == 0].sum(keepdims=True),
            ],
        )

    @property
    def is_discrete(self) -> bool:
        return self.factor.is_discrete and self.unmixed.is_discrete

    @cached_property
    def support(self) -> tuple[float, float]:
        ends = [
            x * b if x and b else 0.0
            for x in self.unmixed.support
            for b in self.factor.distribution.support
        ]
        return min(ends), max(ends)

    @property
    def tail_index(self) -> Amount:
        return np.minimum(self.unmixed.tail_index, self.factor.distribution.tail_index)

    @cached_property
    def moments(self) -> Moments:
        return self.unmixed.moments.times(self.factor.distribution.moments)

    def unmixed_steps(self, edges: Floats, jumps: Floats) -> tuple[Floats, Floats]:
        """A step function w of the mixed total, as one of the unmixed: E[B w(B y)] for each y."""
        some = self._scales > 0
        scales, weights = self._scales[some], self._weights[some]
        return np.outer(1 / scales, edges).ravel(), np.outer(scales * weights, jumps).ravel()


class _Nodes(NamedTuple):
    """Points and signed weights, [nodes, rows...], that stand in for a distribution."""

    first: int
    last: int
    values: Floats
    weights: Floats
    edges: Floats = np.empty(0)


class SmoothlyMixed(Mixed):
    """Mixing by a continuous factor, integrated the other way about: P(B > x / y), summed over y.

    The unmixed loss may have atoms or be very narrow, but the factor's cdf is smooth. So the
    loss is cut into cells, even in the logarithm, and each cell's probability put at its mean.
    Weighting that by 4/3, and cells twice as wide by -1/3, cancels the second-order error.
    That needs a density that is even across each pair of cells, so those about a narrow hump are
    halved until it is: at any one width they would all lose the same variance, and none show it.
    """

    def __init__(
        self, unmixed: Distribution, factor: Factor, cells: float, doubt: float = 0.0
    ) -> None:
        super().__init__(unmixed, factor, doubt=doubt)
        self._smooth, self._cells = factor.distribution, cells
        self._least, self._most = np.maximum(self._smooth.at_score(_FARTHEST), 1e-30).tolist()
        self._known: _Nodes | None = None

    @cached_property
    def _spread(self) -> float:
        """The factor's deviation in the logarithm, where that is least."""
        scores = floats([-3.5, -2.5, 2.5, 3.5])
        logs = np.log(np.maximum(self._smooth.at_score(scores), 1e-300))
        return min(float(logs[3] - logs[2]), float(logs[1] - logs[0]) or 1.0, 1.0)

    @cached_property
    def _range(self) -> tuple[float, float]:
        """The sizes between which the unmixed loss needs cells."""
        lower = 0.0
        if np.all(self.unmixed.sf(self._size / 2) > 1 - 1e-9):
            lower = 2 * float(np.min(self.unmixed.isf(1 - 1e-9))) - self._size
        upper = max(map(abs, self.unmixed.support))
        if lower > 0 and np.all(self.unmixed.sf(far := 2 * self._size - lower) < 1e-11):
            upper = min(upper, far)
        return max(lower, 1e-13 * self._size), max(upper, 1e-12 * self._size) * (1 + 1e-9)

    @cached_property
    def _step(self) -> float:
        return min(self._spread, math.log(self._range[1] / self._range[0]) / 16) / self._cells

    def _edges(self, first: int, last: int) -> Floats:
        edges = floats(np.exp(np.arange(2 * first, 2 * last + 1) * self._step))
        if self.unmixed.support[0] < 0:
            return np.concatenate([-edges[::-1], [0.0], edges])
        return edges

    def _nodes(self, x: Floats) -> _Nodes:
        if isinstance(self.unmixed, Discrete) and len(self.unmixed.values) <= _MOST_ATOMS:
            return _Nodes(0, 0, *self.unmixed.atoms())
        sizes = np.abs(x[x != 0]) if x.any() else floats([self._size])
        wanted = np.clip([sizes.min() / self._most, sizes.max() / self._least], *self._range)
        first, last = np.log(wanted) / (2 * self._step)
        first, last, known = int(np.floor(first)), int(np.ceil(last)) + 1, self._known
        if known is None or first < known.first or last > known.last:
            margin = int(2 * self._cells)
            first = min(first - margin, known.first if known else first)
            last = max(last + margin, known.last if known else last)
            self._known = known = self._tabulated(first, last)
        return known

    def _tabulated(self, first: int, last: int) -> _Nodes:
        if last - first > 2**19:
            raise ModelError(
                "The mixing is too slight to resolve over this book's range. Leave it out, or "
                "use the family 'three_point'.",
                *("portfolio", "mixing"),
            )
        cuts, sf = self._resolved(self._edges(first, last))
        edges = cuts.reshape(-1, *[1] * len(self._rows))
        limited = self.unmixed.limited_mean(edges)
        below = 1 - sf[:1]
        lowest = edges[:1] - (edges[:1] - limited[:1]) / np.maximum(below, 1e-300)
        values = [np.where(below > 1e-13, lowest, edges[:1]), edges[-1:] + 0 * below]
        weights = [below, sf[-1:]]
        for stride, share in ((1, 4 / 3), (2, -1 / 3)):
            e, s, lev = edges[::stride], sf[::stride], limited[::stride]
            mass, width = s[:-1] - s[1:], np.diff(e, axis=0)
            moment = np.diff(lev, axis=0) - width * s[1:]
            values.append(e[:-1] + np.clip(moment / np.where(mass > 0, mass, np.inf), 0, width))
            weights.append(share * mass)
        return _Nodes(first, last, np.concatenate(values), np.concatenate(weights), cuts)

    def _resolved(self, edges: Floats) -> tuple[Floats, Floats]:
        """The edges, with uneven pairs of cells halved, and the survival function at them."""
        rows = (..., *[None] * len(self._rows))
        sf, most = self.unmixed.sf(edges[rows]), _MOST_GROWTH * len(edges)
        uneven = min(_UNEVEN / self._cells, 0.7)
        for _ in range(_MOST_HALVINGS - 2 * self.is_doubted):
            lower, upper = sf[:-1:2] - sf[1::2], sf[1::2] - sf[2::2]
            is_uneven = np.abs(lower - upper) > uneven * (np.abs(lower + upper) + _TRACE)
            density = (lower + upper) / np.diff(edges[::2])[rows]
            is_peak = np.diff(density, 2, axis=0) < -uneven * density[1:-1]
            is_uneven[1:-1] |= is_peak & (lower + upper > _TRACE)[1:-1]
            is_uneven &= lower + upper > _HEAVY * sf[:-1:2]
            pairs = np.flatnonzero(is_uneven.reshape(len(lower), -1).any(axis=1))
            if not 0 < 2 * len(pairs) < most - len(edges):
                break
            cells = np.add.outer(2 * pairs, [1, 2]).ravel()
            middles = (edges[cells - 1] + edges[cells]) / 2
            edges = np.insert(edges, cells, middles)
            sf = np.insert(sf, cells, self.unmixed.sf(middles[rows]), axis=0)
        return edges, sf

    def _summed(self, x: ArrayLike, is_limited: bool) -> Floats:
        """P(B y > x) or E[min(B y, x)], summed over the nodes y, a few points at a time.

        A slight factor carries few nodes to those points. The others are summed once for them all.
        """
        x = floats(x) + np.zeros(self._rows)
        _, _, values, weights, _ = self._nodes(x)
        alive = np.abs(weights).reshape(len(weights), -1).max(axis=1) > 1e-18
        y, weights = values[alive], weights[alive]
        lowest, highest = y.reshape(len(y), -1).min(axis=1), y.reshape(len(y), -1).max(axis=1)
        points = x.reshape(-1, *self._rows)
        sums, step = np.empty_like(points), max(1, _VALUES_AT_ONCE // y.size)
        for start in range(0, len(points), step):
            checkpoint()
            some = points[start : start + step]
            is_above = (lowest > 0) & (lowest * self._least >= some.max())
            is_below = (lowest > 0) & (highest * self._most <= some.min())
            near, above = ~(is_above | is_below), weights[is_above].sum(axis=0)
            below = (weights[is_below] * y[is_below]).sum(axis=0) if is_limited else 0.0
            far = above * some + below if is_limited else above
            each = self._given(y[near, None], some, is_limited)
            sums[start : start + step] = far + (weights[near, None] * each).sum(axis=0)
        return sums.reshape(x.shape)

    def _given(self, y: Floats, x: Floats, is_limited: bool) -> Floats:
        ratio = x / np.where(y == 0, np.inf, y)
        near = (ratio > self._least) & (ratio < self._most)
        if is_limited:
            inner = np.minimum(ratio, 1.0)
            inner[near] = self._smooth.limited_mean(ratio[near])
            return np.where(y > 0, y * inner, x + y * (1 - inner) - (y == 0) * np.maximum(x, 0))
        inner = floats(ratio <= self._least)
        inner[near] = self._smooth.sf(ratio[near])
        return np.where(y > 0, inner, np.where(y < 0, 1 - inner, x < 0))

    def sf(self, x: ArrayLike) -> Floats:
        sf = self._summed(x, is_limited=False).clip(0.0, 1.0)
        return np.where(floats(x) == 0, self.unmixed.sf(0.0), sf) if np.any(floats(x) == 0) else sf

    def noise(self, x: Floats) -> Floats:
        return (
            self.unmixed.noise(x) + 1e-13 + 1e-15 * self._size / np.maximum(np.abs(x), self._size)
        )

    def limited_mean(self, x: ArrayLike) -> Floats:
        return self._summed(x, is_limited=True)

    def knots(self, low: float = -np.inf, high: float = np.inf) -> Floats:
        own = self.unmixed.knots()
        largest = max(float(np.abs(own).max()), 1e-300) * self._most
        least = max(own[0] * self._least, 1e-8 * self._size)
        step = max(min(1.5 * self._spread, 0.7), np.log(largest / least) / 4000)
        sizes = np.exp(np.arange(np.log(least), np.log(largest) + step, step))
        below = -sizes[sizes < -2 * own[0] * self._most][::-1]
        return np.concatenate([below, [0.0] * int(own[0] * self._least < least), sizes])

    def atoms(self, low: float = -np.inf, high: float = np.inf) -> Atoms:
        values, masses = self.unmixed.atoms(0.0, 0.0)
        return Atoms(values[values == 0], masses[values == 0]) if len(values) else NO_ATOMS

    def unmixed_steps(self, edges: Floats, jumps: Floats) -> tuple[Floats, Floats]:
        """E[B w(B y)] at each cell's mean, using E[B; B > r] = 1 - E[min(B, r)] + r P(B > r)."""
        first, last, values, _, cuts = self._nodes(edges[np.isfinite(edges)])
        heights = np.zeros(len(values))
        step = max(1, _VALUES_AT_ONCE // len(values))
        for start in range(0, len(edges), step):
            checkpoint()
            some = edges[start : start + step, None]
            with np.errstate(over="ignore"):
                ratio = (some / np.where(values == 0, 1e-300, values)).clip(0, self._most)
            above = floats(ratio <= self._least)
            r = ratio[near := (ratio > self._least) & (ratio < self._most)]
            above[near] = 1 - self._smooth.limited_mean(r) + r * self._smooth.sf(r)
            heights += jumps[start : start + step] @ np.where(values < 0, 1 - above, above)
        if first == last:
            return np.append(-np.inf, values[:-1]), np.diff(heights, prepend=0.0)
        fine, coarse = np.split(heights[2:], [len(cuts) - 1])
        blended = (4 * fine - np.repeat(coarse, 2)) / 3
        steps = np.concatenate([heights[:1], blended, heights[1:2]])
        return np.append(-np.inf, cuts), np.diff(steps, prepend=0.0)
