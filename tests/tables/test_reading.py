"""The parameters that say how to read a table, and the account of how it was read."""

import gzip
import html

import pytest

from service.cli import main
from service.tables import NEEDING_PARTS
from service.tables.query import QUERIES
from tests.tables.exports import annual

BODY = """Lap,Gale,Desk,Land,Sum due,Note
1,11,Hull,DE,5,a
1,11,Cargo,FR,7,b
2,12,Cargo,DE,20,c
3,13,Hull,de,100,d
3,14,Hull,"IT, North",300,e
"""
ROLES = "period=Lap&event=Gale&line=Desk"
SENTENCE = (
    "Read 5 rows as losses by year, over 4 years: years in 'Lap'; events in 'Gale'; lines in "
    "'Desk'; losses in 'Sum due'; left out 'Land' and 'Note'."
)
QUESTIONS = {
    "/capital": "assets=100",
    "/allocate": "measure=tvar&level=0.5",
    "/dominance": "outcome=loss",
    "/portfolio-effect": "measure=epd&standards=0.01",
    "/solvency": "opening_capital=500&minimum_capital=10",
    "/simulate": "scenarios=16",
}


@pytest.mark.parametrize("path", [path for path in QUERIES if path not in NEEDING_PARTS])
def test_every_route_takes_the_roles_and_gives_the_reading(client, path):
    address = f"{path}?{ROLES}&periods=4&where=Land:DE&where=Land:fr&{QUESTIONS.get(path, '')}"
    response = client.post(address, content=gzip.compress(BODY.encode()))
    assert response.status_code == 200, response.text
    names, roles = (
        BODY.split("\n")[0].split(","),
        ["period", "event", "line", "filter", "loss", "ignored"],
    )
    assert response.json()["reading"] == {
        "kind": "periods",
        "rows": 4,
        "periods": 4,
        "columns": [{"name": n, "role": r} for n, r in zip(names, roles, strict=True)],
    }


@pytest.mark.parametrize(
    ("body", "address", "kind", "rows", "periods", "roles"),
    [
        (
            "Year,A,Weight,Total\n1,5,1,5\n2,7,3,7\n",
            "/capital",
            "scenarios",
            2,
            2,
            "period loss weight ignored",
        ),
        ("A,B\n1,5\n,2\n4,4\n", "/capital?blank=skip", "scenarios", 2, 2, "loss loss"),
        ("Line,Y 1,Y 2,Y 3\nHull,1,5,2\n", "/capital", "scenarios", 1, 3, "line loss loss loss"),
        (
            "Event,Rate,Loss,SD\n1,0.1,5,2\n",
            "/capital",
            "events",
            1,
            None,
            "event rate loss std_dev",
        ),
        (
            "LoB,GWP,ELR,CV\nHull,9,0.6,0.1\n",
            "/capital",
            "lines",
            1,
            None,
            "line" + " parameter" * 3,
        ),
        ("A,B\n1,5\n7,\n", "/dominance?outcome=wealth", "options", 2, None, "wealth wealth"),
        (
            "CDF,A\n0.1,2\n0.9,5\n",
            "/dominance?outcome=loss",
            "quantiles",
            2,
            None,
            "probability loss",
        ),
        ("A,B\n1,5\n7,2\n3,3\n", "/dependence/fit", "history", 3, 3, "loss loss"),
    ],
)
def test_the_reading_of_each_kind(tables, body, address, kind, rows, periods, roles):
    reading = tables.read(body, address)[0].reading
    assert (reading.kind, reading.rows, reading.periods) == (kind, rows, periods)
    assert [column.role for column in reading.columns] == roles.split()


@pytest.mark.parametrize(
    ("where", "years"),
    [
        ("where=land:DE", [5, 20, 100]),
        ("where=Desk:hull", [0, 5, 400]),
        ("where=Desk:hull&where=Land:de", [0, 5, 100]),
        ("where=Land:IT, North&where=Land:FR", [0, 7, 300]),
        ("where=Gale:11.0&where=Gale:14", [0, 12, 300]),
    ],
)
def test_where_keeps_rows_and_the_years_that_it_empties(tables, where, years):
    assert annual(tables.portfolio(BODY, f"{ROLES}&{where}")) == years


def test_where_does_not_shorten_the_run_of_years(tables):
    assert tables.refusal(BODY, f"/aggregate?{ROLES}&where=Desk:Cargo")[0] == ("query", "periods")


def test_where_picks_among_plain_scenarios(tables):
    body = "Sim,Band,A\n1,1,5\n2,2,9\n3,2,4\n4,1,7\n"
    assert tables.scenarios(body, "where=Band:1") == {"A": [5, 7]}


@pytest.mark.parametrize(
    ("query", "parameter", "mention"),
    [
        ("where=Land", "where", "column:value"),
        ("where=Lnd:DE", "where", "nearest is 'Land'"),
        ("where=Land:ES", "where", "'DE', 'FR'"),
        ("where=Land:FR&where=Desk:Hull", "where", "No row"),
        ("period=Lab", "period", "nearest is 'Lap'"),
        ("period=Lap&line=Lap", "period", "two roles"),
        ("table=scenarios&period=Lap", "period", "does not apply"),
        ("line=Desk&period=none", "period", "same year"),
        ("scale=Lap:0", "scale", "greater than 0"),
    ],
)
def test_a_bad_parameter_is_named(tables, query, parameter, mention):
    location, message = tables.refusal(BODY, f"/aggregate?{query}")
    assert location == ("query", parameter)
    assert mention in message


def test_the_report_says_how_the_table_was_read(client):
    body, address = BODY.replace("Note", "<b>"), f"/aggregate?{ROLES}&periods=4"
    page = client.post(address, content=body, headers={"Accept": "text/html"}).text
    assert SENTENCE.replace("Note", "<b>") in html.unescape(page)
    assert "<b>" not in page


@pytest.mark.parametrize("form", ["table", "csv"])
def test_the_terminal_says_how_the_table_was_read(tmp_path, capsys, form):
    (file := tmp_path / "years.csv").write_text(BODY)
    roles = ["--period", "Lap", "--event", "Gale", "--line", "Desk", "--periods", "4"]
    assert main(["aggregate", str(file), *roles, "--format", form]) == 0
    assert SENTENCE in " ".join("".join(capsys.readouterr()).split())
