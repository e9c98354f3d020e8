"""Long lists of numbers, checked at NumPy's speed and held as arrays."""

from array import array
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from engine.arrays import Floats
from schemas.base import LARGEST


def _is_short_and_plain(sent: Any, least: float) -> bool:
    """Whether it is a valid list so short that Python checks it faster than NumPy would."""
    if type(sent) is not list or not 0 < len(sent) <= 16:
        return False
    for item in sent:
        if type(item) not in (float, int) or not least <= item <= LARGEST:
            return False
    return True


def _numbers(sent: Any) -> Floats:
    if _is_short_and_plain(sent, -LARGEST):
        return np.array(sent, np.float64)
    values = sent if isinstance(sent, np.ndarray) else _from_list(sent)
    if values.ndim != 1 or values.size == 0:
        raise ValueError("Send a list of at least one number.")
    if not -LARGEST <= values.min() <= values.max() <= LARGEST:
        position = int(np.argmin(np.abs(values) <= LARGEST))
        raise ValueError(
            f"Item {position} is {values[position]}. Send finite numbers within ±{LARGEST:g}."
        )
    return values.astype(np.float64, copy=False)


def _from_list(sent: Any) -> Floats:
    if not isinstance(sent, list):
        raise ValueError("Send a list of numbers.")
    try:
        values = np.frombuffer(array("d", sent))
        # Python reads true and false as 1 and 0, so those two values get a second look.
        suspects = np.flatnonzero((values == 0) | (values == 1)).tolist()
    except (TypeError, OverflowError):
        suspects = list(range(len(sent)))
    for position in suspects:
        item = sent[position]
        if type(item) not in (int, float) or abs(item) > LARGEST:
            raise ValueError(f"Item {position} is not a usable number. Send plain numbers only.")
    return values


def _weights(sent: Any) -> Floats:
    if _is_short_and_plain(sent, 0) and any(sent):
        return np.array(sent, np.float64)
    weights = _numbers(sent)
    if weights.min() < 0:
        position = int(np.argmax(weights < 0))
        raise ValueError(f"Item {position} is {weights[position]:g}, but weights are 0 or more.")
    if weights.max() == 0:
        raise ValueError("All the weights are 0. Make at least one positive.")
    return weights


def _list_of(item: dict[str, Any]) -> WithJsonSchema:
    return WithJsonSchema({"type": "array", "items": item, "minItems": 1})


_AS_LIST = PlainSerializer(lambda values: values.tolist(), when_used="json")

Numbers = Annotated[Floats, PlainValidator(_numbers), _AS_LIST, _list_of({"type": "number"})]
Weights = Annotated[
    Floats, PlainValidator(_weights), _AS_LIST, _list_of({"type": "number", "minimum": 0})
]
