"""Claim counts, and the factors that multiply counts and losses, on the wire."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Discriminator, Tag

from engine.distributions import counts, factors
from engine.distributions.discrete import Discrete as Table
from engine.errors import ModelError, located
from schemas.arrays import Numbers, Weights
from schemas.base import Fraction, Input, between
from schemas.distributions import same_length

_MOST_CLAIMS = 1e10
_MOST_COUNTS = 10_000

ExpectedClaims = Annotated[float, between(0, _MOST_CLAIMS)]


class Contagious(Input):
    """A count with variance mean + contagion * mean^2: Poisson, negative binomial or binomial."""

    family: Literal["contagious"] = "contagious"
    """The kind of count; this one may leave it out."""
    mean: ExpectedClaims
    """The expected number of claims, from the ground up."""
    contagion: Annotated[float, between(-1, 1e4)] = 0.0
    """0 for a Poisson, positive for a negative binomial, -1/n for a binomial of n trials."""

    def resolve(self) -> counts.Count:
        return counts.Contagious.checked(self.mean if self.mean > 1e-100 else 0.0, self.contagion)


class PoissonInverseGaussian(Input):
    """A mixed Poisson with a longer tail than the negative binomial of the same variance."""

    family: Literal["poisson_inverse_gaussian"]
    """The kind of count."""
    mean: ExpectedClaims
    """The expected number of claims, from the ground up."""
    contagion: Annotated[float, between(0, 1e4)]
    """The variance is mean + contagion * mean^2."""

    def resolve(self) -> counts.Count:
        return counts.PoissonInverseGaussian(self.mean, self.contagion)


class DiscreteCount(Input):
    """A table of claim counts."""

    family: Literal["discrete"]
    """The kind of count."""
    values: Numbers
    """The possible numbers of claims."""
    weights: Weights | None = None
    """The weight of each; they are scaled to sum to 1. Equal by default."""

    def resolve(self) -> counts.Count:
        same_length(self.weights, len(self.values), "values")
        unfit = (self.values < 0) | (self.values > _MOST_CLAIMS) | (self.values % 1 != 0)
        if unfit.any():
            raise ModelError(
                f"A count is a whole number from 0 to {_MOST_CLAIMS:g}.",
                "values",
                int(unfit.argmax()),
            )
        if len(np.unique(self.values)) > _MOST_COUNTS:
            raise ModelError(f"Send at most {_MOST_COUNTS:,} different counts.", "values")
        return counts.DiscreteCount(Table(self.values, self.weights))


class ZeroModified(Input):
    """Another count, with the chance of no claim set apart and the rest scaled to fit."""

    family: Literal["zero_modified"]
    """The kind of count."""
    base: "Frequency"
    """The count before it is modified; its mean is not the modified one."""
    zero_probability: Fraction
    """The probability of no claim; 0 gives the zero-truncated count."""

    def resolve(self) -> counts.Count:
        with located("base"):
            base = self.base.resolve()
        if base.factorial_cumulants[0] < 1e-9:
            raise ModelError("The base count has no claims to scale. Raise its mean.", "base")
        return counts.ZeroModified(base, self.zero_probability)


def _family(sent: Any) -> Any:
    if isinstance(sent, dict):
        return str(sent.get("family", "contagious"))
    return getattr(sent, "family", "contagious")


Frequency = Annotated[
    Annotated[Contagious, Tag("contagious")]
    | Annotated[PoissonInverseGaussian, Tag("poisson_inverse_gaussian")]
    | Annotated[DiscreteCount, Tag("discrete")]
    | Annotated[ZeroModified, Tag("zero_modified")],
    Discriminator(_family),
]
ZeroModified.model_rebuild()


class Factor(Input):
    """A random multiplier with mean 1."""

    family: Literal["three_point", "gamma", "inverse_gamma", "lognormal"]
    """`three_point` is Meyers' own; `inverse_gamma` is Heckman and Meyers' 1/beta."""
    variance: Annotated[float, between(0, 100)]
    """Its variance: the covariance generator of a group, or the mixing parameter."""

    def resolve(self) -> factors.Factor:
        if self.variance == 0:
            return factors.Factor(Table([1.0]))
        if self.variance < 1e-10:
            raise ModelError("A variance below 1e-10 is lost in rounding. Send 0.", "variance")
        return factors.FAMILIES[self.family](self.variance)
