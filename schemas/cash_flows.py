"""The timing and value of premiums and losses."""

from collections.abc import Sequence
from itertools import chain
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    WithJsonSchema,
)

from engine.aggregation.portfolio import Portfolio
from engine.arrays import Floats
from engine.errors import ModelError
from engine.reinsurance import cash_flow, subject
from schemas.arrays import Numbers, Weights
from schemas.base import Fraction, Input, NonNegative
from schemas.line import Line

MOST_YEARS = 200

_NUMBERS: TypeAdapter[Floats] = TypeAdapter(Numbers)


def _table(rows: Any) -> Floats:
    if not isinstance(rows, list) or set(map(type, rows)) != {list}:
        raise ValueError("Send a list of scenarios, each a list with one amount for each year.")
    years = len(rows[0])
    if set(map(len, rows)) != {years}:
        odd = next(k for k, row in enumerate(rows) if len(row) != years)
        raise ValueError(
            f"The paths are ragged: scenario {odd} has {len(rows[odd])} years and scenario 0 has "
            f"{years}. Fill the short ones with zeros."
        )
    if not 1 <= years <= MOST_YEARS:
        raise ValueError(f"Send 1 to {MOST_YEARS} years in each scenario: a row is one scenario.")
    try:
        return _NUMBERS.validate_python(list(chain.from_iterable(rows))).reshape(-1, years)
    except ValidationError as error:
        reason = error.errors()[0]["ctx"]["error"]
        raise ValueError(f"{reason} Items are counted along the rows, {years} to a row.") from None


def _sums_to_one(shares: tuple[float, ...]) -> tuple[float, ...]:
    if abs(sum(shares) - 1) > 1e-6:
        raise ValueError(f"The pattern sums to {sum(shares):.9g}. Send shares that sum to 1.")
    return tuple(share / sum(shares) for share in shares)


Table = Annotated[
    Floats,
    PlainValidator(_table),
    PlainSerializer(lambda table: table.tolist(), when_used="json"),
    WithJsonSchema({"type": "array", "items": {"type": "array", "items": {"type": "number"}}}),
]
Pattern = Annotated[
    tuple[NonNegative, ...],
    Field(min_length=1, max_length=MOST_YEARS),
    AfterValidator(_sums_to_one),
]
Rate = Annotated[float, Field(strict=True, ge=-0.5, le=1)]


class CashFlow(Input):
    """Year t's premium arrives at time t - 1, and its loss leaves at time t."""

    premium_pattern: Pattern = (1.0,)
    """The share of the premium that comes in each year."""
    payment_pattern: Pattern = (1.0,)
    """The share of the loss paid in each year, for lines with no timing of their own."""
    expense_ratio: Fraction = 0.0
    """The insurer's expenses, as a share of gross premium."""
    tax_rate: Annotated[float, Field(strict=True, ge=0, lt=1)] = 0.0
    """The tax on each party's profit; a loss earns a credit at the same rate."""
    investment_return: Rate = 0.0
    """The yearly return on capital held."""
    discount_rate: Rate = 0.0
    """The yearly rate at which flows are discounted."""
    capital_multiple: Annotated[float, Field(strict=True, ge=0, le=1e6)] = 0.0
    """Capital held for each unit of the party's expected unpaid loss."""

    def resolve(self) -> cash_flow.CashFlow:
        return cash_flow.CashFlow(**self.model_dump(exclude={"premium_pattern", "payment_pattern"}))

    def schedule(self, lines: Sequence[Line], resolved: Portfolio) -> subject.Schedule:
        """A line's own `lag` or `payment_pattern` comes before the pattern here."""
        patterns = [
            self.payment_pattern
            if sent.lag is None and sent.payment_pattern is None
            else line.payment_pattern
            for sent, line in zip(lines, resolved.lines, strict=True)
        ]
        premiums = [line.copies * (line.premium or 0.0) for line in lines]
        return subject.Schedule.of(premiums, self.premium_pattern, patterns)


class Paths(Input):
    """Scenario-by-year tables from your own model. The shorter table is filled with zeros."""

    premium: Table
    """A row for each scenario, with the gross premium of each year."""
    loss: Table
    """A row for each scenario, with the gross loss paid in each year."""
    weights: Weights | None = None
    """The relative probability of each scenario; equal by default."""

    def resolve(self, flow: CashFlow) -> subject.Paths:
        """A pattern spreads a table of one column over the years."""
        for field, rows in (("premium", self.premium), ("weights", self.weights)):
            if rows is not None and len(rows) != len(self.loss):
                raise ModelError(
                    f"The paths are ragged: `loss` has {len(self.loss)} scenarios and `{field}` "
                    f"has {len(rows)}. Send the same scenarios in each.",
                    *("paths", field),
                )
        premiums = _spread(self.premium, flow.premium_pattern, "premium_pattern")
        losses = _spread(self.loss, flow.payment_pattern, "payment_pattern")
        years = max(len(premiums), len(losses))
        return subject.Paths(subject.padded(premiums, years), subject.padded(losses, years))


def _spread(table: Floats, pattern: tuple[float, ...], field: str) -> Floats:
    if len(pattern) == 1:
        return np.ascontiguousarray(table.T)
    if table.shape[1] > 1:
        raise ModelError(
            f"These paths already say what falls in each year. Remove `{field}`, or send one "
            "total for each scenario.",
            *("cash_flow", field),
        )
    return np.outer(pattern, table)
