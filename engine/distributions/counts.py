"""Claim counts, by their probability generating functions P(z) = E[z^N].

A sum of N independent claims Y has the standard compound transform

    E[exp(-s S)] = P(1 + u), where u = E[exp(-s Y)] - 1.

So every function takes u = z - 1. A small u keeps its digits, and P(1 + a u) is the count whose
mean has been multiplied by a: by a group's factor, or by the chance of passing a deductible. The
contagion c, with Var(N) = mean + c mean^2, is as in section 3 of Meyers' discussion of Wang.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from engine.arrays import Complexes, Floats, floats, logarithm_1p
from engine.caching import cached_property
from engine.distributions.discrete import Discrete
from engine.distributions.moments import Amount, Moments
from engine.errors import ModelError

_LOG_OF_NOTHING = -200.0
"""Stands for ln 0, which times 0 would be `nan`. Its exponential, 1e-87, is no probability."""
_LEAST_MEAN = 1e-280
"""Stands for a mean of 0 under a logarithm."""
_WHOLE_TRIALS = 1e-6
"""How near to -1/n a contagion must be, relatively: -1/3 may be sent to seven digits."""
_AS_POISSON = 1e-30
"""A contagion that gives a Poisson to the last digit."""


def log1p(u: Complexes) -> Complexes:
    """ln(1 + u), precise for a small complex u, and finite even at u = -1."""
    logs = logarithm_1p(u)
    np.maximum(logs.real, _LOG_OF_NOTHING, out=logs.real)
    return logs


def mixed_poisson_logs(mean_u: Complexes, contagion: Floats, factor: Floats) -> Complexes:
    """`Contagious.log_pgf` for many contagions of 0 or more at once, given mean times u.

    With z = -contagion factor mean u in the right half-plane, ln(1 + z) is ln|1 + z| + i arg in
    real arithmetic, several times faster than the complex logarithm.
    """
    if not contagion.any():
        return mean_u * factor
    contagion = np.maximum(contagion, _AS_POISSON)
    x, y = (-contagion * mean_u.real) * factor, (-contagion * mean_u.imag) * factor
    logs = np.empty(x.shape, complex)
    x1 = x + 1
    np.divide(np.arctan(y / x1), -contagion, out=logs.imag)
    x1 += 1
    x *= x1
    y *= y
    x += y
    np.divide(np.log1p(x, out=x), -2 * contagion, out=logs.real)
    return logs


class Count(ABC):
    """The number of claims in a year."""

    @property
    @abstractmethod
    def factorial_cumulants(self) -> tuple[float, float, float]:
        """k1, k2, k3 in ln P(1 + u) = k1 u + k2 u^2 / 2 + k3 u^3 / 6 + ...; k1 is the mean."""

    @abstractmethod
    def log_pgf(self, u: Complexes) -> Complexes:
        """ln P(1 + u)."""

    @abstractmethod
    def log_slope(self, u: Complexes) -> Complexes:
        """ln P'(1 + u), which weights a year by its claims."""

    @property
    def largest_factor(self) -> float:
        """The most by which the mean can be multiplied and leave a count."""
        return 1.0

    @property
    def scatter(self) -> float:
        """How freely the count varies, from 0 for a fixed one to 1 for a Poisson or wider."""
        return 0.0

    @property
    def most(self) -> float:
        """The largest possible count."""
        return np.inf

    @property
    def downside_variance(self) -> float:
        """The variance of a normal tail that bounds the lower tail, beyond a Poisson's."""
        mean, excess, _ = self.factorial_cumulants
        return excess + mean + mean * mean

    def compounded(self, raw: tuple[float, float, float], factor: Amount) -> Moments:
        """The cumulants of a sum of claims with these raw moments, given the factor on the mean.

        They are k1 m1, k1 m2 + k2 m1^2 and k1 m3 + 3 k2 m1 m2 + k3 m1^3, where a factor a
        multiplies k_n by a^n.
        """
        (k1, k2, k3), (m1, m2, m3) = self.factorial_cumulants, raw
        pairs = k2 * m1
        return Moments(
            k1 * m1 * factor,
            (k1 * m2 + pairs * m1 * factor) * factor,
            (k1 * m3 + (3 * pairs * m2 + k3 * m1 * m1 * m1 * factor) * factor) * factor,
        )


@dataclass(frozen=True)
class Contagious(Count):
    """Variance mean + contagion mean^2: P(1 + u) = (1 - contagion mean u)^(-1 / contagion).

    Poisson at 0, negative binomial above it, and binomial with n trials at -1/n.
    """

    mean: float
    contagion: float = 0.0

    @classmethod
    def checked(cls, mean: float, contagion: float) -> "Contagious":
        """The count, if there is one: a negative contagion must be a binomial's."""
        if abs(contagion) < _AS_POISSON:
            return cls(mean)
        if contagion > 0:
            return cls(mean, contagion)
        trials = max(round(-1 / contagion), 1)
        if abs(trials * contagion + 1) > _WHOLE_TRIALS:
            raise ModelError(
                f"A negative contagion is -1/n for a binomial of n trials, and {contagion:g} is "
                f"not. For {trials} trials send {-1 / trials:.10g}.",
                "contagion",
            )
        if mean > trials:
            raise ModelError(
                f"A binomial of {trials} trials cannot have a mean of {mean:g} claims. "
                "Lower the mean, or bring the contagion nearer to 0.",
                "mean",
            )
        return cls(mean, -1 / trials)

    @property
    def factorial_cumulants(self) -> tuple[float, float, float]:
        odds = self.contagion * self.mean
        return self.mean, odds * self.mean, 2 * odds * odds * self.mean

    def log_pgf(self, u: Complexes) -> Complexes:
        if self.contagion == 0:
            return self.mean * u
        return log1p(-self.contagion * self.mean * u) * (-1 / self.contagion)

    def log_slope(self, u: Complexes) -> Complexes:
        log_mean = np.log(max(self.mean, _LEAST_MEAN))
        return np.asarray(log_mean + (1 + self.contagion) * self.log_pgf(u))

    @property
    def largest_factor(self) -> float:
        return self.most / self.mean if self.mean else np.inf

    @property
    def scatter(self) -> float:
        return 1 - self.mean / self.most

    @property
    def most(self) -> float:
        return float(round(-1 / self.contagion)) if self.contagion < 0 else np.inf

    @property
    def downside_variance(self) -> float:
        return (self.contagion > 0) * self.contagion * self.mean**2


