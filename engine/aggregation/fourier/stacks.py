"""The conditional log transforms of many summands, as one array."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from engine.aggregation.fourier.contour import Contour
from engine.aggregation.fourier.summands import Compound, Conditional, Summand, safe_log
from engine.arrays import Complexes, Floats, Integers, floats, table_of
from engine.distributions.counts import Contagious, mixed_poisson_logs
from engine.workers import checkpoint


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
        found, others = [], []
        for row in rows:
            x = summands[row]
            if type(x) is Compound and type(x.count) is Contagious and x.count.contagion >= 0:
                found.append((row, x.expected_claims, x.count.contagion, *x.raw))
            else:
                others.append(row)
        table = table_of(found, 6)
        return cls(table[:, 0].astype(np.int64), others, table[:, 1], table[:, 2], table[:, 3:])


def stacked_moments(summands: Sequence[Summand], nodes: Floats) -> Floats:
    """Each summand's moments given each node of a factor, [summands, 3, nodes]."""
    plain = MixedPoissons.among(summands, range(len(summands)))
    moments = np.empty((len(summands), 3, len(nodes)))
    columns: Any = plain.expected_claims[:, None], plain.contagions[:, None], plain.raw.T[..., None]
    with np.errstate(invalid="ignore", over="ignore"):
        own = Contagious(*columns[:2]).compounded(columns[2], nodes)
    moments[plain.rows] = floats(own).swapaxes(0, 1)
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
