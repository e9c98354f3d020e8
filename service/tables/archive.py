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
from service.tables.grid import BYTES_PER_CELL, check_size

_TAG = rb"<(?:[\w.-]+:)?"
_CELL = re.compile(_TAG + rb"c[\s>]")
_PLACE = rb"""\s(?:[^<>]*?\s)??r\s*=\s*["']([A-Za-z]+)(\d+)["']"""
_PLACED_CELL = re.compile(_TAG + b"c" + _PLACE + rb"[^<>]*?(/?)>")
_ROW_NUMBER = re.compile(_TAG + rb"""row\s[^<>]*?\br\s*=\s*["'](\d+)""")
_ROW = re.compile(_TAG + rb"row[\s>/]")
_SHARED_STRING = re.compile(_TAG + rb"si[\s>/]")
_CLAIMED_COUNT = re.compile(rb"""uniqueCount\s*=\s*["'](\d+)""")
_FORMULA = _TAG + rb"f(?:\s[^<>]*)?(?:/>|>[^<]*</[^<>]*>)\s*"
_FAILED = re.compile(
    _TAG + rb"""c(?=[^<>]*\st=["']e["'])""" + _PLACE + rb"[^<>]*>\s*(?:" + _FORMULA + b")?"
    + _TAG + rb"v>([^<]*)"
)  # fmt: skip
_UNCOMPUTED = re.compile(
    _TAG + rb"""c(?![^<>]*\st=["']str["'])""" + _PLACE + rb"[^<>]*>\s*" + _FORMULA
    + b"(?!" + _TAG + rb"(?:v>[^<]|is>))(?=<)"
)  # fmt: skip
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
            parts = {member.filename.lower(): _read(archive, member) for member in members}
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeError) as fault:
        raise damaged() from fault
    if len(parts) < len(members) or "xl/workbook.xml" not in parts:
        raise damaged()
    strings = [part for name, part in parts.items() if "sharedstrings" in name]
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
        raise ModelError(
            f"The workbook unpacks to {size:,} bytes, and the limit is {most_bytes:,}. "
            "Save the one sheet as CSV.",
            "body",
        )


def _whole(digits: bytes) -> int:
    return int(digits.lstrip(b"0")[:15] or b"0")


def _position(letters: bytes) -> int:
    """Column A is 1."""
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters.upper()[:-9:-1]))


def _extent(sheet: bytes) -> tuple[int, int]:
    """A bound on the rows and columns, from A1, that hold values."""
    cells = _PLACED_CELL.findall(sheet)
    all_placed = len(cells) == len(_CELL.findall(sheet))
    if all_placed:
        cells = [cell for cell in cells if not cell[2]]
    rows = max(map(_whole, {cell[1] for cell in cells}), default=0)
    columns = max(map(_position, {cell[0] for cell in cells}), default=0)
    if not all_placed:
        # A cell or row without an address follows the one before it.
        row_parts = _ROW.split(sheet)
        rows = max([rows, *map(_whole, _ROW_NUMBER.findall(sheet))]) + len(row_parts)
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
        found += _FAILED.findall(sheet)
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
