"""The cells of a CSV or TSV file."""

import csv
import io
import re
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from engine.errors import ModelError
from service.tables.grid import Grid, check_size
from service.tables.notation import digits_in_numbers, look_numeric
from service.tables.spaced import is_spaced, with_tabs
from service.tables.wording import quoted

_DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ","}
"""In order of precedence: a comma is the likeliest to be something else."""
_ONE_COLUMN = "\n"
_NO_DELIMITER = "\x1f"
_EXCEL_HINT = re.compile(rb'"?sep=([\t;|,])"?[\t;|,]*(?=\r?\n)', re.IGNORECASE)
_HEAD_BYTES = 1 << 16
_HEAD_ROWS = 200


def read_delimited(
    text: bytes, delimiter_name: str | None, most_cells: int, doubts: list[str] | None = None
) -> Grid:
    """Split UTF-8 text into cells. Empty rows stay, so that every row keeps its number.

    A doubt about the delimiter is refused, unless there is a list of `doubts` to add it to.
    """
    _check_line_breaks(text)
    delimiter = _DELIMITERS.get(delimiter_name or "")
    if hint := _EXCEL_HINT.match(text):
        delimiter, text = delimiter or hint[1].decode(), text[hint.end() :]
    head = text[:_HEAD_BYTES].decode(errors="ignore")
    scores = {} if delimiter else _scores(head)
    rival = max(scores.values(), default=0)
    if delimiter_name == "space" or (not delimiter and is_spaced(head, rival, doubts)):
        return replace(_split(with_tabs(text), "\t", most_cells), delimiter=_ONE_COLUMN)
    delimiter = delimiter or _sniffed(head, scores)
    if delimiter == _ONE_COLUMN:
        # Only a comma-separated file has cause to quote a number that holds a comma.
        habit = "," if re.search(r'"[^"\n]*\d,\d', head) else _ONE_COLUMN
        return Grid(_split(text, _NO_DELIMITER, most_cells).columns, delimiter=habit)
    if f'{delimiter} "' in head:
        text = _without_padding(text, delimiter.encode())
    return _split(text, delimiter, most_cells)


def _check_line_breaks(text: bytes) -> None:
    start = re.search(rb"\S", text)
    if start is None:
        raise ModelError("The body is empty. Send JSON, or a table as CSV or xlsx.", "body")
    if text.find(b"\n", start.start()) < 0:
        line = text[start.start() :][:80].decode(errors="ignore")
        raise ModelError(
            "The body is neither a JSON object nor a table: it is the single line "
            f"{quoted(line)}. curl -d strips a file's line breaks, "
            "so send a table with --data-binary @file.csv.",
            "body",
        )


def _head_rows(head: str, delimiter: str) -> list[list[str]]:
    rows = csv.reader(io.StringIO(head), delimiter=delimiter, skipinitialspace=True)
    return list(islice(filter(None, rows), _HEAD_ROWS))


def _scores(head: str) -> dict[str, int]:
    """For each delimiter that splits the rows, how many digits it leaves standing as numbers."""
    scores = {}
    for delimiter in _DELIMITERS.values():
        rows = _head_rows(head, delimiter)
        if sum(len(row) > 1 for row in rows) >= min(2, len(rows)):
            scores[delimiter] = digits_in_numbers([cell for row in rows for cell in row])
    return scores


def _sniffed(head: str, scores: dict[str, int]) -> str:
    """The delimiter that leaves most of the text standing as numbers."""
    best = max(scores, key=scores.__getitem__, default=",")
    return _ONE_COLUMN if best == "," and _is_one_column(head) else best


def _is_one_column(head: str) -> bool:
    """Whether each row is one cell, any commas in it being part of a number."""
    lines = [row[0] for row in _head_rows(head, _NO_DELIMITER)]
    if "," not in head:
        return True
    rows = _head_rows(head, ",")
    if all(len(row) == 1 for row in rows):
        return True
    if len(rows) != len(lines):
        return False
    numeric = look_numeric(lines)
    first = int(np.argmax(numeric))
    is_whole = [whole or len(row) == 1 for whole, row in zip(numeric, rows, strict=True)]
    return first > 0 and len(rows[first - 1]) == 1 and all(is_whole[first:])


def _without_padding(text: bytes, delimiter: bytes) -> bytes:
    """Drop spaces before an opening quote, which would otherwise make it part of the cell."""
    pattern = rb"(?:(?<=" + re.escape(delimiter) + rb') +)?("[^"]*")'
    return re.sub(pattern, rb"\1", text)


def _split(text: bytes, delimiter: str, most_cells: int) -> Grid:
    """Arrow reads rows of one length. Others are set aside, padded, read and put back in place."""
    if not text.endswith(b"\n"):
        text += b"\n"
    head = text[:_HEAD_BYTES].decode(errors="ignore")
    usual = int(np.bincount([len(row) for row in _head_rows(head, delimiter)] or [1]).argmax())
    line_count = int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))
    most_cells = max(most_cells, len(text))
    check_size(line_count, usual, most_cells)
    columns, odd = _read(text, delimiter, usual)
    lengths = np.full(len(columns[0]) + len(odd), usual)
    if odd:
        places = np.array([row.number - 1 for row in odd])
        lengths[places] = [row.actual_columns for row in odd]
        width = int(max(usual, lengths.max()))
        check_size(line_count, width, most_cells)
        padded = "".join(f"{r.text}{delimiter * (width - r.actual_columns)}\n" for r in odd)
        others, unclosed = _read(padded.encode(), delimiter, width)
        if unclosed or len(others[0]) != len(odd):
            raise _open_quote(int(places[-1]))
        columns += [pa.repeat("", len(columns[0]))] * (width - usual)
        order = np.argsort(np.concatenate([np.flatnonzero(lengths == usual), places]), stable=True)
        columns = [pa.concat_arrays(pair).take(order) for pair in zip(columns, others, strict=True)]
    if len(lengths) < line_count and text.count(b'"') % 2:
        _check_quotes(columns)
    return Grid(columns, delimiter=delimiter, lengths=lengths)


def _read(
    text: bytes, delimiter: str, width: int
) -> tuple[list[pa.StringArray], list[pyarrow.csv.InvalidRow]]:
    odd = []

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        odd.append(row)
        return "skip"

    names = [str(position) for position in range(width)]
    # One thread leaves the cores to other requests, and lets Arrow number the rows.
    table = pyarrow.csv.read_csv(
        pa.BufferReader(text),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(text) + 1),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()), check_utf8=False
        ),
    )
    # Combining copies even a single chunk.
    return [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns], odd


def _check_quotes(columns: list[pa.StringArray]) -> None:
    """A quote that is never closed would swallow the rows below it."""
    for column in columns:
        if (row := pc.index(pc.match_substring(column, "\n"), True).as_py()) >= 0:
            raise _open_quote(row)


def _open_quote(row: int) -> ModelError:
    return ModelError(
        "A quotation mark opens here and is not closed. Close it or remove it.",
        "body",
        f"row {row + 1}",
    )
