"""Years of two or more occurrences, on a lattice with an axis for each sum that has its own terms.

The sums are a compound Poisson vector. With R the transform of the events' rates on the lattice and
r the whole rate, all years have the transform exp(R - r), and those of n occurrences have
exp(-r) R^n / n!. So the empty year, years of one occurrence and years that are listed are taken
out. Weighted by a line's loss the transform is R' exp(R - r), by Mecke's formula, where R' is that
of the rates times the line's payments.

An axis reaches only as far as its terms tell amounts apart, and one last cell holds all beyond.
Each cell is then laid at the total that the terms pay on it. The scheme is our own.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import compress, product
from typing import NamedTuple

import numpy as np
from scipy.fft import irfftn, next_fast_len, rfftn

from engine.arrays import Complexes, Flags, Floats, complexes, floats
from engine.caching import cached_property
from engine.distributions.layer import Terms
from engine.events.lattice import Listed, split
from engine.events.tables import ranked
from engine.workers import checkpoint

CELLS = 480
"""Of the total on each span."""
CELLS_AN_AXIS = {1: 480, 2: 240, 3: 96}
"""By the number of axes. A fourth would leave too few to match a simulation."""
_EDGE_CELLS = {1: 2**13, 2: 2**8, 3: 2**6}
"""The same for a lattice that only has to tell whether each sum passes one amount."""
_FEWEST_SHARE = 1 / 8
"""Of those cells, on an axis that ends long before the span does."""
_MARGIN = 2
"""Steps past the span, which is as far as smoothing reaches."""
_WITHIN = (np.arange(8) + 1 / 2) / 8 - 1 / 2
"""A cell is spread evenly over these points, so that a kink may fall anywhere in it."""
_PADDING = {1: 2.0, 2: 2.0, 3: 1.5}
"""An FFT's length over that of its axis."""
_DAMPING = {1: 16.0, 2: 16.0, 3: 8.0}
"""Loss that wraps round is weighted by exp(-this). Rounding grows by exp(16) at the far corner."""
_LEAST_CHANCE, _NEVER = 1e-7, 1e-11
"""Well above that rounding, on three axes and on one. Times a vast limit, it would be a loss."""
_POOLED_BITS = 13
"""Points that agree to so many bits lie well within the finest step."""


class Jumps(NamedTuple):
    """What occurrences add to the sums."""

    sums: Floats
    """[capped lines and then the others together, points]."""
    rates: Floats
    """[rows, points]: the rate, and then that times each uncapped line's payment."""
    is_certain: Flags

    @property
    def rate(self) -> float:
        return float(self.rates[0].sum())

    def take(self, chosen: Flags) -> "Jumps":
        return Jumps(self.sums[:, chosen], self.rates[:, chosen], self.is_certain[chosen])

    def pooled(self) -> "Jumps":
        """With the uncertain points that add only to the last sum merged, where nearly equal."""
        is_pooled = ~(self.sums[:-1].any(axis=0) | self.is_certain)
        own, rest = self.take(is_pooled), self.take(~is_pooled)
        bits = np.ascontiguousarray(own.sums[-1]).view(np.int64)
        pool = ranked(bits >> np.finfo(float).nmant - _POOLED_BITS)[1]
        rates = floats([np.bincount(pool, row) for row in own.rates])
        sums = np.zeros((len(self.sums), rates.shape[1]))
        sums[-1] = np.bincount(pool, own.rates[0] * own.sums[-1]) / rates[0]
        pools = sums, rates, np.zeros(rates.shape[1], bool)
        return Jumps(*map(np.hstack, zip(rest, pools, strict=True)))


class _Axis(NamedTuple):
    """The cells of one of the sums, at 0 and each step from it."""

    place: int
    step: float
    size: int


