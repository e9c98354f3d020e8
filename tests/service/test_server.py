"""`ballast serve` as a process."""

import json

import psutil
import pytest

from benchmarks.server import connect
from service.server import warn_if_open
from service.settings import Settings
from tests.service.harness import PATIENCE, eventually, real_server


def _options(size):
    options = [{"name": "Confidential", "values": [1.5] * size}, {"name": "b", "values": [2]}]
    return {"outcome": "loss", "options": options}


def test_sigterm_finishes_the_request_in_hand_and_leaves_no_process(tmp_path):
    log, body = tmp_path / "log", json.dumps(_options(400_000)).encode()
    with real_server(log) as (client, server):
        assert client.post("/dominance", content=body).is_success
        family = [psutil.Process(server.pid), *psutil.Process(server.pid).children()]
        connection = connect(client.base_url.port)
        connection.request("POST", "/dominance", body[:9], {"Content-Length": str(len(body))})
        eventually(lambda: "ballast_requests_in_flight 2.0" in client.get("/metrics").text)
        for process in family:
            process.terminate()
        connection.send(body[9:])
        assert json.load(connection.getresponse())["matrix"][0][1] == "TTT"
        assert server.wait(PATIENCE) == 0
    assert len(family) == 2
    assert not any(process.is_running() for process in family)
    entries = [json.loads(line) for line in log.read_text().splitlines()]
    assert [e["status"] for e in entries if e.get("route") == "/dominance"] == [200, 200]
    assert "Confidential" not in log.read_text()


def test_metrics_add_up_over_workers(tmp_path):
    log, sent = tmp_path / "log", 0

    def both_workers_have_answered():
        nonlocal sent
        client.post("/dominance", json=_options(1), headers={"Connection": "close"})
        sent += 1
        entries = map(json.loads, log.read_text().splitlines())
        return len({e["process"] for e in entries if e.get("route") == "/dominance"}) == 2

    with real_server(log, "--workers", "2") as (client, _):
        eventually(both_workers_have_answered)
        total = f'ballast_requests_total{{route="/dominance",status="200"}} {sent}.0'
        eventually(lambda: total in client.get("/metrics").text)


@pytest.mark.parametrize(
    ("host", "keys", "warns"),
    [("127.0.0.1", (), False), ("::1", (), False), ("0.0.0.0", (), True), ("::", ("k",), False)],
)
def test_a_warning_when_open_beyond_loopback(caplog, host, keys, warns):
    warn_if_open(host, Settings(api_keys=keys))
    assert ("BALLAST_API_KEYS" in caplog.text) == warns
