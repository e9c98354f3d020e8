"""/dominance on the wire, with its extras."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import cumulative_trapezoid

from engine.dominance.bootstrap import Bootstrap, Draws
from engine.dominance.crossings import failures
from engine.dominance.prospect import Ramps, Steps


def test_matrix_efficient_sets_and_sentences(rank):
    answer = rank([1, 8, 8], [2, 5, 11], [6], [7])
    assert answer["matrix"][1] == ["FFT", "FFF", "FFF", "FFF"]
    assert answer["matrix"][3] == ["FTT", "FTT", "TTT", "FFF"]
    assert answer["efficient"] == {"first": ["A", "B", "D"], "second": ["D"], "third": ["D"]}
    assert answer["pairs"][1] == {
        "options": ["A", "C"],
        "preferred": "C",
        "order": 2,
        "sentence": "Every risk-averse firm prefers 'C' to 'A'.",
        "caveats": [],
        "settled": True,
    }


def test_a_loss_is_negative_wealth(rank):
    table = {"quantiles": {"probabilities": [0.2, 0.5, 0.995], "values": [1, 2, 9]}}
    mirror = {"quantiles": {"probabilities": [0.005, 0.5, 0.8], "values": [-9, -2, -1]}}
    extras = ["shift", "crossings", "curves"]
    losses = rank(table, [0, 3, 12], outcome="loss", include=extras)
    wealth = rank(mirror, [0, -3, -12], include=extras)
    assert losses["matrix"] == wealth["matrix"] == [["FFF", "FTT"], ["FFF", "FFF"]]
    assert np.array(losses["shift"]) == approx(np.array(wealth["shift"]))
    assert losses["options"][1]["mean"] == 5
    assert losses["crossings"][0][1][0]["ranges"] == [
        approx([0, 1 + 4 / 9]),
        approx([3, 2 + 7 / 6 / 0.495]),
    ]
    assert losses["curves"][0]["values"] == [1, 1, 2, 9, 9]
    assert losses["curves"][0]["probabilities"] == approx([0, 0.2, 0.5, 0.995, 1])


def test_crossings_by_hand(rank):
    first, second, third = rank([2, 2, 11], [0, 6, 7], include=["crossings"])["crossings"][0][1]
    assert first["ranges"] == [[2, 6]]
    assert (first["gap"], first["ratio"]) == approx((1 / 3, 4 / 10))
    assert second["ranges"] == [approx([4, 9])]
    assert third["worst_at"] == approx(9)
    assert third["gap"] == approx((49 + 49 - 81 - 9 - 4) / 6)


@pytest.mark.parametrize("seed", range(8))
def test_crossings_agree_with_a_fine_grid(seed):
    generator = np.random.default_rng(seed)
    a = Ramps.of(*np.sort(generator.random((2, 5))))
    b = Steps.of(generator.random(6), generator.random(6))
    both = np.concatenate([a.values, b.values])
    grid = np.linspace(both.min(), both.max(), 200_001)[:-1]
    gap = b.cdf(grid) - a.cdf(grid)
    for found in zip(*failures(a, b), strict=True):
        for failure, breach in zip(found, (-gap, gap), strict=True):
            ratio = np.maximum(breach, 0).sum() / np.abs(breach).sum()
            assert (failure.ratio if failure else 0) == approx(ratio, abs=1e-3)
            assert (failure.depth if failure else 0) == approx(max(breach.max(), 0), abs=1e-3)
        gap = cumulative_trapezoid(gap, grid, initial=0)


def test_curves_are_thinned(rank):
    curve = rank(list(range(10_001)), include=["curves"])["curves"][0]
    assert len(curve["values"]) == 201
    assert curve["values"] == approx(10_000 * np.array(curve["probabilities"]), abs=1)


def test_tests_tell_a_chance_crossing_from_a_real_one(rank):
    generator = np.random.default_rng(0)
    better, worse = generator.normal([[0.3], [0]], 1, (2, 3000))
    better[0] = -9
    answer = rank(better.tolist(), worse.tolist(), include=["tests"])
    assert answer["matrix"][0][1] == "FFF"
    assert min(answer["tests"][0][1]) > 0.3
    assert max(answer["tests"][1][0]) < 0.01


def test_pairing_sees_a_small_steady_difference():
    generator = np.random.default_rng(1)
    values = generator.normal(size=2000)
    a, b = Draws(values), Draws(values + generator.normal(0.02, 0.02, 2000))
    assert max(Bootstrap(paired=True).p_values(a, b)[0]) < 0.01
    assert min(Bootstrap(paired=False).p_values(a, b)[0]) > 0.1


@pytest.mark.parametrize("size", [100, 1500])
def test_tests_reject_a_true_hypothesis_about_as_often_as_they_should(size):
    samples = np.random.default_rng(2).gamma(3, size=(150, 2, size))
    found = [Bootstrap(resamples=99).p_values(Draws(a), Draws(b)) for a, b in samples]
    assert (np.array(found) <= 0.1).mean(axis=(0, 1)) == approx([0.1] * 3, abs=0.05)


@pytest.mark.parametrize(
    ("option", "where", "words"),
    [
        ({"quantiles": {"probabilities": [0.1, 0.2], "values": [2, 1]}}, ["values", 1], "fall"),
        ({"quantiles": {"probabilities": [0.2, 0.1], "values": [1, 2]}}, [1], "rising"),
        ({"quantiles": {"probabilities": [5, 95], "values": [1, 2]}}, ["probabilities"], "0.99"),
        ({"quantiles": {"probabilities": [0.5], "values": [1, 2]}}, ["values"], "one value"),
        ({"values": [1, 2], "weights": [1]}, ["weights"], "one for each"),
        ({}, ["options", 1], "exactly one"),
    ],
)
def test_refusals_name_the_option(rank, option, where, words):
    refusal = rank([1], option, status=422)
    assert refusal["loc"][-len(where) :] == where
    assert words in refusal["msg"]
    assert "'B'" in refusal["msg"]
