"""Named columns of data, which refuse a bad cell by its row and column."""

import sys
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import Self
from urllib.parse import unquote_plus

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Flags, Floats, Integers
from engine.caching import cached_property
from engine.errors import ModelError
from schemas.base import LARGEST
from service.refusals import too_many
from service.tables.account import Account
from service.tables.archive import UNCOMPUTED
from service.tables.grid import Cells
from service.tables.header import MISSING
from service.tables.notation import look_numeric
from service.tables.origins import Origins
from service.tables.wording import key, letters, listed, nearest, quoted, words

_SPELLINGS: tuple[Callable[[str], str], ...] = (str, str.casefold, key)
_HEAD = 4096
_GLANCE = 64
"""So many cells are tried first, which rules out most columns without a pass over them."""


@dataclass(frozen=True, eq=False)
class Column:
    heading: str
    position: int
    cells: Cells
    rows: Integers
    """Each cell's row in the file, from 0."""
    unit: str = ""
    """What the file's row of units says of it."""

    @property
    def name(self) -> str:
        return self.heading or f"Column {letters(self.position)}"

    @cached_property
    def key(self) -> str:
        return key(self.heading)

    @cached_property
    def words(self) -> list[str]:
        return words(self.heading)

    @cached_property
    def has_numbers(self) -> bool:
        """Whether any cell holds a number other than a dash."""
        cells = self.cells
        return any(
            (~np.isnan(cells.values[:end]) & ~cells.dashes[:end]).any() for end in (_GLANCE, None)
        )

    @cached_property
    def is_whole(self) -> bool:
        """Whether the column has numbers, all of them whole."""
        parts = (self.cells.values[:_GLANCE], self.cells.values)
        return self.has_numbers and not any((np.floor(part) < part).any() for part in parts)

    @cached_property
    def labels(self) -> Integers:
        """A number for each cell, from 0 in order of first appearance. Like cells share one."""
        values = self.cells.values
        if (np.diff(values) > 0).all() and not np.isnan(values[0]):
            return np.arange(len(values))
        exact = (np.abs(values) < 2**53).all()
        cells = pa.array(values + 0.0) if exact else pc.utf8_trim_whitespace(self.cells.text)
        labels: Integers = cells.dictionary_encode().indices.to_numpy().astype(np.int64)
        return labels

    @cached_property
    def firsts(self) -> Integers:
        """Where each label first appears."""
        return np.flatnonzero(np.diff(np.maximum.accumulate(self.labels), prepend=-1))

    @property
    def repeats(self) -> bool:
        return any(len(part.firsts) < len(part.rows) for part in (self.head, self))

    def texts(self, most: int | None = None) -> list[str]:
        """The text of each label, or of the first few."""
        source = self.head if most and len(self.head.firsts) >= most else self
        return [text.strip() for text in self.cells.text.take(source.firsts[:most]).to_pylist()]

    @cached_property
    def head(self) -> Self:
        """The first rows, on which most claims about a long column already fail."""
        return self.take(np.arange(_HEAD)) if len(self.rows) > _HEAD else self

    def refusal(self, index: int | np.integer, message: str) -> ModelError:
        row = f"row {self.rows[index] + 1}"
        return ModelError(
            f"{row.capitalize()}, column {quoted(self.name)}: {message}", "body", row, self.name
        )

    def refuse(self, faulty: Flags, message: str) -> None:
        """Refuse the first faulty cell, if any. The message follows the cell's text."""
        if faulty.any():
            index = np.argmax(faulty)
            raise self.refusal(index, f"{quoted(self.cells[index])} {message}")

    def numbers(self, among: Flags | bool = True) -> Floats:
        """The column's numbers, with NaN for empty cells. Anything else is refused."""
        cells = self.cells
        if (unread := cells.filled & ~cells.numeric & among).any():
            index = np.argmax(unread)
            raise self.refusal(index, _not_a_number(cells[index]))
        self.refuse(
            cells.doubtful & among,
            "may have a decimal mark or a separator between thousands, and no other cell tells "
            "which. Send decimal=point or decimal=comma.",
        )
        too_large = (cells.values > LARGEST) | (cells.values < -LARGEST)
        self.refuse(too_large, f"is too large. The limit is {LARGEST:g}.")
        return cells.values

    def complete(self, remedy: str = "Fill it in.") -> Floats:
        """The numbers of a column that may have no empty cell."""
        values = self.numbers()
        if not self.cells.filled.all():
            raise self.refusal(np.argmin(self.cells.filled), f"the cell is empty. {remedy}")
        return values

    def non_negative(self) -> Floats:
        values = self.complete()
        self.refuse(values < 0, "is negative. Send 0 or more.")
        return values

    def whole(self) -> Integers:
        values = self.complete()
        self.refuse((values % 1 != 0) | (np.abs(values) > 2**53), "is not a whole number.")
        return values.astype(np.int64)

    def take(self, indices: Integers) -> Self:
        return replace(self, cells=self.cells.take(indices), rows=self.rows[indices])


