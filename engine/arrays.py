"""Names for the arrays that the engine passes about."""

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


def complexes(values: object) -> Complexes:
    """The same for complex numbers."""
    return np.asarray(values, dtype=np.complex128)
