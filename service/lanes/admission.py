"""Bounded concurrency, a bounded queue and a time limit for each lane."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

from service.calculation.job import SMALL_BYTES, Reply
from service.lanes.attempt import Attempt, Clock, Deliver
from service.lanes.calculators import Calculators
from service.lanes.orders import Order, Outgrown, Size
from service.lanes.quick import run_here
from service.refusals import Refused, past_limit
from service.settings import Settings


class _Lane:
    """As many threads as requests may run at once. The pool's own queue is the lane's."""

    def __init__(self, places: int, work: Callable[[Attempt], Reply], settings: Settings) -> None:
        self._places = places
        self._work = work
        self._settings = settings
        self._cores = settings.threads_per_worker
        self._pool = ThreadPoolExecutor(places, "lane")
        self._admitted: set[Future[Reply]] = set()

    async def run(self, attempt: Attempt) -> Reply:
        if len(self._admitted) >= self._places + self._settings.max_queue:
            raise busy("max_queue", "The queue for requests of this size is full")
        future = self._pool.submit(self._start, attempt)
        self._admitted.add(future)
        future.add_done_callback(self._admitted.discard)
        outcome = asyncio.wrap_future(future)
        limit = self._settings.time_limit_seconds
        try:
            await asyncio.wait([outcome], timeout=limit)
            if future.cancel():
                raise busy("time_limit_seconds", f"The request waited {limit:g} s for its turn")
            while not outcome.done():
                if (left := limit - attempt.seconds_worked()) <= 0:
                    finding = f"The work was stopped at the limit of {limit:g} s"
                    raise past_limit(504, "time_limit_seconds", finding, "Ask for less at a time.")
                await asyncio.wait([outcome], timeout=left)
            return outcome.result()
        finally:
            if outcome.cancel():
                attempt.stop()

    def _start(self, attempt: Attempt) -> Reply:
        attempt.threads = max(1, self._cores // max(1, min(self._places, len(self._admitted))))
        return self._work(attempt)


class Lanes:
    """Runs each request in the narrowest lane that it fits."""

    def __init__(self, settings: Settings, clock: Clock = time.monotonic) -> None:
        self.calculators = Calculators(settings)
        self._clock = clock
        self._lanes = {
            Size.QUICK: _Lane(settings.quick_requests, partial(run_here, settings), settings),
            Size.MEDIUM: _Lane(settings.medium_requests, self.calculators.run, settings),
            Size.LONG: _Lane(settings.long_requests, self.calculators.run, settings),
        }

    async def run(self, order: Order, body: list[bytes], deliver: Deliver) -> Reply:
        """The reply to an order. Cancelling this stops the work."""
        size = Size.QUICK if sum(map(len, body)) <= SMALL_BYTES else Size.MEDIUM
        loop = asyncio.get_running_loop()
        while True:
            attempt = Attempt(order, body, size, deliver, loop, clock=self._clock)
            try:
                return await self._lanes[size].run(attempt)
            except Outgrown as outgrown:
                size = outgrown.size


def busy(setting: str, finding: str) -> Refused:
    """The refusal of a sound request for which there is no room just now."""
    return past_limit(503, setting, finding, "Try again after the time in Retry-After.")
