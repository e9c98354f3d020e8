"""The two families of lines whose total is worked apart from the transform.

Each turns a `Total` of `engine.events` into what `together` asks for: a summand, the total weighted
by each line's loss, and covariances. The formulas are in `capped` and `uncertain_years`.
"""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from engine.aggregation.fourier.blocks import OutOfReach
from engine.aggregation.fourier.summands import Annual, Summand
from engine.aggregation.portfolio import Portfolio
from engine.aggregation.struck import Struck
from engine.arrays import Floats, Integers, floats
from engine.distributions.base import Atoms, Distribution
from engine.distributions.discrete import Discrete
from engine.distributions.layer import Terms
from engine.distributions.moments import Moments
from engine.events.capped import CappedTotal
from engine.events.lattice import Reading, Total
from engine.events.uncertain_years import YearTotal
from engine.events.year_catalogue import YearCatalogue

_MOST_SECONDS, _MORE_A_VARIANT = 30.0, 1.0
"""That the first lattices may take: about what a simulation would."""
_AN_OCCURRENCE, _LONGEST = 2e-3, 450.0
"""More for a year-event table: some tens of passes over it, but no more than half of the service's
default time limit."""
REMEDY = "Use the method 'auto' or 'simulation'."


class JointLines(Protocol):
    lines: Integers

    def total(self, copies: Floats) -> Total | None:
        """None where `Struck` has these copies, or they are none."""

    def losses(self, copies: Floats, reading: Reading) -> list[Summand]:
        """Independent summands that add up to copies that have a total."""

    def means(self, copies: Floats, reading: Reading) -> Floats:
        """Of what each of a total's lines adds to it, for copies that are the book's."""

    def weighted(self, copies: Floats, reading: Reading) -> list[Distribution]:
        """As a `Total` gives them, for copies that are the book's."""

    def covariances(self, held: Floats, weights: Floats, reading: Reading) -> Floats:
        """What it adds to those of `Struck`."""


def check_affordable(seconds: float, variants: int, years: YearCatalogue | None = None) -> None:
    for_years = min(_AN_OCCURRENCE * len(years.years), _LONGEST) if years else 0.0
    if seconds > _MOST_SECONDS + _MORE_A_VARIANT * variants + for_years:
        raise OutOfReach(f"These events are too many to sum for so many lines. {REMEDY}")


class CappedEvents:
    """One total of a catalogue's events, which serves only the copies that it was made for."""

    def __init__(self, struck: Struck, total: CappedTotal) -> None:
        self._struck, self._total, self.lines = struck, total, struck.lines

    def total(self, copies: Floats) -> CappedTotal:
        return self._total

    def _of_capped(self, copies: Floats) -> Moments:
        each = (self._struck.annual(n, copies, copies[n]).moments for n in self._total.capped)
        return Moments(*floats(list(each)).reshape(-1, 3).T)

    def means(self, copies: Floats, reading: Reading) -> Floats:
        return np.append(self._total.plain_means, self._of_capped(copies).mean)

    def losses(self, copies: Floats, reading: Reading) -> list[Summand]:
        total, mean = self._total, np.nan
        if total.has_lattice:
            mean = total.plain_mean + float(np.sum(self._of_capped(copies).mean))
        return [Annual(total.distribution(reading, Moments(mean, np.nan, np.nan)))]

    def weighted(self, copies: Floats, reading: Reading) -> list[Distribution]:
        total = self._total
        seconds = total.seconds_by_line(1) if total.has_lattice else 0.0
        check_affordable(seconds, len(total.lines))
        return total.weighted(reading, self.means(copies, reading))

    def covariances(self, held: Floats, weights: Floats, reading: Reading) -> Floats:
        """Between a capped line and any other."""
        found, whole = np.zeros_like(weights), self._total
        for total in whole.pairs if whole.has_lattice else [whole]:
            cross = CappedEvents(self._struck, total)._with_capped(held, reading)
            plain, capped = np.vsplit(cross, [len(total.plain)])
            capped = (capped + capped.T) / 2 * (1 - np.eye(len(capped)))
            found[total.plain] += plain @ weights[total.capped]
            found[total.capped] += plain.T @ weights[total.plain] + capped @ weights[total.capped]
        return found

    def _with_capped(self, held: Floats, reading: Reading) -> Floats:
        """Each line's covariance with each other capped one, if the total is listed or has just
        two sums. With two, it is the covariance with the total, less that with its own sum."""
        total, means = self._total, self.means(held, reading)
        if not total.has_lattice:
            return total.listed_products() - np.outer(means, means[len(total.plain) :])
        given = floats([own.excess_mean(0.0) for own in self.weighted(held, reading)])
        within = np.append(total.plain_covariances, self._of_capped(held).variance)
        return np.outer(means * (given - means.sum()) - within, np.ones(len(total.capped)))


