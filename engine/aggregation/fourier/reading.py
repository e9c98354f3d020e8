"""A window's series summed: the survival function and its integrals, at any point."""

from functools import cached_property
from math import factorial
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft

from engine.aggregation.fourier.contour import DAMPING
from engine.aggregation.fourier.window import Measure, Window
from engine.arrays import EPSILON, Floats, floats
from engine.distributions.discrete import nudged

_WRAPPED = np.exp(-DAMPING)
_STENCIL = np.arange(-5, 7)
_MARGIN = 8
_TO_WEIGHTS = np.array(
    [
        np.polynomial.polynomial.polyfromroots(np.delete(_STENCIL, i) - 0.5)
        / np.prod(float(node) - np.delete(_STENCIL, i))
        for i, node in enumerate(_STENCIL)
    ]
).T
"""From the powers of an offset to the weights of Lagrange interpolation on the stencil."""


class Doubt(NamedTuple):
    """A deliberately worse reading of the same series; the change it makes measures the error."""

    bandwidth: float = 1.0
    """The share of the frequencies used."""
    sign: float = 0.0
    """The direction in which rounding and unseen ripples are taken to push."""


class Reading:
    """Some rows of a window as functions of y: the survival function and its integrals from 0."""

    def __init__(self, window: Window, rows: slice, doubt: Doubt) -> None:
        self.window, self.plan, self.rows, self.doubt = window, window.plan, rows, doubt
        self.count = len(window.mass[rows])
        self._row = np.arange(self.count)
        self._size = self.plan.terms * (8 if self.count * self.plan.terms < 2**15 else 4)
        self._tables: dict[int, Floats] = {}

    def integral(self, order: int, y: Floats, row: np.ndarray | None = None) -> Floats:
        """The survival function (order 0) or its integrals, at y; rows run along the last axis."""
        row = self._row if row is None else row
        value = self._atoms(order, y, row) if len(self.window.offsets) else 0.0
        if not self.window.has_series:
            return floats(value)
        place = y * (self._size / self.plan.length)
        below = np.floor(place)
        powers = np.vander((place - below - 0.5).ravel(), len(_STENCIL), increasing=True)
        weights = (powers @ _TO_WEIGHTS).reshape(*y.shape, len(_STENCIL))
        table = self._table(order)
        first = below.astype(np.intp) + (row * table.shape[1] + _MARGIN)
        near = table.ravel()[first[..., None] + _STENCIL]
        return floats(value + np.einsum("...i,...i->...", near, weights))

    def at_origin(self, row: np.ndarray | None = None) -> Floats:
        """P(Y > 0), which the series itself cannot give where it is rough."""
        row = self._row if row is None else row
        rest = (self.window.mass - self.window.atom_mass)[self.rows, 0][row]
        return floats(rest + self._atoms(0, np.zeros(1), row))

    def noise(self, y: Floats, row: np.ndarray | None = None) -> Floats:
        """The rounding in the survival function, which the undamping makes grow along the window."""
        level = self.window.noise[self.rows, 0][self._row if row is None else row]
        if self.plan.lattice is not None:
            level = level + 4 * EPSILON * np.abs(self.window.atom_mass[self.rows]).max()
        return floats(level * np.exp(self.window.contour.damping * y))

    def _table(self, order: int) -> Floats:
        """The series' share of the integral, on an even grid over half the period."""
        if order not in self._tables:
            contour, length, step = (
                self.window.contour,
                self.plan.length,
                self.plan.length / self._size,
            )
            steps = np.arange(-_MARGIN, self._size // 2 + _MARGIN + 1)
            y, undamped = steps * step, np.exp(DAMPING / self._size * steps)
            mass, transform = self._tapered
            if self.doubt.sign and self.plan.ripple and order < 2:
                moved = self.doubt.sign * self.plan.ripple * contour.s
                transform = transform * (
                    1 + moved * (contour.s / contour.s[-1].imag if order else -1)
                )
            series = irfft(transform / contour.s ** (order + 1), self._size)[:, steps]
            powers = (y**order + _WRAPPED * (y + length) ** order) / factorial(order)
            table = mass * powers - series * (undamped / step)
            if order:
                top = [self._table(k)[:, -_MARGIN - 1, None] for k in range(1, order)]
                table -= _WRAPPED * (table[:, -_MARGIN - 1, None] + sum(top) * (y + length / 2))
            if self.doubt.sign:
                rounding = self.window.noise[self.rows] * undamped / contour.damping**order
                unseen = _WRAPPED * np.abs(self._table(0)[:, -1:] if order else table[:, -1:])
                table += self.doubt.sign * (rounding + unseen * length**order)
            self._tables[order] = table
        return self._tables[order]

    @cached_property
    def _tapered(self) -> Measure:
        """The series' terms with their taper, and the mass that no anchor has taken out.

        An eighth-order taper leaves smooth stretches exact and confines the error at a kink to a
        few wavelengths of it. The normal one is only second order, but keeps a step monotone.
        """
        window, plan, doubt, s = self.window, self.plan, self.doubt, self.window.contour.s
        band = np.arange(plan.terms) / (plan.terms * doubt.bandwidth)
        tapers = []
        if window.continuous is not None:
            cut = np.arange(plan.terms) < plan.terms * max(doubt.bandwidth, 0.75)
            tapers.append((window.continuous, cut if plan.is_smooth else np.exp(-36 * band**8)))
        if window.blurred is not None:
            width = 8 / s[-1].imag
            sharp, blunt = (np.exp((s * width / b) ** 2 / 2) for b in (1.0, doubt.bandwidth))
            tapers.append((window.blurred, blunt + 2.5 * doubt.sign * width * s * (sharp - blunt)))
        transform = sum(part.transform[self.rows] * taper for part, taper in tapers)
        mass = sum(part.mass[self.rows] for part, _ in tapers) * (not plan.is_anchored)
        return Measure(floats(mass), np.asarray(transform))

    @cached_property
    def _atom_sums(self) -> Floats:
        """The sums of mass times offset^k up to each atom, as [3, rows, atoms + 1]."""
        masses, offsets = self.window.atom_masses[self.rows], self.window.offsets
        sums = np.zeros((3, self.count, len(offsets) + 1))
        for k in range(3):
            np.cumsum(masses * offsets**k, axis=1, out=sums[k, :, 1:])
        return sums

    def _atoms(self, order: int, y: Floats, row: np.ndarray) -> Floats:
        origin = self.plan.origin
        passed = np.searchsorted(self.window.offsets, nudged(y + origin) - origin, side="right")
        sums = self._atom_sums
        tail = self.window.atom_mass[self.rows, 0][row] - sums[0, row, passed]
        if order == 0:
            return floats(tail)
        first = sums[1, row, passed]
        if order == 1:
            return floats(first + y * tail)
        return floats(y * first + (y * y * tail - sums[2, row, passed]) / 2)
