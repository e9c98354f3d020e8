"""The report of /reinsurance."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from schemas.positions import Position
from schemas.routes.reinsurance import ReinsuranceRequest, ReinsuranceResponse
from service.reports.charts import Chart
from service.reports.report import Report
from service.reports.routes.dominance import DominanceReport
from service.reports.styles import CHANCE, PERCENT, SENT, SENT_PERCENT
from service.reports.tables import Column, Field, Table, names, read

_POSITION = (
    Field("expected_loss", "Expected loss", error="error.expected_loss"),
    Field("loss_std_dev", "Std dev of loss", error="error.loss_std_dev"),
    Field("loss_99", "99th percentile of loss", error="error.loss_99"),
    Field("expected_premium", "Expected premium", error="error.expected_premium"),
    Field("expected_loss_ratio", "Expected loss ratio", PERCENT, "error.loss_ratio"),
    Field("discounted_loss_ratio", "Discounted loss ratio", PERCENT),
    Field("present_value_loss.mean", "Present value of loss", error="error.present_loss"),
    Field("present_value_premium.mean", "Present value of premium", error="error.present_premium"),
    Field("present_value_expense", "Present value of expenses"),
    Field("assets", "Assets needed", error="error.assets"),
    Field("npv.mean", "Expected NPV", error="error.npv"),
    Field("npv.std_dev", "Std dev of NPV", error="error.npv_std_dev"),
)


class ReinsuranceReport(Report[ReinsuranceRequest, ReinsuranceResponse]):
    title = "Reinsurance programs compared"

    @staticmethod
    def extras(body: dict[str, Any]) -> list[str]:
        return DominanceReport.extras(body)

    def headline(self) -> str:
        sides = self.response.dominance
        words = f"For the insurer: {DominanceReport(sides.insurer).headline()}"
        if len(self.response.programs) > 1:
            words += f" For the reinsurer: {DominanceReport(sides.reinsurer).headline()}"
        return words

    def warnings(self) -> list[str]:
        own = self.response.warnings
        sides = self.response.dominance
        return own + [
            f"For the {s}: {w}" for s, side in sides for w in side.warnings if w not in own
        ]

    def _positions(self) -> dict[str, dict[str, Position]]:
        programs = self.response.programs
        return {
            "insurer": {"gross": self.response.gross} | {p.name: p.net for p in programs},
            "reinsurer": {program.name: program.reinsurer for program in programs},
        }

    def main_table(self) -> Table:
        rows = [(s, *each) for s, held in self._positions().items() for each in held.items()]
        sides, programs, positions = zip(*rows, strict=True)
        stubs = [names("Program", programs), names("Side", sides, "side")]
        return Table("Positions", [*stubs, *read(positions, *_POSITION)])

    def exhibits(self) -> Iterator[Table | Chart]:
        for side, positions in self._positions().items():
            verdicts = DominanceReport(getattr(self.response.dominance, side))
            figures = [names("", list(positions)), *read(list(positions.values()), *_POSITION)]
            for exhibit in (
                Table("Position", figures, sideways=True, most_rows=24),
                *verdicts.comparison("Net present value"),
                *verdicts.details(),
                _percentiles(positions),
            ):
                yield replace(exhibit, title=f"{side.capitalize()}: {exhibit.title}")
        yield self._treaties()
        yield self._risk_loads()

    def _treaties(self) -> Table:
        programs = self.response.programs
        rows = [(p.name, k, treaty) for p in programs for k, treaty in enumerate(p.treaties, 1)]
        columns = read(
            [treaty for _, _, treaty in rows],
            Field("expected_loss", "Expected loss", error="error.expected_loss"),
            Field("expected_premium", "Expected premium", error="error.expected_premium"),
            Field("hit_probability", "Chance that it pays", CHANCE, "error.hit_probability"),
        )
        stubs = [
            names("Program", [name for name, _, _ in rows]),
            Column("treaty", "Treaty", [number for _, number, _ in rows], SENT),
        ]
        return Table("Treaties", [*stubs, *columns], stubs=2)

    def _risk_loads(self) -> Table:
        programs = [program for program in self.response.programs if program.risk_loads]
        columns = read(
            [program.risk_loads for program in programs],
            Field("current", "Risk load now"),
            Field("insurer.third.low", "Cover dominates gross below"),
            Field("insurer.third.high", "Gross dominates cover above"),
            Field("equivalent.low", "Equivalent for the reinsurer from"),
            Field("equivalent.high", "Equivalent up to"),
        )
        return Table(
            "Risk loads at which the verdicts turn",
            [names("Program", [program.name for program in programs]), *columns],
            "At third order, with the other programs' loads as they are. A program is equivalent "
            "where it neither dominates another nor is dominated. A missing end is one that no "
            "load reaches.",
        )


def _percentiles(positions: dict[str, Position]) -> Table:
    columns = [
        Field("value", name, error="error").read(position.npv.quantiles)
        for name, position in positions.items()
    ]
    levels = next(iter(positions.values())).npv.quantiles
    stub = Field("probability", "Percentile", SENT_PERCENT).read(levels)
    return Table("Percentiles of NPV", [stub, *columns])
