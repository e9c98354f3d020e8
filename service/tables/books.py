"""Several tables as the lines of one book: joined by event, by year or by row."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from engine.errors import ModelError
from service.tables import evidence, names
from service.tables.catastrophe import SUMMARIES
from service.tables.files import TableFile
from service.tables.identifiers import Identifiers, respelt, united
from service.tables.keys import Keys, find_keys
from service.tables.kinds import built, check_all_apply
from service.tables.lines import describes_lines
from service.tables.load import narrowed
from service.tables.occurrences import year_lines
from service.tables.origins import in_file, of_file
from service.tables.periods import YearRows
from service.tables.scopes import Loaded
from service.tables.settings import PortfolioReading, WeightedReading
from service.tables.table import Table
from service.tables.unnamed import unnamed_period
from service.tables.weighing import weigh
from service.tables.wording import quoted

Line = dict[str, Any]

_LABELS = {"events": ("ids",), "occurrences": ("periods", "ids")}
"""The lists by which lines of each kind meet. The first is what they must have in common."""


@dataclass
class Contents:
    """The lines or options of one file."""

    file: TableFile
    table: Table
    members: list[Line] = field(default_factory=list)


def read_book(
    loaded: Sequence[Loaded], written: list[Line], periods: Any
) -> tuple[list[Contents], dict[str, Any]]:
    """Each file's lines, and the portfolio's fields that go with them.

    `written` holds the lines of the JSON request, and `periods` is its portfolio's.
    """
    has_occurrences = any(line.get("occurrences") for line in written)
    contents, by_year = [], list[tuple[Contents, YearRows]]()
    counts, weights = {periods} - {None}, list[tuple[str, Any]]()
    tables, dated = [], 0
    for each in loaded:
        with in_file(each.file.name):
            tables.append(narrowed(each.table, each.reading))
            keys = _keys(tables[-1], each.reading)
            dated += bool(keys and keys.period)
    for each, table in zip(loaded, tables, strict=True):
        with in_file(each.file.name):
            reading = _among_others(table, each, periods, dated + has_occurrences > 1)
            table, settled = weigh(table, reading)
            check_all_apply(each.insisted, each.reading, settled)
            contents.append(Contents(each.file, table))
            if settled.table == "periods":
                by_year.append((contents[-1], YearRows.read(table, settled)))
                counts |= {settled.periods} - {None}
                continue
            part = built(table, settled)
            contents[-1].members = [{"name": ""} | line for line in part["lines"]]
            weights += [(each.file.name, part[name]) for name in part.keys() - {"lines"}]
    if by_year and len(counts) > 1:
        raise ModelError(
            f"The number of periods is sent as {min(counts):,} and as {max(counts):,}. The "
            "tables must be of the same years, so send one number.",
            "query",
            "periods",
        )
    fields: dict[str, Any] = {}
    if by_year:
        years = [rows for _, rows in by_year]
        lines, fields = year_lines(years, min(counts, default=None), has_occurrences)
        for (own, _), members in zip(by_year, lines, strict=True):
            own.members = members
    if weights:
        fields |= _one_set_of_weights(weights)
    _check_rows_meet(contents, written)
    _respell(written)
    for kind in _LABELS:
        _note_strangers(contents, written, kind)
    return contents, fields


def _keys(table: Table, reading: WeightedReading) -> Keys | None:
    """Its keys, unless its rows are known to be lines or plain scenarios."""
    has_events = any(names.is_event(column.key) for column in table.columns)
    is_of_lines = reading.table is None and not has_events and describes_lines(table)
    if reading.table in ("scenarios", "lines") or reading.transpose or is_of_lines:
        return None
    return find_keys(table, reading)


def _among_others(table: Table, loaded: Loaded, periods: Any, is_joined: bool) -> PortfolioReading:
    """How to read a table in a form, where `periods` is only for those that have years."""
    reading = loaded.reading
    assert isinstance(reading, PortfolioReading)
    changes: dict[str, Any] = {"split": reading.split is not False}
    if reading.table == "periods":
        changes["periods"] = reading.periods or periods
    if (keys := _keys(table, reading)) is None:
        is_meant = "periods" in loaded.insisted or reading.transpose
        return reading.model_copy(update=changes | ({} if is_meant else {"periods": None}))
    spare = table.without([*keys.columns, *table.picked(reading.columns)])
    if loaded.file.part == "candidates" and reading.line is None and (keys.event or keys.period):
        accounts = [column for column in spare.columns if names.is_account_column(column.key)]
        accounts.sort(key=lambda column: column.has_numbers)
        changes |= {"line": accounts[0].name} if accounts else {}
    if keys.event and reading.premium is None and (premium := spare.find(names.PREMIUMS)):
        is_by_line = keys.line or "line" in changes or table.has(SUMMARIES)
        if is_by_line or len(np.unique(premium.cells.values[premium.cells.filled])) == 1:
            changes["premium"] = premium.name
    count = reading.periods or periods
    has_years = keys.period or (count and not keys.rate and unnamed_period(table, reading, keys))
    is_catalogue = keys.rate and not (keys.period and evidence.is_constant(keys.rate))
    if reading.table is None and "periods" not in loaded.insisted:
        changes["periods"] = count if has_years and not is_catalogue else None
    if reading.table is None and is_joined and keys.period and not keys.rate:
        changes["table"] = "periods"  # so that its rows meet the others' by year, not by position
    return reading.model_copy(update=changes)


def _one_set_of_weights(weights: list[tuple[str, Any]]) -> dict[str, Any]:
    (first, sent), *others = weights
    for name, own in others:
        if len(own) == len(sent) and not np.allclose(own / own.sum(), sent / sent.sum(), atol=0):
            message = f"Its weights differ from those of {quoted(first)}. Give each row one weight."
            raise of_file(ModelError(message, "body"), name)
    return {"scenario_weights": sent}


def _check_rows_meet(contents: list[Contents], written: list[Line]) -> None:
    """Scenarios meet by position and years by label, so a book of both needs a word."""
    outcomes = [own for own in contents if "scenarios" in own.members[0]]
    by_row = [own for own in outcomes if own.table.account.kind == "scenarios"]
    by_year = [own for own in contents if own.table.account.kind == "periods"]
    if not by_year or not (by_row or any(line.get("scenarios") for line in written)):
        return
    other = quoted(by_row[0].file.name) if by_row else "the request"
    if "occurrences" in by_year[0].members[0]:
        by_year[0].table.warnings.append(
            f"Its years are independent of the scenarios of {other}, which name none."
        )
    elif by_year[0].table.account.periods is None:
        message = f"The scenarios of {other} name no periods, so they cannot meet these. Add them."
        raise of_file(ModelError(message, "body"), by_year[0].file.name)
    else:
        by_year[0].table.warnings.append(
            f"Its years, in order, were matched to the scenarios of {other}, row by row."
        )


def _respell(written: list[Line]) -> None:
    for line in written:
        for kind, lists in _LABELS.items():
            if isinstance(table := line.get(kind), dict):
                table |= {k: respelt(table[k]) for k in lists if isinstance(table.get(k), list)}


def _note_strangers(contents: list[Contents], written: list[Line], kind: str) -> None:
    """Warn of a file that has no event or year in common with the rest, as if named otherwise."""
    field = _LABELS[kind][0]
    holders = [own for own in contents if kind in own.members[0]]
    tables = [line[kind] for line in written if isinstance(line.get(kind), dict)]
    sent = [t[field] for t in tables if isinstance(t.get(field), list)]
    texts = {str(label).removesuffix(".0") for labels in sent for label in labels}
    if len(holders) + bool(texts) < 2:
        return
    labels = [np.concatenate([line[kind][field] for line in own.members]) for own in holders]
    labels += [np.array(sorted(texts), dtype=object)] if texts else []
    parts = united([Identifiers.distinct_in(each) for each in labels])
    holding = np.bincount(np.concatenate([part.index for part in parts]))
    things = "events" if kind == "events" else "periods"
    for own, part in zip(holders, parts, strict=False):
        if holding[part.index].max() == 1:
            own.table.warnings.append(
                f"None of its {things} is listed by another file or line. If it should share "
                f"some, give them the same {'ids' if kind == 'events' else 'labels'}."
            )
