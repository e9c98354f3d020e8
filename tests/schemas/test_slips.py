"""Valid input that is almost surely a slip is warned of, and ordinary input is not."""

import json
from urllib.parse import parse_qsl

import pytest

from schemas.slips import slips
from service.calculation.job import Format, Job
from service.calculation.uploads import Upload
from service.settings import Settings
from tests.asking import EXAMPLES, ROUTES, TVAR, book, claims, discrete, gamma, lognormal, normal

YEARS = [900, 1400, 650, 2100, 1150, 800, 3900, 1000, 1250, 700]
TABLE = {"scenarios": YEARS, "premium": 2000}
MODEL = {"loss": gamma(4, 350), "premium": 2000}
PATHS = {"premium": [[2000]] * 10, "loss": [[loss] for loss in YEARS]}
PRICING = {"risk_free_rate": 0.02, "target_return": 0.1}
COMPANY = {"opening_capital": 900, "minimum_capital": 100}
NO_COVER = [{"name": "p", "treaties": []}]


def found(path, **body):
    return slips(ROUTES[path].request.model_validate(body))


def of_lines(*lines, **ties):
    return found("/aggregate", portfolio=book(*lines, **ties))


def of_treaty(treaty, **source):
    source = source or {"portfolio": book(TABLE)}
    return found("/reinsurance", programs=[{"name": "p", "treaties": [treaty]}], **source)


def says(warnings, *words):
    (warning,) = warnings
    assert [word for word in words if word not in warning] == [], warning


def ratio(distribution):
    return {"premium": 2000, "loss_ratio": distribution}


SLIPPED_LINES = [
    (ratio(lognormal(72, 0.2)), ["`loss_ratio`", "send 0.72"]),
    (ratio(gamma(36, 2)), ["`loss_ratio`", "send 0.72"]),
    (ratio(discrete([60, 90])), ["`loss_ratio`", "send 0.75"]),
    (ratio({"family": "pareto", "shape": 1, "scale": 70}), ["median", "send 0.7"]),
    (ratio(normal(0.7, 12)), ["`std_dev`", "send 0.12"]),
    (ratio(lognormal(0.7, 20)), ["`cv`", "send 0.2"]),
    (claims(3, gamma(2, 50), limit=0), ["`limit` of 0", "leave it out"]),
    (MODEL | {"aggregate_limit": 0}, ["`aggregate_limit` of 0"]),
    (TABLE | {"aggregate_deductible": 0.9, "aggregate_limit": 0.4}, ["send 1,800 and 800"]),
    (claims(9, gamma(2, 50), aggregate_deductible=1.1), ["`aggregate_deductible` 1.1", "premium"]),
    ({"scenarios": [-loss for loss in YEARS]}, ["`scenarios`", "change the sign"]),
    ({"loss": discrete([0, -70])}, ["`loss`", "change the sign"]),
    ({"loss": normal(-100, 20)}, ["`loss`", "change the sign"]),
    (ratio(discrete([-0.6, -0.9])), ["`loss_ratio`", "change the sign"]),
    (claims(3, normal(-100, 20)), ["`severity`", "pay nothing"]),
    (
        {"loss": {"family": "scipy", "name": "uniform", "parameters": {"loc": -9, "scale": 5}}},
        ["change the sign"],
    ),
]


@pytest.mark.parametrize(("line", "words"), SLIPPED_LINES)
def test_a_slip_in_a_line(line, words):
    says(of_lines(line), "Line 'a'", *words)


@pytest.mark.parametrize(
    ("path", "rest"),
    [
        ("/aggregate", {}),
        ("/capital", {"criteria": [TVAR]}),
        ("/allocate", {"criterion": TVAR}),
        ("/quote", {"criterion": TVAR, "pricing": PRICING, "candidates": [{"name": "c", **MODEL}]}),
        ("/simulate", {"numerics": {"scenarios": 8}}),
        ("/solvency", {"company": COMPANY}),
        ("/portfolio-effect", {"measure": "ruin", "standards": [0.1]}),
        ("/reinsurance", {"programs": NO_COVER, "numerics": {"scenarios": 256}}),
    ],
)
def test_every_route_answers_and_warns(client, path, rest):
    answer = client.post(path, json={"portfolio": book(ratio(lognormal(72, 0.2))), **rest})
    says(answer.raise_for_status().json()["warnings"][:1], "Line 'a'", "send 0.72")


