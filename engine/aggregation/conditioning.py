"""Conditional Monte Carlo: a small line X meets every scenario of the rest of the book, R.

A minor line is one that is independent of R and small beside it (`design` decides). It is not
sampled at all. By the standard device of conditioning, with X cut into cells of mean v,

    P(R + X > x) = sum of P(X in the cell) P(R > x - v).

A forced line is any other rare one, which may share a factor with R. All its losses lie in the top
probability p of its distribution, and it is drawn again from there, as X', in every scenario. This
is stratified sampling with two strata, in one of which X is 0:

    P(R + X > x) = (1 - p) P(R > x) + p P(R + X' > x).

Either way its marginal capital is well known though no ordinary scenario has a loss from it, and
though its effect is far below the noise in the total.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from engine.aggregation.sample import Sample, banded_quantile, rises_evenly
from engine.aggregation.steps import Bounds
from engine.arrays import Floats, floats
from engine.distributions.base import Distribution
from engine.distributions.cells import Cells
from engine.distributions.discrete import SAME_PROBABILITY, Discrete
from engine.distributions.moments import Moments
from engine.distributions.quantiles import chance_of_loss, quantiles

_CELLS, _FARTHEST_SCORE = 112, 6.5
"""Evenly in the normal score, where the loss varies. Their means lose about 0.1% of a variance."""
_ACROSS_BOOK = np.linspace(0, 7, 33)
"""Further edges, in the book's own spread, for a rare loss that is large beside it."""
_MOST_ATOMS = 32
"""The heaviest atoms, which get cells of their own."""
_BELOW_ATOM = 1e-11
"""Relatively, where an atom's cell starts: clear of rounding, and too near to hold anything
else."""
_SECTIONS = np.linspace(0, 1, 17)
"""A quantile's bracket is cut in sixteen, so that one call of `sf` does four bisections' work."""
_ROUNDS = 11
"""Sixteenfold narrowings of a quantile's bracket, which bring it down to rounding."""
_SLACK = 1e-6
"""Of the line's mean: what a rough quantile may add to a tail mean. It is far below the noise."""
_RUNS, _FEWER_RUNS = 2048, (512, 1024)
"""Into which the rest is thinned for a distortion: for the book, and for its rivals in turn.

Thinning and cells have opposite biases, which could cancel in every rival if all were alike.
"""
_RUN_SCORES = -7.5, 5
"""The normal scores of the first and last runs' tail probabilities: from 3e-14, past which nothing
is drawn, to all but 3e-7. Capital needs less of the good years."""
_REACHED = 1e-10
"""A sample whose worst scenario is less likely than this has a far tail to carry on."""
_BAND_SHARES, _GAP = (1, 1 / 2, 1 / 4, 1 / 8), 2.5
"""Tried in turn, until no quarter of the band rises so many times more than its neighbour. That is
a little more than the rest was held to, so that a tiny line never tips it."""
_GAPS = 32
"""The widest gaps in the rest, which no run straddles."""


class Minor:
    """An independent loss, in cells: fine ones for the book, and coarse ones for its rivals.

    The coarse cells have four times the bias, so that the scrambles' distance from the book's
    figure covers that of the fine ones.
    """

    def __init__(self, loss: Distribution, spread: float) -> None:
        """The edges are the loss's own quantiles, steps of the book's `spread`, and both sides of
        its heaviest atoms. The coarse cells take every other one of the first two kinds."""
        table = quantiles(loss)
        first = max(-ndtri(chance_of_loss(table)), -_FARTHEST_SCORE)
        scores = np.linspace(first, max(first + 1, _FARTHEST_SCORE), _CELLS + 1)
        own = table.at_score(scores)
        last = scores[max(int(np.argmax(own >= own[-1])), 1)]  # where a limit is reached
        own = table.at_score(np.linspace(first, last, _CELLS + 1))
        across = table.at_score(np.zeros(1)) + spread * _ACROSS_BOOK
        values, masses = loss.atoms()
        atoms = values[np.argsort(-masses)[:_MOST_ATOMS]]
        atoms = np.concatenate([atoms, atoms - _BELOW_ATOM * np.abs(atoms)])
        edges = (np.concatenate([own[::n], across[::n], atoms]).clip(*own[[0, -1]]) for n in (2, 1))
        cells = (Cells.of(loss, np.unique(each)) for each in edges)
        self._cells = [Discrete(each.means, each.masses) for each in cells]

    def cells(self, is_fine: bool) -> Discrete:
        return self._cells[is_fine]


