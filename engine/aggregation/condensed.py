"""A large book with each group's lines as one, so that a candidate costs what it would in a small.

The log transform of the book plus a candidate is the book's plus the candidate's, given any factor
that they share. So the book's is taken once, and serves every candidate that fits the same window.
"""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from engine.aggregation.book import Book
from engine.aggregation.evaluation import Answer, Question, refined
from engine.aggregation.fourier.blocks import Block, Conditioned, Independent
from engine.aggregation.fourier.bulk import Bulk
from engine.aggregation.fourier.ladder import Ladder
from engine.aggregation.fourier.spectrum import Spectrum
from engine.aggregation.fourier.summands import Annual, Compound, Summand
from engine.aggregation.numerics import Numerics
from engine.aggregation.portfolio import Claims, Line, Portfolio
from engine.aggregation.transform import Series, TransformBook
from engine.aggregation.variants import Variants
from engine.arrays import Flags, Integers
from engine.distributions.base import Distribution
from engine.distributions.counts import Contagious
from engine.distributions.discrete import Discrete

_ROOM, _LONGER = 1.1, 2**0.5
"""The book's own window is lengthened by the first factor, which leaves room for most candidates,
and then by the second as often as a larger one needs."""
_NO_CLAIMS = Claims(Contagious(1.0), Discrete([0.0]))


@dataclass(frozen=True, eq=False)
class Condensed:
    """Stands for the first lines of any portfolio that goes on with candidates."""

    bulks: list[Bulk]
    leaders: list[int]
    """A line of each bulk, whose name and group it takes."""
    others: list[int]
    """The lines that stay as they are."""
    written: int
    length: float
    """Of the shortest first window."""

    @classmethod
    def of(cls, book: Book) -> Self | None:
        """None unless the book was found by one series, has no copula, and has many claims."""
        portfolio = book.portfolio
        if not isinstance(book, TransformBook) or portfolio.copula or portfolio.subtotals.members:
            return None
        structure, held = book.series.structure, book.held
        if (spectrum := Spectrum(structure, Variants.only(held))).is_thin or spectrum.is_discrete:
            return None
        bulks, leaders, is_other = [], [], np.ones(len(held), bool)
        for block in structure.blocks:
            if len(lines := _plain_lines(block, portfolio, structure.summands)):
                summands = [structure.summands[line] for line in lines.tolist()]
                own = (
                    Independent(lines, summands) if isinstance(block, Independent) else copy(block)
                )
                own.lines = np.arange(len(lines))
                bulks.append(Bulk(summands, held[lines], own))
                leaders.append(int(lines[0]))
                is_other[lines] = False
        others = np.flatnonzero(is_other).tolist()
        length = _ROOM * 2 * spectrum.reach
        return cls(bulks, leaders, others, len(held), length) if bulks else None

    def portfolio(self, whole: Portfolio) -> Portfolio:
        """The bulks, as lines with no loss of their own; the other lines; and the candidates."""
        leaders = (whole.lines[index] for index in self.leaders)
        bulks = (Line(line.name, _NO_CLAIMS, group=line.group) for line in leaders)
        others = (whole.lines[index] for index in self.others)
        return replace(whole, lines=(*bulks, *others, *whole.lines[self.written :]))

    def evaluate(
        self, portfolio: Portfolio, numerics: Numerics, question: Question, leading: Variants
    ) -> Answer:
        """Of this `portfolio`, whose variants must all hold the whole book. May be `OutOfReach`."""
        bulks, shortest = dict(enumerate(self.bulks)), self.length

        class Snapped(Series):
            def _ladder(self, variants: Variants) -> Ladder:
                ladder = super()._ladder(variants)
                steps = math.ceil(math.log(ladder.length / shortest, _LONGER))
                ladder.length = shortest * _LONGER ** max(steps, 0)
                return ladder

        series_at = partial(
            Snapped, portfolio, leading.base, patience=1, leading=leading, thinned=bulks
        )
        return refined(series_at, numerics, question)


def _plain_lines(block: Block, portfolio: Portfolio, summands: Sequence[Summand]) -> Integers:
    """The lines of a block that make its bulk: of a group, all or none."""

    def is_plain(index: int) -> bool:
        kind, loss = type(summands[index]), portfolio.lines[index].loss
        if kind is Annual:
            return isinstance(loss, Distribution)
        return kind is Compound and type(loss) is Claims

    are_plain: Flags = np.array([is_plain(index) for index in block.lines.tolist()])
    if isinstance(block, Independent):
        return block.lines[are_plain]
    return block.lines if isinstance(block, Conditioned) and are_plain.all() else block.lines[:0]
