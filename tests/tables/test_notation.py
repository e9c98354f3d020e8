import pytest
from hypothesis import given
from hypothesis import strategies as st


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1,234,567.5", 1234567.5),
        ("(1,200.50)", -1200.5),
        ("$ (1,200.50)", -1200.5),
        ("($3)", -3),
        ("-£3.5", -3.5),
        ("US$-3.5", -3.5),
        ("3.5-", -3.5),
        ("\u22123.5", -3.5),
        ("12.3%", 0.123),
        ("(12.3)%", -0.123),
        ("1.5E-3", 0.0015),
        ("-1e+3", -1000),
        ("12.5 EUR", 12.5),
        ("CHF 1'234.50", 1234.5),
        ("12,34,567.5", 1234567.5),
        ("1\u00a0234.5", 1234.5),
        (" +.5 ", 0.5),
        ('"\n2.5\n"', 2.5),
        ("(1.5e-3) EUR", -0.0015),
        (" $-   ", 0),
    ],
)
def test_ways_of_writing_a_number(tables, cell, value):
    assert tables.scenarios(f"A\tB\n{cell}\t0.5\n7\t9\n")["A"] == [value, 7]


@pytest.mark.parametrize(
    "cell",
    [
        "#N/A",
        "#DIV/0!",
        "NaN",
        "inf",
        "1e999",
        "1.2m",
        "about 5",
        "--5",
        "(-5)",
        "(5",
        "5 5",
        "1-2",
    ],
)
@pytest.mark.parametrize("rows_above", [1, 500])
def test_anything_else_is_refused_where_it_stands(tables, cell, rows_above):
    body = "Gross,Net\n\n" + "1.5,2\n" * rows_above + f"3,{cell}\n5,6\n"
    location, message = tables.refusal(body)
    assert location == ("body", f"row {rows_above + 3}", "Net")
    assert cell in message


@given(
    st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=5),
    st.sampled_from([",.", ".,", " ,", "\u202f,", "'."]),
    st.sampled_from(["-{}", "({})", "{}-", "-{} €", "€ ({})"]),
    st.sampled_from([1, 150]),
)
def test_formatted_amounts_read_back_exactly(tables, cents, marks, negative, repeats):
    amounts = [cent / 100 for cent in cents] * repeats
    cells = [f"{abs(x):,.2f}".translate(str.maketrans(",.", marks)) for x in amounts]
    rows = [negative.format(c) if x < 0 else c for c, x in zip(cells, amounts, strict=True)]
    body = "Name;A\n" + "".join(f"x;{row}\n" for row in rows)
    assert tables.scenarios(body, f"last_row={len(rows) + 1}")["A"] == amounts


@pytest.mark.parametrize("delimiter", [";", "\t"])
@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)]
)
def test_a_lone_separator_is_settled_by_the_sender(tables, delimiter, cell, point, comma):
    body = f"A;B\n5;7\n9;{cell}\n".replace(";", delimiter)
    location, message = tables.refusal(body)
    assert location == ("body", "row 3", "B")
    assert "decimal=" in message
    assert tables.scenarios(body, "decimal=point")["B"] == [7, point]
    assert tables.scenarios(body, "decimal=,")["B"] == [7, comma]


def test_one_telling_cell_settles_the_file_however_far_down(tables):
    assert tables.scenarios("A;B\n" + "1.234;7\n" * 900 + "1;0,5\n")["A"][0] == 1234
    assert tables.scenarios("A;B\n1.234;0.125\n5;7\n")["A"][0] == 1.234


def test_a_comma_separated_file_has_decimal_points(tables):
    assert tables.scenarios("A,B\n1.234,7\n5,3\n")["A"] == [1.234, 5]
    assert tables.warnings("A,B\n1.234,7\n5,3\n") == ""
    assert tables.scenarios('A,B\n"1,234",7\n5,3\n')["A"] == [1234, 5]
    assert "decimal=comma" in tables.warnings('A,B\n"1,234",7\n5,3\n')
    assert tables.scenarios('A,B\n"1,234","7,5"\n5,3\n')["A"] == [1.234, 5]


def test_a_single_column_may_hold_commas(tables):
    assert tables.scenarios("Loss\n1,5\n20\n2,25\n") == {"Loss": [1.5, 20, 2.25]}
    assert tables.scenarios("Loss\n1,200.5\n20\n") == {"Loss": [1200.5, 20]}
    assert tables.scenarios('Loss\n"1,200"\n20\n') == {"Loss": [1200, 20]}
    assert tables.refusal("Loss\n1,200\n20\n")[0] == ("body", "row 2", "Loss")


def test_two_decimal_marks_in_one_file_are_refused(tables):
    location, message = tables.refusal("A;B\n1,5;2,5\n3,5;4.5\n")
    assert location == ("body", "row 3", "B")
    assert "decimal" in message


def test_dashes_and_mixed_currencies_are_reported(tables):
    warnings = tables.warnings("A,B\n$5,€7\n-,€9\n", "/aggregate?table=scenarios")
    assert "dash as zero in 'A'" in warnings
    assert "'$', '€'" in warnings
