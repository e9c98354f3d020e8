"""Reading a quote whose book may have been kept from an earlier one."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from hashlib import sha256
from typing import Any, NamedTuple

from pydantic import ValidationError

from schemas.routes.quote import QuoteRequest
from schemas.written import WrittenBook
from service.calculation.json_body import object_under, read_json
from service.kept import Shelf
from service.refusals import Refused
from service.settings import Settings

_OF_CANDIDATES = ("portfolio", "candidates", "pricing", "capital", "return_periods")
"""No figure that is kept depends on these fields, but for the first, which is digested apart."""
_OPENINGS = re.compile(rb'name="file"'), re.compile(rb'"portfolio"')
_SEARCHED_BYTES, _HINT_BYTES = 2**17, 2**11


class Sighting(NamedTuple):
    """The key of a request's book, and the request itself if the book was found under it."""

    shelf: Shelf
    key: bytes
    request: QuoteRequest | None = None

    def book_of(self, request: QuoteRequest) -> WrittenBook:
        """The book that was kept, or else this request's, which is kept from now on."""
        return self.shelf.recalled(self.key, partial(WrittenBook, request.portfolio))


def in_json(body: bytes, shelf: Shelf, settings: Settings) -> Sighting | None:
    """The portfolio is known by its bytes, and only the rest is parsed. None if that is faulty."""
    if (span := object_under("portfolio", body)) is None:
        return None
    with suppress(Refused):
        rest = read_json(body[: span.start] + b"{}" + body[span.stop :], settings)
        return _sighted(sha256(memoryview(body)[span]).digest(), rest, shelf)
    return None


def in_fields(sent: dict[str, Any], shelf: Shelf) -> Sighting:
    """The portfolio is known by its values, wherever they were read from."""
    return _sighted(sent.get("portfolio"), sent, shelf)


def _sighted(portfolio: object, sent: dict[str, Any], shelf: Shelf) -> Sighting:
    """A faulty request is left to be read in full, so that it is refused in the usual words."""
    others = {field: sent[field] for field in sorted(sent) if field not in _OF_CANDIDATES}
    book: WrittenBook | None = shelf.find(key := shelf.key("book", portfolio, others))
    if book is not None:
        with suppress(ValidationError):
            request = QuoteRequest.model_validate({**sent, "portfolio": book.portfolio})
            return Sighting(shelf, key, request)
    return Sighting(shelf, key)


def affinity(owner: bytes, pieces: Sequence[bytes]) -> bytes:
    """Much the same for quotes against one book, and cheap enough for the server to work out."""
    head = bytearray()
    for piece in pieces:
        if len(head) >= _SEARCHED_BYTES:
            break
        head += piece[:_SEARCHED_BYTES]
    start = next((found.end() for each in _OPENINGS if (found := each.search(head))), len(head))
    return sha256(owner + head[start : start + _HINT_BYTES]).digest()
