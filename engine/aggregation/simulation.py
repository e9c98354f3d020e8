"""The book by simulation. Each scramble is a book of its own, and their spread is the error."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from engine.aggregation.book import Book, Measure
from engine.aggregation.fourier.ladder import Resolution
from engine.aggregation.fourier.spectrum import Spectrum
from engine.aggregation.fourier.summands import Compound
from engine.aggregation.numerics import Numerics
from engine.aggregation.portfolio import Portfolio
from engine.aggregation.sampling import Sampler
from engine.aggregation.structure import Marginals, structure
from engine.aggregation.table import Outcomes
from engine.aggregation.transform import covariances
from engine.aggregation.variants import Variants
from engine.arrays import Floats, floats
from engine.caching import cached_property
from engine.distributions.base import Distribution
from engine.distributions.discrete import Discrete
from engine.distributions.moments import Moments
from engine.sobol import Scramble, half_width, scrambles
from engine.workers import checkpoint

Result = TypeVar("Result")

_MOST_KEPT = 2**24
"""Totals kept whole, over all variants. Past it each is thinned."""
_MOST_AT_ONCE = 2**23
_MOST_EDGES = 4096


class Totals(NamedTuple):
    """What one scramble sends back for some variants."""

    values: Floats
    """[variants, kept], each row rising."""
    counts: Floats | None
    """How many scenarios each kept value stands for; None where all were kept."""
    variances: Floats
    thirds: Floats


class Sample(Discrete):
    """Simulated totals, with whatever is known of them exactly in place of the sample's own."""

    def __init__(
        self, values: Floats, counts: Floats | None, known: Moments, tail_index: float
    ) -> None:
        super().__init__(values, counts)
        self.moments, self._tail_index = known, tail_index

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
        return super().excess_mean(x)


