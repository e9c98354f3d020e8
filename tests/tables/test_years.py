"""Tables whose rows add up to years, under any names, and the questions that they raise."""

import numpy as np
import pytest

from tests.tables.exports import FULL, GAPPED, YEARS, advice, annual, by_year, csv, losses


def year_events(header, years, layout="yel"):
    """The layout has a letter for each column."""
    count, random = len(years), np.random.default_rng(2)
    amounts = losses(3, count)
    columns = {
        "y": years,
        "t": [f"sim_{year}" for year in years],
        "e": 500 + np.cumsum(random.integers(1, 400, count)),
        "E": 100_000 + random.choice(800_000, count, replace=False),
        "i": np.arange(count),
        "l": amounts,
        "c": random.choice([11, 23, 60], count),
        "d": random.integers(1, 366, count),
        "x": amounts * 40,
        "p": random.choice(["WS", "EQ"], count),
        "w": [1 / YEARS] * count,
    }
    return csv(header, *(columns[letter] for letter in layout)), by_year(years, amounts, YEARS)


NAMED = [
    ("Trial,Event no.,Amount", "yel"),
    ("YEARID,EVENTID,MODELCODE,DAYOFYEAR,GROSSLOSS,REPLACEMENTVALUE", "yEcdlx"),
    ("Simulationsjahr,Ereignis-Nr,Modell,Tag,Bruttoschaden", "yEcdl"),
    ("Année,Événement,Péril,Perte", "yEpl"),
    ("Año,Evento,Pérdida,Suma asegurada", "yElx"),
    ("Lauf,Sturm,Betrag", "yel"),
    ('"","iteration","value"', "iyl"),
    ("event_id,rlz_id,year,loss", "icyl"),
    ("Year,Event,Mdl,Dy,Amount", "yEcdl"),
    ("world,loss", "tl"),
]


@pytest.mark.parametrize(("header", "layout"), NAMED)
def test_a_full_run_of_years_is_added_up_and_its_length_assumed(tables, header, layout):
    body, expected = year_events(header, FULL, layout)
    assert annual(tables.portfolio(body)) == expected
    assert f"Assumed {YEARS} periods" in tables.warnings(body)


@pytest.mark.parametrize(("header", "layout"), NAMED)
def test_missing_years_are_asked_for(tables, header, layout):
    body, expected = year_events(header, GAPPED, layout)
    assert tables.refusal(body)[0] == ("query", "periods")
    assert annual(tables.portfolio(body, f"periods={YEARS}")) == expected


@pytest.mark.parametrize("header", ["Vuosi,Tapahtuma,Vahinko", "V1,V2,V3", ""])
def test_a_key_known_by_its_figures_alone_is_confirmed_by_the_sender(tables, header):
    body, expected = year_events(header, FULL)
    assert annual(tables.portfolio(body, advice(tables.refusal(body)[1], "period"))) == expected
    body, expected = year_events(header, GAPPED)
    assert annual(tables.portfolio(body, f"periods={YEARS}")) == expected


@pytest.mark.parametrize(("header", "layout"), [("Year,V2,V3", "yEl"), ("Year,Event,a,b", "yecl")])
def test_ids_and_codes_without_a_telling_name_are_not_added_in(tables, header, layout):
    body, expected = year_events(header, FULL, layout)
    assert annual(tables.portfolio(body, advice(tables.refusal(body)[1], "columns"))) == expected


@pytest.mark.parametrize("header", ["Year,Loss", "Sim,Motor", "Vuosi,Loss"])
def test_years_without_a_loss_are_not_passed_over(tables, header):
    years = [4, 11, 30, 38, 55, 61, 77, 90, 98]
    body = csv(header, years, losses(1, 9))
    assert "periods=" in tables.refusal(body)[1]
    assert annual(tables.portfolio(body, "periods=100")) == by_year(years, losses(1, 9), 100)


