"""`ballast serve` as a process."""

import json
import socket
from contextlib import suppress

import psutil
import pytest

from benchmarks.server import connect
from service.server import warn_if_open
from service.settings import Settings
from tests.service.harness import PATIENCE, eventually, has_ended, real_server, send_only


def _options(size):
    options = [{"name": "Confidential", "values": [1.5] * size}, {"name": "b", "values": [2]}]
    return {"outcome": "loss", "options": options}


def test_sigterm_finishes_the_request_in_hand_and_leaves_no_process(tmp_path):
    log, body = tmp_path / "log", json.dumps(_options(400_000)).encode()
    with real_server(log) as (client, server):
        assert client.post("/dominance", content=body).is_success
        eventually(lambda: not client.in_flight())
        family = [psutil.Process(server.pid), *psutil.Process(server.pid).children(recursive=True)]
        connection = connect(client.base_url.port)
        connection.request("POST", "/dominance", body[:9], {"Content-Length": str(len(body))})
        eventually(client.in_flight)
        for process in family:
            process.terminate()
        connection.send(body[9:])
        assert json.load(connection.getresponse())["matrix"][0][1] == "TTT"
        assert server.wait(PATIENCE) == 0
    assert len(family) >= 3
    eventually(lambda: all(map(has_ended, family)))
    entries = [json.loads(line) for line in log.read_text().splitlines()]
    assert [e["status"] for e in entries if e.get("route") == "/dominance"] == [200, 200]
    assert "Confidential" not in log.read_text()


def test_requests_that_come_together_each_get_a_calculator(tmp_path):
    with real_server(tmp_path / "log") as (client, server):
        family = psutil.Process(server.pid).children(recursive=True)
        for process in family:
            process.suspend()
        try:
            connections = [send_only(client, "/dominance", _options(1)) for _ in range(8)]
            eventually(lambda: client.in_flight() == 8)
        finally:
            for process in family:
                process.resume()
        assert [connection.getresponse().status for connection in connections] == [200] * 8


def _is_open(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_several_workers_add_up_their_metrics_and_close_the_port_at_sigterm(tmp_path):
    log = tmp_path / "log"

    def answering_processes():
        entries = map(json.loads, log.read_text().split("\n")[:-1])
        return [entry["process"] for entry in entries if entry.get("route") == "/dominance"]

    def ask():
        client.post("/dominance", json=_options(1), headers={"Connection": "close"})

    with real_server(log, "--workers", "2") as (client, server):
        ask()
        eventually(answering_processes)
        first = psutil.Process(answering_processes()[0])
        first.suspend()  # left to itself, the kernel may give every connection to one worker
        try:
            eventually(lambda: first.status() == psutil.STATUS_STOPPED)
            ask()
        finally:
            with suppress(
                psutil.NoSuchProcess
            ):  # uvicorn replaces a worker that is silent for long
                first.resume()
        eventually(lambda: len(set(answering_processes())) == 2)
        total = 'ballast_requests_total{route="/dominance",status="200"} 2.0'
        assert total in client.get("/metrics").text

        body, port = json.dumps(_options(1)).encode(), client.base_url.port
        connection = connect(port)
        connection.request("POST", "/dominance", body[:9], {"Content-Length": str(len(body))})
        eventually(client.in_flight)
        server.terminate()
        eventually(lambda: not _is_open(port))
        connection.send(body[9:])
        assert connection.getresponse().status == 200
        assert server.wait(PATIENCE) == 0


@pytest.mark.parametrize(
    ("host", "keys", "warns"),
    [("127.0.0.1", (), False), ("::1", (), False), ("0.0.0.0", (), True), ("::", ("k",), False)],
)
def test_a_warning_when_open_beyond_loopback(caplog, host, keys, warns):
    warn_if_open(host, Settings(api_keys=keys))
    assert ("BALLAST_API_KEYS" in caplog.text) == warns
