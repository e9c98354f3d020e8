"""Annual losses, line by line, from points in the unit cube."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from engine.aggregation.fourier.ladder import Resolution
from engine.aggregation.portfolio import Claims, Line, Portfolio
from engine.aggregation.structure import Marginals
from engine.aggregation.table import Outcomes
from engine.arrays import Floats, floats
from engine.distributions.base import Distribution
from engine.distributions.discrete import Discrete
from engine.distributions.factors import Factor
from engine.errors import ModelError

_FARTHEST_SCORE = 7.5
_SCORE_STEP = 0.01
_FEW_COPIES = 4
_GROUPED = Resolution(1e-3, 128)
"""For the fifty tables of a line under a smooth factor, whose errors average out."""
_MOST_DIMENSIONS = 21201


class Quantiles(Protocol):
    def at_score(self, z: Floats) -> Floats: ...


class ScoreTable:
    """A quantile function, tabulated against the normal score and read linearly between.

    Atoms are flat stretches of the table and gaps in the support are steps, so both stay exact.
    """

    def __init__(self, loss: Distribution) -> None:
        values, masses = loss.atoms()
        points = loss.knots()
        for _ in range(14):
            sf, noise = loss.sf(points), loss.noise(points)
            cdf = 1 - sf if noise.any() else loss.cdf(points)
            lumps = np.zeros(len(points))
            if len(values):
                nearest = np.searchsorted(values, points).clip(max=len(values) - 1)
                lumps = np.where(values[nearest] == points, masses[nearest], 0.0)
            arriving, leaving = _scores(cdf - lumps, sf + lumps), _scores(cdf, sf)
            climbs = arriving[1:] - leaving[:-1]
            resolved = np.minimum(sf[:-1], cdf[1:]) > np.maximum(1e3 * noise[1:], 1e-11)
            cuts = np.where(resolved, np.ceil(climbs / _SCORE_STEP), 1).clip(1, 32).astype(int)
            if cuts.max(initial=1) == 1:
                break
            panel = np.repeat(np.arange(len(cuts)), cuts)
            part = np.arange(len(panel)) - np.repeat(np.cumsum(cuts) - cuts, cuts)
            coarse, points = (
                points,
                np.unique(
                    np.append(
                        points[panel] + np.diff(points)[panel] * part / cuts[panel], points[-1]
                    )
                ),
            )
        else:
            points = coarse
        self._scores = np.maximum.accumulate(np.stack([arriving, leaving], axis=1).ravel())
        self._values = np.repeat(points, 2)
        distinct = np.append(True, (np.diff(self._scores) > 0) | (np.diff(self._values) > 0))
        self._scores, self._values = self._scores[distinct], self._values[distinct]

    def at_score(self, z: Floats) -> Floats:
        return floats(np.interp(z, self._scores, self._values))


def _scores(cdf: Floats, sf: Floats) -> Floats:
    nearer = ndtri(np.minimum(cdf, sf).clip(0, 1)).clip(min=-_FARTHEST_SCORE)
    return np.where(cdf < sf, nearer, -nearer)


def quantiles(loss: Distribution) -> Quantiles:
    """The quickest exact way to draw this loss from normal scores."""
    if loss.has_quick_scores:
        return loss
    return Discrete(*loss.atoms()) if loss.is_discrete else ScoreTable(loss)


class GroupedLoss:
    """A loss in a group: a quantile table at each of several values of the group's factor.

    Between two values a loss of many claims moves smoothly, so its quantiles are interpolated.
    One of few claims would have its atoms smeared, so it takes either table at random, with
    the odds that keep its mean.
    """

    def __init__(self, line: Line, copies: int, factor: Factor, marginals: Marginals) -> None:
        scores = np.arange(-6.25, 6.3, 0.25)
        smooth = np.unique(factor.distribution.at_score(scores))
        self.nodes = factor.rule(0)[0] if factor.is_discrete else smooth
        losses = [marginals.all_copies(line, copies, node) for node in self.nodes.tolist()]
        self._tables = [quantiles(loss) for loss in losses]
        low, high = losses[len(losses) // 2 - 1].moments, losses[len(losses) // 2].moments
        is_lumpy = losses[len(losses) // 2].atoms().masses.max(initial=0) > 0.01
        self._blends = not (
            is_lumpy
            or factor.is_discrete
            or (high.mean - low.mean) ** 2 < 1e-3 * high.variance < np.inf
        )

    def draw(self, factor: Floats, z: Floats, generator: np.random.Generator) -> Floats:
        place = np.interp(factor, self.nodes, np.arange(len(self.nodes)))
        if not self._blends:
            return self._read((place + generator.random(len(z))).astype(np.int8), z)
        lower = place.astype(np.int8).clip(max=len(self.nodes) - 2)
        below = self._read(lower, z)
        return floats(below + (place - lower) * (self._read(lower + 1, z) - below))

    def _read(self, node: np.ndarray, z: Floats) -> Floats:
        order = np.argsort(node, kind="stable")
        losses = np.empty(len(z))
        pieces = np.split(order, np.searchsorted(node[order], np.arange(1, len(self.nodes))))
        for table, some in zip(self._tables, pieces, strict=True):
            losses[some] = table.at_score(z[some])
        return losses


@dataclass(frozen=True)
class Draw:
    """Some scenarios, with the common factors behind them."""

    outcomes: Outcomes
    """The lines' losses, mixing included."""
    groups: dict[str, Floats]
    mixing: Floats | None
    scores: dict[str, Floats]
    """For each line in the copula, its copies' normal scores as [copies, scenarios]."""


