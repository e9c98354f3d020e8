"""A book's losses by return period, AEP beside OEP, and what each candidate adds to them.

The year's total (AEP) comes with the book's own answer: `aggregation/return_periods.py` defines
the T-year loss. The largest occurrence (OEP) is worked apart, by `oep.py`. A figure that does not
exist is not finite.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.aggregation.evaluation import Answer
from engine.aggregation.numerics import Numerics
from engine.aggregation.portfolio import Portfolio
from engine.aggregation.return_periods import Estimate, sketch
from engine.arrays import Floats, floats
from engine.caching import cached_property
from engine.dependence.base import listed
from engine.reinsurance.oep import Oep, Simulated, oep_of

_USUAL = floats([2, 5, 10, 25, 50, 100, 200, 250, 500, 1_000, 5_000, 10_000])
"""The return periods of a request that names none."""
_CURVE_POINTS = 80
"""Twenty to a decade over the usual periods, which a chart shows as a smooth line."""
_NO_LEAST = "at a return period of 1, since no least loss is known. Ask for 1.01"


class Losses(NamedTuple):
    """By period. An error is the largest of those of the figures that it covers."""

    return_period: Floats
    aep: Floats
    aep_tvar: Floats
    oep: Floats
    oep_tvar: Floats
    error: Floats
    oep_error: Floats
    aep_error: Floats


class Marginals(NamedTuple):
    """By period, the book's losses with one candidate less those without it."""

    return_period: Floats
    marginal_aep: Floats
    marginal_oep: Floats
    error: Floats
    oep_error: Floats
    aep_error: Floats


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

    def losses(self) -> tuple[Losses, list[str]]:
        """The book's own, and any warnings."""
        values, errors = self.answer.values, self.answer.errors
        oep = tvar = _unknown(self.periods)
        if not isinstance(self._oep, str):
            oep, tvar = self._oep.losses(self.periods)
        of_total, own = _worst(errors["aep"], errors["aep_tvar"]), _worst(oep.error, tvar.error)
        warnings = self._cautions("`oep` and `oep_tvar` are")
        if not np.isfinite(values["aep"]).all():
            warnings.append(f"`aep` is null {_NO_LEAST}.")
        return Losses(
            *(self.periods, values["aep"], values["aep_tvar"], oep.value, tvar.value),
            error=np.maximum(of_total, own),
            oep_error=np.where(np.isnan(oep.value), np.nan, own),
            aep_error=of_total,
        ), warnings

    def curves(self) -> tuple[Floats, Floats, Floats]:
        """Periods, even in the logarithm as far as the usual or the asked, with AEP and OEP."""
        longest = max(min(max(_USUAL[-1], self.periods.max()), _years(self.portfolio)), 2)
        periods = np.geomspace(1, longest, _CURVE_POINTS + 1)[1:]
        aep = sketch(self.answer.book.total, periods)
        oep = periods * np.nan if isinstance(self._oep, str) else self._oep.sketch(periods)
        return periods, aep, oep

    def marginals(self) -> tuple[list[Marginals], list[str]]:
        """Each candidate's, and any warnings."""
        answer, periods, found, unknown = self.answer, self.periods, [], {}
        warnings = self._cautions("`marginal_oep` is")
        added = {} if isinstance(self._oep, str) else self._oep.marginals(periods)
        for place, line in enumerate(np.flatnonzero(self.held == 0).tolist()):
            if isinstance(oep := added.get(line, _unknown(periods)), str):
                unknown[self.portfolio.lines[line].name], oep = oep, _unknown(periods)
            aep = answer.values["marginal_aep"][:, place]
            of_total = _worst(answer.errors["marginal_aep"][:, place])
            error = _worst(of_total, oep.error)
            found.append(Marginals(periods, aep, oep.value, error, oep.error, of_total))
        if unknown:
            reason = next(iter(unknown.values()))
            warnings.append(f"`marginal_oep` is null for {listed(unknown)}: {reason}.")
        if not np.isfinite(answer.values["marginal_aep"]).all():
            warnings.append(f"`marginal_aep` is null {_NO_LEAST}.")
        return found, warnings

    def _cautions(self, subject: str) -> list[str]:
        """Where the periods outrun the table or the sample, and why the OEP is not exact."""
        found, oep = [], self._oep
        if self.periods.max() > (years := _years(self.portfolio)):
            beyond = "take their worst year for the worst there is"
            if self.portfolio.uncertain_years:
                beyond = "come only from the deviations of those same occurrences"
            found.append(
                f"The occurrences span {years:,} years and show nothing rarer, so the figures at "
                f"longer return periods {beyond}."
            )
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


def usual_periods(portfolio: Portfolio) -> Floats:
    return np.unique(np.minimum(_USUAL, _years(portfolio)))


def _years(portfolio: Portfolio) -> float:
    """The longest return period of which the book's year-event table, if it has one, can tell."""
    table = portfolio.year_events or portfolio.uncertain_years
    return np.inf if table is None else table.periods


def _worst(*errors: Floats) -> Floats:
    """The largest of the errors of those figures that exist."""
    return floats(np.max(errors, axis=0, where=np.isfinite(errors), initial=0.0))


def _unknown(periods: Floats) -> Estimate:
    return Estimate(periods * np.nan, periods * np.nan)
