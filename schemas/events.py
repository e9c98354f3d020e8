"""A line's event-loss table or year-event table, on the wire."""

from abc import abstractmethod
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from engine.arrays import Floats, Integers, floats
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
        given = sorted(self.__dict__.items(), key=lambda item: item[0] in _Losses.model_fields)
        (first, size), *others = ((name, len(own)) for name, own in given if own is not None)
        for name, length in others:
            if length != size:
                short = name if length < size else first
                raise ValueError(
                    f"`{first}` has {size:,} items and `{name}` has {length:,}, so `{short}` has "
                    f"no item {min(size, length)}. Send one item for each row in every list."
                )
        return self


class _Losses(_Rows):
    """Rows whose losses may be uncertain."""

    std_devs: Numbers | None = None
    """The part of a row's deviation that is independent between lines."""
    correlated_std_devs: Numbers | None = None
    """The part that lines have in common. A line's deviation is the sum of the two."""
    exposures: Numbers | None = None
    """The most that a row can cost. With these an uncertain loss is a beta, and without a gamma."""

    @property
    @abstractmethod
    def _means(self) -> tuple[str, Floats]:
        """The field that holds them, and its values."""

    @abstractmethod
    def row_name(self, row: int) -> str: ...

    @property
    def is_certain(self) -> bool:
        return not np.any(self._spreads[0] + self._spreads[1])

    @property
    def _spreads(self) -> tuple[Floats | float, Floats | float, Floats | float]:
        return (
            _or(self.std_devs, 0.0),
            _or(self.correlated_std_devs, 0.0),
            _or(self.exposures, np.inf),
        )

    def too_wide(self) -> Integers:
        """The rows whose deviation no beta has. Over several lines only these can be too wide."""
        if self.is_certain:
            return np.zeros(0, np.int64)
        alone, together, exposures = map(floats, self._spreads)
        return np.flatnonzero(is_too_wide(self._means[1], alone + together, exposures))

    def _check(self, *unsigned: str) -> None:
        for field in (*unsigned, *_Losses.model_fields):
            if (values := getattr(self, field)) is not None:
                self._refuse(field, values < 0, "is negative. Send 0 or more")
        if self.exposures is not None:
            problem = "is above its exposure. Lower the mean, or raise the exposure"
            self._refuse(self._means[0], self._means[1] > self.exposures, problem)

    def _refuse(self, field: str, is_wrong: np.ndarray, problem: str) -> None:
        for row in np.flatnonzero(is_wrong).tolist():
            what = "loss" if field == "losses" else field.removesuffix("s").replace("_", " ")
            value = getattr(self, field)[row]
            raise ModelError(
                f"The {what} of {self.row_name(row)}, {value:.12g}, {problem}.", field, row
            )


class Events(_Losses):
    """An event-loss table. Lines that list the same id are struck together."""

    ids: Labels
    """Each event's id, once."""
    rates: Numbers
    """How often it occurs in an average year; the same in every line that lists it."""
    means: Numbers
    """The mean loss of one occurrence."""

    @property
    def _means(self) -> tuple[str, Floats]:
        return "means", self.means

    def row_name(self, row: int) -> str:
        return f"event {self.ids[row]}"

    def resolve(self, terms: Terms) -> tables.Events:
        self._check("rates", "means")
        self._refuse("rates", self.rates > _MOST_RATE, f"is above {_MOST_RATE:g}. Lower it")
        return tables.Events(self.ids, self.rates, self.means, *self._spreads, terms)


class Occurrences(_Losses):
    """A year-event table. The portfolio's `periods` counts its years, empty ones included."""

    periods: Labels
    """The label of each row's year."""
    losses: Numbers
    """Each row's loss, or its mean if it has a deviation."""
    ids: Labels | None = None
    """Each row's event. Rows of different lines with one period and id are one occurrence."""

    @property
    def _means(self) -> tuple[str, Floats]:
        return "losses", self.losses

    def row_name(self, row: int) -> str:
        event = f"row {row}" if self.ids is None else f"event {self.ids[row]}"
        return f"{event} in period {self.periods[row]}"

    def resolve(self, terms: Terms) -> tables.Occurrences:
        self._check()
        return tables.Occurrences(self.periods, self.losses, self.ids, terms, *self._spreads)


def _or(values: Floats | None, default: float) -> Floats | float:
    return default if values is None else values
