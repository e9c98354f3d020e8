"""A kept book changes how soon a quote comes, and nothing else."""

import json
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.catastrophe import BOUNDARY, form
from engine.capital.standing import Standing
from engine.events.density import RateTable
from schemas.line import Line
from service import kept
from service.calculation.job import Format, Job
from service.calculation.json_body import object_under
from service.calculation.threads import Stopped, ThreadWorkers
from service.calculation.uploads import Upload
from service.kept import Store, deep_size
from service.lanes.admission import Lanes
from service.refusals import Refused
from service.settings import Settings
from service.tables import scopes
from tests.asking import ROUTES, RUIN, TVAR, claims, discrete, gamma, lognormal
from tests.service.harness import thread_server

ASKED = {"criterion": TVAR, "pricing": {"risk_free_rate": 0.03, "target_return": 0.1}}
BOOK = {
    "lines": [
        {"name": f"c{i}", **claims(20 + i, lognormal(50 + i, 1), 0.01, limit=900, group=group)}
        for i, group in enumerate(["wind", "law", None] * 8)
    ],
    "groups": {
        "wind": {"family": "three_point", "variance": 0.02},
        "law": {"family": "gamma", "variance": 0.01},
    },
}
OFFERS = [
    claims(2, lognormal(80, 1), limit=500, premium=200),
    claims(3, gamma(2, 30), group="law"),
    claims(9000, gamma(2, 30), group="wind"),  # needs a longer window
    claims(5, gamma(2, 30), aggregate_deductible=200, limit=0),  # has a slip
    {"loss": discrete([0, 4000], [0.99, 0.01])},
    claims(3, gamma(2, 30), group="nowhere"),
    claims(3, gamma(2, -30)),
    {"loss": {"family": "pareto", "shape": 0.9, "scale": 1}},
    claims(1, gamma(2, 30), name="c3"),
]


@pytest.fixture(autouse=True)
def _no_freezing(monkeypatch):
    monkeypatch.setattr(kept, "_FREEZE_BYTES", np.inf)


def quote(offer, portfolio=BOOK, **fields):
    candidates = [{"name": "new", **offer}]
    return json.dumps(
        {"portfolio": portfolio, **ASKED, "candidates": candidates, **fields}
    ).encode()


def store_of(size="64MiB"):
    return Store(Settings(max_kept_bytes=size))


def reply(body, store=None, owner=b"", query=(), interrupt=lambda: None):
    """The bytes of the answer or the refusal, as a calculator would find them."""
    shelf = store and store.shelf(owner)
    upload = Upload(body, f"multipart/form-data; boundary={BOUNDARY}", query)
    try:
        job = Job.read(ROUTES["/quote"], upload, (Format.JSON,), Settings(), shelf=shelf)
        return job.reply(ThreadWorkers(1, interrupt)).contents[Format.JSON]
    except Refused as refused:
        return refused.status, refused.refusal.model_dump_json()
    finally:
        if shelf:
            store.settle(shelf)


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: calls.append(1) or original(*args))
    return calls


def test_no_earlier_request_changes_a_byte_of_any_answer_or_refusal():
    bodies = [quote(offer) for offer in OFFERS]
    bodies += [
        quote(OFFERS[0], criterion=RUIN),
        quote(OFFERS[0], numerics={"tolerance": 1e-9}),
        quote(OFFERS[1], capital=5e3, return_periods=[100]),
        quote(OFFERS[0], BOOK | {"lines": BOOK["lines"][1:]}),
        quote(OFFERS[0], surprise=1),
        quote(OFFERS[0])[:-1] + b",}",
        quote(OFFERS[0])[:-1] + b', "portfolio": {}}',
    ]
    afresh = {body: reply(body) for body in bodies}
    assert sum(isinstance(each, bytes) for each in afresh.values()) == 9
    store = store_of()
    for body in random.Random(0).sample(bodies * 2, 2 * len(bodies)):
        assert reply(body, store) == afresh[body]


def test_a_hit_neither_validates_nor_resolves_nor_evaluates_the_book(monkeypatch):
    reply(quote(OFFERS[0]), store := store_of())
    evaluated, resolved = (
        counted(monkeypatch, Standing, "of"),
        counted(monkeypatch, Line, "resolve"),
    )
    shelf, upload = store.shelf(b""), Upload(quote(OFFERS[1]), "", ())
    jobs = [
        Job.read(ROUTES["/quote"], upload, (Format.JSON,), Settings(), shelf=shelf) for _ in "ab"
    ]
    jobs[0].reply(ThreadWorkers(1))
    assert jobs[0].request.portfolio is jobs[1].request.portfolio
    assert (len(evaluated), len(resolved)) == (0, 1)
    assert jobs[0].seconds < jobs[0].workload.seconds / 10


def test_books_are_not_shared_between_keys(monkeypatch):
    evaluated, store = counted(monkeypatch, Standing, "of"), store_of()
    for owner, count in ((b"a", 1), (b"b", 2), (b"a", 2), (b"b", 2)):
        reply(quote(OFFERS[0]), store, owner)
        assert len(evaluated) == count


