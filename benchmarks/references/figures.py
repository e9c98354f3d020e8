"""Capital, allocations and quotes, each with the uncertainty of the reference itself."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, partial
from itertools import permutations

import numpy as np
from scipy import optimize, special

from benchmarks.references.families import Lognormal, Normal
from benchmarks.references.laws import (
    LEAST_ATOM,
    NUDGE,
    Atoms,
    Body,
    Curve,
    Floats,
    Law,
    Shifted,
    at,
    doubt,
)
from benchmarks.references.portfolio import RAREST_COUNT, total
from benchmarks.references.quadrature import Convolution, first_edges, integral, table


@dataclass(frozen=True)
class Figure:
    """A number and a bound on its error, which arithmetic carries along."""

    value: float
    uncertainty: float = 0.0

    @classmethod
    def between(cls, low: float, high: float) -> "Figure":
        return cls((low + high) / 2, abs(high - low) / 2 + NUDGE * max(abs(low), abs(high)))

    def __add__(self, other: "Figure") -> "Figure":
        return Figure(self.value + other.value, self.uncertainty + other.uncertainty)

    def __sub__(self, other: "Figure") -> "Figure":
        return self + other * -1

    def __mul__(self, other: "Figure | float") -> "Figure":
        by = other if isinstance(other, Figure) else Figure(other)
        spread = abs(self.value) * by.uncertainty + abs(by.value) * self.uncertainty
        return Figure(self.value * by.value, spread + self.uncertainty * by.uncertainty)

    def __truediv__(self, other: "Figure") -> "Figure":
        if (least := abs(other.value) - other.uncertainty) <= 0:
            return Figure(0.0, math.inf)
        return self * Figure(1 / other.value, other.uncertainty / (least * abs(other.value)))


ZERO = Figure(0.0)


def mean(law: Law) -> Figure:
    return Figure(law.mean, law.precision * abs(law.mean))


def ruin_probability(law: Law, assets: float) -> Figure:
    """An atom that equals the assets in exact arithmetic is no ruin, so the curve is read just
    past them. A reading farther on bounds what that costs, even where the density has a pole."""
    nearest, farther = law.sf(assets + NUDGE * abs(assets) * np.array([2, 30]))
    return Figure(nearest, abs(nearest - farther) + nearest * doubt(law.precision, nearest) + 1e-16)


def deficit(law: Law, assets: float) -> Figure:
    excess, sf = at(law.excess, assets), at(law.sf, assets)
    rounding = (Law.precision * sf + RAREST_COUNT) * abs(assets)
    return Figure(excess, excess * doubt(law.precision, sf) + rounding)


def _crossing(curve: Callable[[float], float], level: float, law: Law) -> float:
    """The least x at which a falling curve is at most the level."""
    low, high = law.low - 1e-9 * abs(law.mean), max(law.mean, law.low)
    while curve(low) <= level:
        low -= abs(law.mean)
    while curve(high) > level:
        low, high = high, 3 * high - 2 * low
    kinks = law.kinks[(law.kinks >= low) & (law.kinks <= high + NUDGE * abs(high))]
    after, before = kinks + 2 * NUDGE * np.abs(kinks), kinks - 2 * NUDGE * np.abs(kinks) - 1e-200
    first = bisect_left(after, True, key=lambda x: curve(x) <= level)
    if first < len(kinks):
        if curve(before[first]) > level:
            return float(kinks[first])
        high = before[first]
    low = after[first - 1] if first else low
    grain = 1e-16 * abs(law.mean)
    return optimize.brentq(lambda x: curve(x) - level, low, high, xtol=grain, maxiter=500)


def jump(law: Law, x: float) -> float:
    """P(X = x)."""
    before, after = law.sf(x + (2 * NUDGE * abs(x) + 1e-200) * np.array([-1, 1]))
    return float(before - after)


def _balance(law: Shifted, first: float, last: float) -> Figure:
    """Between two humps, the x at which as much of the lower lies above as of the upper below.

    Both may be far less than the least double, so they are compared in logarithms. A list that runs
    down to very light atoms has lost still lighter ones. Where those could tip the balance, all
    that is known is that it lies on the step.
    """
    shifts, weights, hump = law.atoms.values, law.atoms.weights, law.law
    is_lower = hump.score((first + last) / 2 - shifts) > 0

    def sides(x: float) -> Floats:
        z = hump.score(x - shifts)
        logs = np.log(weights) + special.log_ndtr(np.where(is_lower, -z, z))
        return np.array([special.logsumexp(logs[side]) for side in (is_lower, ~is_lower)])

    if not np.diff(sides(first))[0] < 0 < np.diff(sides(last))[0]:
        return Figure.between(first, last)
    point = optimize.brentq(lambda x: np.diff(sides(x))[0], first, last, xtol=NUDGE * abs(last))
    if weights.min() < LEAST_ATOM**0.5 and sides(point)[0] < math.log(LEAST_ATOM / law.precision):
        return Figure.between(first, last)
    return Figure(point, law.precision * abs(point))


def quantile(law: Law, tail: float) -> Figure:
    """The least x with P(X > x) <= tail, between the crossings of a level just above and below.

    If those lie far apart the level is on a step, which for round inputs means exactly on it. An
    atom that brings the curve down to the step is then the quantile. But beside a loss with no
    bound the curve never quite arrives, and the quantile is the atom that ends the step, or the
    point where two humps balance. Failing these, all that is known is that it lies on the step.
    """
    sf, slack = cache(partial(at, law.sf)), 2 * tail * law.precision
    first, last = _crossing(sf, tail + slack, law), _crossing(sf, tail - slack, law)
    if last - first > 1e-6 * abs(last):
        goes_on = np.any((law.kinks > first) & (law.kinks < last))
        if jump(law, first) > 1e4 * slack and not goes_on:
            return Figure.between(first, first)
        if jump(law, last) > 1e4 * slack and law.is_unbounded:
            return Figure.between(last, last)
        if isinstance(law, Shifted) and isinstance(law.law, Normal | Lognormal):
            return _balance(law, first, last)
    return Figure.between(first, last)


def tail_mean(law: Law, tail: float) -> Figure:
    """q + E[(X - q)+] / tail is least at the quantile q, so an error in q hardly moves it."""
    point = _crossing(cache(partial(at, law.sf)), tail, law)
    return Figure.between(point, point) + deficit(law, point) * (1 / tail)


def std_dev(law: Law) -> Figure:
    value = math.sqrt(table(law).variance if law.variance is None else law.variance)
    return Figure(value, 10 * law.precision * value + law.precision * abs(law.mean))


def _log_distortion(family: str, parameter: float) -> Curve:
    """log g(s), of log s."""

    def dual(log_s: Floats) -> Floats:
        s = np.exp(np.clip(log_s, -60, -1e-16))
        return np.log(-np.expm1(parameter * np.log1p(-s))) + np.minimum(log_s + 60, 0)

    return {
        "wang": lambda log_s: special.log_ndtr(special.ndtri_exp(log_s) + parameter),
        "proportional_hazard": lambda log_s: parameter * log_s,
        "dual": dual,
    }[family]


def _distorted_tail(law: Law, log_g: Curve) -> Figure:
    """The integral of g(P(X > x)) past `top`, where the tail is a power, in t = log(x / top)."""
    if law.tail_index == math.inf:
        return ZERO
    sf = at(law.sf, law.top)
    area, error = integral(
        lambda t: law.top * np.exp(t + log_g(math.log(sf) - law.tail_index * t)),
        np.append(0, 2.0 ** np.arange(15)),
        law.precision * law.mean,
    )
    return Figure(area, error + area * doubt(law.precision, sf))


def distorted_mean(law: Law, family: str, parameter: float) -> Figure:
    """The least loss plus the integral of g(P(X > x)) from there."""
    log_g = _log_distortion(family, parameter)
    if isinstance(law, Shifted) and isinstance(law.law, Convolution):
        law = Shifted(law.atoms, table(law.law))

    def g(sf: Floats) -> Floats:
        return np.exp(log_g(np.log(np.clip(sf, 1e-300, 1))))

    if isinstance(law, Atoms):
        edges = law.values
        area, error = float(np.diff(edges) @ g(law.reaching[1:-1])), 0.0
    else:
        edges = first_edges(law)
        area, error = integral(lambda x: g(law.sf(x)), edges, law.precision * abs(law.mean))
    # An upper sum of the doubt, and what the counts that were left out could have added.
    sf = law.sf(edges[:-1])
    error += float(np.diff(edges) @ (g(sf) * doubt(law.precision, sf)))
    error += at(g, RAREST_COUNT) * (_crossing(partial(at, law.sf), 1e-6, law) - law.low)
    return Figure.between(law.low, law.low) + Figure(area, error) + _distorted_tail(law, log_g)


def assets(law: Law, criterion: Body) -> Figure:
    if law.low == law.top and criterion["measure"] != "epd":
        return Figure(law.low)
    match criterion:
        case {"measure": "ruin", "threshold": tail}:
            return quantile(law, tail)
        case {"measure": "var" | "tvar" as measure, "level": level}:
            tail = float(1 - Fraction(str(level)))
            return quantile(law, tail) if measure == "var" else tail_mean(law, tail)
        case {"measure": "epd", "threshold": ratio}:
            point = _crossing(cache(partial(at, law.excess)), ratio * law.mean, law)
            slack = deficit(law, point).uncertainty + ratio * mean(law).uncertainty
            return Figure(point, slack / at(law.sf, point) + NUDGE * abs(point))
        case {"measure": "std_dev", "threshold": multiple}:
            return mean(law) + std_dev(law) * multiple
    return distorted_mean(law, criterion["family"], criterion["parameter"])


def capital(portfolio: Body, criterion: Body) -> Figure:
    if not portfolio["lines"]:
        return ZERO
    law = total(portfolio)
    return assets(law, criterion) - mean(law)


def _with(portfolio: Body, line: Body, **changes: float) -> Body:
    lines = [other | changes if other is line else other for other in portfolio["lines"]]
    return portfolio | {"lines": [line for line in lines if line.get("copies", 1)]}


def marginals(portfolio: Body, criterion: Body, whole: Figure) -> list[Figure]:
    """For each line, the capital that one copy adds, times the copies."""
    return [
        (whole - capital(_with(portfolio, line, copies=copies - 1), criterion)) * copies
        for line in portfolio["lines"]
        for copies in [line.get("copies", 1)]
    ]


def shapley(portfolio: Body, criterion: Body, whole: Figure) -> list[Figure]:
    """What each line adds to those before it, averaged over every order of the lines."""
    lines = portfolio["lines"]

    @cache
    def worth(members: frozenset[int]) -> Figure:
        if len(members) == len(lines):
            return whole
        return capital(portfolio | {"lines": [lines[i] for i in sorted(members)]}, criterion)

    orders, values = list(permutations(range(len(lines)))), [ZERO] * len(lines)
    for order in orders:
        for place, line in enumerate(order):
            before = frozenset(order[:place])
            values[line] += (worth(before | {line}) - worth(before)) * (1 / len(orders))
    return values


def euler(portfolio: Body, criterion: Body, whole: Figure) -> list[Figure]:
    """The derivative of capital as each line is scaled, from two steps to each side.

    The central differences at the two steps are extrapolated, and their gap bounds the error. At
    a corner the slopes to the left and right differ, and half of that is added. Two outcomes that
    change places make a corner, so a list's steps are kept short of that as far as rounding allows.
    """
    law, slopes = total(portfolio), []
    step = float(np.cbrt(law.precision))
    if isinstance(law, Atoms):
        closest = np.diff(law.values).min(initial=np.inf) / np.abs(law.values).max()
        step = float(np.clip(closest / 4, math.sqrt(law.precision), step))
    for line in portfolio["lines"]:
        shares = (line.get("share", 1) * (1 + steps * step) for steps in (-2, -1, 1, 2))
        far_down, down, up, far_up = (
            capital(_with(portfolio, line, share=share), criterion) for share in shares
        )
        near, far = (up - down) * (0.5 / step), (far_up - far_down) * (0.25 / step)
        corner = ((up + down) * 4 - far_up - far_down - whole * 6).value / (4 * step)
        unsure = abs((near - far).value) / 3 + abs(corner)
        slopes.append(near * (4 / 3) - far * (1 / 3) + Figure(0.0, unsure))
    return slopes


def risk_load_rate(candidate: Body, pricing: Body) -> float:
    """For each unit of capital, which is held for lag + 1 years: the interest that it forgoes."""
    target, years = pricing["target_return"], candidate.get("lag", 0) + 1
    annuity = sum((1 + target) ** -year for year in range(1, years + 1))
    return (target - pricing["risk_free_rate"]) * annuity
