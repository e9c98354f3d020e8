"""What aggregation needs from a copula."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from engine.arrays import Floats


class CommonFactor(ABC):
    """A single random factor, given which a copula's coordinates are independent."""

    @abstractmethod
    def rule(self, step: float) -> tuple[Floats, Floats]:
        """Nodes of the factor in rising order, and weights that sum to 1.

        A trapezoid rule of this step in the factor's normal score (or a like smooth scale),
        over all but about 1e-14 of its probability, so that it converges exponentially.
        """

    @abstractmethod
    def conditional_sf(self, name: str, cdf: Floats, sf: Floats, nodes: Floats) -> Floats:
        """P(U > u | factor) for one line, as [nodes, points].

        The line's own `cdf` (u) and `sf` (1 - u) both come in, so that both tails stay precise.
        """

    @property
    @abstractmethod
    def spread(self) -> float:
        """The conditional deviation of a coordinate's normal score at its narrowest; at most 1."""


class Copula(ABC):
    """A joint distribution of uniforms, one coordinate for each entry of `lines`.

    A name repeats, in adjacent entries, where the line has several copies.
    """

    lines: tuple[str, ...]

    @property
    @abstractmethod
    def dimension(self) -> int:
        """How many independent uniforms one scenario uses."""

    @abstractmethod
    def sample(self, uniforms: Floats) -> Floats:
        """Turn independent uniforms [dimension, scenarios] into dependent ones [lines, scenarios].

        The common factors use the first rows, where Sobol points are at their best. Values in
        and out lie strictly between 0 and 1, and `uniforms` may be overwritten.
        """

    @abstractmethod
    def normal_scores(self, uniforms: Floats) -> Floats:
        """`sample` on the standard normal scale, where a Gaussian copula needs no cdf at all."""

    @abstractmethod
    def with_copies(self, copies: Mapping[str, int]) -> "Copula":
        """This copula with a coordinate for each copy; a `ModelError` where that is undefined."""

    @abstractmethod
    def joined_by(self, names: tuple[str, ...]) -> "Copula | None":
        """This copula over further lines, or None unless all its lines are treated alike."""

    @property
    def common_factor(self) -> CommonFactor | None:
        """The factor to condition on, for a copula that has one and can be integrated exactly."""
        return None

    @property
    def is_independent(self) -> bool:
        """Whether it ties nothing together."""
        return False
