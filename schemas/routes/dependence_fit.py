"""/dependence/fit: from a history of outcomes to a copula, by way of judgement."""

from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from engine.arrays import Floats, floats
from engine.dependence.base import listed
from engine.dependence.families import ARCHIMEDEAN
from engine.dependence.history import History, kendall_interval, spearman_interval
from engine.dependence.likelihood import Candidate, Ranking
from engine.dependence.measures import Measures, measures
from engine.dependence.proposal import Link, gumbel_spearman, gumbel_theta, strongest_pairs
from engine.dependence.simple import Independent
from engine.dependence.tree import Tree
from engine.dependence.zones import Zone, ZoneFit, ZoneTest
from engine.errors import ModelError, located
from engine.workers import Workers
from schemas.arrays import Numbers
from schemas.base import Fraction, Input, Name, Request, Response, Route, Workload, figure
from schemas.copula import Coefficient, TreeCopula, refuse_repeats, refuse_unknown
from schemas.fitted_pairs import ChiSquared, FittedFamily, FittedPair
from schemas.matrices import Matrix, MatrixWithGaps, with_gaps

Theta = Annotated[float, Field(strict=True, ge=1, le=1e6)]
_SHORT_HISTORY, _MANY_TIES = 30, 0.05


class PercentileZone(Input):
    """A rectangle in the plot of one line's percentiles against another's."""

    first: tuple[Fraction, Fraction]
    """From and to, in percentiles of the pair's first line."""
    second: tuple[Fraction, Fraction]
    """From and to, for its second line."""

    @model_validator(mode="after")
    def _has_area(self) -> Self:
        if any(end - start < 1e-6 for start, end in (self.first, self.second)):
            raise ValueError("Give each side as [from, to], with `to` the greater.")
        return self


class Override(Input):
    """A judgement that takes the place of one pair's history; give one measure of strength."""

    lines: tuple[Name, Name]
    """The pair."""
    theta: Theta | None = None
    """A Gumbel parameter."""
    kendall_tau: Coefficient | None = None
    """Kendall's tau."""
    spearman_rho: Coefficient | None = None
    """A rank correlation, such as an industry study's; the Gumbel that has it is solved for."""

    def tau(self) -> float:
        if sum(x is not None for x in (self.theta, self.kendall_tau, self.spearman_rho)) != 1:
            raise ModelError("Give exactly one of `theta`, `kendall_tau` and `spearman_rho`.")
        if self.kendall_tau is not None:
            return self.kendall_tau
        rho = self.spearman_rho or 0.0
        theta = self.theta or ARCHIMEDEAN["gumbel"].theta("spearman_rho", abs(rho))
        return float(np.copysign(1 - 1 / theta, rho))


class FitResponse(Response):
    names: list[str]
    """The order of the rows and columns of every matrix."""
    observations: int
    """The rows of history."""
    pearson: Matrix
    """Linear correlations."""
    spearman: Matrix
    """Rank correlations; tied values share their mean rank."""
    kendall: Matrix
    """Kendall's tau-b."""
    gumbel_theta: MatrixWithGaps
    """1 / (1 - tau), not clamped: below 1 for a negative tau, and null for a tau of 1."""
    pairs: list[FittedPair]
    """Each pair's intervals, chi-squared fit and ranked families."""
    tree: dict[str, Any]
    """A Copula of links, ready to send back."""
    tree_spearman: Matrix
    """The rank correlations that `tree` implies."""
    tree_kendall: Matrix
    """The Kendall's taus that `tree` implies."""


