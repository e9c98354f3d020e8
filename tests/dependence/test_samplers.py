"""Each sampler against its copula's cdf, written here afresh from the textbook formula."""

import pickle

import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy import stats
from scipy.special import ndtr, ndtri

from engine.sobol import Scramble
from schemas.copula import Copula

NAMES = tuple("abcdef")
SIZE = 2**16
TEXTBOOK = {
    "gumbel": (lambda t, k: np.exp(-(t ** (1 / k))), lambda u, k: (-np.log(u)) ** k),
    "clayton": (
        lambda t, k: np.maximum(1 + k * t, 0) ** (-1 / k),
        lambda u, k: (u**-k - 1) / k,
    ),
    "frank": (
        lambda t, k: -np.log1p(np.expm1(-k) * np.exp(-t)) / k,
        lambda u, k: -np.log(np.expm1(-k * u) / np.expm1(-k)),
    ),
    "joe": (lambda t, k: 1 - (-np.expm1(-t)) ** (1 / k), lambda u, k: -np.log1p(-((1 - u) ** k))),
}
MATRIX = [[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]]


def resolve(size, **spec):
    return TypeAdapter(Copula).validate_python(spec).resolve(NAMES[:size])


def points(dimension, size=SIZE):
    return np.hstack(list(Scramble(0, 0, size).chunks(dimension)))


def draw(copula, given=None):
    """Uniforms by line name, drawn outright or through one line."""
    copula = pickle.loads(pickle.dumps(copula))
    if given is None:
        sample = copula.sample(points(copula.dimension))
    else:
        uniforms = points(1 + copula.dimension_given(given))
        sample = ndtr(copula.scores_given(given, ndtri(uniforms[0]), uniforms[1:]))
    return sample[np.argsort(copula.lines, kind="stable")]


def joined(family, theta, *uniforms):
    psi, inverse = TEXTBOOK[family]
    return psi(sum(inverse(u, theta) for u in uniforms), theta)


def assert_cdf(sample, cdf):
    """Within four standard errors of plain sampling, at corners spread over the cube."""
    corners = np.random.default_rng(1).choice([0.1, 0.4, 0.7, 0.9, 0.99, 0.999], (40, len(sample)))
    for corner in corners:
        exact = cdf(corner)
        seen = (sample <= corner[:, None]).all(axis=0).mean()
        assert abs(seen - exact) <= 4 * np.sqrt(exact * (1 - exact) / SIZE) + 1 / SIZE


@pytest.mark.parametrize("given", [None, 1])
@pytest.mark.parametrize(
    ("family", "theta", "size"),
    [(family, theta, 4) for family in TEXTBOOK for theta in (1.05, 2, 9)]
    + [("clayton", -0.3, 4), ("clayton", -0.5, 3), ("clayton", -1, 2), ("frank", -6, 2)],
)
def test_archimedean(family, theta, size, given):
    sample = draw(resolve(size, family=family, theta=theta), given)
    assert_cdf(sample, lambda u: joined(family, theta, *u))


@pytest.mark.parametrize("given", [None, 3, 5])
@pytest.mark.parametrize("family", TEXTBOOK)
def test_nested_three_deep(family, given):
    inner = {"family": family, "theta": 6, "lines": ["a", "b"]}
    middle = {"family": "nested", "generator": family, "theta": 3, "children": [inner]}
    children = [middle | {"lines": ["a", "b", "c"]}, inner | {"theta": 2, "lines": ["d", "e"]}]
    copula = resolve(6, family="nested", generator=family, theta=1.4, children=children)

    def cdf(u):
        left = joined(family, 3, joined(family, 6, u[0], u[1]), u[2])
        return joined(family, 1.4, left, joined(family, 2, u[3], u[4]), u[5])

    assert_cdf(draw(copula, given), cdf)


@pytest.mark.parametrize("given", [None, 2])
@pytest.mark.parametrize("correlation", [0.5, -0.45, MATRIX])
@pytest.mark.parametrize("df", [None, 3])
def test_elliptical(df, correlation, given):
    spec = {"family": "student_t", "df": df} if df else {"family": "gaussian"}
    sample = draw(resolve(3, correlation=correlation, **spec), given)
    matrix = np.where(np.eye(3), 1, correlation)
    if df:
        joint = stats.multivariate_t(shape=matrix, df=df, seed=0)
        assert_cdf(sample, lambda u: joint.cdf(stats.t.ppf(u, df), maxpts=5000))
    else:
        assert_cdf(sample, lambda u: stats.multivariate_normal(cov=matrix, seed=0).cdf(ndtri(u)))


FAMILIES = [{"family": name} for name in (*TEXTBOOK, "gaussian")] + [
    {"family": "student_t", "df": df} for df in (0.1, 1, 4, 1e9)
]


