"""Timing a call, here or over HTTP."""

import json
import statistics
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar

from benchmarks.server import PATIENCE, connect

Result = TypeVar("Result")

EXAMPLES = Path(__file__).parent.parent / "examples"


def example(name: str) -> Any:
    return json.loads((EXAMPLES / f"{name}.json").read_text())


def timed(call: Callable[[], Result], repeats: int) -> tuple[float, Result]:
    """The median seconds of the call, after one that warms it up, and its last result."""
    seconds = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds[1:] or seconds), result


def posted(
    port: int, path: str, body: Any, repeats: int, patience: float = PATIENCE
) -> tuple[float, Any]:
    """The median seconds from sending a request to holding its whole reply, and the answer."""
    sent = body if isinstance(body, bytes) else json.dumps(body).encode()
    with closing(connect(port)) as connection:
        connection.timeout = patience

        def post() -> bytes:
            connection.request("POST", path, sent)
            response = connection.getresponse()
            if response.status != 200:
                raise RuntimeError(f"{path} gave {response.status}: {response.read()[:300]!r}")
            return response.read()

        seconds, reply = timed(post, repeats)
    return seconds, json.loads(reply)


def shown(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"
