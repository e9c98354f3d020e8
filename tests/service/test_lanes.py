import json
import os
import threading
from select import select

import pytest

from engine.sobol import Scramble
from service.calculation.threads import Stopped, ThreadWorkers
from tests.service.harness import (
    PATIENCE,
    eventually,
    has_stopped,
    problem,
    send_only,
    thread_server,
)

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
    sent, gate, pulse = held
    connection = send_only(toys, "/simulate", sent)
    eventually(lambda: pulse.exists() and len(set(pulse.read_text().split())) == 2)
    gate.touch()
    assert json.load(connection.getresponse())["process"] != os.getpid()


def test_a_full_lane_refuses_its_own_size_and_no_other(held):
    sent, gate, pulse = held
    with thread_server(max_queue=1) as client:
        connections = [send_only(client, "/simulate", sent | {"seconds": LONG}) for _ in range(3)]
        refused = connections.pop(_first_to_answer(connections)).getresponse()
        assert (refused.status, refused.headers["Retry-After"]) == (503, "2")
        assert b"BALLAST_MAX_QUEUE" in refused.read()
        eventually(pulse.exists)
        assert client.get("/health").status_code == 200
        for seconds in (QUICK, MEDIUM):
            assert client.post("/simulate", json={"seconds": seconds}).status_code == 200
        gate.touch()
        assert [connection.getresponse().status for connection in connections] == [200, 200]


def _first_to_answer(connections):
    sockets = [connection.sock for connection in connections]
    return sockets.index(select(sockets, [], [], PATIENCE)[0][0])


@pytest.mark.parametrize("seconds", [QUICK, LONG])
def test_a_disconnect_stops_the_work_and_frees_its_place(toys, held, seconds):
    sent, _, pulse = held
    connection = send_only(toys, "/simulate", sent | {"seconds": seconds})
    eventually(pulse.exists)
    connection.close()
    eventually(lambda: has_stopped(pulse))
    assert toys.post("/simulate", json={"seconds": seconds}).status_code == 200


@pytest.mark.parametrize("seconds", [QUICK, LONG])
def test_the_time_limit_stops_the_work(held, seconds):
    sent, _, pulse = held
    with thread_server(time_limit_seconds=1) as client:
        response = client.post("/simulate", json=sent | {"seconds": seconds})
        assert "BALLAST_TIME_LIMIT_SECONDS" in problem(response, 504)["msg"]
        eventually(lambda: has_stopped(pulse))
        assert client.post("/sum", json={"values": [1] * 300_000}).is_success


def test_a_calculator_that_dies_takes_only_its_own_request(toys):
    large = {"values": [0.5] * 400_000}
    assert problem(toys.post("/sum", json=large | {"fault": "exit"}), 503)
    assert toys.post("/sum", json=large).status_code == 200


@pytest.mark.parametrize("seconds", [QUICK, MEDIUM])
def test_progress_rises_to_the_same_result(toys, seconds):
    sent = {"seconds": seconds, "batches": 3, "pause": 0.02 * seconds}
    response = toys.post("/simulate", json=sent, headers=NDJSON)
    *steps, last = map(json.loads, response.text.splitlines())
    shares = [step["progress"] for step in steps]
    assert response.headers["Content-Type"] == NDJSON["Accept"]
    assert (shares[0], shares[-1]) == (0, 1)
    assert shares == sorted(shares)
    assert len(set(shares)) > (3 if seconds else 1)
    assert last["result"]["total"] == toys.post("/simulate", json={"batches": 3}).json()["total"]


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
