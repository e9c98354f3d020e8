"""The frequencies at which transforms are taken, and one loss's transform at them."""

from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from math import factorial
from typing import Literal, NamedTuple

import numpy as np
from scipy import special
from scipy.fft import rfft

from engine.arrays import Complexes, Floats, floats
from engine.distributions.base import Atoms, Distribution
from engine.distributions.quadrature import gauss, subdivided

DAMPING = 22.0
"""Loss one period away wraps round weighted by exp(-22); rounding grows by at most exp(11)."""

Part = Literal["whole", "atoms", "zero"]

_ORDER = 16
_FEW_ATOMS = 6
_NEGLIGIBLE = 1e-22


class Warp(NamedTuple):
    """What a common factor does to a loss."""

    bend: Callable[[Floats, Floats], Floats]
    """From the loss's cdf and sf at some points to its conditional sf, [nodes, points]."""
    parts: int
    """Into how many parts each panel is cut, since the conditional loss is narrower."""


class Contour:
    """The points s_k = (DAMPING + 2 pi i k) / length, for k below `terms`.

    A transform is E[exp(-s X)], kept less 1 so that it is precise where it is near 1. With
    `part` it covers only the outcomes that are atoms, or only the outcome zero: every identity
    between transforms holds for those parts too, which is how the atoms of a total are found.
    """

    def __init__(self, length: float, terms: int, part: Part = "whole") -> None:
        self.length, self.terms, self.part = length, terms, part
        self.damping = DAMPING / length
        self.s: Complexes = self.damping + np.arange(terms) * (2j * np.pi / length)

    def less_one(self, loss: Distribution, origin: float, warp: Warp | None = None) -> Complexes:
        """E[exp(-s Y)] - 1 = -s * integral of exp(-s y) P(Y > y), for Y = loss - origin.

        Integrating the survival function needs no density and sees atoms and limits exactly.
        It stops at one period: a larger loss takes the total past the window in any case.
        """
        if self.part != "whole" or loss.is_discrete:
            values, masses = self.atoms(loss, warp)
            complete = loss.is_discrete and self.part != "zero"
            missing = 0.0 if complete else 1 - masses.sum(axis=-1)[..., None]
            return self.atoms_less_one(values - origin, masses) - missing
        if origin == 0 and warp is None and loss.support[0] >= 0:
            closed = loss.layer_transform(self.s, 0.0, np.inf)
            if closed is not None:
                return closed
        return -self.s * self._sums(*self._survival(loss, origin, warp))

    def size_biased(self, loss: Distribution, origin: float, warp: Warp | None = None) -> Complexes:
        """E[Y exp(-s Y)] = integral of (1 - s y) exp(-s y) P(Y > y), for Y = loss - origin."""
        if self.part != "whole" or loss.is_discrete:
            values, masses = self.atoms(loss, warp)
            return self.atom_sums(values - origin, masses * (values - origin))
        points, weights = self._survival(loss, origin, warp)
        return self._sums(points, weights) - self.s * self._sums(points, weights * points)

    def atoms(self, loss: Distribution, warp: Warp | None = None) -> Atoms:
        """The loss's atoms that belong to this contour's part."""
        values, masses = loss.atoms()
        if self.part == "zero":
            values, masses = values[values == 0], masses[values == 0]
        if warp is not None:
            cdf, sf = loss.cdf(values), loss.sf(values)
            masses = warp.bend(cdf - masses, sf + masses) - warp.bend(cdf, sf)
        return Atoms(values, masses)

    def atom_sums(self, values: Floats, masses: Floats) -> Complexes:
        """The sum of mass exp(-s value), for rising values of 0 or more."""
        return self.atoms_less_one(values, masses) + masses.sum(axis=-1)[..., None]

    def atoms_less_one(self, values: Floats, masses: Floats) -> Complexes:
        """The sum of mass (exp(-s value) - 1), for rising values of 0 or more."""
        near = int(np.searchsorted(values, 2 * self.length))
        beyond = masses[..., near:].sum(axis=-1)[..., None]
        values, masses = values[:near], masses[..., :near]
        if near <= _FEW_ATOMS:
            return np.asarray(masses @ special.expm1(-values[:, None] * self.s) - beyond)
        damped = (masses @ np.expm1(-self.damping * values))[..., None]
        return np.asarray(self._sums(values, masses, less_total=True) + damped - beyond)

    def _survival(
        self, loss: Distribution, origin: float, warp: Warp | None
    ) -> tuple[Floats, Floats]:
        """Gauss nodes above the origin, and their weights times the survival function.

        The loss's own panels serve, unless one is wider than the shortest wave.
        """
        knots, nodes, weights, sf = loss.panels
        wave = self.length / self.terms
        last = np.count_nonzero(sf[:, 0] > _NEGLIGIBLE * sf[:1, 0])
        end = min(knots[last], origin + self.length)
        parts = warp.parts if warp else 1
        narrow = weights[:last, 3].max(initial=0) < wave / 6
        if narrow and parts == 1 and knots[0] == origin and end == knots[last]:
            nodes, weights, sf = nodes[:last].ravel(), weights[:last].ravel(), sf[:last].ravel()
        else:
            knots = subdivided(knots, parts) if parts > 1 else knots
            inner = knots[(knots > origin) & (knots < end)]
            knots = np.concatenate([np.arange(origin, end, wave), inner, [max(end, origin)]])
            knots.sort(kind="stable")
            nodes, weights = map(np.ravel, gauss(knots[:-1], knots[1:]))
            sf = loss.sf(nodes)
        if warp is not None:
            sf = warp.bend(loss.cdf(nodes), sf)
        return nodes - origin, weights * sf

    def _sums(self, points: Floats, weights: Floats, less_total: bool = False) -> Complexes:
        """The sum of weight exp(-s point) over rising points, by FFT though they are off the grid.

        A point t of a bin from grid point j has exp(-i w (j + t)) = exp(-i w j) times the sum
        of (-i w t)^r / r!. So each power r needs one FFT, of the bins' r-th moments, and 16 of
        them reach rounding. `less_total` takes off the sum at frequency 0 without cancellation.
        """
        bins = 2 * self.terms
        result = np.zeros((*weights.shape[:-1], self.terms), complex)
        if not len(points):
            return result
        offset = points * (bins / self.length)
        nearest = np.rint(offset)
        offset -= nearest
        starts = np.flatnonzero(np.append(True, nearest[1:] != nearest[:-1]))
        occupied = nearest[starts].astype(np.int64)
        term = weights * np.exp(-self.damping * points)
        batch = int(np.clip(2**21 // max(term.size, 2 * result.size), 1, _ORDER))
        for first in range(0, _ORDER, batch):
            powers = np.empty((min(batch, _ORDER - first), *term.shape))
            powers[0] = term * offset if first else term
            for r in range(1, len(powers)):
                np.multiply(powers[r - 1], offset, out=powers[r])
            term = powers[-1]
            grid = np.zeros((*powers.shape[:-1], bins * (occupied[-1] // bins + 1)))
            grid[..., occupied] = np.add.reduceat(powers, starts, axis=-1)
            if less_total and not first:
                grid[0, ..., 0] = -grid[0, ..., 1:].sum(axis=-1)
            if occupied[-1] >= bins:
                grid = grid.reshape(*powers.shape[:-1], -1, bins).sum(axis=-2)
            taylor = self._taylor[first : first + batch]
            result += np.einsum("r...k,rk->...k", rfft(grid)[..., : self.terms], taylor)
        return result

    @cached_property
    def _taylor(self) -> Complexes:
        powers = np.vander(np.arange(self.terms) * (np.pi / self.terms), _ORDER, increasing=True)
        return np.asarray(powers.T * [[(-1j) ** r / factorial(r)] for r in range(_ORDER)])


class Lattice(Contour):
    """The frequencies of `size` points a `unit` apart, on which every atom lies."""

    def __init__(self, unit: float, size: int) -> None:
        super().__init__(unit * size, size // 2 + 1, "atoms")
        self.unit, self.size = unit, size

    def atoms_less_one(self, values: Floats, masses: Floats) -> Complexes:
        """(z - 1) times the sum of P(Y > j) z^j, with z = exp(-s unit): one FFT, no rounding off."""
        if len(values) <= 2:
            return super().atoms_less_one(np.rint(values / self.unit) * self.unit, masses)
        steps = np.arange(self.size)
        tails = np.cumsum(masses[..., ::-1], axis=-1)[..., ::-1]
        tails = np.concatenate([tails, np.zeros((*masses.shape[:-1], 1))], axis=-1)
        above = tails[..., np.searchsorted(values, (steps + 0.5) * self.unit)]
        damped = above * np.exp(-self.damping * self.unit * steps)
        return np.asarray(special.expm1(-self.unit * self.s) * rfft(damped))


class Masses(Contour):
    """The single point s = 0, where the transform of a part is its probability."""

    def __init__(self, part: Part) -> None:
        super().__init__(np.inf, 1, part)

    def atoms_less_one(self, values: Floats, masses: Floats) -> Complexes:
        return np.zeros((*masses.shape[:-1], 1), complex)


def common_unit(values: Floats) -> float | None:
    """The largest amount of which every value is a multiple, or None if it would be absurdly small.

    Euclid's algorithm, by continued fractions, so that it works in any unit of money.
    """
    values = np.abs(values[values != 0])
    if not len(values):
        return None
    unit, largest = float(values.min()), float(values.max())
    while largest < 1e11 * unit:
        ratios = values / unit
        off = np.abs(ratios - np.rint(ratios)) > 2e-13 * ratios
        if not off.any():
            return unit
        values = floats(values[off])
        ratio = float(values.min()) / unit
        nearest = Fraction(ratio).limit_denominator(int(min(1e7, 2e6 / ratio**0.5) + 1))
        if nearest.denominator == 1 or abs(nearest - Fraction(ratio)) > 2e-13 * ratio:
            return None
        unit /= nearest.denominator
    return None
