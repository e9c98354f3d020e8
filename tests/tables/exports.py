"""Made-up exports, each with the annual losses that it stands for, added up the plain way."""

import re
from collections import defaultdict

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


def annual(portfolio):
    """The total of each equally likely year, in order."""
    totals = np.sum([line["scenarios"] for line in portfolio["lines"]], axis=0)
    counts = portfolio.get("scenario_weights", np.ones(len(totals)))
    return sorted(np.repeat(totals, counts.astype(int)).tolist())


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
