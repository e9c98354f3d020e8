"""A period-loss table, such as Oasis's ORD SPLT, as weighted scenarios.

A row is one event's loss to one summary in one sample of one period. A scenario is one sample
of one period. All those without a row had no loss, and share a single scenario of zeros.
"""

from typing import Any

import numpy as np

from engine.arrays import Flags, Floats, Integers
from engine.errors import ModelError
from service.tables.catastrophe import (
    ANALYTICAL_MEAN,
    EVENTS,
    SAMPLE_TYPES,
    SUMMARIES,
    loss_columns,
    note_spread,
    sample_type_rows,
)
from service.tables.grid import check_size
from service.tables.joint import joint_values
from service.tables.settings import PortfolioReading
from service.tables.table import Column, Table
from service.tables.wording import listed, quoted, vocabulary

PERIODS = vocabulary("period periodno periodid")
YEARS = vocabulary("year yearid simyear simulationyear trial")
PERIOD_WEIGHTS = vocabulary("periodweight")
SAMPLES = vocabulary("sampleid sidx")
_ROUNDING = 5.000001e-7
"""Oasis prints a period's weight to six decimals."""


def period_portfolio(table: Table, reading: PortfolioReading) -> dict[str, Any]:
    period = table.find(PERIODS) or table.find(YEARS)
    if period is None:
        raise ModelError("A period-loss table needs a column named Period or Year.", "body")
    if other := table.find({"quantile", "type"} if table.has(SUMMARIES) else {"quantile"}):
        raise ModelError(
            f"Column {quoted(other.name)} shows several estimates of each event, which must not "
            "be added up. Send a sample period-loss table (SPLT).",
            "body",
            other.name,
        )
    weight = table.chosen(reading.weight, "weight", PERIOD_WEIGHTS | {"weight"})
    summary = table.find(SUMMARIES)
    known = [period, weight, summary, *map(table.find, (SAMPLES, SAMPLE_TYPES, EVENTS))]
    columns = loss_columns(table.without(known), reading.columns)
    losses, kept = joint_values(table, columns, reading)
    chosen, samples, sample_count = _samples(table, reading)
    losses = {name: values[chosen[kept]] for name, values in losses.items()}
    chosen &= kept

    _, in_period = np.unique(period.whole(), return_inverse=True)
    period_weights, whole = _period_weights(table, period, in_period, weight, reading.periods)
    _, in_sample = np.unique(samples[chosen], return_inverse=True)
    stride = int(in_sample.max(initial=0)) + 1
    scenarios, in_scenario = np.unique(in_period[chosen] * stride + in_sample, return_inverse=True)
    weights = period_weights[scenarios // stride]
    weights = np.append(weights, max(whole * sample_count - weights.sum(), 0.0))

    ids, in_summary = np.unique(summary.whole() if summary else 0 * in_period, return_inverse=True)
    check_size(len(weights), len(ids) * len(losses), table.most_cells)
    cell = in_summary[chosen] * len(weights) + in_scenario
    lines = []
    for name, values in losses.items():
        sums = np.bincount(cell, values, len(ids) * len(weights)).reshape(len(ids), -1)
        prefix = f"{name}, summary" if len(losses) > 1 else "Summary"
        lines += [
            {"name": f"{prefix} {number}" if summary else name, "scenarios": row.astype(np.float64)}
            for number, row in zip(ids, sums, strict=True)
        ]
    covered = f"{whole:,.0f} periods" if whole > 1 else "weighted periods"
    sampled = f", each sampled {sample_count:,} times" if sample_count > 1 else ""
    table.warnings.append(
        f"Read as a period-loss table of {covered}{sampled}. Events were added up by period, "
        "and periods without a row count as zero."
    )
    note_spread(table)
    return {"lines": lines, "scenario_weights": weights}


def _samples(table: Table, reading: PortfolioReading) -> tuple[Flags, Integers, int]:
    """The rows to read, each row's sample, and how many samples were drawn."""
    column = table.find(SAMPLES)
    if column is None:
        if reading.samples or (reading.sample is not None and not table.has(SAMPLE_TYPES)):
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


def _period_weights(
    table: Table, period: Column, in_period: Integers, weight: Column | None, count: int | None
) -> tuple[Floats, float]:
    """The weight of each period that has rows, and the weight of all periods together.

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
                    "weight=none and periods= to weigh all alike.",
                    "body",
                    weight.name,
                )
            return weights, 1.0
        if count and abs(1 / count - weights[0]) > _ROUNDING:
            table.warnings.append(f"periods={count} overrules the weight of {weights[0]:g}.")
        count = count or _count_from(float(weights[0]))
    if count is None:
        raise ModelError(
            "The table does not show exactly how many periods it covers, since those without a "
            "loss have no row. Send periods=, or table=scenarios if each row is a scenario.",
            "query",
            "periods",
        )
    if len(weights) > count:
        raise ModelError(
            f"Column {quoted(period.name)} has {len(weights):,} different periods, more than the "
            f"{count:,} that the table should cover. Send the right number with periods=.",
            "query",
            "periods",
        )
    return np.ones(len(weights)), float(count)


def _count_from(weight: float) -> int | None:
    """The number of equal periods, unless rounding hides it: 0.000033 fits 30,000 and 30,303."""
    if weight < 1e-9:
        return None
    count = round(1 / weight)
    if abs(count * weight - 1) < 1e-7:
        return count
    fits = [n for n in (count - 1, count, count + 1) if n > 0 and abs(1 / n - weight) <= _ROUNDING]
    return count if fits == [count] else None
