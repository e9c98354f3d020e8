"""Answers other than plain JSON."""

import csv
import io
import json
from contextlib import closing, contextmanager
from http.client import IncompleteRead

import pytest

from schemas.routes.simulate import ROUTE as SIMULATE
from tests.service.harness import eventually, problem, send_only, thread_server

CSV = {"Accept": "text/csv"}
OPTIONS = "Year,Brut €,Net\n2020,1,2\n2021,3,2.5\n2022,7,4\n"


def test_a_streamed_table_holds_the_scenarios_of_the_json_answer(client):
    sent = SIMULATE.example | {"numerics": {"scenarios": 300, "seed": 5}}
    response = client.post("/simulate", json=sent, headers=CSV)
    rows = list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"))))
    scenarios = client.post("/simulate", json=sent).json()["scenarios"]
    assert {name: [float(row[name]) for row in rows] for name in scenarios} == scenarios
    assert "Content-Length" not in response.headers
    assert response.headers["Ballast-Seed"] == "5"
    assert response.headers["Ballast-Scenario-Count"] == "300"


def test_a_stream_that_cannot_start_is_refused_with_a_status(client):
    sent = SIMULATE.example | {"numerics": {"method": "transform"}}
    assert problem(client.post("/simulate", json=sent, headers=CSV))["loc"][-1] == "method"


def test_a_disconnect_stops_a_stream(toys, held):
    connection = send_only(toys, "/simulate", held.sent, **CSV)
    assert connection.getresponse().status == 200
    eventually(held.processes)
    connection.close()
    eventually(held.has_stopped)


def test_a_client_that_stops_reading_loses_its_place_and_sees_a_cut_table():
    same_lane = {"seconds": 1}
    with thread_server(time_limit_seconds=60, medium_requests=1, max_queue=0) as client:
        connection = send_only(client, "/simulate", {"numerics": {"scenarios": 10**8}}, **CSV)
        stalled = connection.getresponse()
        assert stalled.status == 200
        eventually(client.is_waiting_for_a_reader)
        assert problem(client.post("/simulate", json=same_lane), 503)["type"] == "max_queue"
        client.let_pass(60)
        eventually(lambda: client.post("/simulate", json=same_lane).is_success)
        with pytest.raises(IncompleteRead):
            stalled.read()


@pytest.mark.parametrize("accept", ["text/csv", "application/json"])
def test_a_client_that_never_reads_is_cut_off_at_the_time_limit(accept):
    with thread_server(time_limit_seconds=60) as client, _unread(client, accept):
        client.let_pass(1)
        client.let_pass(30)
        assert client.get("/health", headers={"Connection": "close"}).is_success
        assert client.is_waiting_for_a_reader()
        eventually(lambda: client.let_pass(30) or not client.connections())


def test_a_client_that_never_reads_does_not_delay_a_shutdown():
    with thread_server(grace=None, time_limit_seconds=10**9) as client, _unread(client, "text/csv"):
        client.shut_down()
        eventually(lambda: client.let_pass(1) or not client.connections())


@contextmanager
def _unread(client, accept):
    """A reply far longer than a socket's buffers, which nobody reads."""
    sent = {"numerics": {"scenarios": 10**8}} if "csv" in accept else {"pads": 64}
    with closing(send_only(client, "/simulate", sent, Accept=accept)):
        eventually(client.is_waiting_for_a_reader)
        yield


def test_warnings_reach_a_csv_answer_in_a_header(client):
    path = "/dominance?outcome=loss"
    warnings = client.post(path, content=OPTIONS).json()["warnings"]
    response = client.post(path, content=OPTIONS, headers=CSV)
    assert response.headers["Content-Type"] == "text/csv; charset=utf-8"
    assert json.loads(response.headers["Ballast-Warnings"]) == warnings != []


def test_progress_can_end_in_the_result_and_its_report(client):
    def post(accept):
        return client.post("/dominance?outcome=loss", content=OPTIONS, headers={"Accept": accept})

    last = json.loads(post("application/x-ndjson, text/html").text.splitlines()[-1])
    assert last["result"]["options"][0]["name"] == "Brut €"
    assert last["report"] == post("text/html").text
    assert "Brut €" in last["report"]
