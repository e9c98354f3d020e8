"""How a table was read, in a sentence."""

from schemas.base import TableReading
from service.reports.text import counted, quoted

_KINDS = {
    "scenarios": "joint outcomes, each for one year",
    "lines": "a table of lines",
    "events": "an event-loss table",
    "periods": "losses by year",
    "options": "the outcomes of options",
    "quantiles": "the quantiles of options",
    "history": "a history",
}
_ROLES = {
    "period": "years in",
    "event": "events in",
    "line": "lines in",
    "sample": "samples in",
    "rate": "annual rates in",
    "weight": "weights in",
    "probability": "probabilities in",
    "parameter": "parameters in",
    "loss": "losses in",
    "std_dev": "deviations in",
    "correlated_std_dev": "correlated deviations in",
    "exposure": "exposures in",
    "premium": "premiums in",
    "wealth": "wealth in",
    "filter": "rows picked by",
    "ignored": "left out",
}
_OTHERS_TOLD = 3


def reading_sentence(reading: TableReading) -> str:
    """A sentence for each of the first few files."""
    told, rest = reading.others[:_OTHERS_TOLD], len(reading.others[_OTHERS_TOLD:])
    more = [f"Read {counted(rest, 'more file')}."] if rest else []
    return " ".join([*map(_of_one_file, [reading, *told]), *more])


def _of_one_file(reading: TableReading) -> str:
    """Such as: Read 24 rows as losses by year, over 10 years: years in 'Sim'; losses in 'Loss'."""
    roles = [
        f"{phrase} {quoted(*names)}"
        for role, phrase in _ROLES.items()
        if (names := [column.name for column in reading.columns if column.role == role])
    ]
    count = reading.periods if reading.kind == "periods" else None
    years = f", over {counted(count, 'year')}" if count else ""
    rows = counted(reading.rows, "row") + (f" of {quoted(reading.file)}" if reading.file else "")
    return f"Read {rows} as {_KINDS[reading.kind]}{years}: {'; '.join(roles)}."
