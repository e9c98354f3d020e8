import csv
import math
from pathlib import Path

import pytest

from service.tables.query import QUERIES

EXAMPLES = Path(__file__).parents[2] / "examples"
LINES = "name,family,mean,cv\n\nA,gamma,10,0.5\nB,gamma,20,0.5\n"


def answer(client, address, body):
    response = client.post(address, content=body)
    assert response.status_code == 200, response.text
    return response.json()


def example(name):
    return (EXAMPLES / f"{name}.csv").read_text()


@pytest.mark.parametrize(
    ("address", "name"),
    [
        ("/aggregate?probabilities=0.9&points=5e6&include=matrices", "lines-template"),
        ("/capital?measure=distortion&family=wang&parameter=0.5&assets=5000", "scenarios"),
        ("/allocate?measure=var&level=0.9&risk_free_rate=0.03&target_return=0.1", "scenarios"),
        ("/portfolio-effect?measure=epd&standards=0.01,0.02&target=0.01", "scenarios"),
        ("/solvency?opening_capital=3e6&minimum_capital=1e6&target=0.01", "lines-template"),
        ("/capital?measure=var&level=0.995", "plan"),
        ("/allocate?measure=tvar&level=0.9&periods=50", "year-events"),
        ("/simulate?scenarios=64&seed=3", "event-losses"),
        ("/dominance?outcome=wealth&include=tests&paired=true&resamples=99", "options"),
        ("/dependence/fit?thetas=1.5,2&link_family=best", "loss-ratio-history"),
    ],
)
def test_a_table_gets_the_answer_of_the_json_it_stands_for(client, tables, address, name):
    request, warnings = tables.read(example(name), address)
    as_json = client.post(address.split("?")[0], content=tables.as_json(request)).json()
    as_json["warnings"][:0] = warnings
    assert as_json["reading"] is None
    as_json["reading"] = request.reading.model_dump()
    assert answer(client, address, example(name)) == as_json


def test_every_route_with_parameters_exists(client):
    assert set(QUERIES) <= set(client.get("/openapi.json").json()["paths"])


def test_tvar_of_a_scenario_table_is_the_mean_of_its_worst_rows(client):
    _, *rows = csv.reader(example("scenarios").splitlines())
    worst = sorted(sum(map(int, row[1:])) for row in rows)[-10:]
    found = answer(client, "/capital?measure=tvar&level=0.95", example("scenarios"))
    assert found["results"][0]["assets"] == pytest.approx(sum(worst) / 10, rel=1e-12)


def test_an_event_table_has_the_moments_of_independent_poisson_events(client):
    found = answer(client, "/aggregate?points=0", "Rate,Loss\n0.5,100\n0.25,900\n")
    assert found["mean"] == pytest.approx(0.5 * 100 + 0.25 * 900)
    assert found["std_dev"] ** 2 == pytest.approx(0.5 * 100**2 + 0.25 * 900**2)
    assert found["table"][0]["cdf"] == pytest.approx(math.exp(-0.75))


def test_the_200_year_loss_of_1000_periods_is_the_sixth_largest(client):
    body = "Period,PeriodWeight,Loss\n" + "".join(f"{7 * k},0.001,{k}\n" for k in range(1, 11))
    (quantile,) = answer(client, "/aggregate?probabilities=0.995", body)["quantiles"]
    assert (quantile["value"], quantile["tvar"]) == (5, pytest.approx(8))


def test_a_workbook_in_a_form(client, tables):
    file = tables.workbook(Data=[["A", "B"], [1, 5], [7, 2]])
    response = client.post("/dominance", files={"file": file}, data={"outcome": "loss"})
    assert [option["mean"] for option in response.json()["options"]] == [4, 3.5]


@pytest.mark.parametrize(
    ("address", "body", "location"),
    [
        ("/aggregate", LINES.replace("20,0.5", "20,-1"), ["body", "row 4", "cv"]),
        ("/aggregate", LINES.replace("B,gamma", "B,gama"), ["body", "row 4", "family"]),
        ("/aggregate", LINES.replace("B,", "A,"), ["body", "row 4", "name"]),
        ("/aggregate", LINES.replace("B,", ","), ["body", "row 4", "name"]),
        ("/capital?measure=var&level=99", LINES, ["query", "level"]),
        ("/capital?measure=var", LINES, ["query", "level"]),
        ("/allocate?measure=pml&level=0.9", LINES, ["query", "measure"]),
        ("/allocate?measure=var&level=0.9&target_return=0.1", LINES, ["query", "risk_free_rate"]),
        ("/aggregate?probabilities=2", LINES, ["query", "probabilities"]),
        ("/aggregate?mixing=gamma:-1", LINES, ["query", "mixing"]),
        ("/aggregate?copula=gauss&correlation=0.3", LINES, ["query", "copula"]),
        ("/aggregate?copula=gaussian&correlation=3", LINES, ["query", "correlation"]),
        ("/aggregate?method=fast", LINES, ["query", "method"]),
    ],
)
def test_a_refused_model_points_at_the_cell_or_parameter(client, address, body, location):
    response = client.post(address, content=body)
    assert response.status_code == 422
    assert response.json()["detail"][0]["loc"] == location
