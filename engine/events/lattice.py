"""A year's total that no one transform holds: listed where it is certain, and else on lattices.

The likelier years in which every payment is certain are listed, so their totals stay exact atoms.
In the other years each payment is split between its two neighbours on a lattice so as to keep its
mean, and the year is summed by FFT. No payment is negative, so a lattice needs nothing beyond its
own span. Spans therefore fall by fours, and each amount is read on the least that holds it.

Splitting errs by the square of the step, so a run at half the fineness removes most of that error
(Richardson's extrapolation). The same result from runs half as fine again shows what is left.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from engine.arrays import Floats, floats
from engine.caching import cached_property
from engine.distributions.base import Atoms, Distribution, Peak
from engine.distributions.discrete import Discrete
from engine.distributions.moments import Moments

RATIO = 4
READ = 0.93
"""The share of its span to which a lattice is read: clear of its edge, and at no round amount."""
_LEAST_SPAN, _SMALL_SPAN = 2.0**-10, 2.0**-4
"""As shares of a usual year's loss: the last span, and those that get a quarter of the cells."""
_MOST_SPANS = 16
UNLISTED = 1e-12
"""If the years that are not listed are rarer than this, they get no lattice."""
_NOISE = 1e-11
"""What the rounding of an FFT, once undamped, leaves in a tail probability."""
_NEIGHBOURHOOD = 1 / 32
"""Of a lattice's cells. Two runs may cross by chance, so their gap is the widest among so many."""
_MOST_RESCALING = 1e-3
"""A larger gap from the exact mean is the rounding of that mean, beside a very rare remainder."""
_MOST_SPREAD = 0.03
"""Of the variance. Extrapolation leaves about its square, which is a simulation's error."""
_SPIKE = 4.0
"""A cell with this many times the probability of those three away holds a smeared atom."""

_UNKNOWN = Moments(np.nan, np.nan, np.nan)

Tails = Mapping[float, Floats]
"""For each span, as [rows, cells], what lies above the middle of each cell. The first row is
probability, and each other is a line's mean loss."""


class Reading(NamedTuple):
    """How a total is to be read."""

    fineness: float = 1.0
    """Multiplies the cells of every lattice, and the points of every uncertain loss."""
    is_coarse: bool = False
    """Whether it is the worse reading that shows the error."""
    sign: float = 0.0
    """The direction in which the gap between the two is added to every tail."""
    is_alone: bool = False
    """Whether it is read directly, and not by a transform that takes its mean as given."""


class Listed(NamedTuple):
    """Some years' totals. `weights` has the rows of `Tails`."""

    totals: Floats
    weights: Floats


class Total(ABC):
    """Of some copies of the lines of a catalogue."""

    lines: list[int]

    def __init__(self) -> None:
        self._tails: dict[tuple[float, bool], Tails] = {}
        self._read: dict[tuple[Reading, bool], list[Distribution]] = {}

    @abstractmethod
    def listed(self, by_line: bool) -> Listed: ...

    @abstractmethod
    def remainder(self, fineness: float, by_line: bool) -> Tails:
        """Of the years that are not listed."""

    @abstractmethod
    def seconds(self, fineness: float) -> float:
        """Roughly what its lattices take, on one core."""

    @property
    @abstractmethod
    def obstacle(self) -> str | None:
        """Why it cannot be worked well, if it cannot."""

    @property
    @abstractmethod
    def ceiling(self) -> float:
        """An amount that it never passes."""

    @cached_property
    def _listed(self) -> Listed:
        return self.listed(by_line=False)

    @cached_property
    def _listed_by_line(self) -> Listed:
        return self.listed(by_line=True)

    @cached_property
    def unlisted(self) -> float:
        """The probability of the years that are not listed."""
        return max(1 - float(self._listed.weights[0].sum()), 0.0)

    @property
    def has_lattice(self) -> bool:
        return self.unlisted > UNLISTED

    @property
    def has_been_read(self) -> bool:
        """Whether any lattice of it has been worked."""
        return bool(self._tails)

    def distribution(self, reading: Reading, known: Moments) -> Distribution:
        """`known` has its exact mean, and `nan` for a moment that has no formula."""
        if (key := (reading, False)) not in self._read:
            totals, (masses,) = self._listed
            if self.has_lattice:
                curve = partial(self._curve, reading, False, 0)
                latticed = Latticed(self, Atoms(totals, masses), curve, known, not reading.is_alone)
                if reading.sign:
                    latticed.unpushed = self.distribution(reading._replace(sign=0.0), known)
                total: Distribution = latticed
            elif reading.is_coarse and self.ceiling == np.inf:
                far = np.append(totals, 2 * totals.max()), np.append(masses, self.unlisted + 1e-15)
                total = Discrete(*far)
            else:
                total = Discrete(totals, masses)
            self._read[key] = [total]
        return self._read[key][0]

    def weighted(self, reading: Reading, means: Floats) -> list[Distribution]:
        """For each line, with its mean: the total's distribution when weighted by its loss."""
        if (key := (reading, True)) not in self._read:
            totals, weights = self._listed_by_line
            self._read[key] = [
                Latticed(
                    self,
                    Atoms(totals, weights[row] / mean),
                    partial(self._curve, reading, True, row, mean),
                )
                if self.has_lattice and mean > 0
                else Discrete(totals, weights[row] if weights[row].any() else np.ones(len(totals)))
                for row, mean in enumerate(means.tolist(), 1)
            ]
        return self._read[key]

    def _curve(self, reading: Reading, by_line: bool, row: int, mass: float = 1.0) -> "_Curve":
        def run(share: float) -> dict[float, Floats]:
            if (key := (share * reading.fineness, by_line)) not in self._tails:
                self._tails[key] = self.remainder(*key)
            return {span: own[row] / mass for span, own in self._tails[key].items()}

        if reading.is_coarse:
            return _Curve(_extrapolated(run(1 / 2), run(1 / 4)))
        fine = _Curve(_extrapolated(run(1), run(1 / 2)))
        if not reading.sign:
            return fine
        return fine.pushed(_Curve(_extrapolated(run(1 / 2), run(1 / 4))), reading.sign)


