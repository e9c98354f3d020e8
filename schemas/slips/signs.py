"""Losses sent as negative results, as a ledger shows them."""

from collections.abc import Iterator

import numpy as np

from engine.arrays import Floats
from schemas import distributions
from schemas.line import Line
from schemas.slips.parts import Book, Parts

_REMEDY = "Losses are positive here, so these count as gains. If they are losses, change the sign."
_STRAY_PROBABILITY = 0.05
"""A distribution with no upper end is all negative if no more than this of it lies above 0."""
_HEDGING = -0.5
"""A column with a correlation below this with the losses beside it is taken for a recovery."""
_MOST_WEIGHED = 20
"""Each negative column is set against every positive one, so only the first few are."""
_LOSSES = ("scenarios", "occurrences", "severity", "loss", "loss_ratio")
_NEVER_NEGATIVE = {
    distributions.Lognormal,
    distributions.Gamma,
    distributions.Exponential,
    distributions.MixedExponential,
    distributions.Pareto,
    distributions.SinglePareto,
    distributions.Weibull,
    distributions.Mbbefd,
}
"""These are not resolved a second time, which a book of 200,000 lines would feel."""


def negative_losses(parts: Parts) -> Iterator[str]:
    """A whole book of them, or one line that cannot be a hedge or an income."""
    if parts.paths is not None and _all_negative(parts.paths.loss):
        yield f"Every `loss` of the paths is negative or 0. {_REMEDY}"
    if parts.sent("outcome") == "wealth":
        return
    options = parts.sent("options") or ()
    columns = [each.quantiles.values if each.quantiles else each.values for each in options]
    columns = [column for column in columns if column is not None]
    if any(map(_all_negative, columns)) and all(column.max() <= 0 for column in columns):
        yield (
            "The options' `values` are all negative or 0, and under the outcome 'loss' they count "
            "as gains. If they are results, send the outcome 'wealth'; or make the losses positive."
        )
    for book in parts.books:
        negative = [line for line in book.particular_lines if _is_negative(line)]
        is_whole = len(negative) == len(book.lines)
        for line in negative[:_MOST_WEIGHED]:
            if is_whole or not _may_offset(book, line):
                field = next(name for name in _LOSSES if getattr(line, name) is not None)
                yield f"{book.title(line)} has only negative losses in `{field}`. " + (
                    "Such claims pay nothing. Send them as positive amounts."
                    if line.severity
                    else _REMEDY
                )


def _all_negative(values: Floats) -> bool:
    return bool(values.max() <= 0 and values.min() < 0)


def _is_negative(line: Line) -> bool:
    if line.scenarios is not None:
        return _all_negative(line.scenarios)
    if line.occurrences is not None:
        return _all_negative(line.occurrences.losses)
    sent = line.severity or line.loss or line.loss_ratio
    if sent is None or type(sent) in _NEVER_NEGATIVE:
        return False
    match sent:
        case distributions.Discrete(values=values) | distributions.PiecewiseLinear(values=values):
            return _all_negative(values)
        case distributions.Normal(mean=least) | distributions.GeneralizedPareto(location=least):
            if least >= 0:
                return False
    resolved = sent.resolve()
    return resolved.support[0] < 0 and float(resolved.sf(0.0)) <= _STRAY_PROBABILITY


def _may_offset(book: Book, line: Line) -> bool:
    """Whether a negative line among positive ones may be a recovery, or an income."""
    if line.scenarios is None:
        is_tied = bool(book.portfolio.copulas)
        return line.severity is None and (is_tied or isinstance(line.loss, distributions.Normal))
    if np.ptp(line.scenarios) == 0:
        return True
    losses = [n.scenarios for n in book.lines if n.scenarios is not None and n.scenarios.max() > 0]
    own = _standardised(line.scenarios)
    return bool(losses) and any(
        np.ptp(column) > 0 and own @ _standardised(column) < _HEDGING
        for column in (np.sum(losses, axis=0), *losses)
    )


def _standardised(values: Floats) -> Floats:
    """Centred and of length 1, so that the product of two is their correlation."""
    centred = (values - values.mean()) / np.ptp(values)
    return np.asarray(centred / np.linalg.norm(centred))
