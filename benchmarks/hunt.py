"""Hunt for wrong answers: random books against references that share no code with the engine.

    python -m benchmarks.hunt [BOOKS] [FIRST_SEED] [--kind KIND] [--processes N] [--time-limit S]
    python -m benchmarks.hunt --show SEED

Prints each miss, then the counts. Exits with 1 unless every request is answered, every exact
figure is within its error, 93% of the simulated ones are within their 95% half-width and all
within two and a half, and no `accept` that is given as sure is wrong. The reference's own
uncertainty is always added to what is allowed.
"""

import argparse
import itertools
import json
import math
import signal
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial, reduce
from operator import getitem
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from benchmarks.books import KINDS, Body, kind_of
from benchmarks.questions import Expected, Question, questions
from benchmarks.references.figures import Figure
from engine.workers import Workers
from schemas.routes import catalogue

LEAST_COVERAGE = 0.93
MOST_HALF_WIDTHS = 2.5
"""About five standard errors."""
WIDE_ERROR = 0.05
"""A figure whose error is a larger share of it may be right, but is of little use."""
REFERENCE_TIME_LIMIT = 60
ROUTES = {route.path: route for route in catalogue()}


class Comparison(NamedTuple):
    """One figure of an answer beside its reference."""

    figure: str
    value: float
    error: float
    reference: float
    uncertainty: float

    @classmethod
    def of(cls, answer: Body, expected: Expected) -> "Comparison":
        found = reduce(getitem, expected.place, answer)
        name = ".".join(map(str, (*expected.place, expected.field))) + f" ({expected.label})"
        right = float(expected.reference.value), float(expected.reference.uncertainty)
        value, error = found[expected.field], found[expected.error]
        return cls(name, math.inf if value is None else value, error or 0.0, *right)

    @property
    def errors_off(self) -> float:
        """How many of its stated errors it lies from anything that the reference allows."""
        gap = abs(self.value - self.reference) - self.uncertainty
        return 0.0 if gap <= 0 else gap / self.error if self.error else math.inf

    @property
    def is_unjudged(self) -> bool:
        """It passes, but the reference is too coarse to confirm so small an error."""
        return self.errors_off <= 1 and self.uncertainty > self.error

    @property
    def is_wide(self) -> bool:
        return self.error > WIDE_ERROR * abs(self.reference) > self.uncertainty

    def __str__(self) -> str:
        return (
            f"{self.figure} = {self.value:.12g} +- {self.error:.3g}, reference "
            f"{self.reference:.12g} +- {self.uncertainty:.2g}: {self.errors_off:.3g} errors off"
        )


class Offer(NamedTuple):
    """One candidate's `accept` beside the right technical premium."""

    accept: bool
    is_sure: bool
    premium: float
    technical_premium: Figure

    @property
    def is_wrong(self) -> bool:
        margin = self.premium - self.technical_premium.value
        return abs(margin) > self.technical_premium.uncertainty and self.accept != (margin >= 0)

    def __str__(self) -> str:
        return (
            f"accept = {self.accept}, given as sure, for a premium of {self.premium:.8g}, "
            f"reference technical premium {self.technical_premium.value:.8g}"
        )


@dataclass
class Outcome:
    """What came of one request."""

    seed: int
    question: Question
    method: str = "unanswered"
    seconds: float = 0.0
    failure: str | None = None
    warnings: list[str] = field(default_factory=list)
    comparisons: list[Comparison] = field(default_factory=list)
    offers: list[Offer] = field(default_factory=list)

    @property
    def is_simulated(self) -> bool:
        return self.method == "simulation"

    @property
    def errors_allowed(self) -> float:
        return MOST_HALF_WIDTHS if self.is_simulated else 1

    @property
    def nearness(self) -> float:
        """The most of its allowance that any figure uses. Faults often lie beside near misses."""
        return max((c.errors_off for c in self.comparisons), default=0) / self.errors_allowed

    @property
    def misses(self) -> list[str]:
        """All that fails the hunt outright."""
        found = [str(each) for each in self.comparisons if each.errors_off > self.errors_allowed]
        found += [str(offer) for offer in self.offers if offer.is_sure and offer.is_wrong]
        return [f"{self}: {miss}" for miss in ([self.failure] if self.failure else found)]

    def __str__(self) -> str:
        return f"seed {self.seed} {kind_of(self.seed)} {self.question.route} {self.method}"


@contextmanager
def _within(seconds: float | None) -> Iterator[None]:
    """Counts CPU time, so that a busy machine fails nothing."""

    def stop(*_: object) -> None:
        raise TimeoutError(f"no answer in {seconds:g} CPU-seconds")

    if seconds:
        signal.signal(signal.SIGPROF, stop)
        signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        if seconds:
            signal.setitimer(signal.ITIMER_PROF, 0)


def judge(seed: int, question: Question, time_limit: float | None = None) -> Outcome:
    outcome, started = Outcome(seed, question), time.process_time()
    try:
        with _within(time_limit):
            request = ROUTES[question.route].request.model_validate(question.body)
            answer = request.answer(Workers()).model_dump()
    except Exception as failure:  # every book is valid, so a refusal is as much a fault as a crash
        outcome.failure = f"{type(failure).__name__}: {failure}"
    else:
        outcome.method, outcome.warnings = answer["method"], answer["warnings"]
        outcome.comparisons = [Comparison.of(answer, each) for each in question.expected]
        right, sent = question.technical_premium, question.body.get("candidates", ())
        outcome.offers = [
            Offer(quote["accept"], quote.get("accept_is_sure", True), line["premium"], right)
            for line, quote in zip(sent, answer.get("candidates", ()), strict=True)
        ]
    outcome.seconds = time.process_time() - started
    return outcome