@pytest.mark.parametrize("given", [None, 0])
@pytest.mark.parametrize("tau", [1e-8, 1e-3, 0.5, 0.98, 0.999999, 1])
@pytest.mark.parametrize("spec", FAMILIES, ids=str)
def test_tau_and_margins_hold_from_faint_to_extreme(spec, tau, given):
    sample = draw(resolve(3, kendall_tau=tau, **spec), given)[:, : 2**14]
    even = (np.arange(2**14) + 0.5) / 2**14
    assert np.abs(np.sort(sample) - even).max() < 0.012
    slack = 0.02 * np.sqrt(1 - tau) + 1e-5
    assert stats.kendalltau(sample[1], sample[2]).statistic == pytest.approx(tau, abs=slack)


@pytest.mark.parametrize(
    ("spec", "rho"),
    [(spec, 0.6) for spec in FAMILIES]
    + [({"family": name}, -0.7) for name in ("clayton", "frank", "gaussian")],
    ids=str,
)
def test_strength_by_spearman(spec, rho):
    copula = resolve(2, spearman_rho=rho, **spec)
    sample = copula.sample(points(copula.dimension, 2**19))
    assert np.corrcoef(sample)[0, 1] == pytest.approx(rho, abs=0.001)


def test_singular_matrix():
    matrix = [[1, 1, -1], [1, 1, -1], [-1, -1, 1]]
    for given in (None, 1):
        a, b, c = draw(resolve(3, family="student_t", df=4, correlation=matrix), given)
        np.testing.assert_allclose([b, 1 - c], [a, a], atol=1e-8)


def test_a_tree_of_gaussian_links_multiplies_correlations():
    links = [
        {"family": "gaussian", "correlation": 0.8, "lines": ["c", "d"]},
        {"family": "gaussian", "correlation": 0.5, "lines": ["a", "b"], "flipped": ["a"]},
        {"family": "gaussian", "correlation": 0.6, "lines": ["b", "c", "e"]},
    ]
    scores = ndtri(draw(resolve(6, family="tree", links=links, lines=list(NAMES))))
    np.testing.assert_allclose(np.corrcoef(scores)[0], [1, -0.5, -0.3, -0.24, -0.3, 0], atol=0.003)


def test_each_copy_is_a_coordinate_of_its_own():
    links = [
        {"family": "gumbel", "theta": 2, "lines": ["a", "b"]},
        {"family": "clayton", "theta": 3, "lines": ["c", "b"]},
    ]
    copula = resolve(3, family="tree", links=links).with_copies({"a": 2, "c": 3})
    assert copula.lines == tuple("aabccc")
    sample = draw(copula)
    assert_cdf(sample[:3], lambda u: joined("gumbel", 2, *u))
    assert_cdf(sample[2:], lambda u: joined("clayton", 3, *u))


@pytest.mark.parametrize("flips", [[], ["a"], ["a", "b"]])
@pytest.mark.parametrize(
    ("family", "theta"),
    [(family, theta) for family in TEXTBOOK for theta in (1.000001, 1.02, 1.5, 4, 10)],
)
def test_conditioning_on_the_frailty_returns_the_copula(family, theta, flips):
    factor = resolve(2, family=family, theta=theta, flipped=flips).common_factor
    nodes, weights = factor.rule(1 / 8 / theta)
    u = np.array([1e-6, 0.01, 0.3, 0.6, 0.95, 0.9999])
    a, b = (factor.conditional_sf(name, u, 1 - u, nodes) for name in "ab")
    np.testing.assert_allclose(weights @ a, 1 - u, atol=1e-10, rtol=0)
    (a, x), (b, y) = (
        (sf, 1 - u) if name in flips else (1 - sf, u) for name, sf in zip("ab", (a, b), strict=True)
    )
    exact = joined(family, theta, x[:, None], y)
    np.testing.assert_allclose((a.T * weights) @ b, exact, atol=1e-10, rtol=0)


def test_conditioning_on_the_normal_factor_returns_the_copula():
    factor = resolve(2, family="gaussian", correlation=0.7).common_factor
    nodes, weights = factor.rule(0.25)
    u = np.array([0, 0.5, 1])
    sf = factor.conditional_sf("a", u, 1 - u, nodes)
    np.testing.assert_allclose(weights @ sf**2, [1, 0.25 + np.arcsin(0.7) / (2 * np.pi), 0])


@pytest.mark.parametrize("family", TEXTBOOK)
def test_scores_stay_finite_at_the_corners_of_the_cube(family):
    child = {"family": family, "kendall_tau": 0.99999, "lines": ["a", "b", "c", "d"]}
    copula = resolve(5, family="nested", generator=family, kendall_tau=0.01, children=[child])
    corners = np.random.default_rng(0).choice([2**-31, 0.5, 1 - 2**-31], (copula.dimension, 5000))
    assert np.isfinite(copula.scores_given(1, 8.2 * np.sign(corners[0] - 0.4), corners[1:])).all()
