"""Catastrophe books over HTTP, from made-up tables: time, peak memory and growth with the rows.

    python -m benchmarks.catastrophe [SHARE]

SHARE scales every size, for a quick run; the targets are judged only at 1. A cold time is that of
the first request that a new server sees once it is idle, so it includes what that request imports.
A warm one is for another table, sent next. Memory is the peak resident size of the server's
largest process. Exits with 1 if a cold request misses its target.
"""

import io
import json
import sys
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import orjson
import psutil
import pyarrow as pa
from pyarrow import csv

from benchmarks.field import peer
from benchmarks.scale import peak_bytes
from benchmarks.server import KEEPING_NOTHING, connect, running
from benchmarks.timing import shown

TVAR = {"measure": "tvar", "level": 0.99}
PRICING = {"risk_free_rate": 0.03, "target_return": 0.1}
BOUNDARY = "ballast-benchmark"
PATIENCE = 900

EVENTS, EVENTS_A_YEAR = 32_060, 6.9
LOSS_QUANTILES = {0: 1, 0.01: 300, 0.1: 1e4, 0.5: 5e5, 0.9: 3e6, 0.99: 1.2e7, 1: 2.4e7}
"""These three are roughly those of the US hurricane table in the R package tailloss."""


class Request(NamedTuple):
    path: str
    body: bytes
    status: int = 200


class Run(NamedTuple):
    cold: float
    warm: float
    peak: float
    answer: Any
    """The cold request's."""

    def __str__(self) -> str:
        return f"cold {shown(self.cold)}, warm {shown(self.warm)}, {self.peak / 1e6:.0f} MB"


def run(request: Callable[[int], Request]) -> Run:
    """Send a new server the request for seed 0, and then that for seed 1."""
    requests, seconds, answers = [request(0), request(1)], [], []
    headers = {"Content-Type": f"multipart/form-data; boundary={BOUNDARY}"}
    with running(**KEEPING_NOTHING) as (port, process), closing(connect(port)) as connection:
        connection.timeout = PATIENCE
        wait_until_idle(process.pid)
        for path, body, status in requests:
            start = time.perf_counter()
            connection.request("POST", path, body, {} if body.startswith(b"{") else headers)
            reply = (response := connection.getresponse()).read()
            seconds.append(time.perf_counter() - start)
            if response.status != status:
                raise RuntimeError(f"{path} gave {response.status}: {reply[:300]!r}")
            answers.append(json.loads(reply))
        return Run(*seconds, peak_bytes(process.pid), answers[0])


def wait_until_idle(pid: int) -> None:
    """A new server answers /health while its first calculator is still starting."""
    spent = None
    while True:
        family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
        before, spent = spent, sum(process.cpu_times().user for process in family)
        if spent == before:
            return
        time.sleep(0.5)


def form(request: dict[str, Any], **tables: dict[str, Any]) -> bytes:
    """A JSON request and CSV files, as curl -F sends them."""
    parts = {"request": json.dumps(request).encode()}
    for name, columns in tables.items():
        csv.write_csv(pa.table(columns), text := io.BytesIO())
        parts[name] = text.getvalue()
    opening = f'--{BOUNDARY}\r\nContent-Disposition: form-data; name="{{0}}"; filename="{{0}}"'
    pieces = [f"{opening.format(name)}\r\n\r\n".encode() + part for name, part in parts.items()]
    return b"\r\n".join([*pieces, f"--{BOUNDARY}--\r\n".encode()])


