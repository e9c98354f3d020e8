"""The vectorised complex functions, against NumPy's and SciPy's own."""

import numpy as np
import pytest
from pytest import approx
from scipy import special

from engine.arrays import exponential_less_one, logarithm, logarithm_1p


@pytest.mark.parametrize("size", [1e-200, 1e-9, 0.3, 1, 300])
def test_long_arrays_keep_their_relative_precision(size):
    rng = np.random.default_rng(1)
    z = size * (1j * rng.normal(size=4096) - rng.random(4096))
    assert exponential_less_one(z) == approx(special.expm1(z), rel=2e-15, abs=0)
    assert logarithm_1p(z) == approx(special.log1p(z), rel=2e-15, abs=0)
    assert logarithm(z) == approx(np.log(z), rel=2e-15, abs=0)
