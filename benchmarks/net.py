"""Marginal capitals net of reinsurance, beside the same book's gross.

    python -m benchmarks.net

The 13 lines of Meyers' insurer each get a per-occurrence layer, and the whole a stop loss. A
made-up year-event table of 100 accounts gets a tower with reinstatements. Exits with 1 if the 13
lines take over three times as long net as gross, or if either book is simulated.
"""

import sys
from typing import Any

import numpy as np

from benchmarks.timing import example, shown, timed
from engine.workers import Workers
from schemas.routes.allocate import AllocateRequest

MOST_TIMES = 3.0
ACCOUNTS, YEARS, ROWS = 100, 100_000, 1_000_000


def compared(title: str, body: Any, treaties: list[Any], repeats: int) -> tuple[float, bool]:
    """How many times longer the net book takes, and whether it is exact."""
    reinsured = body | {"portfolio": body["portfolio"] | {"treaties": treaties}}
    (gross, _), (net, answer) = (
        timed(lambda own=own: AllocateRequest.model_validate(own).answer(Workers()), repeats)
        for own in (body, reinsured)
    )
    print(f"{title}: {shown(net)} net and {shown(gross)} gross, {net / gross:.2g} times as long")
    return net / gross, answer.method != "simulation"


def main() -> int:
    insurer = example("underwriting-risk-allocate")
    treaties = [
        {"basis": "occurrence", "attachment": 2e5 + 1e4 * k, "limit": 5e5, "lines": [line["name"]]}
        for k, line in enumerate(insurer["portfolio"]["lines"])
    ]
    treaties.append({"attachment": 3e8, "limit": 2e7})
    times, is_exact = compared("13 lines, 14 treaties", insurer, treaties, 51)

    generator, lines = np.random.default_rng(0), []
    years = generator.integers(YEARS, size=ROWS // 4)
    for account in range(ACCOUNTS):
        ids = generator.choice(len(years), ROWS // ACCOUNTS, replace=False)
        table = {"periods": years[ids], "ids": ids, "losses": generator.lognormal(0, 1.5, len(ids))}
        lines.append({"name": str(account), "occurrences": table})
    layer = {"basis": "occurrence", "limit": 20, "reinstatements": [1], "premium": 3}
    body = {
        "portfolio": {"lines": lines, "periods": YEARS},
        "criterion": {"measure": "tvar", "level": 0.99},
    }
    tower = [layer | {"attachment": 20 * k} for k in (1, 2, 3)]
    _, is_listed = compared(f"{ACCOUNTS} accounts on {ROWS:,} rows, 3 layers", body, tower, 1)
    return int(times > MOST_TIMES or not (is_exact and is_listed))


if __name__ == "__main__":
    sys.exit(main())
