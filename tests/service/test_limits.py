import io
import json
import re
import urllib.error
import urllib.request
from pathlib import Path

import openpyxl
import pytest

from benchmarks.server import connect
from schemas.routes import catalogue
from service.calculation.job import Format, Job
from service.calculation.threads import ThreadWorkers
from service.calculation.uploads import Upload
from service.lanes.orders import Order, Overran, Size
from service.refusals import Refused
from service.settings import Settings, variable
from service.tables.files import TableFile
from tests.asking import ROUTES, book, claims, lognormal
from tests.service.harness import eventually, problem, thread_server

MIB = 2**20


@pytest.mark.parametrize(
    ("path", "sent", "status", "limit"),
    [
        ("/sum", {"lines": [{}] * 51}, 413, "BALLAST_MAX_LINES"),
        ("/sum", {"options": [{}] * 1001}, 413, "BALLAST_MAX_OPTIONS"),
        ("/simulate", {"numerics": {"scenarios": 10**12}}, 422, "BALLAST_MAX_SCENARIOS"),
        ("/simulate", {"seconds": 1e6}, 422, "BALLAST_MAX_WORK_SECONDS"),
        ("/simulate", {"memory": 1e12}, 422, "BALLAST_MAX_MEMORY_BYTES"),
    ],
)
def test_a_refusal_names_the_limit(toys, path, sent, status, limit):
    assert limit in problem(toys.post(path, json=sent), status)["msg"]


def test_a_promised_body_is_refused_before_it_is_sent(toys):
    connection = connect(toys.base_url.port)
    connection.request("POST", "/sum", headers={"Content-Length": str(2**40)})
    response = connection.getresponse()
    assert response.status == 413
    assert b"BALLAST_MAX_BODY_BYTES" in response.read()
    connection.close()


def test_a_body_of_unknown_length_is_refused_while_it_streams(toys):
    response = toys.post("/sum", content=(b" " * MIB for _ in range(9)))
    assert problem(response, 413)["type"] == "max_body_bytes"


def test_a_client_that_sends_everything_first_still_reads_the_refusal(toys):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with pytest.raises(urllib.error.HTTPError, match="413") as refusal:
        opener.open(f"{toys.base_url}/sum", b" " * 40 * MIB)
    refusal.value.close()


def test_large_bodies_share_a_budget_that_small_ones_escape():
    large = {"values": [1.5] * 400_000}
    with thread_server(max_buffered_bytes="1KiB") as client:
        stalled = connect(client.base_url.port)
        stalled.request("POST", "/sum", b" " * 2048, {"Content-Length": "4096"})
        eventually(lambda: client.post("/sum", json=large).status_code == 503)
        assert client.post("/sum", json={"values": [1]}).status_code == 200
        stalled.close()
        eventually(lambda: client.post("/sum", json=large).status_code == 200)


def test_a_body_that_never_ends_is_given_up():
    with thread_server(time_limit_seconds=60) as client:
        connection = connect(client.base_url.port)
        connection.request("POST", "/sum", b"{", {"Content-Length": "9"})
        eventually(client.in_flight)
        client.let_pass(60)
        assert connection.getresponse().status == 408
        connection.close()


def test_settings_come_from_the_environment(monkeypatch):
    monkeypatch.setenv("BALLAST_MAX_BODY_BYTES", "1GiB")
    monkeypatch.setenv("BALLAST_API_KEYS", "one, two")
    monkeypatch.setenv("BALLAST_CORS_ORIGINS", '["https://a.example", "https://b.example"]')
    monkeypatch.setenv("BALLAST_DASK_SCHEDULER", "")
    monkeypatch.setenv("BALLAST_WORKERS", "4096")
    settings = Settings()
    assert settings.max_body_bytes == 2**30
    assert settings.api_keys == ("one", "two")
    assert settings.cors_origins == ("https://a.example", "https://b.example")
    assert settings.dask_scheduler is None
    assert settings.threads_per_worker == 1


def _book(lines):
    loss = {"family": "lognormal", "mean": 100, "cv": 0.5}
    return {"lines": [{"name": str(index), "loss": loss} for index in range(lines)]}


TVAR = {"measure": "tvar", "level": 0.99}
TEN_MILLION = {"method": "simulation", "scenarios": 10**7}
PRICING = {"risk_free_rate": 0.03, "target_return": 0.1}
CANDIDATES = [line | {"name": f"new {line['name']}"} for line in _book(1000)["lines"]]


@pytest.mark.parametrize(
    ("path", "lines", "rest"),
    [
        ("/allocate", 100, {"numerics": TEN_MILLION}),
        ("/allocate", 20_000, {}),
        ("/quote", 10_000, {"pricing": PRICING, "candidates": CANDIDATES}),
    ],
)
def test_the_defaults_admit_real_use(path, lines, rest):
    route = next(route for route in catalogue() if route.path == path)
    body = json.dumps({"portfolio": _book(lines), "criterion": TVAR, **rest}).encode()
    assert Job.read(route, Upload(body, "", ()), (Format.JSON,), Settings()).workload.lines >= lines


CLAIMS = claims(5, lognormal(10, 1))
T_LOSS = {"loss": {"family": "scipy", "name": "t", "parameters": {"df": 3, "loc": 50}}}
UNFORESEEN = {
    "strong copula": book(*[CLAIMS] * 40, copula={"family": "gumbel", "theta": 8}),
    "heavy gains": book(T_LOSS, CLAIMS),
}


def _capital(portfolio, scenarios):
    sent = {"portfolio": portfolio, "criteria": [TVAR], "numerics": {"scenarios": scenarios}}
    return json.dumps(sent).encode()


