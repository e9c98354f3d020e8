"""Each line's net part of uncertain events under occurrence layers.

A cover that takes in G and leaves f(G) leaves each of its lines the share f(G) / G. So of an
occurrence with the loss T, a line that pays X gross keeps

    x(T) = X times the product over its covers of f(G) / G.

X, G and the net payment Y of all the lines are straight in T on each piece, but x is not. Its sum
over a year has the cumulants sum of rate E[x^k], which Gauss-Legendre quadrature gives. By Mecke's
formula (see `engine.aggregation.struck`), that sum's mean under any weight w of the total S is

    sum over events of rate E[x w(S + Y)] = (its mean) E[w(S + Z)],

where Z is independent of S, and is Y with its rates weighted by x: the line's size-biased claim.
"""

from collections.abc import Callable
from functools import reduce
from itertools import accumulate
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import TINY, Flags, Floats, Integers, floats
from engine.caching import cached_property
from engine.distributions.base import Distribution
from engine.distributions.mapped import Polyline
from engine.events.claim import PaidEvents, Weighting
from engine.events.grouping import Grouped
from engine.events.nodes import Nodes
from engine.events.payments import Payments
from engine.reinsurance.subject import Lines
from engine.workers import checkpoint

_POINTS, _RIVAL_POINTS = 40, 28
"""Of each piece. A rival has fewer, so that the quadrature's error shows."""
_MOST_PIECES = 2**19
"""Counted once for each line that they strike. Their points then take about 300 MB."""


class Cover(NamedTuple):
    """The treaties of one stage on one set of lines, which see `offset` + `slope` T."""

    lines: Lines
    slope: Floats
    offset: Floats
    left: Polyline

    def take(self, pieces: Integers) -> "Cover":
        return self._replace(slope=self.slope[pieces], offset=self.offset[pieces])

    def kept(self, pieces: Integers, losses: Floats) -> Floats:
        """f(G) / G."""
        seen = np.maximum(self.offset[pieces] + self.slope[pieces] * losses, TINY)
        return floats(self.left(seen) / seen)


class NetPayments(NamedTuple):
    payments: Payments
    """Of all the lines together."""
    pieces: Integers
    """The piece of the gross payments from which each was cut."""
    covers: list[Cover]


class EventParts:
    """Of the lines of a catalogue that is a whole portfolio, each with all the copies held."""

    replaces_total = False
    """Whether a line's Z takes the place of the lines' total, and is not added to it."""

    def __init__(self, gross: Grouped, net: NetPayments) -> None:
        self._gross, self._net, self._lines = gross, net, range(len(gross.copies))
        self._found: dict[bool, tuple[Nodes, Any]] = {}

    def _paid(self, line: int) -> tuple[Floats, Floats]:
        """The slope and offset of a line's gross payment in each piece."""
        slope, offset = self._gross.of_all_copies(line)
        return slope[self._net.pieces], offset[self._net.pieces]

    @cached_property
    def is_affordable(self) -> bool:
        counts = accumulate(np.count_nonzero(np.any(self._paid(n), axis=0)) for n in self._lines)
        return all(count <= _MOST_PIECES for count in counts)

    def _part(self, line: int) -> tuple[Flags, Callable[[Integers, Floats], Floats]]:
        """The pieces in which a line pays, and x as a function of pieces and their losses."""
        slope, offset = self._paid(line)
        covers = [cover for cover in self._net.covers if line in cover.lines]

        def part(pieces: Integers, losses: Floats) -> Floats:
            gross = np.maximum(offset[pieces] + slope[pieces] * losses, 0.0)
            return reduce(mul, (cover.kept(pieces, losses) for cover in covers), gross)

        return (slope != 0) | (offset != 0), part

    def _quadrature(self, is_rival: bool) -> tuple[Nodes, Any]:
        """The points, and x at them as a sparse array [lines, points]."""
        from scipy.sparse import csr_array

        if is_rival not in self._found:
            payments, points = self._net.payments, _RIVAL_POINTS if is_rival else _POINTS
            nodes = Nodes.of(payments, points * ~payments.losses.is_certain, is_gauss=True)
            columns, cells = [], []
            for pays, part in map(self._part, self._lines):
                checkpoint()
                columns.append(own := np.flatnonzero(pays[nodes.pieces]))
                cells.append(part(nodes.pieces[own], nodes.losses[own]))
            starts = np.cumsum([0, *map(len, cells)])
            entries = np.concatenate(cells), np.concatenate(columns), starts
            self._found[is_rival] = nodes, csr_array(entries, (len(cells), len(nodes.rates)))
        return self._found[is_rival]

    def cumulants(self, is_rival: bool) -> Floats:
        """[lines, 3]: the mean, variance and third moment of each one's part in a year."""
        nodes, parts = self._quadrature(is_rival)
        return np.column_stack([parts.power(k) @ nodes.rates for k in (1, 2, 3)])

    def covariances(self, weights: Floats, is_rival: bool) -> Floats:
        """The sum of rate E[x x'] for each two lines, times weights [lines, ...]."""
        nodes, parts = self._quadrature(is_rival)
        return floats((parts.multiply(nodes.rates) @ parts.T) @ weights)

    @cached_property
    def biased(self) -> list[Distribution]:
        """Z, for each line."""
        return list(map(self._biased, self._lines))

    def _biased(self, line: int) -> Distribution:
        """Each piece's rate is multiplied by its mean x, and tilted within by x over that mean."""
        checkpoint()
        (nodes, parts), payments = self._quadrature(False), self._net.payments
        row, part = parts[[line]], self._part(line)[1]
        nodes = nodes.take(row.indices)
        paid, sized = nodes.paid(payments.slope, payments.offset), nodes.rates * row.data
        rates, *powers = (
            np.bincount(nodes.pieces, own, len(payments.low))
            for own in (nodes.rates, *(sized * paid**k for k in range(4)))
        )
        kept = np.flatnonzero(powers[0] > 0)
        own, means = payments.take(kept), powers[0][kept] / rates[kept]
        own = own._replace(losses=own.losses._replace(rates=own.losses.rates * means))
        weighting = Weighting(lambda k, t: part(kept[k], t) / means[k], floats(powers)[:, kept])
        return PaidEvents.of(own, weighting).claim
