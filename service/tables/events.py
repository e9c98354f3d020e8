"""An event-loss table as one line: a Poisson count of events, each with its own loss.

Independent Poisson events at rates r_i are one Poisson stream at rate sum r_i, in which each
event is number i with probability r_i / sum r_i.
"""

from typing import Any

import numpy as np

from engine.arrays import Floats
from engine.errors import ModelError
from service.tables.catastrophe import (
    EVENTS,
    RATES,
    SUMMARIES,
    keep_rows,
    loss_columns,
    note_spread,
    sample_type,
    sample_type_rows,
    several_losses,
)
from service.tables.joint import PROBABILITIES, joint_values
from service.tables.settings import PortfolioReading
from service.tables.table import Column, Table
from service.tables.wording import quoted


def event_portfolio(table: Table, reading: PortfolioReading) -> dict[str, Any]:
    table = keep_rows(table, sample_type_rows(table, reading.sample))
    rate = table.chosen(reading.rate, "rate", RATES) or table.find(PROBABILITIES)
    if rate is None:
        raise ModelError("Name the column of annual rates with rate=.", "query", "rate")
    event, line = table.chosen(reading.event, "event", EVENTS), table.chosen(reading.line, "line")
    rest = table.without([rate, event, line, table.find(SUMMARIES), sample_type(table)])
    columns = loss_columns(rest, reading.columns)
    if len(columns) > 1 and not reading.columns:
        raise several_losses(columns)
    for column in columns:
        column.refuse(column.numbers() < 0, "is negative. Send each event's loss as 0 or more.")
    parts, kept = joint_values(table, columns, reading)
    rows = np.flatnonzero(kept)
    rate, event, line = rate.take(rows), event and event.take(rows), line and line.take(rows)
    rates, losses = rate.non_negative(), np.sum(list(parts.values()), axis=0)
    owners, names = np.zeros(len(rows), dtype=np.int64), [" + ".join(parts)[:200]]
    if line and _has_own_events(table, line, event):
        owners, names = line.labels, line.texts()
        table.assign("line", line)
    if event:
        losses = _by_event(table, event, rate, losses)
        rates, owners = rates[event.firsts], owners[event.firsts]
    if not rates.any():
        raise rate.refusal(0, "all the rates are 0. Make at least one positive.")
    table.warnings.append(
        f"Read as an event-loss table: {len(rates):,} independent Poisson events at the annual "
        f"rates in {quoted(rate.name)}, {rates.sum():.6g} a year in all."
    )
    note_spread(table)
    table.account.record("events", len(rows))
    table.assign("rate", rate)
    table.assign("event", event)
    table.assign("loss", *columns)
    groups = np.split(np.argsort(owners, stable=True), np.cumsum(np.bincount(owners))[:-1])
    return {"lines": [_line(n, rates[g], losses[g]) for n, g in zip(names, groups, strict=True)]}


def _line(name: str, rates: Floats, losses: Floats) -> dict[str, Any]:
    severity = {"family": "discrete", "values": losses, "weights": rates if rates.any() else None}
    return {"name": name, "frequency": {"mean": float(rates.sum())}, "severity": severity}


def _has_own_events(table: Table, line: Column, event: Column | None) -> bool:
    """Whether no event strikes two lines. Only then are they independent Poisson lines."""
    line.refuse(~line.cells.filled, "names no line. Fill it in.")
    if event is None or (line.labels == line.labels[event.firsts][event.labels]).all():
        return True
    table.warnings.append(
        f"The lines in {quoted(line.name)} share events, so they were added into one line, which "
        "keeps the total right."
    )
    return False


def _by_event(table: Table, event: Column, rate: Column, losses: Floats) -> Floats:
    """Rows of one event, say for its regions, strike together: their losses add at one rate."""
    remedy = "If each row is an event of its own, send event=none."
    event.refuse(~event.cells.filled, f"names no event. Fill it in. {remedy}")
    if not event.repeats:
        return losses
    rates = rate.cells.values
    differs = rates != rates[event.firsts][event.labels]
    rate.refuse(differs, f"differs from this event's earlier rate. {remedy}")
    table.warnings.append(
        f"Added up the losses of rows with the same {quoted(event.name)}. {remedy}"
    )
    return np.bincount(event.labels, losses).astype(np.float64)
