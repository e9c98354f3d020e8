"""The rows that `where=` keeps, and the columns that `scale=` multiplies."""

from dataclasses import replace
from urllib.parse import unquote_plus

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Flags
from engine.errors import ModelError
from service.tables.table import Column, Table
from service.tables.wording import listed, quoted

_SHOWN = 30


def matching_rows(table: Table, conditions: list[str]) -> Table:
    """The rows that match one of the values asked of each column."""
    if not conditions:
        return table
    matches: dict[Column, Flags] = {}
    for condition in dict.fromkeys(conditions):
        name, value = condition_parts(table, condition)
        column = table.named(name, "where")
        found = _matching(column, value)
        if not found.any() and not (found := _matching(column, unquote_plus(value))).any():
            raise ModelError(
                f"No row has {quoted(value)} in column {quoted(column.name)}. It holds "
                f"{listed(column.texts(_SHOWN))}. For several values, repeat where=.",
                "query",
                "where",
            )
        matches[column] = matches.get(column, False) | found
    rows = np.flatnonzero(np.logical_and.reduce(list(matches.values())))
    if not rows.size:
        raise ModelError("No row meets all these conditions. Send fewer.", "query", "where")
    table.assign("filter", *matches)
    return replace(
        table,
        columns=[column.take(rows) for column in table.columns],
        unfiltered={column.position: column for column in table.without(matches).columns},
    )


def condition_parts(table: Table, condition: str) -> tuple[str, str]:
    """The column's name and the value, either of which may hold a colon of its own."""
    for column in table.columns:
        if ":" in column.name and condition.casefold().startswith(f"{column.name.casefold()}:"):
            return column.name, condition[len(column.name) + 1 :]
    name, _, value = condition.partition(":")
    return name.strip(), value


def _matching(column: Column, value: str) -> Flags:
    """The cells with this text in any letter case, or with this number however it is written."""
    cells, sought = (
        pc.utf8_lower(pc.utf8_trim_whitespace(text))
        for text in (column.cells.text, pa.array([value.encode(errors="replace").decode()]))
    )
    found: Flags = pc.equal(cells, sought[0]).to_numpy(zero_copy_only=False)
    try:
        number = float(value)
    except ValueError:
        return found
    return found | (column.cells.values == number) if abs(number) < 2**53 else found


def rescaled(table: Table, scales: list[tuple[str, float]]) -> Table:
    """The table with each of these columns multiplied by its factor."""
    factors: dict[Column, float] = {}
    for name, factor in scales:
        if factors.setdefault(table.named(name, "scale"), factor) != factor:
            raise ModelError(f"Send one factor for {quoted(name)}.", "query", "scale")
    columns = [
        replace(c, cells=replace(c.cells, values=c.numbers() * factors[c])) if c in factors else c
        for c in table.columns
    ]
    return replace(table, columns=columns)
