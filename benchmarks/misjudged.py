"""The load test's requests whose estimates are far too low, against a service with tight limits."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection

from benchmarks.footprint import Footprint
from benchmarks.server import connect, running
from benchmarks.traffic import Call, encode, is_faultless, simulation, traffic
from schemas.routes import catalogue
from service.settings import Settings

TIME_LIMIT = 10
MEMORY_LIMIT = 384 * 2**20
SLACK = 1.0
"""Seconds within which a place and its core must be back, and a pricing call answered."""
_WINDOW = 0.5
"""Seconds over which a process that works shows it, even on a crowded machine."""
_IDLE_SECONDS = 0.025
"""An idle calculator wakes to look for its parent, and may be charged a tick of 10 ms or two."""

_TVAR = {"measure": "tvar", "level": 0.99}
_CLAIMS = {"frequency": {"mean": 5}, "severity": {"family": "lognormal", "mean": 10, "cv": 1}}


def _book(*lines: dict, **ties: dict) -> dict:
    return {"lines": [{"name": str(index), **line} for index, line in enumerate(lines)], **ties}


def _scipy(name: str, **parameters: float) -> dict:
    return {"loss": {"family": "scipy", "name": name, "parameters": parameters}}


def slow(probabilities: int = 9_999) -> bytes:
    """SciPy finds each quantile of this loss by a search of its own."""
    portfolio = _book(_scipy("dpareto_lognorm", u=3, s=1.2, a=3.5, b=2))
    levels = [step / (probabilities + 1) for step in range(1, probabilities + 1)]
    return encode({"portfolio": portfolio, "probabilities": levels})


def unforeseen_simulations() -> list[bytes]:
    books = [
        _book(*[_CLAIMS] * 40, copula={"family": "gumbel", "theta": 8}),
        _book(_scipy("t", df=3), _CLAIMS),
    ]
    numerics = {"scenarios": 10**9}
    return [encode({"portfolio": b, "criteria": [_TVAR], "numerics": numerics}) for b in books]


def greedy() -> bytes:
    """256 coalitions of lines whose atoms share no lattice, at the tightest tolerance."""
    sizes = [[1, 2**0.5 * (index + 2), 1732.05 + index] for index in range(8)]
    lines = [_CLAIMS | {"severity": {"family": "discrete", "values": each}} for each in sizes]
    return encode(
        {
            "portfolio": _book(*lines),
            "criterion": {"measure": "ruin", "threshold": 0.01},
            "allocation": "shapley",
            "numerics": {"tolerance": 1e-12},
        }
    )


@contextmanager
def _in_flight(
    port: int, count: int, path: str, body: bytes, **headers: str
) -> Iterator[list[HTTPConnection]]:
    with ExitStack() as stack:
        connections = [stack.enter_context(closing(connect(port))) for _ in range(count)]
        for connection in connections:
            connection.request("POST", path, body, headers)
        yield connections


def _at_work(footprint: Footprint) -> int:
    before = footprint.processor_seconds()
    time.sleep(_WINDOW)
    after = footprint.processor_seconds()
    return sum(after[pid] - before[pid] > _IDLE_SECONDS for pid in after.keys() & before.keys())


def _reported(finding: str, is_sound: bool) -> bool:
    print(f"  {finding}{'' if is_sound else ': FAILED'}")
    return is_sound


def _four_slow_requests(port: int, pricing: Call) -> bool:
    with closing(connect(port)) as connection:
        Call("/aggregate", slow(1)).send(connection)
        start = time.monotonic()
        with _in_flight(port, 4, "/aggregate", slow()) as connections:
            status, _ = pricing.send(connection)
            priced = time.monotonic() - start
            statuses = [each.getresponse().status for each in connections]
            stopped = time.monotonic() - start
    finding = (
        f"four slow requests: {statuses} in {stopped:.2f} s; a quote behind them {priced:.2f} s"
    )
    in_time = priced < SLACK and stopped < TIME_LIMIT + SLACK
    return _reported(finding, status == 200 and statuses == [504] * 4 and in_time)


def _is_refused(port: int, path: str, body: bytes, limit: str) -> bool:
    with closing(connect(port)) as connection:
        status, reply = Call(path, body).send(connection)
    finding = f"{len(body):,} bytes to {path}, past {limit}: {status}"
    return _reported(finding, status == 422 and limit.encode() in reply)


def _has_every_place(port: int, footprint: Footprint) -> bool:
    """Fill each lane with twice what it takes, count who works, leave, and count again."""
    settings, is_sound = Settings(), True
    lanes = [  # slow quick requests soon step aside, and as many again take their places
        ("quick", 2 * settings.quick_requests, "/aggregate", slow(), {}),
        ("medium", settings.medium_requests, "/aggregate", slow(), {"Accept": "text/html"}),
        ("long", settings.long_requests, "/capital", simulation(10**6, lines=400), {}),
    ]
    for name, places, path, body, headers in lanes:
        with _in_flight(port, 2 * places, path, body, **headers):
            time.sleep(SLACK)
            working = _at_work(footprint)
        time.sleep(SLACK)
        left = _at_work(footprint)
        finding = f"{name} lane: {working} of {places} at work, and {left} once their clients left"
        is_sound &= _reported(finding, (working, left) == (places, 0))
    with closing(connect(port)) as connection:
        connection.request("GET", "/ready")
        status = connection.getresponse().status
    return _reported(f"/ready: {status}", status == 200) and is_sound


def misjudged_requests(cap: float) -> bool:
    """Whether every limit held while other clients priced, and every place came back."""
    limits = {
        "BALLAST_TIME_LIMIT_SECONDS": str(TIME_LIMIT),
        "BALLAST_MAX_SCENARIOS": str(10**6),
        "BALLAST_MAX_MEMORY_BYTES": str(MEMORY_LIMIT),
    }
    examples = {route.path: Call(route.path, encode(route.example)) for route in catalogue()}
    pricing = [examples[path] for path in ("/capital", "/allocate", "/quote")]
    print("Requests whose estimates are far too low, beside two clients that price")
    with running(**limits) as (port, process), (footprint := Footprint(process.pid)).capped(cap):
        with traffic(port, pricing, clients=2, pause=0.05) as outcomes:
            checks = [
                _four_slow_requests(port, examples["/quote"]),
                *(
                    _is_refused(port, "/capital", body, "BALLAST_MAX_SCENARIOS")
                    for body in unforeseen_simulations()
                ),
                _is_refused(port, "/allocate", greedy(), "BALLAST_MAX_MEMORY_BYTES"),
            ]
        checks += [is_faultless(outcomes), not outcomes["status 503"]]
        checks.append(_has_every_place(port, footprint))
    return is_within(footprint, MEMORY_LIMIT) and all(checks)


def is_within(footprint: Footprint, limit: float) -> bool:
    """Whether no process went beyond one and a half times the limit on memory."""
    finding = (
        f"largest process: {footprint.largest / 2**20:,.0f} MiB, at a limit of {limit / 2**20:,.0f}"
    )
    return _reported(finding, footprint.largest <= 1.5 * limit)
