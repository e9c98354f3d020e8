"""The columns that say which year and event a row belongs to, and how often it happens.

A parameter settles a role outright. A name settles it if the figures agree. Figures alone settle
it only with support from another column, and otherwise raise a question.
"""

import re
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from engine.errors import ModelError
from service.tables import evidence, names
from service.tables.catastrophe import PERIOD_WEIGHTS, PERIODS, RATES, SAMPLES, SUMMARIES
from service.tables.evidence import ENOUGH_ROWS
from service.tables.joint import WEIGHTS
from service.tables.roles import counts_rows
from service.tables.settings import PortfolioReading, WeightedReading
from service.tables.table import Column, Table
from service.tables.wording import key, quoted, spelt

_RATE_WORD = re.compile(
    "(eintritts|jahres|ereignis)?(rate|frequenz|haufigkeit|haeufigkeit)"
    "|rates|freq|frequency|frequence|frequenza|frequencia|frequentie|frecuencia|taux|tasa|lambda"
)
_OF_A_RATE = re.compile(
    "annual|annuel(le)?|anual|annua|jahrliche|mean|event|occ|occurrence|poisson|arrival|of|de|per"
    "|year|pa"
)
_LARGEST_RATE = 5
"""A column such as 'Interest rate' whose median is above this holds amounts."""
_KEY_COLUMNS = 4
"""Keys stand first, so no more columns than this are tried."""
_MANY_LABELS = 50
"""More values than a count of claims takes."""
_TELLING_ROWS = 30
"""Fewer sorted losses than this too often pass for evenly spread."""
_DISTINCT = 0.85
"""Sorted losses tie now and then. A key that groups rows has fewer values than this share."""
_UNLIKE = 5
"""How many times the largest key a column's figures must reach to be plainly of another sort."""


@dataclass(frozen=True)
class Keys:
    """The columns that identify and weigh the rows. Any may be absent."""

    period: Column | None = None
    event: Column | None = None
    line: Column | None = None
    rate: Column | None = None
    weight: Column | None = None

    @property
    def columns(self) -> list[Column]:
        return [column for column in vars(self).values() if column]


def find_keys(table: Table, reading: WeightedReading) -> Keys:
    rate_name = reading.rate if isinstance(reading, PortfolioReading) else None
    sent = Keys(
        table.chosen(reading.period, "period"),
        table.chosen(reading.event, "event"),
        table.chosen(reading.line, "line"),
        table.chosen(rate_name, "rate"),
        table.chosen(reading.weight, "weight"),
    )
    picked = table.picked(reading.columns)
    for first, second in combinations([*sent.columns, None], 2):
        if first and (first is second or first in picked):
            raise ModelError(
                f"Column {quoted(first.name)} is given two roles. Name it in one parameter.",
                "query",
                next(role for role, column in vars(sent).items() if column is first),
            )
    free = table.without([*sent.columns, *picked])
    if not picked and sum(column.has_numbers for column in table.columns) < 2 and not sent.columns:
        free = free.without(column for column in free.columns if column.has_numbers)
    event = sent.event if reading.event else _named_event(free)
    weight = sent.weight if reading.weight else free.find(PERIOD_WEIGHTS) or free.find(WEIGHTS)
    free = free.without([event, weight])
    rate = sent.rate if rate_name else _named_rate(free, event)
    free = free.without([rate])
    if rate or event:  # the samples of an event are not years
        free = free.without(
            c for c in free.columns if c.key in SAMPLES and (rate or c.key != "sample")
        )
    period = sent.period if reading.period else _named_period(free, table, reading, event)
    return Keys(period, event, sent.line, rate, weight)


def _named_event(free: Table) -> Column | None:
    """Of an event's id, its name and its number within the year, the one with most values."""
    found = [
        column
        for column in free.columns
        if names.is_event(column.key)
        and column.cells.filled.any()
        and (column.is_whole or not column.cells.numeric.any())
        and not (column.has_numbers and column.key.endswith(("ts", "tos", "ces")))
        and not is_peril(column, free)
    ]
    return max(found, key=lambda column: (column.is_whole, len(column.firsts)), default=None)


