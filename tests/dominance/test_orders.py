"""Verdicts, against exact fractions and brute-force expected utility."""

from fractions import Fraction
from itertools import pairwise, permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine.dominance.orders import NEVER, Orders, compare
from engine.dominance.prospect import Ramps, Steps
from engine.dominance.shifts import shifts
from engine.workers import Workers

outcomes = st.lists(st.tuples(st.integers(0, 12), st.integers(1, 3)), min_size=1, max_size=5)
often = settings(max_examples=300)


def steps(pairs, unit=1.0, offset=0.0):
    values, weights = np.array(pairs, dtype=float).T
    return Steps.of(values * unit + offset, weights / 10)


def sample(values):
    return Steps.of(np.array(values, dtype=float))


def expected(pairs, utility):
    return sum(weight * utility(Fraction(x)) for x, weight in pairs) / sum(w for _, w in pairs)


def order_by_utility(a, b):
    """The least order whose extreme utilities all favour A, in exact arithmetic."""

    def lead(power, t):
        def utility(x):
            return -((t - x) ** power) if x <= t else Fraction(0)

        return expected(a, utility) - expected(b, utility)

    knots = sorted({x for x, _ in a + b})
    turns = [
        x + (y - x) * lead(1, x) / (lead(1, x) - lead(1, y))
        for x, y in pairwise(knots)
        if lead(1, x) * lead(1, y) < 0
    ]
    for power in range(3):
        if all(lead(power, t) >= 0 for t in knots + turns) and lead(1, knots[-1]) >= 0:
            return power + 1
    return NEVER


@often
@given(outcomes, outcomes, st.sampled_from([(1, 0), (0.1, 0), (1e-200, 0), (1e55, 0), (0.1, 1e9)]))
def test_agrees_with_exact_expected_utility_in_any_unit(a, b, money):
    right = Orders(order_by_utility(a, b), order_by_utility(b, a))
    assert compare(steps(a, *money), steps(b, *money)) == right


@often
@given(outcomes, outcomes)
def test_a_verdict_holds_for_smooth_utilities_of_its_order_and_above(a, b):
    order = compare(steps(a), steps(b)).strict
    utilities = {
        1: [lambda x: x**3, lambda x: x + np.sin(float(x))],
        2: [lambda x: -((20 - x) ** 1.5), lambda x: 1000 * x - x**3],
        3: [lambda x: np.log(float(x) + 0.1), lambda x: -np.exp(-float(x) / 3)],
    }
    for higher in range(order, NEVER):
        assert all(expected(a, u) > expected(b, u) for u in utilities[higher])


@often
@given(outcomes, outcomes, outcomes)
def test_dominance_is_transitive(first, second, third):
    for a, b, c in permutations(map(steps, (first, second, third))):
        assert compare(a, c).strict <= max(compare(a, b).strict, compare(b, c).strict)


@pytest.mark.parametrize(
    ("a", "b", "order"),
    [
        ([2, 2, 11], [0, 6, 7], NEVER),  # the second integral dips between the outcomes
        ([4, 4, 11], [3, 6, 9], NEVER),  # the paper's algorithm accepts this
        ([2, 5, 11], [1, 8, 8], 3),  # and rejects this
        ([1, 1, 1, 3], [0, 2, 2, 2], 3),  # equal means and equal variances
        ([0.2], [0.1, 0.2, 0.3], 2),
        ([1, 2.001, 1e15], [1, 2, 1e15], 1),
        ([-1e12, 2, 2, 11], [-1e12, 0, 6, 7], NEVER),
        ([2, 2, 11, 1e12], [0, 6, 7, 1e12], NEVER),
    ],
)
@pytest.mark.parametrize("repeats", [1, 10_000])
def test_known_cases(a, b, order, repeats):
    assert compare(sample(a * repeats), sample(b * repeats)) == (order, NEVER)


def test_one_changed_value_in_a_million_is_seen():
    values = np.random.default_rng(1).normal(1e6, 1e5, 10**6)
    changed = values.copy()
    changed[7] -= 1e-6
    assert compare(sample(values), sample(changed)) == (1, NEVER)
    changed[np.argmax(values)] += 2e-6
    assert compare(sample(values), sample(changed)) == (NEVER, NEVER)


