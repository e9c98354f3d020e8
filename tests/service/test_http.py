import logging

import pytest

from service import __version__
from service.calculation.job import Format
from service.logs import JsonFormatter
from service.web.replies import negotiate
from tests.service.harness import eventually, problem, thread_server

ONE = {"values": [1]}
WORKBENCH = "https://workbench.example"


@pytest.fixture(scope="module")
def locked():
    with thread_server(api_keys="first,second", cors_origins=WORKBENCH) as client:
        yield client


@pytest.mark.parametrize("offered", ["", "Bearer", "Bearer third", "Basic first", b"Bearer \xe9"])
def test_without_a_valid_key_nothing_is_computed(locked, offered):
    response = locked.post("/sum", json=ONE, headers={"Authorization": offered})
    assert problem(response, 401)["loc"] == ["header", "authorization"]
    assert response.headers["WWW-Authenticate"] == "Bearer"


@pytest.mark.parametrize("offered", ["Bearer first", "bearer second"])
def test_each_key_opens_the_service(locked, offered):
    assert locked.post("/sum", json=ONE, headers={"Authorization": offered}).is_success
    assert locked.get("/metrics", headers={"Authorization": offered}).is_success


def test_health_and_docs_need_no_key_and_metrics_do(locked):
    assert locked.get("/health").json() == {"status": "ok", "version": __version__}
    assert locked.get("/docs").is_success
    assert problem(locked.get("/metrics"), 401)


def test_only_the_listed_origins_may_call_from_a_browser(locked, toys):
    def preflight(client, origin):
        asks = {"Access-Control-Request-Method": "POST"}
        asks["Access-Control-Request-Headers"] = "authorization,content-type"
        response = client.options("/sum", headers={"Origin": origin, **asks})
        return response.headers.get("Access-Control-Allow-Origin")

    assert preflight(locked, WORKBENCH) == WORKBENCH
    assert preflight(locked, "https://other.example") is None
    assert preflight(toys, WORKBENCH) is None
    refusal = locked.post("/sum", json=ONE, headers={"Origin": WORKBENCH})
    assert refusal.headers["Access-Control-Allow-Origin"] == WORKBENCH


def test_wrong_routes_and_methods_are_refused_in_the_same_shape(toys):
    assert "nearest is /simulate" in problem(toys.post("/simulat", json={}), 404)["msg"]
    response = toys.get("/sum")
    assert "POST" in problem(response, 405)["msg"]
    assert response.headers["Allow"] == "POST"
    assert problem(toys.post("/sum", json=ONE, headers={"Content-Encoding": "gzip"}), 415)


def test_every_response_has_the_version_and_a_request_id(toys):
    assert toys.post("/sum", json=ONE).json()["version"] == __version__
    kept = toys.get("/nowhere", headers={"X-Request-ID": "pricing-42"}).headers
    assert (kept["X-Request-ID"], kept["Ballast-Version"]) == ("pricing-42", __version__)
    assert toys.get("/health", headers={"X-Request-ID": "<b>"}).headers["X-Request-ID"].isalnum()


def test_a_fault_of_ours_is_logged_by_request_id_without_the_users_data(caplog, capfd, monkeypatch):
    sent = ONE | {"lines": [{"name": "Confidential"}], "fault": "bug"}
    monkeypatch.setattr("service.lanes.forks.CAN_FORK", False)  # a new process logs to `capfd`
    caplog.handler.setFormatter(JsonFormatter())
    with caplog.at_level(logging.INFO, "ballast"), thread_server() as client:
        response = client.post("/sum", json=sent)
        eventually(lambda: '"status": 500' in caplog.text)
    logged = caplog.text + capfd.readouterr().err
    assert problem(response, 500)["type"] == "internal_error"
    assert logged.count(response.headers["X-Request-ID"]) == 2
    assert "KeyError" in logged
    assert "Confidential" not in logged + response.text


def test_metrics_count_by_route_and_not_by_whatever_path_is_tried():
    with thread_server() as client:
        client.post("/sum", json=ONE)
        client.post("/sum", json={})
        client.get("/secret-name")
        text = client.get("/metrics").text
    assert 'ballast_requests_total{route="/sum",status="200"} 1.0' in text
    assert 'ballast_requests_total{route="other",status="404"} 1.0' in text
    assert 'ballast_request_seconds_count{route="/sum"} 2.0' in text


@pytest.mark.parametrize(
    ("accept", "formats", "progress"),
    [
        ("", [Format.JSON], False),
        ("*/*", [Format.JSON], False),
        ("application/xml", [Format.JSON], False),
        ("application/json, text/csv", [Format.JSON], False),
        ("application/json;q=0.5, Text/CSV; charset=utf-8", [Format.CSV], False),
        ("text/html;q=0", [Format.JSON], False),
        ("text/html,application/xhtml+xml,*/*;q=0.8", [Format.HTML], False),
        ("text/html;q=0.1, */*", [Format.JSON], False),
        ("text/csv;q=0.5, application/*;q=0.6", [Format.JSON], False),
        ("*/*, text/csv", [Format.CSV], False),
        ("text/*", [Format.CSV], False),
        ("text/*, text/csv;q=0", [Format.HTML], False),
        ("text/*;q=0, text/html;q=0.001, */*;q=0", [Format.HTML], False),
        ("application/json;q=0.000, */*", [Format.CSV], False),
        ("application/json;q=0.2, */*;q=0.9", [Format.CSV], False),
        ("text/html ; Q = 0., text/csv;q=.1", [Format.CSV], False),
        ('text/html;a="1,2";q=0, text/csv;x-q=0;b=";q=0"', [Format.CSV], False),
        ("text/csv, text/html;q=7", [Format.CSV], False),
        ("*/*;q=0", [Format.JSON], False),
        ("application/json;q=0", [Format.JSON], False),
        ("application/x-ndjson, */*", [Format.JSON], True),
        ("application/x-ndjson, text/html;q=0", [Format.JSON], True),
        ("application/x-ndjson", [Format.JSON], True),
        ("application/x-ndjson, text/html", [Format.JSON, Format.HTML], True),
    ],
)
def test_accept_picks_the_format(accept, formats, progress):
    assert negotiate(accept) == (tuple(formats), progress)


@pytest.mark.parametrize(
    ("accepts", "form"),
    [
        (["application/json;q=0.1", "application/x-ndjson"], "application/x-ndjson"),
        (["a/b," * 493 + "application/x-ndjson;charset=utf-8;q=0"], "application/json"),
    ],
    ids=["two headers", "cut within a range"],
)
def test_accept_is_read_in_whole_ranges(toys, accepts, form):
    response = toys.post("/sum", json=ONE, headers=[("Accept", each) for each in accepts])
    assert response.headers["Content-Type"] == form


@pytest.mark.parametrize("accept", ["*/*", "text/csv", "application/x-ndjson"])
@pytest.mark.parametrize("sent", [{}, {"unknown": 1}], ids=["answer", "refusal"])
def test_caches_are_told_that_the_reply_depends_on_accept(locked, accept, sent):
    headers = {"Accept": accept, "Origin": WORKBENCH, "Authorization": "Bearer first"}
    assert locked.post("/simulate", json=sent, headers=headers).headers["Vary"] == "Accept, Origin"
