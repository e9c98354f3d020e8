"""Aggregate covers on one annual loss, alone or beside another line, by quadrature."""

import math
from itertools import permutations
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.special import factorial

from benchmarks.verdicts.accounts import (
    Flows,
    cash_flow,
    ceded_flows,
    gross_flows,
    npv,
    paid_shares,
)
from benchmarks.verdicts.case import Body, Case, Loss
from benchmarks.verdicts.orders import of_one_loss

LEVELS = (0.01, 0.1, 0.6)
_FAR = 1e13
"""A loss past every limit and crossing, which shows how two covers end."""
_PRICES = (0.7, 0.96, 1.0, 1.03, 1.4)
"""Premiums, as shares of the expected ceded loss."""


def _cover(random: np.random.Generator, loss: Loss) -> Body:
    attachment = float(loss.law.isf(random.choice([0.4, 0.15, 0.03, 1e-3, 1e-5])))
    kind = random.choice(["stop loss", "layer", "quota share"])
    if kind == "quota share":
        return {"share": float(random.uniform(0.05, 0.6))}
    limit = {"limit": attachment * float(random.uniform(0.2, 2))} if kind == "layer" else {}
    return {"attachment": attachment, "share": float(random.choice([1, 0.9])), **limit}


def _priced(random: np.random.Generator, loss: Loss, covers: list[Body]) -> list[float]:
    """Gives each cover a premium and perhaps more terms; returns the losses at which any bends."""
    kinks: list[float] = []
    for cover in covers:
        start, share = cover.get("attachment", 0.0), cover["share"]
        kinks += [start, start + cover.get("limit", 0.0)]
        x, weights, _ = loss.nodes(kinks)
        mean, _ = loss.moments(share * np.clip(x - start, 0, cover.get("limit", np.inf)), weights)
        if not start and mean < math.inf and random.random() < 0.5 and cover is covers[1]:
            matched = share * covers[0].get("_mean", mean) / mean
            if 1e-4 < matched < 1:
                mean, cover["share"] = mean * matched / share, matched
        cover["_mean"] = mean
        cover["premium"] = float(random.choice(_PRICES)) * (mean if mean < math.inf else 50.0)
        extra = random.random() if mean < math.inf else 1.0
        if extra < 0.12:
            cover["loss_corridor"] = {"from_loss_ratio": 0.8, "to_loss_ratio": 1.3, "share": 0.5}
            kinks += [start + ratio * cover["premium"] / cover["share"] for ratio in (0.8, 1.3)]
        elif extra < 0.24:
            cover["profit_share"] = {"rate": 0.3}
            kinks.append(start + mean / cover["share"])
    for cover in covers:
        del cover["_mean"]
    return kinks


def covariance(a: Any, b: Any, correlation: float) -> float:
    """Mehler's series, for functions of correlated normals, each as values, weights, scores."""
    orders = np.arange(1, 61)
    first, second = (
        (values * weights) @ hermevander(scores, 60)[:, 1:] / np.sqrt(factorial(orders))
        for values, weights, scores in (a, b)
    )
    return float(correlation**orders @ (first * second))


