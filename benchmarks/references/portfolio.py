"""The law of a request's portfolio, by the most exact means that its lines allow."""

import json
import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np

from benchmarks.references.copulas import joined
from benchmarks.references.counts import Count, discrete_compound
from benchmarks.references.families import GammaSeries, Lognormal, Normal, distribution, factor
from benchmarks.references.laws import (
    NOTHING,
    Atoms,
    Body,
    Floats,
    Law,
    Layer,
    Mixture,
    Shifted,
    at,
    layer,
)
from benchmarks.references.quadrature import TABLE_ERROR, Convolution, Product, table

RAREST_COUNT = 1e-16
"""Claim-by-claim convolution stops at a number of claims that is less likely than this."""
MOST_CLAIMS_ONE_BY_ONE = 0.25
"""A larger expected count is halved, and the halves' sum is one more convolution."""
MOST_SHIFTS = 60
"""A loss that is moved to more atoms than this is tabled first, to save time."""
LINE_LOSS = ("frequency", "severity", "deductible", "limit", "loss", "loss_ratio", "copies")
ANNUAL_TERMS = ("aggregate_deductible", "aggregate_limit")


def independent_sum(laws: Sequence[Law]) -> Law:
    """Atoms are enumerated, normals and gammas of one scale merged, and the rest convolved."""
    atoms, normals, shapes, rest = NOTHING, [], defaultdict(list), []
    for law in laws:
        if isinstance(law, Shifted):
            atoms, law = atoms + law.atoms, law.law
        if isinstance(law, Atoms):
            atoms += law
        elif isinstance(law, Normal):
            normals.append(law)
        elif isinstance(law, GammaSeries):
            shapes[law.scale].append(law)
        else:
            rest.append(law)
    if normals:
        variance = sum(normal.variance for normal in normals)
        rest.append(Normal(sum(normal.mean for normal in normals), math.sqrt(variance)))
    for scale, (first, *others) in shapes.items():
        merged = sum((other.shapes for other in others), first.shapes)
        rest.append(GammaSeries(merged, scale) if others else first)
    if not rest:
        return atoms
    smooth = reduce(_convolved, sorted(rest, key=lambda law: law.top))
    if atoms.low == atoms.top == 0:
        return smooth
    is_dear = len(atoms.values) > MOST_SHIFTS and not isinstance(smooth, Normal | Lognormal)
    return Shifted(atoms, table(smooth) if is_dear else smooth)


_convolved = lru_cache(maxsize=256)(Convolution)


def mixture(laws: Sequence[Law], weights: Floats) -> Law:
    """Merges lists of atoms into one, and gamma series of one scale into one at each shift."""

    def merged(parts: Sequence[Atoms], weights: Sequence[float]) -> Atoms:
        chances = [part.weights * weight for part, weight in zip(parts, weights, strict=True)]
        return Atoms(np.concatenate([part.values for part in parts]), np.concatenate(chances))

    if all(isinstance(law, Atoms) for law in laws):
        return merged(laws, weights)
    shifted = [law if isinstance(law, Shifted) else Shifted(NOTHING, law) for law in laws]
    scales = {law.law.scale if isinstance(law.law, GammaSeries) else None for law in shifted}
    if len(scales) > 1 or (scale := scales.pop()) is None:
        return Mixture(laws, weights)
    series = defaultdict(list)
    for law, weight in zip(shifted, weights, strict=True):
        for shift, chance in zip(law.atoms.values, law.atoms.weights, strict=True):
            series[shift].append((law.law.shapes, weight * chance))
    parts = [
        independent_sum([Atoms([shift]), GammaSeries(merged(*zip(*terms, strict=True)), scale)])
        for shift, terms in series.items()
    ]
    chances = [sum(chance for _, chance in terms) for terms in series.values()]
    return parts[0] if len(parts) == 1 else Mixture(parts, chances)


