"""Which row names the columns, below any titles and above any units."""

import re
from dataclasses import dataclass

import numpy as np

from engine.arrays import Integers
from engine.errors import ModelError
from service.tables.grid import Cells
from service.tables.names import RETURN_PERIODS
from service.tables.notation import CURRENCY
from service.tables.wording import listed

MISSING = re.compile(r"#[A-Z][A-Z/0_]+[!?]?|(?i:#?n[/.]?a\.?|nan|null|[-+]?inf(inity)?)")
"""A failed formula, or another program's word for no value."""
DATE = re.compile(
    r"(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{4}[-/]\d{1,2}|\d{1,2}/\d{4}|\d{4}[- ]?[QHM]\d{1,2}"
    r"|\d{1,2}\.?[- /][^\W\d]{3,9}\.?[- /]\d{2,4}|\d{1,2}-[^\W\d]{3}|\d{1,2}:\d\d[:\d.]*)([ T].*)?"
)
_UNIT = re.compile(
    rf"[(\[].*[)\]]|(in )?(?=.)({CURRENCY} ?)?('?000'?s?|[km]|mn|bn|mio|(thousand|million)s?)?"
    rf"( ?{CURRENCY})?|%|units?|years?|per \w+|p\.a\.|[ymd]{{2,4}}([-/.][ymd]{{2,4}})+",
    re.IGNORECASE,
)
_LIST = re.compile(r"[\d.,%]+( ?[|;] ?[\d.,%]+)+")
_HEAD_ROWS = 60


@dataclass(frozen=True)
class _Row:
    """The filled cells of a row."""

    index: int
    texts: list[str]
    values: list[float]
    positions: list[int]

    @property
    def figures(self) -> list[bool]:
        return [
            not np.isnan(value) or any(form.fullmatch(text) for form in (MISSING, DATE, _LIST))
            for text, value in zip(self.texts, self.values, strict=True)
        ]

    @property
    def is_remark(self) -> bool:
        """A comment, or a 'Run by:' and its value."""
        return self.texts[0].endswith(":") or self.texts[0].startswith(("# ", "```"))

    @property
    def is_units(self) -> bool:
        return 2 * sum(bool(_UNIT.fullmatch(text)) for text in self.texts) >= len(self.texts)


def _row(columns: list[Cells], index: int) -> _Row:
    positions = [position for position, cells in enumerate(columns) if cells.filled[index]]
    # A dash is a placeholder in a row of units as often as it is a zero.
    positions = [p for p in positions if not columns[p].dashes[index]] or positions
    return _Row(
        index,
        [columns[position][index][:300] for position in positions],
        [columns[position].values[index] for position in positions],
        positions,
    )


def find_header(columns: list[Cells], rows: Integers, warnings: list[str]) -> tuple[int, bool]:
    """The row at which the table starts, and whether it is a header. `rows` are those not empty."""
    head = [_row(columns, int(index)) for index in rows[:_HEAD_ROWS]]
    header = _wordy_header(head) or _numbered_header(head, warnings)
    top = (header or _first_full(head)).index
    if titles := [row.texts[0] for row in head if row.index < top]:
        warnings.append(f"Skipped the text above row {top + 1}: {listed(titles, 3)}.")
    return top, header is not None


def without_units(columns: list[Cells], rows: Integers, warnings: list[str]) -> Integers:
    """The rows below the header, less a first one of units.

    A row of nothing but dashes says 'no unit', unless the file writes its zeros that way.
    """
    if len(rows) < 2:
        return rows
    row = _row(columns, int(rows[0]))
    if all(columns[position].dashes[row.index] for position in row.positions):
        if any(cells.dashes[row.index + 1 :].any() for cells in columns):
            return rows
    elif any(row.figures) or not row.is_units:
        return rows
    warnings.append(
        f"Skipped row {row.index + 1} as units ({listed(row.texts, 3)}), and rescaled nothing. "
        f"If it is data, send first_row={row.index + 1}."
    )
    return rows[1:]


