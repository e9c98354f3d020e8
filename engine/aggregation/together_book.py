"""A book of lines that are struck together, read from their own total wherever that is all of it.

A series would blur that total's atoms, and add an error of its own.
"""

from collections.abc import Sequence

import numpy as np

from engine.aggregation.book import Book, Measure
from engine.aggregation.fourier.doubt import Doubt
from engine.aggregation.together import Together
from engine.aggregation.transform import Series, TransformBook
from engine.aggregation.variants import Variants
from engine.arrays import Floats, floats
from engine.caching import cached_property
from engine.distributions.base import Distribution
from engine.workers import checkpoint

_ROUNDING = 2e-7
"""The least error claimed from a lattice. By trial, two runs may agree by chance below it."""


class TogetherBook(TransformBook):
    """Any other variant is left to the transform."""

    def __init__(self, series: Series, doubt: Doubt | None = None) -> None:
        super().__init__(series, doubt)
        assert isinstance(series.structure.events, Together)
        self._together = series.structure.events
        self.rounding = max(self.rounding, _ROUNDING * self._together.has_lattice)

    @cached_property
    def _alone(self) -> Distribution | None:
        return self._together.alone(self.held, self.doubt.sign)

    @cached_property
    def unmixed_total(self) -> Distribution:
        return self._alone or super().unmixed_total

    def measure(self, variants: Variants, measure: Measure) -> Floats:
        """A worse reading pushes the first row one way and the rest the other, so none cancels."""
        self.series.stacks(variants)  # which refuses more than can be afforded
        values, others = np.empty(len(variants)), []
        for row in range(len(variants)):
            checkpoint()
            sign = -self.doubt.sign if row else self.doubt.sign
            if (total := self._together.alone(variants.copies(row), sign)) is None:
                others.append(row)
            else:
                values[row] = measure(self.mix(total))
        if len(others) == len(variants):
            return super().measure(variants, measure)
        if others:
            rest = self._together.rows.setdefault(variants, variants.rows(np.array(others)))
            values[others] = super().measure(rest, measure)
        return values

    def unmixed_weighted_means(self, edges: Floats, jumps: Floats) -> Floats:
        if self._alone is None:
            return super().unmixed_weighted_means(edges, jumps)
        means = np.zeros(len(self.held))
        ((_, lines),) = self._together.weighted(self.held, self.doubt.sign)
        for line, mean, weighted in lines:
            means[line] = mean * (weighted.sf(edges) @ jumps)
        return floats(means)

    @property
    def most_terms(self) -> int:
        return super().most_terms if self._plans or self._together.can_be_finer else 0

    def rivals(self) -> Sequence[Book]:
        return self.doubted(both_ways=True)
