"""The rate at which a catalogue's uncertain payments pass each amount, as one table.

A transform reads that rate at thousands of amounts, and an incomplete beta function for each of
30,000 events at each would take minutes. Their densities cost a hundredth as much, and add. So the
density in u = ln(payment) is interpolated at Chebyshev points on panels that all events share, and
then integrated exactly. An event joins a panel's sum once its last coefficients there are
negligible, and otherwise goes on to the panel's two halves. So each is worked only as finely as it
needs, and time grows in step with the events. The scheme is our own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from engine.arrays import Flags, Floats, Integers, floats
from engine.distributions.interpolated import NODES, TO_SERIES
from engine.events.condensing import condensed
from engine.events.payments import Payments
from engine.workers import checkpoint

_AREAS = chebyshev.chebval(1.0, chebyshev.chebint(TO_SERIES, lbnd=-1)) / 2
"""Each value's weight in the mean over a panel of the Chebyshev series through them all."""
_MEAN_AND_LAST = np.vstack([_AREAS, TO_SERIES[-2:]])
"""From the values at the points: the panel's mean, and the series' last two coefficients."""
_PRECISION = 1e-9
"""Bounds the last coefficients, as a share of the rate above. Integration gains two more digits."""
_NEGLIGIBLE = 1e-24
"""A share of the whole rate that no figure feels."""
_UNFELT = 1e-11
"""A probability at the bottom of an event that may count as a loss of nothing."""
_WIDEST, _WIDEST_HUMP, _WIDTHS_A_PANEL = 6.0, 0.4, 5.0
"""The first panels' width; and about a hump, the most of its widths that a panel may span. Wider
ones seldom pass, by trial, and past twice that the points could miss the hump."""
_SMALLEST = 1e-13
"""Payments below this share of the least usual one count as nothing."""
_NARROWEST = 1e-9
"""A panel this narrow places an infinite density within the stated rounding of any figure."""
_ROUNDED = 1e-4
"""In panels narrower than this the points' own rounding shows, so exact probabilities are used."""
_PRECISE_SHAPE = 100
"""Past this a power's logarithm must round as the other factor does, or their sum loses digits."""
_SAME_PLACE = 1e-12
"""Places in u this near differ only by the rounding of a logarithm."""
_PAIRS_AT_ONCE = 2**11
"""Their densities stay in cache."""
_LEAST_LOG = -700.0
"""Just above where exp underflows."""


Weights = Callable[[Integers, Floats], Floats]
"""Of some pieces, at losses [points, pieces]: a smooth multiplier of the density, of mean 1."""


class RateTable:
    """The rate of payments above each amount, for pieces that slope and are uncertain."""

    def __init__(self, payments: Payments, weights: Weights | None = None) -> None:
        pieces = _Pieces(payments if weights else condensed(payments), weights)
        edges, densities = _tabulated(pieces)
        self._unit, self._edges = pieces.unit, edges
        self._series = -chebyshev.chebint(TO_SERIES @ densities.T, lbnd=1) * np.diff(edges) / 2
        self._above = _sums_after(_masses(edges, densities))

    def __call__(self, x: Floats) -> Floats:
        """The rate above the amount's panel, plus that panel's integrated series."""
        edges = self._edges
        u = np.log(np.maximum(x / self._unit, np.exp(edges[0])))
        panel = (edges.searchsorted(u, "right") - 1).clip(0, len(edges) - 2)
        twice = 4 * (np.minimum(u, edges[-1]) - edges[panel]) / np.diff(edges)[panel] - 2
        last = before = np.zeros_like(u)
        for coefficients in self._series[:0:-1]:  # Clenshaw's recurrence
            last, before = coefficients[panel] + twice * last - before, last
        within = self._series[0, panel] + twice / 2 * last - before
        return np.where(u < edges[-1], np.maximum(self._above[panel] + within, 0.0), 0.0)

    def knots(self) -> Floats:
        """The edges, with wide panels cut so that none doubles an amount."""
        widths = np.diff(self._edges)
        parts = np.ceil(widths / np.log(2)).astype(np.int64) + (widths > _ROUNDED)
        places = np.append(0, np.cumsum(parts))
        return floats(
            self._unit * np.exp(np.interp(np.arange(places[-1] + 1), places, self._edges))
        )


