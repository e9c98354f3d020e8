"""The order of treaties, against a plain claim-by-claim method and the identities it must keep."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from engine.errors import ModelError
from engine.reinsurance.cash_flow import CashFlow
from engine.reinsurance.occurrences import Occurrences
from engine.reinsurance.subject import Schedule, Years
from schemas.treaties import Treaty, program_of
from tests.reinsurance import plain

NAMES = ["a", "b", "c"]
POSITIONS = {name: k for k, name in enumerate(NAMES)}
SCHEDULE = Schedule.of([100, 60, 40], [1], [[1], [0.3, 0.7], [0, 0.5, 0.5]])
YEARS = 12
SEEDED = settings(max_examples=120, derandomize=True, deadline=None, database=None)


def some(**fields):
    return st.fixed_dictionaries({}, optional=fields)


@st.composite
def treaties(draw):
    """Quota shares anywhere, occurrence covers in the first stages and aggregate ones after."""
    kind = draw(st.sampled_from(["quota share", "occurrence", "occurrence", "aggregate"]))
    treaty = {"premium": 20.0, "share": draw(st.sampled_from([0.2, 0.3, 0.5, 1.0]))}
    treaty |= draw(some(lines=st.lists(st.sampled_from(NAMES), min_size=1, unique=True)))
    stages = {"quota share": (0, 6), "occurrence": (0, 3), "aggregate": (4, 6)}[kind]
    treaty["inuring"] = draw(st.integers(*stages))
    if kind == "quota share":
        return treaty
    amounts = st.sampled_from([7.0, 15.0, 30.0, 55.0])
    corridor = {"from_loss_ratio": 0.2, "to_loss_ratio": 0.9, "share": 0.5}
    treaty |= {"basis": kind} | draw(some(attachment=amounts, limit=amounts))
    if draw(st.booleans()):
        return treaty
    if kind == "occurrence" and "limit" in treaty:
        treaty |= draw(some(reinstatements=st.sampled_from([[], [1.0], [0.5, 1.0]])))
    return treaty | draw(
        some(aggregate_deductible=amounts, aggregate_limit=amounts, loss_corridor=st.just(corridor))
    )


def resolved(sent):
    return program_of([Treaty(**treaty) for treaty in sent], POSITIONS, "p")


def history(seed, most_struck):
    """Years of events, each of which strikes up to so many lines."""
    random = np.random.default_rng(seed)

    def event():
        struck = random.choice(NAMES, random.integers(most_struck) + 1, replace=False)
        return {str(name): random.exponential(30) for name in struck}

    return [[event() for _ in range(random.poisson(4))] for _ in range(YEARS)]


def subject(years, program, listed):
    """With the `listed` lines as occurrences, and the others as yearly sums in bands."""
    events = [(year, event) for year, own in enumerate(years) for event in own]
    rows = [(POSITIONS[n], y, k, x) for k, (y, e) in enumerate(events) for n, x in e.items()]
    line, year, number, loss = map(np.array, zip(*rows, strict=True))

    def by_year(amounts, index):
        return np.bincount(year, amounts * (line == index), YEARS)

    layers = [own for claims in program.net_claims.values() for own in claims.layers.values()]
    in_layers = {
        index: {band: by_year(band.part_of(loss), index) for own in layers for band, _ in own}
        for index in set(range(3)) - listed
    }
    columns = (line, year, number, loss, np.ones(len(loss)))
    rows = Occurrences(frozenset(listed), *(c[np.isin(line, list(listed))] for c in columns))
    losses = np.array([by_year(loss, index) for index in range(3)])
    return Years(SCHEDULE, losses, in_layers, rows if listed else None)


def worked(sent, seed, are_events):
    """A program that the engine accepts, its years, and what it makes of them."""
    try:
        program, years = resolved(sent), history(seed, 3 if are_events else 1)
        yearly = [lines for lines, claims in program.net_claims.items() if claims.yearly]
        book = subject(years, program, {0, 1, 2} if are_events else set().union(*yearly))
        return program, years, book, program.cede(book, CashFlow()), program.retained(book)
    except ModelError:
        assume(False)


PROGRAMS = given(st.lists(treaties(), min_size=1, max_size=5), st.integers(0, 99), st.booleans())


@SEEDED
@PROGRAMS
def test_the_engine_agrees_with_a_plain_claim_by_claim_method(sent, seed, are_events):
    _, years, _, accounts, retained = worked(sent, seed, are_events)
    for year, events in enumerate(years):
        recoveries, premiums, net = plain.settle(sent, events, NAMES)
        assert [a.loss[year] for a in accounts] == pytest.approx(recoveries, abs=1e-8)
        assert [a.premium[year] - 20 for a in accounts] == pytest.approx(premiums, abs=1e-8)
        assert retained[:, year] == pytest.approx(net, abs=1e-8)


@SEEDED
@PROGRAMS
def test_gross_is_net_plus_ceded_in_every_scenario(sent, seed, are_events):
    _, _, book, accounts, retained = worked(sent, seed, are_events)
    ceded = sum(account.loss - (account.premium - 20) for account in accounts)
    assert retained.sum(axis=0) + ceded == pytest.approx(book.losses.sum(axis=0), abs=1e-8)


@pytest.mark.parametrize("listed", [set(), {0, 1, 2}], ids=["claims", "events"])
def test_a_line_left_out_meets_the_same_treaties(listed):
    sent = [
        {"share": 0.3, "premium": 1, "inuring": 0},
        {"basis": "occurrence", "attachment": 20, "limit": 15, "reinstatements": [1], "premium": 9},
        {"attachment": 40, "limit": 50, "premium": 5},
    ]
    program, years = resolved(sent), history(1, 3 if listed else 1)
    retained = program.retained(subject(years, program, listed).keeping(np.array([1.0, 0.0, 1.0])))
    for year, events in enumerate(years):
        rest = [{n: x for n, x in event.items() if n != "b"} for event in events]
        assert retained[:, year] == pytest.approx(plain.settle(sent, rest, NAMES)[2])


def test_a_rate_is_on_the_premium_that_earlier_quota_shares_leave():
    layer = {"basis": "occurrence", "attachment": 20, "limit": 15, "premium_rate": 0.1}
    program = resolved([{"share": 0.4, "lines": ["a"], "inuring": 0}, layer, {"share": 0.5}])
    accounts = program.cede(subject(history(1, 1), program, set()), CashFlow())
    assert [account.premium[0] for account in accounts] == pytest.approx([40, 16, 80])


LAYER = {"basis": "occurrence", "attachment": 20, "limit": 15}


@pytest.mark.parametrize(
    ("sent", "words", "place"),
    [
        ([{"attachment": 9, "inuring": 0}, LAYER], "treaty 1 is per occurrence", (1, "inuring")),
        ([LAYER | {"inuring": 2}, {"limit": 9}], "treaty 0 is per occurrence", (0, "inuring")),
        ([{"aggregate_limit": 9, "inuring": 1}, LAYER], "plain quota share", (1, "inuring")),
        ([LAYER, {"share": 0.4, "inuring": 1}], "140% of it", (1,)),
        ([{"share": 0.6, "inuring": 7}, LAYER, {"share": 0.6, "inuring": 7}], "0 and 2", (2,)),
    ],
)
def test_an_order_that_cannot_be_applied_is_refused(sent, words, place):
    with pytest.raises(ModelError, match=words) as refusal:
        resolved(sent)
    assert refusal.value.location == ("treaties", *place)


def test_layers_on_different_lines_may_not_cede_more_than_an_event():
    each = [{"basis": "occurrence", "limit": 50, "lines": [name]} for name in "ab"]
    program = resolved([*each, {"basis": "occurrence", "attachment": 50}])
    with pytest.raises(ModelError, match="0 and 1 and 2 overlap"):
        program.retained(subject([[{"a": 50.0, "b": 50.0}]], program, {0, 1, 2}))