def claim_by_claim(count: Count, claim: Law) -> Law:
    """Backwards: the loss after claim n is nothing, or a claim plus the loss after n + 1.

    A claim's table enters with the chance of reaching it, and `doubt` already widens the error
    at such small chances, so the errors of the late claims are not added up.
    """
    if count.contagion == 0 and count.mean > MOST_CLAIMS_ONE_BY_ONE:
        half = claim_by_claim(count.times(0.5), claim)
        return table(Convolution(half, half))
    counts = count.atoms()
    reaching = counts.reaching[counts.reaching > RAREST_COUNT * counts.reaching[1]]
    later = claim
    for n in range(len(reaching) - 2, 0, -1):
        later = Convolution(claim, Mixture([NOTHING, later], [counts.weights[n], reaching[n + 1]]))
    total = table(Mixture([NOTHING, later], [counts.weights[0], reaching[1]]))
    total.precision = (claim.precision + 2 * TABLE_ERROR) * (1 + count.mean)
    total.exact_variance = counts.mean * table(claim).variance + counts.variance * claim.mean**2
    return total


def compound(count: Count, severity: Law, deductible: float, limit: float) -> Law:
    """Counts only the claims that pass the deductible."""
    passing = at(severity.sf, deductible)
    count = count.scaled(passing)
    if isinstance(severity, Atoms):
        paid = layer(severity, deductible, limit)
        return discrete_compound(count, Atoms(paid.values, paid.weights * (paid.values > 0)))
    if isinstance(severity, GammaSeries) and limit == math.inf:
        shape = severity.shapes.top
        if deductible == 0 or shape == 1:  # an exponential forgets its deductible
            return GammaSeries(count.atoms().scaled(shape), severity.scale)
    is_whole = (deductible, limit) == (0, math.inf)
    return claim_by_claim(
        count, severity if is_whole else Layer(severity, deductible, limit, passing)
    )


