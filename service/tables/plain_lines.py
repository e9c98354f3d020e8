"""Events as a frequency and severity, and occurrences as weighted scenarios.

The service never reads a table so. Programs that call `request_from_table`, `event_portfolio` or
`period_portfolio` were written against these shapes, and keep getting them.
"""

from typing import Any

import numpy as np

from engine.events.tables import numbered

Portfolio = dict[str, Any]


def with_plain_lines(portfolio: Portfolio, warnings: list[str]) -> Portfolio:
    """Several lines of events stay as they are, since nothing plainer strikes them together."""
    lines = portfolio["lines"]
    is_years = all("occurrences" in line for line in lines)
    if not is_years and (len(lines) > 1 or "events" not in lines[0]):
        return portfolio
    tables = [line["occurrences" if is_years else "events"] for line in lines]
    if any(table.keys() & {"std_devs", "correlated_std_devs"} for table in tables):
        warnings.append("The deviations were left out, so the tail is understated.")
    if is_years:
        return _as_scenarios(portfolio)
    (events,) = tables
    line = {field: value for field, value in lines[0].items() if field != "events"}
    line["frequency"] = {"mean": float(events["rates"].sum())}
    line["severity"] = {"family": "discrete", "values": events["means"], "weights": events["rates"]}
    return portfolio | {"lines": [line]}


def _as_scenarios(portfolio: Portfolio) -> Portfolio:
    """A row for each year with a loss, and a last one for all the others."""
    lines = [dict(line) for line in portfolio["lines"]]
    tables = [line.pop("occurrences") for line in lines]
    labels, years = numbered([table["periods"] for table in tables])
    for line, table, year in zip(lines, tables, years, strict=True):
        line["scenarios"] = np.bincount(year, table["losses"], len(labels) + 1)
    weights = np.append(np.ones(len(labels)), portfolio["periods"] - len(labels))
    others = {field: value for field, value in portfolio.items() if field != "periods"}
    return others | {"lines": lines, "scenario_weights": weights}
