"""Grouping: some copies of the lines that share events, as one event-loss table.

An event's loss over several lines is one beta, grouped as catastrophe platforms group it: means,
exposures and correlated deviations add, and independent deviations add in squares. Each line takes
a part in proportion to its mean, and applies its own terms to that. All that an event needs is a
few sums over its lines, so leaving a line out costs that line's rows and not the book's.

    m = sum of m_i,  E = sum of E_i,  s = sum of c_i + sqrt(sum of d_i^2),  T_i = T m_i / m

with c the correlated deviations and d the independent ones. Oasis's Open Results Data describes a
grouping by such decomposed deviations, as its method RSSD.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Flags, Floats, Integers, floats, runs
from engine.caching import cached_property
from engine.distributions.layer import Terms
from engine.events.claim import PaidEvents
from engine.events.payments import Payments
from engine.events.tables import Events
from engine.events.uncertainty import Betas
from engine.workers import checkpoint


class Account(NamedTuple):
    """One copy of a line in a catalogue."""

    table: Events
    events: Integers
    """The place of each row's event in the catalogue."""
    share: float = 1.0
    """Of its payments, what counts towards the total."""

    @property
    def terms(self) -> Terms:
        return self.table.per_occurrence

    @property
    def has_terms(self) -> bool:
        return bool(self.terms.deductible) or self.terms.limit < np.inf

    @property
    def paid(self) -> Floats:
        """What each row counts towards the total if its loss is its mean."""
        return self.share * self.terms.paid(self.table.means)

    def sums(self) -> Floats:
        """Its part in the `_Sums`, [rows, sums]."""
        table, is_bounded, paid = self.table, np.isfinite(self.table.exposures), self.paid
        own = (
            *(paid, paid > 0, table.means, table.means > 0, table.correlated_std_devs),
            *(np.square(table.std_devs), table.std_devs + table.correlated_std_devs > 0),
            *(np.where(is_bounded, table.exposures, 0.0), ~is_bounded, self.has_terms),
        )
        sums = np.empty((len(own), len(paid)))
        for row, values in enumerate(own):
            sums[row] = values
        return sums.T


class _Sums(NamedTuple):
    """Over the lines of each event. The counts tell a true 0 from what a subtraction leaves."""

    paid: Floats
    """What it costs if its loss is its mean."""
    paying_lines: Floats
    means: Floats
    struck_lines: Floats
    correlated: Floats
    variances: Floats
    uncertain_lines: Floats
    exposures: Floats
    unbounded_lines: Floats
    lines_with_terms: Floats


class Accounts:
    """Events with their rates, and the accounts that list them, by position in the portfolio."""

    def __init__(self, rates: Floats, accounts: Mapping[int, Account]) -> None:
        self.rates, self.accounts = rates, accounts
        self.lines = np.array(list(accounts), np.int64)

    @cached_property
    def listings(self) -> Integers:
        """How many lines list each event."""
        events = np.concatenate([account.events for account in self.accounts.values()])
        return np.bincount(events, minlength=len(self.rates))

    @cached_property
    def is_certain(self) -> bool:
        """Whether no loss has a deviation, so that a line's loss is the same in any company."""
        tables = (account.table for account in self.accounts.values())
        return not any(np.any(each.std_devs + each.correlated_std_devs) for each in tables)


