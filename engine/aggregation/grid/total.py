"""The distribution of one total, read from grids.

Sums over the distribution converge as the square of the span, or at worst with a small share of it.
They are read on a ladder of modest grids, each four times as long as the last. A quantile among
atoms is good only to a few spans, so it and its tail mean get the shortest grid that holds it, and
many more points. With p the tail probability, TVaR = VaR + (E[S] - E[min(S, VaR)]) / p, in which
the mean is exact and so the grid may end at the quantile. The choice of grids is our own.
"""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from engine.aggregation.book import MARGIN
from engine.aggregation.fourier.blocks import OutOfReach
from engine.aggregation.fourier.inverted import Inverted, is_spent
from engine.aggregation.fourier.spectrum import Spectrum
from engine.aggregation.grid.dispersal import Kept
from engine.aggregation.grid.tails import Shape, Tail, Tails
from engine.aggregation.transform import TransformBook
from engine.aggregation.variants import Variants
from engine.arrays import Flags, Floats, Integers, floats
from engine.caching import cached_property
from engine.distributions.base import Distribution
from engine.distributions.moments import Amount, Moments

LEAST_SIZE = 2**13
"""A smaller grid saves little, since setting one up then costs more than its FFTs."""
_MOST_SIZE, _MOST_POINTS = 2**21, 2**24
"""Of one grid, and of its lines and rows together: the bounds on a pass's time and memory."""
_GRIDS_IN_A_SUM = 4
"""About how many grids of the ladder a sum needs in full, which share the most points."""
_FAR, _FEWER_WHEN_FAR = 1e-4, 8
"""A grid that holds no more of the probability than this adds little to a sum's error."""
_OVER_NOISE = 100
"""A tail is drowned below this multiple of the rounding at a grid's end: at about 1e-9."""
_SMEARED = 2
"""A coarser grid that shows this many times the probability has smeared a step into the tail."""
_BETTER = 0.1
"""A quantile that the short series has to this share of a span is left to it."""
_HIGHEST_RUNG, _LOWEST_RUNG = 200, -30
"""As far as a series' ladder goes up. A quantile below the lowest is taken to be about zero."""
_NEIGHBOURS = np.arange(-6, 7) / 2
"""Spans about a point. An atom shows within these, though two grids may cross on it."""
_ON_A_STEP = 1e-10
"""A probability this close to a step's, relatively, may be on either side of it."""
_HEADROOM = 1.01
"""About the error of the short series' quantile, by which a grid is chosen."""
_PAST_THE_LAST = 1.5
"""Marks go on to this multiple of the last sound one, since rounding may hide a stair there."""
_MARKS, _LEVELS = np.arange(5, 17) / 16, 10 ** -np.arange(1, 14, 0.5)
"""The shares of a grid's reach, and the probabilities, at which it is cut into panels."""
_MOST_MEAN = 1e3
"""Times the first grid's reach: what stands in for an infinite mean in an estimate of error."""
_RUNGS_A_DROP = 4
"""A variant's quantile gets a shorter grid than the largest's only in steps of 16."""


class Perturbation(NamedTuple):
    """What makes a rival: a grid of half the points, or its roughness pushed one way."""

    is_coarse: bool = False
    sign: float = 0.0


UNPERTURBED = Perturbation()


class Size(NamedTuple):
    """The points of a quantile's own grid, and of each grid in the ladder."""

    quantiles: int
    sums: int


_AtQuantile = Callable[[Shape, Floats], tuple[Floats, Floats]]
"""From a grid and some tail probabilities to their quantiles on it, and a figure at each."""


