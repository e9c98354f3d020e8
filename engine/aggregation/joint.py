"""Drawing the lines that come from one table or one catalogue, and so are drawn together."""

from dataclasses import dataclass

import numpy as np

from engine.aggregation.portfolio import JointTable, Portfolio
from engine.aggregation.variants import Variants
from engine.arrays import Floats, Integers, floats
from engine.distributions.discrete import Discrete
from engine.events.drawing import DrawnEvents, EventSampler


class TableSampler:
    """One coordinate picks a row, in the order of the rows' totals."""

    def __init__(self, table: JointTable, copies: Floats) -> None:
        self.columns = dict(table.columns)
        totals = floats(sum(copies[line] * column for line, column in self.columns.items()))
        self._order = np.argsort(totals, kind="stable")
        self._edges = np.cumsum(table.masses[self._order])[:-1]
        self.total = Discrete(totals[self._order], np.diff(self._edges, prepend=0.0, append=1.0))

    def rows(self, uniforms: Floats) -> Integers:
        return self._order[np.searchsorted(self._edges, uniforms)]


class CatalogueSampler(EventSampler):
    """The events of a portfolio's catalogue, added up by line and year."""

    def __init__(self, portfolio: Portfolio, held: Floats) -> None:
        assert portfolio.catalogue is not None
        super().__init__(portfolio.catalogue, portfolio.copies, held)
        self.copies, self.lines = portfolio.copies, portfolio.catalogue.lines
        self._terms = [portfolio.lines[line].annual for line in self.lines.tolist()]

    def annual(self, drawn: DrawnEvents, copies: Floats) -> Floats:
        """[its lines, years]: one copy's loss among these copies, after its annual terms."""
        losses = drawn.under(copies).by_year()[self.lines].toarray()
        return floats([terms.paid(row) for terms, row in zip(self._terms, losses, strict=True)])

    def one_copy(self, drawn: DrawnEvents) -> Floats:
        """`annual` in the book, and for a candidate among all the lines."""
        losses, is_candidate = self.annual(drawn, self.held), self.held[self.lines] == 0
        if is_candidate.any():
            losses[is_candidate] = self.annual(drawn, self.copies)[is_candidate]
        return losses


@dataclass(frozen=True, eq=False)
class Regrouping:
    """What each variant's events cost beyond the sum of their lines' losses in the book."""

    sampler: CatalogueSampler
    drawn: DrawnEvents
    one_copy: Floats
    mixing: Floats | float

    def __call__(self, variants: Variants) -> Floats:
        sampler, added = self.sampler, np.zeros((len(variants), self.drawn.periods))
        for row in range(len(variants)):
            copies = variants.copies(row)
            if (own := copies[sampler.lines]).any() and np.any(own != sampler.held[sampler.lines]):
                added[row] = own @ (sampler.annual(self.drawn, copies) - self.one_copy)
        return added * self.mixing