def test_a_run_that_starts_late_is_not_assumed_to_be_whole(tables):
    assert tables.refusal("Year,Loss\n2,5\n2,1\n3,9\n4,8\n")[0] == ("query", "periods")
    assert annual(tables.portfolio("Year,Loss\n2021,5\n2021,1\n2022,9\n")) == [6, 9]


def test_a_year_written_once_for_several_rows_must_be_filled_in(tables):
    assert tables.refusal("Year,Loss\n1,5\n,1\n2,9\n,4\n")[0] == ("body", "row 3", "Year")


def test_dates_stand_for_their_years_on_request(tables):
    body = "Date,Loss\n03/02/2020,5\n17/11/2020,1\n09/05/2021,9\n"
    assert annual(tables.portfolio(body)) == [1, 5, 9]
    assert annual(tables.portfolio(body, advice(tables.warnings(body), "period"))) == [6, 9]


def test_simulations_that_run_over_several_years_are_a_question(tables):
    body = csv("Sim,Year,Loss", np.repeat(range(1, 6), 2), [1, 2] * 5, amounts := losses(1, 10))
    message = tables.refusal(body)[1]
    assert annual(tables.portfolio(body, advice(message, "where"))) == sorted(amounts[::2])
    both = amounts[::2] + amounts[1::2]
    assert annual(tables.portfolio(body, advice(message, "period"))) == sorted(both)


def long_table(header, labels):
    years, amounts = np.repeat(range(1, 11), len(labels)), losses(4, 10 * len(labels))
    lines = {str(label): amounts[k :: len(labels)].tolist() for k, label in enumerate(labels)}
    return csv(header, years, labels * 10, amounts), lines


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("Jahr,Sparte,Schaden", ["Süd", "Nord"]),
        ("sim,variable,value", ["Property", "Cargo", "Cyber"]),
        ("k,g,x", ["Property", "Cargo"]),
        ("Year,Region,Loss", ["South", "North"]),
        ("Year,LineId,Loss", [7, 3]),
    ],
)
def test_a_long_table_has_its_lines_in_order_of_appearance(tables, header, labels):
    body, lines = long_table(header, labels)
    assert list(tables.scenarios(body).items()) == list(lines.items())


def test_labels_that_may_be_lines_or_alternatives_are_a_question(tables):
    body, lines = long_table("Year,Laji,Loss", ["Palo & muu", "Meri"])
    message = tables.refusal(body)[1]
    assert tables.scenarios(body, advice(message, "line")) == lines
    assert tables.scenarios(body, advice(message, "where")) == {"Loss": lines["Palo & muu"]}


def test_a_total_among_the_lines_is_not_counted_twice(tables):
    body, lines = long_table("Year,Line,Loss", ["Cargo", "Hull", "Total"])
    parts = tables.refusal(body)[1].split(" or ")[-1]
    assert list(tables.scenarios(body, advice(parts, "where"))) == list(lines)[:2]


@pytest.mark.parametrize("header", ["Year,Rate,Loss", "Jahr,Häufigkeit,Schaden", "Sim,Prob,Net"])
@pytest.mark.parametrize("rate", [1 / 30, 0.0333])
def test_years_that_carry_a_rate_are_not_poisson_events(tables, header, rate):
    portfolio = tables.portfolio(csv(header, range(1, 31), [rate] * 30, losses(1, 30)))
    (line,) = portfolio["lines"]
    assert line["scenarios"].tolist() == losses(1, 30).tolist()
    assert np.ptp(portfolio.get("scenario_weights", 1)) == 0


def test_a_rate_gives_the_number_of_years(tables):
    body, expected = year_events("Year,Rate,EventId,Loss", GAPPED, "ywEl")
    assert annual(tables.portfolio(body)) == expected


def test_one_event_on_each_new_year_is_a_year(tables):
    days = [f"{year}-01-01" for year in range(2040, 2050)]
    body = csv("event_id,date,frequency,impact", range(10), days, [0.1] * 10, losses(1, 10))
    assert annual(tables.portfolio(body)) == sorted(losses(1, 10))


