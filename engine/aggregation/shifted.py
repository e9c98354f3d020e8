"""A total that is one of some listed amounts, plus a rest whose distribution depends on which."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from engine.aggregation.fourier.inverted import Inverted
from engine.aggregation.fourier.ladder import Ladder
from engine.aggregation.fourier.reading import Doubt, Reading
from engine.aggregation.fourier.readings import Readings
from engine.aggregation.steps import quantile_bounds
from engine.arrays import EPSILON, Floats, Integers, floats
from engine.caching import cached_property
from engine.distributions.base import Atoms, Distribution
from engine.distributions.discrete import SAME_AMOUNT, Discrete
from engine.distributions.moments import Moments
from engine.distributions.quadrature import doublings, refined
from engine.errors import ModelError
from engine.roots import first_reaching
from engine.workers import checkpoint

ROUNDING = 1e-10
"""Of an outcome's probability, relatively: a mean over a factor's nodes, which stop at 1e-14."""
_ACROSS_A_STEP = 1e-6
"""A rival changes a level on a step by this share, which is more than it pushes any series."""
_JUST_BELOW = 1e-11
_PRECISION = 1e-9
"""Of each panel's integral, as a share of the total's range."""
_PAIRS_AT_ONCE = 2**18
_FARTHEST = 1e100


class Rests(Inverted):
    """The rows of a tilted spectrum, whose means are not known.

    Most amounts lie far beyond the rest of most outcomes, so no window is made past its tail.
    """

    def __init__(self, ladder: Ladder, doubt: Doubt) -> None:
        super().__init__(ladder, slice(None), doubt)
        self._undoubted = Inverted(ladder, slice(None))
        self._searched, self._end = -np.inf, np.inf

    def _reach(self, x: Floats) -> float:
        """Where the tail is spent, if that is short of these amounts."""
        if (farthest := float(x.max(initial=-np.inf))) > self._searched:
            self._searched = self._undoubted.span(farthest)[1]
            if self._searched < farthest:
                self._searched, self._end = np.inf, self._searched
        return self._end

    def _inside(self, figure: Callable[[Floats, Integers], Floats], x: Floats) -> Floats:
        """A figure of the distance from the origin, where that is within the tail; else 0."""
        origin, values = self.spectrum.origin, np.zeros(x.shape)
        if (here := (x >= origin) & (x < np.minimum(self._reach(x), self._ceiling))).any():
            values[here] = figure(x[here] - origin, here.nonzero()[-1])
        return values

    def sf(self, x: ArrayLike) -> Floats:
        x = floats(x) + np.zeros(self.spectrum.rows)
        sf = self._inside(partial(self._readings.integral, 0), x).clip(0.0, 1.0)
        return np.where(x < self.spectrum.origin, 1.0, sf)

    def noise(self, x: Floats) -> Floats:
        noise = partial(self._readings.read, Reading.noise)
        return self._inside(noise, x + np.zeros(self.spectrum.rows))

    def limited_mean(self, x: ArrayLike) -> Floats:
        x, origin = floats(x) + np.zeros(self.spectrum.rows), self.spectrum.origin
        areas = self._inside(partial(self._readings.integral, 1), x)
        if (is_past := x >= (end := np.minimum(self._end, self._ceiling))).any():
            areas = np.where(is_past, self._readings.integral(1, end - origin), areas)
        return floats(np.minimum(origin + areas, x))

    def means_below(self, x: Floats) -> Floats:
        """E[X; rest <= x] for each line's loss X, as [lines present, ..., rows]."""
        ladder, size, found = self.ladder, self.spectrum.rows, []
        is_past = x >= (end := np.minimum(self._reach(x), self._ceiling))
        for start in range(0, len(self.spectrum.line_means), size):
            rows = slice(start, start + size)
            tails = Readings(ladder, ladder.biased_window, rows, self.doubt)
            beyond = self._inside(partial(tails.integral, 0), x)
            if is_past.any():
                beyond = np.where(is_past, tails.integral(0, end - self.spectrum.origin), beyond)
            found.append((self.spectrum.line_means[rows] - beyond) * (x >= self.spectrum.origin))
        return floats(found)


