"""Distortion criteria: the mean of the loss after its survival function is distorted by g.

    assets = the least loss + the integral of g(sf(x)) above it,    Euler part = E[X g'(sf(S))]

These are the standard distortion risk measures. Each class gives its g, which the code calls
`bend`, and `distorted_mean.py` takes the integral.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
from scipy import special

from engine.aggregation.book import MARGIN, Book
from engine.aggregation.sample import Sample
from engine.arrays import TINY, Floats, floats
from engine.capital.cells import Cells, weighted_by_cell, with_far_tail
from engine.capital.criteria import Criterion, require_mean
from engine.capital.distorted_mean import distorted_mean, knots_for
from engine.distributions.base import Distribution
from engine.distributions.discrete import Discrete
from engine.distributions.quadrature import subdivided
from engine.errors import ModelError
from engine.roots import first_reaching

_PANELS = 5e-7
"""The share of a capital that a kink within a panel can hide from both rules. Found by trial."""
_WORST_SCENARIOS = 50
"""Enough to give a tail's scale to 15%."""
_LEAST_INDEX = 1.02
"""A search stops at this index of the distorted tail, since the price is infinite at 1."""
_ROUNDING = 1e-12
"""A target this little below the computed mean, relatively, is the mean."""
_LEAST_MASS = 1e-9
"""In a cell with less of its tail's probability g' is mostly rounding, and is interpolated."""


@dataclass(frozen=True)
class Distortion(Criterion):
    """With a `target_price`, the parameter is the one that gives the book those assets."""

    parameter: float
    target_price: float | None = None

    is_an_integral = True
    euler_error = 1e-6  # what cells of twice the width may miss alike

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
        total = total.integrable()
        return self._integral(total, _halved(total, self._knots(total)), total.is_doubted)

    def _integral(self, total: Distribution, knots: Floats, rough: bool) -> Floats:
        find = partial(distorted_mean, total, self.bend, knots, rough)
        return total.remembered((self, len(knots), rough), find)

    def estimate(self, total: Distribution) -> tuple[float, float]:
        """The error is measured with panels twice as wide and a rougher far tail."""
        if total.is_doubted:
            return super().estimate(total)
        total = total.integrable()
        knots = self._knots(total)
        assets = float(self._integral(total, _halved(total, knots), rough=False))
        rough = float(self._integral(total, knots, rough=True))
        least = (
            _PANELS * abs(assets - float(total.moments.mean)) * (not isinstance(total, Discrete))
        )
        return assets, max(MARGIN * abs(assets - rough), least) + self._beyond_sample(total)

    def _knots(self, total: Distribution) -> Floats:
        """The ends of the integral's panels. It is refused if g(sf) falls no faster than 1 / x."""
        require_mean(total, "A distorted mean")
        if np.min(total.tail_index) * self.power <= 1:
            raise ModelError(
                "The distorted mean is infinite: this distortion loads the book's power tail "
                "past index 1. Use a milder parameter, or put a limit on the losses.",
                "parameter",
            )
        return total.remembered(self, partial(knots_for, total, self.bend))

    def _beyond_sample(self, total: Distribution) -> float:
        """What a light tail may add past the worst scenario: g(its probability) times its scale.

        The scale is the mean excess of the worst scenarios, which g stretches by 1 / power. A power
        tail of index a, if cut short at x, has the scale x / a and the stretch 1 / (power - 1 / a).
        """
        if not isinstance(total, Sample) or (total.tail_index < np.inf and not total.is_cut_short):
            return 0.0
        worst, masses = total.values[-_WORST_SCENARIOS:], total.masses[-_WORST_SCENARIOS:]
        scale = float((worst - worst[0]) @ masses / masses.sum())
        if (shape := 1 / total.tail_index) > 0:
            scale = MARGIN * shape * abs(float(worst[0])) * _WORST_SCENARIOS**shape
        beyond = float(self.bend(floats(masses.sum() / _WORST_SCENARIOS)))
        return beyond * scale / (self.power - shape)

    def calibrated(self, total: Distribution) -> "Distortion":
        """Solves assets = the target price within `RANGE`, over which the assets rise."""
        if self.target_price is None:
            return self
        require_mean(total, "A distorted mean")
        target, (neutral, heaviest) = self.target_price, self.RANGE
        if heaviest < neutral:
            heaviest = max(heaviest, min(_LEAST_INDEX / float(total.tail_index), neutral))

        def at(share: Floats) -> "Distortion":
            parameter = neutral + float(share) * (heaviest - neutral)
            return replace(self, parameter=parameter, target_price=None)

        low, high = (float(at(floats(end)).assets(total)) for end in (0, 1))
        if not low * (1 - _ROUNDING) <= target <= high:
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
            sound = np.flatnonzero(masses > _LEAST_MASS * cells.tails[:-1] + TINY)
            slopes = -np.diff(self.bend(cells.tails))[sound] / masses[sound]
            return floats(np.interp(np.arange(len(masses)), sound, slopes))

        return with_far_tail(book, weighted_by_cell(book, slopes), float(self.assets(book.total)))


def _halved(total: Distribution, knots: Floats) -> Floats:
    return knots if isinstance(total, Discrete) or len(knots) < 2 else subdivided(knots, 2)


@dataclass(frozen=True)
class Wang(Distortion):
    """g(s) = Phi(Phi^-1(s) + parameter)."""

    RANGE = (0.0, 4.0)  # which prices 1 in 30,000 as an even chance

    def bend(self, s: Floats) -> Floats:
        return floats(special.ndtr(special.ndtri(s) + self.parameter))


@dataclass(frozen=True)
class ProportionalHazard(Distortion):
    """g(s) = s^parameter."""

    RANGE = (1.0, 0.1)  # which prices 1 in 1,000 as an even chance

    def bend(self, s: Floats) -> Floats:
        return floats(s**self.parameter)

    @property
    def power(self) -> float:
        return self.parameter


@dataclass(frozen=True)
class Dual(Distortion):
    """g(s) = 1 - (1 - s)^parameter: the mean of the worst of that many years."""

    RANGE = (1.0, 1e4)  # which prices 1 in 14,000 as an even chance

    def bend(self, s: Floats) -> Floats:
        return floats(-special.expm1(self.parameter * special.log1p(-s)))
