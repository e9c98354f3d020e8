"""The distribution of a simulated total, and the estimators of its quantiles and tail means.

For totals S_i with weights w_i that sum to 1, at a tail probability t:

    P(S > x) = sum of w_i over S_i > x
    VaR(t)   = the least x with P(S > x) <= t
    TVaR(t)  = VaR(t) + sum of w_i (S_i - VaR(t))+ / t

These are the standard estimators. Exact moments replace the sample's, and where there is no
variance E[(S - x)+] is the exact mean less the sampled E[min(S, x)], which does have one.

A quantile's error is Woodruff's interval: the quantiles at the two ends of the confidence interval
of its probability (as the SAS/STAT manual describes it, under PROC SURVEYMEANS).

A marginal VaR is a difference of two quantiles, and each rests on one scenario. Our own remedy
starts from t TVaR(t), which is the integral of VaR from 0 to t. VaR is its derivative, and a finite
difference over a band of probabilities about t uses every scenario in the band: `band_weights`.
That needs a smooth quantile function, so a band is first searched for atoms and gaps.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from engine.aggregation.steps import Bounds
from engine.arrays import Floats, floats
from engine.distributions.discrete import Discrete, nudged
from engine.distributions.moments import Moments
from engine.sobol import half_width

BANDS = (0.4, 0.2, 0.1, 0.05)
"""Half-widths of the bands about a quantile, as shares of its tail probability; widest first.

On an exponential tail the widest leaves a bias of 0.03% of the tail's scale.
"""
_BESIDE_TABLE = (0.1, 0.05, 0.2, 0.4)
"""The same, narrow ones first. A table's rows ripple the density, and a wide band and its half
would agree in averaging the ripple away."""
_HALVINGS = 3
"""Of the narrowest band, to clear an atom. At a 1% tail about 30 plain scenarios are then left."""
_ACROSS = floats([1, 1 / 2, 1 / 32, 0, -1 / 32, -1 / 2, -1])
"""Where a band is inspected: its quarters, and close on either side of its middle."""
_FEWEST_STEPS, _PER_STEP = 16, 8
"""Each half of a band is searched for an atom in at least so many steps, and in more if each can
still hold so many scenarios. One heavily weighted scenario then does not pass for an atom."""
_EVEN = 2.0
"""The most by which neighbouring quarters of a smooth band differ. A Pareto of index 1 has 1.7."""
_LEAP = 3 / 16
"""Of the rise over a band's inner half: thrice what its middle sixteenth has if it is smooth."""
_CELLS = 4
"""Scenarios from each scramble that measure the scale of the tail, to about 10%."""
_REACH = 3
"""In half-widths of a probability: how far from a level a gap is looked for."""
_SLOPE = 5
"""How many times farther a smooth quantile may move, with noise, when it looks thrice as far."""
_STENCIL, _STENCIL_DIVISOR = floats([-1, 8, -8, 1]), 6
"""f' = (-f(2h) + 8 f(h) - 8 f(-h) + f(-2h)) / 12h, where a band's half-width is 2h."""


@dataclass(eq=False)
class Pool:
    """One variant's totals from every scramble, and what is known of it without them."""

    values: Sequence[Floats]
    weights: Sequence[Floats | None]
    """How many scenarios each value stands for; None where each is one."""
    far_tail: Callable[[Floats], Floats]
    """`Distribution.far_tail`: what formulas give for P(S > x) beyond the scenarios."""
    bounds: Bounds
    bands: dict[float, float] = field(default_factory=dict)
    """The band that the pooled sample chose at each tail probability, which its rivals keep."""
    clear_bands: dict[float, float] = field(default_factory=dict)
    """Likewise, where none of them is smooth."""
    crossings: dict[float, float] = field(default_factory=dict)
    """For each tail probability, what the pooled sample found by `across_gap`."""
    has_given_quantiles: bool = False
    """Whether a figure has rested on a quantile, so that its error needs the doubted sample."""
    rank_error: float = 0.0
    """The bias allowed for in any tail probability, where subtotals are reordered."""
    has_rows: bool = False
    """Whether the book holds a table of scenarios."""

    def joined(self, chosen: Sequence[int]) -> tuple[Floats, Floats | None]:
        """The values and weights of some scrambles."""
        values = np.concatenate([self.values[index] for index in chosen])
        if all(self.weights[index] is None for index in chosen):
            return values, None
        return values, np.concatenate([self._weights(index) for index in chosen])

    def _weights(self, index: int) -> Floats:
        weights = self.weights[index]
        return np.ones(len(self.values[index])) if weights is None else weights

    def sf_error(self, x: Floats) -> Floats:
        """The 95% half-width of the pooled probability of passing each amount."""
        amounts, place = np.unique(nudged(x.ravel()), return_inverse=True)
        tails = []
        for values, weights in zip(self.values, self.weights, strict=True):
            passed = np.bincount(amounts.searchsorted(values), weights, len(amounts) + 1)
            tails.append(passed[::-1].cumsum()[-2::-1] / passed.sum())
        return half_width(floats(tails))[place].reshape(x.shape)


