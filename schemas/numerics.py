"""How hard to work, on the wire, and what a response says of how it was worked."""

from typing import Annotated, Any, Literal

from pydantic import Field

from engine.aggregation import numerics
from engine.aggregation.evaluation import Answer
from engine.workers import Workers
from schemas.base import Input, Method, Response, between


class Numerics(Input):
    """The method and its precision. The defaults suit most books."""

    method: Literal["auto", "transform", "simulation"] = "auto"
    """`auto` is exact wherever the book allows, and simulates otherwise."""
    tolerance: Annotated[float, between(1e-12, 0.1)] = 1e-5
    """The relative error sought in each capital and quantile, without simulation."""
    scenarios: Annotated[int, Field(strict=True, ge=1, le=2**34)] | None = None
    """How many scenarios to simulate: by default 262,144. A power of two is most precise."""
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 0
    """The same seed gives the same scenarios."""

    def count(self, default: int = numerics.DEFAULT_SCENARIOS) -> int:
        return self.scenarios or default

    def resolve(self, workers: Workers) -> numerics.Numerics:
        return numerics.Numerics(self.method, self.tolerance, self.count(), self.seed, workers)


class Evaluated(Response):
    """An answer about a portfolio."""

    method: Method
    """`transform`, `scenarios` (a table, worked exactly) or `simulation`."""


def provenance(answer: Answer, *warnings: str) -> dict[str, Any]:
    """The fields of `Evaluated`."""
    return {
        "method": answer.method,
        "warnings": [*warnings, *answer.warnings],
        "seed": answer.seed,
        "scenario_count": answer.scenarios,
    }
