from collections import Counter, defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.tables import request_from_table
from tests.tables.exports import joint_years as outcomes

SPLT = "Period,PeriodWeight,EventId,Year,SummaryId,SampleId,Loss,ImpactedExposure\n"


def splt(rows, weight="0.100000"):
    """Each row is a period, a summary, a sample and a loss."""
    return SPLT + "".join(
        f"{period},{weight},{event},{period},{summary},{sample},{loss},900\n"
        for event, (period, summary, sample, loss) in enumerate(rows, 1)
    )


@given(
    st.lists(
        st.tuples(
            st.integers(1, 10),
            st.sampled_from([1, 2, 7]),
            st.sampled_from([-5, -3, -1, 1, 2, 3]),
            st.integers(0, 50),
        ),
        max_size=30,
    )
)
def test_periods_agree_with_adding_up_every_year_in_full(tables, rows):
    rows = [(4, 1, 1, 5), *rows]
    summaries = sorted({summary for _, summary, _, _ in rows})
    sums = defaultdict(int)
    for period, summary, sample, loss in rows:
        sums[period, sample, summary] += loss
    expected = Counter(
        tuple(sums[period, sample, summary] for summary in summaries)
        for period in range(1, 11)
        for sample in (1, 2, 3)
    )
    portfolio = tables.portfolio(splt(rows), "samples=3")
    assert [line["name"] for line in portfolio["lines"]] == [f"Summary {s}" for s in summaries]
    assert outcomes(portfolio) == expected


def test_samples_are_counted_and_statistics_kept_apart(tables):
    body = splt([(1, 1, -1, 40), (1, 1, 1, 30), (1, 1, 2, 50), (2, 1, -1, 9), (2, 1, 2, 7)])
    assert outcomes(tables.portfolio(body)) == {(30,): 1, (50,): 1, (7,): 1, (0,): 17}
    assert "SampleId '-1'" in tables.warnings(body)
    assert outcomes(tables.portfolio(body, "sample=-1")) == {(40,): 1, (9,): 1, (0,): 8}
    assert tables.refusal(body, "/aggregate?sample=3")[0] == ("query", "sample")


def test_analytical_means_serve_where_nothing_was_sampled(tables):
    body = splt([(1, 1, -1, 40), (1, 1, -3, 900)])
    assert outcomes(tables.portfolio(body)) == {(40,): 1, (0,): 9}
    assert "understated" in tables.warnings(body)


def test_a_gap_in_the_samples_is_settled_by_the_sender(tables):
    assert tables.refusal(splt([(1, 1, 7, 40)]))[0] == ("query", "samples")


@pytest.mark.parametrize(("weight", "periods"), [("0.000100", 10_000), ("0.333333", 3)])
def test_the_weight_gives_the_number_of_periods(tables, weight, periods):
    assert outcomes(tables.portfolio(splt([(1, 1, 1, 5)], weight)))[0,] == periods - 1


@pytest.mark.parametrize("weight", ["0.000033", "0.000000"])
def test_a_rounded_weight_does_not(tables, weight):
    body = splt([(1, 1, 1, 5)], weight)
    assert tables.refusal(body)[0] == ("query", "periods")
    assert outcomes(tables.portfolio(body, "periods=30000"))[0,] == 29_999


def test_unequal_periods_leave_the_rest_to_zero(tables):
    body = "Period,PeriodWeight,Loss\n1,0.25,5\n1,0.25,6\n2,0.125,9\n"
    assert outcomes(tables.portfolio(body)) == {(11,): 0.25, (9,): 0.125, (0,): 0.625}
    assert tables.refusal(body + "2,0.5,1\n")[0][2] == "PeriodWeight"
    assert tables.refusal(body + "3,0.9,1\n")[0] == ("body", "PeriodWeight")