class Sample(Discrete):
    """Simulated totals, with whatever is known of them exactly in place of the sample's own."""

    is_sampled = True
    is_banded = False
    """Whether its value at risk is averaged over a band, as a difference of two needs."""
    is_cut_short = False
    """Whether a power tail ends where plain scenarios do, with no importance sampling beyond."""
    doubt = 0.0
    """0 for the estimate itself. A doubted sample, at 1 or -1, moves its quantiles up or down by
    their own error and halves its bands. How far a figure then moves is a floor on its error."""

    def __init__(
        self,
        values: Floats,
        counts: Floats | None,
        known: Moments,
        tail_index: float,
        pool: Pool | None = None,
    ) -> None:
        """`counts` weigh the values; `known` are the moments, exact wherever there is a formula."""
        super().__init__(values, counts)
        self.moments, self._tail_index, self.pool = known, tail_index, pool

    def read(self, is_banded: bool, doubt: float) -> "Sample":
        """The same totals, with their quantiles read another way."""
        other = copy(self)
        other.is_banded, other.doubt = is_banded, doubt
        return other

    @property
    def tail_index(self) -> float:
        return self._tail_index

    def limited_mean(self, x: ArrayLike) -> Floats:
        if self._tail_index <= 2:
            return super().limited_mean(x)
        return floats(np.minimum(self.moments.mean - self.excess_mean(x), x))

    def excess_mean(self, x: ArrayLike) -> Floats:
        """With no variance a sample misses much of the tail, so the exact mean supplies it."""
        if self._tail_index <= 2:
            return floats(np.maximum(self.moments.mean - super().limited_mean(x), 0.0))
        excess = super().excess_mean(x)
        if bias := self._rank_bias:
            return floats(excess * (1 + bias / np.maximum(self.sf(x), abs(bias))))
        return excess

    @property
    def _rank_bias(self) -> float:
        """Only the doubted total has it: variants share it, so it cancels in their differences."""
        return self.doubt * self.pool.rank_error if self.pool and not self.is_banded else 0.0

    @property
    def excess_error(self) -> float:
        """The half-width that each scramble's worst scenario alone gives, on an exponential tail.

        Where one line dominates, even points leave almost no other noise. That noise is so skewed
        that the scrambles' own spread is least just when they all fall short.
        """
        count = len(self.pool.values) if self.pool else 1
        worst, masses = self.values[-_CELLS * count :], self.masses[-_CELLS * count :]
        in_last_cells = float((worst - worst[0]) @ masses) / _CELLS
        return float(2 * in_last_cells / count**0.5)

    def far_tail(self, x: Floats) -> Floats:
        return self.pool.far_tail(x) if self.pool else np.zeros_like(x)

    def tail_mean(self, worst: ArrayLike) -> Floats:
        """About the sample's own quantile, which no bound or doubt has moved."""
        quantile = Discrete.isf(self, worst)
        return floats(quantile + self.excess_mean(quantile) / floats(worst))

    def isf(self, q: ArrayLike) -> Floats:
        if self.pool is None:
            return Discrete.isf(self, q)
        return self.settled(partial(Discrete.isf, self), self.pool.bounds, floats(q), self.doubt)

    def settled(
        self, isf: Callable[[Floats], Floats], bounds: Bounds, q: Floats, doubt: float
    ) -> Floats:
        """The quantiles of a total that rests on this sample, within their exact bounds.

        `doubt` moves them by Woodruff's interval: as far as the error in their probability would.
        That sees a gap in the totals, on whose wrong side all the scrambles may agree. It also
        looks three times as far, and counts any distance there beyond what a slope explains.
        """
        assert self.pool is not None
        self.pool.has_given_quantiles = True
        least, most = bounds(q)
        quantile = floats(isf(q).clip(least, most))
        if not doubt:
            return quantile
        moves = np.multiply.outer([-1, 1, -_REACH, _REACH], self._level_error(q))
        moved = isf((q + moves).clip(0, 1))
        distances = np.abs(moved.clip(least, most) - quantile)
        near, far = distances[:2].max(axis=0), distances[2:].max(axis=0)
        return floats(quantile + doubt * np.maximum(near, far - _SLOPE * near))

    def _level_error(self, q: Floats) -> Floats:
        """The half-width of the probability on either side of each quantile, and its own mass."""
        assert self.pool is not None
        place = self.values.searchsorted(Discrete.isf(self, q))
        sides = self.values.take(np.stack([place - 1, place]), mode="clip")
        return floats(
            self.pool.sf_error(sides).max(axis=0) + self.masses[place] + abs(self._rank_bias)
        )

    def across_gap(self, worst: float) -> float:
        """This tail probability, or in a doubted sample one past any gap within its error's reach.

        A tail mean is continuous across a gap, but what a small line adds to it is not: that is the
        line's excess over the quantile, and noise decides on which side of the gap the quantile is.
        """
        assert self.pool is not None
        if worst not in self.pool.crossings:
            reach = min(_REACH * float(self._level_error(floats(worst))), worst / 2, 1 - worst)
            down, up = np.diff(Discrete.isf(self, worst + reach * floats([1, 0, -1])))
            is_gap = max(down, up) > _EVEN * min(down, up)
            self.pool.crossings[worst] = worst + is_gap * np.sign(down - up) * reach
            self.pool.has_given_quantiles |= is_gap
        return self.pool.crossings[worst] if self.doubt else worst

    def band(self, ruin: float) -> float:
        """The half-width, in probability, of the first band over which the quantile is smooth.

        It is 0 at an atom and beside a gap. A doubted sample takes half, to show the band's bias.
        Between humps no band will do: a marginal there turns on the density at one point, and a
        band and its half can agree on a figure that is several times too large or too small.
        """
        if self.pool is None:
            return 0.0
        self.pool.has_given_quantiles = True
        if ruin not in self.pool.bands:
            bands = _BESIDE_TABLE if self.pool.has_rows else BANDS
            widths = [band * min(ruin, 1 - ruin) for band in bands]
            self.pool.bands[ruin] = next((w for w in widths if self._is_smooth(ruin, w)), 0.0)
        return self.pool.bands[ruin] / (2 if self.doubt else 1)

    def _is_smooth(self, ruin: float, width: float) -> bool:
        """Whether the quantile rises throughout the band, by like amounts in its quarters, and
        with no leap in its middle that the gaps between a table's other rows would disguise."""
        quantiles = Discrete.isf(self, ruin + width * _ACROSS)
        is_even = rises_evenly(quantiles[[0, 1, 3, 5, 6]], _EVEN)
        is_even &= bool(np.ptp(quantiles[2:5]) < _LEAP * np.ptp(quantiles[1:6]))
        is_rising = np.all(quantiles[2:4] < quantiles[3:5])
        return bool(is_even and is_rising and self._has_no_atom(ruin, width))

    def clear_band(self, ruin: float) -> float:
        """Where no band is smooth, the narrowest, halved if that takes it clear of an atom."""
        widths = BANDS[-1] * min(ruin, 1 - ruin) / 2.0 ** np.arange(_HALVINGS + 1)
        chosen = self.pool.clear_bands if self.pool else {}
        if ruin not in chosen:
            chosen[ruin] = next((w for w in widths if self._has_no_atom(ruin, w)), widths[0])
        return chosen[ruin]

    def _has_no_atom(self, ruin: float, width: float) -> bool:
        """To just past the band's ends. The lines' losses at an atom differ from those near it."""
        steps = max(int(width * len(self.values)) // _PER_STEP, _FEWEST_STEPS)
        places = np.arange(steps + 1, -steps - 2, -1) / steps
        return bool(np.all(np.diff(Discrete.isf(self, ruin + width * places)) > 0))

    def value_at_risk(self, ruin: float) -> Floats:
        width = self.band(ruin) if self.is_banded else 0.0
        return banded_quantile(self.tail_mean, ruin, width) if width else self.isf(ruin)


def rises_evenly(quantiles: Floats, most: float) -> bool:
    """Whether each step between these is less than `most` times both of its neighbours."""
    rises = np.diff(quantiles)
    return bool(np.all(rises[1:] < most * rises[:-1]) and np.all(rises[:-1] < most * rises[1:]))


def band_weights(ruin: float, width: float) -> tuple[Floats, Floats]:
    """Tail probabilities t and weights such that the sum of weight * t * TVaR(t) is the quantile.

    The quantile is the derivative of t TVaR(t). This is its five-point central difference, whose
    error is of fourth order in the band's half-width.
    """
    return ruin + width * floats([1, 0.5, -0.5, -1]), _STENCIL / (_STENCIL_DIVISOR * width)


def banded_quantile(tail_mean: Callable[[Floats], Floats], ruin: float, width: float) -> Floats:
    """The quantile from all the scenarios in a band. One scenario's would swamp a marginal."""
    tails, weights = band_weights(ruin, width)
    return floats((weights * tails) @ tail_mean(tails))
