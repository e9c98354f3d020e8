"""The loss distribution: all that criteria and dominance know of a loss."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from engine.arrays import Floats, floats
from engine.distributions.moments import Moments


class Atoms(NamedTuple):
    """The amounts that have a probability of their own, in rising order."""

    values: Floats
    masses: Floats


NO_ATOMS = Atoms(np.empty(0), np.empty(0))


class Distribution(ABC):
    """The distribution of one loss. Methods take a number or an array, as in `scipy.stats`."""

    @abstractmethod
    def sf(self, x: ArrayLike) -> Floats:
        """P(X > x)."""

    def cdf(self, x: ArrayLike) -> Floats:
        """P(X <= x)."""
        return 1.0 - self.sf(x)

    @abstractmethod
    def isf(self, q: ArrayLike) -> Floats:
        """The least x with P(X > x) <= q."""

    def quantile(self, p: ArrayLike) -> Floats:
        """The least x with P(X <= x) >= p."""
        return self.isf(1.0 - floats(p))

    def at_score(self, z: Floats) -> Floats:
        """The quantile at a standard normal score, which is how simulation draws a loss."""
        return self.isf(ndtr(-z))

    @abstractmethod
    def excess_mean(self, x: ArrayLike) -> Floats:
        """E[(X - x)+]."""

    @abstractmethod
    def limited_mean(self, x: ArrayLike) -> Floats:
        """E[min(X, x)]."""

    @cached_property
    def moments(self) -> Moments:
        raise NotImplementedError

    @property
    def atoms(self) -> Atoms:
        return NO_ATOMS
