"""The Bromwich contour, and one loss's Laplace transform at its points.

Integration by parts gives the transform of a loss Y >= 0 from its survival function:

    E[exp(-s Y)] - 1 = -s * integral of exp(-s y) P(Y > y) dy,    s = (A + 2 pi i k) / L.

The real part of s is the damping, or exponential tilting, that suppresses aliasing. Heckman and
Meyers make the cdf piecewise linear, so that a claim's transform has a closed form. Here the
integral is taken by Gauss-Legendre panels between the loss's own knots, and no claim is rounded.
"""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np
from scipy import special
from scipy.fft import irfft, rfft

from engine.aggregation.fourier.open_tails import OpenTails
from engine.aggregation.fourier.sums import ExponentialSums
from engine.arrays import Complexes, Floats, complexes, exponential_less_one, floats
from engine.caching import cached_property
from engine.distributions.base import Atoms, Distribution
from engine.distributions.columns import ExponentialLayers, IntegratedLayers, Layers, in_columns
from engine.distributions.discrete import lowered
from engine.distributions.quadrature import gauss, subdivided
from engine.workers import checkpoint

DAMPING = 22.0
"""A. Aliasing is exp(-A) = 3e-10 of a tail probability, and rounding grows by up to exp(A / 2), to
1e-11. More damping would trade the first for the second."""

UNSEEN = 1e-14
"""The probability that may lie below the floor from which a loss is worked."""

LEAST_TAIL = 1e-5
"""A mean over a factor is settled relatively down to this probability, and then absolutely."""

Part = Literal["whole", "atoms", "zero"]

_VALUES_A_BAND = 2**17
"""Rows times frequencies: few enough to stay in cache. For speed."""
_POINTS_AT_ONCE = 2**15
"""Nodes and terms of the payments that are summed in one pass. For speed."""
_FEW_ATOMS = 6
"""So few are summed directly, with an exponential each. For speed."""
_HEAD, _MANY_OPEN = 2, 32
"""So many unlimited claims repay the making of `OpenTails`, which start after so many panels."""
_LONG_SERIES = 512
"""From about here one FFT with a kernel is quicker than twelve without."""
_NOT_NEARLY_NOTHING = 1 / 64
"""A sum of mass (exp(-s value) - 1) this large, over the masses, loses six bits to the 1."""
_NEGLIGIBLE = 1e-22
"""A survival function is integrated down to this share of its start, far below its rounding."""
_WIDTH_OVER_WEIGHT = 5.5
"""A panel's width over the largest weight of the eight-point Gauss rule, rounded down."""
_MILD_STRENGTH, _MILD_ORDER = 8, 8
"""Of the exponential filter under which two transforms are compared. By trial."""
_LEAST_MASS_OVER_TAIL = 100
"""A change in the mass of the atoms is judged against this many least tails. By trial."""
_MOST_UNITS = 1e11
"""With more units in a value, `_OFF_A_MULTIPLE` would soon pass any value as a multiple."""
_OFF_A_MULTIPLE = 2e-13
"""The relative distance at which an amount still counts as a multiple: a thousand roundings."""
_LARGEST_DENOMINATOR = 2e6
"""About 1 / sqrt(`_OFF_A_MULTIPLE`). Fractions with larger ones come that near to any number."""


class Warp(NamedTuple):
    """What a common factor does to a loss."""

    bend: Callable[[Floats, Floats], Floats]
    """From the loss's cdf and sf at some points to its conditional sf, [nodes, points]."""
    parts: int
    """Into how many parts each panel is cut, since the conditional loss is narrower."""
    is_of_amounts: bool = False
    """Whether `bend` takes the points themselves in place of the cdf there."""

    def sf(self, loss: Distribution, x: Floats, own: Floats) -> Floats:
        """The conditional sf at some points, where the loss's own is known."""
        return self.bend(x if self.is_of_amounts else loss.cdf(x), own)

    def masses(self, loss: Distribution, values: Floats, own: Floats) -> Floats:
        """The conditional masses of some of the loss's atoms."""
        at, sf = values if self.is_of_amounts else loss.cdf(values), loss.sf(values)
        before = lowered(values) if self.is_of_amounts else at - own
        return self.bend(before, sf + own) - self.bend(at, sf)