class Simulation:
    """A portfolio's scenarios, drawn afresh for each kind of figure and never kept."""

    def __init__(self, portfolio: Portfolio, leading: Variants | None, numerics: Numerics) -> None:
        held = portfolio.copies if leading is None else leading.base
        self.portfolio, self.held, self.numerics = portfolio, held, numerics
        self.sampler = Sampler(portfolio, copula_room=numerics.copula_room)
        self.scrambles = scrambles(numerics.scenarios, numerics.seed)
        self.structure = structure(portfolio, Marginals(Resolution()), None)
        self.is_tied = portfolio.copula_of_copies is not None
        self.whole = leading or Variants.only(held)
        """Variants whose first row is the book."""
        self._totals: dict[Variants, list[Totals]] = {}
        self._exact: dict[Variants, tuple[Floats, Floats]] = {}

    def run(self, work: Callable[[Scramble], Result], chosen: Sequence[int]) -> list[Result]:
        return list(self.numerics.workers.map(work, [self.scrambles[index] for index in chosen]))

    def totals(self, variants: Variants) -> list[Totals]:
        if variants not in self._totals:
            kept = max(_MOST_KEPT // (len(variants) * len(self.scrambles)), 256)
            work = partial(_totals, self.sampler, self.portfolio.copies, variants, kept)
            self._totals[variants] = self.run(work, range(len(self.scrambles)))
        return self._totals[variants]

    def exact(self, variants: Variants) -> tuple[Floats, Floats]:
        """Each variant's moments [rows, 3] as if there were no copula, and its tail index."""
        if variants not in self._exact:
            spectrum, mixing = Spectrum(self.structure, variants), self.portfolio.mixing
            moments, index = spectrum.moments, spectrum.tail_index
            if mixing is not None:
                moments = moments.times(mixing.distribution.moments)
                index = np.minimum(index, mixing.distribution.tail_index)
            self._exact[variants] = floats(moments).T, index
        return self._exact[variants]

    @cached_property
    def blur(self) -> float:
        """The relative error from blurred atoms, which shows only if the total has atoms too."""
        if not self.sampler.blur:
            return 0.0
        annual = [x.loss for x in self.structure.summands if not isinstance(x, Compound)]
        return self.sampler.blur * all(len(loss.atoms().values) for loss in annual)

    @cached_property
    def copy_moments(self) -> Moments:
        own, mixing = Moments(*self.structure.line_moments.T), self.portfolio.mixing
        return own.times(mixing.distribution.moments) if mixing else own


class SimulatedBook(Book):
    """The book on some of a simulation's scrambles; on all of them unless it is a rival."""

    neighbourhood = 0.15
    rounding = 1e-6
    """Every scramble draws from the same tables of quantiles, which are about this precise."""

    def __init__(self, simulation: Simulation, chosen: Sequence[int] | None = None) -> None:
        self.simulation, self.portfolio, self.held = (
            simulation,
            simulation.portfolio,
            simulation.held,
        )
        self.chosen = range(len(simulation.scrambles)) if chosen is None else chosen
        self._sizes = floats([simulation.scrambles[index].size for index in self.chosen])
        self.least_probability = 3 / self._sizes.sum()
        self.rounding = max(self.rounding, simulation.blur)

    def _samples(self, variants: Variants) -> Iterator[Sample]:
        each = [self.simulation.totals(variants)[index] for index in self.chosen]
        moments, tail_indices = self.simulation.exact(variants)
        if self.simulation.is_tied:
            sampled = np.average([(t.variances, t.thirds) for t in each], 0, self._sizes).T
            moments = moments.copy()
            moments[:, 1:] = np.where(np.isfinite(moments[:, 1:]), sampled, np.inf)
        counts = None
        if any(t.counts is not None for t in each):
            own = [np.ones(t.values.shape[1]) if t.counts is None else t.counts for t in each]
            counts = np.concatenate(own)
        for row, (known, tail_index) in enumerate(zip(moments.tolist(), tail_indices, strict=True)):
            checkpoint()
            values = np.concatenate([t.values[row] for t in each])
            yield Sample(values, counts, Moments(*known), float(tail_index))

    @cached_property
    def total(self) -> Distribution:
        return next(self._samples(self.simulation.whole))

    def measure(self, variants: Variants, measure: Measure) -> Floats:
        return floats([measure(sample) for sample in self._samples(variants)])

    def _mean_of(self, figure: Callable[[Outcomes], Floats]) -> Floats:
        sums = self.simulation.run(partial(_summed, self.simulation.sampler, figure), self.chosen)
        return floats(sum(sums) / self._sizes.sum())

    def weighted_means(self, edges: Floats, jumps: Floats) -> Floats:
        return self._mean_of(partial(_weighted_sums, self.held, edges, jumps))

    @property
    def copy_moments(self) -> Moments:
        return self.simulation.copy_moments

    def covariances(self, weights: Floats) -> Floats:
        """Exact, unless a copula ties the lines."""
        if not self.simulation.is_tied:
            return self.mixed_covariances(
                covariances(self.simulation.structure, self.held, weights), weights
            )
        means = np.nan_to_num(self.expected_losses, posinf=0.0, neginf=0.0)
        counted = (self.held > 0) & np.isfinite(self.copy_moments.variance)
        return self._mean_of(partial(_products, means, counted, weights))

    def edges(self) -> Floats:
        """Evenly in the normal score, where there are too many totals to send to the workers."""
        knots = self.total.knots()
        if len(knots) <= _MOST_EDGES:
            return knots
        return np.unique(self.total.isf(ndtr(np.linspace(-6, 6, _MOST_EDGES))))

    def rivals(self) -> Iterator[Book]:
        return (SimulatedBook(self.simulation, [index]) for index in self.chosen)

    def error(self, value: Floats, rivals: Floats) -> Floats:
        """Measured about the pooled value, so that a figure biased in small samples is widened."""
        return half_width(rivals, about=value)


def outcomes(sampler: Sampler, scramble: Scramble) -> Iterator[Outcomes]:
    """The scramble's scenarios, a chunk at a time."""
    generator = scramble.generator(1)
    for uniforms in scramble.chunks(sampler.dimension):
        yield sampler.draw(uniforms, generator).outcomes


def _summed(sampler: Sampler, figure: Callable[[Outcomes], Floats], scramble: Scramble) -> Floats:
    return floats(sum(figure(chunk) for chunk in outcomes(sampler, scramble)))


def _weighted_sums(held: Floats, edges: Floats, jumps: Floats, chunk: Outcomes) -> Floats:
    return chunk.weighted_sums(chunk.total(held), edges, jumps, 1.0)


def _products(means: Floats, counted: np.ndarray, weights: Floats, chunk: Outcomes) -> Floats:
    centred = np.where(counted[:, None], chunk.losses - means[:, None], 0.0)
    return floats(centred @ (centred.T @ weights))


def _totals(
    sampler: Sampler, most: Floats, variants: Variants, kept: int, scramble: Scramble
) -> Totals:
    """The variants' totals, sorted; thinned a batch at a time if there are too many to keep."""
    batches, batch, waiting = [], [], 0
    for chunk in outcomes(sampler, scramble):
        batch.append(chunk.totals(variants, most))
        waiting += batch[-1].shape[1]
        if kept < scramble.size and waiting * len(variants) >= _MOST_AT_ONCE:
            batches.append(_reduced(np.concatenate(batch, axis=1), kept * waiting // scramble.size))
            batch, waiting = [], 0
    if batch:
        batches.append(_reduced(np.concatenate(batch, axis=1), kept * waiting // scramble.size))
    values, counts, means, variances, thirds = zip(*batches, strict=True)
    sizes = floats([count.sum() for count in counts])
    _, variance, third = Moments(*map(np.column_stack, (means, variances, thirds))).averaged(
        sizes / sizes.sum()
    )
    joined = np.concatenate(counts)
    return Totals(
        np.concatenate(values, axis=1),
        None if joined.max() == 1 else joined,
        floats(variance),
        floats(third),
    )


def _reduced(totals: Floats, kept: int) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """At most about `kept` values a row, with their counts and the row's moments.

    The worst outcomes are kept singly. Lower ones are averaged in runs that lengthen in step
    with their rank, which keeps every tail mean at the end of a run exact.
    """
    size = totals.shape[1]
    totals.sort(axis=1)
    mean = totals.mean(axis=1)
    with np.errstate(over="ignore", invalid="ignore"):
        centred = totals - mean[:, None]
        square = centred * centred
        moments = mean, square.mean(axis=1), np.einsum("ij,ij->i", square, centred) / size
    if size <= (kept := max(kept, 64)):
        return totals, np.ones(size), *moments
    growth = (1 + np.log(size / kept)) * 1.3 / kept
    singly = int(1 / growth)
    ranks = singly * np.exp(growth * np.arange(np.log(size / singly) / growth))
    starts = np.unique(np.append(size - np.append(np.arange(1, singly), ranks).astype(int), 0))
    counts = floats(np.diff(starts, append=size))
    return np.add.reduceat(totals, starts, axis=1) / counts, counts, *moments
