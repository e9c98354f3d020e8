"""A bounded load test on loopback: python -m benchmarks.load [--seconds 300] [--clients 32].

It fails on a 500, on a reply that differs from the unloaded one, on memory that grows or passes its
cap, on a slow `/health`, on a limit that does not hold, and on a place that is lost.
docs/operations.md gives the method.
"""

import argparse
import sys
import time
from contextlib import ExitStack, closing
from select import select

import numpy as np

from benchmarks.footprint import Footprint
from benchmarks.misjudged import is_within, misjudged_requests
from benchmarks.server import connect, running
from benchmarks.traffic import Call, encode, is_faultless, simulation, traffic
from schemas.routes import catalogue

MEMORY_LIMIT = 2 * 2**30
BODY_LIMIT = 16 * 2**20
HEALTH_LIMIT = 0.25
GROWTH_LIMIT = 0.10
SIMULATIONS = 24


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


def mixed_load(port: int, footprint: Footprint, seconds: float, clients: int) -> bool:
    memory = []
    with traffic(port, mix(), clients) as outcomes:
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            memory.append(footprint.total() / 2**20)
            time.sleep(0.5)
    fifths = [float(np.median(part)) for part in np.array_split(memory, 5)]
    growth = fifths[-1] / fifths[1] - 1  # the first fifth is spent starting and warming up
    print(f"{clients} clients for {seconds:g} s")
    is_sound = is_faultless(outcomes)
    print(f"  median MiB in each fifth of the run: {', '.join(f'{m:.0f}' for m in fifths)}")
    print(f"  growth from the second fifth to the last: {growth:+.1%}")
    return is_sound and growth < GROWTH_LIMIT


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
    parser.add_argument("--cap", type=float, default=4, help="GiB for the whole service (4)")
    options = parser.parse_args()
    cap = options.cap * 2**30
    limits = {
        "BALLAST_MAX_BODY_BYTES": str(BODY_LIMIT),
        "BALLAST_MAX_MEMORY_BYTES": str(MEMORY_LIMIT),
    }
    with (
        running("--workers", options.workers, **limits) as (port, process),
        (footprint := Footprint(process.pid)).capped(cap),
    ):
        checks = [mixed_load(port, footprint, options.seconds, options.clients)]
        checks.append(beside_simulations(port))
    checks += [is_within(footprint, MEMORY_LIMIT), misjudged_requests(cap)]
    print("Passed" if all(checks) else "FAILED")
    return not all(checks)


if __name__ == "__main__":
    sys.exit(main())
