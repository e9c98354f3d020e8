"""Put a question to a portfolio: choose the method, refine until it holds, state the error."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from engine.aggregation.beside import TableWithCandidates
from engine.aggregation.book import Book
from engine.aggregation.fourier.blocks import OutOfReach
from engine.aggregation.fourier.ladder import LEAST_TERMS, Resolution
from engine.aggregation.lumped import MOST_VARIANTS, Parted
from engine.aggregation.mixed_series import MixedBook
from engine.aggregation.numerics import Numerics
from engine.aggregation.portfolio import Portfolio
from engine.aggregation.sampled import SampledBook
from engine.aggregation.simulation import SimulatedBook, Simulation
from engine.aggregation.subtotals.merging import merged
from engine.aggregation.table import TableBook, YearOutcomes, tabulated
from engine.aggregation.transform import Series, TransformBook
from engine.aggregation.variants import Variants
from engine.arrays import Floats, floats
from engine.errors import ModelError

Method = Literal["transform", "scenarios", "simulation"]

_WORSE_THAN_SIMULATION = 1e-3
_UNMOVED, _PLATEAU = 0.01, 1e-2
"""An error that more terms change by less than the first share does not come from the series.

Above the second it may yet: a hump far narrower than a wave looks the same at any resolution.
"""
_FEW_SCENARIOS = 100
_UNDER_SAMPLED_INDEX = 2.5
"""Below this index over 1% of a Pareto's variance lies past a probability of 1e-10."""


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


def evaluate_total(portfolio: Portfolio, numerics: Numerics, question: Question) -> Answer:
    """`evaluate`, for a question that reads only the total. The book may then have other lines:
    each subtotal that a copula joins becomes a single one, if its own total is exact."""
    return numerics.workers.run(partial(_evaluate_total, portfolio, numerics), question)


def _evaluate_total(portfolio: Portfolio, numerics: Numerics, question: Question) -> Answer:
    if portfolio.treaties is not None:
        return portfolio.treaties.evaluate(portfolio, None, numerics, question, is_of_total=True)
    if portfolio.is_in_joined_subtotal.any():
        with suppress(OutOfReach):
            return _evaluate(merged(portfolio), None, numerics, question)
    return _evaluate(portfolio, None, numerics, question)


def _evaluate(
    portfolio: Portfolio, leading: Variants | None, numerics: Numerics, question: Question
) -> Answer:
    if portfolio.treaties is not None:
        return portfolio.treaties.evaluate(portfolio, leading, numerics, question)
    return or_simulated(
        partial(exactly, portfolio, leading, numerics, question),
        partial(_simulated, portfolio, leading, numerics, question),
        numerics,
    )


def or_simulated(
    exact: Callable[[], Answer], simulated: Callable[[], Answer], numerics: Numerics
) -> Answer:
    """The exact answer unless it is out of reach, within the method that was asked for."""
    try:
        if numerics.method != "simulation":
            return exact()
    except OutOfReach as refusal:
        if numerics.method == "transform":
            raise ModelError(str(refusal), "numerics", "method") from None
    numerics.workers.before_simulating()
    return simulated()


def exactly(
    portfolio: Portfolio, leading: Variants | None, numerics: Numerics, question: Question
) -> Answer:
    """Of the gross book. Raises `OutOfReach` where only a simulation will do."""
    held = portfolio.copies if leading is None else leading.base
    is_years = portfolio.year_events is not None and len(portfolio.tables) == 1
    is_years = is_years and len(portfolio.table) == len(held)
    if table := (YearOutcomes.of(portfolio), None) if is_years else tabulated(portfolio):
        method: Method = "scenarios" if len(portfolio.joint) == len(held) else "transform"
        passes = _passes(
            lambda terms: TableBook(portfolio, held, *table, 64 * (terms / LEAST_TERMS) ** 0.5),
            *(method, numerics, question),
        )
        return _last(passes, numerics)
    return _transformed(portfolio, held, leading, numerics, question)


def asked_of(book: Book, method: Method, question: Question) -> Answer:
    """Of a book as it stands, with no finer resolution sought."""
    return Answer(*_asked(book, question)[1:], method, book)


