"""The log transforms of many summands as one array, [summands, nodes, frequencies].

A negative binomial sum with mean count n and contagion c has, given the factor a,

    ln E[exp(-s X) | a] = -ln(1 - c n a (E[exp(-s Z)] - 1)) / c,

and a Poisson sum is its limit at c = 0 (section 4 of Meyers' discussion of Wang). Such lines make
up any large book, and are worked as columns. The others are asked one by one.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from engine.aggregation.fourier.contour import Contour
from engine.aggregation.fourier.summands import (
    Compound,
    Conditional,
    Extent,
    Summand,
    compound_extent,
    has_bulk,
    over_factor,
    safe_log,
)
from engine.arrays import Complexes, Floats, Integers, floats, table_of
from engine.distributions.counts import Contagious, mixed_poisson_logs
from engine.distributions.moments import Moments
from engine.workers import checkpoint

MANY_LINES = 64
"""More than this are worth the fixed cost of working them as columns."""


class MixedPoissons(NamedTuple):
    """The Poisson and negative binomial sums among some summands, which make up any large book."""

    rows: Integers
    others: list[int]
    expected_claims: Floats
    contagions: Floats
    raw: Floats
    """The three moments of each one's payment about 0."""

    @classmethod
    def among(cls, summands: Sequence[Summand], rows: Iterable[int]) -> "MixedPoissons":
        """Sort these rows of the summands into such sums and `others`."""
        found, others = list[float](), []
        for row in rows:
            x = summands[row]
            if type(x) is Compound and type(x.count) is Contagious and x.count.contagion >= 0:
                found += (row, x.expected_claims, x.count.contagion, *x.raw)
            else:
                others.append(row)
        table = np.fromiter(found, float, len(found)).reshape(-1, 6)
        return cls(table[:, 0].astype(np.int64), others, table[:, 1], table[:, 2], table[:, 3:])

    def of(self, rows: Integers) -> "MixedPoissons":
        """Those at some rows, which are numbered afresh in that order."""
        is_plain = np.isin(rows, self.rows, kind="table")
        own, others = self.rows.searchsorted(rows[is_plain]), np.flatnonzero(~is_plain).tolist()
        columns = self.expected_claims[own], self.contagions[own], self.raw[own]
        return MixedPoissons(np.flatnonzero(is_plain), others, *columns)

    @property
    def columns(self) -> tuple[Contagious, Any]:
        """A count and a payment's moments whose numbers are columns, for the formulas of one."""
        parameters: Any = self.expected_claims[:, None], self.contagions[:, None]
        return Contagious(*parameters), self.raw.T[..., None]


def moments_and_extents(
    summands: Sequence[Summand], plain: MixedPoissons | None = None
) -> tuple[Floats, Floats]:
    """Of each summand, as [summands, 3] and [summands, 5]."""
    plain = plain or MixedPoissons.among(summands, range(len(summands)))
    found = np.empty((len(summands), len(Moments._fields) + len(Extent._fields)))
    compounds: Sequence[Any] = summands
    factors = [compounds[row].factor for row in plain.rows.tolist()]
    known = {x: x.distribution.moments[1:] if x else (0.0, 0.0) for x in set(factors)}
    (counts, raw), spreads = (
        plain.columns,
        table_of(map(known.__getitem__, factors), 2).T[..., None],
    )
    with np.errstate(invalid="ignore", over="ignore"):
        moments = over_factor(counts.compounded(raw, 1.0), counts, raw, *spreads)
        found[plain.rows] = np.hstack(
            np.broadcast_arrays(*moments, *compound_extent(counts, raw, 1.0))
        )
        is_odd = ~(has_bulk(*plain.raw.T[:2]) & np.isfinite(found[plain.rows]).all(axis=1))
    for row in [*plain.others, *plain.rows[is_odd].tolist()]:
        found[row] = *summands[row].moments, *summands[row].extent
    return found[:, :3], found[:, 3:]


def stacked_moments(
    summands: Sequence[Summand], nodes: Floats, plain: MixedPoissons | None = None
) -> Floats:
    """Each summand's moments given each node of a factor, [summands, 3, nodes]."""
    plain = plain or MixedPoissons.among(summands, range(len(summands)))
    moments, (counts, raw) = np.empty((len(summands), 3, len(nodes))), plain.columns
    with np.errstate(invalid="ignore", over="ignore"):
        moments[plain.rows] = floats(counts.compounded(raw, nodes)).swapaxes(0, 1)
    for row in plain.others:
        moments[row] = summands[row].given(nodes)
    return moments


def stacked(
    summands: Sequence[Summand], held: Integers, contour: Contour, biased: bool = False
) -> Conditional:
    """A function giving [summands, nodes, frequencies], with zeros for those not held.

    `MixedPoissons` are worked all at once. Their P'(1 + u) is the mean times P^(1 + contagion).
    """
    plain, others = MixedPoissons.among(summands, held.tolist()), {}
    for line in plain.others:
        checkpoint()
        others[line] = summands[line].conditional(contour, biased)
    payments = [summands[line].loss for line in plain.rows.tolist()]
    counts, contagions = plain.expected_claims[:, None], plain.contagions[:, None, None]
    claims = contour.claims_less_one(payments)
    claims *= counts
    weighted = None
    if biased and payments:
        weighted = safe_log(counts * contour.claims_size_biased(payments))

    def given(nodes: Floats, band: slice) -> Complexes:
        """The columns' formula, with the others' own transforms set in their places."""
        checkpoint()
        together = mixed_poisson_logs(claims[:, None, band], contagions, nodes[:, None])
        if weighted is not None:
            together *= 1 + contagions
            together += weighted[:, None, band] + safe_log(nodes[:, None])
        if len(payments) == len(summands):
            return together
        stack = np.zeros((len(summands), *together.shape[1:]), complex)
        stack[plain.rows] = together
        for line, conditional in others.items():
            stack[line] = conditional(nodes, band)
        return stack

    return given
