"""What a pricing system waits for, in units of the yardstick Y: `aggregate` building the 13 lines.

    python -m benchmarks.calls [WORK ...]

WORK is any of `small_books`, `ordinary_books`, `large_books` and `warm_quotes`; by default all. A
cold time is that of the first request that a new server sees once it is idle, and memory is the
peak resident size of its largest process. Exits with 1 if a target is missed.
"""

import json
import statistics
import sys
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from benchmarks import scale
from benchmarks.books import Body, Books, kind_of
from benchmarks.catastrophe import PATIENCE, PRICING, wait_until_idle
from benchmarks.field import yardstick
from benchmarks.references import figures
from benchmarks.server import KEEPING_NOTHING, running
from benchmarks.small_books import SMALL_BOOKS, WITHOUT_REFERENCE
from benchmarks.timing import posted, shown

ORDINARY_SEEDS = range(60_000, 60_450)
"""Thirty books of each kind."""
ORDINARY_SECONDS = 150
"""No further book is begun after this long."""
WARM_QUOTES = 20


class Cold(NamedTuple):
    seconds: float
    peak: float
    answer: Any

    def __str__(self) -> str:
        return f"{in_yardsticks(self.seconds)}, {self.peak / 1e6:.0f} MB"


def in_yardsticks(seconds: float) -> str:
    return f"{seconds / yardstick()['seconds']:.2g} Y ({shown(seconds)})"


def judged(what: str, seconds: float, target: float, is_sound: bool = True) -> bool:
    """`target` is in yardsticks, and `is_sound` is whether any other part of it is met."""
    is_met = is_sound and seconds <= target * yardstick()["seconds"]
    verdict = "met" if is_met else "MISSED"
    print(f"{what}: {in_yardsticks(seconds)}, target {target:g} Y: {verdict}", flush=True)
    return is_met


def cold(route: str, body: Body) -> Cold:
    with running() as (port, process):
        wait_until_idle(process.pid)
        seconds, answer = posted(port, route, body, 0, PATIENCE)
        return Cold(seconds, scale.peak_bytes(process.pid), answer)


def _off(body: Body, answer: Body) -> float:
    """The worst relative distance from the references, of the capitals and any marginal shares."""
    portfolio, criteria = body["portfolio"], body.get("criteria") or [body["criterion"]]
    right = [figures.capital(portfolio, criterion) for criterion in criteria]
    found = [each["capital"] for each in answer.get("results", ())] or [answer["required_capital"]]
    gaps = [ours / whole.value - 1 for ours, whole in zip(found, right, strict=True)]
    if body.get("allocation") == "marginal":
        parts = np.array([x.value for x in figures.marginals(portfolio, criteria[0], right[0])])
        allocated = np.array([line["allocated"] for line in answer["lines"]])
        gaps += [*(allocated / right[0].value - parts / parts.sum())]
    return float(np.abs(gaps).max())


def small_books() -> bool:
    runs, distances = [], []
    for title, (route, body) in SMALL_BOOKS.items():
        runs.append(run := cold(route, body))
        accuracy = "no reference"
        if title not in WITHOUT_REFERENCE:
            distances.append(_off(body, run.answer))
            accuracy = f"off by {distances[-1]:.0e}"
        print(f"    {title}: {run}; {run.answer['method']}, {accuracy}", flush=True)
    seconds, peak = [run.seconds for run in runs], max(run.peak for run in runs)
    worst = f"The slowest, with at most {peak / 1e6:.0f} MB and off by {max(distances):.0e}"
    median_is_met = judged("Eight small books, the median", statistics.median(seconds), 0.25)
    return judged(worst, max(seconds), 1, peak < 5e8 and max(distances) <= 1e-4) and median_is_met


