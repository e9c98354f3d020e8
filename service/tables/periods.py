"""Tables of losses by year, such as Oasis's ORD SPLT: their rows, and each year's sums.

A row is one event's loss to one line in one sample of one period. A scenario is one sample of one
period, and those without a row had no loss.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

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
    keep_rows,
    loss_columns,
    note_spread,
    sample_type,
    sample_type_rows,
)
from service.tables.grid import check_size
from service.tables.identifiers import Identifiers, united
from service.tables.joint import joint_values
from service.tables.options import reading_role
from service.tables.origins import of_file
from service.tables.period_count import Periods, period_labels, period_weights
from service.tables.plain_lines import with_plain_lines
from service.tables.settings import OptionsReading, PortfolioReading, WeightedReading
from service.tables.split import Split
from service.tables.table import Column, Table
from service.tables.uncertainty import SPREAD_ROLES, Losses, uncertainties, unused_spreads
from service.tables.units import is_ratio
from service.tables.wording import listed, quoted, vocabulary

YEARS = vocabulary("year yearid simyear simulationyear trial")


@dataclass(frozen=True)
class YearRows(Periods):
    """The rows of one table that are read: not its statistics, nor a second estimate."""

    labels: Identifiers
    """The period of every row, read or not."""
    event: Column | None
    line: Column | None
    used: Integers
    """The rows that are read. What follows has an item for each."""
    losses: dict[Column, Floats]
    split: Split
    samples: Integers
    sample_count: int
    terms: list[dict[str, Any]]
    """What else the table says of each label's line."""
    reading: WeightedReading

    @classmethod
    def read(cls, table: Table, reading: WeightedReading, role: str = "loss") -> Self:
        period = table.chosen(reading.period, "period", PERIODS) or table.find(YEARS)
        if period is None:
            raise ModelError(
                "No column is seen to hold the years. Name it with period=, one of "
                f"{listed(column.name for column in table.columns)}. If each row is a year and "
                "none is missing, send table=scenarios and no periods=.",
                "query",
                "period",
            )
        weight = table.chosen(reading.weight, "weight", PERIOD_WEIGHTS | {"weight"})
        event = table.chosen(reading.event, "event", EVENTS)
        named = table.chosen(reading.line, "line")
        line = named or table.find(SUMMARIES)
        sample = table.without([period]).find(SAMPLES)
        premium = table.chosen(getattr(reading, "premium", None), "premium")
        roles = {"period": period, "event": event, "line": line, "weight": weight}
        roles |= {"sample": sample, "premium": premium}
        named_spreads = (table.chosen(getattr(reading, own, None), own) for own in SPREAD_ROLES)
        known = [*roles.values(), sample_type(table), *named_spreads]
        columns = loss_columns(table.without(known), reading.columns)
        values, kept = joint_values(table, columns, reading)
        chosen, samples, sample_count = _samples(table, sample, reading)
        losses = {column: values[column.name][chosen[kept]] for column in columns}
        used = np.flatnonzero(chosen & kept)
        for name, column in roles.items():
            table.assign(name, column)
        table.assign(role, *columns)
        labels, split = period_labels(period), Split.of(named, line, len(chosen))
        return cls(
            table,
            period,
            weight,
            labels,
            event,
            line,
            used,
            losses,
            Split(split.labels, split.index[used], split.are_summaries),
            samples[used],
            sample_count,
            split.premiums(premium, len(columns)),
            reading,
        )

    def spreads(self, may_gain: bool) -> list[Losses]:
        """The deviations and exposures of each column of losses, if any deviation is not 0.

        `may_gain` is whether some loss of the same years is negative.
        """
        reading, nothing = self.reading, [Losses() for _ in self.losses]
        is_named = any(getattr(reading, role, None) for role in SPREAD_ROLES)
        if not (isinstance(reading, PortfolioReading) and (is_named or unused_spreads(self.table))):
            return nothing
        is_used = np.zeros(len(self.period.rows), bool)
        is_used[self.used] = True
        table = keep_rows(self.table, is_used)
        if not (is_named or unused_spreads(table)):
            return nothing
        if may_gain and reading.secondary_uncertainty:
            note_spread(table, unused_spreads(table), " No beta can stand beside a negative loss.")
            return nothing
        shortened = {column.position: column for column in table.columns}
        losses = {shortened[column.position]: values for column, values in self.losses.items()}
        return uncertainties(table, losses, reading)