def _not_a_number(text: str) -> str:
    if text == UNCOMPUTED:
        return "the formula has no saved value. Open the workbook, recalculate and save it."
    if MISSING.fullmatch(text) or not look_numeric([text])[0]:
        return (
            f"{quoted(text)} is not a number. Mend the cell, or leave the column out with "
            "ignore= or columns=."
        )
    if "e" in text.lower() and not ({".", ","} & set(text)):
        return f"{quoted(text)} is too large."
    return (
        f"{quoted(text)} does not fit the decimal mark of the other cells. Write them all one "
        "way, or send decimal=point or decimal=comma."
    )


@dataclass(frozen=True)
class Table:
    """The data of a file, and the warnings gathered while it is read."""

    columns: list[Column]
    warnings: list[str]
    most_cells: int
    origins: Origins = field(default_factory=Origins)
    account: Account = field(default_factory=Account)
    unfiltered: dict[int, Column] = field(default_factory=dict)
    """By position, each column that `where=` shortened but did not name, as it was before."""
    most_options: int = sys.maxsize

    def check_options(self, count: int) -> None:
        """Refuse too many options, before each has been built."""
        if count > self.most_options:
            raise too_many(count, "options", "max_options", self.most_options)

    def assign(self, role: str, *columns: Column | None) -> None:
        """Record what these columns were read as."""
        self.account.roles |= {column.position: role for column in columns if column}

    @cached_property
    def _spellings(self) -> list[dict[str, list[Column]]]:
        found: list[dict[str, list[Column]]] = [{} for _ in _SPELLINGS]
        for spelling, columns in zip(_SPELLINGS, found, strict=True):
            for column in self.columns:
                columns.setdefault(spelling(column.name), []).append(column)
        return found

    def find(self, keys: Collection[str]) -> Column | None:
        """The column that goes by one of these names, if any. Two are refused."""
        found = [column for column in self.columns if column.key in keys]
        if len(found) > 1:
            raise ModelError(
                f"Columns {listed(column.name for column in found)} mean the same. "
                "Leave all but one out with ignore=, or rename them.",
                "body",
                found[1].name,
            )
        return found[0] if found else None

    def has(self, keys: Collection[str]) -> bool:
        return any(column.key in keys for column in self.columns)

    def named(self, name: str, parameter: str) -> Column:
        """The column that a query parameter names, in any letter case."""
        if found := self._called(name):
            check_distinct(found)
            return found[0]
        names = [column.name for column in self.columns]
        raise ModelError(
            f"There is no column {quoted(name)}. The nearest is "
            f"{quoted(nearest(name, names) or '')}; all are: {listed(names, 30)}.",
            "query",
            parameter,
        )

    def position_of(self, name: str) -> int | None:
        """Where the column of this name stands in the file, if there is one."""
        return next((column.position for column in self._called(name)), None)

    def _called(self, name: str) -> list[Column]:
        """The one column of this name, in the strictest spelling that finds one; or its twins."""
        for spelling, columns in zip(_SPELLINGS, self._spellings, strict=True):
            found = columns.get(spelling(name)) or columns.get(spelling(unquote_plus(name)), [])
            if len(found) == 1 or len({column.name for column in found}) < len(found):
                return found
        return []

    def chosen(self, name: str | None, parameter: str, keys: Collection[str] = ()) -> Column | None:
        """The column that a parameter names, which may be `none`; else one with a usual name."""
        if name is None:
            return self.find(keys)
        return None if name.lower() == "none" else self.named(name, parameter)

    def picked(self, names: list[str], parameter: str = "columns") -> list[Column]:
        return list(dict.fromkeys(self.named(name, parameter) for name in names))

    def without(self, columns: Iterable[Column | None]) -> Self:
        unwanted = set(columns)
        return replace(self, columns=[c for c in self.columns if c not in unwanted])

    def note_unused(self, columns: Iterable[Column]) -> None:
        if names := [column.name for column in columns]:
            self.warnings.append(f"Left out these columns, which are not used: {listed(names)}.")

    def note_notation(self, columns: list[Column]) -> None:
        """Report what was assumed of the figures in the columns that are used."""
        if dashed := [column.name for column in columns if column.cells.dashes.any()]:
            self.warnings.append(f"Read a dash as zero in {listed(dashed)}.")
        currencies = frozenset[str]().union(*(column.cells.currencies for column in columns))
        if len(currencies) > 1:
            self.warnings.append(
                f"The figures carry the signs {listed(sorted(currencies))}, and were read as "
                "one currency, without conversion."
            )


def check_distinct(columns: list[Column]) -> None:
    seen: dict[str, Column] = {}
    for column in columns:
        if (first := seen.setdefault(column.name, column)) is not column:
            raise ModelError(
                f"Columns {letters(first.position)} and {letters(column.position)} are both "
                f"named {quoted(column.name)}. Give each its own name.",
                "body",
                column.name,
            )
