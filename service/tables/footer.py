"""Totals, statistics and notes below the data, which must not be read as outcomes."""

import re

import numpy as np
import pyarrow.compute as pc

from engine.arrays import Integers
from service.tables.grid import Cells
from service.tables.header import MISSING
from service.tables.wording import quoted

_TOTAL = r"(grand |sub-? ?)?(totals?|totaa?le?|sum|summe|somme|gesamt|合計|合计|итого)"
_TOTALS = re.compile(rf"{_TOTAL}\W*", re.IGNORECASE)
_STATISTIC = re.compile(
    rf"({_TOTAL}( .*)?|mean|average|avg|median|min(imum)?|max(imum)?|count|variance|cv|sd"
    r"|st(an)?d(ard)?\.? ?dev(iation)?|mittelwert|moyenne|t?var ?[\d.,]+ ?%?)\W*",
    re.IGNORECASE,
)
_NOTE = re.compile(r"```|[*#] ?\w|(source|notes?|end)\b|\D+( \S+){2}|.*:", re.IGNORECASE)
_MOST_ROWS = 20
_CONVINCING_TERMS = 6


def without_footer(columns: list[Cells], rows: Integers, warnings: list[str]) -> Integers:
    """The rows of data. Each row that is left out is reported."""
    for _ in range(_MOST_ROWS):
        if len(rows) < 2:
            return rows
        reason = _label(columns, int(rows[-1]))
        terms = 0 if reason else _terms_summed(columns, rows)
        if terms >= _CONVINCING_TERMS:
            reason = "it is the sum of the rows above"
        if not reason:
            if terms > 2:
                warnings.append(
                    f"Row {rows[-1] + 1} equals the sum of the rows above, and was read as data. "
                    f"If it is a total, send last_row={rows[-2] + 1}."
                )
            break
        warnings.append(
            f"Left out row {rows[-1] + 1}: {reason}. To keep it, send last_row={rows[-1] + 1}."
        )
        rows = rows[:-1]
    _note_subtotals(columns, rows, warnings)
    return rows


def _label(columns: list[Cells], row: int) -> str | None:
    filled = [cells for cells in columns if cells.filled[row]]
    texts = [cells[row][:300] for cells in filled if np.isnan(cells.values[row])]
    # Beside other words, CV is more likely to be a line of business than a statistic.
    if texts and (_TOTALS if len(texts) > 1 else _STATISTIC).fullmatch(texts[0]):
        return f"it is labelled {quoted(texts[0])}"
    is_alone = len(texts) == len(filled) == 1
    if is_alone and _NOTE.match(texts[0]) and not MISSING.fullmatch(texts[0]):
        return f"it is a note, {quoted(texts[0])}"
    return None


def _terms_summed(columns: list[Cells], rows: Integers) -> int:
    """How many figures the last row adds up, or 0 unless it adds up every column that it fills.

    The last row's empty label, in a column that is otherwise full, counts as proof in itself.
    """
    terms, unlabelled = [], False
    for cells in columns:
        last = cells.values[rows[-1]]
        if np.isnan(last):
            is_label = cells is columns[0] and not cells.filled[rows[-1]]
            unlabelled |= is_label and bool(cells.filled[rows[:-1]].all())
            continue
        above = cells.values[rows[:-1]]
        above[np.isnan(above)] = 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            if not abs(above.sum() - last) <= 1e-3 * abs(last):
                return 0
        terms.append(int(np.count_nonzero(above)))
    if max(terms, default=0) < 2:
        return 0
    return sum(terms) + (_CONVINCING_TERMS if unlabelled and len(terms) > 1 else 0)


def _note_subtotals(columns: list[Cells], rows: Integers, warnings: list[str]) -> None:
    for cells in columns[:2]:
        labels = rows[(cells.filled & ~cells.numeric)[rows]]
        pattern = rf"(?i)^\s*{_TOTAL}\b|\b{_TOTAL}\s*$"
        found = pc.index(pc.match_substring_regex(cells.text.take(labels), pattern), True).as_py()
        if found >= 0:
            warnings.append(
                f"Row {labels[found] + 1} is labelled {quoted(cells[labels[found]])} and was read "
                "as data. If it is a subtotal, delete it: it counts losses twice."
            )
