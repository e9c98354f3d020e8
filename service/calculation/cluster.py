"""Workers that send simulation tasks to a Dask cluster. They need the `cluster` extra."""

import asyncio
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, wait
from contextlib import contextmanager, suppress
from functools import cache, partial
from itertools import islice
from typing import Any
from uuid import uuid4

from anyio.from_thread import BlockingPortal, start_blocking_portal
from distributed import Client, KilledWorker, get_worker
from distributed.protocol.pickle import dumps

from engine.workers import Result, Task
from service import __version__
from service.calculation.threads import ThreadWorkers
from service.process import single_threaded_blas
from service.refusals import Refused, refuse
from service.settings import DASK_CONNECT_SECONDS, variable

_POLL_SECONDS = 0.25
_PATIENCE = 5
"""In times the wait for a connection: a run in hand is worth more than one not yet begun."""
_CLOSE_SECONDS = 1.0
"""A sound scheduler says goodbye in milliseconds, and a frozen one never does."""

_single_threaded_blas_once = cache(single_threaded_blas)


class ClusterWorkers(ThreadWorkers):
    """Runs `map` on the cluster and `map_here` in threads.

    Each batch has a connection of its own. However the batch ends, even with this process killed,
    the connection closes and the scheduler cancels what is left.

    Dask's blocking client waits for ever on a scheduler that has frozen. So its asynchronous one
    runs in a thread, and every wait for it has a limit.
    """

    def __init__(
        self, threads: int, scheduler: str, connect_seconds: float = DASK_CONNECT_SECONDS
    ) -> None:
        super().__init__(threads)
        self._scheduler, self._connect_seconds = scheduler, connect_seconds
        self.patience = _PATIENCE * connect_seconds
        """The seconds for which a run outlasts a silent scheduler, or the lack of any worker."""

    def map(self, work: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        self.before_simulating()
        return self._counted(self._on_cluster(work, tasks), len(tasks))

    def _on_cluster(
        self, work: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[Result]:
        try:
            with self._connected() as (portal, client):
                threads = portal.call(self._thread_count, client)
                if not threads:
                    raise _unavailable("has no workers")
                pickled = dumps(work)
                submitted = (portal.call(_submit, client, pickled, dumps(task)) for task in tasks)
                under_way = deque(islice(submitted, 2 * threads))
                while under_way:
                    result, tripped = self._wait_for(under_way.popleft(), portal, client)
                    self.watch.tripped |= tripped
                    under_way.extend(islice(submitted, 1))
                    yield result
        except (OSError, CancelledError):
            raise _unavailable("cannot be reached, or does not answer") from None
        except KilledWorker:
            raise _unavailable("keeps losing the workers that run this request") from None

    @contextmanager
    def _connected(self) -> Iterator[tuple[BlockingPortal, Any]]:
        seconds = self._connect_seconds
        make = partial(
            Client, self._scheduler, timeout=seconds, set_as_default=False, asynchronous=True
        )
        with start_blocking_portal() as portal:
            (client,) = portal.call(lambda: [make()])  # bare, the portal would await it
            try:
                portal.call(asyncio.wait_for, client, seconds)
                yield portal, client
            finally:
                portal.call(_close, client)

    async def _thread_count(self, client: Any) -> int:
        if client.status != "running":
            raise ConnectionError
        return int(sum((await asyncio.wait_for(client.nthreads(), self.patience)).values()))

    def _wait_for(self, future: Any, portal: BlockingPortal, client: Any) -> Any:
        outcome, last_staffed = portal.start_task_soon(_outcome, future), time.monotonic()
        try:
            while True:
                self.checkpoint()
                if wait([outcome], _POLL_SECONDS).done:
                    return outcome.result()
                if portal.call(self._thread_count, client):
                    last_staffed = time.monotonic()
                elif time.monotonic() - last_staffed > self.patience:
                    raise _unavailable("has no workers")
        finally:
            outcome.cancel()


async def _close(client: Any) -> None:
    with suppress(OSError):
        await asyncio.wait_for(client.close(), _CLOSE_SECONDS)
    client.status = "closed"  # or it would try again when it is collected


class _Call:
    """Unpickles as the result of `_run_pickled`, so that Dask sees only `loads` and bytes.

    The scheduler unpickles what it is given, and a worker dies of a task that it cannot. This
    way the one needs no Ballast, and the other fails the task alone.
    """

    def __init__(self, work: bytes, task: bytes) -> None:
        self._arguments = __version__, work, task

    def __reduce__(self) -> tuple[Any, ...]:
        return _run_pickled, self._arguments


class _WorkFailed(Exception):
    """Holds an error of the work itself. Any other shows a worker that could not begin it."""


async def _submit(client: Any, work: bytes, task: bytes) -> Any:
    return client.submit(pickle.loads, pickle.dumps(_Call(work, task)), key=f"ballast-{uuid4()}")


async def _outcome(future: Any) -> Any:
    try:
        return await future
    except _WorkFailed as failed:
        raise failed.args[0] from None
    except (Refused, KilledWorker, OSError, CancelledError, MemoryError):
        raise
    except Exception as error:
        fault = f"has a worker without this release of Ballast, {__version__}, and its libraries"
        raise _unavailable(f"{fault} ({type(error).__name__})") from None


def _run_pickled(version: str, work: bytes, task: bytes) -> tuple[Any, bool]:
    """On a Dask worker: a task's result, and whether its arithmetic overflowed."""
    if version != __version__:
        raise _unavailable(f"runs Ballast {__version__}, and this service {version}")
    _single_threaded_blas_once()
    worker = get_worker()
    state = worker.state.tasks[worker.get_current_task()]

    def interrupt() -> None:
        if state.state == "cancelled":
            raise CancelledError

    workers, loaded = ThreadWorkers(1, interrupt), (pickle.loads(work), pickle.loads(task))
    try:
        with workers.watch.watching():
            return workers.run(*loaded), workers.watch.tripped
    except Exception as error:
        raise _WorkFailed(error) from error


def _unavailable(fault: str) -> Refused:
    message = f"The Dask cluster ({variable('dask_scheduler')}) {fault}. Try again later."
    return refuse(503, "cluster_unavailable", message)
