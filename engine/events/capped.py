"""The total of lines that share events, when some of them have annual terms.

Call a line with annual terms capped. A year's state is each capped line's sum A and the sum B of
the others, and its total is B plus what each one's terms pay on its A. Years are of three kinds:

- Of certain occurrences only. The likelier of these are in a `listing`, so their totals stay exact.
- Of one uncertain occurrence. The total is then straight in its loss between a few edges, however
  many lines are capped, and each event has the probability rate exp(-the whole rate).
- The rest, which are `crowded`. They need a lattice with an axis for each sum, up to three.

The listing, and its joining to the lattice, are our own.
"""

from collections.abc import Iterator, Mapping
from itertools import combinations, product

import numpy as np

from engine.arrays import EPSILON, Flags, Floats, Integers, floats
from engine.caching import cached_property
from engine.distributions.layer import Terms
from engine.events.claim import PaidEvents
from engine.events.crowded import CELLS, CELLS_AN_AXIS, CrowdedYears, Jumps
from engine.events.grouping import Grouped
from engine.events.lattice import UNLISTED, Listed, Tails, Total, is_resolved, spans_between
from engine.events.listing import SAME_BITS, States, merged
from engine.events.nodes import Nodes, finer, points_for
from engine.events.payments import Payments, bend, through
from engine.events.tail_curve import READ

_POINTS, _FEWEST_POINTS, _MOST_POINTS = 2**18, 2**6, 2**14
"""Of all the uncertain losses together, and of each."""
_MOST_PAIRS, _MOST_PAIRS_TO_END = 2**19, 2**23
"""Of a state and an event, in a whole listing: beside a lattice, and in an attempt to need none for
several capped lines."""
_MOST_UNLISTED = 1e-9
"""With several capped lines, years this rare are left to the error and get no lattice."""
_RARE, _REMOTE = 14.0, 34.0
"""The last span is passed with a probability below exp(-34). The dearest lattices have half the
cells beyond exp(-14), as they do below a usual year's loss."""
_A_CELL, _A_POINT = 4e-6, 7e-7
"""Seconds, measured, over all the spans and runs."""
_ROUGH_POINTS = 16
"""Of each uncertain loss, where they only size the lattices."""
_SIZES, _TILTS, _LEAST_TILT = 256, 64, 1e-3
"""Chernoff's bound rounds sizes up to so many, and tries so many t from this over the largest. It
holds at any t, so these affect only how tight it is."""


