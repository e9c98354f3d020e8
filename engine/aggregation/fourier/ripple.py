"""A bound on truncation error: on oscillations of the cdf, or "ripples", above the last frequency.

A characteristic function phi that has died away can come back: 800 claims of exactly 1 look smooth
until the frequency nears 2 pi, though their total is a staircase. Where |phi(w)| = H the density
oscillates by 2 H of itself, and so a quantile moves by at most 2 H / w.

The bound on H is our own, and needs no transform. For r Poisson claims Z,

    |phi(w)| = exp(-r E[1 - cos(w Z)]),

and a mixed Poisson count's generating function bounds it likewise. No part of that mean is
negative, so the claims shorter than half a wave bound it from below, by a few values of their cdf.
What longer claims and annual losses add is a rule of thumb, and not a proof.
"""

from collections.abc import Sequence
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len, rfft

from engine.aggregation.fourier.bulk import Bulk
from engine.aggregation.fourier.spectrum import AS_CLAIMS, Spectrum
from engine.aggregation.fourier.summands import Compound, Summand
from engine.arrays import Floats, floats
from engine.distributions.columns import in_columns
from engine.distributions.counts import log_pgfs

_FREQUENCIES = np.exp2(np.arange(0, 44) / 2)
"""Half-octaves above the first frequency. One beyond them moves a quantile 3e-7 as much."""
_BANDS = 12
"""Half-octaves of claim size below half a wave. A shorter claim has 1 - cos(w Z) near 0.001."""
_HALF_WAVES = np.pi * np.exp2(-np.arange(1, len(_FREQUENCIES) + _BANDS + 1) / 2)
"""The sizes at which a claim's cdf is read, times the first frequency."""
_COSINE_GAPS = 1 - np.cos(_HALF_WAVES[1 : _BANDS + 1])
"""The least 1 - cos(w Z) in each of those bands."""
_SHORT_GAPS = sum(
    gap * np.eye(len(_HALF_WAVES) - 1, len(_FREQUENCIES), -band)
    for band, gap in enumerate(_COSINE_GAPS)
)
"""From the probabilities between those sizes to the least that they add at each frequency."""
_FIRST_LINES, _FIRST_SHARE, _GROWTH = 16, 8, 3
"""So many lines, or one in so many, are taken first: as columns they cost little more than one."""
_MOST_FIRST_LINES = 2048
"""The busiest so many of a larger book have thousands of claims, which smooth nearly anything."""
MANY_ATOMS = 256
"""Fewer come back into phase by chance, so scanning them gains nothing."""
_SCANNED = 10
"""Half-octaves, up to 32 times the first frequency. Beyond, a quantile moves a 32nd as much."""
_RADIANS_A_BIN = 0.4
"""At the last frequency scanned. Rounding to bins then hides under 1% of H."""
_MOST_BINS = 2**18
"""Holds that FFT to about a million points. Larger atoms are left out, which errs high."""
_PADDING, _LEAST_POINTS = 4, 1024
"""Zeros give that FFT four frequencies to each turn of the largest atom, and some to every band."""
_LEAST_HEIGHT, _LEAST_LOG = 1e-80, -200.0
"""Floors that keep a line's logarithm finite, so that a variant can subtract it."""
_BODY = 0.1, 0.25
"""A loss's width is twice the area under min(cdf, sf), where that is above the first and held to
the second: about a normal's deviation, whatever the tails."""
_UNDERFLOW = 40
"""Deviations times frequency, past which a normal's transform is 0 in a double."""


class TruncationBounds(NamedTuple):
    """What the oscillations above some frequency can do."""

    shift: float
    """2 H / w: the most by which they move a quantile."""
    bend: float
    """2 H / w^2: times the density, the most by which they move an excess mean."""
    height: float
    """H, at the lowest frequency."""


def ripple(spectrum: Spectrum, frequency: float, known: Floats | float, enough: float) -> float:
    """The most by which oscillations above this frequency can move a quantile."""
    return truncation_bounds(spectrum, frequency, known, enough).shift


