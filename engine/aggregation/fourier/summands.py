"""One copy of a line as a term in a sum: its moments and Laplace transform, given any factor.

A sum of N claims Z, where N has the generating function P, has

    E[exp(-s X)] = P(E[exp(-s Z)]),    E[X exp(-s X)] = P'(E[exp(-s Z)]) E[Z exp(-s Z)].

The first is equation 4.1 of Meyers' discussion of Wang, and the second is minus its derivative.
Annual terms and copulas act on the year's loss and not on its claims. Such a line enters by its own
survival function given the factor, which is integrated like a claim's.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from engine.aggregation.fourier.contour import UNSEEN, Contour, Warp
from engine.aggregation.variants import Values
from engine.arrays import Complexes, Floats, complexes, floats, logarithm
from engine.caching import cached_property
from engine.dependence.base import CommonFactor
from engine.distributions.base import Atoms, Distribution
from engine.distributions.counts import Count, log1p
from engine.distributions.factors import Factor
from engine.distributions.moments import Amount, Moments
from engine.distributions.quadrature import gauss, subdivided
from engine.workers import checkpoint

Conditional = Callable[[Floats, slice], Complexes]
"""A log transform given each node of a factor, on a band of a contour: [nodes, frequencies]."""

Size = TypeVar("Size", float, Floats)

UNCONDITIONAL = np.ones(1)
"""The one node, and its weight, where there is no factor."""
TINY = 1e-280
"""Stands for 0 under a logarithm, with room below it for further factors."""
_RARE = 1e-3
"""To place a window, a heavy loss is cut off where it is passed once in a thousand years."""
_RARE_IF_ANY = 10
"""Or by one loss in ten, if that is rarer, so that a remote layer keeps its bulk."""
_WIDEST = 100
"""A squared coefficient of variation, past which the moments say little of where a loss lies."""
_MANY_COPIES = 50
"""With fewer, 7.5 deviations of the bound on their lower tail reach below their floor anyway."""
_PARTS_A_SPREAD = 0.4
"""Over a copula's conditional deviation, the parts into which a panel is cut. By trial."""
_SETTLED_MEAN, _LEAST_STEP = 1e-5, 0.01
"""A rule for moments is halved until the mean moves by less than the default tolerance, or else
seven times."""
_NODES_AT_ONCE = 64
"""Bounds the memory, and the time between two checks of the deadline."""


class Extent(NamedTuple, Generic[Size]):
    """Where a loss lies, for placing a window. It sets the cost of an answer, not its value."""

    floor: Size
    centre: Size
    downside: Size
    """With `centre`, the variance of a normal lower tail that bounds the loss's own."""
    mean: Size
    variance: Size
    """With `mean`, that of the loss cut off where it grows rare, so that both are finite."""


class Summand(ABC):
    loss: Distribution
    """What is drawn, once or claim by claim. Its atoms and peaks are the summand's."""
    cost = 1.0
    """The work of its transform at one node and frequency, beside a sum of claims'."""
    most_nodes = np.inf
    """A caller's own cap on a factor's nodes. The engine sets none: the block has the budget."""
    _terms = 0
    undamping = 0.0
    """The most that it adds to the logarithm of a transform's size: a true loss only damps."""

    @property
    def tail_index(self) -> float:
        return float(self.loss.tail_index)

    @property
    def support(self) -> tuple[float, float]:
        return self.loss.support

    @property
    def atom_values(self) -> Floats:
        return self.loss.atoms().values

    def far_tail(self, x: Floats) -> Floats:
        return self.loss.far_tail(x)

    def terms_kept(self, nodes: int) -> float:
        """Of any series of its own, once it has been inverted at so many nodes of a factor."""
        return nodes * self._terms if nodes <= self.most_nodes else np.inf

    @property
    @abstractmethod
    def moments(self) -> Moments: ...

    @property
    @abstractmethod
    def extent(self) -> Extent[float]: ...

    @abstractmethod
    def given(self, nodes: Floats) -> Moments:
        """The moments at each node of the common factor."""

    @abstractmethod
    def conditional(self, contour: Contour, biased: bool) -> Conditional:
        """ln E[exp(-s X) | factor], or if `biased` ln E[X exp(-s X) | factor]."""


