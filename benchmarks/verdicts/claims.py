"""Per-occurrence covers: on whole-number claims by enumeration, and on others by their moments."""

import math
from itertools import permutations
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.verdicts.accounts import (
    Flows,
    cash_flow,
    ceded_flows,
    gross_flows,
    npv,
    paid_shares,
)
from benchmarks.verdicts.annual import LEVELS, covariance
from benchmarks.verdicts.case import FROM_SECOND, NEVER, Body, Case, Loss, copula
from benchmarks.verdicts.orders import breaches

_GRID = 512
_NOISE = 1e-16


def _joint(
    sizes: Any, chances: Any, treaty: Body, mean: float, contagion: float
) -> tuple[Any, Any, Any]:
    """Every pair of the year's loss in the layer and outside it, with its probability."""
    inside = np.clip(sizes - treaty["attachment"], 0, treaty["limit"])
    claim = np.zeros((_GRID, _GRID))
    np.add.at(claim, (inside, sizes - inside), chances)
    u = np.fft.rfft2(claim) - 1
    year = np.fft.irfft2(
        (1 - contagion * mean * u) ** (-1 / contagion) if contagion else np.exp(mean * u)
    )
    inside, outside = np.nonzero(year > _NOISE)
    return inside.astype(float), outside.astype(float), year[inside, outside]


def _lower_quantile(values: Any, weights: Any, level: float) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), level)])


def _gathered(values: Any, weights: Any) -> tuple[Any, Any]:
    distinct, places = np.unique(values.round(9), return_inverse=True)
    return distinct, np.bincount(places, weights)


def whole_claims(random: np.random.Generator) -> Case:
    """Layers with annual terms and reinstatements, some with a stop loss on what they leave."""
    sizes = np.sort(random.choice(np.arange(1, 21), 5, replace=False))
    chances = random.dirichlet([8, 4, 2, 1, 0.5])
    mean, contagion = float(random.choice([0.05, 0.6, 3, 6])), float(random.choice([0, 0, 0.05]))
    severity = {"family": "discrete", "values": sizes.tolist(), "weights": chances.tolist()}
    frequency, flow = {"mean": mean, "contagion": contagion}, cash_flow(random)
    line = {"name": "claims", "premium": 60, "frequency": frequency, "severity": severity}
    body = {
        "portfolio": {"lines": [line]},
        "programs": [],
        "cash_flow": flow,
        "probabilities": LEVELS,
    }
    case, shares = Case("/reinsurance", body, size=10.0, precision=1e-8), paid_shares(flow)
    costs: dict[str, list[tuple[Any, Any]]] = {"insurer": [], "reinsurer": []}

    def position(side: str, at: str, flows: Flows, weights: Any) -> None:
        loss, value = flows.loss.sum(axis=0), npv(flows, weights, flow)
        for mean_at, deviation_at, own in (
            ("expected_loss", "loss_std_dev", loss),
            ("npv.mean", "npv.std_dev", value),
        ):
            case.figures[f"{at}.{mean_at}"] = centre = own @ weights
            case.figures[f"{at}.{deviation_at}"] = math.sqrt((own - centre) ** 2 @ weights)
        case.figures[f"{at}.loss_99"] = _lower_quantile(loss, weights, 0.99)
        for k, level in enumerate(LEVELS):
            case.figures[f"{at}.npv.quantiles.{k}.value"] = _lower_quantile(value, weights, level)
        costs[side].append(_gathered(-value, weights))

    is_simple: list[bool] = []
    for k in range(2):
        attachment, limit = int(random.choice(sizes[:-1])), int(random.integers(2, 12))
        terms = [
            {},
            {"reinstatements": [1.0]},
            {"reinstatements": []},
            {"aggregate_deductible": limit},
        ]
        treaty = {"basis": "occurrence", "attachment": attachment, "limit": limit, "premium": 0.0}
        treaty |= terms[random.integers(len(terms))]
        inside, outside, weights = _joint(sizes, chances, treaty, mean, contagion)
        gross = gross_flows(inside + outside, 60, flow)
        expected = ceded_flows(treaty, shares * inside, weights).loss.sum(axis=0) @ weights
        treaty["premium"] = min(float(random.choice([0.4, 0.9, 1.0, 1.3])) * expected, 0.7 * limit)
        parts, treaties = [ceded_flows(treaty, shares * inside, weights)], [treaty]
        if random.random() < 0.3:
            stop = {
                "attachment": int(random.integers(5, 30)),
                "premium": float(random.uniform(0, 2)),
            }
            parts.append(ceded_flows(stop, np.cumsum(gross.loss - parts[0].loss, axis=0), weights))
            treaties.append(stop)
        for number, part in enumerate(parts):
            paid, at = part.loss.sum(axis=0), f"programs.{k}.treaties.{number}"
            case.figures[f"{at}.expected_loss"] = paid @ weights
            case.figures[f"{at}.expected_premium"] = part.premium.sum(axis=0) @ weights
            case.figures[f"{at}.hit_probability"] = (paid > 1e-9) @ weights
        ceded = parts[0].plus(parts[1]) if len(parts) > 1 else parts[0]
        if k == 0:
            position("insurer", "gross", gross, weights)
        position("insurer", f"programs.{k}.net", gross.less(ceded), weights)
        position("reinsurer", f"programs.{k}.reinsurer", ceded, weights)
        body["programs"].append({"name": f"p{k}", "treaties": treaties})
        is_simple.append(len(parts) == 1)
    for side, options in costs.items():
        for (i, a), (j, b) in permutations(enumerate(options), 2):
            case.verdicts[f"dominance.{side}", i, j] = breaches(*a, *b, _NOISE)
    means = [values @ weights for values, weights in costs["insurer"]]
    for k in (1, 2):
        # Recoveries and the net both rise with every claim, so a cover that costs nothing on
        # average takes away risk.
        if (
            is_simple[k - 1]
            and means[k] < means[0] - 1e-7
            and body["programs"][k - 1]["treaties"][0]["premium"]
        ):
            case.dominates("dominance.insurer", k, 0, FROM_SECOND)
    return case