class _Paying(NamedTuple):
    """An axis for one span, and what its terms pay."""

    axis: _Axis
    values: Floats
    """Rising payments. The last is the limit, or else lies past the span."""
    chances: Floats
    """[cells and then all beyond, values]: each cell's payment, split so as to keep its mean."""
    counted: Floats
    """Each cell's mean sum, up to that which pays the last value."""

    @classmethod
    def of(cls, place: int, terms: Terms, span: float, cells: int) -> "_Paying":
        """The axis has the span's step, unless that would give it too many cells or too few."""
        (deductible, exhaustion), step = terms.bounds, span / cells
        reach = min(exhaustion, deductible + span)
        own = float(np.clip(step, reach / cells, reach / cells / _FEWEST_SHARE))
        most, pitch = min(terms.limit, span + (_MARGIN + 1) * step), min(step, own)
        size = int(np.ceil((deductible + most) / own + 1 / 2))
        points = np.arange(size + 1)[:, None]
        is_spread = (points > 0) & (deductible > 0 or most == terms.limit)
        amounts = np.minimum(own * (points + _WITHIN * is_spread), deductible + most)
        values = np.append(pitch * np.arange(np.ceil(most / pitch - 1 / 2).clip(min=1)), most)
        places = np.interp(amounts - deductible, values, np.arange(len(values))).ravel()
        shares, rows = np.full(len(places), 1 / len(_WITHIN)), points.repeat(len(_WITHIN))
        chances = split([places], shares, [len(values)], rows, len(points))
        return cls(_Axis(place, own, size), values, chances, amounts.mean(axis=1))


