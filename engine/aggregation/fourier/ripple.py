"""A bound on ripples too fine for a series to see.

A transform that has died away can come back: 800 claims of exactly 1 look smooth until the
frequency nears 2 pi, though their total is a staircase. A ripple of height A at frequency w
moves a quantile by at most 2 A / w, and this module bounds A without computing the transform.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len, rfft

from engine.aggregation.fourier.spectrum import Spectrum
from engine.aggregation.fourier.summands import Compound, Summand
from engine.arrays import Floats, floats

_RUNGS = np.exp2(np.arange(0, 44) / 2)
_BANDS = 12
_HALF_WAVES = np.pi * np.exp2(-np.arange(1, len(_RUNGS) + _BANDS + 1) / 2)
_COSINE_GAPS = 1 - np.cos(_HALF_WAVES[1 : _BANDS + 1])
MANY_ATOMS = 256
"""Fewer come back into phase by chance, so scanning them gains nothing."""
_SCANNED = 10
"""Bands, up to 32 times the series' last frequency. A ripple beyond moves a 32nd as much."""
_RADIANS_A_BIN = 0.4
"""At the last frequency scanned. Rounding to bins then hides under 1% of a ripple's height."""
_MOST_BINS = 2**18


class Ripples(NamedTuple):
    shift: float
    """2 A / w: the most by which they move a quantile."""
    bend: float
    """2 A / w^2: times the density, the most by which they move an excess mean."""
    height: float
    """A, at the lowest frequency."""


def ripple(spectrum: Spectrum, frequency: float, known: Floats | float, enough: float) -> float:
    """The most by which frequencies above this one can move a quantile."""
    return ripples(spectrum, frequency, known, enough).shift


def ripples(spectrum: Spectrum, frequency: float, known: Floats | float, enough: float) -> Ripples:
    """Bounds over all the frequencies above this one.

    `known` is the probability in atoms that are handled exactly. Each line only damps ripples,
    so the busiest are taken first, and the rest only while the bound is above `enough`.
    """
    lump = max(map(_largest_lump, spectrum.summands), default=0.0)
    if lump == 0:
        return Ripples(0.0, 0.0, 0.0)
    frequencies = max(frequency, np.pi / lump) * _RUNGS
    summands = spectrum.structure.summands
    busiest = sorted(spectrum.present.tolist(), key=lambda line: -_claims(summands[line]))
    logs, done = np.outer([each.undamping for each in summands], np.ones(len(frequencies))), 0
    while True:
        for line in busiest[done : 3 * done + 3]:
            logs[line] += _log_height(summands[line], frequencies)
        done = 3 * done + 3
        heights = np.exp(spectrum.variants.sums(logs)[1].clip(max=0)) - np.reshape(known, (-1, 1))
        bound = max(float((2 * heights / frequencies).max()), 0.0)
        if bound <= enough or done >= len(busiest):
            bend = max(float((2 * heights / frequencies**2).max()), 0.0)
            return Ripples(bound, bend, float(heights[:, 0].max()))


def finest_spacing(spectrum: Spectrum) -> float:
    """The shortest ripple: an amount about which claims cluster, or a gap between atoms."""
    spacings = [np.inf]
    for summand in spectrum.summands:
        spacings += [abs(peak.centre) for peak in summand.loss.peaks if peak.centre]
        if len(values := summand.loss.atoms().values):
            gaps = np.diff(values, prepend=0.0 if isinstance(summand, Compound) else values[0])
            spacings.append(float(gaps.min(where=gaps > 0, initial=np.inf)))
    return min(spacings)


def _claims(summand: Summand) -> float:
    return summand.expected_claims if isinstance(summand, Compound) else 100.0


def _largest_lump(summand: Summand) -> float:
    """No ripple is longer than the largest amount at which probability gathers."""
    loss = summand.loss
    if max(map(abs, loss.support)) < np.inf:
        return max(map(abs, loss.support))
    peaks = [abs(peak.centre) for peak in loss.peaks]
    return max([float(np.abs(loss.atoms().values).max(initial=0)), *peaks])


def _log_height(summand: Summand, frequencies: Floats) -> Floats:
    if summand.undamping:
        return np.zeros_like(frequencies)
    if not isinstance(summand, Compound):
        return np.log(np.maximum(_annual_height(summand, frequencies), 1e-80))
    lean = summand.factor.low if summand.factor else 1.0
    gap = _claim_gap(summand, frequencies) * lean * summand.scale
    return np.maximum(summand.count.log_pgf(0j - np.minimum(gap, 1.0)).real, -200.0)


def _claim_gap(summand: Compound, frequencies: Floats) -> Floats:
    """A lower bound on 1 - E[cos(w Z)], for w from each frequency to the next.

    A claim shorter than half a wave adds 1 - cos(w Z). Of longer ones, atoms and unresolved
    peaks may all be in phase and add nothing, and the rest add at least half their mass.
    """
    loss, sizes = summand.loss, _HALF_WAVES / frequencies[0]
    above, half_waves = loss.sf(sizes), sizes[: len(frequencies)]
    short = np.correlate(above[1:] - above[:-1], _COSINE_GAPS)
    values, masses = loss.atoms()
    passed = np.concatenate([[0.0], masses.cumsum()])
    in_phase = passed[-1] - passed[values.searchsorted(half_waves)]
    for mass, centre, width in loss.peaks:
        is_long = centre + 3 * width > half_waves
        in_phase = in_phase + mass * is_long / np.sqrt(1 + (frequencies * width) ** 2)
    gap = short * summand.count.scatter + np.maximum(above[: len(short)] - in_phase, 0) / 2
    if len(values) >= MANY_ATOMS:
        gap = np.maximum(gap, _atoms_gap(values, masses, frequencies) * summand.count.scatter)
    return floats(gap)


def _atoms_gap(values: Floats, masses: Floats, frequencies: Floats) -> Floats:
    """The least sum of mass (1 - cos(w value)) in each of the first bands, by one FFT.

    Thousands of events' losses are out of phase at every frequency, unless they are round amounts,
    and only their sum can tell which. The largest may be left out, since no term is negative.
    """
    step = _RADIANS_A_BIN / frequencies[_SCANNED]
    bins = np.rint(values[: values.searchsorted(step * _MOST_BINS)] / step).astype(np.int64)
    own, size = masses[: len(bins)], next_fast_len(4 * int(bins.max(initial=0)) + 1024, real=True)
    gaps = own.sum() - rfft(np.bincount(bins, own), size).real
    bands = (frequencies[: _SCANNED + 1] * (step * size / (2 * np.pi))).astype(np.int64)
    least = np.minimum.reduceat(gaps[: bands[-1] + 1], bands[:-1])
    return np.append(least, np.zeros(len(frequencies) - _SCANNED))


def _annual_height(summand: Summand, frequencies: Floats) -> Floats:
    """Its atoms, its edges within a wave of each end, and its humps, which fade like a normal's."""
    loss = summand.loss
    if loss.is_discrete:
        return np.ones_like(frequencies)
    knots, _, weights, sf = loss.panels
    edges = loss.cdf(knots[0] + 1 / frequencies) + loss.sf(knots[-1] - 1 / frequencies)
    values, masses = loss.atoms()
    inner = masses[(values > knots[0]) & (values < knots[-1])].sum()
    spread = np.minimum(sf, 1 - sf).clip(0, 0.25)
    width = min(
        [2 * float((spread * (spread > 0.1) * weights).sum()), *(p.width for p in loss.peaks)]
    )
    humps = np.exp(-((frequencies * width).clip(0, 40) ** 2) / 2)
    return floats(np.minimum(inner + edges + humps, 1.0))
