"""Tables that would pass for scenarios and hold none, each refused by its name."""

import re
from itertools import permutations

import numpy as np

from engine.arrays import Floats
from engine.errors import ModelError
from service.tables import evidence, names
from service.tables.catastrophe import LOSSES, SUMMARIES
from service.tables.joint import PROBABILITIES, WEIGHTS
from service.tables.keys import Keys, suggests_rate
from service.tables.options import CUMULATIVE
from service.tables.settings import OptionsReading, PortfolioReading, WeightedReading
from service.tables.table import Column, Table
from service.tables.wording import listed, quoted, spelt, vocabulary

_CURVE = re.compile(
    "returnperiod|returnyear|recurrence|exceed|wiederkehr|jahrlichkeit|jaehrlichkeit|uberschreit"
    "|ueberschreit|deretour|depassement|deretorno|excedencia|diritorno|herhalings|terugkeer"
    "|percentil|perzentil|quantil|cuantil|cumulativeprob"
)
_SHORT_CURVE = vocabulary("rp rps ep aep oep poe wkp 1in 1inx 1inn 1int cdf cumprob")
"""Also a reinstatement premium, an earned premium or a year's loss, so the figures must agree."""
_POINT = re.compile(
    r"(?i)\W*(\w+ )?(1 ?(in|:|en|sur) ?|rp ?_?)\d[\d,.]*( ?\w+)?\W*|\d+[- ]?ye?a?rs?"
)
_CURVE_POINTS = 5
_DWARFED = 1000
"""Losses this many times a column of fractions leave it no part in the total."""
_RATIO = 3
"""No planned loss ratio or CV is above this."""
_TRIANGLE_ROWS = 200_000
_KEY_COLUMNS = 6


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
    return table.has(LOSSES) or (keys.period is None and _is_dwarfed(keys.rate, table))


def refuse_curve(table: Table, reading: WeightedReading, keys: Keys) -> None:
    """Refuse losses by return period or by probability, down the rows or across the columns."""
    picked = table.picked(reading.columns)
    across = [column for column in table.columns if _POINT.fullmatch(column.heading)]
    numbered = [column for column in table.columns if column.heading.isdecimal()]
    headings = np.array([float(column.heading) for column in numbered])
    # Options may be named by their retentions.
    if len(numbered) > 3 and headings.max() >= 100 and not isinstance(reading, OptionsReading):
        across += numbered if np.isin(headings, names.RETURN_PERIODS).all() else []
    axis = across[0] if len(across) > 2 else None
    for column in table.without([*picked, keys.weight if reading.weight else None]).columns:
        axis = axis or (column if _is_axis(column, table, keys) else None)
    if axis is None:
        return
    instead = (
        "send its cumulative probabilities, 1 - 1/return period, in a column named Quantile"
        if isinstance(reading, OptionsReading)
        else "send it in JSON as a piecewise_linear loss, with probabilities 1 - 1/return period"
    )
    raise ModelError(
        f"Column {quoted(axis.name)} shows that this is an exceedance curve (an EP table or EPT), "
        "whose rows are points on a distribution and not joint outcomes. Send the period-loss "
        f"table (SPLT) or event-loss table behind it. For one aggregate (AEP) curve, {instead}. "
        "If the rows are equally likely years after all, send "
        f"table=scenarios&ignore={spelt(axis.name)}.",
        "body",
        axis.name,
    )


def _is_axis(column: Column, table: Table, keys: Keys) -> bool:
    if not column.has_numbers:
        texts = column.texts(_CURVE_POINTS)
        return len(texts) > 1 and all(_POINT.fullmatch(text[:100]) for text in texts)
    if _CURVE.search(column.key):
        return True
    if (
        names.is_amount(column.heading)
        or column is keys.rate
        or column.key in WEIGHTS - PROBABILITIES
    ):
        return False
    values = evidence.sample(column)
    total = float(np.nansum(column.cells.values)) if evidence.is_fraction(column) else 1.0
    is_chance = abs(total - 1) > 1e-3
    chances = [values, 1 - values] if is_chance else [1 - values / 100]
    is_usual = _are_return_periods(values) or any(
        _are_return_periods(1 / chance) for chance in chances if chance.min() > 1e-9
    )
    # The k-th worst of n years has the return period n / k.
    if not column.is_whole and len(values) >= _CURVE_POINTS and values.min() >= 1:
        is_usual |= (
            evidence.is_arithmetic(np.sort(1 / values)[:_CURVE_POINTS]) and not column.repeats
        )
    if column.key in _SHORT_CURVE and (is_usual or is_chance):
        return True
    if column.key in PROBABILITIES:
        is_suspect = is_usual or total > 1.02
    else:
        is_suspect = is_usual or (column.key in _SHORT_CURVE and keys.period is None)
    others = [other for other in table.columns if other is not column and other.has_numbers]
    run = _first_run(values)
    return (
        is_suspect
        and run >= min(_CURVE_POINTS, len(values))
        and any(evidence.moves_with(values[:run], evidence.sample(c)[:run]) for c in others)
    )


def _are_return_periods(values: Floats) -> bool:
    if round(values[0], 2) not in names.RETURN_PERIODS:
        return False
    distinct = np.unique(values.round(2))
    return bool(
        len(distinct) >= _CURVE_POINTS
        and np.isin(distinct, names.RETURN_PERIODS).all()
        and distinct[-1] >= max(100, 20 * distinct[0])
        and _first_run(values) == len(distinct)
        and evidence.moves_with(np.arange(len(distinct), dtype=float), values[: len(distinct)])
    )


def _first_run(values: Floats) -> int:
    """The rows of the first curve, in a table that stacks several."""
    again = np.flatnonzero(values[1:] == values[0])
    return int(again[0]) + 1 if again.size else len(values)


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


def refuse_other_rows(table: Table, reading: WeightedReading, keys: Keys) -> None:
    """Refuse a table without years whose rows are events, lines or summaries."""
    is_portfolio = isinstance(reading, PortfolioReading)
    rest = table.without([*keys.columns, *table.picked(reading.columns)])
    if keys.line and not isinstance(reading, OptionsReading):
        raise _without_years(f"The rows belong to the lines in {quoted(keys.line.name)}")
    if keys.period is None and keys.weight is None:
        _refuse_lines(table, rest, is_portfolio, reading)
    for column in rest.columns:
        if is_portfolio and keys.weight is None and _may_be_rates(column, table, keys):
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


def _is_dwarfed(column: Column | None, table: Table) -> bool:
    if column is None or not evidence.is_fraction(column):
        return False
    return max(map(evidence.size, table.columns)) > _DWARFED * evidence.size(column)


def _may_be_rates(column: Column, table: Table, keys: Keys) -> bool:
    if not column.has_numbers or names.is_amount(column.heading) or len(table.columns) == 1:
        return False
    if suggests_rate(column):
        return True
    if not evidence.is_fraction(column) or not evidence.sample(column).all():
        return False
    adds_to_one = abs(np.nansum(column.cells.values) - 1) < 1e-6 and len(column.rows) > 2
    return adds_to_one or keys.event is not None or _is_dwarfed(column, table)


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
        texts = label.texts(_KEY_COLUMNS)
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
