"""Scrambled Sobol points, in the independent scrambles that give simulation its error."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from engine.arrays import Floats
from engine.workers import checkpoint

SCRAMBLES = 32
_BITS = 30
_CHUNK_VALUES = 2**18


@dataclass(frozen=True)
class Scramble:
    """One randomisation of the first `size` Sobol points: the unit of work in a simulation."""

    seed: int
    index: int
    size: int

    def chunks(self, dimension: int) -> Iterator[Floats]:
        """The points as [dimension, scenarios] pieces small enough to stay in cache.

        Each lies at the middle of its cell, so none is 0 or 1.
        """
        from scipy.stats import qmc  # slow to import, and most requests never simulate

        sobol = qmc.Sobol(max(dimension, 1), bits=_BITS, rng=self.generator(0))
        step = 2 ** max(8, int(np.log2(_CHUNK_VALUES / max(dimension, 1))))
        step = min(step, 1 << (self.size - 1).bit_length())
        for start in range(0, self.size, step):
            checkpoint()
            points = sobol.random(step)[: self.size - start, :dimension]
            yield np.add(points.T, 2.0 ** -(_BITS + 1), order="C")

    def generator(self, stream: int) -> np.random.Generator:
        """Pseudo-random numbers of this scramble's own; stream 0 is the scrambling itself."""
        return np.random.default_rng([self.seed, self.index, stream])


def scrambles(scenarios: int, seed: int) -> list[Scramble]:
    """Share the scenarios among independent scrambles, as evenly as they divide."""
    size, spare = divmod(scenarios, SCRAMBLES)
    return [Scramble(seed, index, size + (index < spare)) for index in range(SCRAMBLES)]


def half_width(estimates: Floats, about: Floats | None = None) -> Floats:
    """The 95% half-width t * s / sqrt(n) from one estimate per scramble, along the first axis.

    The deviation s is taken `about` a given value, or else about the estimates' mean.
    """
    count = len(estimates)
    gaps = estimates - (estimates.mean(axis=0) if about is None else about)
    spread = np.sqrt((gaps * gaps).sum(axis=0) / (count - 1))
    return np.asarray(stdtrit(count - 1, 0.975) * spread / np.sqrt(count))
