"""A portfolio's total as a prospect: a fine table, the band of error about it, and its tails."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from engine.aggregation.evaluation import Method
from engine.aggregation.numerics import Numerics
from engine.aggregation.portfolio import Claims, Portfolio
from engine.arrays import EPSILON, Floats, floats
from engine.caching import cached_property
from engine.dominance.extremes import tail_of
from engine.dominance.growth import BOUNDED
from engine.dominance.prospect import Prospect, Ramps, Steps
from engine.dominance.tabulation import Sign, Tabulation, tabulate
from engine.dominance.tails import Tail
from engine.events.tables import Events

_LEAST_REACH = 1e-10
_SAME_AMOUNT = 1e-11
BAND = 2.0
"""The 95% half-widths that a simulated figure is given before it counts as evidence. That is four
standard errors, since a verdict reads a curve at many points at once."""


class Estimate(NamedTuple):
    value: float
    error: float = 0.0

    def compared_with(self, other: "Estimate") -> int:
        """1 if it is surely the greater, -1 if surely the less, and otherwise 0."""
        margin = self.error + other.error
        return int(self.value > other.value + margin) - int(self.value < other.value - margin)


@dataclass(frozen=True, eq=False)
class Model:
    """What is known of a wealth. Its quantiles lie between those of `worse` and `better`."""

    central: Prospect
    worse: Prospect
    better: Prospect
    mean: Estimate
    std_dev: Estimate
    bad_tail: Tail
    good_tail: Tail
    is_simulated: bool = False

    @property
    def is_exact(self) -> bool:
        return self.worse is self.better

    @classmethod
    def exact(cls, prospect: Prospect) -> "Model":
        low, high = prospect.worst, float(prospect.values[-1])
        rounding = 8 * EPSILON * max(-low, high)
        return cls(
            *(prospect, prospect, prospect),
            Estimate(prospect.mean, rounding),
            Estimate(prospect.std_dev, rounding),
            Tail(end=-low, growth=BOUNDED, rounding=prospect.rounding),
            Tail(end=high, growth=BOUNDED, rounding=prospect.rounding),
        )

    def offset_by(self, offset: float) -> "Model":
        return replace(self, bad_tail=replace(self.bad_tail, offset=offset))

    @cached_property
    def blur(self) -> float:
        """The band's mean width within three normal deviations, as a share of the spread."""
        levels = ndtr(np.linspace(-3.0, 3.0, 241))
        width = np.trapezoid(self.better.quantile(levels) - self.worse.quantile(levels), levels)
        return float(width) / (self.spread or 1.0)

    @cached_property
    def spread(self) -> float:
        """A size that no tail upsets: the range within three normal deviations."""
        return float(np.diff(self.central.quantile(ndtr([-3.0, 3.0])))[0])


def simplest(portfolio: Portfolio) -> Portfolio:
    """With its treaties written into its lines if they all can be, so that every theory applies."""
    known = portfolio.treaties.as_function(portfolio) if portfolio.treaties else None
    return known[0] if known and known[1].slopes.tolist() == [1] else portfolio


def modelled(
    portfolio: Portfolio, numerics: Numerics, sign: Sign, *, is_quick: bool = False
) -> tuple[Model, Method]:
    table = tabulate(portfolio, numerics, sign, is_quick=is_quick)
    if len(table.points):
        return _model(table, portfolio, sign), table.answer.method
    values, masses = table.answer.book.total.atoms()
    steps = Steps.of(sign * values, masses, 4 * EPSILON * float(np.abs(values).max()))
    return Model.exact(steps), table.answer.method


