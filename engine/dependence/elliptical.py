"""The Gaussian and Student t copulas."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import betainc, betaincc, ndtr, ndtri

from engine.arrays import Floats, floats
from engine.dependence.base import CommonFactor, Copula, listed, repeated
from engine.dependence.correlation import SLACK, Correlation, Equal
from engine.dependence.curves import Curve
from engine.dependence.frailties import Gamma
from engine.dependence.logs import quietly
from engine.dependence.quadrature import normal_rule
from engine.errors import ModelError


@dataclass(frozen=True)
class NormalFactor(CommonFactor):
    """Each score is sqrt(r) * factor + sqrt(1 - r) * a normal of its own."""

    correlation: float

    def rule(self, step: float) -> tuple[Floats, Floats]:
        return normal_rule(step)

    def conditional_sf(self, name: str, cdf: Floats, sf: Floats, nodes: Floats) -> Floats:
        return self.conditional_cdf(name, sf, cdf, -nodes)

    def conditional_cdf(self, name: str, cdf: Floats, sf: Floats, nodes: Floats) -> Floats:
        score = np.copysign(ndtri(np.maximum(np.minimum(cdf, sf), 0)), cdf - sf)
        return floats(ndtr((score - np.sqrt(self.correlation) * nodes[:, None]) / self.spread))

    @property
    def spread(self) -> float:
        return float(np.sqrt(1 - self.correlation))


@dataclass(frozen=True)
class Elliptical(Copula):
    """A copula built on correlated normals."""

    lines: tuple[str, ...]
    correlation: Correlation

    def __post_init__(self) -> None:
        common, others = self.correlation.common, len(self.lines) - 1
        if common is not None and 1 + others * common < -SLACK:
            raise ModelError(
                f"A correlation of {common:.6g} between all of {others + 1} lines or copies "
                f"({listed(self.lines)}) is not positive semi-definite. The nearest valid "
                f"`correlation` is {-1 / others:.12g}."
            )

    def with_copies(self, copies: Mapping[str, int]) -> Self:
        lines = repeated(self.lines, copies)
        if lines == self.lines:
            return self
        if not isinstance(self.correlation, Equal):
            raise ModelError(
                "A matrix does not say how the copies of "
                f"{listed(name for name in self.lines if copies.get(name, 1) > 1)} depend on one "
                "another. Give one number for all pairs, or send each copy as a line."
            )
        return replace(self, lines=lines, correlation=Equal(len(lines), self.correlation.value))

    def joined_by(self, names: tuple[str, ...]) -> Self | None:
        if not isinstance(self.correlation, Equal):
            return None
        lines = self.lines + names
        return replace(self, lines=lines, correlation=Equal(len(lines), self.correlation.value))


class Gaussian(Elliptical):
    """The normal scores are jointly normal."""

    @property
    def dimension(self) -> int:
        return self.correlation.dimension

    def normal_scores(self, uniforms: Floats) -> Floats:
        return self.correlation.correlate(ndtri(uniforms, out=uniforms))

    def dimension_given(self, index: int) -> int:
        return self.dimension - 1

    def scores_given(self, index: int, score: Floats, uniforms: Floats) -> Floats:
        residuals = self.correlation.residuals(index, ndtri(uniforms))
        return floats(np.outer(self.correlation.row(index), score) + residuals)

    @property
    def common_factor(self) -> CommonFactor | None:
        common = self.correlation.common
        return NormalFactor(common) if common is not None and 0 <= common < 1 else None

    @property
    def is_independent(self) -> bool:
        return len(self.lines) < 2 or self.correlation.common == 0


@dataclass(frozen=True)
class StudentScale:
    """Converts between normal scores and ratios x = T / sqrt(df), for T of Student's t.

    The score is nearly linear in w = sqrt(log(1 + x^2)), whatever the degrees of freedom, so a
    small table in w stands in for the incomplete beta function, to about 1e-9.
    """

    df: float

    @cached_property
    def _points(self) -> tuple[Floats, Floats]:
        w = 8.3 / np.sqrt(self.df) * np.sinh(np.linspace(0, 2, 257)) / np.sinh(2)
        near = betaincc(0.5, self.df / 2, -np.expm1(-(w**2)))
        far = betainc(self.df / 2, 0.5, np.exp(-(w**2)))
        return w, -ndtri(np.where(w < 1, near, far) / 2)

    @cached_property
    def _to_score(self) -> Curve:
        return Curve.through(*self._points)

    @cached_property
    def _from_score(self) -> Curve:
        return Curve.through(*self._points[::-1])

    @quietly
    def score(self, ratio: Floats) -> Floats:
        """The normal score of each ratio."""
        w = ratio * ratio
        np.sqrt(np.log1p(w, out=w), out=w)
        return np.copysign(self._to_score(w), ratio, out=w)

    def ratio(self, score: Floats) -> Floats:
        """The ratio at each normal score."""
        return floats(np.copysign(np.sqrt(np.expm1(self._from_score(np.abs(score)) ** 2)), score))


@dataclass(frozen=True)
class StudentT(Elliptical):
    """Correlated normals, all divided by one chi variable: both tails come together."""

    df: float

    @cached_property
    def _scale(self) -> StudentScale:
        return StudentScale(self.df)

    @cached_property
    def _half_chi_squared(self) -> tuple[Gamma, Gamma]:
        """Before any line is known, and after one is."""
        return Gamma(self.df / 2), Gamma((self.df + 1) / 2)

    @property
    def dimension(self) -> int:
        return self.correlation.dimension + 1

    def normal_scores(self, uniforms: Floats) -> Floats:
        ratios = self.correlation.correlate(ndtri(uniforms[1:], out=uniforms[1:]))
        ratios *= _over_chi(self._half_chi_squared[0], uniforms)
        return self._scale.score(ratios)

    def dimension_given(self, index: int) -> int:
        return self.dimension - 1

    def scores_given(self, index: int, score: Floats, uniforms: Floats) -> Floats:
        """Given one line the rest are again t, with one more degree of freedom."""
        given = self._scale.ratio(score)
        ratios = self.correlation.residuals(index, ndtri(uniforms[1:]))
        ratios *= np.hypot(1, given) * _over_chi(self._half_chi_squared[1], uniforms)
        scores = self._scale.score(ratios + np.outer(self.correlation.row(index), given))
        scores[index] = score
        return scores

    @property
    def is_independent(self) -> bool:
        return len(self.lines) < 2


def _over_chi(half_chi_squared: Gamma, uniforms: Floats) -> Floats:
    return floats(np.exp(-half_chi_squared.sample(uniforms) / 2) / np.sqrt(2))
