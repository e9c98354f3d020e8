"""Names for the arrays that the engine passes about, and arithmetic on them that NumPy lacks."""

from collections.abc import Iterable
from itertools import chain

import numpy as np
from numpy.typing import NDArray
from scipy import special

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

EPSILON = float(np.finfo(np.float64).eps)
TINY = 1e-300
"""Stands in for 0 in a divisor or a tolerance: below any amount, yet clear of underflow."""
_LONG = 1024
"""Values in an array for which a few more calls of NumPy cost less than they save."""


def floats(values: object) -> Floats:
    """The values as an array of doubles, without a copy where they already are one."""
    return np.asarray(values, dtype=np.float64)


def table_of(rows: Iterable[Iterable[float | Floats]], width: int) -> Floats:
    """Short rows of numbers as an array. NumPy takes several times as long over named tuples."""
    return np.fromiter(chain.from_iterable(rows), np.float64).reshape(-1, width)


def runs(starts: Integers | int, counts: Integers) -> Integers:
    """So many consecutive numbers from each start, one run after another."""
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


def running_sums(terms: Floats) -> Floats:
    """The cumulative sums of terms of one sign, to a few roundings however many there are.

    The step s[k] - s[k - 1] between plain sums is exact unless the sum more than doubles, so the
    term less that step is what the addition lost, and the sums of those losses are added back.
    Doublings cost a rounding each, which add up to two of the latest sum. Long doubles would be
    no wider than doubles on Windows and Apple silicon.
    """
    sums = terms.cumsum()
    lost = sums[:-1] - sums[1:]
    lost += terms[1:]
    sums[1:] += lost.cumsum(out=lost)
    return sums


def complexes(values: object) -> Complexes:
    """The same for complex numbers."""
    return np.asarray(values, dtype=np.complex128)


def exponential_less_one(z: Complexes) -> Complexes:
    """exp(z) - 1, precise for a small z. A long array goes by the tangent, as in `exponentiate`:
    with d = 2 exp(x) t / (1 + t^2), it is exp(x) - 1 - d t + i d."""
    if z.size < _LONG:
        return complexes(special.expm1(z))
    t, x = np.tan(z.imag / 2), z.real.copy()
    found, sine = np.empty(z.shape, complex), 2 * np.exp(x) * t / (1 + t * t)
    found.real, found.imag = np.expm1(x) - sine * t, sine
    return found


def logarithm(z: Complexes | Floats) -> Complexes:
    """ln z. A long array goes by ln |z| + i arg z, for which NumPy has vector instructions."""
    if z.size < _LONG or np.isrealobj(z):
        return complexes(np.log(z))
    logs = np.empty(z.shape, complex)
    logs.real, logs.imag = np.log(np.abs(z)), np.arctan2(z.imag.copy(), z.real.copy())
    return logs


def logarithm_1p(u: Complexes) -> Complexes:
    """ln(1 + u), precise for a small u = x + i y, since |1 + u|^2 - 1 = x (2 + x) + y^2."""
    if np.size(u) < _LONG or np.isrealobj(u):
        return np.asarray(special.log1p(u))
    with np.errstate(all="ignore"):
        logs, x, y = logarithm(1 + u), u.real.copy(), u.imag.copy()
        np.copyto(logs.real, np.log1p(x * (2 + x) + y * y) / 2, where=np.abs(u) < 1 / 2)
    return logs


def exponentiate(z: Complexes) -> Complexes:
    """exp(z), in place. A long array goes by t = tan(y / 2), as exp(i y) = (1 + i t)^2 / (1 + t^2):
    NumPy has vector instructions for the real exponential and tangent, and none for this."""
    if z.size < _LONG:
        return np.exp(z, out=z)
    t = np.tan(z.imag / 2)
    square, size = t * t, np.exp(z.real.copy())
    size /= 1 + square
    np.multiply(1 - square, size, out=z.real)
    np.multiply(t + t, size, out=z.imag)
    return z
