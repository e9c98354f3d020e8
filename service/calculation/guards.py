"""The last line of defence against arithmetic that has left the range of doubles."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from typing import Any

import numpy as np
from pydantic import BaseModel

from service.refusals import Location, Refused, refuse

CAUTION = (
    "A step of the arithmetic overflowed or had no value, so these figures may be wrong. "
    "Check the model for extreme parameters."
)
_SCALARS = frozenset((float, int, bool, str, type(None)))


class ArithmeticWatch:
    """Notes any overflow or invalid operation that the engine did not expect."""

    def __init__(self) -> None:
        self.tripped = False

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Watch this thread for the length of the block."""
        with np.errstate(over="call", invalid="call", call=self._trip):
            yield

    def _trip(self, fault: str, _flag: int) -> None:
        self.tripped = True
        warnings.warn(f"{fault} in a calculation", RuntimeWarning, stacklevel=2)


def out_of_range(what: str) -> Refused:
    """The refusal of a model on which double precision gives out."""
    remedy = "Use less extreme parameters, or state the amounts in a unit nearer their size."
    return refuse(422, "arithmetic", f"{what} cannot be computed in double precision. {remedy}")


def check_finite(response: BaseModel) -> None:
    """Refuse an answer with NaN or infinity in it, which JSON would show as a silent null."""
    if (at := _first_not_finite(response)) is not None:
        raise out_of_range(f"The answer's {'.'.join(map(str, at))}")


def _are_plainly_finite(models: Sequence[Any]) -> bool:
    """Whether they are alike, and hold only scalars with a finite sum. There can be 200,000."""
    if len(set(map(type, models))) > 1:
        return False
    values: list[Any] = list(chain.from_iterable([each.__dict__.values() for each in models]))
    floats = [value for value in values if type(value) is float]
    return _SCALARS.issuperset(map(type, values)) and math.isfinite(sum(floats))


def _first_not_finite(node: Any) -> Location | None:
    if isinstance(node, np.ndarray):
        return None if np.isfinite(node).all() else ()
    if isinstance(node, list | tuple):
        with suppress(TypeError):  # a list of numbers is cleared at once by its sum
            if node and type(node[0]) is float and math.isfinite(sum(node)):
                return None
        if node and isinstance(node[0], BaseModel) and _are_plainly_finite(node):
            return None
        children: Any = enumerate(node)
    elif isinstance(node, dict):
        children = node.items()
    elif isinstance(node, BaseModel):
        children = node.__dict__.items()
    else:
        return None
    for step, child in children:
        if isinstance(child, float):
            if not math.isfinite(child):
                return (step,)
        elif child is not None and type(child) is not str:
            at = _first_not_finite(child)
            if at is not None:
                return (step, *at)
    return None
