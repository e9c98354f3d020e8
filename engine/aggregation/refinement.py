"""Ask a question of finer and finer books, and keep the best of each figure.

A method's error e is taken to fall as n^-p in its number of terms n. Two passes show the order p,

    p = ln(e_before / e) / ln(n / n_before),    and the next has n (e / tolerance)^(1 / p) terms,

with some to spare and rounded up to a power of two. This is standard step-size control. It chooses
only the resolution: every pass measures its own error afresh, in `asked`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from engine.aggregation.book import Book
from engine.aggregation.fourier.blocks import OutOfReach
from engine.aggregation.fourier.ladder import LEAST_TERMS
from engine.arrays import Flags, Floats, floats

Method = Literal["transform", "scenarios", "simulation"]
Kind = Literal["series", "grid", "list"]
"""Of exact method. Tables and lumps are lists."""

_WORSE_THAN_SIMULATION = 1e-3
"""A relative error that a default simulation can match. A matter of judgement."""
_UNMOVED, _PLATEAU = 0.01, 1e-2
"""An error that more terms change by less than the first share does not come from the series.

Above the second it may yet: a hump far narrower than a wave looks the same at any resolution.
"""
_CAUTIOUS, _FIRST_GROWTH, _MOST_GROWTH = 4, 16, 64
"""The most by which the terms grow between two passes: where they may not help, where nothing yet
shows how fast a first-order error falls, and otherwise."""
_OVER_THE_LEAST = 10
"""An error within this multiple of a figure's least one is taken to come from that."""
_TO_SPARE = 1.3
"""A pass aims this far inside the tolerance, since an error does not fall quite evenly."""
_BEST_ORDER, _BEST_ORDER_AMONG_ATOMS = 4.0, 2.0
"""The orders hoped for until two passes show a lower one. Hoping too much costs only a pass."""
_STALLED, _NEAR_ROUNDING, _LONG_SERIES = 0.7, 1e-6, 2**15
"""A pass that leaves over the first share of the error is the last on a grid, at an error below the
second, or of a smooth series with the third's terms. By trial."""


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


class Separable(ABC):
    """A question whose figures stand apart, so that those which are settled need not be asked.

    One that it offers all the same is taken only if every rival gives it too.
    """

    @property
    def sums_whole_range(self) -> bool:
        """Whether its figures are sums over all the total's range, which meet every step."""
        return False

    @abstractmethod
    def __call__(self, book: Book, settled: Container[str] = ()) -> dict[str, Figure]: ...


@dataclass(frozen=True)
class Answer:
    values: dict[str, Floats]
    errors: dict[str, Floats]
    method: Method
    book: Book
    warnings: list[str] = field(default_factory=list)
    seed: int | None = None
    scenarios: int | None = None


def asked(
    book: Book, question: Question
) -> tuple[Mapping[str, Figure], dict[str, Floats], dict[str, Floats]]:
    """The figures, their values and their errors. An error is the greatest of what the book's
    rivals show, the book's rounding, and the figure's own least error."""
    figures = question(book)
    rivals = [question(rival) for rival in book.rivals()]
    figures = {name: figures[name] for name in figures if all(name in rival for rival in rivals)}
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


class _Found(NamedTuple):
    """One figure from one book. It is open while more work could bring it within the tolerance."""

    value: Floats
    error: Floats
    relative: Floats
    """The error over the figure's scale."""
    is_open: Flags
    """Whether it misses the tolerance by an error that a finer book could reduce."""
    may_miss_a_gap: Flags

    def differs_from(self, value: Floats, error: Floats) -> Flags:
        """By more than the two errors allow."""
        with np.errstate(invalid="ignore"):
            return np.asarray(np.abs(self.value - value) > self.error + error)

    def or_earlier(self, earlier: "_Found", overrules: bool) -> "_Found":
        """The earlier is kept only where its error is less."""
        is_kept = (earlier.error < self.error) & ~(earlier.may_miss_a_gap & overrules)
        is_kept &= np.isfinite(self.value) & np.isfinite(earlier.value)
        return _Found(*(np.where(is_kept, *pair) for pair in zip(earlier, self, strict=True)))


