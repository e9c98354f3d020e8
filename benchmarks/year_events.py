"""Ten layers with reinstatements on a year-event table of a million rows in 100,000 years.

    python -m benchmarks.year_events

The table is made up: two lines that share half their occurrences. Reading it is validating the
request and joining its lines' rows, and that time is taken off. The layers are timed as one tower
and as ten programs, each of which is then compared with every other. Exits with 1 if either
takes over a second, or if a layer's mean differs from a plain NumPy one.
"""

import sys
from typing import Any

import numpy as np

from benchmarks.timing import shown, timed
from engine.workers import Workers
from schemas.routes.reinsurance import ReinsuranceRequest

YEARS, ROWS, LAYERS = 100_000, 1_000_000, 10
MOST_SECONDS = 1.0
LIMIT = 20.0


def main() -> int:
    generator, size = np.random.default_rng(0), 2 * ROWS // 3
    years, losses = generator.integers(YEARS, size=size), generator.lognormal(0, 1.5, (2, size))
    struck = [np.arange(ROWS // 2), np.arange(size - ROWS // 2, size)]
    lines, events = [], np.zeros(size)
    for name, rows, loss in zip("ab", struck, losses, strict=True):
        table = {"periods": years[rows], "ids": rows, "losses": loss[rows]}
        lines.append({"name": name, "occurrences": table, "premium": 30})
        events[rows] += loss[rows]
    layer = {"basis": "occurrence", "limit": LIMIT, "reinstatements": [1, 0.5], "premium": 1}
    layers = [layer | {"attachment": LIMIT * (k + 1)} for k in range(LAYERS)]
    plain = [
        np.minimum(np.bincount(years, part.clip(0, LIMIT), YEARS), 3 * LIMIT).mean()
        for part in (events - LIMIT * (k + 1) for k in range(LAYERS))
    ]

    def beyond_reading(programs: list[list[Any]]) -> tuple[float, bool]:
        request = ReinsuranceRequest.model_validate(
            {
                "portfolio": {"lines": lines, "periods": YEARS},
                "programs": [{"name": str(k), "treaties": own} for k, own in enumerate(programs)],
                "criterion": {"measure": "tvar", "level": 0.99},
            }
        )
        assert request.portfolio is not None
        reading, _ = timed(request.portfolio.resolve, 3)
        seconds, answer = timed(lambda: request.answer(Workers()), 3)
        means = [part.expected_loss for each in answer.programs for part in each.treaties]
        return seconds - reading, bool(np.allclose(np.array(means, float), plain, 1e-9, 0))

    tower, is_right = beyond_reading([layers])
    apart, is_right_apart = beyond_reading([[each] for each in layers])
    print(
        f"{LAYERS} layers on {ROWS:,} rows, as a tower: {shown(tower)} (at most {MOST_SECONDS:g} s)"
    )
    print(f"As {LAYERS} programs, with their verdicts: {shown(apart)}")
    return int(max(tower, apart) > MOST_SECONDS or not (is_right and is_right_apart))


if __name__ == "__main__":
    sys.exit(main())
