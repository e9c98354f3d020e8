"""Equally likely years whose occurrences have uncertain losses, independent of one another.

A year's total is the convolution of its occurrences' payments, and the table's is the mean of those
over the years. So whatever is known of the total adds up over years, and a variant that touches a
few is the book's, less those years as they were, plus the same as they become.

    E[exp(-s S)] = (1 / N) sum over years of the product over their occurrences of E[exp(-s Y)]
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Flags, Floats, Integers, floats, runs
from engine.caching import cached_property
from engine.distributions.moments import Moments
from engine.events.lattice import RATIO, Listed, Tails, Total, spans_between
from engine.events.nodes import Nodes, finer
from engine.events.payments import Payments
from engine.events.year_sums import Points, merged, resampled, tails_of

_CELLS, _FEWEST_CELLS, _MOST_CELLS = 2**21, 2**6, 2**10
"""Of all the occurrences together, and of each."""
_USUAL_CELLS, _LONG_CELLS = 2**8, 2**23
"""Each gets at least the first, until all together would pass the second."""
_POINTS, _FEWEST_POINTS, _MOST_POINTS = 2**18, 2**6, 2**11
"""The same for the points of uncertain losses."""
_JOINT_CELLS, _FEWEST_JOINT, _MOST_JOINT = 2**26, 2**7, 2**9
"""For lattices of two axes: the cells of all the occurrences together, and those of each axis."""
_CELLS_A_DEVIATION = 16
"""What a year of many losses needs, on a span of four times its mean. By trial."""
_MINOR = 1 / 16
"""A loss is minor with less than this share of its year's variance. By trial."""
_CELLS_A_MINOR, _FEWEST_MINOR = 64, 4
"""A year's minor losses are merged if there is one for so many of the book's cells, and so many at
least. For speed: a short table can afford to leave more as they are."""
_FINER_MERGING, _FEW_MINOR = 4, 64
"""Their lattice has this many times the book's cells, and grows as the root of their number over
the second figure, as the range of their sum does."""
_MOST_OUTCOMES = 64
"""A year with more ways to be certain is left to the lattices."""
_CELLS_AT_ONCE = 2**17
"""Of a batch of occurrences, whose transforms then take 2 MB a row."""
_ROUNDING = 1e-13
"""Pieces whose probabilities come this near 1 are the whole of their occurrence."""
_A_CELL, _A_MERGED_CELL = 1e-6, 7e-8
"""Seconds for one cell of one occurrence, measured over all the spans and runs."""

Straight = tuple[Floats, Floats]
"""A slope and an offset for each piece."""


class Scale(NamedTuple):
    """The lattices that a book shares with the variants that are worked from it. A year's own
    depend on nothing else, so one that is taken out of the book cancels exactly."""

    usual: float
    """The mean loss of a year that has one."""
    cells: int
    """The fewest that a year gets."""
    cells_a_size: float
    points_a_size: float
    """Larger years and pieces get more, by their `_sizes`."""
    joint_cells: int
    """Of each axis, where annual terms bind."""


class _Plan(NamedTuple):
    """How each year is summed."""

    is_minor: Flags
    """Of each occurrence."""
    cells: Integers
    merging_cells: Integers
    """0 for a year whose losses are not merged."""


def _sizes(means: Floats) -> Floats:
    """Cells and points in step with this leave the least ripple, as `nodes.points_for` derives."""
    return floats(means.clip(min=0) ** (2 / 3))


def _power_of_two(wanted: Floats, fewest: int, most: float) -> Integers:
    return np.asarray(2 ** np.rint(np.log2(np.clip(wanted, fewest, most))), np.int64)


