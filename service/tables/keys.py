"""The columns that say which year and event a row belongs to, and how often it happens.

A parameter settles a role outright. A name settles it if the figures agree. Figures alone settle
it only with support from another column, and otherwise raise a question.
"""

import re
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from engine.errors import ModelError
from service.tables import evidence, names
from service.tables.catastrophe import PERIOD_WEIGHTS, PERIODS, RATES, SAMPLES, SUMMARIES
from service.tables.joint import WEIGHTS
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
_MOST_KEYS = 8
_LARGEST_RATE = 5
"""A column such as 'Interest rate' whose median is above this holds amounts."""


@dataclass(frozen=True)
class Keys:
    """The columns that identify, weigh and describe the rows. Any may be absent."""

    period: Column | None = None
    event: Column | None = None
    line: Column | None = None
    rate: Column | None = None
    weight: Column | None = None
    premium: Column | None = None
    std_dev: Column | None = None
    correlated_std_dev: Column | None = None
    exposure: Column | None = None

    @property
    def columns(self) -> list[Column]:
        return [column for column in vars(self).values() if column]


def find_keys(table: Table, reading: WeightedReading) -> Keys:
    rate_name = reading.rate if isinstance(reading, PortfolioReading) else None
    sent = Keys(**{role: table.chosen(getattr(reading, role, None), role) for role in vars(Keys())})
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
    return replace(sent, period=period, event=event, rate=rate, weight=weight)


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
    """Whether 'Event' holds losses: it follows lines, or is skewed and no column is named Loss."""
    if column.key not in ("event", "occurrence") or not column.has_numbers:
        return False
    others = [other for other in table.columns if other.has_numbers and other is not column]
    if any(c.position < column.position and names.is_line(c.heading) for c in others):
        return True
    return (
        len(column.rows) >= evidence.ENOUGH_ROWS
        and not any(
            names.is_amount(other.heading) or names.is_period(other.key) for other in others
        )
        and not table.has(RATES)
        and not (evidence.ascends(column) or evidence.looks_like_ids(column))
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
    for column in named[:_MOST_KEYS]:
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
