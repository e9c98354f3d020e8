"""Tables of losses by year as `occurrences` lines, or as scenarios where they cannot be those."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from engine.arrays import Integers
from engine.errors import ModelError
from service.tables import evidence, names
from service.tables.catastrophe import MODELS
from service.tables.identifiers import Identifiers, united
from service.tables.origins import in_file
from service.tables.periods import YearRows, Years
from service.tables.split import Split
from service.tables.table import Column
from service.tables.uncertainty import grouped
from service.tables.wording import listed, quoted, vocabulary

Lines = list[dict[str, Any]]

_DATES = vocabulary("year occyear date eventdate occurrencedate occdate occdateid")
_MADE_UP = -(2**52)
"""Ids for occurrences that have none of their own count down from here, far from any model's."""
_MOST_YEARS, _MOST_YEARS_A_ROW = 10**7, 4
"""Occurrences take memory for every year, and weighted scenarios only for those with a loss. Past
both of these, nearly all that memory (80 MB an array, or more) would hold zeros."""


def year_lines(
    tables: Sequence[YearRows], periods: int | None, beside_occurrences: bool = False
) -> tuple[list[Lines], dict[str, Any]]:
    """Each table's lines, joined by period, and the fields of the portfolio that go with them.

    `beside_occurrences` is whether the request holds such lines already.
    """
    years = Years.of(tables, periods)
    if beside_occurrences and (years.count is None or years.samples > 1):
        raise ModelError(
            "The request's `occurrences` are of equally likely years, sampled once, and the file's "
            "are not. Pick one sample with sample=, or weigh the years alike with weight=none.",
            "body",
            "portfolio",
        )
    numbers = range(len(tables))
    if not beside_occurrences and all(_is_annual(years, number) for number in numbers):
        return [_scenario_lines(years, n, years.count) for n in numbers], {}
    most = max(_MOST_YEARS, _MOST_YEARS_A_ROW * sum(len(rows.used) for rows in tables))
    if years.count is None or (years.count > most and not beside_occurrences):
        why = "are too many to hold singly" if years.count else "differ in weight"
        tables[0].table.warnings.append(
            f"The periods {why}, so only each one's total was kept. The lines have no "
            "occurrences for an OEP or an occurrence treaty."
        )
        return [_scenario_lines(years, n) for n in numbers], {"scenario_weights": years.weights}
    ids = _occurrence_ids(years)
    return [_occurrence_lines(years, n, ids[n]) for n in numbers], {"periods": years.count}


def _is_annual(years: Years, number: int) -> bool:
    """Whether the table names no event, and has just one row for each line in every year."""
    rows = years.tables[number]
    is_full = len(rows.used) == (years.count or 0) * len(rows.split.labels)
    return rows.event is None and is_full and not years.repeat(number)


def _scenario_lines(years: Years, number: int, count: int | None = None) -> Lines:
    rows = years.tables[number]
    with in_file(rows.table.origins.file):
        sums = years.sums(number)
    terms = rows.terms * len(rows.losses)
    return [
        {"name": name, "scenarios": values[:count], **own}
        for (name, values), own in zip(sums.items(), terms, strict=True)
    ]


def _occurrence_lines(years: Years, number: int, ids: Identifiers | None) -> Lines:
    rows, scenarios = years.tables[number], years.scenarios[number]
    may_gain = any(own.min(initial=0) < 0 for x in years.tables for own in x.losses.values())
    with in_file(rows.table.origins.file):
        spreads = zip(rows.losses.items(), rows.spreads(may_gain), strict=True)
    losses = {column: {"losses": values, **own} for (column, values), own in spreads}
    firsts = np.arange(len(rows.used))
    if rows.event is None:
        _note_rows_are_occurrences(years, number)
    elif ids and (whole := _parts_of_one(years, number, ids)) is not None:
        losses = {column: grouped(lists, whole) for column, lists in losses.items()}
        firsts = evidence.firsts(whole)
    of_label = Split(rows.split.labels, rows.split.index[firsts]).rows()
    lines = []
    for column, lists in losses.items():
        own_names = rows.split.names(column.name, len(losses))
        for name, places, terms in zip(own_names, of_label, rows.terms, strict=True):
            kept = places[lists["losses"][places] != 0] if len(losses) > 1 else places
            table = {"periods": scenarios.at(firsts[kept])}
            table |= {field: values[kept] for field, values in lists.items()}
            table |= {"ids": ids.at(firsts[kept])} if ids else {}
            nothing = {"periods": scenarios.distinct[:1], "losses": np.zeros(1)}
            lines.append({"name": name, "occurrences": table if kept.size else nothing, **terms})
    return lines


def _note_rows_are_occurrences(years: Years, number: int) -> None:
    rows = years.tables[number]
    doubt = ""
    if not years.repeat(number):
        doubt = " If the rows are annual totals, an OEP and terms per occurrence do not apply."
    elif rows.line or len(years.tables) > 1:
        doubt = " Name the column of events with event=, if one can strike several lines."
    rows.table.warnings.append(f"No column names the events, so each row is an occurrence.{doubt}")


