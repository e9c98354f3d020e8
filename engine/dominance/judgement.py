"""Dominance between distributions that are known only to within an error.

An order is ruled out when it fails even with the errors all in its favour, or when it
contradicts what is known exactly: the means, the variances and the far tails. So a "no" is sure.
A "yes" holds to within the error, and says so whenever the error was needed.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, floats
from engine.dominance.cdf_gap import dips, span
from engine.dominance.model import Model
from engine.dominance.orders import NEVER, Orders, compare
from engine.dominance.prospect import Prospect, Ramps
from engine.dominance.shifts import Shifts


class Caveat(Enum):
    WITHIN_ERROR = auto()
    """The verdict needs the benefit of the numerical error."""
    TOO_CLOSE = auto()
    """The two differ by less than the error everywhere."""
    FAR_TAIL = auto()
    """An order holds over the computed range, and fails beyond it."""
    MAY_CROSS = auto()
    """The order holds over the computed range, but the two are closing at its edge."""
    NO_MEANS = auto()
    """Both expected losses are infinite, so only the first order means anything."""


class Verdict(NamedTuple):
    orders: Orders
    caveats: tuple[Caveat, ...] = ()
    reach: float = 0.0
    """The tail probability beyond which the two were not compared point by point."""

    def reversed(self) -> "Verdict":
        return self._replace(orders=self.orders.reversed())


class Match:
    """Two models, each with its unresolved tails gathered at their means.

    Both lose the same probability at each end, so first and second order dominance survive.
    """

    def __init__(self, a: Model, b: Model) -> None:
        self.a, self.b = a, b
        self.bad_reach = max(a.bad_tail.reach, b.bad_tail.reach)
        self.good_reach = max(a.good_tail.reach, b.good_tail.reach)
        self.no_means = max(a.bad_tail.index, b.bad_tail.index) <= 1

    @property
    def prospects(self) -> tuple[Prospect, Prospect]:
        return self._gathered(self.a.central), self._gathered(self.b.central)

    def verdict(self) -> Verdict:
        a, b = self.a, self.b
        central = compare(*self.prospects)
        seen = Orders(self._possible(a, b), self._possible(b, a))
        caveats = []
        if seen == (1, 1):
            alike = not (a.mean.compared_with(b.mean) or a.std_dev.compared_with(b.std_dev))
            if alike and (central.equal or math.isfinite(a.mean.value)):
                return Verdict(seen, () if central.equal else (Caveat.TOO_CLOSE,), self.bad_reach)
            seen, caveats = central, [Caveat.TOO_CLOSE]
        near = Orders(*map(max, seen, (_by_moments(a, b), _by_moments(b, a))))
        if self.no_means and 1 not in near:
            return Verdict(Orders(NEVER, NEVER), (Caveat.NO_MEANS,), self.bad_reach)
        orders = Orders(*map(max, near, (_by_tails(a, b), _by_tails(b, a))))
        if self.no_means and 1 not in orders:
            orders = Orders(NEVER, NEVER)
        if orders.equal:
            orders, caveats = Orders(NEVER, NEVER), [Caveat.TOO_CLOSE]
        elif min(orders) > min(near):
            caveats.append(Caveat.FAR_TAIL)
        if (order := min(orders)) < NEVER:
            winner, loser = (a, b) if orders.forward == order else (b, a)
            held = central.forward if winner is a else central.backward
            level = not (self.no_means or a.mean.compared_with(b.mean))
            if Caveat.TOO_CLOSE not in caveats and (held > order or level):
                caveats.append(Caveat.WITHIN_ERROR)
            if self._may_cross(winner, loser, order):
                caveats.append(Caveat.MAY_CROSS)
        return Verdict(orders, tuple(caveats), self.bad_reach)

    def _gathered(self, prospect: Prospect) -> Prospect:
        ends = (self.a.bad_tail, self.b.bad_tail), (self.a.good_tail, self.b.good_tail)
        low, high = (min(tail.index for tail in end) > 1 for end in ends)
        return _gathered(prospect, self.bad_reach, 1 - self.good_reach, low, high)

    def _possible(self, a: Model, b: Model) -> int:
        """The least order at which A could be as good as B, with every error in its favour."""
        best, worst = self._gathered(a.better), self._gathered(b.worse)
        order = compare(best, worst).forward
        if order < NEVER or best.worst < worst.worst or a.mean.compared_with(b.mean) < 0:
            return order
        credit = self._tail_variance(b, worst) - self._tail_variance(a, best)
        if math.isnan(credit):
            credit = math.inf if worst.worst < best.worst - 0.01 * abs(best.worst) else 0.0
        depth = max((dip.depth for dip in dips(best, worst)), default=0.0)
        return 3 if 2 * depth * span(best, worst) ** 2 <= max(credit, 0.0) else NEVER

    def _tail_variance(self, model: Model, gathered: Prospect) -> float:
        """The variance lost in gathering the bad tail, which the third order would have counted.

        A generalised Pareto of index a and mean e has the variance e^2 / (1 - 2 / a).
        """
        if (index := model.bad_tail.index) <= 2:
            return math.inf
        excess = float(gathered.quantile(self.bad_reach * 1.001)) - gathered.worst
        return self.bad_reach * excess**2 / (1 - 2 / index)

    def _may_cross(self, a: Model, b: Model, order: int) -> bool:
        """Whether A's lead is shrinking towards an open end of which no more is known."""
        for levels in self._open_edges()[: 2 if order == 1 else 1]:
            if levels is not None:
                outer, inner = a.central.quantile(levels) - b.central.quantile(levels)
                if outer < 0.98 * inner:
                    return True
        return False

    def _open_edges(self) -> list[Floats | None]:
        """For the bad tail and the good: the level at the edge of the computed range and one
        further in, or None if it is known how the two end."""
        edges: list[Floats | None] = []
        for own, other, reach, start in (
            (self.a.bad_tail, self.b.bad_tail, self.bad_reach, 0.0),
            (self.a.good_tail, self.b.good_tail, self.good_reach, 1.0),
        ):
            is_open = not (own.end < np.inf and other.end < np.inf) and np.isnan(own.beyond(other))
            levels = np.abs(start - np.minimum(reach * floats([2, 200]), 0.5))
            edges.append(levels if is_open else None)
        return edges

    def with_tails(self, gains: Shifts) -> Shifts:
        """A's gains over the computed range, raised to what the tails and the means demand.

        No gain is enough for a deficit that is plainly still growing at an open edge.
        """
        a, b = self.a, self.b
        deficits = [a.bad_tail.beyond(b.bad_tail), b.good_tail.beyond(a.good_tail)]
        for end, levels in enumerate(self._open_edges()):
            if levels is not None:
                outer = float(b.worse.quantile(levels[0]) - a.better.quantile(levels[0]))
                inner = float(b.better.quantile(levels[1]) - a.worse.quantile(levels[1]))
                deficits[end] = np.inf if outer > 1.1 * max(inner, 0.0) else np.nan
        third = float(np.fmax.reduce([gains[2], deficits[0], b.mean.value - a.mean.value]))
        second = max(gains[1], third)
        first = float(np.fmax.reduce([gains[0], second, deficits[1]]))
        return (first, first, first) if self.no_means else (first, second, third)


