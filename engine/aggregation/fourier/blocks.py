"""Blocks of lines. Lines in different blocks are independent; within one, given its factor."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.aggregation.fourier.contour import Contour
from engine.aggregation.fourier.summands import (
    UNCONDITIONAL,
    Conditional,
    Summand,
    annual_logs,
    safe_log,
)
from engine.aggregation.variants import Variants
from engine.arrays import Complexes, Floats, Integers, floats
from engine.distributions.discrete import Discrete
from engine.distributions.moments import Moments
from engine.errors import ModelError
from engine.workers import checkpoint

Rule = tuple[Floats, Floats]

_BAND_VALUES = 2**22
_MOST_WORK = 2**28
_SETTLED = 1e-7


class OutOfReach(ModelError):
    """The transform cannot do this book in reasonable time, though simulation can."""


class Logs(NamedTuple):
    """A block's log transform for the base of some variants, and for each of their rows."""

    base: Complexes
    rows: Complexes


class Block(ABC):
    lines: Integers
    """The positions of its lines in the portfolio."""

    @property
    @abstractmethod
    def conditional_moments(self) -> tuple[Floats, Floats]:
        """Mean, variance and third moment of one copy, [lines, 3, nodes], and the nodes' weights."""

    @abstractmethod
    def logs(self, variants: Variants, contour: Contour) -> Logs:
        """ln E[exp(-s S)], where S is what each variant holds of the block."""

    @abstractmethod
    def biased_logs(self, copies: Floats, contour: Contour) -> Logs:
        """The base as in `logs`, and a row ln E[X exp(-s S)] for each line's loss X."""

    def moments(self, variants: Variants) -> tuple[Floats, Floats]:
        """The three moments of the base, and of each row; infinite ones count as 0."""
        given, weights = self.conditional_moments
        given = np.where(np.isfinite(given), given, 0.0)
        step = max(1, _BAND_VALUES // given[0].size)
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
        return floats([summand.moments for summand in self.summands])[..., None], UNCONDITIONAL

    def moments(self, variants: Variants) -> tuple[Floats, Floats]:
        own = self.conditional_moments[0][..., 0]
        return variants.sums(np.where(np.isfinite(own), own, 0.0))

    def logs(self, variants: Variants, contour: Contour) -> Logs:
        logs = _conditionals(self.summands, variants, lambda x: x.log_transform(contour))
        return Logs(*variants.sums(_stacked(logs, UNCONDITIONAL, slice(0, contour.terms))[:, 0]))

    def biased_logs(self, copies: Floats, contour: Contour) -> Logs:
        logs, biased = (
            _stacked(each, UNCONDITIONAL, slice(0, contour.terms))[:, 0]
            for each in _plain_and_biased(self.summands, copies, contour)
        )
        return Logs(*_one_biased(copies, logs, biased))


class Conditioned(Block):
    """Lines that are independent given one factor: a covariance group, or a one-factor copula.

    Their transforms are multiplied at each node of the factor and then averaged. A smooth
    factor over a narrow conditional loss needs many nodes, so the step is halved until the
    average has settled; convergence is exponential, and the last halving squares the error.
    """

    def __init__(
        self,
        lines: Integers,
        summands: Sequence[Summand],
        rule: Callable[[float], Rule],
        moment_rule: Callable[[], Rule],
    ) -> None:
        self.lines, self.summands = lines, summands
        self._rule, self._moment_rule = rule, moment_rule
        self._rules: dict[float, Rule] = {}

    @cached_property
    def conditional_moments(self) -> tuple[Floats, Floats]:
        nodes, weights = self._moment_rule()
        return floats([summand.given(nodes) for summand in self.summands]), weights

    def logs(self, variants: Variants, contour: Contour) -> Logs:
        logs = _conditionals(self.summands, variants, lambda x: x.log_transform(contour))
        return self._averaged(
            lambda nodes, band: variants.sums(_stacked(logs, nodes, band)), len(variants), contour
        )

    def biased_logs(self, copies: Floats, contour: Contour) -> Logs:
        logs, biased = _plain_and_biased(self.summands, copies, contour)

        def given(nodes: Floats, band: slice) -> tuple[Complexes, Complexes]:
            return _one_biased(copies, _stacked(logs, nodes, band), _stacked(biased, nodes, band))

        return self._averaged(given, len(copies), contour)

    def rule(self, step: float) -> Rule:
        if step not in self._rules:
            self._rules[step] = self._rule(step)
        return self._rules[step]

    def _averaged(
        self,
        given: Callable[[Floats, slice], tuple[Complexes, Complexes]],
        rows: int,
        contour: Contour,
    ) -> Logs:
        size, step, previous = max(rows, len(self.lines)), 1.0, None
        while True:
            nodes, weights = self.rule(step)
            if size * len(nodes) * contour.terms > _MOST_WORK or len(nodes) * contour.terms > 2**24:
                raise OutOfReach(
                    "The common factor needs more nodes than the transform can afford for this "
                    "book. Use the method 'simulation'.",
                )
            width = max(1, _BAND_VALUES // (size * len(nodes)))
            bands = [
                slice(k, min(k + width, contour.terms)) for k in range(0, contour.terms, width)
            ]
            parts = [[_log_mean(x, weights) for x in given(nodes, band)] for band in bands]
            logs = Logs(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))
            is_exact = len(self.rule(step / 2)[0]) == len(nodes)
            if is_exact or (previous and all(map(_settled, logs, previous))):
                return logs
            previous, step = logs, step / 2


class Table(Block):
    """Scenario lines. Each variant's row totals make one discrete loss."""

    def __init__(self, lines: Integers, columns: Floats, masses: Floats) -> None:
        self.lines, self.columns, self.masses = lines, columns, masses

    @cached_property
    def conditional_moments(self) -> tuple[Floats, Floats]:
        nothing = np.zeros_like(self.columns)
        return np.stack([self.columns, nothing, nothing], axis=1), self.masses

    def logs(self, variants: Variants, contour: Contour) -> Logs:
        rows = [self._logs(variants.copies(row), contour) for row in range(len(variants))]
        return Logs(self._logs(variants.base, contour), np.array(rows).reshape(-1, contour.terms))

    def biased_logs(self, copies: Floats, contour: Contour) -> Logs:
        totals = copies @ self.columns
        order = np.argsort(totals)
        order = order[totals[order] == 0] if contour.part == "zero" else order
        floor = totals[order[0]] if len(order) else 0.0
        weights = (self.columns * self.masses)[:, order]
        biased = safe_log(contour.atom_sums(totals[order] - floor, weights)) - floor * contour.s
        return Logs(self._logs(copies, contour), biased)

    def _logs(self, copies: Floats, contour: Contour) -> Complexes:
        checkpoint()
        total = Discrete(copies @ self.columns, self.masses)
        return annual_logs(contour, total, total.support[0])


def _conditionals(
    summands: Sequence[Summand], variants: Variants, of: Callable[[Summand], Conditional]
) -> list[Conditional | None]:
    """The transform of each summand that some variant holds."""
    found: list[Conditional | None] = [None] * len(summands)
    for line in variants.present.tolist():
        checkpoint()
        found[line] = of(summands[line])
    return found


def _plain_and_biased(
    summands: Sequence[Summand], copies: Floats, contour: Contour
) -> tuple[list[Conditional | None], list[Conditional | None]]:
    held = Variants.only(copies)
    return (
        _conditionals(summands, held, lambda x: x.log_transform(contour)),
        _conditionals(summands, held, lambda x: x.log_biased(contour)),
    )


def _stacked(logs: Sequence[Conditional | None], nodes: Floats, band: slice) -> Complexes:
    stack = np.zeros((len(logs), len(nodes), band.stop - band.start), complex)
    for line, conditional in enumerate(logs):
        if conditional is not None:
            checkpoint()
            stack[line] = conditional(nodes, band)
    return stack


def _one_biased(copies: Floats, logs: Complexes, biased: Complexes) -> tuple[Complexes, Complexes]:
    """Any one of a line's copies may be the one weighted by its loss."""
    base = np.tensordot(copies, logs, 1)
    choices = safe_log(copies + 0j).reshape(-1, *[1] * (logs.ndim - 1))
    return base, base - logs + biased + choices


def _log_mean(logs: Complexes, weights: Floats) -> Complexes:
    """ln of the weighted mean of exp(logs) over the nodes, the last axis but one."""
    largest = logs.real.max(axis=-2, keepdims=True)
    logs -= largest
    return np.asarray(safe_log(weights @ np.exp(logs, out=logs)) + largest[..., 0, :])


def _settled(fine: Complexes, coarse: Complexes) -> bool:
    """Whether two rules agree, with each frequency weighted as it is in a probability."""
    size = fine.real.max(axis=-1, keepdims=True)
    with np.errstate(over="ignore", invalid="ignore"):
        change = np.abs(np.exp(fine - size) - np.exp(coarse - size))
    change = np.where(size > -150, change, 0.0) / np.arange(1, fine.shape[-1] + 1)
    return bool(change.max(initial=0) < _SETTLED)
