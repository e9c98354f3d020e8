"""The conditional log transforms of many summands, as one array."""

from collections.abc import Sequence

import numpy as np

from engine.aggregation.fourier.contour import Contour
from engine.aggregation.fourier.summands import Compound, Conditional, Summand
from engine.arrays import Complexes, Floats, Integers, floats
from engine.distributions.counts import Contagious, mixed_poisson_logs
from engine.workers import checkpoint


def stacked(
    summands: Sequence[Summand], held: Integers, contour: Contour, biased: bool = False
) -> Conditional:
    """A function giving [summands, nodes, frequencies], with zeros for those not held.

    Poisson and negative binomial lines, which make up any large book, are worked all at once.
    """
    plain: list[tuple[int, Compound, float]] = []
    others: list[tuple[int, Conditional]] = []
    for line in held.tolist():
        summand = summands[line]
        count = summand.count if type(summand) is Compound else None
        if isinstance(count, Contagious) and count.contagion >= 0 and not biased:
            assert isinstance(summand, Compound)
            plain.append((line, summand, count.contagion))
        else:
            checkpoint()
            others.append((line, summand.conditional(contour, biased)))
    lines = [line for line, _, _ in plain]
    contagions = floats([contagion for _, _, contagion in plain])[:, None, None]
    claims = contour.claims_less_one([summand.loss for _, summand, _ in plain])
    claims *= floats([summand.expected_claims for _, summand, _ in plain])[:, None]

    def given(nodes: Floats, band: slice) -> Complexes:
        checkpoint()
        together = mixed_poisson_logs(claims[:, None, band], contagions, nodes[:, None])
        if len(lines) == len(summands):
            return together
        stack = np.zeros((len(summands), *together.shape[1:]), complex)
        stack[lines] = together
        for line, conditional in others:
            stack[line] = conditional(nodes, band)
        return stack

    return given
