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
from engine.workers import Workers
from schemas.routes import catalogue

LEAST_COVERAGE = 0.93
MOST_HALF_WIDTHS = 2.5
"""About five standard errors."""
WIDE_ERROR = 0.05
"""A figure whose error is a larger share of it may be right, but is of little use."""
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
    sure_accepts: list[bool] = field(default_factory=list)
    """For each `accept` that is given as sure, whether it is right."""

    @property
    def is_simulated(self) -> bool:
        return self.method == "simulation"

    @property
    def misses(self) -> list[str]:
        """All that fails the hunt outright."""
        allowed = MOST_HALF_WIDTHS if self.is_simulated else 1
        found = [str(each) for each in self.comparisons if each.errors_off > allowed]
        found += ["a wrong `accept` is given as sure"] * self.sure_accepts.count(False)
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
        outcome.sure_accepts = [
            candidate["accept"] == right
            for candidate, right in zip(answer.get("candidates", ()), question.accepts, strict=True)
            if right is not None and candidate.get("accept_is_sure", True)
        ]
    outcome.seconds = time.process_time() - started
    return outcome


def hunt(seed: int, time_limit: float | None = None) -> tuple[list[Outcome], float]:
    """One book's outcomes, and the CPU-seconds that its references took."""
    with threadpool_limits(1):
        started = time.process_time()
        asked = questions(seed)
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
    inside, accepts = sum(off <= 1 for off in judged), [a for o in outcomes for a in o.sure_accepts]
    outside = sum(c.errors_off > 1 for c in exact)
    offers = sum(len(o.question.accepts) for o in outcomes)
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
        f"Wrong accepts given as sure: {accepts.count(False)} of {len(accepts)} sure, in {offers}",
        f"Refused, crashed or out of time: {len(failed)} of {len(outcomes)}{_seeds(failed)}",
        f"Answers with the tolerance out of reach: {len(warned)}{_seeds(warned)}",
        f"Exact answers with an error above {WIDE_ERROR:.0%} of a figure: "
        f"{len(wide_exact)}{_seeds(wide_exact)}",
        f"Simulated answers with the same: {len(wide) - len(wide_exact)}"
        f"{_seeds([o for o in wide if o.is_simulated])}",
        f"Figures whose reference is coarser than their error: {len(unjudged)} of "
        f"{len(exact) + len(simulated)} ({len(unjudged) / max(len(exact + simulated), 1):.1%}); "
        f"it is coarser than a millionth of the figure in {rough}",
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
            "right_accepts": outcome.question.accepts,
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
    parser.add_argument("--time-limit", type=float, help="CPU-seconds for each request")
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
    print(f"\n{len(seeds)} books, seeds {seeds[0]} to {seeds[-1]}", *lines, sep="\n")
    engine_seconds = sum(outcome.seconds for outcome in outcomes)
    print(f"CPU-seconds: {engine_seconds:.0f} in the engine, {reference_seconds:.0f} in references")
    return int(not passes)


if __name__ == "__main__":
    sys.exit(main())