def spans_between(usual: float, top: float, unit: float = 1.0) -> dict[float, float]:
    """Rising spans, each a power of four times the unit, with the share of the cells each gets."""
    last = int(np.ceil(np.log(top / READ / unit) / np.log(RATIO)))
    first = int(np.floor(np.log(_LEAST_SPAN * usual / unit) / np.log(RATIO)))
    spans = unit * float(RATIO) ** np.arange(np.clip(first, last - _MOST_SPANS, last), last + 1)
    return {span: 1 / 4 if span < _SMALL_SPAN * usual else 1.0 for span in spans.tolist()}


def is_resolved(rates: Floats, losses: Floats, step: float, variance: float) -> bool:
    """Whether splitting these losses adds little to the total's variance. With hundreds of them in
    a year it does not, since each is then far smaller than a step."""
    return bool(step * (rates @ np.minimum(losses, step / 4)) <= _MOST_SPREAD * variance)


def split(
    places: Sequence[Floats], weights: Floats, shape: Sequence[int], rows: Any = 0, count: int = 1
) -> Floats:
    """Weights laid on `count` lattices, each split between the neighbours of its place on every
    axis. Places are in steps, and what lies beyond the lattice is lost."""
    corners = [(rows, weights)]
    for own, size in zip(places, shape, strict=True):
        below = (own := np.minimum(own, size)).astype(np.int64)
        upper = own - below
        corners = [
            corner
            for cell, weight in ((cell * (size + 2) + below, weight) for cell, weight in corners)
            for corner in ((cell, weight * (1 - upper)), (cell + 1, weight * upper))
        ]
    padded = count, *(size + 2 for size in shape)
    laid = sum(np.bincount(cell, weight, int(np.prod(padded))) for cell, weight in corners)
    return floats(laid).reshape(padded)[:, *map(slice, shape)]


def _extrapolated(
    fine: Mapping[float, Floats], coarse: Mapping[float, Floats]
) -> dict[float, Floats]:
    """Beside a jump the error is not a square of the step, so a median keeps it out."""
    better = {}
    for span, own in fine.items():
        padded = np.pad(own, 1, "edge")
        between = (9 * (own[::2] + own[1::2]) - padded[:-2:2] - padded[3::2]) / 16
        errors = np.median(_about((between - coarse[span]) / 3, 2), axis=1)
        better[span] = own + np.interp(np.arange(len(own)), np.arange(0.5, len(own), 2), errors)
    return better


def _about(values: Floats, reach: int) -> Floats:
    return sliding_window_view(np.pad(values, reach, "edge"), 2 * reach + 1)


