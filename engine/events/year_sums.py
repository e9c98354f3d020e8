"""Many years' independent losses, summed on lattices in a time that grows with their number.

Each loss is a set of weighted points. On a lattice a year's transform is the product of its
losses', and those add over the years, so that one inverse FFT serves all. Two steps spare work:

- A year is left off a lattice that it cannot reach, by Chernoff's bound for any u > 0,

      P(S > x) <= exp(-u x) times the product over its losses of E[exp(u Y)],

  and off one that it surely passes, since P(S <= x) <= the product of P(Y <= x).
- Splitting n losses adds about n h^2 / 6 to a year's variance, which would swamp that of many like
  losses. So a year's minor losses are first summed on a lattice that covers only the range of their
  own sum. That sum is scaled to its exact variance, and then counts as one loss.

The arrangement is our own. Every step shrinks with the fineness, so `lattice` sees its error.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft

from engine.arrays import Complexes, Flags, Floats, Integers, floats
from engine.events.lattice import RATIO, split
from engine.events.tail_curve import READ
from engine.workers import checkpoint

_DAMPING = 20.0
"""Loss that wraps round is weighted by exp(-20), and rounding grows by at most exp(10)."""
_REMOTE = 30.0
"""A year is taken never to do what has a probability below exp(-30): a hundredth of the noise that
a tail is allowed."""
_GENTLER = 3
"""Chernoff's bound is tried at the u that suits a normal or a gamma, and at that over this."""
_NARROW = 0.25
"""A stretch of loss below this share of a step is laid as a point."""
_CUBIC = 4
"""Points that fix a cubic."""
_UNDERFLOW = 1e-200
"""A smaller product counts for nothing, and is not divided by a factor that may be 0."""


class Points(NamedTuple):
    """Of some losses, which are numbered in the order of the sums that they fall in."""

    owners: Integers
    """The loss of each point."""
    amounts: Floats
    widths: Floats
    weights: Floats
    """[layers, rows, points], with the rows of `Tails`. The first layer has all the outcomes. A
    second has those that are listed, and is taken from it."""
    sums: Integers
    """Of each loss, rising from 0 with no gap."""

    def among(self, is_kept: Flags) -> "Points":
        """Of the flagged losses, numbered afresh."""
        if is_kept.all():
            return self
        own = self.take(is_kept[self.owners])
        sums = np.cumsum(np.diff(self.sums[is_kept], prepend=-1) > 0) - 1
        return own._replace(owners=(np.cumsum(is_kept) - 1)[own.owners], sums=sums)

    def take(self, is_kept: Flags) -> "Points":
        kept = np.flatnonzero(is_kept)
        columns = self.owners[kept], self.amounts[kept], self.widths[kept]
        return Points(*columns, self.weights.take(kept, axis=-1), self.sums)

    def replaced(self, is_merged: Flags, merged: "Points") -> "Points":
        """With one of the `merged` losses, in order, for the flagged ones of each sum."""
        kept, sums = self.among(~is_merged), np.unique(self.sums[is_merged])
        owners = np.append(kept.owners, len(kept.sums) + merged.owners)
        order = np.argsort(sums := np.append(self.sums[~is_merged], sums), kind="stable")
        columns = np.append(kept.amounts, merged.amounts), np.append(kept.widths, merged.widths)
        weights = np.concatenate([kept.weights, merged.weights], axis=-1)
        return Points(np.argsort(order)[owners], *columns, weights, sums[order])

    def from_least(self) -> tuple["Points", Floats]:
        """As bare points above each loss's least, so that a certain one is not split; and the sums
        of those least amounts."""
        least = -self.greatest(-self.amounts)
        above = self._replace(amounts=self.amounts - least[self.owners], widths=0 * self.widths)
        return above, self.by_sum(least)

    @property
    def starts(self) -> Integers:
        return np.flatnonzero(np.diff(self.sums, prepend=-1))

    def by_loss(self, of_points: Floats) -> Floats:
        return floats(np.bincount(self.owners, of_points, len(self.sums)))

    def by_sum(self, of_losses: Floats) -> Floats:
        return floats(np.bincount(self.sums, of_losses))

    def greatest(self, of_points: Floats) -> Floats:
        """For each loss."""
        found = np.full(len(self.sums), -np.inf)
        np.maximum.at(found, self.owners, of_points)
        return found

    def ranges(self) -> tuple[Floats, Floats]:
        """Amounts that each sum is hardly ever below, and above. No loss is negative, so
        P(S < mean - x) <= exp(-x^2 / (2 sum of E[Y^2]))."""
        chances, ends = self.weights[0, 0], self.amounts + self.widths / 2
        means, squares = (self.by_loss(chances * self.amounts**k) for k in (1, 2))
        tops = self.greatest(ends)
        deviations = np.sqrt(self.by_sum(squares - means**2).clip(min=0) / (2 * _REMOTE))
        scales = np.maximum(deviations, np.maximum.reduceat(tops, self.starts) / _REMOTE)
        high = self.by_sum(tops)
        for scale in (scales + (scales == 0), _GENTLER * scales + (scales == 0)):
            logs = np.log(self.by_loss(chances * np.exp(ends / scale[self.sums][self.owners])))
            high = np.minimum(high, scale * (self.by_sum(logs) + _REMOTE))
        low = self.by_sum(means) - np.sqrt(2 * _REMOTE * self.by_sum(squares))
        return low.clip(min=0), high


