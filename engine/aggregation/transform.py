"""The `Book` by Fourier inversion of its Laplace transform, which `fourier` describes and computes.

A variant's total is inverted from the same lines' transforms as the book's, on the same windows
where it is of like size. So the two share their errors, which cancel in a marginal capital. Euler
shares need each line's mean over a tail of the total S,

    E[X; S > x] = E[X] - the inverse Laplace transform of E[X exp(-s S)] / s, at x,

which is summed on the book's own windows. The error of any figure comes from `rivals`: the same
book read under each `Doubt`.
"""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from engine.aggregation.book import Book, Measure, UnmixedBook
from engine.aggregation.fourier.doubt import DOUBTS, SHIFT_AT_A_POINT, Doubt
from engine.aggregation.fourier.inverted import Inverted
from engine.aggregation.fourier.ladder import LEAST_TERMS, RATIO, Ladder, Resolution
from engine.aggregation.fourier.piecewise import Readings
from engine.aggregation.fourier.spectrum import Spectrum, Structure
from engine.aggregation.fourier.summands import Annual, Summand
from engine.aggregation.fourier.window import Plan
from engine.aggregation.portfolio import Portfolio
from engine.aggregation.structure import WINDOWS_A_LINE, Marginals, common_factors, structure
from engine.aggregation.variants import Variants
from engine.arrays import Floats, Integers, floats
from engine.caching import cached_property
from engine.distributions.base import Distribution
from engine.distributions.moments import Moments
from engine.workers import checkpoint

_AT_A_POINT = tuple(doubt._replace(shift=SHIFT_AT_A_POINT) for doubt in DOUBTS)
_ROUNDING, _NESTED_ROUNDING = 2e-9, 1e-8
"""The precision of the sums in a transform, and of a rule, a table or an inversion within one.

No rival differs in these. They were found by trial, and the hunt holds them.
"""
_APART = 1e-10
"""The share of a tail mean by which those sums differ on windows of nearly one length. By trial."""
_TERMS_IN_ALL = 2**20
"""Of the rows that are read together, or of all a ladder's windows: 16 MB of complex numbers."""
_FEW_ROWS, _ROWS_AT_ONCE = 64, 1024
"""The least and the most rows that are read together. For speed."""
_MOST_APART = 256
"""The most variants that each get a ladder of their own, which takes a transform each."""
_NO_SPREAD = 1e-30
"""Gives a certain total a finite logarithm, and a stack apart from all others."""
_MEANS_AT_ONCE = 2**18
"""Lines times points whose tail means are read together. It bounds the memory."""
_CELLS_POWER = 0.4
"""A smooth mixing factor's cells grow as this power of the series' terms. By trial."""
_CELLS_APART = 6
"""Rivals have a sixth more cells and a sixth fewer, lest both share a chance cancellation."""


class Series:
    """A portfolio's structure, and the ladders computed on it so far. A book's rivals share it."""

    def __init__(
        self,
        portfolio: Portfolio,
        held: Floats,
        resolution: Resolution,
        patience: float,
        leading: Variants | None = None,
        marginals: Marginals | None = None,
        thinned: Mapping[int, Summand] | None = None,
    ) -> None:
        """`patience` multiplies the work that conditioning may take before it gives up.

        `leading` are variants whose first row is the book itself, so that one stack serves both.
        """
        self.portfolio, self.held, self.resolution = portfolio, held, resolution
        self.marginals = Marginals(resolution) if marginals is None else marginals
        common = common_factors(portfolio)
        self.structure = structure(portfolio, self.marginals, common, patience, thinned, held)
        self.leading, self.thinned = leading, thinned
        self._coarser: dict[Doubt, Series] = {}
        self._alone: dict[int, Variants] = {}
        self._stacks: dict[Variants, list[tuple[Integers, Ladder]]] = {}
        stacks = self.stacks(leading or Variants.only(held))
        self.whole = next(ladder for rows, ladder in stacks if rows[0] == 0)

    def _ladder(self, variants: Variants) -> Ladder:
        """A row on its own is built up from its lines, so that none it lacks leaves a trace."""
        variants = Variants.only(variants.copies(0)) if len(variants) == 1 else variants
        return Ladder(Spectrum(self.structure, variants), self.resolution)

    def stacks(self, variants: Variants) -> list[tuple[Integers, Ladder]]:
        """The variants in stacks of like size, each of which shares one set of windows.

        A few variants with nothing in common each get their own, and so their own atoms.
        """
        if variants not in self._stacks:
            order = self._by_block(variants)
            whole = self._ladder(variants if order is None else variants.rows(order))
            is_few = len(variants) <= len(variants.base) + 1 and len(variants) <= _MOST_APART
            is_pair = len(variants.base) <= 2 and variants.base.sum() == len(variants.base)
            if is_few and (is_pair or not variants.base.any()):
                stacks = list(np.arange(len(variants))[:, None])
            elif len(variants) > _FEW_ROWS:
                spreads = whole.spectrum.std_devs
                sizes = np.rint(np.log(spreads / (spreads.max() or 1) + _NO_SPREAD) / np.log(RATIO))
                stacks = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
            else:
                stacks = whole.spectrum.rows_by_kind()
            stacks = stacks if order is None else [order[rows] for rows in stacks]
            self._stacks[variants] = [
                (rows, whole if len(stacks) == 1 else self._ladder(variants.rows(rows)))
                for rows in stacks
            ]
        return self._stacks[variants]

    def _by_block(self, variants: Variants) -> Integers | None:
        """An order for very many variants of a book, in which those that are read together mostly
        change one block, and so are combinations of the same few transforms. The first stays."""
        if len(variants) <= _ROWS_AT_ONCE or not variants.base.any():
            return None
        numbers = np.zeros(len(variants.base))
        for number, block in enumerate(self.structure.blocks):
            numbers[block.lines] = number
        return np.append(0, 1 + (abs(variants.changes) @ numbers)[1:].argsort(stable=True))

    def coarser_within(self, doubt: Doubt) -> "Series":
        """The same with its lines' own distributions read worse, on the same nodes."""
        if doubt not in self._coarser:
            settings = self.leading, self.marginals.doubted(doubt), self.thinned
            self._coarser[doubt] = type(self)(
                self.portfolio, self.held, self.resolution, np.inf, *settings
            )
        coarser = self._coarser[doubt]
        for block, own in zip(coarser.structure.blocks, self.structure.blocks, strict=True):
            block.follow(own)
        return coarser

    def only(self, line: int) -> Variants:
        """The variant that holds one line alone."""
        if line not in self._alone:
            copies = self.portfolio.copies
            self._alone[line] = Variants.only(copies * (np.arange(len(copies)) == line))
        return self._alone[line]

    @property
    def ladders(self) -> list[Ladder]:
        return [ladder for stacks in self._stacks.values() for _, ladder in stacks]


