"""Capital criteria. Each gives the assets A that a total S requires, and a line X's part in them.

                         A solves                        Euler part
    ruin or VaR          P(S > A) = p                    E[X | S = A]
    TVaR                 A = VaR + E[(S - VaR)+] / p     E[X | the worst p of outcomes]
    deficit (EPD)        E[(S - A)+] = r E[S]            (E[X; S > A] - r E[X]) / P(S > A)
    standard deviation   A = E[S] + k sd(S)              E[X] + k Cov(X, S) / sd(S)

TVaR is standard, and the others are the three formulas of Meyers (Underwriting Risk, section 3). An
Euler part is dA/dh at h = 0 when the equation is written for S + h X. Each A scales with S, so the
parts add up to it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from engine.aggregation.book import MARGIN, Book
from engine.aggregation.sample import band_weights
from engine.arrays import Floats, floats
from engine.distributions.base import Distribution
from engine.distributions.discrete import lowered
from engine.errors import ModelError

_EVEN = 0.01
"""An unevenness that is not worth measuring: a smooth quantile has about its band's width, 1e-4."""
_EMPTY = 0.99
"""The unevenness of a gap with under a hundredth of the density beside it: too little to read."""
_MOST_NEWTON_STEPS = 300
"""Far from the root a step divides an exponential tail's deficit by e, and a power tail's by less.
So only a tail index near 1 uses them all."""
_LAST_STEP = 1e-9
"""Of the assets. Newton's method squares the error, so what such a step leaves is rounding."""
_NO_LOSS = 1e-12
"""A variant with this share of the largest mean and variance is empty but for rounding."""


class Criterion(ABC):
    rests_on_one_outcome: ClassVar[bool] = False
    is_read_at_one_amount: ClassVar[bool] = False
    """Whether it needs only the probability and the excess mean beyond the start of its `tail`."""
    is_an_integral: ClassVar[bool] = False
    """Whether it is summed over panels or cells of the whole range, which have their own error."""
    euler_error: ClassVar[float] = 0.0
    """The relative error of `euler` that no rival shows. Found by trial; the hunt holds it."""

    @abstractmethod
    def assets(self, total: Distribution) -> Floats:
        """The assets required; of each loss, if the distribution stands for several."""

    @abstractmethod
    def euler(self, book: Book) -> Floats:
        """The derivative of the book's assets as each line's loss is scaled."""

    def capital(self, total: Distribution) -> Floats:
        """Assets less expected loss."""
        return floats(self.assets(total) - total.moments.mean)

    def euler_gap_error(self, book: Book) -> Floats:
        """For each line, any error in `euler` that the book's rivals all share."""
        return floats(0.0)

    def calibrated(self, total: Distribution) -> "Criterion":
        """This criterion with any parameter that depends on the book settled."""
        return self

    def estimate(self, total: Distribution) -> tuple[float, float]:
        """The assets of one loss, and any error that is this criterion's and not the loss's."""
        assets = float(self.assets(total))
        if self.rests_on_one_outcome or not total.excess_error:
            return assets, 0.0
        return assets, total.excess_error / (self.tail(total, assets) or 1.0)

    def tail(self, total: Distribution, assets: float) -> float:
        """The probability of the outcomes that decide the assets."""
        return 1.0


