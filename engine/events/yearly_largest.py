"""The largest occurrence of equally likely years with uncertain losses.

None passes x with the probability of the mean over years of the product of their occurrences'
cdfs. Each reading of that costs a pass over the table, so it is tabulated, in ln x because a beta
starts as a power. Years that are wholly certain are only sorted.

    P(M > x) = (1 / N) sum over years of 1 - product over their occurrences of P(Y <= x)
"""

import numpy as np
from numpy.polynomial import chebyshev

from engine.arrays import Flags, Floats, Integers, floats
from engine.distributions.discrete import nudged
from engine.distributions.interpolated import NODES, TO_SERIES, Interpolated
from engine.distributions.maxima import Tail
from engine.events.payments import Payments
from engine.events.uncertain_years import Changed, Years
from engine.workers import checkpoint

_PANELS, _FEWEST_PANELS, _MOST_PANELS = 2**17, 2**4, 2**10
"""Halvings of the table's panels, times the book's occurrences; and for any book. Some seconds."""
_DEPTHS = floats([96, 48, 24, 16, 12, 9, 7, *np.arange(6, -1, -1)])
"""The first panels' edges, as logarithms below the largest loss. Less than the first is nothing."""
_CAUTION = 8
"""A series that has not converged may be wrong by this many times its last two coefficients."""
_PAIRS_AT_ONCE = 2**16
"""Of an amount and a piece: half a megabyte an array."""
_SURE = 1e-12
"""A year that stays below an amount with less than this probability is read no lower."""
_PRECISION, _NEGLIGIBLE = 1e-9, 1e-16
"""What an integrated density may miss: as a share of its probability, and at all."""
_TO_TAILS = -chebyshev.chebval(NODES, chebyshev.chebint(TO_SERIES, lbnd=1))
"""From a function's values at the nodes to its integrals from each node to the last."""


def largest_of_years(years: Changed, known: dict[Years, Tail]) -> Tail:
    """`known` keeps the book's own table for its variants."""
    panels = int(np.clip(_PANELS / max(len(years.book), 1), _FEWEST_PANELS, _MOST_PANELS))
    if years.book not in known:
        known[years.book] = _tail(years.book, panels)
    each = [(sign, known.get(own) or _tail(own, panels)) for sign, own in years.signed]

    def sf(x: Floats) -> Floats:
        return floats(sum(sign * own.sf(x) for sign, own in each)).clip(0.0, 1.0)

    knots = np.unique(np.concatenate([own.knots for _, own in each]))
    steps = np.unique(np.concatenate([own.steps for _, own in each]))
    return Tail(sf, knots, steps, np.inf, False, noise=sum(own.noise for _, own in each))


def _tail(years: Years, panels: int) -> Tail:
    """What these years add to the probability above each amount."""
    is_varied = years.by_occurrence(~years.is_atom | (years.chances % 1 > 0))
    year = years.year[years.occurrence]
    is_tabulated = (years.by_year(is_varied) > 0)[year]
    maxima = np.zeros(len(years.labels))
    np.maximum.at(maxima, year, years.tops * ~is_tabulated)
    maxima = np.sort(maxima[maxima > 0])

    def certain(x: Floats) -> Floats:
        return floats(len(maxima) - maxima.searchsorted(nudged(x), "right")) / years.periods

    if not len(pieces := np.flatnonzero(is_tabulated & (years.tops > 0))):
        return Tail(certain, np.append(0.0, maxima), maxima, np.inf, True)
    atoms = pieces[years.is_atom[pieces]]
    steps, place = np.unique(years.tops[atoms], return_inverse=True)
    steps = steps[np.argsort(-steps * np.bincount(place, years.chances[atoms]))[:panels]]
    least = float(years.tops[pieces].max()) * np.exp(-_DEPTHS[0])

    def placed(x: Floats) -> Floats:
        return floats(1 + np.log(np.maximum(x, least)) - np.log(least))

    def amounts(u: Floats) -> Floats:
        return floats(least * np.exp(u - 1))

    knots = np.unique(placed(np.append(years.tops[pieces].max() * np.exp(-_DEPTHS), steps)))
    table = Interpolated(lambda u: _passing(years, pieces, amounts(u)), knots, panels)
    steps = np.union1d(steps, maxima)
    edges = np.append(amounts(table.edges[1:]), [0.0, *steps])
    return Tail(
        lambda x: certain(x) + table(placed(nudged(x))),
        *(np.unique(edges), steps, np.inf, False),
        noise=_CAUTION * table.noise,
    )


