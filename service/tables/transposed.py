"""A table with a row for each line and a column for each year, turned the usual way round."""

import re

import numpy as np
import pyarrow as pa

from engine.errors import ModelError
from service.tables import evidence, names
from service.tables.grid import Cells
from service.tables.joint import BLANK_REMEDY
from service.tables.settings import Reading
from service.tables.table import Column, Table
from service.tables.wording import key, quoted

_NUMBERED = re.compile(r"(\D*)(\d{1,9})(?:\.0)?(\D*)")
_FEWEST_YEARS = 3
_MOST_LINES = 20_000
"""A longer table is taken to have its years in its rows, unless the sender says otherwise."""


def is_transposed(table: Table) -> bool:
    """Whether the headings count the years and each row has a name; a doubt is a question."""
    rows = len(table.columns[0].rows)
    if rows > _MOST_LINES:
        return False
    label = _label(table)
    if label and (label.repeats or evidence.holds_dates(label)):
        return False
    texts = label.texts(_FEWEST_YEARS) if label else []
    of_lines = any(map(names.is_business, texts)) or bool(
        label and names.is_line_column(label.key) and label.key != "name"
    )
    has_index = any(names.is_period(column.key) for column in table.columns)
    if not of_lines and (has_index or any(names.is_period(_stem(text)) for text in texts)):
        return False
    years, numbers, stem = _years(table)
    is_wide = len(years) > rows
    if not any(column.heading for column in table.columns):
        return is_wide and of_lines and len(years) >= _FEWEST_YEARS
    if len(set(numbers)) < max(len(numbers), _FEWEST_YEARS) or names.is_line(stem):
        return False
    is_dated = not stem and evidence.is_calendar(np.array(numbers, dtype=float))
    are_years = names.is_period(stem) or is_dated
    if not are_years and (label is None or numbers[-1] - numbers[0] >= len(numbers)):
        return False
    if of_lines or (label and are_years and is_wide):
        return True
    if not (is_wide or (label and are_years)):
        return False
    raise ModelError(
        "The table seems to be transposed, with a row for each line and a column for each year "
        f"({quoted(years[0].name)} and so on). If so, send transpose=true. If each row is a year, "
        "send transpose=false.",
        "query",
        "transpose",
    )


def _stem(text: str) -> str:
    return key(re.sub(r"\d", "", text[:100]))


def _label(table: Table) -> Column | None:
    """The first column of text that tells all the rows apart, or else the first of any text."""
    found = [c for c in table.columns if not c.has_numbers and c.cells.filled.any()]
    return next((column for column in found if not column.repeats), found[0] if found else None)


def _years(table: Table) -> tuple[list[Column], list[int], str]:
    """The columns of figures and, if most are numbered alike, those with their numbers and stem."""
    figures = [column for column in table.columns if column.has_numbers]
    by_stem: dict[str, dict[Column, int]] = {}
    for column in figures:
        if found := _NUMBERED.fullmatch(column.heading):
            by_stem.setdefault(key(found[1] + found[3]), {})[column] = int(found[2])
    stem, numbered = max(by_stem.items(), key=lambda item: len(item[1]), default=("", {}))
    if 2 * len(numbered) <= len(figures):
        return [column for column in figures if column.key not in names.TOTALS], [], ""
    return sorted(numbered, key=numbered.__getitem__), sorted(numbered.values()), stem


def transposed(table: Table, reading: Reading) -> Table:
    """A column for each row. The account keeps the file's own rows and columns."""
    label = _label(table)
    years, numbers, stem = _years(table)
    if not years:
        raise ModelError("No column holds figures. Leave transpose out.", "query", "transpose")
    for column in years:
        column.numbers() if reading.blank else column.complete(BLANK_REMEDY)
    if label:
        label.refuse(~label.cells.filled, "names no line. Fill it in.")
        label.refuse(label.firsts[label.labels] < np.arange(len(label.rows)), "names two rows.")
    headings = label.texts() if label else [f"Row {row + 1}" for row in years[0].rows]
    table.note_unused(table.without([label, *years]).columns)
    table.note_notation(years)
    table.warnings.append(
        f"Read the table as transposed: a row for each line, and a column for each of "
        f"{len(years):,} years. If each row is a year, send transpose=false."
    )
    table.assign("line", label)
    table.assign("loss", *years)
    table.account.turned_rows = len(headings)

    rows = np.full(len(years), 0)
    series = list(np.array([column.cells.values for column in years]).T)
    if numbers and names.is_period(stem):
        headings, series = ["Year", *headings], [np.array(numbers, dtype=float), *series]
    first = max(table.account.names, default=0) + 1
    columns = [
        Column(heading, first + index, _cells(values), rows)
        for index, (heading, values) in enumerate(zip(headings, series, strict=True))
    ]
    return Table(columns, table.warnings, table.most_cells, table.origins, table.account)


def _cells(values: np.ndarray) -> Cells:
    filled, none = ~np.isnan(values), np.zeros(len(values), dtype=bool)
    text = pa.array(values, mask=~filled).cast(pa.string()).fill_null("")
    return Cells(text, np.ascontiguousarray(values), filled, none, none)