@dataclass(frozen=True)
class ValueAtRisk(Criterion):
    """The least assets that the loss exceeds with no more than this probability of ruin."""

    ruin: float

    rests_on_one_outcome = is_read_at_one_amount = True
    euler_error = 1e-6  # a difference over a narrow band loses digits

    def assets(self, total: Distribution) -> Floats:
        return total.value_at_risk(self.ruin)

    def euler(self, book: Book) -> Floats:
        """E[X | S = assets]: on an atom exactly, otherwise over a band of probability about it.

        The mean over a band errs as the square of its width. So (4 inner - outer) / 3, where the
        inner band is half as wide, errs as the fourth power: Richardson's extrapolation.
        """
        if (means := book.means_in_gap(self.ruin)) is not None:
            return means
        total, width = book.total, book.band(self.ruin)
        edges, mass = _atom_at(total, float(self.assets(total)))
        if mass > width / 2:
            return book.weighted_means(edges, floats([1, -1]) / mass)
        edges = total.isf(band_weights(self.ruin, width)[0])
        outer, inner = total.sf(edges[:2]) - total.sf(edges[:1:-1])
        if inner <= 0 and total.is_sampled:
            # Moved by their own errors, the edges may cross or leave the lumps of a sample behind.
            values = total.atoms().values
            lump = values[values <= edges.min()].max(initial=values[0])
            edges = floats([just_below(total, floats(lump)), max(edges.max(), lump)])
            return book.weighted_means(edges, floats([1, -1]) / -np.diff(total.sf(edges)))
        if not inner * outer > 0:  # both are negative in a rival reflected at the worst outcome
            raise ModelError("Too few scenarios lie near the quantile. Raise numerics.scenarios.")
        return book.weighted_means(
            edges, floats([-1 / outer, 4 / inner, -4 / inner, 1 / outer]) / 3
        )

    def euler_gap_error(self, book: Book) -> Floats:
        """Where the band straddles a gap, a margin over how far a line's mean moves to either end.

        The mean at the quantile is then made of far tails from both sides, in unknown parts. As a
        gap closes this fades with the square of the unevenness, like the bias of the band. In
        an empty gap, or one that ends at an atom, any one line may be what bridges it.
        """
        total, width = book.total, book.band(self.ruin)
        unevenness = book.unevenness(self.ruin)
        if unevenness < _EVEN or book.means_in_gap(self.ruin) is not None:
            return floats(0.0)
        edges = total.isf(band_weights(self.ruin, width)[0])
        low, _, high = -np.diff(total.sf(edges))
        if _atom_at(total, float(self.assets(total)))[1] > width / 2:
            return floats(0.0)
        gap = floats((edges[2] - edges[1]) * (unevenness > _EMPTY))
        if min(low, high) <= 0:
            return gap
        change = book.weighted_means(edges, floats([-1 / low, 1 / low, 1 / high, -1 / high]))
        return floats(np.maximum(MARGIN * unevenness**2 * np.abs(change) / 2, gap))

    def tail(self, total: Distribution, assets: float) -> float:
        return min(self.ruin, 1 - self.ruin)


@dataclass(frozen=True)
class TailValueAtRisk(Criterion):
    """The mean of the worst outcomes that have this probability, splitting an atom if need be."""

    worst: float

    is_read_at_one_amount = True

    def assets(self, total: Distribution) -> Floats:
        require_mean(total, "TVaR")
        return total.tail_mean(self.worst)

    def euler(self, book: Book) -> Floats:
        """E[X | the worst outcomes], with the share of any atom at the quantile that they take."""
        total = book.total
        edges, mass = _atom_at(total, float(total.tail_start(self.worst)))
        beyond = float(total.sf(edges[1]))
        taken = np.clip((self.worst - beyond) / mass, 0, 1) if mass > 0 else 0.0
        # A sample's quantile may have been moved by its error, and its tail with it.
        tail = (beyond + taken * mass if total.is_sampled else 0.0) or self.worst
        return book.weighted_means(edges, floats([taken, 1 - taken]) / tail)

    def tail(self, total: Distribution, assets: float) -> float:
        return self.worst


