"""Tables without years whose rows are events or lines, which would pass for scenarios."""

import numpy as np

from engine.errors import ModelError
from service.tables import evidence, names
from service.tables.catastrophe import LOSSES, SUMMARIES
from service.tables.keys import Keys, suggests_rate
from service.tables.options import CUMULATIVE
from service.tables.settings import OptionsReading, PortfolioReading, WeightedReading
from service.tables.table import Column, Table
from service.tables.wording import listed, quoted, spelt

_DWARFED = 1000
"""Losses this many times a column of fractions leave it no part in the total."""
_LABELS_SEEN = 6
_RATIO = 3
"""No planned loss ratio or CV is above this."""


def not_outcomes(kind: str) -> ModelError:
    return ModelError(
        f"This looks like a table of {kind}, whose rows are not outcomes. Send it to /aggregate, "
        "/capital or /allocate. If each row is an outcome, send table=scenarios, and name the "
        "columns to read with columns=.",
        "query",
        "columns",
    )


def is_event_table(table: Table, reading: WeightedReading, keys: Keys) -> bool:
    """Whether a rate beside options or a history is one, rather than a series like the rest."""
    if keys.event or reading.columns:
        return keys.event is not None
    return table.has(LOSSES) or (keys.period is None and _is_dwarfed(keys.rate, _largest(table)))


def refuse_other_rows(table: Table, reading: WeightedReading, keys: Keys) -> None:
    """Refuse a table without years whose rows are events, lines or summaries."""
    is_portfolio = isinstance(reading, PortfolioReading)
    rest = table.without([*keys.columns, *table.picked(reading.columns)])
    largest = _largest(table)
    if keys.line and not isinstance(reading, OptionsReading):
        raise _without_years(f"The rows belong to the lines in {quoted(keys.line.name)}")
    if keys.period is None and keys.weight is None:
        _refuse_lines(table, rest, is_portfolio, reading)
    for column in rest.columns:
        if (
            is_portfolio
            and keys.weight is None
            and len(table.columns) > 1
            and _may_be_rates(column, largest, keys)
        ):
            choices = [
                f"rate={spelt(column.name)} for events' annual rates",
                f"weight={spelt(column.name)} for the probabilities of the rows",
            ]
            is_whole = abs(np.nansum(column.cells.values) - 1) < 0.02
            raise ModelError(
                f"Column {quoted(column.name)} seems to hold rates or probabilities, not losses. "
                f"Send {', or '.join(choices[::-1] if is_whole else choices)}. To leave it out, "
                f"send ignore={spelt(column.name)}. If it is a line's losses, send "
                "table=scenarios. An exceedance curve cannot be read as a table.",
                "body",
                column.name,
            )
    if keys.event and keys.period is None and keys.weight is None:
        raise _events_alone(rest, keys.event, is_portfolio)
    for column in rest.columns:
        if column.key in SUMMARIES | CUMULATIVE:
            raise _without_years(f"Column {quoted(column.name)} shows a summary of a model's run")


def _without_years(finding: str) -> ModelError:
    return ModelError(
        f"{finding}, and no column says which rows fall in the same year. Name one with period=, "
        "or add one. If each row is a year of its own, send table=scenarios.",
        "query",
        "period",
    )


def _events_alone(rest: Table, event: Column, is_portfolio: bool) -> ModelError:
    dates = [column for column in rest.columns if evidence.holds_dates(column)]
    period = f"period={spelt(dates[0].name)}" if dates else "period="
    rate = "Name a column of annual rates with rate=, or" if is_portfolio else "Name"
    return ModelError(
        f"The rows are events, by {quoted(event.name)}, with neither rates nor years, so they do "
        f"not show how much is lost in a year. {rate} the column of years with {period} and their "
        "number with periods=; add such a column if there is none. If each row is a whole year, "
        f"send table=scenarios&ignore={spelt(event.name)}.",
        "body",
        event.name,
    )


def _largest(table: Table) -> float:
    return max(map(evidence.size, table.columns))


def _is_dwarfed(column: Column | None, largest: float) -> bool:
    if column is None or not evidence.is_fraction(column):
        return False
    return largest > _DWARFED * evidence.size(column)


def _may_be_rates(column: Column, largest: float, keys: Keys) -> bool:
    if not column.has_numbers or names.is_amount(column.heading):
        return False
    if suggests_rate(column):
        return True
    if not evidence.is_fraction(column) or not evidence.sample(column).all():
        return False
    adds_to_one = abs(np.nansum(column.cells.values) - 1) < 1e-6 and len(column.rows) > 2
    return adds_to_one or keys.event is not None or _is_dwarfed(column, largest)


def _refuse_lines(table: Table, rest: Table, is_portfolio: bool, reading: WeightedReading) -> None:
    """Refuse rows that are labelled as lines, or that set a premium beside ratios."""
    figures = [column for column in table.columns if column.has_numbers]
    for label in (column for column in rest.columns if not column.has_numbers):
        if (
            evidence.holds_dates(label)
            or not label.cells.filled.all()
            or evidence.is_constant(label)
        ):
            continue
        texts = label.texts(_LABELS_SEEN)
        is_named = names.is_line_column(label.key) and label.key != "name"
        of_lines = is_named or 2 * sum(map(names.is_business, texts)) > len(texts)
        ratios = [c for c in figures if not c.is_whole and evidence.sample(c).max() <= _RATIO]
        if not (of_lines or ratios):
            continue
        if label.repeats:
            if of_lines and len(figures) == 1 and not isinstance(reading, OptionsReading):
                raise _without_years(f"The rows belong to the lines in {quoted(label.name)}")
            continue
        amounts = [column for column in figures if evidence.size(column) > 10 * _RATIO]
        if ratios and len(amounts) == 1 and (of_lines or len(ratios) > 1) and is_portfolio:
            raise _plan_sheet(label, amounts[0], ratios)
        if of_lines and not isinstance(reading, OptionsReading):
            raise ModelError(
                f"The table has a row for each line ({listed(texts, 3)}), not for each year. If "
                "the columns are years, send transpose=true. A table of lines (table=lines) "
                "needs columns such as premium, loss_ratio and cv, or mean and cv. If each row "
                "is an outcome after all, send table=scenarios.",
                "body",
                label.name,
            )


def _plan_sheet(label: Column, premium: Column, ratios: list[Column]) -> ModelError:
    ratio, *others = sorted(ratios, key=evidence.size, reverse=True)
    spread = f"&cv={spelt(others[0].name)}" if others else ", and add a column named cv"
    return ModelError(
        "This seems to be a plan sheet: a table of lines, each with a premium, a loss ratio and "
        f"the CV of that ratio. If these are its columns, send line={spelt(label.name)}"
        f"&premium={spelt(premium.name)}&loss_ratio={spelt(ratio.name)}{spread}. If each row is "
        "a year, send table=scenarios.",
        "body",
        label.name,
    )
