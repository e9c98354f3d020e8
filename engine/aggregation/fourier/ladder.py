"""The choice of period and of terms: a ladder of windows, computed only where a question lands.

No one period serves both the median and the 1-in-10,000 loss of a heavy-tailed book. So window j,
or "rung" j, has the period L 4^j, and is read from 1/8 to 1/2 of it, or if it is the shortest from
0. Each amount is then resolved in proportion to its distance from the origin, and nobody picks a
bucket. The scheme is our own.

At half the period, term k adds at most exp(A / 2) |phi(s_k)| / (pi k) to the cdf. Rung 0 is a
plain series if that is negligible in its last quarter, and `ripple` finds that phi cannot come
back. Any other window is filtered, and has its atoms taken out.
"""

import math
import sys
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.fft import next_fast_len

from engine.aggregation.fourier.contour import DAMPING, Contour, Lattice, Masses
from engine.aggregation.fourier.doubt import Doubt
from engine.aggregation.fourier.low_rank import LowRankLogs, in_full
from engine.aggregation.fourier.ripple import MANY_ATOMS, finest_spacing, ripple, truncation_bounds
from engine.aggregation.fourier.spectrum import RESOLVABLE, Spectrum
from engine.aggregation.fourier.stacks import MANY_LINES
from engine.aggregation.fourier.summands import Compound, Warped
from engine.aggregation.fourier.survival import Reading
from engine.aggregation.fourier.window import Plan, Scatter, Transform, Window
from engine.arrays import Complexes, Floats, floats
from engine.caching import cached_property

Taken = Complexes | LowRankLogs | None
"""The log transforms that were taken in planning a window, if any."""

RATIO = 4.0
"""Of each window's length to the last one's. A power of 2, so that scaling by it is exact."""
HANDOVER = 1 / 8
"""The share of a window's length below which the next shorter one is read: half of that one."""
NEAR = 1 / 9
"""Within this share of its length from a rough origin, a window's series rings."""
LEAST_TERMS = 512
"""Of a filtered series: the first pass, which is refined where it falls short. By trial."""
_DEEPEST_RUNG = -30
"""Its length is 1e-18 of rung 0's, below the rounding of any amount there."""
_UNREAD_SHARE = 0.03
"""Of the tolerance, the area that the shortest window may miss beside the origin. By trial."""

_NORMAL_TERMS = 1.5
"""For each deviation in a window's length: by then a normal's transform is exp(-44)."""
_FIRST_TRIAL, _FIRST_TRIAL_OF_MANY = 160, 48
"""The least terms tried for a plain series, of a few lines and of many. For speed."""
_LEAST_GROWTH, _SPARE_GROWTH, _MOST_GROWTH_OF_MANY = 1.5, 1.1, 3
"""The next trial has a tenth more terms than the decay so far calls for, within these bounds.
In a large book, humps can hide how near the end is. For speed."""
_LEAST_DECAY = 1e-3
"""In the logarithm. It keeps the growth finite where a transform has not fallen at all."""
_LEAST_ORDER = 0.1
"""The same where it has fallen no further since the last trial."""
_MOST_PLAIN = 4
"""Times the terms of a filtered series. A plain one is worth so many, being exact. By trial."""
_MOST_FAR_FROM_FLOOR = 16
"""The same for a filtered series that has to resolve a narrow hump far from zero. By trial."""
_TRUNCATION_SHARE, _OSCILLATION_SHARE, _ATOMS_SHARE = 1e-4, 1e-3, 1e-6
"""Of the tolerance, what may be ignored: a plain series' last terms, a quantile's shift by unseen
oscillations over the window's length, and the mass of all atoms. They are small since a tail is
wanted to relative precision. By trial."""

_MOST_TERMS, _MOST_ROW_TERMS, _MOST_LINE_TERMS = 2**19, 2**23, 2**24
"""In one row, in all rows and in all lines: 8, 128 and 256 MB of complex numbers."""
_LATTICE_OVER_MOST_TERMS = 4
"""A lattice may have as many points as the grid on which the longest series is summed."""
_LONE_LATTICE = 4
"""And so many times more for a single discrete total, which needs no series beside it."""
_LATTICE_PER_TERM = 64
"""The most points for each term of a series beside it, so that it grows with them. By trial."""
_SMALL_LATTICE = 2**18
"""Worth its time in a lower window, though the first one has to blur its atoms."""
_FINER_BLUR = 8
"""Times the terms, for the blurred atoms of a line's own distribution. By trial."""
_DENSE = 0.25
"""Atoms are dense if they oscillate by less than this share of the most that any can. By trial."""
_PLAINLY_DENSE = 0.25
"""A bound below this share of that is not worth sharpening by further lines."""

