"""The lines that share events, as summands of a transform.

Together they are one compound Poisson line, whose log transform is the sum over events of
rate (E[exp(-s Y)] - 1). A variant's differs from the book's only in the events that it touches, so
each variant adds one short summand: those events as they become, less the same as they were.

Euler shares need a line's loss X beside the total S. A Poisson count N has
E[N g(N)] = rate E[g(N + 1)], since n P(n) = rate P(n - 1). Event by event that is Mecke's formula:

    E[X exp(-s S)] = E[exp(-s S)] times the sum over events of rate E[X_e exp(-s Y_e)]
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from engine.aggregation.fourier.blocks import Independent
from engine.aggregation.fourier.contour import Contour
from engine.aggregation.fourier.spectrum import SharedEvents, Structure
from engine.aggregation.fourier.summands import (
    UNCONDITIONAL,
    Annual,
    Compound,
    Conditional,
    Extent,
    Summand,
    safe_log,
)
from engine.aggregation.portfolio import Line, Portfolio
from engine.aggregation.variants import Variants
from engine.arrays import Complexes, Floats, floats
from engine.caching import cached_property
from engine.distributions.base import Distribution
from engine.distributions.counts import Contagious
from engine.distributions.moments import Moments
from engine.events.claim import PaidEvents
from engine.workers import checkpoint


def compound(paid: PaidEvents) -> Compound:
    return Compound(Contagious(paid.rate, 0.0), paid.claim)


def sharing_with_annual_terms(portfolio: Portfolio, held: Floats) -> Iterator[int]:
    """The lines with annual terms that may be struck together with another line.

    Those not `held` are candidates, which meet the book but never one another.
    """
    if not (portfolio.catalogue and portfolio.struck_with_annual_terms):
        return
    catalogue, in_book = portfolio.catalogue, np.zeros(len(portfolio.catalogue.rates), bool)
    for line, account in catalogue.accounts.items():
        in_book[account.events] |= held[line] > 0
    for line in portfolio.struck_with_annual_terms:
        events = catalogue.accounts[line].events
        if np.any(in_book[events] & (catalogue.listings[events] > 1)):
            yield line


class Struck(SharedEvents):
    """`annual_loss` inverts a line. One with annual terms stands here, with all its copies, as a
    loss independent of the others. If it shares events, that still gives its exact mean."""

    def __init__(
        self, portfolio: Portfolio, held: Floats, annual_loss: Callable[[Line], Distribution]
    ) -> None:
        assert portfolio.catalogue is not None
        self._portfolio, self._held, self._annual_loss = portfolio, held, annual_loss
        self._catalogue, self.lines = portfolio.catalogue, portfolio.catalogue.lines
        self._annual: dict[tuple[int, float, bytes], Annual] = {}

    def expanded(self, structure: Structure, variants: Variants) -> tuple[Structure, Variants]:
        """The structure with a summand for the book's events and one for each variant's change, and
        the variants in terms of those."""
        touched, _ = variants.within(self.lines)
        book = compound(self._catalogue.paid(variants.base))
        base, rows = {book: 1.0} | self._with_annual_terms(variants.base), {}
        for row in touched.tolist():
            checkpoint()
            copies = variants.copies(row)
            if change := self._catalogue.change(variants.base, copies):
                rows[row] = {book: 1.0, Regrouped(*change): 1.0}
            else:
                rows[row] = {compound(self._catalogue.paid(copies)): 1.0}
            rows[row] |= self._with_annual_terms(copies)
        added = list(base | {summand: 0 for row in rows.values() for summand in row})
        place = {summand: index for index, summand in enumerate(added)}
        changes = [
            (row, place[summand], own.get(summand, 0.0) - base.get(summand, 0.0))
            for row, own in rows.items()
            for summand in own | base
        ]
        block = Independent(len(structure.summands) + np.arange(len(added)), added)
        return (
            Structure([*structure.summands, *added], [*structure.blocks, block]),
            variants.exchanged(
                self.lines, floats([base.get(each, 0.0) for each in added]), changes
            ),
        )

    def _with_annual_terms(self, copies: Floats) -> dict[Summand, float]:
        lines = (line for line in self._portfolio.struck_with_annual_terms if copies[line])
        return {self.annual(line, copies, copies[line]): 1.0 for line in lines}

    def annual(self, line: int, copies: Floats, count: float = 1.0) -> Annual:
        """So many copies of a line with annual terms, all with one loss. Only its events' means in
        company alter that."""
        is_alone = self._catalogue.is_certain
        key = line, count, b"" if is_alone else copies[self.lines].tobytes()
        if key not in self._annual:
            one = self._portfolio.as_claims(line, copies)
            terms = replace(one.annual, share=count * one.annual.share)
            self._annual[key] = Annual(self._annual_loss(replace(one, annual=terms)))
        return self._annual[key]

    @cached_property
    def copy_moments(self) -> Floats:
        """Of each line in the book, or once it has joined: its company changes its deviations."""
        moments = np.empty((len(self.lines), 3))
        for row, line in enumerate(self.lines.tolist()):
            company = self._portfolio.with_line(self._held, line)
            if (terms := self._portfolio.lines[line].annual).is_proportional:
                cumulants = self._catalogue.cumulants(line, self._held, company)
                moments[row] = Moments(*cumulants).scaled(terms.share)
            else:
                moments[row] = self.annual(line, company).moments
        return moments

    def covariances(self, held: Floats, weights: Floats) -> Floats:
        loadings = self._catalogue.grouped(held).loadings
        covariances = floats(loadings @ (loadings.T @ weights))
        for line in filter(held.__getitem__, self._portfolio.struck_with_annual_terms):
            covariances[line] += (
                self.annual(line, held, held[line]).moments.variance * weights[line]
            )
        return covariances

    def biased_logs(self, copies: Floats, contour: Contour) -> tuple[Complexes, Complexes]:
        """The total's log transform, and for each line the log of the sum in Mecke's formula."""
        grouped, whole = self._catalogue.grouped(copies), self._catalogue.paid(copies)
        each = [grouped.weighted_by(line) for line in self.lines.tolist()]
        transforms = 1 + contour.claims_less_one([paid.claim for paid in each])
        transforms *= (copies[self.lines] * [paid.rate for paid in each])[:, None]
        logs, by_line = whole.rate * contour.less_one(whole.claim, 0.0), safe_log(transforms)
        for line in filter(copies.__getitem__, self._portfolio.struck_with_annual_terms):
            plain, biased = (
                self.annual(line, copies, copies[line]).conditional(contour, is_biased)(
                    UNCONDITIONAL, slice(0, contour.terms)
                )[0]
                for is_biased in (False, True)
            )
            logs, by_line[self.lines == line] = logs + plain, biased - plain
        return logs, by_line


class Regrouped(Summand):
    """Some events as they become, less the same events as they were. It is no loss by itself."""

    def __init__(self, before: PaidEvents, after: PaidEvents) -> None:
        self._before, self._after, self.loss = compound(before), compound(after), after.claim
        self.undamping = 2 * before.rate

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, self._after.support[1]

    def far_tail(self, x: Floats) -> Floats:
        return self._after.far_tail(x) - self._before.far_tail(x)

    @property
    def moments(self) -> Moments:
        return Moments(*floats(self._after.moments) - floats(self._before.moments))

    @property
    def extent(self) -> Extent[float]:
        return Extent(*floats(self._after.extent) - floats(self._before.extent))

    def given(self, nodes: Floats) -> Moments:
        return self.moments

    def conditional(self, contour: Contour, biased: bool) -> Conditional:
        assert not biased
        rates = floats([self._after.expected_claims, -self._before.expected_claims])
        logs = contour.combined_less_one([self._after.loss, self._before.loss], rates)
        return lambda nodes, band: logs[None, band]
