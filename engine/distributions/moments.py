"""The first three cumulants of a loss."""

from typing import NamedTuple

import numpy as np

from engine.arrays import Floats

Amount = float | Floats


class Moments(NamedTuple):
    """Mean, variance and third central moment. One that does not exist is `inf` or `nan`."""

    mean: Amount
    variance: Amount
    third: Amount

    @classmethod
    def from_raw(cls, first: Amount, second: Amount, third: Amount) -> "Moments":
        """From E[X], E[X^2] and E[X^3]."""
        with np.errstate(invalid="ignore", over="ignore"):
            variance = np.maximum(second - first * first, 0.0)
            central = third - 3 * first * second + 2 * first * first * first
        return cls(
            first,
            np.where(np.isfinite(second), variance, np.inf)[()],
            np.where(np.isfinite(third), central, np.inf)[()],
        )

    @property
    def std_dev(self) -> Amount:
        return np.sqrt(self.variance)
