"""Connections that do not wait for ever on a client that has stopped reading."""

import asyncio
from functools import partial
from typing import Any, cast

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from service.settings import Settings

_LOOK_SECONDS = 1.0
_SHUTDOWN_PATIENCE_SECONDS = 5.0


class _Connection(HttpToolsProtocol):
    """Closing a transport waits until its buffer has been sent, so a stalled one is aborted."""

    def __init__(self, patience: float, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._patience = patience

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._look(0, self.loop.time())

    def connection_lost(self, exc: Exception | None) -> None:
        self._next_look.cancel()
        super().connection_lost(exc)

    def shutdown(self) -> None:
        self._patience = min(self._patience, _SHUTDOWN_PATIENCE_SECONDS)
        super().shutdown()

    def _look(self, unsent_before: int, moved_at: float) -> None:
        unsent, now = self.transport.get_write_buffer_size(), self.loop.time()
        if not unsent or unsent != unsent_before:
            moved_at = now
        self._next_look = self.loop.call_later(_LOOK_SECONDS, self._look, unsent, moved_at)
        if now - moved_at >= self._patience:
            self.transport.abort()


def connections_for(settings: Settings) -> type[asyncio.Protocol]:
    """Uvicorn's setting `http`."""
    return cast(type[asyncio.Protocol], partial(_Connection, settings.time_limit_seconds))
