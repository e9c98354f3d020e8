"""Names for the arrays that the engine passes about."""

from collections.abc import Iterable
from itertools import chain

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

EPSILON = float(np.finfo(np.float64).eps)


def floats(values: object) -> Floats:
    """The values as an array of doubles, without a copy where they already are one."""
    return np.asarray(values, dtype=np.float64)


def table_of(rows: Iterable[Iterable[float | Floats]], width: int) -> Floats:
    """Short rows of numbers as an array. NumPy takes several times as long over named tuples."""
    return np.fromiter(chain.from_iterable(rows), np.float64).reshape(-1, width)


def complexes(values: object) -> Complexes:
    """The same for complex numbers."""
    return np.asarray(values, dtype=np.complex128)
