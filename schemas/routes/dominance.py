"""/dominance: which options every reasonable firm would rule out."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from engine.dominance.bootstrap import Bootstrap, Draws
from engine.dominance.comparison import Comparison, Option, Sign
from engine.errors import ModelError, located
from engine.workers import Workers
from schemas.arrays import Numbers, Weights
from schemas.base import Input, Name, Request, Route, Workload
from schemas.dominance import DominanceResponse, Extra, Resamples, comparison_seconds


class PercentileTable(Input):
    """Percentiles joined by straight lines. The two ends hold the remaining probability."""

    probabilities: Numbers
    """Cumulative probabilities, rising, between 0 and 1."""
    values: Numbers
    """The outcome at each; they may not fall."""

    def resolve(self, name: str, sign: Sign) -> Option:
        probabilities, values = self.probabilities, self.values
        if len(values) != len(probabilities):
            raise ModelError(
                f"Option '{name}' has {len(probabilities)} probabilities and {len(values)} "
                "values. Send one value for each probability.",
                "values",
            )
        if probabilities.min() < 0 or probabilities.max() > 1:
            raise ModelError(
                f"Option '{name}' has probabilities outside 0 to 1. Send fractions: 0.99 for 99%.",
                "probabilities",
            )
        for field, column, wrong, remedy in (
            ("probabilities", probabilities, np.less_equal, "Send each once, in rising order."),
            ("values", values, np.less, "Percentiles cannot fall: look for a misprint."),
        ):
            for k in np.flatnonzero(wrong(column[1:], column[:-1]))[:1].tolist():
                raise ModelError(
                    f"The {field} of option '{name}' go from {column[k]:.12g} to "
                    f"{column[k + 1]:.12g}. {remedy}",
                    field,
                    k + 1,
                )
        return Option.from_table(name, probabilities, values, sign)


class DominanceOption(Input):
    """One alternative, given by exactly one of `values`, `quantiles` and `portfolio`."""

    name: Name
    """A name of its own."""
    values: Numbers | None = None
    """Its outcomes, in any order. Options may have different numbers of them."""
    weights: Weights | None = None
    """The relative probability of each of `values`; equal by default."""
    quantiles: PercentileTable | None = None
    """Its percentiles."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if sum(source is not None for source in (self.values, self.quantiles)) != 1:
            raise ValueError(
                f"Give option '{self.name}' exactly one of values, quantiles and portfolio."
            )
        return self

    @property
    def size(self) -> int:
        column = self.quantiles.values if self.quantiles else self.values
        return 0 if column is None else len(column)

    def resolve(self, sign: Sign) -> Option:
        if self.weights is not None and (self.values is None or len(self.weights) != self.size):
            raise ModelError(
                f"Option '{self.name}' has {len(self.weights)} weights. Weights go with "
                "`values`, one for each.",
                "weights",
            )
        if self.values is not None:
            wealth = self.values if sign > 0 else -self.values
            return Option.from_draws(self.name, Draws(wealth, self.weights))
        assert self.quantiles
        with located("quantiles"):
            return self.quantiles.resolve(self.name, sign)


class DominanceRequest(Request):
    outcome: Literal["wealth", "loss"]
    """What the amounts are: `wealth`, where more is better, or `loss`, where less is."""
    options: Annotated[list[DominanceOption], Field(min_length=1)]
    """The alternatives to compare."""
    include: tuple[Extra, ...] = ()
    """Costly extras: `shift`, `crossings`, `curves` and `tests`."""
    paired: Annotated[bool, Field(strict=True)] = False
    """For `tests`: whether value k of every option comes from the same scenario."""
    resamples: Resamples = 999
    """For `tests`: how many bootstrap resamples to draw."""

    def workload(self) -> Workload:
        values = sum(option.size for option in self.options)
        return Workload(
            options=len(self.options),
            seconds=5e-8 * values + comparison_seconds(len(self.options), values, self.include),
            memory=(400 if "crossings" in self.include else 100) * values,
        )

    def answer(self, workers: Workers) -> DominanceResponse:
        sign: Sign = 1 if self.outcome == "wealth" else -1
        options: dict[str, Option] = {}
        for position, option in enumerate(self.options):
            with located("options", position):
                if option.name in options:
                    raise ModelError(f"Two options are named '{option.name}'. Rename one.", "name")
                options[option.name] = option.resolve(sign)
        comparison = Comparison(list(options.values()), workers)
        bootstrap = Bootstrap(self.paired, self.resamples)
        return DominanceResponse.of(comparison, sign, self.include, bootstrap)


ROUTE = Route(
    path="/dominance",
    summary="First, second and third order stochastic dominance among options",
    request=DominanceRequest,
    response=DominanceResponse,
    example={
        "outcome": "wealth",
        "options": [
            {"name": "no cover", "values": [-60, 20, 60, 80]},
            {"name": "stop loss", "values": [0, 0, 40, 60]},
            {"name": "quota share", "values": [-32, 8, 28, 38]},
        ],
        "include": ["shift"],
    },
)
