"""Treaties as polylines: what they leave of one claim, or of one year's loss."""

from collections.abc import Iterable
from functools import reduce
from itertools import pairwise
from math import inf, isfinite
from operator import add

from engine.arrays import floats
from engine.distributions.discrete import SAME_AMOUNT
from engine.distributions.layer import Terms
from engine.distributions.mapped import Polyline
from engine.reinsurance.net.reinsured import Reinsured
from engine.reinsurance.subject import Band
from engine.reinsurance.treaty import SHARE_ROUNDING, Treaty

WHOLE = Polyline.straight(1.0)


def of_band(band: Band, share: float = 1.0) -> Polyline:
    """A share of `Band.part_of`."""
    if band == Band():
        return Polyline.straight(share)
    return _joined([(-inf, 0.0), (band.attachment, share), (band.top, 0.0)])


def of_terms(terms: Terms) -> Polyline:
    """`Terms.paid`."""
    low, high = terms.bounds
    return _joined([(-inf, 0.0), (low, terms.share), (high, 0.0)])


def composed(outer: Polyline, inner: Polyline) -> Polyline:
    """outer(inner(x)), for an inner function that never falls and is 0 at 0.

    A book has one for each line, each of a few pieces, for which lists are far quicker than arrays.
    """
    if inner is WHOLE or outer is WHOLE:
        return outer if inner is WHOLE else inner
    kinks, slopes = outer.kinks.tolist(), outer.slopes.tolist()
    starts, pieces = [-inf, *inner.kinks.tolist()], []
    ends, rises = [*starts[1:], inf], inner.slopes.tolist()
    for start, end, rise in zip(starts, ends, rises, strict=True):
        if not rise:
            pieces.append((start, 0.0))
            continue
        anchor = min(max(0.0, start), end)
        height = sum(
            own * (min(max(anchor, low), high) - min(max(0.0, low), high))
            for low, high, own in zip(starts, ends, rises, strict=True)
        )
        reached = [anchor + (kink - height) / rise for kink in kinks]
        for low, high, slope in zip([-inf, *reached], [*reached, inf], slopes, strict=True):
            if low < end and high > start:
                pieces.append((max(low, start), rise * slope))
    return _joined(pieces, outer.intercept)


def _joined(pieces: list[tuple[float, float]], intercept: float = 0.0) -> Polyline:
    """From each piece's start and slope, less those that are no wider than rounding or no bend."""
    starts, slopes = list[float](), list[float]()
    for (start, slope), (end, _) in pairwise([*pieces, (inf, 0.0)]):
        is_sliver = start == end or (isfinite(start) and end - start <= SAME_AMOUNT * abs(start))
        if not is_sliver and slopes[-1:] != [slope]:
            starts.append(start)
            slopes.append(slope)
    return Polyline(floats(starts[1:]), floats(slopes), intercept)


def ceded_by(treaty: Treaty, book: Reinsured) -> Polyline:
    """Of the year's subject loss; or of one claim, if it is per occurrence with no annual terms."""
    ceded = of_band(treaty.layer, treaty.share)
    if treaty.has_annual_terms:
        ceded = composed(of_band(treaty.annual_cover, treaty.share), of_band(treaty.layer))
    if treaty.corridor is None:
        return ceded
    (start, end, kept), premium = treaty.corridor, book.premium_of(treaty)
    return composed(WHOLE - of_band(Band(start * premium, (end - start) * premium)) * kept, ceded)


def left_by(stages: Iterable[Iterable[Treaty]], book: Reinsured) -> Polyline:
    """What treaties on one loss leave of it, stage after stage."""
    left = WHOLE
    for stage in stages:
        if not (each := [ceded_by(treaty, book) for treaty in stage]):
            continue
        ceded = reduce(add, each)
        kept = [1 - share if share < 1 - SHARE_ROUNDING else 0.0 for share in ceded.slopes.tolist()]
        left = composed(_joined(list(zip([-inf, *ceded.kinks.tolist()], kept, strict=True))), left)
    return left
