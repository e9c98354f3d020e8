"""Made-up exports, each with the annual losses that it stands for, added up the plain way."""

import re
from collections import Counter, defaultdict

import numpy as np


def csv(header, *columns, gap=","):
    rows = [gap.join(map(str, row)) for row in zip(*columns, strict=True)]
    return "\n".join([header.replace(",", gap), *rows] if header else rows) + "\n"


def losses(seed, count, size=7.0):
    return np.random.default_rng(seed).lognormal(size, 1, count).astype(int) + 1


def by_year(years, amounts, count):
    sums = defaultdict(int)
    for year, amount in zip(years, amounts, strict=True):
        sums[year] += amount
    return sorted([*sums.values(), *[0] * (count - len(sums))])


def joint_years(portfolio):
    """The weight of each joint outcome of the lines, counting equally likely years as 1."""
    lines, weights = portfolio["lines"], Counter()
    if "periods" in portfolio:
        years = defaultdict(lambda: [0] * len(lines))
        for place, table in enumerate(line["occurrences"] for line in lines):
            for year, loss in zip(table["periods"].tolist(), table["losses"].tolist(), strict=True):
                years[year][place] += loss
        weights.update(map(tuple, years.values()))
        weights[(0,) * len(lines)] += portfolio["periods"] - len(years)
        return +weights
    rows = list(zip(*(line["scenarios"].tolist() for line in lines), strict=True))
    for row, weight in zip(rows, portfolio.get("scenario_weights", [1] * len(rows)), strict=True):
        weights[row] += weight
    return +weights


def annual(portfolio):
    """The total of each equally likely year, in order."""
    return sorted(sum(row) for row, n in joint_years(portfolio).items() for _ in range(int(n)))


def advice(message, parameter):
    """The first setting of this parameter that a refusal spells out, as it would be pasted."""
    return re.search(rf"\b{parameter}=[^\s,.]\S*", message)[0].rstrip(".,;")


def views(seed, count):
    """One loss from the ground up, after a deductible and a limit, and after reinsurance."""
    whole = losses(seed, count, 8.5) + 750
    gross = np.minimum(whole - 750, 12_000)
    return whole, gross, np.minimum((0.6 * gross).astype(int), 5000)


YEARS = 30
_counts = np.random.default_rng(5).poisson(1.2, YEARS)
FULL = np.repeat(np.arange(1, YEARS + 1), _counts + 1)
"""The year of each event, where every year has one."""
GAPPED = np.repeat(np.arange(1, YEARS + 1), _counts)
