"""One period of the Fourier series: its coefficients, with the atoms taken out.

A jump in a cdf makes its series converge slowly. So the transform of Y = S - origin is split,

    E[exp(-s Y)] = exact atoms + blurred atoms + a continuous rest,

and each part is inverted in its own way. Atoms on a lattice come from their generating function by
one inverse FFT, a finite sum with no truncation. Others are convolved with a narrow normal density.

The way the parts are found is our own. A sum of independent losses falls on an atom only where each
of them does. So the atoms' part of its transform is the product of theirs, and comes from the same
formulas as the whole, on a `Contour` that sees only atoms.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.fft import irfft

from engine.aggregation.fourier.contour import DAMPING, Contour, Lattice, Masses, Part
from engine.aggregation.fourier.low_rank import LowRank, LowRankLogs
from engine.arrays import (
    EPSILON,
    Complexes,
    Floats,
    complexes,
    exponential_less_one,
    exponentiate,
    floats,
)
from engine.caching import cached_property
from engine.distributions.discrete import nudged

Transform = Callable[[Contour], Complexes]
"""The log transforms of some rows, on any contour."""
Filter = tuple[Complexes, Complexes | None]
"""The weights of a series' terms, and the share of each by which an oscillation may move it."""
Rows = TypeVar("Rows", bound=Complexes | LowRank, covariant=True)

_VALUES_AT_ONCE = 2**14
"""Few enough that the arrays between steps stay in cache."""
_LAST_SHARE = 16
"""The terms that a plain series leaves out alternate, so they add up to about the largest in its
last sixteenth. That counts as noise, since those that a worse reading drops may cancel by chance.
"""
_ATOM_TERMS_A_TERM, _LEAST_CONTINUOUS_TERMS = 16, 4096
"""Beside blurred atoms, the continuous rest gets one term in 16, or at least 4,096. By trial."""
_LEAST_MASS = 1e-100
"""Stands for a mass of 0, so that its logarithm is finite."""
_ROUNDINGS_A_TERM = 8
"""Of a coefficient's own size, beside the two that each unit of its logarithm costs. By trial."""
_LARGEST_LOG = 1e5
"""A larger logarithm is charged no more rounding than this one. By trial."""
_NOISE_OVER_NORM = 6
"""The terms' roundings are added as if independent, and then taken so many times. By trial."""


class Scatter(NamedTuple):
    """Of atoms that are so many and so scattered that they count as continuous."""

    bend: float
    """What their oscillation may add to an excess mean, for each unit of density."""
    height: float
    """Of the transform just past the series' end."""


