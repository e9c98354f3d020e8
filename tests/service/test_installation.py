"""What must hold wherever Ballast is installed. `make floors` runs it with the oldest libraries."""

import ast
import inspect
import io
import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import yaml

from service.settings import Settings, variable

ROOT = Path(__file__).parents[2]
LOSSES = {"Fire": [1.5, 20, 3, 7], "Flood": [4, 2, 9.5, 0]}
TVAR = "/capital?measure=tvar&level=0.5"
WORSE_HALF = (22 + 12.5) / 2


def sources(*packages):
    return [path for package in packages for path in sorted((ROOT / package).rglob("*.py"))]


def test_compose_passes_on_every_setting():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    assert sorted(services["ballast"]["environment"]) == sorted(
        map(variable, Settings.model_fields)
    )


def as_csv():
    return "\n".join(
        ",".join(map(str, row)) for row in [LOSSES, *zip(*LOSSES.values(), strict=True)]
    ).encode()


def as_xlsx():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [list(LOSSES), *zip(*LOSSES.values(), strict=True)]:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def as_parquet():
    pq.write_table(pa.table(LOSSES), file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("written", [as_csv, as_xlsx, as_parquet])
def test_each_kind_of_file_is_read_bare_and_in_a_form(client, written):
    request = json.dumps({"criteria": [{"measure": "tvar", "level": 0.5}]})
    form = {"request": ("request.json", request), "file": ("book", written())}
    for answer in client.post(TVAR, content=written()), client.post("/capital", files=form):
        assert answer.raise_for_status().json()["results"][0]["assets"] == WORSE_HALF


def test_the_headers_of_a_part_may_be_in_lower_case(client):
    heading = b'--b\r\ncontent-disposition: form-data; name="file"; filename="a.csv"\r\n\r\n'
    kind = {"Content-Type": "multipart/form-data; boundary=b"}
    answer = client.post(TVAR, content=heading + as_csv() + b"\r\n--b--\r\n", headers=kind)
    assert answer.raise_for_status().json()["results"][0]["assets"] == WORSE_HALF


def numerical_uses(tree):
    """The dotted name of each thing used from NumPy or SciPy, with the keywords that it is sent."""
    origins = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            origins |= {each.asname or each.name: prefix + each.name for each in node.names}
    for node in ast.walk(tree):
        is_call, steps = isinstance(node, ast.Call), []
        named = node.func if is_call else node
        while isinstance(named, ast.Attribute):
            named, steps = named.value, [named.attr, *steps]
        origin = origins.get(named.id, "") if isinstance(named, ast.Name) else ""
        if origin.startswith(("numpy", "scipy")):
            keywords = [each.arg for each in node.keywords if each.arg] if is_call else []
            yield ".".join([origin, *steps]), tuple(keywords)


@pytest.fixture(scope="module")
def uses():
    paths = sources("engine", "schemas", "service")
    return {use for path in paths for use in numerical_uses(ast.parse(path.read_bytes()))}


def test_every_name_and_keyword_used_is_in_this_numpy_and_scipy(uses):
    assert {("numpy.sort", ("stable",)), ("scipy.special.ndtr", ())} <= uses
    for name, keywords in uses:
        found = resolve_name(name)
        if keywords:
            with suppress(ValueError):  # compiled code may not tell its signature
                inspect.signature(found).bind_partial(**dict.fromkeys(keywords))


def test_nothing_leans_on_long_doubles(uses):
    """They are plain doubles on Windows and Apple silicon."""
    wide = ("longdouble", "float128", "complex256")
    assert [name for name, _ in uses if name.endswith(wide)] == []


AS_ON_WINDOWS = """
import os, signal, socket, sys
from importlib import import_module

def start():
    for name in ("app", "cli", "server", "lanes.calculator"):
        import_module(f"service.{name}")
    import_module("service.app").create_app()

start()  # the libraries, which have their own builds for Windows
for name in [name for name in sys.modules if name.startswith(("service", "schemas", "engine"))]:
    del sys.modules[name]
sys.modules.update(dict.fromkeys(["fcntl", "grp", "pwd", "resource", "termios", "uvloop"]))
for module, names in {
    os: "fork getuid killpg nice register_at_fork sched_getaffinity setsid sysconf WNOHANG",
    signal: "SIGALRM SIGCHLD SIGHUP SIGKILL SIGPIPE SIGSTOP SIGUSR1 alarm setitimer",
    socket: "AF_UNIX MSG_DONTWAIT recv_fds send_fds",
}.items():
    for name in names.split():
        vars(module).pop(name, None)
sys.platform = "win32"
sys.modules["threadpoolctl"].threadpool_limits = lambda _: None  # it would look for DLLs
start()
sys.argv[1:] = ["capital", "-"]
sys.exit(import_module("service.cli").main())
"""


def test_it_starts_and_answers_without_what_windows_lacks():
    lines = [{"name": name, "scenarios": losses} for name, losses in LOSSES.items()]
    sent = {"portfolio": {"lines": lines}, "criteria": [{"measure": "tvar", "level": 0.5}]}
    command = [sys.executable, "-c", AS_ON_WINDOWS]
    ran = subprocess.run(command, input=json.dumps(sent), capture_output=True, text=True, cwd=ROOT)
    assert ran.returncode == 0, ran.stderr
    assert json.loads(ran.stdout)["results"][0]["assets"] == WORSE_HALF
