"""Each line's net part of a year-event table with uncertain losses, under occurrence layers.

A line keeps x(T) of each occurrence, as in `event_parts`. A year's occurrences are independent, so
their cumulants add, and the table's moments are the mean over its years. With X the line's sum in a
year, Y that of all the table's lines, and R the rest of the book,

    E[X w(Y + R)] = E[X] E[w(Z + R)],

where Z is Y with its probabilities weighted by X. It is summed on Y's own lattices, with x at each
point as a row of weights. The identity is the standard size bias, and this use of it is our own.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from engine.arrays import Floats, Integers, floats
from engine.caching import cached_property
from engine.distributions.base import Distribution
from engine.distributions.discrete import Discrete
from engine.distributions.moments import Moments
from engine.events.grouping import Grouped
from engine.events.lattice import WeightedTotal
from engine.events.nodes import Nodes
from engine.events.uncertain_years import Changed, Straight, Years, YearTotal
from engine.events.year_catalogue import YearCatalogue
from engine.reinsurance.net.event_parts import EventParts, NetPayments

_MOST_SECONDS = 30.0
"""That the lines' lattices may take: about what a simulation would."""
_MOST_PIECES = 2**17
"""Each has its quadrature's points, and so many take about 1 GB."""


class YearParts(EventParts):
    """Of the lines of a table that is a whole portfolio."""

    replaces_total = True

    def __init__(self, gross: Grouped, net: NetPayments) -> None:
        super().__init__(gross, net)
        table = gross.catalogue
        assert isinstance(table, YearCatalogue)
        self._table, self._occurrences = table, gross.piece_events[net.pieces]
        years = _NetYears(
            net.payments,
            self._occurrences,
            table.years[self._occurrences],
            table.periods,
            self._piece_means,
        )
        years.parts = cache(lambda line: self._part(line)[1])
        self._total = YearTotal(Changed(years), self._lines)

    @cached_property
    def is_affordable(self) -> bool:
        if len(self._occurrences) > _MOST_PIECES:
            return False
        return self._total.seconds_by_line(1) <= _MOST_SECONDS and super().is_affordable

    def _piece_means(self) -> list[Straight]:
        """Each line's mean x in each piece, as a flat line."""
        (nodes, parts), count = self._quadrature(False), len(self._occurrences)
        rates = np.bincount(nodes.pieces, nodes.rates, count)
        sums = parts @ _adding(nodes.pieces, nodes.rates, count)
        return [(np.zeros(count), own / np.where(rates > 0, rates, 1.0)) for own in sums.toarray()]

    def _powers(self, is_rival: bool) -> tuple[list[Any], Any]:
        """E[x], E[x^2] and E[x^3] as sparse arrays [lines, occurrences], and what adds by year."""
        (nodes, parts), years = self._quadrature(is_rival), self._table.years
        adding = _adding(self._occurrences[nodes.pieces], nodes.rates, len(years))
        by_year = _adding(years, np.ones(len(years)), self._table.periods)
        return [parts.power(k) @ adding for k in (1, 2, 3)], by_year

    def cumulants(self, is_rival: bool) -> Floats:
        (first, second, third), by_year = self._powers(is_rival)
        central = first, second - first**2, third - 3 * second * first + 2 * first**3
        means, variances, thirds = (own @ by_year for own in central)
        raw = means, variances + means**2, thirds + 3 * variances * means + means**3
        powers = np.column_stack([own.sum(axis=1) for own in raw]) / self._table.periods
        return floats([Moments.about(0.0, *own) for own in powers])

    def covariances(self, weights: Floats, is_rival: bool) -> Floats:
        """As in `YearCatalogue`: those within each occurrence, and those of the years' means."""
        (first, *_), by_year = self._powers(is_rival)
        of_years, periods = first @ by_year, self._table.periods
        products = super().covariances(weights, is_rival) - first @ (first.T @ weights)
        products += of_years @ (of_years.T @ weights)
        means = of_years.sum(axis=1) / periods
        return floats(products / periods - np.multiply.outer(means, means @ weights))

    @cached_property
    def biased(self) -> list[Distribution]:
        """E[Z] is E[X Y] / E[X]."""
        means = self.cumulants(False)[:, 0]
        products = self.covariances(np.ones(len(means)), False) + means * means.sum()
        return [
            WeightedTotal(self._total, row, mean).as_loss(Moments(product / mean, np.nan, np.nan))
            if mean > 0
            else Discrete([0.0])
            for row, (mean, product) in enumerate(zip(means, products, strict=True), 1)
        ]


class _NetYears(Years):
    """Its lines' straight payments are only their means, which serve where the total is flat."""

    parts: Callable[[int], Callable[[Integers, Floats], Floats]]
    """A line's x, as a function of pieces and their losses."""

    def _line_at(self, row: int, nodes: Nodes) -> Floats:
        paid = self.parts(row)(nodes.pieces, nodes.losses)
        return np.where(self.is_atom[nodes.pieces], super()._line_at(row, nodes), paid)


def _adding(places: Integers, weights: Floats, count: int) -> Any:
    """The sparse array that adds a row of values, each times its weight, into their places."""
    from scipy.sparse import csr_array

    return csr_array((weights, (np.arange(len(places)), places)), (len(places), count))
