"""The book by conditioning on the lumps T of lines that a copula ties to the rest Y.

The lines are independent given the copula's factor Z. So by Bayes' rule, for any outcome t,

    P(T = t) = E[P(T = t | Z)],    E[exp(-s Y) | t] = E[P(T = t | Z) E[exp(-s Y) | Z]] / P(T = t).

That is inverted for each t, and `shifted.py` adds the results. The method is our own.

A tied line is a mixture of its atoms and, unless it is discrete, a continuous part. Take the lumpy
lines from the largest down. The total is then a mixture of parts: the first line is continuous; it
is on an atom and the second is continuous; and so on until all are on atoms. In each part the atoms
are listed, and what is left is read on its own scale, given each outcome.
"""

import math
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from engine.aggregation.book import Book, Measure
from engine.aggregation.fourier.blocks import Conditioned
from engine.aggregation.fourier.inverted import Inverted
from engine.aggregation.fourier.ladder import LEAST_TERMS, RATIO, Ladder, Resolution, Taken
from engine.aggregation.fourier.spectrum import Spectrum
from engine.aggregation.fourier.summands import Summand, Tied
from engine.aggregation.fourier.tilted import Continuous, Odds, SharedTransforms, Tilted
from engine.aggregation.fourier.window import Plan
from engine.aggregation.shifted import ROUNDING, Part, Ranges, Shifted
from engine.aggregation.transform import Series, TransformBook
from engine.aggregation.variants import Variants
from engine.arrays import Floats, floats
from engine.caching import cached_property
from engine.distributions.base import Distribution
from engine.distributions.discrete import Discrete
from engine.workers import checkpoint

_MOST_LINES, _MOST_VARIANTS = 32, 64
"""Each variant is solved on its own, which beyond these costs more than a finer series."""
_MOST_OUTCOMES = 128
"""A distortion reads the rest of every outcome at the knots after every other."""
_TWO_SCALES = 32
"""A limit this many times another line's deviation leaves that line under a few waves."""
_SEEN, _NEGLIGIBLE = 1e-6, 1e-17
"""A rarer atom sets no scale, and a rarer outcome is below the rounding of the others' sum."""
_SETTLED = 1e-7
"""A halved step about squares a rule's error, so this change leaves only rounding."""
_FINER_AT_A_KINK = 2
"""A limit's atom draws quantiles to the kink beside it. By trial this spares most a second pass."""
_COARSER_BELOW_KINKS = 4
"""A short window with no kink in it is smooth, so its terms lag a pass behind the others'."""
_LEAST_STEP = 2.0**-8
"""In the factor's normal score. It bounds the work, at some thousands of nodes."""


def lumpy_lines(series: Series) -> list[int]:
    """The lines of one copula whose atoms are worth listing: the discrete, then the largest."""
    structure, copies = series.structure, series.portfolio.copies
    if (
        structure.events
        or max(len(copies), int(copies @ series.portfolio.is_tied)) > _MOST_LINES
        or series.held.sum() < 2
    ):
        return []
    tied = {i: x.loss for i, x in enumerate(structure.summands) if isinstance(x, Tied)}
    sizes = {line: _likeliest_atom(loss) for line, loss in tied.items() if copies[line] == 1}
    spreads = np.sqrt([x.extent.variance for x in structure.summands if not x.loss.is_discrete])
    chosen, outcomes, fellows = list[int](), 1, list(tied)
    for line in sorted(filter(sizes.get, sizes), key=sizes.__getitem__, reverse=True):
        loss = tied[line]
        is_large = sizes[line] > _TWO_SCALES * np.sort(np.append(spreads, np.inf))[0]
        is_split = is_large and len(spreads) > 1 and loss.support[0] >= 0 and _has_a_density(loss)
        more = outcomes * len(loss.atoms().values)
        if line in fellows and (loss.is_discrete or is_split) and more <= _MOST_OUTCOMES:
            chosen, outcomes = [*chosen, line], more
            fellows = next(x.lines for x in structure.blocks if line in x.lines).tolist()
    return sorted(chosen, key=lambda line: not tied[line].is_discrete)


def _likeliest_atom(loss: Distribution) -> float:
    """The size of the likeliest atom but zero, or 0 if none is likely enough to set a scale."""
    values, masses = loss.atoms()
    masses = masses * (values != 0)
    return float(abs(values[masses.argmax()])) if masses.max(initial=0) > _SEEN else 0.0


def _has_a_density(loss: Distribution) -> bool:
    return bool(loss.atoms().masses.sum() < 1 - _SEEN)


