"""A portfolio's own treaties, and the choice of a method for the book net of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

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
from engine.aggregation.numerics import Numerics
from engine.aggregation.portfolio import Portfolio
from engine.aggregation.subtotals.levels import rescaled
from engine.aggregation.subtotals.merging import merged
from engine.aggregation.variants import Variants
from engine.arrays import Floats, floats
from engine.distributions.mapped import Polyline
from engine.errors import ModelError
from engine.reinsurance.modelled import occurrence_layers
from engine.reinsurance.net.drawing import NetSampler
from engine.reinsurance.net.folding import folded
from engine.reinsurance.net.functions import WHOLE, left_by
from engine.reinsurance.net.reinsured import Reinsured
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
    try:
        occurrence_layers(portfolio, [program])
    except ModelError as no_claims:
        raise ModelError(str(no_claims), *no_claims.location[-3:]) from None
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

    def weighted(self, weights: Floats) -> "Treaties":
        return replace(self, weights=weights)

    def price(self, portfolio: Portfolio) -> Price:
        book, treaties = self.applied_to(portfolio), self.program.treaties
        premiums = floats([book.premium_of(treaty) for treaty in treaties])
        commission = premiums @ [treaty.ceding_commission for treaty in treaties]
        return Price(float(premiums.sum()) + self.program.risk_load, float(commission))

    @property
    def only_recovers(self) -> bool:
        paid = (t for t in self.program.treaties if t.premium or t.premium_rate)
        return not any(any(treaty.reinstatements or ()) for treaty in paid)

    def as_function(self, portfolio: Portfolio) -> tuple[Portfolio, Polyline] | None:
        book = folded(self.applied_to(portfolio), with_annual=False)
        if not book.treaties:
            return _weighted(book), WHOLE
        function = _of_whole(book, portfolio.copies)
        return None if function is None else (book.portfolio, function)


def _weighted(book: Reinsured) -> Portfolio:
    return book.portfolio if np.all(book.weights == 1) else rescaled(book.portfolio, book.weights)


def _of_whole(book: Reinsured, held: Floats) -> Polyline | None:
    """The net total as a function of the gross one, if every treaty is on the whole year."""
    if np.ptp(book.weights) or book.per_occurrence:
        return None
    if any(len(treaty.lines) < len(held) for treaty in book.treaties):
        return None
    weight = float(book.weights[0])
    own = replace(book, premiums=book.premiums * held / book.portfolio.copies)
    return left_by((stage.values() for stage in book.program.stages), own) * weight


def _exactly(
    book: Reinsured,
    leading: Variants | None,
    numerics: Numerics,
    question: Question,
    is_of_total: bool,
) -> Answer:
    held = book.portfolio.copies if leading is None else leading.base
    if (function := _of_whole(book, held)) is None:
        raise OutOfReach(
            "These treaties leave a net loss that no transform can hold. "
            "Use the method 'auto' or 'simulation'."
        )
    net = partial(WholeCovered, function=function, priced=sorted(book.priced_lines))
    is_merged = is_of_total and book.portfolio.is_in_joined_subtotal.any()
    portfolio = merged(book.portfolio) if is_merged else book.portfolio
    answer = exactly(portfolio, leading, numerics, lambda gross: question(net(gross)))
    return replace(answer, book=net(answer.book))


def _net_parts(sampler: NetSampler, scramble: Scramble) -> Iterator[Floats]:
    netting, held = sampler.netting, sampler.held
    for batch, _ in sampler.batches(scramble):
        yield from (net for _, net in netting.parts(batch.holdings(held), netting.shares(held)))
