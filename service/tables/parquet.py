"""The cells of a Parquet file, under a first row of its column names."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from engine.arrays import Floats
from engine.errors import ModelError
from service.tables.grid import BYTES_PER_CELL, Grid, check_size
from service.tables.packing import check_unpacked, unreadable
from service.tables.wording import quoted

_PREFIX_CODED = "DELTA_BYTE_ARRAY"
"""An encoding in which each text may repeat the one before it at no cost."""
_MOST_TEXT = 2**31 - 1
"""What one of Arrow's arrays of text can hold."""


def read_parquet(body: bytes, most_bytes: int) -> Grid:
    """Every size is checked before the cells that it counts are laid out."""
    try:
        names, columns = _columns(body, min(most_bytes, _MOST_TEXT))
        cells = [_cells(name, column) for name, column in zip(names, columns, strict=True)]
    except (pa.ArrowException, OSError, UnicodeError, OverflowError) as fault:
        raise unreadable("Parquet") from fault
    return Grid([text for text, _ in cells], stored=[stored for _, stored in cells], named=True)


def _columns(body: bytes, most_bytes: int) -> tuple[list[str], list[pa.ChunkedArray]]:
    file = pq.ParquetFile(pa.BufferReader(body))
    meta, names = file.metadata, file.schema_arrow.names
    for field in file.schema_arrow:
        if pa.types.is_nested(field.type):
            raise ModelError(
                f"Column {quoted(field.name)} holds lists or records. Export the table with one "
                "value in each cell.",
                "body",
                field.name,
            )
    groups = [meta.row_group(index) for index in range(meta.num_row_groups)]
    rows = sum(group.num_rows for group in groups)
    if not names or rows <= 0:
        raise ModelError("The Parquet file has no rows of data. Export it again.", "body")
    check_size(rows, len(names), most_bytes // BYTES_PER_CELL)
    chunks = [[group.column(index) for group in groups] for index in range(len(names))]
    size = sum(chunk.total_uncompressed_size for column in chunks for chunk in column)
    size += rows * sum(file.schema.column(index).length for index in range(len(names)))
    check_unpacked(size, most_bytes, "Parquet")

    # Text stays as a dictionary until it is measured, since every row may use one long entry.
    prefixed = [any(_PREFIX_CODED in chunk.encodings for chunk in column) for column in chunks]
    coded = [index for index, is_prefixed in enumerate(prefixed) if not is_prefixed]
    file = pq.ParquetFile(pa.BufferReader(body), metadata=meta, read_dictionary=coded)
    step = max(1, most_bytes // max(size, 1)) if any(prefixed) else rows
    batches, size = [], 0
    for batch in file.iter_batches(min(step, rows), use_threads=False):
        size += sum(map(_laid_out, batch.columns))
        check_unpacked(size, most_bytes, "Parquet")
        batches.append(batch)
    return names, pa.Table.from_batches(batches, file.schema_arrow).columns


def _laid_out(column: pa.Array) -> int:
    """The bytes that a column takes once each row has its own copy of its value."""
    if pa.types.is_dictionary(column.type) and not pa.types.is_primitive(column.type.value_type):
        lengths = pc.binary_length(column.dictionary).take(column.indices)
        return int(pc.sum(lengths).as_py() or 0)
    return int(column.nbytes)


def _cells(name: str, column: pa.ChunkedArray) -> tuple[pa.StringArray, Floats]:
    """Every cell as text, and the stored numbers. A null is an empty cell."""
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    column = column.cast(kind)
    text = column.cast(pa.string())
    if pa.types.is_integer(kind) or pa.types.is_float64(kind):
        stored = column.cast(pa.float64(), safe=False).to_numpy()
    elif pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        # By way of its text, a single-precision 0.001 stays 0.001, as it would in a CSV file.
        stored = text.cast(pa.float64()).to_numpy()
    else:
        stored = np.full(len(column), np.nan)
    text = pa.concat_arrays([pa.array([name]), *text.fill_null("").chunks])
    text.validate(full=True)
    return text, np.concatenate([[np.nan], np.where(np.isinf(stored), np.nan, stored)])