def _passing(years: Years, pieces: Integers, x: Floats) -> Floats:
    """The share of all years in which one of these pieces pays more than each amount. The amounts
    are the nodes of whole panels."""
    panels, labels = x.reshape(-1, len(NODES)), years.year[years.occurrence[pieces]]
    size, falling = _PAIRS_AT_ONCE // len(NODES), np.argsort(-panels[:, 0])
    found = np.zeros(panels.shape)
    for some in np.split(pieces, np.unique(labels.searchsorted(labels[::size])))[1:]:
        done = 0
        while done < len(panels) and len(some):
            checkpoint()
            run = falling[done : (done := done + max(size // len(some), 1))]
            passing, sure = _in_panels(years, some, panels[run])
            found[run] += passing
            found[falling[done:]] += len(sure)
            some = some[~np.isin(years.year[years.occurrence[some]], sure)]
    return floats(found.ravel() / years.periods)


def _in_panels(years: Years, pieces: Integers, x: Floats) -> tuple[Floats, Integers]:
    """The expected number of these whole years that pass each amount, as [panels, nodes]; and the
    years that surely pass the least amount, and so any less."""
    panel, piece = np.nonzero(x[:, :1] < years.tops[pieces])
    if not len(piece := pieces[piece]):
        return np.zeros(x.shape), piece
    own, amounts, tops = years.payments.take(piece), x[panel], years.tops[piece, None]
    bottoms = np.where(years.is_atom[piece, None], tops, own.at(own.low)[:, None])
    passing = (amounts < bottoms) * years.chances[piece, None]
    is_inside, beyond = (amounts >= bottoms) & (amounts < tops), own.losses.sf(own.high)
    whole = np.flatnonzero(is_inside[:, 0] & is_inside[:, -1])
    sf, is_good = _integrated(own.take(whole), amounts[whole])
    passing[whole] = own.losses.rates[whole, None] * (sf - beyond[whole, None])
    is_inside[whole[is_good]] = False
    row, node = np.nonzero(is_inside)
    losses = own.losses.take(row)
    sf = losses.sf((amounts[row, node] - own.offset[row]) / own.slope[row])
    passing[row, node] = losses.rates * (sf - beyond[row])

    occurrences, is_new = years.occurrence[piece], np.diff(panel, prepend=-1) > 0
    firsts = np.flatnonzero(is_new | (np.diff(occurrences, prepend=-1) != 0))
    starts = np.flatnonzero((is_new | (np.diff(years.year[occurrences], prepend=-1) != 0))[firsts])
    with np.errstate(divide="ignore"):
        logs = np.log1p(-np.add.reduceat(passing, firsts).clip(0.0, 1.0))
    found, struck = np.zeros(x.shape), -np.expm1(np.add.reduceat(logs, starts))
    found[panel[is_new]] = np.add.reduceat(struck, np.flatnonzero(is_new[firsts[starts]]))
    is_sure = (panel[firsts[starts]] == len(x) - 1) & (struck[:, 0] > 1 - _SURE)
    return found, years.year[occurrences[firsts[starts[is_sure]]]]


def _integrated(own: Payments, x: Floats) -> tuple[Floats, Flags]:
    """P(T > t) where each piece pays the amounts of its panel, and whether that is good.

    It is the value at the panel's end plus the integral of the density's Chebyshev series, which
    costs far less than an incomplete beta function at each node. With r = t / m, the density is
    f(m) r^(a - 1) (1 + o (1 - r))^(b - 1). The value at the panel's start checks it.
    """
    t = (x - own.offset[:, None]) / own.slope[:, None]
    start, end = own.losses.sf(t[:, 0]), own.losses.sf(t[:, -1])
    _, means, a, odds = (column[:, None] for column in own.losses)
    with np.errstate(all="ignore"):
        ratios = t / means
        logs = (a - 1) * np.log(ratios) + (a / odds - 1) * np.log1p(odds * (1 - ratios))
        lengths = np.log(x[:, -1] / x[:, 0]) / (2 * own.slope * own.losses.means)
        densities = np.exp(logs + own.losses.log_heights[:, None]) * x * lengths[:, None]
        sf = end[:, None] + densities @ _TO_TAILS
        errors = np.abs(densities @ TO_SERIES[-2:].T).sum(axis=1) / len(NODES)
        errors += np.abs(sf[:, 0] - start)
    return sf, errors <= _PRECISION * sf[:, len(NODES) // 2].clip(end, start) + _NEGLIGIBLE
