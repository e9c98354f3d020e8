"""The report of each calculation."""

from typing import Any

from service.reports.report import Report
from service.reports.routes.aggregate import AggregateReport
from service.reports.routes.allocate import AllocateReport
from service.reports.routes.capital import CapitalReport
from service.reports.routes.dependence import DescribeReport, FitReport
from service.reports.routes.dominance import DominanceReport
from service.reports.routes.portfolio_effect import PortfolioEffectReport, StudyReport
from service.reports.routes.pricing import QuoteReport, RiskLoadReport
from service.reports.routes.reinsurance import ReinsuranceReport
from service.reports.routes.simulate import SimulateReport
from service.reports.routes.solvency import SolvencyReport

REPORTS: dict[str, type[Report[Any, Any]]] = {
    "/aggregate": AggregateReport,
    "/capital": CapitalReport,
    "/allocate": AllocateReport,
    "/quote": QuoteReport,
    "/risk-load": RiskLoadReport,
    "/simulate": SimulateReport,
    "/dominance": DominanceReport,
    "/reinsurance": ReinsuranceReport,
    "/portfolio-effect": PortfolioEffectReport,
    "/portfolio-effect/study": StudyReport,
    "/solvency": SolvencyReport,
    "/dependence/describe": DescribeReport,
    "/dependence/fit": FitReport,
}
