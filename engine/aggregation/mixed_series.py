"""A book under smooth mixing, from series that stop at the resolution of the factor.

P(B Y > x) = E[P(Y > x / B)] is a convolution in ln x. If ln B is about normal with deviation d, it
damps a wave of frequency w in ln x by exp(-(w d)^2 / 2), so none much shorter than d gets through.
The series for Y may therefore stop at a multiple of 1 / d terms, however it then rings about its
atoms: none needs a lattice, a blur or a list. The method is our own.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.fft import next_fast_len
from scipy.special import ndtr, ndtri

from engine.aggregation.book import Book
from engine.aggregation.fourier.contour import Masses
from engine.aggregation.fourier.doubt import Doubt
from engine.aggregation.fourier.inverted import SPENT_TAIL, Inverted
from engine.aggregation.fourier.ladder import LEAST_TERMS, RATIO, Ladder
from engine.aggregation.fourier.survival import Reading
from engine.aggregation.fourier.window import Plan, Window
from engine.aggregation.log_grid import Convolved, Kernel, Sampled
from engine.aggregation.mixing import SLIGHT, SMALLEST, WIDEST, SmoothlyMixed, log_spread
from engine.aggregation.transform import Series, TransformBook
from engine.arrays import Floats, Integers, floats
from engine.caching import cached_property
from engine.distributions.base import Atoms, Distribution
from engine.distributions.factors import Factor

_TERMS_A_DEVIATION = 64
"""Terms times the factor's deviation. A rival's filter then moves a quantile by 1e-7 of that."""
_HANDOVER = math.log(2) / 16
"""The deviation of the normal cdf by which one window gives way to the next within a doubling."""
_WIDEST_FOR_TERMS = 1 / 16
"""A wider factor gets the terms of this deviation, which the handover needs."""
_ENTRIES_A_DEVIATION = 16
"""Of a table. Eight-point interpolation is then good to 1e-10 at three deviations."""
_MOST_TERMS_IN_ALL = 2**19
"""Terms times rows or lines. Beyond this the short series of a large book costs less."""
_SECOND_QUARTER = np.linspace(1 / 4, 1 / 2, 8)[:, None]
"""Where a window is searched for a tail: at several points, since a series may cross 0 at one."""
_RUNG, _ON_A_RUNG = math.log(RATIO), 1e-9
"""From one window to the next in the logarithm, and the share of that which is only rounding."""
_GUESSED = 1e-9, 0.9
"""The levels between which a normal quantile starts the search. They bear only on speed."""
_MARKS, _LEAST_MARK = 8, 1e-3
"""Rounding is needed only roughly: at so many amounts to an e-fold, from this share of the
scale."""
_FARTHEST = 1e60
"""Times the scale: where the search for the end of a heavy tail stops, well short of overflow."""
_GROWTH = 0.25
"""A later pass adds terms only as this power of a plain series', since their error falls fast."""


class BandLimited(Ladder):
    """Windows that all start at zero and take out no atoms. Rung j is 4^j times rung 0."""

    def __init__(self, ladder: Ladder, terms: int) -> None:
        super().__init__(ladder.spectrum, ladder.resolution)
        self.terms = terms
        self.length = 4 * (self.spectrum.origin + self.spectrum.reach)

    def quarter(self, rung: float) -> float:
        """Of this window's length: as far as it serves alone."""
        return float(self.length_at(rung) / 4)

    def _planned(self, rung: int) -> tuple[Plan, None]:
        return Plan(0.0, self.length_at(rung), self.terms, False, is_anchored=True), None

    @cached_property
    def paying(self) -> Floats:
        """The probability of any loss, in each row."""
        logs = self.spectrum.logs(Masses("zero"), self.resolution.tolerance)
        return floats(-np.expm1(logs.real[:, 0]))

    def is_last(self, rung: int) -> bool:
        """Whether nothing but rounding lies beyond the first quarter of this window."""
        reading = Reading(self.window(rung), slice(None), Doubt())
        y = _SECOND_QUARTER * reading.plan.length
        is_past = y[0] > 2 * self.spectrum.support[:, 1].max()
        return bool(
            is_past or np.all(np.abs(reading.integral(0, y)) < SPENT_TAIL + reading.noise(y))
        )