class CappedTotal(Total):
    """`terms` are the annual terms of the capped lines, with the share of all their copies."""

    def __init__(self, grouped: Grouped, terms: Mapping[int, Terms], plain: list[int]) -> None:
        """`plain` are all the other lines of these events, or none. Sums are kept after the share,
        so the terms are scaled to match."""
        super().__init__()
        self.grouped, self.terms = grouped, terms
        self.plain, self.capped, self.lines = plain, list(terms), [*plain, *terms]
        self._of_sums = [
            Terms((own.deductible or 0.0) * own.share, own.limit * own.share if own.share else 0.0)
            for own in (*terms.values(), Terms())
        ]
        """The terms of each sum."""
        self._measures: dict[bool, list[PaidEvents]] = {}

    @cached_property
    def pairs(self) -> list["CappedTotal"]:
        """The total of each two of its sums, whose covariance needs no other."""
        if len(self.terms) + bool(self.plain) <= 2:
            return [self]
        each = [({n: own}, self.plain) for n, own in self.terms.items() if self.plain]
        each += [(dict(two), []) for two in combinations(self.terms.items(), 2)]
        return [CappedTotal(self.grouped, *own) for own in each]

    @property
    def ceiling(self) -> float:
        return np.inf

    @cached_property
    def has_lattice(self) -> bool:
        least = UNLISTED if len(self.terms) <= 1 else _MOST_UNLISTED
        return self._years.left > least

    @property
    def is_listed(self) -> bool:
        """Whether every year that matters is."""
        return bool(self._is_atom.all()) and not self.has_lattice and self.unlisted <= UNLISTED

    @cached_property
    def _axes(self) -> dict[int, Terms]:
        """The terms of each sum that can cost anything. If none can, the last stands in."""
        pays = self._rough.sums.max(axis=1, initial=0.0)
        found = {k: own for k, own in enumerate(self._of_sums) if pays[k] and own.limit}
        return found or {len(self.terms): self._of_sums[-1]}

    @cached_property
    def obstacle(self) -> str | None:
        """Years that cannot be listed need a lattice of few axes, which resolves their events."""
        if not self.has_lattice:
            return None
        if (cells := CELLS_AN_AXIS.get(len(self._axes))) is None:
            return "too many have annual terms, on events that are uncertain or too many to list"
        sums, (rates,), _ = self._rough
        sizes = sums.sum(axis=0)
        if not is_resolved(rates, sizes, 2 * rates @ sizes / cells, rates @ sizes**2):
            return "some have annual terms, and a year has too many events for a lattice"
        return None

    @cached_property
    def _rough(self) -> Jumps:
        return self._jumps(self._points.clip(max=_ROUGH_POINTS), by_line=False)

    @cached_property
    def plain_mean(self) -> float:
        """Of the uncapped lines together."""
        return float(self._sums[-1].cumulants()[1])

    @cached_property
    def plain_means(self) -> Floats:
        """Of each."""
        rates, sums = self._sums[0].partial_rates(1)
        return floats([own.offset @ rates + own.slope @ sums for own in self._each_plain()])

    @cached_property
    def plain_covariances(self) -> Floats:
        """Of each with their sum."""
        loadings = self.grouped.loadings
        return floats(loadings @ loadings.sum(axis=0))[self.plain]

    def _each_plain(self) -> Iterator[Payments]:
        return (self.grouped.payments.paying(self.grouped.of_all_copies(n)) for n in self.plain)

    def seconds(self, fineness: float) -> float:
        axes, slopes = len(self._axes), floats([own.slope for own in self._sums])
        corners = np.where(slopes[:-1].any(axis=0), 2**axes, 1)
        points = np.maximum(self._points * fineness, 1) @ corners
        return float(_A_CELL * (CELLS_AN_AXIS[axes] * fineness) ** axes + _A_POINT * points)

    def _paid_by(self, line: int, share: float) -> Payments:
        return self.grouped.payments.paying(self.grouped.in_every_piece(line, share))

    @cached_property
    def _sums(self) -> list[Payments]:
        """What each piece of an event adds to each sum."""
        capped = [self._paid_by(line, own.share) for line, own in self.terms.items()]
        return [*capped, self.grouped.payments if self.plain else self._paid_by(self.lines[0], 0)]

    @cached_property
    def _is_atom(self) -> Flags:
        is_level = np.all([own.slope == 0 for own in self._sums], axis=0)
        return np.asarray(is_level | self._sums[0].losses.is_certain)

    @cached_property
    def _points(self) -> Integers:
        slope, offset = np.sum([(own.slope, own.offset) for own in self._sums], axis=0)
        rates, sums = self._sums[0].partial_rates(1)
        means = offset * rates + slope * sums
        return points_for(means, self._is_atom, _POINTS, _FEWEST_POINTS, _MOST_POINTS)

    def _jumps(self, points: Integers, by_line: bool) -> Jumps:
        """With so many points for each piece, less the atoms that pay nothing."""
        nodes = Nodes.of(self._sums[0], points)
        sums = floats([nodes.paid(own.slope, own.offset) for own in self._sums])
        pays = (sums.any(axis=0) | ~self._is_atom[nodes.pieces]) & (nodes.rates > 0)
        nodes, each = nodes.take(pays), self._each_plain() if by_line else ()
        rates = [nodes.rates, *(nodes.rates * nodes.paid(own.slope, own.offset) for own in each)]
        return Jumps(sums[:, pays], floats(rates), self._is_atom[nodes.pieces])

    def _states(self, by_line: bool, most: float, pairs: float) -> States:
        tops = floats([own.bounds[1] for own in self._of_sums])
        return States.of(self._jumps(self._points.clip(max=1), by_line), tops, most, pairs)

    @cached_property
    def _years(self) -> States:
        if len(self.terms) > 1 and self._is_atom.all():
            years = self._states(False, np.inf, _MOST_PAIRS_TO_END)
            if years.left <= _MOST_UNLISTED:
                return years
        return self._states(False, np.inf, _MOST_PAIRS)

    def _paid(self, sums: Floats) -> Floats:
        """What each sum costs. One that is at the deductible but for rounding costs 0."""
        paid = floats([terms.paid(own) for terms, own in zip(self._of_sums, sums, strict=True)])
        return floats(paid * (paid > 2**SAME_BITS * EPSILON * sums))

    def _by_state(self, by_line: bool) -> tuple[Floats, Floats]:
        """What each sum costs in each listed state, and the state's weights."""
        years = self._states(True, self._years.occurrences, np.inf) if by_line else self._years
        return self._paid(years.sums), years.weights

    def listed(self, by_line: bool) -> Listed:
        """The listed states, and beside a lattice the other years whose total is an atom."""
        each = [_totals(*self._by_state(by_line), by_line)]
        if self.has_lattice:
            each += [self._level(by_line), self._exhausted(by_line)]
        totals, weights = map(np.hstack, zip(*each, strict=True))
        (totals,), weights = merged(totals[None], weights)
        return Listed(totals, weights)

    def listed_products(self) -> Floats:
        """E[X Y] over the listed years, for each line's loss X and each capped line's Y."""
        paid, weights = self._by_state(by_line=True)
        return floats(_totals(paid, weights, by_line=True).weights[1:] @ paid[:-1].T)

    @cached_property
    def _after_terms(self) -> tuple[Integers, list[Payments]]:
        """The uncertain pieces, cut where a year's only occurrence meets an edge of the annual
        terms: the piece from which each comes, and what each sum costs on it."""
        uncertain = np.flatnonzero(~self._is_atom)
        sums = {k: own.take(uncertain) for k, own in enumerate(self._sums)}
        layers = {k: bend(own) for k, own in enumerate(self._of_sums[:-1])}
        pieces, paid = through(sums, layers)
        return uncertain[pieces], list(paid.values())

    def _single(self, is_level: bool, by_line: bool) -> tuple[list[Payments], Payments]:
        """For the years of one uncertain occurrence, on the pieces whose total is level or on the
        others: what each line pays if it is `by_line`, and their total."""
        pieces, sums = self._after_terms
        slope, offset = np.sum([(own.slope, own.offset) for own in sums], axis=0)
        losses = sums[0].losses._replace(rates=sums[0].losses.rates * np.exp(-self._rough.rate))
        total = sums[0]._replace(losses=losses, slope=slope, offset=offset)
        each = [*(own.take(pieces) for own in self._each_plain()), *sums[:-1]] if by_line else []
        is_chosen = (slope == 0) == is_level
        return [own.take(is_chosen) for own in each], total.take(is_chosen)

    def _level(self, by_line: bool) -> Listed:
        """Those years, where their total is an atom."""
        each, total = self._single(True, by_line)
        (rates,) = total.partial_rates(0)
        weights = floats([rates, *(rates * own.offset for own in each)])
        return Listed(total.offset[rates > 0].clip(min=0), weights[:, rates > 0])

    def _sloped(self, by_line: bool) -> list[PaidEvents]:
        """The others, as a measure for each row of `Tails`."""
        if by_line not in self._measures:
            each, total = self._single(False, by_line)
            weighted = (total.weighted(own.slope, own.offset) for own in each)
            self._measures[by_line] = list(map(PaidEvents.of, [total, *weighted]))
        return self._measures[by_line]

    def _corners(self) -> Iterator[tuple[dict[int, float], dict[int, float]]]:
        """Each way for some sums to use up their limits while the others cost nothing: the amounts
        that those others stay within, and the amounts that the first pass."""
        for are_spent in product((False, True), repeat=len(self._axes)):
            sides: tuple[dict[int, float], dict[int, float]] = {}, {}
            for (place, own), is_spent in zip(self._axes.items(), are_spent, strict=True):
                sides[is_spent][place] = own.bounds[is_spent]
            if sides[1] and np.inf not in sides[1].values():
                yield sides

    @cached_property
    def _at_corners(self) -> tuple[Floats, Floats]:
        """What each sum costs at each corner, and the probability of the crowded years there. Such
        a total is an atom, though the losses behind it are uncertain."""
        corners = list(self._corners())
        jumps = self._jumps(self._points, by_line=False) if corners else self._rough
        paid, masses = np.zeros((len(self._of_sums), len(corners))), np.zeros(len(corners))
        for number, (within, beyond) in enumerate(corners):
            untouched = [place for place, amount in within.items() if not amount]
            own = jumps.take(jumps.sums[untouched].sum(axis=0) == 0)
            if own.sums[list(beyond)].any(axis=1).all():
                years = CrowdedYears(own, self._years.occurrences, 1.0, jumps.rate)
                masses[number] = years.chance({k: x for k, x in within.items() if x}, beyond)
            paid[list(beyond), number] = [self._of_sums[place].limit for place in beyond]
        return paid[:, masses > 0], masses[masses > 0]

    def _exhausted(self, by_line: bool) -> Listed:
        """The crowded years at the corners."""
        paid, masses = self._at_corners
        return _totals(paid, np.eye(1 + len(self.plain) * by_line, 1) * masses, by_line)

    @cached_property
    def _spans(self) -> dict[float, float]:
        """The last by Chernoff's bound, P(S > x) <= exp(sum of rate (exp(t y) - 1) - t x). They
        fall by twos, which costs less than twice the cells on several axes."""
        sums, (rates,), _ = self._rough
        limits = floats([own.limit for own in self._of_sums])
        sizes = np.minimum(sums.T, limits).sum(axis=1)
        counts, edges = np.histogram(np.log(sizes[sizes > 0]), _SIZES, weights=rates[sizes > 0])
        tops = np.exp(edges[1:])
        t = np.geomspace(_LEAST_TILT, 2 * _REMOTE, _TILTS) / tops[-1]
        bounds = np.add.outer([_RARE, _REMOTE], np.expm1(np.outer(t, tops)) @ counts) / t
        rare, top = bounds.min(axis=1).clip(max=self._most or np.inf).tolist()
        usual = min(float(rates @ sizes / -np.expm1(-rates.sum())) or top, top)
        spans = spans_between(usual, top)
        spans |= {span / 2: share for span, share in spans.items()}
        low, high = (usual, 2 * rare) if len(self._axes) == max(CELLS_AN_AXIS) else (0, np.inf)
        return {
            span: min(share, 1.0 if low < span < high else 1 / 2)
            for span, share in spans.items()
            if READ * span / 2 < top
        }

    @property
    def _most(self) -> float:
        return sum(own.limit for own in self._axes.values())

    def remainder(self, fineness: float, by_line: bool) -> Tails:
        """The crowded years and the single uncertain ones, each less its atoms. The latter need no
        lattice: a cell has the mean of their exact tail over it."""
        dense = max(fineness, fineness**0.5)  # fewer points would fail outright
        jumps = self._jumps(finer(self._points, dense), by_line).pooled()
        crowded = CrowdedYears(jumps, self._years.occurrences, fineness)
        corners, tails = self._exhausted(by_line), {}
        for span, share in self._spans.items():
            edges = np.linspace(0, span, (size := int(CELLS * fineness * share)) + 1)
            areas = floats([rate * own.excess_mean(edges) for rate, own in self._sloped(by_line)])
            above = (
                crowded.tails(self._axes, span, size, corners, by_line) - np.diff(areas) / edges[1]
            )
            tails[span] = above * (edges[:-1] + edges[1] / 2 < self._most)
        return tails


def _totals(paid: Floats, weights: Floats, by_line: bool) -> Listed:
    """From what each sum costs. The weights gain a row for each capped line."""
    capped = paid[:-1] * weights[0] if by_line else weights[:0]
    return Listed(paid.sum(axis=0), np.vstack([weights, capped]))