def _model(table: Tabulation, portfolio: Portfolio, sign: Sign) -> Model:
    """Each point gives two corners, one on each side of any atom there.

    The doubt at a corner is the numerical error plus twice the error of a straight line at the
    middle of either piece beside it.
    """
    answer = table.answer
    simulated = answer.method == "simulation"
    level, error = table.levels, table.errors * (BAND if simulated else 1)
    corners = np.column_stack([level[::2] - sign * table.lumps, level[::2]])
    straying = 2 * np.abs(level[1::2] - (corners[:-1, 1] + corners[1:, 0]) / 2) + error[1::2]
    beside = np.column_stack([np.append(0.0, straying), np.append(straying, 0.0)])
    wealth = sign * np.repeat(table.points, 2)[::sign]
    levels = np.maximum.accumulate(corners.ravel()[::sign].clip(0, 1))
    errors = np.repeat(error[::2], 2)[::sign]
    doubt = np.maximum(errors, beside.ravel()[::sign])

    nearer = np.minimum(levels, 1 - levels)
    vague = errors > (0.25 if simulated else 0.01) * nearer
    reaches = [
        float(
            np.clip(
                max(nearer[side].max(initial=0), errors[side].max(initial=0)), _LEAST_REACH, 0.1
            )
        )
        for side in (vague & (levels < 0.5), vague & (levels >= 0.5))
    ]
    total = answer.book.total
    bad, good = (
        replace(tail_of(portfolio, side), far=Tail.of(total, side).far, reach=reach)
        for side, reach in zip((-sign, sign), reaches, strict=True)
    )
    if portfolio.treaties is not None:
        bad, good = (
            replace(own, index=float(total.tail_index)) if side > 0 else own
            for own, side in ((bad, -sign), (good, sign))
        )
    central = _extended(wealth, levels, bad, good)
    slack = _SAME_AMOUNT * np.abs(wealth)
    raised = np.maximum.accumulate(np.minimum(levels + doubt, 1.0))
    lowered = np.minimum.accumulate(np.maximum(levels - doubt, 0.0)[::-1])[::-1]
    spread = float(np.diff(central.quantile(ndtr([-3.0, 3.0])))[0])

    is_tied = (
        portfolio.copula_of_copies is not None or portfolio.is_tied_by_terms or portfolio.treaties
    )

    def estimate(name: str, sign: int) -> Estimate:
        value = float(answer.values[name])
        if not np.isfinite(value):
            return Estimate(sign * value)
        if name == "std_dev" and simulated and is_tied and min(bad.index, good.index) <= 4:
            return Estimate(value, np.inf)  # a sampled variance with no variance of its own
        if name == "mean" and simulated and portfolio.treaties is None:
            return Estimate(sign * value, _mean_precision(portfolio) * (abs(value) + spread))
        least = 1e-12 * abs(value) + 1e-10 * min(spread, float(answer.values["std_dev"]))
        return Estimate(sign * value, max(BAND * float(answer.errors[name]), least))

    worse = _extended(wealth - slack, raised, bad, good)
    better = _extended(wealth + slack, lowered, bad, good)
    mean, std_dev = estimate("mean", sign), estimate("std_dev", 1)
    return Model(central, worse, better, mean, std_dev, bad, good, simulated)


def _mean_precision(portfolio: Portfolio) -> float:
    """A simulated book's mean is not sampled. It is a sum of integrals, or rests on a line's own
    transform where annual terms act on its claims."""
    lines = [line for line in portfolio.lines if isinstance(line.loss, Claims | Events)]
    is_plain = all(line.annual.is_proportional for line in lines) and not portfolio.is_tied_by_terms
    return 1e-10 if is_plain else 1e-6


def _extended(wealth: Floats, levels: Floats, bad: Tail, good: Tail) -> Ramps:
    """The table, with the probability beyond each end placed at its mean."""
    inner = Ramps.of(levels, wealth)
    below, above = float(levels[0]), float(1 - levels[-1])
    low = wealth[0] - bad.mean_excess(float(inner.quantile(min(10 * below, 1)) - wealth[0]))
    high = wealth[-1] + good.mean_excess(float(wealth[-1] - inner.quantile(max(1 - 10 * above, 0))))
    low, high = min(np.fmax(low, -bad.end), wealth[0]), max(np.fmin(high, good.end), wealth[-1])
    return Ramps.of(
        np.concatenate([levels[:1], levels, levels[-1:]]),
        np.concatenate([floats([low]), wealth, floats([high])]),
    )
