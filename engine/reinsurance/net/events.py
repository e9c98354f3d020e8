"""Events net of quota shares and of occurrence layers with no annual terms, one event at a time."""

from typing import Any

import numpy as np

from engine.arrays import Floats, floats
from engine.events.catalogue import Catalogue
from engine.events.claim import PaidEvents
from engine.events.payments import Payments
from engine.events.tables import Events
from engine.events.years import YearEvents
from engine.reinsurance.event_lines import shares_of
from engine.reinsurance.net.functions import left_by
from engine.reinsurance.net.holdings import Holdings, Netting, listed
from engine.reinsurance.net.reinsured import Reinsured
from engine.reinsurance.net.table import NetTable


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
    """A book of shared events alone. Net of such treaties it is still one compound Poisson sum."""

    def __init__(self, book: Reinsured, held: Floats) -> None:
        from scipy.sparse import csr_array

        assert book.portfolio.catalogue is not None
        self.book, self.held, self.catalogue = book, held, book.portfolio.catalogue
        self.table: NetTable | None = None
        """With a row for each event, if every loss is certain."""
        if self.catalogue.is_certain:
            accounts = self.catalogue.accounts.values()
            paid = np.concatenate([each.terms.paid(each.table.means) for each in accounts])
            starts = np.cumsum([0, *(len(each.events) for each in accounts)])
            cells = paid, np.concatenate([each.events for each in accounts]), starts
            losses = csr_array(cells, (len(held), len(self.catalogue.rates)))
            self.table = by_occurrence(book, losses, held)
        self._covers = list({treaty.lines for treaty in book.treaties})

    @property
    def is_known(self) -> bool:
        """Covers that partly overlap leave an uncertain loss no longer straight in pieces."""
        is_apart = sum(map(len, self._covers)) == len(frozenset().union(*self._covers))
        return self.table is not None or is_apart

    def events(self, losses: Floats) -> Events:
        """The events that have these certain losses."""
        struck = np.union1d(np.flatnonzero(losses), [0])
        return Events(struck, self.catalogue.rates[struck], losses[struck].clip(min=0))

    def paid(self, copies: Floats) -> PaidEvents:
        if self.table is None:
            return PaidEvents.of(self._payments(copies))
        events = self.events(self.table.totals(copies, self.held))
        return Catalogue.joined({0: events}, {0: ""}, {0: 1.0}).paid(np.ones(1))

    def _payments(self, copies: Floats) -> Payments:
        """What each cover's lines pay is straight in the event's loss T on each of its pieces. So
        is the net payment, once the pieces are cut where a cover's loss meets a kink."""
        rest = frozenset(range(len(copies))).difference(*self._covers)
        stages = self.book.program.stages
        sets = [
            (
                self._paid_by(lines, copies),
                left_by(([t for t in s.values() if t.lines == lines] for s in stages), self.book),
            )
            for lines in filter(None, [*self._covers, rest])
        ]
        whole = sets[0][0]
        pieces, lows = [np.arange(len(whole.low))], [whole.low]
        for own, function in sets:
            sloped = np.flatnonzero(own.slope > 0)
            for kink in function.kinks:
                cuts = (kink - own.offset[sloped]) / own.slope[sloped]
                is_inside = (cuts > own.low[sloped]) & (cuts < own.high[sloped])
                pieces.append(sloped[is_inside])
                lows.append(cuts[is_inside])
        piece, low = np.concatenate(pieces), np.concatenate(lows)
        order = np.lexsort((low, piece))
        piece, low = piece[order], low[order]
        high = np.where(np.diff(piece, append=-1) == 0, np.roll(low, -1), whole.high[piece])
        losses = whole.losses.take(piece)
        within = (low + np.minimum(high, 2 * (low + losses.means))) / 2
        slope, offset = np.zeros((2, len(piece)))
        for own, function in sets:
            paid = own.take(piece).at(within)
            kept = function.slopes[function.kinks.searchsorted(paid)]
            slope += kept * own.slope[piece]
            offset += function(paid) - kept * own.slope[piece] * within
        return Payments(losses, low, high, floats(slope), floats(offset)).take(low < high)

    def _paid_by(self, lines: frozenset[int], copies: Floats) -> Payments:
        """The others stay in the catalogue with no share, since an event is grouped over all."""
        whole = self.catalogue
        accounts = {
            k: n if k in lines else n._replace(share=0.0) for k, n in whole.accounts.items()
        }
        return Catalogue(whole.rates, accounts).grouped(copies).payments
