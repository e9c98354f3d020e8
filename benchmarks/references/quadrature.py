"""Sums and products of continuous losses, by quadrature over a table of each."""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from benchmarks.references.laws import (
    NEGLIGIBLE,
    NUDGE,
    Atoms,
    Curve,
    Floats,
    Law,
    at,
    distinct,
    doubt,
    in_batches,
)

DEGREE = 16
TOLERANCE = 1e-11
"""A panel is halved until its last Chebyshev coefficients are below this."""
TABLE_ERROR = 4e-12
"""What a table adds to the relative error. The terms that it omits are well below its last ones."""
STEEPEST = 6.0
"""The most that log P(X > x) may fall in a panel, if Gauss's rule is to integrate it."""
GRAIN = 1e-11
"""No panel is narrower than this share of a typical loss. A density with a pole ends there."""

_POINTS = (1 - np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE))[:, None] / 2
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * _POINTS[:, 0] - 1, DEGREE))
_TO_POWERS = np.transpose(
    [np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, DEGREE - k)) for k in range(DEGREE + 1)]
)
_AREAS = np.array([0 if k % 2 else 1 / (1 - k * k) for k in range(DEGREE + 1)])
_NODES, _WEIGHTS = legendre.leggauss(12)
_NODES, _WEIGHTS = (_NODES[:, None] + 1) / 2, _WEIGHTS / 2


def _sampled(curve: Curve, left: Floats, right: Floats) -> Floats:
    """At Chebyshev's points, a column for each panel. They take in both ends, so a step in a
    monotone curve cannot hide between them, however narrow it is."""
    x = left + (right - left) * _POINTS
    x[0] += 2 * NUDGE * np.abs(left)
    x[-1] -= 2 * NUDGE * np.abs(right)
    return curve(x.ravel()).reshape(x.shape)