class Compound(Summand):
    """A sum of claims: its transform is the count's generating function of a claim's."""

    def __init__(
        self,
        count: Count,
        payment: Distribution,
        factor: Factor | None = None,
        scale: float = 1.0,
        raw: tuple[float, float, float] | None = None,
    ) -> None:
        """The expected count is multiplied by a random `factor`, or else by a known `scale`.

        `raw` are the payment's moments about 0, if they are known already.
        """
        self.count, self.loss, self.factor, self.scale = count, payment, factor, scale
        self.expected_claims = self.count.factorial_cumulants[0] * scale
        self.raw = raw or self.loss.moments.around(0.0)

    @property
    def tail_index(self) -> float:
        counts = float(self.factor.distribution.tail_index) if self.factor else np.inf
        return min(super().tail_index, counts)

    @property
    def support(self) -> tuple[float, float]:
        largest = self.loss.support[1]
        return 0.0, self.count.most * largest if largest else 0.0

    def far_tail(self, x: Floats) -> Floats:
        return self.expected_claims * self.loss.far_tail(x)

    @cached_property
    def moments(self) -> Moments:
        own = self.count.compounded(self.raw, self.scale)
        if self.factor is not None:
            _, variance, third = map(float, self.factor.distribution.moments)
            own = over_factor(own, self.count, self.raw, variance, third)
        return Moments(*map(float, own))

    @cached_property
    def extent(self) -> Extent[float]:
        raw = self.raw
        if not has_bulk(*raw[:2]) and self.loss.support[1] == np.inf:
            raw = _bulk(self.loss, _RARE / max(self.expected_claims, _RARE)).around(0.0)
        return compound_extent(self.count, raw, self.scale)

    def given(self, nodes: Floats) -> Moments:
        if self.raw[2] < np.inf:
            return self.count.compounded(self.raw, self.scale * nodes)
        with np.errstate(invalid="ignore"):
            return self.count.compounded(self.raw, self.scale * nodes)

    def conditional(self, contour: Contour, biased: bool) -> Conditional:
        """ln P of the claim's transform, with the expected count times each node."""
        claim = self.scale * contour.less_one(self.loss, 0.0)
        if not biased:
            return lambda nodes, band: self.count.log_pgf(nodes[:, None] * claim[band])
        weighted = safe_log(self.scale * contour.size_biased(self.loss, 0.0))

        def logs(nodes: Floats, band: slice) -> Complexes:
            slope = self.count.log_slope(nodes[:, None] * claim[band])
            return complexes(slope + weighted[band] + safe_log(nodes[:, None]))

        return logs


def over_factor(own: Moments, count: Count, raw: Any, b: Amount, t: Amount) -> Moments:
    """The moments of a sum of claims, or of columns of them, over a factor a of variance b and
    third moment t. `own` are those at a = 1, and the variance given a is A a + B a^2.

    The variance gains b (B + mean^2), and the third moment follows by total cumulance.
    """
    (mean, variance, third), (_, k2, k3), (m1, m2, _) = own, count.factorial_cumulants, raw
    paired = k2 * m1 * m1
    gain = 3 * k2 * m1 * m2 * b + k3 * m1 * m1 * m1 * (3 * b + t) + mean * mean * mean * t
    third = third + gain + 3 * mean * (variance * b + paired * (b + t))
    return Moments(mean, variance + b * (paired + mean * mean), third)


def has_bulk(mean: Any, square: Any) -> Any:
    """Whether a claim with these raw moments has a cv under 10, and so lies where they say."""
    return square < _WIDEST * mean * mean


def compound_extent(count: Count, raw: Any, scale: float) -> Extent[Any]:
    """Of a sum of claims, or of columns of them."""
    mean, variance, _ = count.compounded(raw, scale)
    spread = count.downside_variance * (scale * raw[0]) ** 2
    return Extent(0.0, mean, count.factorial_cumulants[0] * scale * raw[1] + spread, mean, variance)


class Annual(Summand):
    """An annual loss with a distribution of its own, tied to no other."""

    def __init__(self, loss: Distribution, copies: int = 1) -> None:
        self.loss, self.copies = loss, copies

    @property
    def moments(self) -> Moments:
        return self.loss.moments

    @cached_property
    def extent(self) -> Extent[float]:
        """Its lower tail is bounded by its floor, or for many copies by their second moment."""
        loss = self.loss
        floor = _floor(loss)
        mean, variance, _ = map(float, loss.moments)
        if not variance < _WIDEST * (mean - floor) ** 2 and loss.support[1] == np.inf:
            mean, variance, _ = map(float, _bulk(loss, _RARE / self.copies))
        if self.copies < _MANY_COPIES:
            return Extent(floor, floor, 0.0, mean, variance)
        return Extent(floor, mean, variance + (mean - floor) ** 2, mean, variance)

    def given(self, nodes: Floats) -> Moments:
        return self.moments

    def conditional(self, contour: Contour, biased: bool) -> Conditional:
        logs = annual_logs(contour, self.loss, self.extent.floor, None, biased)[None]
        return lambda nodes, band: logs[:, band]


