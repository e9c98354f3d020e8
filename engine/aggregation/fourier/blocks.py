"""Blocks of lines. Lines in different blocks are independent; within one, given its factor a.

    E[exp(-s S)] = sum over nodes a of weight(a) * product over lines of E[exp(-s X) | a]

This is equation 4.4 of Meyers' discussion of Wang, where a group's factor takes three values. Here
it may also be smooth, or be the factor of a copula. The nodes are then a quadrature rule whose step
`Spectrum` halves until the tails settle. Products are kept as sums of logarithms.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from engine.aggregation.fourier.contour import Contour
from engine.aggregation.fourier.stacks import (
    MANY_LINES,
    moments_and_extents,
    stacked,
    stacked_moments,
)
from engine.aggregation.fourier.summands import (
    UNCONDITIONAL,
    Summand,
    annual_logs,
    safe_log,
)
from engine.aggregation.variants import Variants
from engine.arrays import Complexes, Floats, Integers, exponentiate, floats, table_of
from engine.caching import cached_property
from engine.distributions.discrete import Discrete
from engine.distributions.moments import Moments
from engine.errors import ModelError
from engine.workers import checkpoint

Rule = tuple[Floats, Floats]

_MOMENTS_AT_ONCE = 2**22
"""Rows times their moments at all the nodes: 32 MB."""
_MOST_NODE_TERMS = 2**24
"""Nodes times frequencies. A line that keeps its transform at them all takes 256 MB."""
_OVERHEAD = 1000
"""The fixed work of one more pass over a line, in nodes times frequencies. It is only rough."""
_TOO_MANY_NODES = (
    "The common factor needs more nodes than the transform can afford for this book. "
    "Use the method 'simulation'."
)


class OutOfReach(ModelError):
    """The transform cannot do this book in reasonable time, though simulation can."""


class Logs(NamedTuple):
    """A block's log transform for the base of some variants, and for each of their rows."""

    base: Complexes
    rows: Complexes


ByStep = Callable[[float], Logs]
"""The transform when a smooth factor is integrated with a given step."""


class Block(ABC):
    lines: Integers
    """The positions of its lines in the portfolio."""
    is_exact = True
    """Whether its transform is the same at every step."""
    _least_step, _finest_step = 0.0, 0.5
    """The least step that it may take, and the least that it has taken."""

    @property
    @abstractmethod
    def conditional_moments(self) -> tuple[Floats, Floats]:
        """Three moments of one copy of each line, [lines, 3, nodes], and the nodes' weights."""

    @abstractmethod
    def logs(self, variants: Variants, contour: Contour) -> ByStep:
        """ln E[exp(-s S)], where S is what each variant holds of the block."""

    @abstractmethod
    def biased_logs(self, copies: Floats, contour: Contour) -> ByStep:
        """The base as in `logs`, and a row ln E[X exp(-s S)] for each line's loss X."""

    def follow(self, book: "Block") -> None:
        """Take no more nodes than this block has, of which it is a worse reading. That differs
        from node to node by chance, so its own mean over them might never settle."""
        self._least_step = book._finest_step

    def moments(self, variants: Variants) -> tuple[Floats, Floats]:
        """The three moments of the base, and of each row; infinite ones count as 0."""
        given, weights = self.conditional_moments
        given = np.where(np.isfinite(given), given, 0.0)
        step = max(1, _MOMENTS_AT_ONCE // given[0].size)
        rows = []
        for start in range(0, max(len(variants), 1), step):
            base, some = variants.rows(slice(start, start + step)).sums(given)
            rows.append(np.stack(Moments(*some.swapaxes(0, 1)).averaged(weights), axis=-1))
        return floats(Moments(*base).averaged(weights)), np.concatenate(rows)


class Independent(Block):
    """Lines that share nothing: their transforms multiply."""

    def __init__(self, lines: Integers, summands: Sequence[Summand]) -> None:
        self.lines, self.summands = lines, summands

    @cached_property
    def conditional_moments(self) -> tuple[Floats, Floats]:
        if len(self.summands) > MANY_LINES:
            return moments_and_extents(self.summands)[0][..., None], UNCONDITIONAL
        return table_of([summand.moments for summand in self.summands], 3)[..., None], UNCONDITIONAL

    def moments(self, variants: Variants) -> tuple[Floats, Floats]:
        own = self.conditional_moments[0][..., 0]
        return variants.sums(np.where(np.isfinite(own), own, 0.0))

    def logs(self, variants: Variants, contour: Contour) -> ByStep:
        given = stacked(self.summands, variants.present, contour)
        logs = Logs(*variants.sums(given(UNCONDITIONAL, slice(0, contour.terms))[:, 0]))
        return lambda step: logs

    def biased_logs(self, copies: Floats, contour: Contour) -> ByStep:
        base, rows = biased_given(self.summands, copies, contour)(
            UNCONDITIONAL, slice(0, contour.terms)
        )
        logs = Logs(base[0], rows[:, 0])
        return lambda step: logs


class Conditioned(Block):
    """Lines that are independent given one factor: a covariance group, or a one-factor copula.

    Their transforms are multiplied at each node of the factor, and then averaged.
    """

    def __init__(
        self,
        lines: Integers,
        summands: Sequence[Summand],
        rule: Callable[[float], Rule],
        moment_rule: Callable[[], Rule],
        is_exact: bool,
        allowance: float,
    ) -> None:
        """`allowance` is the work after which it gives up, in the summands' own measure."""
        self.lines, self.summands, self.is_exact = lines, summands, is_exact
        self.rule, self._moment_rule, self._allowance = cache(rule), moment_rule, allowance

    def nodes(self, step: float) -> Rule:
        """The factor's rule for a transform, which a worse reading holds to the book's."""
        step = max(step, self._least_step)
        self._finest_step = min(self._finest_step, step)
        return self.rule(step)

    @cached_property
    def conditional_moments(self) -> tuple[Floats, Floats]:
        nodes, weights = self._moment_rule()
        return stacked_moments(self.summands, nodes), weights

    def logs(self, variants: Variants, contour: Contour) -> ByStep:
        each = stacked(self.summands, variants.present, contour)
        present = [self.summands[line] for line in variants.present.tolist()]
        return self._averaged(
            lambda nodes, band: variants.sums(each(nodes, band)), len(variants), present, contour
        )

    def biased_logs(self, copies: Floats, contour: Contour) -> ByStep:
        present = [self.summands[line] for line in np.flatnonzero(copies).tolist()]
        return self._averaged(biased_given(self.summands, copies, contour), 1, present, contour)

    def _averaged(
        self,
        given: Callable[[Floats, slice], tuple[Complexes, Complexes]],
        rows: int,
        present: Sequence[Summand],
        contour: Contour,
        size: int | None = None,
    ) -> ByStep:
        """`size` is the most rows in an array on the way, if not all the rows or lines."""
        size = size or max(rows, len(self.lines))
        cost = rows + sum(summand.cost for summand in present)

        def mean(nodes: Floats, weights: Floats) -> Logs:
            bands = contour.bands(size * len(nodes))
            parts = [[_log_mean(x, weights) for x in given(nodes, band)] for band in bands]
            return Logs(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))

        known: dict[float, Logs] = {}

        def at(step: float) -> Logs:
            """Where the rule is the last one with nodes between, only those are new work."""
            step = 1.0 if self.is_exact else max(step, self._least_step)
            nodes, weights = self.nodes(step)
            if step in known:
                return known[step]
            is_halved = 2 * step in known and np.array_equal(nodes[::2], self.rule(2 * step)[0])
            if not self.is_exact:
                new = len(nodes) // 2 if is_halved else len(nodes)
                kept = max((summand.terms_kept(len(nodes)) for summand in present), default=0.0)
                self.spend(new * contour.terms, cost, kept)
            if is_halved:
                shares = floats([weights[::2].sum(), 1.0])
                pairs = zip(known.pop(2 * step), mean(nodes[1::2], weights[1::2]), strict=True)
                known[step] = Logs(*(_log_mean(np.stack(pair, -2), shares) for pair in pairs))
            else:
                known[step] = mean(nodes, weights)
            return known[step]

        return at

    def spend(self, node_terms: int, cost: float, kept: float = 0.0) -> None:
        """Charge some work to the allowance. Give up once that is gone, or if a line could not
        hold these terms, or those `kept` of its own series."""
        self._allowance -= (node_terms + _OVERHEAD) * cost
        if self._allowance < 0 or max(node_terms, kept) > _MOST_NODE_TERMS:
            raise OutOfReach(_TOO_MANY_NODES)


