"""/risk-load: the cost of committing a unit of capital for a term."""

from typing import Annotated

from pydantic import Field

from engine.arrays import floats
from engine.capital.pricing import cost_of_commitment
from engine.workers import Workers
from schemas.base import Fraction, Request, Response, Route, Schema, Workload, between
from schemas.pricing import Rate


class TermResult(Schema):
    """The price of cover for one term, per unit of claim."""

    term: float
    """In years."""
    pv_with_claim: float
    """The expected present value of the interest earned until a claim."""
    pv_without_claim: float
    """The expected present value of the interest and of the capital returned with no claim."""
    premium: float
    """What makes those up to the unit of capital."""
    risk_load: float
    """The premium less the expected loss."""


class RiskLoadResponse(Response):
    """The cost of insurance by term."""

    results: list[TermResult]
    """One for each term."""


class RiskLoadRequest(Request):
    """One claim of 1 may fall at any time in the term, and 1 of capital is held until then."""

    claim_probability: Fraction
    """The probability that the claim occurs."""
    terms: Annotated[
        list[Annotated[float, between(0, 1000)]], Field(min_length=1, max_length=10_000)
    ]
    """The terms to price, in years."""
    risk_free_force: Rate
    """The force of interest that the capital earns."""
    target_force: Rate
    """The force of interest that its owners require."""

    def workload(self) -> Workload:
        return Workload()

    def answer(self, workers: Workers) -> RiskLoadResponse:
        cost = cost_of_commitment(
            self.claim_probability, floats(self.terms), self.risk_free_force, self.target_force
        )
        return RiskLoadResponse(
            results=[
                TermResult(term=term, **dict(zip(cost._fields, row, strict=True)))
                for term, *row in zip(self.terms, *cost, strict=True)
            ]
        )


ROUTE = Route(
    "/risk-load",
    "The cost of holding capital against one claim, by term",
    RiskLoadRequest,
    RiskLoadResponse,
    {
        "claim_probability": 0.1,
        "terms": [1, 2, 3, 4, 5, 6],
        "risk_free_force": 0.06,
        "target_force": 0.1,
    },
)