def test_equal_means_survive_rounding_in_long_samples():
    generator = np.random.default_rng(2)
    values, noise = generator.lognormal(size=(2, 200_000))
    spread = sample(np.concatenate([values - noise, values + noise]))
    assert compare(sample(values), spread) == (2, NEVER)
    assert compare(sample(values - 1e-10), spread) == (NEVER, NEVER)


def test_weights_that_differ_only_by_rounding_are_equal():
    generator = np.random.default_rng(3)
    values, weights = generator.random((2, 100_000))
    split = Steps.of(np.tile(values, 2), np.concatenate([0.3 * weights, 0.7 * weights]))
    assert compare(Steps.of(values, weights), split).equal


def test_a_remote_disaster_counts():
    disaster = Steps.of(np.array([-5.0, 10.0]), np.array([1e-30, 1.0]))
    assert compare(disaster, sample([1])) == (NEVER, NEVER)


def test_a_table_equals_itself_with_more_points_on_its_lines():
    levels, more = np.array([0.1, 0.7, 0.9]), np.arange(1, 10) / 10
    values = np.array([-0.3, 0.3, 7.7])
    assert compare(Ramps.of(levels, values), Ramps.of(more, np.interp(more, levels, values))).equal


@pytest.mark.parametrize("seed", range(60))
def test_tables_agree_with_fine_samples_of_them(seed):
    generator = np.random.default_rng(seed)
    levels = np.sort(generator.integers(0, 21, (2, 4)) + np.arange(4) / 4) / 25
    values = np.sort(generator.random((2, 4)))
    middles = (np.arange(20_000) + 0.5) / 20_000
    tables = [Ramps.of(p, x) for p, x in zip(levels, values, strict=True)]
    samples = [sample(np.interp(middles, p, x)) for p, x in zip(levels, values, strict=True)]
    assert compare(*tables) == compare(*samples) == compare(tables[0], samples[1])
    exact, sampled = shifts(*tables, Workers()), shifts(*samples, Workers())
    np.testing.assert_allclose(exact, sampled, atol=2e-3)
    np.testing.assert_allclose(np.array(exact)[:, 1:], np.array(sampled)[:, 1:], atol=1e-4)
    assert tables[0].std_dev == pytest.approx(samples[0].std_dev, rel=1e-5)


@often
@given(outcomes, outcomes)
def test_the_verdict_turns_at_the_shift(a, b):
    margin = Fraction(1, 10**9)
    for order, gain in enumerate(shifts(steps(a), steps(b), Workers())[0], start=1):
        above, below = ([(x + Fraction(gain) + by, w) for x, w in a] for by in (margin, -margin))
        assert order_by_utility(above, b) <= order < order_by_utility(below, b)


@pytest.mark.parametrize("seed", range(4))
def test_short_bounds_leave_long_samples_their_own_answers(seed, monkeypatch):
    generator = np.random.default_rng(seed)
    a, b = generator.gamma([[2], [6]], [[1.7], [0.8]], (2, 40_000))
    weights = generator.random(40_000) if seed % 2 else None
    pair = Steps.of(a + 1, weights), Steps.of(np.append(b, -0.5))
    quick = shifts(*pair, Workers())
    gain = quick[0][2]
    for margin, order in [(-1e-2, NEVER), (-1e-9, NEVER), (1e-9, 3), (1e-3, 3)]:
        assert compare(pair[0].plus(gain + margin), pair[1]).strict == order
    monkeypatch.setattr("engine.dominance.bounds._BLOCKS", 10**9)
    np.testing.assert_allclose(quick, shifts(*pair, Workers()), rtol=1e-10)


@pytest.mark.parametrize("size", [3, 100, 5000])
@pytest.mark.parametrize("centre", [0, 0.1, 1e3, 1e9])
def test_a_spread_made_in_floating_point_is_dominated(size, centre):
    for values in np.random.default_rng(size).normal(centre, 1, (100, size)):
        mean = values.mean()
        for spread in (mean + 1.5 * (values - mean), 3 * values - 2 * mean):
            assert compare(sample(values), sample(spread)).strict == 2
        assert compare(sample([mean]), sample(values)).strict == 2
