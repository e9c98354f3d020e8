"""`ballast serve` as a child process on a free loopback port."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path

PATIENCE = 120
"""Seconds after which a wait is taken for a hang."""
KEEPING_NOTHING = {"BALLAST_MAX_KEPT_BYTES": "0"}
"""For a server that is sent one request again and again, and must work it afresh each time."""


def connect(port: int) -> HTTPConnection:
    """A connection to the service, kept alive between requests."""
    return HTTPConnection("127.0.0.1", port, timeout=PATIENCE)


@contextmanager
def running(
    *options: str, log: Path = Path(os.devnull), **environment: str
) -> Iterator[tuple[int, subprocess.Popen[bytes]]]:
    """The port and process of a service that answers, started with these options and variables."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "service", "serve", "--port", str(port), *options]
    with log.open("w") as file:
        process = subprocess.Popen(command, stderr=file, env=os.environ | environment)
    try:
        deadline = time.monotonic() + PATIENCE
        while not _is_up(port):
            if process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"The service did not start. Its log is {log}.")
            time.sleep(0.01)
        yield port, process
    finally:
        process.terminate()
        process.wait(PATIENCE)


def _is_up(port: int) -> bool:
    with suppress(OSError), closing(connect(port)) as connection:
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    return False
