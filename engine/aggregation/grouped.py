"""Drawing the lines of a covariance group, given its factor."""

from collections.abc import Sequence

import numpy as np

from engine.aggregation.fourier.summands import Compound
from engine.aggregation.portfolio import Claims, Line
from engine.aggregation.structure import Marginals
from engine.arrays import Floats, floats
from engine.distributions.discrete import Discrete
from engine.distributions.factors import Factor
from engine.distributions.quantiles import quantiles

_SCORES = np.arange(-6.25, 6.3, 0.25)


def on_nodes_if_exact(factor: Factor, lines: Sequence[Line]) -> Factor:
    """The factor confined to the nodes of its tables, where that changes nothing.

    It is the trapezoid rule, which is exact to 1e-8 while the step that one node makes in the
    group's mean is less than the group's deviation given the factor.
    """
    if factor.is_discrete:
        return factor
    mean = variance = 0.0
    for line in lines:
        assert isinstance(line.loss, Claims)
        extent = Compound(line.loss.count, line.loss.payment).extent
        mean += line.copies * line.annual.share * extent.mean
        variance += line.copies * line.annual.share**2 * extent.variance
    nodes = factor.distribution.at_score(_SCORES)
    is_likely = np.abs(_SCORES[1:]) < 4
    if np.all(((np.diff(nodes) * mean) ** 2 <= nodes[1:] * variance)[is_likely]):
        return Factor(Discrete(nodes, np.exp(-(_SCORES**2) / 2)))
    return factor


class GroupedLoss:
    """A loss in a group: a quantile table at each of several values of the group's factor.

    Between two values a loss of many claims moves smoothly, so its quantiles are interpolated.
    One of few claims would have its atoms smeared, so it takes either table at random, with
    the odds that keep its mean. That adds a sixth of the squared step in its mean to its variance.
    """

    def __init__(self, line: Line, copies: int, factor: Factor, marginals: Marginals) -> None:
        own = factor.distribution
        self.nodes = own.atoms().values if factor.is_discrete else np.unique(own.at_score(_SCORES))
        losses = [marginals.all_copies(line, copies, node) for node in self.nodes.tolist()]
        self._tables = [quantiles(loss) for loss in losses]
        low, high = losses[len(losses) // 2 - 1].moments, losses[len(losses) // 2].moments
        is_slight = (high.mean - low.mean) ** 2 < 2e-3 * high.variance < np.inf
        self._blends = not (factor.is_discrete or is_slight)

    def draw(self, factor: Floats, z: Floats, generator: np.random.Generator) -> Floats:
        place = np.interp(factor, self.nodes, np.arange(len(self.nodes)))
        if not self._blends:
            return self._read((place + generator.random(len(z))).astype(np.int8), z)
        lower = place.astype(np.int8).clip(max=len(self.nodes) - 2)
        below = self._read(lower, z)
        return floats(below + (place - lower) * (self._read(lower + 1, z) - below))

    def _read(self, node: np.ndarray, z: Floats) -> Floats:
        order = np.argsort(node, kind="stable")
        losses = np.empty(len(z))
        pieces = np.split(order, np.searchsorted(node[order], np.arange(1, len(self.nodes))))
        for table, some in zip(self._tables, pieces, strict=True):
            losses[some] = table.at_score(z[some])
        return losses
