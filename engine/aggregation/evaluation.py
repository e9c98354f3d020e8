"""Put a question to a portfolio: choose the method, refine until it holds, state the error."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from engine.aggregation.beside import TableWithCandidates
from engine.aggregation.book import Book
from engine.aggregation.fourier.blocks import OutOfReach
from engine.aggregation.fourier.ladder import LEAST_TERMS, Resolution
from engine.aggregation.numerics import Numerics
from engine.aggregation.portfolio import Portfolio
from engine.aggregation.simulation import SimulatedBook, Simulation
from engine.aggregation.table import TableBook, tabulated
from engine.aggregation.transform import Series, TransformBook
from engine.aggregation.variants import Variants
from engine.arrays import Floats, floats
from engine.distributions.base import Distribution
from engine.errors import ModelError

Method = Literal["transform", "scenarios", "simulation"]

_WORSE_THAN_SIMULATION = 1e-3
_FEW_SCENARIOS = 100


class Figure(NamedTuple):
    """One number, or an array of them, in an answer."""

    value: ArrayLike
    scale: ArrayLike = np.inf
    """The size that the tolerance is relative to; infinite if it never calls for more work."""
    tail: float = 1.0
    """The probability of the outcomes that it rests on."""
    least_error: ArrayLike = 0.0
    """Error that the rivals do not show, and that no finer resolution is sought for."""


Question = Callable[[Book], Mapping[str, Figure]]


@dataclass(frozen=True)
class Answer:
    values: dict[str, Floats]
    errors: dict[str, Floats]
    method: Method
    book: Book
    warnings: list[str] = field(default_factory=list)
    seed: int | None = None
    scenarios: int | None = None


def evaluate(
    portfolio: Portfolio, numerics: Numerics, question: Question, leading: Variants | None = None
) -> Answer:
    """The question's figures with their errors.

    The question is asked of the book and then of each of its rivals, so it must not depend on
    which it is given. Exact methods come before simulation wherever the book admits them.

    `leading` are variants that the question will measure. Their first row and base are then
    the book, which may leave out some of the portfolio's lines, and is evaluated with them.
    """
    return numerics.workers.run(partial(_evaluate, portfolio, leading, numerics), question)


def _evaluate(
    portfolio: Portfolio, leading: Variants | None, numerics: Numerics, question: Question
) -> Answer:
    held = portfolio.copies if leading is None else leading.base
    if numerics.method == "simulation":
        return _simulated(portfolio, leading, numerics, question)
    if (table := tabulated(portfolio)) is not None:
        method: Method = "scenarios" if len(portfolio.table) == len(held) else "transform"
        return _refined(
            lambda terms: TableBook(portfolio, held, *table, 64 * (terms / LEAST_TERMS) ** 0.5),
            *(method, numerics, question),
        )
    try:
        _check_reach(portfolio, numerics)
        patience = 16 if numerics.method == "transform" else 1

        def book_at(terms: int) -> Book:
            resolution = _resolution(numerics, terms)
            is_table = held.sum() == held[list(portfolio.table)].sum() and not portfolio.mixing
            kind = TableWithCandidates if is_table else TransformBook
            return kind(Series(portfolio, held, resolution, patience, leading))

        return _refined(book_at, "transform", numerics, question)
    except OutOfReach as refusal:
        if numerics.method == "transform":
            raise ModelError(str(refusal), "numerics", "method") from None
        return _simulated(portfolio, leading, numerics, question)


def _check_reach(portfolio: Portfolio, numerics: Numerics) -> None:
    copula = portfolio.copula_of_copies
    if copula is not None and (copula.common_factor is None or copula.common_factor.spread < 0.03):
        raise OutOfReach(
            "This copula has no single common factor that the transform can condition on. "
            "Use the method 'auto' or 'simulation'."
        )
    losses = [line.loss for line in portfolio.lines if isinstance(line.loss, Distribution)]
    if portfolio.copies.sum() > 1 and any(loss.lower_tail_index < 3.5 for loss in losses):
        raise OutOfReach(
            "A line's gains have too heavy a tail for the transform. "
            "Use the method 'auto' or 'simulation'."
        )


def _resolution(numerics: Numerics, terms: int) -> Resolution:
    """The first pass never aims beyond the default, so a tighter request has it to fall back on."""
    if terms == LEAST_TERMS:
        return Resolution(max(numerics.tolerance, Numerics.tolerance), terms)
    return Resolution(numerics.tolerance * max((LEAST_TERMS / terms) ** 2, 1e-2), terms)


def _asked(
    book: Book, question: Question
) -> tuple[Mapping[str, Figure], dict[str, Floats], dict[str, Floats]]:
    figures = question(book)
    rivals = [question(rival) for rival in book.rivals()]
    values, errors = {}, {}
    with np.errstate(invalid="ignore", over="ignore"):
        for name, figure in figures.items():
            value = values[name] = floats(figure.value)
            others = floats([rival[name].value for rival in rivals]).reshape(
                len(rivals), *value.shape
            )
            rounding = np.maximum(book.rounding * np.abs(value), figure.least_error)
            errors[name] = floats(np.maximum(book.error(value, others), rounding))
    return figures, values, errors


def _relative_errors(figures: Mapping[str, Figure], errors: dict[str, Floats]) -> Floats:
    """The worst error over its scale: of all figures, and of those that resolution can help."""
    worst = np.zeros(2)
    with np.errstate(invalid="ignore", divide="ignore"):
        for name, figure in figures.items():
            ratios = errors[name] / floats(figure.scale)
            reducible = errors[name] > 10 * floats(figure.least_error)
            for kind, counted in enumerate((ratios >= 0, (ratios >= 0) & reducible)):
                worst[kind] = np.max(ratios, where=counted, initial=worst[kind])
    return worst


def _refined(
    book_at: Callable[[int], Book], method: Method, numerics: Numerics, question: Question
) -> Answer:
    """Raise the resolution by as much as the error calls for, while that still helps."""
    terms, best, least = LEAST_TERMS, None, np.inf
    while True:
        try:
            book = book_at(terms)
            figures, values, errors = _asked(book, question)
        except OutOfReach:
            if best is None or least > _WORSE_THAN_SIMULATION:
                raise
            break
        worst, reducible = _relative_errors(figures, errors)
        has_stalled = worst > 0.7 * least and (
            worst < 1e-6 or (terms >= 2**15 and not book.is_first_order)
        )
        if best is None or worst < least or not has_stalled:
            best, least = Answer(values, errors, method, book), worst
        if worst <= numerics.tolerance:
            return best
        if has_stalled or reducible <= numerics.tolerance or 2 * terms > book.most_terms:
            break
        boldness = 4 if terms == LEAST_TERMS and not book.is_first_order else 64
        growth = np.clip(1.3 * reducible / numerics.tolerance, 4, boldness)
        terms = min(int(terms * growth), book.most_terms)
    best.warnings.append(
        f"The tolerance of {numerics.tolerance:g} was out of reach: the least precise figure is "
        f"good to {least:.1g} of its size. Each error allows for that."
    )
    return best


def _simulated(
    portfolio: Portfolio, leading: Variants | None, numerics: Numerics, question: Question
) -> Answer:
    book = SimulatedBook(Simulation(portfolio, leading, numerics))
    figures, values, errors = _asked(book, question)
    warnings = []
    tail = min((figure.tail for figure in figures.values()), default=1.0)
    if tail * numerics.scenarios < _FEW_SCENARIOS:
        warnings.append(
            f"Only about {tail * numerics.scenarios:.0f} of the {numerics.scenarios:,} scenarios "
            "lie in the farthest tail asked about, so that figure and its error are rough. "
            "Raise numerics.scenarios."
        )
    if (heaviest := float(np.min(book.simulation.exact(book.simulation.whole)[1]))) <= 4:
        warnings.append(
            f"The total has a power tail of index {heaviest:g}, which scenarios under-sample: "
            "the error of a simulated deviation or tail mean may be understated."
        )
    return Answer(values, errors, "simulation", book, warnings, numerics.seed, numerics.scenarios)
