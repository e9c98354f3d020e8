"""Which columns hold the losses, once the keys are known. Codes, days and exposures do not."""

from collections.abc import Sequence

import numpy as np

from engine.arrays import Floats
from engine.errors import ModelError
from service.tables import evidence, names
from service.tables.catastrophe import (
    LOSSES,
    SAMPLES,
    SUMMARIES,
    is_detail,
    sample_type,
)
from service.tables.evidence import ENOUGH_ROWS
from service.tables.keys import Keys, is_peril
from service.tables.options import CUMULATIVE, own_weights
from service.tables.roles import TERMS, counts_rows, figure_columns, leave_out
from service.tables.settings import OptionsReading, PortfolioReading, WeightedReading
from service.tables.subtotals import without_subtotals
from service.tables.table import Column, Table
from service.tables.uncertainty import describing_columns, unused_spreads
from service.tables.views import check_named_views, check_nested_views, view_of
from service.tables.wording import listed, quoted, spelt, spelt_list, vocabulary

_COUNTS = vocabulary("count counts anzahl nombre nb cantidad aantal")
_COUNTED = vocabulary("events claims losses occurrences frequency freq")
_HOW_MANY = vocabulary("number num no n nr #")
_PER_CLAIM = 100
"""'Claims' beside losses this many times as large counts them, and is not an amount."""
_EXPOSED = 3
"""Exposed values are at least this many times the losses. A line called 'Cat exposed' is not."""
_DAYS = 366
_FEW_VALUES = 0.35
"""Codes take no more values than this share of the rows. Losses seldom repeat so much."""
_TELLING_ROWS = 20
"""A plain table is questioned on its figures alone only if it has so many rows."""
_LONG_INDEX = 200
"""No line's losses run 1, 2, 3 for as many rows as this, unless they were made up to."""


def scenario_losses(table: Table, reading: WeightedReading, keys: Keys) -> list[Column]:
    """The lines, options or series of a table that has a row for each outcome."""
    if reading.columns:
        return table.picked(reading.columns)
    is_portfolio = isinstance(reading, PortfolioReading)
    is_options = isinstance(reading, OptionsReading)
    weights = own_weights(table).values() if is_options and not reading.weight else ()
    for key in filter(None, (keys.period, keys.event)):
        leave_out(
            table, key, "it holds dates or an index" if key.has_numbers else "it holds labels"
        )
    rest = _unfiltered(table).without([*keys.columns, *weights])
    figures = [column for column in rest.columns if column.has_numbers]
    if len(details := _details(figures, is_portfolio)) < len(figures):
        for column, reason in details.items():
            leave_out(table, column, reason)
        rest = rest.without(details)
    if is_portfolio:
        check_named_views([column for column in rest.columns if column.has_numbers])
        rest = without_subtotals(rest)
    if not keys.period and (is_portfolio or is_options):
        _note_dates(rest)
    perils = [column for column in figures if is_peril(column, table)]
    columns = _figures(rest, table, not is_options, perils)
    if is_portfolio:
        _check_premiums(columns)
        check_nested_views(columns)
        if len(columns[0].rows) >= _TELLING_ROWS and any(map(_is_plain_loss, columns)):
            strangers = [column for column in columns if not _is_known(column)]
            first = next(filter(_is_plain_loss, columns)).position
            codes = [
                c
                for c in strangers
                if _is_code(c) or (c.position < first and evidence.looks_like_ids(c))
            ]
            _check_codes(codes, columns)
    return columns