class _Outcomes:
    """The joint atoms of some tied lines."""

    def __init__(self, losses: Floats, odds: Odds, block: Conditioned) -> None:
        """`losses` are [outcomes, lines]. Negligible outcomes are dropped."""
        masses, step, self._block = np.zeros(len(losses)), 1.0, block
        while True:
            nodes, weights = block.rule(step)
            before, masses, step = masses, odds(nodes) @ weights, step / 2
            if step < _LEAST_STEP or np.all(abs(masses - before) < _SETTLED * (masses + _SETTLED)):
                break
        kept = masses > _NEGLIGIBLE
        self.losses, self.masses = losses[kept], masses[kept]
        self.odds: Odds = lambda nodes: odds(nodes)[kept]

    def with_atoms(self, line: int, summand: Tied) -> "_Outcomes":
        """Each outcome with each atom of one more line. Given the factor their odds multiply."""
        values = summand.atoms.values
        losses = np.repeat(self.losses, len(values), axis=0)
        losses[:, line] = np.tile(values, len(self.losses))

        def odds(nodes: Floats) -> Floats:
            both = self.odds(nodes)[:, None] * summand.atom_masses(nodes).T
            return both.reshape(-1, len(nodes))

        return _Outcomes(losses, odds, self._block)

    def between_atoms(self, summand: Continuous) -> "_Outcomes":
        return _Outcomes(self.losses, lambda z: self.odds(z) * summand.mass(z), self._block)


