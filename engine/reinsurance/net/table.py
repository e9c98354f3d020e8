"""A finite table of joint outcomes net of any treaties, worked exactly row by row."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from engine.aggregation.book import Book, Measure
from engine.aggregation.portfolio import Claims
from engine.aggregation.table import Outcomes, YearOutcomes, tabulated
from engine.aggregation.variants import Variants
from engine.arrays import Floats, floats
from engine.caching import cached_property
from engine.distributions.discrete import Discrete
from engine.distributions.moments import Moments
from engine.reinsurance.net.holdings import Holdings, Netting, Selections, listed
from engine.reinsurance.net.reinsured import Reinsured


class NetTable(Book):
    """`holdings` has a table for each value of any mixing factor, and `masses` covers them all."""

    neighbourhood = rounding = 0.0
    is_additive = False

    def __init__(
        self, netting: Netting, held: Floats, holdings: Sequence[Holdings], masses: Floats | None
    ) -> None:
        self.portfolio, self.held, self.masses = netting.book.portfolio, held, masses
        self.netting, self._holdings = netting, holdings
        self._selections: dict[bytes, list[Selections]] = {}

    @classmethod
    def of(cls, book: Reinsured, held: Floats) -> "NetTable | None":
        """None unless every outcome can be listed, with all the occurrences that treaties need."""
        portfolio, mixing, events = (
            book.portfolio,
            book.portfolio.mixing,
            book.portfolio.year_events,
        )
        has_claims = any(isinstance(line.loss, Claims) for line in portfolio.lines)
        if has_claims or portfolio.catalogues or (mixing and not mixing.is_discrete):
            return None
        if len(book.event_lines) == len(held):
            table: tuple[Outcomes, Floats | None] | None = YearOutcomes.of(portfolio), None
        elif (table := tabulated(portfolio)) and events and book.per_occurrence:
            before = len(portfolio.row_masses) if len(portfolio.tables) > 1 else 1
            events = events.of_years(np.arange(table[0].losses.shape[1]) // before % events.periods)
        if table is None:
            return None
        (outcomes, masses), netting = table, Netting(book, sorted(book.per_occurrence))
        losses, size = outcomes.losses, outcomes.losses.shape[1]
        if netting.apart:
            losses = np.vstack([losses, *(outcomes.first_copy[line] for line in netting.apart)])
            losses[netting.apart] -= losses[len(held) :]
        if mixing is None:
            rows = listed(events, book) if events else None
            return cls(netting, held, [Holdings(losses, {}, rows)], masses)
        factors, chances = mixing.distribution.atoms()
        tables = [
            Holdings(losses * b, {}, listed(events, book, np.full(size, b)) if events else None)
            for b in factors
        ]
        masses = np.full(size, 1 / size) if masses is None else masses
        return cls(netting, held, tables, floats(np.kron(chances, masses)))

    def totals(self, copies: Floats, base: Floats) -> Floats:
        """The net total of these copies in each outcome. It is quickest if they are near `base`."""
        netting = self.netting
        if (key := base.tobytes()) not in self._selections:
            self._selections[key] = [
                Selections(netting, h, netting.shares(base)) for h in self._holdings
            ]
        return np.concatenate(
            [each.of(netting.shares(copies))[0] for each in self._selections[key]]
        )

    @cached_property
    def _totals(self) -> Floats:
        return self.totals(self.held, self.held)

    @cached_property
    def total(self) -> Discrete:
        return Discrete(self._totals, self.masses)

    def measure(self, variants: Variants, measure: Measure) -> Floats:
        each = (self.totals(variants.copies(row), variants.base) for row in range(len(variants)))
        return floats([measure(Discrete(totals, self.masses)) for totals in each]).T

    def measure_several(self, variants: Variants, measures: Measure) -> Floats:
        return self.measure(variants, measures)

    @cached_property
    def parts(self) -> Outcomes:
        """The lines' net parts, which are as sparse as their losses."""
        from scipy.sparse import csr_array, hstack

        shares = self.netting.shares(self.held)
        each = (net for own in self._holdings for _, net in self.netting.parts(own, shares))
        if isinstance(self._holdings[0].losses, np.ndarray):
            return Outcomes(np.hstack(list(each)), {})
        sparse: Any = hstack([csr_array(net) for net in each], format="csr")
        return YearOutcomes(sparse, {})

    @property
    def _weights(self) -> Floats:
        size = len(self._totals)
        return np.full(size, 1 / size) if self.masses is None else self.masses

    def weighted_means(self, edges: Floats, jumps: Floats) -> Floats:
        return self.parts.weighted_sums(self._totals, edges, jumps, self._weights)

    @cached_property
    def copy_moments(self) -> Moments:
        means = floats(self.parts.losses @ self._weights) / self.portfolio.copies
        return Moments(means, means * np.nan, means * np.nan)

    def covariances(self, weights: Floats) -> Floats:
        masses = self._weights
        if weights.ndim > 1 and isinstance(self.parts, YearOutcomes):
            return np.column_stack([self.covariances(column) for column in weights.T])
        return self.parts.covariances(self.expected_losses, masses, weights)

    def rivals(self) -> Sequence[Book]:
        return []
