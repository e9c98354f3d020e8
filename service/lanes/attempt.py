"""One try at a request in one lane."""

import asyncio
import threading
import time
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import wait
from contextlib import contextmanager
from dataclasses import dataclass, field

from service.calculation.threads import Stopped
from service.lanes.orders import Event, Order, Size

Deliver = Callable[[Event], Coroutine[None, None, None]]
Clock = Callable[[], float]
"""Seconds from any origin, at the pace of the event loop's timers. Any thread may read it."""


@dataclass(eq=False)
class Attempt:
    """The event loop makes it and may stop it. Any thread may mark its start and heed the stop."""

    order: Order
    body: list[bytes]
    lane: Size
    deliver: Deliver
    loop: asyncio.AbstractEventLoop
    threads: int = 1
    _started: float | None = None
    _stopped: bool = False
    _on_stop: Callable[[], object] | None = None
    _lock: threading.Lock = field(default_factory=threading.Lock)
    clock: Clock = time.monotonic
    can_restart: bool = True
    """False once part of the answer has been sent."""
    had_leftovers: bool = False
    """Whether its calculator had served before, and so may have held memory for other requests."""
    wants_unused: bool = False
    """Whether it must have a calculator that has not."""

    def __post_init__(self) -> None:
        self._made = self.clock()

    def again(self, lane: Size, keeps_clock: bool) -> "Attempt":
        """The next try. If it keeps the clock, its wait and its work share the time left."""
        started = self._started if keeps_clock else None
        return Attempt(
            self.order, self.body, lane, self.deliver, self.loop, _started=started, clock=self.clock
        )

    @property
    def has_started(self) -> bool:
        return self._started is not None

    def seconds_waited(self) -> float:
        return self.clock() - self._made

    def start_clock(self) -> None:
        """Mark the start of the work. Waiting for a place or a process does not count."""
        if not self.has_started:
            self._started = self.clock()

    def seconds_worked(self) -> float:
        return 0.0 if self._started is None else self.clock() - self._started

    def stop(self) -> None:
        """Say that the answer is no longer wanted."""
        with self._lock:
            self._stopped = True
            if self._on_stop:
                self._on_stop()

    def check(self) -> None:
        """Raise if the attempt was stopped."""
        if self._stopped:
            raise Stopped

    def pass_on(self, event: Event) -> None:
        """Deliver an event, and wait until it is taken: a slow client slows the work."""
        self.check()
        delivery = asyncio.run_coroutine_threadsafe(self.deliver(event), self.loop)
        try:
            while wait([delivery], timeout=0.1).not_done:
                self.check()
        finally:
            delivery.cancel()

    @contextmanager
    def stoppable_by(self, action: Callable[[], object]) -> Iterator[None]:
        """Run the action on a stop that comes during the block, and never after it."""
        with self._lock:
            self.check()
            self._on_stop = action
        try:
            yield
        finally:
            with self._lock:
                self._on_stop = None
