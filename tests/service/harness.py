"""Real servers on loopback, for what only a socket shows."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from http.client import HTTPConnection

import httpx2
import uvicorn

from service.app import create_app
from service.settings import Settings
from tests.service.toys import ROUTES

PATIENCE = 60
"""Seconds after which a wait is taken for a hang."""


def eventually(condition):
    """Wait until the condition holds."""
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def has_stopped(pulse):
    """Whether the toy task that adds to this file has stopped doing so."""
    size = pulse.stat().st_size
    time.sleep(0.5)
    return pulse.stat().st_size == size


def problem(response, status=422):
    """The first problem of a refusal, whose shape is checked on the way."""
    assert response.status_code == status, response.text
    detail = response.json()["detail"]
    assert all(each.keys() == {"loc", "msg", "type"} for each in detail)
    assert len(response.content) < 3000
    return detail[0]


def send_only(client, path, body, **headers):
    """A connection that has sent its request and not yet read the reply."""
    connection = HTTPConnection("127.0.0.1", client.base_url.port, timeout=PATIENCE)
    connection.request("POST", path, json.dumps(body), headers)
    return connection


def _client(port):
    return httpx2.Client(base_url=f"http://127.0.0.1:{port}", timeout=PATIENCE, trust_env=False)


@contextmanager
def toy_server(**settings):
    """A client of the toy calculations, served by a thread of this process."""
    app = create_app(ROUTES, Settings(**settings))
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, timeout_graceful_shutdown=1))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            with _client(listener.getsockname()[1]) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join()


@contextmanager
def real_server(log, *options, **environment):
    """A client of `ballast serve`, and its process."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "service", "serve", "--port", str(port), *options]
    with log.open("w") as file, _client(port) as client:
        process = subprocess.Popen(command, stderr=file, env=os.environ | environment)

        def is_up():
            assert process.poll() is None, log.read_text()
            with suppress(httpx2.TransportError):
                return client.get("/health").is_success

        try:
            eventually(is_up)
            yield client, process
        finally:
            process.terminate()
            process.wait(PATIENCE)
