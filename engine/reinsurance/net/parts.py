"""Independent parts of a book, each under treaties of its own and each with an exact net loss.

Such a part gives way to ordinary lines, which the transform then adds to the rest. Every selection
of its contracts meets the treaties afresh, so each has a line of its own that stands in for it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from engine.aggregation.book import Book, Measure
from engine.aggregation.fourier.blocks import OutOfReach
from engine.aggregation.portfolio import Claims, Line, Loss, Portfolio, Scenarios
from engine.aggregation.subtotals.merging import total_of
from engine.aggregation.variants import Variants
from engine.arrays import Floats, Integers, floats
from engine.caching import cached_property
from engine.distributions.base import Distribution
from engine.distributions.counts import Contagious
from engine.distributions.discrete import Discrete
from engine.distributions.layer import Terms
from engine.distributions.moments import Moments
from engine.events.tables import Events, Occurrences
from engine.events.tail_curve import Latticed
from engine.events.uncertain_years import YearTotal
from engine.reinsurance.net.event_parts import EventParts
from engine.reinsurance.net.events import NetCatalogue
from engine.reinsurance.net.folding import NetTerms
from engine.reinsurance.net.functions import left_by
from engine.reinsurance.net.reinsured import Reinsured
from engine.reinsurance.net.table import NetTable
from engine.workers import checkpoint

Result = TypeVar("Result")

NO_TRANSFORM = (
    "These treaties leave a net loss that no transform can hold. "
    "Use the method 'auto' or 'simulation'."
)
_MOST_CELLS = 2**25
"""Of the columns that stand in for a table's selections: 256 MB."""
_MOST_CATALOGUES, _MOST_INVERTED = 1100, 32
"""Selections that each need a transform of their own events, or an inversion of their own. Beyond
these, simulating them all together is quicker."""
_MOST_OCCURRENCES, _FEW = 2**18, 2**11
"""The same for the uncertain occurrences of all the selections. Fewer cost as much as `_FEW`."""
_MOST_OF_LONG, _LONG = 2**20, 2**17
"""Or of a long table, whose occurrences each get fewer cells: about 100 s."""


class Part(ABC):
    """`lines` are its places in the portfolio. `book` and `held` are of those lines alone."""

    most_selections: int

    def __init__(self, lines: Integers, book: Reinsured, held: Floats) -> None:
        self.lines, self.book, self.held = lines, book, held

    @abstractmethod
    def total(self, copies: Floats) -> Line:
        """The net loss of these copies, with no name."""

    def by_line(self) -> list[Loss] | None:
        """Each line's net part in the book, if those too can be ordinary lines."""
        return None

    @cached_property
    def by_event(self) -> EventParts | None:
        """The same where they cannot, but are sums over uncertain events or occurrences."""
        return None


class _Table(Part):
    def __init__(self, lines: Integers, book: Reinsured, held: Floats) -> None:
        super().__init__(lines, book, held)
        table = NetTable.of(book, held)
        assert table is not None
        self._table, self._rows = table, len(book.portfolio.row_masses)
        self.most_selections = _MOST_CELLS // self._rows

    def _loss(self, column: Floats) -> Loss:
        if not self.book.event_lines:
            return Scenarios(column)
        years = np.union1d(np.flatnonzero(column), [0])
        return Occurrences(years, column[years])

    def total(self, copies: Floats) -> Line:
        return Line("", self._loss(self._table.totals(copies, self.held)))

    def by_line(self) -> list[Loss]:
        parts = self._table.parts
        return [self._loss(parts.of_lines(row)[0]) for row in np.arange(len(self.held))[:, None]]


class _Catalogue(Part):
    most_selections = _MOST_CATALOGUES

    def __init__(self, lines: Integers, book: Reinsured, held: Floats) -> None:
        super().__init__(lines, book, held)
        self._events = NetCatalogue(book, held)
        if not self._events.is_known:
            raise OutOfReach(NO_TRANSFORM)

    def total(self, copies: Floats) -> Line:
        rate, claim = self._events.paid(copies)
        return Line("", Claims(Contagious(rate, 0.0), claim))

    def by_line(self) -> list[Loss] | None:
        if self._events.table is None:
            return None
        parts, rows = self._events.table.parts, np.arange(len(self.held))[:, None]
        return [self._events.events(parts.of_lines(row)[0]) for row in rows]

    @cached_property
    def by_event(self) -> EventParts | None:
        if self._events.table is not None:
            return None
        parts = self._events.parts()
        return parts if parts.is_affordable else None


