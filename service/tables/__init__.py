"""A CSV, xlsx or Parquet body, with its query parameters, as the request that it stands for.

A body passes once through: `delimited`, `workbook` or `parquet` (cells), `notation` (numbers),
`header` and `footer` (where the data lie), `weighing` (its kind and its columns' roles), then
the module that builds that kind. `forms` puts several tables and a JSON request together.
"""

import sys
from collections.abc import Sequence
from dataclasses import replace

from engine.errors import ModelError
from service.tables.origins import TableRequest
from service.tables.plain_lines import with_plain_lines
from service.tables.query import QUERIES, form_parts, parse_query, query_parameters

__all__ = [
    "NEEDING_PARTS",
    "TableRequest",
    "form_parts",
    "query_parameters",
    "request_from_table",
    "table_request",
]

NEEDING_PARTS = {"/quote": " -F candidates=@accounts.csv", "/reinsurance": ""}
"""The routes for which one table is too little, and what else their forms hold."""


def table_request(
    path: str,
    body: bytes,
    content_type: str,
    query: Sequence[tuple[str, str]],
    max_unpacked_bytes: int,
    max_options: int = sys.maxsize,
) -> tuple[TableRequest, list[str]]:
    """The request for this route in its JSON shape, and what to tell the sender about the reading.

    The format is judged from the bytes, since `content_type` is usually the client's default.
    """
    if path not in QUERIES:
        raise ModelError(
            f"{path} takes a JSON object, which starts with '{{'. "
            f"Tables go to {', '.join(QUERIES)}.",
            "body",
        )
    if path in NEEDING_PARTS:
        raise ModelError(
            f"{path} needs more than one table can say. Send a form, as with curl "
            f"-F request=@request.json -F file=@book.csv{NEEDING_PARTS[path]}.",
            "body",
        )
    asked = parse_query(QUERIES[path], query)

    # Arrow takes longer to import than the rest of the service, so it waits for the first table.
    from service.tables.kinds import request_part
    from service.tables.load import load_table

    table = replace(load_table(body, asked, max_unpacked_bytes), most_options=max_options)
    fields = asked.request(request_part(table, asked))
    asked.check_whole(fields)
    parameters = set(QUERIES[path].model_fields)
    request = TableRequest(fields, table.origins, parameters, table.account.reading())
    return request, list(dict.fromkeys(table.warnings))


def request_from_table(
    path: str,
    body: bytes,
    content_type: str,
    query: Sequence[tuple[str, str]],
    max_unpacked_bytes: int,
) -> tuple[TableRequest, list[str]]:
    """`table_request`, with plain lines in place of events and occurrences."""
    request, warnings = table_request(path, body, content_type, query, max_unpacked_bytes)
    if "portfolio" in request:
        request["portfolio"] = with_plain_lines(request["portfolio"], warnings)
    return request, warnings