def is_peril(column: Column, table: Table) -> bool:
    """Whether 'Event' is a line, as it is after 'Attritional' and 'Large'."""
    if column.key != "event" or not column.has_numbers:
        return False
    return any(
        other.has_numbers and other.position < column.position and names.is_line(other.heading)
        for other in table.columns
    )


def _named_rate(free: Table, event: Column | None) -> Column | None:
    if rate := free.find(RATES):
        return rate
    for column in filter(suggests_rate, free.columns):
        others = [word for word in column.words if not _RATE_WORD.fullmatch(word)]
        if "%" not in others and (event or all(map(_OF_A_RATE.fullmatch, others))):
            return column
    return None


def suggests_rate(column: Column) -> bool:
    """Whether a word of the heading means a rate, and the figures are small enough to be some."""
    if not (column.has_numbers and any(map(_RATE_WORD.fullmatch, column.words))):
        return False
    values = evidence.sample(column)
    return not column.is_whole and bool(values.min() >= 0 and np.median(values) < _LARGEST_RATE)


def _named_period(
    free: Table, table: Table, reading: WeightedReading, event: Column | None
) -> Column | None:
    named = [column for column in free.columns if _holds_periods(column, event)]
    named = [column for column in named if column.key not in SAMPLES] or named
    is_oasis = table.has(PERIOD_WEIGHTS | SUMMARIES | SAMPLES)
    if (is_oasis or event or reading.periods) and (periods := free.find(PERIODS)):
        # Beside a Period, the Year is a part of the event's date.
        named = [periods, *(c for c in named if c is not periods and not names.is_year(c.key))]
    distinct: list[Column] = []
    for column in named:
        if not evidence.is_constant(column) and not any(
            np.array_equal(column.labels, other.labels) for other in distinct
        ):
            distinct.append(column)
    if not distinct:
        return named[0] if named and (is_oasis or event or reading.periods) else None
    finest, *others = sorted(distinct, key=lambda column: -len(column.firsts))
    if not others or not (finest.repeats or event or any(map(_numbers_years, others))):
        return finest
    other = others[0]
    if names.is_year(finest.key) and not names.is_year(other.key) and finest.repeats:
        finest, other = other, finest
    raise ModelError(
        f"Both {quoted(finest.name)} and {quoted(other.name)} seem to number the years. If each "
        f"{quoted(finest.name)} runs over several, pick one, as with where={spelt(other.name)}:"
        f"{spelt(other.cells[0])}. Otherwise name the column whose rows add up to one outcome, "
        f"with period={spelt(finest.name)} or period={spelt(other.name)}. If each row is one, "
        "send table=scenarios.",
        "query",
        "period",
    )


def _holds_periods(column: Column, event: Column | None) -> bool:
    """Whole numbers under a period's name, or labels such as 'Sim 17', but not 'Base'."""
    if column.has_numbers:
        return names.is_period(column.key) and column.is_whole
    first = column.cells[0][:100]
    is_numbered = any(map(str.isdigit, first))
    if names.is_period(column.key):
        return is_numbered or not (event or column.repeats)
    return is_numbered and names.is_period(key(first).rstrip("0123456789"))


def _numbers_years(column: Column) -> bool:
    """Whether the rows are grouped under simulated years."""
    return (
        evidence.is_counting(column)
        and column.repeats
        and evidence.ascends(column)
        and not evidence.is_calendar(column.cells.values)
    )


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
    if len(values) < ENOUGH_ROWS or not evidence.ascends(column):
        return False
    if values[0] < evidence.CALENDAR[0] and not evidence.is_even(column, 1):
        return False
    if (distinct := len(column.firsts)) > _DISTINCT * len(values):
        return False
    has_ids = any(
        evidence.is_counting(other) and evidence.ascends(other) and not other.repeats
        for other in others
    )
    if distinct < (3 if is_hinted or has_ids or values[0] >= evidence.CALENDAR[0] else ENOUGH_ROWS):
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
