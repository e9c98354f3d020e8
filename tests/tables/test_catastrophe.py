from collections import Counter, defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

SPLT = "Period,PeriodWeight,EventId,Year,SummaryId,SampleId,Loss,ImpactedExposure\n"


def splt(rows, weight="0.100000"):
    """Each row is a period, a summary, a sample and a loss."""
    return SPLT + "".join(
        f"{period},{weight},{event},{period},{summary},{sample},{loss},900\n"
        for event, (period, summary, sample, loss) in enumerate(rows, 1)
    )


def outcomes(portfolio):
    """The weight of each joint outcome."""
    weights = Counter()
    rows = zip(*(line["scenarios"].tolist() for line in portfolio["lines"]), strict=True)
    for row, weight in zip(rows, portfolio["scenario_weights"].tolist(), strict=True):
        weights[row] += weight
    return +weights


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


def test_a_year_event_table_needs_its_number_of_years(tables):
    body = "Year,Event,Wind,Flood\n1,11,5,0\n1,12,6,1\n3,11,2,8\n"
    assert tables.refusal(body)[0] == ("query", "periods")
    assert outcomes(tables.portfolio(body, "periods=4")) == {(11, 1): 1, (2, 8): 1, (0, 0): 2}
    assert tables.refusal(body, "/aggregate?periods=1")[0] == ("query", "periods")


def events(tables, body, query=""):
    (line,) = tables.portfolio(body, query)["lines"]
    severity = line["severity"]
    assert line["frequency"] == {"mean": severity["weights"].sum()}
    return dict(zip(severity["values"].tolist(), severity["weights"].tolist(), strict=True))


@pytest.mark.parametrize(
    ("header", "query"),
    [
        ("EventId,Rate,Loss", ""),
        ("EVENT ID,annual_rate,Mean loss (USD)", ""),
        ("id,Frequency,Gross", ""),
        ("Event,p,Loss", "rate=p"),
    ],
)
def test_an_event_table_is_a_poisson_line(tables, header, query):
    assert events(tables, f"{header}\n1,0.5,100\n2,0.25,900\n", query) == {100: 0.5, 900: 0.25}


def test_rows_of_one_event_strike_together(tables):
    body = (
        "EventId,SummaryId,EventRate,MeanLoss,SDLoss\n1,1,0.5,100,3\n1,2,0.5,20,3\n2,1,0.25,9,1\n"
    )
    assert events(tables, body) == {120: 0.5, 9: 0.25}
    assert "SDLoss" in tables.warnings(body)
    assert events(tables, body, "ignore=EventId") == {100: 0.5, 20: 0.5, 9: 0.25}


def test_several_loss_columns_are_settled_by_the_sender(tables):
    body = "Rate,Gross,Net\n0.5,100,70\n0.25,900,200\n"
    assert tables.refusal(body)[0] == ("query", "columns")
    assert events(tables, body, "columns=Net") == {70: 0.5, 200: 0.25}


def test_bad_events_are_refused_by_row(tables):
    assert tables.refusal("Rate,Loss\n0.5,1\n-0.1,5\n")[0] == ("body", "row 3", "Rate")
    assert tables.refusal("Rate,Loss\n0.5,1\n0.1,(5)\n")[0] == ("body", "row 3", "Loss")


def test_events_are_not_options(tables):
    assert "/aggregate" in tables.refusal("Rate,Loss\n0.5,1\n0.1,5\n", tables.OPTIONS)[1]
