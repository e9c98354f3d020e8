"""A year-event table with uncertain losses, as a catalogue whose events are its occurrences.

Each has the rate 1 and falls in one year. It is grouped over its lines as any event is.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Self

import numpy as np

from engine.arrays import Floats, Integers, floats
from engine.distributions.layer import Terms
from engine.events.capped_years import CappedYears
from engine.events.catalogue import Catalogue
from engine.events.grouping import Account, Grouped
from engine.events.payments import Payments
from engine.events.tables import Events, Occurrences
from engine.events.uncertain_years import Changed, Straight, Years, YearTotal
from engine.events.years import YearEvents

AnnualTerms = Callable[[Floats], Mapping[int, Terms]]
"""From some copies, the terms of those lines among them that have any."""


class YearCatalogue(Catalogue):
    def __init__(self, accounts: Mapping[int, Account], years: Integers, periods: int) -> None:
        super().__init__(np.ones(len(years)), accounts)
        self.years, self.periods = years, periods
        """The year of each occurrence, rising; and the number of all the years."""
        self._whole: dict[Hashable, Years] = {}
        self._totals: dict[Hashable, YearTotal] = {}

    @property
    def totals(self) -> Iterable[YearTotal]:
        return self._totals.values()

    @classmethod
    def of(
        cls, tables: Mapping[int, Occurrences], shares: Mapping[int, float], periods: int
    ) -> "YearCatalogue":
        """Joins the rows into occurrences, and numbers those in the order of their years."""
        joined = YearEvents.joined(tables, max(tables) + 1, periods)
        places = np.argsort(order := np.argsort(joined.years, kind="stable"))
        accounts = {}
        for line, own in tables.items():
            events = places[joined.rows(line)[0]]
            spreads = own.std_devs, own.correlated_std_devs, own.exposures
            table = Events(events, np.ones(len(events)), own.losses, *spreads, own.per_occurrence)
            accounts[line] = Account(table, events, shares[line])
        return cls(accounts, joined.years[order], periods)

    def _with_accounts(self, accounts: Mapping[int, Account]) -> Self:
        return type(self)(accounts, self.years, self.periods)

    def paying(self, payments: Payments, occurrences: Integers) -> Years:
        """From pieces of payments, and the occurrence of each."""
        return Years(payments, occurrences, self.years[occurrences], self.periods)

    def _years(self, grouped: Grouped, terms: AnnualTerms | None) -> Years:
        """Of these lines, after any annual terms that `terms` gives them."""
        if terms and (capped := terms(grouped.copies)):
            return CappedYears(grouped, capped, self.years, self.periods)

        def by_line() -> list[Straight]:
            return list(map(grouped.of_all_copies, grouped.held))

        own = grouped.piece_events
        return Years(grouped.payments, own, self.years[own], self.periods, by_line)

    def changed(self, base: Floats, copies: Floats, terms: AnnualTerms | None = None) -> Changed:
        """These copies: by their difference from the base, if that touches under a third of its
        years and leaves most of its loss. Without `terms`, lines that have any are left out."""
        key = self._digest(copies), bool(terms and terms(copies))
        if key[0] != self._digest(base):
            before, after = (book := self.grouped(base)).changed(copies)
            is_touched = np.isin(self.years, self.years[before.events])
            is_slight = 3 * np.count_nonzero(is_touched[book.events]) < len(book.events)
            if is_slight and max(before.mean_paid, after.mean_paid) < book.mean_paid / 2:
                before = book.among(is_touched)
                exchanged = before, before.changed(copies, keeps_all=True)[1]
                return Changed(
                    self.changed(base, base, terms).book,
                    *(self._years(own, terms) for own in exchanged),
                )
        if key not in self._whole:
            self._whole[key] = self._years(self.grouped(copies), terms)
        return Changed(self._whole[key])

    def total(self, base: Floats, copies: Floats, terms: AnnualTerms | None = None) -> YearTotal:
        """Without `terms`, of the lines that have none."""
        if (key := (self._digest(base), self._digest(copies), bool(terms))) not in self._totals:
            held = self.lines[copies[self.lines] > 0].tolist()
            self._totals[key] = YearTotal(self.changed(base, copies, terms), held)
        return self._totals[key]

    def capped_total(self, line: int, copies: Floats, terms: AnnualTerms) -> YearTotal:
        """Of one line after its annual terms, which any of the lines can weight."""
        if (key := (self._digest(copies), line)) not in self._totals:
            grouped = self.grouped(copies)
            years = CappedYears(grouped, terms(copies), self.years, self.periods, only=line)
            self._totals[key] = YearTotal(Changed(years), grouped.held)
        return self._totals[key]

    def own_years(self, line: int, base: Floats, copies: Floats) -> Years:
        """Of one copy of a line before its share, among copies that differ from the base in few."""
        is_struck, own = np.zeros(len(self.rates), bool), self.grouped(base)
        is_struck[self.accounts[line].events] = True
        if self._digest(base) != self._digest(copies):
            own = own.among(is_struck).changed(copies, keeps_all=True)[1]
        slope, offset = (own := own.among(is_struck)).in_every_piece(line, 1.0)
        return self.paying(own.payments._replace(slope=slope, offset=offset), own.piece_events)

    def own_total(self, line: int, base: Floats, copies: Floats) -> YearTotal:
        if (key := (line, self._digest(copies))) not in self._totals:
            self._totals[key] = YearTotal(Changed(self.own_years(line, base, copies)), [line])
        return self._totals[key]

    def covariances(self, copies: Floats, weights: Floats) -> Floats:
        """The lines' covariance matrix times weights: the mean over years of the covariances within
        each occurrence, plus the covariance of the years' means."""
        from scipy.sparse import csr_array

        grouped = self.grouped(copies)
        loadings, events = grouped.loadings, grouped.piece_events
        roots = np.sqrt(grouped.payments.partial_rates(0)[0].clip(min=0))
        of_occurrences, of_years = (
            loadings @ csr_array((roots, (np.arange(len(own)), own)), (2 * len(own), own.max() + 1))
            for own in (events, self.years[events])
        )
        means = of_years.sum(axis=1) / self.periods
        signed = (1, loadings), (-1, of_occurrences), (1, of_years)
        products = sum(sign * (own @ (own.T @ weights)) for sign, own in signed)
        return floats(products / self.periods - np.multiply.outer(means, means @ weights))