class TransformBook(UnmixedBook):
    """A series read as it is, or under a `doubt`, which makes it a rival of the book itself."""

    def __init__(self, series: Series, doubt: Doubt | None = None) -> None:
        """The cells of any mixing follow the series' resolution, and are perturbed with it."""
        self.series, self.doubt = series, doubt or Doubt()
        self.portfolio, self.held, self.doubt_sign = series.portfolio, series.held, self.doubt.sign
        growth = (series.resolution.terms / LEAST_TERMS) ** _CELLS_POWER
        self.cells = UnmixedBook.cells * growth * self.doubt.bandwidth
        self.cells *= 1 - self.doubt.sign / _CELLS_APART
        is_nested = len(series.marginals) or series.whole.spectrum.is_conditioned
        is_nested = bool(is_nested or self.portfolio.table or self.portfolio.mixing)
        self.rounding = _NESTED_ROUNDING if is_nested else _ROUNDING

    @cached_property
    def unmixed_total(self) -> Distribution:
        return self._own_total(self.held) or Inverted(self.series.whole, 0, self.doubt)

    def _own_total(self, copies: Floats) -> Distribution | None:
        """A single annual loss is its own total, in closed form."""
        if copies.sum() != 1:
            return None
        summand = self.series.structure.summands[int(copies.argmax())]
        return summand.loss if isinstance(summand, Annual) else None

    def alone(self, line: int) -> Distribution:
        """The unmixed loss of all the copies of one line."""
        variants = self.series.only(line)
        ((_, ladder),) = self.series.stacks(variants)
        return self._own_total(variants.base) or Inverted(ladder, 0, self.doubt)

    def unmixed_totals(self, variants: Variants) -> list[Distribution]:
        """Each variant's on its own."""
        totals = {
            row: self._own_total(variants.copies(row)) or Inverted(ladder, place, self.doubt)
            for rows, ladder in self.series.stacks(variants)
            for place, row in enumerate(rows.tolist())
        }
        return [totals[row] for row in range(len(variants))]

    def measure(self, variants: Variants, measure: Measure) -> Floats:
        """Of each variant's total, taking the rows of a stack together."""
        values = np.empty(len(variants))
        for rows, ladder in self.series.stacks(variants):
            if len(rows) == 1:
                own = self._own_total(variants.copies(rows[0]))
                values[rows] = measure(self.mix(own or Inverted(ladder, 0, self.doubt)))
                continue
            step = min(max(_TERMS_IN_ALL // ladder.resolution.terms, _FEW_ROWS), _ROWS_AT_ONCE)
            for start in range(0, len(rows), step):
                checkpoint()
                some = slice(start, start + step)
                values[rows[some]] = measure(self.mix(Inverted(ladder, some, self.doubt)))
        return values

    def unshared_rounding(self, variants: Variants, tail: float) -> Floats:
        """The series' noise, and quadrature's where a variant is not on the first one's windows."""
        if self.is_mixed_smoothly or self.series.structure.events:
            return super().unshared_rounding(variants, tail)
        is_apart = np.ones(len(variants), bool)
        if not self._own_total(variants.copies(0)):
            is_apart[next(rows for rows, _ in self.series.stacks(variants) if rows[0] == 0)] = False
        apart = _APART * tail * np.abs(self.total.tail_mean(tail)) if is_apart.any() else 0.0
        return floats(excess_noise(self.total, tail) + is_apart * apart)

    def unmixed_weighted_means(self, edges: Floats, jumps: Floats) -> Floats:
        """The sum over the edges of jump * E[X; S > edge], for each line's loss X."""
        ladder = self.series.whole
        above = edges - ladder.spectrum.origin
        means = np.where(self.held > 0, self.held * self.unmixed_copy_moments.mean, 0.0)
        means = means * jumps[above < 0].sum()
        counted = (above >= 0) & (jumps != 0) & (edges < ladder.spectrum.support[0, 1])
        above, jumps = above[counted], jumps[counted]
        step = min(max(_MEANS_AT_ONCE // max(len(above), 1), 1), _ROWS_AT_ONCE)
        for start in range(0, len(means) if len(above) else 0, step):
            checkpoint()
            some = slice(start, start + step)
            readings = Readings(ladder, ladder.biased_window, some, self.doubt)
            means[some] += jumps @ readings.integral(0, above[:, None])
        return floats(means)

    @cached_property
    def unmixed_copy_moments(self) -> Moments:
        return Moments(*self.series.structure.line_moments.T)

    def unmixed_covariances(self, weights: Floats) -> Floats:
        return covariances(self.series.structure, self.held, weights)

    @property
    def _plans(self) -> list[Plan]:
        return [window.plan for ladder in self.series.ladders for window in ladder.windows.values()]

    @property
    def most_terms(self) -> int:
        if any(ladder.is_capped for ladder in self.series.ladders):
            return 0
        windows = max(len(ladder.windows) for ladder in self.series.ladders)
        return _TERMS_IN_ALL // max(windows, 2, WINDOWS_A_LINE * len(self.series.marginals))

    @property
    def is_first_order(self) -> bool:
        """Scattered atoms do better, unless the rows are so many that a trial pass is too dear."""
        is_dear = any(ladder.spectrum.rows > _ROWS_AT_ONCE / 2 for ladder in self.series.ladders)
        rough = (p for p in self._plans if not p.is_smooth and (is_dear or not p.scatter))
        return any(plan.has_blurred or plan.ripple for plan in rough)

    def rivals(self) -> Sequence[Book]:
        is_smooth = all(plan.is_smooth for plan in self._plans)
        return self.doubted(not is_smooth or any(x.has_gap for x in self.series.ladders))

    def doubted(self, both_ways: bool) -> list[Self]:
        """Fewer frequencies with rounding pushed up or down, and any inner distribution coarser."""
        series, mixing = self.series, self.portfolio.mixing
        doubts = _AT_A_POINT if mixing is None or mixing.is_discrete else DOUBTS
        rivals = [type(self)(series, doubt) for doubt in doubts[: 1 + both_ways]]
        within = DOUBTS[:1] if series.marginals.is_rough else ()
        for doubt in _AT_A_POINT if series.marginals.blur else within:
            rivals.append(type(self)(series.coarser_within(doubt)))
        return rivals


def excess_noise(total: Distribution, tail: float) -> Floats:
    """More than the noise in two such totals' probabilities adds up to, as far as this quantile."""
    point = total.tail_start([tail])
    return floats(2 * total.noise(point) * (np.abs(point) + abs(total.moments.mean)))


def covariances(structure: Structure, held: Floats, weights: Floats) -> Floats:
    """Cov(X, Y) = Cov(E[X | factor], E[Y | factor]) between any two copies in one block.

    The matrix is never formed, so each line's covariance with the total costs O(lines).
    Lines with no variance to speak of, an infinite one, count as 0.
    """
    variances = structure.line_moments[:, 1]
    held = np.where(np.isfinite(variances), held, 0.0)
    own = np.where(np.isfinite(variances), variances, 0.0)
    result = np.zeros_like(weights)
    for block in structure.blocks:
        given, masses = block.conditional_moments
        means = np.where(held[block.lines, None] > 0, given[:, 0], 0.0)
        loadings = (means - (means @ masses)[:, None]) * np.sqrt(masses)
        own[block.lines] -= (loadings * loadings).sum(axis=1)
        loadings *= held[block.lines, None]
        result[block.lines] = loadings @ (loadings.T @ weights[block.lines])
    if structure.events:
        result += structure.events.covariances(held, weights)
        own[structure.events.lines] = 0.0
    return floats(result + ((held * own) * weights.T).T)
