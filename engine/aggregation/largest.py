"""A book's largest occurrence or claim of the year, whose curve is the OEP.

It is taken after deductibles, limits and shares but before annual terms, and is 0 in a year with
no loss. The book's independent parts are its ungrouped claims, each group, its shared events and
its year-event table. Each is worked once, so a candidate costs only the part that it joins.

The largest is at most x when no occurrence passes x, so the parts' probabilities multiply:

    claims:  P_N(F(x)), with P_N the count's generating function and F one payment's cdf
    events:  exp(-sum over events of rate P(Y > x))
    years:   the share of them with no larger occurrence

A group's product is averaged over its factor.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from engine.aggregation.portfolio import Claims, Line, Portfolio
from engine.arrays import Floats, Integers, floats
from engine.caching import cached_property
from engine.dependence.base import listed
from engine.distributions.base import Distribution
from engine.distributions.counts import Contagious
from engine.distributions.discrete import nudged
from engine.distributions.layer import Terms
from engine.distributions.maxima import (
    Counted,
    Largest,
    Tail,
    factor_rule,
    largest_claim,
    largest_of,
)
from engine.events.catalogue import Catalogue
from engine.events.claim import PaidEvents
from engine.events.tables import Events, Occurrences
from engine.events.uncertain_years import Changed, Years
from engine.events.year_catalogue import YearCatalogue
from engine.events.yearly_largest import largest_of_years

Kind = TypeVar("Kind", bound=Catalogue)


def why_no_occurrences(portfolio: Portfolio, copies: Floats) -> str | None:
    """What keeps the single occurrences of these copies from being known, if anything."""
    held = [portfolio.lines[index] for index in np.flatnonzero(copies)]
    if annual := [n.name for n in held if not isinstance(n.loss, Claims | Events | Occurrences)]:
        return f"only an annual loss is known of {listed(annual)}"
    return None


def why_no_largest(portfolio: Portfolio, copies: Floats) -> str | None:
    """What keeps a formula from giving the largest occurrence of these copies, if anything."""
    if obstacle := why_no_occurrences(portfolio, copies):
        return obstacle
    lines = np.flatnonzero(portfolio.is_tied & (copies > 0))
    if portfolio.copies[lines].sum() > 1:
        tied = [portfolio.lines[index].name for index in lines]
        return (
            f"a copula ties the annual losses of {listed(tied)}, and so their largest claims in a "
            "way that no formula gives. A group or `mixing` ties lines and keeps it"
        )
    return None


def largest_occurrence(portfolio: Portfolio, held: Floats) -> "LargestOccurrence | str":
    """Net of any treaties; or else why no formula gives it."""
    if obstacle := why_no_largest(portfolio, held):
        return obstacle
    if portfolio.treaties is not None:
        return portfolio.treaties.largest(portfolio, held)
    return LargestOccurrence(portfolio, held)


class LargestOccurrence:
    """Of the copies `held` of a portfolio's lines, before its mixing.

    It takes those lines as they stand: `largest_occurrence` allows for the rest.
    """

    def __init__(self, portfolio: Portfolio, held: Floats) -> None:
        self._portfolio, self._held = portfolio, held
        self._payments: dict[tuple[Distribution, Terms], Distribution] = {}
        self._rules: dict[str | None, tuple[Floats, Floats]] = {}
        self._tails: dict[Years, Tail] = {}

    def of_book(self) -> Largest:
        return Largest(list(self._parts.values()))

    def with_candidate(self, index: int) -> Largest:
        """With all the copies of one line that is not held."""
        line, parts = self._portfolio.lines[index], dict(self._parts)
        if isinstance(line.loss, Events):
            parts[Events] = self._events_with(index)
        elif isinstance(line.loss, Occurrences) and self._portfolio.uncertain_years:
            parts[Occurrences] = largest_of_years(self._uncertain(self._with(index)), self._tails)
        elif isinstance(line.loss, Occurrences):
            parts[Occurrences] = self._years_with(index)
        elif line.group in self._claims and line.group is not None:
            both = [self._claims[line.group], self._largest_claim([line], line.group)]
            parts[line.group] = self._averaged(largest_of(both), line.group)
        else:
            parts[index] = self._averaged(self._largest_claim([line], line.group), line.group)
        return Largest(list(parts.values()))

    @cached_property
    def _parts(self) -> dict[object, Tail]:
        """The tail of the largest in each independent part, by group or by kind of line."""
        portfolio, parts = self._portfolio, dict[object, Tail]()
        for group, tail in self._claims.items():
            parts[group] = self._averaged(tail, group)
        if portfolio.catalogue is not None:
            parts[Events] = largest_event(self._paid(self._held))
        if portfolio.year_events is not None:
            parts[Occurrences] = largest_listed(self._ranked)
        if portfolio.uncertain_years is not None:
            parts[Occurrences] = largest_of_years(self._uncertain(self._held), self._tails)
        return parts

    def _with(self, index: int) -> Floats:
        return self._portfolio.with_line(self._held, index)

    @cached_property
    def _claims(self) -> dict[str | None, Tail]:
        """Each group's largest claim given its factor, and that of the lines in no group."""
        groups: dict[str | None, list[Line]] = {}
        for line, copies in zip(self._portfolio.lines, self._held, strict=True):
            if copies and isinstance(line.loss, Claims):
                groups.setdefault(line.group, []).append(line)
        return {group: self._largest_claim(lines, group) for group, lines in groups.items()}

    def _largest_claim(self, lines: list[Line], group: str | None) -> Tail:
        return largest_claim(list(self._counted(lines)), self._rule(group)[0])

    def _counted(self, lines: list[Line]) -> Iterator[Counted]:
        """Lines that are alike are copies of one another, and Poisson counts of one claim add."""
        alike: dict[Counted, float] = defaultdict(float)
        for line in lines:
            assert isinstance(line.loss, Claims)
            claims = line.loss if line.annual.share == 1 else line.loss.scaled(line.annual.share)
            if (key := (claims.severity, claims.per_claim)) not in self._payments:
                self._payments[key] = claims.payment
            year, mean = (
                Counted(claims.count, self._payments[key]),
                claims.count.factorial_cumulants[0],
            )
            if mean and year.is_poisson:
                alike[replace(year, count=Contagious(1.0))] += line.copies * mean
            elif mean:
                alike[year] += line.copies
        return (replace(year, copies=copies) for year, copies in alike.items())

    def _rule(self, group: str | None) -> tuple[Floats, Floats]:
        if group not in self._rules:
            self._rules[group] = factor_rule(
                None if group is None else self._portfolio.groups[group]
            )
        return self._rules[group]

    def _averaged(self, given: Tail, group: str | None) -> Tail:
        weights = self._rule(group)[1]
        return given._replace(sf=lambda x: weights @ given.sf(x))

    def _with_own_shares(self, catalogue: Kind | None) -> Kind:
        """Which the portfolio's catalogues deny a line with annual terms."""
        assert catalogue is not None
        shares = {i: self._shares[i] for i in self._portfolio.with_annual_terms(catalogue)}
        return catalogue.with_shares(shares) if shares else catalogue

    @cached_property
    def _catalogue(self) -> Catalogue:
        return self._with_own_shares(self._portfolio.catalogue)

    @cached_property
    def _uncertain_years(self) -> YearCatalogue:
        return self._with_own_shares(self._portfolio.uncertain_years)

    def _uncertain(self, copies: Floats) -> Changed:
        return self._uncertain_years.changed(self._held, copies)

    def _paid(self, copies: Floats) -> PaidEvents:
        return self._catalogue.paid(copies)

    def _events_with(self, index: int) -> Tail:
        """The rate above each amount changes only by the events that the candidate touches."""
        catalogue, copies = self._catalogue, self._with(index)
        if (change := catalogue.change(self._held, copies)) is None:
            return largest_event(catalogue.paid(copies))
        book, (before, after) = catalogue.paid(self._held), change

        def sf(x: Floats) -> Floats:
            others = book.rate * book.claim.sf(x) - before.rate * before.claim.sf(x)
            return floats(-np.expm1(-others.clip(min=0) - after.rate * after.claim.sf(x)))

        return largest_of([self._parts[Events], Tail.of(after.claim)])._replace(sf=sf)

    @cached_property
    def _shares(self) -> Floats:
        return floats([line.annual.share for line in self._portfolio.lines])

    @cached_property
    def _occurrences(self) -> Floats:
        """Each one's loss over the book's lines and copies."""
        assert self._portfolio.year_events is not None
        return floats((self._held * self._shares) @ self._portfolio.year_events.losses)

    @cached_property
    def _maxima(self) -> Floats:
        return self._by_year(self._occurrences)

    @cached_property
    def _order(self) -> Integers:
        return np.argsort(self._maxima)

    @cached_property
    def _ranked(self) -> Floats:
        return self._maxima[self._order]

    def _by_year(self, occurrences: Floats) -> Floats:
        table = self._portfolio.year_events
        assert table is not None
        maxima = np.zeros(table.periods)
        np.maximum.at(maxima, table.years, occurrences)
        return maxima

    def _years_with(self, index: int) -> Tail:
        """Only the candidate's own rows can raise a year's largest, so the other years keep their
        order. A gain may lower it, and then all are worked afresh."""
        table = self._portfolio.year_events
        assert table is not None
        struck, losses = table.rows(index)
        losses = losses * (self._portfolio.copies[index] * self._shares[index])
        if losses.min() < 0:
            added = np.bincount(struck, losses, len(table.years))
            return largest_listed(np.sort(self._by_year(self._occurrences + added)))
        maxima = self._maxima.copy()
        np.maximum.at(maxima, table.years[struck], self._occurrences[struck] + losses)
        maxima = maxima[self._order]
        is_raised = maxima > self._ranked
        kept, raised = maxima[~is_raised], np.sort(maxima[is_raised])
        return largest_listed(np.insert(kept, kept.searchsorted(raised), raised))


def largest_listed(rising: Floats) -> Tail:
    """Of equally likely years, whose probabilities are exact."""

    def sf(x: Floats) -> Floats:
        return floats((len(rising) - rising.searchsorted(nudged(x), "right")) / len(rising))

    return Tail(sf, rising, rising, np.inf, is_discrete=True, precision=0.0)


def largest_event(paid: PaidEvents) -> Tail:
    """1 - exp(-rate S(x))."""
    return Tail.of(paid.claim)._replace(sf=lambda x: -np.expm1(-paid.rate * paid.claim.sf(x)))
