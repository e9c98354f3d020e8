import io
import json
from urllib.parse import parse_qsl, urlsplit

import openpyxl
import pytest

from engine.errors import ModelError
from service.tables import table_request


class Tables:
    """Reads a body as the service would, and shows the parts that tests look at."""

    OPTIONS = "/dominance?outcome=loss"

    def read(self, body, address="/aggregate", limit=2**26):
        url = urlsplit(address)
        body = body.encode() if isinstance(body, str) else body
        return table_request(url.path, body, "", parse_qsl(url.query, True), limit)

    def portfolio(self, body, query=""):
        return self.read(body, f"/aggregate?{query}")[0]["portfolio"]

    def scenarios(self, body, query=""):
        lines = self.portfolio(body, query)["lines"]
        return {line["name"]: line["scenarios"].tolist() for line in lines}

    def options(self, body, query=""):
        options = self.read(body, f"{self.OPTIONS}&{query}")[0]["options"]
        return {option["name"]: option["values"].tolist() for option in options}

    def warnings(self, body, address="/aggregate"):
        return " ".join(self.read(body, address)[1])

    def refusal(self, body, address="/aggregate"):
        with pytest.raises(ModelError) as refused:
            self.read(body, address)
        return refused.value.location, str(refused.value)

    def as_json(self, request):
        return json.dumps(request, default=lambda array: array.tolist())

    def workbook(self, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        saved = io.BytesIO()
        book.save(saved)
        return saved.getvalue()


@pytest.fixture(scope="session")
def tables():
    return Tables()
