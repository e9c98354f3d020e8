import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine.errors import ModelError
from service.refusals import Refused

CLEAN = "Brut,Cédé\n1200.5,30\n-7,45.25\n80,2\n"
VALUES = {"Brut": [1200.5, -7, 80], "Cédé": [30, 45.25, 2]}


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_character_sets(tables, encoding):
    assert tables.scenarios(CLEAN.encode(encoding)) == VALUES


def test_a_guessed_code_page_is_reported_and_can_be_overruled(tables):
    body = "Szkody łączne,B\n1,5\n7,2\n".encode("cp1250")
    assert "encoding=" in tables.warnings(body)
    assert "Szkody łączne" in tables.scenarios(body, "encoding=windows-1250")
    assert tables.refusal(body, "/aggregate?encoding=zlib")[0] == ("query", "encoding")
    russian = "Страхование имущества,Ответственность перевозчика\n1,5\n7,2\n"
    assert tables.scenarios(russian.encode("cp1251")) == tables.scenarios(russian)


@pytest.mark.parametrize(
    "body",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.rstrip(),
        CLEAN.replace("\n", "\n\n  \n,\n"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",", ";").replace(".", ","),
        ("sep=,\nTitle\n\n" + CLEAN + " \n").replace("\n", "\r\n"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        'Brut, "Cédé"\n"1,200.5", "30"\n-7, "45.25"\n80, 2\n',
        "Results\n" + CLEAN,
        "Results; draft, 2025\n\n" + CLEAN,
        "Run by,Reserving\nRows,3\n\n" + CLEAN,
        "Model:,Base\n" + CLEAN,
        "# one, two, three\n" + CLEAN,
        "Motor,\n" + CLEAN,
        CLEAN.replace("Cédé\n", "Cédé\nEUR,(000s)\n"),
        CLEAN.replace("Cédé\n", "Cédé\n-,-\n"),
        CLEAN + "\nSource: the capital model\n",
        CLEAN + "1273.5,77.25\n",
        "```csv\n" + CLEAN + "```\n",
        ",Brut,Cédé\n0,1200.5,30\n1,-7,45.25\n2,80,2\n",
        ",Brut,Cédé\n,1200.5,30\n,-7,45.25\n,80,2\nTotal,1273.5,77.25\nMean,424.5,25.75\n",
    ],
)
def test_files_as_people_save_them(tables, body):
    assert tables.scenarios(body) == VALUES


def test_a_clean_file_draws_no_warning(tables):
    assert tables.warnings(CLEAN) == ""


def test_a_first_row_of_dashes_is_zeros_where_the_file_writes_them_so(tables):
    assert tables.scenarios("A,B\n-,-\n5,-\n") == {"A": [0, 5], "B": [0, 0]}
    assert tables.scenarios("A,B\n-,-\n5,7\n", "first_row=2") == {"A": [0, 5], "B": [0, 7]}


def test_a_row_of_totals_is_reported_and_can_be_kept(tables):
    body = CLEAN + "1273.5,77.25\n"
    assert "row 5" in tables.warnings(body)
    assert tables.scenarios(body, "last_row=5")["Brut"][-1] == 1273.5


def test_a_short_column_that_happens_to_add_up_is_kept(tables):
    assert tables.scenarios("A\n10\n20\n30\n") == {"A": [10, 20, 30]}
    assert tables.scenarios("A\n0\n0\n0\n0\n0\n0\n0\n50\n50\n")["A"][-2:] == [50, 50]


def test_a_subtotal_among_the_rows_is_reported(tables):
    assert "Row 4" in tables.warnings("Name,A\nx,1\ny,5\nSubtotal,6\nz,2\n")


def test_a_file_without_a_header_keeps_its_first_row(tables):
    body = "1.5,20\n3,4\n9,1\n"
    assert tables.scenarios(body) == {"Column A": [1.5, 3, 9], "Column B": [20, 4, 1]}
    assert "header_row=1" in tables.warnings(body)