def event_losses(table: Table, reading: WeightedReading, keys: Keys) -> list[Column]:
    """The losses of a table whose rows are events, or parts of years."""
    if reading.columns:
        return table.picked(reading.columns)
    is_portfolio = isinstance(reading, PortfolioReading)
    samples = table.find(SAMPLES) if keys.period else None
    known = [*keys.columns, samples, sample_type(table), table.find(SUMMARIES)]
    described = describing_columns(table)
    if keys.rate:  # the builder says which of these it leaves out
        known += described
    rest = _unfiltered(table).without(known)
    figures = [column for column in rest.columns if column.has_numbers]
    details = _details(figures, is_portfolio=True)
    unused = [
        column
        for column in figures
        if is_detail(column)
        or column.key in CUMULATIVE | SAMPLES
        or (names.is_period(column.key) and column.is_whole)
        or (names.is_event(column.key) and keys.event and column.is_whole)
        or column in details
        or column in described
    ]
    figures = [column for column in figures if column not in unused]
    if is_portfolio:
        check_named_views(figures)
    strangers = [column for column in figures if not _is_known(column)]
    codes = [column for column in strangers if _is_code(column) and len(figures) > 1]
    if keys.event is None or not names.is_event(keys.event.key):
        # 'Storm' beside 'Loss' may number the events as well as hold their losses.
        suspects = figures if any(map(_is_plain_loss, figures)) else strangers
        codes += [
            c for c in suspects if evidence.looks_like_ids(c) and not names.is_loss(c.heading)
        ]
    named = [column for column in figures if _is_plain_loss(column) or view_of(column.heading)]
    if is_portfolio and (loss := rest.without(unused).find(LOSSES)):
        _check_lone(loss, [c for c in figures if c is not loss and _is_known(c) and c not in codes])
        unused = rest.without([loss]).columns
    elif named:
        # After 'Gross', a column with few values may be an option that is often at its limit.
        end = np.inf if is_portfolio else named[0].position
        unused += [column for column in codes if column in strangers and column.position < end]
    later = described if is_portfolio and keys.period and unused_spreads(table) else {}
    table.note_unused(column for column in rest.columns if column in unused and column not in later)
    rest = without_subtotals(rest.without(unused)) if is_portfolio else rest.without(unused)
    columns = _figures(rest, table, not isinstance(reading, OptionsReading))
    if is_portfolio:
        _check_premiums(columns)
        check_nested_views(columns)
    doubted = codes + strangers if named and is_portfolio else codes
    if is_portfolio and (lines := [evidence.sample(c) for c in columns if _is_known(c)]):
        total = np.sum(lines, axis=0)
        doubted += [column for column in strangers if _may_be_exposure(column, total)]
    _check_codes([column for column in columns if column in doubted], columns)
    return columns


def _note_dates(table: Table) -> None:
    """A list of dated claims is taken as it stands, for the size of a claim."""
    for column in filter(evidence.holds_dates, table.columns):
        years = evidence.period_numbers(column)
        if years is not None and 1 < (count := evidence.span(years)) < len(years):
            table.warnings.append(
                f"Each row was read as an outcome of its own, although the dates in "
                f"{quoted(column.name)} span only {count:,} years. For annual losses, send "
                f"period={spelt(column.name)}."
            )
            return


def _unfiltered(table: Table) -> Table:
    """The table less the columns that `where=` names, which hold labels whatever they look like."""
    roles = table.account.roles
    return table.without(c for c in table.columns if roles.get(c.position) == "filter")


def _figures(
    rest: Table, table: Table, parts_of_a_whole: bool, kept: Sequence[Column] = ()
) -> list[Column]:
    if not rest.columns:
        raise ModelError(
            f"None of {listed(column.name for column in table.columns)} is left to hold the "
            "losses. Add a column named Loss, or name one with columns=.",
            "body",
        )
    return figure_columns(rest, [], parts_of_a_whole=parts_of_a_whole, kept=kept)


def _is_known(column: Column) -> bool:
    return names.is_amount(column.heading) or bool(view_of(column.heading))


def _is_plain_loss(column: Column) -> bool:
    return names.is_plain_loss(column.heading)


def _details(figures: list[Column], is_portfolio: bool) -> dict[Column, str]:
    """The columns of figures that are not losses, each with the reason."""
    if len(figures) < 2:
        return {}
    sizes = [evidence.size(column) for column in figures if not _is_exposure(column)]
    has_loss, largest = any(map(_is_plain_loss, figures)), max(sizes, default=np.inf)
    reasons = {column: _why_no_loss(column, has_loss, largest, is_portfolio) for column in figures}
    if figures[0].is_whole and _is_index(figures[0], figures[1:]):
        reasons[figures[0]] = reasons[figures[0]] or "it numbers the rows"
    return {column: reason for column, reason in reasons.items() if reason}


