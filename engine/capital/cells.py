"""Each line's mean under a weight that is a function of the total."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engine.aggregation.book import Book
from engine.arrays import Floats, floats
from engine.capital.criteria import just_below
from engine.distributions.discrete import Discrete
from engine.distributions.quadrature import subdivided


class Cells(NamedTuple):
    """The total's range, cut at `edges`: cell k ends at edge k, and one more runs on for ever."""

    edges: Floats
    tails: Floats
    """The probability from the start of each cell on, and a last 0."""
    means: Floats
    """The mean of the total within each cell."""


def weighted_by_cell(book: Book, weight: Callable[[Cells], Floats], *cuts: float) -> Floats:
    """E[X w(S)] for each line, given the mean of w on each cell; `cuts` are kinks of w.

    A discrete total has a cell for each value, and is exact. Otherwise the error is of second
    order in the cells' width, and Richardson's rule on two widths removes it.
    """
    total = book.total
    edges = np.union1d(book.edges(), cuts)
    if isinstance(total, Discrete):
        return _weighted(book, weight, edges)
    edges = edges[
        : np.count_nonzero(total.sf(edges) > np.maximum(100 * total.noise(edges), 1e-13)) + 1
    ]
    atoms = total.atoms().values
    around = np.concatenate([atoms, just_below(total, atoms)])
    parts = max(2, 512 // len(edges))
    coarse, fine = (
        _weighted(book, weight, np.union1d(subdivided(edges, n), around))
        for n in (parts, 2 * parts)
    )
    return (4 * fine - coarse) / 3


def _weighted(book: Book, weight: Callable[[Cells], Floats], edges: Floats) -> Floats:
    total = book.total
    sf, excess = np.minimum.accumulate(total.sf(edges)), total.excess_mean(edges)
    tails, widths = np.concatenate([[1.0], sf, [0.0]]), np.diff(edges)
    masses = np.maximum(-np.diff(tails), 1e-300)
    within = ((-np.diff(excess) - widths * sf[1:]).clip(0, widths * masses[1:-1])) / masses[1:-1]
    beyond = excess[-1] / masses[-1] if sf[-1] > 1e-200 else 0.0
    means = np.concatenate([edges[:1], edges[:-1] + within, [edges[-1] + beyond]])
    heights = weight(Cells(edges, tails, floats(means)))
    return book.weighted_means(np.append(-np.inf, edges), np.diff(heights, prepend=0.0))
