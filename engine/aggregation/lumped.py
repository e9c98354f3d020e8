"""The book by conditioning on its lumps: P(T + Y > x) = sum of P(T = t) P(Y > x - t).

A limit of 100 million beside claims of ten thousand is two scales, which one series resolves only
with half a million terms. Here the lumps T are listed, and the rest Y is read on its own scale.
The formula is the law of total probability. `lumps.py` chooses T, and `beside.py` takes the sum.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from engine.aggregation.balance import Balance
from engine.aggregation.beside import MOST_PAIRS, TOO_LONG, Beside, left_for
from engine.aggregation.book import Book, Measure, UnmixedBook
from engine.aggregation.fourier.blocks import OutOfReach
from engine.aggregation.fourier.inverted import Inverted
from engine.aggregation.fourier.ladder import Resolution
from engine.aggregation.fourier.spectrum import Structure
from engine.aggregation.lumps import Lumps, left_out
from engine.aggregation.mixing import Mixed
from engine.aggregation.portfolio import Portfolio
from engine.aggregation.steps import Listed, Steps
from engine.aggregation.structure import Marginals
from engine.aggregation.tied_lumps import book_by_series
from engine.aggregation.transform import Series, TransformBook, covariances, excess_noise
from engine.aggregation.variants import Variants
from engine.arrays import Floats, Integers, floats
from engine.caching import cached_property
from engine.distributions.base import Distribution
from engine.distributions.discrete import Discrete
from engine.distributions.moments import Moments
from engine.workers import checkpoint

MOST_VARIANTS = 256
"""Each variant is solved on its own, which beyond this many costs more than a finer series."""
_DEARER = 8
"""A pair costs more where every line's mean is read at it, so fewer are allowed. By trial."""
_NO_STEP = 1e-7
"""Of a total's range. Off a step, the slack of a series moves its quantile by less."""


class Parted:
    """A portfolio as its lumps and the rest. `whole` is its structure before that."""

    def __init__(
        self, portfolio: Portfolio, held: Floats, leading: Variants | None, whole: Structure
    ) -> None:
        self.portfolio, self.held, self.whole, self._leading = portfolio, held, whole, leading
        self.lumps, self.steps = Lumps(portfolio, held), Steps(portfolio, held)
        self._rests: dict[Variants, tuple[Variants, Integers]] = {}
        self._in_gap: dict[tuple[bytes, float], Floats | None] = {}

    def rests(self, variants: Variants) -> tuple[Variants, Integers]:
        """The distinct rests of some variants, and which each has; -1 where nothing is left."""
        if len(variants) > MOST_VARIANTS:
            raise OutOfReach(TOO_LONG)
        if variants not in self._rests:
            rows = [variants.copies(row) * self.lumps.has_rest for row in range(len(variants))]
            distinct = {row.tobytes(): row for row in [rows[0], *filter(np.any, rows)]}
            places = [list(distinct).index(row.tobytes()) if row.any() else -1 for row in rows]
            base = variants.base * self.lumps.has_rest
            rests = Variants(base, np.array(list(distinct.values())) - base)
            self._rests[variants] = rests, np.array(places)
        return self._rests[variants]

    def in_gap(self, copies: Floats, rest: Distribution, q: float) -> Floats | None:
        """The quantile, if the level is on a step of all the lumps but some `FixedClaims`."""
        if rest.log_tails(np.empty(0)) is None:
            return None
        if (key := (copies.tobytes(), q)) not in self._in_gap:
            claims, others, balance = self.lumps.fixed_claims(copies), copies.copy(), None
            others[list(claims)] = 0
            if claims and self.lumps.is_complete(others):
                balance = Balance.at(self.lumps.total(others), rest, q)
            self._in_gap[key] = balance.quantile_beside(claims.values()) if balance else None
        return self._in_gap[key]

    def book(
        self, resolution: Resolution, patience: float, marginals: Marginals | None = None
    ) -> "LumpedBook":
        leading = self.rests(self._leading)[0] if self._leading else None
        held, thinned = self.held * self.lumps.has_rest, self.lumps.thinned
        series = Series(self.portfolio, held, resolution, patience, leading, marginals, thinned)
        return LumpedBook(self, book_by_series(series))


