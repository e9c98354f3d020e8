"""Years drawn by size range, against closed forms and against drawing every claim."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from engine.distributions.discrete import Discrete
from engine.distributions.factors import Factor
from engine.distributions.families import Lognormal
from engine.reinsurance.claims import ClaimSizes
from engine.reinsurance.subject import Band

YEARS = 40_000
CLAIM = Lognormal(0.0, 1.0)
LAYERS = [Band(0, 0.5), Band(0.5, 2.5), Band(3, 30), Band(1)]


def per_claim(function):
    def weighted(z):
        return function(np.exp(z)) * stats.norm.pdf(z)

    scores = np.linspace(-9, 12, 400_001)
    return np.trapezoid(weighted(scores), scores)


@pytest.mark.parametrize(("mean", "contagion"), [(3, 0), (40, 0.05), (80_000, 0), (80_000, 1e-4)])
def test_means_and_covariances_of_layers_match_the_compound_formulas(mean, contagion):
    generator = np.random.default_rng(0)
    factors = generator.gamma(1 / contagion, contagion, YEARS) if contagion else np.ones(YEARS)
    sizes = ClaimSizes.of(CLAIM, mean, LAYERS, None)
    years = sizes.draw(generator.poisson(mean * factors), generator)
    table = sizes.in_layers(years, LAYERS, np.ones(YEARS))

    means = np.array([mean * per_claim(layer.part_of) for layer in LAYERS])
    products = [
        [per_claim(lambda x, a=a, b=b: a.part_of(x) * b.part_of(x)) for a in LAYERS] for b in LAYERS
    ]
    covariance = mean * np.array(products) + contagion * np.outer(means, means)
    deviations = np.sqrt(np.diag(covariance))
    assert (table.mean(axis=1) - means) / deviations == approx(0, abs=4 / np.sqrt(YEARS))
    assert (np.cov(table) - covariance) / np.outer(deviations, deviations) == approx(0, abs=0.04)


def test_a_tower_over_the_whole_claim_adds_up_to_the_year():
    generator, tower = np.random.default_rng(1), [Band(0, 1), Band(1, 4), Band(5)]
    mixing = Factor.gamma(0.1)
    factors = generator.gamma(10, 0.1, 2000)
    sizes = ClaimSizes.of(CLAIM, 500, tower, mixing)
    years = sizes.draw(generator.poisson(500, 2000), generator)
    totals, table = sizes.mixed(years, tower, factors, generator)
    assert table.sum(axis=0) == approx(totals)


def test_mixing_and_whole_distribution_agree_with_drawing_every_claim():
    generator, layer = np.random.default_rng(2), Band(1, 3)
    factors, counts = generator.gamma(20, 0.05, YEARS), np.full(YEARS, 60)
    sizes = ClaimSizes.of(CLAIM, 60, [layer], Factor.gamma(0.05))
    years = sizes.draw(counts, generator)
    totals, (ceded,) = sizes.mixed(years, [layer], factors, generator)
    claims = generator.lognormal(size=(60, YEARS)) * factors
    plain = layer.part_of(claims).sum(axis=0)
    assert stats.ks_2samp(ceded, plain).pvalue > 0.01
    assert stats.ks_2samp(totals - ceded, claims.sum(axis=0) - plain).pvalue > 0.01


@pytest.mark.parametrize("count", [30, 5000])
def test_mixing_keeps_the_variance_of_a_layer_that_lies_inside_one_range(count):
    generator, layer, factors = np.random.default_rng(5), Band(1, 0.01), np.full(YEARS, 1.1)
    sizes = ClaimSizes.of(CLAIM, count, [layer], Factor.gamma(0.05))
    _, (ceded,) = sizes.mixed(
        sizes.draw(np.full(YEARS, count), generator), [layer], factors, generator
    )
    mean, square = (per_claim(lambda x, k=k: layer.part_of(1.1 * x) ** k) for k in (1, 2))
    assert ceded.mean() == approx(count * mean, rel=3e-3)
    assert ceded.var() == approx(count * (square - mean**2), rel=0.025)


def test_claims_of_a_few_sizes_add_up_exactly():
    generator, layer = np.random.default_rng(3), Band(2, 5)
    sizes = ClaimSizes.of(Discrete([0, 1, 3, 10], [1, 4, 4, 1]), 1000, [layer], None)
    years = sizes.draw(np.full(5000, 1000), generator)
    ceded = sizes.in_layers(years, [layer], np.ones(5000))[0]
    assert not np.any(years.totals % 1) and not np.any(ceded % 1)
    assert (ceded.mean(), ceded.var()) == (approx(900, abs=2), approx(2090, rel=0.06))


def test_ranking_keeps_each_year_whole():
    generator, whole = np.random.default_rng(4), [Band()]
    sizes = ClaimSizes.of(CLAIM, 20, whole, None)
    uniforms = np.sort(generator.random(300))
    years = sizes.draw(generator.poisson(20, 1000), generator).ranked(uniforms)
    assert np.all(np.diff(years.totals) >= 0)
    assert sizes.in_layers(years, whole, np.ones(300))[0] == approx(years.totals)