def _halved(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    middle = (left + right) / 2
    return np.concatenate([left, middle]), np.concatenate([middle, right])


def _typical(law: Law) -> float:
    return (law.mean - law.low) / at(law.sf, law.low)


def first_edges(law: Law) -> Floats:
    """The kinks, and distances from the least loss that go up threefold."""
    typical = _typical(law)
    ladder = law.low + typical * 3.0 ** np.arange(-1, math.log((law.top - law.low) / typical, 3))
    edges = distinct(np.clip([law.low, *ladder, *law.kinks, law.top], law.low, law.top))
    return edges[np.diff(edges, prepend=-np.inf) > 100 * NUDGE * np.abs(edges)]


def integral(curve: Curve, edges: Floats, tolerance: float) -> tuple[float, float]:
    """Clenshaw and Curtis's rule on panels halved as needed, and its error. `tolerance` is the
    absolute error allowed in each panel."""
    left, right, area, error = edges[:-1], edges[1:], 0.0, 0.0
    while len(left):
        series = _TO_CHEBYSHEV @ _sampled(curve, left, right)
        errors = np.abs(series[-3:]).max(axis=0) * (right - left)
        done = (errors <= tolerance) | (right - left < 1e3 * NUDGE * np.abs(right))
        area += float((_AREAS @ series * (right - left))[done].sum())
        error += float(errors[done].sum())
        left, right = _halved(left[~done], right[~done])
    return area, error


class Table(Law):
    """log P(X > x) as a polynomial on each of some panels. A fall between two is an atom."""

    def __init__(self, law: Law) -> None:
        edges, grain, found = first_edges(law), GRAIN * _typical(law), []
        left, right = edges[:-1], edges[1:]
        while len(left):
            sf = np.maximum(_sampled(law.sf, left, right), 1e-7 * NEGLIGIBLE)
            logs, width = np.log(sf), right - left
            series, fall = _TO_CHEBYSHEV @ (logs - logs[0]), logs[0] - logs[-1]
            series[0] += logs[0]
            rounding = fall * NUDGE * np.abs(right) / width
            allowed = doubt(TOLERANCE, sf[-1]) + 10 * NEGLIGIBLE / sf[0] + rounding
            fits = (np.abs(series[-3:]).max(axis=0) <= allowed) & (fall <= STEEPEST)
            done = fits | (width < np.maximum(grain, 1e3 * NUDGE * np.abs(right)))
            series[2:, ~fits], series[1, ~fits] = 0, -fall[~fits] / 2
            series[0, ~fits] = (logs[0] - fall / 2)[~fits]
            matters = sf[0] > NEGLIGIBLE
            found.append(np.vstack([left, right, series])[:, done & matters])
            left, right = _halved(left[~done & matters], right[~done & matters])
        panels = np.hstack(found)
        panels = panels[:, np.argsort(panels[0])]
        self.edges = np.append(panels[0], panels[1, -1])
        self._widths, self._powers = np.diff(self.edges), _TO_POWERS @ panels[2:]
        self._slopes = self._powers[1:] * np.arange(1, DEGREE + 1)[:, None] * 2 / self._widths
        self.mean, self.low, self.top = law.mean, self.edges[0], self.edges[-1]
        self.kinks, self.tail_index = law.kinks[law.kinks <= self.top], law.tail_index
        self.precision, self.exact_variance = law.precision + TABLE_ERROR, law.variance

        each = np.arange(len(self._widths))
        starts, ends = self.sf_in(each, self.edges[:-1]), self.sf_in(each, self.edges[1:])
        self._sf_at_top = ends[-1] if self.tail_index < math.inf else 0.0
        self.jumps = np.append(1.0, ends) - np.append(starts, self._sf_at_top)
        areas = self._area_to_edge(each, self.edges[:-1])
        self._excess_at_edges = np.cumsum([at(self._power_excess, self.top), *areas[::-1]])[::-1]

    def panel(self, x: Floats) -> Floats:
        return np.clip(np.searchsorted(self.edges, x, "right") - 1, 0, len(self._widths) - 1)

    def _horner(self, powers: Floats, panel: Floats, x: Floats) -> Floats:
        t = np.clip((x - self.edges[panel]) * (2 / self._widths[panel]) - 1, -1, 1)
        value = np.zeros_like(t)
        for coefficient in powers[::-1]:
            value *= t
            value += coefficient[panel]
        return value

    def sf_in(self, panel: Floats, x: Floats) -> Floats:
        return np.exp(self._horner(self._powers, panel, x))

    def _area_to_edge(self, panel: Floats, x: Floats) -> Floats:
        width = self.edges[panel + 1] - x
        return _WEIGHTS @ self.sf_in(panel, x + width * _NODES) * width

    def _power_sf(self, x: Floats) -> Floats:
        return self._sf_at_top * np.maximum(x / self.top, 1) ** -self.tail_index

    def _power_excess(self, x: Floats) -> Floats:
        return self._power_sf(x) * np.maximum(x, self.top) / (self.tail_index - 1)

    def sf(self, x: Floats) -> Floats:
        """x may also be a matrix, if each of its columns lies within one panel."""
        middle = x if x.ndim == 1 else x[len(x) // 2]
        sf = self.sf_in(self.panel(middle), x)
        sf[..., middle < self.low] = 1.0
        sf[..., middle >= self.top] = self._power_sf(x[..., middle >= self.top])
        return sf

    def excess(self, x: Floats) -> Floats:
        inside = np.clip(x.ravel(), self.low, self.top)
        panel = self.panel(inside)
        tabled = self._excess_at_edges[panel + 1] + self._area_to_edge(panel, inside)
        below = np.maximum(self.low - x, 0)
        return np.where(x < self.top, tabled.reshape(x.shape) + below, self._power_excess(x))

    @property
    def variance(self) -> float | None:
        if self.exact_variance is not None or self.tail_index < math.inf:
            return self.exact_variance
        _, y, chances = self.pieces(np.empty((1, 0)), np.array([self.top]))
        smooth = np.sum(chances * (y - self.mean) ** 2)
        return float(smooth + self.jumps @ (self.edges - self.mean) ** 2)

    def pieces(self, cuts: Floats, most: Floats) -> tuple[Floats, Floats, Floats]:
        """Gauss's rule for the density up to each of `most`, cut at the edges and at that row of
        `cuts`. For each piece: its row, and a column of amounts and of their probabilities."""
        own = np.broadcast_to(self.edges, (len(most), len(self.edges)))
        ends = np.clip(np.hstack([own, cuts]), self.low, np.minimum(most, self.top)[:, None])
        ends.sort(axis=1)
        row, column = np.nonzero(np.diff(ends, axis=1))
        left, width = ends[row, column], ends[row, column + 1] - ends[row, column]
        y, panel = left + width * _NODES, self.panel(left)
        density = -self.sf_in(panel, y) * self._horner(self._slopes, panel, y)
        return row, y, density * width * _WEIGHTS[:, None]


@lru_cache(maxsize=256)
def table(law: Law) -> Table:
    return law if isinstance(law, Table) else Table(law)


class Convolution(Law):
    """The sum of two independent losses A and B. With any a + b = x,

        P(A + B > x) = E[P(B > x - A); A <= a] + E[P(A > x - B); B <= b] + P(A > a) P(B > b),

    and the excess mean splits likewise. All terms are positive. Taking a and b equally far above
    the least losses keeps each integral out of the other's tail, where x - A would lose digits.
    """

    def __init__(self, first: Law, second: Law) -> None:
        self.first, self.second = a, b = table(first), table(second)
        self.mean, self.low, self.top = a.mean + b.mean, a.low + b.low, a.top + b.top
        self.kinks = distinct(np.add.outer(a.kinks, b.kinks))
        self.tail_index, self.precision = min(a.tail_index, b.tail_index), a.precision + b.precision

    def _split(self, x: Floats) -> tuple[Floats, Floats]:
        a = self.first.low + (x - self.low) / 2
        return a, x - a

    @staticmethod
    def _half(own: Table, other: Table, curve: Curve, most: Floats, x: Floats) -> Floats:
        row, y, chances = own.pieces(np.subtract.outer(x, other.edges), most)
        smooth = np.bincount(row, (curve(x[row] - y) * chances).sum(axis=0), len(x))
        row, atom = np.nonzero((own.edges <= most[:, None]) & (np.abs(own.jumps) > 0))
        return smooth + np.bincount(row, own.jumps[atom] * curve(x[row] - own.edges[atom]), len(x))

    def _sf(self, x: Floats) -> Floats:
        first, second, (a, b) = self.first, self.second, self._split(x)
        halves = self._half(first, second, second.sf, a, x) + self._half(
            second, first, first.sf, b, x
        )
        return halves + first.sf(a) * second.sf(b)

    def _excess(self, x: Floats) -> Floats:
        first, second, (a, b) = self.first, self.second, self._split(x)
        return (
            self._half(first, second, second.excess, a, x)
            + self._half(second, first, first.excess, b, x)
            + first.excess(a) * second.sf(b)
            + second.excess(b) * first.sf(a)
        )

    def sf(self, x: Floats) -> Floats:
        return in_batches(self._sf, x, 3 * (len(self.first.edges) + len(self.second.edges)))

    def excess(self, x: Floats) -> Floats:
        return in_batches(self._excess, x, 30 * (len(self.first.edges) + len(self.second.edges)))

    @property
    def variance(self) -> float | None:
        parts = self.first.variance, self.second.variance
        return None if None in parts else sum(parts)


class Product(Law):
    """A loss X with no power tail, times an independent smooth factor M of mean 1:

    P(M X > x) = E[P(M > x / X)] and E[(M X - x)+] = E[X E[(M - x / X)+]], for x > 0.
    """

    def __init__(self, law: Law, factor: Law) -> None:
        self.law, self.factor = law if isinstance(law, Atoms) else table(law), table(factor)
        self.mean, self.kinks = law.mean, np.zeros(1)
        self.low, self.top = max(law.low, 0) * self.factor.low, self.law.top * self.factor.top
        self.precision = self.law.precision + self.factor.precision

    def _average(self, curve: Curve, power: int, x: Floats) -> Floats:
        def terms(x: Floats, y: Floats, chances: Floats) -> Floats:
            y = np.maximum(y, 1e-100)
            return (y**power * curve((x / y).ravel()).reshape(-1, len(x)) * chances).sum(axis=0)

        def batch(x: Floats) -> Floats:
            if isinstance(law := self.law, Atoms):
                return terms(x, law.values[:, None], law.weights[:, None])
            cuts = np.divide.outer(x, np.maximum(self.factor.edges, 1e-100))
            row, y, chances = law.pieces(cuts, np.full_like(x, law.top))
            atoms = terms(x, law.edges[:, None], law.jumps[:, None])
            return atoms + np.bincount(row, terms(x[row], y, chances), len(x))

        return in_batches(batch, np.maximum(x, 1e-50), 1000)

    def sf(self, x: Floats) -> Floats:
        return np.where(x < 0, 1.0, self._average(self.factor.sf, 0, x))

    def excess(self, x: Floats) -> Floats:
        return self._average(self.factor.excess, 1, x) + np.maximum(-x, 0)

    @property
    def variance(self) -> float | None:
        own, factor = self.law.variance, self.factor.variance
        return None if own is None or factor is None else own + factor * (own + self.mean**2)
