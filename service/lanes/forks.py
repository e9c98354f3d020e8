"""Starting calculators: on Linux by a fork, which takes milliseconds where imports take a second.

A server has threads and clients' sockets, which a fork must not copy. So its calculators are
forked by a fork server, a process that has the imports and nothing else. That of `multiprocessing`
would import everything again, and so delay the first answer; this one is itself forked from the
server before that has begun to serve. Forking is unsafe on macOS and absent on Windows, where
each calculator is a new interpreter.
"""

import atexit
import gc
import multiprocessing.util
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from select import select
from typing import NoReturn

import psutil

from schemas.routes import catalogue
from service.lanes import calculator
from service.lanes.messages import Ended, framed
from service.logs import log

CAN_FORK = sys.platform == "linux"

_SLOW_IMPORTS = ("sparse", "linalg", "spatial", "optimize", "interpolate", "integrate", "stats")
"""Parts of SciPy that the engine imports on first use, in steps between which a fork can come."""
_IMPORT_DELAY_SECONDS = 1.0
"""They wait, so as to leave the cores to the server's start and to its first request."""
_BEGIN, _REHEARSE = b"b", b"r"


class _ForkServer:
    """The server's side of it. It starts when first needed, and again if it has ended."""

    def __init__(self) -> None:
        self._control: socket.socket | None = None
        self._process: psutil.Process | None = None
        self._lock = threading.Lock()
        atexit.register(self._stop)

    def start_by_fork(self) -> None:
        catalogue()
        self._control, theirs = socket.socketpair()
        with theirs:
            if not (process_id := os.fork()):
                _run_in_child(_serve_forks, theirs)
        self._process = psutil.Process(process_id)

    def fork(self, channel: socket.socket, word: bytes) -> None:
        with self._lock:
            if self._control:
                with suppress(ConnectionError):
                    _hand_over(channel, word, self._control)
                    return
            self._stop()
            self._control, theirs = socket.socketpair()
            environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
            with theirs:
                command = [sys.executable, "-P", "-m", __name__]
                self._process = psutil.Popen(command, stdin=theirs, env=environment)
            _hand_over(channel, word, self._control)

    def _stop(self) -> None:
        if self._control and self._process:
            self._control.close()
            with suppress(psutil.NoSuchProcess):
                self._process.kill()
                self._process.wait()
        self._control = self._process = None


_fork_server = _ForkServer()
_started_early: list[socket.socket] = []


def start_fork_server() -> None:
    """Fork it from this process, in which no other thread may yet be at work.

    The first calculator gets ready meanwhile, as the server finishes its own start.
    """
    if CAN_FORK:
        _fork_server.start_by_fork()
    _started_early.append(_start_calculator(_REHEARSE))


def start_calculator() -> socket.socket:
    """The socket to a new calculator, without waiting for it to be ready."""
    return _started_early.pop() if _started_early else _start_calculator(_BEGIN)


def _start_calculator(word: bytes) -> socket.socket:
    ours, theirs = socket.socketpair()
    with theirs:
        if CAN_FORK:
            _fork_server.fork(theirs, word)
        else:
            spawning = multiprocessing.get_context("spawn")
            spawning.Process(target=calculator.main, args=(theirs,), name=__name__).start()
    return ours


@atexit.register
def _kill_spawned() -> None:
    """Runs before the hook of `multiprocessing.util`, which would wait for them for ever."""
    for child in multiprocessing.active_children():
        if child.name == __name__:
            child.kill()


def _hand_over(channel: socket.socket, word: bytes, control: socket.socket) -> None:
    control.setblocking(False)
    socket.send_fds(control, [word], [channel.fileno()])


def _serve_forks(control: socket.socket) -> None:
    """Fork a calculator for each socket that comes, until the server ends."""
    channels: dict[int, socket.socket] = {}

    def report_ends(*_: object) -> None:
        for process_id in list(channels):
            with suppress(OSError):
                ended, status = os.waitpid(process_id, os.WNOHANG)
                if ended:
                    with channels.pop(process_id) as channel:
                        last = framed(Ended(os.waitstatus_to_exitcode(status)))
                        channel.send(last, socket.MSG_DONTWAIT)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    calculator.prepare()
    signal.signal(signal.SIGCHLD, report_ends)
    to_import, imports_due = list(_SLOW_IMPORTS), time.monotonic() + _IMPORT_DELAY_SECONDS
    while True:
        while (
            to_import and not select([control], [], [], max(imports_due - time.monotonic(), 0))[0]
        ):
            import_module(f"scipy.{to_import.pop(0)}")
        word, descriptors, *_ = socket.recv_fds(control, 1, 1)
        if not descriptors:
            return
        channel = socket.socket(fileno=descriptors[0])
        try:
            process_id = os.fork()
        except OSError:  # no memory or process to spare: one request fails, and the rest go on
            log.exception("no calculator")
            channel.close()
            continue
        if not process_id:
            _run_in_child(partial(calculator.answer_orders, rehearses=word == _REHEARSE), channel)
        channels[process_id] = channel
        report_ends()


def _run_in_child(work: Callable[[socket.socket], None], kept: socket.socket) -> NoReturn:
    """Let go of the parent's files and signals, do the work, and never return to its stack.

    The files' numbers stay taken, since their owners may yet close them: libuv does at each fork.
    """
    try:
        gc.freeze()  # a collection would write to every page that the two share
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        nothing = os.open(os.devnull, os.O_RDWR)
        for number in {int(path.name) for path in Path("/proc/self/fd").iterdir()}:
            if number > 2 and number not in (nothing, kept.fileno()):
                os.dup2(nothing, number, inheritable=False)
        work(kept)
        os._exit(0)
    except BaseException:
        log.exception("process failed")
    finally:
        os._exit(1)


if __name__ == "__main__":
    _serve_forks(socket.socket(fileno=os.dup(0)))
