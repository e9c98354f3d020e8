"""A table of losses by year, such as Oasis's ORD SPLT, as weighted scenarios.

A row is one event's loss to one line in one sample of one period. A scenario is one sample of one
period. All those without a row had no loss, and share a single scenario of zeros.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.arrays import Flags, Floats, Integers
from engine.errors import ModelError
from service.tables.catastrophe import (
    ANALYTICAL_MEAN,
    EVENTS,
    PERIOD_WEIGHTS,
    PERIODS,
    SAMPLES,
    SUMMARIES,
    loss_columns,
    note_spread,
    sample_type,
    sample_type_rows,
)
from service.tables.grid import check_size
from service.tables.joint import joint_values
from service.tables.options import reading_role
from service.tables.period_count import period_labels, period_weights
from service.tables.settings import OptionsReading, PortfolioReading, WeightedReading
from service.tables.table import Column, Table
from service.tables.units import is_ratio
from service.tables.wording import listed, quoted, vocabulary

YEARS = vocabulary("year yearid simyear simulationyear trial")


@dataclass(frozen=True)
class _Years:
    """Each line's loss in each scenario. The last stands for all that have no row."""

    losses: dict[str, Floats]
    weights: Floats
    are_equal: bool
    """Whether the periods are equally likely, so that the weights count them."""

    def in_full(self, most_cells: int) -> dict[str, Floats]:
        """A figure for every one of the equally likely scenarios."""
        check_size(int(self.weights.sum()), len(self.losses), most_cells)
        counts = self.weights.astype(np.int64)
        return {name: np.repeat(values, counts) for name, values in self.losses.items()}


def period_portfolio(table: Table, reading: PortfolioReading) -> dict[str, Any]:
    years = _add_up(table, reading, "loss")
    lines = [{"name": name, "scenarios": values} for name, values in years.losses.items()]
    return {"lines": lines, "scenario_weights": years.weights}


def period_options(table: Table, reading: OptionsReading) -> dict[str, Any]:
    years = _add_up(table, reading, reading_role(reading))
    losses = years.in_full(table.most_cells) if years.are_equal else years.losses
    weights = {} if years.are_equal else {"weights": years.weights}
    return {"options": [{"name": name, "values": v, **weights} for name, v in losses.items()]}


def period_history(table: Table, reading: WeightedReading) -> dict[str, Any]:
    years = _add_up(table, reading, "loss")
    if not years.are_equal:
        raise ModelError(
            "The periods' weights differ, and the fit gives every year the same. To weigh all "
            "alike, send weight=none and their number with periods=.",
            "query",
            "weight",
        )
    return {"history": years.in_full(table.most_cells)}