def _occurrence_ids(years: Years) -> list[Identifiers | None]:
    """For each table, ids that are the same where rows of one period are one occurrence.

    Verisk numbers each model's events from 1, so one id may stand for two events. Oasis and RMS
    may place one event twice in a period, on different dates.
    """
    named = [n for n, rows in enumerate(years.tables) if rows.event]
    found: dict[int, Identifiers] = {}
    if named:
        tables = [years.tables[n] for n in named]
        events = united([_labels(rows.event, rows) for rows in tables if rows.event])
        found = dict(zip(named, events, strict=True))
        keys = _shared_keys(tables, MODELS)
        dates = _shared_keys(tables, _DATES, or_calendar=True)
        if dates and any(_event_repeats(years, n, found[n]) for n in named):
            keys += dates
        if keys:
            found = dict(zip(named, _told_apart(years, named, events, keys), strict=True))
    made_up = _MADE_UP - sum(len(rows.used) for rows in years.tables)
    for number, rows in enumerate(years.tables):
        order = np.arange(len(rows.used))
        if rows.event and (blank := ~rows.event.cells.filled[rows.used]).any():
            found[number] = _with_own(found[number], blank, made_up - order[: blank.sum()], order)
        elif rows.event is None and len(rows.losses) > 1:
            found[number] = Identifiers(made_up - order, order)
        made_up -= len(order)
    return [found.get(number) for number in range(len(years.tables))]


def _labels(column: Column, rows: YearRows) -> Identifiers:
    labels = Identifiers.of(column)
    return Identifiers(labels.distinct, labels.index[rows.used])


def _shared_keys(
    tables: list[YearRows], headings: frozenset[str], or_calendar: bool = False
) -> list[list[Column]]:
    """Of these headings, each that all the tables have and give no role, with its columns."""
    offered = [
        {
            column.key: column
            for column in _spare(rows)
            if column.key in headings or (or_calendar and names.is_calendar_part(column.key))
        }
        for rows in tables
    ]
    shared = [key for key in offered[0] if all(key in own for own in offered)]
    return [[own[key] for own in offered] for key in shared]


def _spare(rows: YearRows) -> list[Column]:
    roles = rows.table.account.roles
    return [c for c in rows.table.columns if roles.get(c.position, "filter") == "filter"]


def _told_apart(
    years: Years, named: list[int], events: list[Identifiers], keys: list[list[Column]]
) -> list[Identifiers]:
    """The ids, with a new one for an event that has another's in the same period."""
    tables = [years.tables[number] for number in named]
    scenario = np.concatenate([years.scenarios[number].index for number in named])
    joined = Identifiers(events[0].distinct, np.concatenate([own.index for own in events]))
    pair = occurrence = evidence.joint_labels(scenario, joined.index)
    if evidence.count(pair) == len(pair):
        return events
    for columns in keys:
        labels = united([_labels(c, rows) for c, rows in zip(columns, tables, strict=True)])
        occurrence = evidence.joint_labels(occurrence, np.concatenate([n.index for n in labels]))
    is_another = occurrence != occurrence[evidence.firsts(pair)][pair]
    if not is_another.any():
        return events
    tables[0].table.warnings.append(
        "Rows with one period and event id were read as separate occurrences where they differ in "
        f"{listed(columns[0].name for columns in keys)}."
    )
    others, places = np.unique(occurrence[is_another], return_inverse=True)
    joined = _with_own(joined, is_another, _MADE_UP - others, places)
    each = np.split(joined.index, np.cumsum([len(own.index) for own in events])[:-1])
    return [Identifiers(joined.distinct, index) for index in each]


def _with_own(ids: Identifiers, rows: Any, new: Integers, places: Integers) -> Identifiers:
    """The ids, with these places among new ones for the flagged rows."""
    index = ids.index.copy()
    index[rows] = len(ids.distinct) + places[: rows.sum()]
    return Identifiers(np.append(ids.distinct, new.astype(str) if ids.are_text else new), index)


def _event_repeats(years: Years, number: int, ids: Identifiers) -> bool:
    """Whether some line has several rows for one event in one period."""
    return not np.diff(np.sort(years.cells(number) * len(ids.distinct) + ids.index)).all()


def _parts_of_one(years: Years, number: int, ids: Identifiers) -> Integers | None:
    """A number for the rows that are parts of one loss, such as its regions, if there are any.

    An event that strikes a line twice in a year, with nothing to tell the rows apart, occurs twice.
    """
    rows = years.tables[number]
    if rows.event is None or not _event_repeats(years, number, ids):
        return None
    whole = evidence.joint_labels(years.cells(number), ids.index)
    parts = [
        column
        for column in _spare(rows)
        if names.is_part_column(column.key)
        or names.is_line_column(column.key)
        or column.key == "lossdate"
    ]
    apart = reduce(evidence.joint_labels, (column.labels[rows.used] for column in parts), whole)
    if evidence.count(apart) > evidence.count(whole):
        rows.table.warnings.append(
            f"Rows with one period and {quoted(rows.event.name)} were added into one occurrence, "
            f"over {listed(column.name for column in parts)}."
        )
        return whole
    rows.table.warnings.append(
        f"Some {quoted(rows.event.name)} has several rows for one line in one period, and each was "
        "read as an occurrence of its own. If they are parts of one, add a column such as Region "
        "that tells them apart."
    )
    return None
