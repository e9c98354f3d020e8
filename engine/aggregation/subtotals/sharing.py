"""Lines drawn from one source lie in one subtotal, and a candidate that shares it joins them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from engine.aggregation.portfolio import Portfolio
from engine.aggregation.subtotals.tree import Subtotals
from engine.dependence.base import listed
from engine.errors import ModelError
from engine.events.tables import Occurrences


def _sources(portfolio: Portfolio) -> Iterator[tuple[str, list[int]]]:
    """What some lines share, in words, and their positions in rising order."""
    groups: dict[str, list[int]] = {}
    for index, line in enumerate(portfolio.lines):
        if line.group is not None:
            groups.setdefault(f"the group '{line.group}'", []).append(index)
    yield from groups.items()
    for table in portfolio.tables:
        is_years = isinstance(portfolio.lines[min(table.columns)].loss, Occurrences)
        yield f"the table of {'occurrences' if is_years else 'scenarios'}", list(table.columns)
    if (years := portfolio.uncertain_years) is not None:
        yield "the table of occurrences", list(years.accounts)
    if (catalogue := portfolio.catalogue) is not None:
        first = np.full(len(catalogue.rates), len(portfolio.lines))
        sharing: dict[int, list[int]] = {}
        for index, account in catalogue.accounts.items():
            first[account.events] = np.minimum(first[account.events], index)
            for earliest in np.unique(first[account.events]).tolist():
                sharing.setdefault(earliest, []).append(index)
        yield from (("events", lines) for lines in sharing.values())


def refuse_split(portfolio: Portfolio) -> None:
    """Given its total a subtotal is independent of all else, which a shared source would belie."""
    subtotals = portfolio.subtotals
    for source, lines in _sources(portfolio):
        names = [portfolio.lines[index].name for index in lines]
        homes = {subtotals.parents.get(name): name for name in names}
        if len(homes) > 1:
            first, second, *_ = homes.values()
            home = next(name for name in homes if name is not None)
            raise ModelError(
                f"The lines {listed(names)} share {source}, but '{first}' is "
                f"{subtotals.place(first)} and '{second}' is {subtotals.place(second)}. "
                "Put them all in the same subtotal, and let a copula join that.",
                *("subtotals", list(subtotals.members).index(home), "lines"),
            )


def with_candidates_placed(portfolio: Portfolio, written: int) -> Portfolio:
    """Each line after the first `written` in the joined subtotal whose source it shares.

    There it counts for nothing in the total, so that the book's own law stays as it was.
    """
    level_of = {index: level.name for level in portfolio.levels for index in level.lines}
    homes: dict[int, str | None] = {}
    for source, lines in _sources(portfolio):
        if lines[0] >= written:
            continue
        for index in (index for index in lines if index >= written):
            if homes.setdefault(index, level_of[lines[0]]) != level_of[lines[0]]:
                raise ModelError(
                    f"The candidate '{portfolio.lines[index].name}' shares {source} with "
                    f"'{portfolio.lines[lines[0]].name}', and others with lines that a subtotal "
                    "keeps apart from it. Put those lines in the same subtotal.",
                    *("lines", index),
                )
    members, weights = dict(portfolio.subtotals.members), dict(portfolio.subtotals.weights)
    for index, home in homes.items():
        if home is not None:
            members[home] += (name := portfolio.lines[index].name,)
            weights[name] = 0.0
    return replace(portfolio, subtotals=Subtotals(members, weights))
