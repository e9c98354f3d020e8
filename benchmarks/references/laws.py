"""A loss as its survival function and excess mean, and the ways to combine losses exactly."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Body = dict[str, Any]
Floats = NDArray[np.float64]
Curve = Callable[[Floats], Floats]

NEGLIGIBLE = 1e-28
"""A tail is followed down to this probability, since distortions magnify it."""
LEAST_ATOM = 1e-24
"""Lighter atoms are dropped, which keeps enumeration short."""
NUDGE = 4e-15
"""Amounts this close, relative to their size, are equal in exact arithmetic."""


class Law(ABC):
    """The distribution of a loss X."""

    mean: float
    low: float
    """X is no less, but for a negligible chance."""
    top: float
    """Beyond it the survival function is negligible, or a pure power."""
    kinks: Floats
    """In order, every amount at which the survival function may jump."""
    tail_index: float = math.inf
    """The a for which P(X > x) falls as x^-a."""
    is_unbounded: bool = False
    """Set on a book's total if it has no greatest value, which a negligible tail would hide."""
    precision: float = 5e-14
    """The relative error of `sf` and `excess`; `doubt` widens it in the far tail."""

    @abstractmethod
    def sf(self, x: Floats) -> Floats:
        """P(X > x), for a vector x."""

    @abstractmethod
    def excess(self, x: Floats) -> Floats:
        """E[(X - x)+], for a vector x."""

    @property
    def variance(self) -> float | None:
        """From a formula; None where it has to be integrated."""
        return None

    def scaled(self, by: float) -> "Law":
        return self if by == 1 else Scaled(self, by)


def at(curve: Curve, x: float) -> float:
    return float(curve(np.array([x]))[0])


def doubt(precision: float, sf: Floats) -> Floats:
    """The relative error allowed in a survival probability, which grows below one in a million."""
    return precision * np.cbrt(np.maximum(1, 1e-6 / np.maximum(sf, NEGLIGIBLE)))


def distinct(amounts: ArrayLike) -> Floats:
    ordered = np.unique(np.asarray(amounts, float))
    return ordered[np.diff(ordered, prepend=-np.inf) > NUDGE * np.abs(ordered)]


