"""Tables of years that carry a rate, which must not be taken for Poisson events."""

import numpy as np

from engine.errors import ModelError
from service.tables import evidence, names
from service.tables.evidence import ENOUGH_ROWS
from service.tables.keys import Keys
from service.tables.table import Column, Table
from service.tables.wording import quoted, spelt

NEARLY = 0.02
"""How far from 1 rounded probabilities may add up."""


def weighs_years(rate: Column | None, period: Column | None) -> bool:
    """Whether a 'rate' is each year's probability: 1 over their number, or adding up to 1."""
    if rate is None or period is None or not rate.cells.numeric.all():
        return False
    rates = rate.cells.values
    if evidence.is_constant(rate):
        numbers = evidence.period_numbers(period)
        years = len(period.firsts) if numbers is None else evidence.span(numbers)
        return bool(1 / 2 <= rates[0] * years <= 1 + NEARLY) and years > 1
    return not period.repeats and abs(rates.sum() - 1) <= NEARLY


def years_behind_rate(table: Table, keys: Keys) -> Column | None:
    """The column of years, if this is a table of years that carries a rate.

    A catalogue of past events has dates and one rate too, but not one event in every year.
    """
    assert keys.rate
    dates = [column for column in table.columns if evidence.holds_dates(column)]
    for period in [keys.period] if keys.period else dates:
        numbers = evidence.period_numbers(period)
        if numbers is None or not weighs_years(keys.rate, period):
            continue
        is_yearly = len(np.unique(numbers)) == len(numbers) == evidence.span(numbers)
        is_simulated = period is keys.period and not evidence.is_calendar(numbers)
        if evidence.is_constant(keys.rate):
            fills = abs(keys.rate.cells.values.sum() - 1) <= NEARLY
            if is_simulated or (is_yearly and fills) or (period is keys.period and not keys.event):
                return period
        elif is_yearly and not keys.event:
            return period
    return None


def check_events_are_not_years(table: Table, keys: Keys) -> None:
    """Ask about a table with rates whose rows may well be years, or the events of years."""
    rate, period = keys.rate, keys.period
    assert rate
    as_events = "If each row is an event at that annual rate, send table=events."
    if period and not evidence.is_constant(period):
        numbers = evidence.period_numbers(period)
        is_past = numbers is not None and evidence.is_calendar(numbers) and not rate.is_whole
        if is_past and keys.event and not evidence.is_constant(rate):
            return
        as_years = (
            "To add up the rows by year and leave the rates aside, send "
            f"period={spelt(period.name)}, with periods= if some years had no loss."
        )
        advice = f"{as_events} {as_years}" if is_past else f"{as_years} {as_events}"
        raise ModelError(
            f"The table has both years, in {quoted(period.name)}, and rates, in "
            f"{quoted(rate.name)}. {advice}",
            "query",
            "table",
        )
    has_dates = any(names.is_date(column.heading) for column in table.columns)
    is_equal = len(rate.rows) >= ENOUGH_ROWS and evidence.is_constant(rate)
    if is_equal and abs(rate.cells.values.sum() - 1) <= NEARLY and (has_dates or not keys.event):
        raise ModelError(
            f"Every {quoted(rate.name)} is 1 over the number of rows, as in a table of equally "
            f"likely years. If each row is a year, send weight={spelt(rate.name)}. {as_events}",
            "query",
            "table",
        )
