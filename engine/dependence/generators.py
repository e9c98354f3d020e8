"""Generators psi of Archimedean copulas, C(u) = psi(sum of psi^-1(u_i)), for positive dependence.

Their argument t is always passed as log t.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import digamma, polygamma, spence

from engine.arrays import Floats, floats
from engine.dependence import logs
from engine.dependence.frailties import Frailty, Gamma, Logarithmic, Sibuya
from engine.dependence.logs import quietly
from engine.dependence.quadrature import unit_rule
from engine.dependence.stable import Stable


@dataclass(frozen=True)
class Generator(ABC):
    """The Laplace transform of a frailty, and what follows from it for one pair of lines."""

    theta: float

    independence: ClassVar[float]
    """The theta at which the lines are independent."""
    counts: ClassVar[bool] = False
    """Whether the frailty is a whole number."""
    renews: ClassVar[bool] = False
    """Whether the frailty is a sum of endlessly many jumps, so a draw can always meet a new one."""

    @abstractmethod
    def psi(self, log_t: Floats) -> Floats:
        """The uniform that goes with t."""

    @abstractmethod
    def log_inverse(self, cdf: Floats, sf: Floats) -> Floats:
        """log psi^-1(u), from u and 1 - u."""

    @property
    @abstractmethod
    def frailty(self) -> Frailty:
        """The variable whose Laplace transform this is."""

    @property
    @abstractmethod
    def kendall_tau(self) -> float:
        """Kendall's tau between any two lines."""

    @property
    @abstractmethod
    def index(self) -> float:
        """The power a in the form of psi: (origin + t)^a, or (1 - exp(-origin - t))^a for a count.

        A logarithm counts as the power 0. It fixes what a draw reveals about the frailty.
        """

    @property
    def log_origin(self) -> float:
        """The logarithm of the origin in that form."""
        return -np.inf

    def cdf(self, u: Floats, v: Floats) -> Floats:
        """C(u, v)."""
        return self.psi(np.logaddexp(self.log_inverse(u, 1 - u), self.log_inverse(v, 1 - v)))

    @cached_property
    def spearman_rho(self) -> float:
        """12 * (integral of C) - 3, over the half of the square on which C is smooth."""
        nodes, weights = unit_rule()
        u, v = nodes[:, None], nodes[:, None] * nodes
        return float(24 * (weights * nodes) @ (self.cdf(u, v) - u * v) @ weights)


class Gumbel(Generator):
    """psi(t) = exp(-t^(1 / theta)): large losses come together."""

    independence = 1.0
    renews = True

    @quietly
    def psi(self, log_t: Floats) -> Floats:
        return np.exp(-np.exp(log_t / self.theta))

    @quietly
    def log_inverse(self, cdf: Floats, sf: Floats) -> Floats:
        return floats(self.theta * np.log(logs.minus_log(cdf, sf)))

    @cached_property
    def frailty(self) -> Frailty:
        return Stable(1 / self.theta)

    @property
    def kendall_tau(self) -> float:
        return 1 - 1 / self.theta

    @property
    def index(self) -> float:
        return 1 / self.theta


class Clayton(Generator):
    """psi(t) = (1 + t)^(-1 / theta): small losses come together."""

    independence = 0.0

    def psi(self, log_t: Floats) -> Floats:
        return np.exp(logs.softplus(log_t) / -self.theta)

    @quietly
    def log_inverse(self, cdf: Floats, sf: Floats) -> Floats:
        return logs.log_expm1(np.log(self.theta * logs.minus_log(cdf, sf)))

    @cached_property
    def frailty(self) -> Frailty:
        return Gamma(1 / self.theta)

    @property
    def kendall_tau(self) -> float:
        return self.theta / (self.theta + 2)

    @property
    def index(self) -> float:
        return -1 / self.theta

    @property
    def log_origin(self) -> float:
        return 0.0


class Frank(Generator):
    """psi(t) = -log(1 - (1 - exp(-theta)) exp(-t)) / theta: neither tail comes together."""

    independence = 0.0
    counts = True

    def psi(self, log_t: Floats) -> Floats:
        shifted = self.log_origin + logs.softplus(log_t - self.log_origin)
        return logs.log_chance(shifted) / -self.theta

    @quietly
    def log_inverse(self, cdf: Floats, sf: Floats) -> Floats:
        theta = self.theta
        whole = logs.log1mexp(floats(theta))
        log_chance = logs.log1mexp(theta * sf) - theta * cdf - whole
        direct = np.log(whole - logs.log1mexp(theta * cdf))
        return np.where(log_chance < -0.7, logs.log_hazard(log_chance), direct)

    @cached_property
    def frailty(self) -> Frailty:
        return Logarithmic(self.theta)

    @property
    def kendall_tau(self) -> float:
        """1 - 4 (1 - D(theta)) / theta, with Debye's function D from the dilogarithm."""
        theta = self.theta
        if theta < 0.1:
            return theta / 9 - theta**3 / 900 + theta**5 / 52920
        chance = -np.expm1(-theta)
        debye = (np.pi**2 / 6 + theta * np.log(chance) - spence(chance)) / theta
        return float(1 - 4 * (1 - debye) / theta)

    @property
    def index(self) -> float:
        return 0.0

    @cached_property
    def log_origin(self) -> float:
        return float(logs.log_hazard(floats(-self.theta)))


class Joe(Generator):
    """psi(t) = 1 - (1 - exp(-t))^(1 / theta): large losses come together, and little else."""

    independence = 1.0
    counts = True

    def psi(self, log_t: Floats) -> Floats:
        return -np.expm1(logs.log_chance(log_t) / self.theta)

    def log_inverse(self, cdf: Floats, sf: Floats) -> Floats:
        return logs.log_hazard(-self.theta * logs.minus_log(sf, cdf))

    @cached_property
    def frailty(self) -> Frailty:
        return Sibuya(1 / self.theta)

    @property
    def kendall_tau(self) -> float:
        """1 - (2 / theta) times the slope of the digamma function from 2 to 1 + 2 / theta."""
        gap = 2 / self.theta - 1
        if abs(gap) < 1e-5:
            return float(1 - 2 / self.theta * polygamma(1, 2 + gap / 2))
        return float(1 - 2 / self.theta * (digamma(2 + gap) - digamma(2)) / gap)

    @property
    def index(self) -> float:
        return 1 / self.theta
