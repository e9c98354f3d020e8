"""A portfolio's own treaties, and the choice of a method for the book net of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from engine.aggregation.book import Book
from engine.aggregation.cover import Cover, Price, Scenarios
from engine.aggregation.evaluation import (
    Answer,
    Question,
    asked_of,
    evaluate,
    evaluate_total,
    exactly,
    from_sample,
    or_simulated,
)
from engine.aggregation.fourier.blocks import OutOfReach
from engine.aggregation.largest import LargestOccurrence
from engine.aggregation.numerics import Numerics
from engine.aggregation.portfolio import Portfolio
from engine.aggregation.subtotals.levels import rescaled
from engine.aggregation.subtotals.merging import merged
from engine.aggregation.variants import Variants
from engine.arrays import Floats, floats
from engine.distributions.mapped import Polyline
from engine.reinsurance.cession import Stage
from engine.reinsurance.event_lines import with_single_events
from engine.reinsurance.modelled import refuse_lines_without_claims
from engine.reinsurance.net.drawing import NetSampler
from engine.reinsurance.net.folding import folded
from engine.reinsurance.net.functions import WHOLE, left_by
from engine.reinsurance.net.largest import net_largest
from engine.reinsurance.net.parts import NO_TRANSFORM, Exchange, Exchanged, with_stand_ins
from engine.reinsurance.net.reinsured import Reinsured, restricted
from engine.reinsurance.net.simulation import NetSimulatedBook, NetSimulation
from engine.reinsurance.net.table import NetTable
from engine.reinsurance.net.whole import WholeCovered
from engine.reinsurance.program import Program
from engine.sobol import Scramble


def net_of(portfolio: Portfolio, program: Program) -> Portfolio:
    """The portfolio with these treaties in place of any that it has. A refusal is located from
    the portfolio."""
    if not program.treaties:
        return portfolio.covered_by(None)
    portfolio = with_single_events(portfolio, [program])
    refuse_lines_without_claims(portfolio, program)
    return portfolio.covered_by(Treaties(program))


@dataclass(frozen=True, eq=False)
class Treaties(Cover):
    program: Program
    weights: Floats | None = None

    def applied_to(self, portfolio: Portfolio) -> Reinsured:
        premiums = floats([line.copies * (line.premium or 0.0) for line in portfolio.lines])
        weights = np.ones(len(premiums)) if self.weights is None else self.weights
        return Reinsured(portfolio.covered_by(None), self.program, premiums, weights)

    def evaluate(
        self,
        portfolio: Portfolio,
        leading: Variants | None,
        numerics: Numerics,
        question: Question,
        is_of_total: bool = False,
    ) -> Answer:
        """By the first method that serves: a table, the lines alone once treaties are folded in, a
        transform, or simulation."""
        book = self.applied_to(portfolio)
        held = portfolio.copies if leading is None else leading.base
        if numerics.method != "simulation" and (table := NetTable.of(book, held)):
            is_given = len(portfolio.joint) == len(held)
            return asked_of(table, "scenarios" if is_given else "transform", question)
        book = folded(book)
        if not book.treaties and is_of_total:
            return evaluate_total(_weighted(book), numerics, question)
        if not book.treaties:
            return evaluate(_weighted(book), numerics, question, leading)
        return or_simulated(
            partial(_exactly, book, leading, numerics, question, is_of_total),
            lambda: from_sample(
                NetSimulatedBook(NetSimulation(book, leading, numerics)), numerics, question
            ),
            numerics,
        )

    def scenarios(self, portfolio: Portfolio, copula_room: int = 0) -> Scenarios:
        book = folded(self.applied_to(portfolio))
        return partial(_net_parts, NetSampler(book, portfolio.copies, copula_room))

    def largest(self, portfolio: Portfolio, held: Floats) -> LargestOccurrence | str:
        return net_largest(self.applied_to(portfolio), held)

    def weighted(self, weights: Floats) -> "Treaties":
        return replace(self, weights=weights)

    def price(self, portfolio: Portfolio) -> Price:
        book, treaties = self.applied_to(portfolio), self.program.treaties
        premiums = floats([book.premium_of(treaty) for treaty in treaties])
        commission = premiums @ [treaty.ceding_commission for treaty in treaties]
        return Price(float(premiums.sum()) + self.program.risk_load, float(commission))

    @property
    def only_recovers(self) -> bool:
        return _only_recovers(self.program)

    def as_function(self, portfolio: Portfolio) -> tuple[Portfolio, Polyline] | None:
        book = folded(self.applied_to(portfolio), with_annual=False)
        if not book.treaties:
            return _weighted(book), WHOLE
        inner, function = _split(book, portfolio.copies)
        return None if inner.treaties or np.ptp(book.weights) else (book.portfolio, function)


def _weighted(book: Reinsured) -> Portfolio:
    return book.portfolio if np.all(book.weights == 1) else rescaled(book.portfolio, book.weights)


def _split(book: Reinsured, held: Floats) -> tuple[Reinsured, Polyline]:
    """The book without its last stages that cover the whole year, and what those leave of a total.

    They do not see reinstatement premiums, so with any of those they cannot be parted from it.
    """
    program, last = book.program, list[Stage]()
    for stage in reversed(program.stages if _only_recovers(program) else []):
        if any(t.per_occurrence or len(t.lines) < len(held) for t in stage.values()):
            break
        last.insert(0, stage)
    own = replace(book, premiums=book.premiums * held / book.portfolio.copies)
    function = left_by((stage.values() for stage in last), own) * float(book.weights[0])
    outer = {position for stage in last for position in stage}
    lines = [frozenset() if k in outer else t.lines for k, t in enumerate(program.treaties)]
    return replace(book, program=restricted(program, lines)), function


def _only_recovers(program: Program) -> bool:
    paid = (treaty for treaty in program.treaties if treaty.premium or treaty.premium_rate)
    return not any(any(treaty.reinstatements or ()) for treaty in paid)


def _exactly(
    book: Reinsured,
    leading: Variants | None,
    numerics: Numerics,
    question: Question,
    is_of_total: bool,
) -> Answer:
    """Treaties on independent parts give way to lines, and those on the whole map the total."""
    portfolio = book.portfolio
    held = portfolio.copies if leading is None else leading.base
    if np.ptp(book.weights):
        raise OutOfReach(NO_TRANSFORM)
    inner, function = _split(book, held)
    priced = sorted(book.priced_lines) if len(inner.treaties) < len(book.treaties) else []
    is_whole = function.slopes.tolist() == [1] and not priced

    def answered(
        gross: Portfolio, leading: Variants | None, seen: Callable[[Book], Book] = lambda own: own
    ) -> Answer:
        """The question, put to this gross book as it is `seen` and then mapped by the last
        covers."""

        def net(own: Book) -> Book:
            return seen(own) if is_whole else WholeCovered(seen(own), function, priced)

        answer = exactly(
            gross, leading, replace(numerics, needs_atoms=True), lambda own: question(net(own))
        )
        return replace(answer, book=net(answer.book))

    if not inner.treaties:
        is_merged = is_of_total and portfolio.is_in_joined_subtotal.any()
        return answered(merged(portfolio) if is_merged else portfolio, leading)
    first = leading or Variants.only(held)

    def exchanged(exchange: Exchange) -> Answer:
        seen = partial(Exchanged, exchange=exchange, portfolio=portfolio)
        return answered(exchange.portfolio, exchange.exchanged(first), seen)

    # Under a last cover even the lines' means, which may be asked later, are means over tails.
    return with_stand_ins(inner, first, exchanged, with_biased=not is_whole)


def _net_parts(sampler: NetSampler, scramble: Scramble) -> Iterator[Floats]:
    netting, held = sampler.netting, sampler.held
    for batch, _ in sampler.batches(scramble):
        yield from (net for _, net in netting.parts(batch.holdings(held), netting.shares(held)))