def log_pgfs(counts: Sequence[Count], u: Floats) -> Floats:
    """ln |P(1 + u)| of each count, at its own row of real u from -1 to 0."""
    mixed = [x if isinstance(x, Contagious) and x.contagion >= 0 else None for x in counts]
    means, contagions = floats([(x.mean, x.contagion) if x else (0, 0) for x in mixed]).T[..., None]
    contagions = np.maximum(contagions, _AS_POISSON)
    logs = np.log1p(-contagions * means * u) / -contagions
    for row, count in enumerate(counts):
        if mixed[row] is None:
            logs[row] = count.log_pgf(0j + u[row]).real
    return floats(logs)


@dataclass(frozen=True)
class PoissonInverseGaussian(Count):
    """A Poisson whose mean is mixed by an inverse Gaussian factor with variance `contagion`.

    ln P(1 + u) = 2 mean u / (1 + sqrt(1 - 2 contagion mean u)), a form that holds at 0 too.
    """

    mean: float
    contagion: float

    @property
    def factorial_cumulants(self) -> tuple[float, float, float]:
        odds = self.contagion * self.mean
        return self.mean, odds * self.mean, 3 * odds * odds * self.mean

    def _root(self, u: Complexes) -> Complexes:
        return np.sqrt(1 - 2 * self.contagion * self.mean * u)

    def log_pgf(self, u: Complexes) -> Complexes:
        return 2 * self.mean * u / (1 + self._root(u))

    def log_slope(self, u: Complexes) -> Complexes:
        return self.log_pgf(u) + np.log(self.mean / self._root(u))

    @property
    def largest_factor(self) -> float:
        return np.inf

    @property
    def scatter(self) -> float:
        return 1.0

    @property
    def downside_variance(self) -> float:
        return self.contagion * self.mean**2


@dataclass(frozen=True)
class ZeroModified(Count):
    """A count with its own chance of no claim: P - 1 = r (B - 1), for a base count B."""

    base: Count
    zero_probability: float

    @cached_property
    def ratio(self) -> float:
        """r: the chance of some claim, over the base count's."""
        some = -np.expm1(self.base.log_pgf(np.array([-1 + 0j]))[0].real)
        return float((1 - self.zero_probability) / some)

    @property
    def factorial_cumulants(self) -> tuple[float, float, float]:
        r, (k1, k2, k3) = self.ratio, self.base.factorial_cumulants
        return (
            r * k1,
            r * (k2 + (1 - r) * k1**2),
            r * (k3 + 3 * (1 - r) * k1 * k2 + (1 - r) * (1 - 2 * r) * k1**3),
        )

    def log_pgf(self, u: Complexes) -> Complexes:
        return log1p(self.ratio * special.expm1(self.base.log_pgf(u)))

    def log_slope(self, u: Complexes) -> Complexes:
        return np.asarray(np.log(self.ratio) + self.base.log_slope(u))

    @property
    def most(self) -> float:
        return self.base.most

    @property
    def scatter(self) -> float:
        return self.base.scatter


@dataclass(frozen=True)
class DiscreteCount(Count):
    """A table of whole numbers of claims: P(z) is the sum of p_n z^n."""

    table: Discrete

    @property
    def factorial_cumulants(self) -> tuple[float, float, float]:
        mean, variance, third = map(float, self.table.moments)
        return mean, variance - mean, third - 3 * variance + 2 * mean

    def log_pgf(self, u: Complexes) -> Complexes:
        return _log_polynomial(*self.table.atoms(), u)

    def log_slope(self, u: Complexes) -> Complexes:
        counts, masses = self.table.atoms()
        mean, some = float(self.table.moments.mean), counts > 0
        biased = (counts * masses / mean)[some]
        return np.asarray(np.log(mean) + _log_polynomial(counts[some] - 1, biased, u))

    @property
    def most(self) -> float:
        return self.table.support[1]

    @property
    def downside_variance(self) -> float:
        return self.table.moments.around(self.table.support[0])[1]


def _log_polynomial(powers: Floats, masses: Floats, u: Complexes) -> Complexes:
    """ln of the sum of mass (1 + u)^power, with the least power taken out against underflow."""
    log_z, rest = log1p(u), np.zeros_like(u)
    for power, mass in zip(floats(powers[1:] - powers[0]), masses[1:], strict=True):
        rest += mass * special.expm1(power * log_z)
    return np.asarray(powers[0] * log_z + log1p(rest))
