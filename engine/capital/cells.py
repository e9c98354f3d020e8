"""Each line's mean under a weight that is a function of the total."""

from collections.abc import Callable

import numpy as np

from engine.aggregation.book import Book
from engine.arrays import Floats
from engine.capital.criteria import just_below
from engine.distributions.cells import Cells
from engine.distributions.discrete import Discrete
from engine.distributions.quadrature import subdivided

__all__ = ["Cells", "weighted_by_cell"]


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
    heights = weight(Cells.of(book.total, edges))
    return book.weighted_means(np.append(-np.inf, edges), np.diff(heights, prepend=0.0))
