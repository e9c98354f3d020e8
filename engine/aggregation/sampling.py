"""Annual losses, line by line, from points in the unit cube."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from engine.aggregation.fourier.ladder import Resolution
from engine.aggregation.grouped import GroupedLoss, on_nodes_if_exact
from engine.aggregation.portfolio import Line, Portfolio
from engine.aggregation.structure import Marginals
from engine.aggregation.table import Outcomes
from engine.arrays import Floats
from engine.distributions.factors import Factor
from engine.distributions.quantiles import Quantiles, quantiles
from engine.errors import ModelError

_FEW_COPIES = 4
_GROUPED = Resolution(1e-3, 128, is_frugal=True)
"""For the fifty tables of a line under a smooth factor, whose errors average out."""
_MOST_DIMENSIONS = 21201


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
        factors = _factors(portfolio, omitted)
        self._groups = {name: quantiles(factor.distribution) for name, factor in factors.items()}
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
                self._free.append(
                    (index, line.group, _parts(line, factors.get(line.group or ""), own))
                )
        self.blur = max(marginals.blur, grouped.blur)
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


def _factors(portfolio: Portfolio, omitted: Collection[str]) -> dict[str, Factor]:
    """The factor to draw for each group that has lines."""
    members: dict[str, list[Line]] = {}
    for line in portfolio.lines:
        if line.group is not None:
            members.setdefault(line.group, []).append(line)
    return {
        name: portfolio.groups[name]
        if any(line.name in omitted for line in lines)
        else on_nodes_if_exact(portfolio.groups[name], lines)
        for name, lines in members.items()
    }


def _parts(
    line: Line, factor: Factor | None, marginals: Marginals
) -> list[Quantiles | GroupedLoss]:
    """A draw for each of a few copies; for many, one copy and all the others together."""

    def part(copies: int) -> Quantiles | GroupedLoss:
        if factor is not None:
            return GroupedLoss(line, copies, factor, marginals)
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
