"""The quick lane's work."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from functools import cache

from engine.workers import Result, Task
from service.calculation.job import Reply
from service.calculation.threads import ThreadWorkers
from service.lanes.attempt import Attempt
from service.lanes.orders import Outgrown, Size
from service.settings import Settings


class QuickWorkers(ThreadWorkers):
    """They leave the cluster, and the waiting that comes with it, to a wider lane.

    They use one thread: on arrays this small, two spend longer waiting for each other.
    """

    def __init__(self, settings: Settings, interrupt: Callable[[], None] = lambda: None) -> None:
        super().__init__(1, interrupt)
        self._has_cluster = settings.dask_scheduler is not None

    def map(self, work: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        if self._has_cluster:
            raise Outgrown(Size.MEDIUM)
        return super().map(work, tasks)


@cache
def is_importable(request: type) -> bool:
    """Whether a calculator can find this class: not if a function or the main script made it."""
    try:
        pickle.dumps(request)
    except (pickle.PicklingError, AttributeError):
        return False
    return request.__module__ != "__main__"


def run_here(settings: Settings, attempt: Attempt) -> Reply:
    """Answer in the calling thread, which a stop reaches only at the engine's next checkpoint."""
    attempt.start_clock()
    job = attempt.order.job(b"".join(attempt.body), attempt.lane, settings)
    return job.reply(QuickWorkers(settings, attempt.check))
