"""The quick lane's work, done in a thread of the server."""

from collections.abc import Callable, Iterator, Sequence

from engine.workers import Result, Task
from service.calculation.job import Reply
from service.calculation.threads import ThreadWorkers
from service.lanes.attempt import Attempt
from service.lanes.orders import Outgrown, Size
from service.settings import Settings

_PATIENCE_SECONDS = 2.0
"""How long a request may stay, if its estimate proves wrong."""


class _QuickWorkers(ThreadWorkers):
    """They leave the cluster, and the waiting that comes with it, to a calculator.

    They use one thread: on arrays this small, two spend longer waiting for each other.
    """

    def __init__(self, attempt: Attempt, settings: Settings) -> None:
        super().__init__(1, attempt.check)
        self._has_cluster = settings.dask_scheduler is not None
        self._attempt = attempt

    def checkpoint(self) -> None:
        super().checkpoint()
        if self._attempt.seconds_worked() > _PATIENCE_SECONDS:
            raise Outgrown(Size.MEDIUM)

    def map(self, work: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        if self._has_cluster:
            raise Outgrown(Size.MEDIUM)
        return self.map_here(work, tasks)


def run_here(settings: Settings, attempt: Attempt) -> Reply:
    """Answer in the calling thread."""
    attempt.start_clock()
    job = attempt.order.job(b"".join(attempt.body), attempt.lane, settings)
    return job.reply(_QuickWorkers(attempt, settings))