class Sampler:
    """Draws a portfolio's lines by their quantile functions, one coordinate for each.

    The common factors take the first coordinates, where Sobol points are at their best. Lines
    named in `omitted` are left at 0, for the caller to draw claim by claim.
    """

    def __init__(
        self, portfolio: Portfolio, omitted: Collection[str] = (), copula_room: int = 0
    ) -> None:
        self.size, self.copula = len(portfolio.lines), portfolio.copula_of_copies
        self._table = portfolio.table
        self._row_edges: Floats | None = None
        if self._table:
            order = np.argsort(sum(self._table.values()), kind="stable")
            self._row_edges = np.cumsum(portfolio.row_masses[order])[:-1]
            self._table = {index: column[order] for index, column in self._table.items()}
        used = {line.group for line in portfolio.lines}
        self._groups = {
            name: quantiles(f.distribution) for name, f in portfolio.groups.items() if name in used
        }
        self._mixing = quantiles(portfolio.mixing.distribution) if portfolio.mixing else None
        self._coordinates = _runs(self.copula.lines if self.copula else ())
        self._tied: list[tuple[int, slice, Quantiles]] = []
        self._free: list[tuple[int, str | None, list[Quantiles | GroupedLoss]]] = []
        marginals = Marginals(Resolution())
        grouped = Marginals(_GROUPED)
        for index, line in enumerate(portfolio.lines):
            if index in self._table or line.name in omitted:
                continue
            if line.name in self._coordinates:
                self._tied.append(
                    (index, self._coordinates[line.name], quantiles(marginals.one_copy(line)))
                )
            else:
                is_smooth = line.group is not None and not portfolio.groups[line.group].is_discrete
                own = grouped if is_smooth else marginals
                self._free.append((index, line.group, _parts(portfolio, line, own)))
        self._shared = len(self._groups) + (self._mixing is not None) + bool(self._table)
        self._copula_end = self._shared + (self.copula.dimension if self.copula else 0)
        self._free_start = max(self._copula_end, self._shared + copula_room)
        self.dimension = self._free_start + sum(len(parts) for _, _, parts in self._free)
        if self.dimension > _MOST_DIMENSIONS:
            raise ModelError(
                f"Simulating this book takes {self.dimension:,} random numbers a scenario, and "
                f"Sobol points have {_MOST_DIMENSIONS:,}. Merge lines, or tie fewer by the copula.",
                *("portfolio", "lines"),
            )

    def draw(self, uniforms: Floats, generator: np.random.Generator) -> Draw:
        """Scenarios from points [dimension, scenarios], which may be overwritten."""
        losses, first_copy = np.zeros((self.size, uniforms.shape[1])), {}
        shared = iter(uniforms[: self._shared])
        mixing = self._mixing.at_score(ndtri(next(shared))) if self._mixing else None
        groups = {
            name: factor.at_score(ndtri(next(shared))) for name, factor in self._groups.items()
        }
        if self._row_edges is not None:
            row = np.searchsorted(self._row_edges, next(shared))
            for index, column in self._table.items():
                losses[index] = column[row]
        scores = {}
        if self.copula:
            joint = self.copula.normal_scores(uniforms[self._shared : self._copula_end])
            scores = {name: joint[rows] for name, rows in self._coordinates.items()}
            for index, rows, loss in self._tied:
                copies = loss.at_score(joint[rows])
                copies.sum(axis=0, out=losses[index])
                if len(copies) > 1:
                    first_copy[index] = copies[0]
        free = iter(ndtri(uniforms[self._free_start : self.dimension]))
        for index, group, parts in self._free:
            for part in parts:
                if isinstance(part, GroupedLoss):
                    drawn = part.draw(groups[str(group)], next(free), generator)
                else:
                    drawn = part.at_score(next(free))
                losses[index] += drawn
                if len(parts) > 1:
                    first_copy.setdefault(index, drawn)
        if mixing is not None:
            losses *= mixing
            first_copy = {index: one * mixing for index, one in first_copy.items()}
        return Draw(Outcomes(losses, first_copy), groups, mixing, scores)


def _parts(portfolio: Portfolio, line: Line, marginals: Marginals) -> list[Quantiles | GroupedLoss]:
    """A draw for each of a few copies; for many, one copy and all the others together."""

    def part(copies: int) -> Quantiles | GroupedLoss:
        if line.group is not None and isinstance(line.loss, Claims):
            return GroupedLoss(line, copies, portfolio.groups[line.group], marginals)
        return quantiles(marginals.all_copies(line, copies))

    if line.copies <= _FEW_COPIES:
        return [part(1)] * line.copies
    return [part(1), part(line.copies - 1)]


def _runs(names: Sequence[str]) -> dict[str, slice]:
    """Where each name's adjacent entries lie."""
    runs: dict[str, slice] = {}
    for position, name in enumerate(names):
        runs[name] = slice(runs[name].start if name in runs else position, position + 1)
    return runs
