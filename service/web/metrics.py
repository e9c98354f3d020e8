"""Figures for Prometheus, added up over all the server's processes."""

import os
from pathlib import Path

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector, mark_process_dead

SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 100, 300)


class Metrics:
    """Counts by route. Paths that are no route share one label, so clients cannot add series."""

    def __init__(self) -> None:
        own = self._registry = CollectorRegistry()
        self._requests = Counter(
            "ballast_requests", "Requests answered.", ["route", "status"], registry=own
        )
        self._seconds = Histogram(
            "ballast_request_seconds", "Time to answer.", ["route"], registry=own, buckets=_BUCKETS
        )
        self.in_flight = Gauge(
            "ballast_requests_in_flight",
            "Requests being read, queued, computed or sent, this one among them.",
            registry=own,
            multiprocess_mode="livesum",
        )

    def record(self, route: str, status: int, seconds: float) -> None:
        """Count a finished request."""
        self._requests.labels(route, status).inc()
        self._seconds.labels(route).observe(seconds)

    def render(self) -> bytes:
        """The figures in Prometheus' text format."""
        if (folder := os.environ.get(SHARED_FOLDER)) is None:
            return generate_latest(self._registry)
        _forget_dead_processes(Path(folder))
        shared = CollectorRegistry()
        MultiProcessCollector(shared)
        return generate_latest(shared)


def _forget_dead_processes(folder: Path) -> None:
    """A worker that was killed has no requests in flight, whatever it last wrote."""
    if os.name != "posix":  # elsewhere, signal 0 is no harmless probe
        return
    for file in folder.glob("gauge_livesum_*.db"):
        process = int(file.stem.rpartition("_")[2])
        try:
            os.kill(process, 0)
        except OSError:
            mark_process_dead(process)
