"""A non-uniform FFT by Taylor series: the sum of weight * exp(-s point) at every s of a contour.

A point t of a bin away from grid point j has exp(-i w (j + t)) = exp(-i w j) times the sum of
(-i w t)^r / r!. So each power r needs one discrete Fourier transform, of the bins' r-th moments.
"""

from collections.abc import Sequence
from itertools import pairwise
from math import factorial, prod

import numpy as np
from scipy.fft import rfft

from engine.aggregation.fourier.gridding import Gridding
from engine.arrays import Complexes, Flags, Floats, Integers, floats
from engine.caching import cached_property, kept_if_short

_ORDER = 12
"""With two bins to the shortest wave |w t| is at most pi / 2. The first power left out is then 5e-7
of the weights at the last frequency, and 1e-10 at half of it, above which little survives."""
_COEFFICIENTS = np.array([[(-1j) ** r / factorial(r)] for r in range(_ORDER)])
"""(-i)^r / r!."""
_VALUES_AT_ONCE = 2**21
"""Holds a temporary array to some tens of megabytes."""
_FEW_BINS = 24
"""On so few bins, and at least as many rows, a matrix product beats the FFTs. For speed."""
_MANY_ROWS = 8
"""So many rows on the same points repay a sparse matrix, and then take one FFT each. For speed."""
_FEW_POINTS = 2**12
"""So few are added up sooner one by one than run by run, and too few for that to lose digits."""


class ExponentialSums:
    """For s = damping + 2 pi i k / length, with k below `terms`. Points rise from 0."""

    def __init__(self, length: float, terms: int, damping: float) -> None:
        self.length, self.terms, self.damping = length, terms, damping
        self._bins = 2 * terms

    def __call__(self, points: Floats, weights: Floats, less_total: bool = False) -> Complexes:
        """A sum for each row of weights. `less_total` takes off that at frequency 0, exactly."""
        rows = weights.reshape(-1, len(points)) if len(points) else np.zeros((0, 0))
        result = np.zeros((*weights.shape[:-1], self.terms), complex)
        if not len(points):
            return result
        if len(rows) >= _MANY_ROWS and not less_total:
            return self.gridding.of_rows(points, np.exp(-self.damping * points), rows)
        nearest, offset = self._binned(points)
        term = rows * np.exp(-self.damping * points)
        batch = min(max(_VALUES_AT_ONCE // max(term.size, 2 * result.size), 1), _ORDER)
        for first in range(0, _ORDER, batch):
            powers = np.empty((min(batch, _ORDER - first), *term.shape))
            powers[0] = term
            for lower, higher in pairwise([*powers, term]):
                np.multiply(lower, offset, out=higher)
            grid = _by_bin(powers, nearest)
            if less_total and not first:
                grid[0, :, 0] = -grid[0, :, 1:].sum(axis=1)
            result += self._transformed(grid, first).reshape(result.shape)
        return result

    def of_each(self, points: Sequence[Floats], weights: Sequence[Floats]) -> Complexes:
        """A sum for each of several short sets of points, all worked together."""
        if len(points) == 1:
            return self(points[0], weights[0])[None]
        owners = np.repeat(np.arange(len(points)), [len(own) for own in points])
        return self.by_owner(owners, np.concatenate(points), np.concatenate(weights), len(points))

    def by_owner(self, owners: Integers, points: Floats, weights: Floats, rows: int) -> Complexes:
        """The same for sets that stand end to end, with the row of each point beside it."""
        nearest, offset = self._binned(points)
        width = int(nearest.max(initial=0)) + 1
        nearest += owners * width
        starts = np.flatnonzero(_is_new(nearest.ravel()))
        occupied = nearest.ravel()[starts]
        term, offset = (weights * np.exp(-self.damping * points)).ravel(), offset.ravel()
        grid = np.zeros((_ORDER, rows * width))
        for moments in grid if len(term) else ():
            moments[occupied] = np.add.reduceat(term, starts)
            term *= offset
        return self._transformed(grid.reshape(_ORDER, rows, width), 0)

    @cached_property
    def gridding(self) -> Gridding:
        return Gridding(self.length, self.terms)

    def _binned(self, points: Floats) -> tuple[Integers, Floats]:
        offset = points * (self._bins / self.length)
        nearest = np.rint(offset)
        return nearest.astype(np.int64), offset - nearest

    def _transformed(self, grid: Floats, first: int) -> Complexes:
        """From moments [powers, rows, bins] to sums [rows, frequencies]."""
        powers, rows, width = grid.shape
        if powers == _ORDER and width <= _FEW_BINS <= rows:
            flat = grid.transpose(1, 2, 0).reshape(rows, -1)
            return np.asarray((flat @ self._basis[: width * _ORDER]).view(complex))
        for start in range(self._bins, width, self._bins):
            wrapped = grid[..., start : start + self._bins]
            grid[..., : wrapped.shape[-1]] += wrapped
        spectra = rfft(grid, self._bins)[..., : self.terms]
        return np.asarray(np.einsum("rnk,rk->nk", spectra, self._taylor[first : first + powers]))

    @cached_property
    def _taylor(self) -> Complexes:
        return _taylor(self.terms)

    @cached_property
    def _basis(self) -> Floats:
        """The same for each of the first bins, as reals, for a matrix product in place of FFTs."""
        phases = np.outer(np.arange(_FEW_BINS), np.arange(self.terms)) * (np.pi / self.terms)
        basis = np.exp(-1j * phases)[:, None] * self._taylor
        return np.asarray(basis.reshape(-1, self.terms).view(np.float64))


@kept_if_short
def _taylor(terms: int) -> Complexes:
    """(-i w)^r / r! with w in radians per bin, [powers, frequencies]."""
    powers = np.empty((_ORDER, terms))
    powers[0], powers[1] = 1.0, np.arange(terms) * (np.pi / terms)
    known = 2
    while known < _ORDER:
        more = powers[known : 2 * known]
        more[:] = powers[: len(more)] * (powers[known - 1] * powers[1])
        known *= 2
    return np.asarray(powers * _COEFFICIENTS)


def _by_bin(values: Floats, bins: Integers) -> Floats:
    """The sums along the last axis within each bin, from 0 to the last of these rising ones."""
    shape = (*values.shape[:-1], width := int(bins[-1]) + 1)
    if values[0].size <= _FEW_POINTS:
        places = bins + np.arange(0, prod(shape), width)[:, None]
        return floats(np.bincount(places.ravel(), values.ravel())).reshape(shape)
    starts, sums = np.flatnonzero(_is_new(bins)), np.zeros(shape)
    occupied = slice(None) if len(starts) == width else bins[starts]
    sums[..., occupied] = np.add.reduceat(values, starts, axis=-1)
    return sums


def _is_new(bins: Integers) -> Flags:
    is_new = np.ones(len(bins), bool)
    np.not_equal(bins[1:], bins[:-1], out=is_new[1:])
    return is_new