class Years:
    """Some years' occurrences, as pieces of payments in the order of year and occurrence. A piece's
    rate is its probability, and whatever an occurrence's pieces leave is a loss of nothing."""

    def __init__(
        self,
        payments: Payments,
        occurrences: Integers,
        years: Integers,
        periods: int,
        by_line: Callable[[], list[Straight]] = list,
    ) -> None:
        """`occurrences` and `years` have each piece's."""
        self.payments, self.periods, self._by_line = payments, periods, by_line
        self.occurrence = np.cumsum(is_first := np.diff(occurrences, prepend=-1) > 0) - 1
        """Of each piece, counted among these."""
        self.labels, self.year = np.unique(years[is_first], return_inverse=True)
        """The years' numbers in the table, and the place among those of each occurrence's."""
        self.is_atom = payments.losses.is_certain | (payments.slope == 0)
        self._tails: dict[tuple[Scale, float, bool], Tails] = {}

    def __len__(self) -> int:
        return len(self.year)

    def by_occurrence(self, of_pieces: Floats | Flags) -> Floats:
        return floats(np.bincount(self.occurrence, of_pieces, len(self)))

    def by_year(self, of_occurrences: Floats | Flags) -> Floats:
        return floats(np.bincount(self.year, of_occurrences, len(self.labels)))

    @cached_property
    def _powers(self) -> list[Floats]:
        return self.payments.powers()

    @property
    def chances(self) -> Floats:
        return self._powers[0]

    @property
    def means(self) -> Floats:
        """Of each occurrence."""
        return self.by_occurrence(self._powers[1])

    @cached_property
    def cumulants(self) -> Floats:
        """[3, years]: those of independent occurrences add."""
        first, second, third = map(self.by_occurrence, self._powers[1:])
        central = third - (3 * second - 2 * first * first) * first
        return floats([*map(self.by_year, (first, (second - first * first).clip(min=0), central))])

    @cached_property
    def tops(self) -> Floats:
        """The most that each piece pays, but for a negligible probability."""
        own = self.payments
        return own.at(np.minimum(own.high, own.losses.farthest)) * (self.chances > 0)

    @cached_property
    def worst(self) -> Floats:
        """The same for each year."""
        largest = np.zeros(len(self))
        np.maximum.at(largest, self.occurrence, self.tops)
        return self.by_year(largest)

    def extremes(self, side: int) -> Floats:
        """The most (side 1) or the least (-1) that each of all the table's years can cost."""
        return floats(np.bincount(self.labels, self.by_year(self.ends(side)), self.periods))

    def ends(self, side: int) -> Floats:
        """The same for each occurrence."""
        own, ends = self.payments, np.where(self._nothing > 0, 0.0, -side * np.inf)
        losses = np.minimum(own.high, own.losses.exposures) if side > 0 else own.low
        paid = own.at(np.where(self.is_atom, own.losses.means, losses)).clip(min=0)
        is_met = self.chances > 0
        (np.maximum if side > 0 else np.minimum).at(ends, self.occurrence[is_met], paid[is_met])
        return floats(ends)

    @cached_property
    def is_joint(self) -> Flags:
        """Whether each occurrence is no term of a plain sum, as under annual terms."""
        return np.zeros(len(self), bool)

    def joined(
        self,
        points: Points,
        occurrences: Integers,
        paid: Callable[[Straight], Floats],
        scale: Scale,
        fineness: float,
    ) -> Points:
        """With each year's joint occurrences as one loss. `paid` gives amounts for the points."""
        return points

    def obstacle(self, scale: Scale) -> str | None:
        """As a `Total` has it."""
        return None

    @cached_property
    def _nothing(self) -> Floats:
        """The probability that each occurrence falls in none of its pieces."""
        left = 1 - self.by_occurrence(self.chances)
        return floats(left * (left > _ROUNDING))

    @cached_property
    def _ways(self) -> tuple[Integers, Integers]:
        """In how many ways each occurrence can be certain; and each year, or 0 if unlisted."""
        ways = self.by_occurrence(self.is_atom & (self.chances > 0)) + (self._nothing > 0)
        is_listed = (ways > 0) & ~self.is_joint
        logs = self.by_year(np.log(np.where(is_listed, ways, 2.0 * _MOST_OUTCOMES)))
        of_years = np.rint(np.exp(logs.clip(max=np.log(2 * _MOST_OUTCOMES))))
        return ways.astype(np.int64), (of_years * (of_years <= _MOST_OUTCOMES)).astype(np.int64)

    @cached_property
    def _lines(self) -> list[Straight]:
        return self._by_line()

    def _line_at(self, row: int, nodes: Nodes) -> Floats:
        return nodes.paid(*self._lines[row])

    def listed(self, by_line: bool) -> tuple[Integers, Listed]:
        """Each certain outcome of a year, with that year's label. Outcome k takes from each
        occurrence the atom that a digit of k names, in the mixed radix of their counts."""
        (ways, sizes), own = self._ways, self.payments
        atoms = np.flatnonzero(self.is_atom & (self.chances > 0))
        none = np.flatnonzero(self._nothing)
        order = np.argsort(np.append(self.occurrence[atoms], none), kind="stable")
        chances = np.append(self.chances[atoms], self._nothing[none])[order]
        straights = [(own.slope, own.offset), *(self._lines if by_line else ())]
        paid = [(offset + slope * own.losses.means)[atoms] for slope, offset in straights]

        logs = np.log(np.where(sizes[self.year] > 0, ways, 1))
        earlier = np.cumsum(logs) - logs
        strides = np.rint(np.exp(earlier - earlier[self.year.searchsorted(self.year)]))
        counts = sizes[self.year]
        occurrence = np.repeat(np.arange(len(self)), counts)
        k = runs(0, counts)
        digits = k // strides[occurrence].astype(np.int64) % ways[occurrence]
        atom = (np.cumsum(ways) - ways)[occurrence] + digits
        outcome = (np.cumsum(sizes) - sizes)[self.year[occurrence]] + k

        def summed(values: Floats) -> Floats:
            return floats(np.bincount(outcome, values[atom], sizes.sum()))

        masses = np.exp(summed(np.log(chances))) / self.periods
        totals, *lines = (summed(np.append(x.clip(min=0), 0 * none)[order]) for x in paid)
        weights = floats([masses, *(masses * line for line in lines)])
        return self.labels.repeat(sizes), Listed(totals, weights)

    @cached_property
    def is_open(self) -> Flags:
        """Whether each year has outcomes that are not listed."""
        is_spread = self.by_occurrence(~self.is_atom & (self.chances > 0))
        return np.asarray((self.by_year(is_spread) > 0) | (self._ways[1] == 0))

    @cached_property
    def variances(self) -> Floats:
        """Of each occurrence."""
        return floats((self.by_occurrence(self._powers[2]) - self.means**2).clip(min=0))

    @cached_property
    def scale(self) -> Scale:
        """For these years as a book."""
        means, count = self.cumulants[0], max(len(self), 1)
        each = 2.0 ** -np.ceil(np.log2(count))
        cells = max(each * _CELLS, min(each * _LONG_CELLS, _USUAL_CELLS))
        return Scale(
            float(means.sum() / max(np.count_nonzero(means), 1)) or 1.0,
            int(np.clip(cells, _FEWEST_CELLS, _MOST_CELLS)),
            max(_CELLS, _FEWEST_CELLS * count) / 2 / (_sizes(means)[self.year].sum() or 1.0),
            _POINTS / (_sizes(self._powers[1] * ~self.is_atom).sum() or 1.0),
            int(_power_of_two(np.sqrt(floats(_JOINT_CELLS / count)), _FEWEST_JOINT, _MOST_JOINT)),
        )

    def _plan(self, scale: Scale) -> _Plan:
        """A year with joint occurrences has those merged instead of its minor ones."""
        means, variances, _ = self.cumulants
        is_minor = self.variances <= _MINOR * variances[self.year]
        is_minor &= (self.by_year(self.is_joint) == 0)[self.year]
        minors, counts = self.by_year(is_minor), np.bincount(self.year)
        minors *= minors >= max(scale.cells / _CELLS_A_MINOR, _FEWEST_MINOR)
        # The cells that merging saves go to a year that is narrow beside its mean.
        spared = scale.cells * counts / (counts - minors + (minors > 0))
        needed = RATIO * _CELLS_A_DEVIATION * means / np.sqrt(variances + (variances == 0))
        wanted = np.maximum(scale.cells_a_size * _sizes(means), np.minimum(spared, needed))
        merging = _FINER_MERGING * scale.cells * np.sqrt(np.maximum(minors / _FEW_MINOR, 1))
        return _Plan(
            is_minor & (minors > 0)[self.year],
            _power_of_two(wanted, scale.cells, _MOST_CELLS),
            _power_of_two(merging, scale.cells, np.inf) * (minors > 0),
        )

    def seconds(self, scale: Scale, fineness: float) -> float:
        is_minor, cells, merging_cells = self._plan(scale)
        minors = self.by_year(is_minor)
        losses = self.by_year(~is_minor) + (minors > 0)
        each = _A_CELL * cells * losses + _A_MERGED_CELL * merging_cells * minors
        return fineness * float(each @ self.is_open)

    def remainder(self, scale: Scale, fineness: float, by_line: bool) -> Tails:
        """On all the spans that these years reach."""
        if (key := (scale, fineness, by_line)) in self._tails:
            return self._tails[key]
        spans = spans_between(scale.usual, float(self.worst.max(initial=scale.usual)))
        plan, lines = self._plan(scale), len(self._lines) if by_line else 0
        wanted = scale.points_a_size * _sizes(self._powers[1])
        counts = finer(_power_of_two(wanted, _FEWEST_POINTS, _MOST_POINTS), fineness)

        def of_spans(cells: int) -> dict[float, int]:
            return {x: int(fineness * max(cells * own, _FEWEST_CELLS)) for x, own in spans.items()}

        found: dict[tuple[float, int], Floats] = {}
        for cells, merging_cells, pieces in self._batches(plan, 1 + lines):
            points, own, paid = self._points(pieces, counts[pieces] * ~self.is_atom[pieces], lines)
            points = self.joined(points, own, paid, scale, fineness)
            sizes = int(fineness * merging_cells), int(fineness * min(cells, merging_cells))
            if merging_cells:
                points = merged(points, plan.is_minor[own], self.variances[own], *sizes)
            for span, part in tails_of(points, of_spans(cells)):
                found[span, cells] = found.get((span, cells), 0.0) + part / self.periods
        tails = {x: np.zeros((1 + lines, own)) for x, own in of_spans(_MOST_CELLS).items()}
        for (span, _), part in found.items():
            tails[span] += resampled(part, tails[span].shape[1])
        return self._tails.setdefault(key, tails)

    def _batches(self, plan: _Plan, rows: int) -> Iterator[tuple[int, int, Integers]]:
        """The pieces of the open years, in runs of whole years that have the same cells."""
        years, kinds = self.year[self.occurrence], np.column_stack(plan[1:])
        for cells, merging_cells in np.unique(kinds[self.is_open], axis=0).tolist():
            is_alike = self.is_open & (kinds == (cells, merging_cells)).all(axis=1)
            pieces = np.flatnonzero(is_alike[years])
            size = max(_CELLS_AT_ONCE // int(cells * np.sqrt(rows)), 1)
            cuts = np.unique(years[pieces].searchsorted(years[pieces[::size]]))
            yield from ((cells, merging_cells, own) for own in np.split(pieces, cuts)[1:])

    def _points(
        self, pieces: Integers, counts: Integers, lines: int
    ) -> tuple[Points, Integers, Callable[[Straight], Floats]]:
        """Of some whole years, with a point for each loss of nothing; their occurrences; and
        what any other straight lines pay at the points."""
        nodes = Nodes.of(self.payments.take(pieces), counts)
        occurrences, owners = np.unique(self.occurrence[pieces], return_inverse=True)
        none = np.flatnonzero(self._nothing[occurrences])
        owners = np.append(owners[nodes.pieces], none)
        nodes, years = nodes._replace(pieces=pieces[nodes.pieces]), self.year[occurrences]
        slope, offset = self.payments.slope, self.payments.offset
        columns = [nodes.paid(slope, offset), slope[nodes.pieces] * nodes.widths, nodes.rates]
        columns += [nodes.rates * self._line_at(row, nodes) for row in range(lines)]
        table = np.pad(columns, ((0, 0), (0, len(none))))
        table[2, len(nodes.rates) :] = self._nothing[occurrences[none]]
        weights = table[None, 2:]
        if (is_listed := self._ways[1][years] > 0).any():
            is_certain = np.append(self.is_atom[nodes.pieces], np.ones(len(none), bool))
            weights = np.concatenate([weights, weights * (is_certain & is_listed[owners])])
        sums = np.unique(years, return_inverse=True)[1]
        points = Points(owners, table[0], table[1], weights, sums)
        return points, occurrences, lambda own: np.pad(nodes.paid(*own), (0, len(none)))


class Changed(NamedTuple):
    """A book's years, but for some that are exchanged."""

    book: Years
    before: Years | None = None
    after: Years | None = None

    @property
    def signed(self) -> list[tuple[int, Years]]:
        return [(s, own) for s, own in zip((1, -1, 1), self, strict=True) if own is not None]

    def joined(self, of: Callable[[Years], tuple[Integers, Floats]]) -> Floats:
        """Columns that each belong to the year with some label."""
        labels, columns = of(self.book)
        if self.after is None:
            return columns
        return np.hstack([columns[:, ~np.isin(labels, self.after.labels)], of(self.after)[1]])

    @property
    def moments(self) -> Moments:
        cumulants = np.pad(self.joined(lambda own: (own.labels, own.cumulants)), ((0, 0), (0, 1)))
        counts = np.append(np.ones(struck := cumulants.shape[1] - 1), self.book.periods - struck)
        return Moments(*map(float, Moments(*cumulants).averaged(counts / self.book.periods)))


class YearTotal(Total):
    """The mean over years."""

    def __init__(self, years: Changed, lines: Sequence[int] = ()) -> None:
        super().__init__()
        self._years, self.lines, self._scale = years, list(lines), years.book.scale
        self.book = None if years.after is None else YearTotal(Changed(years.book))

    @cached_property
    def moments(self) -> Moments:
        return self._years.moments

    @cached_property
    def obstacle(self) -> str | None:
        return next(filter(None, (x.obstacle(self._scale) for _, x in self._years.signed)), None)

    @cached_property
    def ceiling(self) -> float:
        ends = self._years.joined(lambda own: (own.labels, own.extremes(1)[None, own.labels]))
        return float(ends.max(initial=0.0))

    def seconds(self, fineness: float) -> float:
        own = self._years[1:] if self._years.after else self._years[:1]
        return sum(x.seconds(self._scale, fineness) for x in own if x is not None)

    def listed(self, by_line: bool) -> Listed:
        """With a last outcome for the years that have no occurrence."""

        def columns(own: Years) -> tuple[Integers, Floats]:
            labels, (totals, weights) = own.listed(by_line)
            return labels, np.vstack([totals, weights])

        found = np.pad(self._years.joined(columns), ((0, 0), (0, 1)))
        struck = sum(sign * len(own.labels) for sign, own in self._years.signed)
        found[1, -1] = 1 - struck / self._years.book.periods
        return Listed(found[0], found[1:])

    def remainder(self, fineness: float, by_line: bool) -> Tails:
        tails: dict[float, Floats] = {}
        for sign, own in self._years.signed:
            for span, part in own.remainder(self._scale, fineness, by_line).items():
                tails[span] = tails.get(span, 0.0) + sign * part
        return tails
