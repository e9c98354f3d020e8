"""Workers that share a request's tasks among threads, and that can be stopped."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice

from engine.workers import Result, Task, Workers
from service.calculation.guards import ArithmeticWatch
from service.calculation.progress import Progress
from service.kept import MOST_A_REQUEST, Shelf


class Stopped(BaseException):
    """The answer is no longer wanted. Like an interrupt, it passes through `except Exception`."""


class ThreadWorkers(Workers):
    """The workers of one request. `interrupt` runs at each checkpoint, and raises to stop them."""

    def __init__(self, threads: int, interrupt: Callable[[], None] = lambda: None) -> None:
        self.threads = threads
        self.watch = ArithmeticWatch()
        self.progress: Progress | None = None
        self.check_simulation: Callable[[], object] | None = None
        """Runs before the first simulation, and raises to prevent it."""
        self.shelf: Shelf | None = None
        self._interrupt = interrupt

    def recalled(self, make: Callable[[], Result], *content: object) -> Result:
        """Only the first few are kept: they are of the book, and later ones of its variants."""
        if self.shelf is None or len(self.shelf.used) >= MOST_A_REQUEST:
            return make()
        return self.shelf.recalled(self.shelf.key("worked out", content), make)

    def before_simulating(self) -> None:
        if self.check_simulation:
            self.check_simulation()
            self.check_simulation = None

    def checkpoint(self) -> None:
        self._interrupt()
        if self.progress:
            self.progress.tick()

    def map_here(self, work: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        alone = self.threads == 1 or len(tasks) == 1
        results = super().map_here(work, tasks) if alone else self._in_threads(work, tasks)
        return self._counted(results, len(tasks))

    def _counted(self, results: Iterator[Result], count: int) -> Iterator[Result]:
        advance = self.progress.advance if self.progress else lambda done, count: None
        advance(0, count)
        for done, result in enumerate(results, 1):
            advance(done, count)
            yield result

    def _in_threads(
        self, work: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[Result]:
        """Results in order, with at most two tasks a thread under way or waiting to be read."""
        abandoned = threading.Event()

        def interrupt() -> None:
            if abandoned.is_set():
                raise Stopped
            self.checkpoint()

        def run(task: Task) -> Result:
            with self.watch.watching():
                return ThreadWorkers(1, interrupt).run(work, task)

        with ThreadPoolExecutor(self.threads, "task") as pool:
            submitted: Iterator[Future[Result]] = (pool.submit(run, task) for task in tasks)
            try:
                under_way = deque(islice(submitted, 2 * self.threads))
                while under_way:
                    yield under_way.popleft().result()
                    under_way.extend(islice(submitted, 1))
            finally:
                abandoned.set()
