import json

import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy import stats

from engine.sobol import Scramble
from schemas.copula import Copula

NAMES = list("abcd")


def link(family, lines, **strength):
    return {"family": family, "lines": list(lines), **strength}


def tree(*links):
    return {"family": "tree", "links": list(links)}


def describe(client, copula, lines=NAMES, **more):
    reply = client.post("/dependence/describe", json={"lines": lines, "copula": copula, **more})
    assert reply.status_code == 200, reply.text
    return {
        k: np.array(v, float)
        for k, v in reply.json().items()
        if k[:4] not in ("line", "warn", "vers")
    }


def simulate(spec, size):
    copula = TypeAdapter(Copula).validate_python(spec).resolve(tuple(NAMES))
    chunks = Scramble(0, 0, size).chunks(copula.dimension)
    return np.hstack([copula.sample(chunk) for chunk in chunks])[np.argsort(copula.lines)]


@pytest.mark.parametrize(
    ("family", "theta", "measure", "value"),
    [
        ("frank", 98, "kendall", 0.9598687772040184),
        ("frank", -98, "kendall", -0.9598687772040184),
        ("joe", 2, "kendall", 2 - np.pi**2 / 6),
        ("clayton", 1, "spearman", 4 * np.pi**2 - 39),
        ("clayton", -0.5, "spearman", -7 / 15),
        ("clayton", 2, "lower_tail", 2**-0.5),
        ("gumbel", 1.5, "upper_tail", 2 - 2 ** (2 / 3)),
    ],
)
def test_closed_forms(client, family, theta, measure, value):
    found = describe(client, link(family, "ab", theta=theta))
    assert found[measure][0, 1] == pytest.approx(value, abs=1e-10)
    assert found[measure][0, 2] == 0


@pytest.mark.parametrize("r", [0.3, -0.8, 0.99, 0.9999])
def test_a_chain_of_gaussian_links_is_gaussian(client, r):
    links = (link("gaussian", pair, correlation=r) for pair in ("ab", "bc", "cd"))
    found = describe(client, tree(*links))
    direct = describe(client, link("gaussian", "ad", correlation=r**3))
    for measure in ("spearman", "kendall"):
        assert abs(found[measure][0, 3] - direct[measure][0, 3]) <= found["error"]
    if abs(r) < 0.9:
        assert found["spearman"][0, 3] == pytest.approx(direct["spearman"][0, 3], abs=2e-6)
        assert found["tail_spearman"][0, 3] == pytest.approx(
            direct["tail_spearman"][0, 3], abs=1e-3
        )


MIXED = [
    tree(
        link("gumbel", "ab", theta=2),
        link("student_t", "bc", df=3, correlation=0.8),
        link("clayton", "cd", theta=3, flipped=["c", "d"]),
    ),
    tree(
        link("joe", "ab", theta=3, flipped=["b"]),
        link("student_t", "cb", df=1, correlation=-0.3),
        link("frank", "cd", theta=9),
    ),
    link("nested", "abcd", generator="joe", theta=1.5, children=[link("joe", "bd", theta=4)]),
]


@pytest.mark.parametrize("spec", MIXED)
def test_quadrature_agrees_with_sampling(client, spec):
    found, sample = describe(client, spec), simulate(spec, 2**20)
    np.testing.assert_allclose(found["spearman"], np.corrcoef(sample), atol=0.002)
    for row in (1, 2, 3):
        tau = stats.kendalltau(sample[0, : 2**17], sample[row, : 2**17]).statistic
        assert found["kendall"][0, row] == pytest.approx(tau, abs=0.004)
        corner = sample[[0, row]][:, (sample[[0, row]] > 0.9).all(axis=0)]
        slack = 4 / np.sqrt(corner.shape[1])
        assert abs(found["tail_spearman"][0, row] - stats.spearmanr(*corner).statistic) < slack


