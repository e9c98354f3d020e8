"""Annual terms under a smooth group factor, against sums over the numbers of claims."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from engine.aggregation.fourier.blocks import Conditioned, OutOfReach
from engine.aggregation.fourier.contour import Contour
from engine.aggregation.fourier.summands import Layered
from engine.aggregation.variants import Variants
from engine.distributions.discrete import Discrete
from engine.distributions.factors import Factor
from tests.asking import RUIN, TVAR, ask, book, claims, discrete, gamma

N = np.arange(160)
VARIANCE, DEDUCTIBLE, LIMIT = 0.08, 150.0, 260.0
GROUPS = {"g": {"family": "gamma", "variance": VARIANCE}}
STOP_LOSS = claims(
    9, gamma(1.5, 10), group="g", aggregate_deductible=DEDUCTIBLE, aggregate_limit=LIMIT
)


def layer_excess(x):
    """E[(layer - x)+] given each number of claims."""

    def excess(t):
        shapes = 1.5 * N[1:]
        above = (special.gammaincc(shapes + k, t / 10) for k in (1, 0))
        return np.append(0.0, 10 * shapes * next(above) - t * next(above))

    return excess(DEDUCTIBLE + np.clip(x, 0, LIMIT)) - excess(DEDUCTIBLE + LIMIT) + max(-x, 0)


def layer_sf(x):
    inside = np.append(0.0, special.gammaincc(1.5 * N[1:], (DEDUCTIBLE + max(x, 0)) / 10))
    return inside * (0 <= x < LIMIT) + (x < 0)


def exact_capitals(rate, amount):
    """Beside claims of one amount. Given their sum, the two counts are binomial."""
    others = np.arange(25)
    both = N[:, None] + others
    chances = stats.nbinom.pmf(both, 1 / VARIANCE, 1 / (1 + VARIANCE * (9 + rate)))
    chances *= stats.binom.pmf(others, both, rate / (9 + rate))

    def mean_of(figure, x):
        return sum(chances[:, k] @ figure(x - amount * k) for k in others)

    var = optimize.brentq(lambda x: mean_of(layer_sf, x) - 0.01, 1, 2000, xtol=1e-12)
    mean = mean_of(layer_excess, 0.0)
    return var - mean, var + mean_of(layer_excess, var) / 0.01 - mean


@pytest.mark.parametrize("rate", [0, 1.3])
def test_a_stop_loss_alone_or_beside_another_line_of_its_group(rate):
    others = [claims(rate, discrete([37]), group="g")] if rate else []
    answer = ask(
        "/capital", portfolio=book(STOP_LOSS, *others, groups=GROUPS), criteria=[RUIN, TVAR]
    )
    assert answer.method == "transform" and not answer.warnings
    for result, exact in zip(answer.results, exact_capitals(rate, 37), strict=True):
        assert abs(result.capital - exact) <= result.error


def test_the_marginal_capital_of_a_line_beside_a_stop_loss():
    portfolio = book(STOP_LOSS, claims(1.3, discrete([37]), group="g"), groups=GROUPS)
    answer = ask("/allocate", portfolio=portfolio, criterion=TVAR, allocation="marginal")
    exact = exact_capitals(1.3, 37)[1] - exact_capitals(0, 37)[1]
    assert abs(answer.lines[1].marginal_capital - exact) <= 1e-5 * exact


@pytest.mark.parametrize("room", [{"most_nodes": 20}, {"terms": 2**19}], ids=str)
def test_a_block_gives_up_where_a_line_has_no_room_for_its_nodes(room):
    """The rule has 17 nodes, and then 33. The line is its factor, whose transform is known."""
    factor, contour = Factor.gamma(VARIANCE), Contour(40.0, 4)
    line = Layered(lambda node: Discrete([node]), factor, **room)
    block = Conditioned(np.arange(1), [line], factor.rule, lambda: line.rule, False, np.inf)
    by_step = block.logs(Variants.only(np.ones(1)), contour)
    assert by_step(1.0).base == pytest.approx(-np.log1p(VARIANCE * contour.s) / VARIANCE, rel=1e-5)
    with pytest.raises(OutOfReach):
        by_step(0.5)
