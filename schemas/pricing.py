"""The terms on which capital is priced, on the wire."""

from typing import Annotated

from engine.capital import pricing
from schemas.base import Input, between

Rate = Annotated[float, between(-0.5, 1)]


class Pricing(Input):
    """What capital earns while it is held, and what its owners want."""

    risk_free_rate: Rate
    """The annual return on the capital while it is held, as a fraction."""
    target_return: Rate
    """The annual return that investors require, as a fraction."""
    expense_ratio: Annotated[float, between(0, 0.999)] = 0.0
    """Expenses as a share of premium."""

    def resolve(self) -> pricing.Pricing:
        return pricing.Pricing(self.risk_free_rate, self.target_return, self.expense_ratio)