def _copied(law: Law, copies: int) -> Law:
    if copies == 1:
        return law
    half = _copied(law, copies // 2)
    return independent_sum([half, half, *[law] * (copies % 2)])


@lru_cache(maxsize=256)
def _before_share(text: str, count_factor: float) -> Law:
    line = json.loads(text)
    copies, has_terms = line.get("copies", 1), any(term in line for term in ANNUAL_TERMS)
    if "frequency" in line:
        count = Count(**line["frequency"]).scaled(count_factor)
        if not has_terms:
            count, copies = count.times(copies), 1
        terms = line.get("deductible", 0), line.get("limit", math.inf)
        loss = compound(count, distribution(line["severity"]), *terms)
    else:
        loss = distribution(line.get("loss") or line["loss_ratio"])
        loss = loss.scaled(line["premium"]) if "loss_ratio" in line else loss
    terms = line.get("aggregate_deductible", 0), line.get("aggregate_limit", math.inf)
    return _copied(layer(loss, *terms), copies)


def line_law(line: Body, count_factor: float = 1.0) -> Law:
    """A modelled line with all its copies, given its group's factor."""
    kept = (*LINE_LOSS, *ANNUAL_TERMS, *["premium"] * ("loss_ratio" in line))
    text = json.dumps({field: line[field] for field in kept if field in line})
    return _before_share(text, count_factor).scaled(line.get("share", 1))


def _cycle(motor: Body, storm: Body | None, variance: float) -> Law:
    """Poisson counts of exponential claims and of rare ones, under a gamma of whole shape r.

    Given k rare claims, of which m were expected, the factor is gamma of shape r + k and rate
    r + m. So the other count is negative binomial, with odds b = its mean / (r + m). Such a sum of
    exponentials has the generating function of a binomial (r + k, b / (1 + b)) number of them,
    each 1 + b times as large, which stays a short series however many claims there are.
    """
    shape, rare = round(1 / variance), storm["frequency"]["mean"] if storm else 0.0
    odds, storms = motor["frequency"]["mean"] / (shape + rare), Count(rare, variance).atoms()
    scale = motor["severity"]["mean"] * motor.get("share", 1) * (1 + odds)
    size = storm["severity"]["values"][0] * storm.get("share", 1) if storm else 0.0
    given = [
        Shifted(Atoms([k * size]), GammaSeries(Count(n * odds / (1 + odds), -1 / n).atoms(), scale))
        for k in storms.values
        for n in [shape + k]
    ]
    return Mixture(given, storms.weights)


def _is_cycle(lines: list[Body], sent: Body) -> bool:
    motor, *storms = lines
    plain = {"name", "frequency", "severity", "group", "share"}
    return (
        sent["family"] == "gamma"
        and (1 / sent["variance"]).is_integer()
        and all(line.keys() <= plain and not line["frequency"].get("contagion") for line in lines)
        and motor["severity"]["family"] == "exponential"
        and [len(storm["severity"].get("values", ())) for storm in storms] in ([], [1])
    )


def _group(lines: list[Body], sent: Body) -> Law:
    """Given the factor the lines are independent. A smooth one is averaged out by the trapezoid
    rule in its normal score, whose error is about exp(-2 (pi w / h)^2) at step h for features of
    width w. The narrowest feature is the spread of the most frequent line's count."""
    if _is_cycle(lines, sent):
        return _cycle(lines[0], lines[1] if lines[1:] else None, sent["variance"])
    multiplier = factor(sent)
    if isinstance(multiplier, Atoms):
        nodes, weights = multiplier.values, multiplier.weights
    else:
        claims = sum(line["frequency"]["mean"] * line.get("copies", 1) for line in lines)
        step = 0.55 / math.sqrt(2 + 2 * claims * sent["variance"])
        scores = np.arange(-8, 9, step)
        nodes, weights = multiplier.at_score(scores), np.exp(-(scores**2) / 2)
    given = [independent_sum([line_law(line, node) for line in lines]) for node in nodes]
    law = mixture(given, weights / weights.sum())
    law.precision = max(law.precision, 1e-12)
    return law


def _table(lines: list[Body], weights: list[float] | None) -> Atoms:
    def paid(line: Body) -> Floats:
        loss = np.array(line["scenarios"], float) - line.get("aggregate_deductible", 0)
        return np.clip(loss, 0, line.get("aggregate_limit", math.inf)) * line.get("share", 1)

    return Atoms(sum(map(paid, lines)), weights or 1.0)


def _mixed(law: Law, sent: Body) -> Law:
    multiplier = factor(sent)
    if isinstance(multiplier, Atoms):
        return mixture([law.scaled(value) for value in multiplier.values], multiplier.weights)
    return Product(law, multiplier)


def _is_bounded(line: Body) -> bool:
    if "scenarios" in line or "aggregate_limit" in line:
        return True
    if "frequency" in line and line["frequency"].get("contagion", 0) >= 0:
        return False
    amount = line.get("severity") or line.get("loss") or line["loss_ratio"]
    return "limit" in line or amount["family"] == "discrete"


def total(portfolio: Body) -> Law:
    """The book's annual loss. A copula may name lines that have been taken out."""
    lines, parts = portfolio["lines"], []
    if rows := [line for line in lines if "scenarios" in line]:
        parts.append(_table(rows, portfolio.get("scenario_weights")))
    for name, sent in portfolio.get("groups", {}).items():
        if members := [line for line in lines if line.get("group") == name]:
            parts.append(_group(members, sent))
    copula = portfolio.get("copula", {"lines": []})
    if tied := [line for line in lines if line["name"] in copula["lines"]]:
        places = [copula["lines"].index(line["name"]) for line in tied]
        parts.append(joined(copula, [line_law(line) for line in tied], places))
    alone = [line for line in lines if not (line in rows or line in tied or line.get("group"))]
    law = independent_sum([*parts, *map(line_law, alone)])
    if "mixing" in portfolio and law.top > 0:
        law = _mixed(law, portfolio["mixing"])
    law.is_unbounded = not all(map(_is_bounded, lines))
    return law