class UncertainYears:
    """The lines of a year-event table with uncertain losses."""

    def __init__(self, portfolio: Portfolio, held: Floats, is_exact: bool) -> None:
        assert portfolio.uncertain_years is not None
        self._portfolio, self._table, self._held = portfolio, portfolio.uncertain_years, held
        self.lines, self._is_exact = self._table.lines, is_exact

    def _terms(self, copies: Floats) -> dict[int, Terms]:
        lines = self._portfolio.with_annual_terms(self._table)
        return {n: self._portfolio.terms_of_all(n, copies) for n in lines if copies[n]}

    def _is_lone(self, copies: Floats) -> bool:
        """Whether they are one line with annual terms, which then apply to its distribution."""
        return len(self._terms(copies)) == int(np.count_nonzero(copies[self.lines])) == 1

    def total(self, copies: Floats) -> YearTotal | None:
        """Of these copies, if any is of the table; by its difference from the book if it can be."""
        if not copies[self.lines].any():
            return None
        if not self._is_exact or not (terms := self._terms(copies)):
            return self._table.total(self._held, copies)
        if self._is_lone(copies):
            return self._table.own_total(next(iter(terms)), self._held, copies)
        # A lone line's lattices are before its terms, so no variant can be worked from them.
        base = copies if self._is_lone(self._held) else self._held
        return self._table.total(base, copies, self._terms)

    def _own(self, line: int, copies: Floats, terms: Terms, reading: Reading) -> Distribution:
        total = self._table.own_total(line, self._held, copies)
        return terms.applied_to(total.distribution(reading, total.moments))

    def losses(self, copies: Floats, reading: Reading) -> list[Summand]:
        """A simulation needs only moments, for which it takes the capped lines apart."""
        capped = [self._own(n, copies, own, reading) for n, own in self._terms(copies).items()]
        known = self._table.total(self._held, copies).moments
        if not self._is_exact:
            return [*map(Annual, capped), _OnlyMoments(known)]
        if self._is_lone(copies):
            return [Annual(capped[0])]
        if capped:
            known = Moments(known.mean + sum(own.moments.mean for own in capped), np.nan, np.nan)
        total = self.total(copies)
        assert total is not None
        return [Annual(total.distribution(reading, known))]

    def weighted(self, copies: Floats, reading: Reading) -> list[Distribution]:
        if self._is_lone(copies):
            return [_SizeBiased(self.losses(copies, reading)[0].loss)]
        total = self._table.total(copies, copies, self._terms if self._terms(copies) else None)
        return self._weighted(total, copies, reading)

    def _weighted(self, total: YearTotal, copies: Floats, reading: Reading) -> list[Distribution]:
        if total.obstacle:
            raise OutOfReach(f"In these uncertain years, {total.obstacle}. {REMEDY}")
        check_affordable(total.seconds_by_line(1), len(total.lines), self._table)
        return total.weighted(reading, self.means(copies, reading))

    def means(self, copies: Floats, reading: Reading) -> Floats:
        total = self.total(copies)
        assert total is not None
        return floats([copies[n] * self.one_copy(n, reading).mean for n in total.lines])

    def one_copy(self, line: int, reading: Reading) -> Moments:
        """In the book, or once it has joined."""
        company = self._portfolio.with_line(self._held, line)
        terms = self._portfolio.lines[line].annual
        if terms.is_proportional:
            return self._table.own_total(line, self._held, company).moments.scaled(terms.share)
        return self._own(line, company, terms, reading).moments

    def covariances(self, held: Floats, weights: Floats, reading: Reading) -> Floats:
        """By formula between lines without annual terms, and from lattices for those with them."""
        if not held[self.lines].any():
            return np.zeros_like(weights)
        found, capped = self._table.covariances(held, weights), list(self._terms(held))
        for line in capped:
            found[line] += held[line] ** 2 * self.one_copy(line, reading).variance * weights[line]
        for line in capped if self._is_exact and not self._is_lone(held) else ():
            # E[X Y] is X's mean times the mean of Y when weighted by X.
            total = self._table.capped_total(line, held, self._terms)
            means, lines = self.means(held, reading), np.array(total.lines)
            given = floats([own.excess_mean(0.0) for own in self._weighted(total, held, reading)])
            cross = means * (given - means[lines == line]) * (lines != line)
            cross[np.isin(lines, capped)] /= 2  # two capped lines meet twice
            found[lines] += np.multiply.outer(cross, weights[line])
            found[line] += cross @ weights[lines]
        return found


class _OnlyMoments(Annual):
    """For a simulation, which asks no more of it."""

    def __init__(self, moments: Moments) -> None:
        super().__init__(Discrete([float(moments.mean)]))
        self._moments = moments

    @property
    def moments(self) -> Moments:
        return self._moments


class _SizeBiased(Distribution):
    """A loss weighted by itself: E[X; X > x] = x P(X > x) + E[(X - x)+], over the mean."""

    def __init__(self, loss: Distribution) -> None:
        self._loss, self._mean = loss, float(loss.moments.mean) or 1.0

    def sf(self, x: ArrayLike) -> Floats:
        x = np.maximum(x, 0.0)
        return floats((x * self._loss.sf(x) + self._loss.excess_mean(x)) / self._mean)

    def knots(self, low: float = -np.inf, high: float = np.inf) -> Floats:
        return self._loss.knots(low, high)

    def atoms(self, low: float = -np.inf, high: float = np.inf) -> Atoms:
        values, masses = self._loss.atoms()
        return Atoms(values, values * masses / self._mean)
