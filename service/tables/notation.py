"""Numbers as people write them: 1,234.50, 1.234,50, (1 200), $1,000, 65%.

A million cells have only a few thousand shapes, a shape being the text with 9 for each digit
but 0. The grammar is matched against the shapes, so a formatted column costs little more than
a plain one.
"""

import re
from dataclasses import replace
from itertools import compress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Flags, Floats, Integers
from service.tables.grid import Cells, Grid

_SIGNS = "$€£¥₹₩₽₺₪฿"
_CODES = (
    "USD|EUR|GBP|CHF|JPY|CNY|AUD|CAD|NZD|DKK|NOK|SEK|PLN|CZK|HUF|ZAR|INR|BRL|MXN|SGD|HKD|BMD|KRW"
    "|kr|zł|Kč"
)
CURRENCY = f"(?:(?:US|AU|CA|NZ|HK|[ACRS])?[{_SIGNS}]|{_CODES})"
_THIN_SPACES = " \u00a0\u202f\u2009"
_SPACES = f"{_THIN_SPACES}\t\r\n"
_MINUSES = "-\u2212\u2013"
_APOSTROPHES = "'\u2019"
_AFFIXES = "".join({*_SPACES, *_MINUSES, *_SIGNS, *_CODES, *"()+%"} - {"|"})
_GAP = f"[{_SPACES}]*"
_MONEY = f"{_GAP}(?:{CURRENCY}{_GAP})?"
_DASH = f"^{_MONEY}[{_MINUSES}\u2014]{_MONEY}$"
_NEGATIVE = f"^[^0-9]*[{_MINUSES}(]|[{_MINUSES}][^0-9]*$"
_EXPONENT = "[eE][-+]?[0-9]"
_MARKS = {"point": ".", "comma": ","}
_SAMPLE = 200
_SHORT_CELL = 30
_AS_SHAPE = bytes.maketrans(b"12345678", b"99999999")


def _grammar(mark: str) -> str:
    """A whole cell that holds one number, with at most one sign."""
    separators = ["[,]" if mark == "." else "[.]", f"[{_THIN_SPACES}]", f"[{_APOSTROPHES}]"]
    grouped = "|".join(
        f"[1-9][0-9]{{0,2}}(?:{s}[0-9]{{3}})+|[1-9][0-9]?(?:{s}[0-9]{{2}})+{s}[0-9]{{3}}"
        for s in separators
    )
    digits = f"(?:(?:{grouped}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
    amount = f"{_MONEY}{digits}(?:[eE][-+]?[0-9]+|{_GAP}%)?{_MONEY}"
    signed = f"{_MONEY}[{_MINUSES}+]{amount}|{amount}[{_MINUSES}]?|{_MONEY}[(]{amount}[)]"
    return f"^(?:{signed}|{_MONEY}[(]{_MONEY}{digits}{_GAP}[)]{_GAP}%){_MONEY}$"


_GRAMMARS = {mark: _grammar(mark) for mark in _MARKS.values()}


def _matches(text: pa.StringArray, pattern: str) -> Flags:
    """Which cells match. Arrow compiles at every call, which costs too much for a few cells."""
    if len(text) <= _SAMPLE and np.diff(_offsets(text)).max(initial=0) <= _SHORT_CELL:
        search = re.compile(pattern).search
        return np.array([search(cell) is not None for cell in text.to_pylist()], dtype=bool)
    flags: Flags = pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)
    return flags


def look_numeric(cells: list[str]) -> Flags:
    """Which of these cells are numbers under either decimal mark."""
    text = pa.array(cells, pa.string())
    return _matches(text, _GRAMMARS["."]) | _matches(text, _GRAMMARS[","])


def digits_in_numbers(cells: list[str]) -> int:
    """How many digits stand in those of these cells that are numbers."""
    return sum(sum(map(str.isdigit, cell)) for cell in compress(cells, look_numeric(cells)))


def read_numbers(grid: Grid, decimal: str | None, warnings: list[str]) -> list[Cells]:
    """Each column with its numbers. One decimal mark holds for the whole file."""
    written = grid.columns
    if grid.stored:
        written = [
            pc.if_else(np.isnan(stored), text, "")
            for text, stored in zip(grid.columns, grid.stored, strict=True)
        ]
    mark = _MARKS[decimal] if decimal else _proven_mark(written)
    columns = [_parsed(text, mark or ".") for text in written]
    if mark is None:
        columns = _with_doubts(columns, grid.delimiter, warnings)
    if grid.stored:
        columns = [
            replace(
                cells,
                text=text,
                values=np.where(np.isnan(stored), cells.values, stored),
                filled=cells.filled | ~np.isnan(stored),
            )
            for cells, text, stored in zip(columns, grid.columns, grid.stored, strict=True)
        ]
    return columns


def _proven_mark(columns: list[pa.StringArray]) -> str | None:
    """The mark under which more cells are numbers: 1,5 and 1.234.567 both speak for the comma."""
    for rows in (_SAMPLE, None):
        marked = [text[:rows] for text in columns if _has_mark(text[:rows])]
        if not marked:
            continue
        shapes, which = _shapes(pa.concat_arrays(marked))
        point, comma = (_matches(shapes, _GRAMMARS[mark])[which].sum() for mark in ".,")
        if point != comma:
            return "." if point > comma else ","
    return None


def _has_mark(text: pa.StringArray) -> bool:
    written = _bytes(text)
    return b"." in written or b"," in written


