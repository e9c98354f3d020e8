"""Text in whatever character set it was saved, as UTF-8."""

import codecs
import re

from engine.errors import ModelError
from service.tables.wording import quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHARACTER_SET = re.compile(r"utf-[138]|cp\d|iso8859|mac-|gb|big5|shift_jis|euc|koi8|ascii")
_WINDOWS_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gbk"]
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_SAMPLE = 1 << 16


def as_utf8(body: bytes, encoding: str | None, warnings: list[str]) -> bytes:
    """The text with a line feed at each line end, less the marks and padding of exports."""
    encoding = _marked(body) or (_known(encoding) if encoding else _wide(body))
    if encoding:
        body = _decoded(body, encoding).encode()
    sample = body[:_SAMPLE]
    if len(_CONTROL.findall(sample)) > len(sample) / 100 + 1:
        raise ModelError(
            "The body is not JSON, CSV or xlsx, nor Parquet or gzip. Save the table as one of "
            "these, and with curl send it by --data-binary, since -d damages a file.",
            "body",
        )
    if not body.isascii():
        body = _repaired(body, warnings).removeprefix(codecs.BOM_UTF8)
    if b"\r" in body and re.search(rb"\r(?!\n)", body):
        body = body.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return body.replace(b"\0", b"").removesuffix(b"\x1a")


def _marked(body: bytes) -> str | None:
    return next((name for mark, name in _MARKS if body.startswith(mark)), None)


def _wide(body: bytes) -> str | None:
    """UTF-16 without a mark shows in the zero half of every digit."""
    sample = body[:_SAMPLE]
    for name, halves in (("utf-16-le", sample[1::2]), ("utf-16-be", sample[::2])):
        if halves.count(0) > len(halves) / 2:
            return name
    return None


def _known(encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name
    except (LookupError, ValueError):
        name = ""
    if not _CHARACTER_SET.match(name):
        raise ModelError(
            f"{quoted(encoding)} is not a character set. Send one such as utf-8 or cp1252.",
            "query",
            "encoding",
        )
    return name


def _decoded(body: bytes, encoding: str) -> str:
    try:
        return body.decode(encoding)
    except UnicodeError:
        raise ModelError(
            f"The text is not valid {encoding}. Name its character set with encoding=, "
            "and with curl send it by --data-binary, since -d damages a file.",
            "query",
            "encoding",
        ) from None


def _repaired(body: bytes, warnings: list[str]) -> bytes:
    """The body itself if it is UTF-8; else its best reading in a Windows code page."""
    try:
        body.decode()
    except UnicodeDecodeError:
        pass
    else:
        return body
    lines = body.splitlines(keepends=True)
    foreign = {row: line for row, line in enumerate(lines) if not line.isascii()}
    sample = b"".join(foreign.values())[:_SAMPLE]
    page = _code_page(sample)
    warnings.append(
        f"The file is not UTF-8, so it was read as {page}. If names look wrong, send encoding=."
    )
    if page != "cp1252" or not _mixed(sample):
        return body.decode(page, errors="replace").encode()
    text = body.decode(errors="surrogateescape")
    return re.sub("[\udc80-\udcff]+", _as_western, text).encode()


def _mixed(sample: bytes) -> bool:
    """Whether this is UTF-8 into which some bytes of a code page have strayed."""
    text = sample.decode(errors="replace")
    strays = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", errors="ignore")) - strays >= strays


def _as_western(strays: re.Match[str]) -> str:
    return strays[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _code_page(sample: bytes) -> str:
    """Western European unless whole words are foreign: a few accents give a detector no hold."""
    if _mixed(sample) or not re.search(rb"[\x80-\xff]{4}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_WINDOWS_PAGES).best()
    return best.encoding if best else "cp1252"