class _UncertainYears(_Catalogue):
    def __init__(self, lines: Integers, book: Reinsured, held: Floats) -> None:
        super().__init__(lines, book, held)
        count = len(self._events.catalogue.rates)
        self.most_selections = max(
            _MOST_OCCURRENCES // max(count, _FEW), _MOST_OF_LONG // max(count, _LONG)
        )
        self._lines: dict[bytes, Line] = {}
        """Kept for work that is begun again."""

    def total(self, copies: Floats) -> Line:
        if (key := copies.tobytes()) not in self._lines:
            total = YearTotal(self._events.years(copies))
            self._lines[key] = Line("", total.as_loss(total.moments))
        return self._lines[key]


class _Sum(Part):
    """Any lines, under covers on their year's total."""

    most_selections = _MOST_INVERTED

    def total(self, copies: Floats) -> Line:
        portfolio = self.book.portfolio
        own = replace(self.book, premiums=self.book.premiums * copies / portfolio.copies)
        function = left_by((stage.values() for stage in own.program.stages), own)
        pairs = zip(portfolio.lines, copies.astype(int).tolist(), strict=True)
        gross = alone(portfolio, [replace(line, copies=n) for line, n in pairs if n])
        return Line("", total_of(gross), annual=NetTerms(own=Terms(), then=function))


def alone(portfolio: Portfolio, lines: Sequence[Line]) -> Portfolio:
    """Lines that no copula ties, as a portfolio of their own."""
    has_table = any(isinstance(line.loss, Scenarios) for line in lines)
    weights = portfolio.scenario_weights if has_table else None
    return Portfolio(tuple(lines), portfolio.groups, None, None, weights, portfolio.periods)


def within(book: Reinsured, lines: Integers) -> Reinsured:
    """Some lines that no copula ties, under what the treaties cover of them."""
    portfolio = alone(book.portfolio, [book.portfolio.lines[index] for index in lines])
    return Reinsured(portfolio, book.on(lines), book.premiums[lines], np.ones(len(lines)))


def event_by_event(book: Reinsured, lines: Integers) -> Reinsured:
    """The same without those lines' annual terms, as the largest occurrence takes them."""
    own = within(book, lines)
    plain = (replace(n, annual=Terms(share=n.annual.share)) for n in own.portfolio.lines)
    return replace(own, portfolio=replace(own.portfolio, lines=tuple(plain)))


def parts_of(book: Reinsured, held: Floats) -> list[Part]:
    """Raises `OutOfReach` unless every treaty lies in a part whose net loss is exact."""
    portfolio, parts = book.portfolio, list[Part]()
    for lines in _components(book):
        if portfolio.mixing or portfolio.is_tied[lines].any():
            raise OutOfReach(NO_TRANSFORM)
        own = within(book, lines)
        kinds = {type(line.loss) for line in own.portfolio.lines}
        is_by_event = all(t.acts_on_each_claim for t in own.treaties)
        if kinds in ({Scenarios}, {Occurrences}) and not own.portfolio.uncertain_years:
            kind: type[_Table | _Catalogue | _Sum] = _Table
        elif own.portfolio.is_tied_by_terms:
            raise OutOfReach(NO_TRANSFORM)
        elif kinds == {Events} and is_by_event:
            kind = _Catalogue
        elif kinds == {Occurrences} and is_by_event:
            kind = _UncertainYears
        elif not own.per_occurrence and all(len(t.lines) == len(lines) for t in own.treaties):
            kind = _Sum
        else:
            raise OutOfReach(NO_TRANSFORM)
        parts.append(kind(lines, own, held[lines]))
    return parts


def _components(book: Reinsured) -> list[Integers]:
    """The covered lines, with any that share their annual cover, group, table or events."""
    portfolio, shared = book.portfolio, dict[object, list[int]]()
    for index, line in enumerate(portfolio.lines):
        shared.setdefault(type(line.loss) if index in portfolio.joint else line.group, []).append(
            index
        )
    shared.pop(None, None)
    labels = np.arange(len(portfolio.lines))
    covers = (sorted(t.lines) for t in book.treaties if not t.acts_on_each_claim)
    for lines in (*shared.values(), *covers):
        labels[np.isin(labels, labels[lines])] = labels[lines[0]]
    covered = sorted(frozenset().union(*(treaty.lines for treaty in book.treaties)))
    return [np.flatnonzero(labels == label) for label in np.unique(labels[covered])]