def merged(points: Points, is_minor: Flags, variances: Floats, cells: int, count: int) -> Points:
    """With each year's minor losses as one, of `count` points. `variances` has each loss's."""
    minor = points.among(is_minor)
    amounts, widths, weights = _summed(minor, minor.by_sum(variances[is_minor]), cells, count)
    sums, weights = np.arange(len(amounts)), weights.reshape(*weights.shape[:2], -1)
    summed = Points(sums.repeat(count), amounts.ravel(), widths.ravel(), weights, sums)
    return points.replaced(is_minor, summed)


def _summed(points: Points, variances: Floats, cells: int, count: int) -> list[Floats]:
    """The amounts, widths and weights of each sum. Its lattice is a circle as long as its range."""
    points, least = points.from_least()
    low, high = points.ranges()
    # A quarter of the circle is spare, for the spread that splitting adds at each end.
    steps = np.where(high > low, high - low, 1.0) / (cells * (1 - 1 / RATIO))
    firsts = (low / steps - cells / (2 * RATIO)).clip(min=0).astype(np.int64)
    places = points.amounts / steps[points.sums][points.owners]
    below = places.astype(np.int64)
    upper, size = places - below, len(points.sums) * cells
    at = np.concatenate([points.owners * cells + own % cells for own in (below, below + 1)])

    def summed(layer: Floats) -> Floats:
        masses = [np.bincount(at, np.append(x - x * upper, x * upper), size) for x in layer]
        transforms = rfft(floats(masses).reshape(len(layer), -1, cells))
        return floats(irfft(_products(transforms, points.starts)))

    indices = firsts[:, None] + np.arange(cells)
    weights = floats([summed(layer) for layer in points.weights])
    weights = np.take_along_axis(weights, (indices % cells)[None, None], axis=-1)
    chances = np.maximum(weights[0, 0], _UNDERFLOW).reshape(len(steps), count, -1)
    masses = chances.sum(axis=-1)
    amounts = (chances * indices.reshape(chances.shape)).sum(axis=-1) / masses
    widths = np.minimum(cells / count, 2 * amounts)
    means = (masses * amounts).sum(axis=1, keepdims=True)
    found = (masses * ((amounts - means) ** 2 + widths**2 / 12)).sum(axis=1)
    scales = np.sqrt(variances / np.maximum(found, _UNDERFLOW))[:, None]
    amounts = least[:, None] + steps[:, None] * means + scales * (amounts - means)
    weights = weights.reshape(*weights.shape[:-1], count, -1).sum(axis=-1)
    return [amounts.clip(min=0), scales * widths, weights]


