"""A line in `warnings` for each figure that does not exist.

Every null in an answer is found, so a new field cannot be missed. Three kinds need no line: a
field that is null by default, since it comes only when asked for; an error, which is null beside
an exact figure or a null one; and a field whose reason below is None. Any other gets its reason,
or failing that its description, unless the route's own warnings already name it.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import chain, product
from typing import Any, NamedTuple

from pydantic import BaseModel

from schemas.base import Input, Request, Response


class _Null(NamedTuple):
    """An object with a null in one field, and the exchange that it is part of."""

    holder: Any
    request: Any
    response: Any


_Reason = str | None | Callable[[_Null], str | None]

_INFINITE = "a mean, variance or higher moment of the loss is infinite"
_ZERO_MEAN = "the mean is zero, and there is no ratio to zero"


def _of_ratio(null: _Null) -> str:
    return _ZERO_MEAN if null.response.mean == 0 else _INFINITE


def _of_severity(null: _Null) -> str | None:
    if null.holder.count_mean is None:
        return None
    return _INFINITE if null.holder.count_mean else "a line has no claims above its deductible"


def _of_count_correlation(null: _Null) -> str | None:
    counted = [k for k, line in enumerate(null.holder.lines) if line.count_mean is not None]
    if any(null.holder.count_correlation[i][j] is None for i, j in product(counted, counted)):
        return "a count does not vary, or a copula or shared events tie the lines' losses"
    return None


def _of_premium_to_surplus(null: _Null) -> str | None:
    has_premium = any(line.premium for line in null.request.portfolio.lines)
    is_positive = (null.holder.capital or 0) > 0
    return "there is no positive capital" if has_premium and not is_positive else None


def _of_return(null: _Null) -> str | None:
    if null.holder.accept is None:
        return None
    return "investors put up nothing for a candidate with no capital, or whose margin covers it"


def _of_tests(null: _Null) -> str | None:
    rows = enumerate(null.holder.tests)
    untested = any(cell is None and i != j for i, row in rows for j, cell in enumerate(row))
    return "only options given as `values` can be resampled" if untested else None


def _of_equivalent(null: _Null) -> str | None:
    if not null.holder.reinsurer:
        return None
    return "no one risk load makes a program equivalent to all the others"


def _each(fields: str, reason: _Reason) -> dict[str, _Reason]:
    return dict.fromkeys(fields.split(), reason)


_REASONS: dict[str, _Reason] = {
    **_each("count_mean count_std_dev accept preferred order crossings risk_loads", None),
    "gumbel_theta": None,  # always null on the diagonal; the route explains any other
    **_each("mean std_dev expected_loss loss_std_dev capital tvar covariance", _INFINITE),
    **_each("limited_mean limited_std_dev excess_mean excess_std_dev", _INFINITE),
    **_each("aep_tvar oep_tvar", _INFINITE),
    **_each("limited_ratio excess_ratio", _of_ratio),
    **_each("severity_mean severity_std_dev", _of_severity),
    **_each("epd_ratio assets", "a deficit ratio needs a finite, positive expected loss"),
    **_each(
        "expected_loss_ratio discounted_loss_ratio",
        "a loss ratio needs a finite mean, and a positive premium wherever there is a loss",
    ),
    **_each("low high", "a range of risk loads has no end on that side"),
    "cv": lambda null: _ZERO_MEAN if null.holder.mean == 0 else _INFINITE,
    "skewness": lambda null: "the loss does not vary" if null.holder.std_dev == 0 else _INFINITE,
    "correlation": "a line does not vary, or has an infinite variance",
    "count_correlation": _of_count_correlation,
    "premium_to_surplus": _of_premium_to_surplus,
    "allocated": "a method has no meaning for this book, as its `reason` says",
    "return_on_capital": _of_return,
    "shift": "no sure gain can be shown to be enough, or no sure loss would end the order",
    "tests": _of_tests,
    "equivalent": _of_equivalent,
    "gumbel_theta_interval": "the interval of tau reaches 1, so this one has no upper end",
}


def explained_nulls(request: Request, response: Response) -> list[str]:
    """Why figures of this answer are null: a line for each reason, which names its fields."""
    said = " ".join(warning for warning in response.warnings if "null" in warning)
    fields_by_reason: dict[str, dict[str, None]] = {}
    for path, holders in _nulls([response]):
        if any(f"`{step}`" in said for step in path):
            continue
        field = path[-1]
        rule = _REASONS[field] if field in _REASONS else _by_description(holders[0], field)
        for holder in holders:
            if reason := rule(_Null(holder, request, response)) if callable(rule) else rule:
                fields_by_reason.setdefault(reason, {})[f"`{field}`"] = None
    return [
        f"{', '.join(fields)} {'is' if len(fields) == 1 else 'are'} null: {reason}."
        for reason, fields in fields_by_reason.items()
    ]


def _by_description(holder: BaseModel, field: str) -> str:
    description = type(holder).model_fields[field].description or ""
    return f"it does not exist here ({description.removesuffix('.')})"


def _nulls(alike: Sequence[BaseModel], *above: str) -> Iterator[tuple[list[str], list[BaseModel]]]:
    """The path of each field with a null, in or below these objects of one class, and its holders.

    A field is taken for all the objects at once, since an answer can have 200,000 lines.
    """
    fields = [each.__dict__ for each in alike]
    for field, is_required in _figures(type(alike[0])):
        values = [value for each in fields if (value := each[field]) is not None]
        if is_required and len(values) < len(alike):
            yield [*above, field], [each for each in alike if each.__dict__[field] is None]
        if not values or type(values[0]) in (float, str):
            continue
        while values and isinstance(values[0], list | tuple):
            cells = list(chain.from_iterable(values))
            values = [cell for cell in cells if cell is not None]
            if len(values) < len(cells):
                yield [*above, field], [each for each in alike if each.__dict__[field] is not None]
        if values and isinstance(values[0], BaseModel) and not isinstance(values[0], Input):
            yield from _nulls(values, *above, field)


@cache
def _figures(kind: type[BaseModel]) -> list[tuple[str, bool]]:
    """Its fields but for the errors and optional scalars, and whether each is always given."""
    return [
        (field, about.is_required())
        for field, about in kind.model_fields.items()
        if field != "error" and not field.endswith("_error")
        if about.is_required() or about.annotation not in (float | None, str | None)
    ]