@dataclass(frozen=True)
class Plan:
    """How a window is to be computed."""

    origin: float
    length: float
    terms: int
    is_smooth: bool
    """The transform has died away, so the plain series is exact. Otherwise it is filtered."""
    is_anchored: bool = False
    """The mass is taken from the transform, so that the series is of the survival function, whose
    far tail then keeps its relative precision."""
    lattice: Lattice | None = None
    """Holds every atom, exactly."""
    has_zero: bool = False
    """With no lattice, the atom at zero is still exact."""
    has_blurred: bool = False
    """The other atoms are blurred by a normal kernel, which never overshoots."""
    has_continuous: bool = True
    ripple: float = 0.0
    """How far oscillations above the last frequency can move a quantile."""
    scatter: Scatter | None = None

    @property
    def is_all_series(self) -> bool:
        """Whether no atom need be taken out. One at the origin adds nothing to an anchored series,
        whose transform is of exp(-s y) - 1."""
        is_in_the_way = self.has_zero and bool(self.origin or not self.is_anchored)
        return self.has_continuous and not (is_in_the_way or self.has_blurred or self.lattice)

    @property
    def continuous_terms(self) -> int:
        """Blurred atoms need many more terms than the continuous probability beside them."""
        if not self.has_blurred:
            return self.terms
        return min(self.terms, max(self.terms // _ATOM_TERMS_A_TERM, _LEAST_CONTINUOUS_TERMS))


class Measure(NamedTuple, Generic[Rows]):
    """Some of the probability: its mass [rows, 1], and its transform less any anchor."""

    mass: Floats
    transform: Rows


class Window:
    """The series of some rows, split into exact atoms, blurred atoms and a continuous rest."""

    def __init__(
        self,
        plan: Plan,
        logs: Transform,
        masses: Floats,
        rounding: float,
        whole: Complexes | LowRankLogs | None = None,
    ) -> None:
        """`logs` gives the rows' log transforms; `whole` is its value on this plan's contour,
        which may be overwritten."""
        self.plan, self.mass = plan, masses[:, None]
        self.contour = Contour(plan.length, plan.terms if self.has_series else 1)
        self._logs, self.offsets = logs, floats([-plan.origin] * plan.has_zero)
        if plan.lattice is not None:
            self._place_lattice(plan.lattice, logs)
        self.continuous: Measure[Complexes | LowRank] | None = None
        self.blurred: Measure[Complexes] | None = None
        self.phases = np.ones(self.mass.shape)
        """How an oscillation in each row stands to the same one in the first, from 1 to -1."""
        self.unsettled = 0.0
        """The relative error in a tail probability from integrating over smooth factors."""
        self.node_phases = np.ones(len(masses))
        """How that error in each row stands to the first row's, from 1 to -1."""
        self.noise = np.zeros(self.mass.shape)
        self.filters: dict[Hashable, list[Filter]] = {}
        """Those that its readings have used, by the integral and the doubt."""
        if isinstance(whole, LowRankLogs):
            self._combine(whole, rounding)
        elif self.has_series:
            self._split(logs, whole, rounding)

    @property
    def has_series(self) -> bool:
        return self.plan.has_continuous or self.plan.has_blurred

    @cached_property
    def atom_mass(self) -> Floats:
        """Of all the exact atoms, [rows, 1]. It costs a transform, and is often not needed."""
        if self.plan.lattice is not None:
            return _mass(self._logs, "atoms") if self.has_series else self.mass
        return _mass(self._logs, "zero") if self.plan.has_zero else np.zeros(self.mass.shape)

    @cached_property
    def atom_masses(self) -> Floats:
        """Of the atom at each of the `offsets`, [rows, atoms]."""
        return self.atom_mass[:, : len(self.offsets)]

    def _place_lattice(self, lattice: Lattice, logs: Transform) -> None:
        first = np.floor(nudged(floats(self.plan.origin / lattice.unit)))
        steps = np.arange(lattice.size // 2 + 2)
        transform = np.exp(logs(lattice) + lattice.s * (first * lattice.unit))
        undamped = np.exp(DAMPING / lattice.size * steps)
        self.atom_masses = irfft(transform, lattice.size)[:, : len(steps)] * undamped
        self.offsets = floats((first + steps) * lattice.unit - self.plan.origin)

    def _measure(self, logs: Complexes, mass: Floats) -> Measure[Complexes]:
        logs = logs + self.contour.s[: logs.shape[1]] * self.plan.origin
        if not self.plan.is_anchored:
            return Measure(mass, exponentiate(logs))
        anchor = np.where(np.abs(mass) > _LEAST_MASS, mass, _LEAST_MASS)
        logs -= np.log(anchor + 0j)
        return Measure(mass, np.multiply(exponential_less_one(logs), anchor, out=logs))

    def _exponentiated(self, logs: Complexes, rounding: float) -> Complexes:
        """The rows' transforms, with their `noise` noted. Many rows take their logs' place."""
        plan, length, terms = self.plan, self.plan.length, logs.shape[1]
        first, frequencies = np.abs(logs[:1]), np.abs(self.contour.s[:terms])
        step = max(_VALUES_AT_ONCE // terms, 1)
        for rows in (
            slice(start, min(start + step, len(logs))) for start in range(0, len(logs), step)
        ):
            transform = self._measure(logs[rows], self.mass[rows]).transform
            own = np.abs(transform)
            size = np.abs(transform + self.mass[rows]) if plan.is_anchored else own
            summed = np.maximum(np.abs(logs[rows]), first)  # a row is the first less some lines
            of_logs = 2 * np.minimum(summed, _LARGEST_LOG) + rounding
            sizes = (_ROUNDINGS_A_TERM * own + size * of_logs) / frequencies
            norms = np.sqrt(np.vecdot(sizes, sizes))
            self.noise[rows, 0] = _NOISE_OVER_NORM * EPSILON / length * norms
            if plan.is_smooth:
                last = slice(-terms // _LAST_SHARE, None)
                self.noise[rows, 0] += 2 / length * (own[:, last] / frequencies[last]).max(axis=1)
            if len(logs) <= step:
                return transform
            logs[rows] = transform
        return logs

    def _combine(self, whole: LowRankLogs, rounding: float) -> None:
        """Of a plain series, which has no atoms to take out."""
        groups = whole.combinations(self.contour.s * self.plan.origin)
        values = self._exponentiated(whole.logs, rounding)
        self.noise = whole.noise(self.noise[: len(values), 0])[:, None]
        transforms = LowRank(len(self.mass), whole.listed, values, values[0], groups)
        self.continuous = Measure(self.mass, transforms)

    def _split(self, logs_on: Transform, logs: Complexes | None, rounding: float) -> None:
        """Find `blurred`, the atoms less the exact ones, and `continuous`, the whole less atoms."""
        plan, length = self.plan, self.plan.length
        terms = plan.continuous_terms if plan.has_continuous else plan.terms
        if logs is None or logs.shape[1] != terms:
            logs = logs_on(self.contour if terms == plan.terms else Contour(length, terms))
        whole = Measure(self.mass, self._exponentiated(logs, rounding))
        if plan.is_all_series:
            self.continuous = whole
            return
        exact = nothing = Measure(self.atom_mass, np.zeros((1, 1), complex))
        if plan.has_zero and plan.origin:
            at_zero = np.log(self.atom_mass + _LEAST_MASS + 0 * self.contour.s)
            exact = self._measure(at_zero, exact.mass)
        elif plan.has_zero and not plan.is_anchored:
            exact = Measure(self.atom_mass, complexes(self.atom_mass))
        atoms = exact
        if not plan.has_continuous:
            atoms = whole
        elif plan.has_blurred or plan.lattice is not None:
            mass = _mass(logs_on, "atoms") if plan.has_blurred else self.atom_mass
            atoms = self._measure(logs_on(Contour(length, plan.terms, "atoms")), mass)
        if plan.has_blurred:
            self.blurred = Measure(atoms.mass - exact.mass, atoms.transform - exact.transform)
        if plan.has_continuous:
            rest = whole.transform
            if atoms is not nothing:
                rest = rest - atoms.transform[:, :terms]
            self.continuous = Measure(whole.mass - atoms.mass, rest)


def _mass(logs: Transform, part: Part) -> Floats:
    return floats(np.exp(logs(Masses(part))).real)
