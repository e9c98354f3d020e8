"""Uncertain losses as weighted points, which can be laid on a lattice.

With w = exp(v), a beta's loss is T = m (1 + o) w / (1 + o w), so v is its logit about the mean. The
density of v is proportional to w^a (1 + o w)^-(a + b): smooth and log-concave whatever the shapes,
though that of T may be infinite at both ends. The points are a midpoint rule in asinh of v. Each
piece's weights are then tilted to give its exact rate and mean. The rule is our own.
"""

from typing import NamedTuple

import numpy as np

from engine.arrays import Flags, Floats, Integers, floats
from engine.events.payments import Payments
from engine.events.uncertainty import Betas

_REMOTE = 34.0
"""The points stop where the density has fallen by exp(-34), near the rounding of a double."""
_NEAR_AN_END = 16.0
"""Or within exp(-16) of 0 or of the exposure, on the loss's own scale. One point takes the rest."""


class Nodes(NamedTuple):
    """Points of the pieces of some `Payments`."""

    pieces: Integers
    losses: Floats
    rates: Floats
    widths: Floats
    """Of the stretch of loss that each stands for."""

    @classmethod
    def of(cls, payments: Payments, counts: Integers, is_gauss: bool = False) -> "Nodes":
        """So many points of each piece. One whose count is 0 is an atom, and is a point itself.
        Even points suit a lattice, and Gauss-Legendre's the mean of a smooth function."""
        rates, sums = payments.partial_rates(1)
        atoms = np.flatnonzero((counts == 0) & (rates > 0))
        parts = [(atoms, payments.losses.means[atoms], rates[atoms], np.zeros(len(atoms)))]
        for count in np.unique(counts[counts > 0]).tolist():
            own = np.flatnonzero((counts == count) & (rates > 0))
            rule = _gauss_rule(count) if is_gauss else np.linspace(0, 1, 2 * count + 1)
            losses, weights, widths = _spread(payments.take(own), rates[own], sums[own], rule)
            parts.append((own.repeat(count + 2), losses.ravel(), weights.ravel(), widths.ravel()))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, chosen: Integers | Flags) -> "Nodes":
        return Nodes(self.pieces[chosen], *(floats(column)[chosen] for column in self[1:]))

    def paid(self, slopes: Floats, offsets: Floats) -> Floats:
        """From a straight line for each piece."""
        return np.maximum(offsets[self.pieces] + slopes[self.pieces] * self.losses, 0.0)


def points_for(means: Floats, is_atom: Flags, points: int, fewest: int, most: int) -> Integers:
    """Powers of two that add up to about `points`, for pieces that cost these means a year.

    A piece's points leave a ripple in step with its mean over their number, and the sum of the
    squares of those is least with numbers as the means to the power 2/3.
    """
    shares = (means.clip(min=0) * ~is_atom) ** (2 / 3)
    wanted = np.clip(points * shares / (shares.sum() or 1.0), fewest, most)
    return np.where(is_atom, 0, 2 ** np.rint(np.log2(wanted))).astype(np.int64)


def finer(counts: Integers, fineness: float) -> Integers:
    return (counts * fineness).astype(np.int64)


def _gauss_rule(count: int) -> Floats:
    """Gauss-Legendre's points on [0, 1], between the running sums of their weights."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return np.append(0.0, np.column_stack([points + 1, weights.cumsum()])) / 2


def _spread(payments: Payments, rates: Floats, sums: Floats, rule: Floats) -> list[Floats]:
    """Losses, weights and widths as [pieces, points], given each piece's two partial rates. The
    rule has the edges of cells on [0, 1], and between each two that cell's point."""
    betas = payments.losses
    _, means, a, odds = (column[:, None] for column in betas)
    b = a / odds
    low, high = payments.low[:, None], np.minimum(payments.high, betas.exposures)[:, None]

    def loss(v: Floats) -> Floats:
        return floats(means * (1 + odds) / (np.exp(-v) + odds))

    def logit(t: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return floats(np.log(t) - np.log(np.maximum(means + odds * (means - t), 0.0)))

    centre, scale = np.log((1 + 1 / a) / (1 + 1 / b)), np.sqrt(1 / (a + 1) + 1 / (b + 1))
    flank = np.sqrt(2 * _REMOTE * (1 / a + 1 / b))
    last = np.minimum(flank + _REMOTE / b, logit(betas.farthest[:, None]))
    last = np.minimum(last, np.maximum(centre, -np.log(odds)) + _NEAR_AN_END)
    first = np.maximum(-flank - _REMOTE / a, np.minimum(centre, 0.0) - _NEAR_AN_END)
    start, end = (np.arcsinh((logit(t).clip(first, last) - centre) / scale) for t in (low, high))
    z = start + (end - start) * rule
    v = centre + scale * np.sinh(z)
    edges, v = loss(v[:, ::2]).clip(low, high), v[:, 1::2]
    logs = a * v - (a + b) * _log_blend(v, odds)
    weights = np.exp(logs - logs.max(axis=1, keepdims=True)) * np.cosh(z[:, 1::2])
    weights *= np.diff(rule[::2])

    below = _rates_between(betas, payments.low, edges[:, 0])
    above = _rates_between(betas, edges[:, -1], payments.high) * (edges[:, -1] < high[:, 0])
    weights *= ((rates - below - above).clip(min=0) / weights.sum(axis=1))[:, None]
    weights = np.column_stack([below, weights, above])
    losses = np.column_stack([edges[:, 0], loss(v).clip(low, high), edges[:, -1]])
    widths = np.pad(np.diff(edges), ((0, 0), (1, 1)))
    widths = np.minimum(widths, 2 * np.minimum(losses - low, high - losses))
    return [losses, _tilted(weights, losses, sums), widths]


def _log_blend(v: Floats, odds: Floats) -> Floats:
    """ln((1 + o exp(v)) / (1 + o)), in the form that keeps its digits on each side of even odds."""
    is_flipped = odds > 1
    share = np.where(is_flipped, 1.0, odds) / (1 + odds)
    return floats(np.log1p(share * np.expm1(np.where(is_flipped, -v, v))) + is_flipped * v)


def _rates_between(betas: Betas, low: Floats, high: Floats) -> Floats:
    return betas.partial_rates(low, high, 0)[0].clip(min=0)


def _tilted(weights: Floats, losses: Floats, sums: Floats) -> Floats:
    """The weights times a straight line in the loss, which keeps their sum and mends their mean."""
    with np.errstate(all="ignore"):
        own = np.einsum("pn,pn->p", weights, losses)
        gaps = losses - (own / weights.sum(axis=1))[:, None]
        slopes = (sums - own) / np.einsum("pn,pn,pn->p", weights, gaps, gaps)
        tilted = weights * (1 + np.nan_to_num(slopes[:, None] * gaps).clip(-1 / 2, 1))
    return floats(tilted * (weights.sum(axis=1) / tilted.sum(axis=1))[:, None])
