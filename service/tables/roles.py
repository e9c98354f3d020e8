"""Which columns hold figures, and which are dates, indexes, labels or totals.

A column is left out only on evidence, and always with a warning. `columns=` overrules it all.
"""

import re
from collections.abc import Collection

import numpy as np

from engine.arrays import Floats
from engine.errors import ModelError
from service.tables.header import DATE, MISSING
from service.tables.names import DATES, TOTALS
from service.tables.table import Column, Table, check_distinct
from service.tables.wording import listed, quoted, spelt_list, vocabulary, words

_INDEXES = DATES | vocabulary(
    """# id index idx no nr num number row rownumber rank obs observation scenario scenarios sim
    simulation trial iteration iter run sample draw path event claimnumber policynumber eventid
    claimid policyid scenarioid simid trialid sampleid year yr ay uy uwy yoa accidentyear
    underwritingyear uwyear policyyear calendaryear lossyear originyear simyear origin period
    quarter month week day hour minute jahr annee ano anno jaar szenario unnamed0"""
)
_INDEX_WORDS = _INDEXES | vocabulary("key seq sequence")
_LABELS = vocabulary("name label note notes comment comments description remark remarks")
_TOTAL_WORDS = TOTALS | vocabulary("all aggregate combined portfolio overall")
TERMS = vocabulary(
    "limit policylimit deductible attachment exposure tiv suminsured censored censoring"
)
_NOT_LOSSES = TERMS | vocabulary("premium count flag rate frequency weight probability prob")
_DIGIT_LED = re.compile(r"\W{0,3}\d")
_SAMPLE = 50
_CONVINCING_ROWS = 5


def figure_columns(
    table: Table, picked: list[str], *, parts_of_a_whole: bool, kept: Collection[Column] = ()
) -> list[Column]:
    """The columns to compute on.

    Where they are parts of a whole, one that equals the sum of the rest would count every loss
    twice. Among alternatives it may well be an option: gross is net plus ceded. Those `kept` are
    known to hold figures, whatever their names suggest.
    """
    if picked:
        columns = table.picked(picked)
    else:
        columns = []
        for column in table.columns:
            if column not in kept and (reason := _why_not_figures(column, table)):
                leave_out(table, column, reason)
            elif parts_of_a_whole and column.key in TERMS:
                leave_out(table, column, "its name says that it describes the cover, not a loss")
            else:
                columns.append(column)
        if not columns:
            names = listed(column.name for column in table.columns)
            raise ModelError(
                f"No column of figures was found among {names}. Name them with columns=, or "
                "correct the reading with delimiter= or header_row=.",
                "query",
                "columns",
            )
        _check_headings(columns, table)
        columns = _without_totals(columns, table, parts_of_a_whole)
        _note_doubts(columns, table)
    check_distinct(columns)
    table.note_notation(columns)
    return columns


def leave_out(table: Table, column: Column, reason: str) -> None:
    table.warnings.append(
        f"Left out column {quoted(column.name)}: {reason}. To keep it, name it in columns=."
    )


def take_back(table: Table, column: Column) -> None:
    """Drop the warning that a column was left out, since it has found another role."""
    start = f"Left out column {quoted(column.name)}:"
    table.warnings[:] = [warning for warning in table.warnings if not warning.startswith(start)]


def _why_not_figures(column: Column, table: Table) -> str | None:
    cells = column.cells
    if not cells.filled.any():
        return "it is empty"
    last_word = (words(column.heading) or [""])[-1]
    if last_word in ("date", "datum") or (column.key in DATES):
        return "it holds dates"
    is_index = column.key in _INDEXES or last_word == "id"
    text = np.flatnonzero(cells.filled & ~cells.numeric)
    if text.size:
        sample = [cells[row][:100] for row in text[:_SAMPLE]]
        has_numbers = (cells.numeric & ~cells.dashes).any()
        if not has_numbers and any(map(DATE.fullmatch, sample)):
            return "it holds dates"
        # A column of '12 kg' or of #N/A is figures gone wrong, and is refused when it is read.
        spoilt = all(_DIGIT_LED.match(cell) or MISSING.fullmatch(cell) for cell in sample)
        if is_index or last_word in _LABELS or not (has_numbers or spoilt):
            return "it holds labels"
        return None
    if len(table.columns) == 1 or (column.has_numbers and not column.is_whole):
        return None
    if is_index:
        return "it holds dates or an index"
    values = cells.values if cells.filled.all() else cells.values[cells.filled]
    counts = all((np.diff(part) == 1).all() for part in (values[:_SAMPLE], values))
    if counts and len(values) > 2 and 1900 <= values[0] <= values[-1] <= 2100:
        return "it holds consecutive years"
    unnamed_first = not column.heading and column is table.columns[0]
    if (counts_rows(values) and unnamed_first) or (
        counts and len(values) > 2 and _INDEX_WORDS.intersection(words(column.heading))
    ):
        return "it numbers the rows"
    return None