class Totals:
    """The variants of a book on any grid, with the same totals by a short series.

    Those give the moments, say roughly where a quantile lies, and may have it exactly.
    """

    def __init__(self, short: TransformBook, variants: Variants, kept: Kept) -> None:
        """`most` is the greatest size of grid that so many rows and lines can afford."""
        series = short.series
        spectrum = Spectrum(series.structure, variants)
        self.tails = Tails(spectrum, series.resolution.tolerance, kept)
        work = spectrum.rows + len(spectrum.present)
        self.most = min(_MOST_SIZE, 1 << (_MOST_POINTS // work).bit_length() - 1)
        self._stacks = series.stacks(variants)
        self._doubts = [short.doubt, *(rival.doubt for rival in short.doubted(True)[:2])]
        self._quantiles: dict[tuple[bytes, int], Floats] = {}
        self._rows: dict[tuple[int, Size, Perturbation], Gridded] = {}
        self.has_quantile = False
        """Whether one has been solved on a grid of its own."""
        self._is_far: dict[int, bool] = {0: False}

    def of_row(self, row: int, size: Size, perturbation: Perturbation) -> "Gridded":
        if (key := (row, size, perturbation)) not in self._rows:
            self._rows[key] = Gridded(self, *key)
        return self._rows[key]

    def short(self, row: int, is_doubted: bool) -> Inverted:
        rows, ladder = next(stack for stack in self._stacks if row in stack[0])
        return Inverted(ladder, rows.tolist().index(row), self._doubts[is_doubted])

    def short_quantiles(self, q: Floats, reading: int = 0) -> Floats:
        """[probabilities, rows], by the best reading or by one of the two worse."""
        if (key := (q.tobytes(), reading)) not in self._quantiles:
            found = np.empty((len(q), self.tails.spectrum.rows))
            for rows, ladder in self._stacks:
                short = Inverted(ladder, slice(None), self._doubts[reading])
                found[:, rows] = short.isf(q[:, None])
            self._quantiles[key] = found
        return self._quantiles[key]

    def in_ladder(self, rung: int, size: int) -> Shape:
        """The grid for sums on this rung. It has fewer points if it serves only a far tail."""
        if rung not in self._is_far:
            start, below = floats(self.tails.reach(rung - 2)), Shape(rung - 2, LEAST_SIZE)
            each = (self.tails.of_row(below, row) for row in range(self.tails.spectrum.rows))
            self._is_far[rung] = self._is_far.get(rung - 2) or all(
                tail.at(start) < _FAR for tail in each
            )
        size = min(size, self.most // _GRIDS_IN_A_SUM) // _FEWER_WHEN_FAR ** self._is_far[rung]
        return Shape(rung, max(size, LEAST_SIZE))


class Gridded(Distribution):
    """One row of some totals, on grids of one `size`."""

    has_fine_knots = True

    def __init__(self, totals: Totals, row: int, size: Size, perturbation: Perturbation) -> None:
        self._totals, self._row, self._size, self._perturbation = totals, row, size, perturbation
        self._tails, self.is_doubted = totals.tails, bool(perturbation.sign)
        self._sums: dict[Hashable, Floats] = {}
        self._handovers: dict[int, tuple[Floats, Floats]] = {}

    @cached_property
    def _short(self) -> Inverted:
        return self._totals.short(self._row, self._perturbation != UNPERTURBED)

    def integrable(self) -> "Gridded":
        """Roughness cancels in a sum over the whole range, so it is not pushed."""
        return self._totals.of_row(self._row, self._size, UNPERTURBED) if self.is_doubted else self

    def remembered(self, key: Hashable, find: Callable[[], Floats]) -> Floats:
        """Most of a book's rivals integrate the same few totals, and in every pass."""
        if key not in self._sums:
            self._sums[key] = find()
        return self._sums[key]

    def _tail(self, shape: Shape) -> Tail:
        shape = shape.coarser if self._perturbation.is_coarse else shape
        return self._tails.of_row(shape, self._row)

    def _shape(self, rung: int) -> Shape:
        return self._totals.in_ladder(rung, self._size.sums)

    def _end(self, rung: int, farthest: float = np.inf) -> float:
        """Where a grid of the ladder hands over to the next, if that is before `farthest`.

        That is its reach, unless its rounding drowns the tail sooner and the next still resolves it
        there. The next has a four-thousandth of the rounding at the same amounts.
        """
        reach = self._tails.reach(rung)
        if farthest <= reach / 2:
            return reach
        if rung not in self._handovers:
            tail = self._tails.of_row(self._shape(rung), self._row)
            level = _OVER_NOISE * tail.noise(floats(reach))
            self._handovers[rung] = tail.crossing(level).clip(reach / 2), level
        start, level = self._handovers[rung]
        if start >= min(reach, farthest):
            return reach
        following = self._tails.of_row(self._shape(rung + 2).coarser, self._row)
        return float(start) if following.at(start) < _SMEARED * level else reach

    def read(self, figure: Callable[[Shape, Floats], Floats], x: ArrayLike, *shape: int) -> Floats:
        """A figure of some `shape` at each point, on the ladder's lowest grid that serves it."""
        x = floats(x)
        values, is_left = np.empty((*x.shape, *shape)), np.ones(x.shape, bool)
        for rung in range(0, _HIGHEST_RUNG + 1, 2):
            here = is_left & ((x <= self._tails.reach(rung)) | (rung == _HIGHEST_RUNG))
            if here.any():
                here &= (x <= self._end(rung, x[here].max())) | (rung == _HIGHEST_RUNG)
                values[here], is_left = figure(self._shape(rung), x[here]), is_left & ~here
                if not is_left.any():
                    break
        return values

    def _slack(self, shape: Shape, x: Floats, sf: Floats) -> Floats:
        """What rounding, and the nodes of any smooth factor, leave unknown of a probability."""
        return self._tail(shape).noise(x) + sf * (_ON_A_STEP + self._tails.spectrum.unsettled)

    def _roughness(self, shape: Shape, x: Floats) -> Floats:
        """The most by which a grid of half the points differs nearby."""
        fine, coarse = self._tail(shape), self._tail(shape.coarser)
        near = x[:, None] + fine.span * _NEIGHBOURS
        return floats(np.abs(fine.at(near) - coarse.at(near)).max(axis=1))

    def _sf(self, shape: Shape, x: Floats) -> Floats:
        tail, sign = self._tail(shape), self._perturbation.sign
        if not sign:
            return tail.at(x)
        sf = tail.at(x - sign * self._tails.staircase_error(shape))
        return sf + sign * (self._roughness(shape, x) + self._slack(shape, x, sf))

    def sf(self, x: ArrayLike) -> Floats:
        return self.read(self._sf, x).clip(0.0, 1.0)

    def noise(self, x: Floats) -> Floats:
        return self.read(lambda shape, x: self._tail(shape).noise(x), x)

    def _limited_mean(self, shape: Shape, x: Floats) -> Floats:
        tail = self._tail(shape)
        limited = np.minimum(tail.area(x), x)
        if sign := self._perturbation.sign:
            rounding = tail.noise(x) * self._tails.reach(shape.rung) / 4
            limited -= sign * (rounding + self._tails.spectrum.unsettled * (self._mean - limited))
        return floats(limited)

    @cached_property
    def _mean(self) -> float:
        """Finite whatever the tail."""
        return float(np.fmin(self.moments.mean, _MOST_MEAN * self._tails.reach(0)))

    def limited_mean(self, x: ArrayLike) -> Floats:
        return self.read(self._limited_mean, x)

    def excess_mean(self, x: ArrayLike) -> Floats:
        return self._excess(self.limited_mean(x))

    def _excess(self, limited_mean: Floats) -> Floats:
        excess = floats(self.moments.mean - limited_mean)
        return excess if self._perturbation.sign else excess.clip(0)

    def _solved(self, shape: Shape, q: Floats) -> Floats:
        """Roughness moves a quantile by no more than a span, and rounding as far as it will."""
        tail, sign = self._tail(shape), self._perturbation.sign
        x = tail.crossing(q)
        if not sign:
            return x
        q = q - sign * self._slack(shape, floats(self._tails.reach(shape.rung)), q)
        x, pushed = tail.crossing(q), tail.crossing(q - sign * self._roughness(shape, x))
        moved = np.minimum(abs(pushed - x), tail.span)
        return floats(x + sign * np.maximum(moved, self._tails.staircase_error(shape)))

    def _at_quantiles(
        self, figure: _AtQuantile, q: Floats, rung: int, shape_at: Callable[[int], Shape], step: int
    ) -> Floats:
        """On this rung, or on higher ones for any quantile that proves to lie beyond it."""
        if rung > _HIGHEST_RUNG:
            raise OutOfReach("This probability is too remote for a grid.")
        x, values = figure(shape_at(rung), q)
        if (is_beyond := x > self._tails.reach(rung)).any():
            higher = rung + step
            values[is_beyond] = self._at_quantiles(figure, q[is_beyond], higher, shape_at, step)
        return values

    def _quantile(self, shape: Shape, q: Floats) -> tuple[Floats, Floats]:
        return (x := self._solved(shape, q)), x

    def _tail_mean(self, shape: Shape, q: Floats) -> tuple[Floats, Floats]:
        """An error in the quantile cancels, so it is not pushed."""
        x = self._tail(shape).crossing(q)
        return x, floats(x + self._excess(self._limited_mean(shape, x)) / q)

    def _rungs(self, guesses: Floats) -> Integers:
        rungs = self._tails.rungs(_HEADROOM * guesses)
        return np.where(rungs < _LOWEST_RUNG, 0, rungs).astype(int)

    def _held(self, x: Floats) -> Floats:
        """To the loss's range. A worse reading is reflected at its ends, so its error shows."""
        held = x.clip(*self.support)
        return held if self._perturbation == UNPERTURBED else floats(2 * held - x)

    def _placed(self, q: Floats) -> Iterator[tuple[Flags, int, Callable[[int], Shape]]]:
        """Some of the levels, the rung of their shortest grid, and its shape on any rung.

        The rows share the grid of the largest quantile, but for those under a sixteenth of it.
        They have a quarter of the points, which is a quarter of the span.
        """
        rungs = self._rungs(self._totals.short_quantiles(q))
        tops = rungs.max(axis=1)
        drops = (tops - rungs[:, self._row]) // _RUNGS_A_DROP
        size = min(self._size.quantiles, self._totals.most >> (len(set(tops)) - 1).bit_length())
        for top, drop in set(zip(tops.tolist(), drops.tolist(), strict=True)):
            shape_at = partial(Shape, size=max(size >> 2 * drop, LEAST_SIZE))
            yield (tops == top) & (drops == drop), top - _RUNGS_A_DROP * drop, shape_at

    def isf(self, q: ArrayLike) -> Floats:
        """By the short series where its error is well under a span, and else on a grid."""
        levels = floats(q).ravel()
        own = floats([self._totals.short_quantiles(levels, i)[:, self._row] for i in range(3)])
        errors = MARGIN * np.abs(own - own[0]).max(axis=0)
        x = own[int(self._perturbation.sign)].copy()
        for here, rung, shape_at in self._placed(levels):
            if (here := here & (errors > _BETTER * self._tails.span(shape_at(rung)))).any():
                x[here] = self._at_quantiles(self._quantile, levels[here], rung, shape_at, 1)
                self._totals.has_quantile = True
        return self._held(x.reshape(np.shape(q)))

    def tail_start(self, worst: ArrayLike) -> Floats:
        q = floats(worst).ravel()
        rung = max(int(self._rungs(self._totals.short_quantiles(q)[:, self._row]).min()), 0)
        x = self._at_quantiles(self._quantile, q, rung + rung % 2, self._shape, 2)
        return x.reshape(np.shape(worst))

    def tail_mean(self, worst: ArrayLike) -> Floats:
        """A tail that holds every year with a loss has the whole mean, and needs no grid."""
        levels = floats(worst).ravel()
        means, is_inside = floats(self.moments.mean / levels), levels < self._short.sf(0.0)
        for here, rung, shape_at in self._placed(levels):
            if (here := here & is_inside).any():
                means[here] = self._at_quantiles(self._tail_mean, levels[here], rung, shape_at, 1)
        return self._held(means.reshape(np.shape(worst)))

    @cached_property
    def _ladder(self) -> range:
        """The rungs that hold any probability that matters, and one more: rounding is greatest at
        the end of a grid, and may hide there what the next can see."""
        for rung in range(0, _HIGHEST_RUNG + 1, 2):
            top = floats([self._tails.reach(rung)])
            tail = self._tails.of_row(self._shape(rung), self._row)
            if is_spent(tail.at(top), tail.noise(top))[0]:
                break
        return range(0, rung + 1 + 2 * (self._end(rung) < self.support[1]), 2)

    def landmarks(self) -> Floats:
        return self._marks

    @cached_property
    def _marks(self) -> Floats:
        """The ends of panels for integrals: on each grid, at even amounts and even falls of sf."""
        start = -self._tail(self._shape(0)).span / 2
        found = [floats([start])]
        for rung in self._ladder:
            end, falls = self._end(rung), self._tail(self._shape(rung)).crossing(_LEVELS)
            found += [end * _MARKS, falls[(falls > start) & (falls < end)]]
            start = end
        marks = np.unique(np.concatenate(found))
        alive = np.flatnonzero(~is_spent(self.sf(marks), self.noise(marks)))
        last = alive.max(initial=0)
        return floats(marks[: max(marks.searchsorted(_PAST_THE_LAST * marks[last]), last + 2)])

    def knots(self, low: float = -np.inf, high: float = np.inf) -> Floats:
        """The middle of every cell."""
        if self._perturbation.sign:
            return self.integrable().knots()
        start, knots = float(self._marks[0]), []
        for rung in self._ladder:
            span = self._tail(self._shape(rung)).span
            end = min(self._end(rung), float(self._marks[-1]))
            middles = (np.arange(np.floor(start / span + 0.5), end / span - 0.5) + 0.5) * span
            knots += [floats([start]), middles]
            start = end
        return np.unique(np.concatenate([*knots, [start]]))

    def distorted_area(self, bend: Callable[[Floats], Floats], end: Floats) -> float:
        """By the midpoint rule on each cell."""
        start, area = float(self._marks[0]), 0.0
        for rung in self._ladder:
            tail, stop = self._tail(self._shape(rung)), min(self._end(rung), float(end))
            if stop > start:
                area += tail.integral(bend, start, stop)
            start = stop
        return area

    def far_tail(self, x: Floats) -> Floats:
        return self._short.far_tail(x)

    def split_variances(self, x: Floats) -> tuple[Floats, Floats]:
        return self._short.split_variances(x)

    @property
    def moments(self) -> Moments:
        return self._short.moments

    @property
    def support(self) -> tuple[float, float]:
        return self._short.support

    @property
    def tail_index(self) -> Amount:
        return self._short.tail_index
