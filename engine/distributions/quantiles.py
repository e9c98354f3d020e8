"""Quantile functions in the form that simulation reads fastest: by normal score."""

from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from engine.arrays import Floats, Integers, floats
from engine.distributions.base import Distribution
from engine.distributions.discrete import Discrete

_FARTHEST_SCORE = 7.5
_SCORE_STEP = 0.01
_MOST_ROUNDS = 14
_SMOOTH = 0.1
"""A greater change of slope is a kink. A Pareto of index 1 changes by 0.07 at its farthest."""


class Quantiles(Protocol):
    def at_score(self, z: Floats) -> Floats: ...


class ScoreTable:
    """A quantile function, tabulated against the normal score and read linearly between.

    Atoms are flat stretches of the table and gaps in the support are steps, so both stay exact.
    Where it curves smoothly its points are lowered by what the chords between them add.
    """

    def __init__(self, loss: Distribution) -> None:
        points = loss.knots()
        scores, cuts = _climb(loss, points)
        for _ in range(_MOST_ROUNDS):
            if cuts.max(initial=1) == 1:
                break
            points = _cut(points, cuts)
            scores, cuts = _climb(loss, points)
        scores, values = np.maximum.accumulate(scores), np.repeat(points, 2)
        distinct = np.append(True, (np.diff(scores) > 0) | (np.diff(values) > 0))
        distinct[1:] &= scores[:-1] < _FARTHEST_SCORE  # knots run on far past the last score
        distinct[:-1] &= scores[1:] > -_FARTHEST_SCORE
        distinct[0] |= not distinct.any()
        self._scores, self._values = scores[distinct], values[distinct]
        self._values[1:-1] -= _chord_bias(self._scores, self._values)

    def at_score(self, z: Floats) -> Floats:
        return floats(np.interp(z, self._scores, self._values))


def _chord_bias(scores: Floats, values: Floats) -> Floats:
    """At each inner point, the mean height of its two chords above the curve: h^2 Q'' / 12."""
    widths = np.diff(scores)
    left, right = widths[:-1], widths[1:]
    with np.errstate(all="ignore"):
        slopes = np.diff(values) / widths
        bend = np.diff(slopes)
        bias = bend * (left**3 + right**3) / (6 * (left + right) ** 2)
        is_smooth = np.abs(bend) < _SMOOTH * np.minimum(slopes[:-1], slopes[1:])
    return np.where(is_smooth & (np.maximum(left, right) < 2 * _SCORE_STEP), bias, 0.0)


def _climb(loss: Distribution, points: Floats) -> tuple[Floats, Integers]:
    """The scores on arriving at and leaving each point, and the parts that each gap needs."""
    sf, noise = loss.sf(points), loss.noise(points)
    if noise.any() and np.any(np.diff(sf) > 1e3 * noise[1:] + 1e-12):
        # A series rings beside a step that it cannot resolve. One dip must not cut off the tail.
        from scipy.optimize import isotonic_regression  # slow to import, and seldom needed

        widths = np.gradient(points)
        sf = isotonic_regression(sf, weights=widths / widths.max(), increasing=False).x
    cdf = 1 - sf if noise.any() else loss.cdf(points)
    values, masses = loss.atoms()
    lumps = np.zeros(len(points))
    if len(values):
        nearest = np.searchsorted(values, points).clip(max=len(values) - 1)
        lumps = np.where(values[nearest] == points, masses[nearest], 0.0)
    arriving, leaving = _scores(cdf - lumps, sf + lumps), _scores(cdf, sf)
    is_resolved = np.minimum(sf[:-1], cdf[1:]) > np.maximum(1e3 * noise[1:], 1e-11)
    cuts = np.where(is_resolved, np.ceil((arriving[1:] - leaving[:-1]) / _SCORE_STEP), 1)
    return np.stack([arriving, leaving], axis=1).ravel(), cuts.clip(1, 32).astype(np.int64)


def _cut(points: Floats, cuts: Integers) -> Floats:
    gap = np.repeat(np.arange(len(cuts)), cuts)
    part = np.arange(len(gap)) - np.repeat(np.cumsum(cuts) - cuts, cuts)
    return np.union1d(points[gap] + np.diff(points)[gap] * part / cuts[gap], points[-1:])


def _scores(cdf: Floats, sf: Floats) -> Floats:
    nearer = ndtri(np.minimum(cdf, sf).clip(0, 1)).clip(min=-_FARTHEST_SCORE)
    return np.where(cdf < sf, nearer, -nearer)


def quantiles(loss: Distribution) -> Quantiles:
    """The quickest exact way to draw this loss from normal scores."""
    if loss.has_quick_scores:
        return loss
    return Discrete(*loss.atoms()) if loss.is_discrete else ScoreTable(loss)


def chance_of_loss(loss: Quantiles) -> float:
    """A little more than the probability that the loss is not zero; 1 if it may be negative."""
    scores = np.arange(-_FARTHEST_SCORE, _FARTHEST_SCORE, _SCORE_STEP)
    zeros = int(np.logical_and.accumulate(loss.at_score(scores) == 0).sum())
    return float(ndtr(-scores[zeros - 1])) if zeros else 1.0