def test_tail_dependence_passes_along_links(client):
    found, sample = describe(client, MIXED[0]), simulate(MIXED[0], 2**21)
    extreme = sample[:, sample[0] > 0.999] > 0.999
    np.testing.assert_allclose(found["upper_tail"][0], extreme.mean(axis=1), atol=0.03)


def test_tail_dependence_of_two_clayton_links_has_a_closed_form(client):
    """With theta 1 it is the integral of 1 / (1 + t)^4 over t > 0."""
    found = describe(client, tree(link("clayton", "ab", theta=1), link("clayton", "bc", theta=1)))
    assert found["lower_tail"][0, 2] == pytest.approx(1 / 3, abs=1e-6)
    assert found["upper_tail"][0, 2] == 0


def test_only_the_gumbel_keeps_its_correlation_in_the_tail(client):
    """Isaacs' Figures 3.2 and 3.3."""
    normal, gumbel = (
        describe(client, link(family, "ab", spearman_rho=0.5))["tail_spearman"][0, 1]
        for family in ("gaussian", "gumbel")
    )
    assert (normal, gumbel) == pytest.approx((0.15, 0.46), abs=0.02)


GUMBEL = {"family": "gumbel", "theta": 2}
NESTED = {"family": "nested", "generator": "gumbel", "theta": 3}
IMPOSSIBLE = [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]


@pytest.mark.parametrize(
    ("copula", "words"),
    [
        (tree(*(link("gumbel", p, theta=2) for p in ("ab", "bc", "ca"))), ["cycle", "'c'", "'a'"]),
        (tree(link("gumbel", "abc", theta=2), link("joe", "ab", theta=2)), ["cycle"]),
        (tree(GUMBEL), ["must name its `lines`"]),
        (tree(link("gumbel", "az", theta=2)), ["Unknown line 'z'"]),
        (GUMBEL | {"flipped": ["z"]}, ["Unknown line 'z'"]),
        (link("gumbel", "aa", theta=2), ["'a'", "more than once"]),
        (GUMBEL | {"kendall_tau": 0.5}, ["exactly one"]),
        ({"family": "joe", "kendall_tau": -0.2}, ["flipped"]),
        ({"family": "clayton", "theta": -0.5}, ["-0.333333", "'d'"]),
        ({"family": "frank", "theta": -2}, ["two lines"]),
        ({"family": "gaussian", "correlation": -0.4}, ["positive semi-definite"]),
        ({"family": "gaussian", "correlation": [[1, 0], [0]]}, ["4 rows of 4"]),
        (link("gaussian", "ab", correlation=[[1, 0.2], [0.3, 1]]), ["symmetric", "'b'"]),
        (link("gaussian", "abc", correlation=IMPOSSIBLE), ["positive semi-definite", "'c'"]),
        (NESTED | {"children": [link("gumbel", "bc", theta=2)]}, ["weaker", "'b', 'c'"]),
        (NESTED | {"children": [link("clayton", "bc", theta=9)]}, ["Gumbel", "'b', 'c'"]),
        (NESTED | {"children": [link("gumbel", p, theta=4) for p in ("ab", "bc")]}, ["'b'"]),
    ],
)
def test_refusals_name_the_lines(client, copula, words):
    reply = client.post("/dependence/describe", json={"lines": NAMES, "copula": copula})
    assert reply.status_code == 422
    (fault,) = reply.json()["detail"]
    assert "copula" in fault["loc"]
    assert all(word in fault["msg"] for word in words), fault


@pytest.mark.parametrize("measure", ["correlation", "kendall_tau", "spearman_rho"])
def test_the_nearest_matrix_can_be_sent_back(client, measure):
    def copula(matrix):
        return link("student_t", "abc", df=5, **{measure: matrix})

    reply = client.post("/dependence/describe", json={"lines": NAMES, "copula": copula(IMPOSSIBLE)})
    message = reply.json()["detail"][0]["msg"]
    nearest = json.loads(message[message.index("[[") : message.index("]]") + 2])
    assert describe(client, copula(nearest))["kendall"][0, 1] == pytest.approx(1 / 3, abs=1e-4)