def _wordy_header(head: list[_Row]) -> _Row | None:
    """The last row of words above the figures."""
    header = previous = None
    for row in head:
        figures = row.figures
        if not any(figures):
            follows_header = header is not None and previous is header
            if header and follows_header and _outranks(header, row):
                if row.is_units:
                    break
                if len(row.texts) > 1:
                    raise _two_headers(header, row)
                if len(header.texts) > 1:
                    break
            # After 'name, number' pairs only a fresh start is a header; else the pairs were data.
            fresh = previous is None or row.index > previous.index + 1 or len(row.texts) > 2
            if header is None or follows_header or (fresh and len(row.texts) >= len(header.texts)):
                header = row
            elif len(header.texts) == 1 or header.is_remark:
                header = row if len(row.texts) > 1 else header
        elif not row.is_remark and (figures[0] or len(figures) > 2):
            break
        previous = row
    if header is None:
        return None
    below = [row for row in head if row.index > header.index]
    is_title = len(header.texts) == 1 and below and len(below[0].texts) > 1
    over_index = is_title and below[0].positions == [0, 1] and header.positions == [1]
    return None if is_title and not over_index else header


def _outranks(upper: _Row, lower: _Row) -> bool:
    """Whether the upper of two rows of words has as good a claim to be the header."""
    distinct = len(set(upper.texts)) == len(upper.texts)
    apart = lower.index > upper.index + 1
    enough = len(upper.texts) >= len(lower.texts) and (len(upper.texts) > 1 or lower.is_units)
    return distinct and enough and not apart and not upper.is_remark


def _two_headers(upper: _Row, lower: _Row) -> ModelError:
    return ModelError(
        f"Row {upper.index + 1} ({listed(upper.texts, 3)}) and row {lower.index + 1} "
        f"({listed(lower.texts, 3)}) could each name the columns. Send "
        f"header_row={lower.index + 1}, or header_row={upper.index + 1}"
        f"&first_row={lower.index + 2}.",
        "body",
        f"row {lower.index + 1}",
    )


def _first_full(head: list[_Row]) -> _Row:
    return next((row for row in head if any(row.figures) and not row.is_remark), head[0])


def _numbered_header(head: list[_Row], warnings: list[str]) -> _Row | None:
    """A header with numbers among its names, such as years or retentions; or none at all."""
    row = _first_full(head)
    below = [other for other in head if other.index > row.index]
    numeric = {
        position
        for other in below
        for position, value in zip(other.positions, other.values, strict=True)
        if not np.isnan(value)
    }
    words = [p for p, figure in zip(row.positions, row.figures, strict=True) if not figure]
    dated = {p for o in below for p, t in zip(o.positions, o.texts, strict=True) if DATE.match(t)}
    if (numeric | dated).intersection(words) or _numbers_the_columns(row, below):
        warnings.append(
            f"Took row {row.index + 1} ({listed(row.texts, 4)}) as the header although it holds "
            "numbers. If it is data, send header_row=0."
        )
        return row
    if _could_be_names(row, below):
        raise ModelError(
            f"This row ({listed(row.texts, 4)}) could be column names or data. Send "
            f"header_row={row.index + 1} for names, or header_row=0 for data.",
            "body",
            f"row {row.index + 1}",
        )
    warnings.append(
        f"The table has no header, so row {row.index + 1} was read as data and the columns are "
        f"named by letter. If that row holds names, send header_row={row.index + 1}."
    )
    return None


def _numbers_the_columns(row: _Row, below: list[_Row]) -> bool:
    """Whether a row runs like years or return periods, above figures that have labels beside."""
    if not below or below[0].figures[0]:
        return False

    def counts(other: _Row) -> bool:
        values = np.array(other.values)[~np.isnan(other.values)]
        steps = np.diff(values)
        if len(values) > 3 and np.isin(values, RETURN_PERIODS).all() and values[-1] >= 100:
            return bool((steps > 0).all())
        return len(values) > 2 and bool((steps == 1).all())

    return counts(row) and not counts(below[0])


def _could_be_names(row: _Row, below: list[_Row]) -> bool:
    """Whether a row of numbers reads like years, or like a series unlike the figures below."""
    values = np.array([value for value in row.values if not np.isnan(value)])
    others = np.array([value for other in below for value in other.values if not np.isnan(value)])
    if not values.size or not others.size:
        return False
    if all(text.endswith("%") for text in row.texts):
        return not any(text.endswith("%") for text in below[0].texts)
    if (values % 1).any() or len(set(values)) < len(values):
        return False
    steps = np.diff(values)
    in_order = steps.size > 0 and ((steps > 0).all() or (steps < 0).all())
    unlike = (others % 1).any() or others.min() > values.max() or others.max() < values.min()
    return bool(((values >= 1900) & (values <= 2100)).all() or (in_order and unlike))