def tails_of(points: Points, cells: Mapping[float, int]) -> Iterator[tuple[float, Floats]]:
    """For each span, with its cells: the `Tails` of these years, added up."""
    signs = floats([1, -1])[: len(points.weights)]
    masses = floats([[points.by_loss(row) for row in layer] for layer in points.weights])
    wholes = np.tensordot(signs, [_products(own, points.starts) for own in masses], 1)
    reach, is_open = points.ranges()[1], np.ones(wholes.shape[1], bool)
    for span in sorted(cells, reverse=True):
        checkpoint()
        # Splitting carries a loss up to the next point, so a year counts from half way.
        is_reached = reach >= (span > min(cells)) * READ * span / (2 * RATIO)
        points = points.take(points.amounts - points.widths / 2 < span)
        within = points.by_loss(points.weights[0, 0])
        is_open &= np.multiply.reduceat(within, points.starts) > np.exp(-_REMOTE)
        above = wholes[:, is_reached].sum(axis=1, keepdims=True) + np.zeros(cells[span])
        if (is_laid := is_open & is_reached).any():
            own = points.among(is_laid[points.sums])
            above -= np.tensordot(signs, _below(own, span, cells[span]), 1)
        yield span, above


def _below(points: Points, span: float, cells: int) -> Floats:
    """[layers, rows, cells]: what these years have below the middle of each cell."""
    places, damping = points.amounts * (cells / span), np.exp(-_DAMPING / (2 * cells))
    widths = np.minimum(points.widths * (cells / span), 2 * places)
    dampings, found = damping ** np.arange(cells), []
    for layer in points.weights:
        own = np.flatnonzero(layer[0])
        where = places[own], widths[own], points.owners[own], (len(points.sums), cells)
        masses = floats([laid(row[own], *where) for row in layer]) * dampings
        summed = _products(rfft(masses, 2 * cells), points.starts).sum(axis=1)
        found.append((irfft(summed)[:, :cells] / dampings).cumsum(axis=1))
    return floats(found)


def _products(transforms: Complexes | Floats, starts: Integers) -> np.ndarray:
    """From [rows, losses, ...] to each sum's product, [rows, sums, ...]. In any row but the first,
    one loss at a time is weighted by a line's part."""
    products = np.multiply.reduceat(transforms[0], starts)
    if len(transforms) == 1:
        return np.asarray(products[None])
    others = products.repeat(np.diff(starts, append=transforms.shape[1]), axis=0)
    np.divide(others, transforms[0], out=others, where=np.abs(others) > _UNDERFLOW)
    return np.concatenate([products[None], np.add.reduceat(transforms[1:] * others, starts, 1)])


def resampled(tails: Floats, cells: int) -> Floats:
    """At the middles of more cells, by the cubic through the four nearest points."""
    if (size := tails.shape[1]) == cells:
        return tails
    places = ((np.arange(cells) + 0.5) * size / cells - 0.5).clip(min=0)
    first = (places.astype(np.int64) - 1).clip(0, size - _CUBIC)
    nearest = np.arange(_CUBIC)
    shares = np.vander(places - first, _CUBIC) @ np.linalg.inv(np.vander(nearest))
    return floats((tails[:, first[:, None] + nearest] * shares).sum(axis=-1))


def laid(
    weights: Floats, places: Floats, widths: Floats, rows: Integers, shape: tuple[int, int]
) -> Floats:
    """`split`, of weights that lie evenly over a width. The differences of such a stretch's masses
    are a quadratic B-spline at its start, less another at its end."""
    (count, cells), is_wide = shape, widths > _NARROW
    points = split([places[~is_wide]], weights[~is_wide], [cells], rows[~is_wide], count)
    places, widths, firsts = places[is_wide], widths[is_wide], rows[is_wide] * (cells + 3)
    heights, steps = weights[is_wide] / widths, np.zeros(count * (cells + 3))
    for sign in (1, -1):
        below = (end := np.minimum(places - sign * widths / 2, cells)).astype(np.int64)
        past, below = end - below, below + firsts
        first, third = heights * (1 - past) ** 2 / 2, heights * past**2 / 2
        for shift, own in enumerate((first, heights - first - third, third)):
            steps += sign * np.bincount(below + shift, own, len(steps))
    return floats(points + steps.reshape(count, -1)[:, :cells].cumsum(axis=1))
