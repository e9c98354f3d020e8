"""The Laplace transform of a book's total, and of its variants, with their exact moments.

Blocks are independent, so ln E[exp(-s S)] is the sum of theirs (equation 4.5 of Meyers' discussion
of Wang). A variant, or "row", changes only the blocks that it touches. Euler shares need the
size-biased transform E[X exp(-s S)] of each line's loss X, which is a product in the same way.

The series starts at an origin with next to no probability below it. For a compound Poisson sum of
claims Z with rate r, Chernoff's bound gives P(S < E[S] - k d) <= exp(-k^2 / 2), where d^2 is
r E[Z^2]. An `Extent` holds d^2, widened for counts that vary more.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from engine.aggregation.fourier.blocks import Block, Conditioned, Independent, Table
from engine.aggregation.fourier.contour import LEAST_TAIL, Contour, common_unit
from engine.aggregation.fourier.low_rank import LEAST_VARIANTS, InterpolatedGroup, LowRankLogs
from engine.aggregation.fourier.small_lines import LargeGroup
from engine.aggregation.fourier.stacks import MANY_LINES, MixedPoissons, moments_and_extents
from engine.aggregation.fourier.summands import Compound, Extent, Summand
from engine.aggregation.variants import Variants
from engine.arrays import Complexes, Floats, Integers, floats, table_of
from engine.caching import cached_property
from engine.distributions.moments import Moments

RESOLVABLE = 1e-9
"""No stretch is shorter than this share of the amounts in it, which leaves it seven digits."""
AS_CLAIMS = 100.0
"""A continuous annual loss is taken to smooth a total as so many claims would: amply."""
_BELOW = 7.5
"""k in Chernoff's bound, which is then 6e-13."""
_ABOVE = 6.0
"""Deviations from the mean to the end of the first window, which then holds most questions."""
_FEW_CLAIMS = 15
"""A transform falls only to the chance of no claim, which with fewer is over 3e-7."""
_SKEWED = 3
"""Past this skewness the first trial of a plain series would be wasted. For speed."""
_CONVERGENCE, _QUADRATURE_SHARE = 1.5, 0.03
"""The power to which halving a factor's step is taken to raise its error (2 in the limit), and the
share of the tolerance that this error may take. By trial."""
_ROOM = 0.25
"""Of the first window, beyond the highest hump. Rounding is at its worst at a window's end."""
_ROWS_JUDGED = 256
"""Of thousands of variants nearly all are alike, and need the same nodes of a factor."""
_ROWS_AT_ONCE = 128
"""So that no temporary array is as large as the transforms of all the rows."""


class SharedEvents(ABC):
    """Lines that are struck together, and so have no summands of their own."""

    lines: Integers

    @abstractmethod
    def expanded(self, structure: "Structure", variants: Variants) -> tuple["Structure", Variants]:
        """The same totals, with independent summands in place of these lines."""

    @property
    @abstractmethod
    def copy_moments(self) -> Floats:
        """[lines, 3]: of one copy of each in the book, or of a candidate's once it has joined."""

    @abstractmethod
    def covariances(self, held: Floats, weights: Floats) -> Floats:
        """Their covariance matrix times weights, both over all the portfolio's lines."""

    @abstractmethod
    def biased_logs(self, copies: Floats, contour: Contour) -> tuple[Complexes, Complexes]:
        """ln E[exp(-s S)] for their total S, and what ln E[X exp(-s S)] adds for each line."""


