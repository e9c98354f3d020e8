"""A book and its variants on grids, for the figures that a short series could not settle."""

import math
from collections.abc import Sequence

import numpy as np

from engine.aggregation.book import MARGIN, Book, Measure, UnmixedBook
from engine.aggregation.fourier.blocks import OutOfReach
from engine.aggregation.fourier.inverted import Inverted
from engine.aggregation.fourier.ladder import LEAST_TERMS
from engine.aggregation.fourier.summands import Extent
from engine.aggregation.grid.dispersal import Kept
from engine.aggregation.grid.tails import Shape
from engine.aggregation.grid.total import (
    LEAST_SIZE,
    UNPERTURBED,
    Gridded,
    Perturbation,
    Size,
    Totals,
)
from engine.aggregation.tied_lumps import TiedLumpsBook
from engine.aggregation.together import Together
from engine.aggregation.transform import Series, TransformBook
from engine.aggregation.variants import Variants
from engine.arrays import Flags, Floats, floats
from engine.caching import cached_property
from engine.distributions.moments import Moments
from engine.workers import checkpoint

_MOST_LINES, _MOST_ROWS = 32, 256
"""Each takes an FFT of its own on every grid, which with more costs as much as a long series."""
_POINTS_A_TERM = LEAST_SIZE // LEAST_TERMS
_LEAP = 16
"""A quantile's grid may grow by this much at once. The lines' means then grow by its root at first,
since they converge as the square of the span and take several FFTs for each line."""
_LEAST = Size(LEAST_SIZE, LEAST_SIZE)
_PERTURBATIONS = Perturbation(is_coarse=True), Perturbation(sign=1.0), Perturbation(sign=-1.0)
"""A book's rivals: on half the points, and pushed up and down."""


def suits_a_grid(series: Series, needs_atoms: bool = False) -> bool:
    """A grid starts at zero, knows no mixing, and disperses every atom. It adds nothing to a total
    that is read from lattices already, or whose tied lumps are listed."""
    portfolio, events = series.portfolio, series.structure.events
    if needs_atoms or portfolio.mixing or len(portfolio.lines) > _MOST_LINES:
        return False
    if isinstance(events, Together) and len(events.lines) == len(portfolio.lines):
        return False
    floors = Extent(*series.structure.extents.T).floor
    return bool(floors.min() >= 0) and not TiedLumpsBook.suits(series)


