"""Uncertain years in which some of several lines have annual terms.

With X_c the year's sum of such a line, g_c its terms and P the sum of the other lines,

    S = P + sum over c of g_c(X_c).

All of an occurrence's parts are straight lines in its one loss. In most years so is g_c: either X_c
cannot cross a kink of it, or the line has one occurrence, which is then cut at the kinks. Such a
year is a plain sum. In any other the terms *bind*. The occurrences that strike a binding line are
then convolved on a lattice with an axis for each such line and one for P. S is read off every cell,
and counts as one loss of its year. The method is our own.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.fft import irfftn, rfftn

from engine.arrays import Flags, Floats, Integers, floats
from engine.caching import cached_property
from engine.distributions.layer import Terms
from engine.events.grouping import Grouped
from engine.events.lattice import MOST_SPREAD, split
from engine.events.payments import Payments, bend, through
from engine.events.uncertain_years import Scale, Straight, Years
from engine.events.year_sums import Points, laid
from engine.workers import checkpoint

_MOST_AXES = 2
"""A third would leave each 128 cells at most, whose error is wider than a simulation's."""
_SPARE = 1 / 8
"""Of an axis, for the spread that splitting adds."""
_FINER_TOTAL = 2
"""Times an axis's cells, for the total that is read off: its range is that of two axes."""
_ROUNDING = 1e-16
"""What an FFT leaves in an empty cell."""
_A_CELL, _MOST_SECONDS = 1.5e-7, 30.0
"""For one cell of one occurrence, over all the runs; and for a total."""
_DEVIATIONS = 8
"""A sum's range is about so many deviations above its mean, if it has many losses."""


class _Capped(NamedTuple):
    """A line with annual terms."""

    terms: Terms
    paid: Straight
    """Before them."""
    binds: Flags
    """In each year."""
    ends: Mapping[int, Floats]
    """The least (-1) and the most (1) that it can pay in each year, before them."""
    row: int
    """Its place among the lines."""
    is_counted: bool


