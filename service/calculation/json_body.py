"""JSON as people and their tools write it.

jiter does the parsing. It is as fast as orjson, refuses a key given twice, and lets NaN and
1e999 through, so that the schema can name the field which holds them.
"""

import json
import re
from contextlib import suppress
from typing import Any

import jiter
import numpy as np

from service.calculation.limits import check_opening, check_shape, too_deep
from service.refusals import Refused, refuse
from service.settings import Settings

_OPENING = re.compile(r"(?:[\s\ufeff'[]|(?://|/\*|```).*\n)*+\{")
_GLANCE = 128
"""One part in so many is parsed first. It costs 1%, and shows 8,000 options of a million."""
_SHORT_BYTES = 2**14
"""A body this short is parsed whole in a tenth of a millisecond, and needs no glance."""
_QUOTES = "Put names and text in straight double quotes"
_REMEDIES = {
    "duplicate key": "Give each field once.",
    "key must be a string": f"{_QUOTES}, and write numbers without thousands separators.",
    "expected value": f"{_QUOTES}; write 0.5 for .5, and true, false and null in lower case.",
    "trailing comma": "Remove that comma.",
    "trailing characters": "Send one object, with nothing after it.",
    "EOF": "The body ends too soon: close each bracket and quote.",
    "unicode": "Save the file as UTF-8.",
    "escape": "Write that character itself, in UTF-8, and a backslash as two.",
}
_MOST_MARKS = 2**23
"""Quotes and braces: those of 200,000 lines. Listing many more would take gigabytes."""
_USUAL_REMEDY = "Write numbers plainly, as 1234.5, and put a comma between items."


def opens_as_json(body: bytes) -> bool:
    """Whether the body starts with a brace, in any Unicode encoding, or was meant to."""
    opening = body[:4096].decode(json.detect_encoding(body), errors="replace")
    return _OPENING.match(opening) is not None


def read_json(body: bytes, settings: Settings) -> dict[str, Any]:
    """The object in the body, within the limits on nesting and on the length of lists."""
    try:
        if (encoding := json.detect_encoding(body)) != "utf-8":
            body = body.decode(encoding).encode()
        if len(body) > _SHORT_BYTES:
            _glance_at(body, settings)
        sent = jiter.from_json(body, catch_duplicate_keys=True, cache_mode="keys")
    except ValueError as error:
        if "recursion limit" in str(error):
            raise too_deep(settings) from None
        raise _malformed(error, body) from None
    if not isinstance(sent, dict):
        raise refuse(422, "dict_type", "Send one JSON object, in braces. /docs has an example.")
    check_shape(sent, settings)
    return sent


def _glance_at(body: bytes, settings: Settings) -> None:
    """Refuse a list far past its limit from the body's opening, without parsing the rest."""
    with suppress(ValueError):  # the whole body's fault is reported next
        opening = jiter.from_json(body[: len(body) // _GLANCE], partial_mode=True)
        if isinstance(opening, dict):
            check_opening(opening, settings)


def object_under(field: str, body: bytes) -> slice | None:
    """Where the object under this field of the outermost one lies, in valid JSON in UTF-8.

    Counting the braces that are outside strings takes a tenth of the time that parsing does.
    """
    if not json.detect_encoding(body).startswith("utf-8"):
        return None
    if b"\\" in body:
        body = body.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    text = np.frombuffer(body, np.uint8)
    marks = text == ord('"'), text >= ord("{")
    if sum(map(np.count_nonzero, marks)) > _MOST_MARKS:
        return None
    quotes, braces = map(np.flatnonzero, marks)
    steps = (text[braces] == ord("{")).astype(np.int8) - (text[braces] == ord("}"))
    steps[quotes.searchsorted(braces) % 2 == 1] = 0
    depths = steps.cumsum()
    starts, ends = braces[(steps > 0) & (depths == 2)], braces[(steps < 0) & (depths == 1)]
    heading, names = re.compile(rf'"{field}"\s*:\s*'.encode()), quotes.searchsorted(starts) - 2
    for name, start, end in zip(names.tolist(), starts.tolist(), ends.tolist(), strict=False):
        if name >= 0 and heading.fullmatch(body, quotes[name], start):
            return slice(start, end + 1)
    return None


def _malformed(error: ValueError, body: bytes) -> Refused:
    fault = "invalid unicode" if isinstance(error, UnicodeError) else str(error)
    if re.search(rb"^[ \t]*(?://|/\*|```|'\{)", body[:4096], re.MULTILINE):
        remedy = "Send the object alone, with no comment, code fence or quotes around it."
    elif opens_as_json(body):
        remedy = next((text for key, text in _REMEDIES.items() if key in fault), _USUAL_REMEDY)
    else:
        remedy = "Send an object in braces, or send a table with Content-Type: text/csv."
    return refuse(422, "json_invalid", f"The body is not valid JSON: {fault}. {remedy}")
