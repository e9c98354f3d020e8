"""Losses by return period, on the wire: the book's, and what a candidate adds to them."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from engine.aggregation.evaluation import Answer
from engine.aggregation.numerics import Numerics
from engine.aggregation.portfolio import Portfolio
from engine.aggregation.return_periods import LONGEST, Estimate, sketch
from engine.arrays import Floats, floats
from engine.caching import cached_property
from engine.dependence.base import listed
from engine.reinsurance.oep import Oep, Simulated, oep_of
from schemas.base import Number, Schema, figure

_USUAL = floats([2, 5, 10, 25, 50, 100, 200, 250, 500, 1_000, 5_000, 10_000])
_CURVE_POINTS = 80
_FIGURES = ("aep", "aep_tvar", "oep", "oep_tvar")
_EP_TYPES = {1: "oep", 2: "oep_tvar", 3: "aep", 4: "aep_tvar"}
_FULL_UNCERTAINTY = 2


def _in_range(years: float) -> float:
    if years < 1:
        raise ValueError(
            "A return period is a number of years, 1 or more. For a chance p in a year send 1/p, "
            "such as 200 for 0.005."
        )
    if years > LONGEST:
        raise ValueError(f"So rare a year is lost in rounding. Send at most {LONGEST:,.0f}.")
    return years


ReturnPeriods = Annotated[
    list[
        Annotated[
            Number,
            AfterValidator(_in_range),
            Field(json_schema_extra={"minimum": 1, "maximum": LONGEST}),
        ]
    ],
    Field(max_length=1000),
]


class ReturnPeriod(Schema):
    """The losses of one year in T: the greatest x with P(X >= x) >= 1/T."""

    return_period: float
    """T, in years."""
    aep: float | None
    """That loss for the year's total. At 1 year it is the least possible, and null if unknown."""
    aep_tvar: float | None
    """The mean total of the worst 1/T of years; null if it is infinite."""
    oep: float | None
    """That loss for the year's largest occurrence or claim, after its deductible, limit and share
    but before annual terms. Null, with a warning, if it is unknown: say, if a line has only an
    annual loss."""
    oep_tvar: float | None
    """The mean of the worst 1/T of those largest; null with `oep`, or if it is infinite."""
    error: float
    """Bounds the numerical error of all four; a 95% half-width if any is simulated."""
    oep_error: float | None = None
    """The same for `oep` and `oep_tvar` alone."""
    aep_error: float | None = None
    """The same for `aep` and `aep_tvar` alone."""


class MarginalReturnPeriod(Schema):
    """The book's T-year losses with a candidate, less those without it."""

    return_period: float
    """T, in years."""
    marginal_aep: float | None
    """What it adds to that of the year's total; null at 1 year if no least loss is known."""
    marginal_oep: float | None
    """What it adds to that of the largest occurrence; null where `oep` would be."""
    error: float
    """Bounds the numerical error of both; a 95% half-width if either is simulated."""
    oep_error: float | None = None
    """The same for `marginal_oep` alone."""
    aep_error: float | None = None
    """The same for `marginal_aep` alone."""


class CurvePoint(Schema):
    """A point of the two curves, for drawing."""

    return_period: float
    """In years."""
    aep: float
    """The year's total."""
    oep: float | None = None
    """Its largest occurrence, where that is known."""


class EptRow(Schema):
    """A row of an exceedance probability table in Oasis's Open Results Data."""

    SummaryId: int
    """Always 1: the whole book."""
    EPCalc: int
    """Always 2: the curve with full uncertainty."""
    EPType: int
    """1 is the OEP, 2 its TVaR, 3 the AEP and 4 its TVaR."""
    ReturnPeriod: float
    """In years."""
    Loss: float
    """The amount."""


def ept(rows: list[ReturnPeriod]) -> list[EptRow]:
    """By type, and from the longest period down. A figure that does not exist has no row."""
    return [
        EptRow(
            SummaryId=1,
            EPCalc=_FULL_UNCERTAINTY,
            EPType=code,
            ReturnPeriod=row.return_period,
            Loss=loss,
        )
        for code, name in _EP_TYPES.items()
        for row in sorted(rows, key=lambda row: -row.return_period)
        if (loss := getattr(row, name)) is not None
    ]


def _years(portfolio: Portfolio) -> float:
    """The longest return period of which the book's year-event table, if it has one, can tell."""
    table = portfolio.year_events or portfolio.uncertain_years
    return np.inf if table is None else table.periods


def usual_periods(portfolio: Portfolio) -> Floats:
    return np.unique(np.minimum(_USUAL, _years(portfolio)))


def _beyond_table(portfolio: Portfolio, periods: Floats) -> list[str]:
    if periods.max() <= (years := _years(portfolio)):
        return []
    return [
        f"The occurrences span {years:,} years and show nothing rarer, so the figures at longer "
        "return periods take their worst year for the worst there is."
    ]


