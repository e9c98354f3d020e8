import csv
from html.parser import HTMLParser
from io import StringIO

import pytest
from rich.console import Console

from schemas.routes import catalogue
from service import reports
from service.calculation.threads import ThreadWorkers

ROUTES = {route.path: route for route in catalogue()}


class Document(HTMLParser):
    """A report's tags, attributes and pieces of text."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.pieces = [], [], []
        self.feed(html)
        self.text = " ".join(self.pieces)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        if data.strip() and self.lasttag != "style":
            self.pieces.append(data.strip())


class Forms:
    """One answer in each form, computed without a server."""

    def __init__(self, path, body):
        self.path = path
        self.request = ROUTES[path].request.model_validate(reports.for_report(path, body))
        self.response = self.request.answer(ThreadWorkers(1))

    def rows(self):
        text = reports.as_csv(self.path, self.response).decode("utf-8-sig")
        return list(csv.DictReader(StringIO(text, newline="")))

    def html(self):
        return reports.as_html(self.path, self.request, self.response)

    def document(self):
        return Document(self.html())

    def printed(self, width=80):
        console = Console(file=StringIO(), width=width, force_terminal=False)
        reports.print_tables(self.path, self.response, console)
        return console.file.getvalue()


@pytest.fixture
def forms():
    return Forms