class Known(NamedTuple):
    """What formulas give for the total with the line."""

    moments: Moments
    tail_index: float
    far_tail: Callable[[Floats], Floats]
    bounds: Bounds
    band_shares: dict[float, float]
    """At each level, the share of the rest's band that the pooled total chose. Its rivals and the
    rest keep to that, so that their noise cancels."""


class Part(NamedTuple):
    """A sample moved by each of some amounts, with their probabilities."""

    sample: Sample
    amounts: Floats = np.zeros(1)
    masses: Floats = np.ones(1)


class Conditioned(Distribution):
    """A mixture of parts, the first of which is made of the rest's own scenarios."""

    is_sampled = True

    def __init__(self, parts: Sequence[Part], known: Known, runs: int = 0) -> None:
        """With `runs`, the rest is thinned to about that many values before it is listed."""
        self.parts, self.rest, self._runs = parts, parts[0].sample, runs
        self.moments, self._known = known.moments, known

    def without(self) -> "Conditioned":
        """The rest alone, to be solved and thinned alike so that the errors of that cancel."""
        rest = self.rest.read(self.rest.is_banded, -self.rest.doubt)
        assert rest.pool is not None
        formulas = rest.moments, rest.tail_index, rest.far_tail, rest.pool.bounds
        known = Known(*formulas, self._known.band_shares)
        return Conditioned([Part(rest)], known, self._runs)

    def _mean_of(self, figure: Callable[[Sample, Floats], Floats], x: ArrayLike) -> Floats:
        each = (figure(own, floats(x)[..., None] - by) @ masses for own, by, masses in self.parts)
        return floats(sum(each))

    def sf(self, x: ArrayLike) -> Floats:
        return np.minimum(self._mean_of(Sample.sf, x), 1.0)

    def excess_mean(self, x: ArrayLike) -> Floats:
        return self._mean_of(Sample.excess_mean, x)

    def limited_mean(self, x: ArrayLike) -> Floats:
        return floats(self.moments.mean - self.excess_mean(x))

    def far_tail(self, x: Floats) -> Floats:
        """The line's own, and the rest's too if importance sampling has gone that far."""
        is_reached = self.rest.masses[-1] < _REACHED
        left_out = 0.0 if is_reached else self.rest.far_tail(x)
        return floats(np.maximum(self._known.far_tail(x) - left_out, 0.0))

    def _solved(self, q: Floats, slack: float = 0.0) -> Floats:
        """The least x with P(R + X > x) <= q. Sections of a bracket suit a step function.

        A tail mean taken about the top h of a bracket of width w is too high by at most
        w (q - P(R + X > h)) / q. The search ends early if that is less than `slack`.
        """
        low = Discrete.isf(self.rest, q) + self.parts[0].amounts[0]
        high = np.max([_surely_above(part, q / len(self.parts)) for part in self.parts], axis=0)
        for _ in range(_ROUNDS):
            marks = low + np.multiply.outer(_SECTIONS, high - low)
            tails = self.sf(marks)
            above = (tails[:-1] > q * (1 + SAME_PROBABILITY)).sum(axis=0)
            low, high = (np.choose(n, marks) for n in (np.maximum(above - 1, 0), above))
            if np.all((high - low) * np.abs(q - np.choose(above, tails)) < slack * q):
                break
        return floats(high)

    def isf(self, q: ArrayLike) -> Floats:
        return self.rest.settled(self._solved, self._known.bounds, floats(q), self.rest.doubt)

    def tail_mean(self, worst: ArrayLike) -> Floats:
        return self._tail_mean(np.vectorize(self.rest.across_gap, [float])(worst))

    def _tail_mean(self, worst: Floats) -> Floats:
        if len(self.parts) == len(self.parts[0].amounts) == 1:
            return floats(self.rest.tail_mean(worst) + self.parts[0].amounts[0])
        line_mean = float(self.moments.mean - self.rest.moments.mean)
        quantile = self._solved(worst, _SLACK * abs(line_mean))
        return floats(quantile + self.excess_mean(quantile) / worst)

    def value_at_risk(self, ruin: float) -> Floats:
        """Over the rest's band, narrowed where a rare large loss opens a gap in it."""
        width, shares = self.rest.band(ruin), self._known.band_shares
        if width and ruin not in shares:
            shares[ruin] = next((s for s in _BAND_SHARES if self._has_no_gap(ruin, s * width)), 0.0)
        width *= shares.get(ruin, 0.0)
        return banded_quantile(self._tail_mean, ruin, width) if width else self.isf(ruin)

    def _has_no_gap(self, ruin: float, width: float) -> bool:
        return rises_evenly(self._solved(ruin + width * np.linspace(1, -1, 5)), _GAP)

    def knots(self, low: float = -np.inf, high: float = np.inf) -> Floats:
        return self.integrable().knots()

    def integrable(self) -> Sample:
        """Every sum of a total and an amount, listed."""
        values, masses = [], []
        for sample, amounts, chances in self.parts:
            own = _thinned(sample, self._runs) if self._runs else sample
            values.append(np.add.outer(amounts, own.values).ravel())
            masses.append(np.outer(chances, own.masses).ravel())
        assert self.rest.pool is not None
        pool = replace(self.rest.pool, far_tail=self.far_tail, bounds=self._known.bounds)
        return Sample(np.hstack(values), np.hstack(masses), self.moments, self.tail_index, pool)

    @property
    def support(self) -> tuple[float, float]:
        ends = [floats(part.sample.support) + part.amounts[[0, -1]] for part in self.parts]
        return float(np.min(ends)), float(np.max(ends))

    @property
    def tail_index(self) -> float:
        return self._known.tail_index