class Warped(Annual):
    """An annual loss whose survival function depends on a common factor, though its knots and the
    places of its atoms do not. So it is integrated at all the factor's nodes together."""

    cost = 2.0

    def __init__(self, loss: Distribution, copies: int = 1) -> None:
        super().__init__(loss, copies)
        self._atom_masses: dict[bytes, Floats] = {}

    @abstractmethod
    def warp(self, nodes: Floats) -> Warp: ...

    @cached_property
    def atoms(self) -> Atoms:
        return self.loss.atoms()

    def atom_masses(self, nodes: Floats) -> Floats:
        """[nodes, atoms]."""
        key = nodes.tobytes()
        if key not in self._atom_masses:
            self._atom_masses[key] = self.warp(nodes).masses(self.loss, *self.atoms).clip(0)
        return self._atom_masses[key]

    def given(self, nodes: Floats) -> Moments:
        """E[Y^k | factor] = integral of k y^(k-1) P(Y > y | factor), above the lowest knot."""
        warp = self.warp(nodes)
        knots = subdivided(self.loss.panels.knots, warp.parts)
        points, weights = map(np.ravel, gauss(knots[:-1], knots[1:]))
        above = warp.sf(self.loss, points, self.loss.sf(points)) * weights
        y = points - knots[0]
        with np.errstate(over="ignore", invalid="ignore"):
            first, second, third = above.sum(axis=1), above @ (2 * y), above @ (3 * y * y)
            third = third - 3 * first * second + 2 * first**3
            return Moments(knots[0] + first, second - first * first, third)

    def conditional(self, contour: Contour, biased: bool) -> Conditional:
        return remembered(partial(self._logs, contour, biased))

    def _logs(self, contour: Contour, biased: bool, nodes: Floats) -> Complexes:
        return annual_logs(contour, self.loss, self.extent.floor, self.warp(nodes), biased)


class Tied(Warped):
    """An annual loss in a one-factor copula, which bends its survival function."""

    def __init__(self, loss: Distribution, name: str, factor: CommonFactor) -> None:
        super().__init__(loss)
        self.name, self.factor = name, factor

    def warp(self, nodes: Floats) -> Warp:
        def bend(cdf: Floats, sf: Floats) -> Floats:
            return self.factor.conditional_sf(self.name, cdf.clip(0, 1), sf.clip(0, 1), nodes)

        if self.loss.is_discrete:
            return Warp(bend, 1)
        return Warp(bend, max(2, round(_PARTS_A_SPREAD / self.factor.spread)))


class LayeredTogether(Warped):
    """A line with annual terms in a group, inverted at many nodes in one stack of series."""

    cost = 4.0

    def __init__(
        self,
        loss: Distribution,
        copies: int,
        stack: Callable[[Floats], Distribution],
        factor: Factor,
        narrowing: float,
        terms: int,
    ) -> None:
        """`loss` is over all values of the factor, and `stack` has a row for each of some.

        `narrowing` is the deviation of the claim count, over that given the factor. Each row keeps
        so many `terms`.
        """
        super().__init__(loss, copies)
        self._stack, self.factor, self._terms = stack, factor, terms
        self._parts = max(2, math.ceil(narrowing))
        self._rows: dict[float, tuple[Distribution, int]] = {}
        self._given = remembered(lambda nodes: floats(Warped.given(self, nodes)).T)

    def warp(self, nodes: Floats) -> Warp:
        """Read each node's row of its stack. The nodes not met before make a new stack."""
        if new := [node for node in nodes.tolist() if node not in self._rows]:
            stack = self._stack(floats(new))
            self._rows |= {node: (stack, row) for row, node in enumerate(new)}
        places = [self._rows[node] for node in nodes.tolist()]

        def bend(x: Floats, _: Floats) -> Floats:
            read = {stack: stack.sf(x[:, None]) for stack in dict(places)}
            return floats([read[stack][:, row] for stack, row in places])

        return Warp(bend, self._parts, is_of_amounts=True)

    def given(self, nodes: Floats) -> Moments:
        return Moments(*self._given(nodes, slice(None)).T)

    @cached_property
    def rule(self) -> tuple[Floats, Floats]:
        return _settled_rule(self, self.factor)


