"""Who does the work. The caller decides: this thread, a pool or a cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

_running_for: ContextVar["Workers"] = ContextVar("running_for")


class Workers:
    """Does everything in the calling thread. Subclasses add threads, progress and stopping."""

    def map(self, work: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        """Results of independent simulation tasks, in order.

        They may run on other machines, so `work`, tasks and results must pickle, `work` must
        not hold these workers, and a result should be some megabytes at most.
        """
        self.before_simulating()
        return self.map_here(work, tasks)

    def map_here(self, work: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        """Like `map`, for tasks that share this process's memory and need not pickle."""
        for task in tasks:
            yield self.run(work, task)

    def run(self, work: Callable[[Task], Result], task: Task) -> Result:
        """Do one task in this thread, during which the function `checkpoint` asks these workers."""
        self.checkpoint()
        token = _running_for.set(self)
        try:
            return work(task)
        finally:
            _running_for.reset(token)

    def recalled(self, make: Callable[[], Result], *content: object) -> Result:
        """What `make` gives, which depends on this content alone and is never changed afterwards.

        The caller may have kept it from earlier work.
        """
        return make()

    def before_simulating(self) -> None:
        """Raise if the caller cannot afford a simulation, which it may not have foreseen."""

    def checkpoint(self) -> None:
        """Raise if the answer is no longer wanted. Long loops call this several times a second."""


def checkpoint() -> None:
    """`Workers.checkpoint` for code inside a task, which does not hold its workers."""
    if (workers := _running_for.get(None)) is not None:
        workers.checkpoint()


def recalled(make: Callable[[], Result], *content: object) -> Result:
    """`Workers.recalled` for code inside a task."""
    return (_running_for.get(None) or Workers()).recalled(make, *content)
