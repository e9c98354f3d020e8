"""What a book's events and occurrences cost to work, and what a reader should be told of them."""

from collections.abc import Iterator, Sequence

from engine.dependence.base import listed
from schemas.base import Workload
from schemas.costs import Bytes, Seconds
from schemas.line import Line

_MOST_DRAWN_A_YEAR, _MOST_DRAWN_OF_EVENT = 2e3, 1e3
"""The engine draws no more occurrences in an average year than the first, so the estimate stops
there. The second keeps one absurd rate from filling it."""
_COALITIONS = 9
"""More variants for each line than this can only be Shapley's coalitions."""
_SUMS_OF_EVENTS, _SUMS_OF_YEARS = 3, 2
"""The most that the engine's lattices hold."""


def event_cautions(lines: Sequence[Line], periods: int | None) -> Iterator[str]:
    tables = {line.name: own for line in lines if (own := line.events or line.occurrences)}
    if wide := {name: rows for name, own in tables.items() if len(rows := own.too_wide())}:
        first = dict.fromkeys(
            tables[n].row_name(row) for n, own in wide.items() for row in own[:10]
        )
        yield (
            f"In {listed(wide)}, {sum(map(len, wide.values())):,} rows have a deviation too wide "
            f"for a beta with their mean and exposure ({listed(first)}). Where that is so "
            "of the event over all its lines, the deviation is cut to fit: the loss is then "
            "nothing or the whole exposure, with the same mean."
        )
    if periods is not None and not any(line.occurrences for line in lines):
        yield "No line has `occurrences`, so `periods` has no effect."


def _sums(lines: Sequence[Line]) -> int:
    """One for each line with annual terms, and one for any others together."""
    capped = sum(line.has_annual_terms for line in lines)
    return capped + (capped < len(lines))


def annual_terms_need_scenarios(lines: Sequence[Line]) -> bool:
    """Whether they are likely to, by making more sums than a lattice has axes."""
    years = [line for line in lines if line.occurrences]
    if _sums(years) > _SUMS_OF_YEARS and not all(line.has_certain_years for line in years):
        return True
    return _sums([line for line in lines if line.events]) > _SUMS_OF_EVENTS


def event_workload(
    lines: Sequence[Line], periods: int, variants: int, scenarios: int, is_net: bool = False
) -> Workload:
    """A variant that changes one line costs that line's rows, and a coalition the longest's."""
    seconds = memory = 0.0
    if tables := [(line, line.events) for line in lines if line.events]:
        sizes = [len(table.ids) for _, table in tables]
        is_uncertain = not all(table.is_certain for _, table in tables)
        rows = sum(sizes) + max(
            sum(sizes) / len(lines), max(sizes) * (variants > _COALITIONS * len(lines))
        ) * (2 * variants)
        seconds += rows * (Seconds.UNCERTAIN_EVENT_ROW if is_uncertain else Seconds.EVENT_ROW)
        seconds += Seconds.VARIANT_OF_EVENTS * variants
        memory += Bytes.EVENT_ROW * rows
        memory += min(Bytes.VARIANT_OF_EVENTS * variants, Bytes.MOST_FOR_SERIES)
        if (sums := _sums([line for line, _ in tables])) > 1 and not scenarios:
            lattice = Seconds.LATTICE if sums < _SUMS_OF_EVENTS else Seconds.LATTICE_OF_THREE
            seconds += min(lattice * (1 + variants), Seconds.MOST_ON_LATTICES)
        losses = sum(float(table.rates.clip(0, _MOST_DRAWN_OF_EVENT).sum()) for _, table in tables)
        each = Seconds.DRAWN_BETA * (2 + variants) if is_uncertain else Seconds.DRAWN_EVENT
        seconds += scenarios * min(losses, _MOST_DRAWN_A_YEAR) * each
    if sizes := [len(line.occurrences.losses) for line in lines if line.occurrences]:
        is_sparse = len(sizes) == len(lines) and not scenarios
        seconds += Seconds.EVENT_ROW * sum(sizes) + Seconds.TOTAL * periods * (
            len(sizes) + variants
        )
        memory += Bytes.EVENT_ROW * sum(sizes)
        memory += Bytes.TABLE_CELL * periods * (3 if is_sparse else 3 + len(sizes))
        if not all(line.has_certain_years for line in lines if line.occurrences):
            drawn = scenarios * min(sum(sizes) / max(periods, 1), _MOST_DRAWN_A_YEAR)
            # A gross variant sums twice the years that its line touches, and a net one sums all.
            touched = 1 if is_net else min(2 * sum(sizes) / len(sizes) / max(periods, 1), 1)
            summed = sum(sizes) * (1 + touched * variants)
            exact = min(Seconds.UNCERTAIN_OCCURRENCE * summed, Seconds.MOST_ON_LATTICES)
            memory += Bytes.UNCERTAIN_OCCURRENCE * sum(sizes)
            seconds += drawn * Seconds.DRAWN_BETA * (2 + variants) or exact
    return Workload(seconds=seconds, memory=memory)
