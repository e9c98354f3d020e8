import json
import math
import os
import threading
from select import select

import pytest

from engine.sobol import Scramble
from service.calculation.progress import Progress
from service.calculation.threads import Stopped, ThreadWorkers
from tests.service.harness import PATIENCE, Held, eventually, problem, send_only, thread_server

QUICK, MEDIUM, LONG = 0, 1, 100
NDJSON = {"Accept": "application/x-ndjson"}


def test_every_lane_gives_the_same_answer(toys):
    quick, medium, long = (
        toys.post("/simulate", json={"seconds": seconds}).json()
        for seconds in (QUICK, MEDIUM, LONG)
    )
    assert quick["total"] == medium["total"] == long["total"] == pytest.approx(-640, rel=0.05)
    assert quick["process"] == os.getpid() != medium["process"]
    assert (long["seed"], long["scenario_count"]) == (7, 320)


def test_a_large_body_is_parsed_outside_the_server(toys):
    answer = toys.post("/sum", json={"values": [0.5] * 400_000}).json()
    assert answer["total"] == 200_000
    assert answer["process"] != os.getpid()


def test_work_that_outlasts_its_estimate_leaves_the_quick_lane(toys, held):
    connection = send_only(toys, "/simulate", held.sent)
    eventually(held.processes)
    assert held.processes() == {os.getpid()}
    toys.let_pass(2.5)
    eventually(lambda: len(held.processes()) == 2)
    held.release()
    assert json.load(connection.getresponse())["process"] != os.getpid()


def test_a_full_lane_refuses_its_own_size_and_no_other(held):
    sent = held.sent | {"seconds": LONG}
    with thread_server(max_queue=1) as client:
        connections = [send_only(client, "/simulate", sent) for _ in range(3)]
        refused = connections.pop(_first_to_answer(connections)).getresponse()
        assert (refused.status, refused.headers["Retry-After"]) == (503, "2")
        assert b"BALLAST_MAX_QUEUE" in refused.read()
        eventually(held.processes)
        assert client.get("/health").status_code == 200
        for seconds in (QUICK, MEDIUM):
            assert client.post("/simulate", json={"seconds": seconds}).status_code == 200
        held.release()
        assert [connection.getresponse().status for connection in connections] == [200, 200]


def _first_to_answer(connections):
    sockets = [connection.sock for connection in connections]
    return sockets.index(select(sockets, [], [], PATIENCE)[0][0])


@pytest.mark.parametrize("seconds", [QUICK, LONG])
def test_a_disconnect_stops_the_work_and_frees_its_place(toys, held, seconds):
    connection = send_only(toys, "/simulate", held.sent | {"seconds": seconds})
    eventually(held.processes)
    assert not held.has_stopped()
    connection.close()
    eventually(held.has_stopped)
    assert toys.post("/simulate", json={"seconds": seconds}).status_code == 200


@pytest.mark.parametrize("seconds", [QUICK, LONG])
def test_the_time_limit_stops_the_work_and_frees_its_place(held, seconds):
    with thread_server(time_limit_seconds=1, quick_requests=1) as client:
        connection = send_only(client, "/simulate", held.sent | {"seconds": seconds})
        eventually(held.processes)
        client.let_pass(1)
        response = connection.getresponse()
        assert response.status == 504
        assert b"BALLAST_TIME_LIMIT_SECONDS" in response.read()
        eventually(held.has_stopped)
        assert client.post("/simulate", json={"seconds": seconds}).is_success


def _queued(client, body):
    """A connection whose request has taken a queue's last place, since its twin was refused."""
    connections = [send_only(client, "/simulate", body) for _ in range(2)]
    assert connections.pop(_first_to_answer(connections)).getresponse().status == 503
    return connections[0]


def test_the_wait_for_a_place_and_the_work_each_have_the_whole_limit(held, tmp_path_factory):
    second = Held(tmp_path_factory.mktemp("second"))
    with thread_server(time_limit_seconds=1, quick_requests=1, max_queue=1) as client:
        first = send_only(client, "/simulate", held.sent)
        eventually(held.processes)
        waiting = _queued(client, second.sent)
        client.let_pass(0.75)
        held.release()
        assert first.getresponse().status == 200
        eventually(second.processes)
        client.let_pass(0.75)
        assert client.get("/health").is_success  # the loop has now run the timers that were due
        second.release()
        assert waiting.getresponse().status == 200


def test_a_calculator_that_dies_takes_only_its_own_request(toys):
    large = {"values": [0.5] * 400_000}
    assert problem(toys.post("/sum", json=large | {"fault": "exit"}), 503)
    assert toys.post("/sum", json=large).status_code == 200


def test_quick_work_has_progress_only_at_its_ends(toys):
    response = toys.post("/simulate", json={}, headers=NDJSON)
    result = toys.post("/simulate", json={}).json()
    assert response.headers["Content-Type"] == NDJSON["Accept"]
    lines = list(map(json.loads, response.text.splitlines()))
    assert lines == [{"progress": 0}, {"progress": 1}, {"result": result}]


def test_progress_comes_during_the_work_and_rises_to_the_same_result(toys, held):
    sent, lines = held.sent | {"seconds": MEDIUM, "batches": 3}, []
    with toys.stream("POST", "/simulate", json=sent, headers=NDJSON) as response:
        coming = map(json.loads, response.iter_lines())
        eventually(lambda: lines.append(next(coming)) or 0 < lines[-1]["progress"] < 1)
        held.release()
        *steps, last = *lines, *coming
    shares = [step["progress"] for step in steps]
    assert (shares[0], shares[-1]) == (0, 1)
    assert shares == sorted(shares)
    assert last["result"]["total"] == toys.post("/simulate", json={"batches": 3}).json()["total"]


def test_every_task_of_every_batch_adds_to_progress(monkeypatch):
    monkeypatch.setattr("service.calculation.progress._INTERVAL", 0)
    workers, shares = ThreadWorkers(1), []
    workers.progress = Progress(shares.append, estimate=math.inf)
    for _ in range(3):
        list(workers.map(abs, range(8)))
    assert shares == sorted(shares)
    assert len(set(shares)) == 1 + 3 * 8
    assert shares[-1] < 1


def test_a_refusal_is_a_status_before_progress_and_a_last_line_after(toys):
    assert problem(toys.post("/sum", json={}, headers=NDJSON))["type"] == "missing"
    response = toys.post("/sum", json={"values": [0.5] * 400_000, "fault": "model"}, headers=NDJSON)
    last = json.loads(response.text.splitlines()[-1])
    assert (last["status"], last["detail"][0]["loc"]) == (422, ["body", "values", 0])


def test_threads_keep_order_and_few_tasks_in_flight():
    started = []

    def work(task):
        started.append(task)
        return task

    for task, result in enumerate(ThreadWorkers(3).map(work, range(100))):
        assert result == task
        assert len(started) <= task + 6


def test_a_stop_reaches_inside_a_scramble():
    stop, drawn = threading.Event(), []

    def interrupt():
        if stop.is_set():
            raise Stopped

    def work(scramble):
        for points in scramble.chunks(1):
            drawn.append(points.size)
            stop.set()

    with pytest.raises(Stopped):
        list(ThreadWorkers(2, interrupt).map(work, [Scramble(0, i, 2**24) for i in range(4)]))
    assert 1 <= len(drawn) <= 2
