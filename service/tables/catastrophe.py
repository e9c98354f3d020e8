"""What event-loss and period-loss tables share: their column names, and Oasis's conventions."""

from dataclasses import replace

import numpy as np

from engine.arrays import Flags
from engine.errors import ModelError
from service.tables import names
from service.tables.roles import figure_columns
from service.tables.table import Column, Table
from service.tables.wording import listed, vocabulary

EVENTS = vocabulary("eventid event eventno eventnumber eventnum")
RATES = vocabulary(
    "rate eventrate annualrate occurrencerate frequency freq annualfrequency eventfrequency lambda"
)
LOSSES = vocabulary("loss losses meanloss eventloss expectedloss perspvalue positionvalue mean")
SUMMARIES = vocabulary("summaryid")
SAMPLE_TYPES = vocabulary("sampletype")
PERIODS = vocabulary("period periodno periodid")
PERIOD_WEIGHTS = vocabulary("periodweight")
SAMPLES = vocabulary("sampleid sidx sample")
MODELS = vocabulary("modelcode")
SPREADS = vocabulary(
    """sdloss sd std stdev stddev stddevi stddevc sdevi sdevc sdi sdc standarddeviation lossstddev
    losssd variance standardabweichung ecarttype desviacion desviacionestandar"""
)
_DETAILS = SPREADS | vocabulary(
    """year month day hour minute chanceofloss maxloss exposure expvalue exposurevalue
    impactedexposure footprintexposure meanimpactedexposure maximpactedexposure
    magnitude mag intensity windspeed depth lat latitude lon long longitude"""
)
ANALYTICAL_MEAN = -1
"""Oasis's sample id for the mean loss found by integration, beside the samples that it draws."""


def is_detail(column: Column) -> bool:
    """Whether a heading names something about an event other than its loss."""
    key = column.key
    is_exposure = names.EXPOSURES.search(key) and not names.is_loss(column.heading)
    return key in _DETAILS or names.is_calendar_part(key) or bool(is_exposure)


def sample_type(table: Table) -> Column | None:
    """The column that tells analytical means from sampled ones. Older Oasis files call it type."""
    if table.has(SUMMARIES) and (legacy := table.find({"type"})) and legacy.has_numbers:
        return legacy
    return table.find(SAMPLE_TYPES)


def loss_columns(table: Table, picked: list[str]) -> list[Column]:
    """The columns of losses, in a table rid of those that identify its rows."""
    if not picked and (loss := table.find(LOSSES)):
        picked = [loss.name]
        table.note_unused(table.without([loss]).columns)
    elif not picked:
        details = [column for column in table.columns if is_detail(column)]
        table.note_unused(details)
        table = table.without(details)
    if not table.columns:
        raise ModelError("The table has no column of losses. Add one named Loss.", "body")
    return figure_columns(table, picked, parts_of_a_whole=True)


def keep_rows(table: Table, kept: Flags) -> Table:
    rows = np.flatnonzero(kept)
    return replace(table, columns=[column.take(rows) for column in table.columns])


def sample_type_rows(table: Table, sample: int | None) -> Flags:
    """The rows of one SampleType. A table of moments gives each event twice, once for each."""
    column = sample_type(table)
    if column is None:
        return np.ones(len(table.columns[0].rows), dtype=bool)
    table.assign("sample", column)
    types = column.whole()
    column.refuse((types < 1) | (types > 2), "is neither 1 (analytical) nor 2 (sampled).")
    wanted = 1 if sample == ANALYTICAL_MEAN else int(types.max())
    kept: Flags = types == wanted
    if sample not in (None, ANALYTICAL_MEAN) or not kept.any():
        raise ModelError("This table has no such sample. Leave sample out.", "query", "sample")
    if not kept.all():
        table.warnings.append(
            f"Read the rows of {column.name} {wanted} alone, since the others are a second "
            "estimate of the same events. sample=-1 picks the analytical one."
        )
    return kept


def note_spread(table: Table, spreads: list[Column] | None = None, remedy: str = "") -> None:
    """Warn that these deviations, by default those with a usual name, are not modelled."""
    spreads = [c for c in table.columns if c.key in SPREADS] if spreads is None else spreads
    if spreads:
        table.warnings.append(
            f"Each event's loss is taken as certain. The spread in "
            f"{listed(column.name for column in spreads)} is not modelled, so the tail is "
            f"understated.{remedy}"
        )