@dataclass(frozen=True)
class PolicyholderDeficit(Criterion):
    """The assets A at which E[(X - A)+] is this share of the expected loss."""

    ratio: float

    def assets(self, total: Distribution) -> Floats:
        """Newton's method from below. The deficit is convex in A, so it never overshoots."""
        require_mean(total, "The expected policyholder deficit")
        mean, variance, _ = map(floats, total.moments)
        is_nothing = (np.abs(mean) <= _NO_LOSS * np.abs(mean).max()) & (
            variance <= _NO_LOSS * variance.max()
        )
        if np.any((mean <= 0) & ~is_nothing):
            raise ModelError(
                "The expected policyholder deficit is a share of the mean loss, which is not "
                "positive here (for the book, or for a part of it). Use 'tvar' or 'ruin'.",
                "measure",
            )
        deficit = self.ratio * mean
        assets = mean - deficit
        for _ in range(_MOST_NEWTON_STEPS):
            sf = total.sf(assets)
            step = (total.excess_mean(assets) - deficit) / np.where(sf > 0, sf, np.inf)
            assets = assets + np.where(is_nothing, 0.0, step.clip(min=0))
            if np.all(is_nothing | (step <= _LAST_STEP * assets)):
                is_past_sample = total.is_sampled and not sf.any() and total.tail_index < np.inf
                return _on_power_tail(total, assets, deficit) if is_past_sample else floats(assets)
        raise ModelError(
            "No assets within reach bring the deficit this low: the tail is too heavy. "
            "Raise the threshold or put a limit on the losses.",
            "threshold",
        )

    def euler(self, book: Book) -> Floats:
        """(E[X; S > A] - ratio E[X]) / P(S > A), from differentiating the deficit's equation."""
        assets = self.assets(book.total)
        beyond = book.weighted_means(assets[None], np.ones(1))
        with np.errstate(divide="ignore", invalid="ignore"):
            return floats((beyond - self.ratio * book.expected_losses) / book.total.sf(assets))

    def tail(self, total: Distribution, assets: float) -> float:
        return float(total.sf(assets))


@dataclass(frozen=True)
class StandardDeviation(Criterion):
    """The mean plus this multiple of the standard deviation."""

    multiple: float

    def assets(self, total: Distribution) -> Floats:
        return floats(total.moments.mean + self.capital(total))

    def capital(self, total: Distribution) -> Floats:
        return floats(self.multiple * np.sqrt(variance(total)))

    def euler(self, book: Book) -> Floats:
        """E[X] + multiple Cov(X, S) / sd(S)."""
        covariances = book.covariances(np.ones(len(book.held)))
        spread = np.sqrt(max(covariances.sum(), 0.0)) or 1.0
        return floats(book.expected_losses + self.multiple * covariances / spread)


def _on_power_tail(total: Distribution, assets: Floats, deficit: Floats) -> Floats:
    """Past a sample's worst total w, where its exact mean still leaves more than the deficit.

    On a tail of index a, E[(X - A)+] = E[(X - w)+] (w / A)^(a - 1), which is solved for A.
    """
    worst = np.minimum(assets, total.support[1])
    times = np.maximum(total.excess_mean(worst) / deficit, 1.0)
    return floats(worst * times ** (1 / (total.tail_index - 1)))


def require_mean(total: Distribution, what: str) -> None:
    if not np.isfinite(total.moments.mean).all():
        raise ModelError(
            f"{what} does not exist, because the mean loss is infinite. Put a limit on the "
            "heavy-tailed lines, or ask /capital for the assets under 'ruin' or 'var'.",
        )


def variance(total: Distribution) -> Floats:
    if not np.all(np.isfinite(total.moments.variance)):
        raise ModelError(
            "The variance of the loss is infinite, so nothing can rest on it. Put a limit on "
            "the heavy-tailed lines, or use a measure and allocation that need no variance.",
        )
    return floats(total.moments.variance)


def just_below(total: Distribution, amounts: Floats) -> Floats:
    """Amounts that differ from these by more than rounding and by nothing that matters."""
    return lowered(amounts, np.abs(total.moments.mean))


def _atom_at(total: Distribution, amount: float) -> tuple[Floats, float]:
    """Edges on either side of an amount, and the probability between them."""
    edges = floats([just_below(total, floats(amount)), amount])
    return edges, float(-np.diff(total.sf(edges))[0])
