"""Lines' distributions for simulation, each inverted finely enough for itself.

Every scramble draws from the same tables, so their spread cannot show a fault in one. The check is
our own: a line's Fourier series is read as S(x), and as S'(x) with its highest frequencies dropped.
It is lengthened until, at its knots and midway between them,

    |S'(x) - S(x)| < `_RESOLVED` (min(S(x), 1 - S(x)) + `_LEAST_TAIL`).
"""

from dataclasses import replace

import numpy as np

from engine.aggregation.fourier.doubt import DOUBTS
from engine.aggregation.fourier.inverted import Inverted
from engine.aggregation.fourier.ladder import Ladder, Resolution
from engine.aggregation.fourier.spectrum import Spectrum
from engine.aggregation.fourier.summands import Summand
from engine.aggregation.lumps import listed
from engine.aggregation.structure import Marginals
from engine.distributions.discrete import Discrete

_GROWTH = 8
"""Each try has so many times the last one's terms, so all the failed ones add at most a seventh."""
_RESOLVED = 0.02
"""The most by which a worse reading may change a tail probability. Its own error is far less."""
_LEAST_TAIL = 1e-6
"""Smaller probabilities are held to this one's absolute error, since rounding swamps theirs."""
_NEAR_ORIGIN = 0.02
"""Within this share of the mean from the origin, no error in a table moves a figure."""
_WAVES = 10
"""An unresolved hump lies within about this many terms' worth of its place."""
_TERMS_AN_OUTCOME = 8
"""A list with this many times fewer outcomes than the longest series costs less than it."""


class CheckedMarginals(Marginals):
    """Raises the terms, up to `most_terms`, while a worse reading of a distribution differs."""

    def __init__(self, resolution: Resolution, most_terms: int) -> None:
        super().__init__(resolution)
        self._most_terms, self.smear = most_terms, 0.0
        """How far, relatively, a hump that was too narrow even for those terms may have moved."""

    def _summed(self, summand: Summand, copies: int, most: int) -> Discrete | Inverted:
        """Atoms with no common unit, which a series blurs, are worth a longer list."""
        total = super()._summed(summand, copies, most)
        if total.is_discrete:
            return total
        return listed(summand, copies, self._most_terms // _TERMS_AN_OUTCOME) or total

    def _inverted(self, spectrum: Spectrum) -> Inverted:
        resolution = self._resolution
        while not _is_resolved(total := Inverted(Ladder(spectrum, resolution))):
            if resolution.terms * _GROWTH > self._most_terms:
                self.smear = _WAVES / resolution.terms
                break
            resolution = replace(resolution, terms=resolution.terms * _GROWTH)
        return total


def _is_resolved(total: Inverted) -> bool:
    """Atoms are exact, or else blurred with an error of their own."""
    if total.spectrum.is_discrete or total.ladder.window(0).plan.has_blurred:
        return True
    knots, origin = total.knots(), total.spectrum.origin
    x = np.append(knots, (knots[1:] + knots[:-1]) / 2)
    x = x[x - origin > _NEAR_ORIGIN * (total.spectrum.means[0] - origin)]
    sf, worse = total.sf(x), Inverted(total.ladder, 0, DOUBTS[0]).sf(x)
    return bool(np.all(np.abs(worse - sf) < _RESOLVED * (np.minimum(sf, 1 - sf) + _LEAST_TAIL)))