class _Unforeseen(Exception):
    """A question has measured variants that no lines stand in for, or with None has asked for
    the lines' means over a tail."""

    def __init__(self, variants: Variants | None) -> None:
        self.variants = variants


class Exchange:
    """The portfolio with its parts' lines void, and after its last line those that replace them."""

    def __init__(
        self,
        portfolio: Portfolio,
        parts: Sequence[Part],
        held: Floats,
        foreseen: Sequence[Variants],
        with_biased: bool,
    ) -> None:
        """Adds a line for each selection of each part that the `foreseen` variants hold, and if it
        is `with_biased` one for each size-biased claim of the parts that are shared `by_event`."""
        self.parts, self.size, self.held = parts, len(held), held
        self.places = np.arange(self.size)
        """Of the line that is each one's net part, or else of its void line."""
        self.undivided = list[int]()
        """The parts that have no such lines."""
        self._biased = dict[int, list[int]]()
        self._lines, self._standing = list(portfolio.lines), dict[tuple[int, bytes], list[int]]()
        selections = [v.base for v in foreseen] + [
            v.copies(r) for v in foreseen for r in range(len(v))
        ]
        for number, part in enumerate(parts):
            wanted = {own.tobytes(): own for own in (c[part.lines] for c in [held, *selections])}
            if len(wanted) > part.most_selections:
                raise OutOfReach(NO_TRANSFORM)
            for index in part.lines:
                self._lines[index] = Line(self._lines[index].name, Discrete([0.0]))
            if (losses := part.by_line()) is None:
                self.undivided.append(number)
                if with_biased and part.by_event:
                    self._biased[number] = self._add([Line("", x) for x in part.by_event.biased])
            else:
                own = self._add([Line("", loss) for loss in losses])
                self.places[part.lines] = self._standing[number, part.held.tobytes()] = own
            for key, copies in wanted.items():
                checkpoint()
                if (number, key) not in self._standing:
                    lines = [part.total(copies)] if copies.any() else []
                    self._standing[number, key] = self._add(lines)
        has_table = any(isinstance(line.loss, Scenarios) for line in self._lines)
        weights = portfolio.scenario_weights if has_table else None
        self.portfolio = replace(portfolio, lines=tuple(self._lines), scenario_weights=weights)
        self._exchanged: dict[Variants, Variants] = {}
        self._with_biased: dict[int, Variants] = {}

    def _add(self, lines: list[Line]) -> list[int]:
        """Their names are longer than any of the portfolio's, and so their own."""
        longest = max((line.name for line in self._lines[: self.size]), key=len)
        places = [len(self._lines) + k for k in range(len(lines))]
        self._lines += [
            replace(n, name=f"{longest} {k}") for n, k in zip(lines, places, strict=True)
        ]
        return places

    def _new(self, copies: Floats) -> Floats:
        """The copies of the added lines that stand for these of the portfolio's."""
        new = np.zeros(len(self._lines))
        for number, part in enumerate(self.parts):
            new[self._standing[number, copies[part.lines].tobytes()]] = 1.0
        return new[self.size :]

    def whole(self, part: int) -> list[int]:
        """The lines that stand for all that the book holds of a part."""
        return self._standing[part, self.parts[part].held.tobytes()]

    def with_biased(self, part: int, base: Floats) -> Variants:
        """The book with each of a part's size-biased claims added, or in that part's place."""
        if part not in self._biased:
            raise _Unforeseen(None)
        if part not in self._with_biased:
            stepping = Variants.stepping(base, np.ones(len(base)))
            added = stepping.rows(np.array(self._biased[part]) + 1)
            if (shared := self.parts[part].by_event) and shared.replaces_total:
                removed = np.zeros(added.changes.shape)
                removed[:, self.whole(part)] = 1.0
                added = Variants(base, added.changes - removed)
            self._with_biased[part] = added
        return self._with_biased[part]

    def exchanged(self, variants: Variants) -> Variants:
        """The same variants, in terms of the lines that stand in."""
        if variants not in self._exchanged:
            try:
                base = self._new(variants.base)
                steps = [self._new(variants.copies(row)) - base for row in range(len(variants))]
            except KeyError:
                raise _Unforeseen(variants) from None
            changes = [
                (r, k, own[k]) for r, own in enumerate(steps) for k in np.flatnonzero(own).tolist()
            ]
            lines = np.concatenate([part.lines for part in self.parts])
            self._exchanged[variants] = variants.exchanged(lines, base, changes)
        return self._exchanged[variants]


