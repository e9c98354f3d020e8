"""The integral of g(P(X > x)), for a distortion g that magnifies the tail beyond all computing.

Wang's transform at 1.6 takes a fifth of its price for a Pareto of index 1.5 from probabilities
below 1e-11. So the survival function is integrated while it is sound, and then carried on:

- in proportion to `far_tail`, where that explains it. A heavy tail is that of one large claim.
- otherwise as the power of the amount by which it is falling there, or `far_tail` if that is more.
  A light tail falls faster than that, so this errs high, and starting sooner shows by how much.
"""

from collections.abc import Callable

import numpy as np

from engine.arrays import Flags, Floats, floats
from engine.distributions.base import Distribution
from engine.distributions.discrete import Discrete
from engine.distributions.quadrature import gauss, refined, subdivided

Bend = Callable[[Floats], Floats]

_OVER_NOISE = 30
"""A probability is sound while it is this many times its rounding."""
_LEAST_COMPUTED, _LEAST_SAMPLED = 2e-14, 1e-10
"""Inversion stops at half the first. Tables of quantiles are resolved to a tenth of the second."""
_SOONER = 100
"""A rough integral leaves the computed tail at this many times the probability."""
_EXPLAINED = 0.1
"""The least share of a probability that single losses must give for the tail to follow theirs."""
_LEAST_FORMULA = 1e-7
"""Short of this probability a sample is better than the formula, which holds only far out."""
_CLIFF = 1e-3
"""A fall to this share within one panel is a limit, past which nothing is carried on."""
_FARTHEST = 1e100
_LOG_STEPS = np.append(0.0, np.exp2(np.arange(-14, 17) / 2))
"""Panels in the logarithm of the amount past the last knot: close at first, for a light tail."""


def knots_for(total: Distribution, bend: Bend) -> Floats:
    """The total's knots, with more wherever g(sf) is less smooth than sf itself."""
    if isinstance(total, Discrete):
        return total.values
    knots = total.knots()
    if len(knots) < 2 or total.is_sampled:
        return knots
    if not np.any(total.noise(knots[-1:])):
        size = float(np.ptp(total.isf(floats([0.999, 0.001])))) or float(np.ptp(knots)) / 1e3
        return refined(lambda x: bend(total.sf(x)), knots, 1e-13 * size)
    if knots[-1] >= total.support[1]:
        return np.union1d(knots, knots[-1] - (knots[-1] - knots[-2]) / np.exp2(np.arange(9)))
    return knots


def distorted_mean(total: Distribution, bend: Bend, knots: Floats, rough: bool) -> Floats:
    """The least loss plus the integral of g(sf) above it.

    A `rough` one has panels twice as wide and is carried on sooner, and so measures the error.
    """
    if not isinstance(total, Discrete):
        if len(knots) < 2:
            return floats(knots[0] + np.zeros(np.shape(total.moments.mean)))
        panels = knots if rough else subdivided(knots, 2)
        return floats(knots[0] + _area(total, bend, panels, rough))
    areas = np.diff(knots) * bend(total.beyond(np.arange(1, len(knots))))
    if total.is_sampled:
        last = int(knots.searchsorted(Discrete.isf(total, _LEAST_SAMPLED * _SOONER**rough)))
        last = max(min(last, len(knots) - 1 - len(knots) // 1024), 1)
        edge = knots[last - 1 : last + 1]
        if edge[0] < edge[1] and _is_explained(total, total.sf(edge), total.far_tail(edge)).all():
            return floats(knots[0] + areas[: last - 1].sum() + _area(total, bend, edge, rough))
    return floats(knots[0] + areas.sum())


def _is_explained(total: Distribution, sf: Floats, formula: Floats) -> Flags:
    is_far = sf < (_LEAST_FORMULA if total.is_sampled else np.inf)
    return np.asarray(is_far & (sf > 0) & (formula > _EXPLAINED * sf))


def _area(total: Distribution, bend: Bend, knots: Floats, rough: bool) -> Floats:
    """From the first knot on. Arrays are [panels, nodes], and then any several losses."""
    rows = (..., *[None] * np.ndim(total.moments.mean))
    nodes, weights = gauss(knots[:-1], knots[1:])
    sf, noise = total.sf(nodes[rows]), total.noise(nodes[rows])
    least = np.maximum(_OVER_NOISE * noise, _LEAST_COMPUTED * noise.any())
    least = np.where(sf[-1, -1] < 1e-15, np.maximum(least, 2 * sf[-1, -1]), least)
    least = floats(_LEAST_SAMPLED) if total.is_sampled else least
    is_sound = np.logical_and.accumulate((sf >= least * _SOONER**rough).all(axis=1), axis=0)
    is_sound[0] = True
    last = np.asarray(is_sound.sum(axis=0) - 1)
    area = (bend(sf) * weights[rows] * is_sound[:, None]).sum(axis=(0, 1))

    first, origin = int(last.min()), knots[0]
    most = np.inf if total.is_sampled else total.support[1]
    nodes, weights = _onwards(nodes[first:], weights[first:], knots, most)
    sf = np.concatenate([sf[first:], np.zeros((len(nodes) + first - len(sf), *sf.shape[1:]))])
    y, formula = (nodes - origin)[rows] + 0 * sf, total.far_tail(nodes)

    def at(values: Floats, node: int, panel: int = 0) -> Floats:
        """In each loss's last sound panel, or the one after."""
        return floats(np.take_along_axis(values[:, node], (last - first + panel)[None], axis=0)[0])

    edge, is_known = at(sf, -1), last + 2 < len(knots)
    rounding = np.take_along_axis((noise + 0 * is_sound[:, None])[:, -1], last[None], axis=0)[0]
    agrees = (np.abs(edge - at(formula, -1)) < 2 * rounding) & (not total.is_sampled)
    with np.errstate(all="ignore"):
        index = np.log(at(sf, 0) / edge) / np.log(at(y, -1) / at(y, 0))
        falls = (index > 1) & (edge < 0.5) & ~(is_known & (at(sf, 0, 1) < _CLIFF * edge))
        power = np.where(falls, edge * (y / at(y, -1)) ** -index, 0.0)
        carried = np.where(
            _is_explained(total, edge, at(formula, -1)),
            formula * np.where(agrees, 1.0, edge / at(formula, -1)),
            sf if total.is_sampled else np.maximum(power, formula),
        )
        is_carried = np.arange(len(nodes))[rows] > last - first
        bent = bend(np.where(is_carried[:, None], carried, 0.0).clip(0, edge))
        index = np.log(bent[-1, 0] / bent[-1, -1]) / np.log(y[-1, -1] / y[-1, 0])
        rest = np.where(index > 1, bent[-1, -1] * y[-1, -1] / (index - 1), 0.0)
    is_open = most == np.inf
    return floats(area + (bent * weights[rows]).sum(axis=(0, 1)) + is_open * np.nan_to_num(rest))


def _onwards(nodes: Floats, weights: Floats, knots: Floats, most: float) -> tuple[Floats, Floats]:
    """The nodes and weights, with more from the last knot to the greatest loss."""
    reach = knots[-1] - knots[0]
    end = np.log(max(min(most, _FARTHEST) - knots[0], reach) / reach)
    steps = np.append(_LOG_STEPS[: max(_LOG_STEPS.searchsorted(end), 1)], end)
    logs, widths = gauss(steps[:-1], steps[1:])
    far = reach * np.exp(logs)
    return np.concatenate([nodes, knots[0] + far]), np.concatenate([weights, far * widths])
