"""A bounded load test on loopback: python -m benchmarks.load [--seconds 300] [--clients 32].

It fails on a 500, on a reply that differs from the unloaded one, on memory that grows, and on a
slow `/health`. docs/operations.md gives the method.
"""

import argparse
import json
import random
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException
from select import select
from typing import Any

import numpy as np
import psutil

from benchmarks.server import connect, running
from schemas.routes import catalogue

BODY_LIMIT = 16 * 2**20
HEALTH_LIMIT = 0.25
GROWTH_LIMIT = 0.10
SIMULATIONS = 24

Reply = tuple[int, bytes]


@dataclass(frozen=True)
class Call:
    """A request, the status that it should get, and its weight in the mix."""

    path: str
    body: bytes
    status: int = 200
    weight: float = 1

    def send(self, connection: HTTPConnection) -> Reply:
        connection.request("POST", self.path, self.body)
        response = connection.getresponse()
        return response.status, response.read()


def encode(request: Any) -> bytes:
    return json.dumps(request).encode()


def simulation(scenarios: int) -> bytes:
    """The tail value at risk of eight lognormal lines under a Student t copula."""
    loss = {"family": "lognormal", "mean": 100, "cv": 0.3}
    portfolio = {
        "lines": [{"name": f"line {index}", "loss": loss} for index in range(8)],
        "copula": {"family": "student_t", "df": 4, "correlation": 0.3},
    }
    return encode(
        {
            "portfolio": portfolio,
            "criteria": [{"measure": "tvar", "level": 0.99}],
            "numerics": {"method": "simulation", "scenarios": scenarios},
        }
    )


def mix() -> list[Call]:
    """Good, bad and oversized requests."""
    samples = np.random.default_rng(1).lognormal(size=(2, 100_000))
    options = [{"name": str(index), "values": row.tolist()} for index, row in enumerate(samples)]
    table = "a,b\n" + "\n".join(f"{a:.4f},{b:.4f}" for a, b in samples.T[:2000])
    return [
        *(Call(route.path, encode(route.example), weight=4) for route in catalogue()),
        Call("/capital", simulation(200_000)),
        Call("/dominance", encode({"outcome": "loss", "options": options})),
        Call("/dominance?outcome=loss", table.encode(), weight=2),
        Call("/dominance?outcome=loss", b"a,b\n1,#N/A\n", 422, weight=2),
        Call("/dominance", b'{"outcome": "loss", "options": [{"values": [NaN]}]}', 422, weight=2),
        Call("/capital", b'{"portfolio": {"lnies": []}}', 422, weight=2),
        Call("/capital", b'{"portfolio": ', 422, weight=2),
        Call("/capital", b'{"portfolio": ' + b"[" * 5000, 422),
        Call("/capital", simulation(10**9), 422),
        Call("/dominance", encode({"options": [{}] * 5000}), 413),
        Call("/capital", b" " * (BODY_LIMIT + 1), 413),
    ]


def client(port: int, unloaded: dict[Call, Reply], seed: int, until: float) -> Counter[str]:
    """Send the mix without a pause, and count the outcomes."""
    calls, outcomes, chance = list(unloaded), Counter[str](), random.Random(seed)
    with closing(connect(port)) as connection:
        while time.monotonic() < until:
            (call,) = chance.choices(calls, [call.weight for call in calls])
            try:
                reply = call.send(connection)
            except (OSError, HTTPException):
                outcomes["broken connections"] += 1
                connection.close()
                continue
            outcomes[f"status {reply[0]}"] += 1
            outcomes["differing replies"] += reply != unloaded[call] and reply[0] != 503
    return outcomes


def resident_mib(server: psutil.Process) -> float:
    """The memory of the server and all its children."""
    total = 0
    for process in (server, *server.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss
    return total / 2**20


def mixed_load(port: int, server: psutil.Process, seconds: float, clients: int) -> bool:
    with closing(connect(port)) as connection:
        unloaded = {call: call.send(connection) for call in mix()}
    for call, (status, body) in unloaded.items():
        if status != call.status:
            sys.exit(f"{call.path} gave {status} without load, not {call.status}: {body[:300]!r}")
    until, memory = time.monotonic() + seconds, []
    with ThreadPoolExecutor(clients) as pool:
        runs = [pool.submit(client, port, unloaded, seed, until) for seed in range(clients)]
        while time.monotonic() < until:
            memory.append(resident_mib(server))
            time.sleep(0.5)
    outcomes = Counter({"status 500": 0, "differing replies": 0, "broken connections": 0})
    for run in runs:
        outcomes.update(run.result())
    fifths = [float(np.median(part)) for part in np.array_split(memory, 5)]
    growth = fifths[-1] / fifths[1] - 1  # the first fifth is spent starting and warming up
    print(f"{clients} clients for {seconds:g} s")
    for outcome, count in sorted(outcomes.items()):
        print(f"  {outcome}: {count:,}")
    print(f"  median MiB in each fifth of the run: {', '.join(f'{m:.0f}' for m in fifths)}")
    print(f"  growth from the second fifth to the last: {growth:+.1%}")
    faults = outcomes["differing replies"] + outcomes["broken connections"]
    return faults == 0 and growth < GROWTH_LIMIT


def beside_simulations(port: int) -> bool:
    example = next(route.example for route in catalogue() if route.path == "/allocate")
    probes = {"/health": None, "/allocate": encode(example)}
    times: dict[str, list[float]] = {path: [] for path in probes}
    with ExitStack() as stack:
        probe, *others = (
            stack.enter_context(closing(connect(port))) for _ in range(SIMULATIONS + 1)
        )
        for connection in others:
            connection.request("POST", "/capital", simulation(50_000_000))
        for _ in range(100):
            for path, body in probes.items():
                start = time.perf_counter()
                probe.request("POST" if body else "GET", path, body)
                response = probe.getresponse()
                response.read()
                times[path].append(
                    time.perf_counter() - start if response.status == 200 else np.inf
                )
            time.sleep(0.03)
        answered, _, _ = select([connection.sock for connection in others], [], [], 0)
    print(f"With {SIMULATIONS} simulations sent and {SIMULATIONS - len(answered)} still in flight")
    for path, seconds in times.items():
        print(
            f"  {path}: median {np.median(seconds) * 1e3:.1f} ms, worst {max(seconds) * 1e3:.1f} ms"
        )
    return not answered and max(times["/health"]) < HEALTH_LIMIT


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--clients", type=int, default=32)
    parser.add_argument("--workers", default="1")
    options = parser.parse_args()
    limit = {"BALLAST_MAX_BODY_BYTES": str(BODY_LIMIT)}
    with running("--workers", options.workers, **limit) as (port, process):
        steady = mixed_load(port, psutil.Process(process.pid), options.seconds, options.clients)
        responsive = beside_simulations(port)
    print("Passed" if steady and responsive else "FAILED")
    return not (steady and responsive)


if __name__ == "__main__":
    sys.exit(main())
