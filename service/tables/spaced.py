"""Columns set apart by spaces, as R and NumPy write them, where 369 729 is not one number."""

import re
from collections import Counter
from itertools import chain, compress, islice

from engine.errors import ModelError
from service.tables import names
from service.tables.notation import digits_in_numbers, look_numeric
from service.tables.views import stem_of, view_of
from service.tables.wording import key, quoted

_CELL = re.compile(r'"[^"]*"|[^ \t]+')
_GAP = re.compile(rb'("[^"\n]*")|[ \t]+')
_HEAD_ROWS = 200
_HEAD_BYTES = 1 << 16
_TELLING_ROWS = 100
"""A tenth of the groups in true thousands start with 0, so this many without one are columns."""
_FEW_ROWS = 10
_ODD_ROWS = 0.2
"""The share of rows with figures that may have another width, as titles and notes do."""


def is_spaced(head: str, rival: int, doubts: list[str] | None = None) -> bool:
    """Whether spaces split the rows evenly, and leave more digits as numbers than `rival`.

    A doubt is refused, unless there is a list of `doubts` to add it to.
    """
    if " " not in head:
        return False
    lines = [line.strip() for line in head.split("\n")[:-1][:_HEAD_ROWS]]
    header, body = _table_in(lines)
    width = len(_cells(body[0])) if body else 0
    split = digits_in_numbers([cell for line in body for cell in _cells(line)])
    if width < 2 or split <= rival:
        return False
    cells = [cell for line in body for cell in _cells(line)]
    numeric = look_numeric(cells)
    if rival and re.search(r"[,;|\t]", header + "".join(compress(cells, ~numeric))):
        return False
    if split > digits_in_numbers(body):
        return True
    # Each row is also one number, with spaces between its thousands or before its currency.
    headings = _cells(header)
    if not numeric.all() or any(re.match(r"0\d", cell) for cell in cells):
        return False
    if len(headings) != width:
        return False
    if '"' in header or names.is_period(key(headings[0])):
        return True
    if len(body) >= _TELLING_ROWS:
        return True
    if not stem_of(header) and not all(map(view_of, headings)):  # such as 'Gross loss'
        return False
    doubt = (
        f"{quoted(body[0])} under {quoted(header)} may be {width} figures or one. Send "
        f"delimiter=space for {width} columns, or delimiter=comma for one."
    )
    if doubts is None:
        raise ModelError(doubt, "query", "delimiter")
    doubts.append(f"Read each row as one figure. {doubt}")
    return False


def with_tabs(text: bytes) -> bytes:
    """The text with a tab for each gap, and an empty name over R's unnamed row numbers."""
    lines = [line.strip() for line in text[:_HEAD_BYTES].decode(errors="ignore").split("\n")]
    header, body = _table_in(lines[:_HEAD_ROWS])
    if b'"' in text:
        tabbed = _GAP.sub(lambda found: found[1] or b"\t", text)
    else:
        tabbed = text.replace(b" ", b"\t")
        while b"\t\t" in tabbed:
            tabbed = tabbed.replace(b"\t\t", b"\t")
    tabbed = tabbed.replace(b"\n\t", b"\n").removeprefix(b"\t")
    if not header or not body:
        return tabbed
    headings, width = _cells(header), len(_cells(body[0]))
    if len(headings) > width:  # aligned columns, whose names may hold single spaces
        headings = re.split(r"[ \t]{2,}", header)
    if len(headings) not in (width, width - 1):
        return tabbed
    *above, _, below = tabbed.split(b"\n", lines.index(header) + 1)
    row = "\t".join(f'"{heading}"' for heading in [""] * (width - len(headings)) + headings)
    return b"\n".join([*above, row.encode(), below])


def _cells(line: str) -> list[str]:
    return [cell.strip('"') for cell in _CELL.findall(line)]


def _table_in(lines: list[str]) -> tuple[str, list[str]]:
    """The line above the figures, and the lines of figures, if nearly all have one width."""
    lines = [line for line in lines if line]
    cells = [_cells(line) for line in lines]
    numeric = iter(look_numeric(list(chain.from_iterable(cells))))
    figures = [
        line for line, row in zip(lines, cells, strict=True) if sum(islice(numeric, len(row)))
    ]
    if not figures:
        return "", []
    ((width, count),) = Counter(len(_cells(line)) for line in figures).most_common(1)
    odd = [line for line in figures if len(_cells(line)) != width]
    # A number with more groups, or among few rows with fewer, shows that these are thousands.
    numbers = [len(_cells(line)) for line in compress(odd, look_numeric(odd))]
    if len(odd) > _ODD_ROWS * count + 1 or any(n > width or count < _FEW_ROWS for n in numbers):
        return "", []
    body = [line for line in figures if line not in odd]
    top = lines.index(body[0])
    return lines[top - 1] if top else "", body
