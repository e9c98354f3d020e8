"""A year's total that no one transform holds: listed where it is certain, and else on lattices.

The likelier years in which every payment is certain are listed, so their totals stay exact atoms.
In the other years each payment is split between its two neighbours on a lattice so as to keep its
mean, and the year is summed by FFT. No payment is negative, so a lattice needs nothing beyond its
own span. Spans therefore fall by fours, and each amount is read on the least that holds it.

Splitting errs by the square of the step, so a run at half the fineness removes most of that error
(Richardson's extrapolation). The same result from runs half as fine again shows what is left.

The splitting is the mass dispersal of `engine.aggregation.grid`. That module disperses one
distribution through its survival function. Here weighted points are dispersed, on up to two axes
and for many years at once.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Floats, floats
from engine.caching import cached_property
from engine.distributions.base import Atoms, Distribution
from engine.distributions.discrete import Discrete
from engine.distributions.moments import Moments
from engine.events.tail_curve import READ, Curve, Latticed, Mended, extrapolated

RATIO = 4
"""Of one span to the last, so that an amount is read on about a quarter of the cells or more."""
_LEAST_SPAN, _SMALL_SPAN = 2.0**-10, 2.0**-4
"""As shares of a usual year's loss: the last span, and those that get a quarter of the cells."""
_MOST_SPANS = 16
"""Below the widest. They cover a range of 4^16, and bound the work on any catalogue."""
UNLISTED = 1e-12
"""If the years that are not listed are rarer than this, they get no lattice."""
REFINING_SECONDS = 4.0
"""What finer lattices may take."""
MOST_SPREAD = 0.03
"""Of the variance. Extrapolation leaves about its square, which is a simulation's error."""


Tails = Mapping[float, Floats]
"""For each span, as [rows, cells], what lies above the middle of each cell. The first row is
probability, and each other is a line's mean loss."""
_ROUNDING = 1e-15
"""A probability that 1 less the listed ones may hide."""


class Reading(NamedTuple):
    """How a total is to be read."""

    fineness: float = 1.0
    """Multiplies the cells of every lattice, and the points of every uncertain loss."""
    is_coarse: bool = False
    """Whether it is the worse reading that shows the error."""
    sign: float = 0.0
    """The direction in which the gap between the two is added to every tail."""
    is_alone: bool = False
    """Whether it is read directly, and not by a transform that takes its mean as given."""


class Listed(NamedTuple):
    """Some years' totals. `weights` has the rows of `Tails`."""

    totals: Floats
    weights: Floats


class Total(ABC):
    """Of some copies of the lines of a catalogue."""

    lines: list[int]
    book: "Total | None" = None
    """The total whose lattices this one's are worked from, by their difference."""
    _finest = np.inf
    """No reading is finer."""

    def __init__(self) -> None:
        self._tails: dict[tuple[float, bool], Tails] = {}
        self._read: dict[tuple[Reading, bool], list[Distribution]] = {}

    @abstractmethod
    def listed(self, by_line: bool) -> Listed: ...

    @abstractmethod
    def remainder(self, fineness: float, by_line: bool) -> Tails:
        """Of the years that are not listed."""

    @abstractmethod
    def seconds(self, fineness: float) -> float:
        """Roughly what its lattices take, on one core."""

    @property
    @abstractmethod
    def obstacle(self) -> str | None:
        """Why it cannot be worked well, if it cannot."""

    @property
    @abstractmethod
    def ceiling(self) -> float:
        """An amount that it never passes."""

    def seconds_by_line(self, fineness: float) -> float:
        """With a row for each line, which takes about half as long as the first."""
        return self.seconds(fineness) * len(self.lines) / 2

    @cached_property
    def _listed(self) -> Listed:
        return self.listed(by_line=False)

    @cached_property
    def _listed_by_line(self) -> Listed:
        return self.listed(by_line=True)

    @cached_property
    def unlisted(self) -> float:
        """The probability of the years that are not listed."""
        return max(1 - float(self._listed.weights[0].sum()), 0.0)

    @property
    def has_lattice(self) -> bool:
        return self.unlisted > UNLISTED

    @property
    def has_been_read(self) -> bool:
        """Whether any lattice of it has been worked."""
        return bool(self._tails)

    def distribution(self, reading: Reading, known: Moments) -> Distribution:
        """`known` has its exact mean, and `nan` for a moment that has no formula."""
        reading = reading._replace(fineness=min(reading.fineness, self._finest))
        if (key := (reading, False)) not in self._read:
            totals, (masses,) = self._listed
            if self.has_lattice:
                curve = partial(self._curve, reading, False, 0)
                latticed = Latticed(self, Atoms(totals, masses), curve, known, not reading.is_alone)
                latticed.reading = reading
                if reading.sign:
                    latticed.unpushed = self.distribution(reading._replace(sign=0.0), known)
                total: Distribution = latticed
            elif reading.is_coarse and self.ceiling == np.inf:
                far = (
                    np.append(totals, 2 * totals.max()),
                    np.append(masses, self.unlisted + _ROUNDING),
                )
                total = Discrete(*far)
            else:
                total = Discrete(totals, masses)
            self._read[key] = [total]
        return self._read[key][0]

    def weighted(self, reading: Reading, means: Floats) -> list[Distribution]:
        """For each line, with its mean: the total's distribution when weighted by its loss."""
        if (key := (reading, True)) not in self._read:
            totals, weights = self._listed_by_line
            self._read[key] = [
                Latticed(
                    self,
                    Atoms(totals, weights[row] / mean),
                    partial(self._curve, reading, True, row, mean),
                )
                if self.has_lattice and mean > 0
                else Discrete(totals, weights[row] if weights[row].any() else np.ones(len(totals)))
                for row, mean in enumerate(means.tolist(), 1)
            ]
        return self._read[key]

    def as_loss(self, known: Moments) -> Distribution:
        """For a line of its own, which a transform reads again, as finely as can be afforded."""
        doublings = np.log2(REFINING_SECONDS / (self.seconds(1) or REFINING_SECONDS))
        self._finest = 2.0 ** max(np.floor(doublings), 0)
        return self.distribution(Reading(), known)

    def _run(self, fineness: float, by_line: bool) -> Tails:
        if (key := (fineness, by_line)) not in self._tails:
            self._tails[key] = self.remainder(*key)
        return self._tails[key]

    def _curve(self, reading: Reading, by_line: bool, row: int, mass: float = 1.0) -> Curve:
        """Richardson's estimate from two runs. The same from runs half as fine is the worse
        reading."""

        def run(share: float) -> dict[float, Floats]:
            tails = self._run(share * reading.fineness, by_line)
            return {span: own[row] / mass for span, own in tails.items()}

        def curve(share: float) -> Curve:
            return Curve(extrapolated(run(share), run(share / 2)))

        if reading.is_coarse:
            return curve(1 / 2)
        if not (sign := reading.sign):
            return curve(1)
        if (book := self.book) is None or by_line:
            return curve(1).pushed((curve(1 / 2), sign))
        # The book is pushed the other way. What this shares of its error cancels from a marginal,
        # so that goes with it. The rest counts twice, since the first push may undo as much.
        fine, coarse = curve(1), curve(1 / 2)
        plain = reading._replace(sign=0.0)
        theirs = (book._curve(own, False, 0) for own in (plain, plain._replace(is_coarse=True)))
        return fine.pushed((Mended(coarse, *theirs), 2 * sign), (coarse, -sign))


