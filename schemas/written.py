"""The book of a quote, which may be kept from one request to the next."""

from dataclasses import replace

from engine.aggregation.numerics import Numerics
from engine.caching import cached_property
from engine.capital.criteria import Criterion
from engine.capital.standing import Standing
from engine.errors import located
from schemas.portfolio import Portfolio, Resolved

_FEW_LINES = 16
"""A book of no more lines is evaluated together with its candidates: its own marginals cost less
than a second evaluation would."""


class WrittenBook:
    """A valid portfolio, and what has been worked out from it for one criterion and numerics.

    Each part is set only once it is whole, so a request that is stopped leaves none half made.
    """

    def __init__(self, portfolio: Portfolio) -> None:
        self.portfolio = portfolio
        self._standing: Standing | None = None

    @cached_property
    def resolved(self) -> Resolved:
        """A `ModelError` is located from the request."""
        with located("portfolio"):
            return self.portfolio.resolved()

    @property
    def is_evaluated(self) -> bool:
        return self._standing is not None

    def standing(self, criterion: Criterion, numerics: Numerics) -> Standing | None:
        """None for a small book, and under treaties, where a candidate shares in the recoveries."""
        if len(self.portfolio.lines) <= _FEW_LINES or self.portfolio.treaties:
            return None
        if self._standing is None:
            with located("portfolio"):
                book = replace(self.resolved.tied())  # a copy, whose working is not kept
            self._standing = Standing.of(book, criterion, numerics)
        return self._standing