def _worst(*errors: Floats) -> Floats:
    """The largest of the errors of those figures that exist."""
    return floats(np.max(errors, axis=0, where=np.isfinite(errors), initial=0.0))


def _unknown(periods: Floats) -> Estimate:
    return Estimate(periods * np.nan, periods * np.nan)


_NO_LEAST = "at a return period of 1, since no least loss is known. Ask for 1.01"


@dataclass(frozen=True)
class PeriodLosses:
    """The return periods of a book whose answer has its `aep` figures, or its `marginal_aep`."""

    portfolio: Portfolio
    answer: Answer
    periods: Floats
    numerics: Numerics
    held: Floats
    """The book's copies. The lines with none are candidates."""

    @cached_property
    def _oep(self) -> Oep | str:
        return oep_of(self.portfolio, self.held, self.numerics)

    @property
    def audit(self) -> dict[str, int]:
        """The seed and the count of scenarios, where only the OEP is simulated."""
        if self.answer.scenarios or not isinstance(self._oep, Simulated):
            return {}
        return {"seed": self.numerics.seed, "scenario_count": self._oep.count}

    def rows(self) -> list[ReturnPeriod]:
        values, errors = dict(self.answer.values), self.answer.errors
        oep = tvar = _unknown(self.periods)
        if not isinstance(self._oep, str):
            oep, tvar = self._oep.losses(self.periods)
        values |= {"oep": oep.value, "oep_tvar": tvar.value}
        of_total, own = _worst(errors["aep"], errors["aep_tvar"]), _worst(oep.error, tvar.error)
        return [
            ReturnPeriod(
                return_period=period,
                **{name: figure(values[name][index]) for name in _FIGURES},
                error=max(of_total[index], own[index]),
                oep_error=None if np.isnan(oep.value[index]) else own[index],
                aep_error=of_total[index],
            )
            for index, period in enumerate(self.periods.tolist())
        ]

    def curves(self) -> list[CurvePoint]:
        """Evenly in the logarithm, as far as the usual periods or those asked for."""
        book = self.answer.book
        longest = max(min(max(_USUAL[-1], self.periods.max()), _years(self.portfolio)), 2)
        periods = np.geomspace(1, longest, _CURVE_POINTS + 1)[1:]
        aep = sketch(book.total, periods)
        oep = periods * np.nan if isinstance(self._oep, str) else self._oep.sketch(periods)
        return [
            CurvePoint(return_period=period, aep=total, oep=figure(largest))
            for period, total, largest in zip(periods, aep, oep, strict=True)
        ]

    def warnings(self, rows: list[ReturnPeriod]) -> list[str]:
        found = self._cautions("`oep` and `oep_tvar` are")
        if any(row.aep is None for row in rows):
            found.append(f"`aep` is null {_NO_LEAST}.")
        return found

    def marginals(self) -> tuple[list[list[MarginalReturnPeriod]], list[str]]:
        """Each candidate's rows, and any warnings."""
        answer, periods, found, unknown = self.answer, self.periods, [], {}
        warnings = self._cautions("`marginal_oep` is")
        added = {} if isinstance(self._oep, str) else self._oep.marginals(periods)
        for place, line in enumerate(np.flatnonzero(self.held == 0).tolist()):
            if isinstance(oep := added.get(line, _unknown(periods)), str):
                unknown[self.portfolio.lines[line].name], oep = oep, _unknown(periods)
            aep = answer.values["marginal_aep"][:, place]
            of_total = _worst(answer.errors["marginal_aep"][:, place])
            errors = _worst(of_total, oep.error)
            found.append(
                [
                    MarginalReturnPeriod(
                        return_period=period,
                        marginal_aep=figure(aep[index]),
                        marginal_oep=figure(oep.value[index]),
                        error=errors[index],
                        oep_error=figure(oep.error[index]),
                        aep_error=of_total[index],
                    )
                    for index, period in enumerate(periods.tolist())
                ]
            )
        if unknown:
            reason = next(iter(unknown.values()))
            warnings.append(f"`marginal_oep` is null for {listed(unknown)}: {reason}.")
        if not np.isfinite(answer.values["marginal_aep"]).all():
            warnings.append(f"`marginal_aep` is null {_NO_LEAST}.")
        return found, warnings

    def _cautions(self, subject: str) -> list[str]:
        found, oep = _beyond_table(self.portfolio, self.periods), self._oep
        if isinstance(oep, str):
            found.append(f"{subject} null: {oep}.")
        elif isinstance(oep, Simulated):
            if oep.count != self.answer.scenarios:
                found.append(f"{subject} simulated, in {oep.count:,} scenarios.")
            if self.periods.max() > oep.longest:
                found.append(
                    f"{subject} null beyond {int(oep.longest):,} years, since too few simulated "
                    f"years are rarer.{' Send more `scenarios`.' * oep.would_lengthen}"
                )
        return found
