"""The query parameters that say how to read a table."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from schemas.base import Input


def _or_symbol(names: dict[str, str]) -> BeforeValidator:
    return BeforeValidator(lambda sent: names.get(sent, sent.lower()))


def _factor(sent: str) -> dict[str, Any]:
    family, _, variance = sent.partition(":")
    try:
        return {"family": family.strip().lower(), "variance": float(variance)}
    except ValueError:
        raise ValueError("Write a factor as family:variance, such as gamma:0.02") from None


def _named_factor(sent: str) -> tuple[str, dict[str, Any]]:
    if sent.count(":") < 2:
        raise ValueError("Write a group as name:family:variance, such as motor:gamma:0.02")
    name, family, variance = sent.rsplit(":", 2)
    return name.strip(), _factor(f"{family}:{variance}")


Factor = Annotated[dict[str, Any], BeforeValidator(_factor, json_schema_input_type=str)]
NamedFactor = Annotated[
    tuple[str, dict[str, Any]], BeforeValidator(_named_factor, json_schema_input_type=str)
]
Count = Annotated[int, Field(ge=1, le=10**9)]
Decimal = Annotated[Literal["point", "comma"], _or_symbol({".": "point", ",": "comma"})]
Delimiter = Annotated[
    Literal["comma", "semicolon", "tab", "pipe"],
    _or_symbol({",": "comma", ";": "semicolon", "\t": "tab", "\\t": "tab", "|": "pipe"}),
]


class Reading(Input):
    """How to read any table."""

    columns: list[str] = []
    """The columns that hold the figures, in the order wanted. None of them is then left out."""
    ignore: list[str] = []
    """Columns to read the table without."""
    sheet: str | None = None
    """The workbook's sheet, by name or by position from 1. Needed where several hold tables."""
    header_row: Annotated[int, Field(ge=0)] | None = None
    """The row of column names, numbered as in a spreadsheet; 0 where there is none."""
    first_row: Count | None = None
    """The first row of data."""
    last_row: Count | None = None
    """The last row of data. It is kept even if it looks like a row of totals."""
    decimal: Decimal | None = None
    """The decimal mark, where the file leaves it open."""
    delimiter: Delimiter | None = None
    """What separates the cells of a text file."""
    encoding: str | None = None
    """The character set of a text file that has no byte-order mark, such as cp1250."""
    blank: Literal["zero", "skip"] | None = None
    """Read an empty cell among the figures as zero, or skip it (in a joint table, its row)."""


class WeightedReading(Reading):
    """How to read a table whose rows may be weighted."""

    weight: str | None = None
    """The column of row weights, or `none`. By default, one named Weight or Probability."""


class OptionsReading(WeightedReading):
    """How to read the options of a dominance test."""

    table: Literal["values", "quantiles"] | None = None
    """Whether rows are outcomes, or quantiles beside their cumulative probabilities."""


class PortfolioReading(WeightedReading):
    """How to read a portfolio."""

    table: Literal["scenarios", "lines", "events", "periods"] | None = None
    """The kind of table, where its column names do not tell."""
    rate: str | None = None
    """The column of annual rates in an event-loss table."""
    periods: Count | None = None
    """How many periods a period-loss table covers, with those that had no loss."""
    samples: Count | None = None
    """How many samples were drawn of each period. By default, the highest SampleId."""
    sample: int | None = None
    """Read this SampleId alone; -1 is the analytical mean."""