def test_a_table_of_moments_counts_each_event_once(tables):
    body = "Period,PeriodWeight,EventId,SummaryId,SampleType,MeanLoss,SDLoss\n"
    body += "1,0.5,1,1,1,40,0\n1,0.5,1,1,2,43,9\n"
    assert outcomes(tables.portfolio(body)) == {(43,): 1, (0,): 1}
    assert outcomes(tables.portfolio(body, "sample=-1")) == {(40,): 1, (0,): 1}


MPLT = (
    "Period,PeriodWeight,EventId,Year,Month,Day,Hour,Minute,SummaryId,SampleType,ChanceOfLoss,"
    "MeanLoss,SDLoss,MaxLoss,FootprintExposure,MeanImpactedExposure,MaxImpactedExposure\n"
    "1,0.25,7,1,1,1,0,0,1,1,0,40,0,200,900,300,400\n"
    "1,0.25,7,1,1,1,0,0,1,2,1,43,9,200,900,300,400\n"
    "3,0.25,8,3,1,1,0,0,1,1,0,11,0,50,900,300,400\n"
    "3,0.25,8,3,1,1,0,0,1,2,1,12,5,50,900,300,400\n"
)


def rows_of(portfolio):
    return {field: list(own) for field, own in portfolio["lines"][0]["occurrences"].items()}


def test_a_table_of_moments_by_period_keeps_its_deviations(tables):
    certain = {"periods": [1, 3], "ids": [7, 8], "losses": [43, 12]}
    assert rows_of(tables.portfolio(MPLT)) == certain | {"std_devs": [9, 5], "exposures": [200, 50]}
    assert rows_of(tables.portfolio(MPLT, "exposure=none")) == certain | {"std_devs": [9, 5]}
    assert rows_of(tables.portfolio(MPLT, "secondary_uncertainty=false")) == certain
    assert rows_of(tables.portfolio(MPLT, "sample=-1")) == certain | {"losses": [40, 11]}
    place, message = tables.refusal(MPLT.replace("12,5,50", "12,5,10"))
    assert place == ("body", "row 5", "MeanLoss")
    assert "event '8'" in message


def test_the_parts_of_an_uncertain_occurrence_are_grouped(tables):
    body = "YearID,EventID,PerilSetCode,GrossLoss,GrossSD,GrossMaxLoss\n"
    body += "1,7,1,50,3,100\n1,7,4,30,4,90\n2,9,1,4,1,20\n"
    rows = rows_of(tables.portfolio(body, "periods=5"))
    assert (rows["losses"], rows["std_devs"], rows["exposures"]) == ([80, 4], [5, 1], [190, 20])
    with_gain = tables.portfolio(body + "3,9,1,-2,0,20\n", "periods=5")
    assert "std_devs" not in rows_of(with_gain)


def test_a_year_event_table_needs_its_number_of_years(tables):
    body = "Year,Event,Wind,Flood\n1,11,5,0\n1,12,6,1\n3,11,2,8\n"
    assert tables.refusal(body)[0] == ("query", "periods")
    assert outcomes(tables.portfolio(body, "periods=4")) == {(11, 1): 1, (2, 8): 1, (0, 0): 2}
    assert tables.refusal(body, "/aggregate?periods=1")[0] == ("query", "periods")


