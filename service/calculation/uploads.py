"""What a body holds: JSON or a table, bare or as the file of a form."""

import re
import sys
from dataclasses import dataclass
from io import BytesIO
from typing import Any
from zipfile import BadZipFile, ZipFile

from python_multipart.multipart import Field, File, FormParser, parse_options_header

from engine.errors import ModelError
from service.calculation.json_body import opens_as_json, read_json
from service.refusals import refuse, refuse_model
from service.settings import Settings
from service.tables import request_from_table
from service.tables.packing import GZIP, is_parquet

Query = tuple[tuple[str, str], ...]

_FILE_NAME = re.compile(rb"@?[^\n,;]{1,200}\.(json|csv|tsv|txt|xlsx|parquet|gz)", re.IGNORECASE)
_HOW_TO_SEND = "With curl, send a file as --data-binary @FILE or -F file=@FILE."


@dataclass(frozen=True)
class Upload:
    """The document that was sent, and the parameters that came with it."""

    content: bytes
    content_type: str
    query: Query

    def unwrapped(self) -> "Upload":
        """The file of a form, whose other fields join the parameters. Any other upload is kept."""
        kind, options = parse_options_header(self.content_type)
        if kind.lower() != b"multipart/form-data" or opens_as_json(self.content):
            return self
        fields, files = _read_form(self.content, options.get(b"boundary"))
        if len(files) != 1:
            message = f"The form holds {len(files)} files, and should hold one. {_HOW_TO_SEND}"
            raise refuse(422, "form_invalid", message)
        file = files[0].file_object
        file.seek(0)
        extra = [(_text(field.field_name), _text(field.value)) for field in fields]
        return Upload(file.read(), files[0].content_type or "", (*self.query, *extra))

    def unpacked_size(self) -> int:
        """The bytes there are to read, which for a packed file are more than were sent.

        Only unpacking shows the true size of a gzip or Parquet file, so it counts as large.
        """
        if self.content.startswith(GZIP) or is_parquet(self.content):
            return sys.maxsize
        if not self.content.startswith(b"PK"):
            return len(self.content)
        try:
            return sum(part.file_size for part in ZipFile(BytesIO(self.content)).infolist())
        except (BadZipFile, NotImplementedError, ValueError):
            return len(self.content)

    def read(self, path: str, settings: Settings) -> tuple[dict[str, Any], list[str]]:
        """The fields of the request to this route, and warnings on how they were read."""
        if not self.content or self.content.isspace():
            raise refuse(422, "missing", f"The body is empty. {_HOW_TO_SEND}")
        if _FILE_NAME.fullmatch(self.content):
            raise refuse(422, "missing", f"The body is only a file's name. {_HOW_TO_SEND}")
        if opens_as_json(self.content) or ("json" in self.content_type.lower() and not self.query):
            if self.query:
                message = "Parameters go with a table. With JSON, put this setting in the body."
                raise refuse(422, "unknown_field", message, "query", self.query[0][0])
            return read_json(self.content, settings), []
        try:
            return request_from_table(
                path, self.content, self.content_type, self.query, settings.max_unpacked_bytes
            )
        except ModelError as error:
            raise refuse_model(error) from None


def _read_form(body: bytes, boundary: bytes | None) -> tuple[list[Field], list[File]]:
    fields: list[Field] = []
    files: list[File] = []
    in_memory = {"MAX_MEMORY_FILE_SIZE": sys.maxsize}
    try:
        parser = FormParser(
            "multipart/form-data", fields.append, files.append, boundary=boundary, config=in_memory
        )
        parser.write(body)
        parser.finalize()
    except ValueError:
        raise refuse(422, "form_invalid", f"The form cannot be read. {_HOW_TO_SEND}") from None
    return fields, files


def _text(sent: bytes | None) -> str:
    return (sent or b"").decode(errors="replace")