class FitRequest(Request):
    history: dict[Name, Numbers]
    """Each line's outcomes, such as loss ratios. Item k of every line is the same period."""
    zones: Annotated[tuple[PercentileZone, ...], Field(min_length=1, max_length=100)] = (
        PercentileZone(first=(2 / 3, 1), second=(2 / 3, 1)),
        PercentileZone(first=(0, 1 / 3), second=(0, 1 / 3)),
    )
    """For the chi-squared fit. What they leave is one more zone. Default: two corner thirds."""
    thetas: Annotated[tuple[Theta, ...], Field(min_length=1, max_length=100)] = (
        *(1.1, 1.2, 1.4, 1.6, 1.8, 2.0),
    )
    """The Gumbel parameters at which to tabulate the chi-squared statistic."""
    overrides: tuple[Override, ...] = ()
    """Judgements that the tree uses in place of the history."""
    links: tuple[Annotated[tuple[Name, ...], Field(min_length=2)], ...] = ()
    """The lines of each link, to set the tree's structure; by default the strongest pairs."""
    link_family: Literal["gumbel", "best"] = "gumbel"
    """`best` gives each link of two lines with no override its top-ranked family."""

    def workload(self) -> Workload:
        lines, rows = len(self.history), max(map(len, self.history.values()), default=0)
        per_pair = 0.015 + 1e-5 * min(rows, 10_000) + 1e-6 * rows
        seconds = 0.05 * len(self.zones) + per_pair * lines * (lines - 1) / 2
        return Workload(
            lines=lines, seconds=seconds, memory=40 * rows * (lines + 10) + 2e4 * lines**2
        )

    def answer(self, workers: Workers) -> FitResponse:
        if len(self.history) < 2:
            raise ModelError("Dependence is between lines: send at least two.", "history")
        with located("history"):
            history = History(self.history)
        with located("zones"):
            test = ZoneTest(tuple(Zone(z.first, z.second) for z in self.zones), self.thetas)
        names, taus = history.names, history.kendall[0]
        selected, judged = self._selected(history)
        structure = self._structure(names) or strongest_pairs(selected)
        fitter = partial(_fit_pair, history, test, Ranking())
        fits = dict(zip(history.pairs, workers.map_here(fitter, history.pairs), strict=True))

        links = [Link.over(rows, selected) for rows in structure]
        fitted = {pair: fit[0][0] for pair, fit in fits.items() if not judged[pair]}
        tree = {"family": "tree", "links": [self._link(link, names, fitted) for link in links]}
        implied = measures(Tree((TreeCopula(**tree).resolve(names),), names), 0.9, workers)
        pairs = [
            _pair(history, pair, *fit, test, selected[pair], judged[pair], implied)
            for pair, fit in fits.items()
        ]
        thin = min(zones.least_expected for _, zones in fits.values()) < 5
        return FitResponse(
            names=list(names),
            observations=history.size,
            pearson=history.pearson.tolist(),
            spearman=history.spearman.tolist(),
            kendall=taus.tolist(),
            gumbel_theta=with_gaps(floats([[gumbel_theta(tau) for tau in row] for row in taus])),
            pairs=pairs,
            tree=tree,
            tree_spearman=implied.spearman.tolist(),
            tree_kendall=implied.kendall.tolist(),
            warnings=_warnings(history, pairs, links, thin),
        )

    def _selected(self, history: History) -> tuple[Floats, Floats]:
        """Each pair's tau after the overrides, and 1 where there was one."""
        selected = history.kendall[0].copy()
        judged = np.zeros_like(selected)
        for position, override in enumerate(self.overrides):
            with located("overrides", position):
                i, j = _rows(override.lines, history.names, "lines")
                if judged[i, j]:
                    raise ModelError(f"{listed(override.lines)} have two overrides. Keep one.")
                selected[i, j] = selected[j, i] = override.tau()
                judged[i, j] = judged[j, i] = 1
        return selected, judged

    def _structure(self, names: tuple[str, ...]) -> list[tuple[int, ...]]:
        rows = [_rows(link, names, "links", position) for position, link in enumerate(self.links)]
        Tree(tuple(Independent(link) for link in self.links), names)  # refuses a cycle
        return rows

    def _link(
        self, link: Link, names: tuple[str, ...], fitted: dict[tuple[int, int], Candidate]
    ) -> dict[str, Any]:
        pair = min(link.rows), max(link.rows)
        if self.link_family == "best" and len(link.rows) == 2 and link.tau < 1 and pair in fitted:
            return FittedFamily.of(fitted[pair], (names[pair[0]], names[pair[1]])).copula
        theta = gumbel_theta(link.tau)
        strength = (
            {"family": "gumbel", "theta": theta} if link.tau < 1 else {"family": "comonotonic"}
        )
        flipped = {"flipped": [names[row] for row in link.opposed]} if link.opposed else {}
        return {**strength, "lines": [names[row] for row in link.rows], **flipped}