class CappedYears(Years):
    """Its `payments` leave out terms that bind, so they bound such a year and give no moments."""

    def __init__(
        self,
        grouped: Grouped,
        terms: Mapping[int, Terms],
        years: Integers,
        periods: int,
        only: int | None = None,
    ) -> None:
        """`terms` give each line's loss from one copy's. With `only`, no other line is counted."""
        events, whole = grouped.piece_events, grouped.payments
        alone = {
            n: Years(whole.paying(grouped.in_every_piece(n, 1.0)), events, years[events], periods)
            for n in terms
        }
        kinds = {n: _kinds(own, terms[n]) for n, own in alone.items()}
        singles = {
            n: whole.paying(_where(kinds[n][0][own.year[own.occurrence]], own.payments))
            for n, own in alone.items()
        }
        pieces, bent = through(singles, {n: bend(own) for n, own in terms.items()})
        folded, self._capped = dict[int, Floats](), list[_Capped]()
        for n, own in alone.items():
            is_single, binds = kinds[n]
            straight = _straightened(own, terms[n], ~(is_single | binds))
            folded[n] = straight[:, pieces] + [bent[n].slope, bent[n].offset]
            slope, offset = own.payments.slope[pieces], own.payments.offset[pieces]
            ends = {side: own.extremes(side)[own.labels] for side in (-1, 1)}
            row, is_counted = grouped.held.index(n), only in (None, n)
            self._capped.append(_Capped(terms[n], (slope, offset), binds, ends, row, is_counted))

        def by_line() -> list[Straight]:
            each = (
                folded[n] if n in terms else floats(grouped.of_all_copies(n))[:, pieces]
                for n in grouped.held
            )
            # Where what is counted is flat, a line that is not counted pays its mean.
            rates, sums = cut.partial_rates(1)
            means, is_atom = sums / np.where(rates > 0, rates, 1.0), self.is_atom
            return [(slope * ~is_atom, offset + slope * means * is_atom) for slope, offset in each]

        cut, events = bent[next(iter(terms))], events[pieces]
        plain = floats([whole.slope, whole.offset])[:, pieces] + sum(folded.values())
        self._plain = cut.paying(plain if only is None else folded[only])
        year = np.unique(years[events], return_inverse=True)[1]
        bound = floats([self._plain.slope, self._plain.offset]) + sum(
            floats(own.paid) * own.binds[year] * own.terms.share * own.is_counted
            for own in self._capped
        )
        super().__init__(cut.paying(bound), events, years[events], periods, by_line)
        for line in self._capped:
            self.is_atom &= cut.losses.is_certain | ~line.binds[year] | (line.paid[0] == 0)

    @cached_property
    def _binds(self) -> Flags:
        """[years, lines with terms]."""
        return np.column_stack([own.binds for own in self._capped])

    @cached_property
    def _linear(self) -> Years:
        """Without the lines whose terms bind."""
        labels = self.labels[self.year[self.occurrence]]
        return Years(self._plain, self.occurrence, labels, self.periods)

    @cached_property
    def is_joint(self) -> Flags:
        """Whether each occurrence strikes a line whose terms bind."""
        is_paid = (self.by_occurrence(np.any(own.paid, axis=0)) > 0 for own in self._capped)
        return np.asarray((np.column_stack(list(is_paid)) & self._binds[self.year]).any(axis=1))

    @cached_property
    def _axes(self) -> Integers:
        """Of each year's lattice."""
        has_others = self.by_year(self.is_joint * self._linear.variances) > 0
        return np.asarray(self._binds.sum(axis=1) + has_others)

    def extremes(self, side: int) -> Floats:
        found = self._linear.extremes(side)
        for own in self._capped:
            paid = own.terms.paid(own.ends[side]) if own.terms.share else 0.0
            found[self.labels] += np.where(own.binds & own.is_counted, paid, 0.0)
        return found

    def _joint_seconds(self, scale: Scale, fineness: float) -> float:
        sizes = (fineness * scale.joint_cells) ** self._axes
        return float(_A_CELL * sizes @ self.by_year(self.is_joint))

    def seconds(self, scale: Scale, fineness: float) -> float:
        return super().seconds(scale, fineness) + self._joint_seconds(scale, fineness)

    def obstacle(self, scale: Scale) -> str | None:
        """Splitting a loss that falls anywhere in a step h adds h^2 / 6 to the variance."""
        if self._axes.max(initial=0) > _MOST_AXES:
            return "annual terms may bind on three in one year, or on two beside others"
        if self._joint_seconds(scale, 1.0) > _MOST_SECONDS:
            return "annual terms may bind on too many uncertain occurrences"
        means, variances = (self.by_year(self.is_joint * x) for x in (self.means, self.variances))
        steps = (means + _DEVIATIONS * np.sqrt(variances)) / scale.joint_cells
        spread = self.by_year(self.is_joint) @ steps**2 / 6
        if spread > MOST_SPREAD * self.cumulants[1].sum():
            return "annual terms may bind in a year of too many uncertain occurrences"
        return None

    def joined(
        self,
        points: Points,
        occurrences: Integers,
        paid: Callable[[Straight], Floats],
        scale: Scale,
        fineness: float,
    ) -> Points:
        """Each such year is convolved on a lattice of its own, as long as its sums can reach."""
        if not (is_joint := self.is_joint[occurrences]).any():
            return points
        joint, years = points.among(is_joint), np.unique(self.year[occurrences[is_joint]])
        is_kept, of_points = is_joint[points.owners], self.year[occurrences][points.owners]
        amounts = [paid((self._plain.slope, self._plain.offset))]
        amounts += [
            np.minimum(paid(own.paid), own.terms.bounds[1]) * own.binds[of_points]
            for own in self._capped
        ]
        axes = [joint._replace(amounts=own[is_kept]).from_least() for own in amounts]
        starts = floats([least for _, least in axes])
        highs = floats([own.ranges()[1] for own, _ in axes])
        places = floats([own.amounts for own, _ in axes])
        order = np.argsort(joint.owners, kind="stable")
        of_losses = np.split(order, joint.owners[order].searchsorted(np.arange(1, len(joint.sums))))
        of_years = np.split(np.arange(len(joint.sums)), joint.starts[1:])
        cells, found = int(fineness * scale.joint_cells), []
        for place, (year, losses) in enumerate(zip(years, of_years, strict=True)):
            is_live = highs[:, place] > 0
            shape = np.where(is_live, cells, 1)
            steps = np.where(is_live, highs[:, place] / (cells * (1 - _SPARE)), 1.0)
            each = [of_losses[loss] for loss in losses]
            parts = [(places[:, own] / steps[:, None], joint.weights[0][:, own]) for own in each]
            weights = _convolved(parts, shape[is_live].tolist() or [1], is_live)
            found.append(self._read(year, weights, starts[:, place], steps, shape))
        owners = np.arange(len(found)).repeat([len(own[0]) for own in found])
        totals, widths, rows = (np.concatenate(own, axis=-1) for own in zip(*found, strict=True))
        weights = np.pad(rows[None], ((0, len(points.weights) - 1), (0, 0), (0, 0)))
        return points.replaced(is_joint, Points(owners, totals, widths, weights, np.unique(owners)))

    def _read(
        self, year: int, weights: Floats, starts: Floats, steps: Floats, shape: Integers
    ) -> tuple[Floats, Floats, Floats]:
        """The amounts, widths and weights of a year's points, from its lattice.

        A cell stands for a stretch as wide as its widest step, so that the cells leave no gaps, and
        these are laid on one lattice of the total. A cell with no width is an atom, and stays one.
        """
        indices = np.ix_(*map(np.arange, shape))
        sums = [start + step * i for start, step, i in zip(starts, steps, indices, strict=True)]
        weights = weights.reshape(-1, *shape)
        totals, widths = sums[0], steps[0] * (indices[0] > 0)
        for axis, own in enumerate(self._capped, 1):
            paid = own.terms.paid(sums[axis]) * own.binds[year]
            if len(weights) > 1:
                weights[1 + own.row] += weights[0] * paid
            low, high = own.terms.bounds
            is_spread = (indices[axis] > 0) & (sums[axis] > low) & (sums[axis] < high)
            totals = totals + paid * own.is_counted
            widths = np.maximum(widths, own.terms.share * steps[axis] * is_spread * own.is_counted)
        totals, widths, rows = totals.ravel(), widths.ravel(), weights.reshape(len(weights), -1)
        is_met, cells = rows[0] > _ROUNDING, _FINER_TOTAL * int(shape.max())
        atoms, spread = (np.flatnonzero(is_met & own) for own in (widths == 0, widths > 0))
        amounts, atom = np.unique(totals[atoms], return_inverse=True)
        masses = floats([np.bincount(atom, row[atoms]) for row in rows])
        if not len(spread):
            return amounts, 0 * amounts, masses
        step = ((totals + widths)[spread].max() - totals[0]) / (cells - 1)
        places = (totals[spread] - totals[0]) / step
        where = places, np.minimum(widths[spread] / step, 2 * places), 0 * spread, (1, cells)
        return (
            np.append(amounts, totals[0] + step * np.arange(cells)),
            np.append(0 * amounts, step * (np.arange(cells) > 0)),
            np.hstack([masses, [laid(row[spread], *where)[0] for row in rows]]),
        )


