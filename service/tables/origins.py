"""Where each part of a request came from, so that a refusal can point at a cell or a parameter."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from schemas.base import TableReading
from service.refusals import Location, Problem, Refused

_PARAMETER_OF = {
    "criterion": "measure",
    "criteria": "measure",
    "copula": "copula",
    "groups": "groups",
    "mixing": "mixing",
}
"""The parameter behind each part of a request whose own fields are not all parameters."""


@dataclass
class Origins:
    """The places in the file of a request's lines or options."""

    rows: list[int] = field(default_factory=list)
    """The row of each line, if lines are rows."""
    headings: dict[tuple[str, ...], str] = field(default_factory=dict)
    """The column of each of a line's fields, if lines are rows."""


class TableRequest(dict[str, Any]):
    """A request in its JSON shape, which remembers that its sender never saw that shape."""

    def __init__(
        self,
        fields: dict[str, Any],
        origins: Origins,
        parameters: Collection[str],
        reading: TableReading | None = None,
    ):
        super().__init__(fields)
        self.reading = reading
        self._origins = origins
        self._parameters = parameters
        members = fields.get("options") or fields.get("portfolio", {}).get("lines", [])
        self._names = [member.get("name", "") for member in members]

    @contextmanager
    def relocating(self) -> Iterator[None]:
        """Restate any refusal raised in the block in terms of the table and the query."""
        try:
            yield
        except Refused as refused:
            problems = [self._restated(problem) for problem in refused.refusal.detail]
            raise Refused(refused.status, problems) from None

    def _restated(self, problem: Problem) -> Problem:
        place = self._place(problem.loc[1:]) if problem.loc[0] == "body" else None
        if place is None:
            return problem
        steps = ", ".join(map(str, place[1:]))
        return Problem.at(place, f"{steps}: {problem.msg}", problem.type)

    def _place(self, path: Sequence[str | int]) -> Location | None:
        match path:
            case ["portfolio", "lines", int(index), *fields] if self._origins.rows:
                return ("body", f"row {self._origins.rows[index]}", *self._column(fields))
            case ["portfolio", "lines", int(index), *_] | ["options", int(index), *_]:
                return ("body", self._names[index])
            case ["history", str(name), *_]:
                return ("body", name)
        names = [step for step in path if isinstance(step, str)]
        part = next((_PARAMETER_OF[name] for name in names if name in _PARAMETER_OF), None)
        if part in ("groups", "mixing") or (part == "copula" and names[-1] == "family"):
            return ("query", part)
        parameter = names[-1] if names and names[-1] in self._parameters else part
        return None if parameter is None else ("query", parameter)

    def _column(self, fields: Sequence[str | int]) -> tuple[str, ...]:
        """The column that holds a field, or else the name that such a column would have."""
        path = tuple(step for step in fields if isinstance(step, str))
        headings = self._origins.headings
        heading = headings.get(path) or headings.get(path[-1:]) or "_".join(path)
        return (heading,) if heading else ()