def tied_claims(random: np.random.Generator) -> Case:
    """A layer with one reinstatement, on a line that a Gaussian copula ties to another."""
    sizes, chances = np.array([1, 3, 8, 20]), random.dirichlet([12, 6, 2, 0.6])
    mean, correlation = float(random.choice([0.5, 4])), float(random.choice([-0.4, 0.5, 0.8]))
    treaty = {"basis": "occurrence", "attachment": 5, "limit": 10, "premium": 2.0}
    treaty |= {"reinstatements": [1.0], "lines": ["claims"]}
    other = Loss.drawn(random, 3 * mean)
    severity = {"family": "discrete", "values": sizes.tolist(), "weights": chances.tolist()}
    lines = [
        {"name": "claims", "frequency": {"mean": mean}, "severity": severity},
        {"name": "other", "loss": other.sent},
    ]
    portfolio = {"lines": lines, "copula": {"family": "gaussian", "correlation": correlation}}
    body = {"portfolio": portfolio, "programs": [{"name": "layer", "treaties": [treaty]}]}
    case = Case("/reinsurance", body, precision=1e-6)

    inside, outside, weights = _joint(sizes, chances, treaty, mean, 0.0)
    totals = (inside + outside).astype(int)
    masses = np.bincount(totals, weights)
    steps = stats.norm.isf(np.cumsum(masses[::-1])[-2::-1].clip(1e-15, 1 - 1e-15))
    edges = np.union1d(np.arange(-8, 8, 0.1), steps)
    points, shares = np.polynomial.legendre.leggauss(4)
    halves = np.diff(edges)[:, None] / 2
    z = (edges[:-1, None] + halves * (points + 1)).ravel()
    z_weights = (halves * shares).ravel() * stats.norm.pdf(z)
    y, y_weights, _ = nodes = other.nodes()
    other_mean, other_variance = other.moments(y, y_weights)
    for at, own in (("gross", totals), ("programs.0.net", totals - np.minimum(inside, 20))):
        given = np.bincount(totals, own * weights) / np.maximum(masses, 1e-300)
        shared = covariance((given[np.searchsorted(steps, z)], z_weights, z), nodes, correlation)
        variance = (own - own @ weights) ** 2 @ weights + other_variance + 2 * shared
        case.figures[f"{at}.expected_loss"] = own @ weights + other_mean
        case.figures[f"{at}.loss_std_dev"] = math.sqrt(variance)
    return case