def test_a_table_and_a_streamed_answer_carry_the_warning(client):
    table = "name,premium,loss_ratio,loss_ratio_mean,loss_ratio_cv\nHull,50,gamma,72,0.2\n"
    answer = client.post("/simulate?scenarios=8", content=table, headers={"Accept": "text/csv"})
    says(json.loads(answer.headers["Ballast-Warnings"])[-1:], "Line 'Hull'", "send 0.72")


def test_candidates_and_options_are_named():
    wrong = ratio(lognormal(72, 0.2))
    quote = {"criterion": TVAR, "pricing": PRICING, "candidates": [{"name": "new", **wrong}]}
    says(found("/quote", portfolio=book(MODEL), **quote), "Candidate 'new'")
    options = [{"name": "x", "portfolio": book(MODEL)}, {"name": "y", "portfolio": book(wrong)}]
    says(found("/dominance", outcome="loss", options=options), "Line 'a' of option 'y'")


def test_a_slip_in_every_row_does_not_bury_another():
    *ratios, limit = of_lines(*[ratio(lognormal(72, 0.2))] * 50, MODEL | {"aggregate_limit": 0})
    assert ["more like this" in warning for warning in ratios] == [False, False, True]
    assert "`aggregate_limit`" in limit


@pytest.mark.parametrize("source", [{"portfolio": book(TABLE)}, {"paths": PATHS}])
@pytest.mark.parametrize(
    ("treaty", "words"),
    [
        ({"attachment": 0.75, "limit": 0.25}, ["`attachment` 0.75", "send 1,500 and 500"]),
        ({"attachment": 1.2}, ["send 2,400"]),
        ({"attachment": 1500, "limit": 0.25}, ["has `limit` 0.25,", "send 500"]),
        ({"share": 0.4, "aggregate_limit": 1.5}, ["`aggregate_limit`", "send 3,000"]),
        ({"attachment": 1500, "limit": 0}, ["`limit` of 0"]),
        ({"attachment": 1500, "aggregate_limit": 0}, ["`aggregate_limit` of 0"]),
        ({"attachment": 1500, "premium_rate": 4}, ["`premium_rate`", "send 0.04"]),
        ({"attachment": 1500, "limit": 500, "reinstatements": [0, 100]}, ["send 1."]),
        ({"loss_corridor": {"from_loss_ratio": 70, "to_loss_ratio": 80}}, ["send 0.7"]),
        ({"sliding_scale": {"loss_ratios": [55, 70], "commissions": [0.3, 0.2]}}, ["send 0.55"]),
    ],
)
def test_a_slip_in_a_treaty(source, treaty, words):
    says(of_treaty(treaty, **source), "Treaty 0 of program 'p'", *words)


def test_a_stop_loss_in_percentages_is_set_against_the_lines_it_covers():
    small = {"loss": gamma(4, 20), "premium": 100}
    portfolio, terms = book(MODEL | {"copies": 10}, small), {"attachment": 90, "limit": 25}
    says(of_treaty(terms | {"lines": ["a"]}, portfolio=portfolio), "send 18,000 and 5,000")
    assert of_treaty(terms | {"lines": ["b"]}, portfolio=portfolio) == []


@pytest.mark.parametrize(
    ("path", "rest", "words"),
    [
        ("/capital", {"criteria": [TVAR, {"measure": "var", "level": 0.005}]}, ["send 0.995"]),
        ("/allocate", {"criterion": {"measure": "CTE", "level": 0.3}}, ["`level`", "send 0.7"]),
        ("/capital", {"criteria": [{"measure": "epd", "threshold": 0.99}]}, ["send 0.01"]),
        ("/aggregate", {"probabilities": [0.01, 0.004]}, ["`probabilities`", "send 0.99"]),
        ("/portfolio-effect", {"measure": "epd", "standards": [0.9]}, ["`standards`"]),
        ("/portfolio-effect", {"measure": "epd", "standards": [0.1], "target": 0.9}, ["`target`"]),
        ("/reinsurance", {"programs": NO_COVER, "epd_threshold": 0.95}, ["send 0.05"]),
    ],
)
def test_a_level_at_the_wrong_end(path, rest, words):
    says(found(path, portfolio=book(MODEL), **rest), *words)