class Table(Block):
    """Scenario lines. Each variant's row totals make one discrete loss."""

    def __init__(self, lines: Integers, columns: Floats, masses: Floats) -> None:
        self.lines, self.columns, self.masses = lines, columns, masses

    @cached_property
    def conditional_moments(self) -> tuple[Floats, Floats]:
        nothing = np.zeros_like(self.columns)
        return np.stack([self.columns, nothing, nothing], axis=1), self.masses

    def logs(self, variants: Variants, contour: Contour) -> ByStep:
        rows = [self._logs(variants.copies(row), contour) for row in range(len(variants))]
        logs = Logs(self._logs(variants.base, contour), np.array(rows).reshape(-1, contour.terms))
        return lambda step: logs

    def biased_logs(self, copies: Floats, contour: Contour) -> ByStep:
        """The sum over scenarios of mass * X exp(-s S), worked from the least total."""
        totals = copies @ self.columns
        order = np.argsort(totals)
        order = order[totals[order] == 0] if contour.part == "zero" else order
        floor = contour.start(totals[order[0]]) if len(order) else 0.0
        weights = (copies[:, None] * self.columns * self.masses)[:, order]
        biased = safe_log(contour.atom_sums(totals[order] - floor, weights)) - floor * contour.s
        logs = Logs(self._logs(copies, contour), biased)
        return lambda step: logs

    def _logs(self, copies: Floats, contour: Contour) -> Complexes:
        checkpoint()
        total = Discrete(copies @ self.columns, self.masses)
        return annual_logs(contour, total, total.support[0])


def biased_given(
    summands: Sequence[Summand], copies: Floats, contour: Contour
) -> Callable[[Floats, slice], tuple[Complexes, Complexes]]:
    """`biased_logs` at some nodes. Any one of a line's copies may be the one that is weighted."""
    held, choices = np.flatnonzero(copies), safe_log(copies)[:, None, None]
    plain, biased = stacked(summands, held, contour), stacked(summands, held, contour, biased=True)

    def given(nodes: Floats, band: slice) -> tuple[Complexes, Complexes]:
        base = np.tensordot(copies, logs := plain(nodes, band), 1)
        return base, base - logs + biased(nodes, band) + choices

    return given


def _log_mean(logs: Complexes, weights: Floats) -> Complexes:
    """ln of the weighted mean of exp(logs) over the nodes, the last axis but one."""
    largest = logs.real.max(axis=-2, keepdims=True)
    logs -= largest
    return np.asarray(safe_log(weights @ exponentiate(logs)) + largest[..., 0, :])