class CrowdedYears:
    """Years of several occurrences, less those of at most `listed` that are all certain."""

    def __init__(
        self, jumps: Jumps, listed: float, fineness: float, rate: float | None = None
    ) -> None:
        """Given a whole `rate`, a year is left out if it has any occurrence not among the jumps."""
        self._jumps, self._listed, self._fineness = jumps, listed, fineness
        self._certain = jumps.take(jumps.is_certain)
        self._rate = jumps.rate if rate is None else rate
        self._means: dict[tuple[int, float], float] = {}

    def _transforms(self, rates: Complexes, certain: Complexes) -> Complexes:
        """Of these years, for each row, from those of all the rates and of the certain ones."""
        empty = np.exp(-self._rate)
        struck = np.exp(rates[0] - self._rate) - empty
        fewer, last = np.zeros((), complex), empty * certain[0]
        if self._listed == np.inf:
            fewer, last = np.exp(certain[0] - self._rate) - empty, 0.0
        else:
            for count in range(2, int(self._listed) + 1):
                fewer, last = fewer + last, last * certain[0] / count
        others = fewer + last + empty * (rates[0] - certain[0])
        return np.concatenate([[struck - others], rates[1:] * struck - certain[1:] * fewer])

    def _whole(self, rates: Floats, certain: Floats) -> Floats:
        return floats(self._transforms(complexes(rates), complexes(certain)).real)

    @cached_property
    def masses(self) -> Floats:
        """Their probability, and each uncapped line's mean loss in them."""
        return self._whole(self._jumps.rates.sum(axis=1), self._certain.rates.sum(axis=1))

    def _within(self, axes: Sequence[_Axis]) -> Floats:
        """The rows of `masses` on a lattice of some of the sums. A coarser run is damped less, so
        that what wraps round grows as the square of the step, like the other errors."""
        if not axes:
            return self.masses
        places, steps, shape = zip(*axes, strict=True)
        sizes = [next_fast_len(int(_PADDING[len(axes)] * size), real=True) for size in shape]
        fall = _DAMPING[len(axes)] + 2 * np.log(min(self._fineness, 1))
        each = (np.exp(-fall / n * np.arange(k)) for k, n in zip(shape, sizes, strict=True))
        damping, last = reduce(np.multiply.outer, each), tuple(range(1, len(axes) + 1))

        def transformed(jumps: Jumps) -> Complexes:
            checkpoint()
            laid = _laid_on(jumps.sums[list(places)] / floats(steps)[:, None], jumps.rates, shape)
            return np.asarray(rfftn(laid * damping, sizes, last))

        rates = transformed(self._jumps)
        is_apart = self._listed > 1 and not self._jumps.is_certain.all()
        rest = self._transforms(rates, transformed(self._certain) if is_apart else rates)
        return floats(irfftn(rest, sizes, last)[:, *map(slice, shape)] / damping)

    def _on(self, axes: Sequence[_Axis]) -> Floats:
        """The same with a last cell on each axis for all beyond it. That is what the lattice
        without the axis has, less the other cells."""
        masses = np.empty((len(self.masses), *(axis.size + 1 for axis in axes)))
        for are_kept in product((True, False), repeat=len(axes)):
            cells = (slice(-1) if is_kept else -1 for is_kept in are_kept)
            masses[:, *cells] = self._within(list(compress(axes, are_kept)))
        for number in range(1, masses.ndim):
            own = np.moveaxis(masses, number, 0)
            own[-1] -= own[:-1].sum(axis=0)
        return masses

    def chance(self, within: Mapping[int, float], beyond: Mapping[int, float]) -> float:
        """That some sums are at most these amounts, and others pass theirs; or 0 if that is lost
        in rounding."""
        edges = {**within, **beyond}
        size = _EDGE_CELLS[len(edges)]
        masses = self._on([_Axis(k, edge / (size - 1 / 2), size) for k, edge in edges.items()])
        cells = (slice(-1, None) if place in beyond else slice(-1) for place in edges)
        chance = float(masses[0][*cells].sum())
        return chance if chance > _LEAST_CHANCE else 0.0

    def _limited_mean(self, place: int, amount: float) -> float:
        """E[min(A, amount)] over these years, for one of the sums."""
        if amount == np.inf:
            both = self._jumps, self._certain
            rates = [(x.rate, x.rates[0] @ x.sums[place]) for x in both]
            return float(self._whole(*floats(rates))[1])
        if (key := (place, amount)) not in self._means:
            size = int(_EDGE_CELLS[1] * self._fineness)
            masses = self._within([_Axis(place, amount / size, size)])[0]
            beyond = self.masses[0] - masses.sum()
            mean = amount * (beyond + np.arange(size) @ masses / size)
            self._means[key] = mean if beyond > _NEVER else self._limited_mean(place, np.inf)
        return self._means[key]

    def tails(
        self, terms: Mapping[int, Terms], span: float, size: int, atoms: Listed, by_line: bool
    ) -> Floats:
        """`Tails` of `size` cells for what these terms pay on their sums, less the `atoms`. If it
        is `by_line`, there is a last row for each sum but the uncapped one."""
        ratio = CELLS // CELLS_AN_AXIS[len(terms)]
        paying = [_Paying.of(place, own, span, size // ratio) for place, own in terms.items()]
        masses = self._on([own.axis for own in paying])
        wholes = np.append(self.masses, np.zeros((len(self._jumps.sums) - 1) * by_line))
        paid = reduce(lambda rest, own: np.tensordot(rest, own.chances, (1, 0)), paying, masses)
        values = np.ix_(*(own.values for own in paying))
        rows = dict(enumerate(paid))
        for number, ((place, own), each) in enumerate(zip(terms.items(), paying, strict=True)):
            if (row := len(paid) + place) < len(wholes):
                rows[row] = paid[0] * values[number]
                wholes[row] = rows[row].sum()
                if each.values[-1] < own.limit:  # and what it pays past the lattice
                    counted = (np.moveaxis(masses[0], number, -1) @ each.counted).sum()
                    wholes[row] += self._limited_mean(place, own.bounds[1]) - counted
        step, shape = span / size, [size + _MARGIN * ratio]
        places = reduce(np.add, values).reshape(1, -1) / step
        laid = -_laid_on(atoms.totals[None] / step, atoms.weights, shape)
        laid[list(rows)] += _laid_on(places, floats([own.ravel() for own in rows.values()]), shape)
        above = (wholes - atoms.weights.sum(axis=1))[:, None] - laid.cumsum(axis=1)
        return _smoothed(above, ratio)[:, :size]


def _laid_on(places: Floats, weights: Floats, shape: Sequence[int]) -> Floats:
    """Each row of weights, `split` on one lattice. Those beyond it are skipped, for speed."""
    inside = np.flatnonzero((places < floats(shape)[:, None]).all(axis=0))
    own = list(places.take(inside, axis=1))
    return np.concatenate([split(own, row[inside], shape) for row in weights])


def _smoothed(tails: Floats, width: int) -> Floats:
    """By a cubic B-spline of the axes' step, which is `width` cells. That fills in between their
    points, and damps the beat of an uncertain event's line against them. It errs as the square of
    the step, like the rest."""
    from scipy.ndimage import convolve1d

    triangle = (width - np.abs(np.arange(1 - width, width))) / width**2
    return floats(convolve1d(tails, np.convolve(triangle, triangle), mode="nearest"))
