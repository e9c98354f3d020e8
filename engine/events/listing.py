"""The years whose occurrences are all certain, each with its sums and its probability.

Those of n occurrences follow from those of n - 1, by adding each event with the probability
rate / n and merging equal states. A line's mean loss X in each state is the sum over events of
rate X P(state less the event), by Mecke's formula (see `engine.aggregation.struck`).
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Integers
from engine.events.crowded import Jumps
from engine.workers import checkpoint

SAME_BITS = 10
"""Sums that agree but for their last so many bits are one state."""
_MOST_OCCURRENCES = 500
"""In a listed year. Past this the chance of an empty one, where listing starts, underflows."""
_NEGLIGIBLE = 1e-19
"""A state this unlikely is not followed."""
_SCATTER, _FOLD = np.uint64(0x9E3779B97F4A7C15), 29
"""For a hash: 2^64 over the golden ratio, whose multiples spread evenly, and a shift of about half
a word, which lets the high bits reach the low."""


class States(NamedTuple):
    """Columns of sums, with the rows of weights that their `Jumps` have."""

    sums: Floats
    weights: Floats
    occurrences: float
    """Every year of at most so many, all certain, is among them."""

    @classmethod
    def of(cls, jumps: Jumps, tops: Floats, most: float, pairs: float) -> "States":
        """Years of up to the `most` occurrences, until the rest are negligible or take more `pairs`
        of a state and an event. Those of one are always among them. Sums stop at their `tops`."""
        rate, (steps, rates) = jumps.rate, merged(*jumps.take(jumps.is_certain)[:2])
        sums, weights = np.zeros((len(steps), 1)), np.exp(-rate) * np.eye(len(rates), 1)
        found, tops = [(sums, weights)], tops[:, None]
        for count in range(1, int(min(most, _MOST_OCCURRENCES)) + 1):
            checkpoint()
            more = sums.shape[1] * steps.shape[1]
            if not more or ((pairs := pairs - more) < 0 and count > 1):
                break
            sums = np.minimum((sums[..., None] + steps[:, None]).reshape(len(steps), -1), tops)
            masses = np.outer(weights[0], rates[0] / count)
            own = np.multiply.outer(weights[0], rates[1:]).swapaxes(0, 1)
            sums, weights = merged(sums, np.vstack([masses[None], own]).reshape(len(rates), -1))
            is_kept = weights[0] > _NEGLIGIBLE * (1.0 if count > rate else weights[0].sum())
            found.append((sums := sums[:, is_kept], weights := weights[:, is_kept]))
        occurrences = np.inf if len(found) > 1 and not sums.size else max(len(found) - 1, 1)
        return cls(*merged(*map(np.hstack, zip(*found, strict=True))), occurrences)

    @property
    def left(self) -> float:
        """The probability of all other years."""
        return 1 - float(self.weights[0].sum())


def merged(sums: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Equal columns of sums as one, found by sorting a hash of their leading bits."""
    bits = (np.ascontiguousarray(sums).view(np.uint64) + (1 << SAME_BITS - 1)) >> SAME_BITS
    keys = reduce(lambda key, own: (key ^ key >> _FOLD) * _SCATTER + own, bits)
    order = np.argsort(keys)
    starts: Integers = np.flatnonzero(np.diff(keys[order], prepend=~keys[order[:1]]))
    return sums[:, order[starts]], np.add.reduceat(weights[:, order], starts, axis=1)