def test_past_events_with_rates_of_their_own_stay_events(tables):
    body = "EventId,Year,Rate,Loss\n1,1992,0.02,500\n2,2005,0.01,900\n3,2005,0.05,70\n"
    assert tables.portfolio(body)["lines"][0]["events"]["rates"].sum() == pytest.approx(0.08)
    body = body.replace("1992", "1").replace("2005", "2")
    assert annual(tables.portfolio(body, advice(tables.refusal(body)[1], "period"))) == [500, 970]


@pytest.mark.parametrize(
    ("weight", "last", "periods"),
    [
        ("0.000001", 790_000, None),
        ("0.000002", 450_000, None),
        ("0.000010", 103_000, None),
        ("0.000010", 99_990, 100_000),
        ("0.00000125", 790_000, 800_000),
        ("0.000001000", 790_000, 1_000_000),
    ],
)
def test_six_decimals_of_weight_are_believed_only_with_support(tables, weight, last, periods):
    body = f"Period,PeriodWeight,Loss\n9,{weight},5\n{last},{weight},7\n"
    if periods:
        assert tables.portfolio(body)["periods"] == periods
    else:
        assert tables.refusal(body)[0] == ("query", "periods")


def test_older_oasis_files_are_read_at_type_2(tables):
    body = "type,summary_id,period_no,event_id,mean,standard_deviation,exposure_value,occ_year\n"
    body += "1,1,2,8,40,0,900,2\n2,1,2,8,43,9,900,2\n1,1,2,9,10,0,900,2\n2,1,2,9,12,3,900,2\n"
    assert annual(tables.portfolio(body, "periods=3")) == [0, 0, 55]
    assert annual(tables.portfolio(body, "periods=3&sample=-1")) == [0, 0, 50]


def test_options_and_histories_are_added_up_by_year(tables):
    first, second = losses(1, len(GAPPED)), losses(2, len(GAPPED))
    body = csv("Sim,EventId,Gross,Net", GAPPED, range(len(GAPPED)), first, second)
    expected = {"Gross": by_year(GAPPED, first, YEARS), "Net": by_year(GAPPED, second, YEARS)}
    assert tables.refusal(body, tables.OPTIONS)[0] == ("query", "periods")
    options = tables.options(body, f"periods={YEARS}")
    assert {name: sorted(values) for name, values in options.items()} == expected
    history = tables.read(body, f"/dependence/fit?periods={YEARS}")[0]["history"]
    assert {name: values.tolist() for name, values in history.items()} == options
    assert tables.options(body, "table=scenarios")["Net"] == second.tolist()


def test_labels_become_options_even_if_they_are_views(tables):
    body, lines = long_table("Year,Basis,Loss", ["Gross", "Net"])
    assert tables.options(body) == lines
    assert tables.options("Option,Result\nA,1\nB,5\nA,3\nB,9\nA,2\n") == {
        "A": [1, 3, 2],
        "B": [5, 9],
    }


def test_a_long_history_does_not_invent_zeros(tables):
    body = "Year,Line,Loss\n1,Hull,4\n2,Hull,5\n2,Cargo,7\n3,Hull,6\n3,Cargo,9\n"
    assert tables.refusal(body, "/dependence/fit")[0] == ("query", "blank")
    for blank, cargo in [("zero", [0, 7, 9]), ("skip", [7, 9])]:
        history = tables.read(body, f"/dependence/fit?blank={blank}")[0]["history"]
        assert history["Cargo"].tolist() == cargo


def test_a_history_may_skip_a_year_or_go_by_quarter(tables):
    for header, keys in [
        ("Year", ["2001", "2002", "2004", "2005"]),
        ("Year,Quarter", ["2001,3", "2001,4", "2002,1", "2002,2"]),
    ]:
        body = csv(f"{header},A,B", keys, ["70%", "81%", "64%", "90%"], ["5%", "9%", "2%", "4%"])
        assert len(tables.read(body, "/dependence/fit")[0]["history"]["A"]) == 4
    assert "ratios" in tables.refusal(body)[1]
