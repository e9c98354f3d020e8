"""A non-uniform FFT by gridding: the sum of weight * exp(-i w point) at evenly spaced w.

This is the usual transform of type 1 (spread, FFT, deconvolve), as described by Barnett in
"Aliasing error of the exp kernel in the nonuniform fast Fourier transform" (arXiv:2001.09405).

Each weight is spread over the nearest points of a fine grid by a Kaiser-Bessel kernel,
I0(b sqrt(1 - u^2)) for u from -1 to 1. The grid's transform is then the one sought times the
kernel's, which is 2 sinh(r) / r at r^2 = b^2 - v^2 for v radians in a unit of u. Aliases fall where
that is no longer exponentially large, and with these constants are below 1e-14 of the weights.

`ExponentialSums` needs twelve FFTs, but keeps the relative precision of a sum that is nearly 0. A
mean over a factor's nodes has no such precision to keep, so its many rows are gridded.
"""

import numpy as np
from numpy.polynomial import chebyshev
from scipy.fft import rfft
from scipy.special import i0

from engine.arrays import Complexes, Floats, Integers, complexes, floats

_WIDTH = 16
"""Of the kernel, in grid points."""
_POINTS_A_TERM = 4
"""Twice the two that a wave needs, which leaves a gap between the band and its first alias."""
_SHAPE = 0.74 * np.pi * _WIDTH
"""b. The first alias of the last frequency is at v = 0.75 pi times the width."""
_DEGREE = 15
"""Of the polynomial that stands for the kernel in each cell, and matches it to rounding."""
_TAPS = np.arange(_WIDTH)


def _kernel(t: Floats) -> Floats:
    """At each tap, for a point that lies (t + 1) / 2 of a step past the grid point below it."""
    u = (_TAPS - (_WIDTH - 1) / 2 - t[:, None] / 2) * (2 / _WIDTH)
    return floats(i0(_SHAPE * np.sqrt(1 - u * u)))


_FIT = chebyshev.chebpts1(4 * _DEGREE)
"""Where that is fitted, by least squares."""
_COEFFICIENTS = floats(
    [chebyshev.cheb2poly(tap) for tap in chebyshev.chebfit(_FIT, _kernel(_FIT), _DEGREE).T]
)
"""Of the kernel as a polynomial in t, [taps, powers], which is far quicker than I0 itself."""


class Gridding:
    """For the frequencies 2 pi k / length, with k below `terms`."""

    def __init__(self, length: float, terms: int) -> None:
        """Works out the reciprocal of the kernel's own transform, which undoes the spreading."""
        self._terms, self._size = terms, max(_POINTS_A_TERM * terms, _WIDTH)
        self._step = length / self._size
        angles = np.arange(terms) * (2 * np.pi / self._size)
        v = angles * (_WIDTH / 2)
        r = np.sqrt(_SHAPE**2 - v * v)
        short = v * v / (_SHAPE + r)  # b - r, since sinh(r) would magnify the rounding of r
        turned = np.exp(short + 1j * angles * (_WIDTH / 2 - 1))
        self._unspread = turned * (r / np.sinh(_SHAPE) / _WIDTH)

    def __call__(self, points: Floats, weights: Floats) -> Complexes:
        """The points may be in any order, from 0 to a few lengths."""
        places, shares = self._spread(points, weights)
        grid = np.bincount(places.ravel(), shares.ravel(), self._size + _WIDTH)
        return self._transformed(floats(grid))

    def of_rows(self, points: Floats, weights: Floats, rows: Floats) -> Complexes:
        """A sum for each row of factors on the weights. Spreading them is one sparse product."""
        from scipy.sparse import csc_array

        places, shares = self._spread(points, weights)
        columns, shape = np.arange(0, shares.size + 1, _WIDTH), (self._size + _WIDTH, len(points))
        spreading = csc_array((shares.T.ravel(), places.T.ravel(), columns), shape)
        return self._transformed(np.asarray(spreading @ rows.T).T)

    def _spread(self, points: Floats, weights: Floats) -> tuple[Integers, Floats]:
        """The grid points that each weight goes to, and what each gets: [taps, points]."""
        below, past = np.divmod(points / self._step, 1.0)
        t, powers = 2 * past - 1, np.empty((_DEGREE + 1, len(points)))
        powers[0] = weights
        for k in range(_DEGREE):
            np.multiply(powers[k], t, out=powers[k + 1])
        return below.astype(np.intp) % self._size + _TAPS[:, None], _COEFFICIENTS @ powers

    def _transformed(self, grid: Floats) -> Complexes:
        grid[..., :_WIDTH] += grid[..., self._size :]
        spectra = rfft(grid[..., : self._size])[..., : self._terms]
        return complexes(np.multiply(spectra, self._unspread, order="C"))
