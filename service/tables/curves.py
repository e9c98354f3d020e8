"""Exceedance curves, whose rows are points on a distribution and not outcomes."""

import re

import numpy as np

from engine.arrays import Floats
from engine.errors import ModelError
from service.tables import evidence, names
from service.tables.joint import PROBABILITIES, WEIGHTS
from service.tables.keys import Keys
from service.tables.settings import OptionsReading, WeightedReading
from service.tables.table import Column, Table
from service.tables.wording import quoted, spelt, vocabulary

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
"""Fewer round numbers than this, in order, may well be losses."""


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
    if _CURVE.search(column.key):  # but 'Losses exceeding 1m' is a line
        is_line = names.is_amount(column.heading) and not evidence.is_fraction(column)
        return not is_line or "return" in column.key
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
    others = (other for other in table.columns if other is not column and other.has_numbers)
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
