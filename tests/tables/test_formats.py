"""Parquet, gzip and columns set apart by spaces."""

import gzip
import io
from datetime import date
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from service.refusals import Refused
from tests.tables.exports import advice, annual

CSV = "Period,PeriodWeight,EventId,Peril,Loss\n1,0.1,7,WS,5.1\n1,0.1,8,EQ,2\n4,0.1,7,WS,9\n"
YEARS = [0] * 8 + [7.1, 9]


def parquet(columns, **settings):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, **settings)
    return file.getvalue()


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"compression": "zstd", "row_group_size": 2},
        {"use_dictionary": False, "column_encoding": {"Peril": "DELTA_BYTE_ARRAY"}},
    ],
)
def test_parquet_reads_as_its_csv_does(tables, settings):
    columns = {
        "Period": pa.array([1, 1, 4], pa.int32()),
        "PeriodWeight": pa.array([0.1] * 3, pa.float32()),
        "EventId": pa.array([7, 8, 7], pa.uint64()),
        "Peril": ["WS", "EQ", "WS"],
        "Loss": [Decimal("5.1"), Decimal(2), Decimal(9)],
    }
    request, warnings = tables.read(parquet(columns, **settings))
    assert annual(request["portfolio"]) == YEARS
    assert (request.reading, warnings) == (tables.read(CSV)[0].reading, tables.read(CSV)[1])


def test_parquet_names_may_be_numbers_and_its_labels_of_any_type(tables):
    columns = {
        "0": [1.5, 7],
        "1": [4, 2],
        "When": [date(2020, 1, 1), date(2021, 1, 1)],
        "Kind": pa.array(["a", "b"]).dictionary_encode(),
        "Spare": pa.nulls(2),
        "__index_level_0__": [3, 8],
    }
    assert tables.scenarios(parquet(columns)) == {"0": [1.5, 7], "1": [4, 2]}


@pytest.mark.parametrize(
    ("columns", "location"),
    [
        ({"A": [1.0, None], "B": [3, 4]}, ("body", "row 3", "A")),
        ({"A": [1.0, float("nan")], "B": [3, 4]}, ("body", "row 3", "A")),
        ({"A": [[1], [2]]}, ("body", "A")),
        ({"A": pa.array([], pa.float64())}, ("body",)),
    ],
)
def test_parquet_cells_that_are_not_figures_are_refused(tables, columns, location):
    assert tables.refusal(parquet(columns))[0] == location


def test_gzip_may_have_several_members(tables):
    packed = gzip.compress(CSV[:50].encode()) + gzip.compress(CSV[50:].encode())
    assert annual(tables.portfolio(packed)) == YEARS


@pytest.mark.parametrize(
    "body", [gzip.compress(CSV.encode()), parquet({"A": [1, 2]})], ids=["gzip", "parquet"]
)
def test_a_file_that_is_cut_short_is_refused(tables, body):
    assert "--data-binary" in tables.refusal(body[:-9])[1]


@pytest.mark.parametrize(
    "make",
    [
        lambda: gzip.compress(b"A\n" + b"1\n" * 2**20),
        lambda: parquet({"A": [1] * 2**15}),
        lambda: parquet({"A": [1] * 200, "Note": ["x" * 2**14] * 200}),
        lambda: parquet(
            {"A": [1] * 200, "Note": ["x" * 2**14] * 200},
            use_dictionary=False,
            column_encoding={"Note": "DELTA_BYTE_ARRAY"},
        ),
    ],
)
def test_the_unpacking_limit_applies(tables, make):
    body = make()
    assert len(body) < 2**16
    with pytest.raises(Refused) as refused:
        tables.read(body, limit=2**20)
    assert refused.value.status == 413


@pytest.mark.parametrize(
    "body",
    [
        "Hull Cargo\n310 725\n48 1200\n",
        "Hull Cargo Note\n310 725 a\n48 1200 b\n",
        "Hull Cargo\r\n310 725\r\n48 1200\r\n",
        "   Hull   Cargo \n    310     725 \n     48    1200 \n",
        '"Hull" "Cargo"\n"1" 310 725\n"2" 48 1200\n',
        "   Hull  Cargo\n0   310    725\n1    48   1200\n",
        "Model results\n\nYear Hull Cargo\n1 3.1e2 725.0\n2 48 1200\n",
    ],
)
def test_columns_set_apart_by_spaces(tables, body):
    assert tables.scenarios(body) == {"Hull": [310, 48], "Cargo": [725, 1200]}


def test_aligned_names_may_hold_spaces(tables):
    assert list(tables.scenarios("Gross hull  Gross cargo\n  31.5  725\n 48  9\n")) == [
        "Gross hull",
        "Gross cargo",
    ]


@pytest.mark.parametrize(
    ("body", "values"),
    [
        ("Gross loss\n310 725\n48 200\n", [310_725, 48_200]),
        ("Palo Meri\n310 725\n48 020\n", [310_725, 48_020]),
        ("Palo Meri\n310 725\n48 200\n960\n", [310_725, 48_200, 960]),
    ],
)
def test_spaces_between_thousands_are_not_gaps(tables, body, values):
    assert list(tables.scenarios(body).values()) == [values]


def test_a_missing_cell_does_not_turn_columns_into_thousands(tables):
    body = "Hull Cargo\n" + "310 725\n" * 12 + "48\n310 725\n"
    assert tables.refusal(body)[0] == ("query", "delimiter")
    assert tables.refusal(body, "/aggregate?delimiter=space")[0] == ("body", "row 14", "Cargo")


def test_spaces_that_may_be_either_are_a_question(tables):
    body = "Palo Meri\n310 725\n48 200\n"
    query = advice(tables.refusal(body)[1], "delimiter")
    assert tables.scenarios(body, query) == {"Palo": [310, 48], "Meri": [725, 200]}
    assert "delimiter=space" in tables.warnings(body, "/aggregate?table=scenarios")
    assert tables.scenarios(body, "delimiter=comma") == {"Palo Meri": [310_725, 48_200]}
