"""What an xlsx file's XML shows and its reader does not: its true size, and its failed formulas.

Calamine lays a sheet out as a full rectangle and copies a shared string into every cell that
uses it, so both are measured first. It reads a failed or uncomputed formula as an empty cell.
"""

import io
import re
import zipfile
import zlib
from posixpath import join, normpath
from xml.etree import ElementTree

from engine.errors import ModelError
from service.refusals import past_limit
from service.tables.grid import BYTES_PER_CELL, check_size

_TAG = rb"<(?:[\w.-]+:)?"
_CELL = re.compile(_TAG + rb"c[\s>/]")
_USUAL_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"(?: (?:s|t|cm|vm)="\w*")* ?(/?)>')
_ADDRESS = re.compile(rb"""r\s*=\s*["']([A-Za-z]*)(\d*)""")
_PLACE = rb"""\s(?:[^<>]*?\s)??r\s*=\s*["']([A-Za-z]+)(\d+)["'][^<>]*+(?<!/)>\s*"""
_ERROR_TYPE = rb"""(?=[^<>]*\st=["']e["'])"""
_ROW = re.compile(_TAG + rb"row[\s>/]")
_SHARED_STRING = re.compile(_TAG + rb"si[\s>/]")
_CLAIMED_COUNT = re.compile(rb"""uniqueCount\s*=\s*["'](\d+)""")
_FORMULA = _TAG + rb"f(?:\s[^<>]*)?(?:/>|>[^<]*</[^<>]*>)\s*"
_VALUE = _TAG + b"v>([^<]*)"
_FAILED = re.compile(b"%bc%b%b(?:%b)?%b" % (_TAG, _ERROR_TYPE, _PLACE, _FORMULA, _VALUE))
_UNCOMPUTED = re.compile(
    rb"""%bc(?![^<>]*\st=["']str["'])%b%b(?!%b(?:v>[^<]|is>))(?=<)"""
    % (_TAG, _PLACE, _FORMULA, _TAG)
)
_NEEDED_PART = re.compile(r"xl/.*\.xml|.*\.rels")
UNCOMPUTED = "#UNCOMPUTED"


def damaged() -> ModelError:
    return ModelError(
        "The body is not a readable xlsx workbook. Save it as xlsx or CSV, and with curl send it "
        "by --data-binary, since -d damages a file.",
        "body",
    )


def unpack(body: bytes, most_bytes: int) -> dict[str, bytes]:
    """The workbook's parts by name, provided that its sheets fit within the limit."""
    try:
        with zipfile.ZipFile(io.BytesIO(body)) as archive:
            members = archive.infolist()
            _check_bytes(sum(member.file_size for member in members), most_bytes)
            needed = [m for m in members if _NEEDED_PART.fullmatch(m.filename.lower())]
            parts = {member.filename.lower(): _read(archive, member) for member in needed}
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeError) as fault:
        raise damaged() from fault
    if "xl/workbook.xml" not in parts or any(b"\0" in part for part in parts.values()):
        raise damaged()
    strings = [part for part in parts.values() if b"<sst" in part or b":sst" in part]
    sizes = [len(item) for part in strings for item in _SHARED_STRING.split(part)[1:]]
    claims = [_whole(count) for part in strings for count in _CLAIMED_COUNT.findall(part)]
    _check_bytes(max(claims, default=0) * BYTES_PER_CELL, most_bytes)
    for part in parts.values():
        if b"sheetData" in part:
            check_size(*_extent(part), most_bytes // BYTES_PER_CELL)
            _check_bytes(_copied_bytes(part, sizes, most_bytes), most_bytes)
    return parts


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """No more than the size declared: a part that holds more fails its checksum."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile
    if member.header_offset < 0:
        raise zipfile.BadZipFile
    with archive.open(member) as part:
        return part.read(member.file_size + 1)


def repack(parts: dict[str, bytes]) -> io.BytesIO:
    """An archive of just what was measured, so that the reader can unpack nothing more."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    packed.seek(0)
    return packed


def _check_bytes(size: int, most_bytes: int) -> None:
    if size > most_bytes:
        finding = f"The workbook unpacks to {size:,} bytes, and the limit is {most_bytes:,}"
        raise past_limit(413, "max_unpacked_bytes", finding, "Save the one sheet as CSV.")


def _whole(digits: bytes) -> int:
    return int(digits.lstrip(b"0")[:15] or b"0")


def _position(letters: bytes) -> int:
    """Column A is 1."""
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters.upper()[:-9:-1]))


def _extent(sheet: bytes) -> tuple[int, int]:
    """A bound on the rows and columns, from A1, that hold values."""
    cells = _USUAL_CELL.findall(sheet)
    usual = len(cells) == len(_CELL.findall(sheet))
    places = [cell for cell in cells if not cell[2]] if usual else _ADDRESS.findall(sheet)
    rows = max(map(_whole, {place[1] for place in places}), default=0)
    columns = max(map(_position, {place[0] for place in places}), default=0)
    if not usual:
        # A cell or row without an address follows the one before it.
        row_parts = _ROW.split(sheet)
        rows += len(row_parts)
        columns += max(len(_CELL.findall(part)) for part in row_parts)
    return rows, columns


def _copied_bytes(sheet: bytes, sizes: list[int], most_bytes: int) -> int:
    """A bound on the shared text in this sheet's cells, counted closely only if it matters."""
    rough = max(sizes, default=0) * (sheet.count(b'"s"') + sheet.count(b"'s'"))
    if rough <= most_bytes:
        return rough
    uses = re.findall(rb"""["']s["'][^<>]*>\s*(?:""" + _TAG + rb"v>(\d+)<)?", sheet)
    longest = max(sizes)
    return sum(sizes[_whole(use)] if use and _whole(use) < len(sizes) else longest for use in uses)


def failed_cells(parts: dict[str, bytes], sheet_name: str) -> dict[tuple[int, int], str]:
    """The error shown by each failed formula of a sheet, by row and column from 0."""
    sheet = parts[_sheet_part(parts, sheet_name)]
    found = []
    if re.search(_TAG + rb"f[\s>/]", sheet):
        found += [(*place, UNCOMPUTED.encode()) for place in _UNCOMPUTED.findall(sheet)]
    if b'"e"' in sheet or b"'e'" in sheet:
        failed = _FAILED.findall(sheet)
        if len(failed) < len(re.findall(_TAG + b"c" + _ERROR_TYPE + rb"[^<>]*+(?<!/)>", sheet)):
            raise ModelError("The sheet has a failed formula, such as #N/A. Mend it.", "body")
        found += failed
    return {
        (_whole(row) - 1, _position(column) - 1): error.decode(errors="replace")
        for column, row, error in found
    }


def _sheet_part(parts: dict[str, bytes], sheet_name: str) -> str:
    try:
        sheets = ElementTree.fromstring(parts["xl/workbook.xml"]).iterfind(".//{*}sheet")
        sheet = next(sheet for sheet in sheets if sheet.get("name") == sheet_name)
        link = next(value for name, value in sheet.items() if name.endswith("}id"))
        links = ElementTree.fromstring(parts["xl/_rels/workbook.xml.rels"])
        target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link).lower()
        candidates = (normpath(join("xl", target)).lstrip("/"), target)
        return next(name for name in candidates if name in parts)
    except (ElementTree.ParseError, LookupError, StopIteration, ValueError) as fault:
        raise damaged() from fault
