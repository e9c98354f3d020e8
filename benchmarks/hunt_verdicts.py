"""Hunt for wrong figures and verdicts in /reinsurance and /dominance.

    python -m benchmarks.hunt_verdicts [BOOKS] [FIRST_SEED] [SCENARIOS]

Each seed gives one request, whose answer is known from a reference in `benchmarks/verdicts` that
shares no code with the engine. Prints each fault and each verdict left unsettled, and then the
counts. Exits with 1 if a computed figure is outside its error, a simulated one is beyond 2.5
half-widths, fewer than 93% of those are inside one, or a wrong verdict is given as sure.
"""

import math
import sys
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.verdicts.annual import annual_covers
from benchmarks.verdicts.case import Case
from benchmarks.verdicts.claims import smooth_claims, tied_claims, whole_claims
from benchmarks.verdicts.options import two_books, two_compounds, two_families
from engine.workers import Workers
from schemas.routes.dominance import DominanceRequest
from schemas.routes.reinsurance import ReinsuranceRequest

KINDS = (
    annual_covers,
    whole_claims,
    smooth_claims,
    two_families,
    two_books,
    two_compounds,
    annual_covers,
    tied_claims,
)
SCENARIOS = 2**16
FAULTS = ("computed outside", "simulated far outside", "wrong and sure")
_LEAST_COVERED = 0.93
_FAR = 2.5
_ERROR_NAMES = {"npv.mean": "npv", "npv.std_dev": "npv_std_dev"}


def drawn(seed: int, scenarios: int = SCENARIOS) -> Case:
    case = KINDS[seed % len(KINDS)](np.random.default_rng(seed))
    case.body["numerics"] = case.body.get("numerics", {}) | {"scenarios": scenarios, "seed": seed}
    return case


def answered(case: Case) -> dict[str, Any]:
    request = DominanceRequest if case.route == "/dominance" else ReinsuranceRequest
    return request.model_validate(case.body).answer(Workers()).model_dump()


def _at(node: Any, path: str) -> Any:
    for step in filter(None, path.split(".")):
        node = node[int(step) if step.isdigit() else step]
    return node


def _stated(answer: dict[str, Any], path: str) -> tuple[float, bool]:
    """A figure's error, and whether it was simulated."""
    if ".npv.quantiles." in path:
        owner = _at(answer, path.split(".npv.")[0])
        return _at(answer, path.replace("value", "error")), "npv_quantiles" in owner["simulated"]
    own = next((name for name in _ERROR_NAMES if path.endswith(name)), path.rsplit(".", 1)[1])
    owner, name = _at(answer, path.removesuffix(own)), _ERROR_NAMES.get(own, own)
    return owner["error"][name], name in owner["simulated"]


def findings(case: Case) -> Iterator[tuple[str, str]]:
    """What became of each figure and each pair of options, with a line that describes it."""
    answer = answered(case)
    for path, truth in case.figures.items():
        value = _at(answer, path)
        if value is None or not math.isfinite(truth):
            is_right = value is None and not math.isfinite(truth)
            yield (
                "computed inside" if is_right else "computed outside",
                f"{path}: {value} for {truth}",
            )
            continue
        error, is_simulated = _stated(answer, path)
        miss = abs(value - truth) - case.precision * (abs(truth) + case.size)
        outcome = "inside" if miss <= error else "outside"
        if is_simulated and miss > _FAR * error:
            outcome = "far outside"
        kind = "simulated" if is_simulated else "computed"
        yield f"{kind} {outcome}", f"{path}: {value:.10g} ± {error:.2g} for {truth:.10g}"
    for side in sorted({side for side, _, _ in case.verdicts}):
        found = _at(answer, side)
        names = [option["name"] for option in found["options"]]
        for pair in found["pairs"]:
            i, j = map(names.index, pair["options"])
            cells = [
                (found["matrix"][a][b], case.verdicts.get((side, a, b), (None,) * 3))
                for a, b in ((i, j), (j, i))
            ]
            known = [
                (letter == "T") == holds
                for cell in cells
                for letter, holds in zip(*cell, strict=True)
                if holds is not None
            ]
            outcome = "wrong" if not all(known) else "right" if len(known) == 6 else "consistent"
            yield (
                f"{outcome} and {'sure' if pair['settled'] else 'unsettled'}",
                f"{side} {i} {j}: {cells} {pair['caveats']}",
            )


def main(books: int = 350, first_seed: int = 0, scenarios: int = SCENARIOS) -> int:
    counts = Counter[str]()
    for seed in range(first_seed, first_seed + books):
        for outcome, line in findings(drawn(seed, scenarios)):
            counts[outcome] += 1
            if outcome in FAULTS or outcome.endswith("unsettled"):
                print(f"seed {seed}, {outcome}: {line}", flush=True)
    print(f"{books} books from seed {first_seed}")
    for outcome in sorted({*counts, *FAULTS}):
        print(f"{counts[outcome]:7,} {outcome}")
    simulated = sum(count for outcome, count in counts.items() if outcome.startswith("simulated"))
    is_covered = counts["simulated inside"] >= _LEAST_COVERED * simulated
    return int(any(counts[fault] for fault in FAULTS) or not is_covered)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
