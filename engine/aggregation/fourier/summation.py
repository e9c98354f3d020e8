"""A window's Fourier series, summed on an even grid by an inverse FFT.

Integrating divides a Laplace transform by s. So with filter weights h_k, the trapezoidal rule gives
the m-th integral of the cdf, of a measure with transform phi, as

    F_m(y) + exp(-A) F_m(y + L) + ... = sum over k of h_k exp(s_k y) phi(s_k) / (s_k^(m+1) L).

The survival function's integral is mass * y^m / m! less F_m(y). The aliased F_m(y + L) is known but
for the tail beyond L / 2, and is taken off. So aliasing leaves exp(-A) times a tail probability,
and not exp(-A) itself. A `Doubt` adds that, and the other errors of the sum, with its sign.
"""

from math import ceil, factorial, isqrt
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft

from engine.aggregation.fourier.contour import DAMPING
from engine.aggregation.fourier.doubt import SHIFT_AT_A_POINT, Doubt
from engine.aggregation.fourier.filters import exponential_filter, gaussian_filter
from engine.aggregation.fourier.low_rank import LowRank, in_full, products
from engine.aggregation.fourier.window import Filter, Window
from engine.arrays import EPSILON, Complexes, Floats, Integers, complexes, floats
from engine.caching import kept_if_short

ALIASED = np.exp(-DAMPING)
"""The weight with which the next period wraps round."""
MARGIN = 8
"""Points of the grid beyond each end of the half period: room for an interpolation stencil."""
_POINTS_A_TERM, _POINTS_A_PLAIN_TERM = 4, 8
"""Of the grid. A plain series has no filter to empty its shortest waves, so it gets more points."""
_FEW_TERMS = 2**15
"""In all the rows. With more, the finer grid would take too long."""
_MANY_ROWS, _MOST_CELLS = 48, 320
"""With fewer rows, or more cells in all, inverse FFTs are quicker than summing each cell."""
_LEAST_PLAIN_BAND = 0.75
"""A plain series is known to be negligible only in its top quarter, so no more is ever dropped."""
_MEAN_ROUNDING = 2e-14
"""How far, relatively, the mean in a transform may lie from the exact one. By trial."""
_TINY = 1e-300
"""Keeps 0 / 0 from a row with no mass."""


class _Terms(NamedTuple):
    """Some of a series: each row's terms are `transform` times `weights` (1 + phase `moved`)."""

    transform: Complexes | LowRank
    weights: Complexes | Floats
    moved: Complexes | None


class _Table(NamedTuple):
    """Of an integral, at some consecutive points of the grid."""

    cells: range
    values: Floats
    at_half: Floats
    """At half the period, [rows, 1]."""
    at_end: Floats
    """At the last point of the whole grid."""

    def on(self, cells: range) -> Floats:
        return self.values[:, cells.start - self.cells.start : cells.stop - self.cells.start]


