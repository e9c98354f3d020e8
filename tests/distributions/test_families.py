"""Every family against SciPy's own, and layers against adaptive quadrature."""

from math import exp, log

import numpy as np
import pytest
from pydantic import TypeAdapter
from pytest import approx
from scipy import integrate, special, stats

from engine.distributions.layer import Terms
from schemas.distributions import Distribution


def built(**sent):
    return TypeAdapter(Distribution).validate_python(sent).resolve()


FAMILIES = [
    ({"family": "lognormal", "mu": 2, "sigma": 1.3}, stats.lognorm(1.3, scale=exp(2))),
    ({"family": "gamma", "shape": 0.4, "scale": 30}, stats.gamma(0.4, scale=30)),
    ({"family": "gamma", "mean": 20, "cv": 0.5}, stats.gamma(4, scale=5)),
    ({"family": "normal", "mean": 9, "std_dev": 6}, stats.norm(9, 6)),
    ({"family": "exponential", "mean": 12}, stats.expon(scale=12)),
    ({"family": "pareto", "shape": 3.4, "scale": 20}, stats.lomax(3.4, scale=20)),
    ({"family": "single_pareto", "shape": 3.2, "minimum": 4}, stats.pareto(3.2, scale=4)),
    (
        {"family": "generalized_pareto", "shape": -0.3, "scale": 8, "location": 1},
        stats.genpareto(-0.3, 1, 8),
    ),
    ({"family": "weibull", "shape": 0.6, "scale": 7}, stats.weibull_min(0.6, scale=7)),
    (
        {"family": "piecewise_linear", "values": [2, 22], "probabilities": [0, 1]},
        stats.uniform(2, 20),
    ),
    (
        {"family": "scipy", "name": "triang", "parameters": {"c": 0.3, "scale": 30}},
        stats.triang(0.3, scale=30),
    ),
    (
        {"family": "scipy", "name": "burr12", "parameters": {"c": 2, "d": 1.8, "scale": 9}},
        stats.burr12(2, 1.8, scale=9),
    ),
    ({"family": "scipy", "name": "t", "parameters": {"df": 5, "loc": 8}}, stats.t(5, 8)),
]
each_family = pytest.mark.parametrize(
    ("sent", "peer"), FAMILIES, ids=[sent.get("name", sent["family"]) for sent, _ in FAMILIES]
)


@each_family
def test_probabilities_quantiles_and_moments(sent, peer):
    loss, p = built(**sent), np.array([1e-6, 0.01, 0.5, 0.99, 1 - 1e-6])
    assert loss.quantile(p) == approx(peer.ppf(p), rel=1e-8)
    assert loss.cdf(peer.ppf(p)) == approx(p, rel=1e-8)
    mean, variance, skewness = peer.stats("mvs")
    assert loss.moments[:2] == approx((mean, variance), rel=1e-9)
    assert loss.moments.third / variance**1.5 == approx(skewness, rel=1e-7, abs=1e-9)


@each_family
def test_layer_moments_and_excess_mean(sent, peer):
    loss, kinks = built(**sent), [4, 9]

    def raw(k):
        return integrate.quad(lambda x: k * (x - 3) ** (k - 1) * peer.sf(x), 3, 15, points=kinks)[0]

    layer = Terms(3.0, 12.0).applied_to(loss)
    assert layer.moments.around(0.0) == approx([raw(1), raw(2), raw(3)], rel=1e-9)
    assert loss.excess_mean(3.0) - loss.excess_mean(15.0) == approx(raw(1), rel=1e-9)
    assert layer.atoms().masses[-1] == approx(peer.sf(15), rel=1e-12)


