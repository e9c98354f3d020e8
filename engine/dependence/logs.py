"""Compositions of exp and log that stay precise when the value in between over- or underflows.

A strong Archimedean copula raises numbers to the power theta, so it is computed in logarithms.
"""

import numpy as np

from engine.arrays import Floats

_LINEAR = -37.0
"""Below this, log1p(exp(a)) and expm1(exp(a)) equal exp(a) to the last bit."""

quietly = np.errstate(divide="ignore", over="ignore", invalid="ignore")
"""Decorates a function in which an infinite logarithm is a right answer."""


def softplus(a: Floats) -> Floats:
    """log(1 + exp(a))."""
    return np.asarray(np.maximum(a, 0) + np.log1p(np.exp(-np.abs(a))))


def log_sum(a: Floats, b: Floats) -> Floats:
    """log(exp(a) + exp(b)), where at most one is infinite."""
    return np.asarray(np.maximum(a, b) + np.log1p(np.exp(-np.abs(a - b))))


@quietly
def log1mexp(x: Floats) -> Floats:
    """log(1 - exp(-x)) for x >= 0."""
    return np.where(x < np.log(2), np.log(-np.expm1(-x)), np.log1p(-np.exp(-x)))


@quietly
def minus_log(cdf: Floats, sf: Floats) -> Floats:
    """-log(u), from whichever of u and 1 - u is the more precise."""
    return np.where(cdf < 0.5, -np.log(cdf), np.abs(np.log1p(-sf)))


@quietly
def log_log1p(log_x: Floats) -> Floats:
    """log(log(1 + x)), from log x."""
    return np.where(log_x < _LINEAR, log_x, np.log(softplus(log_x)))


@quietly
def log_expm1(log_x: Floats) -> Floats:
    """log(exp(x) - 1), from log x; the inverse of `log_log1p`."""
    x = np.exp(log_x)
    return np.where(log_x < _LINEAR, log_x, x + np.log(-np.expm1(-x)))


@quietly
def log_chance(log_hazard: Floats) -> Floats:
    """log(1 - exp(-h)), from log h: the chance of an event whose cumulative hazard is h."""
    return np.where(log_hazard < _LINEAR, log_hazard, log1mexp(np.exp(log_hazard)))


@quietly
def log_hazard(log_p: Floats) -> Floats:
    """log(-log(1 - p)), from log p; the inverse of `log_chance`, and infinite from p = 1 on."""
    return np.where(log_p < _LINEAR, log_p, np.log(-log1mexp(np.maximum(-log_p, 0.0))))


def log_exponentials(uniforms: Floats) -> Floats:
    """log(-log u): the logarithm of a unit exponential, falling in u, written over the uniforms."""
    np.log(uniforms, out=uniforms)
    np.negative(uniforms, out=uniforms)
    return np.log(uniforms, out=uniforms)
