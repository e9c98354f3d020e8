"""Columns of labels that tell apart the rows of one event or year: as lines, or as views of it."""

import re
from itertools import combinations

import numpy as np

from engine.arrays import Integers
from engine.errors import ModelError
from service.tables import evidence, names, views
from service.tables.catastrophe import MODELS, SAMPLES, SUMMARIES, is_detail, sample_type
from service.tables.keys import Keys
from service.tables.notation import CURRENCY
from service.tables.settings import PortfolioReading, WeightedReading
from service.tables.table import Column, Table
from service.tables.uncertainty import describing_columns
from service.tables.wording import key, listed, quoted, spelt, vocabulary, words

_WHOLES = names.TOTALS | vocabulary("all allperils alllines combined overall portfolio alle tous")
_NOT_MONEY = vocabulary(
    """occupants fatalities deaths injured injuries casualties homeless residents affectedpop
    population area number count exposure premium"""
)
_ALTERNATIVES = re.compile("persp|view|basis|sicht|measure|metric|statistic|quantile|losstype")
_UNIT = re.compile(rf"[km]?{CURRENCY}( ?(000s?|[km]))?|000s|thousands|millions", re.IGNORECASE)
_MOST_LABELS = 200
"""Labels of more kinds than this are accounts or places, and become lines only on request."""
_OFFERED = 6
_FULL_GRID = 0.8
"""Numbered lines or views stand in most years. A year's fifth event stands in few."""


def line_column(
    table: Table, reading: WeightedReading, keys: Keys, losses: list[Column]
) -> Column | None:
    """The column that names each row's line, if any. Rows that may not add up are a question."""
    is_portfolio = isinstance(reading, PortfolioReading)
    if keys.line and is_portfolio and not _is_filtered(table, keys.line):
        _check_total(keys.line)
    columns = _label_columns(table, keys, losses)
    if not columns:
        return keys.line
    rows = _row_labels(table, keys)
    splitters = [column for column in columns if _splits(column, rows, keys)]
    line = keys.line
    if not (reading.line or keys.rate or table.has(SUMMARIES)):
        lines = [column for column in columns if _names_lines(column)]
        lines += [
            c
            for c in splitters
            if _is_part(c) and not c.has_numbers and len(c.firsts) <= _MOST_LABELS
        ]
        if not is_portfolio:  # options and series are never added up, so views will do for them
            options = [c for c in splitters if names.is_option_column(c.key) or _are_views(c)]
            lines = options + lines if len(losses) == 1 else []
        line = lines[0] if lines else None
    for column in columns:
        if _is_filtered(table, column) or (column is line and not is_portfolio):
            continue
        _check_values(column, splits=_pairs(rows, column) > evidence.count(rows))
        if column in splitters:
            _check_parts(column, rows, losses[0])
    return line


def _pairs(rows: Integers, column: Column) -> int:
    return evidence.count(evidence.joint_labels(rows, column.labels))


def _splits(column: Column, rows: Integers, keys: Keys) -> bool:
    """Whether the rows of one event, or else of one year, differ by this label.

    A year's events differ by peril or by month too, but those do not give each label once.
    """
    pairs, groups = _pairs(rows, column), evidence.count(rows)
    if pairs == groups or _is_event_given(keys) or _are_alternatives(column):
        return pairs > groups
    is_grid = pairs >= _FULL_GRID * groups * len(column.firsts)
    return pairs == len(rows) and (is_grid or not column.has_numbers)


def _check_parts(column: Column, rows: Integers, loss: Column) -> None:
    """Rows add up as parts of a loss only if their label, or its heading, says that they are."""
    if not column.has_numbers and _are_parts(column):
        return
    if len(column.firsts) <= _OFFERED:
        cells = column.labels * evidence.count(rows) + rows
        size = len(column.firsts) * evidence.count(rows)
        sums = np.bincount(cells, np.nan_to_num(loss.cells.values).clip(-1e99, 1e99), size)
        series = sums.astype(np.float64).reshape(len(column.firsts), -1)
        if any(views.are_nested(*pair) for pair in combinations(series, 2)):
            raise _question(column, "follow one another as gross and net do")
    if _are_alternatives(column):
        raise _question(column, "seem to be views of it")
    if not (_names_lines(column) or _is_part(column)):
        texts = column.texts(_OFFERED)
        raise ModelError(
            f"Column {quoted(column.name)} gives a loss several rows ({listed(texts)}). If they "
            f"are lines that add up, send line={spelt(column.name)}. If they are other views or "
            f"estimates of it, pick one, as with {_where(column, texts[:1])}.",
            "query",
            "line",
        )


def _is_part(column: Column) -> bool:
    return names.is_part_column(column.key) or (not column.has_numbers and _are_parts(column))


def check_labels(table: Table, keys: Keys, losses: list[Column]) -> None:
    """Ask about outcomes that are stacked under labels such as Gross and Net."""
    for column in _label_columns(table, keys, losses):
        if not column.has_numbers and not _is_filtered(table, column):
            _check_values(column, splits=False)


def stacking_column(table: Table, keys: Keys) -> Column | None:
    """The labels of options whose outcomes stand one below another in a single column."""
    rest = table.without(keys.columns).columns
    figures = [column for column in rest if column.has_numbers and column.heading]
    for column in _label_columns(table, keys, figures) if len(figures) == 1 else []:
        if names.is_option_column(column.key) or _names_lines(column) or _are_views(column):
            return column
    return None


