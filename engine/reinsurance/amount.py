"""An amount of money as a formula in the book's losses.

Claims are cut into slices at every edge of a per-occurrence layer, and a line with no such layer
counts as wholly in each. A table of weights, [slice, line], then stands for a weighted sum of the
year's losses: the gross, a layer's share of it, or what a quota share leaves. Annual terms are
polylines of such sums.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from engine.arrays import Flags, Floats
from engine.distributions.mapped import Polyline

if TYPE_CHECKING:
    from engine.reinsurance.formulas import Algebra

_DIGITS = 10
"""Weights that agree to so many decimals are the same, as are shares in a program."""


class Term(NamedTuple):
    """A polyline, which is 0 at 0, of a weighted sum whose largest weight is 1."""

    weights: Floats
    function: Polyline

    @classmethod
    def straight(cls, weights: Floats) -> "Term":
        scale = float(weights.flat[np.abs(weights).argmax()])
        return cls(weights / scale, Polyline.straight(scale))

    @property
    def key(self) -> bytes:
        return (self.weights.round(_DIGITS) + 0.0).tobytes()

    @property
    def lines(self) -> Flags:
        return np.asarray(self.weights.any(axis=0))


class Summand(NamedTuple):
    """A multiple of an amount, in the terms of another book if it has an `algebra`."""

    factor: float
    amount: "Amount"
    algebra: "Algebra | None" = None


def plus(a: Floats, b: Floats) -> Floats:
    """The sum of two tables of weights, with nothing left where they cancel."""
    return np.where(np.abs(a + b) > 10.0**-_DIGITS * np.abs(a), a + b, 0.0)


@dataclass(frozen=True, eq=False)
class Amount:
    """`constant`, plus the sum with these `weights`, plus the `terms`."""

    weights: Floats
    constant: float = 0.0
    terms: tuple[Term, ...] = ()
    is_whole: bool = True
    """If not, it is right only to within a bounded amount that has no formula."""
    is_loose: bool = False
    """If so, its best and worst cases are unknown too, and what has no formula may be as large as
    any light-tailed loss. Only a heavy tail can be read from it."""
    summands: tuple[Summand, ...] = ()
    """What it is made of, if some part that has no formula in this book has one in another."""

    @classmethod
    def of(cls, weights: Floats, constant: float, terms: Iterable[Term]) -> "Amount":
        """With the terms in one sum joined, and any that is then straight among the weights."""
        joined: dict[bytes, Term] = {}
        for term in terms:
            if (other := joined.get(key := term.key)) is not None:
                term = Term(term.weights, term.function + other.function)
            joined[key] = term
        for term in joined.values():
            if term.function.is_straight:
                weights = plus(weights, term.weights * term.function.slopes[0])
        return cls(
            weights, constant, tuple(t for t in joined.values() if not t.function.is_straight)
        )

    def __add__(self, other: "Amount") -> "Amount":
        weights, constant = plus(self.weights, other.weights), self.constant + other.constant
        total = Amount.of(weights, constant, self.terms + other.terms)
        is_whole, is_loose = self.is_whole and other.is_whole, self.is_loose or other.is_loose
        summands = self._summands + other._summands if self.summands or other.summands else ()
        return replace(total, is_whole=is_whole, is_loose=is_loose, summands=summands)

    def __mul__(self, factor: float) -> "Amount":
        terms = (Term(term.weights, term.function * factor) for term in self.terms)
        scaled = Amount.of(self.weights * factor, self.constant * factor, terms)
        summands = tuple(each._replace(factor=each.factor * factor) for each in self.summands)
        return replace(scaled, is_whole=self.is_whole, is_loose=self.is_loose, summands=summands)

    def __sub__(self, other: "Amount") -> "Amount":
        return self + other * -1.0

    @property
    def _summands(self) -> tuple[Summand, ...]:
        return self.summands or (Summand(1.0, self),)

    @property
    def elsewhere(self) -> "tuple[Algebra, Amount] | None":
        """The same amount in another book's terms, if all of it that varies lies in that book."""
        varying = [s for s in self.summands if s.amount.lines.any() or not s.amount.is_whole]
        if len({s.algebra for s in varying}) != 1 or (algebra := varying[0].algebra) is None:
            return None
        total = reduce(add, (s.amount * s.factor for s in varying))
        return algebra, replace(
            total, constant=sum(s.factor * s.amount.constant for s in self.summands)
        )

    @property
    def lines(self) -> Flags:
        """Those that it depends on."""
        return np.asarray(
            np.any([self.weights.any(axis=0), *(t.lines for t in self.terms)], axis=0)
        )

    @property
    def far_weights(self) -> Floats:
        """The weights once every annual term is used up. The rest is bounded as losses grow."""
        return self._with_slopes(term.function.slopes[-1] for term in self.terms)

    @property
    def gain_weights(self) -> Floats:
        """The same as losses turn into ever larger gains."""
        return self._with_slopes(term.function.slopes[0] for term in self.terms)

    @property
    def is_rising(self) -> bool:
        """Whether it is sure never to fall when a claim or a line's loss is added to."""
        least = self._with_slopes(term.function.slopes.min() for term in self.terms)
        return self.is_whole and bool(least.min() >= 0)

    def _with_slopes(self, slopes: Iterable[float]) -> Floats:
        weights = self.weights
        for term, slope in zip(self.terms, slopes, strict=True):
            weights = plus(weights, slope * term.weights)
        return weights

    @property
    def last_kink(self) -> float:
        """A loss in any one slice that takes every term in it past its last kink."""
        each = [f.kinks[-1] / weights[weights > 0].min() for weights, f in self.terms]
        return float(max(each, default=0.0))

    def given(self, added: Floats) -> "Amount":
        """The amount in a year that has these further losses, [slice, line]."""
        constant, terms = self.constant + float(np.vdot(self.weights, added)), []
        for weights, function in self.terms:
            shift = float(np.vdot(weights, added))
            constant += float(function(shift))
            terms.append(Term(weights, Polyline(function.kinks - shift, function.slopes)))
        return replace(self, constant=constant, terms=tuple(terms), summands=())

    def on(self, lines: Flags) -> "Amount":
        """The part that is due to these lines, which no term may straddle."""
        terms = tuple(term for term in self.terms if (term.lines & lines).any())
        return replace(self, weights=self.weights * lines, constant=0.0, terms=terms, summands=())

    def absorbed(self) -> list[Term]:
        """All but the constant, as terms. Each takes in as much of the weights as it can."""
        rest, parts = self.weights, []
        for weights, function in self.terms:
            shares = rest[weights > 0] / weights[weights > 0]
            slope = float(np.clip(0.0, shares.min(), shares.max()))
            rest = plus(rest, -slope * weights)
            parts.append(Term(weights, function + Polyline.straight(slope)))
        return parts + ([Term.straight(rest)] if rest.any() else [])

    def separated(self) -> list[Term] | None:
        """The same, if no two of the terms have a line in common."""
        parts = self.absorbed()
        is_apart = np.sum([part.lines for part in parts], axis=0).max() <= 1
        return parts if self.is_whole and is_apart else None