def with_stand_ins(
    book: Reinsured,
    leading: Variants,
    work: Callable[[Exchange], Result],
    with_biased: bool = False,
) -> Result:
    """The work is begun again, with more lines, whenever it measures variants that were not led."""
    parts, foreseen = parts_of(book, leading.base), [leading]
    while True:
        try:
            return work(Exchange(book.portfolio, parts, leading.base, foreseen, with_biased))
        except _Unforeseen as more:
            foreseen += [more.variants] if more.variants else []
            with_biased |= more.variants is None


class Exchanged(Book):
    """A book of stand-ins, seen by the portfolio's own lines."""

    is_additive = False

    def __init__(
        self, inner: Book, exchange: Exchange, portfolio: Portfolio, is_rival: bool = False
    ) -> None:
        self.inner, self.exchange, self._is_rival = inner, exchange, is_rival
        self.portfolio, self.held = portfolio, exchange.held
        self.neighbourhood, self.rounding = inner.neighbourhood, inner.rounding

    @property
    def total(self) -> Distribution:
        return self.inner.total

    def measure(self, variants: Variants, measure: Measure) -> Floats:
        return self.inner.measure(self.exchange.exchanged(variants), measure)

    def _by_event(self) -> Iterator[tuple[int, Integers, EventParts]]:
        """Each part whose lines have no stand-ins of their own, with those lines."""
        for number in self.exchange.undivided:
            if not (part := self.exchange.parts[number]).held.any():
                continue
            if part.by_event is None:
                raise OutOfReach("The lines' net parts need simulation. Use the method 'auto'.")
            yield number, part.lines, part.by_event

    def _alone(self, lines: Integers, part: EventParts) -> list[Distribution] | None:
        """Each Z as finely as the total was read, if these uncertain years are the whole book. A
        series would blur their atoms, and take far longer."""
        total = self.inner.total
        if np.delete(self.held, lines).any() or not isinstance(total, Latticed):
            return None
        return [
            z.total.distribution(total.reading, z.moments) if isinstance(z, Latticed) else z
            for z in part.biased
        ]

    def weighted_means(self, edges: Floats, jumps: Floats) -> Floats:
        """Lines shared by event have E[X] times the mean weight of the book `with_biased`. Those
        have windows of their own, so the lines are then made to add up to their part."""

        def mean_weight(total: Distribution) -> Floats:
            is_bounded = np.isfinite(edges)
            passed = jumps[is_bounded] @ total.sf(edges[is_bounded, None])
            return floats(jumps[edges == -np.inf].sum() + passed.squeeze())

        exchange, parts = self.exchange, list(self._by_event())
        variants = {number: exchange.with_biased(number, self.inner.held) for number, *_ in parts}
        for _, lines, part in parts:
            if (totals := self._alone(lines, part)) is not None:
                own = floats([*map(mean_weight, totals)]) * part.cumulants(self._is_rival)[:, 0]
                return floats(np.bincount(lines, own, len(self.held)))
        inner = self.inner.weighted_means(edges, jumps)
        means = inner[exchange.places]
        for number, lines, part in parts:
            own = self.inner.measure(variants[number], mean_weight)
            own = own * part.cumulants(self._is_rival)[:, 0]
            gap = inner[exchange.whole(number)].sum() - own.sum()
            means[lines] = own + gap * np.abs(own) / (np.abs(own).sum() or 1.0)
        return floats(means)

    @cached_property
    def copy_moments(self) -> Moments:
        parts, places = list(self._by_event()), self.exchange.places
        moments = floats(self.inner.copy_moments)[:, places] * self.inner.portfolio.copies[places]
        for _, lines, part in parts:
            moments[:, lines] = part.cumulants(self._is_rival).T
        return Moments(*moments / self.portfolio.copies)

    def covariances(self, weights: Floats) -> Floats:
        parts, places = list(self._by_event()), self.exchange.places
        own = np.zeros((len(self.inner.held), *weights.shape[1:]))
        own[places] = weights
        found = self.inner.covariances(own)[places]
        for _, lines, part in parts:
            found[lines] = part.covariances(weights[lines], self._is_rival)
        return floats(found)

    def rivals(self) -> Sequence[Book]:
        return [Exchanged(own, self.exchange, self.portfolio, True) for own in self.inner.rivals()]
