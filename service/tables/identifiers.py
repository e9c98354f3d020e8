"""Event ids and period labels, spelt one way so that they match across files and JSON."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from engine.arrays import Integers
from service.tables.table import Column

_WHOLE = r"^0*([0-9]+)(?:\.0*)?$"
_EXACT = 2**53
"""A double holds every whole number below this. A longer id is read from its digits."""


@dataclass(frozen=True)
class Identifiers:
    """A label for each row: whole numbers if all are, and otherwise text."""

    distinct: NDArray[Any]
    index: Integers
    """Each row's place in `distinct`."""

    @classmethod
    def of(cls, column: Column) -> Self:
        """The cells of a column, in order of first appearance. 7, 7.0 and 007 are one label."""
        values = column.cells.values
        if column.is_whole and (np.abs(values) < _EXACT).all():
            return cls(values[column.firsts].astype(np.int64), column.labels)
        spellings = pc.utf8_trim_whitespace(column.cells.text).dictionary_encode()
        texts = pc.replace_substring_regex(spellings.dictionary, _WHOLE, r"\1").dictionary_encode()
        index = texts.indices.to_numpy().astype(np.int64)[spellings.indices.to_numpy()]
        return cls(texts.dictionary.to_numpy(zero_copy_only=False), index)

    @classmethod
    def distinct_in(cls, labels: NDArray[Any]) -> Self:
        """Each of these labels once."""
        distinct = pa.array(labels).unique().to_numpy(zero_copy_only=False)
        return cls(distinct, np.arange(len(distinct)))

    @property
    def are_text(self) -> bool:
        return self.distinct.dtype.kind != "i"

    def at(self, rows: Integers) -> NDArray[Any]:
        return self.distinct[self.index[rows]]


def united(parts: Sequence[Identifiers]) -> list[Identifiers]:
    """The same labels on one list. Numbers are sorted, and text keeps its order."""
    if not any(part.are_text for part in parts):
        distinct, places = np.unique(np.concatenate([p.distinct for p in parts]), False, True)
    else:
        texts = pa.concat_arrays([pa.array(part.distinct).cast(pa.string()) for part in parts])
        encoded = texts.dictionary_encode()
        distinct = encoded.dictionary.to_numpy(zero_copy_only=False)
        places = encoded.indices.to_numpy().astype(np.int64)
    each = np.split(places, np.cumsum([len(part.distinct) for part in parts])[:-1])
    return [Identifiers(distinct, own[part.index]) for own, part in zip(each, parts, strict=True)]


def respelt(labels: list[Any]) -> list[Any]:
    """The labels of a JSON request, with "007" and "7.0" as a file's cells would be read."""
    whole = re.compile(_WHOLE)
    return [whole.sub(r"\1", label) if type(label) is str else label for label in labels]