def _why_no_loss(column: Column, has_loss: bool, largest: float, is_portfolio: bool) -> str | None:
    """`has_loss` is whether a column is named as the loss, and `largest` the greatest size."""
    if column.is_whole:
        is_day = names.is_calendar_part(column.key) and evidence.sample(column).max() <= _DAYS
        if is_day or names.is_period(column.key) or names.is_date(column.heading):
            return "it holds dates or an index"
        is_label = names.is_code(column.key) and (
            names.is_numbering(column.key) or 2 * len(column.firsts) <= len(column.rows)
        )
        is_verisk_key = column.words[1:][-1:] == ["sid"]
        if is_label or is_verisk_key or column.key.endswith(("code", "flag")):
            return "it holds codes"
    if not is_portfolio:
        is_term = column.key in TERMS and len(column.firsts) <= _FEW_VALUES * len(column.rows)
        return "it describes the cover" if is_term and has_loss else None
    if column.is_whole and _is_count(column, largest):
        return "it counts claims or events"
    if _is_exposure(column) and evidence.size(column) > _EXPOSED * largest:
        return "it holds exposed values"
    if has_loss and (_is_premium(column) or is_detail(column)):
        return "its name says that it describes the loss, and is not one"
    return "it is a premium" if _is_premium(column) and evidence.is_constant(column) else None


def _is_exposure(column: Column) -> bool:
    return bool(names.EXPOSURES.search(column.key)) and not names.is_loss(column.heading)


def _is_index(column: Column, others: list[Column]) -> bool:
    """Whether a first column of 1, 2, 3 under a name of its own is an index, not made-up losses."""
    values = column.cells.values
    if len(values) < ENOUGH_ROWS or _is_known(column) or not counts_rows(values):
        return False
    figures = evidence.sample(others[0])
    if evidence.is_arithmetic(figures):
        return False
    if len(column.key.rstrip("0123456789")) > 1 or any(map(_is_known, others)):
        return True
    if evidence.moves_with(evidence.sample(column), figures):
        return False
    return len(values) > _LONG_INDEX or any(
        not other.is_whole or evidence.size(other) > 10 * len(values) for other in others
    )


def _is_count(column: Column, largest: float) -> bool:
    found = set(column.words)
    if _COUNTS & found or column.key.endswith(("anzahl", "count")):
        return not column.key.endswith(("account", "discount"))
    if _COUNTED & found and _HOW_MANY & found:
        return True
    return column.key in _COUNTED - {"losses"} and _PER_CLAIM * evidence.size(column) < largest


def _is_premium(column: Column) -> bool:
    return any(word in names.PREMIUMS and len(word) > 2 for word in column.words[-1:])


def _check_premiums(columns: list[Column]) -> None:
    """Beside Reserve, Premium is a risk. Beside lines it may be that, or it may be income."""
    if not any("reserv" in column.key for column in columns):
        _check_codes([column for column in columns if _is_premium(column)], columns, "premiums")


def _is_code(column: Column) -> bool:
    """Whether figures look like codes or days: never zero, and few, alike or evenly spread."""
    values = evidence.sample(column)
    if len(values) < ENOUGH_ROWS or values.min() <= 0:
        return False
    if not column.is_whole:
        return not np.ptp(values)
    is_few = len(np.unique(values)) <= _FEW_VALUES * min(len(values), _DAYS)
    return is_few or bool(values.max() <= _DAYS and evidence.looks_like_ids(column))


def _may_be_exposure(column: Column, total: Floats) -> bool:
    """Whether a column exceeds the lines together in every row, as exposed values would."""
    values = evidence.sample(column)
    return len(values) >= ENOUGH_ROWS and bool((values > total).all())


def _check_codes(doubted: list[Column], columns: list[Column], what: str = "") -> None:
    if not doubted or len(columns) < 2 or (what and len(doubted) == len(columns)):
        return
    kept = [column for column in columns if column not in doubted] or columns[-1:]
    raise ModelError(
        f"{listed(column.name for column in doubted if column not in kept)} may hold "
        f"{what or 'codes, ids or other details'} rather than losses. To read the rest alone, "
        f"send columns={spelt_list(column.name for column in kept)}; to add them in as lines, "
        "name them there too.",
        "query",
        "columns",
    )


def _check_lone(loss: Column, rivals: list[Column]) -> None:
    if rivals:
        raise ModelError(
            f"Beside {quoted(loss.name)}, {listed(column.name for column in rivals)} may hold "
            f"losses too. Send columns={spelt_list([loss.name])} for it alone, or name all that "
            "add up.",
            "query",
            "columns",
        )
