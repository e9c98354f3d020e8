"""The server's side of its calculator processes."""

import os
import pickle
import subprocess
import sys
from collections import deque
from contextlib import suppress

from service.calculation.job import Reply
from service.lanes.attempt import Attempt
from service.logs import log
from service.refusals import refuse
from service.settings import Settings

_COMMAND = [sys.executable, "-P", "-m", "service.lanes.calculator"]


class _Calculator:
    """One child process, and the pipes to and from it."""

    def __init__(self, settings: Settings) -> None:
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
        self.process = subprocess.Popen(
            _COMMAND, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment
        )
        assert self.process.stdin and self.process.stdout
        self._orders, self._replies = self.process.stdin, self.process.stdout
        self._is_ready = False
        pickle.dump(settings, self._orders)
        self._orders.flush()

    def answer(self, attempt: Attempt) -> Reply | BaseException:
        """Send the order, pass on what comes ahead of the outcome, and return the outcome."""
        self._is_ready = self._is_ready or pickle.load(self._replies) == b"ready"
        attempt.start_clock()
        size = sum(map(len, attempt.body))
        pickle.dump((attempt.order, attempt.lane, attempt.threads, size), self._orders)
        self._orders.writelines(attempt.body)
        self._orders.flush()
        while not isinstance(message := pickle.load(self._replies), Reply | BaseException):
            attempt.pass_on(message)
        return message

    def close(self) -> None:
        self.process.kill()
        with suppress(OSError):
            self._orders.close()
        self._replies.close()
        self.process.wait()


class Calculators:
    """Processes started as they are needed, and kept for the next request."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._idle: deque[_Calculator] = deque()
        self._is_closed = False

    def warm(self) -> None:
        """Have one ready, so that the next large request does not wait for imports."""
        if not self._idle and not self._is_closed:
            self._idle.append(_Calculator(self._settings))

    def run(self, attempt: Attempt) -> Reply:
        """Answer in a calculator, which a stop kills. Blocks the calling thread meanwhile."""
        calculator = self._take()
        try:
            with attempt.stoppable_by(calculator.process.kill):
                outcome = calculator.answer(attempt)
            attempt.check()
        except (EOFError, OSError, pickle.UnpicklingError):
            self._replace(calculator)
            attempt.check()
            fields = {"request_id": attempt.order.request_id, "exit": calculator.process.returncode}
            log.error("calculator ended", extra={"fields": fields})
            message = "The process doing the work ended, perhaps for lack of memory. Try again."
            raise refuse(503, "calculator_ended", message) from None
        except BaseException:
            self._replace(calculator)
            raise
        self._idle.append(calculator)
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome

    def close(self) -> None:
        """End the idle processes."""
        self._is_closed = True
        while self._idle:
            self._idle.pop().close()

    def _replace(self, calculator: _Calculator) -> None:
        calculator.close()
        self.warm()

    def _take(self) -> _Calculator:
        with suppress(IndexError):
            while (calculator := self._idle.pop()).process.poll() is not None:
                calculator.close()
            return calculator
        return _Calculator(self._settings)
