"""Real servers on loopback, for what only a socket shows.

A test waits for an event, never for a length of time, and `PATIENCE` only ends a hang. A server in
a thread keeps its own time, which stands still until the test moves it. So no limit runs out
because the machine is slow, and none has to be waited for.
"""

import asyncio
import fcntl
import json
import socket
import sys
import threading
import time
from contextlib import contextmanager

import httpx2
import psutil
import pytest
import uvicorn

from benchmarks.server import PATIENCE, connect, running
from service.app import create_app
from service.connections import connections_for
from service.settings import Settings
from tests.service.toys import POLL_SECONDS, ROUTES

ON_LINUX = pytest.mark.skipif(sys.platform != "linux", reason="Forks and caps need Linux.")


def eventually(condition):
    """Wait until the condition holds."""
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(POLL_SECONDS)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Held:
    """A toy simulation that runs until it is released. `sent` is its request."""

    def __init__(self, folder):
        self._gate, self._roll = folder / "gate", folder / "roll"
        self._roll.touch()
        self.sent = {"gate": str(self._gate), "roll": str(self._roll)}

    def processes(self):
        """The ids of the processes in which it has started."""
        return set(map(int, self._roll.read_text().split()))

    def has_stopped(self):
        """Whether it has started, and every task has since ended or been killed."""
        if not self.processes():
            return False
        with self._roll.open() as roll:
            try:
                fcntl.flock(roll, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return False
        return True

    def release(self):
        self._gate.touch()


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


class _Client(httpx2.Client):
    def __init__(self, port):
        super().__init__(base_url=f"http://127.0.0.1:{port}", timeout=PATIENCE, trust_env=False)

    def in_flight(self):
        """How many requests the server has in hand, other than this one."""
        metrics = self.get("/metrics").text
        return float(metrics.split("\nballast_requests_in_flight ")[1].split()[0]) - 1


class _StillLoop(asyncio.SelectorEventLoop):
    """An event loop whose clock, and so every timer, stands still until it is set going."""

    now = 0.0
    going_since = None

    def time(self):
        return self.now + (0 if self.going_since is None else time.monotonic() - self.going_since)


class _ThreadClient(_Client):
    """A client that also keeps its server's time."""

    def __init__(self, port, server, loop):
        super().__init__(port)
        self._server, self._loop = server, loop

    def let_pass(self, seconds):
        """Move the server's clock on, between two steps of its event loop."""

        async def move():
            self._loop.now += seconds

        asyncio.run_coroutine_threadsafe(move(), self._loop).result(PATIENCE)

    def use_real_time(self):
        self._loop.going_since = self._loop.going_since or time.monotonic()

    def connections(self):
        return len(self._server.server_state.connections)

    def shut_down(self):
        self._server.should_exit = True

    def is_waiting_for_a_reader(self):
        """Whether some reply has filled its socket's buffers, however large they are."""
        return any(each.flow.write_paused for each in self._server.server_state.connections.copy())


@contextmanager
def thread_server(routes=ROUTES, grace=1, **settings):
    """A client of these calculations, by default the toys, served by a thread of this process."""
    loop = _StillLoop()
    app = create_app(routes, Settings(**settings), loop.time)
    never = 10**9  # an idle connection that closed as time passed could take a request with it
    http = connections_for(Settings(**settings))
    server = uvicorn.Server(
        uvicorn.Config(
            app,
            http=http,
            log_config=None,
            timeout_keep_alive=never,
            timeout_graceful_shutdown=grace,
        )
    )

    def serve():
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(server.serve([listener]))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=serve)
        client = _ThreadClient(listener.getsockname()[1], server, loop)
        thread.start()
        try:
            with client:
                yield client
        finally:
            server.should_exit = True
            client.use_real_time()
            thread.join()


@contextmanager
def real_server(log, *options):
    """A client of `ballast serve`, and its process."""
    with running(*options, log=log) as (port, process), _Client(port) as client:
        yield client, process
