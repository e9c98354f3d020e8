"""What a service's processes take of the machine, watched from outside."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event, Thread

import psutil

_SAMPLE_SECONDS = 0.1


class Footprint:
    """Of a server and all that descend from it."""

    def __init__(self, process_id: int) -> None:
        self._server = psutil.Process(process_id)
        self.largest = 0.0
        """The most resident bytes that one process has had."""

    def total(self) -> float:
        """Bytes in use. On Linux, a page that forks share is counted once."""
        return sum(self._each(_proportional).values())

    def processor_seconds(self) -> dict[int, float]:
        """So far, for each process that the server has started."""
        seconds = self._each(lambda process: sum(process.cpu_times()[:2]))
        return {pid: spent for pid, spent in seconds.items() if pid != self._server.pid}

    @contextmanager
    def capped(self, cap: float) -> Iterator[None]:
        """Follow `largest` during the block, and kill the service if it passes the cap in all."""
        stop = Event()

        def watch() -> None:
            while not stop.wait(_SAMPLE_SECONDS):
                self.largest = max([self.largest, *self._each(_peak).values()])
                if sum(self._each(_resident).values()) > cap and self.total() > cap:
                    print(f"The service passed the cap of {cap / 2**20:,.0f} MiB, and is killed")
                    self._each(lambda process: process.kill() or 0)

        (watcher := Thread(target=watch)).start()
        try:
            yield
        finally:
            stop.set()
            watcher.join()

    def _each(self, measure: Callable[[psutil.Process], float]) -> dict[int, float]:
        found = {}
        with suppress(psutil.NoSuchProcess):
            for process in (self._server, *self._server.children(recursive=True)):
                with suppress(psutil.NoSuchProcess):
                    found[process.pid] = measure(process)
        return found


def _resident(process: psutil.Process) -> float:
    return process.memory_info().rss


def _proportional(process: psutil.Process) -> float:
    return process.memory_full_info().pss if psutil.LINUX else _resident(process)


def _peak(process: psutil.Process) -> float:
    """Linux keeps a high-water mark, which shows what came and went between two samples."""
    with suppress(OSError, IndexError):
        status = Path(f"/proc/{process.pid}/status").read_text()
        return 1024 * int(status.split("VmHWM:")[1].split()[0])
    return _resident(process)