@pytest.mark.parametrize("names", ["2023,2024", "100,250", "90%,95%"])
def test_numbers_that_may_be_names_are_settled_by_the_sender(tables, names):
    body = f"{names}\n3.5,4\n9,1\n"
    assert tables.refusal(body)[0] == ("body", "row 1")
    assert list(tables.scenarios(body, "header_row=1")) == names.split(",")
    assert len(tables.scenarios(body, "header_row=0")["Column A"]) == 3


def test_a_header_may_mix_words_and_numbers(tables):
    assert tables.options("Gross,250\n3.5,4\n9,1\n") == {"Gross": [3.5, 9], "250": [4, 1]}


def test_two_rows_of_words_are_settled_by_the_sender(tables):
    body = "A,B\nlow,high\n1,5\n7,2\n"
    assert "header_row=1&first_row=3" in tables.refusal(body)[1]
    assert tables.scenarios(body, "header_row=1&first_row=3") == {"A": [1, 7], "B": [5, 2]}


@pytest.mark.parametrize(
    ("body", "location", "remedy"),
    [
        ("A,B\n1,2\n1,200.50,3\n4,5\n", ("body", "row 3"), "quotes"),
        ('A,B,Note\n1,2,x\n3,4,"y\n5,6,z\n', ("body", "row 3"), "not closed"),
        ('A,B,Note\n1,2,x\n3,"4\n5,6,z\n', ("body", "row 3"), "not closed"),
        ("A,B\nn/a,n/a\n1,2\n", ("body", "row 2", "A"), "n/a"),
        ("Name,A\nx,1\ny,oops\nz,2\n", ("body", "row 3", "A"), "oops"),
        ("A,B\n1,2\n3,4\n#N/A,\n", ("body", "row 4", "A"), "#N/A"),
        ("A,A\n1,2\n5,3\n", ("body", "A"), "own name"),
        ("A,,B\n1,7,2\n5,9,3\n", ("body", "row 2", "Column B"), "no name"),
        ("A,B1,23,4", ("body",), "--data-binary"),
        ("A,B\n", ("body",), "No rows"),
        (b"\xd0\xcf\x11\xe0 old", ("body",), "xlsx"),
        (bytes(range(256)), ("body",), "not JSON, CSV or xlsx"),
    ],
)
def test_refusals_name_the_place_and_the_remedy(tables, body, location, remedy):
    found, message = tables.refusal(body)
    assert found == location
    assert remedy in message


def test_rows_are_numbered_as_a_spreadsheet_shows_them(tables):
    body = 'Title\n\nA,B,Note\n1,2,"two\nlines"\n\n3\n'
    for line_end in ("\n", "\r\n", "\r"):
        assert tables.refusal(body.replace("\n", line_end))[0] == ("body", "row 6", "B")


def test_a_small_file_cannot_claim_a_huge_grid(tables):
    with pytest.raises(Refused) as refused:
        tables.read("A" + "," * 10_000 + "\n" + "1\n" * 10_000)
    assert refused.value.status == 413


PIECES = ["1", "0", "2.5", "1,234", "-", "1e308", '"', " ", "", "#N/A", "é", "Total", "Weight"]
PIECES += ["Rate", "Loss", "Period", "PeriodWeight", "SampleId", "EventId", "name", "cv", "cdf"]


@settings(max_examples=300)
@given(
    st.lists(st.lists(st.sampled_from(PIECES), max_size=4), max_size=5),
    st.sampled_from(",;\t"),
    st.sampled_from(["/aggregate", "/aggregate?periods=9&blank=skip", "/dominance?outcome=loss"]),
)
def test_any_text_is_read_or_refused(tables, rows, delimiter, address):
    with contextlib.suppress(ModelError):
        request, _ = tables.read("\n".join(map(delimiter.join, rows)), address)
        assert request.get("options") or request["portfolio"]["lines"]
