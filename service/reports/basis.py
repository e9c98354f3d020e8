"""The assumptions behind a report, so that it can be read without its request."""

from collections.abc import Iterator

from pydantic import BaseModel

from schemas.base import Request
from schemas.portfolio import Portfolio
from service.reports.styles import SENT
from service.reports.text import counted, joined, quoted, visible

_TERMS = {"pricing": "Pricing", "company": "Company", "cash_flow": "Cash flow"}
_LONGEST_LIST = 12


def basis(request: Request) -> dict[str, str]:
    """The book, its dependence, and the terms that were sent, by heading."""
    found = {}
    if portfolio := getattr(request, "portfolio", None):
        found["Book"] = counted(len(portfolio.lines), "line")
        if (contracts := sum(line.copies for line in portfolio.lines)) > len(portfolio.lines):
            found["Book"] += f", {contracts:,} contracts"
        found["Dependence"] = joined(list(_ties(portfolio))) or "none: the lines are independent"
        found["Subtotals"] = "; ".join(_subtotals(portfolio))
        if treaties := portfolio.treaties:
            shown = [f"({_settings(treaty) or 'all ceded'})" for treaty in treaties[:_LONGEST_LIST]]
            more = [f"{len(treaties) - len(shown)} more"] * (len(treaties) > len(shown))
            found["Net of treaties"] = joined(shown + more)
    for name, heading in _TERMS.items():
        if terms := getattr(request, name, None):
            found[heading] = _settings(terms)
    found["Terms"] = ", ".join(f"{_words(n)} {SENT(v)}" for n, v in request if type(v) is float)
    return {heading: visible(text) for heading, text in found.items() if text}


def _ties(portfolio: Portfolio) -> Iterator[str]:
    if sum(line.scenarios is not None for line in portfolio.lines) > 1:
        yield "the joint scenarios given"
    if sum(line.events is not None for line in portfolio.lines) > 1:
        yield "any events that lines share"
    if sum(line.occurrences is not None for line in portfolio.lines) > 1:
        yield "the joint years of occurrences given"
    if portfolio.copula:
        yield f"the copula {_value(portfolio.copula)}"
    if any(subtotal.copula for subtotal in portfolio.subtotals):
        yield "the subtotals' own copulas"
    if portfolio.mixing:
        yield f"the mixing factor {_value(portfolio.mixing)}"
    for name, factor in portfolio.groups.items():
        yield f"the factor {_value(factor)} on the group '{name}'"


def _subtotals(portfolio: Portfolio) -> Iterator[str]:
    for subtotal in portfolio.subtotals[:_LONGEST_LIST]:
        own = f" under the copula {_value(subtotal.copula)}" if subtotal.copula else ""
        yield f"'{subtotal.name}' holds {quoted(*subtotal.lines)}{own}"
    if more := len(portfolio.subtotals[_LONGEST_LIST:]):
        yield f"and {more:,} more"


def _settings(terms: BaseModel) -> str:
    """The fields that were sent, in the schema's order."""
    shown = terms.model_fields_set - {"family"}
    sent = ((name, value) for name, value in terms if name in shown and value is not None)
    return ", ".join(f"{_words(name)} {_value(value)}" for name, value in sent)


def _value(value: object) -> str:
    match value:
        case BaseModel():
            return f"{getattr(value, 'family', '')}({_settings(value)})".removesuffix("()")
        case str():
            return value
        case int() | float():
            return str(SENT(value))
        case [[*_], *_] | dict():
            return "by line"
        case [*items] if len(items) <= _LONGEST_LIST:
            return f"[{', '.join(map(_value, items))}]"
    return "as sent"


def _words(name: str) -> str:
    return name.replace("_", " ")