@dataclass(frozen=True)
class Structure:
    """A book before mixing: a summand for each line, in independent blocks.

    The summand of a line that shares `events` is a loss of nothing.
    """

    summands: Sequence[Summand]
    blocks: Sequence[Block]
    events: SharedEvents | None = None

    @classmethod
    def of(cls, summand: Summand) -> "Structure":
        return cls([summand], [Independent(np.array([0]), [summand])])

    @cached_property
    def plain(self) -> MixedPoissons:
        return MixedPoissons.among(self.summands, range(len(self.summands)))

    @cached_property
    def _columns(self) -> tuple[Floats, Floats] | None:
        is_large = len(self.summands) > MANY_LINES
        return moments_and_extents(self.summands, self.plain) if is_large else None

    @cached_property
    def limits(self) -> Floats:
        """The most that a claim pays, for each limited Poisson or negative binomial line that its
        group has in columns, and else infinity. No such line need be asked for its bounds."""
        limits = np.full(len(self.summands), np.inf)
        for block in self.blocks:
            if isinstance(block, LargeGroup) and block.expansions:
                rows = block.plain.rows
                limits[block.lines[rows]] = block.expansions.limits[rows]
        return limits

    @cached_property
    def line_moments(self) -> Floats:
        """[lines, 3], for one copy."""
        moments = (
            self._columns[0] if self._columns else table_of([x.moments for x in self.summands], 3)
        )
        if self.events:
            moments[self.events.lines] = self.events.copy_moments
        return moments

    @cached_property
    def extents(self) -> Floats:
        if self._columns:
            return self._columns[1]
        return table_of([summand.extent for summand in self.summands], len(Extent._fields))

    @cached_property
    def tail_indices(self) -> Floats:
        return floats([summand.tail_index for summand in self.summands])

    @cached_property
    def unresolved(self) -> Floats:
        """What each line's exact moments exceed those integrated over its block's factor by."""
        found = np.empty_like(self.line_moments)
        for block in self.blocks:
            given, weights = block.conditional_moments
            found[block.lines] = np.stack(Moments(*given.swapaxes(0, 1)).averaged(weights), axis=-1)
        with np.errstate(invalid="ignore"):
            gaps = self.line_moments - found
        return np.where(np.isfinite(gaps), gaps, 0.0)