class _Total(Beside):
    """A variant's lumps beside its rest, with two corrections to a quantile at a given level."""

    in_gap: Callable[[float], Floats | None]
    slack: Callable[[float], float]
    tails: dict[bytes, Floats]
    """Its survival function where it has been read, for rivals that have the very same one."""

    def sf(self, x: ArrayLike) -> Floats:
        x = floats(x)
        if (key := x.tobytes()) not in self.tails:
            self.tails[key] = super().sf(x)
        return self.tails[key].reshape(x.shape).copy()

    def isf(self, q: ArrayLike) -> Floats:
        x = super().isf(q)
        for place, level in np.ndenumerate(floats(q)):
            exact = self.in_gap(float(level))
            x[place] = x[place] + self.slack(float(level)) if exact is None else exact
        return x


class _MixedTotal(Mixed):
    """Under a factor with a few values, a quantile lies between the least and the greatest of them
    times the unmixed one. That settles a level on a step wherever the unmixed one is settled."""

    def isf(self, q: ArrayLike) -> Floats:
        ends = np.multiply.outer(self.factor.distribution.support, self.unmixed.isf(q))
        return floats(np.clip(super().isf(q), ends.min(axis=0), ends.max(axis=0)))


def _slack(book: Distribution | None, q: float) -> float:
    """How far a series moves the quantile of a book with no lumps, in case its level is on a step.
    That would swamp a small candidate's marginal, so off a step the candidate's is moved as far."""
    if not isinstance(book, Inverted):
        return 0.0
    slack = float(book.isf(q) - Beside(Discrete([0.0]), book).isf(q))
    return slack if abs(slack) < _NO_STEP * book.spectrum.reach else 0.0


