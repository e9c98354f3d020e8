"""Orders between two books that follow from their lines, each of which is known exactly.

If every line of A dominates its namesake in B, and both books join their lines in the same way,
then so does the total: at first order under any copula, at the second if the lines rise together,
and at the third if they are independent. A weaker copula on the same lines gives the second.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from engine.aggregation.numerics import Numerics
from engine.aggregation.portfolio import Claims, Line, Portfolio, Scenarios
from engine.arrays import floats
from engine.distributions.base import Distribution
from engine.distributions.factors import Factor
from engine.dominance.concordance import is_same, is_weaker, rises_together
from engine.dominance.judgement import NO_GAIN, Gains, Match
from engine.dominance.model import modelled
from engine.dominance.shifts import Shifts
from engine.dominance.tabulation import Sign

_MOST_CHANGED = 16
"""The most lines that may differ: each takes two tabulations, and in all about as long as the
simulation that they confirm."""


def added(parts: Iterable[Shifts], kept_to: int) -> Shifts:
    """Gains that are enough for a sum whose ties keep the orders up to `kept_to`."""
    with np.errstate(invalid="ignore"):
        totals = floats([(0.0, 0.0, 0.0), *parts]).sum(axis=0)
    totals[kept_to:] = math.inf
    first, second, third = np.minimum.accumulate(np.fmin(totals, math.inf))
    return float(first), float(second), float(third)


def linewise(a: Portfolio, b: Portfolio, numerics: Numerics, sign: Sign) -> Gains:
    """Sure gains that are enough for A to dominate B, and for B to dominate A."""
    if a.position.keys() != b.position.keys() or not _same_factor(a.mixing, b.mixing):
        return NO_GAIN, NO_GAIN
    pairs = [(line, b.lines[b.position[line.name]]) for line in a.lines]
    changed = [pair for pair in pairs if not _same_line(a, b, *pair)]
    if len(changed) > _MOST_CHANGED or any(not _can_stand_alone(*pair) for pair in changed):
        return NO_GAIN, NO_GAIN
    ours, theirs = a.copula_of_copies, b.copula_of_copies
    if not (is_weaker(ours, theirs) or is_weaker(theirs, ours)):
        return NO_GAIN, NO_GAIN
    exactly = replace(numerics, method="auto")
    parts = []
    for pair in changed:
        alone = [Portfolio((replace(line, copies=1),)) for line in pair]
        first, second = (modelled(each, exactly, sign)[0] for each in alone)
        parts.append(pair[0].copies * floats(Match(first, second).enough))
    names = {line.name for line, _ in changed}
    found = []
    for way, (own, other) in enumerate([(ours, theirs), (theirs, ours)]):
        copulas = [each for each in (own, other) if each and names & set(each.lines)]
        kept_to = 3 if len(copulas) < 2 else 2 if any(map(rises_together, copulas)) else 1
        gains = floats(added((tuple(part[way]) for part in parts), kept_to))
        if not is_same(own, other):
            gains[: 1 if is_weaker(own, other) else 3] = math.inf
        if a.mixing:
            gains = np.where(gains <= 0, 0.0, math.inf)
        found.append((float(gains[0]), float(gains[1]), float(gains[2])))
    return found[0], found[1]


def _can_stand_alone(a: Line, b: Line) -> bool:
    """Whether nothing but a copula ties either to the rest of its book."""
    is_tied = any(line.group or isinstance(line.loss, Scenarios) for line in (a, b))
    return a.copies == b.copies and not is_tied


def _same_line(first: Portfolio, second: Portfolio, a: Line, b: Line) -> bool:
    if (a.copies, a.annual, a.group) != (b.copies, b.annual, b.group):
        return False
    match a.loss, b.loss:
        case Scenarios() as ours, Scenarios() as theirs:
            is_same_column = np.array_equal(ours.values, theirs.values)
            return is_same_column and np.array_equal(first.row_masses, second.row_masses)
        case Claims() as ours, Claims() as theirs:
            factors = (each.groups.get(a.group or "") for each in (first, second))
            is_same_count = ours.count == theirs.count and _same_factor(*factors)
            return is_same_count and _same_loss(ours.payment, theirs.payment)
        case Distribution() as ours, Distribution() as theirs:
            return _same_loss(ours, theirs)
    return False


def _same_factor(a: Factor | None, b: Factor | None) -> bool:
    return a is b if a is None or b is None else _same_loss(a.distribution, b.distribution)


def _same_loss(a: Distribution, b: Distribution) -> bool:
    """Equal input gives equal knots and probabilities, to the last digit."""
    knots = a.knots()
    if (type(a), a.support) != (type(b), b.support) or not np.array_equal(knots, b.knots()):
        return False
    points = np.append(knots, (knots[1:] + knots[:-1]) / 2)
    return np.array_equal(a.sf(points), b.sf(points))
