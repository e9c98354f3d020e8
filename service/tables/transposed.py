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
from service.tables.wording import key, listed, quoted

_NUMBERED = re.compile(r"(\D*)(\d{1,9})(?:\.0)?(\D*)")
_FEWEST_YEARS = 3


def is_transposed(table: Table) -> bool:
    """Whether the headings count the years and each row has a name; a doubt is a question."""
    label = _label(table)
    if label is None or label.repeats or evidence.holds_dates(label):
        return False
    texts = label.texts(_FEWEST_YEARS)
    if names.is_period(label.key) and not any(map(names.is_line, texts)):
        return False
    years, numbers, stem = _years(table, label)
    is_wide = len(years) > len(label.rows)
    of_lines = (names.is_line_column(label.key) and label.key != "name") or any(
        map(names.is_business, texts)
    )
    if not any(column.heading for column in table.columns):
        return is_wide and of_lines and len(years) >= _FEWEST_YEARS
    if len(numbers) < _FEWEST_YEARS or (np.diff(numbers) <= 0).any():
        return False
    if names.is_period(stem):
        return True
    if (np.diff(numbers) > 1).any() or names.is_line(stem):
        return False
    if of_lines or (not stem and evidence.is_calendar(np.array(numbers, dtype=float))):
        return True
    if not is_wide or names.is_period(key(re.sub(r"\d", "", texts[0]))):
        return False
    raise ModelError(
        f"The table seems to be transposed, with a row for each line ({listed(texts)}) and a "
        f"column for each year ({quoted(years[0].name)} and so on). If so, send transpose=true. "
        "If each row is a year, send transpose=false.",
        "query",
        "transpose",
    )


def _label(table: Table) -> Column | None:
    """The column that names the rows: of those before the figures, the first that tells all."""
    found = []
    for column in table.columns:
        if column.has_numbers and (column.heading or column is not table.columns[0]):
            break
        if not column.has_numbers:
            found.append(column)
    return next((column for column in found if not column.repeats), found[0] if found else None)


def _years(table: Table, label: Column | None) -> tuple[list[Column], list[int], str]:
    """The columns of figures and, if most are numbered alike, those with their numbers and stem."""
    start = label.position if label else -1
    figures = [column for column in table.columns if column.position > start and column.has_numbers]
    by_stem: dict[str, dict[Column, int]] = {}
    for column in figures:
        if found := _NUMBERED.fullmatch(column.heading):
            by_stem.setdefault(key(found[1] + found[3]), {})[column] = int(found[2])
    stem, numbered = max(by_stem.items(), key=lambda item: len(item[1]), default=("", {}))
    if 2 * len(numbered) <= len(figures):
        return [column for column in figures if column.key not in names.TOTALS], [], ""
    if all(np.diff(list(numbered.values())) < 0):
        numbered = dict(reversed(numbered.items()))
    return list(numbered), list(numbered.values()), stem


def transposed(table: Table, reading: Reading) -> Table:
    """A column for each row. The account keeps the file's own rows and columns."""
    label = _label(table)
    years, numbers, _ = _years(table, label)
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
    if numbers and names.is_period(_years(table, label)[2]):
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