class LumpedBook(UnmixedBook):
    """`rest` is the book of all but the lumps, by series. Its rivals give this one's."""

    def __init__(self, parted: Parted, rest: TransformBook, of: Self | None = None) -> None:
        self.parted, self.rest = parted, rest
        self._lumps = parted.lumps.rougher if of else parted.lumps
        self._totals: dict[bytes, _Total] = {}
        self._like = of._totals if of else {}
        """A rival `of` a book searches for each quantile near that book's."""
        self.cells, self.doubt_sign = rest.cells, rest.doubt_sign
        self.portfolio, self.held, self.rounding = parted.portfolio, parted.held, rest.rounding

    @cached_property
    def _rest_total(self) -> Distribution | None:
        return self.rest.unmixed_total if self.rest.held.any() else None

    def _beside(self, copies: Floats, rest: Distribution | None, way: int = 1) -> Distribution:
        """The total of these copies. A rival takes a step to the end that `way` says."""
        table, bounds = self._lumps.total(copies), self.parted.steps.of(copies)
        if rest is None:
            return Listed(table.values, table.masses, bounds)
        if not table.values.any():
            return rest
        is_complete, key = self._lumps.is_complete(copies), copies.tobytes()
        like = self._totals.get(key) or self._like.get(key)
        total = _Total(table, rest, way * self.doubt_sign, bounds, is_complete, like)
        total.in_gap, total.slack = partial(self.parted.in_gap, copies, rest), self._slack
        total.tails = like.tails if like and like.added is rest and like.table is table else {}
        self._totals[key] = total
        return total

    @cached_property
    def _slack(self) -> Callable[[float], float]:
        has_lumps = self._lumps.total(self.held).values.any()
        return cache(partial(_slack, None if has_lumps else self._rest_total))

    @cached_property
    def unmixed_total(self) -> Distribution:
        return self._beside(self.held, self._rest_total)

    def mix(self, total: Distribution) -> Distribution:
        factor = self.portfolio.mixing
        if factor is not None and factor.is_discrete and isinstance(total, Beside):
            return _MixedTotal(total, factor, doubt=self.doubt_sign)
        return super().mix(total)

    def measure(self, variants: Variants, measure: Measure) -> Floats:
        """A rival takes the first row to one end of a step and the others to the other end, since
        where in its gap each quantile lies does not cancel in a difference."""
        rests, places = self.parted.rests(variants)
        totals = [*self.rest.unmixed_totals(rests), None]
        values = np.empty(len(variants))
        for row, place in enumerate(places.tolist()):
            checkpoint()
            total = self._beside(variants.copies(row), totals[place], -1 if row else 1)
            values[row] = measure(self.mix(total))
        return values

    def unshared_rounding(self, variants: Variants, tail: float) -> Floats:
        """A variant that differs only in its lumps reads the first's own series, rounding and all.
        Another has its own rounding, which the rivals push the same way in both."""
        if self.is_mixed_smoothly or self.parted.whole.events:
            return super().unshared_rounding(variants, tail)
        rests, places = self.parted.rests(variants)
        own = excess_noise(self.total, tail) + np.zeros(len(variants))
        if self.rest.held.any():
            own += self.rest.unshared_rounding(rests, tail)[places]
        dropped, totals = np.empty(len(variants)), [*self.rest.unmixed_totals(rests), None]
        for row, place in enumerate(places.tolist()):
            dropped[row] = left_out(self.parted.lumps.total(copies := variants.copies(row)))
            total = self._totals.get(copies.tobytes()) or self._beside(copies, totals[place])
            if place != places[0] and isinstance(total, Beside) and copies.sum() > self.held.sum():
                own[row] += total.overlooked(total.tail_start([tail]))
        return floats(np.where(places == places[0], 0.0, own) + dropped)

    def unmixed_weighted_means(self, edges: Floats, jumps: Floats) -> Floats:
        """E[X w(T + Y)]: a line's lump at each t times E[w(t + Y)], and its rest given each t."""
        lumps, means = self.parted.lumps, np.zeros(len(self.held))
        values, weights = lumps.listing(self.held, with_means=True)
        if len(edges) * len(values) > MOST_PAIRS // _DEARER:
            raise OutOfReach(TOO_LONG)
        rest = self._rest_total or Discrete([0.0])
        passing = rest.sf(shifted := left_for(rest, edges[:, None], values))
        if self._rest_total:
            given = np.outer(jumps, weights[0]).ravel()
            means = self.rest.unmixed_weighted_means(shifted.ravel(), given)
            means = np.where(lumps.has_rest, means, 0.0)
        means[lumps.lines] += weights[1:] @ (jumps @ passing)
        return floats(means)

    def means_in_gap(self, ruin: float) -> Floats | None:
        """A balance is struck beside a single line, which has what the lumps leave of the total."""
        total, lumps = self.total, self.parted.lumps
        if not (isinstance(total, Beside) and (balance := total.balance(ruin))):
            return None
        quantile, means = total.isf(ruin), np.zeros(len(self.held))
        weights = lumps.listing(self.held, with_means=True).weights
        means[lumps.lines] = weights[1:] @ (balance.chances(quantile) / weights[0])
        return floats(means + self.rest.held * (quantile - means.sum()))

    @cached_property
    def unmixed_copy_moments(self) -> Moments:
        return Moments(*self.parted.whole.line_moments.T)

    def unmixed_covariances(self, weights: Floats) -> Floats:
        return covariances(self.parted.whole, self.held, weights)

    @property
    def most_terms(self) -> int:
        return self.rest.most_terms

    @property
    def is_first_order(self) -> bool:
        return self.rest.is_first_order

    def rivals(self) -> Sequence[Book]:
        return [LumpedBook(self.parted, x, self) for x in self.rest.doubted(both_ways=True)]