class Best:
    """Each figure from the book that has given it the least error so far."""

    def __init__(self, question: Question, method: Method, tolerance: float) -> None:
        self._question, self._method, self.tolerance = question, method, tolerance
        self._found: dict[str, _Found] = {}
        self.open_error = np.inf
        """The largest relative error among the open figures, or 0 if none is open."""

    def improved_by(self, book: Book, kind: Kind) -> float:
        """Takes in the book's figures, and gives its own worst error on those that stay open.

        A series that is too short for the tolerance may not see a gap at all. So its figure gives
        way to a later series or list, even with a wider error. A grid's may be merely coarser.
        """
        question = self._question
        if self._found and isinstance(question, Separable):
            settled = [name for name in self._found if self._worst(name) <= self.tolerance]
            question = partial(question, settled=settled)
        figures, values, errors = asked(book, question)
        self._book, own, self.open_error = book, 0.0, 0.0
        earlier = {name: self._found[name] for name in figures if name in self._found}
        if any(x.differs_from(values[name], errors[name]).any() for name, x in earlier.items()):
            earlier = {}  # they were read together, so one that is wrong discredits them all
        for name, figure in figures.items():
            found = latest = self._judged(figure, values[name], errors[name], kind)
            if name in earlier:
                found = latest.or_earlier(earlier[name], overrules=kind != "grid")
            self._found[name] = found
            if (is_open := found.is_open).any():
                own = latest.relative.max(where=is_open, initial=own)
                self.open_error = found.relative.max(where=is_open, initial=self.open_error)
        return float(own)

    def _judged(self, figure: Figure, value: Floats, error: Floats, kind: Kind) -> _Found:
        with np.errstate(invalid="ignore", divide="ignore"):
            relative = floats(error / floats(figure.scale))
        if (is_open := (misses := relative > self.tolerance)).any():
            floor = _OVER_THE_LEAST * floats(figure.least_error)
            is_open = misses & (error > np.maximum(floor, self._book.rounding * np.abs(value)))
        return _Found(value, error, relative, is_open, is_open & (kind == "series"))

    @property
    def error(self) -> float:
        """Of the least precise figure, relative to its scale."""
        return max(map(self._worst, self._found), default=self.open_error)

    def _worst(self, name: str) -> float:
        return float(np.fmax.reduce(self._found[name].relative, None, initial=0))

    def answer(self) -> Answer:
        """With a warning if any figure still misses the tolerance."""
        values = {name: found.value for name, found in self._found.items()}
        errors = {name: found.error for name, found in self._found.items()}
        answer = Answer(values, errors, self._method, self._book)
        if (error := self.error) > self.tolerance:
            answer.warnings.append(
                f"The tolerance of {self.tolerance:g} was out of reach: the least precise figure "
                f"is good to {error:.1g} of its size. Each error allows for that."
            )
        return answer


class Passes:
    """One method at rising resolutions. It can be left for another, and taken up again.

    Its error is taken to fall as a power of the terms: the `order` that the last two passes show.
    """

    def __init__(self, book_at: Callable[[int], Book], best: Best, kind: Kind = "list") -> None:
        self._book_at, self._best, self._kind = book_at, best, kind
        self.terms, self._most, self._error, self._order = 0, LEAST_TERMS, np.inf, 1.0
        self.is_first_order, self._boldest = False, _CAUTIOUS
        self.refusal: OutOfReach | None = None

    def refine(self, within: float = np.inf) -> None:
        """Until no figure is open, or it would need more terms than `within`, or cannot help."""
        while terms := self._next_terms(within):
            try:
                self._take(terms)
            except OutOfReach as refusal:
                self.refusal, self._most = refusal, 0

    def _next_terms(self, within: float) -> int | None:
        """A method that lags another goes on only if, at its most, it would halve the error and
        leave less than `_PLATEAU`. A grid's largest pass waits for the others' quick turns."""
        if not self.terms:
            error = self._best.open_error if self._kind == "grid" else self._best.error
            return LEAST_TERMS if self._most and error > self._best.tolerance else None
        if not (self._best.open_error and self._error and 2 * self.terms <= self._most):
            return None
        growth = (_TO_SPARE * self._error / self._best.tolerance) ** (1 / self._order)
        at_most = self._error * (self.terms / self._most) ** self._order
        best = self._best.open_error
        lags = self._error > best and at_most > min(best / 2, _PLATEAU)
        if lags or self.terms * growth > within:
            return None
        growth = np.clip(growth, 2 if self.is_first_order else _CAUTIOUS, self._boldest)
        terms = min(self.terms << int(np.ceil(np.log2(growth))), self._most)
        return None if terms == self._most and within < np.inf and self._kind == "grid" else terms

    def _take(self, terms: int) -> None:
        """One pass. Its error sets the order, how far the next may go, and whether there is one."""
        book = self._book_at(terms)
        error, before = self._best.improved_by(book, self._kind), self._error
        if not error:
            self.terms, self._error = terms, 0.0
            return
        self.is_first_order = book.is_first_order
        self._order = _BEST_ORDER_AMONG_ATOMS if self.is_first_order else _BEST_ORDER
        self._boldest = _FIRST_GROWTH if self.is_first_order else _CAUTIOUS
        if self.terms and before < np.inf:
            self._boldest = _MOST_GROWTH if 2 * error < before else _CAUTIOUS
            shown = np.log(before / error) / np.log(terms / self.terms)
            self._order = float(np.clip(shown, 1, self._order))
        is_long = terms >= _LONG_SERIES and not self.is_first_order
        has_stalled = error > _STALLED * before and (
            self._kind == "grid" or error < _NEAR_ROUNDING or is_long
        )
        has_stalled |= before < _PLATEAU and abs(error - before) < _UNMOVED * before
        self.terms, self._error, self._most = terms, error, 0 if has_stalled else book.most_terms

    def finish(self) -> None:
        """Raises `OutOfReach` if it was refused while a simulation would still do better."""
        self.refine()
        if self.refusal and self._best.error > _WORSE_THAN_SIMULATION:
            raise self.refusal

    def concluded(self) -> Answer:
        """The answer, once it has `finish`ed."""
        self.finish()
        return self._best.answer()
