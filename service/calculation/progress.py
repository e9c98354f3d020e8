"""How far along a calculation is."""

import threading
import time
from collections.abc import Callable

_INTERVAL = 0.1
_LAST_SHOWN = 0.99


class Progress:
    """Tells a listener the share of the expected time that has passed, a few times a second.

    The expected time starts as the request's own estimate. Once tasks finish, their pace gives a
    better one. A request may run several batches of tasks, so a batch that ends well short of the
    estimate is taken for one of several. The share never falls, and never reaches 1.
    """

    def __init__(self, listener: Callable[[float], None], seconds: float) -> None:
        self._listener = listener
        self._estimate = seconds
        self._start = self._told = time.monotonic()
        self._batch_end: float | None = None
        self._share = 0.0
        self._lock = threading.Lock()
        listener(0.0)

    def advance(self, batch_start: float, done: int, count: int) -> None:
        """Note that this many tasks of a batch are done."""
        self._batch_end = batch_start + (time.monotonic() - batch_start) * count / done
        self.tick()

    def tick(self) -> None:
        """Tell the listener, unless it has just been told."""
        with self._lock:
            now = time.monotonic()
            if now - self._told < _INTERVAL:
                return
            elapsed = now - self._start
            if self._batch_end is None:
                expected = elapsed + self._estimate
            else:
                expected = max(1.05 * (max(self._batch_end, now) - self._start), self._estimate / 3)
            self._told = now
            self._share = max(self._share, min(round(elapsed / expected, 3), _LAST_SHOWN))
            self._listener(self._share)
