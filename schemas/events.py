"""A line's event-loss table or year-event table, on the wire."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from engine.arrays import Floats, floats
from engine.distributions.layer import Terms
from engine.errors import ModelError
from engine.events import tables
from engine.events.uncertainty import is_too_wide
from schemas.arrays import Numbers
from schemas.base import Input

_LONGEST_LABEL = 200
_LARGEST_LABEL = 2**62
"""Whole numbers beyond it are held as text."""
_MOST_RATE = 1e12


def _labels(sent: Any) -> tables.Labels:
    if isinstance(sent, np.ndarray) and sent.dtype.kind == "i" and sent.ndim == 1 and len(sent):
        return sent.astype(np.int64, copy=False)
    cells = sent.tolist() if isinstance(sent, np.ndarray) else sent
    if not isinstance(cells, list) or not cells:
        raise ValueError("Send a list of at least one text or whole number.")
    if set(map(type, cells)) == {int} and max(max(cells), -min(cells)) < _LARGEST_LABEL:
        return np.array(cells, np.int64)
    return np.array([_label(cell, position) for position, cell in enumerate(cells)], object)


def _label(cell: Any, position: int) -> str:
    if type(cell) is int or (type(cell) is float and cell.is_integer()):
        cell = str(int(cell))
    if type(cell) is not str or not 0 < len(cell) <= _LONGEST_LABEL:
        raise ValueError(
            f"Item {position} is no label. Send a whole number, or a text of 1 to "
            f"{_LONGEST_LABEL} characters."
        )
    return cell


Labels = Annotated[
    tables.Labels,
    PlainValidator(_labels),
    PlainSerializer(lambda labels: labels.tolist(), when_used="json"),
    WithJsonSchema(
        {
            "type": "array",
            "items": {"anyOf": [{"type": "string"}, {"type": "integer"}]},
            "minItems": 1,
        }
    ),
]


class _Rows(Input):
    """Lists that hold one item for each row of a table."""

    @model_validator(mode="after")
    def _equal_lengths(self) -> Self:
        (first, size), *others = ((k, len(v)) for k, v in self.__dict__.items() if v is not None)
        for name, length in others:
            if length != size:
                short = name if length < size else first
                raise ValueError(
                    f"`{first}` has {size:,} items and `{name}` has {length:,}, so `{short}` has "
                    f"no item {min(size, length)}. Send one item for each row in every list."
                )
        return self


class Events(_Rows):
    """An event-loss table. Lines that list the same id are struck together."""

    ids: Labels
    """Each event's id, once."""
    rates: Numbers
    """How often it occurs in an average year; the same in every line that lists it."""
    means: Numbers
    """The mean loss of one occurrence."""
    std_devs: Numbers | None = None
    """The part of that loss's deviation that is independent between lines."""
    correlated_std_devs: Numbers | None = None
    """The part that lines have in common. A line's deviation is the sum of the two."""
    exposures: Numbers | None = None
    """The most that it can cost. With these an uncertain loss is a beta, and without a gamma."""

    def resolve(self, terms: Terms) -> tables.Events:
        for field, values in self.__dict__.items():
            if field != "ids" and values is not None:
                self._refuse(field, values < 0, "is negative. Send 0 or more")
        self._refuse("rates", self.rates > _MOST_RATE, f"is above {_MOST_RATE:g}. Lower it")
        if self.exposures is not None:
            problem = "is above its exposure. Lower the mean, or raise the exposure"
            self._refuse("means", self.means > self.exposures, problem)
        return tables.Events(
            *(self.ids, self.rates, self.means),
            _or(self.std_devs, 0.0),
            _or(self.correlated_std_devs, 0.0),
            _or(self.exposures, np.inf),
            terms,
        )

    @property
    def is_certain(self) -> bool:
        return self.std_devs is None and self.correlated_std_devs is None

    def too_wide(self) -> tables.Labels:
        """The ids whose deviation no beta has. Over several lines only these can be too wide."""
        if self.is_certain:
            return self.ids[:0]
        std_devs = floats(_or(self.std_devs, 0.0) + _or(self.correlated_std_devs, 0.0))
        return self.ids[is_too_wide(self.means, std_devs, floats(_or(self.exposures, np.inf)))]

    def _refuse(self, field: str, is_wrong: np.ndarray, problem: str) -> None:
        for row in np.flatnonzero(is_wrong).tolist():
            what, value = field.removesuffix("s").replace("_", " "), getattr(self, field)[row]
            raise ModelError(
                f"The {what} of event {self.ids[row]}, {value:.12g}, {problem}.", field, row
            )


class Occurrences(_Rows):
    """A year-event table. The portfolio's `periods` counts its years, empty ones included."""

    periods: Labels
    """The label of each row's year."""
    losses: Numbers
    """Each row's loss."""
    ids: Labels | None = None
    """Each row's event. Rows of different lines with one period and id are one occurrence."""

    def resolve(self, terms: Terms) -> tables.Occurrences:
        return tables.Occurrences(self.periods, self.losses, self.ids, terms)


def _or(values: Floats | None, default: float) -> Floats | float:
    return default if values is None else values