def _ordinary_requests(seed: int) -> Iterator[tuple[str, Body]]:
    """One of the hunt's books: its capital by three criteria, then its marginals or a quote."""
    draw = Books(seed)
    book = getattr(draw, kind_of(seed))()
    var, tvar = ({"measure": name, "level": draw.pick(*book.levels)} for name in ("var", "tvar"))
    third = draw.pick(
        {"measure": "epd", "threshold": draw.amount(0.001, 0.05)},
        {"measure": "distortion", "family": "wang", "parameter": draw.amount(0.2, 1.6)},
    )
    yield "/capital", {"portfolio": book.portfolio, "criteria": [var, tvar, third]}
    asked = {"portfolio": book.portfolio, "criterion": draw.pick(var, tvar)}
    if len(book.portfolio["lines"]) > 1 and draw.chance(0.6):
        yield "/allocate", asked | {"allocation": draw.pick("marginal", "euler")}
    else:
        candidate = draw.candidate(300 * draw.claim) | {"name": "candidate"}
        yield "/quote", asked | {"pricing": PRICING, "candidates": [candidate]}


def ordinary_books() -> bool:
    """All go to one server. Marginals of a quantile that lies on an atom are rightly refused."""
    seconds, warned, refused, end = [], 0, 0, time.monotonic() + ORDINARY_SECONDS
    with running() as (port, process):
        for seed in ORDINARY_SEEDS:
            for route, body in _ordinary_requests(seed) if time.monotonic() < end else ():
                try:
                    taken, answer = posted(port, route, body, 0, PATIENCE)
                except RuntimeError as refusal:
                    if "add up to" not in str(refusal):
                        raise
                    refused += 1
                else:
                    seconds.append(taken)
                    warned += "out of reach" in json.dumps(answer["warnings"])
        peak = scale.peak_bytes(process.pid)
    print(
        f"    {len(seconds)} answers and {refused} refusals to share; {peak / 1e6:.0f} MB; median "
        f"{in_yardsticks(statistics.median(seconds))}, slowest {in_yardsticks(max(seconds))}"
    )
    share = warned / len(seconds)
    what = f"Random ordinary books, of which {share:.1%} warn (target 1%), the 99th percentile"
    return judged(what, float(np.quantile(seconds, 0.99)), 1, share < 0.01)


def large_books() -> bool:
    met = []
    for count, target in ((10_000, 1), (100_000, 8)):
        run = cold(*scale.lines("three_point")(count))
        error = max(line["error"] / line["allocated"] for line in run.answer["lines"])
        what = f"Marginal TVaR of {count:,} lines, {run.peak / 1e6:.0f} MB, errors to {error:.0e}"
        met.append(judged(what, run.seconds, target, run.peak <= 2e9))
    return all(met)


def warm_quotes() -> bool:
    """Each candidate is new, and is sent with the whole book as soon as the last is answered."""
    book = scale.lines("three_point")(10_000)[1] | {"pricing": PRICING}
    offers = scale.contracts(1 + WARM_QUOTES, [*book["portfolio"]["groups"], None])
    bodies = [json.dumps(book | {"candidates": [x | {"name": "new"}]}).encode() for x in offers]
    with running() as (port, process):
        wait_until_idle(process.pid)
        (first, _), *later = [posted(port, "/quote", body, 0, PATIENCE) for body in bodies]
        peak = scale.peak_bytes(process.pid)
    with running(**KEEPING_NOTHING) as (port, _):
        is_same = posted(port, "/quote", bodies[-1], 0, PATIENCE)[1] == later[-1][1]
    seconds, quotes = [taken for taken, _ in later], [x["candidates"][0] for _, x in later]
    error = max(quote["error"] / quote["marginal_capital"] for quote in quotes)
    print(
        f"    the first {in_yardsticks(first)}, the slowest after it {in_yardsticks(max(seconds))}"
        f", {peak / 1e6:.0f} MB; errors to {error:.0e}; "
        f"{'the same digits as' if is_same else 'NOT the digits of'} a server that keeps nothing"
    )
    what = "A new candidate against 10,000 lines just seen, the median"
    return judged(what, statistics.median(seconds), 0.05, is_same)


WORK = {work.__name__: work for work in (small_books, ordinary_books, large_books, warm_quotes)}


def main(*names: str) -> int:
    print(f"Y is {shown(yardstick()['seconds'])}", flush=True)
    met = [WORK[name]() for name in names or WORK]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
