"""Hunt for wrong answers: random books against a far tighter tolerance and a long simulation.

    python -m benchmarks.hunt [BOOKS] [FIRST_SEED]

Prints each figure whose stated `error` fails to cover the difference, then the counts. Two exact
answers must agree within the sum of their errors. A simulation's error is a 95% half-width, so
it is allowed two and a half of them: five standard errors. Exits with 1 on any miss.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from benchmarks.books import Body, Books
from engine.errors import ModelError
from engine.workers import Workers
from schemas.routes.capital import CapitalRequest, CapitalResponse

CHECKS: dict[str, tuple[Body, float]] = {
    "tighter": ({"tolerance": 1e-8}, 1.0),
    "simulated": ({"method": "simulation", "scenarios": 2**20, "seed": 1}, 2.5),
}


class Comparison(NamedTuple):
    seed: int
    check: str
    measure: str
    difference: float
    allowed: float
    relative_error: float
    """The default answer's stated error, over its capital."""

    @property
    def is_miss(self) -> bool:
        return self.difference > self.allowed


def _answer(portfolio: Body, criteria: list[Body], numerics: Body) -> CapitalResponse:
    body = {"portfolio": portfolio, "criteria": criteria, "numerics": numerics}
    return CapitalRequest.model_validate(body).answer(Workers())


def _default(portfolio: Body, criteria: list[Body]) -> CapitalResponse:
    """Drops each criterion that needs a moment which this book does not have."""
    while True:
        try:
            return _answer(portfolio, criteria, {})
        except ModelError as refusal:
            if refusal.location[:1] != ("criteria",) or "infinite" not in str(refusal):
                raise
            del criteria[int(refusal.location[1])]


def comparisons(seed: int, checks: dict[str, tuple[Body, float]] = CHECKS) -> Iterator[Comparison]:
    """Of one random book, under a quantile and one other criterion."""
    books = Books(seed)
    portfolio, (ruin, *others) = books.portfolio(), books.criteria()
    criteria = [ruin, others[seed % len(others)]]
    default = _default(portfolio, criteria)
    for check, (numerics, widths) in checks.items():
        if default.method == "simulation" and "method" not in numerics:
            continue
        other = _answer(portfolio, criteria, numerics)
        is_heavy = any("under-sample" in warning for warning in other.warnings)
        own_widths = widths if default.method == "simulation" else 1.0
        for criterion, ours, theirs in zip(criteria, default.results, other.results, strict=True):
            if criterion is ruin or not is_heavy:
                yield Comparison(
                    seed,
                    check,
                    criterion.get("family", criterion["measure"]),
                    abs(ours.assets - theirs.assets),
                    own_widths * ours.error + widths * theirs.error + 1e-12 * abs(ours.assets),
                    ours.error / (abs(ours.capital or ours.assets) or 1.0),
                )


def _listed(seed: int) -> list[Comparison]:
    return list(comparisons(seed))


def main(books: int = 300, first_seed: int = 0) -> int:
    made, missed = Counter[str](), Counter[str]()
    with ProcessPoolExecutor() as pool:
        for found in pool.map(_listed, range(first_seed, first_seed + books)):
            for comparison in found:
                made[comparison.check] += 1
                missed[comparison.check] += comparison.is_miss
                if comparison.is_miss:
                    print(comparison, flush=True)
    for check, count in made.items():
        print(f"{books} books, {check}: the error covered {count - missed[check]} of {count}")
    return int(missed.total() > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
