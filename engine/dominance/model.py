"""A portfolio's total as a prospect: a fine table, the band of error about it, and its tails."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr

from engine.aggregation.book import Book
from engine.aggregation.evaluation import Answer, Figure, evaluate
from engine.aggregation.numerics import Numerics
from engine.aggregation.portfolio import Portfolio
from engine.aggregation.sampling import quantiles
from engine.aggregation.simulation import Sample
from engine.arrays import EPSILON, Floats, floats
from engine.distributions.base import Distribution
from engine.distributions.discrete import Discrete
from engine.dominance.prospect import Prospect, Ramps, Steps
from engine.dominance.tails import Tail

Sign = Literal[1, -1]
"""What turns an outcome into wealth: 1 if it is wealth, -1 if it is a loss."""

LEAST_REACH = 1e-10
_SCORES = np.linspace(-6.5, 6.5, 2601)
_MOST_ATOMS = 8192
_SAME_AMOUNT = 1e-11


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
            Tail(end=-low),
            Tail(end=high),
        )


def modelled(portfolio: Portfolio, numerics: Numerics, sign: Sign) -> tuple[Model, Answer]:
    question = _Table(sign)
    answer = evaluate(portfolio, numerics, question)
    total = answer.book.total
    if _is_exact(total):
        values, masses = total.atoms()
        steps = Steps.of(sign * values, masses, 4 * EPSILON * float(np.abs(values).max()))
        return Model.exact(steps), answer
    return _model(answer, question, sign), answer


def _is_exact(total: Distribution) -> bool:
    return isinstance(total, Discrete) and not isinstance(total, Sample)


class _Table:
    """The question: the cdf of wealth at points even in normal score, and midway between them."""

    def __init__(self, sign: Sign) -> None:
        self.sign, self.points, self.lumps = sign, np.empty(0), np.empty(0)

    def __call__(self, book: Book) -> dict[str, Figure]:
        total = book.total
        if _is_exact(total):
            return {}
        if not len(self.points):
            self._place(total)
        between = np.column_stack([self.points[:-1], (self.points[:-1] + self.points[1:]) / 2])
        x = np.append(between, self.points[-1])
        level = total.cdf(x) if self.sign > 0 else total.sf(x)
        noise = total.noise(x) + book.least_probability + 4 * EPSILON
        return {
            "level": Figure(level, 10.0, least_error=noise),
            "mean": Figure(total.moments.mean),
            "std_dev": Figure(total.moments.std_dev),
        }

    def _place(self, total: Distribution) -> None:
        values, masses = total.atoms()
        heaviest = np.argsort(-masses, kind="stable")[:_MOST_ATOMS]
        if isinstance(total, Sample):
            heaviest = heaviest[masses[heaviest] > 1.5 / len(total.values)]
        values, masses = values[heaviest], masses[heaviest]
        with np.errstate(over="ignore"):
            spread = np.clip(quantiles(total).at_score(_SCORES), -1e150, 1e150)
        self.points = np.union1d(spread, values)
        self.lumps = np.zeros(len(self.points))
        self.lumps[np.searchsorted(self.points, values)] = masses


def _model(answer: Answer, table: _Table, sign: Sign) -> Model:
    """Each point gives two corners, one on each side of any atom there.

    The doubt at a corner is the numerical error plus twice the error of a straight line at the
    middle of either piece beside it. A simulation's 95% half-width is doubled, as the band must
    hold at every point at once.
    """
    simulated = answer.method == "simulation"
    level, error = answer.values["level"], answer.errors["level"] * (2 if simulated else 1)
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
            np.clip(max(nearer[side].max(initial=0), errors[side].max(initial=0)), LEAST_REACH, 0.1)
        )
        for side in (vague & (levels < 0.5), vague & (levels >= 0.5))
    ]
    total = answer.book.total
    bad, good = (
        replace(Tail.of(total, side), reach=reach)
        for side, reach in zip((-sign, sign), reaches, strict=True)
    )
    central = _extended(wealth, levels, bad, good)
    slack = _SAME_AMOUNT * np.abs(wealth)
    raised = np.maximum.accumulate(np.minimum(levels + doubt, 1.0))
    lowered = np.minimum.accumulate(np.maximum(levels - doubt, 0.0)[::-1])[::-1]
    spread = float(np.diff(central.quantile(ndtr([-3.0, 3.0])))[0])

    def estimate(name: str, sign: int) -> Estimate:
        value = float(answer.values[name])
        if not np.isfinite(value):
            return Estimate(sign * value)
        least = 1e-12 * abs(value) + 1e-10 * min(spread, float(answer.values["std_dev"]))
        return Estimate(sign * value, max(2 * float(answer.errors[name]), least))

    worse = _extended(wealth - slack, raised, bad, good)
    better = _extended(wealth + slack, lowered, bad, good)
    return Model(central, worse, better, estimate("mean", sign), estimate("std_dev", 1), bad, good)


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