class Layered(Summand):
    """A line of discrete claims with annual terms in a group: it is listed at each node."""

    cost = 16.0

    def __init__(
        self,
        at: Callable[[float], Distribution],
        factor: Factor,
        most_nodes: float = np.inf,
        terms: int = 0,
    ) -> None:
        """Each node's distribution keeps so many `terms`."""
        self.most_nodes, self._terms = most_nodes, terms
        self._at, self.factor, self._known = at, factor, dict[float, Distribution]()
        self.loss = self.at(1.0)

    def at(self, node: float) -> Distribution:
        if node not in self._known:
            self._known[node] = self._at(node)
        return self._known[node]

    @property
    def tail_index(self) -> float:
        if self.loss.support[1] < np.inf:
            return np.inf
        return min(super().tail_index, float(self.factor.distribution.tail_index))

    @cached_property
    def rule(self) -> tuple[Floats, Floats]:
        return _settled_rule(self, self.factor)

    @cached_property
    def moments(self) -> Moments:
        nodes, weights = self.rule
        mean, variance, third = self.given(nodes).averaged(weights)
        return Moments(mean, variance, third if self.tail_index > 3 else np.inf)

    @property
    def atom_values(self) -> Floats:
        return np.concatenate([self.at(node).atoms().values for node in self.rule[0].tolist()])

    @cached_property
    def extent(self) -> Extent[float]:
        high = Annual(self.at(float(self.factor.distribution.at_score(floats(2.0))))).extent
        return high._replace(floor=0.0, centre=0.0)

    def given(self, nodes: Floats) -> Moments:
        return Moments(*floats([self.at(node).moments for node in nodes.tolist()]).T)

    def conditional(self, contour: Contour, biased: bool) -> Conditional:
        return remembered(partial(self._logs, contour, biased))

    def _logs(self, contour: Contour, biased: bool, nodes: Floats) -> Complexes:
        losses = map(self.at, nodes.tolist())
        return np.array([annual_logs(contour, x, x.panels.knots[0], None, biased) for x in losses])


def _settled_rule(summand: Summand, factor: Factor) -> tuple[Floats, Floats]:
    """The coarsest rule under which the mean has settled."""
    mean, step = np.inf, 1.0
    while True:
        nodes, weights = factor.rule(step)
        previous, mean = mean, float(weights @ summand.given(nodes).mean)
        if not abs(mean - previous) > _SETTLED_MEAN * abs(mean) or step < _LEAST_STEP:
            return nodes, weights
        step /= 2


def annual_logs(
    contour: Contour,
    loss: Distribution,
    floor: float,
    warp: Warp | None = None,
    biased: bool = False,
) -> Complexes:
    """ln E[exp(-s X)], or ln E[X exp(-s X)], worked from the floor so that nothing underflows."""
    floor = worked_from(contour, loss, floor)
    above = contour.less_one(loss, floor, warp)
    if biased:
        weighted = floor * (1 + above) + contour.size_biased(loss, floor, warp)
        return safe_log(weighted) - floor * contour.s
    return log1p(above) - floor * contour.s


def worked_from(contour: Contour, loss: Distribution, floor: float) -> float:
    """The least amount of the loss that this contour's part can see."""
    floor = contour.start(floor)
    if contour.part == "whole":
        return floor
    return float(next(iter(contour.atoms(loss, floor).values), floor))


def safe_log(z: Complexes | Floats) -> Complexes:
    """The logarithm, finite even at 0."""
    return logarithm(np.where(z == 0, TINY, z))


def remembered(logs: Callable[[Floats], Values]) -> Callable[[Floats, slice], Values]:
    """Work out each node once, at all frequencies: a halved step keeps every other node."""
    known: dict[float, Values] = {}

    def band_of(nodes: Floats, band: slice) -> Values:
        new = [node for node in nodes.tolist() if node not in known]
        for start in range(0, len(new), _NODES_AT_ONCE):
            checkpoint()
            some = new[start : start + _NODES_AT_ONCE]
            known.update(zip(some, logs(floats(some)), strict=True))
        return np.array([known[node][band] for node in nodes.tolist()])

    return band_of


def _floor(loss: Distribution) -> float:
    """The highest knot with a negligible probability below it."""
    if loss.is_discrete:
        return float(loss.knots()[0])
    knots = loss.panels.knots
    return float(knots[max(int(np.count_nonzero(loss.cdf(knots) < UNSEEN)) - 1, 0)])


def _bulk(loss: Distribution, rarity: float) -> Moments:
    """The moments of the loss cut off at the first knot that is this rarely passed."""
    knots, _, _, sf = loss.panels
    cut = np.count_nonzero(sf[:, 0] > min(rarity, sf[:1, 0].sum() / _RARE_IF_ANY))
    return loss.clipped_moments(-np.inf, float(knots[cut]))