def occurrences(tables, body, query="periods=10"):
    """Each occurrence's loss over all lines. A line's nth row of an event meets others' nth."""
    sums = defaultdict(float)
    for place, line in enumerate(tables.portfolio(body, query)["lines"]):
        table, seen = line["occurrences"], Counter()
        for row, loss in enumerate(table["losses"]):
            key = table["periods"][row], table["ids"][row] if "ids" in table else (place, row)
            seen[key] += 1
            sums[key, seen[key]] += loss
    return sorted(sums.values())


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("Year,Event,Wind,Flood\n1,11,5,2\n1,12,6,0\n3,11,2,8\n", [6, 7, 10]),
        ("Year,Wind,Flood\n1,5,2\n1,6,0\n3,2,8\n", [6, 7, 10]),
        ("Year,Event,Line,Loss\n1,11,A,5\n1,12,A,6\n1,11.0,B,2\n", [6, 7]),
        ("Year,Event,Line,Loss\n1,H1,A,5\n1,,A,6\n1,H1,B,2\n1,,B,1\n", [1, 6, 7]),
        ("Year,Line,Loss\n1,A,5\n1,A,6\n1,B,2\n", [2, 5, 6]),
        # The same event twice in a year, and one event in two regions.
        ("Year,EventId,Loss\n1,11,5\n1,11,6\n2,12,1\n", [1, 5, 6]),
        (
            "Year,EventId,Line,Region,Loss\n1,11,A,North,5\n1,11,A,South,6\n2,12,B,North,1\n",
            [1, 11],
        ),
        # Verisk: each model numbers its own events.
        (
            "YearID,EventID,ModelCode,PerilSetCode,GrossLoss,GrossSD\n"
            "1,7,21,1,50,9\n1,7,21,4,30,9\n1,7,52,1,200,9\n2,9,52,1,4,9\n",
            [4, 80, 200],
        ),
        ("YearID,EventID,GeographySID,GrossLoss\n1,7,901,50\n1,7,902,30\n2,9,903,4\n", [4, 80]),
        # RMS: one occurrence may pay on two dates.
        (
            "PeriodId,EventId,EventDate,LossDate,Loss\n1,7,2030-02-01,2030-02-01,5\n"
            "1,7,2030-02-01,2030-02-09,6\n1,7,2030-09-01,2030-09-01,20\n",
            [11, 20],
        ),
        # Oasis: the second summary meets only the event's second occurrence.
        (
            "Period,PeriodWeight,EventId,Month,SummaryId,SampleId,Loss\n"
            "1,0.1,7,2,1,1,5\n1,0.1,7,9,1,1,20\n1,0.1,7,9,2,1,100\n",
            [5, 120],
        ),
        (splt([(1, 1, 1, 5)]) + "1,0.1,1,1,1,2,8,900\n1,0.1,1,1,2,2,1,900\n", [5, 9]),
    ],
    ids=lambda value: value.split("\n")[0] if isinstance(value, str) else "",
)
def test_rows_are_one_occurrence_only_if_they_are_of_one_event(tables, body, expected):
    assert occurrences(tables, body) == expected


def test_annual_totals_are_not_passed_off_as_occurrences(tables):
    body = "Year,Line,Loss\n2,A,5\n2,B,6\n1,B,2\n1,A,1\n"
    assert tables.scenarios(body) == {"A": [1, 5], "B": [2, 6]}
    assert "annual totals" in tables.warnings(body, "/aggregate?periods=5")


def test_a_negative_loss_offsets_its_year(client):
    body = "Year,Event,Loss\n1,1,50\n1,2,-20\n2,3,-4\n"
    assert client.post("/aggregate?periods=4", content=body).json()["mean"] == 6.5


def test_a_billion_sampled_years_take_no_memory(tables):
    portfolio = tables.portfolio(splt([(1, 1, 1, 5)], "0.000001"), "periods=1000000&samples=1000")
    assert outcomes(portfolio) == {(5,): 1, (0,): 10**9 - 1}


def test_the_first_period_too_many_is_named_with_its_row(tables):
    body = "Year,Event,Loss\n9,1,5\n9,2,5\n4,3,5\n6,4,5\n"
    assert "'6', in row 5" in tables.refusal(body, "/aggregate?periods=2")[1]


def test_programs_that_read_a_table_get_plain_lines():
    def portfolio(body, **query):
        sent = body.encode(), "", list(query.items()), 2**20
        return request_from_table("/aggregate", *sent)[0]["portfolio"]

    (line,) = portfolio("EventId,Rate,Loss\n1,0.5,100\n2,0.25,900\n")["lines"]
    assert (line["frequency"], list(line["severity"]["values"])) == ({"mean": 0.75}, [100, 900])
    years = portfolio("Year,Event,Wind\n1,11,5\n1,12,6\n3,11,2\n", periods="4")
    assert list(years["lines"][0]["scenarios"]) == [11, 2, 0]
    assert list(years["scenario_weights"]) == [1, 1, 2]