def _surely_above(part: Part, q: Floats) -> Floats:
    """An amount that a part passes with a probability of at most q."""
    share = np.minimum(q / part.masses.sum(), 1.0) / 2
    passed = np.cumsum(part.masses[::-1]) / part.masses.sum()
    amount = part.amounts[::-1].take(passed.searchsorted(share, "right"), mode="clip")
    return floats(Discrete.isf(part.sample, share) + amount)


def _thinned(sample: Sample, runs: int) -> Discrete:
    """The means of runs of its values, evenly in the normal score, and cut at its widest gaps."""
    values, masses = sample.values, sample.masses
    even = values.searchsorted(Discrete.isf(sample, ndtr(np.linspace(*_RUN_SCORES, runs))))
    gaps = np.argpartition(np.diff(values), -min(_GAPS, len(values) - 1))[-_GAPS:] + 1
    starts = np.unique(np.concatenate([[0], even, gaps]))
    sizes = np.add.reduceat(masses, starts)
    return Discrete(np.add.reduceat(values * masses, starts) / sizes, sizes)


def with_minor(rest: Sample, minor: Minor, scramble: int | None, known: Known) -> Conditioned:
    """The mean is that of the cells, so that what they miss of it cancels in a capital.

    A `scramble` is given where the rest is that one alone, and so a rival.
    """
    cells = minor.cells(is_fine=scramble is None)
    moments = known.moments._replace(mean=rest.moments.mean + cells.moments.mean)
    part = Part(rest, cells.values, cells.masses)
    runs = _RUNS if scramble is None else _FEWER_RUNS[scramble % 2]
    return Conditioned([part], known._replace(moments=moments), runs)


def with_forced(
    rest: Sample, values: Floats, weights: Floats | None, chance: float, known: Known
) -> Conditioned:
    """`values` are the rest's totals plus the forced losses, whose mean is the line's over p."""
    added = (known.moments.mean - rest.moments.mean) / chance
    moments = known.moments._replace(mean=rest.moments.mean + added)
    forced = Sample(values, weights, moments, known.tail_index)
    parts = [Part(rest, masses=floats([1 - chance])), Part(forced, masses=floats([chance]))]
    return Conditioned(parts, known)
