"""Requests for the load test, and clients that send them."""

import json
import random
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException
from threading import Event
from typing import Any

from benchmarks.server import connect

Reply = tuple[int, bytes]
FAULTS = ("status 500", "differing replies", "broken connections")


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


def simulation(scenarios: int, lines: int = 8) -> bytes:
    """The tail value at risk of lognormal lines under a Student t copula."""
    loss = {"family": "lognormal", "mean": 100, "cv": 0.3}
    portfolio = {
        "lines": [{"name": f"line {index}", "loss": loss} for index in range(lines)],
        "copula": {"family": "student_t", "df": 4, "correlation": 0.3},
    }
    return encode(
        {
            "portfolio": portfolio,
            "criteria": [{"measure": "tvar", "level": 0.99}],
            "numerics": {"method": "simulation", "scenarios": scenarios},
        }
    )


@contextmanager
def traffic(
    port: int, calls: Sequence[Call], clients: int, pause: float = 0
) -> Iterator[Counter[str]]:
    """Clients that draw from these calls during the block, and afterwards their outcomes.

    Each call is first sent alone, and any later reply but a 503 must equal that one.
    """
    with closing(connect(port)) as connection:
        unloaded = {call: call.send(connection) for call in calls}
    for call, (status, body) in unloaded.items():
        if status != call.status:
            raise SystemExit(f"{call.path} gave {status} alone, not {call.status}: {body[:300]!r}")
    outcomes, stop = Counter(dict.fromkeys(FAULTS, 0)), Event()
    with ThreadPoolExecutor(clients) as pool:
        runs = [pool.submit(_client, port, unloaded, seed, stop, pause) for seed in range(clients)]
        try:
            yield outcomes
        finally:
            stop.set()
    for run in runs:
        outcomes.update(run.result())


def _client(
    port: int, unloaded: dict[Call, Reply], seed: int, stop: Event, pause: float
) -> Counter[str]:
    calls, outcomes, chance = list(unloaded), Counter[str](), random.Random(seed)
    with closing(connect(port)) as connection:
        while not stop.wait(pause):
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


def is_faultless(outcomes: Counter[str]) -> bool:
    """Print the outcomes, and say whether none is a fault."""
    for outcome, count in sorted(outcomes.items()):
        print(f"  {outcome}: {count:,}")
    return not any(outcomes[fault] for fault in FAULTS)
