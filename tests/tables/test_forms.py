"""A JSON request and tables in one form, held against the same request written out in JSON."""

import gzip
import json

import pytest
from pytest import approx

from service.calculation.job import Format, Job
from service.calculation.uploads import Upload
from service.cli import main
from service.refusals import Refused
from service.settings import Settings
from service.tables.files import TableFile
from tests.asking import ROUTES

TVAR = {"measure": "tvar", "level": 0.8}
ASKED = {"criterion": TVAR, "pricing": {"risk_free_rate": 0.03, "target_return": 0.1}}
YEARS = "Year,EventId,Loss\n1,11,50\n1,12,20\n4,13,90\n7,14,10\n"
BOOK = {
    "name": "Loss",
    "occurrences": {"periods": [1, 1, 4, 7], "ids": [11, 12, 13, 14], "losses": [50, 20, 90, 10]},
}
ACCOUNTS = "Account,Year,EventId,Loss,Premium\nMill,4.0,13,8,3\nShop,9,15,6,1\nMill,1,11,2,\n"
WIND = "EventId,Rate,Loss\n1,0.5,10\n2,0.1,90\n"
LAYER = {"basis": "aggregate", "attachment": 30, "limit": 40, "premium": 12}


@pytest.fixture
def post(client):
    """Send files named by keyword, as `file` parts unless their names start with `new`."""

    def send(address, request=None, status=200, **files):
        parts = [
            ("candidates" if name.startswith("new") else "file", (f"{name}.csv", text))
            for name, text in files.items()
        ]
        data = {} if request is None else {"request": json.dumps(request)}
        response = client.post(address, files=parts, data=data)
        assert response.status_code == status, response.text
        return response.json() if status == 200 else response.json()["detail"][0]

    return send


def figures(answer):
    return {field: value for field, value in answer.items() if field not in ("reading", "warnings")}


def means(answer):
    return {line["name"]: line["mean"] for line in answer["lines"]}


@pytest.mark.parametrize(
    ("path", "fields"),
    [
        ("/aggregate", {"probabilities": [0.9]}),
        ("/capital", {"criteria": [TVAR]}),
        ("/allocate", {"criterion": TVAR}),
        (
            "/quote",
            ASKED | {"candidates": [{"name": "a", "loss": {"family": "exponential", "mean": 1}}]},
        ),
        ("/solvency", {"company": {"opening_capital": 80, "minimum_capital": 5}}),
        ("/simulate", {"numerics": {"scenarios": 64}}),
        ("/portfolio-effect", {"measure": "epd", "standards": [0.1]}),
        ("/reinsurance", {"programs": [{"name": "p", "treaties": [LAYER]}]}),
    ],
)
def test_every_route_with_a_portfolio_takes_a_form(client, post, path, fields):
    terms = {"name": "Loss", "premium": 30}
    found = post(path, {"portfolio": {"periods": 10, "lines": [terms]}, **fields}, book=YEARS)
    whole = {"portfolio": {"periods": 10, "lines": [BOOK | terms]}, **fields}
    assert figures(found) == figures(client.post(path, json=whole).json())
    assert found["reading"]["file"] == "book.csv"


def test_accounts_are_quoted_against_the_years_of_the_book(post):
    found = post("/quote?periods=10", ASKED, book=YEARS, new=ACCOUNTS)
    # The worst two years are 1 and 4. Mill adds 2 and 8 to them, and Shop nothing.
    marginals = {each["name"]: each["marginal_capital"] for each in found["candidates"]}
    assert marginals == approx({"Mill": 5 - 1.0, "Shop": 0 - 0.6})
    assert [each["accept"] for each in found["candidates"]] == [True, True]
    assert [other["file"] for other in found["reading"]["others"]] == ["new.csv"]
    address = "/quote?periods=10&measure=tvar&level=0.8&risk_free_rate=0.03&target_return=0.1"
    assert (
        post(f"{address}&line=Account", book=YEARS, new=ACCOUNTS)["candidates"]
        == found["candidates"]
    )


@pytest.mark.parametrize("as_file", [True, False])
def test_the_request_may_be_a_file_or_a_field_and_the_command_line_agrees(
    client, capsys, tmp_path, as_file
):
    texts = {"r.json": json.dumps(ASKED), "book.csv": YEARS, "new.csv": ACCOUNTS}
    names = ["r.json" if as_file else None, "book.csv", "new.csv"]
    parts = zip(
        ["request", "file", "candidates"], zip(names, texts.values(), strict=True), strict=True
    )
    answer = client.post("/quote?new.line=Account", files=list(parts), data={"periods": "10"})
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    request, book, new = (str(tmp_path / name) for name in texts)
    options = ["--periods", "10", "--only", new, "line", "Account"]
    assert main(["quote", request, book, "--candidates", new, *options]) == 0
    assert json.loads(capsys.readouterr().out) == answer.json()


