"""Figures in the wrong unit: percentages for fractions, loss ratios for amounts, 0 for no limit."""

from collections.abc import Callable, Iterator
from functools import partial
from math import isfinite

from schemas.distributions import Distribution
from schemas.line import Line
from schemas.slips.parts import Parts
from schemas.treaties import Treaty

_HIGHEST_RATIO = 5.0
"""Nobody plans on a ratio to premium above 500%, and few on one below 5%."""
_HIGHEST_PERCENTAGE = 100 * _HIGHEST_RATIO

# How many times smaller than the mean loss annual terms must be before they are doubted. These are
# judgments: the less a term looks like a loss ratio, the more absurd it must be as an amount.
_LAYER_OF_RATIOS = 5
_LAYER_OF_PERCENTAGES = 20
_LONE_TERM = 50


def percentages(parts: Parts) -> Iterator[str]:
    """A ratio of 65, where 0.65 was meant."""
    for book, line in parts.lines():
        if line.loss_ratio is not None and (found := _high_loss_ratio(line.loss_ratio)):
            what, ratio = found
            yield f"{book.title(line)} has a `loss_ratio` whose {what} {_as_percentage(ratio)}"
    for title, treaty in parts.treaties():
        for field, ratio in _high_rates(treaty):
            yield f"{title} has a figure in `{field}` that {_as_percentage(ratio)}"


def _as_percentage(ratio: float) -> str:
    return (
        f"is {ratio:.6g}, which means {100 * ratio:,.6g}%. Loss ratios and rates are fractions: "
        f"for {ratio:.6g}% send {ratio / 100:.6g}."
    )


def _high_loss_ratio(ratio: Distribution) -> tuple[str, float] | None:
    what, centre = "mean", getattr(ratio, "mean", None)
    if centre is None:
        resolved = ratio.resolve()
        if not isfinite(centre := float(resolved.moments.mean)):
            what, centre = "median", float(resolved.quantile(0.5))
    if centre > _HIGHEST_RATIO:
        return what, centre
    for field, unit in (("std_dev", 1.0), ("cv", centre)):
        if (spread := getattr(ratio, field, None) or 0.0) * unit > _HIGHEST_RATIO:
            return f"`{field}`", spread
    return None


def _high_rates(treaty: Treaty) -> Iterator[tuple[str, float]]:
    if (rate := treaty.premium_rate or 0.0) > 1:
        yield "premium_rate", rate
    corridor, scale = treaty.loss_corridor, treaty.sliding_scale
    for field, ratios in (
        ("reinstatements", treaty.reinstatements or ()),
        ("loss_corridor", (corridor.from_loss_ratio, corridor.to_loss_ratio) if corridor else ()),
        ("sliding_scale", scale.loss_ratios if scale else ()),
    ):
        # The least one decides, since a far upper end is a way to say that there is none.
        if (
            _HIGHEST_RATIO
            < (least := min(filter(None, ratios), default=0.0))
            <= _HIGHEST_PERCENTAGE
        ):
            yield field, least


def zero_limits(parts: Parts) -> Iterator[str]:
    """A limit of 0, which in many exposure files means that there is none."""
    for book, line in parts.lines():
        if line.limit == 0 or line.aggregate_limit == 0:
            yield _pays_nothing(book.title(line), line)
    for title, treaty in parts.treaties():
        if treaty.limit == 0 or treaty.aggregate_limit == 0:
            yield _pays_nothing(title, treaty)


def _pays_nothing(title: str, cover: Line | Treaty) -> str:
    field = "a `limit`" if cover.limit == 0 else "an `aggregate_limit`"
    return f"{title} has {field} of 0, so it pays nothing. For no limit, leave it out or blank."


def terms_as_loss_ratios(parts: Parts) -> Iterator[str]:
    """A stop loss of 30% in excess of 80%, sent as amounts of 0.3 and 0.8, or of 30 and 80."""
    for book, line in parts.lines():
        if line.has_annual_terms:
            terms = _terms(line, "aggregate_deductible", "aggregate_limit")
            if doubted := _as_ratios(terms, partial(book.size, line), lone_percentage=False):
                yield _to_amounts(book.title(line), doubted, line.premium)
    for title, treaty in parts.treaties():
        if treaty.basis == "aggregate":
            terms = _terms(treaty, "attachment", "limit")
            terms = terms or _terms(treaty, "aggregate_deductible", "aggregate_limit")
            if doubted := _as_ratios(
                terms, partial(parts.subject_size, treaty), lone_percentage=True
            ):
                yield _to_amounts(title, doubted, parts.subject_premium(treaty))


def _terms(cover: Line | Treaty, *fields: str) -> dict[str, float]:
    return {field: amount for field in fields if (amount := getattr(cover, field))}


def _as_ratios(
    terms: dict[str, float], size_of_business: Callable[[], float], lone_percentage: bool
) -> dict[str, tuple[float, float]]:
    """Those terms that make sense only as ratios: each as sent, and as the fraction meant.

    A treaty that attaches at 80 on a book of millions is a slip, but a policy may well have a
    deductible of 80: `lone_percentage` says whether to doubt such a term with no limit above it.
    """
    if not terms or min(terms.values()) > _HIGHEST_PERCENTAGE:
        return {}
    size, largest, top = size_of_business(), max(terms.values()), sum(terms.values())
    is_capped = any(field.endswith("limit") for field in terms)
    if is_capped and largest <= _HIGHEST_RATIO and top * _LAYER_OF_RATIOS <= size:
        return {field: (term, term) for field, term in terms.items()}
    gap = _LAYER_OF_PERCENTAGES if is_capped else _LONE_TERM
    in_percent = _HIGHEST_RATIO < largest <= _HIGHEST_PERCENTAGE
    if in_percent and (is_capped or lone_percentage) and top * gap <= size:
        return {field: (term, term / 100) for field, term in terms.items()}
    lone = min(_HIGHEST_RATIO, size / _LONE_TERM)
    return {field: (term, term) for field, term in terms.items() if term <= lone}


def _to_amounts(title: str, doubted: dict[str, tuple[float, float]], premium: float | None) -> str:
    sent = " and ".join(f"`{field}` {term:g}" for field, (term, _) in doubted.items())
    remedy = "multiply each by the premium"
    if premium:
        amounts = " and ".join(f"{ratio * premium:,.10g}" for _, ratio in doubted.values())
        remedy = f"on a premium of {premium:,.10g}, send {amounts}"
    return (
        f"{title} has {sent}, far below the mean loss covered. Terms are amounts of "
        f"money. If a loss ratio was meant, {remedy}."
    )
