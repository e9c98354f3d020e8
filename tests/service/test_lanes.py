import asyncio
import json
import math
import os
import threading
from contextlib import closing, contextmanager
from dataclasses import replace
from select import select

import psutil
import pytest

from engine.sobol import Scramble
from service.calculation.job import Format
from service.calculation.progress import Progress
from service.calculation.threads import Stopped, ThreadWorkers
from service.lanes.admission import Lanes
from service.lanes.attempt import Attempt
from service.lanes.calculators import Calculators
from service.lanes.orders import Order, Size
from service.settings import Settings
from tests.service.harness import (
    ON_LINUX,
    PATIENCE,
    Held,
    eventually,
    has_ended,
    problem,
    send_only,
    thread_server,
)
from tests.service.toys import ROUTES

QUICK, MEDIUM, LONG = 0, 1, 100
DEAF = {"is_deaf": True}
NDJSON = {"Accept": "application/x-ndjson"}


def test_every_lane_gives_the_same_answer(toys):
    quick, medium, long = (
        toys.post("/simulate", json={"seconds": seconds}).json()
        for seconds in (QUICK, MEDIUM, LONG)
    )
    assert quick["total"] == medium["total"] == long["total"] == pytest.approx(-640, rel=0.05)
    assert os.getpid() != quick["process"] != medium["process"] != os.getpid()
    assert (long["seed"], long["scenario_count"]) == (7, 320)


def test_a_large_body_is_parsed_outside_the_server(toys):
    answer = toys.post("/sum", json={"values": [0.5] * 400_000}).json()
    assert answer["total"] == 200_000
    assert answer["process"] != os.getpid()


@pytest.mark.parametrize(("spins", "stay"), [(True, 2), (False, 10)])
def test_work_that_outlasts_its_estimate_leaves_the_quick_lane(toys, held, spins, stay):
    connection = send_only(toys, "/simulate", held.sent | {"spins": spins})
    eventually(held.processes)
    (first,) = map(psutil.Process, held.processes())
    toys.let_pass(stay - 0.5)
    assert toys.get("/health").is_success  # the loop has now run the timers that were due
    spent = sum(first.cpu_times()[:2])
    eventually(lambda: not spins or sum(first.cpu_times()[:2]) > spent + 1.05)
    assert not held.has_stopped()
    toys.let_pass(1)
    eventually(lambda: len(held.processes()) == 2)
    held.release()
    assert json.load(connection.getresponse())["process"] != first.pid


def test_a_pricing_call_is_answered_while_slow_requests_fill_the_quick_lane(held):
    with thread_server(time_limit_seconds=11) as client:
        slow = [send_only(client, "/simulate", held.sent | DEAF) for _ in range(4)]
        eventually(lambda: len(held.processes()) == 4)
        pricing = send_only(client, "/sum", {"values": [1]})
        client.let_pass(0.3)
        assert pricing.getresponse().status == 200
        assert not select([each.sock for each in slow], [], [], 0)[0]
        client.let_pass(10)
        eventually(lambda: len(held.processes()) == 6)  # two start again, and two wait
        client.let_pass(0.75)
        assert [each.getresponse().status for each in slow] == [504] * 4
        eventually(held.has_stopped)
        for seconds in (QUICK, MEDIUM):
            assert client.post("/simulate", json={"seconds": seconds}).is_success


def test_a_calculator_is_kept_and_an_order_prefers_the_one_that_served_its_key(held):
    async def served(lanes, key, **sent):
        order = Order(ROUTES[1], "", (), (Format.JSON,), False, "id", key)
        reply = await lanes.run(order, [json.dumps(sent).encode()], None)
        return json.loads(reply.contents[Format.JSON])["process"]

    async def serve(lanes):
        first = asyncio.create_task(served(lanes, "a", **held.sent))
        await asyncio.to_thread(eventually, held.processes)
        b = await served(lanes, "b")
        held.release()
        a = await first
        assert a != b
        assert [await served(lanes, key) for key in ("b", None, "a", "c")] == [b, b, a, a]

    lanes = Lanes(Settings(), clock=lambda: 0.0)
    with closing(lanes.calculators):
        asyncio.run(serve(lanes))


def test_a_thread_can_use_the_calculators_and_be_stopped(held):
    async def serve(calculators):
        def attempt(sent):
            order = Order(ROUTES[1], "", (), (Format.JSON,), False, "id")
            body = [json.dumps(sent).encode()]
            return Attempt(order, body, Size.LONG, None, asyncio.get_running_loop())

        assert (await asyncio.to_thread(calculators.run, attempt({}))).audit.seed == 7
        running = asyncio.create_task(
            asyncio.to_thread(calculators.run, slow := attempt(held.sent))
        )
        await asyncio.to_thread(eventually, held.processes)
        slow.stop()
        with pytest.raises(Stopped):
            await running
        await asyncio.to_thread(eventually, held.has_stopped)

    with closing(Calculators(Settings())) as calculators:
        asyncio.run(serve(calculators))