class _Pieces:
    """Payments in the terms of the table: where each lies in u, and its density there."""

    def __init__(self, payments: Payments, weights: Weights | None) -> None:
        """Amounts are in units of the median payment, so that u stays small."""
        self.payments, self._weights = payments, weights
        losses, low, high, slope, offset = payments
        tops = payments.at(np.minimum(high, losses.farthest))
        usual = np.minimum(slope * losses.means, tops)
        self.unit = float(np.median(usual))
        bottoms = payments.at(low.clip(min=0))
        self.bottoms = self._place(np.where(bottoms > _SMALLEST * np.abs(offset), bottoms, 0.0))
        self.tops, self.floor = self._place(tops), float(self._place(_SMALLEST * usual.min()))
        second_shapes = losses.shapes / losses.odds
        self.is_steep = (high >= losses.exposures) & (second_shapes < 2)
        """Whether its density, or the slope of that, is infinite at its exposure."""
        self.ends = np.where(self.is_steep | (high < losses.farthest), self.tops, np.inf)
        """Where its density stops short; any other fades away."""
        self.ends_within = self.ends - np.where(self.is_steep, _SAME_PLACE, -_SAME_PLACE)
        """A panel that reaches past this holds that end, or for a steep one touches it."""
        centres = payments.at(losses.means)
        self.centres = self._place(centres)
        self.widths = losses.cvs * slope * losses.means / np.where(centres > 0, centres, 1.0)
        self.rates = np.abs(losses.rates)
        stretch, heights = self.unit / (slope * losses.means), losses.log_heights
        self._columns = np.array(
            [
                *(stretch, offset / (slope * losses.means), losses.odds),
                *(losses.shapes - 1, second_shapes - 1, heights, losses.rates * stretch),
            ]
        )
        # With r = T / m, P(T < r m) is at most the height times (1 + o)^(b - 1) r^a / a.
        heights = heights + (second_shapes - 1).clip(min=0) * np.log1p(losses.odds)
        least = np.exp((np.log(_UNFELT * losses.shapes) - heights).clip(max=0) / losses.shapes)
        is_whole = (low <= losses.means / 2) & (high == np.inf)
        self._halves = self._place(payments.at(losses.means / 2))
        self._rates_past_half = is_whole * losses.rates / (1 + 4 * losses.cvs**2)
        self.starts = np.maximum(self.bottoms, self._place(payments.at(least * losses.means)))
        """Below these it has no probability that matters."""

    def _place(self, amounts: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return floats(np.log(np.maximum(amounts, 0.0) / self.unit))

    def densities(self, chosen: Integers, places: Floats) -> Floats:
        """In u, at places [points, chosen] or [points, 1].

        With r = T / m, the density of r is its height at 1 times r^(a-1) (1 + o (1 - r))^(b-1).
        Where a payment is a plain share of T, ln r is u plus a constant, which saves a logarithm.
        """
        stretch, shift, odds, a, b, height, rate = self._columns.take(chosen, axis=1)
        amounts = np.exp(places)
        with np.errstate(all="ignore"):
            if shift.any() or a.max() > _PRECISE_SHAPE:
                r = amounts * stretch - shift
                left, logs = odds - odds * r, np.multiply(np.log(r, out=r), a, out=r)
                logs += places
            else:
                left, logs = amounts * -(odds * stretch), places * (a + 1)
                left += odds
                height += a * np.log(stretch)
            np.log1p(np.maximum(left, -1.0, out=left), out=left)
            logs += np.multiply(left, b, out=left)
            logs += height
            np.exp(np.maximum(logs, _LEAST_LOG, out=logs), out=logs)
            return floats(np.multiply(logs, rate, out=logs))

    def weighted(self, values: Floats, chosen: Integers, places: Floats) -> Floats:
        """Densities at these places, times any weights there."""
        if self._weights is None:
            return values
        own = self.payments.take(chosen)
        losses = (self.unit * np.exp(places) - own.offset) / own.slope
        return values * self._weights(chosen, losses.clip(own.low, own.high))

    def masses(self, chosen: Integers, starts: Floats, ends: Floats) -> Floats:
        """The exact rate of each between two places."""
        own = self.payments.take(chosen)
        low, high = ((self.unit * np.exp(u) - own.offset) / own.slope for u in (starts, ends))
        low = np.where(starts > self.bottoms[chosen] + _SAME_PLACE, low, own.low)
        high = np.where(ends < self.tops[chosen] - _SAME_PLACE, high, own.high)
        return own.losses.partial_rates(low, high, 0)[0]

    def least_rate_above(self, places: Floats) -> Floats:
        """A quick lower bound: by Cantelli's inequality, P(T > m / 2) >= 1 / (1 + 4 cv^2)."""
        panels = places.searchsorted(self._halves)
        return _sums_after(floats(np.bincount(panels, self._rates_past_half, len(places) + 1)))[:-1]


class _Pairs(NamedTuple):
    """Pieces that are still to be added to panels, in the order of the panels."""

    pieces: Integers
    panels: Integers

    def take(self, chosen: Integers) -> "_Pairs":
        return _Pairs(self.pieces[chosen], self.panels[chosen])


def _tabulated(pieces: _Pieces) -> tuple[Floats, Floats]:
    """The panels' edges, and the sum of the densities at each one's points."""
    top = float(pieces.tops.max())
    edges = top - _WIDEST * np.arange(np.ceil((top - pieces.floor) / _WIDEST) + 1)[::-1]
    densities = np.zeros((len(edges) - 1, len(NODES)))
    panel, piece = np.nonzero(
        (pieces.tops > edges[:-1, None] + _SAME_PLACE)
        & (pieces.starts < edges[1:, None] - _SAME_PLACE)
    )
    pairs, least = _Pairs(piece, panel), _NEGLIGIBLE * pieces.rates.sum()
    while True:
        above = np.maximum(
            _sums_after(_masses(edges, densities)), pieces.least_rate_above(edges[1:])
        )
        allowed = _PRECISION * above / np.sqrt(len(pieces.rates)) + least
        may, is_done = _may_resolve(pieces, pairs, edges), np.zeros(len(pairs.pieces), bool)
        tried = np.flatnonzero(may | (np.diff(edges) < _ROUNDED)[pairs.panels])
        for start in range(0, len(tried), _PAIRS_AT_ONCE):
            checkpoint()
            some = tried[start : start + _PAIRS_AT_ONCE]
            is_done[some] = _add_resolved(
                pieces, pairs.take(some), edges, allowed, densities, may[some]
            )
        pairs = pairs.take(np.flatnonzero(~is_done))
        if not len(pairs.pieces):
            return edges, densities
        edges, densities, pairs = _halved(pieces, pairs, edges, densities)


def _may_resolve(pieces: _Pieces, pairs: _Pairs, edges: Floats) -> Flags:
    """Not if a density stops short within its panel, or has a hump that the points could miss."""
    piece, starts, ends = pairs.pieces, edges[pairs.panels], edges[pairs.panels + 1]
    is_cut = pieces.bottoms[piece] > starts + _SAME_PLACE
    is_cut |= pieces.ends_within[piece] < ends
    centres, hump = pieces.centres[piece], pieces.widths[piece].clip(max=_WIDEST_HUMP)
    is_about = (starts - hump < centres) & (centres < ends + hump)
    return np.asarray(~(is_cut | is_about & (ends - starts > _WIDTHS_A_PANEL * hump)))


def _add_resolved(
    pieces: _Pieces, pairs: _Pairs, edges: Floats, allowed: Floats, sums: Floats, may: Flags
) -> Flags:
    """Add to `sums` each density that its panel resolves, and say which those were."""
    piece, panel = pairs
    starts, ends = edges[panel], edges[panel + 1]
    widths, allowed = ends - starts, allowed[panel]
    firsts = np.flatnonzero(np.append(True, panel[1:] > panel[:-1]))
    places = starts[firsts] + np.outer((NODES + 1) / 2, widths[firsts])
    counts = np.append(firsts[1:], len(panel)) - firsts
    places = places.repeat(counts, axis=1) if len(counts) > 1 else places
    densities = pieces.densities(piece, places)
    with np.errstate(invalid="ignore", over="ignore"):
        values = pieces.weighted(densities, piece, places)
        means, *last = _MEAN_AND_LAST @ values
        errors = np.abs(last).sum(axis=0) - _SAME_PLACE * np.abs(means) / widths
        own = _PRECISION * np.abs(values[-1]) * np.minimum(widths, 1.0) / len(NODES)
        is_done = (errors * widths <= allowed + own) & may & np.isfinite(means)
    if len(exact := np.flatnonzero(widths < _ROUNDED)):
        masses = pieces.masses(piece[exact], starts[exact], ends[exact])
        is_level = (np.abs(masses) <= allowed[exact]) | (widths[exact] < _NARROWEST)
        with np.errstate(all="ignore"):
            shapes = np.where(is_level | (means[exact] == 0), 1.0, densities[:, exact])
            shapes = shapes * (masses / widths[exact] / (_AREAS @ shapes))
            places = np.broadcast_to(places, values.shape)[:, exact]
            values[:, exact] = pieces.weighted(shapes, piece[exact], places)
        is_done[exact] |= is_level
    values[:, ~is_done] = 0.0
    sums[panel[firsts]] += np.add.reduceat(values, firsts, axis=1).T
    return np.asarray(is_done)


def _halved(
    pieces: _Pieces, pairs: _Pairs, edges: Floats, densities: Floats
) -> tuple[Floats, Floats, _Pairs]:
    """Cut each panel that has pieces left: at the end of a piece nearest its middle, if any."""
    is_first = np.diff(pairs.panels, prepend=-1) > 0
    panels, rank = pairs.panels[is_first], np.cumsum(is_first) - 1
    starts, ends = edges[panels], edges[panels + 1]
    middles = (starts + ends) / 2
    stops = np.append(pieces.bottoms[pairs.pieces], pieces.ends[pairs.pieces])
    stops = np.unique(np.append(stops[np.isfinite(stops)], np.inf))
    beside = stops[(stops.searchsorted(middles) - [[1], [0]]).clip(0, len(stops) - 1)]
    nearest = np.where(np.abs(beside[0] - middles) < np.abs(beside[1] - middles), *beside)
    is_inside = (nearest > starts + _SAME_PLACE) & (nearest < ends - _SAME_PLACE)
    cuts = np.where(is_inside, nearest, middles)

    series, shares = TO_SERIES @ densities[panels].T, (cuts - starts) / (ends - starts)
    lower, upper = (
        chebyshev.chebval(nodes, series, tensor=False).T
        for nodes in (np.outer(NODES + 1, shares) - 1, np.outer(NODES - 1, 1 - shares) + 1)
    )
    densities[panels] = upper
    densities = np.insert(densities, panels, lower, axis=0)
    in_lower = pieces.starts[pairs.pieces] < cuts[rank] - _SAME_PLACE
    in_upper = pieces.tops[pairs.pieces] > cuts[rank] + _SAME_PLACE
    in_lower |= ~in_upper
    moved = pairs.panels + rank
    halves = _Pairs(np.tile(pairs.pieces, 2), np.concatenate([moved, moved + 1]))
    kept = np.flatnonzero(np.concatenate([in_lower, in_upper]))
    halves = halves.take(kept[np.argsort(halves.panels[kept], kind="stable")])
    return np.insert(edges, panels + 1, cuts), densities, halves


def _masses(edges: Floats, densities: Floats) -> Floats:
    return floats(densities @ _AREAS * np.diff(edges))


def _sums_after(values: Floats) -> Floats:
    return np.append(np.cumsum(values[:0:-1])[::-1], 0.0)
