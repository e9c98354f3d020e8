"""Treaties as polylines: what they leave of one claim, or of one year's loss."""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from engine.arrays import floats
from engine.distributions.layer import Terms
from engine.distributions.mapped import Polyline, distinct
from engine.reinsurance.net.reinsured import Reinsured
from engine.reinsurance.subject import Band
from engine.reinsurance.treaty import SHARE_ROUNDING, Treaty

WHOLE = Polyline.straight(1.0)


def of_band(band: Band) -> Polyline:
    """`Band.part_of`."""
    if band == Band():
        return WHOLE
    if band.limit == np.inf:
        return Polyline(floats([band.attachment]), floats([0, 1]))
    if band.top == band.attachment:
        return Polyline.straight(0.0)
    return Polyline(floats([band.attachment, band.top]), floats([0, 1, 0]))


def of_terms(terms: Terms) -> Polyline:
    """`Terms.paid`."""
    if terms.deductible is None and terms.limit < np.inf:
        return Polyline(floats([terms.limit]), floats([terms.share, 0]))
    if terms.deductible is None:
        return WHOLE * terms.share
    above = Polyline(floats([terms.deductible]), floats([0, terms.share]))
    return composed(of_terms(Terms(None, terms.limit * terms.share)), above)


def composed(outer: Polyline, inner: Polyline) -> Polyline:
    """outer(inner(x)), for an inner function that never falls."""
    reached = inner.last_within(outer.kinks)
    kinks = distinct(np.append(inner.kinks, reached[np.isfinite(reached)]))
    if not len(kinks):
        within = np.zeros(1)
    else:
        reach = np.abs(kinks).max() or 1.0
        ends = np.concatenate([kinks[:1] - reach, kinks, kinks[-1:] + reach])
        within = (ends[1:] + ends[:-1]) / 2
    slopes = inner.slopes_between(kinks) * outer.slopes[outer.kinks.searchsorted(inner(within))]
    return Polyline(kinks, slopes, float(outer(inner.intercept))) * 1.0


def ceded_by(treaty: Treaty, book: Reinsured) -> Polyline:
    """Of the year's subject loss; or of one claim, if it is per occurrence with no annual terms."""
    ceded = composed(of_band(treaty.annual_cover), of_band(treaty.layer)) * treaty.share
    if treaty.corridor is None:
        return ceded
    (start, end, kept), premium = treaty.corridor, book.premium_of(treaty)
    return composed(WHOLE - of_band(Band(start * premium, (end - start) * premium)) * kept, ceded)


def left_by(stages: Iterable[Iterable[Treaty]], book: Reinsured) -> Polyline:
    """What treaties on one loss leave of it, stage after stage."""
    left = WHOLE
    for stage in stages:
        own = reduce(Polyline.__sub__, (ceded_by(treaty, book) for treaty in stage), WHOLE)
        slopes = np.where(own.slopes > SHARE_ROUNDING, own.slopes, 0.0)
        left = composed(Polyline(own.kinks, slopes), left)
    return left
