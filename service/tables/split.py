"""The lines of a table of events or years: one for each column of losses and each label."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from engine.arrays import Integers
from engine.errors import ModelError
from service.tables.table import Column
from service.tables.wording import quoted, tidied

_MOST_LINES = 100_000
"""As in a table of lines. More labels than this are rows' ids, not the names of lines."""


@dataclass(frozen=True)
class Split:
    """The labels that divide a table's rows, and which of them each row has."""

    labels: list[str]
    index: Integers
    are_summaries: bool = False

    @classmethod
    def of(cls, line: Column | None, summary: Column | None, rows: int) -> Self:
        """By the cells of `line`, or else by Oasis's summaries, which go by number."""
        if (column := line or summary) is None:
            return cls([""], np.zeros(rows, dtype=np.int64))
        if len(column.firsts) > _MOST_LINES:
            raise ModelError(
                f"Column {quoted(column.name)} names {len(column.firsts):,} lines. Send "
                f"{_MOST_LINES:,} at most.",
                "body",
                column.name,
            )
        if line:
            line.refuse(~line.cells.filled, "names no line. Fill it in.")
            known: dict[str, int] = {}
            of_text = np.array([known.setdefault(tidied(t), len(known)) for t in line.texts()])
            return cls([*known], of_text[line.labels])
        numbers, places = np.unique(column.whole()[column.firsts], return_inverse=True)
        return cls([f"Summary {number}" for number in numbers], places[column.labels], True)

    def names(self, column: str, columns: int) -> list[str]:
        """The names of the lines in one of so many columns of losses."""
        if self.labels == [""]:
            return [column]
        if columns == 1:
            return self.labels
        return [f"{column}, {text.lower() if self.are_summaries else text}" for text in self.labels]

    def rows(self) -> list[Integers]:
        """The rows of each label, in the file's order."""
        narrow = self.index.astype(np.min_scalar_type(len(self.labels)))  # sorts by radix
        counts = np.bincount(self.index, minlength=len(self.labels))
        return np.split(np.argsort(narrow, stable=True), np.cumsum(counts)[:-1])

    def premiums(self, premium: Column | None, columns: int) -> list[dict[str, Any]]:
        """Each label's `premium`, if any. It stands on one of its rows, or alike on several."""
        if premium is None:
            return [{} for _ in self.labels]
        remedy = "Or send premium=none, and give the premiums by name in a JSON request."
        if columns > 1:
            raise ModelError(
                f"{quoted(premium.name)} cannot be the premium of {columns} columns of losses. "
                f"Pick one with columns=. {remedy}",
                "query",
                "premium",
            )
        values, filled = premium.numbers(), premium.cells.filled
        premium.refuse(values < 0, "is negative. Send 0 or more.")
        each = np.full(len(self.labels), np.nan)
        each[self.index[filled][::-1]] = values[filled][::-1]
        premium.refuse(
            filled & (values != each[self.index]),
            f"differs from this line's earlier premium. Give each line one. {remedy}",
        )
        return [{} if np.isnan(amount) else {"premium": amount} for amount in each.tolist()]