@dataclass(frozen=True)
class Years:
    """The scenarios in which the rows of one or more tables fall."""

    tables: Sequence[YearRows]
    scenarios: list[Identifiers]
    """Each table's rows. A scenario is labelled by its period, if each was sampled once."""
    weights: Floats
    """Of each scenario that has a row, and last of all the others together."""
    count: int | None
    """How many scenarios there are, if they are equally likely."""
    samples: int

    @classmethod
    def of(cls, tables: Sequence[YearRows], periods: int | None) -> Self:
        labels = united([rows.labels for rows in tables])
        of_period, count = period_weights(tables, labels, periods)
        samples = _sample_count(tables)
        in_period = [own.index[rows.used] for own, rows in zip(labels, tables, strict=True)]
        if samples == 1:
            scenarios = [Identifiers(labels[0].distinct, index) for index in in_period]
            weights = of_period
        else:
            drawn = united([Identifiers(*np.unique(r.samples, False, True)) for r in tables])
            stride = max(len(drawn[0].distinct), 1)
            cells = (p * stride + own.index for p, own in zip(in_period, drawn, strict=True))
            scenarios = united([Identifiers(*np.unique(c, False, True)) for c in cells])
            weights = of_period[scenarios[0].distinct // stride]
        weights = np.append(weights, max((count or 1) * samples - weights.sum(), 0.0))
        years = cls(tables, scenarios, weights, count and count * samples, samples)
        covered = f"{count:,} periods" if count else "weighted periods"
        sampled = f", each sampled {samples:,} times" if samples > 1 else ""
        for number, rows in enumerate(tables):
            ratios = [column.name for column in rows.losses if is_ratio(column)]
            if ratios and years.repeat(number):
                raise of_file(_ratios_added(ratios, rows.period), rows.table.origins.file)
            rows.table.warnings.append(
                f"Read as a period-loss table of {covered}{sampled}. Rows were added up by "
                f"{quoted(rows.period.name)}, and periods without a row count as zero."
            )
            rows.table.account.record("periods", len(rows.used), count)
        return years

    def cells(self, number: int) -> Integers:
        """One number for the rows of this table that have the same label and scenario."""
        return self.tables[number].split.index * len(self.weights) + self.scenarios[number].index

    def repeat(self, number: int) -> bool:
        """Whether some line of this table has several rows in one scenario."""
        return not np.diff(np.sort(self.cells(number))).all()

    def sums(self, number: int) -> dict[str, Floats]:
        """The loss of each line of this table, in each scenario that has a weight."""
        rows, cells = self.tables[number], self.cells(number)
        note_spread(rows.table, unused_spreads(rows.table))
        shape = len(rows.split.labels), len(self.weights)
        check_size(shape[1], shape[0] * len(rows.losses), rows.table.most_cells)
        return {
            name: sums.astype(np.float64)
            for column, values in rows.losses.items()
            for name, sums in zip(
                rows.split.names(column.name, len(rows.losses)),
                np.bincount(cells, values, shape[0] * shape[1]).reshape(shape),
                strict=True,
            )
        }


def period_lines(table: Table, reading: PortfolioReading) -> dict[str, Any]:
    from service.tables.occurrences import year_lines  # which builds on this module

    (lines,), fields = year_lines([YearRows.read(table, reading)], reading.periods)
    return {"lines": lines, **fields}


def period_portfolio(table: Table, reading: PortfolioReading) -> dict[str, Any]:
    return with_plain_lines(period_lines(table, reading), table.warnings)


def period_options(table: Table, reading: OptionsReading) -> dict[str, Any]:
    if line := table.chosen(reading.line, "line"):
        table.check_options(len(line.firsts))
    losses, weights = _series(table, reading, reading_role(reading))
    weighted = {} if weights is None else {"weights": weights}
    return {"options": [{"name": name, "values": v, **weighted} for name, v in losses.items()]}


def period_history(table: Table, reading: WeightedReading) -> dict[str, Any]:
    losses, weights = _series(table, reading, "loss")
    if weights is not None:
        raise ModelError(
            "The periods' weights differ, and the fit gives every year the same. To weigh all "
            "alike, send weight=none and their number with periods=.",
            "query",
            "weight",
        )
    return {"history": losses}


def _series(
    table: Table, reading: WeightedReading, role: str
) -> tuple[dict[str, Floats], Floats | None]:
    """Each line's loss in every scenario, and their weights unless they are equally likely."""
    rows = YearRows.read(table, reading, role)
    years = Years.of([rows], reading.periods)
    losses, weights = years.sums(0), years.weights
    if rows.line and not rows.event and not years.repeat(0):
        lines_in = np.bincount(years.scenarios[0].index, minlength=len(weights) - 1)
        full = np.append(np.isin(lines_in, [0, len(rows.split.labels)]), True)
        weights = _without_gaps(weights, full, rows.line, reading)
    if years.count is None:
        return losses, weights
    check_size(int(weights.sum()), len(losses), table.most_cells)
    counts = weights.astype(np.int64)
    return {name: np.repeat(values, counts) for name, values in losses.items()}, None


def _sample_count(tables: Sequence[YearRows]) -> int:
    """A table with fewer samples had no loss in the last. One with none cannot stand beside it."""
    most = max(tables, key=lambda rows: rows.sample_count)
    for rows in tables:
        if most.sample_count > 1 and not (rows.samples > 0).all():
            error = ModelError(
                f"This table has no samples, and {quoted(most.table.origins.file)} has "
                f"{most.sample_count:,} of each period. Send both with their samples, or pick one "
                "with sample=; sample=-1 is the analytical mean.",
                "query",
                "sample",
            )
            raise of_file(error, rows.table.origins.file)
    return most.sample_count


def _ratios_added(ratios: list[str], period: Column) -> ModelError:
    return ModelError(
        f"{quoted(period.name)} repeats, but {listed(ratios)} holds ratios, which do not add "
        "up over a year's rows. Name the column that tells those rows apart with line=, or "
        "send table=scenarios if each row is an outcome.",
        "query",
        "line",
    )


def _without_gaps(weights: Floats, full: Flags, line: Column, reading: WeightedReading) -> Floats:
    """In a long history, a line without a row may have had no loss, or no business."""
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
