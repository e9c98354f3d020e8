"""Columns that add up their neighbours, or their own earlier rows, and would count a loss twice."""

import numpy as np

from engine.arrays import Floats
from service.tables import evidence
from service.tables.roles import leave_out
from service.tables.table import Column, Table
from service.tables.wording import listed, quoted

_MOST_COLUMNS = 40
"""Every run of neighbours is tried, so a wider table is not searched."""
_ROWS = 200
_ROUNDING = 1e-3


def without_subtotals(table: Table) -> Table:
    """The table less such columns. The total of all the lines is left for `roles` to judge."""
    columns = [column for column in table.columns if column.has_numbers]
    if not 1 < len(columns) <= _MOST_COLUMNS or len(columns[0].rows) < evidence.ENOUGH_ROWS:
        return table
    figures = {c: np.nan_to_num(c.cells.values[:_ROWS]).clip(-1e99, 1e99) for c in columns}
    dropped = []
    for column in list(figures):
        if reason := _why_subtotal(column, figures):
            leave_out(table, column, reason)
            dropped.append(column)
            del figures[column]
    return table.without(dropped)


def _why_subtotal(column: Column, figures: dict[Column, Floats]) -> str | None:
    values, columns = figures[column], list(figures)
    if len(np.unique(values)) < evidence.ENOUGH_ROWS or evidence.is_arithmetic(values):
        return None
    place = columns.index(column)
    for side in (columns[:place][::-1], columns[place + 1 :]):
        if not side:
            continue
        if _matches(values, np.cumsum(figures[side[0]]), figures[side[0]]):
            return f"it is the running total of {quoted(side[0].name)}"
        total = smallest = figures[side[0]]
        for count, part in enumerate(side[1 : len(columns) - 2], 2):
            total = total + figures[part]
            smallest = min(smallest, figures[part], key=lambda each: np.abs(each).sum())
            if _matches(values, total, smallest):
                return f"it is the total of {listed((c.name for c in side[:count]), 4)}"
    return None


def _matches(values: Floats, total: Floats, smallest: Floats) -> bool:
    """Whether they differ by rounding alone, and by far less than the smallest part."""
    room = min(_ROUNDING * np.abs(values).sum(), np.abs(smallest).sum() / 20)
    return bool(np.abs(values - total).sum() < room)
