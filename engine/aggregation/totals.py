"""One scramble's work: the totals of some variants, thinned where they are too many to keep."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.aggregation.importance import POWER, Importance
from engine.aggregation.sampling import Draw, Sampling
from engine.aggregation.table import Outcomes
from engine.aggregation.variants import Variants
from engine.arrays import Floats, floats
from engine.caching import cached_property
from engine.distributions.moments import Moments
from engine.sobol import Scramble

MOST_AT_ONCE = 2**23
"""Totals that may wait to be thinned: 64 MB."""


class Totals(NamedTuple):
    """What one scramble sends back for some variants."""

    values: Floats
    """[variants, kept]."""
    counts: Floats | None
    """How many scenarios each kept value stands for; None where each is one."""
    variances: Floats
    thirds: Floats


@dataclass(frozen=True, eq=False)
class Drawing:
    """All that a worker needs to draw a scramble."""

    sampler: Sampling
    importance: Importance
    copies: Floats
    copy_moments: Moments
    has_joint_lines: bool = False
    """They are never forced to have a loss, so how often they have one is always counted."""

    def chunks(
        self, scramble: Scramble, forced: Collection[int] = ()
    ) -> Iterator[tuple[Draw, Floats | None]]:
        """The scenarios with their weights, a chunk at a time."""
        generator = scramble.generator(1)
        for uniforms, weights in self.importance.chunks(scramble, self.sampler.batch):
            yield self.sampler.draw(uniforms, generator, forced), weights

    @cached_property
    def _known(self) -> tuple[Floats, Floats, Floats]:
        """Which lines have a variance; their means; and their variances, and one copy's."""
        mean, variance, _ = map(floats, self.copy_moments)
        is_known = np.isfinite(variance)
        mean, variance = np.where(is_known, [mean, variance], 0.0)
        return floats(is_known), mean, np.stack([self.copies * variance, variance])

    @cached_property
    def _finite_means(self) -> Floats:
        return floats(np.nan_to_num(self.copy_moments.mean, posinf=0.0, neginf=0.0))

    def missed_variances(self, chunk: Outcomes, weights: Floats) -> Floats:
        """The weighted sum of one copy's exact variance less its squared distance from its mean.

        A heavy tail's squares are what a sample estimates worst, and they are known. With this
        control variate only the products of different copies are left to the sample. A row is
        for all of a line's copies, and the second for what goes with the first copy.
        """
        (is_known, mean, variances), n = self._known, self.copies
        whole = chunk.losses - (n * mean)[:, None]
        squares = floats([(whole * whole) @ weights] * 2)
        for line, first in chunk.first_copy.items():
            others = whole[line] - (first - mean[line])
            pairs = ((first - mean[line]) * others) @ weights
            squares[0, line] -= n[line] * pairs
            squares[1, line] -= (others * others) @ weights + 2 * pairs
        return floats((variances * weights.sum() - squares) * is_known)

    def totals(
        self, variants: Variants, forced: Sequence[tuple[int, int]], kept: int, scramble: Scramble
    ) -> tuple[Totals, Floats]:
        """The variants' totals, thinned a batch at a time if there are too many to keep.

        Each `forced` pair of a row and a line adds that line's forced loss to that row. With the
        totals go the `_moments_of_losses`.
        """
        batches, batch, weights, waiting = [], [], [], 0
        sums, missed = np.zeros((2, 2, len(self.copies))), np.zeros((2, len(self.copies)))
        for draw, own in self.chunks(scramble, {line for _, line in forced}):
            batch.append((chunk := draw.outcomes).totals(variants, self.copies))
            for row, line in forced:
                batch[-1][row] += draw.forced[line]
            waiting += batch[-1].shape[1]
            if own is not None:
                weights.append(own)
                sums += _moments_of_losses(chunk, own)
                missed += self.missed_variances(chunk, own)
            elif self.has_joint_lines:
                sums += _moments_of_losses(chunk, np.ones(chunk.losses.shape[1]))
            if kept < scramble.size and waiting * len(variants) >= MOST_AT_ONCE:
                batches.append(reduced(batch, weights, kept * waiting // scramble.size))
                batch, weights, waiting = [], [], 0
        if batch:
            batches.append(reduced(batch, weights, kept * waiting // scramble.size))
        values, counts, moments = zip(*batches, strict=True)
        sizes = floats([count.sum() for count in counts])
        mean, variance, third = Moments(*np.stack(moments, axis=-1)).averaged(sizes / sizes.sum())
        if self.importance.is_weighted:
            variance = variance + self._summed(variants, missed) / sizes.sum()
            off = mean - variants.sums(self._finite_means)[1]
            variance = np.maximum(variance + off**2, 0.0)
        kept_values, kept_counts = _in_order(np.hstack(values), np.concatenate(counts))
        return Totals(kept_values, kept_counts, floats(variance), floats(third)), sums

    def _summed(self, variants: Variants, amounts: Floats) -> Floats:
        """Over what each variant holds, from amounts for each line and for its first copy."""
        firsts = {line: amounts[1, [line]] for line in np.flatnonzero(self.copies > 1).tolist()}
        return Outcomes(amounts[0, :, None], firsts).totals(variants, self.copies)[:, 0]


def _in_order(values: Floats, counts: Floats) -> tuple[Floats, Floats | None]:
    """Sorted here, by the worker, they need only be merged for the pool. Rows that share unequal
    counts cannot each be."""
    if np.all(counts == 1):
        values.sort(axis=1)
        return values, None
    order = values[0].argsort() if len(values) == 1 else slice(None)
    return values[:, order], counts[order]


def _moments_of_losses(chunk: Outcomes, weights: Floats) -> Floats:
    """The sums of the weighted losses and of their squares: of each line, and of its first copy."""
    sums = np.empty((2, 2, len(chunk.losses)))
    sums[0], sums[1] = np.abs(chunk.losses) @ weights, chunk.losses**2 @ weights**2
    for line, first in chunk.first_copy.items():
        sums[:, 1, line] = np.abs(first) @ weights, first**2 @ weights**2
    return sums


def reduced(batch: list[Floats], weights: list[Floats], kept: int) -> tuple[Floats, Floats, Floats]:
    """At most about `kept` values a row, with their counts and the rows' three moments."""
    totals = np.hstack(batch)
    counts = np.concatenate(weights) if weights else np.ones(totals.shape[1])
    masses = counts / counts.sum()
    with np.errstate(over="ignore", invalid="ignore"):
        mean = totals @ masses
        centred = totals - mean[:, None]
        square = centred * centred
        moments = np.stack([mean, square @ masses, np.multiply(square, centred, centred) @ masses])
    del centred, square
    if len(counts) <= (kept := max(kept, 64)):
        return totals, counts, moments
    return *(_weighted_runs(totals, counts, kept) if weights else _runs(totals, kept)), moments


def _runs(totals: Floats, kept: int) -> tuple[Floats, Floats]:
    """The worst outcomes singly, and lower ones averaged in runs that lengthen with their rank.

    That keeps every tail mean at the end of a run exact.
    """
    size = totals.shape[1]
    totals.sort(axis=1)
    growth = (1 + np.log(size / kept)) * 1.3 / kept
    singly = int(1 / growth)
    ranks = singly * np.exp(growth * np.arange(np.log(size / singly) / growth))
    starts = np.unique(np.append(size - np.append(np.arange(1, singly), ranks).astype(int), 0))
    counts = floats(np.diff(starts, append=size))
    return np.add.reduceat(totals, starts, axis=1) / counts, counts


def _weighted_runs(totals: Floats, weights: Floats, kept: int) -> tuple[Floats, Floats]:
    """The means between fixed tail probabilities, spaced as importance sampling spaces its own."""
    ends = weights.sum() * np.linspace(0, 1, kept + 1) ** POWER
    counts, means = np.diff(ends), np.empty((len(totals), kept))
    for row, values in enumerate(totals):
        order = np.argsort(-values)
        worst, own = values[order], weights[order]
        passed = np.append(0.0, np.cumsum(own))
        sums = np.interp(ends, passed, np.append(0.0, np.cumsum(worst * own)))
        at_ends = worst[passed[1:-1].searchsorted(ends)]
        means[row] = np.clip(np.diff(sums) / counts, at_ends[1:], at_ends[:-1])
    return means, counts