def in_batches(curve: Curve, x: Floats, width: int) -> Floats:
    """For a curve that works on `width` numbers at each x: keeps them within the cache."""
    batches = max(1, min(len(x), len(x) * width // 40_000))
    return np.concatenate([curve(part) for part in np.array_split(x, batches)])


class Atoms(Law):
    """Every outcome, listed with its probability."""

    def __init__(self, values: ArrayLike, weights: ArrayLike = 1.0) -> None:
        amounts, chances = np.broadcast_arrays(np.asarray(values, float), weights)
        kept = chances > LEAST_ATOM * chances.sum()
        self.values = self.kinks = distinct(amounts[kept])
        place = np.searchsorted(self.values, amounts[kept], "right") - 1
        self.weights = np.bincount(place, chances[kept]) / chances.sum()
        self.low, self.top = float(self.values[0]), float(self.values[-1])
        self.mean = float(self.weights @ self.values)

    @cached_property
    def reaching(self) -> Floats:
        """P(X >= each value), then 0; added from the top so that the tail keeps its digits."""
        weights = self.weights[::-1]
        sums = np.cumsum(weights)
        lost = weights - np.diff(sums, prepend=0.0)  # to rounding, in each addition
        return np.append((sums + np.cumsum(lost))[::-1], 0.0)

    @cached_property
    def _excess_at_values(self) -> Floats:
        slices = np.diff(self.values) * self.reaching[1:-1]
        return np.append(np.cumsum(slices[::-1])[::-1], 0.0)

    def sf(self, x: Floats) -> Floats:
        return self.reaching[np.searchsorted(self.values, x, "right")]

    def excess(self, x: Floats) -> Floats:
        above = np.searchsorted(self.values, x, "right")
        nearest = np.minimum(above, len(self.values) - 1)
        return self._excess_at_values[nearest] + (self.values[nearest] - x) * self.reaching[above]

    @property
    def variance(self) -> float:
        return float(self.weights @ (self.values - self.mean) ** 2)

    def scaled(self, by: float) -> "Atoms":
        return Atoms(self.values * by, self.weights)

    def __add__(self, other: "Atoms") -> "Atoms":
        return Atoms(np.add.outer(self.values, other.values), np.outer(self.weights, other.weights))


NOTHING = Atoms([0.0])


class Shifted(Law):
    """Atoms plus an independent loss: that loss, moved along to each atom in turn."""

    def __init__(self, atoms: Atoms, law: Law) -> None:
        self.atoms, self.law = atoms, law
        self.mean, self.low = atoms.mean + law.mean, atoms.low + law.low
        self.top, self.tail_index = atoms.top + law.top, law.tail_index
        self.kinks = distinct(np.add.outer(atoms.values, law.kinks))
        self.precision = law.precision

    def _average(self, curve: Curve, below: Curve, x: Floats) -> Floats:
        """Asks the law only within its range: `below` is the curve to the left of it."""

        def batch(x: Floats) -> Floats:
            left = np.subtract.outer(x, self.atoms.values)
            values = np.where(left < self.law.low, below(left), 0.0)
            inside = (left >= self.law.low) & ((left < self.law.top) | (self.tail_index < math.inf))
            values[inside] = curve(left[inside])
            return values @ self.atoms.weights

        return in_batches(batch, x, len(self.atoms.values))

    def sf(self, x: Floats) -> Floats:
        return self._average(self.law.sf, np.ones_like, x)

    def excess(self, x: Floats) -> Floats:
        return self._average(self.law.excess, lambda left: self.law.mean - left, x)

    @property
    def variance(self) -> float | None:
        return None if self.law.variance is None else self.atoms.variance + self.law.variance

    def scaled(self, by: float) -> Law:
        return Shifted(self.atoms.scaled(by), self.law.scaled(by))


class Mixture(Law):
    """One of several losses, picked with the given probabilities."""

    def __init__(self, parts: Sequence[Law], weights: ArrayLike) -> None:
        self.parts, self.weights = parts, np.asarray(weights, float) / np.sum(weights)
        self.mean = float(self.weights @ [part.mean for part in parts])
        self.low, self.top = min(part.low for part in parts), max(part.top for part in parts)
        self.kinks = distinct(np.concatenate([part.kinks for part in parts]))
        self.tail_index = min(part.tail_index for part in parts)
        self.precision = max(part.precision for part in parts)

    def sf(self, x: Floats) -> Floats:
        return self.weights @ [part.sf(x) for part in self.parts]

    def excess(self, x: Floats) -> Floats:
        return self.weights @ [part.excess(x) for part in self.parts]

    @property
    def variance(self) -> float | None:
        within = [part.variance for part in self.parts]
        between = [(part.mean - self.mean) ** 2 for part in self.parts]
        return None if None in within else float(self.weights @ np.add(within, between))


class Scaled(Law):
    """A positive multiple of a loss."""

    def __init__(self, law: Law, by: float) -> None:
        self.law, self.by = law, by
        self.mean, self.low, self.top = by * law.mean, by * law.low, by * law.top
        self.kinks, self.tail_index, self.precision = by * law.kinks, law.tail_index, law.precision

    def sf(self, x: Floats) -> Floats:
        return self.law.sf(x / self.by)

    def excess(self, x: Floats) -> Floats:
        return self.by * self.law.excess(x / self.by)

    @property
    def variance(self) -> float | None:
        return None if self.law.variance is None else self.by**2 * self.law.variance


class Layer(Law):
    """min(max(X - deductible, 0), limit), given an event of probability `given` outside which
    it is nothing."""

    def __init__(self, law: Law, deductible: float, limit: float, given: float = 1.0) -> None:
        self.law, self.deductible, self.limit, self.given = law, deductible, limit, given
        is_limited = limit < math.inf
        self._beyond = at(law.excess, deductible + limit) if is_limited else 0.0
        self.mean = at(self.excess, 0.0)
        self.kinks = distinct(
            np.clip([*law.kinks - deductible, 0, limit if is_limited else 0], 0, limit)
        )
        self.low, self.top = 0.0, min(limit, law.top - deductible)
        self.tail_index = math.inf if is_limited else law.tail_index
        # The excess mean is a difference, which loses digits.
        self.precision = law.precision * (1 + 2 * self._beyond / (given * self.mean))

    def sf(self, x: Floats) -> Floats:
        inside = self.law.sf(np.maximum(x, 0) + self.deductible) / self.given
        return np.where(x < 0, 1.0, np.where(x < self.limit, inside, 0.0))

    def excess(self, x: Floats) -> Floats:
        inside = self.law.excess(np.clip(x, 0, self.limit) + self.deductible) - self._beyond
        return np.where(x < self.limit, inside / self.given, 0.0) + np.maximum(-x, 0)


def layer(law: Law, deductible: float, limit: float) -> Law:
    if isinstance(law, Atoms):
        return Atoms(np.clip(law.values - deductible, 0, limit), law.weights)
    return law if (deductible, limit) == (0, math.inf) else Layer(law, deductible, limit)
