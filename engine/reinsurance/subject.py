"""The business that treaties apply to, scenario by scenario."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats

Lines = frozenset[int]
"""Positions of lines in the portfolio. Paths count as the one line 0."""


class Band(NamedTuple):
    """`limit` in excess of `attachment`."""

    attachment: float = 0.0
    limit: float = np.inf

    @property
    def top(self) -> float:
        return self.attachment + self.limit

    def part_of(self, loss: Floats) -> Floats:
        """min(max(loss - attachment, 0), limit). The whole of a loss includes a negative one."""
        if self == (0.0, np.inf):
            return loss
        return np.clip(loss - self.attachment, 0.0, self.limit)


class Subject(ABC):
    """A batch of scenarios. Tables are [year, scenario], all with the same number of years."""

    @property
    @abstractmethod
    def lines(self) -> Lines:
        """All its lines."""

    @abstractmethod
    def premium(self, lines: Lines) -> Floats:
        """The premium of each year. One column stands for every scenario."""

    @abstractmethod
    def premium_timing(self, lines: Lines) -> Floats:
        """The share of that premium which comes in each year."""

    @abstractmethod
    def paid(self, lines: Lines) -> Floats:
        """The loss paid by the end of each year."""

    def paid_in(self, layer: Band, lines: Lines) -> Floats:
        """The same for the part of each claim that lies in a layer."""
        raise TypeError("These scenarios have no single claims.")


@dataclass(frozen=True, eq=False)
class Paths(Subject):
    """Premiums and losses, year by year, from the user's own model."""

    premiums: Floats
    losses: Floats

    @property
    def lines(self) -> Lines:
        return frozenset([0])

    def premium(self, lines: Lines) -> Floats:
        return self.premiums

    def premium_timing(self, lines: Lines) -> Floats:
        """Each scenario's own timing of receipts; at once in a scenario that has none."""
        receipts = np.maximum(self.premiums, 0.0)
        receipts[0, ~receipts.any(axis=0)] = 1.0
        return np.asarray(receipts / receipts.sum(axis=0))

    def paid(self, lines: Lines) -> Floats:
        return np.cumsum(self.losses, axis=0)


def padded(table: Floats, years: int) -> Floats:
    """A pattern or a table, with nothing in the years after its last."""
    return np.pad(table, [(0, years - len(table))] + [(0, 0)] * (table.ndim - 1))
