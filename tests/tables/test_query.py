import pytest

from service.tables import query_parameters
from service.tables.query import QUERIES

BODY = "A,B\n1,5\n7,2\n"


def question(tables, address):
    request, _ = tables.read(BODY, address)
    del request["portfolio"]
    return request


def test_parameters_become_the_fields_of_the_request(tables):
    address = "/allocate?measure=tvar&level=0.99&allocation=euler&capital=5e3&seed=4"
    assert question(tables, address + "&risk_free_rate=0.03&target_return=0.1") == {
        "criterion": {"measure": "tvar", "level": 0.99},
        "allocation": "euler",
        "capital": 5000,
        "pricing": {"risk_free_rate": 0.03, "target_return": 0.1},
        "numerics": {"seed": 4},
    }


def test_lists_are_separated_by_commas_or_repeated(tables):
    address = "/aggregate?probabilities=0.9,0.99&probabilities=0.995"
    assert question(tables, address) == {"probabilities": [0.9, 0.99, 0.995]}


def test_capital_takes_every_combination(tables):
    criteria = question(tables, "/capital?measure=var,tvar&level=0.9,0.99")["criteria"]
    assert [tuple(criterion.values()) for criterion in criteria] == [
        ("var", 0.9),
        ("var", 0.99),
        ("tvar", 0.9),
        ("tvar", 0.99),
    ]


@pytest.mark.parametrize(
    ("address", "parameter", "mention"),
    [
        ("/capital?measure=var&levle=0.9", "levle", "nearest known one is 'level'"),
        ("/capital?level=0.9", "measure", "measure=tvar"),
        ("/capital?measure=var&level=high", "level", "'high'"),
        ("/capital?measure=var&level=nan", "level", "finite"),
        ("/capital?assets=1,000,000", "assets", "thousands"),
        ("/capital?assets=", "assets", "one or more"),
        ("/allocate?measure=var&level=0.9,0.99", "level", "one criterion"),
        ("/aggregate?seed=1&seed=2", "seed", "once"),
        ("/aggregate?samples=4", "samples", "does not apply"),
        ("/aggregate?mixing=0.02", "mixing", "gamma:0.02"),
        ("/aggregate?correlation=0.3", "copula", "copula=gaussian"),
        ("/dominance", "outcome", "outcome=wealth"),
    ],
)
def test_a_bad_parameter_is_named(tables, address, parameter, mention):
    location, message = tables.refusal(BODY, address)
    assert location == ("query", parameter)
    assert mention in message


def test_a_route_without_tables_says_where_they_go(tables):
    assert "/allocate" in tables.refusal(BODY, "/risk-load")[1]
    assert query_parameters("/risk-load") == []
    assert "-F candidates=@" in tables.refusal(BODY, "/quote")[1]


@pytest.mark.parametrize("path", QUERIES)
def test_every_parameter_is_described(path):
    parameters = query_parameters(path)
    assert {parameter["name"] for parameter in parameters} == set(QUERIES[path].model_fields)
    assert all(parameter["description"] and parameter["schema"]["type"] for parameter in parameters)
