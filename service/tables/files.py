"""A table that came as one of several parts of a request."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

_ENDINGS = re.compile(r"(?<=.)(\.(csv|tsv|txt|xlsx|xlsm|parquet|gz))+$", re.IGNORECASE)
_LONGEST_NAME = 100
"""Leaves room, within the 200 characters of a line's name, for a column's after it."""


@dataclass(frozen=True)
class TableFile:
    part: str
    """`file` or `candidates`."""
    name: str
    content: bytes

    @property
    def stem(self) -> str:
        """Its name without .csv or the like."""
        return _ENDINGS.sub("", self.name)


def distinctly_named(files: Iterable[TableFile]) -> list[TableFile]:
    """The files without their folders. One with no name takes its part's, and twins a number."""
    named, seen = [], Counter[str]()
    for file in files:
        name = re.split(r"[/\\]", file.name)[-1][-_LONGEST_NAME:].strip()
        file = replace(file, name=file.part if name in ("", "-") else name)
        stem, ending = file.stem, file.name.removeprefix(file.stem)
        while seen[file.stem]:
            seen[stem] += 1
            file = replace(file, name=f"{stem} {seen[stem]}{ending}")
        seen[file.stem] += 1
        named.append(file)
    return named