@pytest.mark.parametrize(
    ("kind", "limit", "value"),
    [
        ("strong copula", "max_scenarios", 10**6),
        ("heavy gains", "max_scenarios", 10**6),
        ("heavy gains", "max_work_seconds", 5),
        ("heavy gains", "max_memory_bytes", 2**29),
    ],
)
def test_the_limits_are_checked_again_on_a_turn_to_simulation(kind, limit, value):
    settings = Settings(**{"max_scenarios": 10**9, limit: value})
    upload = Upload(_capital(UNFORESEEN[kind], 10**9), "", ())
    job = Job.read(ROUTES["/capital"], upload, (Format.JSON,), settings)
    with pytest.raises(Refused, match=f"need simulation.*{variable(limit)}"):
        job.answer(ThreadWorkers(1))


def test_the_lane_is_chosen_again_on_a_turn_to_simulation():
    order = Order(ROUTES["/capital"], "", (), (Format.JSON,), False, "id")
    job = order.job(_capital(UNFORESEEN["heavy gains"], 10**8), Size.QUICK, Settings())
    with pytest.raises(Overran) as overran:
        job.answer(ThreadWorkers(1))
    assert overran.value.size is Size.LONG


def test_an_exact_answer_is_not_held_to_the_limit_on_scenarios(client):
    assert client.post("/capital", content=_capital(book(CLAIMS), 10**9)).is_success
    unforeseen = client.post("/capital", content=_capital(UNFORESEEN["heavy gains"], 10**9))
    assert problem(unforeseen)["type"] == "max_scenarios"


def test_a_simulated_largest_occurrence_is_held_to_the_limits(client):
    portfolio = book(CLAIMS, CLAIMS, copula={"family": "gaussian", "correlation": 0.3})
    sent = {"portfolio": portfolio, "return_periods": [100], "numerics": {"scenarios": 10**9}}
    assert problem(client.post("/aggregate", json=sent))["type"] == "max_scenarios"


def _seconds(path, **sent):
    return ROUTES[path].request.model_validate(sent).workload().seconds


def test_the_estimate_counts_a_largest_occurrence_only_if_it_is_simulated():
    def added(**ties):
        portfolio = book(*[CLAIMS] * 8, **ties)
        bare = _seconds("/aggregate", portfolio=portfolio)
        return _seconds("/aggregate", portfolio=portfolio, return_periods=[100]) - bare

    assert added() < 0.01
    assert added(copula={"family": "gaussian", "correlation": 0.3}) > 1


def test_the_estimate_counts_lines_that_a_simulation_may_find_small():
    def seconds(**tied):
        copula = {"family": "student_t", "df": 4, "correlation": 0.3, **tied}
        portfolio = book(*[{"loss": lognormal(10, 1)}] * 20, copula=copula)
        return _seconds("/allocate", portfolio=portfolio, criterion=TVAR)

    assert seconds(lines=["a", "b"]) > 1.5 * seconds()


def test_the_operations_page_lists_every_setting():
    page = (Path(__file__).parents[2] / "docs" / "operations.md").read_text(encoding="utf-8")
    assert set(re.findall(r"BALLAST_\w+", page)) == set(map(variable, Settings.model_fields))


@pytest.mark.parametrize("option", ['{"name": "Sécurité", "values": [1, 2]}', "1"])
def test_far_too_many_options_are_refused_before_the_rest_is_parsed(option):
    """Parsing the whole would find that the body has no end."""
    body = ('{"options": [' + f"{option}," * 10**6).encode()
    with pytest.raises(Refused) as refusal:
        Job.read(ROUTES["/dominance"], Upload(body, "", ()), (Format.JSON,), Settings())
    assert refusal.value.status == 413
    assert re.match("At least [0-9,]+ options are past", refusal.value.refusal.detail[0].msg)


def test_a_history_that_is_named_options_is_not_counted_as_them():
    sent = {"history": {"options": [1, 2, 4, 3, 5], "lines": [2, 1, 3, 5, 4]}}
    upload, settings = Upload(json.dumps(sent).encode(), "", ()), Settings(max_options=2)
    job = Job.read(ROUTES["/dependence/fit"], upload, (Format.JSON,), settings)
    assert list(job.request.history) == ["options", "lines"]


@pytest.mark.parametrize("period", ["none", "Year"])
@pytest.mark.parametrize("in_form", [False, True], ids=["bare", "in a form"])
def test_a_table_of_too_many_options_is_refused_before_any_is_built(period, in_form):
    """Building them would find the cell that is no number."""
    table = b"Year,Option,Loss\n1,a,5\n1,b,6\n2,c,7\n2,a,8\n3,b,9\n3,c,oops\n"
    query = (("outcome", "loss"), ("line", "Option"), ("period", period), ("columns", "Loss"))
    files = (TableFile("file", "options.csv", table),)
    upload = Upload(b"", "", query, files) if in_form else Upload(table, "", query)
    for most, status in [(2, 413), (3, 422)]:
        with pytest.raises(Refused) as refusal:
            upload.read("/dominance", Settings(max_options=most))
        assert refusal.value.status == status, refusal.value.refusal


def test_every_page_gives_the_true_status_for_a_file_that_unpacks_too_far():
    file = io.BytesIO()
    openpyxl.Workbook().save(file)
    with pytest.raises(Refused) as refusal:
        Upload(file.getvalue(), "", ()).read("/aggregate", Settings(max_unpacked_bytes=100))
    pages = (Path(__file__).parents[2] / "docs").glob("*.md")
    lines = [line for page in pages for line in page.read_text("utf-8").splitlines()]
    told = " ".join(line for line in lines if variable("max_unpacked_bytes") in line)
    assert set(re.findall(r"\b4\d\d\b", told)) == {str(refusal.value.status)}