def _by_moments(a: Model, b: Model) -> int:
    """The least order left open to A. With equal means, two that differ must cross, and the one
    that dominates cannot have the greater variance."""
    lead = a.mean.compared_with(b.mean)
    if lead or not math.isfinite(a.mean.value):
        return 1 if lead >= 0 else NEVER
    return NEVER if a.std_dev.compared_with(b.std_dev) > 0 else 2


def _by_tails(a: Model, b: Model) -> int:
    """The worse of two bad tails dominates at no order; the shorter good tail not at the first."""
    if a.bad_tail.beyond(b.bad_tail) > 0:
        return NEVER
    return 2 if b.good_tail.beyond(a.good_tail) > 0 else 1


def _gathered(prospect: Prospect, low: float, high: float, *averaged: bool) -> Ramps:
    """All below the level `low` in one atom, and all above `high` in another.

    Each lies at its part's mean if `averaged`, and otherwise at the level's own quantile.
    """
    levels, wealth = prospect.corners
    inner = (levels > low) & (levels < high)
    edges = [float(prospect.quantile(low, upper=True)), float(prospect.quantile(high))]
    atoms = list(edges)
    for end, (start, stop) in enumerate([(0.0, low), (high, 1.0)]):
        if averaged[end]:
            clipped = np.clip(levels, start, stop)
            distance = (np.minimum if end == 0 else np.maximum)(wealth - edges[end], 0.0)
            atoms[end] += float(np.trapezoid(distance, clipped)) / (stop - start)
    return Ramps(
        np.concatenate([[atoms[0]] * 2, edges[:1], wealth[inner], edges[1:], [atoms[1]] * 2]),
        np.concatenate([[0.0, low, low], levels[inner], [high, high, 1.0]]),
        prospect.rounding,
        prospect.level_rounding,
    )
