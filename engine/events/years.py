"""Years of occurrences, each of which may strike several lines: a user's table, or a simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.arrays import Floats, Integers, floats
from engine.caching import cached_property
from engine.events.tables import Occurrences, numbered, ranked


@dataclass(frozen=True, eq=False)
class YearEvents:
    """Equally likely years. Amounts are one copy's, after its deductible and limit and before its
    annual terms and share."""

    periods: int
    years: Integers
    """The year of each occurrence, from 0."""
    losses: Any
    """A compressed sparse row array, [the portfolio's lines, occurrences]."""

    @classmethod
    def joined(cls, tables: Mapping[int, Occurrences], lines: int, periods: int) -> "YearEvents":
        """Rows with one period and id are one occurrence. An event that strikes a line twice in a
        year is two, and meets other lines' rows in the order given."""
        from scipy.sparse import csr_array  # slow to import, and most books have no events

        labels, years = numbered([table.periods for table in tables.values()])
        keys = np.concatenate(_keys(list(tables.values()), years, len(labels)))
        distinct, occurrence = ranked(keys)
        sizes = np.zeros(lines + 1, np.int64)
        sizes[[line + 1 for line in tables]] = [len(table.losses) for table in tables.values()]
        paid = np.concatenate([each.per_occurrence.paid(each.losses) for each in tables.values()])
        losses = csr_array((paid, occurrence, np.cumsum(sizes)), (lines, len(distinct)))
        return cls(periods, distinct % max(len(labels), 1), losses)

    @classmethod
    def side_by_side(cls, tables: Sequence["YearEvents"]) -> "YearEvents":
        """Different occurrences of the same years and lines."""
        from scipy.sparse import hstack

        if len(tables) == 1:
            return tables[0]
        years = np.concatenate([own.years for own in tables])
        return cls(tables[0].periods, years, hstack([own.losses for own in tables], "csr"))

    def rows(self, line: int) -> tuple[Integers, Floats]:
        """The occurrences that strike a line, and its loss in each."""
        own = slice(*self.losses.indptr[line : line + 2])
        return self.losses.indices[own], self.losses.data[own]

    def annual(self, line: int) -> Floats:
        """A line's loss in each year."""
        occurrences, losses = self.rows(line)
        return floats(np.bincount(self.years[occurrences], losses, self.periods))

    def of_years(self, years: Integers) -> "YearEvents":
        """These years in this order, each as often as it is named."""
        by_year, losses = self._by_occurrence
        picked = by_year[years]
        years = np.repeat(np.arange(len(years)), np.diff(picked.indptr))
        return YearEvents(picked.shape[0], years, losses[picked.indices].T.tocsr())

    @cached_property
    def _by_occurrence(self) -> tuple[Any, Any]:
        """Which occurrences each year has, and the losses as [occurrences, lines]."""
        count = len(self.years)
        cells = np.ones(count, bool), (self.years, np.arange(count))
        return type(self.losses)(cells, (self.periods, count)), self.losses.T.tocsr()

    def by_year(self) -> Any:
        """Every line's loss in each year, as a sparse array [lines, years]."""
        own = self.losses
        cells = own.data.copy(), self.years[own.indices], own.indptr.copy()
        annual = type(own)(cells, (own.shape[0], self.periods))
        annual.sum_duplicates()
        return annual


def _keys(tables: list[Occurrences], years: list[Integers], count: int) -> list[Integers]:
    """For each row, its year plus `count` times a number for its occurrence within that year."""
    named = [table.ids for table in tables if table.ids is not None]
    ids, events = numbered(named) if named else (np.empty(0), [])
    places, keys, unused = iter(events), [], 0
    for table, year in zip(tables, years, strict=True):
        if table.ids is None:
            unused -= len(year)
            keys.append(year + count * (unused + np.arange(len(year))))
        else:
            key = year + count * next(places)
            keys.append(key + count * len(ids) * _repeats(key))
    return keys


def _repeats(keys: Integers) -> Integers | int:
    """How many earlier rows have each row's key."""
    rising = np.sort(keys)
    if np.all(rising[1:] > rising[:-1]):
        return 0
    repeats = np.empty_like(keys)
    repeats[np.argsort(keys, kind="stable")] = np.arange(len(keys)) - rising.searchsorted(rising)
    return repeats
