"""Lagrange interpolation on an even grid, and the roots of the interpolating polynomial.

In each cell a function is the polynomial through the twelve nearest points, written in powers of
the offset t from the cell's middle. A root is found by Newton's method, from that of the tangent.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from engine.arrays import Floats, floats

_BEFORE, _AFTER = 5, 6
"""Six points on each side of a cell. They give a wave of 8 cells to 2e-6 of its height, and one of
16 cells to 1e-9; a series has little weight in shorter ones."""
STENCIL = np.arange(-_BEFORE, _AFTER + 1)
"""The points, counted from the cell's lower end."""
TO_WEIGHTS = np.array(
    [
        np.polynomial.polynomial.polyfromroots(np.delete(STENCIL, i) - 0.5)
        / np.prod(float(node) - np.delete(STENCIL, i))
        for i, node in enumerate(STENCIL)
    ]
).T
"""From the powers of an offset to the weights of Lagrange interpolation on the stencil."""
_FEW_ROOTS = 32
"""So few are found sooner in Python's own floats than by calling NumPy at each step. For speed."""
_HALF_A_CELL = 0.51
"""With room for a root on the cell's edge."""
_NEWTON_STEPS, _LAST_STEP = 4, 1e-6
"""Each step squares the error, so after one this short about 1e-12 of a cell is left. A root that
needs more steps is beside a kink, and is left to a bracketing search."""


def with_stencils(first: int, last: int) -> range:
    return range(first - _BEFORE, last + _AFTER + 1)


def cell_roots(polynomials: Floats) -> Floats | None:
    """The root of each in its cell, from -1/2 to 1/2, if Newton's method finds them all."""
    each = polynomials.reshape(-1, len(STENCIL))
    if len(each) > _FEW_ROOTS:
        with np.errstate(all="ignore"):
            roots = _root(list(each.T.copy()), lambda x: np.abs(x).max())
    else:
        try:
            roots = [_root(coefficients, abs) for coefficients in each.tolist()]
        except ZeroDivisionError:
            return None
    found = floats(roots).reshape(polynomials.shape[:-1])
    return found if (np.abs(found) < _HALF_A_CELL).all() else None


def _root(coefficients: list[Any], size: Callable[[Any], float]) -> Any:
    """Newton's method on Horner's rule, for numbers or arrays; not a number if it fails."""
    t = -coefficients[0] / coefficients[1]
    for _ in range(_NEWTON_STEPS):
        value = slope = 0.0
        for coefficient in reversed(coefficients):
            value, slope = value * t + coefficient, slope * t + value
        t = t - (change := value / slope)
        if size(change) < _LAST_STEP:
            return t
    return t * np.nan