class Part(NamedTuple):
    """Some outcomes, and the rest given each; with no `ladder` there is no rest."""

    losses: Floats
    """Of each line, [outcomes, lines]."""
    masses: Floats
    ladder: Ladder | None

    @property
    def shifts(self) -> Floats:
        return floats(self.losses.sum(axis=1))

    @property
    def floor(self) -> float:
        return self.ladder.spectrum.origin if self.ladder else 0.0

    def rests(self, doubt: Doubt) -> Distribution:
        return Rests(self.ladder, doubt) if self.ladder else Discrete([0.0])

    def beyond_shifts(self, x: Floats) -> Floats:
        """What is left of each amount after each outcome, along a new last axis."""
        left = x[..., None] - self.shifts
        return np.where(np.abs(left) < SAME_AMOUNT * np.abs(self.shifts), 0.0, left)


class Steps(NamedTuple):
    """The total of the lines that are listed whole, and the range of all the others."""

    table: Discrete
    floor: float
    ceiling: float


class Shifted(Distribution):
    """P(S > x) is the sum over outcomes t of P(t) P(rest > x - t | t)."""

    def __init__(
        self, parts: Sequence[Part], whole: Inverted, steps: Steps, doubt: Doubt, way: int = 1
    ) -> None:
        """`whole` is the same total by one series, of which only the formulas are used.

        A rival takes a quantile on a step to the end of its gap that `way` times its sign says.
        """
        self._parts, self._whole, self._steps, self._way = parts, whole, steps, way
        self._doubt, self.is_doubted = doubt, bool(doubt.sign)
        self._rests = [part.rests(doubt) for part in parts]

    def _batches(self, x: Floats) -> Iterator[tuple[Part, Distribution, slice, Floats]]:
        """Each part with a few of the amounts, and what its outcomes leave of those."""
        for part, rests in zip(self._parts, self._rests, strict=True):
            step = _PAIRS_AT_ONCE // len(part.masses)
            for some in (slice(start, start + step) for start in range(0, len(x), step)):
                checkpoint()
                yield part, rests, some, part.beyond_shifts(x[some])

    def _mean_of(self, figure: Callable[[Distribution, Floats], Floats], x: ArrayLike) -> Floats:
        means = np.zeros(np.size(x))
        for part, rests, some, left in self._batches(floats(x).ravel()):
            means[some] += figure(rests, left) @ part.masses
        return means.reshape(np.shape(x))

    def sf(self, x: ArrayLike) -> Floats:
        return np.minimum(self._mean_of(lambda rests, y: rests.sf(y), x), 1.0)

    def limited_mean(self, x: ArrayLike) -> Floats:
        shifts = sum(part.shifts @ part.masses for part in self._parts)
        limited = shifts + self._mean_of(lambda rests, y: rests.limited_mean(y), x)
        return floats(np.minimum(limited, self.moments.mean))

    def means_below(self, x: Floats) -> Floats:
        """E[X; S <= x] for each line's loss X, as [amounts, lines]."""
        means = np.zeros((len(x), self._parts[0].losses.shape[1]))
        for part, rests, some, left in self._batches(x):
            means[some] += (rests.cdf(left) * part.masses) @ part.losses
            if isinstance(rests, Rests):
                means[some, rests.spectrum.present] += (rests.means_below(left) @ part.masses).T
        return means

    def noise(self, x: Floats) -> Floats:
        return self._mean_of(lambda rests, y: rests.noise(y), x) + EPSILON

    def integrable(self) -> "Shifted":
        doubt = Doubt(self._doubt.bandwidth, self._doubt.sign)
        if doubt == self._doubt:
            return self
        return Shifted(self._parts, self._whole, self._steps, doubt)

    def _after_each(self, offsets: Callable[[Distribution], Floats]) -> Floats:
        """Each outcome plus some offsets of its rest, as far as the next outcome."""
        found = []
        for part, rests in zip(self._parts, self._rests, strict=True):
            shifts, own = np.unique(part.shifts), offsets(rests)
            is_needed = own - own[0] < np.diff(shifts, append=np.inf)[:, None]
            found.append(np.add.outer(shifts, own)[is_needed])
        return np.unique(np.concatenate(found))

    @cached_property
    def _marks(self) -> Floats:
        """Rising amounts between which sf is seldom more than one plain curve."""

        def offsets(rests: Distribution) -> Floats:
            if not isinstance(rests, Rests):
                return np.zeros(1)
            reach = rests.spectrum.reach
            return rests.spectrum.origin + np.append(0.0, doublings(reach / 4, 2 * reach))

        shifts = np.concatenate([part.shifts for part in self._parts])
        return np.union1d(self._after_each(offsets), _just_below(shifts))

    def _bracket(self, level: Floats) -> tuple[Floats, Floats]:
        """The neighbouring marks between which sf falls to each level.

        Each stretch of marks needs windows of its own, so the search goes up a few at a time from
        the quantile of the least that each outcome allows.
        """
        floors = np.concatenate([part.shifts + part.floor for part in self._parts])
        least = Discrete(floors, np.concatenate([part.masses for part in self._parts]))
        marks = self._marks[self._marks >= least.isf(level.max() * (1 + 2 * _ACROSS_A_STEP))]
        tails = self.sf(marks[:1])
        while tails[-1] > level.min():
            if len(tails) == len(marks):
                marks = np.append(marks, 2 * marks[-1] - self._marks[0])
                if marks[-1] > _FARTHEST or tails[-1] < 3 * self.noise(marks[-2:-1])[0]:
                    raise ModelError(
                        f"A tail probability of {level.min():.3g} is beyond what double precision "
                        "resolves for this book. Ask for a less remote one."
                    )
            tails = np.append(tails, self.sf(marks[len(tails) : 3 * len(tails)]))
        above = np.searchsorted(-np.minimum.accumulate(tails), -level)
        return marks[np.maximum(above - 1, 0)], marks[above]

    def isf(self, q: ArrayLike) -> Floats:
        q, table = floats(q), self._steps.table
        is_on_step = table.isf(q * (1 + ROUNDING)) < table.isf(q * (1 - ROUNDING))
        push = self._doubt.sign * np.where(is_on_step, self._way * _ACROSS_A_STEP, 2 * ROUNDING)
        level = q * (1 + ROUNDING - push)
        low, high = self._bracket(level)
        low = np.where(low >= _just_below(high), high, low)
        x = first_reaching(lambda x: self.sf(x) - level, low, high)
        return floats(np.clip(x, *quantile_bounds(*self._steps, q)))

    def span(self, high: float) -> tuple[float, float]:
        ends = [
            part.shifts[:, None] + rests.span(high - part.shifts.min())
            for part, rests in zip(self._parts, self._rests, strict=True)
        ]
        return float(np.concatenate(ends).min()), float(np.concatenate(ends).max())

    def knots(self, low: float = -np.inf, high: float = np.inf) -> Floats:
        return self._knots

    @cached_property
    def _knots(self) -> Floats:
        knots = np.union1d(self._after_each(lambda rests: rests.knots()), self._atom_values)
        knots = knots[: np.count_nonzero(self.sf(knots) > self.noise(knots)) + 1]
        size = float(np.ptp(self.isf(floats([1e-3, 0.999])))) or float(np.ptp(knots))
        return refined(self.sf, knots, _PRECISION * size)

    @cached_property
    def _atom_values(self) -> Floats:
        pairs = zip(self._parts, self._rests, strict=True)
        sums = [np.add.outer(part.shifts, rests.atoms().values).ravel() for part, rests in pairs]
        return np.unique(np.concatenate(sums))

    def atoms(self, low: float = -np.inf, high: float = np.inf) -> Atoms:
        values = self._atom_values
        masses = self.sf(_just_below(values)) - self.sf(values)
        return Atoms(values[masses > EPSILON], masses[masses > EPSILON])

    def far_tail(self, x: Floats) -> Floats:
        return self._whole.far_tail(x)

    @property
    def support(self) -> tuple[float, float]:
        return self._whole.support

    @property
    def tail_index(self) -> float:
        return float(self._whole.tail_index)

    @property
    def moments(self) -> Moments:
        return self._whole.moments


def _just_below(x: Floats) -> Floats:
    return floats(x - _JUST_BELOW * np.abs(x) - 1e-300)