class Contour:
    """The points s_k = (DAMPING + 2 pi i k) / length, for k below `terms`.

    A transform is E[exp(-s X)], kept less 1 so that it is precise where it is near 1. With
    `part` it covers only the outcomes that are atoms, or only the outcome zero: every identity
    between transforms holds for those parts too, which is how the atoms of a total are found.
    """

    def __init__(self, length: float, terms: int, part: Part = "whole") -> None:
        self.length, self.terms, self.part = length, terms, part
        self.damping = DAMPING / length
        self._widest = 2 * length / terms
        """Of a Gauss panel: two of the shortest waves."""
        self._sums = ExponentialSums(length, terms, self.damping)
        self.s = complexes(self.damping + np.arange(terms) * (2j * np.pi / length))

    @property
    def is_plain(self) -> bool:
        """Whether its transforms are of whole losses, just as they are."""
        return type(self) is Contour and self.part == "whole"

    def bands(self, rows: int, least: int = 4) -> Iterator[slice]:
        """Its frequencies in runs that are short enough for so many rows, but of `least` terms."""
        width = max(_VALUES_A_BAND // rows, least)
        return (slice(k, min(k + width, self.terms)) for k in range(0, self.terms, width))

    def start(self, floor: float) -> float:
        """The amount from which a loss with this floor is worked."""
        return floor

    def less_one(self, loss: Distribution, origin: float, warp: Warp | None = None) -> Complexes:
        """E[exp(-s Y)] - 1 = -s * integral of exp(-s y) P(Y > y), for Y = loss - origin.

        Integrating the survival function needs no density and sees atoms and limits exactly.
        It stops at one period: a larger loss takes the total past the window in any case.
        """
        if self.part != "whole" or loss.is_discrete:
            values, masses = self.atoms(loss, origin, warp)
            complete = loss.is_discrete and self.part != "zero"
            missing = 0.0 if complete else 1 - masses.sum(axis=-1)[..., None]
            return self.atoms_less_one(values - origin, masses) - missing
        return -self.s * self._sums(*self._survival(loss, origin, warp))

    def claims_less_one(self, payments: Sequence[Distribution]) -> Complexes:
        """`less_one` of each payment from 0. Those on one family are taken as columns."""
        places: dict[int, int] = {}
        sources = [places.setdefault(id(payment), len(places)) for payment in payments]
        distinct = list({id(payment): payment for payment in payments}.values())
        result = np.empty((len(distinct), self.terms), complex)
        for rows, layers in in_columns(distinct, self.terms):
            if layers is None:
                result[rows] = self._each_less_one([distinct[row] for row in rows])
            elif self.part != "whole":
                result[rows] = self._ends_less_one(layers)
            elif isinstance(layers, ExponentialLayers):
                result[rows] = layers.less_one(self.s)
            else:
                assert isinstance(layers, IntegratedLayers)
                result[rows] = -self.s * self._integrals(layers, 1)[0]
        return result if len(distinct) == len(payments) else result[sources]

    def _integrals(self, layers: IntegratedLayers, powers: int) -> list[Complexes]:
        """Of y^k exp(-s y) P(Y > y) over one period, for each k below `powers`."""
        rows, end, tails = len(layers.most), floats(self.length), None
        is_long = self.length > 2 * _HEAD * self._widest
        if is_long and np.count_nonzero(layers.most > self.length) >= _MANY_OPEN:
            is_smooth, tails = self._open_tails.sampled(layers)
            end = np.where(is_smooth, self._open_tails.start, end)
        owners, points, weights = layers.nodes(end, self._widest)
        found = []
        for k in range(powers):
            own = self._sums.by_owner(
                owners[:, None], points, weights * points**k if k else weights, rows
            )
            found.append(own if tails is None else own + self._open_tails.integrals(tails, k))
        return found

    @cached_property
    def _open_tails(self) -> OpenTails:
        return OpenTails(self._sums, _HEAD * self._widest, self._widest)

    def _ends_less_one(self, layers: Layers) -> Complexes:
        """A layer on a continuous loss has two atoms: nothing, and its whole limit."""
        paying = layers.sf(np.zeros(1))
        if self.part == "zero":
            return complexes(-paying)
        most = self._placed(np.where(layers.most < 2 * self.length, layers.most, 0.0))
        exhausted = layers.exhausted * (most > 0)
        return complexes(exhausted - paying + exhausted * special.expm1(-most * self.s))

    def _placed(self, atoms: Floats) -> Floats:
        return atoms

    def _each_less_one(self, payments: Sequence[Distribution]) -> Complexes:
        """In closed form where there is one, else with many payments' nodes summed at a time."""
        result = np.empty((len(payments), self.terms), complex)
        waiting: list[tuple[int, Floats, Floats]] = []
        size = 0
        for row, payment in enumerate(payments):
            if self.part != "whole" or payment.is_discrete:
                result[row] = self.less_one(payment, 0.0)
            elif (closed := payment.layer_transform(self.s, 0.0, np.inf)) is not None:
                result[row] = closed
            else:
                waiting.append((row, *self._survival(payment, 0.0, None)))
                size += len(waiting[-1][1]) + self.terms
            if waiting and (size > _POINTS_AT_ONCE or row == len(payments) - 1):
                checkpoint()
                rows, points, weights = zip(*waiting, strict=True)
                result[list(rows)] = -self.s * self._sums.of_each(points, weights)
                waiting, size = [], 0
        return result

    def combined_less_one(self, payments: Sequence[Distribution], weights: Floats) -> Complexes:
        """The weighted sum of `claims_less_one`. Discrete payments take one transform in all."""
        if not all(each.is_discrete for each in payments):
            return complexes(weights @ self.claims_less_one(payments))
        values, masses = zip(*(each.atoms() for each in payments), strict=True)
        joined = np.concatenate(values)
        signed = np.concatenate([weight * own for weight, own in zip(weights, masses, strict=True)])
        if self.part == "zero":
            return np.full(self.terms, -signed[joined != 0].sum(), complex)
        if type(self) is Contour and self.terms >= _LONG_SERIES:
            is_near, sizes = joined < 2 * self.length, np.abs(signed)
            damped = np.exp(-self.damping * joined) * is_near
            if sizes @ (1 - damped) > _NOT_NEARLY_NOTHING * sizes.sum():
                sums = self._sums.gridding(joined * is_near, signed * damped)
                return complexes(sums - signed.sum())
        order = np.argsort(joined, kind="stable")
        return self.atoms_less_one(joined[order], signed[order])

    def claims_size_biased(self, payments: Sequence[Distribution]) -> Complexes:
        """`size_biased` of each payment from 0."""
        result = np.empty((len(payments), self.terms), complex)
        for rows, layers in in_columns(payments, self.terms):
            if isinstance(layers, IntegratedLayers) and self.is_plain:
                plain, moved = self._integrals(layers, 2)
                result[rows] = plain - self.s * moved
                continue
            for row in rows:
                checkpoint()
                result[row] = self.size_biased(payments[row], 0.0)
        return result

    def size_biased(self, loss: Distribution, origin: float, warp: Warp | None = None) -> Complexes:
        """E[Y exp(-s Y)] = integral of (1 - s y) exp(-s y) P(Y > y), for Y = loss - origin."""
        if self.part != "whole" or loss.is_discrete:
            values, masses = self.atoms(loss, origin, warp)
            return self.atom_sums(values - origin, masses * (values - origin))
        points, weights = self._survival(loss, origin, warp)
        return self._sums(points, weights) - self.s * self._sums(points, weights * points)

    def atoms(self, loss: Distribution, origin: float, warp: Warp | None = None) -> Atoms:
        """The loss's atoms that belong to this contour's part, but for negligible ones below."""
        values, masses = loss.atoms()
        if self.part == "zero":
            values, masses = values[values == 0], masses[values == 0]
        first = np.count_nonzero(values[: np.count_nonzero(masses.cumsum() < UNSEEN)] < origin)
        values, masses = values[first:], masses[first:]
        if warp is not None:
            masses = warp.masses(loss, values, masses)
        return Atoms(values, masses)

    def atom_sums(self, values: Floats, masses: Floats) -> Complexes:
        """The sum of mass exp(-s value), for rising values of 0 or more."""
        return complexes(self.atoms_less_one(values, masses) + masses.sum(axis=-1)[..., None])

    def atoms_less_one(self, values: Floats, masses: Floats) -> Complexes:
        """The sum of mass (exp(-s value) - 1), for rising values of 0 or more."""
        near = int(np.searchsorted(values, 2 * self.length))
        beyond = masses[..., near:].sum(axis=-1)[..., None]
        values, masses = values[:near], masses[..., :near]
        if near <= _FEW_ATOMS:
            return np.asarray(masses @ exponential_less_one(-values[:, None] * self.s) - beyond)
        damped = (masses @ np.expm1(-self.damping * values))[..., None]
        return np.asarray(self._sums(values, masses, less_total=True) + damped - beyond)

    def tail_change(
        self, logs: Complexes, other: Complexes, origin: float, least: Floats | float = LEAST_TAIL
    ) -> float:
        """The largest relative change in a tail probability between two rows of transforms.

        Tails below `least` are judged against it. The series is filtered only enough to compare.
        A change that is small only because the lower tail is has not begun to converge, so it
        counts for more: enough that its power of 1.5 is no less than itself.
        """
        fine, coarse = np.exp(logs + self.s * origin), np.exp(other + self.s * origin)
        band = np.arange(self.terms) / self.terms
        weights = np.exp(-_MILD_STRENGTH * band**_MILD_ORDER) / self.s
        size = 2 * self.terms
        undamped = np.exp(DAMPING / size * np.arange(self.terms)) * (size / self.length)
        cdf, change = (
            irfft(x * weights, size)[:, : self.terms] * undamped for x in (fine, fine - coarse)
        )
        upper, lower = (np.abs(change) / (np.abs(tail) + least) for tail in (1 - cdf, cdf))
        return float((upper * upper * np.maximum(upper, lower)).max() ** (1 / 3))

    def _survival(
        self, loss: Distribution, origin: float, warp: Warp | None
    ) -> tuple[Floats, Floats]:
        """Gauss nodes above the origin, and their weights times the survival function.

        The loss's own panels serve, up to the first that is wider than two of the shortest waves.
        """
        knots, nodes, weights, sf = loss.panels
        widest, parts = self._widest, warp.parts if warp else 1
        last = np.count_nonzero(sf[:, 0] > _NEGLIGIBLE * sf[:1, 0])
        end = min(knots[last], origin + self.length)
        is_sound = (knots[1 : last + 1] <= end) & (weights[:last, 3] < widest / _WIDTH_OVER_WEIGHT)
        kept = last if is_sound.all() else int(is_sound.argmin())
        kept *= bool(parts == 1 and knots[0] == origin)
        nodes, weights, sf = nodes[:kept].ravel(), weights[:kept].ravel(), sf[:kept].ravel()
        if kept < last or knots[0] > origin:
            start = knots[kept] if kept else origin
            knots = subdivided(knots, parts) if parts > 1 else knots
            inner = knots[(knots > start) & (knots < end)]
            knots = np.concatenate([np.arange(start, end, widest), inner, [max(end, start)]])
            knots.sort(kind="stable")
            more, shares = map(np.ravel, gauss(knots[:-1], knots[1:]))
            nodes, weights, sf = (
                np.concatenate([own, new])
                for own, new in ((nodes, more), (weights, shares), (sf, loss.sf(more)))
            )
        if warp is not None:
            sf = warp.sf(loss, nodes, sf)
        return nodes - origin, weights * sf


class Lattice(Contour):
    """The frequencies of `size` points a `unit` apart, on which every atom lies."""

    def __init__(self, unit: float, size: int) -> None:
        super().__init__(unit * size, size // 2 + 1, "atoms")
        self.unit, self.size = unit, size

    def _placed(self, atoms: Floats) -> Floats:
        return floats(np.rint(atoms / self.unit) * self.unit)

    def atoms_less_one(self, values: Floats, masses: Floats) -> Complexes:
        """(z - 1) times the sum of P(Y > j) z^j, with z = exp(-s unit): one exact FFT."""
        if len(values) <= 2:
            return super().atoms_less_one(self._placed(values), masses)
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

    def tail_change(
        self, logs: Complexes, other: Complexes, origin: float, least: Floats | float = LEAST_TAIL
    ) -> float:
        change = np.abs(np.exp(logs) - np.exp(other))
        return float((change / (_LEAST_MASS_OVER_TAIL * least)).max())


def common_unit(values: Floats) -> float | None:
    """The largest amount of which every value is a multiple, or None if it would be absurdly small.

    Euclid's algorithm, by continued fractions, so that it works in any unit of money.
    """
    values = np.abs(values[values != 0])
    if not len(values):
        return None
    unit, largest = float(values.min()), float(values.max())
    while largest < _MOST_UNITS * unit:
        ratios = values / unit
        off = np.abs(ratios - np.rint(ratios)) > _OFF_A_MULTIPLE * ratios
        if not off.any():
            return unit
        values = floats(values[off])
        ratio = float(values.min()) / unit
        nearest = Fraction(ratio).limit_denominator(int(_LARGEST_DENOMINATOR / ratio**0.5 + 1))
        if nearest.denominator == 1 or abs(nearest - Fraction(ratio)) > _OFF_A_MULTIPLE * ratio:
            return None
        unit /= nearest.denominator
    return None
