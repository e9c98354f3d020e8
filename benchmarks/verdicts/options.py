"""Pairs of portfolios whose order is a theorem, or follows from their tail classes."""

import math
from copy import deepcopy
from decimal import Decimal
from itertools import permutations

import numpy as np

from benchmarks.verdicts.case import ALWAYS, FROM_SECOND, NEVER, Body, Case, Loss, Truth, copula


def _case(*options: Body) -> Case:
    named = [
        {"name": name, **(option if "values" in option else {"portfolio": option})}
        for name, option in zip("AB", options, strict=True)
    ]
    return Case("/dominance", {"outcome": "loss", "options": named})


def _log_density(loss: Loss, log_x: float) -> float | Decimal:
    """Of the loss's logarithm, at amounts far beyond the range of a double."""
    sent = loss.sent
    if sent["family"] == "lognormal":
        return -(((log_x - sent["mu"]) / sent["sigma"]) ** 2) / 2 - math.log(sent["sigma"])
    y, shape = log_x - math.log(sent["scale"]), sent["shape"]
    if sent["family"] == "pareto":
        return math.log(shape) + y - (shape + 1) * float(np.logaddexp(0, y))
    if sent["family"] == "gamma":
        return Decimal(shape * y - math.lgamma(shape)) - Decimal(y).exp()
    return Decimal(math.log(shape) + shape * y) - Decimal(shape * y).exp()


def _by_densities(a: Loss, b: Loss) -> Truth:
    """The heavier density far out dominates nothing, and the heavier near 0 is not dominated at
    first order. Between, cdfs that cross once give the second order to the lower mean."""
    far = 3000.0 if {"gamma", "weibull"} & {a.sent["family"], b.sent["family"]} else 1e9
    if _log_density(a, far) > _log_density(b, far) or a.law.mean() > b.law.mean() * (1 + 1e-9):
        return NEVER
    x = np.sort(np.concatenate([each.nodes()[0] for each in (a, b)]))
    with np.errstate(all="ignore"):
        gaps = np.where(
            x < a.law.median(), a.law.logcdf(x) - b.law.logcdf(x), b.law.logsf(x) - a.law.logsf(x)
        )
    signs = np.sign(gaps[np.isfinite(gaps) & (np.abs(gaps) > 1e-9)])
    at_zero = 1.0 if _log_density(a, -1e9) > _log_density(b, -1e9) else -1.0
    crossings = np.count_nonzero(np.diff([at_zero, *signs, 1.0]))
    return ALWAYS if crossings == 0 else FROM_SECOND if crossings == 1 else (False, None, None)


def two_families(random: np.random.Generator) -> Case:
    losses = [
        Loss.drawn(random, mean, least_index=1.2)
        for mean in (100, random.choice([100, 103, 150, 400]))
    ]
    case = _case(*({"lines": [{"name": "line", "loss": loss.sent}]} for loss in losses))
    for (i, a), (j, b) in permutations(enumerate(losses), 2):
        case.verdicts["", i, j] = _by_densities(a, b) if a.sent != b.sent else NEVER
    if random.random() < 0.25:
        case.body["numerics"] = {"method": "simulation"}
    return case


def two_books(random: np.random.Generator) -> Case:
    """A book of tied lines, and the same book changed in one way."""
    losses = [
        Loss.drawn(random, float(random.choice([30, 100]))) for _ in range(random.integers(2, 4))
    ]
    lines = [{"name": f"line {k}", "loss": loss.sent} for k, loss in enumerate(losses)]
    strength = float(random.uniform(0.05, 0.5))
    book: Body = {"lines": lines, "copula": copula(random, strength)}
    other, truth = deepcopy(book), NEVER
    change = random.choice(["weaker", "apart", "share", "limit", "sure", "lighter", "dearer"])
    if change == "weaker":
        other["copula"]["kendall_tau"], truth = (
            strength * float(random.choice([0.5, 0.95])),
            FROM_SECOND,
        )
    elif change == "apart":
        truth = (False, None, None) if other.pop("copula")["family"] == "student_t" else FROM_SECOND
    elif change == "share":
        other["lines"][0]["share"], truth = float(random.choice([0.7, 0.999])), ALWAYS
    elif change == "limit":
        other["lines"][0]["aggregate_limit"] = float(losses[0].law.isf(random.choice([0.1, 1e-6])))
        truth = ALWAYS
    elif change == "sure":
        other = {"values": [sum(float(loss.law.isf(1e-9)) for loss in losses)]}
    elif change == "lighter":
        book["lines"][0]["loss"] = {"family": "pareto", "shape": 12, "scale": 1}
        for own in (book, other):
            own["lines"][1:] = [{"name": "line 1", "loss": Loss.drawn(random, 50, "gamma").sent}]
        other["lines"][0]["loss"] = Loss.drawn(random, 300, "gamma").sent
    else:
        other["copula"]["kendall_tau"], book["lines"][0]["share"] = strength / 2, 0.999
    case = _case(book, other)
    case.verdicts["", 1, 0] = truth
    if change != "dearer":
        case.verdicts["", 0, 1] = NEVER
    if change != "sure" and random.random() < 0.7:
        case.body["numerics"] = {"method": "simulation"}
    return case


def two_compounds(random: np.random.Generator) -> Case:
    """A sum of claims, and a better one or one whose far tail or least year tells against it."""
    mean, claim = float(random.choice([0.3, 8, 400])), Loss.drawn(random, 10)
    line = {"name": "claims", "frequency": {"mean": mean}, "severity": claim.sent}
    other, backward = deepcopy(line), NEVER
    change = random.choice(["fewer", "steadier", "halved", "limit", "heavier", "more and smaller"])
    if change == "fewer":
        other["frequency"]["mean"], truth = mean * 0.97, ALWAYS
    elif change == "steadier":
        line["frequency"]["contagion"], truth = float(random.choice([0.01, 0.3])), FROM_SECOND
    elif change == "halved":
        other["frequency"]["mean"], other["share"], truth = 2 * mean, 0.5, FROM_SECOND
    elif change == "limit":
        other["limit"], truth = float(claim.law.isf(random.choice([0.1, 1e-4]))), ALWAYS
    elif change == "heavier":
        line["severity"] = Loss.drawn(random, 10, "gamma").sent
        other["severity"], truth = {"family": "lognormal", "mean": 5, "cv": 0.05}, NEVER
    else:  # a year with no claims is the rarer for it, however rare both are
        other["frequency"]["mean"], other["share"], truth = 1.1 * mean, 0.5, FROM_SECOND
    case = _case({"lines": [line]}, {"lines": [other]})
    case.verdicts |= {("", 1, 0): truth, ("", 0, 1): backward}
    if random.random() < 0.3:
        case.body["numerics"] = {"method": "simulation"}
    return case