class Spectrum:
    """Transforms of the variants' totals, a row each, with what is known of them exactly."""

    def __init__(self, structure: Structure, variants: Variants) -> None:
        """Shared events are first put as independent summands."""
        self._lines, self._held = structure, variants.base
        if structure.events:
            structure, variants = structure.events.expanded(structure, variants)
        self.structure, self.variants, self.rows = structure, variants, len(variants)
        self.present = variants.present
        self.summands = [structure.summands[line] for line in self.present.tolist()]
        self.unsettled = 0.0
        """The relative error in tail probabilities so far from integrating over factors."""
        self._parts = [(block, *variants.within(block.lines)) for block in structure.blocks]
        self._largest_claims: dict[float, float] = {}

    def logs(self, contour: Contour, tolerance: float) -> Complexes:
        """ln E[exp(-s S)], as [rows, frequencies]."""
        in_turn = (block.logs(held, contour) for block, _, held in self._parts)
        if all(block.is_exact for block in self.structure.blocks):
            return self._combined(logs(1.0) for logs in in_turn)
        each = list(in_turn)
        return self._settled(
            lambda step: self._combined(logs(step) for logs in each), 1.0, contour, tolerance
        )

    def low_rank_logs(self, contour: Contour) -> LowRankLogs | None:
        """The same in far fewer numbers, if the first row is the book and many of the others each
        change one small line of a group. Every factor must be discrete."""
        if self.rows <= LEAST_VARIANTS or not all(x.is_exact for x in self.structure.blocks):
            return None
        if (steps := self.variants.steps)[0] or steps.max() > 1:
            return None
        groups = [InterpolatedGroup.of(block, held, contour) for block, _, held in self._parts]
        parts = list(zip(groups, self._parts, strict=True))
        if not (taken := [(rows[x.taken], x) for x, (_, rows, _) in parts if x]):
            return None
        listed = np.delete(np.arange(self.rows), np.concatenate([rows for rows, _ in taken]))
        places = [listed.searchsorted(rows[x.others] if x else rows) for x, (_, rows, _) in parts]
        each = (x.logs if x else block.logs(held, contour)(1.0) for x, (block, _, held) in parts)
        return LowRankLogs(listed, _added(each, places, len(listed)), taken)

    def biased_logs(self, contour: Contour, tolerance: float) -> Complexes:
        """ln E[X exp(-s S)] for the base's total S, with a row for each line's loss X."""
        copies, blocks, events = self._held, self._lines.blocks, self._lines.events
        each = [block.biased_logs(copies[block.lines], contour) for block in blocks]
        struck, by_line = events.biased_logs(copies, contour) if events else (0.0, 0.0)

        def at(step: float) -> Complexes:
            """Each block's rows over its own base, times the transform of the whole."""
            logs = np.empty((len(copies), contour.terms), complex)
            whole = struck
            for block, by_step in zip(blocks, each, strict=True):
                base, rows = by_step(step)
                logs[block.lines], whole = rows - base, whole + base
            logs += whole
            if events:
                logs[events.lines] = whole + by_line
            return logs

        extent = Extent(*self._lines.extents.T)
        sizes = copies * (np.abs(extent.mean) + np.sqrt(extent.variance))
        if events:
            sizes[events.lines] = self.line_means[events.lines]
        return self._settled(at, np.where(sizes > 0, sizes, 1.0)[:, None], contour, tolerance)

    @property
    def line_means(self) -> Floats:
        """Of each line's copies in the base: the masses of the rows of `biased_logs`."""
        return floats(self._held * self._lines.line_moments[:, 0])

    def _settled(
        self,
        at: Callable[[float], Complexes],
        size: Floats | float,
        contour: Contour,
        tolerance: float,
        least: Floats | float = LEAST_TAIL,
    ) -> Complexes:
        """Halve the step over smooth factors until the tail probabilities have settled.

        A smooth factor over a narrow conditional loss needs many nodes, or the tail is lumpy.
        The rules converge exponentially: a halving at least raises the error to the power 1.5.
        """
        logs, step = at(1.0), 1.0
        while not all(block.is_exact for block in self.structure.blocks):
            step /= 2
            coarse, logs = logs, at(step)
            scales = np.broadcast_to(np.log(size), (len(logs), 1))
            rows = _sample(logs[:, :2] - scales + contour.s[:2] * self.origin)
            floors = np.broadcast_to(least, scales.shape)[rows]
            change = contour.tail_change(
                logs[rows] - scales[rows], coarse[rows] - scales[rows], self.origin, floors
            )
            if (error := change**_CONVERGENCE) < _QUADRATURE_SHARE * tolerance:
                self.unsettled = max(self.unsettled, error)
                break
        return logs

    def _combined(self, each: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        return _added(each, [touched for _, touched, _ in self._parts], self.rows)

    @cached_property
    def moments(self) -> Moments:
        structure = self.structure
        total = self._combined([block.moments(held) for block, _, held in self._parts])
        if not all(isinstance(block, Independent) for block in structure.blocks):
            total += self.variants.sums(structure.unresolved)[1]
        if not (finite := np.isfinite(structure.line_moments)).all():
            total[self.variants.sums(floats(~finite))[1] > 0.5] = np.inf
        return Moments(total[:, 0], np.maximum(total[:, 1], 0.0), total[:, 2])

    @cached_property
    def variance_doubt(self) -> Floats:
        """The most that far tails beyond a factor's nodes could add, were they to move as one."""
        spreads = np.sqrt(np.abs(self.structure.unresolved[:, 1]))
        return floats(self.variants.sums(spreads)[1] ** 2)

    @cached_property
    def tail_index(self) -> Floats:
        return self.variants.least(self.structure.tail_indices)

    def far_tail(self, x: Floats, beside: float | None = None) -> Floats:
        """The expected number of single losses that pass each x, with the rows on a last axis.

        `beside` is a total's mean. With the rest of that to help each, it is right to second order.
        """
        tails = np.zeros((len(self.structure.summands), *x.shape))
        for line, summand in zip(self.present.tolist(), self.summands, strict=True):
            if summand.support[1] == np.inf and summand.loss.support[1] == np.inf:
                own = 0.0 if isinstance(summand, Compound) else summand.extent.mean
                tails[line] = summand.far_tail(x if beside is None else x - (beside - own))
        return floats(np.moveaxis(self.variants.far_sums(tails), 0, -1))

    @cached_property
    def _extent(self) -> Extent[Floats]:
        """Of every row, with each block's common factor counted in its spread."""
        return self._spread_by(self.structure.blocks)

    def _spread_by(self, blocks: Iterable[Block]) -> Extent[Floats]:
        """The lines' extents summed, with those in each of these blocks moving as one factor."""
        floor, centre, downside, mean, variance = self.variants.sums(self.structure.extents)[1].T
        for block in blocks:
            if isinstance(block, Independent):
                continue
            own = Extent(*self.structure.extents[block.lines].T)
            shared = np.zeros((len(self.structure.summands), 2))
            given, weights = block.conditional_moments
            spread = np.sqrt(Moments(given[:, 0], 0 * weights, 0 * weights).averaged(weights)[1])
            spread = np.fmin(spread, 3 * own.mean - 3 * own.floor)
            shared[block.lines] = np.stack([spread, spread * (own.centre > own.floor)], axis=-1)
            together, below = self.variants.sums(shared)[1].T
            variance, downside = variance + together**2, downside + below**2
        return Extent(floor, centre, np.maximum(downside, 0), mean, np.maximum(variance, 0))

    @cached_property
    def _humps(self) -> Extent[Floats] | None:
        """Of a large book given its discrete factors, which make its total a row of humps: `centre`
        is that of the lowest and `mean` that of the highest. A few lines would gain nothing by it.
        """
        blocks = self.structure.blocks
        discrete = [x for x in blocks if isinstance(x, Conditioned) and x.is_exact]
        if len(self.present) <= MANY_LINES or not discrete:
            return None
        own, moves = Extent(*self.structure.extents.T), np.zeros((len(self.structure.summands), 2))
        for block in discrete:
            given, weights = block.conditional_moments
            with np.errstate(invalid="ignore"):
                gaps = given[:, 0] - (given[:, 0] @ weights)[:, None]
            moves[block.lines, 0] = np.fmin(
                -gaps.min(axis=1), (own.centre - own.floor)[block.lines]
            )
            moves[block.lines, 1] = np.fmin(
                gaps.max(axis=1), 3 * (own.mean - own.floor)[block.lines]
            )
        extent = self._spread_by(block for block in blocks if block not in discrete)
        fall, rise = self.variants.sums(moves)[1].T
        return extent._replace(centre=extent.centre - fall, mean=extent.mean + rise)

    @cached_property
    def floor(self) -> float:
        """An amount that no row falls below."""
        return float(self._extent.floor.min())

    @cached_property
    def origin(self) -> float:
        """An amount below which no row has a probability that matters."""
        extents = filter(None, [self._extent, self._humps])
        return max(
            float(np.maximum(x.floor, x.centre - _BELOW * x.downside**0.5).min()) for x in extents
        )

    @cached_property
    def reach(self) -> float:
        """How far above the origin most questions will be asked."""
        top = float((self._extent.mean + _ABOVE * self.std_devs).max())
        if humps := self._humps:
            highest = float((humps.mean + _ABOVE * humps.variance**0.5).max())
            top = min(top, highest + _ROOM * (highest - self.origin))
        return max(top - self.origin, RESOLVABLE * abs(top)) or 1.0

    @property
    def means(self) -> Floats:
        """Of each row's bulk, like `std_devs`: finite whatever the tail."""
        return self._extent.mean

    @cached_property
    def std_devs(self) -> Floats:
        return np.sqrt(self._extent.variance)

    @property
    def narrowest(self) -> float:
        """Roughly the deviation of the book's narrowest hump: that given any discrete factors."""
        return float((self._humps or self._extent).variance.min() ** 0.5)

    @cached_property
    def support(self) -> Floats:
        """Bounds on each row's total, [rows, 2]."""
        own, is_asked = (
            np.empty((len(self.present), 2)),
            np.isinf(self.structure.limits[self.present]),
        )
        own[:] = 0.0, np.inf
        own[is_asked] = table_of([x.support for x in compress(self.summands, is_asked.tolist())], 2)
        is_open = np.isinf(own)
        own[is_open] = 0.0
        bounds = np.zeros((len(self.structure.summands), 2 * own.shape[1]))
        bounds[self.present] = np.concatenate([own, is_open], axis=1)
        sums = self.variants.sums(bounds)[1]
        return np.where(sums[:, 2:] > 0.5, (-np.inf, np.inf), sums[:, :2])

    @cached_property
    def is_discrete(self) -> bool:
        return all(summand.loss.is_discrete for summand in self.summands)

    def rows_by_kind(self) -> list[Integers]:
        """Those with a continuous loss, and then each discrete row beside them on its own. In one
        stack its atoms would have to be blurred in every row, and under a smooth factor its mean
        over the nodes would never settle, for the rounding of the lines that it lacks."""
        is_continuous = floats([not x.loss.is_discrete for x in self.structure.summands])
        has_density = self.variants.sums(is_continuous)[1] > 0.5
        if not (self.is_conditioned and has_density[0]):
            return [np.arange(self.rows)]
        return [np.flatnonzero(has_density), *np.argwhere(~has_density)]

    @cached_property
    def is_skewed(self) -> bool:
        """Whether single claims shape it, so that its transform dies far later than a normal's."""
        if self.is_conditioned:
            return False
        _, variance, third = map(floats, self.moments)
        return not (third <= _SKEWED * variance**1.5).all()

    def by_one_claim(self, tail: float) -> float:
        """Roughly the amount passed with this probability, if one large claim is what passes it."""
        if len(self.present) > 2 or not self.is_skewed:
            return 0.0
        if tail not in self._largest_claims:
            largest = [
                float(x.loss.isf(tail / x.expected_claims))
                for x in self.summands
                if isinstance(x, Compound) and x.loss.has_quick_scores and tail < x.expected_claims
            ]
            self._largest_claims[tail] = max(largest, default=0.0)
        return float(self.means[0]) + self._largest_claims[tail]

    @cached_property
    def has_open_tail(self) -> bool:
        """Whether every row has an unlimited continuous loss, which smooths its far tail."""
        unlimited = [summand.loss.support[1] == np.inf for summand in self.structure.summands]
        return bool(self.variants.sums(floats(unlimited))[1].min() > 0.5)

    @cached_property
    def is_thin(self) -> bool:
        """Whether it plainly has too few claims for its transform to die away."""
        claims = np.zeros(len(self.structure.summands))
        claims[self.present] = [
            x.expected_claims if isinstance(x, Compound) else 0 if x.loss.is_discrete else AS_CLAIMS
            for x in self.summands
        ]
        return bool(self.variants.sums(claims)[1].min() < _FEW_CLAIMS)

    @cached_property
    def has_atoms(self) -> bool:
        return any(summand.atom_values.any() for summand in self.summands)

    @cached_property
    def unit(self) -> float | None:
        """The spacing of a lattice that holds every atom, if there is one."""
        return common_unit(np.concatenate([[0.0], *(x.atom_values for x in self.summands)]))

    @cached_property
    def is_conditioned(self) -> bool:
        """Whether its transform is a mean over nodes, and so precise only to 1e-16 absolutely."""
        return not all(isinstance(block, Independent | Table) for block in self.structure.blocks)


def _added(
    each: Iterable[tuple[np.ndarray, np.ndarray]], changing: Sequence[Integers], count: int
) -> np.ndarray:
    """Add up the blocks' figures in so many rows: the base's, or a row's own where it is among
    those `changing` the block. They are taken in turn, so that only one's need be in memory."""
    total: Any = None
    whole: Any = 0.0
    for touched, (base, rows) in zip(changing, each, strict=True):
        if total is None:
            total = np.full((count, *base.shape), 0, base.dtype)
        whole = whole + base
        for start in range(0, len(touched), _ROWS_AT_ONCE):
            some = slice(start, start + _ROWS_AT_ONCE)
            places = touched[some]
            is_run = bool((np.diff(places) == 1).all())  # which is added to in place
            total[slice(places[0], places[-1] + 1) if is_run else places] += rows[some] - base
    total += whole
    return np.asarray(total)


def _sample(logs: Complexes) -> Integers | slice:
    """Rows that stand for all: those least like the first, and others evenly down to the first."""
    if len(logs) <= 2 * _ROWS_JUDGED:
        return slice(None)
    order = np.abs(np.exp(logs) - np.exp(logs[0])).sum(axis=1).argsort()
    return np.append(order[:: len(order) // _ROWS_JUDGED], order[-_ROWS_JUDGED:])