def annual_covers(random: np.random.Generator) -> Case:
    beside = random.choice(["nothing", "independent", "gaussian"], p=[0.5, 0.3, 0.2])
    loss = Loss.drawn(random, 100, least_index=0.5 if beside == "nothing" else 2.1)
    other = Loss.drawn(random, float(random.choice([30, 100, 1000])))
    flow, covers = cash_flow(random, loss.tail_index > 1), [_cover(random, loss) for _ in range(2)]
    shares = paid_shares(flow)
    x, weights, scores = loss.nodes(np.outer(_priced(random, loss, covers), 1 / shares[1:]).ravel())
    x = np.concatenate([[0.0], x, [max(2 * x[-1], _FAR)]])  # the two ends, which weigh nothing
    weights, scores = np.pad(weights, 1), np.pad(scores, 1)
    y, y_weights, y_scores = other.nodes()
    lines = [{"name": "covered", "premium": 140, "loss": loss.sent}]
    portfolio: Body = {"lines": lines}
    correlation = float(random.choice([-0.3, 0.2, 0.6])) * (beside == "gaussian")
    if beside != "nothing":
        lines.append({"name": "other", "loss": other.sent})
        portfolio["copula"] = {"family": "gaussian", "correlation": correlation}
    programs = [
        {"name": f"p{k}", "treaties": [{**cover, "lines": ["covered"]}]}
        for k, cover in enumerate(covers)
    ]
    body = {
        "portfolio": portfolio,
        "programs": programs,
        "cash_flow": flow,
        "probabilities": LEVELS,
    }
    case = Case("/reinsurance", body, size=100.0)

    marks = loss.law.isf([*LEVELS, 0.01])
    x, weights = np.append(x, marks), np.append(weights, np.zeros(len(marks)))
    gross, body_nodes = gross_flows(x, 140, flow), slice(-len(marks))
    other_npv = npv(gross_flows(y, 0, flow), y_weights, flow)

    def position(at: str, flows: Flows, with_other: bool) -> tuple[Any, float]:
        own_loss, own_npv = flows.loss.sum(axis=0), npv(flows, weights, flow)
        for mean_at, deviation_at, own, others in (
            ("expected_loss", "loss_std_dev", own_loss, y),
            ("npv.mean", "npv.std_dev", own_npv, other_npv),
        ):
            own_mean, variance = mean, _ = loss.moments(own[body_nodes], weights[body_nodes])
            if with_other:
                mean, variance = np.add((mean, variance), other.moments(others, y_weights))
                ours = own[body_nodes], weights[body_nodes], scores
                variance += 2 * covariance(ours, (others, y_weights, y_scores), correlation)
            case.figures |= {f"{at}.{mean_at}": mean, f"{at}.{deviation_at}": math.sqrt(variance)}
        if not with_other:
            case.figures[f"{at}.loss_99"] = own_loss[-1]
            for k, value in enumerate(own_npv[-len(marks) : -1]):
                case.figures[f"{at}.npv.quantiles.{k}.value"] = value
        return -own_npv[body_nodes], -own_mean if own_mean < math.inf else math.inf

    costs = {"insurer": [position("gross", gross, beside != "nothing")], "reinsurer": []}
    for k, cover in enumerate(covers):
        ceded = ceded_flows(cover, shares * x, weights)
        net = gross.less(ceded)
        if cover["share"] == 1 and "limit" not in cover and "loss_corridor" not in cover:
            kept = np.diff(np.minimum(shares * x, cover["attachment"]), axis=0, prepend=0.0)
            net = Flows(net.premium, kept)  # a difference of two huge losses would be rounding
        elif cover["share"] == 1 and "limit" not in cover:
            held = np.minimum(shares * x, 1e3 * (cover["attachment"] + cover["premium"]))
            net = Flows(
                net.premium,
                np.diff(held, axis=0, prepend=0.0) - ceded_flows(cover, held, weights).loss,
            )
        costs["reinsurer"].append(position(f"programs.{k}.reinsurer", ceded, False))
        costs["insurer"].append(position(f"programs.{k}.net", net, beside != "nothing"))
        hit = loss.law.sf(cover.get("attachment", 0.0))
        case.figures[f"programs.{k}.treaties.0.hit_probability"] = hit
    for side, options in costs.items():
        for (i, (a, a_mean)), (j, (b, b_mean)) in permutations(enumerate(options), 2):
            truth = of_one_loss(a, b, weights[body_nodes], (a_mean, b_mean))
            if side == "insurer" and beside != "nothing":
                # A line beside can only add orders: it keeps the first, and unless it offsets
                # the covered one, the second. The greater mean still rules out all.
                is_dearer = a_mean > b_mean + 1e-4
                keeps = (True, correlation >= 0 or truth[0], correlation >= 0 or truth[0])
                first, second, third = (
                    False if is_dearer else (holds and kept) or None
                    for holds, kept in zip(truth, keeps, strict=True)
                )
                truth = False if a[0] > b[0] + 1e-4 else first, second, third
            case.verdicts[f"dominance.{side}", i, j] = truth
    return case
