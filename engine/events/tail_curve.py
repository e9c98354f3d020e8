"""A distribution that is read from the tails of several lattices, each four times the last.

A tail S read with step h errs by about c h^2, so S(h) + (S(h) - S(2h)) / 3 is free of that term
(Richardson's extrapolation). A monotone cubic, SciPy's PCHIP, joins the points.
"""

from collections.abc import Callable, Mapping
from copy import copy
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from engine.arrays import Floats, floats
from engine.caching import cached_property
from engine.distributions.base import Atoms, Distribution, Peak
from engine.distributions.discrete import Discrete
from engine.distributions.moments import Moments

if TYPE_CHECKING:
    from engine.events.lattice import Reading, Total

READ = 0.93
"""The share of its span to which a lattice is read: clear of its edge, and at no round amount."""
_NOISE = 1e-11
"""What the rounding of an FFT, once undamped, leaves in a tail probability."""
_NEIGHBOURHOOD = 1 / 32
"""Of a lattice's cells. Two runs may cross by chance, so their gap is the widest among so many."""
_MOST_RESCALING = 1e-3
"""A larger gap from the exact mean is the rounding of that mean, beside a very rare remainder."""
_SPIKE = 4.0
"""A cell with this many times the probability of those three away holds a smeared atom."""
_UNKNOWN = Moments(np.nan, np.nan, np.nan)
_SPENT = _NOISE / 100
"""The curve ends where its tail is this far within the noise."""


def extrapolated(
    fine: Mapping[float, Floats], coarse: Mapping[float, Floats]
) -> dict[float, Floats]:
    """The fine tail at the coarse points is a cubic's midpoint, (-1, 9, 9, -1) / 16. Beside a jump
    the error is not a square of the step, so a median of five keeps it out."""
    better = {}
    for span, own in fine.items():
        padded = np.pad(own, 1, "edge")
        between = (9 * (own[::2] + own[1::2]) - padded[:-2:2] - padded[3::2]) / 16
        errors = np.median(_about((between - coarse[span]) / 3, 2), axis=1)
        better[span] = own + np.interp(np.arange(len(own)), np.arange(0.5, len(own), 2), errors)
    return better


def _about(values: Floats, reach: int) -> Floats:
    return sliding_window_view(np.pad(values, reach, "edge"), 2 * reach + 1)


class Curve:
    """A falling tail through the lattices' points, by a cubic that keeps their shape and area."""

    def __init__(self, tails: Mapping[float, Floats]) -> None:
        """Each span gives the points between the end of the last and its own."""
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
        size = np.count_nonzero(falling > _SPENT) + 1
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

    def pushed(self, *rivals: tuple["Curve | Mended", float]) -> "Curve":
        """By its gap from each rival times that one's weight, but no farther than a cell: the
        rival itself shows more. The first weight gives the direction of the noise."""

        def gaps(own: Floats, others: Floats) -> Floats:
            return floats(_about(np.abs(own - others), self._reach).max(axis=1))

        x, pushed = self.x, copy(self)
        pushed.__dict__.pop("_spline", None)
        before, _, after = _about(self.heights, 1).T
        push = sum(weight * gaps(self.heights, own(x)) for own, weight in rivals)
        heights = (self.heights + push).clip(after, before) + np.sign(rivals[0][1]) * _NOISE
        pushed.heights = np.minimum.accumulate(heights.clip(0, 1) * (x < x[-1]))
        more = sum(weight * gaps(self.area_above(x), own.area_above(x)) for own, weight in rivals)
        pushed._area = lambda at: np.maximum(self.area_above(at) + np.interp(at, x, more), 0.0)
        return pushed


class Mended(NamedTuple):
    """A variant's coarse curve, less what its book's coarse curve has over its fine one."""

    own: Curve
    fine: Curve
    coarse: Curve

    def __call__(self, x: Floats) -> Floats:
        return self.own(x) + self.fine(x) - self.coarse(x)

    def area_above(self, x: Floats) -> Floats:
        return self.own.area_above(x) + self.fine.area_above(x) - self.coarse.area_above(x)


class Latticed(Distribution):
    """Listed atoms, and a curve for the rest. Whatever the two leave is at 0.

    If it `is_stretched`, the curve is widened until its area gives the `known` mean.
    """

    reading: "Reading"
    """With which its `total` gave it as its own distribution."""

    def __init__(
        self,
        total: "Total",
        masses: Atoms,
        curve: Callable[[], Curve],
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
    def _curve(self) -> Curve:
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
