"""How many years a table of losses by year stands for, although those without a loss are absent."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.errors import ModelError
from service.tables import evidence
from service.tables.identifiers import Identifiers
from service.tables.origins import in_file, of_file
from service.tables.table import Column, Table
from service.tables.wording import quoted, spelt

_DECIMALS = 6
"""Oasis prints a period's weight to six decimals."""
_ROUNDING = 5.000001e-7
_DOUBT = 0.01
"""A round number of periods is believed if the weight, or the last period, pins it this closely."""
_LATE_START = 10
"""A table that starts after year 1 but by this one has more likely lost its first years."""


@dataclass(frozen=True)
class Periods:
    """One table's column of periods, and any column of their weights."""

    table: Table
    period: Column
    weight: Column | None


def period_labels(period: Column) -> Identifiers:
    """Each row's period. A date stands for its year, and 'Sim 17' for 17."""
    period.refuse(~period.cells.filled, "names no period. Fill it in on every row.")
    if period.has_numbers:
        period.take(period.firsts).whole()
    elif (numbers := evidence.period_numbers(period)) is not None:
        return Identifiers(*np.unique(numbers.astype(np.int64), return_inverse=True))
    return Identifiers.of(period)


def period_weights(
    tables: Sequence[Periods], labels: Sequence[Identifiers], count: int | None
) -> tuple[Floats, int | None]:
    """The weight of each period that has rows, and the number of all periods if they are alike.

    The tables share their periods, so what one shows holds for all. Equal periods weigh exactly 1,
    so that no rounding moves a quantile to the next year.
    """
    present = len(labels[0].distinct)
    weights = _weights_sent(tables, labels)
    if first := next((each for each in tables if each.weight), None):
        assert first.weight
        with in_file(first.table.origins.file):
            if np.nanmax(weights) > np.nanmin(weights):
                _check_unequal(weights, first.weight, count)
                return weights, None
            if count and abs(1 / count - np.nanmax(weights)) > _ROUNDING:
                first.table.warnings.append(
                    f"periods={count} overrules the weight of {np.nanmax(weights):g}."
                )
            count = count or _count_from(first.weight, first.period, present)
    count = count or _assumed_of_all(tables)
    if present > count:
        raise _too_many(tables, labels, count)
    return np.ones(present), count


def _weights_sent(tables: Sequence[Periods], labels: Sequence[Identifiers]) -> Floats:
    """Each period's weight, or NaN where no table gives one."""
    weights = np.full(len(labels[0].distinct), np.nan)
    for each, own in zip(tables, labels, strict=True):
        if each.weight is None:
            continue
        with in_file(each.table.origins.file):
            sent, given = each.weight.non_negative(), weights[~np.isnan(weights)]
            are_alike = given.size and not np.ptp(given) and not np.ptp(sent)
            each.weight.refuse(
                sent != given[0] if are_alike else np.abs(sent - weights[own.index]) > 0,
                "differs from the weight in an earlier file. Send tables of the same periods.",
            )
            weights[own.index] = sent
            each.weight.refuse(
                sent != weights[own.index], "differs from another weight of this period."
            )
    return weights


def _check_unequal(weights: Floats, weight: Column, count: int | None) -> None:
    alike = f"weight=none&ignore={spelt(weight.name)} and periods= to weigh all alike."
    if np.isnan(weights).any():
        raise ModelError(
            "The periods' weights differ, and another file has periods that this one gives no "
            f"weight. Add the column to that file, or send {alike}",
            "body",
            weight.name,
        )
    if weights.sum() > 1 + max(len(weights) * _ROUNDING, 1e-9) or count:
        raise ModelError(
            f"The periods' weights differ, and add up to {weights.sum():.6g}. Send "
            f"probabilities that add up to 1 or less, without periods=; or send {alike}",
            "body",
            weight.name,
        )


def _too_many(tables: Sequence[Periods], labels: Sequence[Identifiers], count: int) -> ModelError:
    """The refusal that points at the row with which the periods pass their number."""
    firsts = np.sort(np.unique(np.concatenate([own.index for own in labels]), return_index=True)[1])
    row, remaining = firsts[count], iter(tables)
    while row >= len((each := next(remaining)).period.rows):
        row -= len(each.period.rows)
    holder = "The files have" if len(tables) > 1 else f"Column {quoted(each.period.name)} has"
    error = ModelError(
        f"{holder} {len(firsts):,} different periods, more than the {count:,} that the table "
        f"should cover. The first too many is {quoted(each.period.cells[row])}, in row "
        f"{each.period.rows[row] + 1}. Send the right number with periods=.",
        "query",
        "periods",
    )
    return of_file(error, each.table.origins.file)


def _assumed_of_all(tables: Sequence[Periods]) -> int:
    """The number that the tables show by having every period. One with gaps follows the rest."""
    counts: dict[int, str] = {}
    doubts = []
    for each in tables:
        try:
            counts.setdefault(_assumed(each.table, each.period), each.table.origins.file)
        except ModelError as doubt:
            doubts.append(of_file(doubt, each.table.origins.file))
    if len(counts) > 1:
        shown = " and ".join(f"{n:,} in {quoted(file)}" for n, file in list(counts.items())[:2])
        raise ModelError(
            f"The files seem to cover different numbers of years: {shown}. They must be of the "
            "same years. If those without a row had no loss, send the number of all with periods=.",
            "query",
            "periods",
        )
    if not counts:
        raise doubts[0]
    return next(iter(counts))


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


def _assumed(table: Table, period: Column) -> int:
    """The number of periods from the first to the last, provided that each has a row.

    A year that only `where=` emptied is known to exist, and so counts as having one.
    """
    numbers = evidence.period_numbers(period)
    before = evidence.period_numbers(table.unfiltered.get(period.position, period))
    present = len(period.firsts if numbers is None else np.unique(numbers[period.firsts]))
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
