"""A ladder of windows, each four times the last, computed only where a question lands.

So the median and the 1-in-10,000 loss of a heavy-tailed book are each read on a grid of their
own size, and nobody picks a bucket.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.fft import next_fast_len

from engine.aggregation.fourier.contour import DAMPING, Contour, Lattice, Masses
from engine.aggregation.fourier.ripple import finest_peak, ripple
from engine.aggregation.fourier.spectrum import Spectrum
from engine.aggregation.fourier.window import Plan, Window
from engine.arrays import Complexes, Floats, floats

LEAST_TERMS = 512
_MOST_TERMS = 2**19
_MOST_ROW_TERMS = 2**23
_MOST_LINE_TERMS = 2**24
_MOST_LATTICE = 2**21


@dataclass(frozen=True)
class Resolution:
    tolerance: float = 1e-5
    terms: int = LEAST_TERMS
    """Frequencies in a window whose transform does not die away."""
    fades: bool = False
    """Windows far from the first get fewer terms: for a line that is only ever integrated."""


class Ladder:
    """The windows of one spectrum. Rung j is 4^j times as long as rung 0."""

    def __init__(self, spectrum: Spectrum, resolution: Resolution) -> None:
        self.spectrum, self.resolution = spectrum, resolution
        self.windows: dict[int, Window] = {}
        self._biased: dict[int, Window] = {}
        self.is_capped = False
        """Whether some window has had fewer terms than the resolution asks."""

    @cached_property
    def length(self) -> float:
        return 2 * self.spectrum.reach

    @cached_property
    def lowest(self) -> int:
        """The lowest rung. Rung 0 serves down to the origin unless the loss is rough there."""
        if self.spectrum.origin > self.spectrum.floor:
            return 0
        if not self.spectrum.is_thin and self.window(0).plan.is_smooth:
            return 0
        if self.spectrum.is_discrete and not self.window(0).has_series:
            return 0
        resolvable = np.log(self.length / max(abs(self.spectrum.origin), 1e-300) * 1e9) / np.log(4)
        return -int(np.clip(resolvable, 0, 14 if self.resolution.fades else 40))

    def window(self, rung: int) -> Window:
        if rung not in self.windows:
            plan, logs = self._planned(rung)
            masses = np.ones(self.spectrum.rows)
            self.windows[rung] = Window(plan, self.spectrum.logs, masses, self._rounding, logs)
        return self.windows[rung]

    def biased_window(self, rung: int) -> Window:
        """The same window of E[X; S in dy], with a row for each line's loss X."""
        if rung not in self._biased:
            spectrum = self.spectrum
            means = spectrum.variants.base * spectrum.structure.line_moments[:, 0]
            plan = self.window(rung).plan
            self._biased[rung] = Window(plan, spectrum.biased_logs, means, self._rounding)
        return self._biased[rung]

    @property
    def _rounding(self) -> float:
        return 4.0 * self.spectrum.is_conditioned

    def _affordable(self, terms: float) -> int:
        spectrum = self.spectrum
        most = min(
            _MOST_ROW_TERMS // spectrum.rows, _MOST_LINE_TERMS // max(len(spectrum.present), 1)
        )
        most = max(min(most, _MOST_TERMS), LEAST_TERMS)
        return next_fast_len(int(min(terms, most)), real=True)

    def _planned(self, rung: int) -> tuple[Plan, Complexes | None]:
        """A plain series if the transform dies away and cannot come back; else a tapered one."""
        spectrum, length = self.spectrum, self.length * 4.0**rung
        fading = 4.0 ** min(1 - abs(rung), 0) if self.resolution.fades else 1.0
        wanted = max(self.resolution.terms * fading, LEAST_TERMS)
        normal = 1.5 * length / max(float(spectrum.std_devs.min()), 1e-9 * length)
        logs = None
        if rung == 0 and not (spectrum.is_thin or spectrum.is_discrete):
            terms = max(normal, 160 if len(spectrum.present) <= 64 else 48)
            while terms <= 4 * wanted and terms <= self._affordable(terms):
                contour = Contour(length, self._affordable(terms))
                logs = spectrum.logs(contour)
                if (shortfall := self._shortfall(logs, contour)) > 1:
                    terms = contour.terms * max(1.5, 1.1 * shortfall)
                    continue
                enough = 1e-3 * self.resolution.tolerance * length
                if (unseen := ripple(spectrum, contour.s[-1].imag, 0.0, enough)) <= enough:
                    return Plan(spectrum.origin, length, contour.terms, True, ripple=unseen), logs
                break
        if rung == 0 and spectrum.origin > spectrum.floor:
            wanted = max(wanted, min(3 * normal, 16 * wanted))
        terms = self._affordable(wanted)
        self.is_capped |= terms < wanted
        plan = self._rough(Plan(spectrum.origin, length, terms, False), rung)
        return plan, logs if logs is not None and logs.shape[1] == terms else None

    def _shortfall(self, logs: Complexes, contour: Contour) -> float:
        """The decay needed in the top quarter of the terms, over that reached, in logarithms."""
        sizes = logs.real + contour.damping * self.spectrum.origin
        top = sizes[:, 3 * contour.terms // 4 :].max(axis=1)
        needed = np.log(1e-4 * self.resolution.tolerance * contour.terms) - DAMPING / 2
        if top.max() <= needed:
            return 0.0
        return float(((sizes[:, 0] - needed) / np.maximum(sizes[:, 0] - top, 1e-3)).max())

    @cached_property
    def _atom_mass(self) -> Floats:
        return floats(np.exp(self.spectrum.logs(Masses("atoms")).real[:, 0]))

    def _rough(self, plan: Plan, rung: int) -> Plan:
        """Take out the atoms: all of them if a lattice of bearable size holds them, else zero."""
        spectrum = self.spectrum
        has_atoms = spectrum.has_atoms and self._atom_mass.max() > 1e-15
        plan = replace(
            plan,
            is_anchored=rung > 0 or spectrum.origin == spectrum.floor,
            has_zero=spectrum.origin <= 0,
            has_continuous=not spectrum.is_discrete,
        )
        finest, known = finest_peak(spectrum), self._atom_mass
        unit = (spectrum.unit or 0.0) if spectrum.has_atoms else np.inf
        finest = min(finest, unit)
        if has_atoms:
            most = min(_MOST_LATTICE, 4 * self._affordable(np.inf))
            if plan.length < most * unit:
                size = 2 * next_fast_len(int(plan.length / unit / 2) + 3, real=True)
                plan = replace(plan, lattice=Lattice(unit, size), has_zero=False)
            else:
                plan = replace(plan, has_blurred=True)
                known = np.exp(spectrum.logs(Masses("zero")).real[:, 0])
        wave = 2 * plan.length / plan.terms
        if (finest > wave and not plan.has_blurred) or not (
            plan.has_continuous or plan.has_blurred
        ):
            return plan
        enough = 1e-3 * self.resolution.tolerance * plan.length
        return replace(plan, ripple=ripple(spectrum, 4 * np.pi / wave, known, enough))
