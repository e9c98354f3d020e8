"""Tables that are refused by name or questioned. Each test follows the advice that it is given."""

import numpy as np
import pytest

from tests.tables.exports import advice, annual, csv, losses, views

PERIODS = np.array([2, 5, 10, 20, 50, 100, 250, 1000])
CURVE = np.sort(losses(1, 8))


@pytest.mark.parametrize(
    "header",
    ["Ground-up,Gross,Net", "GU,GR,RL", "Gesamtschaden,Brutto,Netto", "V1,V2,V3", "gul,il,ri"],
)
def test_views_of_one_loss_are_not_added(tables, header):
    body = csv(header, *views(1, 25))
    location, message = tables.refusal(body)
    assert location == ("query", "columns")
    assert annual(tables.portfolio(body, advice(message, "columns"))) in [
        sorted(view) for view in views(1, 25)
    ]
    assert list(tables.options(body)) == header.split(",")


def test_advice_does_not_keep_a_third_view_as_a_line(tables):
    body = "Year,GU,GR,NetPreCat\n1,100,80,50\n2,200,150,90\n3,50,40,30\n4,0,0,0\n"
    assert "columns=GU or columns=GR or columns=NetPreCat" in tables.refusal(body)[1]


def test_a_column_that_names_the_lines_is_not_said_to_be_left_out(tables):
    body = "trial,lob,amount\n1,Motor,10\n1,Fire,20\n2,Motor,11\n2,Fire,0\n"
    assert [line["name"] for line in tables.portfolio(body)["lines"]] == ["Motor", "Fire"]
    assert "Left out" not in tables.warnings(body)


def test_a_view_is_picked_for_every_line_at_once(tables):
    (_, hull, hull_net), (_, cargo, cargo_net) = views(1, 12), views(2, 12)
    body = csv(
        "Hull gross,Hull net,Cargo gross,Cargo net,Cyber",
        hull,
        hull_net,
        cargo,
        cargo_net,
        losses(3, 12),
    )
    chosen = tables.scenarios(body, advice(tables.refusal(body)[1], "columns"))
    assert list(chosen) == ["Hull gross", "Cargo gross", "Cyber"]


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("EVENTID,PERSPCODE,RATE,PERSPVALUE", ["GU", "GR"]),
        ("Ereignis,Sicht,Rate,Schaden", ["vor RV", "nach RV"]),
        ("Tapahtuma,Laji,Rate,Loss", [1, 2]),
    ],
)
def test_views_in_rows_are_settled_by_where(tables, header, labels):
    whole, gross, _ = views(1, 12)
    rates, amounts = np.repeat(np.arange(1, 13) / 100, 2), np.column_stack([whole, gross]).ravel()
    body = csv(header, np.repeat(range(700, 712), 2), labels * 12, rates, amounts)
    (line,) = tables.portfolio(body, advice(tables.refusal(body)[1], "where"))["lines"]
    assert line["events"]["means"].tolist() == whole.tolist()
    assert line["events"]["rates"].sum() == pytest.approx(0.78)


@pytest.mark.parametrize(
    ("header", "key", "labels"),
    [
        ("Period,PeriodWeight,EventId,SummaryId,Quantile,Loss", "{},0.5,7,1", [0.5, 0.9]),
        ("YearID,EventID,CatalogTypeCode,Loss", "{},7", ["STC", "HIST"]),
    ],
)
def test_other_estimates_of_an_event_are_not_added(tables, header, key, labels):
    keys = [key.format(year) for year in (1, 1, 2, 2)]
    body = csv(header, keys, labels * 2, [5, 8, 30, 70])
    assert annual(tables.portfolio(body, advice(tables.refusal(body)[1], "where"))) == [5, 30]


def test_the_samples_of_an_event_are_neither_years_nor_parts(tables):
    body = "EventId,SampleId,EventRate,Loss\n1,1,0.5,4\n1,2,0.5,6\n2,1,0.5,10\n2,2,0.5,30\n"
    (line,) = tables.portfolio(body, advice(tables.refusal(body)[1], "where"))["lines"]
    assert line["events"]["means"].tolist() == [4, 10]


def test_a_curve_may_run_across(tables):
    for header in ("Peril,RP10,RP50,RP100,RP250", "Peril,10,50,100,250"):
        assert "curve" in tables.refusal(f"{header}\nWind,5,9,11,20\nHail,3,8,12,31\n")[1]


def test_people_are_not_added_to_money(tables):
    body = "event_id,loss_type,loss,year\n1,structural,50,1\n1,occupants,3,1\n1,contents,20,1\n"
    body += "2,structural,90,2\n2,occupants,8,2\n2,contents,10,2\n"
    assert annual(tables.portfolio(body, advice(tables.refusal(body)[1], "where"))) == [70, 100]


