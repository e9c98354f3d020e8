"""Against a real Dask scheduler and two worker processes on loopback."""

import json
import os
import signal
import socket
from contextlib import contextmanager

import dask
import pytest
from distributed import LocalCluster

from schemas.routes import catalogue
from tests.service.harness import PATIENCE, eventually, problem, send_only, thread_server
from tests.service.toys import ROUTES

WITH_TOYS = [*ROUTES, *catalogue()]
"""The first route of a path is the one that answers."""


@contextmanager
def cluster_of(workers, processes=True):
    """A client of a service that has this many workers, and their cluster."""
    with (
        dask.config.set({"distributed.comm.timeouts.connect": PATIENCE}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=processes,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as cluster,
        thread_server(
            WITH_TOYS, dask_scheduler=cluster.scheduler_address, dask_connect_seconds=PATIENCE
        ) as client,
    ):
        yield client, cluster


@pytest.fixture(scope="module")
def clustered():
    with cluster_of(2) as both:
        yield both


def test_killing_a_worker_mid_run_leaves_the_answer_the_same_bit_for_bit(toys, clustered, held):
    client, cluster = clustered
    workers = {nanny.pid for nanny in cluster.workers.values()}
    connection = send_only(client, "/simulate", held.sent)
    eventually(lambda: held.processes() == workers)
    os.kill(workers.pop(), signal.SIGKILL)
    held.release()
    assert (
        json.load(connection.getresponse())["total"]
        == toys.post("/simulate", json={}).json()["total"]
    )


@pytest.mark.parametrize("allocation", ["marginal", "euler"])
def test_the_engine_gives_the_same_bytes_on_a_cluster(client, clustered, allocation):
    remote, cluster = clustered
    loss = {"family": "lognormal", "mean": 100, "cv": 0.5}
    claims = {"frequency": {"mean": 20}, "severity": loss}
    lines = [{"name": "a", "loss": loss}, {"name": "b", "loss": loss}, {"name": "c", **claims}]
    sent = {
        "portfolio": {"lines": lines, "copula": {"family": "gumbel", "theta": 1.5}},
        "criterion": {"measure": "tvar", "level": 0.99},
        "allocation": allocation,
        "numerics": {"method": "simulation", "scenarios": 2**18},
    }
    tasks_before = cluster.scheduler.n_tasks
    answer = remote.post("/allocate", json=sent).raise_for_status()
    assert cluster.scheduler.n_tasks >= tasks_before + 32
    assert answer.content == client.post("/allocate", json=sent).content


def test_a_disconnect_stops_the_tasks_on_the_workers(clustered, held):
    client, _ = clustered
    connection = send_only(client, "/simulate", held.sent)
    eventually(held.processes)
    connection.close()
    eventually(held.has_stopped)
    assert client.post("/simulate", json={}).is_success


def test_an_unreachable_scheduler_refuses_simulations_and_nothing_else():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with thread_server(dask_scheduler=address, dask_connect_seconds=0.1) as client:
            response = client.post("/simulate", json={})
            assert "cannot be reached" in problem(response, 503)["msg"]
            assert "Retry-After" in response.headers
            assert client.post("/sum", json={"values": [1]}).is_success


def test_a_cluster_without_workers_refuses():
    with cluster_of(0) as (client, _):
        assert "no workers" in problem(client.post("/simulate", json={}), 503)["msg"]


def test_workers_on_another_release_refuse(monkeypatch):
    monkeypatch.setattr("service.calculation.cluster.__version__", "0.0.0")
    with cluster_of(1, processes=False) as (client, _):
        assert "runs Ballast 0.0.0" in problem(client.post("/simulate", json={}), 503)["msg"]


def test_losing_the_scheduler_mid_run_refuses(held):
    with cluster_of(1, processes=False) as (client, cluster):
        connection = send_only(client, "/simulate", held.sent)
        eventually(held.processes)
        cluster.sync(cluster.scheduler.close)
        cluster.scheduler_comm.timeout = 0.1  # or closing the cluster would keep calling it
        status = connection.getresponse().status
        held.release()
    assert status == 503
