"""Probabilities that point at the wrong end of a distribution, or past the end of a table."""

from collections.abc import Iterator

import numpy as np

from engine.arrays import Floats
from schemas.criteria import Criterion, Epd, Ruin, Tvar, Var
from schemas.slips.parts import Parts

_LOW_TAIL = 0.1
"""Whoever asks only for quantiles as low as this has most likely sent chances of exceedance."""
_ROUNDING = 1e-9
"""So that 1 - 0.995 is within the reach of 200 rows."""


def _criteria(parts: Parts) -> list[Criterion]:
    return [*(parts.sent("criteria") or ()), *filter(None, [parts.sent("criterion")])]


def _standards(parts: Parts) -> list[tuple[str, float]]:
    """The strictest and the loosest of `standards`, and the `target`."""
    standards, target = parts.sent("standards") or (), parts.sent("target")
    ends = sorted({min(standards), max(standards)}) if standards else []
    return [("standards", end) for end in ends] + ([("target", target)] if target else [])


def levels_at_the_wrong_end(parts: Parts) -> Iterator[str]:
    """A level of 0.01 for the worst 1%, or a deficit of 0.99 for a safety of 99%."""
    deficits = _standards(parts) if parts.sent("measure") == "epd" else []
    deficits.append(("epd_threshold", parts.sent("epd_threshold") or 0.0))
    for criterion in _criteria(parts):
        if isinstance(criterion, Epd):
            deficits.append(("threshold", criterion.threshold))
        elif isinstance(criterion, Var | Tvar) and (level := criterion.level) < 0.5:
            yield (
                f"The `level` {level:g} of '{criterion.measure}' lies among the best years, not "
                f"the worst. For the worst {100 * level:g}%, send {1 - level:.12g}."
            )
    for field, deficit in deficits:
        if deficit > 0.5:
            yield (
                f"`{field}` {deficit:g} lets {100 * deficit:g}% of the expected loss go unpaid. "
                f"If that was meant as a confidence level, send {1 - deficit:.6g}."
            )
    probabilities = parts.sent("probabilities")
    if probabilities and not _is_of_wealth(parts) and (most := max(probabilities)) <= _LOW_TAIL:
        yield (
            "The `probabilities` all lie among the best years: each is the chance of a loss no "
            f"greater. For the level exceeded with a chance of {most:g}, send {1 - most:.12g}."
        )


def _is_of_wealth(parts: Parts) -> bool:
    """Whether `probabilities` are those of a net present value, whose bad years come first."""
    return parts.sent("programs") is not None


def _worst_row(parts: Parts) -> float | None:
    """The probability of the row with the largest total, if the request has a table.

    A line with copies is no table but a distribution to draw from.
    """
    columns: list[Floats]
    if parts.paths is not None:
        columns, weights = list(parts.paths.loss.T), parts.paths.weights
    elif parts.books:
        book = parts.books[0]
        lines = book.particular_lines
        columns = [n.scenarios for n in lines if n.scenarios is not None and n.copies == 1]
        weights, periods = book.portfolio.scenario_weights, book.portfolio.periods or 1
        if not columns and periods > 1 and any(line.occurrences for line in lines):
            return 1 / periods
    else:
        return None
    if not columns or (count := len(columns[0])) == 1:
        return None
    if weights is None:
        return 1 / count
    totals = np.where(weights > 0, np.sum(columns, axis=0), -np.inf)
    return float(weights[totals == totals.max()].min() / weights.sum())


def _tails(parts: Parts) -> Iterator[tuple[str, float, float]]:
    """Each field that names a tail, its value, and the tail's probability."""
    for criterion in _criteria(parts):
        if isinstance(criterion, Var | Tvar):
            yield "level", criterion.level, 1 - criterion.level
        elif isinstance(criterion, Ruin):
            yield "threshold", criterion.threshold, criterion.threshold
    if parts.sent("measure") != "epd":
        yield from ((field, tail, tail) for field, tail in _standards(parts))
    if probabilities := parts.sent("probabilities"):
        if _is_of_wealth(parts):
            yield "probabilities", min(probabilities), min(probabilities)
        else:
            yield "probabilities", max(probabilities), 1 - max(probabilities)


def levels_beyond_the_rows(parts: Parts) -> Iterator[str]:
    """One year in 200, asked of twenty years."""
    tails = list(dict.fromkeys(_tails(parts)))
    if not tails or (worst := _worst_row(parts)) is None:
        return
    beyond = "Its loss is taken as the largest possible"
    lines = parts.books[0].particular_lines if parts.books else []
    if any(line.occurrences and not line.has_certain_years for line in lines):
        beyond = "Rarer losses come only from the deviations of the same occurrences"
    for field, value, tail in tails:
        if tail < worst * (1 - _ROUNDING):
            yield (
                f"`{field}` {value:.12g} asks about 1 year in {1 / tail:,.6g}, but the worst of "
                f"the scenarios is 1 year in {1 / worst:,.6g}. {beyond}, which may understate the "
                "tail. Send more rows, a fitted distribution, or a less remote level."
            )