def test_rows_in_two_currencies_are_not_added(tables):
    body = "Year,Ccy,Loss\n1,USD,5\n1,JPY,900\n2,USD,7\n2,JPY,400\n"
    assert annual(tables.portfolio(body, advice(tables.refusal(body)[1], "where"))) == [5, 7]


@pytest.mark.parametrize(
    "header",
    [
        "Hull (000s),Cargo (m)",
        "Kfz [TEUR],Feuer [Mio. EUR]",
        "hull_k,cargo_m",
        "Hull USD,Cargo USD 000",
        "Hull,Cargo in thousands",
        "Hull,Cargo\nk€,M€",
    ],
)
def test_mixed_units_are_settled_by_scale(tables, header):
    body = csv(header, [4200, 900, 7100], [2.5, 11, 0.5])
    query = advice(tables.refusal(body)[1], "scale")
    assert annual(tables.portfolio(body, query)) == [6700, 7600, 11_900]
    assert tables.refusal(body, tables.OPTIONS)[0] == ("query", "scale")
    assert len(tables.read(body, "/dependence/fit")[0]["history"]) == 2


def test_currencies_need_a_rate_of_exchange(tables):
    body = "Hull,Cargo\n€5,$8\n€1,$4\n"
    query = advice(tables.refusal(body)[1], "scale").replace("RATE", "0.75")
    assert annual(tables.portfolio(body, query)) == [4, 11]


@pytest.mark.parametrize("other", ["Loss ratio", "Premium"])
def test_ratios_and_premiums_are_not_added_to_lines(tables, other):
    body = csv(f"Hull,Cargo,{other}", [400, 900], [70, 20], [0.6, 1.2])
    assert annual(tables.portfolio(body, advice(tables.refusal(body)[1], "columns"))) == [470, 920]


@pytest.mark.parametrize(
    ("header", "axis"),
    [
        ("Return period (years),Loss", PERIODS),
        ("Wiederkehrperiode,Schaden", PERIODS),
        ("T,x", PERIODS),
        ("Years,Loss", PERIODS),
        ("EP,Loss", 1 / PERIODS),
        ("p,x", 1 - 1 / PERIODS),
        ("Level,VaR", 100 - 100 / PERIODS),
        ("Point,Loss", [f"1 in {period}" for period in PERIODS]),
        ("T,Loss", 1000 / np.arange(8, 0, -1)),
    ],
)
@pytest.mark.parametrize("address", ["/aggregate?columns={}", "/dependence/fit"])
def test_a_curve_is_refused_by_name(tables, header, axis, address):
    address = address.format(header.split(",")[1])
    assert "exceedance curve" in tables.refusal(csv(header, axis, CURVE), address)[1]


def test_the_advice_on_a_curve_works(tables, client):
    body = csv("RP,Loss", PERIODS, CURVE)
    message = tables.refusal(body)[1]
    assert "piecewise_linear loss, with probabilities 1 - 1/return period" in message
    loss = {"values": CURVE.tolist(), "probabilities": (1 - 1 / PERIODS).tolist()}
    portfolio = {"lines": [{"name": "Cat", "loss": {"family": "piecewise_linear", **loss}}]}
    answer = client.post("/aggregate", json={"portfolio": portfolio, "probabilities": [0.99]})
    assert answer.json()["quantiles"][0]["value"] == pytest.approx(CURVE[5], rel=1e-4)
    assert annual(tables.portfolio(body, advice(message, "table"))) == CURVE.tolist()
    assert "a column named Quantile" in tables.refusal(body, tables.OPTIONS)[1]
    request, _ = tables.read(csv("Quantile,Loss", 1 - 1 / PERIODS, CURVE), tables.OPTIONS)
    assert request["options"][0]["quantiles"] == loss


ORIGINS, AGES = np.array([(origin, age) for origin in range(4) for age in range(4 - origin)]).T
PAID = 900 + 150 * ORIGINS + 410 * AGES


@pytest.mark.parametrize(
    "body",
    [
        csv("AY,Dev,Paid", ORIGINS + 2019, 12 * AGES + 12, PAID),
        csv("Anfalljahr,Kalenderjahr,Zahlung", ORIGINS + 2019, ORIGINS + AGES + 2019, PAID),
        csv("a,b,c", ORIGINS + 1, AGES + 1, PAID),
        "AY,12,24,36\n2021,5,8,9\n2022,6,9,\n2023,7,,\n",
        "Vuosi,a,b,c\n2021,5,8,9\n2022,6,9,NA\n2023,7,NA,NA\n",
    ],
)
@pytest.mark.parametrize("address", ["/aggregate?blank=zero", "/dominance?outcome=loss"])
def test_a_triangle_is_refused_by_name(tables, body, address):
    assert "triangle" in tables.refusal(body, address)[1]


