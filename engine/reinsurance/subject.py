"""The business that treaties apply to, scenario by scenario."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, floats
from engine.distributions.discrete import SAME_AMOUNT

Lines = frozenset[int]
"""Positions of lines in the portfolio. Paths count as the one line 0."""


class Band(NamedTuple):
    """`limit` in excess of `attachment`."""

    attachment: float = 0.0
    limit: float = np.inf

    @property
    def top(self) -> float:
        return self.attachment + self.limit

    def part_of(self, loss: Floats, size: Floats | float = 0.0) -> Floats:
        """min(max(loss - attachment, 0), limit). The whole of a loss includes a negative one.

        A loss that was added up from amounts as large as `size` carries their rounding, which
        pierces nothing: 0.1 + 0.2 does not pass an attachment of 0.3.
        """
        if self == (0.0, np.inf):
            return loss
        excess = loss - self.attachment
        excess *= excess > SAME_AMOUNT * (self.attachment + size)
        return np.clip(excess, 0.0, self.limit) + 0.0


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

    def size(self, lines: Lines) -> Floats:
        """Each scenario's losses and gains added up without their signs."""
        return floats(np.abs(np.diff(self.paid(lines), axis=0, prepend=0.0)).sum(axis=0))

    def paid_in(self, layer: Band, lines: Lines) -> Floats:
        """The loss paid by the end of each year on the part of each claim that lies in a layer."""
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


class Schedule(NamedTuple):
    """When a portfolio's money moves."""

    premiums: Floats
    """Of each line, all copies together."""
    premium_pattern: Floats
    paid_shares: Floats
    """[year, line]: the share of the loss paid by the year's end."""

    @classmethod
    def of(
        cls,
        premiums: Sequence[float],
        premium_pattern: Sequence[float],
        payment_patterns: Sequence[Sequence[float]],
    ) -> "Schedule":
        years = max(map(len, [premium_pattern, *payment_patterns]))
        paid = np.cumsum([padded(floats(shares), years) for shares in payment_patterns], axis=1).T
        return cls(floats(premiums), padded(floats(premium_pattern), years), paid / paid[-1])


@dataclass(frozen=True, eq=False)
class Years(Subject):
    """Years of a portfolio. Every claim of a line is paid on that line's pattern."""

    schedule: Schedule
    losses: Floats
    """[line, scenario]."""
    in_layers: Mapping[int, Mapping[Band, Floats]]
    """By line and per-claim layer, the year's loss in it."""

    @property
    def lines(self) -> Lines:
        return frozenset(range(len(self.losses)))

    def premium(self, lines: Lines) -> Floats:
        return floats(self.schedule.premiums[sorted(lines)].sum() * self.premium_timing(lines))

    def premium_timing(self, lines: Lines) -> Floats:
        return self.schedule.premium_pattern[:, None]

    def paid(self, lines: Lines) -> Floats:
        return self.schedule.paid_shares[:, sorted(lines)] @ self.losses[sorted(lines)]

    def size(self, lines: Lines) -> Floats:
        return floats(np.abs(self.losses[sorted(lines)]).sum(axis=0))

    def paid_in(self, layer: Band, lines: Lines) -> Floats:
        losses = np.array([self.in_layers[line][layer] for line in sorted(lines)])
        return floats(self.schedule.paid_shares[:, sorted(lines)] @ losses)


def padded(table: Floats, years: int) -> Floats:
    """A pattern or a table, with nothing in the years after its last."""
    return np.pad(table, [(0, years - len(table))] + [(0, 0)] * (table.ndim - 1))
