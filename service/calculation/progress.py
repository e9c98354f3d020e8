"""How far along a calculation is."""

import threading
import time
from collections.abc import Callable

from engine.sobol import SCRAMBLES

_INTERVAL = 0.1
_LEFT_BY_BATCH = 0.25
_LAST_SHOWN = 0.999


class Progress:
    """Tells a listener a share that never falls and never reaches 1, a few times a second.

    Nobody knows beforehand how many batches of tasks a request will run, so a pass through all
    the scrambles covers three quarters of what is left. Between batches the share creeps up with
    time t, by t / (t + estimate) of what is left.
    """

    def __init__(self, listener: Callable[[float], None], estimate: float) -> None:
        self._listener = listener
        self._estimate = estimate
        self._lock = threading.Lock()
        self._share = self._stage_share = 0.0
        self._told = self._stage_start = time.monotonic()
        self._in_batch = False
        listener(0.0)

    def advance(self, done: int, count: int) -> None:
        """Note that this many tasks of a batch are done: none as it starts."""
        with self._lock:
            if done:
                self._reach((1 - _LEFT_BY_BATCH ** min(count / SCRAMBLES, 1)) * done / count)
            if done in (0, count):
                self._in_batch = done < count
                self._stage_share, self._stage_start = self._share, time.monotonic()
        self.tick()

    def tick(self) -> None:
        """Tell the listener, unless it has just been told."""
        with self._lock:
            now = time.monotonic()
            if now - self._told < _INTERVAL:
                return
            if not self._in_batch and (spent := now - self._stage_start):
                self._reach(spent / (spent + self._estimate))
            self._told = now
            self._listener(min(round(self._share, 3), _LAST_SHOWN))

    def _reach(self, part: float) -> None:
        """Cover this part of what was left when the stage began."""
        self._share = max(self._share, self._stage_share + part * (1 - self._stage_share))