def test_a_route_that_no_calculator_could_import_is_answered_in_the_server():
    class Local(ROUTES[0].request):
        pass

    with thread_server([replace(ROUTES[0], request=Local)]) as client:
        assert client.post("/sum", json={"values": [1]}).json()["process"] == os.getpid()


@ON_LINUX
def test_readiness_fails_while_the_quick_lane_is_stuck(held):
    with thread_server(quick_requests=1, max_queue=2) as client, _frozen_fork_server(client, held):
        assert client.get("/ready").is_success
        stuck = [send_only(client, "/sum", {"values": [1]}) for _ in range(4)]
        stuck.pop(_first_to_answer(stuck))
        client.let_pass(6)
        assert "quick lane" in problem(client.get("/ready"), 503)["msg"]
        assert client.get("/health").is_success
        for connection in stuck:
            connection.close()
        eventually(lambda: client.get("/ready").is_success)


@ON_LINUX
def test_readiness_fails_while_no_calculator_starts(held):
    with thread_server() as client:
        with _frozen_fork_server(client, held):
            client.let_pass(11)
            assert "not started" in problem(client.get("/ready"), 503)["msg"]
        eventually(lambda: client.get("/ready").is_success)


def test_readiness_fails_while_a_killed_calculator_lives_on(held, monkeypatch):
    with thread_server(time_limit_seconds=1) as client:
        connection = send_only(client, "/simulate", held.sent | {"seconds": LONG})
        eventually(held.processes)
        monkeypatch.setattr(psutil.Process, "kill", lambda _: None)
        client.let_pass(1)
        assert connection.getresponse().status == 504
        eventually(lambda: client.let_pass(11) or "not ended" in client.get("/ready").text)
        held.release()
        eventually(lambda: client.get("/ready").is_success)


def _calculator(client):
    return psutil.Process(client.post("/sum", json={"values": [1]}).json()["process"])


@ON_LINUX
def test_the_service_outlives_its_fork_server():
    with thread_server() as client:
        calculator = _calculator(client)
        calculator.parent().kill()
        eventually(lambda: has_ended(calculator))
        eventually(lambda: client.post("/sum", json={"values": [1]}).is_success)


def test_without_forks_work_is_stopped_and_its_calculator_replaced(held, monkeypatch):
    monkeypatch.setattr("service.lanes.forks.CAN_FORK", False)
    with thread_server(time_limit_seconds=1) as client:
        connection = send_only(client, "/simulate", held.sent | DEAF)
        eventually(held.processes)
        client.let_pass(1)
        assert connection.getresponse().status == 504
        eventually(held.has_stopped)
        assert _calculator(client).ppid() == os.getpid()


@contextmanager
def _frozen_fork_server(client, held):
    """The client's only calculator is given up, and no other can start."""
    process = _calculator(client).parent()
    process.suspend()
    try:
        eventually(lambda: process.status() == psutil.STATUS_STOPPED)
        with closing(send_only(client, "/simulate", held.sent)):
            eventually(held.processes)
        eventually(lambda: held.has_stopped() and not client.in_flight())
        yield
    finally:
        process.resume()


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
    connection = send_only(toys, "/simulate", held.sent | DEAF | {"seconds": seconds})
    eventually(held.processes)
    assert not held.has_stopped()
    connection.close()
    eventually(held.has_stopped)
    assert toys.post("/simulate", json={"seconds": seconds}).status_code == 200


@pytest.mark.parametrize("seconds", [QUICK, LONG])
def test_the_time_limit_stops_the_work_and_frees_its_place(held, seconds):
    with thread_server(time_limit_seconds=1, quick_requests=1) as client:
        connection = send_only(client, "/simulate", held.sent | DEAF | {"seconds": seconds})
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
    with thread_server(time_limit_seconds=1, max_queue=1) as client:
        first = send_only(client, "/simulate", held.sent | {"seconds": LONG})
        eventually(held.processes)
        waiting = _queued(client, second.sent | {"seconds": LONG})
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


def test_a_long_body_takes_a_free_long_place_and_never_waits_for_one(held, monkeypatch):
    monkeypatch.setattr("service.lanes.admission._LONG_BYTES", 2**19)
    large = {"values": [0.5] * 200_000}
    with thread_server() as client:
        long = client.post("/simulate", json={"seconds": LONG}).json()["process"]
        assert client.post("/sum", json=large).json()["process"] == long
        connection = send_only(client, "/simulate", held.sent | {"seconds": LONG})
        eventually(held.processes)
        assert client.post("/sum", json=large).json()["process"] != long
        held.release()
        assert connection.getresponse().status == 200