@pytest.mark.parametrize(("cell", "label"), [("2", "2"), ("2.0", 2), ('"2"', 2.0), ("002", "002")])
@pytest.mark.parametrize("other", ["5", "EQ-5"])
def test_an_id_is_the_same_however_it_is_written(post, cell, label, other):
    written = {"name": "w", "events": {"ids": [label], "rates": [0.1], "means": [3]}}
    second = f"EventId,Rate,Loss\n{cell},0.1,7\n{other},0.2,1\n"
    found = post("/aggregate?points=0", {"portfolio": {"lines": [written]}}, a=WIND, b=second)
    assert found["std_dev"] ** 2 == approx(0.5 * 10**2 + 0.1 * (90 + 7 + 3) ** 2 + 0.2)


def test_lines_that_would_share_a_name_take_their_files(client, post):
    both = "EventId,Rate,Loss,Line\n1,0.5,4,Loss\n1,0.5,2,Hull\n"
    found = post("/aggregate?line=Line", wind=WIND, quake=WIND, marine=both)
    assert means(found) == approx({"wind": 14, "quake": 14, "marine: Loss": 2, "marine: Hull": 1})
    twins = client.post(
        "/aggregate", files=[("file", ("x/a.csv", WIND)), ("file", ("a.csv", WIND))]
    )
    assert list(means(twins.json())) == ["a", "a 2"]


def test_an_account_is_one_however_its_spaces_and_accents_are_encoded(post):
    book = "Line,EventId,Rate,Loss\nCafé Nord,1,0.5,4\nCafe\u0301\u00a0Nord,2,0.5,2\n"
    request = {"portfolio": {"lines": [{"name": "Cafe\u0301 Nord", "share": 0.5}]}}
    assert [*means(post("/aggregate?line=Line", request, book=book)).values()] == approx([1.5])


def test_the_portfolio_may_hold_only_ties_between_the_files_lines(post):
    subtotals = [{"name": "x", "lines": ["a"]}, {"name": "y", "lines": ["b"]}]
    request = {"portfolio": {"subtotals": subtotals, "copula": {"family": "comonotonic"}}}
    found = post("/capital?measure=tvar&level=0.5", request, a="Loss\n1\n5\n", b=WIND)
    alone = post("/capital?measure=tvar&level=0.5", b=WIND)["results"][0]["assets"]
    assert found["results"][0]["assets"] == approx(5 + alone, rel=1e-3)


def test_the_portfolio_may_hold_only_treaties(post):
    layer = {"basis": "occurrence", "attachment": 30, "limit": 40}
    found = post("/capital?periods=10&assets=50", {"portfolio": {"treaties": [layer]}}, book=YEARS)
    assert found["expected_loss"] == approx((30 + 20 + 50 + 10) / 10)


def test_return_periods_may_be_asked_in_the_address(post):
    found = post("/quote?periods=10&return_periods=5,10", ASKED, book=YEARS, new=ACCOUNTS)
    assert [each["marginal_oep"] for each in found["candidates"][0]["return_periods"]] == [2, 8]


def test_events_without_ids_are_shared_with_no_other_file(post):
    found = post("/aggregate", a="Rate,Loss\n0.5,10\n", b="Rate,Loss\n0.25,4\n")
    assert found["std_dev"] ** 2 == approx(0.5 * 100 + 0.25 * 16)
    assert "None of its events" in " ".join(found["warnings"])


def test_tables_of_each_kind_stand_together(post):
    plan = "name,family,mean,cv\nMotor,gamma,10,0.5\n"
    found = post("/aggregate?periods=10", years=YEARS, wind=WIND, plan=plan, rows="Fire\n1\n5\n")
    assert means(found) == approx({"years": 17, "wind": 14, "Motor": 10, "Fire": 3})


def test_annual_tables_meet_by_year_and_not_by_row(post):
    found = post("/aggregate", a="Year,Fire\n1,10\n2,0\n3,0\n", b="Year,Hail\n3,10\n2,10\n1,0\n")
    assert (found["mean"], found["std_dev"]) == (approx(10), approx(0))


def test_a_file_with_gaps_takes_its_periods_from_the_others(post):
    weighted = "Period,PeriodWeight,EventId,Fire\n1,0.05,11,40\n"
    assert means(post("/aggregate", a=weighted, b=YEARS)) == approx({"Fire": 2, "Loss": 8.5})
    unequal = "Period,PeriodWeight,Fire\n1,0.5,40\n4,0.25,0\n7,0.125,8\n"
    assert means(post("/aggregate", a=unequal, b=YEARS)) == approx({"Fire": 21, "Loss": 58.75})


def test_samples_meet_sample_by_sample(post):
    header = "Period,PeriodWeight,EventId,SampleId,Loss\n"
    first, second = header + "1,0.5,7,1,10\n1,0.5,7,2,30\n", header + "1,0.5,7,1,20\n"
    found = post("/aggregate", {"portfolio": {"periods": 2}}, a=first, b=second)
    assert (found["mean"], found["std_dev"]) == (approx(15), approx(15))


