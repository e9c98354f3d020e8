"""A portfolio: its lines and what ties them together. Immutable, and checked once."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from engine.arrays import Floats, floats
from engine.caching import cached_property
from engine.dependence.base import Copula
from engine.distributions.base import Distribution
from engine.distributions.counts import Count
from engine.distributions.factors import Factor
from engine.distributions.layer import Terms
from engine.errors import ModelError


@dataclass(frozen=True, eq=False)
class Claims:
    """An annual loss that is a sum of claims, each seen through the terms per claim."""

    count: Count
    """Claims from the ground up."""
    severity: Distribution
    per_claim: Terms = field(default_factory=lambda: Terms(0.0))

    @cached_property
    def payment(self) -> Distribution:
        """What one ground-up claim costs; 0 if it stays below the deductible."""
        return self.per_claim.applied_to(self.severity)

    def scaled(self, share: float) -> "Claims":
        return replace(self, per_claim=replace(self.per_claim, share=self.per_claim.share * share))


@dataclass(frozen=True, eq=False)
class Scenarios:
    """A column of the portfolio's table of joint outcomes."""

    values: Floats


@dataclass(frozen=True, eq=False)
class Line:
    """`copies` like contracts. Amounts, `premium` among them, are those of one copy."""

    name: str
    loss: Claims | Distribution | Scenarios
    copies: int = 1
    annual: Terms = field(default_factory=Terms)
    """Applied to each copy's annual loss."""
    group: str | None = None
    premium: float | None = None
    segment: str | None = None
    payment_pattern: tuple[float, ...] = (1.0,)
    """The share of the loss paid in each year."""
    prior: bool = False


@dataclass(frozen=True, eq=False)
class Portfolio:
    lines: tuple[Line, ...]
    groups: Mapping[str, Factor] = field(default_factory=dict)
    mixing: Factor | None = None
    copula: Copula | None = None
    """Over the lines' names, once each; `copula_of_copies` has a coordinate for each copy."""
    scenario_weights: Floats | None = None

    def __post_init__(self) -> None:
        self._check_names()
        self._check_groups()
        self._check_table()
        self._check_copula()

    @cached_property
    def copies(self) -> Floats:
        return floats([line.copies for line in self.lines])

    @cached_property
    def position(self) -> dict[str, int]:
        return {line.name: index for index, line in enumerate(self.lines)}

    @cached_property
    def table(self) -> dict[int, Floats]:
        """The scenario lines' losses after their annual terms, by position."""
        return {
            index: line.annual.paid(line.loss.values)
            for index, line in enumerate(self.lines)
            if isinstance(line.loss, Scenarios)
        }

    @cached_property
    def row_masses(self) -> Floats:
        """The probability of each row of the table."""
        rows = len(next(iter(self.table.values())))
        weights = np.ones(rows) if self.scenario_weights is None else self.scenario_weights
        weights = weights / weights.max()
        return floats(weights / weights.sum())

    @cached_property
    def copula_of_copies(self) -> Copula | None:
        """The copula with a coordinate for each copy, or None if nothing is tied by one."""
        if self.copula is None or self.copula.is_independent:
            return None
        copies = {name: self.lines[self.position[name]].copies for name in self.copula.lines}
        try:
            copula = self.copula.with_copies(copies)
        except ModelError as error:
            raise ModelError(str(error), "copula", *error.location) from None
        return copula if len(copula.lines) > 1 else None

    @property
    def premium(self) -> float | None:
        """The year's premium, or None if no line has one."""
        written = [
            n.premium * n.copies for n in self.lines if n.premium is not None and not n.prior
        ]
        return sum(written) if written else None

    def _check_names(self) -> None:
        if len(self.position) < len(self.lines):
            name, _ = Counter(line.name for line in self.lines).most_common(1)[0]
            raise ModelError(
                f"Two lines are named '{name}'. Give each its own name, or use copies.",
                *("lines", self.position[name], "name"),
            )

    def _check_groups(self) -> None:
        for index, line in enumerate(self.lines):
            if line.group is None:
                continue
            if line.group not in self.groups:
                known = ", ".join(f"'{name}'" for name in list(self.groups)[:10]) or "none"
                raise ModelError(
                    f"Line '{line.name}' is in the group '{line.group}', which is not defined. "
                    f"Add it to groups; those defined are: {known}.",
                    *("lines", index, "group"),
                )
            assert isinstance(line.loss, Claims)
            largest = line.loss.count.largest_factor
            if largest < np.inf and self.groups[line.group].highest > largest * (1 + 1e-12):
                raise ModelError(
                    f"The factor of group '{line.group}' can multiply the expected count of "
                    f"'{line.name}' by more than {largest:g}, and no count of its family has "
                    "such a mean. Give the line a contagion of 0 or more, or leave the group.",
                    *("lines", index, "group"),
                )

    def _check_table(self) -> None:
        rows = next((len(column) for column in self.table.values()), None)
        for index, column in self.table.items():
            line = self.lines[index]
            if len(column) != rows:
                raise ModelError(
                    f"Line '{line.name}' has {len(column)} scenarios and the first has {rows}. "
                    "Row k of every scenario line is one joint outcome, so send equal lengths.",
                    *("lines", index, "scenarios"),
                )
            if line.copies > 1:
                raise ModelError(
                    f"Copies of '{line.name}' would be drawn separately, but its scenarios are "
                    "joint with other lines'. Send it as a 'discrete' loss, or scale its values.",
                    *("lines", index, "copies"),
                )
        if self.scenario_weights is not None and len(self.scenario_weights) != rows:
            raise ModelError(
                f"There are {len(self.scenario_weights)} weights for {rows or 0} scenarios. "
                "Send one for each row of the scenario lines.",
                "scenario_weights",
            )

    def _check_copula(self) -> None:
        for name in self.copula.lines if self.copula else ():
            if name not in self.position:
                problem = "is not a line of the portfolio. Check its spelling"
            elif self.position[name] in self.table:
                problem = "is given as scenarios. List the copula's lines without it"
            elif self.lines[self.position[name]].group is not None:
                problem = "is in a group too. Take it out of one, or list the copula's lines"
            else:
                continue
            raise ModelError(f"The copula joins '{name}', which {problem}.", "copula", "lines")
        _ = self.copula_of_copies
