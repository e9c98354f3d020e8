"""Ballast over HTTP beside its peers: `python -m benchmarks.field`, after `make bench` once."""

import json
import os
import subprocess
import sys
from functools import cache
from typing import Any

import numpy as np
import orjson

from benchmarks.server import KEEPING_NOTHING, running
from benchmarks.timing import example, posted, shown, timed

PEER_PYTHON = os.environ.get("PEERS", ".peers") + "/bin/python"
RUIN, TVAR = {"measure": "ruin", "threshold": 0.01}, {"measure": "tvar", "level": 0.99}
THIRTEEN_LINES_CAPITAL = 59_369_175
THIRTEEN_LINES = [
    line | {"group": None} for line in example("underwriting-risk-allocate")["portfolio"]["lines"]
]


def peer(work: str, **job: Any) -> Any:
    command = [PEER_PYTHON, "-m", "benchmarks.peers", json.dumps({"work": work, **job})]
    return json.loads(
        subprocess.run(command, capture_output=True, check=True).stdout.splitlines()[-1]
    )


@cache
def yardstick() -> Any:
    """`aggregate` building the 13 lines, once in a run. Its `seconds` are the unit Y."""
    return peer("thirteen_lines", lines=THIRTEEN_LINES)


def report(work: str, ours: float, theirs: float, target: float, accuracy: str) -> bool:
    is_met = theirs / ours >= target
    ratio = f"{theirs / ours:.3g} times, target {target:g}: {'met' if is_met else 'MISSED'}"
    print(f"{work}\n    {shown(ours)} against {shown(theirs)}; {ratio}\n    {accuracy}", flush=True)
    return is_met


def thirteen_lines(port: int) -> list[bool]:
    theirs, book = yardstick(), {"portfolio": {"lines": THIRTEEN_LINES}}
    gridded = peer("thirteen_lines_on_a_grid", lines=THIRTEEN_LINES, points=8192, step=15_625)
    alone, answer = posted(port, "/capital", book | {"criteria": [RUIN]}, 300)
    shared, shares = posted(port, "/allocate", book | {"criterion": RUIN}, 300)
    off, off_the_grid, ours, with_marginals = (
        abs(capital / THIRTEEN_LINES_CAPITAL - 1)
        for capital in (
            theirs["capital"],
            gridded["capital"],
            answer["results"][0]["capital"],
            shares["required_capital"],
        )
    )
    note = f"aggregate off by {off:.1e}; its first build took {shown(theirs['first'])}"
    beside = f"off by {ours:.1e}; prospicio by {off_the_grid:.1e}"
    return [
        report(
            "13 lines, against prospicio on 8,192 points", alone, gridded["seconds"], 50, beside
        ),
        report("13 lines, 1% ruin", alone, theirs["seconds"], 500, f"off by {ours:.1e}; {note}"),
        report("with 13 marginals", shared, theirs["seconds"], 200, f"off by {with_marginals:.1e}"),
    ]


def one_line(port: int, claims: float) -> bool:
    """Shevchenko's test: lognormal(0, 2) claims at 99.9%. The peers need only reach 1e-5."""
    severity = {"family": "lognormal", "mu": 0, "sigma": 2}
    line = {"name": "line", "frequency": {"mean": claims}, "severity": severity}
    body = {"portfolio": {"lines": [line]}, "criteria": [{"measure": "var", "level": 0.999}]}
    exact = posted(port, "/capital", body | {"numerics": {"tolerance": 1e-10}}, 0)[1]["results"][0]
    theirs = peer(
        "one_line", claims=claims, sigma=2, level=0.999, exact=exact["assets"], within=1e-5
    )
    seconds, answer = posted(port, "/capital", body, 300)
    accuracy = (
        f"error {answer['results'][0]['error'] / exact['assets']:.1e}; "
        f"{theirs['name']} on 2^{theirs['log2']} points off by {theirs['error']:.1e}"
    )
    return report(
        f"One lognormal line of {claims} claims", seconds, theirs["seconds"], 10, accuracy
    )


def eight_classes(port: int) -> list[bool]:
    lines = [n for n in example("isaacs-solvency")["portfolio"]["lines"] if "loss_ratio" in n]
    means, spreads = (np.array([n["loss_ratio"][k] for n in lines]) for k in ("mean", "std_dev"))
    sigmas = np.sqrt(np.log1p((spreads / means) ** 2))
    mus = np.log(means * [line["premium"] for line in lines]) - sigmas**2 / 2
    met = []
    for copula in (
        {"family": "gumbel", "theta": 1.5},
        {"family": "student_t", "df": 4, "correlation": 0.5},
    ):
        body = {"portfolio": {"lines": lines, "copula": copula}, "criteria": [TVAR]}

        def simulated(scenarios: int, repeats: int, body: Any = body) -> tuple[float, Any]:
            numerics = {"method": "simulation", "scenarios": scenarios}
            seconds, answer = posted(port, "/capital", body | {"numerics": numerics}, repeats)
            return seconds, answer["results"][0]

        peers = peer("million_scenarios", mus=mus.tolist(), sigmas=sigmas.tolist(), copula=copula)
        name, theirs = min(peers.items(), key=lambda each: each[1]["seconds"])
        seconds, ours = simulated(10**6, 5)
        accuracy = (
            f"TVaR {ours['assets']:.0f} ± {ours['error']:.0f}; "
            f"{name} {theirs['tvar']:.0f} ± {1.96 * theirs['standard_error']:.0f}"
        )
        met.append(
            report(
                f"A million scenarios, {copula['family']}", seconds, theirs["seconds"], 2, accuracy
            )
        )
        if copula["family"] == "gumbel":
            plain = 1.96 * peers["Proteus"]["standard_error"]
            scenarios = next(2**k for k in range(12, 21) if simulated(2**k, 0)[1]["error"] <= plain)
            seconds, ours = simulated(scenarios, 30)
            exact, answer = posted(port, "/capital", body, 3)
            accuracy = (
                f"{scenarios:,} scenarios give {ours['assets']:.0f} ± {ours['error']:.0f}, a plain "
                f"million ± {plain:.0f}; the transform {answer['results'][0]['assets']:.2f} "
                f"in {shown(exact)}; the fastest peer, {name}, takes {shown(theirs['seconds'])}"
            )
            work = "99% TVaR under Gumbel to the error of Proteus's million"
            met.append(report(work, seconds, peers["Proteus"]["seconds"], 30, accuracy))
    return met


def two_samples(port: int) -> list[bool]:
    """Second order holds, so no test can stop early. The target is 2.5 times as long: 0.4."""
    a, b = np.random.default_rng(0).normal(size=(2, 10**6))
    met = []
    for lengths, first in (("equal", a + 0.01), ("unequal", a[1:] + 0.01)):
        options = [{"name": "a", "values": first}, {"name": "b", "values": 2 * b}]
        body = orjson.dumps(
            {"outcome": "wealth", "options": options}, option=orjson.OPT_SERIALIZE_NUMPY
        )
        floor, _ = timed(lambda body=body: (orjson.loads(body), np.sort(a), np.sort(b)), 5)
        seconds, answer = posted(port, "/dominance", body, 5)
        accuracy = f"{seconds / floor:.2f} times as long; verdict {answer['matrix'][0][1]}, exact"
        met.append(
            report(f"Two samples of a million, {lengths} lengths", seconds, floor, 0.4, accuracy)
        )
    return met


def main() -> int:
    with running(**KEEPING_NOTHING) as (port, _):
        met = [*thirteen_lines(port), one_line(port, 100), one_line(port, 2)]
        met += [*eight_classes(port), *two_samples(port)]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
