"""Which kind of table this is, judged by the route and the column names."""

from typing import Any

from engine.errors import ModelError
from service.tables.catastrophe import EVENTS, LOSSES, RATES, SUMMARIES
from service.tables.events import event_portfolio
from service.tables.joint import history, scenario_portfolio
from service.tables.lines import describes_lines, line_portfolio
from service.tables.options import CUMULATIVE, options
from service.tables.periods import PERIOD_WEIGHTS, PERIODS, SAMPLES, YEARS, period_portfolio
from service.tables.settings import OptionsReading, PortfolioReading, Reading
from service.tables.table import Table
from service.tables.wording import quoted, vocabulary, words

_PORTFOLIOS = {
    "scenarios": (scenario_portfolio, {"weight", "blank"}),
    "lines": (line_portfolio, set()),
    "events": (event_portfolio, {"rate", "sample", "blank"}),
    "periods": (period_portfolio, {"weight", "periods", "samples", "sample", "blank"}),
}
"""Each kind's reader, and which of the parameters that only some kinds take it understands."""
_CURVES = CUMULATIVE | vocabulary("returnperiod exceedanceprobability exceedance ep aep oep")


def request_part(table: Table, reading: Reading) -> dict[str, Any]:
    """The part of a request that this table stands for."""
    if isinstance(reading, PortfolioReading):
        return _portfolio(table, reading)
    if not reading.columns and (kind := _model_kind(table)):
        raise ModelError(
            f"This looks like a table of {kind}, whose rows are not outcomes. Send it to "
            "/aggregate, /capital or /allocate, or name the columns to read with columns=.",
            "query",
            "columns",
        )
    return (
        options(table, reading) if isinstance(reading, OptionsReading) else history(table, reading)
    )


def _portfolio(table: Table, reading: PortfolioReading) -> dict[str, Any]:
    kind = reading.table or _portfolio_kind(table, reading)
    read, understood = _PORTFOLIOS[kind]
    special = {name for _, names in _PORTFOLIOS.values() for name in names}
    if idle := sorted((reading.model_fields_set & special) - understood):
        raise ModelError(
            f"This is read as a table of {kind}, to which {idle[0]} does not apply. Leave it out, "
            "or name the kind with table=.",
            "query",
            idle[0],
        )
    return read(table, reading)


def _model_kind(table: Table) -> str | None:
    """The kind of a table that describes a model, rather than listing its outcomes."""
    if table.has(PERIOD_WEIGHTS) or (table.has(PERIODS) and table.has(SAMPLES | SUMMARIES)):
        return "periods"
    if table.has(RATES) and table.has(EVENTS):
        return "events"
    if describes_lines(table):
        return "lines"
    return "events" if table.has(RATES) and table.has(LOSSES) else None


def _portfolio_kind(table: Table, reading: PortfolioReading) -> str:
    if reading.rate or reading.periods:
        return "events" if reading.rate else "periods"
    if kind := _model_kind(table):
        return kind
    if table.has(PERIODS | YEARS) and table.has(EVENTS):
        return "periods"
    if table.has(RATES) and not reading.weight:
        return "events"
    if not reading.columns:
        _check_rows_are_scenarios(table, reading)
    return "scenarios"


def _check_rows_are_scenarios(table: Table, reading: PortfolioReading) -> None:
    """Refuse tables of other kinds that would pass for scenarios and give a wrong answer."""
    for column in table.without([table.chosen(reading.weight, "weight")]).columns:
        if column.key in _CURVES | SUMMARIES or (
            RATES.intersection(words(column.heading)) and column.cells.numeric.any()
        ):
            raise ModelError(
                f"Column {quoted(column.name)} suggests that the rows are not equally likely "
                "years. If they are, send table=scenarios. If this column holds events' annual "
                f"rates, send rate={column.name}. A curve of return periods or percentiles goes "
                "in JSON, as a piecewise_linear loss.",
                "body",
                column.name,
            )
        if column.key in PERIODS | YEARS and len(column.cells.text.unique()) < len(column.rows):
            table.warnings.append(
                f"Each row was read as a scenario of its own, although {quoted(column.name)} "
                "repeats. To add up the rows of each period, send periods= with their number."
            )
