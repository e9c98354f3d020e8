"""A book net of covers on its whole year: each variant's net total is a function of its gross."""

from collections.abc import Sequence

import numpy as np

from engine.aggregation.book import Book, Measure
from engine.aggregation.fourier.blocks import OutOfReach
from engine.aggregation.variants import Variants
from engine.arrays import Floats, floats
from engine.caching import cached_property
from engine.capital.cells import Cells, weighted_by_cell
from engine.distributions.base import Distribution
from engine.distributions.discrete import nudged
from engine.distributions.mapped import Polyline
from engine.distributions.moments import Moments
from engine.reinsurance.net.total import net_total


class WholeCovered(Book):
    """A line's net part is X f(S) / S. `priced` are the lines whose premium moves f."""

    is_additive = False

    def __init__(self, gross: Book, function: Polyline, priced: Sequence[int] = ()) -> None:
        self.gross, self.function, self._priced = gross, function, list(priced)
        self.portfolio, self.held = gross.portfolio, gross.held
        self.neighbourhood, self.rounding = gross.neighbourhood, gross.rounding

    @cached_property
    def total(self) -> Distribution:
        return net_total(self.gross.total, self.function)

    def measure(self, variants: Variants, measure: Measure) -> Floats:
        if np.isin(
            self._priced, [*variants.changed, *np.flatnonzero(variants.base != self.held)]
        ).any():
            raise OutOfReach("A loss corridor moves with the premium of the lines that are held.")
        return self.gross.measure(variants, lambda total: measure(net_total(total, self.function)))

    def _kept(self, totals: Floats) -> Floats:
        """f(S) / S."""
        totals = np.where(totals == 0, np.finfo(float).tiny, totals)
        return floats(self.function(totals) / totals)

    def weighted_means(self, edges: Floats, jumps: Floats) -> Floats:
        """The gross means under the weight w(f(S)) f(S) / S. With f(S) / S taken at each cell's
        mean, the lines add up to the net total exactly."""
        sources = self.function.last_within(np.where(np.isfinite(edges), edges, 0.0))
        sources = np.where(np.isfinite(edges), nudged(sources), edges)
        order = np.argsort(sources, kind="stable")
        heights = np.append(0.0, np.cumsum(jumps[order]))

        def weight(cells: Cells) -> Floats:
            ends = np.append(cells.edges, np.finfo(float).max)
            return floats(heights[sources[order].searchsorted(ends)] * self._kept(cells.means))

        return weighted_by_cell(self.gross, weight, *self._cuts(sources))

    def _cuts(self, amounts: Floats) -> Floats:
        if not np.isfinite(self.gross.total.moments.mean):
            raise OutOfReach("With an infinite gross mean, the lines' net parts need simulation.")
        knots, cuts = self.gross.edges(), np.append(amounts, self.function.kinks)
        return floats(cuts[(cuts >= knots[0]) & (cuts <= knots[-1])])

    @cached_property
    def copy_moments(self) -> Moments:
        means = self.weighted_means(floats([-np.inf]), np.ones(1)) / self.portfolio.copies
        return Moments(means, np.nan * means, np.nan * means)

    def covariances(self, weights: Floats) -> Floats:
        """With the total only. Far out f has a slope s, so s^2 Cov(X, S) is taken exactly and the
        cells are left with a bounded weight."""
        function, gross, slope = self.function, self.gross, self.function.slopes[-1]
        if weights.ndim > 1 or np.ptp(weights):
            raise OutOfReach("Covariances between the lines' net parts need simulation.")
        net_mean, mean = self.total.moments.mean, gross.total.moments.mean

        def weight(cells: Cells) -> Floats:
            own = self._kept(cells.means) * (function(cells.means) - net_mean)
            return floats(own - slope**2 * (cells.means - mean))

        rest = weighted_by_cell(gross, weight, *self._cuts(np.empty(0)))
        exact = slope**2 * gross.covariances(np.ones(len(weights))) if slope else 0.0
        return floats(weights[0] * (rest + exact))

    def rivals(self) -> Sequence[Book]:
        return [WholeCovered(each, self.function, self._priced) for each in self.gross.rivals()]