def smooth_claims(random: np.random.Generator) -> Case:
    """An excess layer and a quota share of the same mean, under a group, mixing or a copula."""
    claim = Loss.drawn(random, 10, least_index=1.2)
    mean, contagion = float(random.choice([0.2, 5, 60, 3000])), float(random.choice([0, 0.02]))
    tie = random.choice(["none", "group", "mixing", "copula"], p=[0.4, 0.15, 0.25, 0.2])
    attachment = float(claim.law.isf(random.choice([0.5, 0.1, 0.003])))
    limit = attachment * float(random.choice([0.3, 2, np.inf]))
    line = {"name": "claims", "premium": 14 * mean, "severity": claim.sent}
    line["frequency"] = {"mean": mean, "contagion": contagion}
    portfolio: Body = {"lines": [line]}
    factors, chances, other_mean = np.ones(1), np.ones(1), 0.0
    frequencies, frequency_chances = np.ones(1), np.ones(1)
    factor = Loss({"family": "gamma", "variance": 0.04}, stats.gamma(25, 0, 0.04))
    scores = np.arange(-7, 7.1, 0.2)
    rule = factor.law.isf(stats.norm.sf(scores)), 0.2 * stats.norm.pdf(scores)
    if tie == "group":
        line["group"], portfolio["groups"] = "cycle", {"cycle": factor.sent}
        frequencies, frequency_chances = rule
    elif tie == "mixing":
        portfolio["mixing"], (factors, chances) = factor.sent, rule
    elif tie == "copula":
        other_mean = 10 * mean
        portfolio["lines"].append({"name": "other", "loss": Loss.drawn(random, other_mean).sent})
        portfolio["copula"] = copula(random, 0.3)
    pairs = (1 + contagion) * (frequencies**2 @ frequency_chances) - 1

    def compound(part: Any) -> tuple[float, float]:
        """The mean and deviation of the year's sum of this part of each claim."""
        given = []
        for b in factors:
            x, weights, _ = claim.nodes([attachment / b, (attachment + limit) / b])
            first, variance = claim.moments(part(b * x), weights)
            given.append((mean * first, mean * (variance + first**2) + pairs * (mean * first) ** 2))
        means, variances = np.transpose(given)
        return means @ chances, math.sqrt((variances + (means - means @ chances) ** 2) @ chances)

    ceded = compound(lambda x: np.clip(x - attachment, 0, limit))
    net = compound(lambda x: np.minimum(x, attachment) + np.maximum(x - attachment - limit, 0))
    whole = compound(lambda x: x)
    share, prices = (
        ceded[0] / whole[0],
        np.sort(random.choice([0.9, 0.97, 1.02, 1.2], 2, replace=False)),
    )
    layer = {
        "basis": "occurrence",
        "attachment": attachment,
        "limit": limit if limit < np.inf else None,
    }
    programs = [
        {"name": name, "treaties": [{**terms, "lines": ["claims"], "premium": price * ceded[0]}]}
        for name, terms, price in zip(
            ("excess", "quota"), (layer, {"share": share}), prices, strict=True
        )
    ]
    body = {"portfolio": portfolio, "programs": programs}
    case = Case("/reinsurance", body, precision=1e-7 if tie in ("mixing", "group") else 1e-9)
    for at, (centre, deviation), other in (
        ("gross", whole, other_mean),
        ("programs.0.reinsurer", ceded, 0.0),
        ("programs.0.net", net, other_mean),
        ("programs.1.reinsurer", np.multiply(whole, share), 0.0),
    ):
        case.figures[f"{at}.expected_loss"] = centre + other
        if not other:
            case.figures[f"{at}.loss_std_dev"] = deviation
    scores = np.linspace(-8, 8, 1601)
    fine = factor.law.isf(stats.norm.sf(scores)), stats.norm.pdf(scores) / 100
    scales, weights = fine if tie in ("mixing", "group") else (np.ones(1), np.ones(1))
    rates = mean * (
        claim.law.sf(attachment / scales) if tie == "mixing" else claim.law.sf(attachment) * scales
    )
    logs = -np.log1p(contagion * rates) / contagion if contagion else -rates
    case.figures["programs.0.treaties.0.hit_probability"] = weights @ -np.expm1(logs)
    family = portfolio.get("copula", {}).get("family")
    for k, price in enumerate(prices, start=1):
        # A year with no claims costs the premium. The worst years recover more than it, unless
        # they are due to one huge claim or to the other line.
        if price > 1 or family != "student_t":
            case.dominates("dominance.insurer", k, 0, NEVER if price > 1 else FROM_SECOND)
        if price < 1 or (tie != "copula" and (k == 2 or limit == np.inf)):
            case.verdicts["dominance.insurer", 0, k] = NEVER
    case.verdicts["dominance.insurer", 2, 1] = NEVER
    if limit == np.inf and tie in ("none", "group"):
        case.dominates("dominance.insurer", 1, 2, (None, True, True))  # Ohlin, claim by claim
    return case
