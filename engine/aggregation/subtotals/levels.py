"""What a portfolio's levels say of its lines, and each level as a portfolio of its own."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from engine.aggregation.portfolio import Line, Portfolio, Scenarios
from engine.aggregation.subtotals.tree import Level, Subtotals
from engine.arrays import Floats, Integers, floats
from engine.distributions.base import Distribution

_LEAST_WEIGHT = 1e-12
"""In place of 0, so that a line can still be seen in its subtotal. It is below every error."""


def as_portfolio(
    portfolio: Portfolio, level: Level, totals: Mapping[str, Distribution]
) -> Portfolio:
    """The level's own lines, and then a line for each of its subtotals, with these losses.

    Mixing multiplies final losses, so it belongs to the book's level alone.
    """
    lines = [portfolio.lines[index] for index in level.lines]
    has_table = any(isinstance(line.loss, Scenarios) for line in lines)
    return replace(
        portfolio,
        lines=(*lines, *(Line(name, totals[name]) for name in level.subtotals)),
        mixing=portfolio.mixing if level.name is None else None,
        copula=level.copula,
        scenario_weights=portfolio.scenario_weights if has_table else None,
        subtotals=Subtotals(),
    )


def lines_under(portfolio: Portfolio) -> dict[str, list[int]]:
    """The positions of the lines in each joined subtotal, at any depth."""
    under: dict[str, list[int]] = {}
    for name, lines, subtotals, _ in portfolio.levels:
        if name is not None:
            under[name] = lines + [index for inner in subtotals for index in under[inner]]
    return under


def subtotal_weights(portfolio: Portfolio) -> Floats:
    """What each line's loss counts for in the totals that copulas join."""
    return floats([portfolio.subtotals.weights.get(name, 1.0) for name in portfolio.position])


def joins_other_totals(portfolio: Portfolio) -> bool:
    """Whether some subtotal's years are ranked otherwise than by the sum of its lines as they now
    stand, as they are under a quota share on only some of them."""
    if not portfolio.subtotals.weights:
        return False
    counted = subtotal_weights(portfolio)
    return any(np.ptp(counted[lines]) for lines in lines_under(portfolio).values())


def tied_blocks(portfolio: Portfolio) -> list[tuple[int, Integers]]:
    """Signed sets of lines, whose squares add up to the pairs on which a copula has an effect.

    A copula moves the pairs of all the lines under it, less those within one of its subtotals.
    """
    copula, under = portfolio.copula_of_copies, lines_under(portfolio)
    signs = Counter[frozenset[int]]()
    for each in copula.components if copula else ():
        members = (under.get(name) or [portfolio.position[name]] for name in set(each.lines))
        signs[frozenset().union(*members)] += 1
    signs.subtract(map(frozenset, under.values()))
    return [(sign, np.array(sorted(lines))) for lines, sign in signs.items() if sign]


def rescaled(portfolio: Portfolio, weights: Floats) -> Portfolio:
    """Each line's loss times its weight, under the same joint law as before."""
    is_joined = portfolio.is_in_joined_subtotal
    weights = np.where(is_joined, np.maximum(weights, _LEAST_WEIGHT), weights)
    lines = (
        replace(line, annual=replace(line.annual, share=line.annual.share * weight))
        for line, weight in zip(portfolio.lines, weights.tolist(), strict=True)
    )
    before = subtotal_weights(portfolio)
    counted = {
        portfolio.lines[index].name: before[index] / weights[index]
        for index in np.flatnonzero(is_joined)
    }
    subtotals = replace(portfolio.subtotals, weights=counted)
    return replace(portfolio, lines=tuple(lines), subtotals=subtotals)


def keeps_ranks(portfolio: Portfolio, weights: Floats) -> bool:
    """Whether the lines times these weights have the same sum in law, were the copulas to join
    the weighted totals: each subtotal is scaled as a whole, or else holds all the tied weight."""
    tied = np.count_nonzero(weights[portfolio.is_tied])
    return all(
        not np.ptp(weights[lines]) or np.count_nonzero(weights[lines]) == tied
        for lines in lines_under(portfolio).values()
    )
