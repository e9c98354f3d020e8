"""Several options, each set against every other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Literal, TypeVar

from engine.arrays import Floats
from engine.dominance.bootstrap import Bootstrap, Draws
from engine.dominance.crossings import Failures, failures
from engine.dominance.orders import NEVER, ORDERS, Orders, compare
from engine.dominance.prospect import Prospect, Ramps, Steps
from engine.dominance.shifts import Shifts, shifts
from engine.workers import Workers

Cell = TypeVar("Cell")
Sign = Literal[1, -1]
"""What turns an outcome into wealth: 1 if it is wealth, -1 if it is a loss."""


@dataclass(frozen=True, eq=False)
class Option:
    """A named prospect, with the draws behind it if it is a sample."""

    name: str
    prospect: Prospect
    draws: Draws | None = None
    simulated: bool = False

    @classmethod
    def from_draws(
        cls, name: str, draws: Draws, *, rounding: float = 0.0, simulated: bool = False
    ) -> "Option":
        return cls(name, Steps.of(draws.wealth, draws.weights, rounding), draws, simulated)

    @classmethod
    def from_table(cls, name: str, probabilities: Floats, outcomes: Floats, sign: Sign) -> "Option":
        if sign > 0:
            return cls(name, Ramps.of(probabilities, outcomes))
        return cls(name, Ramps.of(1 - probabilities[::-1], -outcomes[::-1]))


@dataclass(frozen=True, eq=False)
class Comparison:
    """Tables whose cell [i][j] concerns option i over option j. Each pair is worked once."""

    options: Sequence[Option]
    workers: Workers

    @cached_property
    def orders(self) -> list[list[Orders]]:
        def both_ways(i: int, j: int) -> tuple[Orders, Orders]:
            orders = compare(self.options[i].prospect, self.options[j].prospect)
            return orders, orders.reversed()

        return self._table(both_ways, Orders(1, 1))

    def efficient(self, order: int) -> list[str]:
        """The options that no other dominates at this order."""
        return [
            option.name
            for j, option in enumerate(self.options)
            if all(row[j].strict > order for row in self.orders)
        ]

    @cached_property
    def shifts(self) -> list[list[Shifts]]:
        def both_ways(i: int, j: int) -> tuple[Shifts, Shifts]:
            if self.orders[i][j].equal:
                return (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
            return shifts(self.options[i].prospect, self.options[j].prospect, self.workers)

        return self._table(both_ways, (0.0, 0.0, 0.0))

    def failures(self) -> list[list[Failures]]:
        """Where each order fails; None where it holds."""

        def where_failed(found: Failures, holds_from: int) -> Failures:
            return [found[order - 1] if order < holds_from else None for order in ORDERS]

        def both_ways(i: int, j: int) -> tuple[Failures, Failures]:
            forward, backward = failures(self.options[i].prospect, self.options[j].prospect)
            orders = self.orders[i][j]
            return where_failed(forward, orders.forward), where_failed(backward, orders.backward)

        return self._table(both_ways, [None] * (NEVER - 1))

    def p_values(self, bootstrap: Bootstrap) -> list[list[list[float] | None]]:
        """None where either option is not a sample."""

        def both_ways(i: int, j: int) -> tuple[list[float] | None, list[float] | None]:
            a, b = self.options[i].draws, self.options[j].draws
            return (None, None) if a is None or b is None else bootstrap.p_values(a, b)

        return self._table(both_ways, None)

    def _table(
        self, both_ways: Callable[[int, int], tuple[Cell, Cell]], diagonal: Cell
    ) -> list[list[Cell]]:
        table = [[diagonal] * len(self.options) for _ in self.options]
        for i, j in combinations(range(len(self.options)), 2):
            self.workers.checkpoint()
            table[i][j], table[j][i] = both_ways(i, j)
        return table
