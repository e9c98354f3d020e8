"""What events cost once terms apply: a straight line in the loss T, between the terms' edges.

A piece pays Y = a + b T for low < T <= high. The k-th cumulant of a compound Poisson sum is its
rate times E[Y^k], so the year's is the sum over pieces of rate E[(a + b T)^k; low < T <= high].
"""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from engine.arrays import Flags, Floats, Integers, floats
from engine.distributions.layer import Terms
from engine.distributions.mapped import Polyline
from engine.events.uncertainty import Betas

Key = TypeVar("Key")


class Payments(NamedTuple):
    """Pieces of events: an occurrence with `low` < T <= `high` costs `offset` + `slope` T."""

    losses: Betas
    low: Floats
    high: Floats
    slope: Floats
    offset: Floats

    def paying(self, straight: tuple[Floats, Floats] | Floats) -> "Payments":
        """The same pieces, with another slope and offset for each."""
        return self._replace(slope=straight[0], offset=straight[1])

    def take(self, chosen: Integers | Flags) -> "Payments":
        return Payments(self.losses.take(chosen), *(floats(each)[chosen] for each in self[1:]))

    def joined(self, other: "Payments") -> "Payments":
        losses = Betas(*map(np.append, self.losses, other.losses))
        return Payments(losses, *map(np.append, self[1:], other[1:]))

    def at(self, t: Floats) -> Floats:
        return self.offset + self.slope * t

    def partial_rates(self, order: int) -> list[Floats]:
        """Each piece's rate times E[T^k; within it], for k from 0 to `order`."""
        return self.losses.partial_rates(self.low, self.high, order)

    def cumulants(self) -> Floats:
        """The sum of rate times E[payment^k] for k from 0 to 3: the annual rate, and then the
        annual loss's mean, variance and third moment, as for any compound Poisson sum."""
        return floats([own.sum() for own in self.powers()]).clip(min=0)

    def powers(self) -> list[Floats]:
        """Each piece's part in the `cumulants`."""
        (t0, t1, t2, t3), a, b = self.partial_rates(3), self.offset, self.slope
        second = a * a * t0 + b * (2 * a * t1 + b * t2)
        third = a**3 * t0 + b * (3 * a * a * t1 + b * (3 * a * t2 + b * t3))
        return [t0, a * t0 + b * t1, second, third]

    def weighted(self, slope: Floats, offset: Floats) -> "Payments":
        """The same payments, with the rate of an occurrence multiplied by `offset` + `slope` T."""
        plain, biased = self.losses, self.losses.size_biased()
        level = self._replace(losses=plain._replace(rates=plain.rates * offset))
        both = level.joined(self._replace(losses=biased._replace(rates=biased.rates * slope)))
        return both.take(both.losses.rates != 0)


def through(
    sets: Mapping[Key, Payments], stage: Mapping[Key, Polyline]
) -> tuple[Integers, dict[Key, Payments]]:
    """What each set of lines pays is straight in the event's loss T on each of its pieces. So is
    any function of it in the stage, once the pieces are cut where its loss meets a kink.

    It gives the piece from which each new one was cut, and the payments on those.
    """
    whole = next(iter(sets.values()))
    pieces, lows = [np.arange(len(whole.low))], [whole.low]
    for lines, function in stage.items():
        own = sets[lines]
        sloped = np.flatnonzero(own.slope > 0)
        for kink in function.kinks:
            cuts = (kink - own.offset[sloped]) / own.slope[sloped]
            is_inside = (cuts > own.low[sloped]) & (cuts < own.high[sloped])
            pieces.append(sloped[is_inside])
            lows.append(cuts[is_inside])
    piece, low = np.concatenate(pieces), np.concatenate(lows)
    order = np.lexsort((low, piece))
    piece, low = piece[order], low[order]
    high = np.where(np.diff(piece, append=-1) == 0, np.roll(low, -1), whole.high[piece])
    is_wide = low < high
    piece, low, high = piece[is_wide], low[is_wide], high[is_wide]
    losses = whole.losses.take(piece)
    within = (low + np.minimum(high, 2 * (low + losses.means))) / 2
    left = {}
    for lines, own in sets.items():
        slope, paid = own.slope[piece], own.take(piece).at(within)
        if (bend := stage.get(lines)) is not None:
            slope, paid = bend.slopes[bend.kinks.searchsorted(paid)] * slope, bend(paid)
        left[lines] = Payments(losses, low, high, slope, paid - slope * within)
    return piece, left


def bend(terms: Terms) -> Polyline:
    """What the terms pay of a loss."""
    kinks = floats(terms.bounds)
    is_finite = np.isfinite(kinks)
    slopes = floats([0.0, terms.share, 0.0])[[is_finite[0], True, is_finite[1]]]
    return Polyline(kinks[is_finite], slopes)
