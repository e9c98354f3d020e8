"""Tables in which a row is one joint outcome: scenarios and loss-ratio histories."""

from typing import Any

import numpy as np

from engine.arrays import Flags, Floats
from engine.errors import ModelError
from schemas.base import TableKind
from service.tables.roles import figure_columns
from service.tables.settings import PortfolioReading, Reading, WeightedReading
from service.tables.table import Column, Table
from service.tables.wording import quoted, spelt, vocabulary

PROBABILITIES = vocabulary(
    """probability probabilities prob likelihood scenarioprobability wahrscheinlichkeit probabilite
    probabilidad probabilita probabilidade"""
)
WEIGHTS = PROBABILITIES | vocabulary(
    "weight weights wt scenarioweight scenarioweights gewicht poids peso"
)
BLANK_REMEDY = "Fill it in, or send blank=zero to read it as 0 or blank=skip to pass over it."


def scenario_portfolio(table: Table, reading: WeightedReading) -> dict[str, Any]:
    """A line for each column."""
    weight = weight_column(table, reading)
    columns = figure_columns(table.without([weight]), reading.columns, parts_of_a_whole=True)
    losses, kept = joint_values(table, columns, reading)
    record_outcomes(table, "scenarios", columns, int(kept.sum()))
    table.assign("weight", weight)
    lines = [{"name": name, "scenarios": values} for name, values in losses.items()]
    if weight is None:
        return {"lines": lines}
    return {"lines": lines, "scenario_weights": weights_of(weight, kept)}


def history(table: Table, reading: Reading) -> dict[str, Any]:
    """A series for each column."""
    name = reading.weight if isinstance(reading, WeightedReading) else None
    weight = table.chosen(name, "weight", () if reading.columns else WEIGHTS)
    if weight:
        table.warnings.append(
            f"Left out column {quoted(weight.name)}: the fit gives every row the same weight."
        )
    columns = figure_columns(table.without([weight]), reading.columns, parts_of_a_whole=True)
    series, kept = joint_values(table, columns, reading)
    record_outcomes(table, "history", columns, int(kept.sum()))
    return {"history": series}


def record_outcomes(table: Table, kind: TableKind, columns: list[Column], rows: int) -> None:
    table.account.record(kind, rows, rows)
    table.assign("loss", *columns)


def joint_values(
    table: Table, columns: list[Column], reading: Reading
) -> tuple[dict[str, Floats], Flags]:
    """The columns' figures by name, row for row, and which rows those are."""
    if reading.blank is None:
        values = {column.name: column.complete(BLANK_REMEDY) for column in columns}
        return values, np.ones(len(columns[0].rows), dtype=bool)
    values = {column.name: column.numbers() for column in columns}
    kept: Flags = np.logical_and.reduce([column.cells.filled for column in columns])
    if reading.blank == "zero":
        return {name: np.nan_to_num(v) for name, v in values.items()}, np.ones_like(kept)
    if not kept.any():
        raise ModelError("Every row has an empty cell, so none is left.", "query", "blank")
    if not kept.all():
        table.warnings.append(f"Skipped {(~kept).sum():,} of {len(kept):,} rows for empty cells.")
    return {name: v[kept] for name, v in values.items()}, kept


def weight_column(table: Table, reading: WeightedReading) -> Column | None:
    weight = table.without(table.picked(reading.columns)).chosen(reading.weight, "weight", WEIGHTS)
    if weight and reading.weight is None:
        check_probabilities(weight, reading)
    return weight


def check_probabilities(weight: Column, reading: WeightedReading) -> None:
    """Cumulative and exceedance probabilities go by this name too, and so do events' rates."""
    if weight.key not in PROBABILITIES:
        return
    total = float(np.nansum(weight.numbers()))
    if not (abs(total - 1) <= 0.02 or abs(total - 100) <= 2):
        name = spelt(weight.name)
        as_rates = f"; if it holds events' annual rates, send rate={name}"
        raise ModelError(
            f"Column {quoted(weight.name)} adds up to {total:g}, so it does not hold the "
            f"probabilities of the rows. To scale it to 1, send weight={name}"
            f"{as_rates if isinstance(reading, PortfolioReading) else ''}; if it holds something "
            "else, name the kind of table with table=.",
            "body",
            weight.name,
        )


def weights_of(column: Column, kept: Flags) -> Floats:
    weights = column.take(np.flatnonzero(kept)).non_negative()
    if not weights.any():
        raise column.refusal(0, "all the weights are 0. Make at least one positive.")
    return weights
