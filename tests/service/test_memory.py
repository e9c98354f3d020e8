"""The limit on memory, held against work whose estimate says that it needs none."""

import json
import subprocess
import sys
from select import select

import pytest

from benchmarks.server import connect
from service.lanes import admission
from service.lanes.orders import Size
from tests.service.harness import ON_LINUX, Held, eventually, problem, send_only, thread_server
from tests.service.toys import MIB

NDJSON = {"Accept": "application/x-ndjson"}
LIMIT = 320
NAMED = "BALLAST_MAX_MEMORY_BYTES"


@pytest.fixture(scope="module")
def small():
    with thread_server(max_memory_bytes=LIMIT * MIB) as client:
        yield client


def _answer_as_time_passes(client, connection):
    """The server looks at memory only when its clock moves."""

    def is_answered():
        client.let_pass(0.02)
        return select([connection.sock], [], [], 0)[0]

    eventually(is_answered)
    return connection.getresponse()


@pytest.mark.parametrize("seconds", [0, 100])
def test_work_past_the_limit_is_refused_and_its_neighbour_is_not(
    small, held, tmp_path_factory, seconds
):
    other = Held(tmp_path_factory.mktemp("other"))
    neighbour = send_only(small, "/simulate", other.sent | {"seconds": 1})
    eventually(other.processes)
    greedy = send_only(small, "/simulate", held.sent | {"takes": LIMIT - 40, "seconds": seconds})
    eventually(held.processes)
    response = _answer_as_time_passes(small, greedy)
    assert response.status == 422
    assert NAMED in response.read().decode()
    eventually(held.has_stopped)
    other.release()
    assert neighbour.getresponse().status == 200


@ON_LINUX
def test_the_kernel_holds_the_ceiling_though_the_server_never_looks(small):
    assert NAMED in problem(small.post("/simulate", json={"takes": 3 * LIMIT}))["msg"]
    assert small.post("/simulate", json={"takes": 100}).is_success


@ON_LINUX
def test_no_process_passes_one_and_a_half_times_the_limit():
    script = f"""
from contextlib import suppress
import numpy, pyarrow.csv, scipy.stats
from service.calculation.memory import capped_memory
from service.settings import Settings
with capped_memory(Settings(max_memory_bytes={LIMIT * MIB})), suppress(MemoryError):
    taken = [numpy.ones({MIB}, "u1") for _ in range({3 * LIMIT})]
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    peak = int(subprocess.check_output([sys.executable, "-c", script])) / 1024
    assert LIMIT < peak < 1.5 * LIMIT


@ON_LINUX
def test_what_earlier_requests_left_behind_causes_no_refusal(small):
    first = small.post("/simulate", json={"keeps": 200}).json()["process"]
    assert small.post("/simulate", json={"takes": 200}).json()["process"] != first


@ON_LINUX
def test_compiled_code_that_aborts_for_want_of_memory_gets_the_same_refusal(small):
    assert NAMED in problem(small.post("/sum", json={"values": [1], "fault": "abort"}))["msg"]


def test_work_that_outgrows_a_lanes_memory_moves_on(toys, held, monkeypatch):
    monkeypatch.setitem(admission._MOST_RESIDENT, Size.MEDIUM, 1)
    sent = held.sent | {"seconds": 1, "batches": 3}
    with toys.stream("POST", "/simulate", json=sent, headers=NDJSON) as response:
        coming, lines = map(json.loads, response.iter_lines()), []
        eventually(lambda: lines.append(next(coming)) or lines[-1]["progress"] > 0.2)
        eventually(held.processes)
        first = held.processes()
        toys.let_pass(0.02)
        eventually(lambda: held.processes() != first)
        held.release()
        *steps, last = *lines, *coming
    assert last["result"]["process"] not in first
    assert steps == sorted(steps, key=lambda step: step["progress"])


def test_the_server_holds_no_body_past_the_limit(small):
    connection = connect(small.base_url.port)
    connection.request("POST", "/sum", headers={"Content-Length": str(LIMIT * MIB + 1)})
    response = connection.getresponse()
    assert (response.status, NAMED in response.read().decode()) == (413, True)
    connection.close()