def _add_up(table: Table, reading: WeightedReading, role: str) -> _Years:
    period = table.chosen(reading.period, "period", PERIODS) or table.find(YEARS)
    if period is None:
        raise ModelError(
            "No column is seen to hold the years. Name it with period=, one of "
            f"{listed(column.name for column in table.columns)}. If each row is a year and none "
            "is missing, send table=scenarios and no periods=.",
            "query",
            "period",
        )
    weight = table.chosen(reading.weight, "weight", PERIOD_WEIGHTS | {"weight"})
    event = table.chosen(reading.event, "event", EVENTS)
    line = table.chosen(reading.line, "line") or table.find(SUMMARIES)
    sample = table.without([period]).find(SAMPLES)
    known = [period, weight, event, line, sample, sample_type(table)]
    columns = loss_columns(table.without(known), reading.columns)
    losses, kept = joint_values(table, columns, reading)
    chosen, samples, sample_count = _samples(table, sample, reading)
    losses = {name: values[chosen[kept]] for name, values in losses.items()}
    chosen &= kept

    in_period = period_labels(period)
    of_period, count = period_weights(table, period, in_period, weight, reading.periods)
    _, in_sample = np.unique(samples[chosen], return_inverse=True)
    stride = int(in_sample.max(initial=0)) + 1
    scenarios, in_scenario = np.unique(in_period[chosen] * stride + in_sample, return_inverse=True)
    weights = of_period[scenarios // stride]
    weights = np.append(weights, max((count or 1) * sample_count - weights.sum(), 0.0))

    labels, in_line = _lines(line, reading, len(chosen))
    check_size(len(weights), len(labels) * len(losses), table.most_cells)
    cell = in_line[chosen] * len(weights) + in_scenario
    rows_in = np.bincount(cell, minlength=len(labels) * len(weights)).reshape(len(labels), -1)
    if rows_in.max() > 1:
        _check_amounts(columns, period)
    sums = {
        _name(name, label, len(losses), reading): row.astype(np.float64)
        for name, values in losses.items()
        for label, row in zip(
            labels, np.bincount(cell, values, rows_in.size).reshape(rows_in.shape), strict=True
        )
    }
    if line and not event and rows_in.max() == 1 and not isinstance(reading, PortfolioReading):
        weights = _without_gaps(weights, rows_in, line, reading)

    covered = f"{count:,} periods" if count else "weighted periods"
    sampled = f", each sampled {sample_count:,} times" if sample_count > 1 else ""
    table.warnings.append(
        f"Read as a period-loss table of {covered}{sampled}. Rows were added up by "
        f"{quoted(period.name)}, and periods without a row count as zero."
    )
    note_spread(table)
    table.account.record("periods", int(chosen.sum()), count)
    roles = {"period": period, "event": event, "line": line, "weight": weight, "sample": sample}
    for name, column in roles.items():
        table.assign(name, column)
    table.assign(role, *columns)
    return _Years(sums, weights, count is not None)


def _lines(line: Column | None, reading: WeightedReading, rows: int) -> tuple[list[str], Integers]:
    """The lines' labels, and which of them each row has. Oasis's summaries go by number."""
    if line is None:
        return [""], np.zeros(rows, dtype=np.int64)
    if reading.line and reading.line.lower() != "none":
        line.refuse(~line.cells.filled, "names no line. Fill it in.")
        return line.texts(), line.labels
    ids, in_line = np.unique(line.whole(), return_inverse=True)
    return [f"Summary {number}" for number in ids], in_line


def _name(column: str, label: str, columns: int, reading: WeightedReading) -> str:
    if not label or columns == 1:
        return label or column
    return f"{column}, {label if reading.line else label.lower()}"


def _check_amounts(columns: list[Column], period: Column) -> None:
    if ratios := [column.name for column in columns if is_ratio(column)]:
        raise ModelError(
            f"{quoted(period.name)} repeats, but {listed(ratios)} holds ratios, which do not add "
            "up over a year's rows. Name the column that tells those rows apart with line=, or "
            "send table=scenarios if each row is an outcome.",
            "query",
            "line",
        )


def _without_gaps(
    weights: Floats, rows_in: Integers, line: Column, reading: WeightedReading
) -> Floats:
    """In a long history, a line without a row may have had no loss, or no business."""
    full: Flags = np.append(rows_in[:, :-1].all(axis=0), True)
    if full.all() or reading.periods or reading.blank == "zero":
        return weights
    if reading.blank == "skip" and full[:-1].any():
        return weights * full
    raise ModelError(
        f"Not every label in {quoted(line.name)} has a row in every year. Send blank=zero if "
        "those had no loss, or blank=skip to pass over such years.",
        "query",
        "blank",
    )


def _samples(
    table: Table, column: Column | None, reading: WeightedReading
) -> tuple[Flags, Integers, int]:
    """The rows to read, each row's sample, and how many samples were drawn."""
    if column is None:
        if reading.samples or (reading.sample is not None and not sample_type(table)):
            name = "samples" if reading.samples else "sample"
            raise ModelError(f"The table has no SampleId. Leave {name} out.", "query", name)
        chosen = sample_type_rows(table, reading.sample)
        return chosen, np.zeros(len(chosen), dtype=np.int64), 1
    ids = column.whole()
    present = np.unique(ids)
    only = reading.sample
    if only is None and present[-1] < 0:
        only = ANALYTICAL_MEAN
        table.warnings.append(
            "The table has no drawn samples, so the analytical means (SampleId -1) were read. "
            "They leave out each event's own spread, so the tail is understated."
        )
    if only is not None:
        if only not in present.tolist() or only < ANALYTICAL_MEAN:
            raise ModelError(
                f"SampleId {only} has no losses here. The table has "
                f"{listed(map(str, present))}, and those below -1 are not losses.",
                "query",
                "sample",
            )
        return ids == only, ids, 1
    column.refuse(ids == 0, "is not a sample. Number them from 1, or pick one with sample=.")
    if present[0] < 0:
        table.warnings.append(
            f"Kept apart the rows with SampleId {listed(map(str, present[present < 0]))}: they are "
            "statistics, not samples. sample=-1 reads the analytical means instead."
        )
    drawn = present[present > 0]
    if len(drawn) > (reading.samples or np.inf) or not (reading.samples or len(drawn) == drawn[-1]):
        raise ModelError(
            f"The table has {len(drawn):,} samples, numbered up to {drawn[-1]:,}. Say how many it "
            "stands for, counting those without a loss, with samples=.",
            "query",
            "samples",
        )
    return ids > 0, ids, reading.samples or len(drawn)
