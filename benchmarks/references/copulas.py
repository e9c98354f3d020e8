"""The sum of annual losses that a copula joins."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from benchmarks.references.families import FARTHEST_SCORE, Lognormal, Normal
from benchmarks.references.laws import NOTHING, Atoms, Body, Floats, Law, distinct, in_batches
from benchmarks.references.quadrature import table

_NODES, _WEIGHTS = legendre.leggauss(12)


class _Joined(Law):
    """Known by its survival function alone, which a table then integrates."""

    def __init__(self, parts: Sequence[Law]) -> None:
        self.parts, self.kinks = parts, np.empty(0)
        self.mean, self.low = sum(part.mean for part in parts), sum(part.low for part in parts)
        self.top = sum(part.top for part in parts)

    def excess(self, x: Floats) -> Floats:
        return table(self).excess(x)


class Comonotonic(_Joined):
    """Quantiles add, so P(X > x) = Phi(-z) at the score z where they add up to x."""

    def sf(self, x: Floats) -> Floats:
        z, step = np.zeros_like(x), 8.0
        while step > 1e-15:
            z += np.where(sum(part.at_score(z) for part in self.parts) < x, step, -step)
            step /= 2
        return special.ndtr(-z)


def _passing(copula: Body) -> Callable[[Floats, Floats], Floats]:
    """P(V > v | U = u) = 1 - dC/du, at the normal scores of u and v.

    Each is written in -log u or 1 - u, with `expm1`, so that it keeps its digits in the tail.
    """
    theta = copula.get("theta", 0.0)

    def gaussian(u: Floats, v: Floats) -> Floats:
        rho = copula["correlation"]
        return special.ndtr((rho * u - v) / math.sqrt(1 - rho**2))

    def clayton(u: Floats, v: Floats) -> Floats:
        """dC/du = (1 + u^theta (v^-theta - 1))^(-1 - 1/theta)."""
        odds = np.exp(theta * special.log_ndtr(u)) * np.expm1(-theta * special.log_ndtr(v))
        return -np.expm1(-(1 + 1 / theta) * np.log1p(odds))

    def gumbel(u: Floats, v: Floats) -> Floats:
        """dC/du = exp(s - s r) r^(1 - theta), s = -log u, r^theta = 1 + (-log v / s)^theta."""
        s = -special.log_ndtr(u)
        log_r = np.log1p((-special.log_ndtr(v) / s) ** theta) / theta
        return -np.expm1(-s * np.expm1(log_r) + (1 - theta) * log_r)

    def frank(u: Floats, v: Floats) -> Floats:
        """1 - dC/du = a / (a + b), with a and b as below."""
        a = -np.exp(-theta * special.ndtr(v)) * np.expm1(-theta * special.ndtr(-v))
        b = -np.exp(-theta * special.ndtr(u)) * np.expm1(-theta * special.ndtr(v))
        return a / (a + b)

    def joe(u: Floats, v: Floats) -> Floats:
        """dC/du = (1 - b) (1 + b (1/a - 1))^(1/theta - 1), a = (1 - u)^theta, b = (1 - v)^theta."""
        log_b = theta * special.log_ndtr(-v)
        odds = np.exp(log_b) * np.expm1(-theta * special.log_ndtr(-u))
        log_rest = np.log1p(-np.minimum(np.exp(log_b), 1 - 1e-16))
        return -np.expm1(log_rest + (1 / theta - 1) * np.log1p(odds))

    return {f.__name__: f for f in (gaussian, clayton, gumbel, frank, joe)}[copula["family"]]


class Pair(_Joined):
    """Two lognormals: P(A + B > x) = E[P(B > x - A | A)], by Gauss's rule over A's normal score.

    The integrand rises from 0 to 1 around the score at which the two quantiles add up to x, and
    steeply if the tie is strong, so the panels crowd towards that score from both sides. They
    are also cut where x - A has those same scores as a loss of B, which may move far faster.
    """

    precision = 1e-11

    def __init__(self, first: Lognormal, second: Lognormal, copula: Body) -> None:
        super().__init__([first, second])
        self.passing = _passing(copula)

    def _sf(self, x: Floats) -> Floats:
        first, second = self.parts
        last = np.clip(first.score(x - second.low), -9, FARTHEST_SCORE + 1)[:, None]
        turn = -special.ndtri(np.clip(Comonotonic(self.parts).sf(x), 1e-40, 1 - 1e-16))[:, None]
        steps, even = 2.0 ** -np.arange(6), np.broadcast_to(np.arange(-9, 13.0), (len(x), 22))
        scores = np.hstack([even, turn - steps, turn + steps])
        mirrored = first.score(x[:, None] - second.at_score(scores))
        edges = np.sort(np.clip(np.hstack([scores, mirrored, last]), -9, last))[..., None]
        half = np.diff(edges, axis=1) / 2
        z = edges[:, :-1] + half * (_NODES + 1)
        needed = np.clip(second.score(x[:, None, None] - first.at_score(z)), -9, 14)
        density = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        inside = (self.passing(z, needed) * density * half * _WEIGHTS).sum(axis=(1, 2))
        return inside + special.ndtr(-last[:, 0])

    def sf(self, x: Floats) -> Floats:
        return in_batches(self._sf, x, 200)


class Equicorrelated(_Joined):
    """Lists of atoms and one other loss, under a Gaussian copula with one correlation rho.

    Given the common normal factor z they are independent, and each passes x with probability
    Phi((Phi^-1(P(X > x)) + z sqrt(rho)) / sqrt(1 - rho)). The trapezoid rule averages over z.
    """

    def __init__(self, listed: Sequence[Atoms], other: Law, rho: float) -> None:
        super().__init__([*listed, other])
        self.other, self.rho, self.precision = other, rho, other.precision + 1e-12
        step = 0.55 / math.sqrt(1 + len(self.parts) * rho / (1 - rho))
        self.z = np.arange(-8.5, FARTHEST_SCORE + 1, step)
        self.shifts, self.chances = np.zeros(1), np.exp(-(self.z**2) / 2)[None]
        self.chances /= self.chances.sum()
        for atoms in listed:
            given = -np.diff(self._given(np.append(1, atoms.reaching[1:])), axis=0)
            self.shifts = np.add.outer(self.shifts, atoms.values).ravel()
            self.chances = (self.chances[:, None] * given).reshape(-1, len(self.z))
        self.kinks = distinct(np.add.outer(self.shifts, other.kinks))

    def _given(self, sf: Floats) -> Floats:
        scores = special.ndtri(np.clip(sf, 0, 1))[:, None] + math.sqrt(self.rho) * self.z
        return special.ndtr(scores / math.sqrt(1 - self.rho))

    def sf(self, x: Floats) -> Floats:
        pairs = zip(self.shifts, self.chances, strict=True)
        return sum(self._given(self.other.sf(x - shift)) @ chances for shift, chances in pairs)


def joined(copula: Body, parts: Sequence[Law], places: Sequence[int]) -> Law:
    """`places` are the parts' rows in a correlation matrix."""
    if len(parts) == 1:
        return parts[0]
    if copula["family"] == "comonotonic":
        return table(Comonotonic(parts))
    if copula["family"] == "gaussian" and all(isinstance(part, Normal) for part in parts):
        rho = np.asarray(copula["correlation"], float)
        matrix = rho[np.ix_(places, places)] if rho.ndim else rho + (1 - rho) * np.eye(len(parts))
        deviations = np.sqrt([part.variance for part in parts])
        return Normal(sum(part.mean for part in parts), math.sqrt(deviations @ matrix @ deviations))
    match parts:
        case [Lognormal() as first, Lognormal() as second]:
            return table(Pair(first, second, copula))
        case [other, *listed] if copula["family"] == "gaussian":
            rho = copula["correlation"]
            if not isinstance(other, Atoms):
                return table(Equicorrelated(listed, other, rho))
            both = Equicorrelated(parts, NOTHING, rho)
            return Atoms(both.shifts, both.chances.sum(axis=1))
    raise NotImplementedError(f"No reference for these lines under {copula}.")