class _Blend:
    """Some rows of the windows as one function.

    Two windows ring differently about an atom, so a sharp change from one to the next would leave
    an error of first order. Each serves alone from 1/8 to 1/4 of its length, and hands over
    smoothly within a doubling on either side.
    """

    def __init__(
        self, ladder: BandLimited, window: Callable[[int], Window], rows: slice, doubt: Doubt
    ) -> None:
        self._ladder, self._window, self._rows, self._doubt = ladder, window, rows, doubt
        self._readings: dict[int, Reading] = {}
        self._searched, self._last = 0, math.inf

    def _at(self, rung: int) -> Reading:
        if rung not in self._readings:
            self._readings[rung] = Reading(self._window(rung), self._rows, self._doubt)
        return self._readings[rung]

    def held(self, y: Floats) -> Floats:
        """The points, brought back to where the tail is spent."""
        while self._last == math.inf and self._ladder.quarter(self._searched) < y.max():
            if self._ladder.is_last(self._searched):
                self._last = self._searched
            self._searched += 1
        return floats(np.minimum(y, self._ladder.quarter(self._last)))

    def read(self, figure: Callable[[Reading, Floats], Floats], y: Floats) -> Floats:
        """A figure at some positive amounts, as [amounts, rows]. On the scale of `places`, window j
        has over half the weight from j - 3/4 to j + 1/4."""
        y, repeats = np.unique(self.held(y), return_inverse=True)
        places = np.log(y * (4 / self._ladder.length)) / _RUNG - _ON_A_RUNG
        rungs = range(math.ceil(places[0] - 0.5), math.ceil(places[-1]) + 1)
        values = np.zeros((len(y), self._at(rungs[0]).count))
        for rung in rungs:
            here = slice(*places.searchsorted([rung - 1, rung + 0.5], "right"))
            if here.stop > here.start:
                inside = 0.5 - np.abs(places[here, None] - rung + 0.25)
                share = ndtr(inside * (_RUNG / _HANDOVER))
                values[here] += share * figure(self._at(rung), y[here, None])
        return floats(values[repeats])

    def sampled(self, order: int, step: float) -> Sampled:
        """The survival function or its integral, on a grid in the logarithm."""

        def sampled(points: Integers) -> Floats:
            y = np.exp(points * step)
            values = np.outer(y**order, self._at(0).window.mass[self._rows])
            if (is_read := y > self._ladder.spectrum.origin / 4).any():
                values[is_read] = self.read(lambda x, y: x.integral(order, y), y[is_read])
            return values

        return sampled


