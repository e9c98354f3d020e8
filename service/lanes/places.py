"""A lane's places, and its queue."""

import asyncio

from service.lanes.attempt import Attempt


class Places:
    """Who runs and who waits, first come first served. Only the event loop uses it."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._holding: set[Attempt] = set()
        self._aside: set[Attempt] = set()
        self._waiting: dict[Attempt, asyncio.Future[None]] = {}

    @property
    def admitted(self) -> int:
        """How many hold a place or wait for one."""
        return len(self._holding) + len(self._waiting)

    @property
    def first_waiting(self) -> Attempt | None:
        return next(iter(self._waiting), None)

    def join(self, attempt: Attempt) -> asyncio.Future[None]:
        """Join the queue. The future is done when the attempt has a place."""
        turn = self._waiting[attempt] = attempt.loop.create_future()
        self._fill()
        return turn

    def step_aside(self, attempt: Attempt) -> None:
        """Give up a place and run on without one, unless as many do so as there are places."""
        if attempt in self._holding and len(self._aside) < self.count:
            self.leave(attempt)
            self._aside.add(attempt)

    def leave(self, attempt: Attempt) -> None:
        """Give up the place, or the wait for one."""
        self._waiting.pop(attempt, None)
        self._holding.discard(attempt)
        self._aside.discard(attempt)
        self._fill()

    def _fill(self) -> None:
        while len(self._holding) < self.count and (attempt := self.first_waiting):
            self._holding.add(attempt)
            self._waiting.pop(attempt).set_result(None)
