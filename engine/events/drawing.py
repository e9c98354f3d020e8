"""Years of a catalogue's events, simulated occurrence by occurrence.

With the events laid end to end by rate, the largest first, a year is a Poisson process of rate 1
along that line. Its first point, the year's largest event, is an exponential variable: that takes
one Sobol coordinate and its loss another, so the years that decide capital are evenly spread and
open to importance sampling. The points beyond the first are drawn at random.
"""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Integers, floats
from engine.caching import cached_property
from engine.distributions.discrete import Discrete
from engine.errors import ModelError
from engine.events.catalogue import Catalogue, Grouped
from engine.events.years import YearEvents

_MOST_LOSSES = 2000
"""Of lines in an average year. A scramble of 8,192 years then takes some hundreds of megabytes."""


class EventSampler:
    """Draws the events of the copies `held`, and of any candidates beside them."""

    dimension = 2

    def __init__(self, catalogue: Catalogue, copies: Floats, held: Floats) -> None:
        from scipy.sparse import csr_array

        if (losses := catalogue.rates @ catalogue.listings) > _MOST_LOSSES:
            raise ModelError(
                f"Simulating these events takes {losses:,.0f} losses a year, and the most is "
                f"{_MOST_LOSSES:,}. Merge the lines that share events, or leave out the smallest "
                "events; without annual terms, treaties or a copula the method 'auto' is exact.",
                *("portfolio", "lines"),
            )
        self.catalogue, self.book, whole = (
            catalogue,
            catalogue.grouped(held),
            catalogue.grouped(copies),
        )
        self.held = held
        order = np.argsort(-whole.means * (1 + 3 * whole.losses.cvs.clip(max=1)), kind="stable")
        self._events = whole.events[order]
        self._ends = np.cumsum(catalogue.rates[self._events])
        sizes = np.append(np.minimum.accumulate(whole.means[order]), 0.0)
        self.largest = Discrete(sizes, -np.diff(np.exp(-self._ends), prepend=1.0, append=0.0))
        """Roughly the loss that the first coordinate drives."""
        accounts = catalogue.accounts
        rows = np.concatenate([account.events for account in accounts.values()])
        lines = np.repeat(catalogue.lines, [len(account.events) for account in accounts.values()])
        means = np.concatenate([account.table.means for account in accounts.values()])
        self.means = csr_array((means, (rows, lines)), (len(catalogue.rates), len(copies)))
        self.bounds = np.zeros((2, len(copies)))
        """Each line's deductible and limit."""
        self.bounds[:, catalogue.lines] = np.transpose(
            [(each.terms.deductible or 0.0, each.terms.limit) for each in accounts.values()]
        )

    def draw(self, uniforms: Floats, generator: np.random.Generator) -> "DrawnEvents":
        """From points [2, scenarios]; the higher either is, the worse the year."""
        first, rate = -np.log(uniforms[0]), float(self._ends[-1])
        struck = np.flatnonzero(first < rate)
        later = np.repeat(struck, generator.poisson(rate - first[struck]))
        points = np.append(first[struck], generator.uniform(first[later], rate))
        events = self._events[self._ends[:-1].searchsorted(points, "right")]
        chances = 1 - np.append(uniforms[1, struck], generator.random(len(later)))
        return DrawnEvents(self, len(first), np.append(struck, later), events, chances)


@dataclass(frozen=True, eq=False)
class DrawnEvents:
    """Occurrences. Their losses depend on which lines are held, since an event is grouped."""

    sampler: EventSampler
    periods: int
    years: Integers
    events: Integers
    chances: Floats
    """The probability with which each occurrence's loss is passed, in any company."""

    def under(self, copies: Floats) -> YearEvents:
        """The losses of the lines of which these copies are held; any other's are 0."""
        sampler, sizes = self.sampler, self._book_sizes
        if not np.array_equal(copies, sampler.held):
            sizes = self._resized(sizes, sampler.book.changed(copies)[1])
        losses = sampler.means[self.events].T.tocsr()
        bounds = np.where(copies > 0, sampler.bounds, 0.0)
        deductibles, limits = np.repeat(bounds, np.diff(losses.indptr), axis=1)
        losses.data = np.clip(losses.data * sizes[losses.indices] - deductibles, 0.0, limits)
        return YearEvents(self.periods, self.years, losses)

    @cached_property
    def _book_sizes(self) -> Floats:
        return self._resized(np.ones(len(self.events)), self.sampler.book)

    def _resized(self, sizes: Floats, grouped: Grouped) -> Floats:
        """Each occurrence's loss over its mean, worked out anew for the events of `grouped`."""
        if self.sampler.catalogue.is_certain:
            return sizes
        is_known, places = grouped.find(self.events)
        losses, chances, means = grouped.losses.take(places), self.chances[is_known], grouped.means
        is_lost = chances * self.sampler.catalogue.rates[self.events[is_known]] <= losses.rates
        sizes = sizes.copy()
        sizes[is_known] = is_lost * losses.isf(chances) / np.where(means > 0, means, 1.0)[places]
        return floats(sizes)