def _rows(lines: tuple[str, ...], names: tuple[str, ...], *location: str | int) -> tuple[int, ...]:
    refuse_repeats(lines, *location)
    refuse_unknown(lines, names, *location)
    return tuple(names.index(name) for name in lines)


def _fit_pair(
    history: History, test: ZoneTest, ranking: Ranking, pair: tuple[int, int]
) -> tuple[list[Candidate], ZoneFit]:
    u, v = history.ranks[pair[0]], history.ranks[pair[1]]
    return ranking(u, v, bool(history.kendall[0][pair] < 0)), test.fit(u, v)


def _pair(
    history: History,
    pair: tuple[int, int],
    candidates: list[Candidate],
    zones: ZoneFit,
    test: ZoneTest,
    selected: float,
    judged: float,
    implied: Measures,
) -> FittedPair:
    lines = history.names[pair[0]], history.names[pair[1]]
    tau, p_value = (float(matrix[pair]) for matrix in history.kendall)
    low, high = kendall_interval(tau, history.size)
    return FittedPair(
        lines=lines,
        kendall_tau=tau,
        kendall_interval=(low, high),
        p_value=p_value,
        spearman_rho=history.spearman[pair],
        spearman_interval=spearman_interval(history.spearman[pair], history.size),
        gumbel_theta=figure(gumbel_theta(tau)),
        gumbel_theta_interval=(gumbel_theta(low), figure(gumbel_theta(high))),
        chi_squared=ChiSquared.of(zones, test),
        families=[FittedFamily.of(candidate, lines) for candidate in candidates],
        overridden=bool(judged),
        selected_tau=selected,
        selected_spearman=gumbel_spearman(selected),
        tree_spearman=implied.spearman[pair],
    )


def _warnings(
    history: History, pairs: list[FittedPair], links: list[Link], thin: bool
) -> list[str]:
    names, warnings = history.names, []
    if history.size < _SHORT_HISTORY:
        unproved = sum(pair.p_value > 0.05 for pair in pairs)
        warnings.append(
            f"{history.size} rows prove little: independence cannot be rejected at 5% for "
            f"{unproved} of the {len(pairs)} pairs. Read the intervals, and use `overrides`."
        )
    if thin:
        warnings.append(
            "A zone expects fewer than 5 rows, so the chi-squared fit is a rough guide."
        )
    if perfect := [name for pair in pairs if pair.gumbel_theta is None for name in pair.lines]:
        warnings.append(
            f"Among {listed(perfect)} are lines in perfect step. Their tau is 1, so `gumbel_theta` "
            "is null, as it is on the diagonal."
        )
    elif any(pair.gumbel_theta_interval[1] is None for pair in pairs):
        warnings.append("So few rows put no upper end on `gumbel_theta_interval`, so it is null.")
    if tied := [names[row] for row in np.flatnonzero(history.tied_shares > _MANY_TIES)]:
        warnings.append(
            f"Many values of {listed(tied)} are tied. The likelihoods and intervals assume few "
            "ties, so treat them as rough."
        )
    if opposed := [names[row] for link in links for row in link.opposed]:
        warnings.append(
            f"The tree ties {listed(opposed)} negatively, which lowers capital. Keep such a link "
            "only if you believe it; an override with `theta` 1 makes a pair independent."
        )
    return warnings


ROUTE = Route(
    path="/dependence/fit",
    summary="Rank correlations, ranked copula families and a proposed tree, from history",
    request=FitRequest,
    response=FitResponse,
    example={
        "history": {
            "Liability": [0.67, 0.71, 0.66, 0.80, 0.85, 1.01, 1.40, 1.26, 1.25],
            "Prof Indemnity": [1.00, 0.97, 0.81, 0.64, 0.89, 0.93, 1.14, 1.06, 1.26],
            "CTP": [0.82, 0.91, 1.44, 1.41, 1.10, 1.03, 0.87, 0.92, 0.86],
        },
        "overrides": [
            {"lines": ["Liability", "CTP"], "theta": 1.3},
            {"lines": ["Prof Indemnity", "CTP"], "theta": 1.25},
        ],
    },
)