class Grouped:
    """Some events, rising, as they fall on some copies of the lines."""

    def __init__(self, catalogue: Accounts, copies: Floats, events: Integers, sums: Floats) -> None:
        self.catalogue, self.copies, self.events, self._table = catalogue, copies, events, sums
        self._sums, self._weighted = _Sums(*sums.T), dict[int, PaidEvents]()

    @classmethod
    def of(cls, catalogue: Accounts, copies: Floats) -> "Grouped":
        """All the events of these copies."""
        nothing = np.zeros(0, np.int64), np.zeros((0, len(_Sums._fields)))
        return cls(catalogue, 0 * copies, *nothing).changed(copies)[1]

    def changed(self, copies: Floats, keeps_all: bool = False) -> tuple["Grouped", "Grouped"]:
        """The events that other copies would change, and with `keeps_all` its others too: as they
        are, and as they would be."""
        catalogue, steps = self.catalogue, copies - self.copies
        lines = catalogue.lines[steps[catalogue.lines] != 0].tolist()
        is_touched = np.zeros(len(catalogue.rates), bool)
        is_touched[self.events] = keeps_all
        for line in lines:
            is_touched[catalogue.accounts[line].events] = True
        events = np.flatnonzero(is_touched)
        sums, (is_known, places) = np.zeros((len(events), len(_Sums._fields))), self.find(events)
        sums[is_known] = self._table[places]
        before = Grouped(catalogue, self.copies, events, sums.copy())
        for line in lines:
            checkpoint()
            account = catalogue.accounts[line]
            sums[before.find(account.events)[1]] += steps[line] * account.sums()
        return before, Grouped(catalogue, copies, events, sums)

    def repaid(self, line: int, step: float) -> tuple[Floats, Floats]:
        """What each of a line's events costs, as it is and with so many more copies of the line,
        if every loss is certain. That needs none of the betas and pieces of `changed`."""
        account = self.catalogue.accounts[line]
        own, (is_known, places) = account.paid, self.find(account.events)
        paid, lines = np.zeros((2, len(own)))
        paid[is_known], lines[is_known] = self._sums.paid[places], self._sums.paying_lines[places]
        after = (paid + step * own).clip(min=0) * (lines + step * (own > 0) > 0.5)
        return paid.clip(min=0) * (lines > 0.5), after

    def among(self, is_kept: Flags) -> "Grouped":
        """Those of its events that are flagged, among all the catalogue's."""
        own = is_kept[self.events]
        return Grouped(self.catalogue, self.copies, self.events[own], self._table[own])

    def find(self, events: Integers) -> tuple[Flags, Integers]:
        """Which of these events it has, and where."""
        places = self._places[events]
        return places >= 0, places[places >= 0]

    @cached_property
    def _places(self) -> Integers:
        places = np.full(len(self.catalogue.rates), -1)
        places[self.events] = np.arange(len(self.events))
        return places

    @cached_property
    def means(self) -> Floats:
        """Of each event's loss before any terms."""
        return np.where(self._sums.struck_lines > 0.5, self._sums.means.clip(min=0), 0.0)

    @cached_property
    def mean_paid(self) -> float:
        """The annual payments, were every loss its mean."""
        return float(self.catalogue.rates[self.events] @ self._sums.paid)

    @cached_property
    def _spreads(self) -> tuple[Floats, Floats]:
        """Each event's deviation and exposure."""
        sums = self._sums
        std_devs = sums.correlated + np.sqrt(sums.variances.clip(min=0))
        std_devs *= sums.uncertain_lines > 0.5
        return std_devs, np.where(sums.unbounded_lines > 0.5, np.inf, sums.exposures)

    @cached_property
    def losses(self) -> Betas:
        return Betas.matching(self.catalogue.rates[self.events], self.means, *self._spreads)

    def isf(self, places: Integers, q: Floats) -> Floats:
        """The loss that an occurrence of each of these events passes with its probability q. One
        that is all or nothing stands in `losses` at the rate of its losses alone."""
        losses = self.losses.take(places)
        return floats(
            losses.isf(q) * (q * self.catalogue.rates[self.events[places]] <= losses.rates)
        )

    @property
    def held(self) -> list[int]:
        lines = self.catalogue.lines
        return list(lines[self.copies[lines] > 0].tolist())

    def _parts(self, line: int) -> tuple[Integers, Floats]:
        """The places of a line's events, and the share of each one's loss that falls on a copy."""
        account = self.catalogue.accounts[line]
        is_known, places = self.find(account.events)
        means, wholes = account.table.means[is_known], self.means[places]
        is_struck = (means > 0) & (wholes > 0) & (self.copies[line] > 0)
        return places[is_struck], means[is_struck] / wholes[is_struck]

    @cached_property
    def _is_piecewise(self) -> Flags:
        """Whether an event's payment has to be cut into pieces."""
        return (self._sums.lines_with_terms > 0.5) & (self._spreads[0] > 0)

    @cached_property
    def _pieces(self) -> tuple[Integers, Floats, Floats]:
        """Each event's range of loss, cut wherever a line's part meets an edge of its terms."""
        events, lows = [np.arange(len(self.events))], [np.zeros(len(self.events))]
        for line in self.held if self._is_piecewise.any() else ():
            places, parts = self._parts(line)
            for edge in self.catalogue.accounts[line].terms.bounds:
                is_cut = self._is_piecewise[places] & (0 < edge < np.inf)
                is_cut &= edge < parts * self._spreads[1][places]
                events.append(places[is_cut])
                lows.append(edge / parts[is_cut])
        event, low = np.concatenate(events), np.concatenate(lows)
        if len(events) > 1:
            order = np.lexsort((low, event))
            event, low = event[order], low[order]
        high = np.where(np.diff(event, append=-1) == 0, np.roll(low, -1), np.inf)
        return event[low < high], low[low < high], high[low < high]

    @property
    def piece_events(self) -> Integers:
        """The event of each piece of `payments`, rising."""
        return self.events[self._pieces[0]]

    def in_every_piece(self, line: int, share: float) -> tuple[Floats, Floats]:
        """The slope and offset of this share of one copy's payment, for all the `payments`."""
        pieces, *own = self._paid_by(line, share)
        slope, offset = (floats(np.bincount(pieces, x, len(self._pieces[0]))) for x in own)
        return slope, offset

    def of_all_copies(self, line: int) -> tuple[Floats, Floats]:
        """The same for every copy of a line together, at its own share."""
        return self.in_every_piece(line, self.copies[line] * self.catalogue.accounts[line].share)

    def _paid_by(self, line: int, share: float | None = None) -> tuple[Integers, Floats, Floats]:
        """The pieces that strike a line, and one copy's payment in each as a slope and offset."""
        (event, low, high), (places, parts) = self._pieces, self._parts(line)
        first = event.searchsorted(places)
        counts = event.searchsorted(places, "right") - first
        pieces = runs(first, counts)
        places, parts = np.repeat(places, counts), np.repeat(parts, counts)
        account, low, high = self.catalogue.accounts[line], low[pieces], high[pieces]
        (bottom, top), means = account.terms.bounds, self.losses.means[places]
        ends = np.minimum(high, np.minimum(self._spreads[1][places], 2 * (low + means)))
        within = (low + ends) / 2
        probe = parts * np.where(self._is_piecewise[places], within, means)
        is_inside = (probe > bottom) & (probe < top)
        offset = np.where(is_inside, -max(bottom, 0.0), account.terms.paid(probe))
        share = account.share if share is None else share
        return pieces, share * parts * is_inside, share * offset

    @cached_property
    def payments(self) -> Payments:
        """Of all its lines together."""
        (event, low, high), sums = self._pieces, self._sums
        paid = np.where(sums.paying_lines > 0.5, sums.paid.clip(min=0), 0.0)[event]
        is_piecewise, is_certain = self._is_piecewise[event], self._spreads[0][event] == 0
        slope = (
            paid / np.where(self.means > 0, self.means, 1.0)[event] * ~(is_piecewise | is_certain)
        )
        offset = paid * is_certain
        for line in self.held if is_piecewise.any() else ():
            checkpoint()
            pieces, slopes, offsets = self._paid_by(line)
            slope[pieces] += self.copies[line] * slopes * is_piecewise[pieces]
            offset[pieces] += self.copies[line] * offsets * is_piecewise[pieces]
        return Payments(self.losses.take(event), low, high, slope, offset)

    def part(self, line: int) -> Payments:
        """Of one copy of a line, in this company, before its share."""
        places, parts = self._parts(line)
        terms, losses = self.catalogue.accounts[line].terms, self.losses.take(places)
        bottom, top = max(terms.bounds[0], 0.0), terms.bounds[1]
        ones = np.ones(len(parts))
        inside = Payments(losses, bottom / parts, top / parts, parts, -bottom * ones)
        if top == np.inf:
            return inside
        beyond = Payments(losses, top / parts, np.inf * ones, 0 * ones, terms.limit * ones)
        return inside.joined(beyond)

    def weighted_by(self, line: int) -> PaidEvents:
        """The measure E[X; Y in dy] of one copy's payment X and the event's Y, summed by rate."""
        if line not in self._weighted:
            pieces, slope, offset = self._paid_by(line)
            self._weighted[line] = PaidEvents.of(self.payments.take(pieces).weighted(slope, offset))
        return self._weighted[line]

    @cached_property
    def loadings(self) -> Any:
        """A sparse array A, [lines, ...], such that A A' is the lines' covariance matrix.

        That is the sum of rate times E[X Y], and within a piece X and Y are straight lines in T.
        """
        from scipy.sparse import csr_array

        rates, first, second = self.payments.partial_rates(2)
        centres = first / np.where(rates > 0, rates, 1.0)
        roots, spreads = np.sqrt(rates.clip(0)), np.sqrt((second - first * centres).clip(0))
        sizes, columns, cells = np.zeros(len(self.copies) + 1, np.int64), [], []
        for line in self.held:
            pieces, slope, offset = self._paid_by(line)
            sizes[line + 1] = 2 * len(pieces)
            columns += [pieces, pieces + len(rates)]
            cells += [self.copies[line] * (offset + slope * centres[pieces]) * roots[pieces]]
            cells += [self.copies[line] * slope * spreads[pieces]]
        entries = np.concatenate([[], *cells]), np.concatenate([sizes[:0], *columns])
        return csr_array((*entries, np.cumsum(sizes)), (len(self.copies), 2 * len(rates)))