class MixedSeries(SmoothlyMixed):
    """The totals of some rows of a spectrum, none of them negative, times a smooth factor."""

    flat = 3e-8  # more than a plain sum's, since these series ring; by trial

    def __init__(self, unmixed: Inverted, factor: Factor, ladder: BandLimited) -> None:
        super().__init__(unmixed, factor, 0.0, unmixed.doubt.sign)
        self._ladder, self._reading, self._slice = ladder, unmixed.doubt, unmixed.rows
        self._blend = _Blend(ladder, ladder.window, self._slice, self._reading)

    @cached_property
    def _kernel(self) -> Kernel:
        """A window is read up to half its length, so two steps in all span its shortest waves."""
        step = 2 / self._ladder.terms
        stride = int(min(self._spread, WIDEST) / _ENTRIES_A_DEVIATION / step)
        return Kernel(self.factor.distribution, step, max(stride, 1))

    def _sampled(self, order: int, side: int) -> Sampled:
        return self._blend.sampled(order, self._kernel.step)

    @cached_property
    def _size(self) -> float:
        return self._ladder.quarter(0)

    @cached_property
    def _range(self) -> tuple[float, float]:
        return max(self._ladder.spectrum.origin, SMALLEST * self._size), np.inf

    @cached_property
    def _paying(self) -> Floats:
        return self._ladder.paying[self._slice].reshape(self._rows)

    @cached_property
    def _gains(self) -> Floats:
        return np.zeros(self._rows)

    def _near_quantile(self, q: Floats) -> Floats:
        spectrum = self._ladder.spectrum
        mean, spread = (
            x[self._slice].reshape(self._rows) for x in (spectrum.means, spectrum.std_devs)
        )
        return floats(np.maximum(mean - ndtri(q.clip(*_GUESSED)) * spread, mean / 2))

    def _unmixed_noise(self, x: Floats) -> Floats:
        """Of the noisiest row, at the nearest of a few amounts."""
        least = max(self._range[0], _LEAST_MARK * self._size)
        nearest = np.rint(_MARKS * np.log(np.maximum(x, least)))
        marks, place = np.unique(nearest, return_inverse=True)
        return floats(self._blend.read(Reading.noise, np.exp(marks / _MARKS)).max(axis=1)[place])

    @cached_property
    def _unmixed_ends(self) -> tuple[float, float]:
        amount = self._size
        while amount < _FARTHEST * self._size and self._blend.held(floats([2 * amount])) > amount:
            amount *= RATIO
        return self._ladder.spectrum.origin, min(amount, self.unmixed.support[1])

    def atoms(self, low: float = -np.inf, high: float = np.inf) -> Atoms:
        mass = floats([1 - self._paying.min()])
        return Atoms(np.zeros(1)[mass > SPENT_TAIL], mass[mass > SPENT_TAIL])

    def means_above(self, amounts: Floats) -> Floats:
        """E[B X; B S > amount] for each line's loss X, as [amounts, lines]."""
        ladder, kernel = self._ladder, self._kernel
        blend = _Blend(ladder, ladder.biased_window, slice(None), self._reading)
        table = Convolved(kernel, blend.sampled(0, kernel.step), power=1)
        means = np.tile(ladder.spectrum.line_means, (len(amounts), 1))
        if (is_inside := amounts > self._range[0] * kernel.least).any():
            means[is_inside] = table(amounts[is_inside, None])
        return means


class MixedBook(TransformBook):
    """Reads its rough totals as `MixedSeries`. It must have a smooth mixing factor."""

    def __init__(self, series: Series, doubt: Doubt | None = None) -> None:
        super().__init__(series, doubt)
        self._ladders: dict[Ladder, BandLimited | None] = {}

    @staticmethod
    def suits(mixing: Factor | None) -> bool:
        return mixing is not None and not mixing.is_discrete and mixing.variance >= SLIGHT

    def mix(self, total: Distribution) -> Distribution:
        factor = self.portfolio.mixing
        if factor is not None and isinstance(total, Inverted):
            if total.ladder not in self._ladders:
                self._ladders[total.ladder] = _band_limited(total.ladder, factor)
            if ladder := self._ladders[total.ladder]:
                return MixedSeries(total, factor, ladder)
        return super().mix(total)

    def weighted_means(self, edges: Floats, jumps: Floats) -> Floats:
        if not isinstance(self.total, MixedSeries):
            return super().weighted_means(edges, jumps)
        counted = (jumps != 0) & (edges < np.inf)
        return floats(jumps[counted] @ self.total.means_above(edges[counted]))

    def rivals(self) -> Sequence[Book]:
        if not any(self._ladders.values()):
            return super().rivals()
        rivals = self.doubted(both_ways=True)
        for rival in rivals:
            rival._ladders = self._ladders
        return rivals


def _band_limited(ladder: Ladder, factor: Factor) -> BandLimited | None:
    """None for a total that may be negative, or that a plain series gives for less."""
    spectrum = ladder.spectrum
    finer = (ladder.resolution.terms / LEAST_TERMS) ** _GROWTH
    terms = _TERMS_A_DEVIATION * finer / min(log_spread(factor), _WIDEST_FOR_TERMS)
    if (
        spectrum.origin < 0
        or terms * max(spectrum.rows, len(spectrum.present)) > _MOST_TERMS_IN_ALL
    ):
        return None
    if not (spectrum.is_thin or spectrum.is_discrete) and ladder.window(0).plan.is_smooth:
        return None
    return BandLimited(ladder, next_fast_len(int(terms), real=True))
