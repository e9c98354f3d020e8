"""What a column's figures show, whatever it is called."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Floats, Integers
from schemas.base import LARGEST
from service.tables.header import DATE
from service.tables.table import Column

ENOUGH_ROWS = 8
"""In fewer rows a pattern is too often chance: 7 values are in order once in 5,040 times."""
_SAMPLE = 2000
CALENDAR = (1800, 2200)
_KOLMOGOROV = 1.63
"""The 1% point of sqrt(n) times the greatest gap between a sample's cdf and the true one."""
_ROWS_PER_LABEL = 4
"""The rows of one year are not independent draws, so no more than this many count as such."""
_EVEN_VARIATION = 0.75
"""A little above that of evenly spread numbers, to allow for a small sample."""
_MOST_DRAWS = 100
"""Real keys are only roughly even, so the test is never sharper than on this many rows."""


def sample(column: Column) -> Floats:
    """The numbers in a spread of rows, the same rows for every column, with 0 for other cells."""
    values = column.cells.values[:: max(1, len(column.rows) // _SAMPLE)]
    return np.where(np.abs(values) <= LARGEST, values, 0.0)


def size(column: Column) -> float:
    return float(np.abs(sample(column)).mean())


def is_counting(column: Column) -> bool:
    """Whether every cell holds a whole number, none of them negative."""
    return column.is_whole and bool((column.cells.values >= 0).all())


def ascends(column: Column) -> bool:
    values = column.cells.values
    return all((np.diff(part) >= 0).all() for part in (values[:_SAMPLE], values))


def is_constant(column: Column) -> bool:
    return len(column.head.firsts) == 1 and len(column.firsts) == 1


def is_calendar(numbers: Floats) -> bool:
    return bool(numbers.min() >= CALENDAR[0] and numbers.max() <= CALENDAR[1])


def is_even(column: Column, start: float | None = None) -> bool:
    """Whether whole numbers lie evenly, as years, days and ids do. Losses crowd near zero.

    This is Kolmogorov's test against equal chances of each number from `start`, by default the
    least, to the largest.
    """
    values, counts = np.unique(sample(column), return_counts=True)
    places = values - (values[0] if start is None else min(start, values[0])) + 1
    reached = np.cumsum(counts) / counts.sum()
    before = reached - counts / counts.sum()
    gap = np.maximum(reached - places / places[-1], (places - 1) / places[-1] - before).max()
    draws = min(counts.sum(), _ROWS_PER_LABEL * len(values), _MOST_DRAWS)
    return bool(gap <= _KOLMOGOROV / np.sqrt(draws))


def variation(column: Column) -> float:
    """The coefficient of variation: 0.58 at most for even numbers, and usually more for losses."""
    return float(sample(column).std() / (size(column) or 1))


def looks_like_ids(column: Column) -> bool:
    """Whether whole numbers are spread as evenly as ids are."""
    return (
        len(column.rows) >= ENOUGH_ROWS
        and is_counting(column)
        and variation(column) < _EVEN_VARIATION
        and is_even(column)
    )


def is_arithmetic(values: Floats) -> bool:
    """Whether values step evenly, as labels and made-up figures do."""
    steps = np.diff(values)
    return bool(len(steps) > 1 and np.ptp(steps) <= 1e-3 * np.abs(steps).max())


def is_fraction(column: Column) -> bool:
    """Whether the figures lie from 0 to 1, as rates and probabilities do, and are not flags."""
    values = sample(column)
    return bool(values.min() >= 0 and values.max() <= 1 and not column.is_whole and values.any())


def moves_with(first: Floats, second: Floats) -> bool:
    """Whether the second only rises, or only falls, as the first rises."""
    steps = np.diff(second[np.argsort(first, stable=True)])
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def joint_labels(first: Integers, second: Integers) -> Integers:
    """A number from 0 for each pair of labels that occurs."""
    pairs = pa.array(first * (second.max() + 1) + second).dictionary_encode()
    labels: Integers = pairs.indices.to_numpy().astype(np.int64)
    return labels


def firsts(labels: Integers) -> Integers:
    """Where each label first appears, if they are numbered in that order."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(labels), prepend=-1))


def count(labels: Integers) -> int:
    return int(labels.max()) + 1


def holds_dates(column: Column) -> bool:
    return not column.has_numbers and DATE.fullmatch(column.cells[0][:100]) is not None


def period_numbers(column: Column) -> Floats | None:
    """Each row's period as a number: 17 for 17 or 'Sim 17', and a date's year. Else nothing."""
    if column.has_numbers:
        return column.cells.values if column.is_whole and column.cells.numeric.all() else None
    if holds_dates(column):
        pattern = r"(?:^|\D)(?P<number>\d{4})(?:\D|$)"
    else:
        stem = re.match(r"\D*", column.cells[0][:100])
        pattern = rf"^\s*\Q{stem[0] if stem else ''}\E(?P<number>\d{{1,15}})\s*$"
    try:
        found = pc.extract_regex(column.cells.text, pattern)
    except pa.ArrowInvalid:
        return None
    if found.null_count:
        return None
    numbers: Floats = found.field("number").cast(pa.float64()).to_numpy()
    return numbers


def span(numbers: Floats) -> int:
    """How many periods there are from the first to the last."""
    return int(numbers.max() - numbers.min()) + 1