def test_the_server_tells_keys_apart_and_sends_one_books_quotes_one_way(monkeypatch):
    orders, run = [], Lanes.run
    monkeypatch.setattr(Lanes, "run", lambda *args: orders.append(args[1]) or run(*args))
    with thread_server([ROUTES["/quote"]], api_keys="first,second") as client:
        for key, offer in (("first", 0), ("first", 1), ("second", 1)):
            sent = client.post(
                "/quote", content=quote(OFFERS[offer]), headers={"Authorization": f"Bearer {key}"}
            )
            assert sent.content == reply(quote(OFFERS[offer]))
    first, again, other = ((order.owner, order.affinity) for order in orders)
    assert first == again and not set(first) & set(other)


def test_the_store_stays_within_its_limit_and_drops_the_oldest(monkeypatch):
    bodies = [quote(OFFERS[0], BOOK | {"lines": BOOK["lines"][skip:]}) for skip in range(3)]
    reply(bodies[0], alone := store_of())
    evaluated, store = counted(monkeypatch, Standing, "of"), store_of(int(2.5 * alone.size))
    for book, count in ((0, 1), (1, 2), (0, 2), (2, 3), (0, 3), (1, 4)):
        reply(bodies[book], store)
        assert len(evaluated) == count and 0 < store.size <= store.limit
    reply(bodies[0], small := store_of(1000))
    assert small.size == 0 and store_of(0).shelf(b"") is None


def test_a_size_counts_arrays_once_and_a_long_list_by_a_sample():
    table, rows = np.zeros(10**6), [np.zeros(1000) for _ in range(2000)]
    assert deep_size({"views": [table[1:], table[2:]]}) == pytest.approx(8e6, rel=0.01)
    assert deep_size([rows]) == pytest.approx(16e6, rel=0.05)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.8, 0.9, 0.97])
def test_a_request_that_is_stopped_leaves_no_book_half_made(share):
    steps = []
    whole = reply(body := quote(OFFERS[1]), interrupt=lambda: steps.append(1))
    del steps[int(share * len(steps)) :]

    def stop():
        if not steps:
            raise Stopped
        steps.pop()

    with pytest.raises(Stopped):
        reply(body, store := store_of(), interrupt=stop)
    assert reply(body, store) == whole


@pytest.mark.filterwarnings("ignore:overflow")
def test_a_book_whose_arithmetic_overflowed_is_cautioned_every_time(monkeypatch):
    evaluate = Standing.of
    monkeypatch.setattr(Standing, "of", lambda *args: np.exp(1e3) and evaluate(*args))
    first = reply(quote(OFFERS[0]), store := store_of())
    assert b"overflowed" in first and reply(quote(OFFERS[0]), store) == first


def test_events_are_tabulated_once_for_all_the_candidates(monkeypatch):
    means = np.geomspace(10, 1e4, 2500)

    def events(rows):
        columns = {"ids": np.arange(2500), "rates": 1 / means, "means": means}
        columns |= {"std_devs": means / 2, "exposures": 10 * means}
        return {"events": {name: column[rows].tolist() for name, column in columns.items()}}

    book = {"lines": [{"name": "book", **events(slice(None))}]}
    bodies = [quote(events(slice(start, None, 100)), book) for start in range(2)]
    tables = counted(monkeypatch, RateTable, "__init__")
    afresh, made_afresh = reply(bodies[1]), len(tables)
    reply(bodies[0], store := store_of())
    tables.clear()
    assert isinstance(afresh, bytes) and reply(bodies[1], store) == afresh
    assert len(tables) == made_afresh - 1


@pytest.mark.parametrize("key", ["Year", "Rate"])
def test_a_books_file_is_read_once_whatever_is_quoted_against_it(monkeypatch, key):
    rng = np.random.default_rng(0)

    def table(count, names):
        ids = np.concatenate([rng.choice(400, count, replace=False) for _ in names])
        own = {key: 1 + ids % 90 if key == "Year" else 1 / (ids + 50), "EventId": ids}
        losses = rng.integers(1, 50, len(ids))
        return own | {"Line": np.repeat(names, count), "Loss": losses, "Note": ["x"] * len(ids)}

    book, query = table(60, [f"L{n}" for n in range(18)]), (("line", "Line"),)
    query += (("periods", "100"),) * (key == "Year")
    asked = ASKED | {"criterion": TVAR | {"level": 0.9}, "return_periods": [10]}
    bodies = [form(asked, file=book, candidates=table(30, [name])) for name in ("A", "B", "L1")]
    afresh = [reply(body, query=query) for body in bodies]
    assert all(json.loads(answer)["warnings"] for answer in afresh)
    read, evaluated = (
        counted(monkeypatch, scopes, "whole_table"),
        counted(monkeypatch, Standing, "of"),
    )
    store = store_of()
    assert [reply(body, store, query=query) for body in bodies[:2]] == afresh[:2]
    assert (len(read), len(evaluated)) == (3, 1)
    assert reply(bodies[2], store, query=query) == afresh[2]


TEXTS = st.text('{}[]":,\\ é', max_size=6) | st.just("portfolio")
VALUES = st.recursive(
    TEXTS,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(TEXTS, inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=80, derandomize=True, deadline=None)
@given(st.dictionaries(TEXTS, VALUES, max_size=4), st.sampled_from([None, 1]))
def test_the_portfolio_is_found_in_the_bytes_where_a_parser_finds_it(sent, indent):
    body = json.dumps(sent, indent=indent, ensure_ascii=False).encode()
    span, wanted = object_under("portfolio", body), sent.get("portfolio")
    assert (span and json.loads(body[span])) == (wanted if isinstance(wanted, dict) else None)