def counts_rows(values: Floats) -> bool:
    counts = all((np.diff(part) == 1).all() for part in (values[:_SAMPLE], values))
    return len(values) > 1 and values[0] in (0, 1) and counts


def _check_headings(columns: list[Column], table: Table) -> None:
    if any(column.heading for column in table.columns):
        for column in columns:
            if not column.heading:
                raise column.refusal(
                    np.argmax(column.cells.filled),
                    "this column holds figures but has no name. Name it, or say which columns "
                    f"to read with columns= or ignore={spelt_list([column.name])}.",
                )


def _without_totals(columns: list[Column], table: Table, parts_of_a_whole: bool) -> list[Column]:
    named = [column for column in columns if column.key in TOTALS]
    if parts_of_a_whole and len(named) < len(columns):
        columns = [column for column in columns if column not in named]
        for column in named:
            adds_up = _misfit(column, columns) <= 0.01
            caveat = "" if adds_up else ", although the other columns do not add up to it"
            leave_out(table, column, f"it is named as a total{caveat}")
    if len(columns) < 3 or (total := _sum_of_the_rest(columns)) is None:
        return columns
    rest = [column for column in columns if column is not total]
    misfit = _misfit(total, rest)
    sizes = [size for column in rest if (size := _size(column))]
    exact = len(sizes) > 1 and misfit <= min(1e-3, 0.05 * min(sizes) / _size(total))
    convincing = exact and np.count_nonzero(total.cells.values) >= _CONVINCING_ROWS
    names = _TOTAL_WORDS if parts_of_a_whole else TOTALS
    if (misfit <= 0.01 and names.intersection(words(total.heading))) or (
        parts_of_a_whole and convincing
    ):
        leave_out(table, total, "it is the total of the other columns")
        return rest
    if parts_of_a_whole and exact:
        table.warnings.append(
            f"Column {quoted(total.name)} equals the sum of the others, and was kept. If it is "
            "their total, leave it out with ignore=."
        )
    return columns


def _figures(column: Column) -> Floats:
    return np.where(column.cells.numeric, column.numbers(), 0.0)


def _size(column: Column) -> float:
    return float(np.abs(_figures(column)).sum())


def _misfit(total: Column, parts: list[Column]) -> float:
    """How far a column is from the sum of these, as a share of its own size."""
    gap = float(np.abs(_figures(total) - sum(map(_figures, parts))).sum())
    return gap / size if (size := _size(total)) else np.inf


def _sum_of_the_rest(columns: list[Column]) -> Column | None:
    """The column nearest to half the sum of all, judged on a spread of rows, if it is near."""
    step = max(1, len(columns[0].rows) // 20_000)
    figures = np.nan_to_num([column.cells.values[::step] for column in columns]).clip(-1e99, 1e99)
    gaps = np.abs(2 * figures - figures.sum(axis=0)).sum(axis=1)
    # The last of equals, since that is where a total usually stands.
    best = len(columns) - 1 - int(np.argmin(gaps[::-1]))
    return columns[best] if gaps[best] < 0.05 * np.abs(figures[best]).sum() else None


def _note_doubts(columns: list[Column], table: Table) -> None:
    doubtful = [
        column.name
        for column in columns
        if (_NOT_LOSSES | TOTALS).intersection(words(column.heading))
        or (len(column.rows) >= _CONVINCING_ROWS and counts_rows(column.cells.values))
    ]
    if doubtful and len(columns) > 1:
        table.warnings.append(
            f"Read {listed(doubtful)} as figures like the rest, although the name or the values "
            "suggest otherwise. Choose the columns with columns= or ignore=."
        )
