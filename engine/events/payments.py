"""What events cost once terms apply: a straight line in the loss T, between the terms' edges."""

from typing import NamedTuple

import numpy as np

from engine.arrays import Flags, Floats, Integers, floats
from engine.events.uncertainty import Betas


class Payments(NamedTuple):
    """Pieces of events: an occurrence with `low` < T <= `high` costs `offset` + `slope` T."""

    losses: Betas
    low: Floats
    high: Floats
    slope: Floats
    offset: Floats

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
        (t0, t1, t2, t3), a, b = self.partial_rates(3), self.offset, self.slope
        second = a * a * t0 + b * (2 * a * t1 + b * t2)
        third = a**3 * t0 + b * (3 * a * a * t1 + b * (3 * a * t2 + b * t3))
        return floats([t0.sum(), (a * t0 + b * t1).sum(), second.sum(), third.sum()]).clip(min=0)

    def weighted(self, slope: Floats, offset: Floats) -> "Payments":
        """The same payments, with the rate of an occurrence multiplied by `offset` + `slope` T."""
        plain, biased = self.losses, self.losses.size_biased()
        level = self._replace(losses=plain._replace(rates=plain.rates * offset))
        both = level.joined(self._replace(losses=biased._replace(rates=biased.rates * slope)))
        return both.take(both.losses.rates != 0)
