"""The assumptions behind a report, so that it can be read without its request."""

from collections.abc import Iterator

from pydantic import BaseModel

from schemas.base import Request
from schemas.portfolio import Portfolio
from service.reports.styles import SENT
from service.reports.text import counted, joined, visible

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
    for name, heading in _TERMS.items():
        if terms := getattr(request, name, None):
            found[heading] = _settings(terms)
    found["Terms"] = ", ".join(f"{_words(n)} {SENT(v)}" for n, v in request if type(v) is float)
    return {heading: visible(text) for heading, text in found.items() if text}


def _ties(portfolio: Portfolio) -> Iterator[str]:
    if sum(line.scenarios is not None for line in portfolio.lines) > 1:
        yield "the joint scenarios given"
    if portfolio.copula:
        yield f"a copula ({_settings(portfolio.copula)})"
    if portfolio.mixing:
        yield f"a mixing factor ({_settings(portfolio.mixing)})"
    for name, factor in portfolio.groups.items():
        yield f"the covariance group '{name}' ({_settings(factor)})"


def _settings(terms: BaseModel) -> str:
    """The fields that were sent, in the schema's order."""
    sent = ((name, value) for name, value in terms if name in terms.model_fields_set)
    return ", ".join(f"{_words(name)} {_value(value)}" for name, value in sent if value is not None)


def _value(value: object) -> str:
    match value:
        case BaseModel():
            return f"({_settings(value)})"
        case str():
            return value
        case int() | float():
            return str(SENT(value))
        case [[*_], *_] | dict():
            return "by line"
        case [*items] if len(items) <= _LONGEST_LIST:
            return f"[{'; '.join(map(_value, items))}]"
    return "as sent"


def _words(name: str) -> str:
    return name.replace("_", " ")