class _Aligned(Ladder):
    """Its windows are powers of four long, so that every part and variant can share transforms."""

    def __init__(self, spectrum: Spectrum, resolution: Resolution, kink: float) -> None:
        """`kink` is where a continuous part first ends in a limit."""
        super().__init__(spectrum, resolution)
        self._kink = kink

    @cached_property
    def length(self) -> float:
        own, spectrum = 2 * self.spectrum.reach, self.spectrum
        if spectrum.origin == spectrum.floor:
            own = RATIO ** math.ceil(math.log(own, RATIO))
        return own * self.resolution.stretch

    def _planned(self, rung: int) -> tuple[Plan, Taken]:
        plan, logs = super()._planned(rung)
        if not plan.is_smooth and plan.length > 2 * self._kink:
            plan = replace(plan, terms=self._affordable(_FINER_AT_A_KINK * plan.terms))
        elif rung < -1 and plan.length < self._least_atom:
            plan = replace(plan, terms=max(plan.terms // _COARSER_BELOW_KINKS, LEAST_TERMS))
        return plan, logs

    @cached_property
    def _least_atom(self) -> float:
        values = np.concatenate([x.atom_values for x in self.spectrum.summands])
        return float(np.abs(values).min(where=values != 0, initial=self._kink))


class _Splitting:
    """The parts of each variant of one series. A book's rivals share it."""

    def __init__(self, series: Series, lines: list[int]) -> None:
        """`lines` are the lumpy ones, all of one copula, in the order in which they are listed."""
        self.series, self.lines, structure = series, lines, series.structure
        block = next(block for block in structure.blocks if lines[0] in block.lines)
        assert isinstance(block, Conditioned)
        self._tied = SharedTransforms(structure, block)
        self._summands = {i: x for i in lines if isinstance(x := structure.summands[i], Tied)}
        self._continuous = {
            line: Continuous(x) for line, x in self._summands.items() if not x.loss.is_discrete
        }
        self._known: dict[bytes, tuple[list[Part], Inverted, Ranges]] = {}

    @property
    def ladders(self) -> list[Ladder]:
        return [x.ladder for parts, _, _ in self._known.values() for x in parts if x.ladder]

    def of(self, copies: Floats) -> tuple[list[Part], Inverted, Ranges]:
        if (key := copies.tobytes()) not in self._known:
            checkpoint()
            spectrum = Spectrum(self.series.structure, Variants.only(copies))
            parts, ranges = self._parts(copies)
            self._known[key] = parts, Inverted(Ladder(spectrum, self.series.resolution)), ranges
        return self._known[key]

    def _parts(self, copies: Floats) -> tuple[list[Part], Ranges]:
        """One part for each line that is the first off its atoms, and one with all on theirs."""
        nothing, rest, parts = np.zeros((1, len(copies))), copies.copy(), []
        outcomes = _Outcomes(nothing, lambda nodes: np.ones((1, len(nodes))), self._tied.block)
        ranges = self._ranges(outcomes, rest)
        for line in filter(copies.__getitem__, self.lines):
            if between := self._continuous.get(line):
                parts.append(self._part(outcomes.between_atoms(between), rest, {line: between}))
            outcomes, rest[line] = outcomes.with_atoms(line, self._summands[line]), 0
            ranges = ranges if between else self._ranges(outcomes, rest)
        return [*parts, self._part(outcomes, rest, {})], ranges

    def _ranges(self, outcomes: _Outcomes, rest: Floats) -> Ranges:
        """Every value of the factor leaves each line its whole range, so the usual bounds hold."""
        summands = self.series.structure.summands
        ends = [rest[line] * floats(summands[line].support) for line in rest.nonzero()[0].tolist()]
        floor, ceiling = sum(ends, np.zeros(2)).tolist()
        return Ranges(Discrete(outcomes.losses.sum(axis=1), outcomes.masses), floor, ceiling)

    def _part(self, outcomes: _Outcomes, rest: Floats, swapped: dict[int, Summand]) -> Part:
        if not rest.any():
            return Part(outcomes.losses, outcomes.masses, None)
        spectrum = Tilted(self._tied, rest.copy(), swapped, outcomes.odds, outcomes.masses)
        kink = min((_likeliest_atom(self._summands[line].loss) for line in swapped), default=np.inf)
        ladder = _Aligned(spectrum, self.series.resolution, kink)
        return Part(outcomes.losses, outcomes.masses, ladder)


class _Listed(Discrete):
    """Outcomes whose probabilities are means over a factor, and so rounded more coarsely."""

    def isf(self, q: ArrayLike) -> Floats:
        return super().isf(floats(q) * (1 + ROUNDING))


class TiedLumpsBook(TransformBook):
    """Some of its tied lines must be `lumpy_lines`."""

    @staticmethod
    def suits(series: Series) -> bool:
        has_copula = series.portfolio.copula_of_copies is not None
        return has_copula and series.whole.spectrum.has_atoms and bool(lumpy_lines(series))

    @cached_property
    def _splitting(self) -> _Splitting:
        return _Splitting(self.series, self._lines)

    @cached_property
    def _lines(self) -> list[int]:
        return lumpy_lines(self.series)

    def _total(self, copies: Floats, way: int = 1) -> Distribution:
        if own := self._own_total(copies):
            return own
        parts = self._splitting.of(copies)[0]
        if not any(part.ladder for part in parts):
            return _Listed(parts[0].shifts, parts[0].masses)
        return self._shifted(copies, way)

    def _shifted(self, copies: Floats, way: int = 1) -> Shifted:
        parts, whole, ranges = self._splitting.of(copies)
        return Shifted(parts, Inverted(whole.ladder, 0, self.doubt), ranges, self.doubt, way)

    @cached_property
    def unmixed_total(self) -> Distribution:
        return self._total(self.held)

    def unmixed_totals(self, variants: Variants) -> list[Distribution]:
        """Where in its gap each quantile on a step lies does not cancel in a difference, so a rival
        takes the first row to one end and the others to the other."""
        if len(variants) > _MOST_VARIANTS:
            return super().unmixed_totals(variants)
        return [self._total(variants.copies(row), -1 if row else 1) for row in range(len(variants))]

    def measure(self, variants: Variants, measure: Measure) -> Floats:
        if len(variants) > _MOST_VARIANTS:
            return super().measure(variants, measure)
        return floats([measure(self.mix(total)) for total in self.unmixed_totals(variants)])

    def unmixed_weighted_means(self, edges: Floats, jumps: Floats) -> Floats:
        """Each line's exact mean, less what the parts show of it at or below each edge."""
        means = np.where(self.held > 0, self.held * self.unmixed_copy_moments.mean, 0.0)
        means = means * jumps[edges < self.unmixed_total.support[1]].sum()
        counted = (jumps != 0) & (edges > -np.inf) & (edges < self.unmixed_total.support[1])
        total = self._shifted(self.held)
        return floats(means - jumps[counted] @ total.means_below(edges[counted]))

    def unshared_rounding(self, variants: Variants, tail: float) -> Floats:
        """Not known, since each variant has parts and nodes of its own."""
        return Book.unshared_rounding(self, variants, tail)

    @property
    def _plans(self) -> list[Plan]:
        own = [x.plan for ladder in self._splitting.ladders for x in ladder.windows.values()]
        return own + super()._plans

    def doubted(self, both_ways: bool) -> list[Self]:
        rivals = super().doubted(both_ways=True)
        for rival in rivals:
            rival._lines = self._lines
            if rival.series is self.series:
                rival._splitting = self._splitting
        return rivals


def book_by_series(series: Series) -> TransformBook:
    return (TiedLumpsBook if TiedLumpsBook.suits(series) else TransformBook)(series)
