"""Events net of quota shares and of occurrence layers with no annual terms, one event at a time."""

from itertools import combinations
from typing import Any

import numpy as np

from engine.arrays import Floats
from engine.events.catalogue import Catalogue
from engine.events.claim import PaidEvents
from engine.events.payments import Payments, through
from engine.events.tables import Events
from engine.events.uncertain_years import Changed
from engine.events.years import YearEvents
from engine.reinsurance.event_lines import shares_of
from engine.reinsurance.net.event_parts import Cover, EventParts, NetPayments
from engine.reinsurance.net.functions import left_by
from engine.reinsurance.net.holdings import Holdings, Netting, listed
from engine.reinsurance.net.reinsured import Reinsured
from engine.reinsurance.net.table import NetTable
from engine.reinsurance.net.year_parts import YearParts
from engine.reinsurance.subject import Lines


def by_occurrence(book: Reinsured, losses: Any, held: Floats) -> NetTable:
    """A table with a row for each occurrence, from one copy's `losses` [lines, occurrences]."""
    from scipy.sparse import csr_array, diags_array

    count = losses.shape[1]
    rows = listed(YearEvents(count, np.arange(count), losses), book)
    wholes = csr_array(diags_array(shares_of(book.portfolio, book.event_lines)) @ losses)
    return NetTable(
        Netting(book, sorted(book.per_occurrence)), held, [Holdings(wholes, {}, rows)], None
    )


class NetCatalogue:
    """A book of shared events alone. Net of such treaties it is still one compound Poisson sum,
    or years of independent occurrences."""

    def __init__(self, book: Reinsured, held: Floats) -> None:
        """Certain events are netted as the rows of a table, and uncertain ones through
        polylines."""
        from scipy.sparse import csr_array

        self.book, self.held, (self.catalogue,) = book, held, book.portfolio.catalogues
        self.table: NetTable | None = None
        """With a row for each event, if every loss is certain."""
        if self.catalogue.is_certain:
            accounts = self.catalogue.accounts.values()
            paid = np.concatenate([each.terms.paid(each.table.means) for each in accounts])
            starts = np.cumsum([0, *(len(each.events) for each in accounts)])
            cells = paid, np.concatenate([each.events for each in accounts]), starts
            losses = csr_array(cells, (len(held), len(self.catalogue.rates)))
            self.table = by_occurrence(book, losses, held)
        self._stages = [
            {
                lines: left_by([[t for t in stage.values() if t.lines == lines]], book)
                for lines in dict.fromkeys(treaty.lines for treaty in stage.values())
            }
            for stage in book.program.stages
        ]
        """What each stage leaves of the loss of each set of lines that it covers."""

    @property
    def is_known(self) -> bool:
        """An uncertain loss stays straight in pieces while each cover takes in the whole of any
        earlier one that it meets, as a catastrophe cover does a per-risk one. Otherwise it would
        see a pro rata share of a recovery, which is a ratio of straight lines."""
        covers = [(n, lines) for n, stage in enumerate(self._stages) for lines in stage]
        return self.table is not None or all(
            not first & second or (m < n and first <= second)
            for (m, first), (n, second) in combinations(covers, 2)
        )

    def events(self, losses: Floats) -> Events:
        """The events that have these certain losses."""
        struck = np.union1d(np.flatnonzero(losses), [0])
        return Events(struck, self.catalogue.rates[struck], losses[struck].clip(min=0))

    def paid(self, copies: Floats) -> PaidEvents:
        if self.table is None:
            return PaidEvents.of(self._payments(copies).payments)
        events = self.events(self.table.totals(copies, self.held))
        return Catalogue.joined({0: events}, {0: ""}, {0: 1.0}).paid(np.ones(1))

    def years(self, copies: Floats) -> Changed:
        """For a year-event table with uncertain losses."""
        assert self.book.portfolio.uncertain_years is not None
        payments, pieces, _ = self._payments(copies)
        events = self.catalogue.grouped(copies).piece_events[pieces]
        return Changed(self.book.portfolio.uncertain_years.paying(payments, events))

    def parts(self) -> EventParts:
        """Of the book's own lines, for uncertain losses."""
        kind = YearParts if self.book.portfolio.uncertain_years else EventParts
        return kind(self.catalogue.grouped(self.held), self._payments(self.held))

    def _payments(self, copies: Floats) -> NetPayments:
        """Stage by stage, the sets of lines under one cover are added up and become one set."""
        pieces, covers = np.arange(len(self.catalogue.grouped(copies).piece_events)), list[Cover]()
        rest = frozenset(range(len(copies)))
        sets = dict[Lines, Payments]()
        for lines in [*(lines for stage in self._stages for lines in stage), rest]:
            if fresh := lines & rest:
                sets[fresh], rest = self._paid_by(fresh, copies), rest - fresh
        for stage in self._stages:
            for lines, function in stage.items():
                sets[lines] = _added([sets.pop(own) for own in list(sets) if own <= lines])
                covers.append(Cover(lines, sets[lines].slope, sets[lines].offset, function))
            cut, sets = through(sets, stage)
            pieces, covers = pieces[cut], [cover.take(cut) for cover in covers]
        return NetPayments(_added(list(sets.values())), pieces, covers)

    def _paid_by(self, lines: frozenset[int], copies: Floats) -> Payments:
        """The others stay in the catalogue with no share, since an event is grouped over all."""
        others = dict.fromkeys(self.catalogue.accounts.keys() - lines, 0.0)
        return self.catalogue.with_shares(others).grouped(copies).payments


def _added(payments: list[Payments]) -> Payments:
    """Of payments on the same pieces."""
    slope, offset = np.sum([(own.slope, own.offset) for own in payments], axis=0)
    return Payments(payments[0].losses, payments[0].low, payments[0].high, slope, offset)
