"""Claim counts, and sums of claims that take only a few values."""

import math
from typing import NamedTuple

import numpy as np

from benchmarks.references.laws import LEAST_ATOM, NOTHING, Atoms

MOST_LATTICE_POINTS = 400
"""Claims that need a finer lattice than this are enumerated instead."""


class Count(NamedTuple):
    """Of variance mean + contagion mean^2: Poisson, negative binomial or binomial."""

    mean: float
    contagion: float = 0.0

    def times(self, copies: float) -> "Count":
        """The sum of that many independent counts like it."""
        return Count(self.mean * copies, self.contagion / copies)

    def scaled(self, by: float) -> "Count":
        """Under a group's factor, or after a deductible has taken away some of the claims."""
        return Count(self.mean * by, self.contagion)

    @property
    def panjer(self) -> tuple[float, float]:
        """The a and b of P(n) = (a + b / n) P(n - 1)."""
        odds = self.mean * self.contagion
        return odds / (1 + odds), (self.mean - odds) / (1 + odds)

    def atoms(self) -> Atoms:
        """By that recursion from the mode outwards, where nothing underflows."""
        (a, b), odds = self.panjer, max(self.mean * self.contagion, 0)
        reach = 12 * math.sqrt(self.mean * (1 + odds)) + 40 + 60 * odds
        last = round(-1 / self.contagion) if self.contagion < 0 else math.inf
        first, mode = int(max(self.mean - reach, 0)), int(max(self.mean - odds, 0))
        counts = np.arange(first, int(min(self.mean + reach, last)) + 1)
        ratios, mode = a + b / counts[1:], max(mode - first, 0)
        down, up = np.cumprod(1 / ratios[:mode][::-1])[::-1], np.cumprod(ratios[mode:])
        return Atoms(counts, np.concatenate([down, [1], up]))


def panjer(count: Count, claim: Atoms, unit: float) -> Atoms:
    """g(s) = sum over j of (a + b j / s) f(j) g(s - j), for positive claims on multiples of `unit`.

    Its terms are all positive unless the count is binomial, so it keeps its digits in the tail.
    """
    (a, b), steps = count.panjer, np.rint(claim.values / unit).astype(int)
    widest, sized = steps[-1], steps * claim.weights
    chances = np.zeros(widest * (1 + int(count.atoms().top)) + 1)
    chances[widest] = highest = 1.0  # of no claim, up to the scale that Atoms takes out
    for total in range(1, len(chances) - widest):
        before = chances[widest + total - steps]
        chances[widest + total] = a * (claim.weights @ before) + b / total * (sized @ before)
        highest = max(highest, chances[widest + total])
        if total % widest == 0 and chances[total : widest + total + 1].max() < LEAST_ATOM * highest:
            break
    return Atoms(unit * np.arange(len(chances) - widest), chances[widest:])


def enumerated(count: Count, claim: Atoms) -> Atoms:
    """Every total of no claim, of one, of two and so on."""
    counts, total, values, weights = count.atoms(), NOTHING, [], []
    chances = dict(zip(counts.values, counts.weights, strict=True))
    for claims in range(int(counts.top) + 1):
        values.append(total.values)
        weights.append(total.weights * chances.get(claims, 0.0))
        total += claim
    return Atoms(np.concatenate(values), np.concatenate(weights))


def discrete_compound(count: Count, claim: Atoms) -> Atoms:
    """The sum of `count` positive claims."""
    if len(claim.values) == 1:
        return count.atoms().scaled(claim.top)
    if count.contagion >= 0 and np.all(claim.values == np.rint(claim.values)):
        unit = math.gcd(*map(int, claim.values))
        if claim.top <= MOST_LATTICE_POINTS * unit:
            return panjer(count, claim, unit)
    return enumerated(count, claim)
