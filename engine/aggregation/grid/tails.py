"""Survival functions on grids of several lengths, each computed only when it is read.

For a total S on the points j h, the sum of P(S > j h) z^j is (E[z^(S/h)] - 1) / (z - 1), which one
inverse FFT undoes. The sequence is damped as a series is, so only half of it is read.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft

from engine.aggregation.fourier.contour import DAMPING
from engine.aggregation.fourier.ripple import ripple
from engine.aggregation.fourier.spectrum import Spectrum
from engine.aggregation.fourier.summands import Compound
from engine.aggregation.grid.dispersal import Grid, Kept
from engine.arrays import EPSILON, TINY, Complexes, Floats, exponential_less_one, floats
from engine.caching import cached_property
from engine.workers import checkpoint

READ = 0.49
"""The share of a period that is read. It is not round, lest a limit lie where two grids meet."""
_FEW_AMOUNTS, _FEW_CLAIMS = 16, 8
"""With no more of either, sums of atoms fall so unevenly that any staircase shows as roughness."""
_NOISY_TERMS = 512
"""Dividing by z - 1 leaves nearly all the rounding in the first frequencies."""
_ON_A_RUNG = 1e-9
"""An amount that passes a grid's reach by rounding alone stays on that grid."""
_ROUNDINGS_OF_A_TERM, _ROUNDINGS_OF_A_FACTOR, _ROUNDINGS_OF_THE_FFT, _DEVIATIONS = 8, 4, 1 / 8, 6
"""A model of the rounding, in units of a double's. The terms' errors add as independent noise, of
which so many deviations are allowed. By trial; `tests/aggregation/test_grid.py` checks the
result."""
_MOST_LOG = 1e5
"""Keeps the logarithm of a transform that is 0 from making its rounding infinite."""


class Tail:
    """A falling function that is straight between the middles of cells, from `start` at -h / 2.

    As a survival function it spreads each point of the grid evenly over a span about it. That
    is a little more noise, but one that a coarser grid doubles even where nothing was dispersed.
    """

    def __init__(self, span: float, start: float, beyond_points: Floats, noise: float) -> None:
        self.span, self.values, self._noise = span, np.append(start, beyond_points), noise

    def _placed(self, x: Floats) -> tuple[np.ndarray, Floats]:
        place = np.clip(x / self.span + 0.5, 0, len(self.values) - 2)
        below = place.astype(np.intp)
        return below, place - below

    def at(self, x: Floats) -> Floats:
        below, share = self._placed(x)
        return floats(self.values[below] * (1 - share) + self.values[below + 1] * share)

    def noise(self, x: Floats) -> Floats:
        return floats(
            self._noise * np.exp(x.clip(0) * (DAMPING / 2 / self.span / len(self.values)))
        )

    @cached_property
    def _areas(self) -> Floats:
        return floats((np.cumsum(self.values) - self.values / 2 - self.values[0]) * self.span)

    def area(self, x: Floats) -> Floats:
        """E[min(S, x)], for x from -h / 2 on."""
        below, share = self._placed(x)
        return floats(
            self._areas[below] + (self.values[below] + self.at(x)) * share * self.span / 2
        )

    def integral(self, bend: Callable[[Floats], Floats], start: float, end: float) -> float:
        """Of g(the function) between two amounts, by the midpoint rule on each cell."""
        (first, last), (before, after) = self._placed(floats([start, end]))
        values = self.values[first : last + 2]
        bent = bend(((values[1:] + values[:-1]) / 2).clip(0, 1))
        return float((bent.sum() - before * bent[0] - (1 - after) * bent[-1]) * self.span)

    @cached_property
    def _rising(self) -> Floats:
        return floats(-np.minimum.accumulate(self.values))

    def crossing(self, q: Floats) -> Floats:
        """Where it first falls to q, or else its end. Entry k of `values` lies at (k - 1/2) h."""
        above = self._rising.searchsorted(-q).clip(1, len(self.values) - 1)
        high, low = -self._rising[above - 1], -self._rising[above]
        share = ((high - q) / np.maximum(high - low, TINY)).clip(0, 1)
        return floats((above - 1.5 + share) * self.span)


