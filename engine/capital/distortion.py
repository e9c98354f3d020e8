"""Distortion criteria: the mean of the loss after its survival function is bent by g."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import special

from engine.aggregation.book import Book
from engine.arrays import Floats, floats
from engine.capital.cells import Cells, weighted_by_cell
from engine.capital.criteria import Criterion, require_mean
from engine.distributions.base import Distribution
from engine.distributions.discrete import Discrete
from engine.distributions.quadrature import gauss, refined, subdivided
from engine.errors import ModelError
from engine.roots import first_reaching


@dataclass(frozen=True)
class Distortion(Criterion):
    """With a `target_price`, the parameter is the one that gives the book those assets."""

    parameter: float
    target_price: float | None = None

    RANGE: ClassVar[tuple[float, float]]
    """Parameters from no loading to the heaviest that a target price is sought at."""

    @abstractmethod
    def bend(self, s: Floats) -> Floats:
        """g(s)."""

    @property
    def power(self) -> float:
        """g(s) falls as this power of a small s."""
        return 1.0

    def assets(self, total: Distribution) -> Floats:
        return self._integral(total, self._knots(total), rough=False)

    def estimate(self, total: Distribution) -> tuple[float, float]:
        knots = self._knots(total)
        assets, rough = (float(self._integral(total, knots, rough)) for rough in (False, True))
        return assets, 2 * abs(assets - rough)

    def _knots(self, total: Distribution) -> Floats:
        """The total's knots, with more wherever g(sf) is less smooth than sf itself."""
        require_mean(total, "A distorted mean")
        if np.min(total.tail_index) * self.power <= 1:
            raise ModelError(
                "The distorted mean is infinite: this distortion loads the book's power tail "
                "past index 1. Use a milder parameter, or put a limit on the losses.",
                "parameter",
            )
        if isinstance(total, Discrete):
            return total.values
        knots = total.knots()
        if len(knots) > 1 and not np.any(total.noise(knots[-1:])):
            size = float(np.ptp(total.isf(floats([0.999, 0.001])))) or float(np.ptp(knots)) / 1e3
            return refined(lambda x: self.bend(total.sf(x)), knots, 1e-13 * size)
        if len(knots) > 1 and knots[-1] >= total.support[1]:
            return np.union1d(knots, knots[-1] - (knots[-1] - knots[-2]) / np.exp2(np.arange(9)))
        return knots

    def _integral(self, total: Distribution, knots: Floats, rough: bool) -> Floats:
        """The least loss plus the integral of g(sf) above it.

        g magnifies a tail far beyond the probabilities that can be computed. From the last
        sound panel on, g(sf) is taken to keep falling by the power that it has there. A `rough`
        integral has panels twice as wide and stops sooner, and so measures the error.
        """
        if isinstance(total, Discrete):
            return floats(knots[0] + np.diff(knots) @ self.bend(total.sf(knots[:-1])))
        shape = np.shape(total.moments.mean)
        if len(knots) < 2:
            return floats(knots[0] + np.zeros(shape))
        knots = knots if rough else subdivided(knots, 2)
        nodes, weights = (x.reshape(-1, 8, *[1] * len(shape)) for x in gauss(knots[:-1], knots[1:]))
        sf, floor = total.sf(nodes), 30 * total.noise(nodes)
        floor = np.where(sf[-1, -1] < 1e-15, np.maximum(floor, 2 * sf[-1, -1]), floor)
        is_sound = sf >= floor * (100 if rough else 1)
        distances, most = nodes - knots[0], total.support[1]
        return floats(
            knots[0] + _extended(knots, distances, weights, self.bend(sf), is_sound, most)
        )

    def calibrated(self, total: Distribution) -> "Distortion":
        if self.target_price is None:
            return self
        require_mean(total, "A distorted mean")
        target, (neutral, heaviest) = self.target_price, self.RANGE
        if heaviest < neutral:
            heaviest = max(heaviest, min(1.02 / float(total.tail_index), neutral))

        def at(share: Floats) -> "Distortion":
            parameter = neutral + float(share) * (heaviest - neutral)
            return replace(self, parameter=parameter, target_price=None)

        low, high = (float(at(floats(end)).assets(total)) for end in (0, 1))
        if not low * (1 - 1e-12) <= target <= high:
            raise ModelError(
                f"This distortion prices the book between {low:.6g} (its mean) and {high:.6g}. "
                "Send a target price in that range.",
                "target_price",
            )
        return at(
            first_reaching(lambda share: target - at(share).assets(total), floats(0), floats(1))
        )

    def euler(self, book: Book) -> Floats:
        """E[X g'(sf(S))], with g' averaged over each cell of probability."""

        def slopes(cells: Cells) -> Floats:
            masses = -np.diff(cells.tails)
            sound = np.flatnonzero(masses > 1e-9 * cells.tails[:-1] + 1e-300)
            slopes = -np.diff(self.bend(cells.tails))[sound] / masses[sound]
            return floats(np.interp(np.arange(len(masses)), sound, slopes))

        return weighted_by_cell(book, slopes)


def _extended(
    knots: Floats, y: Floats, weights: Floats, bent: Floats, is_sound: np.ndarray, most: float
) -> Floats:
    """The sum over the sound panels, and y g / (a - 1) beyond them if g falls there as y^-a."""
    kept = np.logical_and.accumulate(is_sound.all(axis=1), axis=0)
    last = np.maximum(kept.sum(axis=0) - 1, 0)
    y, end = y + 0 * bent, knots[last + 1] - knots[0]
    (y0, y1), (g0, g1) = (
        [np.take_along_axis(x[:, node], np.asarray(last)[None], axis=0)[0] for node in (0, -1)]
        for x in (y, bent)
    )
    with np.errstate(all="ignore"):
        index = np.log(g0 / g1) / np.log(y1 / y0)
        beyond = g1 * (y1 / end) ** index * np.fmin(end / (index - 1), most - knots[0] - end)
    beyond = np.where((index > 1) & (g1 < 0.5) & ~_is_cliff(bent, kept), beyond, 0.0)
    return floats(((bent * weights).sum(axis=1) * kept).sum(axis=0) + np.nan_to_num(beyond))


def _is_cliff(bent: Floats, kept: np.ndarray) -> np.ndarray:
    """Whether the tail ends at once after the sound panels, as it does at a limit."""
    first_lost = np.asarray(kept.sum(axis=0))[None]
    padded = np.concatenate([bent[:, 0], bent[-1:, -1]])
    lost, last = (
        np.take_along_axis(x, first_lost, axis=0)[0]
        for x in (padded, np.concatenate([bent[:1, 0], bent[:, -1]]))
    )
    return np.asarray(lost < 1e-3 * last)


@dataclass(frozen=True)
class Wang(Distortion):
    """g(s) = Phi(Phi^-1(s) + parameter)."""

    RANGE = (0.0, 4.0)

    def bend(self, s: Floats) -> Floats:
        return floats(special.ndtr(special.ndtri(s) + self.parameter))


@dataclass(frozen=True)
class ProportionalHazard(Distortion):
    """g(s) = s^parameter."""

    RANGE = (1.0, 0.1)

    def bend(self, s: Floats) -> Floats:
        return floats(s**self.parameter)

    @property
    def power(self) -> float:
        return self.parameter


@dataclass(frozen=True)
class Dual(Distortion):
    """g(s) = 1 - (1 - s)^parameter: the mean of the worst of that many years."""

    RANGE = (1.0, 1e4)

    def bend(self, s: Floats) -> Floats:
        return floats(-special.expm1(self.parameter * special.log1p(-s)))
