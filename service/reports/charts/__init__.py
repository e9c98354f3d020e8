"""Charts as plain descriptions. Only the modules within know Matplotlib."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Scale = Literal["amount", "log amount", "percent", "odds", "years", "shape"]
MOST_SERIES = 8


@dataclass(frozen=True)
class Axis:
    """What an axis measures. `odds` reads '1 in 200' and `years` '200', both logarithmically;
    `shape` has no ticks."""

    label: str
    scale: Scale = "amount"
    limits: tuple[float, float] | None = None
    """What to show, if not everything."""


@dataclass(frozen=True)
class Series:
    """Points to be joined. A null leaves a gap."""

    name: str
    x: Sequence[float | None]
    y: Sequence[float | None]


@dataclass(frozen=True)
class Mark:
    """A vertical line at an amount, shaded back to another if `since` is given."""

    name: str
    at: float
    since: float | None = None
    is_reference: bool = False
    """Whether it is only there for comparison, and so drawn in grey."""


@dataclass(frozen=True)
class Chart:
    """A titled picture."""

    title: str
    note: str


@dataclass(frozen=True)
class Curves(Chart):
    """Lines on two axes. Series and marks with a name appear in the key."""

    x: Axis
    y: Axis
    series: Sequence[Series]
    marks: Sequence[Mark] = ()
    dots: bool = False


@dataclass(frozen=True)
class Choice:
    """A named point, with the errors of its two figures."""

    name: str
    x: float
    y: float
    is_efficient: bool
    errors: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True)
class Frontier(Chart):
    """Choices on two axes. The efficient ones are filled, and joined by a line."""

    x: Axis
    y: Axis
    choices: Sequence[Choice]


@dataclass(frozen=True)
class Bars(Chart):
    """A horizontal bar for each name. Of many names, the largest are drawn."""

    axis: Axis
    names: Sequence[str]
    values: Sequence[float]
    errors: Sequence[float]


@dataclass(frozen=True)
class Stacks(Chart):
    """Amounts by year from 1, stacked by name. Of many names, the smallest are added together."""

    axis: Axis
    layers: dict[str, list[float]]


@dataclass(frozen=True)
class HeatMap(Chart):
    """A matrix of figures from -1 to 1."""

    names: Sequence[str]
    matrix: Sequence[Sequence[float | None]]