def test_options_compare_ties_on_one_book_or_a_file_each(post):
    options = [{"name": "a", "portfolio": {}}, {"name": "b", "portfolio": {}}]
    request = {"outcome": "loss", "options": options}
    found = post("/dominance?periods=10", request, a=YEARS, b=YEARS.replace("90", "190"))
    assert [option["mean"] for option in found["options"]] == approx([17, 27])
    options[1]["portfolio"] = {"lines": [{"name": "Loss", "share": 0.5}]}
    found = post("/dominance?periods=10", request, book=YEARS)
    assert [option["mean"] for option in found["options"]] == approx([17, 8.5])
    found = post("/dominance?outcome=loss", x="Net\n1\n3\n", y="Net\n2\n6\n")
    assert {option["name"]: option["mean"] for option in found["options"]} == {"x": 2, "y": 4}


HALF = "Period,PeriodWeight,EventId,SampleId,Loss\n1,0.5,7,1,10\n1,0.5,7,2,30\n"


@pytest.mark.parametrize(
    ("address", "request_", "files", "location", "mentions"),
    [
        ("", None, {"a": WIND, "b": WIND + "3,x,1\n"}, ["b.csv", "row 4", "Rate"], "In 'b.csv'"),
        (
            "",
            None,
            {"a": WIND, "b": WIND.replace("0.1", "0.2")},
            ["b.csv", "row 3", "Rate"],
            "Event 2",
        ),
        (
            "?periods=3",
            None,
            {"a": YEARS, "b": "Year,Event,Hail\n4,1,5\n9,2,5\n"},
            ["periods"],
            "'9', in row 3",
        ),
        ("?periods=20", {"portfolio": {"periods": 10}}, {"a": YEARS}, ["periods"], "10 and as 20"),
        ("", None, {"a": YEARS, "b": YEARS}, ["periods"], "how many years"),
        (
            "",
            None,
            {"a": "Year,A\n1,5\n2,6\n", "b": "Year,B\n1,5\n2,6\n3,1\n"},
            ["periods"],
            "3 in 'b.csv'",
        ),
        (
            "",
            None,
            {"a": HALF, "b": HALF.replace("0.5", "0.1")},
            ["b.csv", "row 2", "PeriodWeight"],
            "earlier file",
        ),
        ("", None, {"a": HALF, "b": "Year,Event,Loss\n1,7,2\n"}, ["sample"], "no samples"),
        ("?line=Desk", None, {"a": WIND, "b": WIND}, ["line"], "no column 'Desk'"),
        ("?c.csv.line=Desk", None, {"a": WIND, "b": WIND}, ["c.csv.line"], "'a.csv'"),
        ("?seed=1", {"numerics": {"seed": 2}}, {"a": WIND}, ["seed"], "one place"),
        ("?probabilities=2", {}, {"a": WIND}, ["probabilities"], "or less"),
        ("", {"probabilities": [2]}, {"a": WIND}, ["probabilities", 0], "or less"),
        ("", {"portfolio": []}, {"a": WIND}, ["portfolio"], "braces"),
        (
            "",
            {"portfolio": {"lines": [{"name": "Los"}]}},
            {"a": WIND},
            ["portfolio", "lines", 0, "name"],
            "'Loss'",
        ),
        (
            "",
            {"portfolio": {"lines": [{"name": "a", "share": 5}]}},
            {"a": WIND},
            ["portfolio", "lines", 0, "share"],
            "1 or less",
        ),
        ("", {}, {"a": "name,family,mean,cv\nA,gamma,1,-1\n"}, ["a.csv", "row 2", "cv"], "a.csv"),
        ("", {}, {"a": "name,family,mean,cv\n,gamma,1,1\n"}, ["a.csv", "row 2", "name"], "a.csv"),
        ("", {}, {"a": WIND, "b": ""}, ["b.csv"], "empty"),
        ("", {}, {"a": "{}"}, ["a.csv"], "request"),
        ("", {}, {"a": WIND, "new": WIND}, ["candidates"], "/quote"),
    ],
    ids=lambda value: "" if isinstance(value, dict | list) else value,
)
def test_a_refusal_points_at_what_was_sent(post, address, request_, files, location, mentions):
    problem = post(f"/aggregate{address}", request_, 422, **files)
    assert problem["loc"][1:] == location
    assert mentions in problem["msg"]


def test_packed_files_share_one_limit():
    rows = "EventId,Rate,Loss\n" + "".join(f"{'E' * 100}{n},0.01,5\n" for n in range(100))
    file = TableFile("file", "a.csv.gz", gzip.compress(rows.encode()))

    def read(count):
        upload = Upload(b"", "", (), (file,) * count)
        return Job.read(
            ROUTES["/aggregate"], upload, (Format.JSON,), Settings(max_unpacked_bytes=50_000)
        )

    assert read(2).workload.lines == 2
    with pytest.raises(Refused) as refused:
        read(6)
    assert refused.value.status == 413
