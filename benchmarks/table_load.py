"""Time to load a million rows of ten columns, in each way that spreadsheets write numbers.

    python benchmarks/table_load.py [ROWS]

Each time runs from the body's bytes to the request's arrays, and is the best of three. The
ratio is to `numpy.loadtxt` on the plain file in the same run. Exits with 1 past three seconds
for a million rows.
"""

import io
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from service.tables import table_request

COLUMNS = 10
DISTINCT_ROWS = 50_000
SECONDS_PER_MILLION = 3.0
_EUROPEAN = str.maketrans(",.", ".,")

FORMATS: dict[str, tuple[str, Callable[[float], str]]] = {
    "plain": (",", lambda x: f"{x:.2f}"),
    "European": (";", lambda x: f"{x:,.2f}".translate(_EUROPEAN)),
    "accounting": (",", lambda x: f'"(${-x:,.2f})"' if x < 0 else f'"${x:,.2f}"'),
}


def best_time(task: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        task()
        times.append(time.perf_counter() - start)
    return min(times)


def body(losses: np.ndarray, repeats: int, style: str) -> bytes:
    delimiter, write = FORMATS[style]
    header = delimiter.join(f"Line {number}" for number in range(COLUMNS))
    rows = "".join(delimiter.join(map(write, row)) + "\r\n" for row in losses.tolist())
    return f"{header}\r\n".encode() + rows.encode() * repeats


def main(rows: int = 1_000_000) -> int:
    shape = (min(rows, DISTINCT_ROWS), COLUMNS)
    losses = np.round(np.random.default_rng(0).lognormal(10, 1.5, shape) - 5000, 2)
    repeats = rows // len(losses)
    plain = body(losses, repeats, "plain")
    baseline = best_time(lambda: np.loadtxt(io.BytesIO(plain), delimiter=",", skiprows=1))
    print(f"{len(losses) * repeats:,} rows of {COLUMNS} columns; numpy.loadtxt {baseline:.2f} s")
    slowest = 0.0
    for style in FORMATS:
        sent = body(losses, repeats, style)
        load = partial(table_request, "/aggregate", sent, "text/csv", [], 2**30)
        lines = load()[0]["portfolio"]["lines"]
        for line, column in zip(lines, losses.T, strict=True):
            np.testing.assert_array_equal(line["scenarios"], np.tile(column, repeats))
        seconds = best_time(load)
        slowest = max(slowest, seconds)
        print(f"{style:<11}{len(sent) / 1e6:5.0f} MB {seconds:6.2f} s {seconds / baseline:6.2f} x")
    return int(slowest > SECONDS_PER_MILLION * max(rows / 1e6, 1))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:2])))
