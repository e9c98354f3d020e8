"""Keys whose names tell nothing, found by their figures."""

import numpy as np

from service.tables import evidence, names
from service.tables.catastrophe import SAMPLES
from service.tables.evidence import ENOUGH_ROWS
from service.tables.keys import Keys
from service.tables.roles import counts_rows
from service.tables.settings import WeightedReading
from service.tables.table import Column, Table

_KEY_COLUMNS = 4
"""Keys stand first, so no more columns than this are tried."""
_FEW = 5
"""So few rows, or values, need the support of a neighbouring column. Found by trial."""
_MANY_LABELS = 50
"""More values than a count of claims takes."""
_TELLING_ROWS = 30
"""Fewer sorted losses than this too often pass for evenly spread."""
_DISTINCT = 0.85
"""Sorted losses tie now and then. A key that groups rows has fewer values than this share."""
_UNLIKE = 5
"""How many times the largest key a column's figures must reach to be plainly of another sort."""


def unnamed_period(table: Table, reading: WeightedReading, keys: Keys) -> Column | None:
    """The column that numbers the years, to judge by its figures, if one does."""
    taken = [*keys.columns, *table.picked(reading.columns)]
    figures = [column for column in table.without(keys.columns).columns if column.has_numbers]
    candidates = [
        column
        for column in figures
        if column not in taken
        and len(figures) > 1
        and column.is_whole
        and not (names.is_amount(column.heading) or names.is_calendar_part(column.key))
        and not (keys.event and column.key in SAMPLES)
        and not (names.is_code(column.key) or table.account.roles.get(column.position))
        and evidence.is_counting(column)
    ]
    if reading.periods:
        fitting = [
            column
            for column in candidates
            if evidence.span(column.cells.values) <= reading.periods
            and not evidence.is_constant(column)
        ]
        if len(fitting) > 1:
            fitting = [column for column in fitting if evidence.ascends(column)]
            fitting = [column for column in fitting if column.repeats] or fitting
        return fitting[0] if len(fitting) == 1 else None
    found, rest = [], table.without([keys.event])
    is_hinted = keys.event is not None or any(names.is_plain_loss(c.heading) for c in figures)
    for column in candidates[:_KEY_COLUMNS]:
        others = [other for other in figures if other is not column]
        is_index = column.key in ("", "key", "no", "nr", "index") or column.words[-1:] == ["id"]
        is_scattered = (
            is_hinted and evidence.is_even(column) and column.repeats and _is_dense(column)
        )
        if (
            is_scattered
            or _groups_rows(column, others, is_hinted or is_index)
            or grid_partner(column, rest)
        ):
            found.append(column)
        elif not keys.event and _skips_rows(column, others):
            return column
    # Days are scattered too, and there are more years than lines.
    return max(
        found,
        key=lambda c: (bool(grid_partner(c, rest)) or evidence.ascends(c), len(c.firsts)),
        default=None,
    )


def _is_dense(column: Column) -> bool:
    """Whether whole numbers fill most of their range, each about as often as the next."""
    values, distinct = column.cells.values, len(column.firsts)
    counts = np.bincount(column.labels)
    return bool(
        distinct >= ENOUGH_ROWS
        and evidence.span(values) <= 2 * distinct
        and counts.var() <= 2 * counts.mean() + (counts.mean() / 3) ** 2
        and evidence.is_even(column)
    )


def _groups_rows(column: Column, others: list[Column], is_hinted: bool) -> bool:
    """Sorted, repeating and evenly spread, beside figures of quite another sort."""
    values = column.cells.values
    if len(values) < (_FEW if is_hinted else ENOUGH_ROWS) or not evidence.ascends(column):
        return False
    if values[0] < evidence.CALENDAR[0] and not evidence.is_even(column, 1):
        return False
    if (distinct := len(column.firsts)) > _DISTINCT * len(values):
        return False
    has_ids = any(
        evidence.is_counting(other) and evidence.ascends(other) and not other.repeats
        for other in others
    )
    is_supported = is_hinted or has_ids or len(others) == 1 or values[0] >= evidence.CALENDAR[0]
    if distinct < (3 if is_supported else _FEW + 1):
        return False
    others = [other for other in others if not evidence.ascends(other)]
    if values[0] >= evidence.CALENDAR[0]:
        return bool(others) and evidence.span(values) <= 2 * distinct
    # Small losses and counts are often 0, and years seldom are.
    is_spread = values[0] > 0 or _is_dense(column)
    return is_spread and any(
        not other.is_whole
        or evidence.sample(other).max() > _UNLIKE * values[-1]
        or (len(other.firsts) > _MANY_LABELS and not evidence.is_even(other))
        for other in others
    )


def _skips_rows(column: Column, others: list[Column]) -> bool:
    """A first column that rises evenly but with gaps, beside losses that are skewed."""
    values = column.cells.values
    has_loss = all(names.is_plain_loss(other.heading) for other in others)
    return (
        len(values) >= (ENOUGH_ROWS if has_loss else _TELLING_ROWS)
        and all(other.position > column.position for other in others)
        and evidence.ascends(column)
        and evidence.is_even(column, 1)
        and len(column.firsts) > _DISTINCT * len(values)
        and not evidence.is_arithmetic(values)
        and (has_loss or not any(evidence.is_even(c) or evidence.ascends(c) for c in others))
    )


def grid_partner(column: Column, table: Table) -> Column | None:
    """A column of labels, each of which stands once beside each value of this one."""
    for other in table.columns if len(table.columns) < ENOUGH_ROWS else []:
        is_label = not other.has_numbers or (len(table.columns) == 3 and _is_numbering(other))
        if is_label and other.head.repeats and len(other.firsts) > 1 and column.repeats:
            cells = len(column.firsts) * len(other.firsts)
            if len(column.firsts) > 2 and cells == len(column.rows) == _pairs(column, other):
                return other
    return None


def _is_numbering(column: Column) -> bool:
    is_whole = evidence.is_counting(column) and not names.is_amount(column.heading)
    return (
        is_whole
        and column.cells.values.min() == 1
        and column.cells.values.max() == len(column.firsts)
    )


def _pairs(first: Column, second: Column) -> int:
    return evidence.count(evidence.joint_labels(first.labels, second.labels))


def unnamed_event(table: Table, reading: WeightedReading, keys: Keys) -> Column | None:
    """A column called id, or numbers that rise through the years or come each with one rate."""
    rest = table.without([*keys.columns, *table.picked(reading.columns)])
    figures = [column for column in rest.columns if column.has_numbers]
    for column in figures if len(figures) > 1 or reading.columns else []:
        if names.is_loss(column.heading) or not evidence.is_counting(column):
            continue
        if counts_rows(column.cells.values) and not column.heading:
            continue
        if keys.rate and _pairs(column, keys.rate) > len(column.firsts):
            continue
        if column.key == "id":
            return column
        if len(column.firsts) < ENOUGH_ROWS or names.is_code(column.key):
            continue
        distinct, period, rate = len(column.firsts), keys.period, keys.rate
        rises = period and distinct > len(period.firsts) and evidence.ascends(period)
        has_rate = rate and len(rate.firsts) > distinct / _UNLIKE
        if (rises and evidence.ascends(column)) or (has_rate and 2 * distinct <= len(column.rows)):
            return column
    return None