def _with_doubts(columns: list[Cells], delimiter: str | None, warnings: list[str]) -> list[Cells]:
    """Settle 1.234 and 1,234 by the file's other habits, or else mark them as doubtful."""
    settled = []
    assumed = None
    for cells in columns:
        if _has_mark(cells.text):
            marked = _matches(cells.text, "[.,]") & cells.numeric
            grouped = _matches(cells.text, ",") & marked
            if delimiter is None or delimiter not in ",\n":
                cells = replace(cells, doubtful=marked & ~(grouped & _matches(cells.text, "[$£]")))
            elif delimiter == "\n":
                cells = replace(cells, doubtful=grouped)
            if (guessed := (marked if delimiter == "\n" else grouped) & ~cells.doubtful).any():
                row = int(np.argmax(guessed))
                assumed = assumed or f"{cells[row]} in row {row + 1} is {cells.values[row]:g}"
        settled.append(cells)
    if assumed:
        warnings.append(
            f"The decimal mark was taken to be a point, so {assumed}. If not, send decimal=comma."
        )
    return settled


def _parsed(text: pa.StringArray, mark: str) -> Cells:
    none = np.zeros(len(text), dtype=bool)
    if mark == "." and (plain := _plain(text)) is not None:
        return plain
    shapes, which = _shapes(text)
    is_number = _matches(shapes, _GRAMMARS[mark])
    numeric = is_number[which]
    values = np.full(len(text), np.nan)
    if numeric.any():
        numbers = text if numeric.all() else text.filter(numeric)
        values[numeric] = _magnitudes(
            numbers, pc.if_else(is_number, shapes, ""), which[numeric], mark
        )
        np.negative(values, out=values, where=_matches(shapes, _NEGATIVE)[which])
    dashes = _matches(shapes, _DASH)[which]
    values[dashes] = 0.0
    values[np.isinf(values)] = np.nan
    amounts = _bytes(shapes.filter(is_number & _matches(shapes, CURRENCY))).decode()
    filled = ~_matches(shapes, f"^{_GAP}$")[which]
    return Cells(text, values, filled, none, dashes, frozenset(re.findall(CURRENCY, amounts)))


def _plain(text: pa.StringArray) -> Cells | None:
    """The fast way, for a column that holds nothing but bare numbers below its heading."""
    head, rest = text[:_SAMPLE], text[_SAMPLE:]
    if not len(rest) or _bytes(rest).translate(None, b"0123456789.eE+-"):
        return None
    filled = pc.greater(pc.binary_length(rest), 0)
    rest = pc.if_else(filled, rest, None) if filled.false_count else rest
    try:
        # A cast that fails is slow, so a column of dates is found out on a few cells first.
        pc.cast(rest[:_SAMPLE], pa.float64())
        values = pc.cast(rest, pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    top = _parsed(head, ".")
    none = np.zeros(len(text), dtype=bool)
    values = np.concatenate([top.values, values])
    values[np.isinf(values)] = np.nan
    return replace(
        top,
        text=text,
        values=values,
        filled=np.concatenate([top.filled, filled.to_numpy(zero_copy_only=False)]),
        doubtful=none,
        dashes=np.concatenate([top.dashes, none[_SAMPLE:]]),
    )


def _magnitudes(
    numbers: pa.StringArray, shapes: pa.StringArray, which: Integers, mark: str
) -> Floats:
    """The size of each number. Its shape tells how long it is once stripped to its digits."""
    percent = _matches(shapes, "%")
    wanted = f"0123456789{mark}".encode()
    if _matches(shapes, _EXPONENT).any():
        numbers, shapes = pc.utf8_trim(numbers, _AFFIXES), pc.utf8_trim(shapes, _AFFIXES)
        wanted += b"eE+-"
    is_wanted = np.isin(np.frombuffer(_bytes(shapes), np.uint8), list(wanted))
    starts = _offsets(shapes)
    lengths = np.diff(_running_total(is_wanted)[starts - starts[0]])
    unwanted = bytes(set(range(256)) - set(wanted))
    bare = _bytes(numbers).translate(bytes.maketrans(b",", b"."), unwanted)
    digits = _strings(_running_total(lengths[which]), bare)
    if percent.any():
        # An exponent, unlike a division, makes 12.3% the very same double as 0.123.
        digits = pc.binary_join_element_wise(digits, pc.if_else(percent[which], "e-2", ""), "")
    magnitudes: Floats = pc.cast(digits, pa.float64()).to_numpy()
    return magnitudes


def _running_total(counts: np.ndarray) -> np.ndarray:
    return np.cumulative_sum(counts, dtype=np.int32, include_initial=True)


def _shapes(text: pa.StringArray) -> tuple[pa.StringArray, Integers]:
    """The distinct shapes, and which of them each cell has."""
    offsets = _offsets(text)
    encoded = _strings(offsets - offsets[0], _bytes(text).translate(_AS_SHAPE)).dictionary_encode()
    return encoded.dictionary, encoded.indices.to_numpy().astype(np.int64)


def _offsets(text: pa.StringArray) -> np.ndarray:
    return np.frombuffer(text.buffers()[1], np.int32, len(text) + 1, 4 * text.offset)


def _bytes(text: pa.StringArray) -> bytes:
    """All the cells' text, end to end."""
    if not len(text) or text.buffers()[2] is None:
        return b""
    offsets = _offsets(text)
    return bytes(text.buffers()[2][int(offsets[0]) : int(offsets[-1])].to_pybytes())


def _strings(offsets: np.ndarray, data: bytes) -> pa.StringArray:
    ends = pa.py_buffer(offsets.astype(np.int32, copy=False))
    return pa.StringArray.from_buffers(len(offsets) - 1, ends, pa.py_buffer(data))