def _transformed(
    portfolio: Portfolio,
    held: Floats,
    leading: Variants | None,
    numerics: Numerics,
    question: Question,
) -> Answer:
    """By one series if a short one will do; else with any lumps split off; else by a long one.

    A table beside discrete lines is split at once, since its lattice may have millions of points.
    """
    patience = 16 if numerics.method == "transform" else 1
    is_table = held.sum() == held[list(portfolio.table)].sum() and not portfolio.mixing
    kind: type[TransformBook] = TableWithCandidates if is_table else TransformBook
    if MixedBook.suits(portfolio.mixing):
        kind = MixedBook

    def series_at(terms: int) -> Series:
        return Series(portfolio, held, _resolution(numerics, terms), patience, leading)

    short = series_at(LEAST_TERMS)
    passes = _passes(
        lambda terms: kind(short if terms == LEAST_TERMS else series_at(terms)),
        *("transform", numerics, question),
    )
    first = [] if portfolio.table and short.whole.spectrum.is_discrete else [next(passes)]
    is_settled = any(each.error <= numerics.tolerance for each in first)
    if not (is_settled or is_table) and len(held) < MOST_VARIANTS:
        parted = Parted(portfolio, held, leading, short.structure)
        if parted.lumps.lines:
            with suppress(OutOfReach):
                lumped = _passes(
                    lambda terms: parted.book(_resolution(numerics, terms), patience),
                    *("transform", numerics, question),
                )
                return _last(lumped, numerics)
    return _last(chain(first, passes), numerics)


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


def _relative_errors(
    figures: Mapping[str, Figure], errors: dict[str, Floats], rounding: float, tolerance: float
) -> tuple[float, float]:
    """The worst error over its scale: of all figures, and of those that resolution can help, if
    that is above the tolerance."""
    worst = reducible = 0.0
    with np.errstate(invalid="ignore", divide="ignore"):
        for name, figure in figures.items():
            if figure.scale is np.inf:
                continue
            ratios = errors[name] / floats(figure.scale)
            worst = np.fmax.reduce(ratios, None, initial=worst)
            if worst > tolerance:
                least = np.maximum(10 * floats(figure.least_error), rounding * np.abs(figure.value))
                reducible = np.fmax.reduce(
                    ratios, None, where=errors[name] > least, initial=reducible
                )
    return worst, reducible


class _Pass(NamedTuple):
    answer: Answer
    error: float
    """Of its least precise figure, relative to that figure's scale."""


def _passes(
    book_at: Callable[[int], Book], method: Method, numerics: Numerics, question: Question
) -> Iterator[_Pass]:
    """Better answers in turn, raising the resolution as the error calls for while that helps."""
    terms, least = LEAST_TERMS, np.inf
    while True:
        try:
            book = book_at(terms)
            figures, values, errors = _asked(book, question)
        except OutOfReach:
            if least > _WORSE_THAN_SIMULATION:
                raise
            return
        worst, reducible = _relative_errors(figures, errors, book.rounding, numerics.tolerance)
        has_stalled = worst > 0.7 * least and (
            worst < 1e-6 or (terms >= 2**15 and not book.is_first_order)
        )
        has_stalled |= least < _PLATEAU and abs(worst - least) < _UNMOVED * least
        if terms == LEAST_TERMS or worst < least or not has_stalled:
            yield _Pass(Answer(values, errors, method, book), least := worst)
        if has_stalled or reducible <= numerics.tolerance or 2 * terms > book.most_terms:
            return
        boldness = 4 if terms == LEAST_TERMS and not book.is_first_order else 64
        growth = np.clip(1.3 * reducible / numerics.tolerance, 4, boldness)
        terms = min(int(terms * growth), book.most_terms)


def _last(passes: Iterable[_Pass], numerics: Numerics) -> Answer:
    ((answer, error),) = deque(passes, maxlen=1)
    if error > numerics.tolerance:
        answer.warnings.append(
            f"The tolerance of {numerics.tolerance:g} was out of reach: the least precise figure "
            f"is good to {error:.1g} of its size. Each error allows for that."
        )
    return answer


def _simulated(
    portfolio: Portfolio, leading: Variants | None, numerics: Numerics, question: Question
) -> Answer:
    return from_sample(SimulatedBook(Simulation(portfolio, leading, numerics)), numerics, question)


def from_sample(book: SampledBook[Any], numerics: Numerics, question: Question) -> Answer:
    """With a warning wherever the scenarios are too few for the errors to be trusted."""
    figures, values, errors = _asked(book, question)
    warnings = []
    tail = min((figure.tail for figure in figures.values()), default=1.0)
    beyond = np.count_nonzero(np.cumsum(book.total.masses[::-1][:_FEW_SCENARIOS]) <= tail)
    if (count := max(tail * numerics.scenarios, float(beyond))) < _FEW_SCENARIOS:
        warnings.append(
            f"Only about {count:.0f} of the {numerics.scenarios:,} scenarios "
            "lie in the farthest tail asked about, so that figure and its error are rough. "
            "Raise numerics.scenarios."
        )
    if book.is_tied and 2 < (heaviest := book.heaviest) <= _UNDER_SAMPLED_INDEX:
        warnings.append(
            f"The total has a power tail of index {heaviest:g}, so much of the covariance that "
            "the copula gives may lie beyond every scenario: the error of a simulated deviation "
            "may be understated."
        )
    return Answer(values, errors, "simulation", book, warnings, numerics.seed, numerics.scenarios)
