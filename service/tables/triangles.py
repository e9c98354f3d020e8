"""Development triangles, which show the same claims at several ages."""

from itertools import permutations

import numpy as np

from engine.errors import ModelError
from service.tables import evidence, names
from service.tables.table import Column, Table
from service.tables.wording import quoted

_TRIANGLE_ROWS = 200_000
"""A longer table is not searched for one, so that a million scenarios load as fast."""
_KEY_COLUMNS = 6
"""Origin and age stand among the first columns, so no more than this are paired."""


def refuse_triangle(table: Table) -> None:
    """Refuse claims by origin and development period, in a long table or a wide one."""
    if len(table.columns[0].rows) > _TRIANGLE_ROWS:
        return
    if origin := _long_triangle(table) or _wide_triangle(table):
        raise ModelError(
            f"This is a development triangle, with its origin periods in {quoted(origin.name)}. "
            "It shows the same claims at several ages, and holds no scenarios. Project it first "
            "(by a bootstrap, say), and send the simulated outcomes with a column for each line. "
            "If each row is an outcome after all, send table=scenarios.",
            "body",
            origin.name,
        )


def _is_origin(column: Column) -> bool:
    return (
        names.is_year(column.key)
        or column.key.startswith(("origin", "cohort", "accident"))
        or (evidence.is_counting(column) and evidence.is_calendar(column.cells.values))
    ) and (column.is_whole or not column.has_numbers)


def _is_age(heading_key: str) -> bool:
    bare = heading_key.rstrip("0123456789")
    is_date_part = names.is_period(bare) or names.is_calendar_part(bare)
    return names.is_development(bare) and not is_date_part


def _long_triangle(table: Table) -> Column | None:
    labels = [column for column in table.columns if column.is_whole or not column.has_numbers]
    if any(names.is_event(column.key) for column in labels):
        return None
    for origin, age in permutations(labels[:_KEY_COLUMNS], 2):
        if names.is_amount(origin.heading) and not _is_origin(origin):
            continue
        if not (origin.repeats and age.repeats) or min(len(origin.firsts), len(age.firsts)) < 2:
            continue
        if _is_origin(origin) and _is_age(age.key):
            return origin
        pairs = evidence.joint_labels(origin.labels, age.labels)
        _, rows = np.unique(pairs, return_index=True)
        steps = np.arange(1, len(origin.firsts) + 1)
        if (len(steps) > 3 and len(rows) == len(pairs)) or (len(steps) > 2 and _is_origin(origin)):
            counts = (np.sort(np.bincount(column.labels[rows])) for column in (origin, age))
            if all(np.array_equal(count, steps) for count in counts):
                return origin
    return None


def _wide_triangle(table: Table) -> Column | None:
    origin, *rest = table.columns
    ages = [column for column in rest if column.has_numbers]
    if len(ages) < 3 or not (_is_origin(origin) or all(c.key.isdecimal() for c in ages)):
        return None
    months = [str(12 * age) for age in range(1, len(ages) + 1)]
    if all(_is_age(column.key) for column in ages) or [column.key for column in ages] == months:
        return origin
    numbered = all(column.key[-1:].isdecimal() for column in ages)
    known = [
        column.cells.numeric & ((column.cells.values != 0) | (not numbered)) for column in ages
    ]
    lengths = np.array([np.count_nonzero(cells) for cells in known])
    is_staircase = all(cells[:length].all() for cells, length in zip(known, lengths, strict=True))
    return origin if is_staircase and (np.diff(lengths) == -1).all() else None
