"""/aggregate: the distribution of a book's total loss."""

import math
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from engine.aggregation.book import Book
from engine.aggregation.counting import claim_moments, count_covariance
from engine.aggregation.evaluation import Answer
from engine.aggregation.net_lines import gross_book, net_parts
from engine.aggregation.summary import (
    Summary,
    correlations,
    density,
    layers,
    line_covariances,
    line_variances,
    summarised,
)
from engine.arrays import Floats, floats
from engine.errors import located
from engine.workers import Workers
from schemas.base import Number, Request, Route, Schema, Workload, between, figure
from schemas.criteria import REMOTEST
from schemas.examples import INSURER
from schemas.exceedance import ExceedancePoint, exceedance
from schemas.numerics import Evaluated, Numerics, provenance
from schemas.portfolio import Portfolio
from schemas.return_periods import (
    CurvePoint,
    EptRow,
    PeriodLosses,
    ReturnPeriod,
    ReturnPeriods,
    ept,
    usual_periods,
)

Matrix = list[list[float | None]]


class Quantile(Schema):
    """The loss at one probability."""

    probability: float
    """The probability that the loss is no greater."""
    value: float
    """The least amount with at least that probability."""
    error: float
    """Bounds the numerical error of `value`; a 95% half-width if simulated."""
    tvar: float | None
    """The mean of the outcomes beyond that probability; null if it is infinite."""
    tvar_error: float | None
    """Bounds the numerical error of `tvar`."""


class TableRow(Schema):
    """The total, limited to an amount and in excess of it."""

    loss: float
    """The amount x."""
    cdf: float
    """P(X <= x)."""
    error: float
    """Bounds the numerical error of `cdf`."""
    limited_mean: float | None
    """E[min(X, x)], the limited pure premium."""
    limited_ratio: float | None
    """That over the mean."""
    limited_std_dev: float | None
    """The standard deviation of min(X, x)."""
    excess_mean: float | None
    """E[(X - x)+], the excess pure premium."""
    excess_ratio: float | None
    """That over the mean."""
    excess_std_dev: float | None
    """The standard deviation of (X - x)+."""


class LineMoments(Schema):
    """One line, all its copies together. Counts and severities are null where it has no claims."""

    name: str
    """As sent."""
    mean: float | None
    """Its expected annual loss."""
    std_dev: float | None
    """The standard deviation of its annual loss, mixing included."""
    count_mean: float | None
    """The expected number of claims above the deductible."""
    count_std_dev: float | None
    """The standard deviation of that number."""
    severity_mean: float | None
    """The mean payment on such a claim, before mixing and annual terms."""
    severity_std_dev: float | None
    """The standard deviation of that payment."""
    net_mean: float | None = None
    """With `treaties`: its part of the book's net mean. The figures above are all gross."""
    net_mean_error: float | None = None
    """Bounds the numerical error of `net_mean`."""


class DensityPoint(Schema):
    """One bin of the density, for drawing. An atom shows as a tall bin."""

    loss: float
    """The middle of the bin."""
    density: float
    """Its probability over its width."""


class AggregateResponse(Evaluated):
    """The distribution of the total. A moment that is infinite is null."""

    mean: float | None
    """The expected loss; net of any `treaties`, as is all else but `lines`."""
    mean_error: float | None = None
    """With `treaties`: bounds the numerical error of `mean`, which may then be simulated."""
    std_dev: float | None
    """Its standard deviation."""
    std_dev_error: float | None
    """Bounds the numerical error of `std_dev`."""
    cv: float | None
    """The standard deviation over the mean."""
    skewness: float | None
    """The third central moment over the cubed standard deviation."""
    quantiles: list[Quantile]
    """One for each probability."""
    table: list[TableRow]
    """One for each point."""
    lines: list[LineMoments]
    """Each line's own moments."""
    covariance: Matrix | None = None
    """Between the lines' losses, with `matrices`."""
    correlation: Matrix | None = None
    """Between the lines' losses, with `matrices`; null for a line that does not vary."""
    count_correlation: Matrix | None = None
    """Between the lines' counts, with `matrices`; null with no count, or within a copula."""
    density: list[DensityPoint] | None = None
    """The density, if included."""
    exceedance: list[ExceedancePoint] | None = None
    """The exceedance curve, if included."""
    return_periods: list[ReturnPeriod] | None = None
    """One for each return period sent; with `ep_curves` or `ept` and none sent, the usual ones."""
    ep_curves: list[CurvePoint] | None = None
    """The AEP and OEP curves, if included."""
    ept: list[EptRow] | None = None
    """`return_periods` in the layout of an Oasis exceedance probability table, if included."""