@pytest.mark.parametrize(
    ("path", "field", "asking"),
    [
        ("/capital", "level", lambda s: {"criteria": [{"measure": "var", "level": 1 - s}]}),
        ("/allocate", "threshold", lambda s: {"criterion": {"measure": "ruin", "threshold": s}}),
        ("/aggregate", "probabilities", lambda s: {"probabilities": [0.5, 1 - s]}),
        ("/solvency", "target", lambda s: {"company": COMPANY, "target": s}),
        ("/portfolio-effect", "standards", lambda s: {"measure": "ruin", "standards": [0.3, s]}),
        ("/reinsurance", "probabilities", lambda s: {"programs": NO_COVER, "probabilities": [s]}),
    ],
)
def test_ten_rows_show_one_year_in_ten_and_no_rarer(path, field, asking):
    assert found(path, portfolio=book(TABLE), **asking(0.1)) == []
    assert found(path, portfolio=book(MODEL), **asking(0.05)) == []
    says(
        found(path, portfolio=book(TABLE), **asking(0.05)),
        f"`{field}`",
        "in 20,",
        "is 1 year in 10.",
    )


def test_weighted_rows_reach_as_far_as_the_worst_of_them():
    def warnings(weights):
        portfolio = book({"scenarios": [5, 900, 40]}, scenario_weights=weights)
        return found("/capital", portfolio=portfolio, criteria=[TVAR])

    assert warnings([900, 1, 99]) == []
    says(warnings([949, 50, 1]), "1 year in 20.")


def test_negative_paths_and_options():
    negated = PATHS | {"loss": [[-loss] for loss in YEARS]}
    says(found("/reinsurance", paths=negated, programs=NO_COVER), "`loss`", "change the sign")
    options = [{"name": "x", "values": [-4, -9]}, {"name": "y", "values": [0, -12]}]
    says(found("/dominance", outcome="loss", options=options), "'wealth'")
    assert found("/dominance", outcome="wealth", options=options) == []


def test_a_negative_column_beside_losses_passes_only_as_a_hedge_or_an_income():
    unrelated = [-30, -10, -45, -25, -5, -60, -20, -35, -15, -40]
    says(of_lines(TABLE, {"scenarios": unrelated}), "Line 'b'", "change the sign")
    recoveries = [-max(loss - 1200, 0) for loss in YEARS]
    for offset in ({"scenarios": recoveries}, {"scenarios": [-50] * 10}, {"loss": normal(-50, 9)}):
        assert of_lines(TABLE, offset) == []


def test_unusual_input_that_makes_sense_passes():
    in_millions = {"loss": lognormal(0.7, 0.3), "premium": 1}
    catastrophes = {"loss": discrete([0, 90], [9, 1]), "premium": 5000}
    assert of_treaty({"attachment": 0.8, "limit": 0.3}, portfolio=book(in_millions)) == []
    assert of_treaty({"attachment": 30, "limit": 20}, portfolio=book(catastrophes)) == []
    per_claim = {"basis": "occurrence", "attachment": 1, "limit": 4}
    assert of_treaty(per_claim, portfolio=book(claims(900, gamma(1, 0.5)))) == []
    assert of_lines({"loss": lognormal(40_000, 2), "aggregate_deductible": 250}) == []
    assert of_lines(ratio(discrete([0, 40], [99, 1])), ratio(lognormal(1.4, 0.5))) == []
    assert of_lines({"loss": normal(0, 10)}, {"scenarios": [-3, 0, 8]}) == []
    assert found("/aggregate", portfolio=book(MODEL), probabilities=[0.01, 0.5]) == []


@pytest.mark.parametrize("path", ROUTES)
def test_no_route_example_has_a_slip(path):
    assert found(path, **ROUTES[path].example) == []


ADDRESSES = {
    "options": ["/dominance?outcome=wealth"],
    "loss-ratio-history": ["/dependence/fit"],
    "year-events": ["/aggregate?periods=50", "/allocate?measure=tvar&level=0.9&periods=50"],
}
FOR_A_BOOK = ["/aggregate", "/capital?measure=tvar&level=0.99", "/allocate?measure=var&level=0.995"]


@pytest.mark.parametrize("file", sorted(EXAMPLES.glob("*.*")), ids=lambda file: file.name)
def test_no_example_file_has_a_slip(file):
    addresses = ADDRESSES.get(file.stem, FOR_A_BOOK)
    if file.name == "coast-terms.json":  # part of a form, whose whole is the next file
        file = file.with_name("coast-quote.json")
    if file.suffix == ".json":
        addresses = [max((p for p in ROUTES if file.stem.endswith(p.replace("/", "-"))), key=len)]
    for address in addresses:
        path, _, query = address.partition("?")
        upload = Upload(file.read_bytes(), "", tuple(parse_qsl(query)))
        assert slips(Job.read(ROUTES[path], upload, (Format.JSON,), Settings()).request) == []
