"""Bounded concurrency, a bounded queue, and the limits on time and memory, for each lane."""

import asyncio
import time

from service.calculation.job import SMALL_BYTES, Reply
from service.calculation.memory import (
    enforced_limit,
    is_out_of_memory,
    most_threads,
    out_of_memory,
)
from service.lanes.attempt import Attempt, Clock, Deliver
from service.lanes.calculators import Calculators
from service.lanes.orders import QUICK_SECONDS, Event, Order, Outgrown, Overran, Size
from service.lanes.places import Places
from service.lanes.quick import is_importable, run_here
from service.logs import log
from service.refusals import Refused, past_limit
from service.settings import Settings

_LOOK_SECONDS = 0.02
"""How often running work is held against the limits. Memory fills at a few GiB a second."""
_PATIENCE_SECONDS = 2.0
"""How long a request may stay in the quick lane, if its estimate proves wrong."""
_PROOF_SECONDS, _LONGEST_STAY_SECONDS = 1.0, 10.0
"""The processor time that proves it wrong, and the stay that needs no proof.

On a crowded machine sound work is slow too, and starting it again would add to the crowd.
"""
_MOST_RESIDENT = {Size.QUICK: 2**30, Size.MEDIUM: 2**32}
"""Past this a request moves on, so that only long places can take the whole limit on memory."""
_LONG_BYTES = 2**24
"""A larger body takes seconds to read, so it takes any free long place lest it be read twice."""
_STUCK_SECONDS = 5.0
"""A wait for a quick place that shows the lane to be of no use for pricing."""


class _Lane:
    """Runs attempts in their turn, and takes back the place of any that passes a limit."""

    def __init__(self, places: int, calculators: Calculators, settings: Settings) -> None:
        self.places = Places(places)
        self._calculators = calculators
        self._settings = settings
        self._cores = min(settings.threads_per_worker, most_threads(settings))

    async def run(self, attempt: Attempt) -> Reply:
        places = self.places
        if places.admitted >= places.count + self._settings.max_queue:
            raise busy("max_queue", "The queue for requests of this size is full")
        try:
            turn = places.join(attempt)
            while not turn.done():
                await asyncio.wait([turn], timeout=self._check_time(attempt))
            self._check_time(attempt)
            attempt.threads = max(1, self._cores // min(places.count, places.admitted))
            return await self._watched(attempt)
        finally:
            places.leave(attempt)

    async def _watched(self, attempt: Attempt) -> Reply:
        """Done in this task and looked at from a timer, so brief work costs no turn of the loop."""
        reason: BaseException | None = None
        next_look: asyncio.TimerHandle

        def look() -> None:
            nonlocal reason, next_look
            try:
                self._check_time(attempt)
                self._check_memory(attempt)
                if attempt.lane is Size.QUICK:
                    self._check_stay(attempt)
                next_look = attempt.loop.call_later(_LOOK_SECONDS, look)
            except (Exception, Overran) as found:
                reason = found
                deadline.reschedule(0)

        next_look = attempt.loop.call_later(_LOOK_SECONDS, look)
        try:
            async with asyncio.timeout(None) as deadline:
                return await self._work(attempt)
        except TimeoutError as error:
            raise reason or error from None
        finally:
            next_look.cancel()
            attempt.stop()

    async def _work(self, attempt: Attempt) -> Reply:
        if is_importable(attempt.order.route.request):
            return await self._calculators.answer(attempt)
        return await asyncio.to_thread(run_here, self._settings, attempt)

    def _check_time(self, attempt: Attempt) -> float:
        """The seconds left for the wait, or once it has begun for the work. Refuses at none."""
        limit = self._settings.time_limit_seconds
        if attempt.has_started:
            if (left := limit - attempt.seconds_worked()) <= 0:
                finding = f"The work was stopped at the limit of {limit:g} s"
                raise past_limit(504, "time_limit_seconds", finding, "Ask for less at a time.")
        elif (left := limit - attempt.seconds_waited()) <= 0:
            raise busy("time_limit_seconds", f"The request waited {limit:g} s for its turn")
        return left

    def _check_memory(self, attempt: Attempt) -> None:
        resident = self._calculators.resident_bytes(attempt)
        if resident > enforced_limit(self._settings):
            raise out_of_memory()
        if attempt.can_restart and resident > _MOST_RESIDENT.get(attempt.lane, resident):
            raise Overran(Size(attempt.lane + 1))

    def _check_stay(self, attempt: Attempt) -> None:
        """Slow work first frees its place and runs on: it may only be paying for an import."""
        stay = attempt.seconds_worked()
        is_proved = self._calculators.processor_seconds(attempt) > _PROOF_SECONDS
        if stay > (_PATIENCE_SECONDS if is_proved else _LONGEST_STAY_SECONDS):
            raise Overran(Size.MEDIUM)
        if stay > QUICK_SECONDS:
            self.places.step_aside(attempt)


class Lanes:
    """Runs each request in the narrowest lane that it fits."""

    def __init__(self, settings: Settings, clock: Clock = time.monotonic) -> None:
        self.calculators = Calculators(settings, clock)
        self._clock = clock
        places = settings.quick_requests, settings.medium_requests, settings.long_requests
        self._lanes = [_Lane(count, self.calculators, settings) for count in places]

    async def run(self, order: Order, body: list[bytes], deliver: Deliver) -> Reply:
        """The reply to an order. Cancelling this stops the work."""
        size, shown = self._first_lane(sum(map(len, body))), -1.0

        async def pass_on(event: Event) -> None:
            """Progress must not fall when the work starts again, and a stream cannot do so."""
            nonlocal shown
            if isinstance(event, float):
                event = shown = max(event, shown)
            else:
                attempt.can_restart = False
            await deliver(event)

        attempt = Attempt(order, body, size, pass_on, asyncio.get_running_loop(), clock=self._clock)
        while True:
            try:
                return await self._lanes[attempt.lane].run(attempt)
            except Overran as overran:
                fields = {"request_id": order.request_id, "lane": overran.size.name.lower()}
                log.info("started again in a wider lane", extra={"fields": fields})
                attempt = attempt.again(overran.size, keeps_clock=True)
            except Outgrown as outgrown:
                attempt = attempt.again(outgrown.size, keeps_clock=False)
            except Refused as refused:
                if not (
                    is_out_of_memory(refused) and attempt.can_restart and attempt.had_leftovers
                ):
                    raise
                attempt = attempt.again(attempt.lane, keeps_clock=True)
                attempt.wants_unused = True

    def _first_lane(self, body_bytes: int) -> Size:
        places = self._lanes[Size.LONG].places
        if body_bytes > _LONG_BYTES and places.admitted < places.count:
            return Size.LONG
        return Size.QUICK if body_bytes <= SMALL_BYTES else Size.MEDIUM

    def faults(self) -> list[str]:
        """Why a request sent now might not be served. None, unless a lane is stuck."""
        first = self._lanes[Size.QUICK].places.first_waiting
        is_stuck = first is not None and first.seconds_waited() > _STUCK_SECONDS
        return ["The quick lane is not keeping up."] * is_stuck + self.calculators.faults()


def busy(setting: str, finding: str) -> Refused:
    """The refusal of a sound request for which there is no room just now."""
    return past_limit(503, setting, finding, "Try again after the time in Retry-After.")
