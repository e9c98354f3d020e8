"""The book as a finite table of joint outcomes, worked exactly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.aggregation.book import Book, Measure, UnmixedBook
from engine.aggregation.fourier.ladder import Resolution
from engine.aggregation.portfolio import Claims, Portfolio
from engine.aggregation.steps import Listed, Steps
from engine.aggregation.structure import Marginals
from engine.aggregation.variants import Variants
from engine.arrays import Floats, floats
from engine.caching import cached_property
from engine.distributions.base import Distribution
from engine.distributions.discrete import Discrete, nudged
from engine.distributions.moments import Moments
from engine.workers import checkpoint

_MOST_OUTCOMES = 2**18


@dataclass(frozen=True)
class Outcomes:
    """Joint outcomes of the lines, a column each."""

    losses: Floats
    """[lines, outcomes], all copies together."""
    first_copy: dict[int, Floats]
    """One copy's part of that, for the lines that have several."""

    def total(self, held: Floats) -> Floats:
        """The total of the lines of which any copy is held."""
        return floats(floats(held > 0) @ self.losses)

    def totals(self, variants: Variants, most: Floats) -> Floats:
        """The variants' totals, [variants, outcomes], where each line has `most` copies in all.

        A change of one copy is the first copy's loss; any other is the whole line's.
        """
        losses = self.losses
        if self.first_copy:
            losses = losses / most[:, None]
            stepped = variants.steps_by_one
            for line, one in self.first_copy.items():
                if stepped[line]:
                    losses[line] = one
        totals = variants.changes @ losses
        totals += self.total(variants.base)
        return floats(totals)

    def weighted_sums(
        self, totals: Floats, edges: Floats, jumps: Floats, masses: Floats | float
    ) -> Floats:
        """Each line's losses summed with the weight of a step function of the totals."""
        order = np.argsort(edges, kind="stable")
        heights = np.append(0.0, np.cumsum(jumps[order]))
        return floats(
            self.losses @ (masses * heights[np.searchsorted(nudged(edges[order]), totals)])
        )


def tabulated(portfolio: Portfolio) -> tuple[Outcomes, Floats | None] | None:
    """Every joint outcome with its probability, if the lines are few and finite enough to list.

    Beside a table, whose amounts seldom share a unit with them, so are sums of discrete claims.
    """
    table = portfolio.table
    masses = portfolio.row_masses if table else np.ones(1)
    if len(table) == len(portfolio.lines):
        is_even = portfolio.scenario_weights is None
        return Outcomes(np.array(list(table.values())), {}), None if is_even else masses
    others = {i: line for i, line in enumerate(portfolio.lines) if i not in table}
    if portfolio.copula_of_copies or portfolio.copies.sum() > 64:
        return None
    atoms, marginals = {}, Marginals(Resolution())
    for index, line in others.items():
        is_listed = isinstance(line.loss, Discrete)
        if table and isinstance(line.loss, Claims) and line.group is None:
            is_listed = line.loss.payment.is_discrete
        if not (is_listed and isinstance(loss := marginals.one_copy(line), Discrete)):
            return None
        atoms[index] = loss.atoms()
    size = len(masses) * math.prod(len(atoms[i].values) ** others[i].copies for i in atoms)
    if size > max(_MOST_OUTCOMES, *(len(own.values) for own in atoms.values()), len(masses)):
        return None
    rest, row = np.divmod(np.arange(size), len(masses))
    columns, first_copy, masses = np.zeros((len(portfolio.lines), size)), {}, masses[row]
    for index, column in table.items():
        columns[index] = column[row]
    for index, (values, chances) in atoms.items():
        line = others[index]
        for _ in range(line.copies):
            rest, drawn = np.divmod(rest, len(values))
            columns[index] += (paid := values[drawn])
            masses = masses * chances[drawn]
        if line.copies > 1:
            first_copy[index] = paid
    return Outcomes(columns, first_copy), masses


class TableBook(UnmixedBook):
    """`masses` are the outcomes' probabilities, or None where they are equally likely."""

    def __init__(
        self,
        portfolio: Portfolio,
        held: Floats,
        outcomes: Outcomes,
        masses: Floats | None,
        cells: float,
    ) -> None:
        self.portfolio, self.held, self.cells = portfolio, held, cells
        self.outcomes, self.masses = outcomes, masses
        if portfolio.mixing is None or portfolio.mixing.is_discrete:
            self.neighbourhood = 0.0
        has_claims = any(isinstance(line.loss, Claims) for line in portfolio.lines)
        self.rounding = 1e-9 if has_claims else 0.0
        self._steps = Steps(portfolio, held) if has_claims else None
        self._totals = outcomes.total(held)
        self._weights = 1 / len(self._totals) if masses is None else masses

    @cached_property
    def unmixed_total(self) -> Distribution:
        return self._listed(self._totals, self.held)

    def _listed(self, totals: Floats, copies: Floats) -> Discrete:
        if self._steps is None:
            return Discrete(totals, self.masses)
        return Listed(totals, self.masses, self._steps.of(copies))

    def measure(self, variants: Variants, measure: Measure) -> Floats:
        values = np.empty(len(variants))
        for row in range(len(variants)):
            checkpoint()
            totals = self.outcomes.totals(
                variants.rows(slice(row, row + 1)), self.portfolio.copies
            )[0]
            values[row] = measure(self.mix(self._listed(totals, variants.copies(row))))
        return values

    def unmixed_weighted_means(self, edges: Floats, jumps: Floats) -> Floats:
        return self.outcomes.weighted_sums(self._totals, edges, jumps, self._weights)

    @cached_property
    def unmixed_copy_moments(self) -> Moments:
        columns = [self.outcomes.first_copy.get(i, x) for i, x in enumerate(self.outcomes.losses)]
        return Moments(*floats([Moments.of_values(x, self.masses) for x in columns]).T)

    def unmixed_covariances(self, weights: Floats) -> Floats:
        means = self.portfolio.copies * self.unmixed_copy_moments.mean
        centred = (self.outcomes.losses - means[:, None]) * (self.held > 0)[:, None]
        if weights.ndim > 1:
            return floats((centred * self._weights) @ centred.T @ weights)
        return floats(centred @ (self._weights * (weights @ centred)))

    def rivals(self) -> Sequence[Book]:
        """Only a smooth mixing factor is not summed exactly."""
        if self.portfolio.mixing is None or self.portfolio.mixing.is_discrete:
            return []
        rival = TableBook(self.portfolio, self.held, self.outcomes, self.masses, self.cells / 2)
        rival.doubt_sign = 1.0
        return [rival]