class WeightedTotal(Total):
    """A total weighted by the line of one of its rows, whose lattices serve all its lines."""

    def __init__(self, total: Total, row: int, line_mean: float) -> None:
        super().__init__()
        self._total, self._row, self._mean, self.lines = total, row, line_mean, []

    def listed(self, by_line: bool) -> Listed:
        totals, weights = self._total._listed_by_line
        return Listed(totals, weights[[self._row]] / self._mean)

    def remainder(self, fineness: float, by_line: bool) -> Tails:
        tails = self._total._run(fineness, by_line=True)
        return {span: own[[self._row]] / self._mean for span, own in tails.items()}

    def seconds(self, fineness: float) -> float:
        return self._total.seconds_by_line(fineness)

    @property
    def obstacle(self) -> str | None:
        return self._total.obstacle

    @property
    def ceiling(self) -> float:
        return self._total.ceiling


def spans_between(usual: float, top: float, unit: float = 1.0) -> dict[float, float]:
    """Rising spans, each a power of four times the unit, with the share of the cells each gets."""
    last = int(np.ceil(np.log(top / READ / unit) / np.log(RATIO)))
    first = int(np.floor(np.log(_LEAST_SPAN * usual / unit) / np.log(RATIO)))
    spans = unit * float(RATIO) ** np.arange(np.clip(first, last - _MOST_SPANS, last), last + 1)
    return {span: 1 / RATIO if span < _SMALL_SPAN * usual else 1.0 for span in spans.tolist()}


def is_resolved(rates: Floats, losses: Floats, step: float, variance: float) -> bool:
    """Whether splitting these losses adds little to the total's variance. With hundreds of them in
    a year it does not, since each is then far smaller than a step. Splitting a loss y adds at most
    step * min(y, step / 4) to the variance."""
    return bool(step * (rates @ np.minimum(losses, step / 4)) <= MOST_SPREAD * variance)


def split(
    places: Sequence[Floats], weights: Floats, shape: Sequence[int], rows: Any = 0, count: int = 1
) -> Floats:
    """Weights laid on `count` lattices, each split between the neighbours of its place on every
    axis. Places are in steps, and what lies beyond the lattice is lost."""
    corners = [(rows, weights)]
    for own, size in zip(places, shape, strict=True):
        below = (own := np.minimum(own, size)).astype(np.int64)
        upper = own - below
        corners = [
            corner
            for cell, weight in ((cell * (size + 2) + below, weight) for cell, weight in corners)
            for corner in ((cell, weight * (1 - upper)), (cell + 1, weight * upper))
        ]
    padded = count, *(size + 2 for size in shape)
    laid = sum(np.bincount(cell, weight, int(np.prod(padded))) for cell, weight in corners)
    return floats(laid).reshape(padded)[:, *map(slice, shape)]
