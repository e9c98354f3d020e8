"""Time and peak memory at the usual size and at ten times it, and the service under 8 clients.

    python -m benchmarks.scale

Each size gets a new server. Memory is the peak resident size of its largest process, as Linux
reports it. Exits with 1 if a stated limit is passed.
"""

import json
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.server import KEEPING_NOTHING, connect, running
from benchmarks.timing import example, posted, shown, timed

TVAR = {"measure": "tvar", "level": 0.99}
INSURER = example("underwriting-risk-allocate")
CLIENTS, SECONDS = 8, 10


def contracts(count: int, groups: list[str]) -> list[dict[str, Any]]:
    """Distinct negative binomial lines with limited lognormal claims."""
    rng = np.random.default_rng(1)
    return [
        {
            "name": f"contract {i}",
            "frequency": {"mean": rng.lognormal(1, 1), "contagion": rng.uniform(0, 0.05)},
            "severity": {
                "family": "lognormal",
                "mu": rng.uniform(8, 11),
                "sigma": rng.uniform(0.8, 2),
            },
            "limit": rng.choice([5e5, 1e6, 2e6, 5e6, 1e7]),
            "group": groups[i % len(groups)],
        }
        for i in range(count)
    ]


def lines(family: str) -> Callable[[int], tuple[str, Any]]:
    groups = {f"group {i}": {"family": family, "variance": 0.01 + 0.005 * i} for i in range(8)}
    return lambda count: (
        "/allocate",
        {
            "portfolio": {"lines": contracts(count, list(groups)), "groups": groups},
            "criterion": TVAR,
        },
    )


def scenarios(count: int) -> tuple[str, Any]:
    losses = [{"family": "lognormal", "mean": 100 + i, "cv": 0.5} for i in range(100)]
    portfolio = {
        "lines": [{"name": f"line {i}", "loss": loss} for i, loss in enumerate(losses)],
        "copula": {"family": "student_t", "df": 4, "correlation": 0.3},
    }
    return "/allocate", {
        "portfolio": portfolio,
        "criterion": TVAR,
        "numerics": {"scenarios": count},
    }


def options(count: int) -> tuple[str, Any]:
    rng = np.random.default_rng(2)
    samples = rng.normal(rng.normal(size=count), rng.uniform(1, 2, count), (10_000, count)).T
    listed = [{"name": f"option {i}", "values": x.tolist()} for i, x in enumerate(samples)]
    return "/dominance", {"outcome": "wealth", "options": listed}


def table_rows(count: int) -> tuple[str, Any]:
    rows = np.random.default_rng(3).lognormal(10, 1, (count, 10)).tolist()
    text = "\n".join([",".join("ABCDEFGHIJ"), *(",".join(f"{x:.2f}" for x in row) for row in rows)])
    return "/allocate?measure=tvar&level=0.99", text.encode()


SIZES: list[tuple[str, Callable[[int], tuple[str, Any]], int, float, float]] = [
    ("lines in 8 three-point groups", lines("three_point"), 10_000, 16, 2e9),
    ("lines in 8 gamma groups", lines("gamma"), 10_000, 16, 2e9),
    ("scenarios of 100 lines, with marginals", scenarios, 1_000_000, np.inf, 2e9),
    ("options of 10,000 values", options, 20, np.inf, np.inf),
    ("table rows of 10 lines, with marginals", table_rows, 100_000, np.inf, np.inf),
]
"""What grows, its request, the usual size, and the most seconds and bytes at ten times that."""


def peak_bytes(pid: int) -> float:
    family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    statuses = [Path(f"/proc/{process.pid}/status").read_text() for process in family]
    return max(1024.0 * int(status.split("VmHWM:")[1].split()[0]) for status in statuses)


def growth() -> list[bool]:
    met = []
    for name, request, usual, most_seconds, most_bytes in SIZES:
        times = []
        for size in (usual, 10 * usual):
            with running() as (port, process):
                seconds, _ = posted(port, *request(size), repeats=int(request is not scenarios))
                peak = peak_bytes(process.pid)
            times.append(seconds)
            print(f"{size:,} {name}: {shown(seconds)}, {peak / 1e6:.0f} MB", flush=True)
        print(f"    {times[1] / times[0]:.1f} times the time")
        met.append(seconds < most_seconds and peak < most_bytes)
    return met


def quotes(port: int) -> bool:
    body = INSURER | {"candidates": contracts(100, ["liability"])}
    seconds, answer = posted(port, "/quote", body, 20)
    worst = max(quote["error"] / quote["marginal_capital"] for quote in answer["candidates"])
    print(f"100 quotes against the 13 lines: {shown(seconds)}, error at most {worst:.0e}")
    return seconds < 0.1


def throughput(workers: int) -> None:
    body = json.dumps(INSURER).encode()

    def client(port: int) -> list[float]:
        waits, end = [], time.perf_counter() + SECONDS
        with closing(connect(port)) as connection:
            while (start := time.perf_counter()) < end:
                connection.request("POST", "/allocate", body)
                assert b"required_capital" in connection.getresponse().read()
                waits.append(time.perf_counter() - start)
        return waits

    with running("--workers", str(workers)) as (port, _), ThreadPoolExecutor(CLIENTS) as pool:
        time.sleep(3)
        waits = np.concatenate(list(pool.map(client, [port] * CLIENTS)))
    rate, slow = len(waits) / SECONDS, shown(float(np.quantile(waits, 0.99)))
    print(f"/allocate, {CLIENTS} clients, {workers} worker(s): {rate:.0f} a second, 99% in {slow}")


def start_up() -> float:
    start = time.perf_counter()
    with running():
        return time.perf_counter() - start


def main() -> int:
    print(f"From launch to a healthy reply: {shown(timed(start_up, 1)[1])}")
    with running(**KEEPING_NOTHING) as (port, _):
        met = [quotes(port)]
    for workers in (1, 2):
        throughput(workers)
    return int(not all(met + growth()))


if __name__ == "__main__":
    sys.exit(main())
