"""CSV (RFC 4180) in which every number is exact and no name is a formula."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from io import StringIO
from itertools import chain, zip_longest
from typing import Any

import numpy as np
import orjson

from engine.arrays import Floats
from service.reports.tables import Table

_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@\uff0b\uff0d\uff1d\uff20])')
"""Where a formula could start: at the head of a cell, or after another locale's separator."""
_VALUES_A_PIECE = 2**16


def csv_table(table: Table) -> bytes:
    """The table under its JSON names, each error beside its figure. Null is an empty cell."""
    columns = []
    for column, following in zip_longest(table.columns, table.columns[1:]):
        shares_error = following is not None and following.error == column.error
        columns += [column, column.error] if column.error and not shares_error else [column]
    rows = zip(*(column.values for column in columns), strict=True)
    return _written(chain([[column.key for column in columns]], rows))


def csv_stream(names: Sequence[str], chunks: Iterable[Floats]) -> Iterator[bytes]:
    """The header, then the rows of each [scenarios, columns] chunk.

    A matrix in JSON differs from CSV only in its brackets, and orjson writes a whole array in the
    shortest digits that read back exactly, with no Python call for each number.
    """
    yield _written([names])
    step = max(1, _VALUES_A_PIECE // len(names))
    for chunk in chunks:
        for start in range(0, len(chunk), step):
            rows = np.ascontiguousarray(chunk[start : start + step])
            nested = orjson.dumps(rows, option=orjson.OPT_SERIALIZE_NUMPY)
            yield nested[2:-2].replace(b"],[", b"\r\n") + b"\r\n"


def _written(rows: Iterable[Sequence[Any]]) -> bytes:
    buffer = StringIO()
    csv.writer(buffer).writerows(map(_cell, row) for row in rows)
    text = buffer.getvalue()
    # Excel needs a byte-order mark to read UTF-8. Some scripts trip on one, so ASCII has none.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return _FORMULA.sub("'", value) if isinstance(value, str) else value
