import codecs
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import BaseModel

from schemas.routes.allocate import SegmentAllocation
from service.calculation.guards import check_finite
from service.refusals import Refused
from tests.service.harness import problem

BOOK = '{"values": [1, 2.5], "lines": [{"name": "Sécurité €"}]}'


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"],
)
@pytest.mark.parametrize("content_type", ["application/x-www-form-urlencoded", "text/csv"])
def test_json_in_any_unicode_encoding_under_any_content_type(toys, encoding, content_type):
    body = f"\r\n {BOOK}".encode(encoding)
    answer = toys.post("/sum", content=body, headers={"Content-Type": content_type}).json()
    assert (answer["total"], answer["names"]) == (3.5, ["Sécurité €"])


def test_json_as_the_file_of_a_form(toys):
    files = {"file": ("book.json", codecs.BOM_UTF8 + BOOK.encode())}
    assert toys.post("/sum", files=files).json()["total"] == 3.5


def test_a_form_needs_one_file(toys):
    files = [("a", ("a.json", BOOK)), ("b", ("b.json", BOOK))]
    assert "2 files" in problem(toys.post("/sum", files=files))["msg"]
    headers = {"Content-Type": "multipart/form-data"}
    assert problem(toys.post("/sum", content="x", headers=headers))["type"] == "form_invalid"


def test_parameters_beside_json_are_not_ignored(toys):
    assert problem(toys.post("/sum?level=0.9", content=BOOK))["loc"] == ["query", "level"]
    form = toys.post("/sum", files={"file": ("book.json", BOOK)}, data={"level": "0.9"})
    assert problem(form)["loc"] == ["query", "level"]


@pytest.mark.parametrize("number", ["NaN", "Infinity", "-Infinity", "1e999", "1" + "0" * 400])
def test_numbers_beyond_doubles_are_refused_by_field(toys, number):
    in_list = toys.post("/sum", content=f'{{"values": [1, {number}]}}')
    assert problem(in_list)["loc"] == ["body", "values"]
    alone = toys.post("/sum", content=f'{{"values": [1], "level": {number}}}')
    assert problem(alone)["loc"] == ["body", "level"]


@pytest.mark.parametrize(
    ("body", "says"),
    [
        (b"", "empty"),
        (b"book.json", "--data-binary @FILE"),
        (b'{"values": [1], "values": [2]}', 'duplicate key "values"'),
        (b'{"values": [1,]}', "Remove that comma"),
        (b"{'values': [1]}", "double quotes"),
        (b'{"values": [1]', "ends too soon"),
        (b'{"values": [1], "lines": [{"name": "\\ud800"}]}', "line 1 column"),
        (BOOK.encode("cp1252"), "UTF-8"),
        (BOOK.encode("utf-16")[:-1], "UTF-8"),
        (b"[1]", "object"),
        (b'// a note\n{"values": [1]}', "no comment"),
        (b"'{values:[1]}'", "quotes around it"),
        (b"a,b\n1,2", "text/csv"),
        (b'{"a":' * 100 + b"1" + b"}" * 100, "BALLAST_MAX_NESTING"),
        (b'{"a":' + b"[" * 100_000, "BALLAST_MAX_NESTING"),
        (b'{"%s": 1, "%s": 1}' % (b"k" * 9000, b"k" * 9000), "Give each field once"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_unreadable_bodies_get_a_remedy(toys, body, says):
    response = toys.post("/sum", content=body, headers={"Content-Type": "application/json"})
    assert says in problem(response)["msg"]


def _line(loss):
    return {"values": [1], "lines": [{"name": "a", "loss": loss}]}


LOSS = ["lines", 0, "loss"]


@pytest.mark.parametrize(
    ("sent", "place", "says"),
    [
        ({}, ["values"], "'values' is missing"),
        ({"values": [1], "levle": 1}, ["levle"], "nearest known one is 'level'"),
        ({"values": [1], "level": 99}, ["level"], "99% is 0.99"),
        ({"values": [1], "level": "0.9"}, ["level"], "Leave out quotes"),
        ({"values": [1], "fault": "Modle"}, ["fault"], "nearest is 'model'"),
        ({"values": [1], "fault": "model"}, ["values", 0], "No answer."),
        ({"values": [1], "lines": [{"name": "x" * 10**5}]}, ["lines", 0, "name"], "at most 200"),
        (_line({"family": "gama"}), [*LOSS, "family"], "nearest is 'gamma'"),
        (_line({"shape": 1}), [*LOSS, "family"], "'family' is missing"),
        (_line({"family": "gamma"}), [*LOSS, "shape"], "'shape' is missing"),
        (_line({"family": "gamma", "shape": None}), [*LOSS, "shape"], "This is null"),
        (_line({"family": "gamma", "shap": 1}), [*LOSS, "shap"], "'shape'"),
        (_line({"family": "pareto", "pareto": "x"}), [*LOSS, "pareto"], "Send a number"),
        (_line({"family": "pareto", "pareto": [[1, "x"]]}), [*LOSS, "pareto", 0, 1], "a number"),
        (_line({"family": "pareto", "pareto": 1, "x": 1}), [*LOSS, "x"], "Unknown field"),
    ],
)
def test_a_mistake_gets_one_problem_with_its_place_and_remedy(toys, sent, place, says):
    response = toys.post("/sum", json=sent)
    assert problem(response)["loc"] == ["body", *place]
    assert says in problem(response)["msg"]
    assert len(response.json()["detail"]) == 1


@pytest.mark.parametrize("count", [50, 50_000])
def test_many_mistakes_get_a_few_problems(toys, count):
    response = toys.post("/sum", json=_line({"family": "pareto", "pareto": [[""] * count]}))
    assert len(response.json()["detail"]) == 5


@given(st.text(st.characters(), max_size=5), st.sampled_from(["utf-8", "utf-16", "utf-32"]))
def test_any_text_is_answered_or_refused(toys, text, encoding):
    sent = {"values": [1], "lines": [{"name": text}], text: 1}
    body = json.dumps(sent, ensure_ascii=False).encode(encoding, errors="surrogatepass")
    assert problem(toys.post("/sum", content=body))["loc"][0] == "body"


@pytest.mark.parametrize("fault", ["nan", "overflow"])
def test_a_figure_beyond_doubles_is_never_given(toys, fault):
    assert problem(toys.post("/sum", json={"values": [1], "fault": fault}))["type"] == "arithmetic"


def test_a_figure_reached_through_an_overflow_carries_a_caution(toys):
    answer = toys.post("/sum", json={"values": [1], "fault": "hidden_overflow"}).json()
    assert "overflowed" in answer["warnings"][0]


def test_a_refusal_of_a_table_speaks_of_its_parameters_whatever_its_content_type(client):
    path, headers = "/dominance?outcome=loss&resamples=-1", {"Content-Type": "application/json"}
    response = client.post(path, content="a,b\n1,2\n3,5\n", headers=headers)
    assert problem(response)["loc"] == ["query", "resamples"]


@pytest.mark.parametrize("field", ["allocated", "releases"])
def test_a_figure_that_is_not_finite_is_found_among_many_rows(field):
    class Rows(BaseModel):
        rows: list[SegmentAllocation]

    row = {"name": "a", "allocated": 1e308, "error": 1e308}
    check_finite(Rows(rows=[row, row]))
    wrong = row | {field: float("nan") if field == "allocated" else [1.0, float("inf")]}
    with pytest.raises(Refused) as refused:
        check_finite(Rows(rows=[row, wrong]))
    assert f"rows.1.{field}" in refused.value.refusal.detail[0].msg