def hunt(seed: int, time_limit: float | None = None) -> tuple[list[Outcome], float]:
    """One book's outcomes, and the CPU-seconds that its references took."""
    with threadpool_limits(1):
        started = time.process_time()
        try:
            with _within(time_limit and REFERENCE_TIME_LIMIT):
                asked = questions(seed)
        except (ArithmeticError, TimeoutError, ValueError) as failure:
            print(f"seed {seed} {kind_of(seed)} has no reference: {failure!r}", flush=True)
            asked = []
        seconds = time.process_time() - started
        return [judge(seed, question, time_limit) for question in asked], seconds


def _seeds(outcomes: list[Outcome], most: int = 12) -> str:
    seeds = list(dict.fromkeys(str(outcome.seed) for outcome in outcomes))
    return f" (seeds {', '.join(seeds[:most])}{', ...' * (len(seeds) > most)})" if seeds else ""


def summary(outcomes: list[Outcome]) -> tuple[list[str], bool]:
    """The counts in words, and whether they pass."""
    exact = [c for o in outcomes if not o.is_simulated for c in o.comparisons]
    simulated = [c for o in outcomes if o.is_simulated for c in o.comparisons]
    judged = [c.errors_off for c in simulated if not c.is_unjudged]
    inside = sum(off <= 1 for off in judged)
    outside = sum(c.errors_off > 1 for c in exact)
    offers = [offer for o in outcomes for offer in o.offers]
    sure = [offer.is_wrong for offer in offers if offer.is_sure]
    unjudged = [c for c in exact + simulated if c.is_unjudged]
    rough = sum(c.uncertainty > 1e-6 * abs(c.reference) > 0 for c in unjudged)
    failed = [o for o in outcomes if o.failure]
    warned = [o for o in outcomes if any("out of reach" in warning for warning in o.warnings)]
    wide = [o for o in outcomes if any(c.is_wide for c in o.comparisons)]
    wide_exact = [o for o in wide if not o.is_simulated]
    lines = [
        f"Exact figures outside their error: {outside} of {len(exact)}",
        f"Simulated figures inside their half-width: {inside} of {len(judged)}"
        f" ({inside / max(len(judged), 1):.1%})",
        f"Simulated figures beyond {MOST_HALF_WIDTHS} half-widths: "
        f"{sum(off > MOST_HALF_WIDTHS for off in judged)}",
        f"Wrong accepts given as sure: {sum(sure)} of {len(sure)} sure, in {len(offers)} offers",
        f"Refused, crashed or out of time: {len(failed)} of {len(outcomes)}{_seeds(failed)}",
        f"Answers with the tolerance out of reach: {len(warned)}{_seeds(warned)}",
        f"Exact answers with an error above {WIDE_ERROR:.0%} of a figure: "
        f"{len(wide_exact)}{_seeds(wide_exact)}",
        f"Simulated answers with the same: {len(wide) - len(wide_exact)}"
        f"{_seeds([o for o in wide if o.is_simulated])}",
        f"Figures whose reference is coarser than their error: {len(unjudged)} of "
        f"{len(exact) + len(simulated)} ({len(unjudged) / max(len(exact + simulated), 1):.1%}); "
        f"it is coarser than a millionth of the figure in {rough}",
        "Nearest to a miss, as a share of what is allowed:",
        *(f"  {o.nearness:.2f}, {o}" for o in sorted(outcomes, key=lambda o: -o.nearness)[:8]),
        "Slowest:",
        *(f"  {o.seconds:.1f} s, {o}" for o in sorted(outcomes, key=lambda o: -o.seconds)[:8]),
    ]
    passes = inside >= LEAST_COVERAGE * len(judged) and not any(o.misses for o in outcomes)
    return lines, passes


def show(seed: int, time_limit: float | None) -> None:
    for outcome in hunt(seed, time_limit)[0]:
        shown = {
            "route": outcome.question.route,
            "request": outcome.question.body,
            "method": outcome.method,
            "figures": [each._asdict() for each in outcome.comparisons],
            "right_technical_premium": outcome.question.technical_premium.value or None,
            "warnings": outcome.warnings,
            "misses": outcome.misses,
        }
        print(json.dumps(shown))


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("books", type=int, nargs="?", default=1000)
    parser.add_argument("first_seed", type=int, nargs="?", default=0)
    parser.add_argument("--kind", choices=KINDS, help="take only the seeds of this kind")
    parser.add_argument("--processes", type=int, help="one for each core unless given")
    parser.add_argument("--time-limit", type=float, default=120, help="CPU-seconds a request")
    parser.add_argument("--show", type=int, metavar="SEED", help="a line of JSON for each request")
    options = parser.parse_args()
    if options.show is not None:
        show(options.show, options.time_limit)
        return 0
    wanted = (s for s in itertools.count(options.first_seed) if options.kind in (None, kind_of(s)))
    seeds, outcomes, reference_seconds = list(itertools.islice(wanted, options.books)), [], 0.0
    with ProcessPoolExecutor(options.processes) as pool:
        for found, seconds in pool.map(partial(hunt, time_limit=options.time_limit), seeds):
            outcomes += found
            reference_seconds += seconds
            for miss in itertools.chain.from_iterable(outcome.misses for outcome in found):
                print(miss, flush=True)
    lines, passes = summary(outcomes)
    asked = len({outcome.seed for outcome in outcomes})
    print(f"\nAsked {asked} of {len(seeds)} books, seeds {seeds[0]} to {seeds[-1]}")
    print(*lines, sep="\n")
    engine_seconds = sum(outcome.seconds for outcome in outcomes)
    print(f"CPU-seconds: {engine_seconds:.0f} in the engine, {reference_seconds:.0f} in references")
    return int(not passes)


if __name__ == "__main__":
    sys.exit(main())
