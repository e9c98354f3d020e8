"""The true figures of programs on a book whose years can all be listed, by the plain method."""

from itertools import product
from math import inf, prod

import numpy as np
from scipy.stats import poisson

from tests.asking import ask, claims, discrete
from tests.reinsurance import plain

LEVEL = 0.9
CRITERION = {"measure": "tvar", "level": LEVEL}
COUNTS, SIZES = {0: 0.3, 1: 0.4, 2: 0.3}, {10.0: 0.5, 45.0: 0.3, 90.0: 0.2}


def claims_line(name):
    count = discrete(list(COUNTS), list(COUNTS.values()))
    line = claims(0, discrete(list(SIZES), list(SIZES.values())), name=name, premium=60)
    return line | {"frequency": count}


def claims_years(name):
    """Each year of such a line, as its events and its probability."""
    return [
        ([{name: size} for size in sizes], chance * prod(map(SIZES.get, sizes)))
        for count, chance in COUNTS.items()
        for sizes in product(SIZES, repeat=count)
    ]


def together(*independent):
    return [
        ([event for events, _ in parts for event in events], prod(chance for _, chance in parts))
        for parts in product(*independent)
    ]


def capital(losses, chances):
    order = np.argsort(-losses)
    worst = np.diff(np.minimum(np.cumsum(chances[order]), 1 - LEVEL), prepend=0)
    return worst @ losses[order] / (1 - LEVEL) - chances @ losses


def faults(answer, programs, years, names, in_force=()):
    """Each figure that is more than three times its error from the truth, and each settled
    verdict that is false. The treaties `in_force` must have the lower `inuring`."""
    chances = np.array([chance for _, chance in years])
    gross = np.array([sum(sum(event.values()) for event in events) for events, _ in years])

    def worked(treaties):
        settled = [plain.settle(treaties, events, names)[:2] for events, _ in years]
        return np.array(settled).reshape(len(years), 2, -1).transpose(1, 2, 0)

    def deviation(loss):
        return np.sqrt(chances @ (loss - chances @ loss) ** 2)

    def check(holder, **truths):
        for name, truth in truths.items():
            value, error = getattr(holder, name), getattr(holder.error, name, 0.0)
            if value is None or abs(value - truth) > 3 * error + 1e-8:
                found.append(f"{name} is {value} ± {error}, not {truth}")

    found, (recovered, due) = [], worked(list(in_force))
    kept, fees = gross - recovered.sum(axis=0), due.sum(axis=0)
    check(answer.gross, expected_loss=chances @ kept, capital=capital(kept + fees, chances))
    sides = {"insurer": [-kept - fees], "reinsurer": []}
    for treaties, result in zip(programs, answer.programs, strict=True):
        recovered, due = worked([*treaties, *in_force])[:, : len(treaties)]
        for treaty, part, loss, fee in zip(treaties, result.treaties, recovered, due, strict=True):
            pure = chances @ loss / (1 + chances @ fee / treaty["premium"])
            check(part, expected_loss=chances @ loss, loss_std_dev=deviation(loss))
            check(part, hit_probability=chances @ (loss > 1e-9), pure_premium=pure)
            if "loss_corridor" not in treaty:
                most = plain.annual(treaty, inf if "limit" not in treaty else _most(treaty))[0]
                check(part, exhaustion_probability=chances @ (loss > most - 1e-9) * (most > 0))
        ceded, net = recovered.sum(axis=0), kept - recovered.sum(axis=0)
        margin = sum(treaty["premium"] for treaty in treaties) + due.sum(axis=0) - ceded
        check(result.reinsurer, expected_loss=chances @ ceded, loss_std_dev=deviation(ceded))
        check(result.net, expected_loss=chances @ net, loss_std_dev=deviation(net))
        check(result.net, capital=capital(net + fees + due.sum(axis=0), chances))
        check(result, expected_cost=chances @ margin)
        sides["reinsurer"].append(margin)
        sides["insurer"].append(-kept - fees - margin)
    for side, verdicts in answer.dominance:
        options = [
            {"name": option.name, "values": values.round(8).tolist(), "weights": chances.tolist()}
            for option, values in zip(verdicts.options, sides[side], strict=True)
        ]
        truth = ask("/dominance", outcome="wealth", options=options).matrix if options[1:] else []
        place = {option["name"]: k for k, option in enumerate(options)}
        for pair in filter(lambda pair: pair.settled, verdicts.pairs):
            i, j = map(place.get, pair.options)
            if (verdicts.matrix[i][j], verdicts.matrix[j][i]) != (truth[i][j], truth[j][i]):
                found.append(f"{side}: {pair} is false: {truth[i][j]}, {truth[j][i]}")
    return found


def _most(treaty):
    return inf if treaty.get("basis") == "occurrence" else treaty["limit"]


EVENTS = [(0.3, {"a": 20.0}), (0.15, {"a": 35.0, "b": 25.0}), (0.05, {"a": 15.0, "b": 95.0})]
"""Each event's rate and losses."""
TABLE = [[], [{"a": 20.0}], [], [{"a": 35.0, "b": 25.0}, {"b": 50.0}], [{"a": 15.0, "b": 95.0}] * 2]
"""Equally likely years."""


def events_line(name):
    rows = [(k, rate, losses[name]) for k, (rate, losses) in enumerate(EVENTS) if name in losses]
    ids, rates, means = map(list, zip(*rows, strict=True))
    return {"name": name, "events": {"ids": ids, "rates": rates, "means": means}, "premium": 30}


def events_years():
    """All but a probability of 1e-11."""
    each = [[([event] * n, poisson.pmf(n, rate)) for n in range(11)] for rate, event in EVENTS]
    return [year for year in together(*each) if year[1] > 1e-13]


def table_line(name):
    events = [(year, k, event) for year, own in enumerate(TABLE) for k, event in enumerate(own)]
    rows = [(year, k, event[name]) for year, k, event in events if name in event]
    periods, ids, losses = map(list, zip(*rows, strict=True))
    table = {"periods": periods, "ids": ids, "losses": losses}
    return {"name": name, "occurrences": table, "premium": 30}


def table_years():
    return [(events, 1 / len(TABLE)) for events in TABLE]
