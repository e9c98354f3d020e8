"""The whole book's scenarios, put together from the years that they pick at each level."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from engine.aggregation.sampling import Detail, Draw
from engine.aggregation.table import Outcomes
from engine.aggregation.variants import Variants
from engine.arrays import Floats, Integers, floats
from engine.events.years import YearEvents


class Picked(NamedTuple):
    """One level's draw, whose first lines are these of the portfolio, and each scenario's year."""

    draw: Draw
    lines: list[int]
    years: Integers

    def own(self, copies: Floats) -> Floats:
        """The level's part of the portfolio's copies, with one for each of its subtotals."""
        subtotals = len(self.draw.outcomes.losses) - len(self.lines)
        return np.append(copies[self.lines], np.ones(subtotals))


def assembled(parts: Sequence[Picked], size: int) -> Draw:
    """The first part is the book's own level. Its mixing is yet to multiply the others."""
    top = parts[0].draw
    scales = [1.0 if top.mixing is None or x is parts[0] else top.mixing for x in parts]
    losses = np.empty((size, len(parts[0].years)))
    first_copy, forced, groups = dict[int, Floats](), dict[int, Floats](), dict[str, Floats]()
    details, occurrences = dict[int, list[Detail]](), None
    for part, scale in zip(parts, scales, strict=True):
        draw, lines, years = part
        losses[lines] = draw.outcomes.losses[: len(lines)].take(years, axis=1) * scale
        first_copy |= {lines[k]: own[years] * scale for k, own in draw.outcomes.first_copy.items()}
        forced |= {lines[k]: own[years] * scale for k, own in draw.forced.items()}
        groups |= {name: factor[years] for name, factor in draw.groups.items()}
        details |= {lines[k]: [x.taken(years) for x in own] for k, own in draw.details.items()}
        if draw.occurrences is not None:
            occurrences = _in_portfolio([(part, draw.occurrences)], size)
    uncertain = [(x, by) for x, by in zip(parts, scales, strict=True) if x.draw.outcomes.regrouped]
    outcomes = Outcomes(losses, first_copy, partial(_regrouped, uncertain) if uncertain else None)
    struck = [part for part in parts if part.draw.events]
    events = _Events(struck) if struck else None
    return Draw(outcomes, groups, top.mixing, top.scores, forced, occurrences, events, details)


@dataclass(frozen=True, eq=False)
class _Events:
    """Those of several levels, which share none."""

    parts: Sequence[Picked]

    def under(self, copies: Floats) -> YearEvents:
        each = [(x, x.draw.events.under(x.own(copies))) for x in self.parts if x.draw.events]
        return _in_portfolio(each, len(copies))


def _in_portfolio(levels: Sequence[tuple[Picked, YearEvents]], size: int) -> YearEvents:
    """The occurrences of the years that are picked, with a row for each line of the portfolio."""
    from scipy.sparse import csr_array  # slow to import, and most books have no events

    tables = []
    for (_, lines, picked), pool in levels:
        own = pool.of_years(picked)
        ones = np.ones(len(lines)), (lines, np.arange(len(lines)))
        tables.append(
            replace(own, losses=csr_array(ones, (size, own.losses.shape[0])) @ own.losses)
        )
    return YearEvents.side_by_side(tables)


def _regrouped(parts: Sequence[tuple[Picked, Floats | float]], variants: Variants) -> Floats:
    added = np.zeros((len(variants), len(parts[0][0].years)))
    for part, scale in parts:
        assert part.draw.outcomes.regrouped is not None
        base = part.own(variants.base)
        changes = floats([part.own(variants.copies(row)) - base for row in range(len(variants))])
        added += part.draw.outcomes.regrouped(Variants(base, changes))[:, part.years] * scale
    return added
