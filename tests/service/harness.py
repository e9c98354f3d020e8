"""Real servers on loopback, for what only a socket shows."""

import json
import socket
import threading
import time
from contextlib import contextmanager

import httpx2
import uvicorn

from benchmarks.server import PATIENCE, connect, running
from service.app import create_app
from service.settings import Settings
from tests.service.toys import ROUTES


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
    connection = connect(client.base_url.port)
    connection.request("POST", path, json.dumps(body), headers)
    return connection


def _client(port):
    return httpx2.Client(base_url=f"http://127.0.0.1:{port}", timeout=PATIENCE, trust_env=False)


@contextmanager
def thread_server(routes=ROUTES, **settings):
    """A client of these calculations, by default the toys, served by a thread of this process."""
    app = create_app(routes, Settings(**settings))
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
def real_server(log, *options):
    """A client of `ballast serve`, and its process."""
    with running(*options, log=log) as (port, process), _client(port) as client:
        yield client, process