def _label_columns(table: Table, keys: Keys, losses: list[Column]) -> list[Column]:
    """Columns with a few values, each of which stands in several rows."""
    known = [*keys.columns, *losses, sample_type(table), table.find(SUMMARIES)]
    known += describing_columns(table)
    return [
        column
        for column in table.without(known).columns
        if (column.is_whole or not column.has_numbers or _are_alternatives(column))
        and not (is_detail(column) or names.is_date(column.heading) or names.is_year(column.key))
        and not (keys.period and column.key in SAMPLES)
        and not (names.is_loss(column.heading) and column.has_numbers)
        and not evidence.holds_dates(column)
        and (column.head.repeats or _names_lines(column) or keys.rate or keys.line or keys.event)
        and len(column.firsts) > 1
        and (2 * len(column.firsts) <= len(column.rows) or (column.repeats and _is_named(column)))
    ]


def _are_alternatives(column: Column) -> bool:
    return bool(_ALTERNATIVES.search(column.key)) or column.key in SAMPLES


def _is_named(column: Column) -> bool:
    return _names_lines(column) or _are_alternatives(column) or _are_views(column)


def _row_labels(table: Table, keys: Keys) -> Integers:
    """One label for the rows that are of the same loss, for all that their keys show."""
    event = keys.event if _is_event_given(keys) else None
    columns = [keys.period, event, keys.line, sample_type(table), table.find(SUMMARIES)]
    columns.append(table.find(SAMPLES) if keys.period else None)
    columns.append(table.find(MODELS) if keys.period and event else None)
    count = len(table.columns[0].rows)
    labels = np.zeros(count, dtype=np.int64) if keys.period or event else np.arange(count)
    for column in filter(None, columns):
        labels = evidence.joint_labels(labels, column.labels)
    return labels


def _is_event_given(keys: Keys) -> bool:
    """An id that differs in every row may just number the rows, and then tells nothing."""
    return keys.event is not None and (keys.event.repeats or names.is_event(keys.event.key))


def _is_filtered(table: Table, column: Column) -> bool:
    return table.account.roles.get(column.position) == "filter"


def _names_lines(column: Column) -> bool:
    return names.is_line_column(column.key) and column.key != "name"


def _are_parts(column: Column) -> bool:
    texts = column.texts(_MOST_LABELS)
    return 2 * sum(map(names.is_line, texts)) > len(texts)


def _are_views(column: Column) -> bool:
    if column.has_numbers:
        return False
    texts = column.texts(_MOST_LABELS)
    coded = [text for text in texts if views.CODES.intersection(words(text)) or views.view_of(text)]
    is_coded = len(coded) == len(texts) and not names.is_part_column(column.key)
    return is_coded or len(views.named_views(texts)) > 1


def _check_values(column: Column, splits: bool) -> None:
    if column.has_numbers:
        return
    texts = column.texts(_MOST_LABELS)
    if _are_views(column):
        raise _question(column, "are views of it, which must not be added up")
    if all(map(_UNIT.fullmatch, texts)):
        raise ModelError(
            f"Column {quoted(column.name)} shows that the rows are in different units "
            f"({listed(texts, _OFFERED)}). Pick one, as with {_where(column, texts[:1])}, or "
            f"convert them. If they are converted already, send ignore={spelt(column.name)}.",
            "query",
            "where",
        )
    if splits:
        _check_total(column)
    if "catalog" in column.key:  # Verisk lists historical events beside the simulated years
        raise ModelError(
            f"Column {quoted(column.name)} shows several catalogues ({listed(texts, _OFFERED)}), "
            f"whose years are not the same. Pick one, as with {_where(column, texts[:1])}.",
            "query",
            "where",
        )
    money = [text for text in texts if key(text) not in _NOT_MONEY]
    if 0 < len(money) < len(texts):
        others = [text for text in texts if text not in money]
        raise ModelError(
            f"In column {quoted(column.name)}, the rows of {listed(others, _OFFERED)} do not seem "
            f"to be losses in money. To add up the others, send {_where(column, money)}.",
            "query",
            "where",
        )


def _check_total(column: Column) -> None:
    texts = column.texts(_MOST_LABELS)
    parts = [text for text in texts if key(text) not in _WHOLES]
    if 0 < len(parts) < len(texts):
        total = next(text for text in texts if text not in parts)
        raise ModelError(
            f"In column {quoted(column.name)}, {quoted(total)} seems to be the sum of the other "
            f"rows, and would count them twice. Send {_where(column, [total])} for the total "
            f"alone, or {_where(column, parts)} for its parts.",
            "query",
            "where",
        )


def _where(column: Column, texts: list[str]) -> str:
    shown = "&".join(f"where={spelt(column.name)}:{spelt(text)}" for text in texts[:_OFFERED])
    return shown + (" and a where= for each of the others" if len(texts) > _OFFERED else "")


def _question(column: Column, doubt: str) -> ModelError:
    texts = column.texts(_OFFERED)
    choices = " or ".join(_where(column, [text]) for text in texts[:3])
    return ModelError(
        f"Column {quoted(column.name)} gives a loss several rows ({listed(texts)}), which {doubt}. "
        f"Pick one, as with {choices}. If they are lines that add up, send "
        f"line={spelt(column.name)}.",
        "query",
        "where",
    )
