"""One loss on a grid of span h, with its mean kept.

A loss of (j + f) h goes to the point j with probability 1 - f, and to j + 1 with probability f. So
it passes the point j with probability a_j, the mean of its survival function over the cell that
starts there, and with z = exp(-s h) its transform less 1 is (z - 1) times the sum of a_j z^j.

Dispersal adds a noise of mean zero, and dispersing again to span 2 h at least doubles its variance.
So a convex figure errs upwards, at worst as the noise's deviation. That is by at most
1 / (sqrt(2) - 1) = 2.41 times what the coarser grid adds to it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy.fft import rfft

from engine.aggregation.fourier.contour import DAMPING, Contour, Warp
from engine.arrays import Complexes, Floats, complexes, floats
from engine.caching import cached_property
from engine.distributions.base import Distribution
from engine.distributions.quadrature import OFFSETS, SHARES, gauss, subdivided
from engine.workers import checkpoint

_PARTS = 4
"""A panel that eight nodes integrate is cut into so many for them to interpolate it to 1e-11."""
_PAST_HALF = 16
"""Cells kept beyond the half of the period that is read, for the neighbours of its last points."""
_LARGEST_KEPT, _MOST_KEPT = 2**15, 2**22
"""Points of one transform that is kept, and of them all: 50 MB."""
_TO_POLYNOMIAL = np.linalg.inv(np.vander(2 * OFFSETS - 1, increasing=True)).T
"""From a function at a panel's nodes to the polynomial through them, on [-1, 1]."""
_TO_INTEGRAL = polynomial.polyint(_TO_POLYNOMIAL, lbnd=-1, scl=0.5, axis=1)
"""From a function at a panel's nodes to the polynomial, on [-1, 1], of its integral so far."""


class Curve(NamedTuple):
    """A function of the amount, by its values at the Gauss nodes between knots from 0."""

    knots: Floats
    values: Floats

    @classmethod
    def survival(cls, loss: Distribution, parts: int = _PARTS) -> "Curve":
        knots = np.union1d(0.0, subdivided(loss.panels.knots, parts).clip(min=0))
        return cls(knots, loss.sf(gauss(knots[:-1], knots[1:])[0]))

    def warped(self, loss: Distribution, warp: Warp) -> list["Curve"]:
        """This survival function given each node of a factor."""
        nodes = gauss(self.knots[:-1], self.knots[1:])[0]
        given = warp.sf(loss, nodes.ravel(), self.values.ravel())
        return [Curve(self.knots, values.reshape(nodes.shape)) for values in given]

    @property
    def area(self) -> float:
        return float(self.values @ SHARES @ np.diff(self.knots))

    def weighted(self) -> "Curve":
        """E[X; X > y] = y P(X > y) plus the integral of the survival function from y."""
        widths = np.diff(self.knots)[:, None]
        powers = np.vander(2 * OFFSETS - 1, len(OFFSETS) + 1, increasing=True)
        so_far = self.values @ _TO_INTEGRAL @ powers.T
        from_start = np.cumsum((self.values @ SHARES * widths[:, 0])[::-1])[::-1, None]
        nodes = gauss(self.knots[:-1], self.knots[1:])[0]
        return Curve(self.knots, nodes * self.values + from_start - so_far * widths)

    def cell_means(self, span: float, most: int) -> Floats:
        """Each integral starts afresh at a knot, so that a far tail keeps its digits."""
        cells = int(min(np.ceil(self.knots[-1] / span), most))
        points, widths = np.arange(cells + 1) * span, np.diff(self.knots)
        firsts = points.searchsorted(self.knots)
        counts = np.diff(firsts)
        t = points[: firsts[-1]] - np.repeat(self.knots[:-1], counts)
        t = t * np.repeat(2 / widths, counts) - 1
        so_far = np.zeros(cells + 1)
        inside = so_far[: len(t)]
        for coefficients in (self.values @ _TO_INTEGRAL * widths[:, None]).T[::-1]:
            inside *= t
            inside += np.repeat(coefficients, counts)
        ended = np.bincount(firsts[1:] - 1, self.values @ SHARES * widths, cells + 1)
        return floats((np.diff(so_far) + ended[:cells]) / span)


@dataclass
class Kept:
    """What one book's grids have worked out of its losses, for its rivals and its Euler shares."""

    curves: dict[tuple[Distribution, int], Curve] = field(default_factory=dict)
    """Survival functions, by their loss and the parts into which its panels are cut."""
    dispersed: dict[tuple[Distribution, float, int], tuple[Floats, Complexes]] = field(
        default_factory=dict
    )
    """A loss's tails at the points and its transform less 1, by the span and size of the grid."""
    room: int = _MOST_KEPT


