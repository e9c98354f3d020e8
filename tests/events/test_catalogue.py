"""Lines that share events, against a plain FFT, closed forms and plain simulation."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from engine.errors import ModelError
from engine.events.claim import PaidEvents
from engine.events.payments import Payments
from engine.events.uncertainty import Betas
from tests.asking import (
    RUIN,
    STD_DEV,
    TVAR,
    WANG,
    allocated,
    ask,
    book,
    capital,
    claims,
    discrete,
    gamma,
)
from tests.events.plain_events import Annual, random_lines, simulated, table, without_one_copy

PRICING = {"risk_free_rate": 0.03, "target_return": 0.1}
NORTH = table([1, 2, 3], [0.2, 0.05, 0.01], [30, 200, 900], std_devs=[20, 90, 500])
SOUTH = table(["2", "3", "4"], [0.05, 0.01, 0.1], [80, 400, 60], correlated_std_devs=[30, 100, 9])
FEW = {"method": "simulation", "scenarios": 2**14}


def grid_top(required):
    return 2.0 ** np.ceil(np.log2(12 * required))


@pytest.mark.parametrize("seed", [0, 1, 2, 7])
def test_random_catalogues_match_a_plain_fft(seed):
    lines = random_lines(np.random.default_rng(seed), uncertain=seed > 0)
    answer = ask("/allocate", portfolio=book(*lines), criterion=TVAR)
    top = grid_top(answer.required_capital)
    plain, near = Annual(lines, top), 2e-6 * answer.required_capital
    assert answer.method == "transform"
    assert answer.required_capital == pytest.approx(plain.tvar_capital(), abs=near)
    less = Annual(without_one_copy(lines, 0), top).tvar_capital()
    assert answer.lines[0].marginal_capital == pytest.approx(plain.tvar_capital() - less, abs=near)
    assert allocated(book(*lines), TVAR, "euler") == pytest.approx(plain.euler(), abs=20 * near)
    moments = ask("/aggregate", portfolio=book(*lines), include=["matrices"], points=[])
    assert [line.mean for line in moments.lines] == pytest.approx(plain.means, rel=1e-6)
    assert np.array(moments.covariance) == pytest.approx(plain.covariance, rel=1e-5, abs=1e-9)

    drawn = ask("/allocate", portfolio=book(*lines), criterion=TVAR, numerics=FEW)
    for exact, line in zip(answer.lines, drawn.lines, strict=True):
        assert abs(line.allocated - exact.allocated) < 2 * line.error < 0.3 * answer.capital


@pytest.mark.parametrize(
    ("cvs", "reach"),
    [((0.8, 0.8), (10, 10)), ((0.3, 4), (20, 1e4)), ((0.3, 1), (2.1, 4)), ((1e-6, 0.01), (2, 9))],
)
def test_the_table_of_many_betas_is_their_sum(cvs, reach):
    generator = np.random.default_rng(1)
    rates, means = generator.lognormal([[-7], [10]], [[1], [2]], (2, 300))
    std_devs, tops = (means * np.geomspace(*each, 300) for each in (cvs, reach))
    zeros = np.zeros(300)
    losses = Betas.matching(rates, means, std_devs, tops)
    claim = PaidEvents.of(Payments(losses, zeros, zeros + np.inf, zeros + 1, zeros)).claim
    size = means * (tops - means) / std_devs**2 - 1
    x = np.geomspace(1, means.max(), 23)[:, None] * 0.999
    exact = stats.beta.cdf(1 - x / tops, size * (1 - means / tops), size * means / tops) @ rates
    assert claim.sf(x[:, 0]) == pytest.approx(exact / rates.sum(), rel=2e-9)


def test_a_deviation_too_wide_is_cut_to_all_or_nothing():
    line = table(["storm"], [0.5], [20], std_devs=[70], exposures=[100])
    answer = ask("/aggregate", portfolio=book(line), probabilities=[0.99, 0.999], points=[50])
    assert [each.value for each in answer.quantiles] == list(
        100 * stats.poisson(0.1).ppf([0.99, 0.999])
    )
    assert answer.table[0].cdf == pytest.approx(np.exp(-0.1))
    assert any("storm" in each and "too wide" in each for each in answer.warnings)


def test_a_few_events_with_no_common_unit_are_listed():
    """Against every combination of up to nine occurrences of each event."""
    rates, a, b = [0.2, 0.05, 0.1], [301.2345671, 2045.6789012, 0], [0, 812.3456713, 600.0123197]
    lines = book(table([1, 2], rates[:2], a[:2]), table([2, 3], rates[1:], b[1:]))
    counts = np.indices((10, 10, 10)).reshape(3, -1).T
    losses, masses = counts @ np.transpose([a, b]), stats.poisson.pmf(counts, rates).prod(axis=1)
    order = np.argsort(losses.sum(axis=1))
    at_risk = losses[order[np.cumsum(masses[order]).searchsorted(0.99)]] - masses @ losses
    assert capital(lines, RUIN).capital == pytest.approx(at_risk.sum(), rel=1e-11)
    assert allocated(lines, RUIN, "euler") == pytest.approx(at_risk, rel=1e-9)


def test_copies_are_the_same_line_written_again():
    twice = capital(book(NORTH | {"limit": 500}, NORTH | {"limit": 500}), TVAR)
    assert capital(book(NORTH | {"limit": 500, "copies": 2}), TVAR).capital == pytest.approx(
        twice.capital, rel=1e-9
    )


@pytest.mark.parametrize("criterion", [RUIN, WANG, STD_DEV])
@pytest.mark.parametrize("allocation", ["marginal", "euler", "shapley", "standalone"])
def test_lines_struck_alike_are_one_line_beside_any_other(criterion, allocation):
    """Two halves with wholly correlated deviations are the whole, as a gamma sum of claims is."""
    half = table([1], [2.0], [30], correlated_std_devs=[15])
    other = claims(3, gamma(2, 10), contagion=0.2)
    whole = capital(book(claims(2, gamma(4, 15)), other), criterion).capital
    a, b, c = allocated(book(half, half, other), criterion, allocation)
    assert (a, a + b + c) == pytest.approx((b, whole), rel=2e-5)
    if allocation == "euler":
        merged = allocated(book(claims(2, gamma(4, 15)), other), criterion, allocation)
        assert [a + b, c] == pytest.approx(merged, rel=1e-4)


def test_a_candidate_is_grouped_with_the_book_and_not_with_other_candidates():
    candidates = [SOUTH | {"name": "x", "deductible": 50}, SOUTH | {"name": "y", "copies": 2}]
    answer = ask(
        "/quote", portfolio=book(NORTH), criterion=TVAR, pricing=PRICING, candidates=candidates
    )
    alone = Annual([NORTH], 2.0**14)
    assert answer.required_capital == pytest.approx(alone.tvar_capital(), rel=1e-5)
    for sent, quote in zip(candidates, answer.candidates, strict=True):
        both = Annual([NORTH, sent], 2.0**14)
        added = both.tvar_capital() - alone.tvar_capital()
        assert (quote.marginal_capital, quote.expected_loss) == pytest.approx(
            (added, both.means[1]), rel=1e-5
        )


def test_annual_terms_on_several_lines_of_uncertain_events_can_be_simulated():
    lines = [NORTH | {"aggregate_deductible": 100, "aggregate_limit": 800}, SOUTH]
    lines[1] = lines[1] | {"aggregate_deductible": 50}
    numerics = {"method": "simulation", "scenarios": 2**15}
    answer = ask("/allocate", portfolio=book(*lines), criterion=TVAR, numerics=numerics)
    years = simulated(lines, 2_000_000, 1)
    total = np.sort(years.sum(axis=0))
    assert answer.required_capital == pytest.approx(total[-20_000:].mean() - total.mean(), rel=0.02)
    assert [line.expected_loss for line in answer.lines] == pytest.approx(
        years.mean(axis=1), rel=0.02
    )


def test_simulation_finds_an_event_whose_mean_lies_in_a_remote_tail():
    lines = table([1, 2], [0.1, 0.1], [5, 9], std_devs=[5000, 1]), table([1], [0.1], [3])
    exact, drawn = capital(book(*lines), TVAR), capital(book(*lines), TVAR, **FEW)
    assert exact.capital > 0.1 * 8 / 0.01  # nearly all of that event's mean is in the tail
    assert abs(drawn.capital - exact.capital) < 2 * drawn.error < 0.1 * exact.capital


def test_simulated_years_strike_lines_together():
    years = ask("/simulate", portfolio=book(NORTH, SOUTH), numerics={"scenarios": 2**15}).scenarios
    plain = Annual([NORTH, SOUTH], 2.0**14)
    assert np.cov([years["a"], years["b"]]) == pytest.approx(plain.covariance, rel=0.05)


def test_thousands_of_certain_events_match_a_lattice_of_their_whole_amounts():
    """The engine finds no unit in amounts a trillionth off, so it reads them as scattered."""
    generator = np.random.default_rng(3)
    amounts, rates = np.ceil(generator.lognormal(8, 1, 3000)), generator.exponential(1e-3, 3000)
    exact = np.fft.irfft(
        np.exp(np.fft.rfft(np.bincount(amounts.astype(int), rates, 2**20)) - rates.sum())
    )
    means = amounts * (1 + 1e-11 * generator.random(3000))
    levels = [0.5, 0.9, 0.99, 0.999]
    line = table(np.arange(3000), rates, means)
    asked = {"probabilities": levels, "points": [], "numerics": {"tolerance": 1e-3}}
    for each in ask("/aggregate", portfolio=book(line), **asked).quantiles:
        value = np.cumsum(exact).searchsorted(each.probability)
        tvar = value + exact[value:] @ np.arange(2**20 - value) / (1 - each.probability)
        assert abs(each.value - value) <= each.error <= 1e-3 * value
        assert abs(each.tvar - tvar) <= each.tvar_error < 1e-4 * tvar


@pytest.mark.parametrize(("seed", "count", "rate"), [(1, 300, 1.0), (2, 1000, 5.0), (3, 5000, 0.2)])
def test_scattered_atoms_stay_within_the_error_at_every_level(seed, count, rate):
    generator = np.random.default_rng(seed)
    amounts, rates = np.ceil(generator.lognormal(6, 0.8, count)), generator.lognormal(0, 1.5, count)
    rates *= rate / rates.sum()
    claim = np.fft.rfft(np.bincount(amounts.astype(int), rates, 2**16))
    levels = np.linspace(0.05, 0.995, 200)
    exact = np.cumsum(np.fft.irfft(np.exp(claim - rate))).searchsorted(levels)
    line = table(np.arange(count), rates, amounts * (1 + 1e-11 * generator.random(count)))
    asked = {"probabilities": levels.tolist(), "points": [], "numerics": {"tolerance": 1e-2}}
    found = ask("/aggregate", portfolio=book(line), **asked).quantiles
    assert all(abs(each.value - x) <= each.error for each, x in zip(found, exact, strict=True))


def test_a_book_of_events_dominates_itself_with_one_more_account():
    options = [
        {"name": "less", "portfolio": book(NORTH | {"copies": 2})},
        {"name": "more", "portfolio": book(NORTH | {"copies": 2}, SOUTH)},
    ]
    matrix = ask("/dominance", outcome="loss", options=options).matrix
    assert (matrix[0][1][1:], matrix[1][0]) == ("TT", "FFF")


@pytest.mark.parametrize(
    ("lines", "words", "place"),
    [
        ([NORTH, table(["x", "3"], [1, 0.02], [1, 1])], "Event 3 has the rate 0.01", ("rates", 1)),
        ([table([7, 8], [1, 1], [5, 9], exposures=[6, 8])], "mean of event 8", ("means", 1)),
        ([table([7, 7], [1, 1], [5, 9])], "event 7 more than once", ("events", "ids")),
        ([table(["q"], [1], [5], std_devs=[-1])], "std dev of event q", ("std_devs", 0)),
    ],
)
def test_a_refusal_names_the_event(lines, words, place):
    with pytest.raises(ModelError, match=words) as refusal:
        capital(book(*lines), TVAR)
    assert refusal.value.location[-2:] == place


@pytest.mark.parametrize(
    ("line", "words"),
    [(table([1, 2], [1], [5, 9]), "`rates` has no item 1"), (table([True], [1], [5]), "no label")],
)
def test_lists_are_checked(line, words):
    with pytest.raises(ValidationError, match=words):
        capital(book(line), TVAR)


CAPPED = table([8], [0.5], [30]) | {"aggregate_deductible": 10, "aggregate_limit": 70}


def capped_years(copies):
    """All the copies of `CAPPED`, as one annual loss."""
    values = (copies * np.clip(30 * np.arange(25) - 10, 0, 70)).tolist()
    return {"loss": discrete(values, stats.poisson.pmf(np.arange(25), 0.5).tolist())}


@pytest.mark.parametrize("allocation", ["euler", "covariance", "standalone"])
def test_copies_with_annual_terms_need_no_simulation(allocation):
    request = {"criterion": TVAR, "allocation": allocation}
    answer = ask("/allocate", portfolio=book(CAPPED | {"copies": 3}, NORTH, SOUTH), **request)
    assert answer.method == "transform"
    plain = allocated(book(capped_years(3), NORTH, SOUTH), **request)
    assert [line.allocated for line in answer.lines] == pytest.approx(plain, rel=1e-4)


def test_candidates_that_share_events_only_with_each_other_need_no_simulation():
    def quoted(*lines):
        request = {"criterion": TVAR, "pricing": PRICING, "candidates": book(*lines)["lines"]}
        answer = ask("/quote", portfolio=book(NORTH | {"name": "book"}), **request)
        assert answer.method == "transform"
        return [each.marginal_capital for each in answer.candidates]

    plain = quoted(capped_years(1), capped_years(2))
    assert quoted(CAPPED, CAPPED | {"copies": 2}) == pytest.approx(plain, rel=1e-3)
