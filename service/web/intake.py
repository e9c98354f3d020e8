"""Reading bodies, within the limits on one body and on all of them together."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from starlette.requests import Request

from service.calculation.job import SMALL_BYTES
from service.calculation.limits import check_body_size
from service.lanes.admission import busy
from service.refusals import past_limit, refuse
from service.settings import Settings


class Intake:
    """Holds bodies from their first byte until they are answered."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._held = 0
        self._budget = min("max_buffered_bytes", "max_memory_bytes", key=vars(settings).__getitem__)

    @asynccontextmanager
    async def body(self, request: Request) -> AsyncIterator[list[bytes]]:
        """The body in the pieces in which it came: joining a large one would stall the loop."""
        if request.headers.get("content-encoding", "identity").lower() != "identity":
            message = "Send the body uncompressed, or a .csv.gz file without this header."
            raise refuse(415, "content_encoding", message, "header", "content-encoding")
        if (promised := request.headers.get("content-length", "")).isdecimal():
            check_body_size(int(promised), self._settings)
        pieces: list[bytes] = []
        try:
            await self._read(request, pieces)
            yield pieces
        finally:
            self._held -= sum(map(len, pieces))
            pieces.clear()

    async def _read(self, request: Request, pieces: list[bytes]) -> None:
        limit, size = self._settings.time_limit_seconds, 0
        try:
            async with asyncio.timeout(limit):
                async for piece in request.stream():
                    pieces.append(piece)
                    size += len(piece)
                    self._held += len(piece)
                    check_body_size(size, self._settings)
                    shared = size > SMALL_BYTES and self._held > size
                    if shared and self._held > getattr(self._settings, self._budget):
                        raise busy(self._budget, "Too many large bodies are in hand")
        except TimeoutError:
            finding = f"The body did not all arrive within {limit:g} s"
            raise past_limit(408, "time_limit_seconds", finding, "Send it again.") from None