class _Curve:
    """A falling tail through the lattices' points, by a cubic that keeps their shape and area."""

    def __init__(self, tails: Mapping[float, Floats]) -> None:
        from scipy.interpolate import PchipInterpolator  # slow to import

        points, heights, start = [floats([0.0])], list[Floats](), 0.0
        for span, own in sorted(tails.items()):
            x = floats((np.arange(len(own)) + 0.5) * (span / len(own)))
            is_read = (x > start) & (x < READ * span)
            points, heights = [*points, x[is_read]], [*heights, own[is_read]]
            start = float(points[-1][-1]) + span / len(own)
        self._reach = int(_NEIGHBOURHOOD * max(map(len, tails.values())) / 2) + 1
        falling = np.minimum.accumulate(np.concatenate([heights[0][:1], *heights]))
        falling = np.append(falling[:-1], 0.0).clip(0, 1)
        size = np.count_nonzero(falling > _NOISE / 100) + 1
        self.x, self.heights = np.concatenate(points)[: max(size, 2)], falling[: max(size, 2)]
        self.heights[-1] = 0.0
        self._cubic = PchipInterpolator
        self._area: Callable[[Floats], Floats] | None = None

    @cached_property
    def _spline(self) -> Any:
        return self._cubic(self.x, self.heights)

    @cached_property
    def _integral(self) -> Any:
        return self._spline.antiderivative()

    def __call__(self, x: Floats) -> Floats:
        return floats(self._spline(x.clip(0, self.x[-1])).clip(min=0) * (x < self.x[-1]))

    def area_above(self, x: Floats) -> Floats:
        if self._area is not None:
            return self._area(x)
        return floats(self._integral(self.x[-1]) - self._integral(x.clip(0, self.x[-1])))

    def pushed(self, other: "_Curve", sign: float) -> "_Curve":
        """By its gap from the other, but no farther than a cell: the other itself shows more."""

        def gaps(own: Floats, others: Floats) -> Floats:
            return floats(_about(np.abs(own - others), self._reach).max(axis=1))

        x, pushed = self.x, copy(self)
        pushed.__dict__.pop("_spline", None)
        before, _, after = _about(self.heights, 1).T
        heights = (self.heights + sign * gaps(self.heights, other(x))).clip(after, before)
        pushed.heights = np.minimum.accumulate((heights + sign * _NOISE).clip(0, 1) * (x < x[-1]))
        more = sign * gaps(self.area_above(x), other.area_above(x))
        pushed._area = lambda at: np.maximum(self.area_above(at) + np.interp(at, x, more), 0.0)
        return pushed


class Latticed(Distribution):
    """Listed atoms, and a curve for the rest. Whatever the two leave is at 0.

    If it `is_stretched`, the curve is widened until its area gives the `known` mean.
    """

    def __init__(
        self,
        total: Total,
        masses: Atoms,
        curve: Callable[[], _Curve],
        known: Moments = _UNKNOWN,
        is_stretched: bool = False,
    ) -> None:
        """The curve is worked only once it is read."""
        self.total, self._worked, self._known = total, curve, known
        self._is_stretched = is_stretched
        self.unpushed: Distribution | None = None
        """Gives the moments of a curve that is pushed, whose gaps would add up in them."""
        values, own = (x[(masses.values > 0) & (masses.masses > 0)] for x in masses)
        self._mass, self._mean = float(own.sum()), float(values @ own)
        self._paid = Discrete(values, own) if self._mass else Discrete([0.0])

    @cached_property
    def _curve(self) -> _Curve:
        return self._worked()

    @cached_property
    def _stretch(self) -> float:
        if not self._is_stretched or not (area := float(self._curve.area_above(floats(0.0)))):
            return 1.0
        return 1 + float(
            np.clip((self._known.mean - self._mean) / area - 1, -_MOST_RESCALING, _MOST_RESCALING)
        )

    def sf(self, x: ArrayLike) -> Floats:
        x = floats(x)
        sf = self._mass * self._paid.sf(x) + self._curve(x / self._stretch)
        return np.where(x < 0, 1.0, np.minimum(sf, 1.0))

    def excess_mean(self, x: ArrayLike) -> Floats:
        x = floats(x)
        held = np.maximum(x, 0.0)
        rest = self._stretch * self._curve.area_above(held / self._stretch)
        return floats(self._mass * self._paid.excess_mean(held) + rest + (held - x))

    def limited_mean(self, x: ArrayLike) -> Floats:
        return np.minimum(self.moments.mean - self.excess_mean(x), x)

    def knots(self, low: float = -np.inf, high: float = np.inf) -> Floats:
        return self._knots

    @cached_property
    def _knots(self) -> Floats:
        return np.union1d(self._stretch * self._curve.x, self._paid.knots())

    def atoms(self, low: float = -np.inf, high: float = np.inf) -> Atoms:
        values, masses = self._paid.atoms()
        values, masses = np.append(0.0, values), np.append(1 - self.sf(0.0), self._mass * masses)
        return Atoms(values[masses > 0], masses[masses > 0])

    @cached_property
    def moments(self) -> Moments:
        known = floats(self._known)
        if np.isnan(known).any():
            known = np.where(np.isnan(known), floats(self.clipped_moments(-np.inf, np.inf)), known)
        return Moments(*known.tolist())

    def clipped_moments(self, low: float, high: float, less: float = 0.0) -> Moments:
        return Distribution.clipped_moments(self.unpushed or self, low, high, less)

    @cached_property
    def peaks(self) -> tuple[Peak, ...]:
        x, masses = self._stretch * self._curve.x, -np.diff(self._curve.heights)
        flanks = _about(densities := masses / np.diff(x), 3)[:, [0, -1]].max(axis=1)
        spikes = masses * (densities > _SPIKE * flanks)
        cell = int(spikes.argmax())
        return (Peak(spikes.sum(), x[cell + 1], x[cell + 1] - x[cell]),) * bool(spikes.any())

    def noise(self, x: Floats) -> Floats:
        return np.full_like(x, _NOISE)

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, self.total.ceiling
