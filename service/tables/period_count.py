"""How many years a table of losses by year stands for, although those without a loss are absent."""

import re

import numpy as np

from engine.arrays import Floats, Integers
from engine.errors import ModelError
from service.tables import evidence
from service.tables.table import Column, Table
from service.tables.wording import quoted, spelt

_DECIMALS = 6
"""Oasis prints a period's weight to six decimals."""
_ROUNDING = 5.000001e-7
_DOUBT = 0.01
"""A round number of periods is believed if the weight, or the last period, pins it this closely."""
_LATE_START = 10
"""A table that starts after year 1 but by this one has more likely lost its first years."""


def period_labels(period: Column) -> Integers:
    """Each row's period, numbered from 0 in the periods' own order. A date stands for its year."""
    period.refuse(~period.cells.filled, "names no period. Fill it in on every row.")
    numbers = period.whole() if period.has_numbers else evidence.period_numbers(period)
    return period.labels if numbers is None else np.unique(numbers, return_inverse=True)[1]


def period_weights(
    table: Table, period: Column, in_period: Integers, weight: Column | None, count: int | None
) -> tuple[Floats, int | None]:
    """The weight of each period that has rows, and the number of all periods if they are alike.

    Equal periods weigh exactly 1, so that no rounding moves a quantile to the next year.
    """
    weights = np.ones(in_period.max() + 1)
    if weight:
        sent = weight.non_negative()
        weights[in_period] = sent
        weight.refuse(sent != weights[in_period], "differs from another weight of this period.")
        if np.ptp(weights):
            if weights.sum() > 1 + max(len(weights) * _ROUNDING, 1e-9) or count:
                raise ModelError(
                    f"The periods' weights differ, and add up to {weights.sum():.6g}. Send "
                    "probabilities that add up to 1 or less, without periods=; or send "
                    f"weight=none&ignore={spelt(weight.name)} and periods= to weigh all alike.",
                    "body",
                    weight.name,
                )
            return weights, None
        if count and abs(1 / count - weights[0]) > _ROUNDING:
            table.warnings.append(f"periods={count} overrules the weight of {weights[0]:g}.")
        count = count or _count_from(weight, period, len(weights))
    count = count or _assumed(table, period, len(weights))
    if len(weights) > count:
        raise ModelError(
            f"Column {quoted(period.name)} has {len(weights):,} different periods, more than the "
            f"{count:,} that the table should cover. Send the right number with periods=.",
            "query",
            "periods",
        )
    return np.ones(len(weights)), count


def _count_from(column: Column, period: Column, present: int) -> int | None:
    """The number of equal periods, unless rounding hides it: 0.000001 fits 800,000 and 2 million.

    Weights that are not probabilities, such as a 1 on every row, say nothing of the number.
    """
    weight = float(column.cells.values[0])
    if weight >= 1 and present > 1:
        return None
    count = round(1 / weight) if weight >= 1e-9 else 0
    is_round = abs(count * weight - 1) < 1e-7
    fits = [n for n in (count - 1, count, count + 1) if n > 0 and abs(1 / n - weight) <= _ROUNDING]
    is_precise = weight != round(weight, _DECIMALS) or re.search(r"[.,]\d{7}", column.cells[0])
    shown = len(f"{weight:.12f}".rstrip("0")) - 2
    if not is_round and shown < _DECIMALS and round(1 / present, shown) == weight:
        return None
    if fits == [count] or (is_round and is_precise):
        return count
    last = np.nanmax(period.cells.values, initial=present)
    is_pinned = _DOUBT * weight * 1.001 >= _ROUNDING or last >= (1 - _DOUBT) * count
    if is_round and is_pinned and last <= count:
        return count
    if abs(weight * present - 1) <= 2 * _DOUBT:
        return None
    raise ModelError(
        f"The weight in {quoted(column.name)}, {column.cells[0]}, has too few decimals to show "
        "how many periods the table covers, and those without a loss have no row. Send their "
        "number with periods=.",
        "query",
        "periods",
    )


def _assumed(table: Table, period: Column, present: int) -> int:
    """The number of periods from the first to the last, provided that each has a row.

    A year that only `where=` emptied is known to exist, and so counts as having one.
    """
    numbers = evidence.period_numbers(period)
    before = evidence.period_numbers(table.unfiltered.get(period.position, period))
    finding = f"{quoted(period.name)} has rows for {present:,} of them"
    if numbers is not None and before is not None:
        first, count = numbers.min(), evidence.span(numbers)
        is_full = len(np.unique(before)) == evidence.span(before) == count
        if is_full and count > 1 and not 1 < first <= min(_LATE_START, count):
            table.warnings.append(
                f"Assumed {count:,} periods, since each from {first:.0f} to {numbers.max():.0f} "
                "has a row. If others had no loss, send the number of all with periods=."
            )
            return count
        finding += f", from {first:.0f} to {numbers.max():.0f}"
    raise ModelError(
        f"This seems to be a table of losses by year, but it does not show how many years it "
        f"covers: {finding}, and a year without a loss has none. Send the number of all years "
        f"with periods=. If each row is a whole outcome and none is missing, send "
        f"table=scenarios&ignore={spelt(period.name)}.",
        "query",
        "periods",
    )