def truncation_bounds(
    spectrum: Spectrum, frequency: float, known: Floats | float, enough: float
) -> TruncationBounds:
    """Bounds over all the frequencies above this one.

    `known` is the probability in atoms that are handled exactly. Each line only lowers |phi|,
    so the busiest are taken first, and the rest only while the bound is above `enough`.
    """
    is_asked = np.isinf(limits := spectrum.structure.limits[spectrum.present])
    lumps = map(_largest_lump, compress(spectrum.summands, is_asked.tolist()))
    lump = max([float(limits.max(where=~is_asked, initial=0.0)), *lumps])
    if lump == 0:
        return TruncationBounds(0.0, 0.0, 0.0)
    frequencies = max(frequency, np.pi / lump) * _FREQUENCIES
    summands = spectrum.structure.summands
    claims = floats([_claims(summand) for summand in spectrum.summands])
    busiest = spectrum.present[(-claims).argsort(stable=True)].tolist()
    logs, done = (
        floats([x.undamping for x in summands])[:, None].repeat(len(_FREQUENCIES), axis=1),
        0,
    )
    first = min(max(_FIRST_LINES, len(busiest) // _FIRST_SHARE), _MOST_FIRST_LINES)
    while True:
        some = busiest[done : max(_GROWTH * done, first)]
        logs[some] += _log_heights([summands[line] for line in some], frequencies)
        done += len(some)
        heights = spectrum.variants.sums(logs)[1]
        if isinstance(known, float):  # the same for every row, so only the highest matter
            heights = heights.max(axis=0, keepdims=True)
        heights = (np.exp(np.minimum(heights, 0.0)).T - known).max(axis=1)
        bound = max(2 * float((shifts := heights / frequencies).max()), 0.0)
        if bound <= enough or done >= len(busiest):
            bend = max(2 * float((shifts / frequencies).max()), 0.0)
            return TruncationBounds(bound, bend, float(heights[0]))


def finest_spacing(spectrum: Spectrum) -> float:
    """The shortest period: an amount about which claims cluster, or a gap between atoms."""
    return min(map(_spacing, spectrum.summands), default=np.inf)


def _spacing(summand: Summand) -> float:
    if isinstance(summand, Bulk):
        return summand.remembered(_spacing, lambda: min(map(_spacing, summand.summands)))
    spacings = [np.inf, *(abs(peak.centre) for peak in summand.loss.peaks if peak.centre)]
    if len(values := summand.loss.atoms().values):
        gaps = np.diff(values, prepend=0.0 if isinstance(summand, Compound) else values[0])
        spacings.append(float(gaps.min(where=gaps > 0, initial=np.inf)))
    return min(spacings)


def _claims(summand: Summand) -> float:
    return summand.expected_claims if isinstance(summand, Compound) else AS_CLAIMS


def _largest_lump(summand: Summand) -> float:
    """No oscillation is longer than the largest amount at which probability gathers."""
    if type(summand) is Bulk:
        return summand.remembered(_largest_lump, lambda: max(map(_largest_lump, summand.summands)))
    loss = summand.loss
    lower, upper = loss.support
    if (bound := max(-lower, upper)) < np.inf:
        return bound
    values = loss.atoms().values
    ends = [-float(values[0]), float(values[-1])] if len(values) else []
    return max([0.0, *ends, *[abs(peak.centre) for peak in loss.peaks]])


def _log_heights(summands: Sequence[Summand], frequencies: Floats) -> Floats:
    """Bounds on the logarithm of each summand's transform's size, [summands, frequencies]."""
    logs = np.zeros((len(summands), len(frequencies)))
    sums = {row: each for row, each in enumerate(summands) if isinstance(each, Compound)}
    for row, each in enumerate(summands):
        if type(each) is Bulk:
            heights = partial(_bulk_heights, each, frequencies)
            logs[row] = each.remembered((_bulk_heights, frequencies.tobytes()), heights)
        elif not (row in sums or each.undamping):
            logs[row] = np.log(np.maximum(_annual_height(each, frequencies), _LEAST_HEIGHT))
    if compounds := list(sums.values()):
        leans = floats([[(x.factor.low if x.factor else 1.0) * x.scale] for x in compounds])
        gaps = np.minimum(_claim_gaps(compounds, frequencies) * leans, 1.0)
        logs[list(sums)] = np.maximum(log_pgfs([x.count for x in compounds], -gaps), _LEAST_LOG)
    return logs


def _bulk_heights(bulk: Bulk, frequencies: Floats) -> Floats:
    return floats(bulk.copies @ _log_heights(bulk.summands, frequencies))


def _claim_gaps(summands: Sequence[Compound], frequencies: Floats) -> Floats:
    """Lower bounds on 1 - E[cos(w Z)], for w from each frequency to the next.

    A claim shorter than half a wave adds 1 - cos(w Z). Of longer ones, atoms and unresolved
    peaks may all be in phase and add nothing, and the rest add at least half their mass.
    """
    losses, sizes = [summand.loss for summand in summands], _HALF_WAVES / frequencies[0]
    half_waves, scatters = sizes[: len(frequencies)], floats([[x.count.scatter] for x in summands])
    above = np.empty((len(losses), len(sizes)))
    in_phase, of_atoms = np.zeros((2, len(losses), len(frequencies)))
    for rows, layers in in_columns(losses):
        if layers is not None:
            above[rows] = layers.sf(sizes)
            in_phase[rows] = layers.exhausted * (layers.most >= half_waves)
        for row in rows if layers is None else ():
            above[row], (values, masses) = losses[row].sf(sizes), losses[row].atoms()
            passed = np.concatenate([[0.0], masses.cumsum()])
            in_phase[row] = passed[-1] - passed[values.searchsorted(half_waves)]
            if len(values) >= MANY_ATOMS:
                of_atoms[row] = _atoms_gap(values, masses, frequencies)
    for row, loss in enumerate(losses):
        for mass, centre, width in loss.peaks:
            is_long = centre + 3 * width > half_waves
            in_phase[row] += mass * is_long / np.sqrt(1 + (frequencies * width) ** 2)
    short = (above[:, 1:] - above[:, :-1]) @ _SHORT_GAPS
    gaps = short * scatters + np.maximum(above[:, : len(frequencies)] - in_phase, 0) / 2
    return floats(np.maximum(gaps, of_atoms * scatters))


def _atoms_gap(values: Floats, masses: Floats, frequencies: Floats) -> Floats:
    """The least sum of mass (1 - cos(w value)) in each of the first bands, by one FFT.

    Thousands of events' losses are out of phase at every frequency, unless they are round amounts,
    and only their sum can tell which. The largest may be left out, since no term is negative.
    """
    step = _RADIANS_A_BIN / frequencies[_SCANNED]
    bins = np.rint(values[: values.searchsorted(step * _MOST_BINS)] / step).astype(np.int64)
    own = masses[: len(bins)]
    size = next_fast_len(_PADDING * int(bins.max(initial=0)) + _LEAST_POINTS, real=True)
    gaps = own.sum() - rfft(np.bincount(bins, own), size).real
    bands = (frequencies[: _SCANNED + 1] * (step * size / (2 * np.pi))).astype(np.int64)
    least = np.minimum.reduceat(gaps[: bands[-1] + 1], bands[:-1])
    return np.append(least, np.zeros(len(frequencies) - _SCANNED))


def _annual_height(summand: Summand, frequencies: Floats) -> Floats:
    """Its atoms, its edges within a wave of each end, and its humps, taken as normal."""
    loss = summand.loss
    if loss.is_discrete:
        return np.ones_like(frequencies)
    knots, _, weights, sf = loss.panels
    edges = loss.cdf(knots[0] + 1 / frequencies) + loss.sf(knots[-1] - 1 / frequencies)
    values, masses = loss.atoms()
    inner = masses[(values > knots[0]) & (values < knots[-1])].sum()
    spread = np.minimum(sf, 1 - sf).clip(0, _BODY[1])
    body = 2 * float((spread * (spread > _BODY[0]) * weights).sum())
    width = min([body, *(peak.width for peak in loss.peaks)])
    humps = np.exp(-((frequencies * width).clip(0, _UNDERFLOW) ** 2) / 2)
    return floats(np.minimum(inner + edges + humps, 1.0))