class Grid(Contour):
    """The frequencies of `size` points a `span` apart, on which transforms are of dispersed losses.

    E[X exp(-s X)] weights a point by the true loss that went to it, or with `weighs_points` by the
    point's own amount.
    """

    def __init__(self, span: float, size: int, kept: Kept, weighs_points: bool = False) -> None:
        super().__init__(span * size, size // 2 + 1)
        self.span, self.size, self.cells = span, size, size // 2 + _PAST_HALF
        self._kept, self._weighs_points = kept, weighs_points

    @cached_property
    def z_less_one(self) -> Complexes:
        """From the sine of half the angle, since the cosine would lose the first terms' digits."""
        sine = np.sin(np.arange(self.terms) * (np.pi / self.size))
        less = np.expm1(-DAMPING / self.size)
        return complexes(less - (2 + 2 * less) * sine * (sine + 1j * sine[::-1]))

    @cached_property
    def damped(self) -> Floats:
        return floats(np.exp(np.arange(self.cells) * (-DAMPING / self.size)))

    def start(self, floor: float) -> float:
        return 0.0

    def less_one(self, loss: Distribution, origin: float, warp: Warp | None = None) -> Complexes:
        return self._dispersed(loss, warp)[1]

    def _dispersed(self, loss: Distribution, warp: Warp | None) -> tuple[Floats, Complexes]:
        """Its tails at the points and its transform less 1, kept while there is room."""
        key, kept = (loss, self.span, self.size), self._kept.dispersed
        if warp is None and key in kept:
            return kept[key]
        found = (tails := self._tails(loss, warp)), self._from_tails(tails)
        if warp is None and self.size <= min(_LARGEST_KEPT, self._kept.room):
            kept[key] = found
            self._kept.room -= self.size
        return found

    def claims_less_one(self, payments: Sequence[Distribution]) -> Complexes:
        result = np.empty((len(payments), self.terms), complex)
        for row, payment in enumerate(payments):
            checkpoint()
            result[row] = self.less_one(payment, 0.0)
        return result

    def size_biased(self, loss: Distribution, origin: float, warp: Warp | None = None) -> Complexes:
        """E[X exp(-s X)]: the mean, plus (z - 1) times the sum of E[X; X passes point j] z^j."""
        if self._weighs_points:
            tails = self._dispersed(loss, warp)[0] * self.span
            beyond = np.cumsum(tails[..., ::-1], axis=-1)[..., ::-1]
            weighted, means = np.arange(tails.shape[-1]) * tails + beyond, beyond[..., :1]
        elif loss.is_discrete:
            return super().size_biased(loss, origin, warp)
        else:
            weighted = self._of_curve(loss, warp, lambda curve: self._cell_means(curve.weighted()))
            means = self._of_curve(loss, warp, lambda curve: floats([curve.area]))
        return complexes(self._from_tails(weighted) + means)

    def atoms_less_one(self, values: Floats, masses: Floats) -> Complexes:
        return self._from_tails(np.apply_along_axis(partial(self._atom_tails, values), -1, masses))

    def _of_curve(
        self, loss: Distribution, warp: Warp | None, figure: Callable[[Curve], Floats]
    ) -> Floats:
        """Of the loss's survival function, or of that at each node."""
        if (key := (loss, _PARTS * (warp.parts if warp else 1))) not in self._kept.curves:
            self._kept.curves[key] = Curve.survival(*key)
        curve = self._kept.curves[key]
        return floats([*map(figure, curve.warped(loss, warp))]) if warp else figure(curve)

    def _cell_means(self, curve: Curve) -> Floats:
        return curve.cell_means(self.span, self.cells)

    def _tails(self, loss: Distribution, warp: Warp | None) -> Floats:
        if not loss.is_discrete:
            return self._of_curve(loss, warp, self._cell_means)
        values, masses = self.atoms(loss, 0.0, warp)
        return np.apply_along_axis(partial(self._atom_tails, values), -1, masses)

    def _atom_tails(self, values: Floats, masses: Floats) -> Floats:
        shares, cells = np.modf(np.clip(values / self.span, 0, self.cells))
        own = np.bincount(cells.astype(np.intp), masses)
        tails = np.bincount(cells.astype(np.intp), masses * shares)
        tails[:-1] += np.cumsum(own[:0:-1])[::-1]
        return floats(tails[: self.cells])

    def _from_tails(self, tails: Floats) -> Complexes:
        """A loss that passes the last cell is held there, since it is out of sight in any case."""
        transform = rfft(tails * self.damped[: tails.shape[-1]], self.size)
        transform *= self.z_less_one
        return complexes(transform)
