"""A catalogue: lines whose event-loss tables share events, joined by id.

A selection is a number of copies of each line. The catalogue gives any selection as a compound
Poisson sum (`paid`), as its difference from the book (`change`), or under annual terms (`capped`).
"""

from collections.abc import Iterable, Mapping
from hashlib import blake2b
from typing import Self

import numpy as np

from engine.arrays import Flags, Floats, floats
from engine.distributions.layer import Terms
from engine.errors import ModelError
from engine.events.capped import CappedTotal
from engine.events.claim import PaidEvents
from engine.events.grouping import Account, Accounts, Grouped
from engine.events.lattice import Total
from engine.events.payments import Payments
from engine.events.tables import Events, numbered

_SAME_RATE = 1e-9
"""Rates that agree to this share differ only in how a file rounded them."""
_FEW_EVENTS = 64
"""More never have few enough years to list, unless a lattice of round amounts holds them."""
_KEPT = 3
"""Whole tables kept at once: the book's, and the last one or two of its variants."""


class Catalogue(Accounts):
    """Keeps what it has worked out, since every reading of the book asks it again."""

    def __init__(self, rates: Floats, accounts: Mapping[int, Account]) -> None:
        super().__init__(rates, accounts)
        self._grouped: dict[bytes, Grouped] = {}
        self._paid: dict[bytes, PaidEvents] = {}
        self._changes: dict[tuple[bytes, bytes], tuple[PaidEvents, PaidEvents] | None] = {}
        self._capped: dict[bytes, CappedTotal | None] = {}
        self._apart: dict[CappedTotal, list[CappedTotal]] = {}
        self._parts: dict[tuple[bytes, bytes], CappedTotal] = {}

    @classmethod
    def joined(
        cls, tables: Mapping[int, Events], names: Mapping[int, str], shares: Mapping[int, float]
    ) -> "Catalogue":
        """A refusal is located from the portfolio."""
        ids, places = numbered([table.ids for table in tables.values()])
        rates, first = np.zeros(len(ids)), np.full(len(ids), -1)
        for (line, table), events in zip(tables.items(), places, strict=True):
            if len(twice := (rising := np.sort(events))[1:][np.diff(rising) == 0]):
                raise ModelError(
                    f"Line '{names[line]}' lists event {ids[twice[0]]} more than once. Give each "
                    "event one row with one rate, or send the rows as separate lines.",
                    *("lines", line, "events", "ids"),
                )
            is_new = first[events] < 0
            rates[events[is_new]], first[events[is_new]] = table.rates[is_new], line
            for row in np.flatnonzero(abs(rates[events] - table.rates) > _SAME_RATE * table.rates):
                event = events[row]
                raise ModelError(
                    f"Event {ids[event]} has the rate {rates[event]:.12g} in line "
                    f"'{names[first[event]]}' and {table.rates[row]:.12g} in '{names[line]}'. "
                    "Give it one rate, or two ids if they are different events.",
                    *("lines", line, "events", "rates", int(row)),
                )
        accounts = map(Account, tables.values(), places, shares.values())
        return cls(rates, dict(zip(tables, accounts, strict=True)))

    def with_shares(self, shares: Mapping[int, float]) -> Self:
        """The same events and grouping, with other shares for some of the lines."""
        changed = {line: self.accounts[line]._replace(share=own) for line, own in shares.items()}
        return self._with_accounts({**self.accounts, **changed})

    def _with_accounts(self, accounts: Mapping[int, Account]) -> Self:
        return type(self)(self.rates, accounts)

    def grouped(self, copies: Floats) -> "Grouped":
        """The table of these copies of each of the portfolio's lines."""
        if (grouped := self._grouped.pop(key := self._digest(copies), None)) is None:
            grouped = Grouped.of(self, copies)
        self._grouped = dict([*self._grouped.items(), (key, grouped)][-_KEPT:])
        return grouped

    def paid(self, copies: Floats) -> PaidEvents:
        """These copies as one line."""
        if (key := self._digest(copies)) not in self._paid:
            self._paid[key] = PaidEvents.of(self.grouped(copies).payments)
        return self._paid[key]

    def change(self, base: Floats, copies: Floats) -> tuple[PaidEvents, PaidEvents] | None:
        """The events that other copies touch, as they were and as they become. None if those are
        most of the base, which is then better worked afresh than by a difference."""
        if (key := (self._digest(base), self._digest(copies))) not in self._changes:
            self._changes[key] = self._changed(self.grouped(base), copies)
        return self._changes[key]

    def _changed(self, book: Grouped, copies: Floats) -> tuple[PaidEvents, PaidEvents] | None:
        """With certain losses, a change in one line needs only its payments and no regrouping."""
        steps = copies - book.copies
        lines = self.lines[steps[self.lines] != 0].tolist()
        if self.is_certain and len(lines) == 1:
            (line,), rates = lines, self.rates[self.accounts[lines[0]].events]
            was, becomes = book.repaid(line, steps[line])
            if rates @ was < book.mean_paid / 2:
                return PaidEvents.certain(was, rates), PaidEvents.certain(becomes, rates)
            return None
        before, after = book.changed(copies)
        if before.mean_paid < book.mean_paid / 2:
            return PaidEvents.of(before.payments), PaidEvents.of(after.payments)
        return None

    def cumulants(self, line: int, base: Floats, copies: Floats) -> Floats:
        """The mean, variance and third moment of the line's `part`."""
        if not self.is_certain:
            return self.part(line, base, copies).cumulants()[1:]
        account = self.accounts[line]
        paid = account.terms.paid(account.table.means)
        return floats(np.vander(paid, 3, increasing=True).T @ (paid * self.rates[account.events]))

    def capped(self, copies: Floats, terms: Mapping[int, Terms]) -> CappedTotal | None:
        """The total of these copies, if a line with annual `terms` shares an event in them, or if
        their years are few enough to list. Otherwise a transform serves better."""
        if (key := self._digest(copies)) not in self._capped:
            held = [own.events for line, own in self.accounts.items() if copies[line]]
            listings = np.bincount(np.concatenate([self.lines[:0], *held]))
            is_shared = any(listings[self.accounts[line].events].max() > 1 for line in terms)
            is_few = 0 < np.count_nonzero(listings) <= _FEW_EVENTS
            plain = [line for line in self.accounts if copies[line] and line not in terms]
            total = CappedTotal(self.grouped(copies), terms, plain) if is_shared or is_few else None
            self._capped[key] = total if total and (is_shared or total.is_listed) else None
        return self._capped[key]

    def apart(self, whole: CappedTotal) -> list[CappedTotal]:
        """Independent totals that add up to it, with fewer axes each. Events occur independently,
        so capped lines that no chain of shared events links need no lattice in common."""
        if whole not in self._apart:
            labels = np.full(len(self.rates), -1)
            for line in whole.capped:
                own = self.accounts[line].events
                labels[np.isin(labels, labels[own][labels[own] >= 0])] = labels[own] = line
            found = np.unique(labels[whole.grouped.events])
            is_parted = np.count_nonzero(found >= 0) > 1 and whole.has_lattice
            parts = (self._among(whole, labels == label) for label in found)
            self._apart[whole] = list(parts) if is_parted else [whole]
        return self._apart[whole]

    def _among(self, whole: CappedTotal, is_kept: Flags) -> CappedTotal:
        """The total of some of its events, which other selections may have in common."""
        lines = [line for line in whole.lines if is_kept[self.accounts[line].events].any()]
        copies = whole.grouped.copies * np.isin(np.arange(len(whole.grouped.copies)), lines)
        if (key := (self._digest(copies), np.packbits(is_kept).tobytes())) not in self._parts:
            terms = {line: whole.terms[line] for line in lines if line in whole.terms}
            plain = [line for line in lines if line not in terms]
            self._parts[key] = CappedTotal(whole.grouped.among(is_kept), terms, plain)
        return self._parts[key]

    @property
    def totals(self) -> Iterable[Total]:
        """Those of its selections that have been asked for, and are no compound Poisson sum."""
        return dict.fromkeys(total for parts in self._apart.values() for total in parts)

    def part(self, line: int, base: Floats, copies: Floats) -> Payments:
        """What one copy of a line pays among these copies, which differ from `base` in it alone."""
        book = self.grouped(base)
        return (book if base[line] == copies[line] else book.changed(copies)[1]).part(line)

    def _digest(self, copies: Floats) -> bytes:
        return blake2b(copies[self.lines].tobytes(), digest_size=16).digest()
