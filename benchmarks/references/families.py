"""Distributions whose survival function and excess mean have closed forms."""

import math

import numpy as np
from scipy import special

from benchmarks.references.laws import (
    NEGLIGIBLE,
    Atoms,
    Body,
    Floats,
    Law,
    Mixture,
    in_batches,
)

FARTHEST_SCORE = -float(special.ndtri(NEGLIGIBLE))


class Normal(Law):
    """E[(X - x)+] = sd (phi(z) - z Phi(-z)) at the score z of x."""

    def __init__(self, mean: float, std_dev: float) -> None:
        self.mean, self.std_dev, self.kinks = mean, std_dev, np.empty(0)
        self.low, self.top = mean - 8.5 * std_dev, mean + FARTHEST_SCORE * std_dev

    def score(self, x: Floats) -> Floats:
        return (x - self.mean) / self.std_dev

    def sf(self, x: Floats) -> Floats:
        return special.ndtr(-self.score(x))

    def excess(self, x: Floats) -> Floats:
        z = self.score(x)
        return self.std_dev * (np.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * special.ndtr(-z))

    @property
    def variance(self) -> float:
        return self.std_dev**2

    def scaled(self, by: float) -> "Normal":
        return Normal(by * self.mean, by * self.std_dev)

    def at_score(self, z: Floats) -> Floats:
        return self.mean + self.std_dev * z


class Lognormal(Law):
    """E[(X - x)+] = E[X] Phi(sigma - z) - x Phi(-z) at the score z of x."""

    def __init__(self, mean: float, sigma: float) -> None:
        self.mean, self.sigma, self.median = mean, sigma, mean * math.exp(-(sigma**2) / 2)
        self.low = self.median * math.exp(-8.5 * sigma)
        self.top, self.kinks = self.median * math.exp(FARTHEST_SCORE * sigma), np.empty(0)
        self.precision = Law.precision * max(1, 0.1 / sigma)

    def score(self, x: Floats) -> Floats:
        return np.log(np.maximum(x / self.median, 1e-300)) / self.sigma

    def sf(self, x: Floats) -> Floats:
        return special.ndtr(-self.score(x))

    def excess(self, x: Floats) -> Floats:
        z = self.score(x)
        return self.mean * special.ndtr(self.sigma - z) - x * special.ndtr(-z)

    @property
    def variance(self) -> float:
        return self.mean**2 * math.expm1(self.sigma**2)

    def scaled(self, by: float) -> "Lognormal":
        return Lognormal(by * self.mean, self.sigma)

    def at_score(self, z: Floats) -> Floats:
        return self.median * np.exp(self.sigma * z)


class Pareto(Law):
    """P(X > low + x) = (scale / (scale + x))^shape, for a shape above 1."""

    def __init__(self, shape: float, scale: float, low: float = 0.0) -> None:
        self.tail_index, self.scale, self.low, self.kinks = shape, scale, low, np.array([low])
        self.mean = low + scale / (shape - 1)
        self.top = scale * min(1e13, NEGLIGIBLE ** (-1 / shape))

    def sf(self, x: Floats) -> Floats:
        return (1 + np.maximum(x - self.low, 0) / self.scale) ** -self.tail_index

    def excess(self, x: Floats) -> Floats:
        beyond = (self.scale + np.maximum(x - self.low, 0)) / (self.tail_index - 1)
        return self.sf(x) * beyond + np.maximum(self.low - x, 0)

    @property
    def variance(self) -> float:
        a = self.tail_index
        return self.scale**2 * a / ((a - 1) ** 2 * (a - 2)) if a > 2 else math.inf


class Weibull(Law):
    """With t = (x / scale)^shape, P(X > x) = exp(-t) and E[(X - x)+] = E[X] Q(1 / shape, t)."""

    def __init__(self, shape: float, scale: float) -> None:
        self.shape, self.scale, self.low, self.kinks = shape, scale, 0.0, np.zeros(1)
        self.mean = scale * math.gamma(1 + 1 / shape)
        self.top = scale * (-math.log(NEGLIGIBLE)) ** (1 / shape)

    def sf(self, x: Floats) -> Floats:
        return np.exp(-((np.maximum(x, 0) / self.scale) ** self.shape))

    def excess(self, x: Floats) -> Floats:
        t = (np.maximum(x, 0) / self.scale) ** self.shape
        return self.mean * special.gammaincc(1 / self.shape, t) + np.maximum(-x, 0)

    @property
    def variance(self) -> float:
        return self.scale**2 * math.gamma(1 + 2 / self.shape) - self.mean**2


