import io
import json
import subprocess
import sys

import pytest

from schemas.routes import catalogue
from service.cli import main

OPTIONS = b"Gross;Net\n1,5;2,5\n3,5;4,5\n"


@pytest.fixture
def ballast(capsys, monkeypatch):
    def run(*words, stdin=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        return main(words), *capsys.readouterr()

    return run


@pytest.mark.parametrize("route", catalogue(), ids=lambda route: route.path)
def test_each_command_answers_its_example_as_the_service_does(ballast, client, route):
    command = route.path[1:].split("/")
    _, example, _ = ballast(*command, "--example")
    status, out, _ = ballast(*command, "-", stdin=example.encode())
    assert (status, json.loads(out)) == (0, client.post(route.path, json=route.example).json())


def test_a_table_with_options_reads_as_it_does_in_a_body_or_a_form(ballast, client, tmp_path):
    (file := tmp_path / "options.csv").write_bytes(OPTIONS)
    answer = json.loads(ballast("dominance", str(file), "--outcome", "loss")[1])
    assert [option["mean"] for option in answer["options"]] == [2.5, 3.5]
    assert client.post("/dominance?outcome=loss", content=OPTIONS).json() == answer
    form = client.post("/dominance", files={"file": ("o.csv", OPTIONS)}, data={"outcome": "loss"})
    assert form.json() == answer


def test_a_refusal_goes_to_standard_error_as_plain_text(ballast):
    status, out, error = ballast("dominance", "-", stdin=b'{"outcom\\u001b": "loss"}')
    assert (status, out) == (1, "")
    assert "'outcome'" in error
    assert "\x1b" not in error


def test_a_missing_file_and_a_bad_setting_are_named(ballast, capsys, monkeypatch):
    with pytest.raises(SystemExit, match="2"):
        ballast("dominance", "nowhere.json")
    assert "cannot read nowhere.json" in capsys.readouterr().err
    monkeypatch.setenv("BALLAST_MAX_LINES", "many")
    monkeypatch.setenv("BALLAST_DASK_SCHEDULER", "scheduler")
    lines, scheduler = ballast("serve")[2].splitlines()
    assert lines.startswith("BALLAST_MAX_LINES")
    assert scheduler.startswith("BALLAST_DASK_SCHEDULER: give an address")


def test_starting_imports_nothing_slow():
    script = "import sys, service.cli, service.app; service.app.create_app(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"matplotlib", "pyarrow", "distributed", "scipy.stats", "rich"} & set(loaded)


def test_a_terminal_shows_a_progress_bar(ballast, monkeypatch):
    book = json.loads(ballast("capital", "--example")[1])
    book["numerics"] = {"method": "simulation", "scenarios": 2**21}
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    _, out, error = ballast("capital", "-", stdin=json.dumps(book).encode())
    assert json.loads(out)["scenario_count"] == 2**21
    assert "━" in error


@pytest.mark.parametrize(("form", "mark"), [("csv", "Gross,"), ("html", "<svg"), ("table", "─")])
def test_other_formats(ballast, form, mark):
    status, out, _ = ballast("dominance", "-", "--outcome", "loss", "--format", form, stdin=OPTIONS)
    assert status == 0
    assert mark in out
