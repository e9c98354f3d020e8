"""Payments taken as columns, against SciPy's distributions and a much finer quadrature."""

import numpy as np
import pytest
from scipy import stats

from engine.aggregation.fourier.contour import Contour
from engine.distributions.columns import in_columns, raw_moments
from engine.distributions.families import Gamma, GeneralizedPareto, Lognormal, Weibull
from engine.distributions.layer import Layer, Terms
from engine.distributions.mixtures import MixedExponential

FAMILIES = {
    "lognormal": [(Lognormal(2, s), stats.lognorm(s, scale=np.exp(2)).sf) for s in (0.05, 1, 2.5)],
    "gamma": [(Gamma(a, 20 / a), stats.gamma(a, scale=20 / a).sf) for a in (0.1, 1.5, 400)],
    "weibull": [(Weibull(k, 15), stats.weibull_min(k, scale=15).sf) for k in (0.4, 1.2, 9)],
    "pareto": [
        (GeneralizedPareto(k, 8, at), stats.genpareto(k, at, 8).sf)
        for k, at in ((0.1, 0), (0.7, 5), (12, 0))
    ],
    "exponentials": [
        (
            MixedExponential(((3, m), (1, 40))),
            lambda x, m=m: (3 * np.exp(-x / m) + np.exp(-x / 40)) / 4,
        )
        for m in (0.5, 9, 200)
    ],
}
TERMS = [Terms(0.0, 300), Terms(6.0, 11, 0.4), Terms(0.0, 1e-3), Terms(3.0)]


def nodes(sf, terms, end, count=1500):
    """Of a fine Gauss-Legendre rule, with the survival function in the weights."""
    top = min(terms.limit * terms.share, end)
    kink = (5 - terms.deductible) * terms.share
    knots = np.unique(np.clip([0, kink, *np.geomspace(1e-14, end, count)], 0, top))
    x, w = np.polynomial.legendre.leggauss(10)
    halves = np.diff(knots)[:, None] / 2
    y = (knots[:-1, None] + halves * (1 + x)).ravel()
    return y[:, None], (halves * w).ravel() * sf(y / terms.share + terms.deductible)


@pytest.mark.parametrize("family", FAMILIES)
def test_moments_and_transforms_of_columns(family):
    cases = [(whole, sf, terms) for whole, sf in FAMILIES[family] for terms in TERMS]
    payments = [Layer(whole, terms) for whole, _, terms in cases]
    assert [layers is not None for _, layers in in_columns(payments)] == [True]
    contour = Contour(2000.0, 64)
    s, orders = contour.s[:24:6], np.arange(1, 4)
    found = zip(cases, contour.claims_less_one(payments), raw_moments(payments), strict=True)
    for (_, sf, terms), transform, raw in found:
        y, weights = nodes(sf, terms, 2000)
        right = -s * (weights @ np.exp(-s * y))
        assert transform[:24:6] == pytest.approx(right, rel=1e-9, abs=0)
        if terms.limit < np.inf:
            right = weights @ (orders * y ** (orders - 1))
            assert raw == pytest.approx(right, rel=1e-9, abs=0)


@pytest.mark.parametrize("family", ["lognormal", "pareto"])
def test_many_unlimited_claims_share_their_tails(family):
    """The last ones are narrow and lie among the shared panels, so must not be interpolated."""
    narrow = (Lognormal(6, 0.01), stats.lognorm(0.01, scale=np.exp(6)).sf)
    wholes = [*FAMILIES[family], *[narrow] * (family == "lognormal")]
    cases = [(whole, sf, Terms(d / 4)) for whole, sf in wholes for d in range(12)]
    payments = [Layer(whole, terms) for whole, _, terms in cases]
    contour = Contour(2000.0, 64)
    s = contour.s[:24:6]
    found = contour.claims_less_one(payments), contour.claims_size_biased(payments)
    for (_, sf, terms), plain, biased in list(zip(cases, *found, strict=True))[::5]:
        y, weights = nodes(sf, terms, 2000, 10_000)
        assert plain[:24:6] == pytest.approx(-s * (weights @ np.exp(-s * y)), rel=1e-9, abs=0)
        right = weights @ ((1 - s * y) * np.exp(-s * y))
        assert biased[:24:6] == pytest.approx(right, rel=0, abs=1e-9 * abs(right[0]))


@pytest.mark.parametrize("part", ["atoms", "zero"])
def test_the_atoms_of_columns(part):
    cases = [(whole, sf, terms) for whole, sf in FAMILIES["lognormal"] for terms in TERMS]
    contour = Contour(2000.0, 8, part)
    found = contour.claims_less_one([Layer(whole, terms) for whole, _, terms in cases])
    for (_, sf, terms), transform in zip(cases, found, strict=True):
        exhausted = sf(terms.bounds[1]) * np.exp(-contour.s * min(terms.limit * terms.share, 1e9))
        assert transform == pytest.approx(exhausted * (part == "atoms") - sf(terms.deductible))