class InverseGamma(Law):
    """Of mean 1. With t = (shape - 1) / x, P(X > x) = P(shape, t), the lower incomplete gamma
    ratio, and E[X; X > x] = P(shape - 1, t)."""

    def __init__(self, variance: float) -> None:
        self.shape, self.mean, self.kinks = 2 + 1 / variance, 1.0, np.empty(0)
        self.low = (self.shape - 1) / special.gammainccinv(self.shape, 1e-17)
        self.top = (self.shape - 1) / special.gammaincinv(self.shape, NEGLIGIBLE)

    def sf(self, x: Floats) -> Floats:
        return special.gammainc(self.shape, (self.shape - 1) / np.maximum(x, 1e-100))

    def excess(self, x: Floats) -> Floats:
        t = (self.shape - 1) / np.maximum(x, 1e-100)
        return special.gammainc(self.shape - 1, t) - x * self.sf(x)

    @property
    def variance(self) -> float:
        return 1 / (self.shape - 2)

    def at_score(self, z: Floats) -> Floats:
        return (self.shape - 1) / _gamma_at_score(self.shape, -z)


def _gamma_at_score(shape: float, z: Floats) -> Floats:
    tail = special.ndtr(-np.abs(z))
    return np.where(z < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail))


class GammaSeries(Law):
    """A gamma whose shape is random, and is nothing when that is 0.

    Gammas of one scale add by adding their shapes. So this is the law of any number of gamma
    claims, and of any lines of them on that scale. For one shape a, with t = x / scale and Q the
    upper incomplete gamma ratio, P(X > x) = Q(a, t), and the excess mean is
    scale a Q(a + 1, t) - x Q(a, t).
    """

    def __init__(self, shapes: Atoms, scale: float) -> None:
        self.shapes, self.scale, self.mean = shapes, scale, scale * shapes.mean
        self.low = scale * special.gammaincinv(shapes.low, 1e-17) if shapes.low > 8 else 0.0
        self.top = scale * special.gammainccinv(shapes.top, NEGLIGIBLE)
        self.kinks = np.zeros(int(self.low == 0))
        self.precision = Law.precision * max(2, math.sqrt(shapes.mean))

    def _terms(self, x: Floats, step: int) -> Floats:
        """The mean of a^step Q(a + step, t). Q is 0 or 1 for all but the shapes near t."""
        a, weights = self.shapes.values, self.shapes.weights * self.shapes.values**step

        def batch(t: Floats) -> Floats:
            gap = np.subtract.outer(t, a + step)
            spread = np.sqrt(t)[:, None]
            near = (gap < 12 * spread + 70) & (-gap < 9 * spread + 20) & (a > 0)
            ratios = (gap < 0).astype(float)
            row, column = np.nonzero(near)
            ratios[near] = special.gammaincc(a[column] + step, t[row])
            return ratios @ weights

        return in_batches(batch, np.maximum(x, 0) / self.scale, len(a))

    def sf(self, x: Floats) -> Floats:
        return np.where(x < 0, 1.0, self._terms(x, 0))

    def excess(self, x: Floats) -> Floats:
        return self.scale * self._terms(x, 1) - x * self.sf(x)

    @property
    def variance(self) -> float:
        return self.scale**2 * (self.shapes.mean + self.shapes.variance)

    def scaled(self, by: float) -> "GammaSeries":
        return GammaSeries(self.shapes, by * self.scale)

    def at_score(self, z: Floats) -> Floats:
        (shape,) = self.shapes.values
        return self.scale * _gamma_at_score(shape, z)


def gamma(shape: float, scale: float) -> GammaSeries:
    return GammaSeries(Atoms([shape]), scale)


def distribution(sent: Body) -> Law:
    """A request's distribution."""
    match sent:
        case {"family": "discrete", "values": values}:
            return Atoms(values, sent.get("weights") or 1.0)
        case {"family": "normal", "mean": mean, "cv": cv}:
            return Normal(mean, mean * cv)
        case {"family": "lognormal", "mean": mean, "cv": cv}:
            return Lognormal(mean, math.sqrt(math.log1p(cv**2)))
        case {"family": "gamma", "shape": shape, "scale": scale}:
            return gamma(shape, scale)
        case {"family": "gamma", "mean": mean, "cv": cv}:
            return gamma(cv**-2, mean * cv**2)
        case {"family": "exponential", "mean": mean}:
            return gamma(1, mean)
        case {"family": "mixed_exponential", "means": means, "weights": weights}:
            return Mixture([gamma(1, mean) for mean in means], weights)
        case {"family": "pareto", "shape": shape, "scale": scale}:
            return Pareto(shape, scale)
        case {"family": "single_pareto", "shape": shape, "minimum": minimum}:
            return Pareto(shape, minimum, minimum)
        case {"family": "weibull", "shape": shape, "scale": scale}:
            return Weibull(shape, scale)
        case {"family": "mixture", "components": components, "weights": weights}:
            return Mixture([distribution(component) for component in components], weights)
    raise NotImplementedError(f"No reference for {sent}.")


def factor(sent: Body) -> Atoms | GammaSeries | InverseGamma | Lognormal:
    """A request's multiplier of mean 1."""
    variance = sent["variance"]
    match sent["family"]:
        case "three_point":
            return Atoms(1 + math.sqrt(3 * variance) * np.array([-1, 0, 1]), [1, 4, 1])
        case "gamma":
            return gamma(1 / variance, variance)
        case "inverse_gamma":
            return InverseGamma(variance)
    return Lognormal(1.0, math.sqrt(math.log1p(variance)))