def catalogue(events: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Rates and mean losses. The larger events are the rarer."""
    logs = np.interp(rng.random(events), list(LOSS_QUANTILES), np.log([*LOSS_QUANTILES.values()]))
    rates = rng.lognormal(-0.1 * logs, 1.2)
    return rates * EVENTS_A_YEAR / rates.sum(), np.exp(logs).round()


def betas(events: int, seed: int) -> dict[str, np.ndarray]:
    rates, means = catalogue(events, np.random.default_rng(seed))
    return {"rates": rates, "means": means, "std_devs": 0.8 * means, "exposures": 10 * means}


def return_periods(events: int) -> tuple[Run, str, bool]:
    def request(seed: int) -> Request:
        line = {"name": "book", "events": {"ids": np.arange(events), **betas(events, seed)}}
        body = {"portfolio": {"lines": [line]}, "return_periods": [100]}
        return Request("/aggregate", orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY))

    with TemporaryDirectory() as folder:
        np.save(file := Path(folder) / "events.npy", [*betas(events, 0).values()])
        theirs = peer("occurrence_loss", file=str(file), years=100)
    ours = run(request)
    (found,) = ours.answer["return_periods"]
    note = (
        f"{ours.cold / theirs['first']:.1f} times prospicio's OEP alone cold "
        f"({shown(theirs['first'])}), {ours.warm / theirs['seconds']:.1f} times warm "
        f"({shown(theirs['seconds'])}); target 3. The OEPs differ by "
        f"{abs(found['oep'] / theirs['oep'] - 1):.0e}; error {found['error'] / found['aep']:.0e}"
    )
    return ours, note, ours.cold <= 3 * theirs["first"]


def marginals(accounts: int) -> tuple[Run, str, bool]:
    events, touched = 50_000, 1_000

    def request(seed: int) -> Request:
        rates, sizes = catalogue(events, rng := np.random.default_rng(seed))
        ids = np.concatenate([rng.choice(events, touched, replace=False) for _ in range(accounts)])
        table = {
            "Account": np.repeat([f"A{number}" for number in range(accounts)], touched),
            "EventId": ids,
            "Rate": rates[ids],
            "Loss": (sizes[ids] * rng.lognormal(-3, 1, len(ids))).round(2),
        }
        return Request("/allocate?line=Account", form({"criterion": TVAR}, file=table))

    ours = run(request)
    error = ours.answer["error"] / ours.answer["required_capital"]
    note = f"target 10 s and 1,000 MB; the capital's error is {error:.0e}"
    return ours, note, ours.cold <= 10 and ours.peak <= 1e9


def quotes(years: int) -> tuple[Run, str, bool]:
    """The book has 20 rows a year in 10 lines. Each account shares one event in 200."""
    rows, accounts = 20 * years, 100

    def request(seed: int, fields: dict[str, Any], status: int = 200) -> Request:
        rng = np.random.default_rng(seed)
        year = np.sort(rng.integers(1, years + 1, rows // 4))
        sizes = catalogue(len(year), rng)[1]

        def table(events: np.ndarray, names: np.ndarray, scale: float) -> dict[str, Any]:
            losses = (sizes[events] * rng.lognormal(scale, 1, len(events))).round(2)
            return {"Year": year[events], "EventId": events, "Line": names, "Loss": losses}

        events = np.repeat(np.arange(len(year)), 4)
        lines = (rng.integers(10, size=len(year))[events] + np.arange(rows) % 4) % 10
        shared = len(year) // 200
        hit = np.concatenate([rng.choice(len(year), shared, False) for _ in range(accounts)])
        book = table(events, np.array([f"L{n}" for n in range(10)])[lines], -2)
        offered = table(hit, np.repeat([f"A{n}" for n in range(accounts)], shared), -4)
        body = form(fields, file=book, candidates=offered)
        return Request(f"/quote?line=Line&periods={years}", body, status)

    asked = {"criterion": TVAR, "pricing": PRICING, "return_periods": [100, 250]}
    ours = run(lambda seed: request(seed, asked))
    # A request with no criterion is refused as soon as its tables have been read.
    reading = run(lambda seed: request(seed, {}, 422))
    note = (
        f"beyond reading ({reading}): cold {shown(ours.cold - reading.cold)}, warm "
        f"{shown(ours.warm - reading.warm)}; target 2 s"
    )
    return ours, note, ours.cold - reading.cold <= 2


WORK = [
    ("100-year OEP and AEP of {:,} events as betas", return_periods, EVENTS, 10),
    ("Marginal 99% TVaR of {:,} accounts, each with 1,000 of 50,000 events", marginals, 1000, 0.1),
    ("100 accounts quoted against {:,} years of 20 rows", quotes, 100_000, 0.1),
]
"""What is timed, its usual size, and the factor to the other size that shows its growth."""


def main(share: float = 1.0) -> int:
    met = []
    for title, work, usual, factor in WORK:
        size, other = (max(round(usual * share * k), 1) for k in (1, factor))
        found, note, is_met = work(size)
        verdict = "" if share != 1 else ": met" if is_met else ": MISSED"
        print(f"{title.format(size)}\n    {found}{verdict}\n    {note}", flush=True)
        resized = work(other)[0]
        small, large = (found, resized) if factor > 1 else (resized, found)
        print(
            f"    with {other:,}: {resized}. Ten times the rows take {large.warm / small.warm:.1f} "
            f"times the warm time and {large.peak / small.peak:.1f} times the memory",
            flush=True,
        )
        met.append(is_met or share != 1)
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:2])))
