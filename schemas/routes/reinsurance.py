"""/reinsurance: programs compared on their cash flows, from both sides."""

from typing import Annotated

import numpy as np
from pydantic import Field

from engine.arrays import floats
from engine.dominance.bootstrap import Bootstrap
from engine.errors import ModelError, located
from engine.reinsurance import program
from engine.reinsurance.ledger import Ledger
from engine.reinsurance.position import Exhibit
from engine.reinsurance.study import GROSS, Party, Study
from engine.workers import Workers
from schemas.base import Method, Probability, Request, Response, Route, Schema, Workload
from schemas.cash_flows import CashFlow, Paths
from schemas.dominance import DominanceResponse, Extra, Resamples, comparison_seconds
from schemas.positions import Position, ProgramResult, RiskLoads, TreatySummary, absences
from schemas.treaties import Program

_PERCENTILES = (0.5, 1, 2, 3, 4, 5, 10, 15, 20, 25, 50, 75, 80, 85, *range(90, 100), 99.5)
_MOST_SECONDS_FOR_LOADS = 10.0


class BothSides(Schema):
    insurer: DominanceResponse
    """The insurer's NPV: gross first, then net of each program."""
    reinsurer: DominanceResponse
    """The reinsurer's NPV under each program."""


class ReinsuranceResponse(Response):
    method: Method
    """`scenarios` where the figures are exact for the table sent, or `simulation`."""
    gross: Position
    """The insurer's position with no reinsurance."""
    programs: list[ProgramResult]
    """The programs, in the order sent."""
    dominance: BothSides
    """Stochastic dominance among the net present values."""


class ReinsuranceRequest(Request):
    paths: Paths | None = None
    """Premiums and losses from your own model, in place of `portfolio`."""
    cash_flow: CashFlow = CashFlow()
    """Timing, expenses, tax, capital and discounting."""
    programs: Annotated[list[Program], Field(min_length=1)]
    """The options to compare."""
    probabilities: Annotated[tuple[Probability, ...], Field(max_length=1000)] = tuple(
        percent / 100 for percent in _PERCENTILES
    )
    """The NPV percentiles wanted."""
    epd_threshold: Probability = 0.05
    """The expected policyholder deficit, as a share of expected loss, that `assets` allows."""
    include: tuple[Extra, ...] = ()
    """Extras for both dominance answers: `shift`, `crossings`, `curves` and `tests`."""
    resamples: Resamples = 999
    """For `tests`: how many paired bootstrap resamples to draw."""

    def workload(self) -> Workload:
        assert self.paths
        scenarios, programs = len(self.paths.loss), len(self.programs)
        years = self.paths.loss.shape[1]
        treaties = sum(len(each.treaties) for each in self.programs)
        return Workload(
            options=programs + 1,
            seconds=scenarios * (3e-8 * years * treaties + 3e-7 * programs)
            + 2 * comparison_seconds(programs + 1, (programs + 1) * scenarios, self.include)
            + min(self._seconds_for_loads(scenarios), _MOST_SECONDS_FOR_LOADS),
            memory=scenarios * (100 * years + 100 * treaties + 200 * programs),
        )

    def answer(self, workers: Workers) -> ReinsuranceResponse:
        flow = self.cash_flow.resolve()
        assert self.paths
        programs = self._programs(None)
        ledger = Ledger.of(self.paths.resolve(self.cash_flow), programs, flow)
        study = Study(ledger.weighted(self.paths.weights), programs, flow, [np.inf], workers)
        return self._response(study)

    def _programs(self, positions: dict[str, int] | None) -> list[program.Program]:
        programs: dict[str, program.Program] = {}
        for position, each in enumerate(self.programs):
            with located("programs", position):
                if each.name == GROSS or each.name in programs:
                    owner = (
                        "the position with no cover" if each.name == GROSS else "another program"
                    )
                    raise ModelError(f"'{each.name}' is the name of {owner}. Rename it.", "name")
                programs[each.name] = each.resolve(positions)
        return list(programs.values())

    def _seconds_for_loads(self, scenarios: int) -> float:
        options = len(self.programs) + 1
        return comparison_seconds(options, options * scenarios, ["shift"])

    def _response(self, study: Study) -> ReinsuranceResponse:
        ledger = study.ledger
        scenarios, simulated = len(ledger.gross.loss), bool(ledger.scrambles)
        exhibit = Exhibit(ledger, study.flow, floats(self.probabilities), self.epd_threshold)
        warnings = [
            f"Treaty {k} of program '{each.name}' has no premium, so it is taken to be free."
            for each in self.programs
            for k, treaty in enumerate(each.treaties)
            if treaty.is_unpriced
        ]

        def position(party: Party, whose: str) -> Position:
            figures, errors = exhibit.position(party)
            warnings.extend(absences(party, figures.rows, whose))
            return Position.of(figures, errors, list(self.probabilities))

        with_loads = "shift" in self.include
        with_loads |= self._seconds_for_loads(scenarios) <= _MOST_SECONDS_FOR_LOADS
        if not with_loads:
            warnings.append("Risk load ranges are slow to find here. Include 'shift' to get them.")
        gross = position(study.gross, "the gross position")
        programs = [
            ProgramResult(
                name=each.name,
                reinsurer=position(reinsurer, f"the reinsurer of '{each.name}'"),
                net=position(net, f"the net position of '{each.name}'"),
                treaties=[TreatySummary.of(*part) for part in study.treaty_parts(k)],
                risk_loads=RiskLoads.of(study, k) if with_loads else None,
            )
            for k, (each, (reinsurer, net)) in enumerate(
                zip(self.programs, study.sides, strict=True)
            )
        ]
        bootstrap = Bootstrap(paired=True, resamples=self.resamples)
        insurer, reinsurer = (
            DominanceResponse.of(side, 1, self.include, bootstrap)
            for side in (study.insurer, study.reinsurer)
        )
        return ReinsuranceResponse(
            method="simulation" if simulated else "scenarios",
            gross=gross,
            programs=programs,
            dominance=BothSides(insurer=insurer, reinsurer=reinsurer),
            warnings=warnings,
        )


ROUTE = Route(
    path="/reinsurance",
    summary="Reinsurance programs compared on cash flows, for insurer and reinsurer",
    request=ReinsuranceRequest,
    response=ReinsuranceResponse,
    example={
        "paths": {
            "premium": [[120, 60], [120, 60], [120, 60], [120, 60]],
            "loss": [[20, 10], [40, 30], [60, 80], [150, 90]],
        },
        "cash_flow": {"expense_ratio": 0.1, "tax_rate": 0.3, "discount_rate": 0.05},
        "programs": [
            {"name": "stop loss", "treaties": [{"attachment": 120, "limit": 120, "premium": 32}]},
            {"name": "quota share", "treaties": [{"share": 0.3, "ceding_commission": 0.2}]},
        ],
        "probabilities": [0.25, 0.5, 0.75],
    },
)