class PartialSums:
    """The series' share of the survival function (order 0) and its integrals, in some rows.

    An inverse FFT fills the grid for each row. But a thousand variants of one book have their
    quantiles within a few cells of one another. So for many rows only the cells that are asked for
    are summed, by one matrix product: the same figures, sooner.
    """

    def __init__(self, window: Window, rows: slice, doubt: Doubt) -> None:
        self.window, self.plan, self.rows, self.doubt = window, window.plan, rows, doubt
        self.count = len(window.mass[rows])
        is_roomy = self.plan.is_smooth and self.count * self.plan.terms < _FEW_TERMS
        self.size = self.plan.terms * (_POINTS_A_PLAIN_TERM if is_roomy else _POINTS_A_TERM)
        self.known: dict[int, _Table] = {}
        self.grid = range(-MARGIN, self.size // 2 + MARGIN + 1)
        self.cells_left = _MOST_CELLS * (self.count >= _MANY_ROWS)

    def table(self, order: int, cells: range) -> _Table:
        """The series' share of the integral, on these cells at least."""
        known = self.known.get(order)
        if known is None or (
            known.cells is not self.grid
            and (cells.start < known.cells.start or cells.stop > known.cells.stop)
        ):
            self.cells_left = max(self.cells_left - len(cells), 0)
            known = self.known[order] = self.tabulated(
                order, cells if self.cells_left else self.grid
            )
        return known

    def tabulated(self, order: int, cells: range) -> _Table:
        """Sum the series on some cells, undamp it, take off the aliasing, and add any errors."""
        contour, length, size = self.window.contour, self.plan.length, self.size
        mass, terms = self._filtered(order)
        if cells is self.grid:
            (shares, undamped), half = _whole_grid(size), slice(-MARGIN - 1, -MARGIN)
            table = self._by_fft(terms)
        else:
            points, half = np.array([*cells, size // 2, self.grid[-1]]), slice(-2, -1)
            shares, undamped = _undamping(points, size)
            table = self._by_product(terms, points)
        table *= undamped * (-size / length)
        if order:
            y = shares * length
            table += mass * ((y**order + ALIASED * (y + length) ** order) / factorial(order))
            slope = self.table(1, cells).at_half if order == 2 else 0.0
            table -= ALIASED * (table[:, half] + slope * (y + length / 2))
        elif not self.plan.is_anchored:
            table += mass * (1 + ALIASED)
        found = _Table(cells, table, table[:, half], table[:, -1:])
        if sign := self.doubt.sign:
            sf = self.table(0, cells) if order else found
            if self.plan.scatter and order < 2:
                table[:, : len(cells)] += self._roughness(sf.on(cells)[:, : len(cells)], order)
            unseen = sign * ALIASED * length**order * np.abs(sf.at_end)
            if order == 1:
                unseen += sign * _MEAN_ROUNDING * abs(self.plan.origin)
            table += sign / contour.damping**order * self.window.noise[self.rows] * undamped
            table += unseen
        return found

    def _by_fft(self, terms: list[_Terms]) -> Floats:
        """The damped series on the whole grid."""
        total = np.zeros((self.count, self.size // 2 + 1), complex)
        for transform, weights, moved in terms:
            if moved is not None:
                weights = weights + self.window.phases[self.rows] * (weights * moved)
            total[:, : transform.shape[1]] += in_full(transform) * weights
        series = irfft(total)
        return np.concatenate([series[:, -MARGIN:], series[:, : self.grid.stop]], axis=1)

    def _by_product(self, terms: list[_Terms], points: Integers) -> Floats:
        """The same at some points of it. Re(a b) is the real product of a with b's conjugate."""
        total = np.zeros((len(points), self.count))
        waves = _waves(points, self.plan.terms, self.size)
        for transform, weights, moved in terms:
            basis = waves[:, : transform.shape[1]] * weights.conj()
            total += products(transform, basis)
            if moved is not None:
                basis *= moved.conj()
                total += self.window.phases[self.rows, 0] * products(transform, basis)
        return total.T.copy()

    def _roughness(self, sf: Floats, order: int) -> Floats:
        """What the random walk of scattered atoms about their series may add to an integral.

        An atom of the total is a large loss plus the rest, which smooths it by the transform's
        height. In the lower tail the rest is small, and smooths it less.
        """
        assert self.plan.scatter is not None
        mass, top = self.window.mass[self.rows], self.window.contour.s[-1].imag
        unsmoothed = self.plan.scatter.height * mass
        share = unsmoothed / np.maximum(mass - sf, unsmoothed + _TINY)
        share *= np.abs(np.gradient(sf, self.plan.length / self.size, axis=1))
        shift = self.doubt.sign * SHIFT_AT_A_POINT / top ** (order + 1)
        return floats(share * (shift * self.window.phases[self.rows]))

    def _filtered(self, order: int) -> tuple[Floats | float, list[_Terms]]:
        """The mass that no anchor has taken out, and the integral's terms with their filter.

        The filters are the same in every row, so the window keeps them if it has others to read.
        """
        window, key = self.window, (order, self.doubt)
        filters = window.filters.get(key) or self._filters(order)
        if self.count < len(window.mass):
            window.filters[key] = filters
        parts = [part for part in (window.continuous, window.blurred) if part]
        found = [
            _Terms(part.transform[self.rows, : len(weights)], weights, moved)
            for part, (weights, moved) in zip(parts, filters, strict=True)
        ]
        return 0 if self.plan.is_anchored else sum(x.mass[self.rows] for x in parts), found

    def _filters(self, order: int) -> list[Filter]:
        """Of the continuous part and of the blurred one, whichever there are.

        Among many atoms the term for half a step is random, and might cancel their shift, so only
        the perturbation that pushes upwards has it.
        """
        window, plan, doubt, s = self.window, self.plan, self.doubt, self.window.contour.s
        found = []
        divisor = s ** (order + 1) if order else s
        if window.continuous is not None:
            terms = plan.continuous_terms
            weights: Complexes | float = 1.0
            if plan.is_smooth:
                terms = ceil(terms * max(doubt.bandwidth, _LEAST_PLAIN_BAND))
            else:
                half_a_step = 0.0 if plan.scatter and doubt.sign < 0 else doubt.half_a_step
                weights = exponential_filter(terms, doubt.bandwidth, half_a_step)
            ripple = plan.scatter.bend * s[-1].imag if order and plan.scatter else plan.ripple
            found.append((weights / divisor[:terms], self._moved(ripple, order, terms)))
        if window.blurred is not None:
            blur = gaussian_filter(s, doubt.bandwidth, max(doubt.sign, 0))
            found.append((blur / divisor, self._moved(doubt.shift / s[-1].imag, order, plan.terms)))
        return found

    def _moved(self, ripple: float, order: int, terms: int) -> Complexes | None:
        """What unseen oscillations may do: shift the cdf, and bend its integral slightly."""
        if not (self.doubt.sign and ripple > EPSILON * self.plan.length and order < 2):
            return None
        s, top = self.window.contour.s[:terms], self.window.contour.s[-1].imag
        return complexes(self.doubt.sign * ripple * s * (s / top if order else -1))


def _undamping(points: Integers, size: int) -> tuple[Floats, Floats]:
    """Some points of a grid as shares of its period, and exp(damping y) at each."""
    shares = points / size
    return shares, np.exp(DAMPING * shares)


@kept_if_short
def _whole_grid(size: int) -> tuple[Floats, Floats]:
    return _undamping(np.arange(-MARGIN, size // 2 + MARGIN + 1), size)


def _waves(points: Integers, terms: int, size: int) -> Complexes:
    """The conjugate weight of each term at some points of an inverse real FFT, [points, terms].

    Each is the product of two from short tables, since exponentials would take most of the time.
    """
    steps = np.arange(isqrt(terms) + 1)
    fine, coarse = (
        np.exp(np.outer(points, steps * stride) % size * (-2j * np.pi / size))
        for stride in (1, len(steps))
    )
    waves = (coarse[..., None] * (fine * (2 / size))[:, None]).reshape(len(points), -1)[:, :terms]
    waves[:, 0] /= 2
    return complexes(waves)