class AggregateRequest(Request):
    """A book, and where to read its distribution."""

    portfolio: Portfolio
    """The book."""
    probabilities: Annotated[
        list[Annotated[float, between(REMOTEST, 1 - REMOTEST)]], Field(max_length=10_000)
    ] = [0.5, 0.75, 0.9, 0.95, 0.99, 0.995, 0.999]
    """Where to give the quantile and the TVaR."""
    points: Annotated[list[Number], Field(max_length=2_000)] | None = None
    """Amounts for the table; by default round ones across the distribution."""
    return_periods: ReturnPeriods = []
    """In years, at which to give the year's total (AEP) and its largest occurrence (OEP)."""
    include: list[Literal["matrices", "density", "exceedance", "ep_curves", "ept"]] = []
    """Extras: covariance and correlation matrices, the density, the exceedance curve, the curves
    by return period, and the return periods as an Oasis table, which a CSV answer then holds."""
    numerics: Numerics = Numerics()
    """The method and its precision."""

    def workload(self) -> Workload:
        load = self.portfolio.workload(self.numerics)
        cells = 3 * load.lines**2 * ("matrices" in self.include)
        points = len(self.points or ()) + 10 * len(self.return_periods)
        seconds = 5e-7 * cells + points * (2e-3 if self.portfolio.mixing else 1e-4)
        if self.return_periods or {"ep_curves", "ept"} & set(self.include):
            seconds += self.portfolio.oep_seconds(self.numerics)
        return replace(load, seconds=load.seconds + seconds, memory=load.memory + 120 * cells)

    def answer(self, workers: Workers) -> AggregateResponse:
        with located("portfolio"):
            portfolio = self.portfolio.resolve()
        periods = floats(self.return_periods)
        if not len(periods) and {"ep_curves", "ept"} & set(self.include):
            periods = usual_periods(portfolio)
        points = None if self.points is None else floats(self.points)
        summary = Summary(floats(self.probabilities), points, periods)
        numerics = self.numerics.resolve(workers)
        answer, lines = summarised(portfolio, numerics, summary, "matrices" in self.include)
        book, values, errors = answer.book, answer.values, answer.errors
        mean, variance, third = map(float, book.total.moments)
        std_dev, warnings = math.sqrt(variance), self.portfolio.cautions()
        for name, moment in (("mean", mean), ("variance", variance), ("third moment", third)):
            if not math.isfinite(moment):
                warnings.append(f"The {name} is infinite, so the figures that need it are null.")
                break
        extras: dict[str, object] = {}
        net, audit = None, dict[str, int]()
        if portfolio.treaties:
            net = net_parts(answer, portfolio, numerics, "matrices" in self.include)
            extras["mean_error"], warnings = figure(errors["mean"]), warnings + net.warnings
        if "matrices" in self.include:
            covariance = net.values["covariance"] if net else line_covariances(book)
            extras["covariance"] = _matrix(covariance)
            extras["correlation"] = _matrix(correlations(covariance))
            extras["count_correlation"] = _matrix(correlations(count_covariance(portfolio)))
        if "density" in self.include:
            bins = zip(*density(book.total), strict=True)
            extras["density"] = [DensityPoint(loss=x, density=height) for x, height in bins]
        if "exceedance" in self.include:
            extras["exceedance"] = exceedance(answer)
        if len(periods):
            losses = PeriodLosses(portfolio, answer, periods, numerics, portfolio.copies)
            extras["return_periods"] = rows = losses.rows()
            extras["ep_curves"] = losses.curves() if "ep_curves" in self.include else None
            extras["ept"] = ept(rows) if "ept" in self.include else None
            warnings, audit = warnings + losses.warnings(rows), losses.audit
        assert summary.points is not None
        return AggregateResponse(
            mean=figure(mean),
            std_dev=figure(std_dev),
            std_dev_error=figure(errors["std_dev"]),
            cv=_ratio(std_dev, mean),
            skewness=_ratio(third, std_dev * variance),
            quantiles=[
                Quantile(
                    probability=probability,
                    value=values["quantile"][index],
                    error=errors["quantile"][index],
                    tvar=figure(values["tvar"][index]),
                    tvar_error=figure(errors["tvar"][index]),
                )
                for index, probability in enumerate(self.probabilities)
            ],
            table=_table(answer, summary.points),
            lines=_lines(gross_book(portfolio, numerics) if net else lines, net),
            **extras,
            **provenance(answer, *warnings) | audit,
        )


def _ratio(part: float, whole: float) -> float | None:
    return figure(float(part) / whole) if whole and math.isfinite(whole) else None


def _matrix(values: Floats) -> Matrix:
    return [[figure(cell) for cell in row] for row in values.tolist()]


def _table(answer: Answer, points: Floats) -> list[TableRow]:
    total = answer.book.total
    mean = float(total.moments.mean)
    found = answer.values["layers"] if "layers" in answer.values else layers(total, points)
    (limited, excess), (limited_std_dev, excess_std_dev) = found[:2], np.sqrt(found[2:])
    return [
        TableRow(
            loss=point,
            cdf=answer.values["cdf"][index],
            error=answer.errors["cdf"][index],
            limited_mean=figure(limited[index]),
            limited_ratio=_ratio(limited[index], mean),
            limited_std_dev=figure(limited_std_dev[index]),
            excess_mean=figure(excess[index]),
            excess_ratio=_ratio(excess[index], mean),
            excess_std_dev=figure(excess_std_dev[index]),
        )
        for index, point in enumerate(points.tolist())
    ]


def _lines(book: Book, net: Answer | None) -> list[LineMoments]:
    means, variances, rows = book.expected_losses, line_variances(book), []
    for index, line in enumerate(book.portfolio.lines):
        claims = claim_moments(book.portfolio, line)
        rows.append(
            LineMoments(
                name=line.name,
                mean=figure(means[index]),
                std_dev=figure(variances[index] ** 0.5),
                count_mean=figure(claims.count_mean),
                count_std_dev=figure(claims.count_variance**0.5),
                severity_mean=figure(claims.severity_mean),
                severity_std_dev=figure(claims.severity_variance**0.5),
                net_mean=figure(net.values["means"][index]) if net else None,
                net_mean_error=figure(net.errors["means"][index]) if net else None,
            )
        )
    return rows


ROUTE = Route(
    "/aggregate",
    "The distribution of the total loss: moments, quantiles and limited means",
    AggregateRequest,
    AggregateResponse,
    {"portfolio": INSURER, "probabilities": [0.5, 0.9, 0.99, 0.995], "include": ["matrices"]},
)
