"""The insurer of /solvency, on the wire."""

from typing import Annotated

from pydantic import Discriminator, Tag

from engine.aggregation.portfolio import Portfolio
from engine.arrays import Floats, floats
from engine.capital import solvency
from engine.dependence.base import listed
from engine.errors import ModelError, located
from schemas.base import Fraction, Input, Name, NonNegative, Number, between
from schemas.copula import refuse_unknown

_BY_SHAPE = Discriminator(lambda sent: "object" if isinstance(sent, dict | Input) else "number")
Rates = Annotated[
    Annotated[Fraction, Tag("number")] | Annotated[dict[Name, Fraction], Tag("object")], _BY_SHAPE
]


class FactorCharge(Input):
    """A minimum that is a sum of charges on the closing balance sheet."""

    outstanding_claims: Rates = 0.0
    """The rate on losses incurred and unpaid: one for all lines, or one for each by name."""
    premium_liabilities: Rates = 0.0
    """The rate on the expected loss of unearned premium: one, or one for each line with premium."""
    assets: Annotated[float, between(0, 0.99)] = 0.0
    """The rate on assets: closing capital plus those two liabilities."""
    largest_event: NonNegative = 0.0
    """The most that one event can cost after reinsurance; it is added in full."""

    def resolve(self, portfolio: Portfolio) -> solvency.Minimum:
        unearned = [line.name for line in portfolio.lines if line.premium is not None]
        with located("outstanding_claims"):
            outstanding = _by_line(self.outstanding_claims, portfolio, list(portfolio.position))
        with located("premium_liabilities"):
            premium = _by_line(self.premium_liabilities, portfolio, unearned)
        return solvency.Minimum(self.largest_event, outstanding, premium, self.assets)


def _by_line(rates: float | dict[str, float], book: Portfolio, needed: list[str]) -> Floats | float:
    if not isinstance(rates, dict):
        return rates
    refuse_unknown(list(rates), tuple(book.position))
    if missing := [name for name in needed if name not in rates]:
        raise ModelError(f"No rate is given for {listed(missing)}. Give one, even if it is 0.")
    return floats([rates.get(name, 0.0) for name in book.position])


class Company(Input):
    """The insurer that writes the book, for one year."""

    opening_capital: Number
    """Capital at the start of the year."""
    minimum_capital: Annotated[
        Annotated[NonNegative, Tag("number")] | Annotated[FactorCharge, Tag("object")], _BY_SHAPE
    ]
    """The company fails if it closes below this: an amount, or charges by factor."""
    expense_ratio: Fraction = 0.0
    """Expenses as a share of written premium."""
    earned_share: Fraction = 1.0
    """For a line with a premium, the share of loss that counts as it falls; the rest, its mean."""
    investment_return: Annotated[float, between(-0.99, 1)] = 0.0
    """The sure return on opening capital and on half the year's net cash flow."""

    def resolve(self, portfolio: Portfolio) -> solvency.Company:
        sent = self.minimum_capital
        with located("minimum_capital"):
            minimum = (
                sent.resolve(portfolio)
                if isinstance(sent, FactorCharge)
                else solvency.Minimum(sent)
            )
        terms = self.expense_ratio, self.earned_share, self.investment_return
        return solvency.Company(portfolio, self.opening_capital, minimum, *terms)
