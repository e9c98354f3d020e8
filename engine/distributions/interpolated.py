"""Costly survival functions as tables: Chebyshev series on panels, halved until they converge.

This is standard piecewise Chebyshev interpolation. With a panel mapped to -1 <= t <= 1,

    S = sum over k < 16 of c_k T_k(t),

through the values at 16 Chebyshev points. For a smooth S the c_k fall geometrically, so the last
two estimate the error. Integrals are those of the series, term by term.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from engine.arrays import Floats, Integers, floats
from engine.caching import cached_property
from engine.workers import checkpoint

_POINTS = 16
"""Enough for a power tail on a panel that doubles the amount."""
NODES = chebyshev.chebpts2(_POINTS)
"""They include both ends, so no fall within a panel can hide between them."""
TO_SERIES = np.linalg.inv(chebyshev.chebvander(NODES, _POINTS - 1))
"""From the values at the nodes to the coefficients."""
_PRECISION = 1e-9
"""Bounds a panel's last two coefficients, as a share of the probability in its middle."""
_NEGLIGIBLE = 1e-19
"""Less than that share of any probability that a return period reads."""
_INSIDE = 3e-13
"""A panel's ends are read this far within it, clear of the rounding about a step there."""
_NARROWEST, _MOST_HALVINGS = 1e-11, 40
"""The two limit the halving beside an infinite density: at any amount, and at 0."""
_MOST_ROUGH = 2**12
"""More new panels than this at once, and than there were knots, are chasing rounding noise."""
_SHARE_A_ROUND = 1 / 4
"""Of the spare halvings, so that some are left for panels that need halving many times."""
_PANELS_AT_ONCE = 2**9
"""Bounds the memory of one call of the function, and the time between checkpoints."""


class Interpolated:
    """A function that falls to 0 at the last knot, or several along leading axes.

    It may step only at the knots.
    """

    def __init__(
        self, sf: Callable[[Floats], Floats], knots: Floats, spare: float = np.inf
    ) -> None:
        """If only so many halvings are `spare`, each round gives a share of them to the worst."""
        starts, ends, kept = knots[:-1], knots[1:], []
        self.noise = 0.0
        """The most by which a panel failed to converge."""
        for halvings in range(_MOST_HALVINGS + 1):
            values = _at_nodes(sf, starts, ends)
            series = values @ TO_SERIES.T
            errors = np.abs(series[..., -2:]).sum(axis=-1)
            errors *= errors > _PRECISION * values[..., _POINTS // 2] + _NEGLIGIBLE
            errors = errors.reshape(-1, len(starts)).max(axis=0)
            is_rough = (errors > 0) & (ends - starts > _NARROWEST * ends)
            if is_rough.sum() > _MOST_ROUGH + len(knots):
                self.noise, is_rough[:] = float(errors[is_rough].max()), False
            if is_rough.sum() > spare * _SHARE_A_ROUND:
                worst_left = np.sort(errors[is_rough])[-1 - int(spare * _SHARE_A_ROUND)]
                self.noise = max(self.noise, float(worst_left))
                is_rough &= errors > worst_left
            spare -= is_rough.sum()
            is_rough &= halvings < _MOST_HALVINGS
            kept.append((starts[~is_rough], series[..., ~is_rough, :]))
            if not is_rough.any():
                break
            middles = (starts + ends)[is_rough] / 2
            starts, ends = np.append(starts[is_rough], middles), np.append(middles, ends[is_rough])
        starts = np.concatenate([own for own, _ in kept])
        order = np.argsort(starts)
        self.edges = np.append(starts[order], knots[-1])
        series = np.concatenate([own for _, own in kept], axis=-2)
        self._series = np.moveaxis(series[..., order, :], -1, 0)

    def _placed(self, x: Floats) -> tuple[Integers, Floats]:
        """Each amount's panel, and its place there from -1 to 1."""
        x = x.clip(self.edges[0], self.edges[-1])
        panel = np.minimum(self.edges.searchsorted(x, "right"), len(self.edges) - 1) - 1
        start, end = self.edges[panel], self.edges[panel + 1]
        return panel, 2 * (x - start) / (end - start) - 1

    def __call__(self, x: Floats) -> Floats:
        panel, place = self._placed(x)
        sf = chebyshev.chebval(place, self._series[..., panel], tensor=False)
        return floats(sf.clip(0.0, 1.0) * (x < self.edges[-1]))

    @cached_property
    def _areas(self) -> tuple[Floats, Floats, Floats]:
        """The series of the integral from each panel's start, and the integrals below and above
        that start."""
        series = chebyshev.chebint(self._series, lbnd=-1) * np.diff(self.edges) / 2
        wholes = series.sum(axis=0)
        return series, np.append(0.0, np.cumsum(wholes[:-1])), np.cumsum(wholes[::-1])[::-1]

    def integrals(self, x: Floats) -> tuple[Floats, Floats]:
        """Of a single function, below and above each x. Each is summed from its own end, so that
        a small one keeps its digits."""
        (panel, place), (series, below, above) = self._placed(x), self._areas
        within = chebyshev.chebval(place, series[:, panel], tensor=False)
        return below[panel] + within, (above[panel] - within).clip(min=0) * (x < self.edges[-1])


def _at_nodes(sf: Callable[[Floats], Floats], starts: Floats, ends: Floats) -> Floats:
    """The function at each panel's nodes, as [..., panels, nodes]."""
    x = starts[:, None] + (ends - starts)[:, None] * (NODES + 1) / 2
    x = np.maximum(np.minimum(x, ends[:, None] * (1 - _INSIDE)), starts[:, None] * (1 + _INSIDE))
    parts = []
    for first in range(0, len(x), _PANELS_AT_ONCE):
        checkpoint()
        parts.append(sf(x[first : first + _PANELS_AT_ONCE].ravel()))
    values = np.concatenate(parts, axis=-1)
    return values.reshape(*values.shape[:-1], *x.shape)