_NODE_ROUNDINGS = 4.0
"""What a mean over a factor's nodes adds to each coefficient's rounding. By trial."""
_DEPHASING = 20
"""A variant that moves the total by a tenth of an error's wavelength is taken to meet that error
with the opposite sign, so that it does not cancel in a marginal. By trial."""
_SEEN = 1e-6
"""A rise in a transform below this share of its size is from a hump too slight to matter."""


@dataclass(frozen=True)
class Resolution:
    """How finely a total is to be inverted."""

    tolerance: float = 1e-5
    terms: int = LEAST_TERMS
    """Frequencies in a window whose transform does not die away."""
    fades: bool = False
    """Each window beyond rungs -1 to 1 gets a quarter of the terms of the last, down to the least:
    for a line that is only ever integrated."""
    is_frugal: bool = False
    """Spares memory: even a discrete loss gets only a small lattice, being one of many kept."""
    most_atoms: int = sys.maxsize
    """The most points in all the rows of a lattice, past which atoms are blurred instead."""
    stretch: float = 1.0
    """Lengthens every window. Undamping magnifies rounding by exp(DAMPING y / length) at y."""


class Ladder:
    """The windows of one spectrum, by their index or rung. Rung j is 4^j times as long as 0."""

    def __init__(self, spectrum: Spectrum, resolution: Resolution) -> None:
        """Nothing is computed until a window is asked for."""
        self.spectrum, self.resolution = spectrum, resolution
        self.windows: dict[int, Window] = {}
        self.knots: dict[tuple[str, range], Floats] = {}
        """Of the distributions read from it, by their rows and the rungs asked for."""
        self.quantiles: dict[Hashable, Floats] = {}
        """Those that were slow to find, by their rows, reading and levels."""
        self._biased: dict[int, Window] = {}
        self._ends: dict[int, bool] = {}
        self._reached = 0
        self._logs = partial(spectrum.logs, tolerance=resolution.tolerance)
        self._biased_logs = partial(spectrum.biased_logs, tolerance=resolution.tolerance)
        """Not methods, since windows keep them, and a cycle would keep the windows too long."""
        self.is_capped = False
        """Whether some window has had fewer terms than the resolution asks."""

    @cached_property
    def length(self) -> float:
        return 2 * self.spectrum.reach * self.resolution.stretch

    def length_at(self, rung: float) -> float:
        return float(self.length * RATIO**rung)

    @property
    def has_gap(self) -> bool:
        """Whether the total may lie in separate humps, between which a quantile is barely fixed.

        Two humps keep a transform from falling steadily: it beats at their distance apart.
        """
        window = self.windows.get(0)
        if window is None or window.continuous is None:
            return False
        sizes = np.abs(in_full(window.continuous.transform[:1, :])[0])
        return bool((sizes[1:] > np.maximum(sizes[:-1], _SEEN * sizes[0])).any())

    def lowest(self, wanted: int) -> int:
        """This rung, or the one above it at which the ladder ends."""
        rung = max(wanted, self._reached)
        while rung > wanted and not self._ends_at(rung):
            rung = self._reached = rung - 1
        return rung

    def deepen(self, rung: int) -> bool:
        """Go on below this rung, where the area is negligible, because a quantile lies there."""
        if not self.resolution.fades and rung > _DEEPEST_RUNG and self._can_go_below(rung):
            self._ends[rung] = False
        return self.lowest(rung - 1) < rung

    def _can_go_below(self, rung: int) -> bool:
        window = self.window(rung)
        is_resolvable = NEAR * window.plan.length > RESOLVABLE * abs(self.spectrum.origin)
        return window.plan.is_anchored and window.has_series and is_resolvable

    def _ends_at(self, rung: int) -> bool:
        """Whether this window serves down to the origin, or what it misses there is negligible.

        What it misses is an area: its unread stretch times the probability within that.
        """
        if rung not in self._ends:
            is_end = not self._can_go_below(rung)
            if not is_end and rung < -1:
                reading = Reading(self.window(rung), slice(None), Doubt())
                near = floats([NEAR * reading.plan.length])
                unread = float((reading.at_origin() - reading.integral(0, near)).max())
                is_end = unread * RATIO**rung < _UNREAD_SHARE * self.resolution.tolerance
            self._ends[rung] = bool(is_end)
        return self._ends[rung]

    def window(self, rung: int) -> Window:
        if rung not in self.windows:
            plan, logs = self._planned(rung)
            self.windows[rung] = self._window(plan, self._logs, np.ones(self.spectrum.rows), logs)
        return self.windows[rung]

    def biased_window(self, rung: int) -> Window:
        """The same window of E[X; S in dy], with a row for each line's loss X."""
        if rung not in self._biased:
            plan, means = self.window(rung).plan, self.spectrum.line_means
            self._biased[rung] = self._window(plan, self._biased_logs, means)
        return self._biased[rung]

    def _window(self, plan: Plan, logs: Transform, masses: Floats, whole: Taken = None) -> Window:
        """The window, with how far each row shares the errors of the first.

        Those from a factor's nodes vary over a deviation, and oscillations over the shortest wave.
        """
        window = Window(plan, logs, masses, _NODE_ROUNDINGS * self.spectrum.is_conditioned, whole)
        if self.spectrum.is_conditioned:
            _ = window.atom_mass  # its mean over the factors counts toward `unsettled`
        window.unsettled = self.spectrum.unsettled
        if window.unsettled and len(masses) == self.spectrum.rows > 1:
            means, spreads = self.spectrum.means, self.spectrum.std_devs
            moved = (np.abs(means - means[0]) + np.abs(spreads - spreads[0])) / (spreads[0] or 1.0)
            window.node_phases = _in_phase(moved)
        if (plan.ripple or plan.has_blurred) and len(masses) == self.spectrum.rows > 1:
            moved = np.abs(self.spectrum.means - self.spectrum.means[0]) * plan.terms / plan.length
            window.phases = _in_phase(moved)[:, None]
        return window

    def _affordable(self, terms: float) -> int:
        spectrum = self.spectrum
        rows = spectrum.rows
        if terms > _MOST_ROW_TERMS // (2 * rows) and self._has_many_atoms:
            rows *= 2  # their terms cost twice as much
        most = min(_MOST_ROW_TERMS // rows, _MOST_LINE_TERMS // max(len(spectrum.present), 1))
        most = max(min(most, _MOST_TERMS), LEAST_TERMS)
        return next_fast_len(int(min(terms, most)), real=True)

    def _planned(self, rung: int) -> tuple[Plan, Taken]:
        """A window's plan, and the last log transforms that were taken on the way to it."""
        spectrum, length = self.spectrum, self.length_at(rung)
        share = RATIO ** min(1 - abs(rung), 0) if self.resolution.fades else 1.0
        wanted, logs = max(self.resolution.terms * share, LEAST_TERMS), None
        normal = _normal_terms(length, float(spectrum.std_devs.min()))
        if rung == 0 and not (spectrum.is_thin or spectrum.is_discrete):
            plain, logs = self._plain(normal, wanted)
            if plain:
                return plain, logs
        if rung == 0 and spectrum.origin > spectrum.floor:
            wanted = max(wanted, min(3 * normal, _MOST_FAR_FROM_FLOOR * wanted))
        terms = self._affordable(wanted)
        self.is_capped |= terms < wanted
        return self._filtered(Plan(spectrum.origin, length, terms, False), rung), logs

    def _plain(self, normal: float, wanted: float) -> tuple[Plan | None, Taken]:
        """Try ever more terms on rung 0, until the transform has died away and cannot come back.

        A normal total would need `normal` terms, and a filtered series would get `wanted`.
        """
        spectrum, length, logs = self.spectrum, self.length, None
        terms = max(normal, _FIRST_TRIAL)
        if is_large := len(spectrum.present) > MANY_LINES:  # a term too many is dear
            humps = _normal_terms(length, spectrum.narrowest)
            terms = max(normal, _FIRST_TRIAL_OF_MANY, min(humps, wanted))
        if is_cheap := len(spectrum.present) <= 2 and spectrum.is_skewed:
            terms = max(terms, wanted)
        most = (1 if is_cheap else _MOST_PLAIN) * wanted
        is_dear, before = any(isinstance(x, Warped) for x in spectrum.summands), None
        while terms <= most and terms < self._affordable(terms) + 1:
            contour, logs = Contour(length, self._affordable(terms)), None
            logs = spectrum.low_rank_logs(contour) or self._logs(contour)
            if (shortfall := self._shortfall(logs.real, contour)) > 1:
                order = _order_of_decay(before, (contour.terms, shortfall)) if is_dear else 1.0
                before = contour.terms, shortfall
                terms = contour.terms * max(_LEAST_GROWTH, _SPARE_GROWTH * shortfall ** (1 / order))
                if is_large:
                    terms = min(terms, _MOST_GROWTH_OF_MANY * contour.terms)
                continue
            enough, top = self._slight_shift(length), contour.s[-1].imag
            if (unseen := ripple(spectrum, top, 0.0, enough)) <= enough:
                return Plan(spectrum.origin, length, contour.terms, True, ripple=unseen), logs
            if 2 * terms > wanted or ripple(spectrum, 2 * top, 0.0, enough) > enough:
                break
            terms = 2 * contour.terms
        return None, None if isinstance(logs, LowRankLogs) else logs

    def _slight_shift(self, length: float) -> float:
        return _OSCILLATION_SHARE * self.resolution.tolerance * length

    def _shortfall(self, sizes: Floats, contour: Contour) -> float:
        """The decay needed in the top quarter of the terms, over that reached, in logarithms."""
        top = sizes[:, 3 * contour.terms // 4 :].max(axis=1)
        needed = np.log(_TRUNCATION_SHARE * self.resolution.tolerance * contour.terms) - DAMPING / 2
        needed -= contour.damping * self.spectrum.origin
        if top.max() <= needed:
            return 0.0
        return float(((sizes[:, 0] - needed) / np.maximum(sizes[:, 0] - top, _LEAST_DECAY)).max())

    @cached_property
    def _atom_mass(self) -> Floats:
        return floats(np.exp(self._logs(Masses("atoms")).real[:, 0]))

    def _dense(self, plan: Plan) -> Plan | None:
        """Atoms so many and so scattered that their cdf barely oscillates count as continuous,
        which spares them the bias of a blur."""
        spectrum, top = self.spectrum, 2 * np.pi * plan.terms / plan.length
        zero = np.exp(self._logs(Masses("zero")).real[:, 0])
        paying = float(1 - zero.max())
        most = _DENSE * paying * 2 / top
        shift, bend, height = truncation_bounds(spectrum, top / 2, zero, most * _PLAINLY_DENSE)
        if not shift < most:
            return None
        scatter = Scatter(bend / paying, height + 1 - paying)
        return replace(plan, has_continuous=True, ripple=shift / paying, scatter=scatter)

    @cached_property
    def _has_many_atoms(self) -> bool:
        summands = self.spectrum.summands
        return any(type(each) is Compound and each.loss.has_atoms(MANY_ATOMS) for each in summands)

    def _filtered(self, plan: Plan, rung: int) -> Plan:
        """Take out the atoms: all of them if a lattice of bearable size holds them, else zero."""
        spectrum = self.spectrum
        negligible = _ATOMS_SHARE * self.resolution.tolerance
        has_atoms = spectrum.has_atoms and self._atom_mass.max() > negligible
        plan = replace(
            plan,
            is_anchored=rung > 0 or spectrum.origin == spectrum.floor,
            has_zero=spectrum.origin <= 0,
            has_continuous=not spectrum.is_discrete,
        )
        if has_atoms:
            unit, most = spectrum.unit or 0.0, _LATTICE_OVER_MOST_TERMS * self._affordable(np.inf)
            if self.resolution.is_frugal or not spectrum.is_discrete:
                most = min(most, _LATTICE_PER_TERM * plan.terms)
            elif spectrum.rows == 1:
                most *= _LONE_LATTICE
            most = min(most, max(self.resolution.most_atoms // spectrum.rows, plan.terms))
            if self._has_many_atoms and max(plan.length, self.length) >= unit * most:
                if dense := self._dense(plan):
                    return dense
                most = min(most, _SMALL_LATTICE)
            if plan.length < unit * most:
                size = 2 * next_fast_len(int(plan.length / unit / 2) + 3, real=True)
                plan = replace(plan, lattice=Lattice(unit, size), has_zero=False)
            else:
                finer = _FINER_BLUR if self.resolution.fades else 1
                plan = replace(plan, has_blurred=True, terms=self._affordable(finer * plan.terms))
        wave = 2 * plan.length / plan.continuous_terms
        is_open = rung > 1 and spectrum.has_open_tail
        if is_open or not plan.has_continuous or finest_spacing(spectrum) > wave:
            return plan
        enough, top = self._slight_shift(plan.length), 2 * math.tau / wave
        return replace(plan, ripple=ripple(spectrum, top, self._atom_mass, enough))


def _normal_terms(length: float, std_dev: float) -> float:
    return _NORMAL_TERMS * length / max(std_dev, RESOLVABLE * length)


def _order_of_decay(before: tuple[int, float] | None, now: tuple[int, float]) -> float:
    """The power of the terms, up to 1, by which the shortfall fell between two trials. That of a
    lognormal is so low that each trial would seem to be nearly the last."""
    if before is None:
        return 1.0
    order = math.log(before[1] / now[1]) / math.log(now[0] / before[0])
    return min(max(order, _LEAST_ORDER), 1.0)


def _in_phase(wavelengths: Floats) -> Floats:
    """From 1 for a row that has not moved, down to -1."""
    return floats(1 - np.minimum(_DEPHASING * wavelengths, 2.0))