@pytest.mark.parametrize(
    "sent",
    [
        *({"family": "gamma", "shape": a, "scale": 3} for a in (1e-4, 0.01, 0.3, 1.5, 40, 1e6)),
        *({"family": "lognormal", "mu": 1, "sigma": s} for s in (1e-5, 0.05, 0.7, 3, 8)),
        *({"family": "pareto", "shape": a, "scale": 3} for a in (2.05, 8, 1e3, 1e6)),
        *({"family": "single_pareto", "shape": a, "minimum": 3} for a in (2.05, 1e3)),
        *({"family": "generalized_pareto", "shape": k, "scale": 3} for k in (-20, -3, -1, 0)),
        {"family": "mixed_exponential", "weights": [1, 1e-9], "means": [1, 1e9]},
    ],
    ids=str,
)
def test_the_panels_that_transforms_use_reproduce_the_exact_moments(sent):
    loss = built(**sent)
    mean, variance, _ = loss._integrated_moments(loss.panels, True, True)
    assert mean == approx(loss.moments.mean, rel=1e-11)
    assert variance == approx(loss.moments.variance, rel=1e-8)


@pytest.mark.parametrize("shape", [0.05, 0.2, 3, 500])
def test_weibull_moments(shape):
    raw = built(family="weibull", shape=shape, scale=1).moments.around(0.0)
    assert raw == approx(special.gamma(1 + np.arange(1, 4) / shape), rel=1e-10)


def test_a_remote_layer_keeps_its_digits():
    layer = Terms(35.0).applied_to(built(family="exponential", mean=1))
    assert layer.moments.mean == approx(exp(-35), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("sent", "finite"),
    [
        ({"family": "pareto", "shape": 1, "scale": 1}, 0),
        ({"family": "pareto", "shape": 2, "scale": 1}, 1),
        ({"family": "generalized_pareto", "shape": 1 / 3, "scale": 1}, 2),
        ({"family": "scipy", "name": "fisk", "parameters": {"c": 2}}, 1),
        ({"family": "scipy", "name": "cauchy"}, 0),
    ],
)
def test_moments_from_the_tail_index_on_do_not_exist(sent, finite):
    for loss in (built(**sent), Terms(2.0).applied_to(built(**sent))):
        assert list(np.isfinite(loss.moments)) == [k < finite for k in range(3)]


def test_a_barely_finite_moment_gets_its_whole_tail():
    layer = Terms(5.0).applied_to(built(family="pareto", shape=1.02, scale=10))
    assert layer.moments.mean == approx((10 / 15) ** 1.02 * 15 / 0.02, rel=1e-10)


@pytest.mark.parametrize(("b", "g"), [(9.0, 7.7), (0.25, 30.0), (1.0, 5.0), (0.1, 10.0)])
def test_mbbefd_has_berneggers_exposure_curve(b, g):
    loss, x = built(family="mbbefd", b=b, g=g, maximum=200), 0.3
    if b == 1:
        curve = log(1 + (g - 1) * x) / log(g)
    elif g * b == 1:
        curve = (1 - b**x) / (1 - b)
    else:
        curve = log(((g - 1) * b + (1 - g * b) * b**x) / (1 - b)) / log(g * b)
    assert loss.limited_mean(200 * x) / loss.moments.mean == approx(curve, rel=1e-11)
    assert loss.sf(200 - 1e-9) == approx(1 / g)


def test_a_splice_gives_each_piece_its_weight():
    body, tail = {"family": "exponential", "mean": 4}, {"family": "pareto", "shape": 3, "scale": 5}
    loss = built(family="spliced", components=[body, tail], breakpoints=[10], weights=[9, 1])
    assert loss.sf([5, 10, 25]) == approx(
        [1 - 0.9 * (1 - exp(-1.25)) / (1 - exp(-2.5)), 0.1, 0.0125]
    )
    assert loss.moments.mean == approx(0.9 * (4 - 10 / (exp(2.5) - 1)) + 0.1 * 17.5, rel=1e-11)


def test_a_quantile_in_a_gap_is_its_lower_end():
    table = built(family="piecewise_linear", values=[0, 1, 5, 6], probabilities=[0, 0.9, 0.9, 1])
    parts = [{"family": "discrete", "values": [1]}, {"family": "discrete", "values": [5]}]
    mixture = built(family="mixture", components=parts, weights=[0.9, 0.1])
    for loss in (table, mixture):
        assert loss.quantile(0.9) == approx(1)
        assert loss.isf(0.1) == approx(1)
        assert loss.quantile(0.9001) >= 5
