"""A table with a column for each line and a row for each year is read as it stands."""

import numpy as np
import pytest

from tests.tables.exports import FULL, csv, losses, views


def figures(kind, rows):
    random = np.random.default_rng(rows)
    shared = random.normal(size=rows)
    draw = {
        "skewed": lambda k: losses(k, rows, 6 + k),
        "small": lambda k: random.choice([0, 1, 2, 4, 7, 15, 60], rows),
        "even": lambda k: random.integers(0, 20, rows),
        "mostly zero": lambda k: losses(k, rows) * (random.random(rows) < 0.25),
        "in millions": lambda k: random.lognormal(3 * k - 2, 0.5, rows).round(3),
        "each below the last": lambda k: random.normal(9000, 300, rows).astype(int) // 3**k,
        "comonotone": lambda k: np.exp(9 - 2 * k + (0.8 - 0.2 * k) * shared).round(2),
        "layers": lambda k: np.clip(np.exp(7 + shared).round() - 1000 * k, 0, 1000),
        "made up": lambda k: np.arange(1, rows + 1) * (k + 1) ** 2,
    }[kind]
    return np.array([draw(k) for k in range(3)])


KINDS = ["skewed", "small", "even", "mostly zero", "in millions", "each below the last"]
KINDS += ["comonotone", "layers", "made up"]
HEADERS = ["A,B,C", "Gross property,Gross motor,Gross marine", "Attritional,Large,Event"]
HEADERS += ["North,South,West", "Premium risk,Reserve risk,Interest rate", "IL,RI,SD"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rows", [12, 120])
@pytest.mark.parametrize("is_sorted", [False, True])
def test_lines_are_lines(tables, kind, rows, is_sorted):
    columns = figures(kind, rows)
    columns = columns[:, np.argsort(columns[0])] if is_sorted else columns
    for header in HEADERS[: 3 if kind in ("comonotone", "made up", "layers") else None]:
        expected = dict(zip(header.split(","), columns.tolist(), strict=True))
        assert tables.scenarios(csv(header, *columns)) == expected


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("Year", range(1991, 2003)),
        ("Jahr", [7, 3, 12, 1, 9, 5, 2, 11, 4, 8, 6, 10]),
        ("Scenario", range(10, 130, 10)),
        ("Sim", [f"S{k}" for k in range(12)]),
        ("Year", [2026] * 12),
        ("Vuosi", range(1, 13)),
        ("X", range(12)),
        ("Model code", [21, 27] * 6),
        ("Number of events", [3, 0, 1] * 4),
        ("Exposed value", range(900_000, 912_000, 1000)),
    ],
)
def test_what_stands_beside_the_lines_is_left_out(tables, name, labels):
    hull, cargo = losses(1, 12), losses(2, 12)
    body = csv(f"{name},Hull,Cargo", labels, hull, cargo)
    assert tables.scenarios(body) == {"Hull": hull.tolist(), "Cargo": cargo.tolist()}


@pytest.mark.parametrize(
    "name", ["Candidate", "Model", "Kollektiv", "Cat exposed", "Losses exceeding 1m", "Occurrence"]
)
def test_a_name_that_only_resembles_a_role_is_a_line_or_an_option(tables, name):
    body = csv(f"{name},Current", losses(1, 40, 7.3), losses(2, 40))
    assert list(tables.scenarios(body)) == list(tables.options(body)) == [name, "Current"]


def test_subtotals_and_running_totals_are_left_out(tables):
    hull, wind, flood = (losses(seed, 12) for seed in range(3))
    columns = [hull, hull.cumsum(), wind, flood, wind + flood, hull + wind + flood]
    body = csv("Hull,To date,Wind,Flood,Property,Book", *columns)
    assert list(tables.scenarios(body)) == ["Hull", "Wind", "Flood"]


def test_weighted_scenarios_need_no_run_of_numbers(tables):
    body = "Scenario,Event,Probability,Loss\n1,None,0.9,0\n4,Wind,0.06,99\n9,Quake,0.04,100\n"
    assert tables.scenarios(body) == {"Loss": [0, 99, 100]}


def test_table_scenarios_takes_every_row_and_column_as_it_stands(tables):
    columns = [FULL[:20], *views(1, 20)]
    body = csv("Lap,Ground up (m),Gross (000s),Net", *columns)
    assert list(tables.scenarios(body, "table=scenarios").values()) == [c.tolist() for c in columns]