class Shape(NamedTuple):
    """Of one grid: rung j is 2^j times as long as rung 0."""

    rung: int
    size: int

    @property
    def coarser(self) -> "Shape":
        return Shape(self.rung, self.size // 2)


class Tails:
    """The rows of one spectrum on any grid.

    Rung 0 is long enough to read the mean. Every span is a power of two times the unit of the
    atoms, so that a grid which is fine enough holds them exactly.
    """

    def __init__(self, spectrum: Spectrum, tolerance: float, kept: Kept) -> None:
        self.spectrum, self._tolerance, self._kept = spectrum, tolerance, kept
        unit, mean = spectrum.unit or 1.0, float(spectrum.means.max()) or 1.0
        self._length = unit * 2.0 ** math.ceil(math.log2(mean / READ / unit))
        self._transforms: dict[Shape, tuple[Grid, Complexes]] = {}
        self._tails: dict[tuple[Shape, int], Tail] = {}
        self._weighted: dict[tuple[Shape, bool], list[Tail]] = {}
        self._staircase_errors: dict[Shape, float] = {}

    def reach(self, rung: int) -> float:
        """The greatest amount that is read on this rung."""
        return float(READ * self._length * 2.0**rung)

    def rungs(self, x: Floats) -> np.ndarray:
        """The lowest that reach these amounts, as floats: minus infinity for 0 or less."""
        with np.errstate(divide="ignore"):
            return np.ceil(np.log2(x.clip(0) / self.reach(0)) - _ON_A_RUNG)

    def span(self, shape: Shape) -> float:
        return float(self._length * 2.0**shape.rung / shape.size)

    def _grid(self, shape: Shape, weighs_points: bool = False) -> Grid:
        return Grid(self.span(shape), shape.size, self._kept, weighs_points)

    def of_row(self, shape: Shape, row: int) -> Tail:
        if (shape, row) not in self._tails:
            if shape not in self._transforms:
                grid = self._grid(shape)
                self._transforms[shape] = grid, self.spectrum.logs(grid, self._tolerance)
            grid, logs = self._transforms[shape]
            self._tails[shape, row] = self._inverted(grid, logs[row], 1.0)
        return self._tails[shape, row]

    @property
    def has_weighted(self) -> bool:
        return bool(self._weighted)

    def weighted(self, shape: Shape, weighs_points: bool) -> list[Tail]:
        """E[X; S > x] for each line's loss X, where S is the total of the spectrum's base."""
        if (shape, weighs_points) not in self._weighted:
            grid = self._grid(shape, weighs_points)
            logs, means = self.spectrum.biased_logs(grid, self._tolerance), self.spectrum.line_means
            self._weighted[shape, weighs_points] = [
                self._inverted(grid, row - np.log(mean) if mean > 0 else 0 * row, mean)
                for row, mean in zip(logs, means.tolist(), strict=True)
            ]
        return self._weighted[shape, weighs_points]

    def _inverted(self, grid: Grid, logs: Complexes, mass: float) -> Tail:
        """A term's rounding is that of its size, and of its logarithm times the transform."""
        checkpoint()
        terms = exponential_less_one(logs)
        first = slice(_NOISY_TERMS)
        rounding = 2 * np.abs(logs[first]).clip(max=_MOST_LOG)
        rounding += _ROUNDINGS_OF_A_FACTOR * self.spectrum.is_conditioned
        sizes = _ROUNDINGS_OF_A_TERM * np.abs(terms[first]) + np.abs(terms[first] + 1) * rounding
        spread = np.linalg.norm(sizes / np.abs(grid.z_less_one[first]))
        noise = _DEVIATIONS * EPSILON / grid.size * spread
        terms /= grid.z_less_one
        damped = irfft(terms, grid.size, overwrite_x=True)[: grid.cells]
        noise += EPSILON * np.abs(damped).max() * _ROUNDINGS_OF_THE_FFT
        return Tail(grid.span, mass, damped * mass / grid.damped, float(noise))

    @cached_property
    def _has_dense_atoms(self) -> bool:
        summands = self.spectrum.summands
        sums = [each for each in summands if isinstance(each, Compound) and each.loss.is_discrete]
        amounts = sum(np.count_nonzero(each.atom_values) for each in summands)
        return bool(amounts > _FEW_AMOUNTS or sum(x.expected_claims for x in sums) > _FEW_CLAIMS)

    def staircase_error(self, shape: Shape) -> float:
        """How far a staircase of atoms that is too fine for the grid may move a quantile."""
        if shape not in self._staircase_errors:
            span, unit = self.span(shape), self.spectrum.unit or np.inf
            is_hidden = unit < span or self._has_dense_atoms
            bound = ripple(self.spectrum, np.pi / 2 / span, 0.0, 0.0) if is_hidden else 0.0
            self._staircase_errors[shape] = bound if self._has_dense_atoms else min(unit / 2, bound)
        return self._staircase_errors[shape]
