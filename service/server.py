"""Running the application under uvicorn."""

import gc
import os
import signal
import socket
import sys
from contextlib import ExitStack
from ipaddress import ip_address
from tempfile import TemporaryDirectory

import uvicorn
from starlette.types import ASGIApp

from service.logs import log, log_as_json
from service.settings import Settings, variable


def serve(host: str, port: int, workers: int | None) -> None:
    """Serve until SIGTERM or Ctrl-C, then finish the requests in hand."""
    if workers is not None:
        os.environ[variable("workers")] = str(workers)  # each worker reads its own settings
    settings = Settings()
    log_as_json(settings.log_level)
    warn_if_open(host, settings)
    # uvicorn raises SIGTERM again once it has finished; that is an orderly end.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with ExitStack() as stack:
        if settings.workers > 1:
            folder = stack.enter_context(TemporaryDirectory(prefix="ballast-metrics-"))
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        address = f"[{host}]" if ":" in host else host
        log.info(f"Starting on http://{address}:{port}")
        uvicorn.run(
            f"{__name__}:start_worker",
            factory=True,
            host=host,
            port=port,
            workers=settings.workers,
            ws="none",
            log_config=None,
            access_log=False,
            server_header=False,
            timeout_keep_alive=75,  # beyond the 60 s for which load balancers keep a connection
        )


def start_worker() -> ASGIApp:
    """Set up one server process, and return its application."""
    from service.lanes.forks import start_fork_server  # the supervisor of workers needs neither

    settings = Settings()
    log_as_json(settings.log_level)
    start_fork_server()
    from service.app import create_app

    app = create_app(settings=settings)
    gc.freeze()
    return app


def warn_if_open(host: str, settings: Settings) -> None:
    """Warn where other machines could use the service without a key."""
    if not settings.api_keys and not _is_loopback(host):
        log.warning(
            "Bound beyond loopback without keys: anyone who can connect can use the service. "
            f"Set {variable('api_keys')}."
        )


def _is_loopback(host: str) -> bool:
    try:
        return all(ip_address(found[4][0]).is_loopback for found in socket.getaddrinfo(host, None))
    except (OSError, ValueError):
        return False