def _convolved(losses: list[tuple[Floats, Floats]], shape: list[int], is_live: Flags) -> Floats:
    """[rows, cells of the live axes], from each loss's places and rows of weights. A line's row
    follows the rule for the derivative of a product."""
    product = np.zeros(0, complex)
    for places, rows in losses:
        checkpoint()
        live = list(places[is_live]) or [places[0]]
        own = np.array([rfftn(split(live, row, shape)[0]) for row in rows])
        if len(product):
            own[1:] = own[1:] * product[0] + product[1:] * own[0]
            own[0] *= product[0]
        product = own
    return floats([irfftn(row, shape) for row in product])


def _where(is_kept: Flags, payments: Payments) -> Floats:
    return np.where(is_kept, [payments.slope, payments.offset], 0.0)


def _kinds(line: Years, terms: Terms) -> tuple[Flags, Flags]:
    """The years in which a line may cross a kink of its terms: with one occurrence, and more."""
    least, kinks = line.by_year(line.ends(-1)), floats(terms.bounds)[:, None]
    crosses = ((least < kinks) & (kinks < line.worst)).any(axis=0)
    is_single = line.by_year(line.by_occurrence(line.tops) > 0) == 1
    return crosses & is_single, crosses & ~is_single


def _straightened(line: Years, terms: Terms, is_straight: Flags) -> Floats:
    """What a line pays after its terms, in years that cross no kink. The payment on its least sum
    is shared by the occurrences as that sum is, so that none is negative."""
    ends, paid, year = line.ends(-1), bend(terms), line.year[line.occurrence]
    least = line.by_year(ends)
    slopes = paid.slopes[paid.kinks.searchsorted((least + line.worst) / 2)]
    shares = terms.paid(least) / np.where(least > 0, least, 1.0) - slopes
    offsets = slopes[year] * line.payments.offset + shares[year] * ends[line.occurrence]
    return np.where(is_straight[year], [slopes[year] * line.payments.slope, offsets], 0.0)
