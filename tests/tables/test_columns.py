import pytest

A, B = [10, 25, 3, 40, 7, 19], [4, 1, 30, 8, 12, 6]
SUMS = [a + b for a, b in zip(A, B, strict=True)]


def beside(name, cells):
    rows = zip(cells, A, B, strict=True)
    return f"{name},A,B\n" + "".join(f"{cell},{a},{b}\n" for cell, a, b in rows)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("When", [f"{day}/01/2024" for day in range(1, 7)]),
        ("Loss date", range(45000, 45600, 100)),
        ("ACCIDENT_YEAR", [2006, 2005, 2004, 2003, 2002, 2001]),
        ("UW", range(2001, 2007)),
        ("Sim #", range(1, 7)),
        ("Policy ID", [7, 3, 99, 4, 12, 5]),
        ("Limit", [500, 500, -99, 100, 500, 100]),
        ("Region", "NSEWNS"),
        ("Spare", [""] * 6),
        ("TOTAL", SUMS),
        ("Total", [value + 9 for value in SUMS]),
        ("Book", SUMS),
    ],
)
def test_columns_left_out_with_a_warning(tables, name, cells):
    body = beside(name, cells)
    assert tables.scenarios(body) == {"A": A, "B": B}
    assert f"Left out column '{name}'" in tables.warnings(body)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Cat", range(1, 7)),
        ("Prior year", [5, 90, 2, 7, 1, 3]),
        ("Motor total", [5, 90, 2, 7, 1, 3]),
        ("Index", [0.5, 9, 2, 7, 1, 3]),
        ("Twin", A),
    ],
)
def test_columns_kept_for_want_of_evidence(tables, name, cells):
    assert tables.scenarios(beside(name, cells))[name] == list(cells)


def test_a_total_alone_is_the_line(tables):
    assert tables.scenarios("Year,Total\n1,5\n2,9\n") == {"Total": [5, 9]}


def test_columns_picks_in_order_and_overrules(tables):
    body = beside("Total", SUMS)
    assert list(tables.scenarios(body, "columns=b,total")) == ["B", "Total"]
    assert list(tables.scenarios(body, "ignore=A,Total")) == ["B"]
    location, message = tables.refusal(body, "/aggregate?columns=Totl")
    assert location == ("query", "columns")
    assert "nearest is 'Total'" in message


def test_a_column_of_errors_is_not_taken_for_labels(tables):
    assert tables.refusal(beside("C", ["#REF!"] * 6))[0] == ("body", "row 2", "C")
    assert tables.refusal(beside("C", ["1.2m"] * 6))[0] == ("body", "row 2", "C")


def test_gross_is_an_option_although_it_is_net_plus_ceded(tables):
    assert list(tables.options(beside("Gross", SUMS))) == ["Gross", "A", "B"]
    assert list(tables.options(beside("Total", SUMS))) == ["A", "B"]


def test_weights(tables):
    portfolio = tables.portfolio("A,PROBABILITY\n5,25%\n9,75%\n")
    assert portfolio["scenario_weights"].tolist() == [0.25, 0.75]
    assert [line["name"] for line in portfolio["lines"]] == ["A"]
    assert tables.portfolio("A,w\n5,1\n9,3\n", "weight=w")["scenario_weights"].tolist() == [1, 3]
    assert list(tables.scenarios("A,Weight\n5,1\n9,3\n", "weight=none")) == ["A", "Weight"]
    assert tables.refusal("A,Weight\n5,1\n9,-3\n")[0] == ("body", "row 3", "Weight")


@pytest.mark.parametrize("name", ["Probability", "Return period", "Percentile", "Rate %"])
def test_a_curve_does_not_pass_for_scenarios(tables, name):
    assert tables.refusal(f"{name},Loss\n0.5,10\n0.9,50\n0.99,200\n")[0] == ("body", name)


def test_an_empty_cell_in_a_joint_table_is_settled_by_the_sender(tables):
    body = "A,B,Weight\n1,5,1\n,6,2\n9,2,4\n"
    location, message = tables.refusal(body)
    assert location == ("body", "row 3", "A")
    assert "blank=zero" in message
    assert tables.scenarios(body, "blank=zero") == {"A": [1, 0, 9], "B": [5, 6, 2]}
    assert tables.scenarios(body, "blank=skip") == {"A": [1, 9], "B": [5, 2]}
    assert tables.portfolio(body, "blank=skip")["scenario_weights"].tolist() == [1, 4]


@pytest.mark.parametrize("body", ["A,B\n1.5,5\n7,\n3,\n", "A;B\n1,5;5\n7,0\n3,0\n"])
def test_options_may_differ_in_length(tables, body):
    assert tables.options(body) == {"A": [1.5, 7, 3], "B": [5]}


def test_a_gap_within_an_option_is_refused(tables):
    body = "A,B\n1,5\n7,\n3,2\n"
    assert tables.refusal(body, tables.OPTIONS)[0] == ("body", "row 3", "B")
    assert tables.options(body, "blank=skip") == {"A": [1, 7, 3], "B": [5, 2]}


def test_each_option_may_have_its_own_weights(tables):
    request, _ = tables.read("A,A weight,B,B prob\n1,3,5,1\n7,1,,\n", tables.OPTIONS)
    assert [option["weights"].tolist() for option in request["options"]] == [[3, 1], [1]]


def test_a_table_of_percentiles(tables):
    request, _ = tables.read("Percentile,A\n99,70\n50,20\n1,5\n", tables.OPTIONS)
    quantiles = {"probabilities": [0.01, 0.5, 0.99], "values": [5, 20, 70]}
    assert request["options"] == [{"name": "A", "quantiles": quantiles}]
    assert tables.refusal("CDF,A\n0.1,9\n0.9,2\n", tables.OPTIONS)[0] == ("body", "row 3", "A")


def test_a_history_of_loss_ratios(tables):
    request, _ = tables.read("Year;Motor;Fire\n2021;71,5%;40%\n2022;68%;95%\n", "/dependence/fit")
    assert {name: values.tolist() for name, values in request["history"].items()} == {
        "Motor": [0.715, 0.68],
        "Fire": [0.4, 0.95],
    }
