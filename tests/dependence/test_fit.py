import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy import stats

from engine.dependence import generators
from engine.dependence.elliptical_ties import NormalTie, StudentTie
from engine.dependence.history import kendall_interval, spearman_interval
from engine.dependence.student import Student
from schemas.copula import Copula

UP, NOISY = [1, 2, 3, 4, 5, 6], [2, 1, 4, 3, 6, 5]


def fit(client, history, **more):
    reply = client.post("/dependence/fit", json={"history": history, **more})
    assert reply.status_code == 200, reply.text
    return reply.json()


def history_of(spec, size):
    copula = TypeAdapter(Copula).validate_python(spec).resolve(("a", "b"))
    sample = copula.sample(np.random.default_rng(3).random((copula.dimension, size)))
    return dict(zip("ab", sample.tolist(), strict=True))


@pytest.mark.parametrize(
    "tie",
    [
        *(each(2.5) for each in (generators.Gumbel, generators.Clayton)),
        *(each(2.5) for each in (generators.Frank, generators.Joe)),
        NormalTie(0.6),
        StudentTie(0.6, Student(3.5)),
    ],
    ids=repr,
)
def test_each_density_is_the_derivative_of_its_cdf(tie):
    u, v, h = np.array([0.1, 0.5, 0.9]), np.array([0.3, 0.8, 0.95]), 1e-4
    mass = sum(a * b * tie.cdf(u + a * h, v + b * h) for a in (1, -1) for b in (1, -1))
    np.testing.assert_allclose(np.exp(tie.log_density(u, v)), mass / (2 * h) ** 2, rtol=1e-4)


@pytest.mark.parametrize(
    ("spec", "size"),
    [
        ({"family": "gumbel", "theta": 2}, 1500),
        ({"family": "gumbel", "theta": 2}, 30_000),
        ({"family": "gumbel", "theta": 2, "flipped": ["a"]}, 3000),
        ({"family": "clayton", "theta": 3}, 30_000),
        ({"family": "frank", "theta": 5, "flipped": ["b"]}, 3000),
        ({"family": "student_t", "correlation": -0.5, "df": 3}, 60_000),
    ],
    ids=str,
)
def test_the_true_family_ranks_first(client, spec, size):
    answer = fit(client, history_of(spec, size), link_family="best")
    (best,) = answer["tree"]["links"]
    assert best == answer["pairs"][0]["families"][0]["copula"]
    assert best.keys() == spec.keys() | {"lines"}
    for name, value in spec.items():
        assert best[name] == (
            value if name in ("family", "flipped") else pytest.approx(value, 0.06)
        )


def test_chi_squared_by_hand(client):
    zone = {"first": [0, 0.5], "second": [0, 0.5]}
    test = fit(client, {"a": UP, "b": NOISY}, zones=[zone], thetas=[1, 2])["pairs"][0][
        "chi_squared"
    ]
    shares = [0.25, 0.5 ** np.sqrt(2)]
    assert test["counts"] == [2, 4]
    expected = [stats.chisquare([2, 4], [6 * p, 6 - 6 * p]).statistic for p in shares]
    assert test["statistics"] == pytest.approx(expected)
    assert 0.5**2 ** (1 / test["theta"]) == pytest.approx(1 / 3, abs=5e-4)


def test_ties_count_as_in_tau_b(client):
    """Of six pairs, four agree and none disagrees; each line has one tie."""
    answer = fit(client, {"a": [1, 1, 2, 3], "b": [1, 2, 3, 3]})
    assert answer["kendall"][0][1] == pytest.approx(4 / 5)
    assert answer["spearman"][0][1] == pytest.approx(4 / 4.5)


@pytest.mark.parametrize("size", [9, 60])
def test_intervals_cover_about_95_percent(size):
    r, draws = 0.5, np.random.default_rng(0).normal(size=(600, 2, size))
    tau, rho, covered = 2 / np.pi * np.arcsin(r), 6 / np.pi * np.arcsin(r / 2), np.zeros(2)
    for x, noise in draws:
        y = r * x + np.sqrt(1 - r * r) * noise
        low, high = kendall_interval(stats.kendalltau(x, y).statistic, size)
        least, most = spearman_interval(stats.spearmanr(x, y).statistic, size)
        covered += [low <= tau <= high, least <= rho <= most]
    assert covered / 600 == pytest.approx([0.95, 0.95], abs=0.03)


def test_the_tree_can_be_sent_back_whatever_the_signs(client):
    history = {"a": UP, "b": UP, "c": UP[::-1], "d": NOISY[::-1]}
    answer = fit(client, history)
    assert answer["gumbel_theta"][0] == [None, None, 0.5, pytest.approx(1 / 1.6)]
    assert any("perfect step" in warning for warning in answer["warnings"])
    request = {"lines": list(history), "copula": answer["tree"]}
    described = client.post("/dependence/describe", json=request).json()
    np.testing.assert_allclose(described["kendall"], answer["kendall"], atol=1e-12)


def test_an_override_takes_the_place_of_the_history(client):
    override = {"lines": ["b", "a"], "spearman_rho": 0.25}
    (pair,) = fit(client, {"a": UP, "b": NOISY}, overrides=[override])["pairs"]
    assert pair["overridden"]
    assert (pair["kendall_tau"], pair["tree_spearman"]) == pytest.approx((0.6, 0.25))


THREE = {"a": UP, "b": NOISY, "c": UP}
WHOLE = {"first": [0, 1], "second": [0, 0.5]}


@pytest.mark.parametrize(
    ("body", "location", "word"),
    [
        ({"history": {"a": UP}}, ["history"], "two"),
        ({"history": {"a": UP, "b": [1] * 6}}, ["history", "b"], "constant"),
        ({"history": {"a": [1, 2], "b": [2, 1]}}, ["history", "a"], "too short"),
        ({"history": {"a": UP, "b": UP[1:]}}, ["history", "b"], "same periods"),
        ({"links": [["a", "b"], ["b", "c"], ["c", "a"]]}, ["links", 2], "cycle"),
        ({"overrides": [{"lines": ["a", "z"], "theta": 2}]}, ["overrides", 0, "lines"], "'z'"),
        ({"overrides": [{"lines": ["a", "b"]}]}, ["overrides", 0], "exactly one"),
        ({"zones": [WHOLE, WHOLE]}, ["zones", 1], "overlap"),
        ({"zones": [WHOLE]}, ["zones"], "same counts"),
    ],
)
def test_refusals(client, body, location, word):
    reply = client.post("/dependence/fit", json={"history": THREE} | body)
    assert reply.status_code == 422
    (fault,) = reply.json()["detail"]
    assert fault["loc"][-len(location) :] == location
    assert word in fault["msg"]
