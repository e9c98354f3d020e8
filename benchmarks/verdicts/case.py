"""A request with what is known of its answer, and the losses that requests are made of."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import stats
from scipy.special import ndtr, ndtri

Body = dict[str, Any]
Truth = tuple[bool | None, bool | None, bool | None]
"""Whether one option dominates another at each order; None where the reference cannot tell."""

ALWAYS: Truth = (True, True, True)
FROM_SECOND: Truth = (False, True, True)
NEVER: Truth = (False, False, False)
FAMILIES = ("gamma", "lognormal", "pareto", "weibull")


@dataclass
class Case:
    route: str
    body: Body
    figures: dict[str, float] = field(default_factory=dict)
    """By dotted path in the answer. One that does not exist is infinite."""
    verdicts: dict[tuple[str, int, int], Truth] = field(default_factory=dict)
    """By the path of a dominance answer and a cell of its matrix."""
    precision: float = 1e-9
    """Of the reference itself, as a share of each figure plus `size`."""
    size: float = 1.0

    def dominates(self, side: str, winner: int, loser: int, truth: Truth) -> None:
        self.verdicts[side, winner, loser] = truth
        if truth[2]:
            self.verdicts[side, loser, winner] = NEVER


@dataclass(frozen=True)
class Loss:
    """A family, as it is sent and as SciPy has it."""

    sent: Body
    law: Any
    tail_index: float = math.inf

    @classmethod
    def drawn(
        cls, random: np.random.Generator, mean: float, family: str = "", least_index: float = 2.1
    ) -> "Loss":
        """With this mean, or this scale if it has none."""
        family = family or str(random.choice(FAMILIES))
        cv = float(np.exp(random.uniform(math.log(0.1), math.log(2.5))))
        if family == "gamma":
            shape = max(cv**-2, 0.4)
            sent, law = {"shape": shape, "scale": mean / shape}, stats.gamma(shape, 0, mean / shape)
        elif family == "lognormal":
            sigma = math.sqrt(math.log1p(cv * cv))
            mu = math.log(mean) - sigma**2 / 2
            sent, law = {"mu": mu, "sigma": sigma}, stats.lognorm(sigma, 0, math.exp(mu))
        elif family == "weibull":
            shape = float(random.uniform(0.5, 3))
            scale = mean / math.gamma(1 + 1 / shape)
            sent, law = {"shape": shape, "scale": scale}, stats.weibull_min(shape, 0, scale)
        else:
            indices = [index for index in (0.8, 1.3, 1.7, 2.2, 2.6, 3.5, 5) if index > least_index]
            shape = float(random.choice(indices))
            scale = mean * (shape - 1 if shape > 1 else 0.3)
            sent = {"family": family, "shape": shape, "scale": scale}
            return cls(sent, stats.lomax(shape, 0, scale), shape)
        return cls({"family": family, **sent}, law)

    def nodes(self, kinks: Any = ()) -> tuple[Any, Any, Any]:
        """Gauss nodes in the normal score, between any kinks: amounts, weights and scores."""
        kinks = np.asarray(kinks, float)
        scores = np.where(
            kinks < self.law.median(), ndtri(self.law.cdf(kinks)), -ndtri(self.law.sf(kinks))
        )
        farthest = 30 if self.tail_index > 1.5 else 20
        edges = np.union1d(np.arange(-8, farthest, 0.25), scores[(scores > -8) & (scores < 20)])
        points, shares = leggauss(8)
        halves = np.diff(edges)[:, None] / 2
        z = (edges[:-1, None] + halves * (points + 1)).ravel()
        amounts = np.where(z < 0, self.law.ppf(ndtr(z)), self.law.isf(ndtr(-z)))
        return amounts, (halves * shares).ravel() * stats.norm.pdf(z), z

    def moments(self, amounts: Any, weights: Any) -> tuple[float, float]:
        """The mean and the variance of a function given at the nodes; infinite if it grows with a
        tail that lacks them."""
        grows = abs(amounts[-1] - amounts[-9]) > 1e-6 * abs(amounts[-1])
        index = self.tail_index if grows else math.inf
        if index <= 1:
            return math.inf, math.inf
        mean = float(weights @ amounts)
        return mean, float(weights @ (amounts - mean) ** 2) if index > 2 else math.inf


def copula(random: np.random.Generator, strength: float, family: str = "") -> Body:
    """A positive one with this Kendall's tau."""
    family = family or str(random.choice(["gaussian", "gumbel", "clayton", "frank", "student_t"]))
    return {
        "family": family,
        "kendall_tau": strength,
        **({"df": 4} if family == "student_t" else {}),
    }
