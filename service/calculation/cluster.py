"""Workers that send simulation tasks to a Dask cluster. They need the `cluster` extra."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import cache, partial
from itertools import islice
from typing import Any
from uuid import uuid4

from distributed import Client, KilledWorker, get_worker

from engine.workers import Result, Task
from service import __version__
from service.calculation.threads import ThreadWorkers
from service.process import single_threaded_blas
from service.refusals import Refused, refuse
from service.settings import DASK_CONNECT_SECONDS, variable

_POLL_SECONDS = 0.25
_STRANDED_SECONDS = 10
"""How long a run outlasts a cluster with no workers, which may be restarting."""

_single_threaded_blas_once = cache(single_threaded_blas)


class ClusterWorkers(ThreadWorkers):
    """Runs `map` on the cluster and `map_here` in threads.

    Each batch has a connection of its own. However the batch ends, even with this process killed,
    the connection closes and the scheduler cancels what is left.
    """

    def __init__(
        self, threads: int, scheduler: str, connect_seconds: float = DASK_CONNECT_SECONDS
    ) -> None:
        super().__init__(threads)
        self._connect = partial(Client, scheduler, timeout=connect_seconds, set_as_default=False)

    def map(self, work: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        self.before_simulating()
        return self._counted(self._on_cluster(work, tasks), len(tasks))

    def _on_cluster(
        self, work: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[Result]:
        try:
            with self._connect() as client:
                threads = sum(client.nthreads().values())
                if not threads:
                    raise _unavailable("has no workers")
                sealed = _Sealed(work)
                submitted = (
                    client.submit(
                        _run, sealed, _Sealed(task), __version__, key=f"ballast-{uuid4()}"
                    )
                    for task in tasks
                )
                under_way = deque(islice(submitted, 2 * threads))
                while under_way:
                    result, tripped = self._wait_for(under_way.popleft(), client)
                    self.watch.tripped |= tripped
                    under_way.extend(islice(submitted, 1))
                    yield result
        except (OSError, CancelledError):
            raise _unavailable("cannot be reached") from None
        except KilledWorker:
            raise _unavailable("keeps losing the workers that run this request") from None

    def _wait_for(self, future: Any, client: Any) -> Any:
        last_staffed = time.monotonic()
        while True:
            self.checkpoint()
            with suppress(TimeoutError):
                return future.result(timeout=_POLL_SECONDS)
            if client.status != "running":
                raise ConnectionError
            if client.nthreads():
                last_staffed = time.monotonic()
            elif time.monotonic() - last_staffed > _STRANDED_SECONDS:
                raise _unavailable("has no workers")


class _Sealed:
    """Hides a value from Dask, which would search tuples and dataclasses for tasks of its own."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _run(work: _Sealed, task: _Sealed, version: str) -> tuple[Any, bool]:
    """On a Dask worker: a task's result, and whether its arithmetic overflowed."""
    if version != __version__:
        raise _unavailable(f"runs Ballast {__version__}, and this service {version}")
    _single_threaded_blas_once()
    worker = get_worker()
    state = worker.state.tasks[worker.get_current_task()]

    def interrupt() -> None:
        if state.state == "cancelled":
            raise CancelledError

    workers = ThreadWorkers(1, interrupt)
    with workers.watch.watching():
        return workers.run(work.value, task.value), workers.watch.tripped


def _unavailable(fault: str) -> Refused:
    message = f"The Dask cluster ({variable('dask_scheduler')}) {fault}. Try again later."
    return refuse(503, "cluster_unavailable", message)
