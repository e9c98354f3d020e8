"""Return periods in the report, on the terminal and as CSV."""

from tests.asking import book, claims, example, gamma

YEARS = book({"occurrences": {"periods": [1, 1, 2, 3], "losses": [50, 40, 70, 10]}}, periods=20)


def test_a_table_of_years_is_reported_as_far_as_it_goes(forms):
    report = forms("/aggregate", {"portfolio": YEARS})
    text = report.document().text
    assert "The 20-year loss is 90 for the whole year, and 70 for its largest" in text
    assert text.index("Loss by return period") < text.index("OEP TVaR") < text.index("Quantiles")
    assert [row.return_period for row in report.response.return_periods] == [2, 5, 10, 20]
    assert report.response.ep_curves[-1].return_period == 20


def test_claims_are_reported_by_return_period_and_annual_losses_are_not(forms):
    for line, is_shown in ((claims(2, gamma(2, 5)), True), ({"loss": gamma(2, 5)}, False)):
        text = forms("/aggregate", {"portfolio": book(line)}).document().text
        assert ("Loss by return period" in text) == is_shown


def test_the_csv_holds_the_periods_or_an_oasis_table(forms):
    sent = {"portfolio": YEARS, "return_periods": [10, 20]}
    assert [row["oep"] for row in forms("/aggregate", sent).rows()] == ["50.0", "70.0"]
    rows = forms("/aggregate", sent | {"include": ["ept"]}).rows()
    assert list(rows[0]) == ["SummaryId", "EPCalc", "EPType", "ReturnPeriod", "Loss"]
    assert [[float(cell) for cell in row.values()] for row in rows] == [
        [1, 2, code, years, loss]
        for code, losses in enumerate([(70, 50), (70, 60), (90, 70), (90, 80)], 1)
        for years, loss in zip((20, 10), losses, strict=True)
    ]


def test_a_quote_against_events_shows_what_each_candidate_adds(forms):
    sent = example("coast-quote")
    del sent["return_periods"]
    report = forms("/quote", sent)
    marina = report.response.candidates[0].return_periods[-1]
    assert float(report.rows()[0]["marginal_oep_250"]) == marina.marginal_oep
    assert "Marginal OEP at 250 years" in report.document().text
    assert "Marginal AEP" in report.printed()
