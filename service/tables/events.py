"""An event-loss table as one line: a Poisson count of events, each with its own loss.

Independent Poisson events at rates r_i are one Poisson stream at rate sum r_i, in which each
event is number i with probability r_i / sum r_i.
"""

from typing import Any

import numpy as np
import pyarrow.compute as pc

from engine.arrays import Floats
from engine.errors import ModelError
from service.tables.catastrophe import (
    EVENTS,
    RATES,
    SAMPLE_TYPES,
    SUMMARIES,
    keep_rows,
    loss_columns,
    note_spread,
    sample_type_rows,
)
from service.tables.joint import PROBABILITIES, joint_values
from service.tables.settings import PortfolioReading
from service.tables.table import Column, Table
from service.tables.wording import listed, quoted


def event_portfolio(table: Table, reading: PortfolioReading) -> dict[str, Any]:
    table = keep_rows(table, sample_type_rows(table, reading.sample))
    rate = table.chosen(reading.rate, "rate", RATES) or table.find(PROBABILITIES)
    if rate is None:
        raise ModelError("Name the column of annual rates with rate=.", "query", "rate")
    event = table.find(EVENTS)
    rest = table.without([rate, event, table.find(SUMMARIES), table.find(SAMPLE_TYPES)])
    columns = loss_columns(rest, reading.columns)
    names = [column.name for column in columns]
    if len(columns) > 1 and not reading.columns:
        raise ModelError(
            f"Each of {listed(names)} could be the events' loss. Name one with columns=, or "
            "several to add them up.",
            "query",
            "columns",
        )
    for column in columns:
        column.refuse(column.numbers() < 0, "is negative. Send each event's loss as 0 or more.")
    parts, kept = joint_values(table, columns, reading)
    rate = rate.take(np.flatnonzero(kept))
    rates, losses = rate.non_negative(), np.sum(list(parts.values()), axis=0)
    if event:
        rates, losses = _by_event(table, event.take(np.flatnonzero(kept)), rate, losses)
    if not rates.any():
        raise rate.refusal(0, "all the rates are 0. Make at least one positive.")
    table.warnings.append(
        f"Read as an event-loss table: {len(rates):,} independent Poisson events at the annual "
        f"rates in {quoted(rate.name)}, {rates.sum():.6g} a year in all."
    )
    note_spread(table)
    line = {
        "name": " + ".join(names)[:200],
        "frequency": {"mean": float(rates.sum())},
        "severity": {"family": "discrete", "values": losses, "weights": rates},
    }
    return {"lines": [line]}


def _by_event(table: Table, event: Column, rate: Column, losses: Floats) -> tuple[Floats, Floats]:
    """Rows of one event, say for its regions, strike together: their losses add at one rate."""
    rates = rate.cells.values
    event.refuse(~event.cells.filled, f"names no event. Fill it in, or send ignore={event.name}.")
    ids = pc.utf8_trim_whitespace(event.cells.text).dictionary_encode().indices.to_numpy()
    _, first = np.unique(ids, return_index=True)
    if len(first) == len(ids):
        return rates, losses
    remedy = f"If each row is an event of its own, send ignore={event.name}."
    rate.refuse(rates != rates[first][ids], f"differs from this event's earlier rate. {remedy}")
    table.warnings.append(
        f"Added up the losses of rows with the same {quoted(event.name)}. {remedy}"
    )
    return rates[first], np.bincount(ids, losses).astype(np.float64)
