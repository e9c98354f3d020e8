"""A calculator process: it takes orders on standard input and answers on standard output.

Both pipes carry pickles between the server and its own child. A body follows its order raw.
"""

import gc
import os
import pickle
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO

from schemas.routes import catalogue
from service.calculation.job import Reply, workers_for
from service.lanes.orders import Event, Listener, Order, Outgrown, Size
from service.logs import log, log_as_json
from service.process import single_threaded_blas
from service.refusals import Refused, internal_error
from service.settings import Settings

_NICENESS = 5


def main() -> None:
    """Answer orders until the server closes the pipe."""
    orders, replies = os.fdopen(0, "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray print must not corrupt the replies
    _follow_server()
    single_threaded_blas()
    catalogue()
    gc.freeze()
    gc.set_threshold(100_000)  # it collects after each order, and seldom needs to during one
    settings: Settings = pickle.load(orders)
    log_as_json(settings.log_level)

    def send(message: Event | Reply | BaseException) -> None:
        pickle.dump(message, replies, pickle.HIGHEST_PROTOCOL)
        replies.flush()

    send(b"ready")
    while orders.peek(1):
        send(_take_order(orders, settings, send))
        gc.collect()


def _take_order(orders: IO[bytes], settings: Settings, send: Listener) -> Reply | BaseException:
    order: Order
    lane: Size
    order, lane, threads, body_size = pickle.load(orders)
    try:
        with _no_collections():
            job = order.job(orders.read(body_size), lane, settings)
        workers = workers_for(threads, settings)
        if order.wants_progress:
            job.follow(workers, send)
        reply = job.reply(workers)
        if reply.stream is not None:
            send(reply.audit)
            for piece in reply.stream:
                send(piece)
        return replace(reply, stream=None)
    except (Refused, Outgrown) as error:
        return error.with_traceback(None)
    except Exception:
        log.exception("calculation failed", extra={"fields": {"request_id": order.request_id}})
        return internal_error()


@contextmanager
def _no_collections() -> Iterator[None]:
    """Reading makes no cycles, and searching a million new objects for them is slow."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def _follow_server() -> None:
    """Give way to the server, outlast a signal to its group, and end when it ends."""
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    server = os.getppid()

    def end_with_server() -> None:
        while os.getppid() == server:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=end_with_server, daemon=True).start()


if __name__ == "__main__":
    main()