class Grids:
    """What the books on every size of grid share. `short` is the book by a short series."""

    def __init__(self, short: TransformBook, kept: Kept | None = None) -> None:
        self.short = short
        self._kept = kept or Kept()
        self._last = LEAST_SIZE
        self.totals: dict[Variants, Totals] = {}
        self.leading = short.series.leading or Variants.only(short.held)

    def of(self, variants: Variants) -> Totals:
        if len(variants) > _MOST_ROWS:
            raise OutOfReach("There are too many variants of the book for a grid.")
        if variants not in self.totals:
            self.totals[variants] = Totals(self.short, variants, self._kept)
        return self.totals[variants]

    def book(self, terms: int) -> "GridBook":
        """With as many points as cost about what these terms of a series do."""
        size, whole = _POINTS_A_TERM * terms, self.of(self.leading)
        is_leap = size >= _LEAP * self._last and whole.has_quantile and whole.tails.has_weighted
        self._last = size
        return GridBook(self, Size(size, size // math.isqrt(_LEAP) if is_leap else size))

    @cached_property
    def within(self) -> list["Grids"]:
        """Itself and a rival whose lines' own distributions are read worse, if any is rough."""
        rivals = self.short.doubted(False)[1:]
        return [each for rival in rivals for each in (self, Grids(rival, self._kept))]


class GridBook(UnmixedBook):
    """The book on grids of one `size`, or with a `perturbation` one of its rivals."""

    rounding = 1e-8  # by trial

    def __init__(self, grids: Grids, size: Size, perturbation: Perturbation = UNPERTURBED) -> None:
        self._grids, self._size, self._perturbation = grids, size, perturbation
        self.portfolio, self.held = grids.short.portfolio, grids.short.held

    @cached_property
    def unmixed_total(self) -> Gridded:
        return self._grids.of(self._grids.leading).of_row(0, self._size, self._perturbation)

    def _measured(self, variants: Variants, measure: Measure, perturbation: Perturbation) -> Floats:
        """A variant that the short series' book has as an exact distribution needs no grid."""
        totals, values = self._grids.of(variants), []
        for row, short in enumerate(self._grids.short.unmixed_totals(variants)):
            checkpoint()
            is_exact = not isinstance(short, Inverted)
            total = short if is_exact else totals.of_row(row, self._size, perturbation)
            values.append(measure(total))
        return floats(values).T

    def measure(self, variants: Variants, measure: Measure) -> Floats:
        """Dispersal's errors need not cancel between variants, so a rival makes them add up.

        It moves the book against its variants, or among coalitions charges each line its own.
        """
        values = self._measured(variants, measure, UNPERTURBED)
        if self._perturbation == UNPERTURBED:
            return values
        change = np.abs(self._measured(variants, measure, self._perturbation) - values)
        if (steps := variants.steps).max() > 1:
            return floats(values + _charged(change, variants.changes != 0))
        return floats(values + np.where(steps, -change, change))

    def measure_several(self, variants: Variants, measures: Measure) -> Floats:
        return self.measure(variants, measures)

    def unmixed_weighted_means(self, edges: Floats, jumps: Floats) -> Floats:
        """A claim far smaller than a span lands on 0 or a whole span. Weighted by its true loss it
        moves the total too seldom, and by its point too far, so a rival takes the second."""
        tails, perturbation = self._grids.of(self._grids.leading).tails, self._perturbation

        def of_lines(shape: Shape, x: Floats) -> Floats:
            shape = shape.coarser if perturbation.is_coarse else shape
            weighted = tails.weighted(shape, perturbation.sign > 0)
            return floats([tail.at(x) for tail in weighted]).T

        return floats(jumps @ self.unmixed_total.read(of_lines, edges, len(self.held)))

    def band(self, ruin: float) -> float:
        raise OutOfReach("A grid cannot tell the lines' losses at a single amount.")

    @cached_property
    def unmixed_copy_moments(self) -> Moments:
        return self._grids.short.unmixed_copy_moments

    def unmixed_covariances(self, weights: Floats) -> Floats:
        return self._grids.short.unmixed_covariances(weights)

    @property
    def most_terms(self) -> int:
        return min(totals.most for totals in self._grids.totals.values()) // _POINTS_A_TERM

    @property
    def is_first_order(self) -> bool:
        return True

    def rivals(self) -> Sequence[Book]:
        """The least grid shows the error of a line's own distribution, unless that has steps."""
        perturbed = [GridBook(self._grids, self._size, each) for each in _PERTURBATIONS]
        size = self._size if self._grids.short.series.marginals.has_steps else _LEAST
        return [*perturbed, *(GridBook(grids, size) for grids in self._grids.within)]

    def error(self, value: Floats, rivals: Floats) -> Floats:
        """The grid's, plus that of the lines' own distributions, whose rivals come in pairs."""
        perturbed, within = np.split(rivals, [len(_PERTURBATIONS)])
        inner = np.abs(within[::2] - within[1::2]).sum(axis=0)
        return floats(super().error(value, perturbed) + MARGIN * inner)


def _charged(errors: Floats, members: Flags) -> Floats:
    """Amounts for the coalitions that add up over their `members`, [coalitions, lines].

    A Shapley value is a mean over the coalitions with the line less one over those without, in
    which every size counts alike. Dispersal errs upwards, so a line is charged the greater of those
    two means of the errors. That charge is also its Shapley value among these amounts.
    """
    sizes = members.sum(axis=1)
    shared, others = errors / np.bincount(sizes)[sizes], members.shape[1] - sizes
    inside, outside = (shared / sizes) @ members, (shared / others.clip(min=1)) @ ~members
    return floats(np.maximum(inside, outside) @ members.T)
