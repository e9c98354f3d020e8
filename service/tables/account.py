"""The record of how a table was read, kept while it is read and sent back with the answer."""

from dataclasses import dataclass, field

from schemas.base import ColumnRole, TableKind, TableReading


@dataclass
class Account:
    """Columns go by their position in the file. One that is given no role was ignored."""

    names: dict[int, str] = field(default_factory=dict)
    roles: dict[int, str] = field(default_factory=dict)
    kind: TableKind = "scenarios"
    rows: int = 0
    periods: int | None = None
    turned_rows: int | None = None
    """The file's own number of rows, if its rows were turned into columns."""

    def record(self, kind: TableKind, rows: int, periods: int | None = None) -> None:
        self.kind, self.rows, self.periods = kind, self.turned_rows or rows, periods

    def reading(self) -> TableReading:
        columns = [
            ColumnRole(name=name, role=self.roles.get(position, "ignored"))
            for position, name in self.names.items()
        ]
        return TableReading(kind=self.kind, rows=self.rows, periods=self.periods, columns=columns)
