"""The page, in headless Chromium against a real server."""

import csv
import json
import os
import shutil
import subprocess
from io import BytesIO

import openpyxl
import pytest
from playwright.sync_api import expect

from schemas.routes import catalogue
from tests.service.harness import eventually, thread_server
from tests.service.toys import ROUTES as TOYS

NAME = "<b>=1+1"


def book(*names, **changes):
    lines = [{"name": name, "scenarios": [1, 2, 3, 10 * k]} for k, name in enumerate(names, 1)]
    request = {"portfolio": {"lines": lines}, "criterion": {"measure": "tvar", "level": 0.75}}
    return json.dumps(request | changes, indent=1, ensure_ascii=False)


@pytest.fixture(scope="module")
def address(browser):
    """The toy stands in for /simulate, as work that lasts for as long as a test needs."""
    with thread_server([*TOYS, *catalogue()], api_keys="sesame") as client:
        yield f"{client.base_url}/"


@pytest.fixture
def page(tab, address):
    """The page with its key entered. Each test also fails on a blocked or outside resource."""
    page, faults = tab, []
    page.on("pageerror", faults.append)
    page.on("console", lambda said: "status of 4" in said.text or faults.append(said.text))
    page.on("request", lambda sent: sent.url.startswith(address) or faults.append(sent.url))
    page.goto(address)
    expect(page.locator("#editor")).not_to_have_value("")
    page.get_by_text("API key").click()
    page.get_by_label("API key").fill("sesame")
    yield page
    assert faults == []


def run(page):
    page.get_by_role("button", name="Run").click()
    return page.frame_locator("#report")


def downloaded(page, kind):
    with page.expect_download() as download:
        page.get_by_role("button", name=kind, exact=True).click()
    return download.value.path().read_text(encoding="utf-8-sig")


def selection(page):
    return page.locator("#editor").evaluate("e => e.value.slice(e.selectionStart, e.selectionEnd)")


def test_the_first_example_runs_from_the_keyboard_and_its_report_is_styled(page):
    page.locator("#editor").press("Control+Enter")
    report = page.frame_locator("#report")
    expect(report.locator(".headline")).to_contain_text("Of 13 lines")
    expect(report.locator("h1")).to_have_css("text-transform", "uppercase")
    expect(report.get_by_role("img", name="Capital release")).to_be_visible()
    assert "allow-scripts" not in page.locator("#report").get_attribute("sandbox")


def test_a_name_stays_text_in_the_page_the_report_and_the_csv(page):
    page.locator("#editor").fill(book(NAME, NAME))
    run(page)
    expect(page.get_by_role("alert")).to_contain_text(NAME)
    assert page.locator("#refusals b").count() == 0

    page.locator("#editor").fill(book(NAME, "=1+1"))
    report = run(page)
    expect(report.get_by_role("rowheader", name=NAME)).to_be_visible()
    expect(report.locator("svg text", has_text=NAME)).to_be_visible()
    assert report.locator("b").count() == 0
    rows = csv.DictReader(downloaded(page, "CSV").splitlines())
    assert [row["name"] for row in rows] == [NAME, "'=1+1"]
    assert [line["name"] for line in json.loads(downloaded(page, "JSON"))["lines"]] == [
        NAME,
        "=1+1",
    ]
    assert "&lt;b&gt;=1+1" in downloaded(page, "Report")


def test_a_refusal_leads_to_its_place_in_the_input(page):
    page.locator("#editor").fill(book("a", "b").replace('"name": "b"', '"name": "b", "limt": 1'))
    run(page)
    expect(page.get_by_role("alert")).to_contain_text("'limit'")
    page.get_by_role("button", name="portfolio.lines[1].limt").click()
    assert selection(page) == '"limt"'

    page.locator("#editor").fill('{\n"a": 1,\n"b": .5\n}')
    run(page)
    page.get_by_role("button", name="Show the line").click()
    assert selection(page) == '"b": .5'


def test_a_report_is_marked_once_its_request_has_changed(page):
    page.locator("#editor").fill(book("a", "b"))
    expect(run(page).locator("h1")).to_be_visible()
    expect(page.locator("#stale")).to_be_hidden()
    page.locator("#editor").fill(book("a", "c"))
    expect(page.locator("#stale")).to_be_visible()


def test_a_dropped_table_runs_with_its_parameters(page):
    dropped = page.evaluate_handle("""() => {
        const dropped = new DataTransfer();
        dropped.items.add(new File(["Fire\\tFlood\\n1\\t2\\n3\\t9\\n4\\t1\\n"], "book.tsv"));
        return dropped;
    }""")
    page.dispatch_event("#editor", "drop", {"dataTransfer": dropped})
    page.get_by_label("Parameters for the table").fill("measure=tvar&level=2")
    run(page)
    page.get_by_role("button", name="Parameter level").click()
    expect(page.locator("#query")).to_be_focused()
    page.locator("#query").fill("measure=tvar&level=0.5")
    expect(run(page).get_by_role("rowheader", name="Flood")).to_be_visible()


def test_a_workbook_is_sent_whole_and_outlasts_a_change_of_calculation(page):
    workbook, saved = openpyxl.Workbook(), BytesIO()
    for row in [("Safe", "Risky"), (5, 0), (5, 9)]:
        workbook.active.append(row)
    workbook.save(saved)
    upload = {"name": "it's.xlsx", "mimeType": "application/zip", "buffer": saved.getvalue()}
    page.locator("#file").set_input_files(upload)
    page.locator("#query").fill("outcome=wealth")
    page.locator("#route").select_option("/dominance")
    expect(run(page).locator(".headline")).to_contain_text("prefers 'Safe' to 'Risky'")
    page.get_by_role("button", name="Copy curl").click()
    assert page.locator("#command").input_value().endswith("'@./it'\\''s.xlsx'\n")


@pytest.mark.skipif(
    not shutil.which("curl"), reason="This needs curl: `sudo apt-get install curl`."
)
def test_the_copied_command_sends_the_same_request(page):
    names = ["it's $HOME `pwd` \\n", "END", "火災"]
    page.locator("#editor").fill(book(*names))
    page.get_by_role("button", name="Copy curl").click()
    expect(page.get_by_role("status")).to_have_text("Copied")
    command = page.evaluate("navigator.clipboard.readText()")
    assert "sesame" not in command
    environment = os.environ | {"BALLAST_KEY": "sesame", "no_proxy": "127.0.0.1"}
    shell = subprocess.run(["sh"], input=command.encode(), env=environment, capture_output=True)
    assert [line["name"] for line in json.loads(shell.stdout)["lines"]] == names


def test_a_missing_key_is_asked_for(page):
    page.get_by_label("API key").fill("")
    run(page)
    expect(page.get_by_role("alert")).to_contain_text("API key")
    expect(page.get_by_label("API key")).to_be_focused()


def test_long_work_shows_progress_and_can_be_stopped(page, held):
    page.locator("#route").select_option("/simulate")
    page.locator("#editor").fill(json.dumps(held.sent | {"batches": 2}))
    run(page)
    eventually(held.processes)
    expect(page.locator("progress[value]")).to_be_visible()
    page.get_by_role("button", name="Stop").click()
    expect(page.get_by_role("status")).to_have_text("Stopped")
    eventually(held.has_stopped)
    expect(page.locator("#report")).to_be_hidden()


def test_nothing_overflows_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 720})
    report = run(page)
    expect(report.locator("h1")).to_be_in_viewport()
    for root in (page.locator("html"), report.locator("html")):
        assert root.evaluate("root => root.scrollWidth") <= 360