@pytest.mark.parametrize("name", ["EventId", "Ereignis", "Storm ID"])
def test_events_need_rates_or_years(tables, name):
    body = csv(f"{name},Loss", [31, 77, 40], [5, 9, 2])
    message = tables.refusal(body)[1]
    assert "neither rates nor years" in message
    assert annual(tables.portfolio(body, advice(message, "table"))) == [2, 5, 9]


def test_dated_events_are_pointed_to_their_dates(tables):
    body = "EventId,When,Loss\n8,2020-03-01,5\n9,2020-07-12,9\n12,2023-01-30,2\n"
    query = advice(tables.refusal(body)[1], "period")
    assert annual(tables.portfolio(body, f"{query}&periods=4")) == [0, 0, 2, 14]


@pytest.mark.parametrize("header", ["Tapahtuma,Taajuus,Loss", "Event,Annual probability,Loss"])
def test_rates_under_another_name_are_pointed_out(tables, header):
    body = csv(header, [31, 77, 40], [0.02, 0.1, 0.004], [5000, 900, 72_000])
    (line,) = tables.portfolio(body, advice(tables.refusal(body)[1], "rate"))["lines"]
    assert line["events"]["means"] @ line["events"]["rates"] == pytest.approx(478)


HULL, CARGO = losses(1, 6).tolist(), losses(2, 6).tolist()


def across(corner, headings, names=("Hull", "Cargo")):
    rows = [[corner, *headings], [names[0], *HULL], [names[1], *CARGO]]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "body",
    [
        across("Sparte", [f"Jahr {k}" for k in range(1, 7)]),
        across("", [f"V{k}" for k in range(1, 7)]),
        across("LoB", range(2015, 2021)),
        across("", range(6)),
        across("", range(6)).partition("\n")[2],
    ],
)
def test_a_transposed_table_is_turned(tables, body):
    assert tables.scenarios(body) == {"Hull": HULL, "Cargo": CARGO}


def test_a_table_that_may_be_transposed_is_a_question(tables):
    body = across("Nimi", [f"Vuosi {k}" for k in range(1, 7)], ("Palo", "Meri"))
    query = advice(tables.refusal(body)[1], "transpose")
    assert tables.scenarios(body, query) == {"Palo": HULL, "Meri": CARGO}
    assert len(tables.scenarios(body, "transpose=false")) == 6
    assert tables.refusal(across("Line", "uvwxyz"))[0] == ("body", "Line")


def plan(tables, header, query="", percent=1):
    ratios, cvs = [0.5 * percent, 0.75 * percent], [0.25 * percent, 0.125 * percent]
    body = csv(header, ["North", "South"], [8000, 3000], ratios, cvs)
    if query == "as advised":
        query = advice(tables.refusal(body)[1], "(line|cv)")
    return [
        (line["name"], line["premium"], line["loss_ratio"])
        for line in tables.portfolio(body, query)["lines"]
    ]


@pytest.mark.parametrize(
    ("header", "query", "percent"),
    [
        ("Class,NEP,ULR,CoV", "", 1),
        ("Product,Gross written premium,Plan LR %,CV (%)", "", 100),
        ("Sparte,Prämie,Schadenquote,VK", "", 1),
        ("Branche,Primes,S/P,CV", "", 1),
        ("Laji,Maksu,Suhde,Hajonta", "as advised", 1),
        ("LoB,GWP,ELR,Vol", "as advised", 1),
    ],
)
def test_a_plan_sheet(tables, header, query, percent):
    assert plan(tables, header, query, percent) == [
        ("North", 8000, {"family": "lognormal", "mean": 0.5, "cv": 0.25}),
        ("South", 3000, {"family": "lognormal", "mean": 0.75, "cv": 0.125}),
    ]


def test_the_family_of_a_plan_is_reported_and_can_be_chosen(tables):
    assert "lognormal" in tables.warnings("LoB,GWP,ELR,CV\nHull,90,0.6,0.2\n")
    assert plan(tables, "LoB,GWP,ELR,CV", "distribution=gamma")[0][2]["family"] == "gamma"
    body = "name,mean,cv\nHull,90,0.2\n"
    (line,) = tables.portfolio(body, advice(tables.refusal(body)[1], "distribution"))["lines"]
    assert line["loss"] == {"family": "lognormal", "mean": 90, "cv": 0.2}
